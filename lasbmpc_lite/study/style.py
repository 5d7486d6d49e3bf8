"""One look for every figure."""

from typing import Any

from threadpoolctl import threadpool_limits

from lasbmpc_lite.support.extras import require

sns = require("seaborn", "notebooks")

PALETTE = sns.color_palette("colorblind")
BLUE, ORANGE, GREEN, RED, PURPLE, BROWN, PINK, GREY, YELLOW, SKY = PALETTE

#: Each solver has the same colour and marker everywhere. It is found by its name, up to a comma.
LOOKS = {
    "as published": ((0.85, 0.1, 0.15), "o"),
    "tuned": (ORANGE, "o"),
    "learned": (ORANGE, "o"),
    "guarded": ((0.35, 0.1, 0.5), "P"),
    "exact": (BLUE, "D"),
    "exact prox": (BLUE, "D"),
    "auto": (GREEN, "*"),
    "ipopt": ("0.15", "s"),
    "madnlp": (PINK, "^"),
    "ecos": (PURPLE, "v"),
    "clarabel": (SKY, "X"),
    "qoco": (GREEN, "p"),
    "iteration (5)": ((0.85, 0.1, 0.15), "s"),
    "osqp": (BROWN, "<"),
    "piqp": (GREY, ">"),
}


def look(solver: str) -> dict[str, Any]:
    """How a solver's curve is drawn. The condensed form has a dashed line and hollow markers."""
    color, marker = LOOKS[solver.partition(",")[0].lower()]
    line = {"ls": "--", "mfc": "white"} if solver.endswith("condensed") else {"ls": "-"}
    return {"color": color, "marker": marker, "ms": 4.5, "lw": 1.3, "label": solver, **line}


def use() -> None:
    """Apply the theme; the resolution on screen keeps a notebook under 1 MB.

    A chapter's matrices are small, so this also keeps its linear algebra to one thread, which is faster.
    """
    threadpool_limits(1)
    sizes = {"figure.figsize": (7, 3.2), "figure.dpi": 85, "savefig.dpi": 150}
    sns.set_theme("notebook", "whitegrid", PALETTE, font_scale=0.85)
    require("matplotlib", "notebooks").rcParams.update(sizes | {"figure.constrained_layout.use": True})
