"""Shortest steps into a polyhedron, for many scenarios in one compiled loop. A reader may skip it.

The shortest step d with least <= G d <= most is G' lam, where only the limits that it touches, the *active*
ones, have a multiplier lam. Given those, lam solves one small linear system in gram = G G'. From one ADMM
iteration to the next they hardly change, so we start from the last ones, and add or drop one at a time.
"""

from typing import Any

import numpy as np

from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import kernel

#: A limit counts as met within this share of a scenario's `size`.
SLACK = 1e-10
#: Active rows of G count as dependent if one is this close to the others' span, squared. Each has length 1.
DEPENDENT = 1e-9


@kernel
def settle(gram: Array, least: Array, most: Array, size: Array, multipliers: Array) -> Any:
    """Update each scenario's row of `multipliers`. Returns for each whether they now give the shortest step.

    A multiplier is positive at a lower limit, and negative at an upper one.
    """
    settled = np.empty(len(least), np.bool_)
    factor = np.empty(gram.shape)
    active = np.empty(len(gram), np.int64)
    side, wanted, moved = np.empty((3, len(gram)))
    for s in range(len(least)):
        lam = multipliers[s]
        count = 0
        for row in range(len(gram)):
            if lam[row] != 0:
                active[count] = row
                side[row] = np.sign(lam[row])
                count += 1
        settled[s] = False
        factored = 0
        for _ in range(3 * len(gram)):
            if not _extend_cholesky(gram, active[:count], factored, factor):
                break
            for i, row in enumerate(active[:count]):
                wanted[i] = least[s, row] if side[row] > 0 else most[s, row]
            _solve(factor, wanted[:count])

            blocked = _move_towards(wanted, active[:count], side, lam)
            if blocked >= 0:  # that multiplier has reached zero, so its limit is active no more
                count -= 1
                for i in range(blocked, count):
                    active[i] = active[i + 1]
                factored = blocked
                continue

            row, breach = _worst_limit(gram, active[:count], side, lam, least[s], most[s], moved)
            settled[s] = breach <= SLACK * size[s]
            if settled[s] or lam[row] != 0 or count == len(gram):  # or else round-off has spoilt the solve
                break
            active[count] = row
            side[row] = 1.0 if moved[row] < least[s, row] else -1.0
            factored = count
            count += 1
    return settled


@kernel
def _extend_cholesky(gram: Array, active: Any, first: int, factor: Array) -> bool:
    """The rows from `first` on of L, where L L' is the active part of `gram`. False if that is singular."""
    for i in range(first, len(active)):
        for j in range(i + 1):
            rest = gram[active[i], active[j]]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif rest > DEPENDENT:
                factor[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@kernel
def _solve(factor: Array, right: Array) -> None:
    """Replace `right` by the solution of L L' x = right."""
    for i in range(len(right)):
        rest = right[i]
        for k in range(i):
            rest -= factor[i, k] * right[k]
        right[i] = rest / factor[i, i]
    for i in range(len(right) - 1, -1, -1):
        found = right[i] / factor[i, i]
        right[i] = found
        for k in range(i):
            right[k] -= factor[i, k] * found


@kernel
def _move_towards(wanted: Array, active: Any, side: Array, lam: Array) -> int:
    """Move the active multipliers until one would change its sign. Returns its place in `active`, or -1."""
    share = 1.0
    blocked = -1
    for i, row in enumerate(active):
        if wanted[i] * side[row] < 0 and lam[row] / (lam[row] - wanted[i]) <= share:
            share = lam[row] / (lam[row] - wanted[i])
            blocked = i
    for i, row in enumerate(active):
        lam[row] = 0.0 if i == blocked else (1 - share) * lam[row] + share * wanted[i]
    return blocked


@kernel
def _worst_limit(
    gram: Array, active: Any, side: Array, lam: Array, least: Array, most: Array, moved: Array
) -> tuple[int, float]:
    """The row that the step breaks by most, or leaves by most if it is active. `moved` receives G d."""
    for row in range(len(gram)):
        moved[row] = 0.0
    for other in active:
        for row in range(len(gram)):
            moved[row] += lam[other] * gram[other, row]
    worst = 0
    greatest = -np.inf
    for row in range(len(gram)):
        breach = max(least[row] - moved[row], moved[row] - most[row])
        if lam[row] != 0:
            breach = abs(moved[row] - (least[row] if side[row] > 0 else most[row]))
        if not breach <= greatest:
            worst, greatest = row, breach
    return worst, greatest
