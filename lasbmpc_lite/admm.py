"""Runs either ADMM splitting until it may stop, and says what its plan is worth."""

import math
from typing import Protocol

from .checks import Array
from .problem import ScenarioProblem
from .solution import Request, Solution

#: Iterations after which a plan that still breaks a constraint is worth a feasibility test.
SUSPICIOUS = 300
#: The gap is of higher order than the relative residuals, which may therefore be this many times `tol`.
RESIDUALS = 5


class Splitting(Protocol):
    """What `run` needs of an iteration."""

    name: str
    patience: int  #: the iteration limit when none is given
    problem: ScenarioProblem
    iterations: int
    rho: float

    @property
    def w(self) -> Array: ...
    def advance(self) -> tuple[float, float]: ...
    def inputs(self) -> Array: ...
    def lower_bound(self) -> float | None: ...
    def distance(self, cost: float) -> float: ...


def run(splitting: Splitting, request: Request, learned: bool) -> Solution:
    """Iterate until both relative residuals are within 5 `tol` and the repaired plan passes.

    It passes if it breaks no constraint by more than `tol` and, with an exact prox, if its cost is within
    `tol` of the problem's lower bound, or of the splitting's estimate where there is no bound. If it does
    not, the residuals must fall further.
    """
    problem, tol = splitting.problem, request.tol
    history: dict[str, list[float]] = {"primal": [], "dual": []}
    eps, feasible, bound = RESIDUALS * tol, problem.check_feasible(), None
    best: tuple[tuple[float, float], float, Array] | None = None
    while True:
        primal, dual = splitting.advance()
        if not math.isfinite(primal + dual):
            raise ValueError(
                "the iteration overflowed or gave NaN: check the cost's prox and the scale of the data"
            )
        history["primal"].append(primal)
        history["dual"].append(dual)
        status = request.limit_reached(splitting.iterations, splitting.patience)
        doubt = not feasible and splitting.iterations >= SUSPICIOUS
        if not (status or doubt or max(primal, dual) <= eps):
            continue
        z = problem.repair(splitting.inputs())
        cost, violation = problem.expected_cost(z), problem.violation(z)
        if doubt and violation > tol:
            from . import feasibility

            feasibility.check(problem)
        feasible |= doubt
        if (latest := splitting.lower_bound()) is not None:
            bound = latest if bound is None else max(bound, latest)
        if best is None or (max(violation, tol), cost) <= best[0]:
            best = (max(violation, tol), cost), violation, z
        if max(primal, dual) <= eps:
            eps = max(primal, dual) / 2
            if violation <= tol and math.isfinite(cost):
                gap = 0.0 if learned else splitting.distance(cost) if bound is None else cost - bound
                if request.within(gap, cost):
                    status, best = "approximate" if learned else "optimal", ((tol, cost), violation, z)
        if status:
            break
    (_, cost), violation, z = best
    return problem.solution(
        z,
        cost=cost,
        status=status,
        iterations=splitting.iterations,
        route=f"{splitting.name}, {'learned' if learned else 'exact'} prox",
        lower_bound=None if bound is None else min(bound, cost),
        violation=violation,
        primal_residual=primal,
        dual_residual=dual,
        history=history,
        _state=splitting,
    )
