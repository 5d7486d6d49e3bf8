"""Notebook 05's race: closed loops for the solvers beside `paper`, and the tables that follow from it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.paper.admm import Project
from lasbmpc_lite.paper.experiment import Decision
from lasbmpc_lite.paper.system import System
from lasbmpc_lite.solver import baselines, solve
from lasbmpc_lite.solver.battery import Microgrid
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.splittings.projections import projection_of
from lasbmpc_lite.study.stated import STATED
from lasbmpc_lite.support.checks import Array

GRID = Microgrid()
RESIDUALS = ["SOC residual", "terminal residual", "non-anticipativity residual"]


def closed_loop(solver: Callable[..., Solution], windows: Iterable[Array]) -> Iterator[Decision]:
    """Like `experiment.closed_loop`, for any `solver(problem, warm_start=...)`."""
    soc, plan = 0.5, None
    for t, window in enumerate(windows):
        plan = solver(GRID.problem(window, soc), warm_start=plan)
        yield Decision(window, soc, plan.u.swapaxes(0, 1), plan.cost, plan.iterations, plan.seconds)
        soc = GRID.plant(t, soc, plan.u[0, 0])


def baseline(
    method: str, form: str, windows: Iterable[Array], setting: float, start: str = "plan"
) -> Iterator[Decision]:
    """A baseline's closed loop. The setting is a conic solver's number of iterations, or else a tolerance.

    IPOPT's `start` is "cold", the last "plan", or the last "plan and multipliers".
    """
    options: dict[str, Any] = {"warm_multipliers": True} if start == "plan and multipliers" else {}
    tol, most = (1e-7, int(setting)) if method in ("ecos", "clarabel") else (setting, None)

    def solver(problem: Any, warm_start: Solution | None) -> Solution:
        request = Request(tol, most, warm_start=None if start == "cold" else warm_start)
        return baselines.solve(problem, method, form, request, retry=False, **options)

    return closed_loop(solver, windows)


def battery_projection(system: System) -> Project:
    """The projection that `la.solve` uses on the microgrid, for a system from `Parameters.system`."""
    net_load_kw = np.vstack([system.x0[:, 1], system.d[:-1, :, 1]]).T
    problem = GRID.problem(net_load_kw, system.x0[0, 0])
    return projection_of(problem, problem)


def gap(made: Decision) -> float:
    """In per cent, against an optimum that "auto" has proven to nine digits."""
    best = solve(GRID.problem(made.net_load_kw, made.soc), tol=1e-9).cost
    return 100 * (made.cost - best) / max(1, abs(best))


def record(made: Decision) -> dict[str, float]:
    """A decision's measures, among them the three residuals of Table III."""
    q = made.soc - made.inputs[..., 1].cumsum(axis=0) * GRID.step_hours / GRID.capacity_kwh
    breaches = max(GRID.soc_min - q.min(), q.max() - GRID.soc_max), GRID.soc_terminal - q[-1].min()
    residuals = np.maximum([*breaches, np.ptp(made.inputs, axis=1).max()], 0)
    measures = {"iterations": made.iterations, "cost (USD)": made.cost, "gap (%)": gap(made)}
    return measures | dict(zip(RESIDUALS, residuals, strict=True))


def by_network(runs: pd.DataFrame) -> pd.DataFrame:
    """From a row for each step to one for each size, solver, network and setting."""
    measures = {"chosen": ("chosen", "first"), "ms": ("ms", "mean"), "iterations": ("iterations", "mean")}
    measures |= {"mean gap (%)": ("gap (%)", "mean"), "max gap (%)": ("gap (%)", "max")}
    return runs.groupby(["size", "solver", "network", "setting"], sort=False).agg(**measures)


def table2(curves: pd.DataFrame) -> pd.DataFrame:
    """The median network's time at its chosen setting, above the paper's times."""
    stated = STATED.filter(like="(ms)").T.rename(lambda name: f"paper: {name.removesuffix(' (ms)')}")
    ours = curves[curves.chosen].pivot_table("ms", "solver", "size", aggfunc="median", sort=False)
    return pd.concat([ours, stated]).rename_axis(index="solver (ms per step)", columns=None)


def table3(runs: pd.DataFrame) -> pd.DataFrame:
    """The median network's gaps, beside the paper's; and the worst residuals of any network."""
    ours = runs[runs.chosen & runs.solver.isin(["as published", "tuned", "IPOPT, extensive"])]
    gaps = by_network(ours).filter(like="gap").groupby(["size", "solver"], sort=False).median()
    stated = STATED.filter(like="gap").add_prefix("paper: ")
    return gaps.join(stated).join(ours.groupby(["size", "solver"])[RESIDUALS].max())
