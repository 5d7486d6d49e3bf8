"""What an envelope's errors cost in the end: the gaps of whole solves, on problems that it has not seen."""

import math
from collections.abc import Sequence

import numpy as np

from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.solver import baselines, splittings
from lasbmpc_lite.solver.learning.sampling import prepared
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.splittings import guard
from lasbmpc_lite.solver.splittings.base import Overflow
from lasbmpc_lite.solver.splittings.substitution import learned_groups
from lasbmpc_lite.support.progress import bar

#: The learned solve has the default tolerance, and the reference a tighter one.
LEARNED, REFERENCE = Request(1e-4), Request(2e-5, max_iter=3000)
#: An envelope is good enough if no held-out plan has a greater gap.
GOOD_GAP = 0.005


def gaps(problems: Sequence[ScenarioProblem], envelope: Envelope) -> dict[str, float]:
    """The entries of an envelope's report. A solve that finds no feasible plan fails, and has no gap."""
    found = np.array([_gap(prepared(problem), envelope) for problem in bar(problems, "held-out solves")])
    solved = found[np.isfinite(found)]
    report = {"held_out_solves": float(len(found)), "failed_solves": float(len(found) - len(solved))}
    if len(solved):
        report |= {"mean_gap": float(solved.mean()), "max_gap": float(solved.max())}
    return report


def verdict(report: dict[str, float], rho_was_given: bool) -> str:
    """Whether the envelope is good enough to use, and what to try if it is not."""
    cure = 'rho="auto", and then ' * rho_was_given + "more samples, width and refine"
    if not report["held_out_solves"]:
        return 'Untested, since nothing could be held out: pass several problems, or use method="guarded".'
    if report["failed_solves"]:
        return f"Not good enough, since it gave no feasible plan for a held-out problem: try {cure}."
    found = f"held-out plans cost up to {100 * report['max_gap']:.2g} % more than the best"
    if report["max_gap"] <= GOOD_GAP:
        return f"Good enough to use on problems like these: {found}."
    return f'Not good enough on its own, since {found}: use method="guarded", or try {cure}.'


def _gap(problem: ScenarioProblem, envelope: Envelope) -> float:
    """The learned plan's cost less the optimum, relative to that. Any other cost keeps its exact prox."""
    groups, _ = learned_groups(problem, envelope, None, "trial")

    def start() -> splittings.Splitting:
        return splittings.SPLITTINGS[splittings.suited_to(problem)](problem, envelope.rho, groups)

    try:
        plan = problem.plan_for(splittings.run(start(), LEARNED, learned=True).u.transpose(1, 0, 2))
    except Overflow:
        return math.inf
    if not problem.is_feasible(plan, LEARNED.tol):
        return math.inf
    best = _by_clarabel(problem) or guard.run(start(), REFERENCE)
    optimum = best.lower_bound if best.status == "optimal" and best.lower_bound is not None else best.cost
    return max(plan.cost - optimum, 0.0) / (max(abs(optimum), problem.least_cost(LEARNED.tol)) or 1.0)


def _by_clarabel(problem: ScenarioProblem) -> Solution | None:
    try:
        return baselines.solve(problem, "clarabel", "condensed", Request(REFERENCE.tol))
    except (baselines.NotApplicable, RuntimeError):  # a cost has only a prox, or Clarabel broke down
        return None
