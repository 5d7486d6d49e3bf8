"""The two projections of iteration (5): onto each scenario's trajectories (5c), and onto P p = 0 (5d)."""

import functools
from collections.abc import Callable

import daqp
import numpy as np

from lasbmpc_lite.paper import active_set
from lasbmpc_lite.paper.admm import Average, Project
from lasbmpc_lite.paper.system import System, stack, stacked_dynamics, stacked_limits, unstack
from lasbmpc_lite.support.checks import Array, probabilities

#: A row of limits that is shorter than this, relative to the longest, is one that no input can move.
ROUND_OFF = 1e-12


class ProjectionError(RuntimeError):
    """A scenario has no trajectory within its limits, or DAQP could not find the nearest one."""


def averaging(weights: Array, shared_steps: int) -> Average:
    """(5d): at the shared steps, every scenario takes the weighted mean of all their inputs."""
    weights = probabilities("weights", weights)

    def average(u: Array) -> Array:
        p = (weights @ u)[:, None].repeat(len(weights), axis=1)
        p[shared_steps:] = u[shared_steps:]
        return p

    return average


def projection(system: System, dynamics: Callable = stacked_dynamics) -> Project:
    """(5c): for each scenario, the nearest trajectory that obeys the dynamics (3) and the limits (2d).

    The solutions of (3) are z = base + F xi, where F has orthonormal columns. Distances in xi are thus those
    in z, and the nearest solution has xi = F' z. If that breaks a limit, xi takes the shortest step that
    mends it.
    """
    N, _, n = system.d.shape
    M_G, right = dynamics(system)
    inverse, F = inverse_and_null_space(M_G)
    base = right @ inverse.T
    E, lower, upper = stacked_limits(system)
    step_inside = shortest_steps(E @ F, lower - base @ E.T, upper - base @ E.T)

    def project(x: Array, u: Array) -> tuple[Array, Array]:
        target = np.hstack([stack(x[1:]), stack(u)])
        xi = target @ F
        z = base + (xi + step_inside(xi)) @ F.T
        states, inputs = unstack(z[:, : N * n], N), unstack(z[:, N * n :], N)
        return np.vstack([system.x0[None], states]), inputs

    return project


def inverse_and_null_space(matrix: Array) -> tuple[Array, Array]:
    """The pseudoinverse of a matrix with independent rows, and an orthonormal basis of its null space.

    A closed loop asks for the same matrix at every step, so the latest answers are kept.
    """
    return _factorise(matrix.tobytes(), matrix.shape)


@functools.lru_cache(maxsize=2)
def _factorise(entries: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    rows = shape[0]
    Q, R = np.linalg.qr(np.frombuffer(entries).reshape(shape).T, mode="complete")
    return np.linalg.solve(R[:rows], Q[:, :rows].T).T, Q[:, rows:].copy()


def shortest_steps(G: Array, lower: Array, upper: Array) -> Callable[[Array], Array]:
    """For each scenario s, the shortest step from t[s] into lower[s] <= G t <= upper[s].

    That is a small quadratic program. A compiled loop solves it from the limits that were active the last
    time, and checks its answer. Where those limits depend on each other, the solver DAQP takes over.
    """
    lengths = np.linalg.norm(G, axis=1)
    movable = lengths > ROUND_OFF * lengths.max(initial=0)
    if (np.maximum(lower, -upper)[:, ~movable] > 1e-9).any():
        raise ProjectionError("a state that no input can move lies outside its limits")
    if (lower > upper).any():
        raise ProjectionError("a lower limit lies above its upper limit")
    if not movable.any():
        return np.zeros_like
    G = G[movable] / lengths[movable, None]
    lower, upper = (np.ascontiguousarray(side[:, movable] / lengths[movable]) for side in (lower, upper))
    gram = G @ G.T
    multipliers = np.zeros(lower.shape)

    def steps(t: Array) -> Array:
        if not np.isfinite(t).all():
            return t  # the iteration has overflowed, which its residuals will show
        values = t @ G.T
        least, most = lower - values, upper - values
        size = np.abs(t).max(axis=1) + np.maximum(least, -most).max(axis=1, initial=0)
        settled = active_set.settle(gram, least, most, size, multipliers)
        found = multipliers @ G
        for s in np.flatnonzero(~settled):
            found[s], multipliers[s] = _by_daqp(G, least[s], most[s], 1e-6 * size[s])
        return found

    return steps


def _by_daqp(G: Array, least: Array, most: Array, round_off: float) -> tuple[Array, Array]:
    """The shortest step and its multipliers. DAQP's tolerances are absolute, so the breach becomes 1."""
    unit = max(np.maximum(least, -most).max(), round_off) or 1.0
    columns = G.shape[1]
    step, _, exit_flag, info = daqp.solve(np.eye(columns), np.zeros(columns), G, most / unit, least / unit)
    if exit_flag != 1:
        raise ProjectionError(f"DAQP found no projection for a scenario: its exit flag is {exit_flag}")
    return unit * step, -unit * info["lam"]
