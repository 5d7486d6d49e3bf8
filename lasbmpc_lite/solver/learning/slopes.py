"""Training samples for a cost whose prox is slow. No exact ADMM is run, and each solve serves every rho.

One prox gives a point z, the cost c there, and a slope g of the cost. For any rho, the prox returns z at
w = z + g / rho, where the envelope is M(w) = c + |g|^2 / (2 rho) and its gradient is g.
"""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from lasbmpc_lite.paper.training_data import Labelled
from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock
from lasbmpc_lite.support.machine import usable_cores
from lasbmpc_lite.support.progress import bar

#: Points in one job. Further processes are started only if the jobs would take so many seconds without them.
JOB, WORTH_PROCESSES = 250, 4.0


class Slopes(NamedTuple):
    """Points z in rows, the cost c at each, and a slope g of it there."""

    z: Array
    c: Array
    g: Array

    def labelled(self, rho: float) -> Labelled:
        """They give these samples of the envelope. The cost at w is unknown, so (7) loses its last term."""
        value = self.c + (self.g**2).sum(axis=1) / (2 * rho)
        return Labelled(self.z + self.g / rho, value, self.g, np.full(len(value), np.inf))


def together(parts: Sequence[Slopes]) -> Slopes:
    """All their rows."""
    return Slopes(*map(np.concatenate, zip(*parts, strict=True)))


def at(cost: Cost, n: int, w: Array, rho: float) -> Slopes:
    """One exact prox at each row of w, on all cores."""
    first, *later = np.array_split(w, -(-len(w) // JOB))
    began = clock()
    done = _one_job(cost, n, first, rho)
    cores = usable_cores() if (clock() - began) * len(later) > WORTH_PROCESSES else 1

    def on(count: int) -> Slopes:
        jobs = Parallel(count, return_as="generator")(delayed(_one_job)(cost, n, part, rho) for part in later)
        return together([done, *bar(jobs, "exact proxes", len(later))])

    with suppress(pickle.PicklingError):  # a cost that holds a solver may be unable to leave this process
        return on(cores)
    return on(1)


def _one_job(cost: Cost, n: int, w: Array, rho: float) -> Slopes:
    value, g = cost.moreau(w[:, :n], w[:, n:], rho)
    return Slopes(w - g / rho, value - (g**2).sum(axis=1) / (2 * rho), g)
