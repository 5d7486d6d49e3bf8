"""The constraints of the scenario MPC problem (2), and their stacked form (3).

    minimise    the mean over s of (sum over k of c(x[k, s], u[k, s]) + c_N(x[N, s]))      (2a)
    subject to  x[k + 1, s] = A x[k, s] + B u[k, s] + d[k, s]                              (2b)
                x[0, s] = x0[s]                                                            (2c)
                x[k + 1, s] and u[k, s] within their limits                                (2d)
                u[k, 1] = ... = u[k, S] at the shared steps, which is written P u = 0      (2e)

A `System` holds (2b) to (2d). The cost and (2e) reach the iteration as its prox and its average.
"""

from typing import NamedTuple

import numpy as np

from lasbmpc_lite.support.checks import Array


class System(NamedTuple):
    """A linear system with S scenarios. Its limits are lower[k] <= rows @ (x[k + 1], u[k]) <= upper[k]."""

    A: Array  #: (n, n); `stacked_dynamics` also takes one A and B for each step
    B: Array  #: (n, m)
    x0: Array  #: (S, n)
    d: Array  #: the disturbances, (N, S, n)
    rows: Array  #: (limits, n + m); the identity, if each variable has its own limits
    lower: Array  #: (N, limits), and minus infinity where there is none
    upper: Array


def rollout(system: System, u: Array) -> Array:
    """The states that follow from the inputs u, by (2b) and (2c)."""
    x = [system.x0]
    for u_k, d_k in zip(u, system.d, strict=True):
        x.append(x[-1] @ system.A.T + u_k @ system.B.T + d_k)
    return np.array(x)


def stack(steps: Array) -> Array:
    """From (N, S, size) to one long row for each scenario, (S, N size)."""
    return steps.swapaxes(0, 1).reshape(steps.shape[1], -1)


def unstack(rows: Array, N: int) -> Array:
    """The reverse of `stack`."""
    return rows.reshape(len(rows), N, -1).swapaxes(0, 1).copy()


def blocks(pattern: Array, matrices: Array) -> Array:
    """Each entry of row k of the pattern, replaced by that multiple of matrices[k]."""
    each = pattern[:, None, :, None] * matrices[:, :, None, :]
    return each.reshape(-1, pattern.shape[1] * matrices.shape[2])


def stacked_dynamics(system: System) -> tuple[Array, Array]:
    """(3): the matrix M_G on (x_1, ..., x_N, u_0, ..., u_(N-1)), and each scenario's right-hand side."""
    N, _, n = system.d.shape
    A = np.broadcast_to(system.A, (N, n, n))
    B = np.broadcast_to(system.B, (N, n, system.B.shape[-1]))
    on_states = blocks(np.eye(N, k=-1), A) - np.eye(N * n)
    on_inputs = blocks(np.eye(N), B)
    right = -stack(system.d)
    right[:, :n] -= system.x0 @ A[0].T
    return np.hstack([on_states, on_inputs]), right


def stacked_limits(system: System) -> tuple[Array, Array, Array]:
    """(2d) as lower <= E z <= upper on the same long vector z, without the rows that have no limit."""
    N, _, n = system.d.shape
    E = np.hstack([np.kron(np.eye(N), part) for part in np.hsplit(system.rows, [n])])
    lower, upper = system.lower.ravel(), system.upper.ravel()
    limited = np.isfinite(lower) | np.isfinite(upper)
    return E[limited], lower[limited], upper[limited]
