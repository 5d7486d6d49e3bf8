"""Rates and soft limits as further states, so that a solver which knows neither can serve them.

The new states stand before the user's, and have costs of their own that read no other column. So each stage's
cost remains a sum over separate columns, and its prox is that of each part.
"""

import copy
from typing import Any

import numpy as np

from lasbmpc_lite.solver.model.costs import Cost, Group
from lasbmpc_lite.solver.model.limits import Constraints
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.simple_costs import QuadraticCost
from lasbmpc_lite.support.checks import Array


def without_rates(problem: ScenarioProblem) -> ScenarioProblem:
    """The problem with the states (rate, last input), where rate[k + 1] = u[k] - last input[k]."""
    rates = problem.rates
    if rates is None:
        return problem
    m = problem.m
    step = np.zeros((2 * m, 2 * m + problem.n + m))
    step[:m, m : 2 * m] = -np.eye(m)
    step[:, -m:] = np.vstack([np.eye(m), np.eye(m)])
    start = np.tile(np.concatenate([np.zeros(m), rates.before]), (problem.S, 1))
    lifted = _with_states(problem, step, start, np.zeros((problem.N, 2 * m, problem.S)))
    lifted.constraints.lower[1:, :m] = rates.lower
    lifted.constraints.upper[1:, :m] = rates.upper
    if rates.weights.any():
        lifted.groups.append(Group.of(slice(1, None), QuadraticCost(rates.weights), m, 0))
    lifted.rates = None
    return lifted


def without_soft_limits(problem: ScenarioProblem) -> ScenarioProblem:
    """The problem with a copy of each state that has a soft limit. The copy pays for the excess."""
    soft = problem.soft
    if soft is None:
        return problem
    count = len(soft.columns)
    step = _after_zeros(count, problem.dynamics[..., soft.columns, :])
    lifted = _with_states(problem, step, problem.x0[:, soft.columns], problem.by_step[:, soft.columns])
    stages: dict[bytes, list[int]] = {}
    for k in range(1, problem.N + 1):
        stages.setdefault(soft.lower[k].tobytes() + soft.upper[k].tobytes(), []).append(k)
    for ks in stages.values():
        lifted.groups.append(Group.of(ks, Excess(soft.price, soft.lower[ks[0]], soft.upper[ks[0]]), count, 0))
    lifted.soft = None
    return lifted


class Excess(Cost):
    """`price` times the distance of each state from its interval."""

    thread_safe = True

    def __init__(self, price: Array, lower: Array, upper: Array) -> None:
        self.price = price
        self.lower = lower
        self.upper = upper

    def value(self, x: Array, u: Array) -> Array:
        return np.abs(x - np.clip(x, self.lower, self.upper)) @ self.price

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        excess = x - np.clip(x, self.lower, self.upper)
        return x - np.clip(excess, -self.price / rho, self.price / rho), u


def _with_states(problem: ScenarioProblem, step: Array, start: Array, d: Array) -> Any:
    """A copy with free states in front, whose next value is step @ (those states, x, u) + d."""
    count = step.shape[-2]
    size = count + problem.n + problem.m
    lifted = copy.copy(problem)
    lifted.n = count + problem.n
    lifted.added_states = count + problem.added_states
    own = _after_zeros(count, problem.dynamics)
    whole = np.concatenate([np.broadcast_to(step, (*own.shape[:-2], count, size)), own], axis=-2)
    lifted.A = _frozen(whole[..., : lifted.n])
    lifted.B = _frozen(whole[..., lifted.n :])
    lifted.x0 = np.hstack([start, problem.x0])
    lifted.disturbances = np.concatenate([d, problem.by_step], axis=1).transpose(2, 0, 1)
    lifted.groups = [Group.of(*group[:4], first=count + group.columns.start) for group in problem.groups]
    rows, lower, upper = problem.constraints
    free = np.full((problem.N + 1, count), np.inf)
    lifted.constraints = Constraints(
        np.vstack([np.eye(count, size), _after_zeros(count, rows)]),
        np.hstack([-free, lower]),
        np.hstack([free, upper]),
    )
    if problem.soft is not None:
        lifted.soft = problem.soft._replace(columns=count + problem.soft.columns)
    return lifted


def _after_zeros(count: int, matrix: Array) -> Array:
    return np.concatenate([np.zeros((*matrix.shape[:-1], count)), matrix], axis=-1)


def _frozen(matrix: Array) -> Array:
    """A read-only copy, like a user's matrices. Numba would compile anew for a writable one."""
    matrix = matrix.copy()
    matrix.setflags(write=False)
    return matrix
