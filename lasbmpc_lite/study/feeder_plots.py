"""Notebook 16's figures: the feeder, and the gains on all three costs of the book."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.study import style
from lasbmpc_lite.study.report import Report, checkout
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.study.scenario_plots import plt
from lasbmpc_lite.support.checks import Array


def feeder(parent: Array, voltages: Array, marked: dict[str, list[int]]) -> Any:
    """The buses, coloured by their voltage. Line i feeds bus i + 1 from bus parent[i]; bus 0 is at 1."""
    at, rows = np.zeros((len(parent) + 1, 2)), iter([-2, 1, -1, 2, -3, 3])
    for line, above in enumerate(parent):
        at[line + 1] = at[above, 0] + 1, at[above, 1] if above == line else next(rows)
    figure, ax = plt.subplots(figsize=(9, 3.2))
    for line, above in enumerate(parent):
        (x0, y0), (x1, y1) = at[above], at[line + 1]
        ax.plot([x0, x0, x1], [y0, y1, y1], color="0.6", lw=1.2, zorder=1)
    buses = ax.scatter(*at.T, c=np.r_[1, voltages], s=130, cmap="viridis", zorder=2)
    figure.colorbar(buses, label="voltage (per unit)", pad=0.01)
    for bus, (x, y) in enumerate(at):
        ax.annotate(str(bus), (x, y), (3, -15), textcoords="offset points", size=7, color="0.3")
    for name, numbers in (marked | {"substation": [0]}).items():
        for x, y in at[numbers]:
            ax.annotate(name, (x, y), (0, 9), textcoords="offset points", ha="center", size=8)
    ax.set(xticks=[], yticks=[], frame_on=False, ylim=(at[:, 1].min() - 0.6, at[:, 1].max() + 0.6))
    return figure


def other_chapter(report: Report, notebook: str) -> Results:
    """What that notebook has saved in the same run, or else its committed results."""
    in_this_run = (report.folder / notebook / "results.json").exists() and not report.settings["quick"]
    return Results.load(report.folder if in_this_run else checkout() / "figures", notebook)


def gains(costs: dict[str, tuple[float, pd.Series]], missed: dict[str, Any] | None = None) -> Any:
    """For each cost: the seconds of one exact prox, and the speed-up at each number of scenarios.

    `missed` lists, for some costs, the numbers of scenarios whose points are drawn hollow.
    """
    figure, ax = plt.subplots(figsize=(8, 3.6))
    for (name, (seconds, speed_ups)), color in zip(costs.items(), style.PALETTE, strict=False):
        ax.plot([1e6 * seconds] * len(speed_ups), speed_ups, "o-", color=color, label=name)
        hollow = speed_ups.filter((missed or {}).get(name, []))
        ax.plot([1e6 * seconds] * len(hollow), hollow, "o", color=color, mfc="white")
        for S, speed_up in speed_ups.items():
            ax.annotate(f"S = {S}", (1e6 * seconds, speed_up), (7, -3), textcoords="offset points", size=8)
    ax.axhline(1, color="0.3", ls=":")
    ax.set(xscale="log", yscale="log", xlabel="time of one exact prox (microseconds)")
    ax.set(ylabel="speed-up over the best general solver")
    ax.margins(x=0.12)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,g}")
    ax.legend(loc="upper left")
    return figure
