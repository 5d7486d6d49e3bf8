"""The races of notebooks 05 and 15: closed loops for the solvers beside `paper`, and their tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.paper.admm import Project
from lasbmpc_lite.paper.experiment import Decision
from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.paper.system import System
from lasbmpc_lite.solver import baselines, solve
from lasbmpc_lite.solver.battery import Microgrid
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.splittings.projections import projection_of
from lasbmpc_lite.study import timing
from lasbmpc_lite.study.loops import in_turn
from lasbmpc_lite.study.stated import STATED
from lasbmpc_lite.support.checks import Array

GRID = Microgrid()
#: IPOPT may start from nothing, from the last plan, or from that and its multipliers, both shifted by a step.
STARTS = ("cold", "plan", "plan and multipliers")
RESIDUALS = ["SOC residual", "terminal residual", "non-anticipativity residual"]


def _grid(site: Parameters) -> Microgrid:
    return site if isinstance(site, Microgrid) else Microgrid(**asdict(site))


def closed_loop(
    solver: Callable[..., Solution], windows: Iterable[Array], site: Parameters = GRID
) -> Iterator[Decision]:
    """Like `experiment.closed_loop`, for any `solver(problem, warm_start=...)`."""
    grid, windows, charges = _grid(site), list(windows), [0.5]
    problems = (grid.problem(window, charges[-1]) for window in windows)
    for t, plan in enumerate(in_turn(solver, problems)):
        yield Decision(
            windows[t], charges[t], plan.u.swapaxes(0, 1), plan.cost, plan.iterations, plan.seconds
        )
        charges.append(grid.plant(t, charges[t], plan.u[0, 0]))


def baseline(
    method: str,
    form: str,
    windows: Iterable[Array],
    setting: float | None = None,
    start: str = "plan",
    site: Parameters = GRID,
) -> Iterator[Decision]:
    """A baseline's closed loop. The setting is a conic solver's number of iterations, or else a tolerance.

    Without a setting, IPOPT and MadNLP have their default tolerances. `start` is one of `STARTS`.
    """
    options: dict[str, Any] = {"warm_multipliers": True} if start == "plan and multipliers" else {}
    tol, most = setting or 1e-7, None
    if method in ("ecos", "clarabel"):
        tol, most = 1e-7, int(setting or 200)
    elif setting is None and method in ("ipopt", "madnlp"):
        options["own_tolerances"] = True

    def solver(problem: Any, warm_start: Solution | None) -> Solution:
        request = Request(tol, most, warm_start=None if start == "cold" else warm_start)
        return baselines.solve(problem, method, form, request, retry=False, **options)

    return closed_loop(solver, windows, site)


def fastest_start(loop: Callable[..., Iterator[Decision]], windows: Sequence[Array]) -> str:
    """Which of `STARTS` suits `loop(windows, start=...)`? Its second and third step are timed."""
    runs = {
        start: partial(lambda start: list(islice(loop(windows, start=start), 3)), start) for start in STARTS
    }
    seconds = {}
    for start, laps in timing.race(runs, seconds=1).items():
        seconds[start] = np.median([sum(made.seconds for made in lap.result[1:]) for lap in laps])
    return min(STARTS, key=seconds.__getitem__)


def battery_projection(system: System) -> Project:
    """The projection that `la.solve` uses on the microgrid, for a system from `Parameters.system`."""
    net_load_kw = np.vstack([system.x0[:, 1], system.d[:-1, :, 1]]).T
    problem = GRID.problem(net_load_kw, system.x0[0, 0])
    return projection_of(problem, problem)


def gap(made: Decision, site: Parameters = GRID) -> float:
    """In per cent, against an optimum that "auto" has proven to nine digits."""
    best = solve(_grid(site).problem(made.net_load_kw, made.soc), tol=1e-9).cost
    return 100 * (made.cost - best) / max(1, abs(best))


def is_within(
    loop: Iterable[Decision], steps: int, mean: float, most: float, site: Parameters = GRID
) -> bool:
    """Does a closed loop of so many steps keep these two gaps? It is stopped as soon as it cannot."""
    total = 0.0
    for made in loop:
        latest = gap(made, site)
        total += latest
        if latest > most or total > steps * mean:
            return False
    return True


def record(made: Decision, site: Parameters = GRID) -> dict[str, float]:
    """A decision's measures, among them the three residuals of Table III."""
    q = made.soc - made.inputs[..., 1].cumsum(axis=0) * site.step_hours / site.capacity_kwh
    breaches = max(site.soc_min - q.min(), q.max() - site.soc_max), site.soc_terminal - q[-1].min()
    residuals = np.maximum([*breaches, np.ptp(made.inputs, axis=1).max()], 0)
    measures = {"iterations": made.iterations, "cost (USD)": made.cost, "gap (%)": gap(made, site)}
    return measures | dict(zip(RESIDUALS, residuals, strict=True))


def by_step(laps: Sequence[timing.Lap], site: Parameters = GRID) -> pd.DataFrame:
    """A closed loop's records, with each step's median time over these laps of it, and its total cost.

    That is what the applied inputs have cost, in the mean over the scenarios, plus the value of the energy
    that they have used: the optimum for the rest of the window, less that from half charge.
    """
    rows, paid, grid = [], 0.0, _grid(site)
    for step, made in enumerate(laps[0].result):
        applied = made.inputs[0, 0]
        paid += grid.stage_cost(made.net_load_kw[:, 0], applied).mean()
        rest = made.net_load_kw[:, -1:] if made.net_load_kw.shape[1] == 1 else made.net_load_kw[:, 1:]
        charges = grid.plant(step, made.soc, applied), 0.5
        now, at_half = (solve(grid.problem(rest, soc), tol=1e-9).cost for soc in charges)
        ms = 1000 * np.median([lap.result[step].seconds for lap in laps])
        rows.append(
            {"step": step + 1, "ms": ms, "total cost (USD)": paid + now - at_half} | record(made, site)
        )
    return pd.DataFrame(rows)


def by_network(runs: pd.DataFrame) -> pd.DataFrame:
    """From a row for each step to one for each size, solver, network and setting."""
    measures = {"chosen": ("chosen", "first"), "ms": ("ms", "mean"), "iterations": ("iterations", "mean")}
    measures |= {"mean gap (%)": ("gap (%)", "mean"), "max gap (%)": ("gap (%)", "max")}
    return runs.groupby(["size", "solver", "network", "setting"], sort=False).agg(**measures)


def of_networks(runs: pd.DataFrame) -> pd.DataFrame:
    """From a row for each step to one for each size, solver and network, which has one setting."""
    table = by_network(runs.assign(chosen=True)).drop(columns="chosen").reset_index("setting")
    return table.join(runs.groupby(["size", "solver", "network"])[RESIDUALS].max())


def times_beside_the_papers(networks: pd.DataFrame) -> pd.DataFrame:
    """Table II, from `of_networks`."""
    ms = networks.ms.groupby(["size", "solver"], sort=False).median().unstack(sort=False)
    ms = ms.rename(columns={"as published": "LA-SBMPC"}).add_suffix(" (ms)").rename_axis(columns=None)
    if "IPOPT (ms)" in ms:
        ms.insert(0, "speed-up", ms["IPOPT (ms)"] / ms["LA-SBMPC (ms)"])
    stated = STATED.filter(like="(ms)")
    stated.insert(0, "speed-up", (stated["IPOPT (ms)"] / stated["LA-SBMPC (ms)"]).round(1))
    return ms.join(stated.add_prefix("paper: "))


def gaps_beside_the_papers(networks: pd.DataFrame) -> pd.DataFrame:
    """Table III, from `of_networks`: the median network's gaps, and the worst residuals of any."""
    ours = networks.xs("as published", level="solver").groupby("size", sort=False)
    gaps = ours[["mean gap (%)", "max gap (%)"]].median()
    return gaps.join(STATED.filter(like="gap").add_prefix("paper: ")).join(ours[RESIDUALS].max())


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
