"""Iteration (5) in two blocks, for scenarios that share every step. Notebook 15 derives it.

One block is the prox. The other projects onto the dynamics, the limits and P u = 0 at once. With one schedule
each scenario is the mean scenario plus an offset that no input changes, so that projection is an average, and
then the projection (5c) of the mean scenario alone. For a true prox, this converges with any relaxation
between 0 and 2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.paper.admm import State
from lasbmpc_lite.solver.model.limits import Constraints
from lasbmpc_lite.solver.model.problem import ScenarioProblem, join, split
from lasbmpc_lite.solver.model.solution import Solution, shifted, warm_inputs
from lasbmpc_lite.solver.splittings import projections
from lasbmpc_lite.solver.splittings.base import Splitting
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import distance, kernel, length

RELAXATION = 1.6


class Step(NamedTuple):
    """One iteration, in stage arrays."""

    z: Array  #: the prox's answer
    target: Array
    y: Array  #: the target's projection
    rho: float


class TwoBlockADMM(Splitting):
    """Its state is w, the argument of the prox: the plan y less the multiplier over rho."""

    name = "two blocks"
    patience = 20_000
    _w: Array
    _last: Step

    def advance(self) -> tuple[float, float]:
        w = self._w
        z = self.stage_prox(w, self.rho)
        if self._correction is not None:
            z += self._correction
        target = 2 * z - w
        y = self._project(target)
        self._w = w + RELAXATION * (y - z)

        primal, dual, movement = _residuals(z, y, self._w, self._last.y)
        self._last = Step(z, target, y, self.rho)
        self.iterations += 1
        if (factor := self.balance(primal, movement)) != 1:
            self._w = y + (self._w - y) / factor
        return primal, dual

    def _start(self, warm_start: Solution | None, old: Any, steps: int) -> None:
        problem = self.problem
        if not problem.has_one_schedule:
            raise ValueError(
                'splitting="two-block" needs all steps shared and no recourse; use splitting="paper"'
            )
        self._project = joint_projection(problem)
        self._correction: Array | None = None
        inputs = warm_inputs(warm_start, steps)
        self._w = problem.rollout(np.zeros((problem.N, problem.S, problem.m)) if inputs is None else inputs)
        self._last = Step(self._w, self._w, self._w, self.rho)
        if old:
            multipliers = shifted(old.arrays, steps)
            goes_on = steps == 1 or np.array_equal(old.disturbances[:, 1], problem.disturbances[:, 0])
            if not goes_on:  # scenarios that are drawn afresh inherit only the mean
                multipliers = (problem.weights @ multipliers)[:, None]
            self._w = self._w - multipliers / self.rho

    @property
    def w(self) -> Array:
        return self._w

    @property
    def state(self) -> State:
        """The projected copy is shared already, so it is y, v and p at once."""
        n = self.problem.n
        x, u = split(self._last.z, n)
        y, p = split(self._last.y, n)
        nu_y, nu_p = split(self._last.y - self._w, n)
        return State(x, u, y, p, p, nu_y, nu_p, -nu_p, self.rho)

    def inputs(self) -> Array:
        return self._last.y[:-1, :, self.problem.n :]

    def arrays_to_keep(self) -> Array:
        return self.rho * (self._last.y - self._w)

    def correct(self, correction: Array) -> None:
        self._correction = correction

    def lower_bound(self) -> float | None:
        _, target, _, rho = self._last
        mean = (self.problem.weights @ target)[:, None]
        return self.problem.lower_bound(np.broadcast_to(mean, target.shape), rho)

    def distance(self, cost: float) -> float:
        z, target, y, rho = self._last
        return self.distance_from(cost, z, y, rho * (target - y), rho * (z - y))


def joint_projection(problem: ScenarioProblem) -> Callable[[Array], Array]:
    """Onto the dynamics, the limits and P u = 0, with each scenario weighed by its probability."""
    if problem.A.ndim == 4 or problem.B.ndim == 4:  # then the offsets would depend on the inputs
        return projections.sparse_projection(problem, problem, "condensed")
    weights = problem.weights
    idle = problem.rollout(np.zeros((problem.N, problem.S, problem.m)))
    offsets = idle - idle[:, :1]  # first this, so that states which all scenarios share differ by exactly 0
    offsets -= (weights @ offsets)[:, None]
    if not length(offsets) < 1e100:
        raise ValueError(f"A is so unstable that the scenarios drift past 1e100 in {problem.N} shared steps")

    rows, lower, upper = problem.constraints
    reach = (offsets @ rows.T).transpose(0, 2, 1).copy()
    tightened = Constraints(rows, lower - reach.min(axis=2), upper - reach.max(axis=2))
    mean = problem.variant((weights @ problem.x0)[None], (problem.by_step @ weights)[None], tightened)
    own = mean.projection()
    if own is None:
        general = projections.GeneralProjection(mean, problem)
        return lambda target: _plus(offsets, join(*general(*split((weights @ target)[:, None], problem.n))))
    return lambda target: _plus(offsets, own((weights @ target)[:, None]))


@kernel
def _plus(offsets: Array, mean: Array) -> Array:
    """offsets + mean, for one mean scenario. NumPy broadcasts such short rows ten times more slowly."""
    result = np.empty(offsets.shape)
    for k in range(len(offsets)):
        for j in range(offsets.shape[2]):
            for s in range(offsets.shape[1]):
                result[k, s, j] = offsets[k, s, j] + mean[k, 0, j]
    return result


@kernel
def _residuals(z: Array, y: Array, w: Array, before: Array) -> tuple[float, float, float]:
    """The primal and the dual residual, and the plan's last move relative to the multipliers.

    z - y is the copies' disagreement, and also, over rho, the slope that the multipliers leave. So it is both
    residuals: once relative to the plan, and once to the multipliers.
    """
    floor = 1e-6 * y.size**0.5  # for a plan or multipliers that are all zero
    plan = np.hypot(length(y), floor)
    multipliers = np.hypot(distance(y, w), floor)
    apart = distance(z, y)
    return apart / plan, apart / multipliers, distance(y, before) / multipliers
