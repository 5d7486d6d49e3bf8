"""One CVXPY expression in conic form, to be stated for thousands of points at once."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.support.checks import Array


class ConicForm:
    """The expression's value at z as the least v'Pv/2 + c'v + constant with b - A v in a cone.

    The first entries of v are z, and the others are helpers: the cost's own variables, and CVXPY's.
    """

    def __init__(self, expression: Any, z: Any, constraints: Sequence[Any] = ()) -> None:
        # Pinning z to two values shows which rows do the pinning.
        data, other = (
            cp.Problem(cp.Minimize(expression), [z == at, *constraints]).get_problem_data(
                cp.CLARABEL, canon_backend="SCIPY"
            )[0]
            for at in (0, 1)
        )
        dims = data["dims"]
        if dims.psd or getattr(dims, "pnd", None):
            raise ValueError(
                "the cost needs semidefinite or n-dimensional power cones, which CvxpyCost does not support"
            )
        program = data["param_prob"]
        count = len(data["c"])
        own = np.arange(z.size) + program.var_id_to_col[z.id]
        order = np.r_[own, np.setdiff1d(np.arange(count), own)]
        kept = data["b"] == other["b"]
        self.size = z.size
        self.A = data["A"].toarray()[kept][:, order]
        self.b = data["b"][kept]
        self.c = data["c"][order]
        self.P = (
            np.zeros((count, count)) if data.get("P") is None else data["P"].toarray()[np.ix_(order, order)]
        )
        self.constant = float(program.apply_parameters()[1])
        self.dims = dims
        self.equalities = dims.zero - z.size
        self.reads = np.vstack([self.A, self.P, self.c])[:, : z.size].any(axis=0)  #: which entries of z?

    def model(
        self, points: Any, origin: Array | None = None, scale: Array | None = None
    ) -> tuple[Any, list[Any]]:
        """Each row's cost and the constraints that define it. Each point gets its own helpers.

        If it is known where the points lie, the helpers and the rows are scaled to be of order one there.
        """
        count = points.shape[0]
        sizes, row_sizes = np.ones(len(self.c)), np.ones(len(self.b))
        if origin is not None and scale is not None:
            sizes, row_sizes = self._sizes(origin, scale)
        v = points
        if len(self.c) > self.size:
            helpers = cp.Variable((count, len(self.c) - self.size))
            v = cp.hstack([points, helpers @ sp.diags_array(sizes[self.size :])])
        A = self.A / row_sizes[:, None]
        b = self.b / row_sizes
        used = 0

        def slack(rows: int) -> Any:
            nonlocal used
            used += rows
            return np.tile(b[used - rows : used], (count, 1)) - v @ sp.csc_array(A[used - rows : used].T)

        constraints = [slack(self.equalities) == 0] if self.equalities else []
        constraints += [slack(self.dims.nonneg) >= 0] if self.dims.nonneg else []
        for rows in self.dims.soc:
            constraints.append(cp.SOC(slack(1)[:, 0], slack(rows - 1), axis=1))
        for _ in range(self.dims.exp):
            constraints.append(cp.ExpCone(*(slack(1)[:, 0] for _ in range(3))))
        for alpha in self.dims.p3d:
            constraints.append(cp.PowCone3D(slack(1)[:, 0], slack(1)[:, 0], slack(1)[:, 0], alpha))
        values = v @ self.c + self.constant
        if self.P.any():
            root = square_root(self.P / 2)
            length = np.linalg.norm(root * sizes[:, None], axis=0)
            values += cp.square(v @ (root / length)) @ length**2
        return values, constraints

    def _sizes(self, origin: Array, scale: Array) -> tuple[Array, Array]:
        """How large each entry of v and each row is, by following the cones outwards from z.

        A cone is as large as the known part of its largest row, and a helper as large as it takes to match
        that. The rows of one cone must share a size; those of the linear cones are a cone each.
        """
        linear = self.equalities + self.dims.nonneg
        widths = [1] * linear + list(self.dims.soc) + [3] * (self.dims.exp + len(self.dims.p3d))
        cone = np.repeat(np.arange(len(widths)), widths)
        entries = np.abs(self.A)
        at_origin = np.abs(self.b - self.A[:, : self.size] @ origin)
        sizes = np.r_[scale, np.zeros(len(self.c) - self.size)]
        row_sizes = np.zeros(len(self.b))
        for _ in range(len(self.c)):
            varying = (entries * sizes).max(axis=1)
            of_cones = np.zeros(len(widths))
            np.maximum.at(of_cones, cone, np.where(varying > 0, np.maximum(varying, at_origin), 0))
            row_sizes = of_cones[cone]
            asked = np.divide(row_sizes[:, None], entries, out=np.zeros(entries.shape), where=entries > 0)
            found = np.where(sizes > 0, sizes, asked.max(axis=0, initial=0))
            if np.array_equal(found, sizes):
                break
            sizes = found
        sizes[sizes == 0] = 1.0
        row_sizes[row_sizes == 0] = 1.0
        return sizes, row_sizes


def square_root(H: Array) -> Array:
    """R with R R' = H, without columns of zeros. Mixed units cost it no accuracy."""
    curved = np.flatnonzero(H.diagonal() > 0)
    size = np.sqrt(H.diagonal()[curved])
    spectrum, basis = np.linalg.eigh(H[np.ix_(curved, curved)] / size / size[:, None])
    kept = spectrum > 1e-14 * spectrum.max(initial=0)
    root = np.zeros((len(H), kept.sum()))
    root[curved] = size[:, None] * basis[:, kept] * np.sqrt(spectrum[kept])
    return root
