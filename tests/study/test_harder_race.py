from types import SimpleNamespace

import pandas as pd

from lasbmpc_lite.study import harder_race


def test_a_loop_misses_by_either_gap_and_is_bad_by_its_mean_alone():
    loops = pd.DataFrame(
        [
            ("as published", 0.001, 0.002),
            ("as published", 0.02, 0.03),
            ("as published", 0.5, 3.0),
            ("as published", 2.0, 12.0),
            ("exact prox", 0.001, 0.002),
            ("exact prox", 0.01, 0.5),
        ],
        columns=["solver", "mean gap (%)", "max gap (%)"],
    ).set_index("solver")
    found = harder_race.other_loops(SimpleNamespace(tables={"other_loops": loops}))
    rows = {solver: [float(one) for one in rest] for solver, *rest in (c.cells.values() for c in found)}
    assert rows == {"as published": [75, 25, 12], "exact prox": [50, 0, 0.5]}
