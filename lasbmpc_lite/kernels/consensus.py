"""The cheap steps of iteration (5), fused so that each array is read once."""

import numpy as np

from ..checks import Array
from . import kernel


@kernel
def projection_input(z: Array, copy: Array, lam: Array, lam_v: Array, rho: float) -> Array:
    """The point that (5c) projects. The multipliers are divided by rho, which the paper omits."""
    stages, S, size = z.shape
    n, target = size - lam_v.shape[2], np.empty_like(z)
    for k in range(stages):
        for s in range(S):
            for i in range(n):
                target[k, s, i] = z[k, s, i] + lam[k, s, i] / rho
            for i in range(n, size):
                target[k, s, i] = copy[k, s, i] - lam_v[k, s, i - n] / rho
    return target


@kernel
def update(
    z: Array, projected: Array, copy: Array, lam: Array, lam_v: Array, weights: Array, shared: int, rho: float
) -> tuple[Array, float, float, float]:
    """(5d) and (5e), in place. `copy` holds (y, p), `lam` their multipliers, `projected` (y, v).

    Returns the next prox input, the relative primal and dual residuals, and the expectation of
    multiplier times residual.
    """
    stages, S, size = z.shape
    n, w, new = size - lam_v.shape[2], np.empty_like(z), np.empty(S)
    primal = dual = z_norm = lam_norm = priced = 0.0
    for k in range(stages):
        for i in range(size):
            if i < n:
                for s in range(S):
                    new[s] = projected[k, s, i]
            else:
                mean = 0.0
                for s in range(S):
                    new[s] = (z[k, s, i] + projected[k, s, i] + (lam[k, s, i] + lam_v[k, s, i - n]) / rho) / 2
                    mean += weights[s] * new[s]
                for s in range(S):
                    new[s] = mean if k < shared else new[s]
                    apart = projected[k, s, i] - new[s]
                    lam_v[k, s, i - n] += rho * apart
                    primal += apart**2
            for s in range(S):
                apart = z[k, s, i] - new[s]
                lam[k, s, i] += rho * apart
                primal += apart**2
                dual += (rho * (new[s] - copy[k, s, i])) ** 2
                z_norm += new[s] ** 2
                lam_norm += lam[k, s, i] ** 2
                priced += weights[s] * lam[k, s, i] * apart
                copy[k, s, i] = new[s]
                w[k, s, i] = new[s] - lam[k, s, i] / rho
    floor = 1e-12 * z.size
    return w, np.sqrt(primal / (z_norm + floor)), np.sqrt(dual / (lam_norm + floor)), priced
