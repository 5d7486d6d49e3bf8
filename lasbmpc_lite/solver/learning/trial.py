"""Is an envelope worth using? Whole problems that it has not seen are solved with it, and without it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.solver.api import solve
from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Solution
from lasbmpc_lite.solver.splittings.base import Overflow
from lasbmpc_lite.solver.splittings.driver import usual
from lasbmpc_lite.solver.splittings.substitution import slope_to
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.progress import bar

#: The default tolerance of `la.solve`, at which both solve.
TOL = 1e-4
#: An envelope is good enough if no held-out plan has a greater gap. It pays if it is so many times faster.
GOOD_GAP, WORTHWHILE = 0.005, 2.0


class _ExactProx(NamedTuple):
    """Stands in for the envelope of a stage cost that is not being learned."""

    cost: Cost
    rho: float

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        return self.cost.prox(x, u, rho)

    def fits(self, cost: Cost, n: int, m: int) -> bool:
        return cost is self.cost


def learned(
    problem: ScenarioProblem,
    envelope: Envelope,
    tol: float,
    most: int | None = None,
    callback: Callable | None = None,
) -> Solution | None:
    """What "learned" gives, or None if it overflows. Any other cost keeps its exact prox."""
    others = [group for group in problem.groups if group.m and slope_to(envelope, group) is None]
    envelopes: list[Any] = [envelope, *(_ExactProx(group.cost, envelope.rho) for group in others)]
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return solve(
                problem, "learned", tol, None, envelopes, most, splitting=usual(problem), callback=callback
            )
    except Overflow:
        return None


def measure(problems: Sequence[ScenarioProblem], envelope: Envelope) -> dict[str, float]:
    """The entries of an envelope's report. A solve that finds no feasible plan fails, and has no gap."""
    gaps, ours, theirs = [], [], []
    for problem in bar(problems, "held-out solves"):
        learned(problem, envelope, TOL, most=1)  # so that what is done only once is not timed
        plan = learned(problem, envelope, TOL)
        if plan is None or plan.status != "approximate":
            continue
        best = solve(problem, "auto", TOL)
        optimum = best.cost if best.lower_bound is None or best.status != "optimal" else best.lower_bound
        gaps.append(max(plan.cost - optimum, 0.0) / (max(abs(optimum), problem.least_cost(TOL)) or 1.0))
        ours.append(plan.seconds)
        theirs.append(best.seconds)
    report = {"held_out_solves": float(len(problems)), "failed_solves": float(len(problems) - len(gaps))}
    if gaps:
        report |= {"mean_gap": float(np.mean(gaps)), "max_gap": max(gaps)}
        report |= {"learned_seconds": float(np.median(ours)), "auto_seconds": float(np.median(theirs))}
    return report


def verdict(report: dict[str, float], rho_was_given: bool) -> str:
    """Whether the envelope is good enough to use, and whether it saves time.

    It never advises more training, since nothing here can tell whether that would close a gap.
    """
    if not report["held_out_solves"]:
        return 'Untested, since nothing could be held out: pass several problems, or use method="guarded".'
    advice = 'Use method="auto" without it' + (', or try rho="auto".' if rho_was_given else ".")
    if report["failed_solves"]:
        return f"Not good enough, since it gave no feasible plan for a held-out problem. {advice}"

    ours, theirs = report["learned_seconds"], report["auto_seconds"]
    gap = f"held-out plans cost up to {100 * report['max_gap']:.2g} % more than the best"
    times = f'a solve takes {1000 * ours:,.1f} ms, where "auto" without it takes {1000 * theirs:,.1f} ms'
    if report["max_gap"] > GOOD_GAP:
        return f"Not good enough, so it does not pay: {gap}, and {times}. {advice}"
    if theirs < WORTHWHILE * ours:
        return f'Good enough, but it does not pay: {gap}, and {times}. Use method="auto" without it.'
    solves = math.ceil(report["seconds"] / (theirs - ours))
    return (
        f"Good enough to use on problems like these: {gap}, and {times}. "
        f"The training pays for itself after {solves:,} such solves."
    )
