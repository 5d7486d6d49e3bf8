"""General-purpose solvers behind the same call. Each reports its own time, without the modelling."""

import time
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..problem import ScenarioProblem
from ..solution import Request, Solution, warm_inputs

METHODS = ("ipopt", "madnlp", "ecos", "clarabel")
FORMS = ("condensed", "extensive")


class NotApplicable(ValueError):
    """The method cannot express the problem's cost."""


class Outcome(NamedTuple):
    """What a solver returned. `status` is one of ours, or the solver's own word for a failure."""

    v: Array | None
    status: str
    iterations: int
    seconds: float


def unavailable(method: str) -> str | None:
    """Why this baseline cannot run here, or None if it can."""
    from . import conic, nlp

    return (nlp if method in nlp.METHODS else conic).unavailable(method)


def solve(problem: ScenarioProblem, method: str, form: str, request: Request) -> Solution:
    """Solve with a baseline, then repair round-off so that the plan means what every other plan means."""
    from .. import feasibility
    from ..sparse_form import SparseForm
    from . import conic, nlp

    if reason := unavailable(method):
        raise ImportError(f"{method} cannot run: {reason}")
    sparse, guess = SparseForm(problem, form), None
    if (inputs := warm_inputs(request.warm_start, problem.N)) is not None:
        guess = problem.repair(inputs)
    seconds_left = max(request.deadline - time.perf_counter(), 1e-9)
    outcome = (nlp if method in nlp.METHODS else conic).run(sparse, method, request, guess, seconds_left)
    status, limited = outcome.status, outcome.status.endswith("_limit")
    usable = outcome.v is not None and np.isfinite(outcome.v).all()
    z = sparse.stages(outcome.v if outcome.v is not None and usable else np.zeros(sparse.size))
    z = problem.repair(z[:-1, :, problem.n :])
    cost, violation = problem.expected_cost(z), problem.violation(z)
    if not limited and (status not in ("optimal", "approximate") or violation > request.tol):
        if not problem.check_feasible():
            feasibility.check(problem)
        if "unbounded" in status:
            raise ValueError(
                "the cost has no minimum: it falls without limit. Bound the inputs with u_bounds"
            )
        raise RuntimeError(f"{method} failed ({status}; its plan exceeds a constraint by {violation:.2g})")
    return problem.solution(
        z,
        cost=cost,
        status=status if limited or np.isfinite(cost) else "approximate",
        iterations=outcome.iterations,
        route=f"{method}, {form} form",
        seconds=outcome.seconds,
        violation=violation,
    )
