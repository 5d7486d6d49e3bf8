"""Runs the paper's iteration (5) on a `ScenarioProblem`: its start, its steps, its threads and its rho."""

from typing import Any

import numpy as np

from lasbmpc_lite.paper import admm, parallel
from lasbmpc_lite.solver.model.problem import join, split
from lasbmpc_lite.solver.model.solution import Solution, shifted, warm_inputs
from lasbmpc_lite.solver.splittings.base import Splitting
from lasbmpc_lite.solver.splittings.projections import projection_of
from lasbmpc_lite.support.checks import Array


class ConsensusADMM(Splitting):
    """Iteration (5), one round at a time."""

    name = "iteration (5)"
    patience = 20_000

    def _start(self, warm_start: Solution | None, old: Any, steps: int) -> None:
        problem = self.problem
        inputs = warm_inputs(warm_start, steps)
        if inputs is None:
            inputs = np.zeros((problem.N, problem.S, problem.m))
        scaled: dict[str, Any] = {}
        if old:
            lam, lam_v = (shifted(part, steps) for part in old.arrays)
            nu_y, nu_p = split(lam / self.rho, problem.n)
            scaled = {"nu_y": nu_y, "nu_p": nu_p, "nu_v": lam_v / self.rho}
        x, u = split(problem.rollout(inputs), problem.n)
        self._state = self._before = admm.start_at(x, u, self.rho)._replace(**scaled)

        parts = parallel.cut(problem.S, problem.N)
        self.pieces = max(self.pieces, len(parts))
        projections = [projection_of(problem.part(part), problem) for part in parts]
        self._project = parallel.side_by_side(projections, parts, lambda *job: self.each(*job))
        self._correction: Array | float = 0.0
        self._resume()

    def _resume(self) -> None:
        """Go on from the present state."""
        self._states = admm.iterate(self._prox, self._project, self.problem.share, self._state)

    def _prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        return split(self.stage_prox(join(x, u), rho) + self._correction, self.problem.n)

    def advance(self) -> tuple[float, float]:
        self._before, self._state = self._state, next(self._states)
        self.iterations += 1
        primal, dual = admm.residuals(self._state, self._before)
        if (factor := self.balance(primal, dual)) != 1:
            scaled = {name: getattr(self._state, name) / factor for name in ("nu_y", "nu_p", "nu_v")}
            self._state = self._state._replace(rho=self.rho, **scaled)
            self._resume()
        return primal, dual

    @property
    def state(self) -> admm.State:
        return self._state

    @property
    def w(self) -> Array:
        return _prox_input(self._state)

    def inputs(self) -> Array:
        return self._state.p

    def arrays_to_keep(self) -> tuple[Array, Array]:
        return self.rho * join(self._state.nu_y, self._state.nu_p), self.rho * self._state.nu_v

    def correct(self, correction: Array) -> None:
        self._correction = correction

    def lower_bound(self) -> float | None:
        state = self._state
        return self.problem.lower_bound(join(state.x + state.nu_y, state.p - state.nu_v), self.rho)

    def distance(self, cost: float) -> float:
        x, u, y, _, p, nu_y, nu_p, _, rho = self._state
        z, lam = join(x, u), rho * join(nu_y, nu_p)
        slope = self._before.rho * (_prox_input(self._before) - z) + lam
        return self.distance_from(cost, z, join(y, p), lam, slope)


def _prox_input(state: admm.State) -> Array:
    """The argument of (5a) that follows from a state, as a stage array."""
    return join(state.y - state.nu_y, state.p - state.nu_p)
