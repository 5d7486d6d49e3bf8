"""The first release's iteration (5), as the model of a splitting that was written by its docs."""

from typing import Any

import numpy as np

from lasbmpc_lite.admm import Splitting
from lasbmpc_lite.checks import Array
from lasbmpc_lite.kernels import consensus
from lasbmpc_lite.solution import Solution, shifted, warm_inputs


class ConsensusADMM(Splitting):
    """Iteration (5) on stage arrays: `z` is (x, u), and `copy` is (y, p)."""

    name = "iteration (5)"
    patience = 20_000

    def _start(self, warm_start: Solution | None, old: Any, steps: int) -> None:
        problem = self.problem
        if (project := problem.projection()) is None:
            from lasbmpc_lite.projection import QPProjection

            project = QPProjection(problem)
        self.project = project
        N, n = problem.N, problem.n
        shape = N + 1, problem.S, n + problem.m
        self.lam, self.lam_v = np.zeros(shape), np.zeros(shape)
        if old:
            self.lam, self.lam_v = shifted(old.lam, steps), shifted(old.lam_v, steps)
            problem.match_scenarios(self.lam, old.problem, steps)
        inputs = warm_inputs(warm_start, steps)
        self.z = self.copy = problem.rollout(
            np.zeros((N, problem.S, problem.m)) if inputs is None else inputs
        )
        self.w = self.copy - self.lam / self.rho
        self._next_balance = 25
        self._is_input = np.tile(np.arange(shape[2]) >= n, (N + 1) * problem.S)

    def advance(self) -> tuple[float, float]:
        problem, state = self.problem, (self.copy, self.lam, self.lam_v, self._is_input, self.rho)
        self.z, self._asked = problem.prox(self.w, self.rho, self.groups), (self.w, self.rho)
        projected = self.project(consensus.projection_input(self.z, *state))
        self.w, primal, dual = consensus.update(
            self.z, projected, *state, problem.weights, problem.shared_steps
        )
        self.iterations += 1
        if self.adaptive and self.iterations >= self._next_balance:
            self._next_balance = 25 + int(1.2 * self.iterations)  # ever more rarely, so that it settles
            self.rho *= float(np.clip((primal + 1e-12) / (dual + 1e-12), 0.01, 100)) ** 0.5
            self.w = self.copy - self.lam / self.rho
        return primal, dual

    def inputs(self) -> Array:
        return self.copy[:-1, :, self.problem.n :]

    def lower_bound(self) -> float | None:
        target = consensus.projection_input(self.z, self.copy, self.lam, self.lam_v, self._is_input, self.rho)
        return self.problem.lower_bound(target, self.rho)

    def distance(self, cost: float) -> float:
        w, rho = self._asked
        priced = (self.lam * (self.z - self.copy)).sum(axis=(0, 2)) @ self.problem.weights
        return abs(cost - self.problem.expected_cost(self.z) - priced) + self._worth(
            rho * (w - self.z) + self.lam, self.z
        )
