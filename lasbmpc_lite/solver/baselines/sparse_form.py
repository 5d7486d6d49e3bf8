"""Problem (2) as sparse matrices in natural units, for solvers from other libraries."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.solver.model import tree
from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support import machine
from lasbmpc_lite.support.checks import Array


class KinkRows(NamedTuple):
    """The sum of weights * f(matrix @ v + offset), with f named by `kind` as in `costs.Kink`."""

    kind: str
    matrix: Any
    offset: Array
    weights: Array
    places: Any  #: for each row, an entry of its stage and scenario in a flat stage array


@dataclass
class Objective:
    """v'Hv/2 + g'v + constant + kinks in units of `Units.cost`, and the costs that have no `terms`."""

    H: Any
    g: Array
    constant: float
    kinks: list[KinkRows]
    others: list[Group]


class SparseForm:
    """Variables v with z = spread @ v + offset, lower <= v <= upper, E v = e and G v <= h.

    In the extensive form each scenario has its own variables, and P u = 0 ties them. In the condensed form a
    shared step has one input and one state, from which each scenario's state is a known offset. In both, a
    state that only carries a disturbance is data. The form "apart" leaves P u = 0 out.

    The variables and the rows are measured in `units`; by default, in the user's own.
    """

    def __init__(
        self,
        problem: ScenarioProblem,
        form: str = "condensed",
        units: Units | None = None,
    ) -> None:
        size = problem.n + problem.m
        self._coupled: Any = problem.dynamics.reshape(-1, problem.n, size).any(axis=0)
        entries = np.count_nonzero(problem.constraints.rows) + np.count_nonzero(self._coupled) + 4 * size
        machine.check_memory(problem.S * problem.N * entries, "the sparse model for another library's solver")
        self.problem = problem
        self.units = units or Units(np.zeros(size), np.ones(size), 1.0)
        alone = tree.fan(problem.S, problem.N, 0)
        leaders = (
            tree.fan(problem.S, problem.N, problem.shared_steps) if problem.nodes is None else problem.nodes
        )
        self._choose_variables((leaders if form == "condensed" else alone).T)
        self._write_dynamics((leaders if form == "extensive" else alone).T)
        self._write_limits()

    def _choose_variables(self, leaders: Array) -> None:
        """The scenarios of a node (N, S) take their leader's input, and its state if A and B agree."""
        problem = self.problem
        S, N, n, m = problem.S, problem.N, problem.n, problem.m
        is_state = np.arange(n + m) < n
        stage = np.arange(N + 1)[:, None]
        self._leader = np.tile(np.arange(S)[:, None], (N + 1, 1, n + m))
        self._leader[:-1, :, n:] = leaders[..., None]
        if problem.dynamics.ndim < 4:
            self._leader[1:, :, :n] = leaders[..., None]
        only_disturbed = np.r_[~self._coupled.any(axis=1), [False] * m]
        fixed = np.where(is_state, (stage == 0) | only_disturbed, stage == N)

        data, apart = np.zeros((2, N + 1, S, n + m))
        data[0, :, :n] = problem.x0
        data[1:, :, :n] = problem.disturbances.transpose(1, 0, 2)
        apart[..., :n] = _apart_from(problem, self._leader[1:, :, 0])
        self.offset = np.where(fixed[:, None], data, apart + self.units.origin)
        self._index = np.arange(data.size).reshape(data.shape)
        self._free = ~np.broadcast_to(fixed[:, None], data.shape)
        owner = np.take_along_axis(self._index, self._leader, axis=1)
        self._owns = self._free & (owner == self._index)
        #: For each variable, the first entry of a flat stage array that it stands for.
        self.places, self._column = np.unique(owner[self._free], return_inverse=True)
        self.size = len(self.places)
        self.coordinate = self.places % (n + m)
        self.is_state = self.coordinate < n
        self.is_shared = np.bincount(self._column) > 1
        scales = self.units.scale[self.coordinate][self._column]
        self.spread = sp.csr_array((scales, (self._index[self._free], self._column)), (data.size, self.size))

    def _write_dynamics(self, leaders: Array) -> None:
        """(2b), and the rows of P u = 0 that tie each scenario to the one before it in its node."""
        problem = self.problem
        n = problem.n
        scale = self.units.scale
        steps = problem.each_dynamics / scale[:n, None]
        moved = np.vecdot(steps, self.offset[:-1, :, None])
        reached = self.offset[..., :n] / scale[:n]
        missing = moved + problem.disturbances.transpose(1, 0, 2) / scale[:n] - reached[1:]
        needed = self._owns[1:, :, :n]
        E = [self.spread[self._index[1:, :, :n][needed]].sign() - self._each(steps)[needed.ravel()]]
        e = [missing[needed]]
        order = np.argsort(leaders, axis=1, kind="stable")
        tied = np.diff(np.take_along_axis(leaders, order, axis=1)) == 0
        if tied.any():
            inputs = np.take_along_axis(self._index[:-1, :, n:], order[..., None], axis=1)
            first, second = (
                self.spread[side[tied].ravel()].sign() for side in (inputs[:, :-1], inputs[:, 1:])
            )
            E.append(first - second)
            e.append(np.zeros(first.shape[0]))
        self.E = sp.vstack(E, format="csr")
        self.e = np.concatenate(e)

    def _write_limits(self) -> None:
        rows, lower, upper = self.problem.constraints
        scale = self.units.scale
        size = len(scale)
        low = (lower[:, None, :size] - self.offset) / scale
        high = (upper[:, None, :size] - self.offset) / scale
        self.lower = np.full(self.size, -np.inf)
        self.upper = np.full(self.size, np.inf)
        np.maximum.at(self.lower, self._column, low[self._free])
        np.minimum.at(self.upper, self._column, high[self._free])
        self.bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        beyond = np.where(self._free, 0, np.maximum(low, -high)).max(axis=(0, 1)).clip(0)
        #: By how much the states that no input can move miss their bounds, in natural and in own units.
        self.fixed_violation = float(beyond.max()), float((beyond * scale)[beyond.argmax()])

        length = np.linalg.norm(rows[size:] * scale, axis=1)
        matrix, offset = self.select(rows[size:] / length[:, None])
        room = upper[:, None, size:] / length - offset
        leader = self._leader[..., np.abs(rows[size:]).argmax(axis=1)]  # a face reads states, or else inputs
        stage, scenario, face = np.indices(room.shape)
        np.minimum.at(room, (stage, leader, face), room.copy())
        needed = np.isfinite(room) & (leader == scenario)
        self.G = matrix[needed.ravel()]
        self.h = room[needed]
        self.face_size = np.broadcast_to(length, room.shape)[needed]

    def select(self, rows: Array) -> tuple[Any, Array]:
        """rows @ z at every stage and scenario, as a matrix on v and an offset (N + 1, S, len(rows))."""
        return self._each(np.broadcast_to(rows, (*self.offset.shape[:2], *rows.shape))), self.offset @ rows.T

    def _each(self, blocks: Array) -> Any:
        """blocks[k, s] @ z[k, s] at each of the first stages and every scenario, as a matrix on v."""
        k, s, row, column = np.nonzero(blocks)
        places = np.ravel_multi_index((k, s, row), blocks.shape[:3]), self._index[k, s, column]
        shape = math.prod(blocks.shape[:3]), self.offset.size
        return sp.csr_array((blocks[k, s, row, column], places), shape) @ self.spread

    def stages(self, v: Array) -> Array:
        """The stage array of variables v."""
        return (self.spread @ v).reshape(self.offset.shape) + self.offset

    def variables(self, z: Array) -> Array:
        """The variables of a stage array."""
        return ((z - self.offset) / self.units.scale).ravel()[self.places]

    def all_rows(self) -> tuple[Any, Array, Array]:
        """Every constraint as low <= matrix @ v <= high."""
        matrix = sp.vstack([self.E, self.G, sp.eye_array(self.size, format="csr")[self.bounded]])
        low = np.concatenate([self.e, np.full(len(self.h), -np.inf), self.lower[self.bounded]])
        return sp.csc_matrix(matrix), low, np.concatenate([self.e, self.h, self.upper[self.bounded]])

    def objective(self) -> Objective:
        """(2a) in the variables v."""
        problem = self.problem
        stages, S, size = self.offset.shape
        H = np.zeros((stages, size, size))
        g, centre = np.zeros((2, stages, size))
        constant = np.zeros(stages)
        kinked: dict[tuple[str, bytes], Array] = {}
        others = []
        for group in problem.groups:
            terms = group.cost.terms(group.n, group.m)
            if terms is None:
                others.append(group)
                continue
            ks = group.stages
            columns = group.columns
            H[ks, columns, columns] = terms.H
            g[ks, columns] = terms.g
            centre[ks, columns] = terms.centre
            constant[ks] += terms.constant
            for kink in terms.kinks:
                row = np.zeros(size)
                row[columns] = kink.row
                kinked.setdefault((kink.kind, row.tobytes()), np.zeros(stages))[ks] += kink.weight
        kinks = [
            self._kink(kind, np.frombuffer(row), np.zeros(stages), weight)
            for (kind, row), weight in kinked.items()
            if np.frombuffer(row).any()
        ]
        if problem.soft is not None:
            for column, price, lower, upper in zip(
                *problem.soft[:2], problem.soft.lower.T, problem.soft.upper.T, strict=True
            ):
                pick = np.eye(size)[column]
                kinks.append(self._kink("pos", pick, upper, price * np.isfinite(upper)))
                kinks.append(self._kink("pos", -pick, -lower, price * np.isfinite(lower)))

        share = problem.weights[:, None] / self.units.cost
        away = self.offset - centre[:, None]
        pull = away @ H
        at_offset = constant.sum() / self.units.cost + (share * (pull / 2 + g[:, None]) * away).sum()
        k, i, j = np.nonzero(H)
        base = (k * S + np.arange(S)[:, None]) * size
        entries = (share * H[k, i, j]).ravel(), ((base + i).ravel(), (base + j).ravel())
        curvature = self.spread.T @ sp.csr_array(entries, (self.offset.size,) * 2) @ self.spread
        slope = self.spread.T @ (share * (pull + g[:, None])).ravel()
        return Objective(curvature, slope, float(at_offset), [k for k in kinks if len(k.weights)], others)

    def _kink(self, kind: str, row: Array, limit: Array, weight: Array) -> KinkRows:
        """weight[k] * f(row @ z - limit[k]). One in shared inputs alone appears just once."""
        problem = self.problem
        length = 1.0 if kind == "inverse" else float(np.linalg.norm(row * self.units.scale))
        matrix, offset = self.select(row[None] / length)
        each = weight[:, None] * problem.weights
        if not row[: problem.n].any():
            each = np.array(
                [np.bincount(*pair, problem.S) for pair in zip(self._leader[..., -1], each, strict=True)]
            )
        used = each > 0
        argument = offset[..., 0] - limit[:, None] / length
        weights = each[used] * length / self.units.cost
        return KinkRows(kind, matrix[used.ravel()], argument[used], weights, self._index[..., -1][used])


def _apart_from(problem: ScenarioProblem, leaders: tree.Labels) -> Array:
    """Each scenario's states (N + 1, S, n) less its leader's (N, S), whose inputs it has shared."""
    apart = np.zeros((problem.N + 1, problem.S, problem.n))
    steps = problem.each_dynamics[:, 0, :, : problem.n]
    apart[0] = problem.x0
    for k in np.flatnonzero((leaders != np.arange(problem.S)).any(axis=1)):
        moved = apart[k] @ steps[k].T + problem.disturbances[:, k]
        apart[k + 1] = moved - moved[leaders[k]]
        if not np.abs(apart[k + 1]).max() < 1e100:
            raise ValueError(f"A is so unstable that the scenarios drift past 1e100 at step {k}")
    return apart


def fingerprint(*matrices: Any) -> tuple[Any, ...]:
    """A key that is equal for equal sparse matrices, so that a solver built for them can be used again."""
    columns = (sp.csc_matrix(matrix).sorted_indices() for matrix in matrices)
    return tuple((c.shape, c.data.tobytes(), c.indices.tobytes(), c.indptr.tobytes()) for c in columns)


def clarabel_solver(
    H: Any, g: Array, matrix: Any, limit: Array, equalities: int, tol: float = 1e-8, seconds: float = math.inf
) -> Any:
    """Clarabel for min v'Hv/2 + g'v with matrix @ v <= limit, whose first rows are equalities."""
    finite = np.isfinite(limit)
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False  # presolve would forbid later updates
    settings.tol_gap_abs = settings.tol_gap_rel = tol
    settings.time_limit = max(seconds, 1e-9)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(int(finite.sum()) - equalities)]
    rows = sp.csc_matrix(sp.csr_array(matrix)[finite])
    return clarabel.DefaultSolver(sp.csc_matrix(H), g, rows, limit[finite], cones, settings)
