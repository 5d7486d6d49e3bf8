"""A second ADMM splitting, for costs that are known only by their prox. It is not in the paper.

For a general system, the projection (5c) is as hard as the problem itself. So here one block holds the
dynamics, the shared steps and any plain quadratic, and is solved exactly by a Riccati recursion. The other
holds rows v = C z: those with limits, which are clipped, and a second copy of z, which the prox moves.
The iteration is written in t = v + multiplier / rho.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.paper.admm import State, start_at
from lasbmpc_lite.solver.model import tables
from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.solver.model.problem import split
from lasbmpc_lite.solver.model.solution import Solution, shifted
from lasbmpc_lite.solver.splittings import anderson
from lasbmpc_lite.solver.splittings import riccati_kernel as riccati
from lasbmpc_lite.solver.splittings.base import Splitting
from lasbmpc_lite.support import machine
from lasbmpc_lite.support.checks import Array

#: Iterates that Anderson acceleration combines. It makes over-relaxation needless.
MEMORY = 4
#: A row's penalty changes by at most MAX_FACTOR at a time, and stays within RANGE of its natural value.
MAX_FACTOR, RANGE = 10.0, 100.0
#: Iterations before the penalties are first rebalanced.
FIRST_PENALTY_UPDATE = 10


class Step(NamedTuple):
    """The latest iteration, before acceleration."""

    t: Array
    v: Array
    apart: Array  #: C z - v
    penalty: Array


class RiccatiADMM(Splitting):
    """`rho` is the penalty on the prox copy; every other row has a penalty of its own."""

    name = "Riccati splitting"
    patience = 3000

    def _start(self, warm_start: Solution | None, old: Any, steps: int) -> None:
        problem = self.problem
        if not problem.is_plain:
            raise ValueError(
                'the Riccati splitting takes no varying A or B, tree or recourse; use splitting="paper"'
            )
        stages = problem.N + 1
        limited, size = problem.constraints.rows.shape
        machine.check_memory(stages * (12 * limited * problem.S + 2 * size**2), "the Riccati splitting")
        self._sort_costs(self.groups or problem.groups)
        self._cost_unit = (problem.units.cost or 1.0) if self.adaptive else 1.0
        if self.adaptive and not old:  # start from the costs' natural curvature
            self.rho = self._cost_unit / float(problem.units.scale @ problem.units.scale)
        C = self._rows
        F = problem.dynamics
        shares = np.tile(problem.weights, (problem.shared_steps, 1))
        self._system = riccati.Dynamics(F, F.T.copy(), C, problem.x0.T.copy(), problem.by_step.copy(), shares)
        if old and old.arrays["t"].shape == (stages, len(C), problem.S):
            kept = old.arrays
            self._t = shifted(kept["t"], steps)
            self._penalty = shifted(kept["penalty"], steps)
            same = np.array_equal(kept["H"], self._H) and np.array_equal(kept["F"], F)
            self._unit = kept["unit"] if same else self._natural_penalties()
        else:
            self._unit = self._natural_penalties()
            self._penalty = np.tile(self._unit, (stages, 1))
            self._t = np.zeros((stages, len(C), problem.S)) + (C[:, : problem.n] @ problem.x0.T)
        self._points, self._steps = np.empty((2, MEMORY, self._t.size))
        self._gram = np.empty((MEMORY, MEMORY))
        self._floor = 1e-12 * min(self._cost_unit, 1.0)  # of the residuals' denominators
        self._next_balance = FIRST_PENALTY_UPDATE
        self._correction: Array | None = None
        self._anchor: tuple[Array, Array] | None = None
        self._factorise()

    def takes_prox(self, group: Group) -> bool:
        """Plain quadratics join the dynamics. Any other cost needs the copy of z."""
        terms = tables.terms_of(group)
        return terms is None or bool(terms.kinks)

    def _sort_costs(self, groups: Sequence[Group]) -> None:
        rows, lower, upper = self.problem.constraints
        size = rows.shape[1]
        self._by_prox = self.by_prox
        quadratics = [group for group in groups if not self.takes_prox(group)]
        costs = tables.tabulate(quadratics, None, self.problem.N, size)
        self._H = costs.H[costs.which]
        self._g = (costs.g[..., None] - costs.H @ costs.centre[..., None])[costs.which]
        self._copy = slice(len(rows), None)
        self._rows = np.vstack([rows, np.eye(size)]) if self._by_prox else rows
        self._idle = np.isinf(lower) & np.isinf(upper)

    def _natural_penalties(self) -> Array:
        """Automatic scaling: each row's penalty is its stiffness, the force that moves it by one unit."""
        F = self._system.F
        C = self._rows
        curvature = np.zeros(len(C))
        curvature[self._copy] = self.rho
        curvature[: F.shape[1]] += 1e-6 * (max(curvature.max(), self._H.max()) or 1.0)
        _, gain, inverse = riccati.factorise(F, self._H, C, np.tile(curvature, (self.problem.N + 1, 1)))
        give = riccati.compliance(F, C, gain, inverse)
        return 1 / np.where(give > 1e-12 * give.max(), give, give.max())  # the rest cannot move at all

    def _factorise(self) -> None:
        system = self._system
        n = self.problem.n
        self._penalty[:, : self._copy.start][self._idle] = 0
        self._penalty = np.clip(self._penalty, self._unit / RANGE, self._unit * RANGE)
        self._penalty[:, self._copy] = self.rho
        P, self._gain, inverse = riccati.factorise(system.F, self._H, system.C, self._penalty)
        self._backward = np.zeros_like(self._H)
        self._backward[:, :n, :n] = np.eye(n)
        self._backward[:-1, :n, n:] = self._gain.transpose(0, 2, 1)
        self._backward[:-1, n:, n:] = -inverse
        self._slope = np.repeat(self._g, self.problem.S, axis=2)
        self._slope[:-1] += system.Ft @ (P[1:] @ system.d)
        self._metric = np.sqrt(self._penalty[:, :, None] * self.problem.weights)
        self._count = 0
        self._last = np.inf

    @property
    def w(self) -> Array:
        return self._t[:, self._copy].transpose(0, 2, 1)

    def correct(self, correction: Array) -> None:
        self._correction = correction
        self._count = 0  # Anderson's memory is of another map
        self._last = np.inf

    def advance(self) -> tuple[float, float]:
        t = self._t
        penalty = self._penalty
        _, lower, upper = self.problem.constraints
        v = riccati.clipped(t, lower, upper)
        if self._by_prox:
            z = self.problem.prox(self.w, self.rho, self._by_prox)
            if self._correction is not None:
                z += self._correction
            v[:, self._copy] = z.transpose(0, 2, 1)
        self._z, apart = riccati.sweep(t, v, penalty, self._system, self._backward, self._gain, self._slope)
        self._now = Step(t, v, apart, penalty)
        self.iterations += 1
        residuals = riccati.residuals(t, v, apart, penalty, self._unit, self._floor)
        if not np.isfinite(sum(residuals)):
            return residuals
        if self.iterations >= self._next_balance:
            self._rebalance()
        else:
            self._accelerate()
        return residuals

    def _accelerate(self) -> None:
        """Anderson's step. One that made the residual grow is undone, and the memory starts afresh."""
        t, _, apart, _ = self._now
        slot = self._count % MEMORY
        step = np.multiply(apart, self._metric, out=self._steps[slot].reshape(t.shape)).ravel()
        size = step @ step
        if size > self._last and self._count > 1:
            self._t = self._points[slot - 1].reshape(t.shape).copy()
            self._count = 0
            return
        np.add(t, apart, out=self._points[slot].reshape(t.shape))
        self._count += 1
        self._last = size
        try:
            mixed = anderson.extrapolate(self._points, self._steps, self._gram, self._count)
            self._t = mixed.reshape(t.shape)
        except np.linalg.LinAlgError:
            self._t = t + apart
            self._count = 0

    def _rebalance(self) -> None:
        """Stiffen the rows whose multipliers have been moving, and soften those whose values have."""
        t, v, _, penalty = self._now
        y = penalty[:, :, None] * (t - v)
        old_v, old_y = self._anchor or (0 * v, 0 * y)
        moved = ((v - old_v) ** 2).sum(axis=2)
        pushed = ((y - old_y) ** 2).sum(axis=2) / penalty**2

        def factor(up: Array, down: Array) -> Array:
            return np.clip(((up + 1e-100) / (down + 1e-100)) ** 0.25, 1 / MAX_FACTOR, MAX_FACTOR)

        if self.adaptive and self._by_prox:
            self.rho *= float(factor(pushed[:, self._copy].sum(), moved[:, self._copy].sum()))
        self._penalty = penalty * factor(pushed, moved)
        self._anchor = v, y
        self._next_balance = FIRST_PENALTY_UPDATE + int(1.3 * self.iterations)  # ever rarer, so it settles
        self._factorise()
        self._t = v + y / self._penalty[:, :, None]

    def inputs(self) -> Array:
        return self._z[:-1, self.problem.n :].transpose(0, 2, 1)

    def arrays_to_keep(self) -> dict[str, Array]:
        return {"t": self._t, "penalty": self._penalty, "unit": self._unit, "H": self._H, "F": self._system.F}

    @property
    def state(self) -> State:
        """One copy obeys the dynamics and is shared, so it is y, v and p at once."""
        t, v, _, penalty = self._now
        n = self.problem.n
        y, p = split(self._z.transpose(0, 2, 1), n)
        if not self._by_prox:
            return start_at(y, p, self.rho)
        x, u = split(v[:, self._copy].transpose(0, 2, 1), n)
        nu_y, nu_p = split((v - t)[:, self._copy].transpose(0, 2, 1), n)
        return State(x, u, y, p, p, nu_y, nu_p, -nu_p, float(penalty[0, -1]))

    def distance(self, cost: float) -> float:
        """How far the cost is from the Lagrangian, plus what the Lagrangian's slope could still gain.

        The Lagrangian values each cost where its slope is known: at the prox's answer, if it has one.
        """
        t, v, apart, penalty = self._now
        force = np.abs(penalty[:, :, None] * (t - v))
        priced = (force * np.abs(apart)).sum(axis=(0, 1)) @ self.problem.weights
        z = self._z.transpose(0, 2, 1)
        known = z.copy()
        for group in self._by_prox:
            moved = v[:, self._copy].transpose(0, 2, 1)
            known[group.stages, :, group.columns] = moved[group.stages, :, group.columns]
        slope = (penalty[:, :, None] * apart).transpose(0, 2, 1) @ self._rows
        return abs(cost - self.problem.expected_cost(known)) + priced + self.possible_gain(slope, z)
