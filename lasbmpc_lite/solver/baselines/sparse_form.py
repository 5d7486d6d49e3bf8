"""Problem (2) as sparse matrices in natural units, for solvers from other libraries."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.solver.model import tree
from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support import machine
from lasbmpc_lite.support.checks import Array

#: To build a form and hand it to a library takes as long as so many arithmetic operations for each entry.
OPERATIONS = 5e3


class KinkRows(NamedTuple):
    """The sum of weights * f(matrix @ v + offset), with f named by `kind` as in `terms.Kink`."""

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
        self._steps = problem.dynamics
        self._coupled: Any = self._steps.reshape(-1, problem.n, size).any(axis=0)
        self.problem = problem
        self.units = units or Units(np.zeros(size), np.ones(size), 1.0)
        alone = tree.fan(problem.S, problem.N, 0)
        leaders = problem.leaders if form == "condensed" else alone
        machine.check_memory(entries(problem, form), "the sparse model for another library's solver")
        self._choose_variables(leaders.T)
        self._write_dynamics((problem.leaders if form == "extensive" else alone).T)
        self._write_limits()

    def _choose_variables(self, leaders: Array) -> None:
        """The scenarios of a node (N, S) take their leader's variables, but for `own_coordinates`."""
        problem = self.problem
        S, N, n, m = problem.S, problem.N, problem.n, problem.m
        is_state = np.arange(n + m) < n
        stage = np.arange(N + 1)[:, None]
        self._leader = np.tile(np.arange(S)[:, None], (N + 1, 1, n + m))
        shared = ~own_coordinates(problem)
        self._leader[:-1, :, shared & ~is_state] = leaders[..., None]
        self._leader[1:, :, shared & is_state] = leaders[..., None]
        only_disturbed = np.r_[~self._coupled.any(axis=1), [False] * m]
        fixed = np.where(is_state, (stage == 0) | only_disturbed, stage == N)

        data, apart = np.zeros((2, N + 1, S, n + m))
        data[0, :, :n] = problem.x0
        data[1:, :, :n] = problem.disturbances.transpose(1, 0, 2)
        if shared[:n].any():
            apart[..., :n] = _apart_from(problem, leaders) * shared[:n]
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
        steps = np.broadcast_to(self._steps / scale[:n, None], (problem.S, problem.N, n, len(scale)))
        steps = steps.swapaxes(0, 1)
        moved = np.vecdot(steps, self.offset[:-1, :, None])
        reached = self.offset[..., :n] / scale[:n]
        missing = moved + problem.disturbances.transpose(1, 0, 2) / scale[:n] - reached[1:]
        needed = self._owns[1:, :, :n]
        E = [self.spread[self._index[1:, :, :n][needed]].sign() - self._each(steps, needed)]
        e = [missing[needed]]
        order = np.argsort(leaders, axis=1, kind="stable")
        tied = np.diff(np.take_along_axis(leaders, order, axis=1)) == 0
        if tied.any():
            shared = np.delete(self._index[:-1, :, n:], problem.recourse, axis=2)
            inputs = np.take_along_axis(shared, order[..., None], axis=1)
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
        faces = rows[size:] / length[:, None]
        room = upper[:, None, size:] / length - self.offset @ faces.T
        leader = self._leader_for(faces)
        stage, scenario, face = np.indices(room.shape)
        np.minimum.at(room, (stage, leader, face), room.copy())
        needed = np.isfinite(room) & (leader == scenario)
        self.G = self._each(faces, needed)
        self.h = room[needed]
        self.face_size = np.broadcast_to(length, room.shape)[needed]

    def select(self, rows: Array) -> tuple[Any, Array]:
        """rows @ z at every stage and scenario, as a matrix on v and an offset (N + 1, S, len(rows))."""
        offset = self.offset @ rows.T
        return self._each(rows, np.ones(offset.shape, bool)), offset

    def _leader_for(self, rows: Array) -> tree.Labels:
        """For each stage, scenario and row, the first scenario in which the row reads the same variables."""
        leader = np.zeros((*self.offset.shape[:2], len(rows)), int)
        for r, row in enumerate(rows):
            leader[..., r] = self._leader[..., row != 0].max(axis=2)
        return leader

    def _each(self, blocks: Array, wanted: Any) -> Any:
        """Each blocks[k, s, r] @ z[k, s] that is wanted[k, s, r], as a matrix on v. `blocks` broadcasts."""
        k, s, r = np.nonzero(wanted)
        rows = np.broadcast_to(blocks, (*wanted.shape, blocks.shape[-1]))[k, s, r]
        row, column = np.nonzero(rows)
        places = row, self._index[k[row], s[row], column]
        return sp.csr_array((rows[row, column], places), (len(rows), self.offset.size)) @ self.spread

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
        alike = self._leader.max(axis=2, where=self._free, initial=0)  # they have all the same variables
        pooled = np.array([np.bincount(leader, share[:, 0], S) for leader in alike])
        curving = (pooled[..., None] > 0) & H[:, None].any(axis=3)
        places = self._index[curving]
        weighted = sp.diags_array(pooled.ravel()[places // size]) @ self._each(H[:, None], curving)
        curvature = self.spread[places].T @ weighted
        slope = self.spread.T @ (share * (pull + g[:, None])).ravel()
        return Objective(curvature, slope, float(at_offset), [k for k in kinks if len(k.weights)], others)

    def _kink(self, kind: str, row: Array, limit: Array, weight: Array) -> KinkRows:
        """weight[k] * f(row @ z - limit[k]). One in shared inputs alone appears just once."""
        problem = self.problem
        length = 1.0 if kind == "inverse" else float(np.linalg.norm(row * self.units.scale))
        rows = row[None] / length
        each = weight[:, None] * problem.weights
        if not row[: problem.n].any():
            leader = self._leader_for(rows)[..., 0]
            each = np.array([np.bincount(*pair, problem.S) for pair in zip(leader, each, strict=True)])
        used = each > 0
        argument = (self.offset @ rows.T)[..., 0] - limit[:, None] / length
        weights = each[used] * length / self.units.cost
        matrix = self._each(rows, used[..., None])
        return KinkRows(kind, matrix, argument[used], weights, self._index[..., -1][used])


def own_coordinates(problem: ScenarioProblem) -> Any:
    """Which coordinates the scenarios of a node cannot share.

    Those are the recourse inputs and the states that they move; or all states, if A or B varies by scenario.
    """
    n = problem.n
    own = np.r_[np.full(n, problem.varies_by_scenario), np.isin(range(problem.m), problem.recourse)]
    if problem.recourse:
        coupled: Any = problem.dynamics.reshape(-1, n, len(own)).any(axis=0)
        for _ in range(n):
            own[:n] |= coupled[:, own].any(axis=1)
    return own


def entries(problem: ScenarioProblem, form: str = "condensed") -> int:
    """About how many numbers the form holds."""
    stages, size = problem.S * problem.N, problem.n + problem.m
    shares_states = form == "condensed" and not own_coordinates(problem).any()
    blocks = np.count_nonzero(problem.leaders == np.arange(problem.S)[:, None]) if shares_states else stages
    coupled = problem.dynamics.reshape(-1, problem.n * size).any(axis=0)
    rows = problem.constraints.rows
    return int(
        blocks * (np.count_nonzero(coupled) + np.count_nonzero(rows)) + stages * (4 * size + len(rows))
    )


def _apart_from(problem: ScenarioProblem, leaders: tree.Labels) -> Array:
    """Each scenario's states (N + 1, S, n) less its leader's (N, S), whose inputs it has shared."""
    apart = np.zeros((problem.N + 1, problem.S, problem.n))
    steps = np.broadcast_to(problem.A, (problem.N, problem.n, problem.n))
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
