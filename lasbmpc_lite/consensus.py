"""The paper's iteration (5)."""

from collections.abc import Sequence

import numpy as np

from .checks import Array
from .kernels import consensus
from .problem import Group, ScenarioProblem
from .solution import Solution, shifted, warm_inputs


class ConsensusADMM:
    """Iteration (5) on stage arrays: `z` is (x, u), `copy` is (y, p), and `w` is the next prox input.

    `groups` replaces the costs' own prox, for instance by envelopes. With rho=None the penalty starts at 1
    and is rebalanced now and then; a given rho stays.
    """

    name = "iteration (5)"
    patience = 20_000

    def __init__(
        self,
        problem: ScenarioProblem,
        rho: float | None = None,
        groups: Sequence[Group] | None = None,
        warm_start: Solution | None = None,
    ) -> None:
        self.problem, self.groups, self.adaptive, self.rho = problem, groups, rho is None, rho or 1.0
        if (project := problem.projection()) is None:
            from .projection import QPProjection

            project = QPProjection(problem)
        self.project = project
        N, n = problem.N, problem.n
        shape = N + 1, problem.S, n + problem.m
        self.lam, self.lam_v = np.zeros(shape), np.zeros(shape)
        old = warm_start and warm_start._state
        steps = 1 if getattr(old, "problem", None) is problem else N  # the same problem is not shifted
        if isinstance(old, ConsensusADMM):
            self.lam, self.lam_v = shifted(old.lam, steps), shifted(old.lam_v, steps)
            self.rho = rho or old.rho
            problem.match_scenarios(self.lam, old.problem, steps)
        inputs = warm_inputs(warm_start, steps)
        self.z = self.copy = problem.rollout(
            np.zeros((N, problem.S, problem.m)) if inputs is None else inputs
        )
        self.w = self.copy - self.lam / self.rho
        self.iterations, self._next_balance = 0, 25
        self._is_input = np.tile(np.arange(shape[2]) >= n, (N + 1) * problem.S)

    def advance(self) -> tuple[float, float]:
        """One iteration. Returns the relative primal and dual residuals."""
        problem, state = self.problem, (self.copy, self.lam, self.lam_v, self._is_input, self.rho)
        self.z = problem.prox(self.w, self.rho, self.groups)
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
        """The inputs p (N, S, m), which meet non-anticipativity."""
        return self.copy[:-1, :, self.problem.n :]

    def lower_bound(self) -> float | None:
        """A proven bound on the optimum, if the problem can make one from this iterate."""
        target = consensus.projection_input(self.z, self.copy, self.lam, self.lam_v, self._is_input, self.rho)
        return self.problem.lower_bound(target, self.rho)

    def distance(self, cost: float) -> float:
        """How far `cost` is from the Lagrangian, which estimates the optimum to second order."""
        priced = (self.lam * (self.z - self.copy)).sum(axis=(0, 2)) @ self.problem.weights
        return abs(cost - self.problem.expected_cost(self.z) - priced)
