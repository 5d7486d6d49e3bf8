"""With every step shared and a cost that has no kink in the state, only the mean scenario needs solving.

Each scenario's state is the mean state plus a deviation that no input changes. The deviations add a
constant to the cost, and tighten each limit by their extreme.
"""

from typing import Any

import numpy as np

from lasbmpc_lite.solver.model.limits import Constraints
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.qp import interior_point
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import kernel


def applies(problem: ScenarioProblem) -> bool:
    """Can the problem be collapsed, and is there anything to collapse?"""
    one_schedule = problem.S > 1 and problem.shared_steps == problem.N
    return one_schedule and not problem.tables.rows[:, : problem.n].any()


def solve(
    problem: ScenarioProblem, request: Request, tilt: Array | None = None, constant: float = 0.0
) -> Solution:
    """Solve for the mean scenario, and give its plan to all."""
    apart, means = _deviations(problem.A, problem.x0, problem.by_step, problem.weights, problem.N)
    if not np.abs(apart[-1]).max() < 1e100:
        raise ValueError(f"A is so unstable that the scenarios drift past 1e100 in {problem.N} shared steps")
    limits = problem.constraints
    tightened = Constraints(limits.rows, *_tighten(apart, limits.rows, limits.lower, limits.upper))
    constant += _cost_of_spread(apart, problem.tables.H, problem.tables.which, problem.weights)
    if tilt is not None:
        constant += float(np.einsum("ksi,kis->s", tilt[..., : problem.n], apart) @ problem.weights)
        tilt = (problem.weights @ tilt)[:, None]
    mean = problem.variant(means[:1], means[None, 1:], tightened)
    mean.tables = problem.tables
    solution = interior_point.solve(mean, request, tilt, constant)
    apart += solution.x[0, :, :, None]
    solution.x = apart.transpose(2, 0, 1)
    solution.u = solution.u.repeat(problem.S, axis=0)
    solution.route += ", on the mean scenario"
    return solution


@kernel
def _deviations(A: Array, x0: Array, d: Array, weights: Array, steps: int) -> tuple[Array, Array]:
    """The states less the mean scenario's, (steps + 1, n, S); and the mean of x0 and of each d[k]."""
    S, n = x0.shape
    apart = np.empty((steps + 1, n, S))
    means = np.empty((steps + 1, n))
    for k in range(steps + 1):
        now = apart[k]
        if k == 0:
            for i in range(n):
                for s in range(S):
                    now[i, s] = x0[s, i]
        else:
            np.dot(A, apart[k - 1], now)
            for i in range(n):
                for s in range(S):
                    now[i, s] += d[k - 1, i, s]
        # The earlier deviations' own mean is round-off, but an unstable A would let it grow, so it goes too.
        for i in range(n):
            mean = 0.0
            for s in range(S):
                mean += weights[s] * now[i, s]
            for s in range(S):
                now[i, s] -= mean
            means[k, i] = mean
    return apart, means


@kernel
def _extremes(apart: Array, least: Array, most: Array) -> None:
    """The extremes of each row of a matrix whose rows have mean zero.

    A float's bits, read as a signed integer, are greatest for the greatest positive float; read as an
    unsigned one, for the most negative. A search among integers vectorises, unlike one on floats.
    """
    signed = apart.view(np.int64)
    unsigned = apart.view(np.uint64)
    for i in range(len(apart)):
        top = np.int64(0)  # +0.0
        bottom = np.uint64(1 << 63)  # -0.0
        for s in range(apart.shape[1]):
            top = max(top, signed[i, s])
            bottom = max(bottom, unsigned[i, s])
        most[i] = np.int64(top).view(np.float64)
        least[i] = np.uint64(bottom).view(np.float64)


@kernel
def _tighten(apart: Array, rows: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The limits on the mean that keep every scenario within these."""
    stages, n, _ = apart.shape
    size = rows.shape[1]
    faces = rows[size:, :n].copy()
    least = np.zeros(len(rows))
    most = np.zeros(len(rows))
    low = np.empty(lower.shape)
    high = np.empty(lower.shape)
    for k in range(stages):
        _extremes(apart[k], least, most)
        if len(faces):
            _extremes(faces @ apart[k], least[size:], most[size:])
        for r in range(len(rows)):
            low[k, r] = lower[k, r] - least[r]
            high[k, r] = upper[k, r] - most[r]
    return low, high


@kernel
def _cost_of_spread(apart: Array, H: Array, which: Any, weights: Array) -> float:
    """The expected value of apart'H apart / 2, summed over the stages."""
    stages, n, S = apart.shape
    cost = 0.0
    for k in range(stages):
        for i in range(n):
            for j in range(i + 1):
                if H[which[k], i, j] != 0:
                    covariance = 0.0
                    for s in range(S):
                        covariance += weights[s] * apart[k, i, s] * apart[k, j, s]
                    cost += H[which[k], i, j] * covariance * (0.5 if i == j else 1.0)
    return cost
