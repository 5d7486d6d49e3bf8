"""What a solve is asked for, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from lasbmpc_lite.solver.model.views import Layout, Views
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock

Status = Literal["optimal", "approximate", "iteration_limit", "time_limit", "stopped", "stalled"]


class _Deferred(NamedTuple):
    work_out: Callable[[], Any]


@dataclass(eq=False)
class Solution(Views):
    """A plan, and what is known about it. The states are the true rollout of the inputs."""

    u: Array = field(repr=False)  #: the inputs, (S, N, m)
    x: Array = field(repr=False)  #: the states, (S, N + 1, n)
    cost: float  #: expected cost (2a) of exactly this plan
    status: Status  #: "optimal" (within `tol`), "approximate" (only feasible), or why the method gave up
    iterations: int  #: how many the algorithm took
    route: str  #: the algorithm that produced the plan
    lower_bound: float | None = None  #: proven bound on the optimum
    seconds: float = 0.0  #: without compiling; for a baseline, the solver's own time
    violation: float = 0.0  #: the most by which a constraint is exceeded, in its own units
    primal_residual: float | None = None  #: relative; ADMM and the interior-point method only
    dual_residual: float | None = None  #: relative, like `primal_residual`
    history: dict[str, list[float]] = field(default_factory=dict, repr=False)  #: one entry per check
    _state: object = field(default=None, repr=False)  # what its route needs for a warm start, as plain data
    learned_evaluations: int = 0  #: passes of a learned prox over all stages
    exact_evaluations: int = 0  #: passes of the exact prox over all stages
    layout: Layout | None = field(default=None, repr=False)  #: `la.solve` adds it

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows. It is plain text, and works out no deferred field."""
        printer.text(f"{self.status} plan of shape (S, N, m) = {self.u.shape}, by {self.route}")
        for name in ("cost", "lower_bound", "violation"):
            if isinstance(value := vars(self)[name], int | float):
                printer.text(f"\n{name}: {value:.6g}")

    def gave_up(self, request: "Request") -> bool:
        """Did it stall, or stop at a limit on iterations that the user has not set?"""
        own_limit = self.status == "iteration_limit" and self.iterations < (request.max_iter or np.inf)
        return own_limit or self.status == "stalled"

    def defer(self, name: str, work_out: Callable[[], Any]) -> None:
        """Leave a field to be worked out when it is first read, since most callers never read it."""
        vars(self)[name] = _Deferred(work_out)

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if isinstance(value, _Deferred):
            value = vars(self)[name] = value.work_out()
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}

    @property
    def gap_bound(self) -> float | None:
        """The plan is proven to be this close to optimal. It is (cost - lower_bound) / max(1, abs(cost))."""
        if self.lower_bound is None:
            return None
        return (self.cost - self.lower_bound) / max(1, abs(self.cost))


class Plan(NamedTuple):
    """A stage array that obeys the dynamics, with its cost and its greatest breach of a limit."""

    z: Array
    cost: float
    violation: float
    outside: Array | None = None  #: how far each column is from where the costs' own constraints allow it


@dataclass(frozen=True)
class Request:
    """The accuracy, limits and starting point of one solve."""

    tol: float
    max_iter: int | None = None
    deadline: float = np.inf
    warm_start: Solution | None = None
    threads: int = 1
    callback: Callable[[Any], Any] | None = None

    def within(self, gap: float, cost: float, floor: float) -> bool:
        """Is `gap` small enough for a plan of this cost? A cost counts as at least `floor` (1 or less)."""
        return gap <= self.tol * max(floor, abs(cost)) < np.inf

    def limit_reached(self, iterations: int, default: float) -> Status | None:
        """The status to stop with, if any. `default` stands in for a missing `max_iter`."""
        if iterations >= (self.max_iter or default):
            return "iteration_limit"
        return "time_limit" if self.deadline < math.inf and clock() >= self.deadline else None


def shifted(stages: Array, steps: int) -> Array:
    """A copy with the first `steps` stages moved one earlier, and the last of them repeated."""
    return np.concatenate([stages[1:steps], stages[steps - 1 :]])


def warm_inputs(warm_start: Solution | None, steps: int) -> Array | None:
    """The shifted inputs (N, S, m) of an earlier plan, unless they hold NaN or absurd numbers."""
    if warm_start is None or not np.abs(warm_start.u).max() < 1e12:
        return None
    return shifted(np.asarray(warm_start.u, dtype=float).transpose(1, 0, 2), steps)
