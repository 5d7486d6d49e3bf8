"""A proven lower bound from another library's point and multipliers, which are taken as a hint only.

For multipliers y that are not negative on the inequalities, the Lagrangian f(x) + y'(matrix @ x - limit) lies
below the cost of every feasible x. Where it has no slope it is least, so its value there is a lower bound. A
library stops once that slope is small, though a small slope may gain much over a long way. So Newton's method
takes away the rest, down to round-off.
"""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lasbmpc_lite.support.checks import Array

#: A slope below this share of the terms that it is the sum of is round-off.
ROUND_OFF = 1e-13
#: Newton's matrix is factorised at most so many times, and each factorisation makes at most so many steps.
ROUNDS, STEPS = 8, 6
#: An equality's stiffness in natural units. It need not hold exactly, and a soft one leaves less round-off.
EQUALITY = 0.01


class Program(NamedTuple):
    """Minimise x'Hx/2 + g'x with matrix @ x <= limit, whose first rows are equalities."""

    H: Any
    g: Array
    matrix: Any
    limit: Array  #: a row whose limit is infinite has no multiplier
    equalities: int

    def finite(self) -> "Program":
        """Without the rows that limit nothing."""
        kept = np.isfinite(self.limit)
        return self._replace(matrix=sp.csr_array(self.matrix)[kept], limit=self.limit[kept])

    def clarabel(self, tol: float = 1e-8, seconds: float = math.inf, **others: float) -> Any:
        """Clarabel, set up for this program, with any `others` of its settings."""
        H, g, matrix, limit, equalities = self.finite()
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False  # presolve would forbid later updates
        settings.tol_gap_abs = settings.tol_gap_rel = tol
        settings.time_limit = max(seconds, 1e-9)
        for name, value in others.items():
            setattr(settings, name, value)
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limit) - equalities)]
        return clarabel.DefaultSolver(
            sp.triu(H, format="csc"), g, sp.csc_matrix(matrix), limit, cones, settings
        )


@np.errstate(all="ignore")
def lower_bound(program: Program, x: Array, y: Array) -> float:
    """A bound on the optimum from a point and its multipliers, or minus infinity if they prove none."""
    H, g, matrix, limit, equalities = program = program.finite()
    x, y = np.array(x, float), np.array(y, float)
    signed = y[equalities:]  # a view
    room = np.abs(limit - matrix @ x)[equalities:].clip(1e-6)  # stiffer rows would drown the rest
    for _ in range(ROUNDS):
        signed.clip(0, out=signed)  # a limit whose multiplier has turned negative drops out
        stiffness = np.r_[np.full(equalities, EQUALITY), signed / room]  # how a multiplier answers to a move
        try:
            solve = _factorised(H + matrix.T @ sp.diags_array(stiffness) @ matrix)
        except RuntimeError:  # the matrix is singular, or holds NaN
            break
        for _ in range(STEPS):
            slope = H @ x + g + matrix.T @ y
            terms = _terms(program, x, y)
            if (np.abs(slope) <= ROUND_OFF * terms).all():
                if signed.min(initial=0) < 0:
                    break
                lagrangian = x @ (H @ x / 2 + g) + y @ (matrix @ x - limit)
                return float(lagrangian - (np.abs(slope) + 1e-15 * terms) @ np.abs(x))
            move = solve(-slope)
            x += move
            y += stiffness * (matrix @ move)
    return -math.inf


def _terms(program: Program, x: Array, y: Array) -> Array:
    """The sum of the sizes of each slope's terms. A multiplier of zero is as exact as the largest one."""
    known_to = np.abs(y) + 1e-3 * np.abs(y).max(initial=1e-12)
    return abs(program.H) @ np.abs(x) + np.abs(program.g) + abs(program.matrix).T @ known_to


def _factorised(curvature: Any) -> Any:
    """Solves with this matrix. A trace more keeps it regular where a variable has no effect."""
    size = curvature.diagonal()
    regular = sp.csc_array(curvature + sp.diags_array(np.where(size > 0, 1e-15 * size, 1.0)))
    return splu(regular, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
