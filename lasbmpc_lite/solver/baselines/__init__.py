"""General-purpose solvers behind the same call. Each reports its own time, without the modelling."""

import importlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.solver.baselines import interrupts
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Plan, Request, Solution, warm_inputs
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock
from lasbmpc_lite.support.machine import LIBRARY_LOCK

#: Each baseline, and the module that runs it. They load on first use.
METHODS = {
    "ipopt": "nlp",
    "madnlp": "nlp",
    "ecos": "conic",
    "clarabel": "conic",
    "osqp": "osqp",
    "piqp": "piqp",
}
FORMS = ("condensed", "extensive")
SOLVED = ("optimal", "approximate")
#: A plan that moves by more than this many natural units shows that they were too small to trust its solver.
MISJUDGED = 300


class NotApplicable(ValueError):
    """The method cannot express the problem's cost."""


class Outcome(NamedTuple):
    """What a solver returned. `status` is one of ours, or the solver's own word for a failure."""

    v: Array | None
    status: str
    iterations: int
    seconds: float
    state: Any = None
    gap: float = 0.0  #: the solver's own duality gap, or what its rule allows, in the form's units
    value: float | None = None  #: what the solver takes its plan to cost, in the same
    hint: tuple[Array, Array] | None = None  #: for `epigraph.proven`


class Attempt(NamedTuple):
    """One run of a solver, and our verdict on it."""

    outcome: Outcome
    plan: Plan
    status: str  #: one of SOLVED only if the plan is feasible
    next_units: Units  #: for a further attempt
    bound: float = -np.inf  #: on the optimum, if we have proven one


class Memory(NamedTuple):
    """What the next step of a closed loop can use."""

    units: Units
    solver: Any


def remembered(request: Request) -> Any:
    """What the solver of the warm start has left for the next step, if it was a baseline."""
    old = request.warm_start._state if request.warm_start else None
    return old.solver if isinstance(old, Memory) else None


def _module(method: str) -> Any:
    return importlib.import_module(f".{METHODS[method]}", __name__)


def unavailable(method: str) -> str | None:
    """Why this baseline cannot run here, or None if it can."""
    with LIBRARY_LOCK:
        return _module(method).unavailable(method)


def solve(
    problem: ScenarioProblem, method: str, form: str, request: Request, retry: bool = True, **options: Any
) -> Solution:
    """Solve a problem without rates in natural units, then repair the plan and check it in the user's.

    A solver's own rule may pass a plan that ours does not. It then runs again, to a tighter tolerance.
    A race that judges the plans by itself turns `retry` off, and gets the first plan whatever it is.
    """
    if reason := unavailable(method):
        raise ImportError(f"{method} cannot run: {reason}")
    units = _units_for(problem, request.warm_start)
    attempts: list[Attempt] = []
    for factor in (1, 1e-2, 1e-4) if retry else (1,):
        latest = _attempt(problem, method, form, units, request, factor, options)
        attempts.append(latest)
        if latest.status in ("optimal", "time_limit") or clock() >= request.deadline:
            break
        if latest.status == "iteration_limit" and (request.max_iter or latest.next_units is units):
            break
        unproven = _needs_proof(problem) and latest.bound == -np.inf
        if retry and (unproven or not any(attempt.status in SOLVED for attempt in attempts)):
            _explain(problem, latest.status, request)
        units = latest.next_units

    solved = [attempt for attempt in attempts if attempt.status in SOLVED]
    best = latest
    if latest.status != "optimal" and solved:
        best = min(solved, key=lambda attempt: attempt.plan.cost)
    status = best.status
    if status not in SOLVED and not status.endswith("_limit"):
        if retry and clock() < request.deadline:
            breach = best.plan.violation
            raise RuntimeError(f"{method} failed: it ended as {status}, {breach:.2g} outside the constraints")
        status = "time_limit" if retry else "stalled"
    bound = min(max(attempt.bound for attempt in attempts), best.plan.cost)
    return problem.solution(
        best.plan,
        status=status,
        lower_bound=bound if bound > -np.inf else None,
        iterations=best.outcome.iterations,
        route=f"{method}, {form} form",
        seconds=sum(attempt.outcome.seconds for attempt in attempts),
        _state=Memory(units, latest.outcome.state),
    )


def _attempt(
    problem: ScenarioProblem,
    method: str,
    form: str,
    units: Units,
    request: Request,
    factor: float,
    options: Any,
) -> Attempt:
    """Run the solver once, to `factor` times the tolerance, and judge its plan."""
    from lasbmpc_lite.solver.baselines import epigraph, feasibility
    from lasbmpc_lite.solver.baselines.sparse_form import SparseForm

    sparse = SparseForm(problem, form, units=units)
    if sparse.fixed_violation[0] > 0 or (sparse.lower > sparse.upper).any():
        feasibility.check(problem, request.deadline)
        sparse.lower = np.minimum(sparse.lower, sparse.upper)  # they differ by round-off only
    inputs = warm_inputs(request.warm_start, problem.N)
    guess = None if inputs is None else problem.repair(inputs)
    tighter = replace(request, tol=factor * request.tol)
    with LIBRARY_LOCK, interrupts.passed_on():
        seconds = max(request.deadline - clock(), 1e-9)
        outcome = _module(method).run(sparse, method, tighter, guess, seconds, **options)

    usable = outcome.v is not None and (np.abs(outcome.v) < 1e50).all()
    own = sparse.stages(outcome.v if usable else np.zeros(sparse.size))
    plan = problem.plan_for(own[:-1, :, problem.n :])
    reach = np.abs(own - sparse.offset).max(axis=(0, 1))
    misjudged = outcome.status in (*SOLVED, "iteration_limit") and (reach > MISJUDGED * units.scale).any()
    following = units._replace(scale=np.maximum(units.scale, reach)) if misjudged else units
    if outcome.status not in SOLVED:
        return Attempt(outcome, plan, outcome.status, following)
    if not problem.is_feasible(plan, request.tol):
        return Attempt(outcome, plan, f"{outcome.status} by its own test", following)

    floor = problem.least_cost(request.tol)
    following = following._replace(cost=min(units.cost, max(abs(plan.cost), floor) or 1.0))
    if _needs_proof(problem):
        _, bound = epigraph.proven(sparse, request.deadline, outcome.hint)
        proven = request.within(abs(plan.cost - bound), plan.cost, floor)
        return Attempt(outcome, plan, "optimal" if proven else "approximate", following, bound)

    # The solver's verdict is on its own point, and carries over only if the repair changed little.
    claimed = problem.expected_cost(own) if outcome.value is None else outcome.value * units.cost
    gap = outcome.gap * units.cost + abs(plan.cost - claimed)
    trusted = outcome.status == "optimal" and not misjudged and request.within(gap, plan.cost, floor)
    return Attempt(outcome, plan, "optimal" if trusted else "approximate", following)


def _needs_proof(problem: ScenarioProblem) -> bool:
    """Where a library stands in for our interior-point method, its plan is held to the same standard."""
    return not problem.is_plain and problem.tables.complete


def _explain(problem: ScenarioProblem, status: str, request: Request) -> None:
    """Raise the error that a failure comes from, if that lies in the problem."""
    from lasbmpc_lite.solver.baselines import feasibility

    feasibility.check(problem, request.deadline)
    falls = feasibility.falls_without_limit(problem)
    if falls:
        raise ValueError("the cost has no minimum: it falls without limit. Bound the inputs with u_bounds")
    if falls is None and "unbounded" in status:
        raise ValueError(
            "the solver diverged, so the cost may have no minimum. Bound the inputs with u_bounds"
        )


def _units_for(problem: ScenarioProblem, warm_start: Solution | None) -> Units:
    """The problem's natural units, adjusted for solvers that never see the objective's constant.

    Their relative gap would count that constant's absence as cost. It is least if the origin is the cost's
    own centre, or zero unless that is far away. The last step's scales stay while they fit, and so do its
    matrices.
    """
    origin, scale, cost = problem.units
    origin = np.where(np.abs(origin) > 100 * scale, origin, 0.0)
    tables = problem.tables
    kind = tables.which[min(1, problem.N - 1)]
    origin = np.where(tables.H[kind].diagonal() > 0, tables.centre[kind], origin)
    new = np.r_[scale, cost or 1.0]
    old = warm_start._state if warm_start else None
    if isinstance(old, Memory) and len(old.units.scale) == len(scale):
        kept = np.r_[old.units.scale, old.units.cost]
        if np.abs(np.log(kept / new)).max() < np.log(10):
            new = kept
    return Units(origin, new[:-1], float(new[-1]))
