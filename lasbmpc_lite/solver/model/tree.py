"""Scenario trees. Scenarios with the same label at a step are in one *node*, and share that step's input."""

from typing import Any

import numpy as np

from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

Labels = np.ndarray


def checked(nodes: Any, S: int, N: int) -> Labels:
    """The labels (S, N), replaced by the number of each node's first scenario, its *leader*."""
    if (shape := checks.shape("nodes", nodes)) != (S, N):
        raise ValueError(f"nodes needs a label for each of {S} scenarios and {N} steps, not shape {shape}")
    labels = checks.array("nodes", nodes)
    for s, k in np.argwhere((labels != labels.round()) | (np.abs(labels) >= 2**53))[:1]:
        raise ValueError(f"nodes must be whole numbers, but scenario {s} has {labels[s, k]:g} at step {k}")
    leaders = np.column_stack([_leaders(step) for step in labels.T])
    before_they_met = np.take_along_axis(leaders[:, :-1], leaders[:, 1:], axis=0)
    for k, s in np.argwhere((before_they_met != leaders[:, :-1]).T)[:1]:
        raise ValueError(
            f"nodes is no tree: scenario {s} meets scenario {leaders[s, k + 1]} at step {k + 1}, "
            f"though they were apart at step {k}"
        )
    return leaders


def checked_recourse(recourse: Any, m: int) -> tuple[int, ...]:
    """The numbers of the inputs that no node shares."""
    listed = np.atleast_1d(np.array(recourse, dtype=object)).tolist()
    for j in listed:
        if isinstance(j, bool) or not isinstance(j, int | np.integer) or not 0 <= j < m:
            raise ValueError(f"recourse lists inputs by their numbers, from 0 to {m - 1}, but it has {j!r}")
    return tuple(sorted({int(j) for j in listed}))


def _leaders(labels: Array) -> Labels:
    """For each scenario, the first one with the same label."""
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first[which]


def fan(S: int, N: int, shared_steps: int) -> Labels:
    """The tree of scenarios that share so many steps, and then all part."""
    return np.arange(S)[:, None] * (np.arange(N) >= shared_steps)


def average(u: Array, leaders: Labels, weights: Array) -> Array:
    """(5d) on a tree: each entry of u (N, S, m) becomes the weighted mean over its node."""
    N, S, _ = u.shape
    node = (leaders.T + S * np.arange(N)[:, None]).ravel()
    weight = np.tile(weights + 1e-100, N)  # a node of no weight takes the plain mean
    sums = [np.bincount(node, weight * column)[node] for column in u.reshape(N * S, -1).T]
    return (np.array(sums) / np.bincount(node, weight)[node]).T.reshape(u.shape).copy()
