"""The paper's own figures, which appear only beside ours."""

import pandas as pd

#: (S, N), in the order of the paper's Table II.
SIZES = [(10, 48), (100, 48), (10, 96), (100, 96)]
#: What its text says of the gaps, "in all cases".
GAPS = pd.Series({"mean gap (%)": 0.017, "max gap (%)": 0.081})
#: From its Tables II and III.
STATED = pd.DataFrame(
    {
        "LA-SBMPC (ms)": [42, 355, 92, 548],
        "IPOPT (ms)": [202, 1879, 439, 4632],
        "MadNLP (ms)": [226, 6046, 713, 11216],
        "mean gap (%)": [2.40e-3, 6.00e-3, 1.56e-2, 1.61e-2],
        "max gap (%)": [5.00e-3, 9.40e-3, 8.00e-2, 8.04e-2],
    },
    pd.Index([f"S = {S}, N = {N}" for S, N in SIZES], name="size"),
)
