"""A problem's quadratic and piecewise-linear costs as plain arrays, for the kernels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.solver.model.limits import SoftLimits
from lasbmpc_lite.solver.model.terms import Terms
from lasbmpc_lite.support.checks import Array


class CostTables(NamedTuple):
    """With c = which[k] and w = z - centre[c], stage k costs

        w'H[c]w / 2 + g[c]'w + the sum over r of price[k, r] * max(rows[r] @ z - limit[k, r], 0).

    Stages with the same costs share their c.
    """

    which: Any
    H: Array
    g: Array
    centre: Array
    constant: float  #: summed over the stages
    rows: Array
    limit: Array
    price: Array
    both_ways: Any  #: for each row, whether it stands for an absolute value, whose other half is in g
    complete: bool  #: False if some cost is not of this form, and has been left out


def terms_of(group: Group) -> Terms | None:
    """The terms of the group's cost, if it is quadratic and piecewise linear."""
    terms = group.cost.terms(group.n, group.m)
    return None if terms is None or any(kink.kind == "inverse" for kink in terms.kinks) else terms


def tabulate(groups: Sequence[Group], soft: SoftLimits | None, N: int, size: int) -> CostTables:
    """The tables of these costs on stage arrays of N + 1 stages and `size` columns."""
    which, members = _kinds_of_stage(groups, N)
    H = np.zeros((len(members), size, size))
    g = np.zeros((len(members), size))
    centre = np.zeros((len(members), size))
    constant = 0.0
    kinks: dict[tuple[bytes, bool], Array] = {}
    complete = True
    for c, kind in enumerate(members):
        for group in kind:
            terms = terms_of(group)
            if terms is None:
                complete = False
                continue
            columns = group.columns
            H[c, columns, columns] = terms.H
            g[c, columns] = terms.g
            centre[c, columns] = terms.centre
            per_stage = terms.constant
            for kink in terms.kinks:
                row = np.zeros(size)
                row[columns] = kink.row
                both_ways = kink.kind == "abs"
                if both_ways:  # |a| = 2 max(a, 0) - a
                    g[c] -= kink.weight * row
                    per_stage -= kink.weight * (row @ centre[c])
                if row.any():
                    by_kind = kinks.setdefault((row.tobytes(), both_ways), np.zeros(len(members)))
                    by_kind[c] += kink.weight * (2 if both_ways else 1)
            if per_stage:
                constant += per_stage * np.count_nonzero(which == c)

    rows = np.zeros((len(kinks), size))
    limit = np.zeros((N + 1, len(kinks)))
    price = np.zeros((N + 1, len(kinks)))
    two_sided = []
    for r, ((row_bytes, both_ways), by_kind) in enumerate(kinks.items()):
        rows[r] = np.frombuffer(row_bytes)
        price[:, r] = by_kind[which]
        two_sided.append(both_ways)
    if soft is not None:
        picks = np.eye(size)[soft.columns]
        rows = np.vstack([rows, picks, -picks])
        limit = np.hstack([limit, soft.upper, -soft.lower])
        price = np.hstack([price, np.tile(soft.price, (N + 1, 2))])
        two_sided += [False] * 2 * len(picks)
        limit = np.ascontiguousarray(limit)
    return CostTables(which, H, g, centre, constant, rows, limit, price, np.array(two_sided, bool), complete)


def _kinds_of_stage(groups: Sequence[Group], N: int) -> tuple[Any, list[tuple[Group, ...]]]:
    """The number of each stage's kind, and the groups that make up each kind."""
    which = np.zeros(N + 1, np.int64)
    kinds: list[tuple[Group, ...]] = [()]
    for group in groups:  # each group makes a new kind of each kind that it meets
        before = which[group.stages]
        renamed = np.zeros(len(kinds), np.int64)
        for kind in set(before.tolist()):
            renamed[kind] = len(kinds)
            kinds.append((*kinds[kind], group))
        which[group.stages] = renamed[before]
    return which, kinds
