"""What the natural units need to know of a cost that has no terms, found by trying its values."""

from typing import Any

import numpy as np

from lasbmpc_lite.solver.model import tables, units
from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.support.checks import Array

#: Each try goes this many times as far as the one before, up to this many tries.
GROWTH, TRIES = 4.0, 20


def probed_units(problem: Any) -> units.Units:
    """The units of a `ScenarioProblem` that has such costs."""
    others = [group for group in problem.groups if tables.terms_of(group) is None]
    _, lower, upper = problem.constraints
    n = problem.n
    low = np.concatenate([lower[1, :n], lower[0, n:]])  # the first limits that each coordinate has
    high = np.concatenate([upper[1, :n], upper[0, n:]])
    origin, scale, _ = problem.rough_units
    needs = np.zeros(len(scale))
    # A state that no input can move has no need to go where the cost is least, so it is not tried.
    stays = np.r_[unmoved_states(problem), np.zeros(problem.m, bool)]
    lowest, highest = (np.where(stays, origin, side[: len(origin)]) for side in (low, high))
    for group in others:
        at = group.columns
        needs[at] = np.maximum(needs[at], distances(group, origin[at], scale[at], lowest[at], highest[at]))
    origin, scale, cost = units.of_problem(problem, needs)
    most = 0.0
    for group in others:
        at = group.columns
        most = max(most, variation(group, origin[at], scale[at], low[at], high[at]))
    return units.Units(origin, scale, cost + most)


def unmoved_states(problem: Any) -> Array:
    """For each state, whether it is beyond the reach of every input."""
    A, B = ((matrix != 0).reshape(-1, *matrix.shape[-2:]).any(axis=0) for matrix in (problem.A, problem.B))
    moved = B.any(axis=1)
    for _ in range(problem.n):
        moved = moved | (A @ moved)
    return ~moved


def _values(group: Group, points: Array) -> Array:
    with np.errstate(all="ignore"):
        values = np.asarray(group.cost.value(points[:, : group.n], points[:, group.n :]), dtype=float)
    return np.where(np.isnan(values), np.inf, values)


def distances(group: Group, origin: Array, scale: Array, lower: Array, upper: Array) -> Array:
    """For each of the group's coordinates, about how far from the origin the cost stops falling along it.

    It is 0 if that is within `scale`, and if the cost falls all the way to the box or without end.
    """
    size = len(origin)
    directions = np.vstack([np.diag(scale), -np.diag(scale)])
    level = np.repeat(_values(group, origin[None]), 2 * size)
    found = np.zeros(2 * size)
    falling = np.arange(2 * size)
    for count in range(TRIES):
        points = origin + GROWTH**count * directions[falling]
        moved = directions[falling] != 0
        inside = (~moved | ((lower <= points) & (points <= upper))).all(axis=1)
        falling = falling[inside]
        if not len(falling):
            break
        try:
            values = _values(group, points[inside])
        except ValueError:
            if not group.cost.slow_value:
                raise
            break  # so far from the data, the solver within a cost may fail
        goes_on = values < level[falling]
        found[falling[~goes_on]] = GROWTH ** (count - 1) if count else 0.0
        level[falling] = values
        falling = falling[goes_on]
    return np.maximum(found[:size], found[size:]) * scale


def variation(group: Group, origin: Array, scale: Array, lower: Array, upper: Array) -> float:
    """The sum over the coordinates of how much the cost varies within `scale` of the origin."""
    total = 0.0
    for i in range(len(origin)):
        points = np.tile(origin, (5, 1))
        points[:, i] = np.clip(origin[i] + scale[i] * np.linspace(-1, 1, 5), lower[i], upper[i])
        values = _values(group, points)
        if np.isfinite(values).any():
            total += float(np.ptp(values[np.isfinite(values)]))
    return total
