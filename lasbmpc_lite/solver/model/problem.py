"""The scenario MPC problem (2), for any linear system and any convex costs; `paper/system.py` states it.

Solvers work on *stage arrays* of shape (N + 1, S, n + m): z[k, s] is (x, u), with u = 0 at stage N.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lasbmpc_lite.paper.projection import averaging
from lasbmpc_lite.solver.model import limits, probing, tables, tree, units
from lasbmpc_lite.solver.model.costs import Cost, Group
from lasbmpc_lite.solver.model.limits import Constraints, Pair, Rates, SoftLimits
from lasbmpc_lite.solver.model.solution import Plan, Request, Solution
from lasbmpc_lite.solver.model.tables import CostTables
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.solver.model.views import Layout, checked_names
from lasbmpc_lite.support import checks, machine
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clip, kernel

#: The size limit: S * N * (n + m), and N.
MAX_SIZE, MAX_STEPS = 20_000_000, 10_000


def join(x: Array, u: Array) -> Array:
    """The stage array of states (N + 1, S, n) and inputs (N, S, m)."""
    return _join(np.ascontiguousarray(x, float), np.ascontiguousarray(u, float))


def split(z: Array, n: int) -> tuple[Array, Array]:
    """The reverse of `join`."""
    return _split(np.ascontiguousarray(z, float), n)


class ScenarioProblem:
    """Minimise the expected cost of x[k + 1] = A x[k] + B u[k] + disturbances[s, k] over S scenarios.

    There are N steps, n states and m inputs. Bounds are a pair (low, high), of which each side is None, a
    number, one per coordinate or one row per step.

    Args:
        A: (n, n); or one such matrix for each step, or for each scenario and step.
        B: (n, m), or several in the same way.
        x0: the first state, (n,) or (S, n).
        disturbances: the scenarios, (S, N, n).
        stage_cost: the cost of x[k] and u[k] for k = 0..N-1. It is one `la.Cost`, or a list of N.
        terminal_cost: a cost of the last state, x[N].
        x_bounds: for the states at k = 1..N.
        u_bounds: for the inputs at k = 0..N-1.
        shared_steps: all scenarios share the inputs of so many first steps. None means all steps.
        weights: the scenarios' probabilities. By default they are equal.
        terminal_bounds: further bounds for x[N], which are always hard.
        x_polytope: (F, f), for F x <= f at every step.
        u_polytope: (F, f), for F u <= f at every step.
        x_penalty: makes `x_bounds` soft, at this price for each unit of excess. It is a number or one per
            state, and infinity keeps a state's limits hard.
        u_before: u[-1], the input that was applied last.
        rate_cost: W in the cost du'W du, where du = u[k] - u[k - 1].
        rate_bounds: for du.
        nodes: a tree in place of `shared_steps`, (S, N). Scenarios with the same label at a step share its
            input.
        recourse: the numbers of the inputs that each scenario chooses for itself at every step.
        names: those of the states, and then of the inputs.
    """

    #: A trained envelope that ships with this kind of problem.
    default_envelope: Path | None = None
    #: How many of the first states stand for rates and soft limits; see `lifting`.
    added_states = 0
    soft: SoftLimits | None = None
    rates: Rates | None = None
    #: Does A or B change with the step or the scenario?
    varies = False
    #: The tree as `tree.checked` gives it, or None if `shared_steps` says it all.
    nodes: tree.Labels | None = None
    recourse: tuple[int, ...] = ()
    #: The states that stand for data of a step, and so mean nothing at stage N.
    step_data: tuple[int, ...] = ()

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        x0: ArrayLike,
        disturbances: ArrayLike,
        stage_cost: Cost | Sequence[Cost],
        terminal_cost: Cost | None = None,
        x_bounds: Pair | None = None,
        u_bounds: Pair | None = None,
        shared_steps: int | None = None,
        weights: ArrayLike | None = None,
        *,
        terminal_bounds: Pair | None = None,
        x_polytope: Pair | None = None,
        u_polytope: Pair | None = None,
        x_penalty: ArrayLike | None = None,
        u_before: ArrayLike | None = None,
        rate_cost: ArrayLike | None = None,
        rate_bounds: Pair | None = None,
        nodes: ArrayLike | None = None,
        recourse: Sequence[int] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        shapes = {"A": checks.shape("A", A), "B": checks.shape("B", B)}  # nothing is copied before it fits
        if len(shapes["A"]) < 2 or shapes["A"][-2] != shapes["A"][-1]:
            raise ValueError(f"A must be a square matrix, not shape {shapes['A']}")
        if len(shapes["B"]) < 2 or shapes["B"][-2] != shapes["A"][-1]:
            raise ValueError(
                f"B must be a matrix with {shapes['A'][-1]} rows like A, not shape {shapes['B']}"
            )
        self.n, self.m = n, m = shapes["B"][-2:]
        d = checks.array("disturbances", disturbances, limit=MAX_SIZE * n // (n + m), copy=False)
        if d.ndim not in (2, 3) or d.shape[-1] != n:
            raise ValueError(f"disturbances must have shape (S, N, {n}), not {d.shape}")
        self.S, self.N, _ = (1, *d.shape)[-3:]
        if self.N > MAX_STEPS:
            raise ValueError(f"disturbances has {self.N:,} steps, past the size limit of {MAX_STEPS:,}")
        self._set_scenarios(shared_steps, weights, nodes)
        self.recourse = () if recourse is None else tree.checked_recourse(recourse, m)
        for name, shape in shapes.items():
            self.varies |= len(shape) > 2
            if shape[:-2] not in ((), (self.N,), (self.S, self.N)):
                raise ValueError(
                    f"{name} must be one matrix, or one for each of the {self.N} steps, or one for each "
                    f"of the {self.S} scenarios and each step, not shape {shape}"
                )
        matrices = max(math.prod(shape[:-2]) for shape in shapes.values())
        machine.check_memory((4 * matrices * n + n + m) * (n + m), "A and B, with their working copies,")
        self.names = checked_names(names, n, m)
        self.A = checks.array("A", A)
        self.B = checks.array("B", B)
        by_step = d.reshape(self.S, self.N, n).transpose(1, 2, 0).copy()
        by_step.setflags(write=False)
        self.disturbances = by_step.transpose(2, 0, 1)
        if (shape := checks.shape("x0", x0)) not in ((n,), (self.S, n)):
            raise ValueError(f"x0 must have shape ({n},) or ({self.S}, {n}), not {shape}")
        self.x0 = np.broadcast_to(checks.array("x0", x0), (self.S, n)).copy()
        self.groups = self._group(stage_cost, terminal_cost)
        self.rates = limits.rates_of(self.N, m, u_before, rate_cost, rate_bounds)
        hard, self.soft = limits.soften(self.N, n, x_bounds, x_penalty)
        self.constraints = limits.tabulate(
            self.N, n, m, hard, u_bounds, terminal_bounds, x_polytope, u_polytope
        )

    def _set_scenarios(self, shared: Any, weights: Any, nodes: Any) -> None:
        self.shared_steps = self.N if shared is None else checks.count("shared_steps", shared, self.N)
        if nodes is not None:
            if shared is not None:
                raise ValueError("give nodes or shared_steps, not both: a tree says which steps are shared")
            leaders = tree.checked(nodes, self.S, self.N)
            self.shared_steps = int((leaders == 0).all(axis=0).sum())
            is_fan = self.shared_steps and (leaders == tree.fan(self.S, self.N, self.shared_steps)).all()
            self.nodes = None if is_fan else leaders
        if weights is None:
            self.weights = np.full(self.S, 1 / self.S)
            return
        if (shape := checks.shape("weights", weights)) != (self.S,):
            raise ValueError(f"weights needs one entry per scenario, {self.S}, not shape {shape}")
        self.weights = checks.probabilities("weights", weights)

    def _group(self, stage_cost: Any, terminal_cost: Cost | None) -> list[Group]:
        groups = [Group.of(slice(self.N), stage_cost, self.n, self.m)]
        if isinstance(stage_cost, Sequence):
            if len(stage_cost) != self.N:
                raise ValueError(f"stage_cost needs one cost per step, {self.N}, not {len(stage_cost)}")
            steps: dict[int, list[int]] = {}
            for k, cost in enumerate(stage_cost):
                steps.setdefault(id(cost), []).append(k)
            groups = [Group.of(ks, stage_cost[ks[0]], self.n, self.m) for ks in steps.values()]
        if terminal_cost is not None:
            groups.append(Group.of(slice(self.N, None), terminal_cost, self.n, 0))
        for group in groups:
            name = "stage_cost" if group.m else "terminal_cost"
            if not isinstance(group.cost, Cost):
                raise ValueError(f"{name} must be a la.Cost, such as la.QuadraticCost, not {group.cost!r}")
            try:
                group.cost.terms(group.n, group.m)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return groups

    def __repr__(self) -> str:
        sizes = f"S={self.S}, N={self.N}, n={self.n}, m={self.m}, shared_steps={self.shared_steps}"
        return f"{type(self).__name__}({sizes})"

    @property
    def is_plain(self) -> bool:
        """Has it one A and B, no tree and no recourse? Our Riccati recursions need that."""
        return self.nodes is None and not self.varies and not self.recourse

    @property
    def has_one_schedule(self) -> bool:
        """Do all scenarios share every input at every step?"""
        return self.shared_steps == self.N and not self.recourse

    @property
    def varies_by_scenario(self) -> bool:
        """Has each scenario its own A or B?"""
        return self.A.ndim == 4 or self.B.ndim == 4

    @property
    def leaders(self) -> tree.Labels:
        """For each scenario and step, the first scenario of its node."""
        return tree.fan(self.S, self.N, self.shared_steps) if self.nodes is None else self.nodes

    @property
    def dynamics(self) -> Array:
        """[A B], with the leading axes for steps and scenarios that either has."""
        leading = max(self.A.shape[:-2], self.B.shape[:-2], key=len)
        return np.concatenate([np.broadcast_to(M, leading + M.shape[-2:]) for M in (self.A, self.B)], axis=-1)

    @property
    def each_dynamics(self) -> Array:
        """[A B] for each step and scenario, (N, S, n, n + m)."""
        return np.broadcast_to(self.dynamics, (self.S, self.N, self.n, self.n + self.m)).swapaxes(0, 1)

    @property
    def by_step(self) -> Array:
        """The disturbances as (N, n, S), which is how they lie in memory and how the kernels read them."""
        by_step = np.ascontiguousarray(self.disturbances.transpose(1, 2, 0))
        by_step.setflags(write=False)  # to Numba a writable array is another type, to be compiled anew
        return by_step

    def variant(
        self, x0: Array, disturbances: Array, constraints: Constraints, first: int = 0
    ) -> "ScenarioProblem":
        """The same system and costs with other, equally likely scenarios and other limits, unchecked.

        They have the matrices and the nodes of the scenarios from `first` on.
        """
        other = copy.copy(self)
        other.x0 = x0
        other.disturbances = disturbances
        other.constraints = constraints
        other.S, other.N, _ = disturbances.shape
        other.shared_steps = min(self.shared_steps, other.N)
        other.weights = np.full(other.S, 1 / other.S)
        kept = np.s_[first : first + other.S, : other.N]
        other.A, other.B = (M[kept[4 - M.ndim :]] for M in (self.A, self.B))
        if self.nodes is not None:
            other.nodes = tree.checked(self.nodes[kept], other.S, other.N)
        return other

    def part(self, scenarios: slice) -> "ScenarioProblem":
        """The problem of these scenarios alone, as equally likely ones; or this very problem, for all."""
        if len(self.x0[scenarios]) == self.S:
            return self
        first = scenarios.indices(self.S)[0]
        return self.variant(self.x0[scenarios], self.disturbances[scenarios], self.constraints, first)

    # What the data mean for a plan.

    def rollout(self, u: Array) -> Array:
        """The stage array that follows from inputs u (N, S, m)."""
        if self.varies:
            z = join(np.tile(self.x0, (self.N + 1, 1, 1)), u)
            for k, step in enumerate(self.each_dynamics):
                z[k + 1, :, : self.n] = np.vecdot(step, z[k, :, None]) + self.disturbances[:, k]
            return z
        return _rollout(self.A, self.B, self.x0, self.by_step, np.ascontiguousarray(u))

    def share(self, u: Array) -> Array:
        """(5d): a copy of inputs u (N, S, m) in which the scenarios that share a step take their mean."""
        if (u == u[:, :1]).all():
            return u.copy()
        if self.nodes is None:
            p = averaging(self.weights, self.shared_steps)(u)
        else:
            p = tree.average(u, self.nodes, self.weights)
        for j in self.recourse:
            p[..., j] = u[..., j]
        return p

    def expected_cost(self, z: Array) -> float:
        """Objective (2a) of a stage array, with what its rates and its excess over soft limits cost."""
        total = np.zeros(self.S)
        for group in self.groups:
            points = z[group.stages, :, group.columns]
            values = group.cost.value_rows(points.reshape(-1, points.shape[2]), group.n)
            total += values.reshape(-1, self.S).sum(axis=0)
        if self.soft is not None:
            total += self.soft.cost(z)
        if self.rates is not None:
            du = self.rates.changes(z[:-1, :, self.n :])
            total += np.vecdot(du @ self.rates.weights, du).sum(axis=0)
        counted = self.weights > 0  # a scenario of no weight may have an infinite cost
        return float(total[counted] @ self.weights[counted])

    def violation(self, z: Array) -> float:
        """The most by which a stage array exceeds a hard bound, a polytope or a limit on the rate (2d)."""
        worst = max(_excess(np.ascontiguousarray(z), *self.constraints).tolist())
        if self.rates is not None:
            du = self.rates.changes(z[:-1, :, self.n :])
            worst = max(worst, (self.rates.lower[:, None] - du).max(), (du - self.rates.upper[:, None]).max())
        return float(worst)

    def is_feasible(self, plan: Plan, tol: float) -> bool:
        """Is the cost finite, and each limit met within `tol`, in the user's units and in natural ones?

        Rates must be lifted first.
        """
        if not math.isfinite(plan.cost):
            return False
        if plan.violation == 0:
            return True
        origin, scale, _ = self.rough_units
        excess = _excess(np.ascontiguousarray(plan.z), *self.constraints)
        if plan.outside is not None:  # the first rows are the columns themselves
            excess[: len(scale)] = np.maximum(excess[: len(scale)], plan.outside)
        return _all_slight(excess, self.constraints.rows, origin, scale, tol)

    def prox(self, w: Array, rho: float, groups: Sequence[Group] | None = None) -> Array:
        """(5a) and (5b) on a stage array. `groups` may put other operators in place of the costs."""
        z = w.copy()
        for group in self.groups if groups is None else groups:
            points = w[group.stages, :, group.columns]
            moved = group.cost.prox_rows(points.reshape(-1, points.shape[2]), group.n, rho)
            z[group.stages, :, group.columns] = moved.reshape(points.shape)
        return z

    def repair(self, u: Array) -> Array:
        """The stage array of inputs u (N, S, m), once they are shared exactly and within their limits."""
        # A face that reads a recourse input moves each scenario differently, so they must share again.
        share = self.share if self.recourse else None
        return self.rollout(self.constraints.project_inputs(self.share(u), share))

    def plan_for(self, u: Array) -> Plan:
        """The plan that repairing inputs u (N, S, m) gives."""
        z = self.repair(u)
        plan = Plan(z, self.expected_cost(z), self.violation(z))
        if math.isfinite(plan.cost):
            return plan

        # No solver meets a cost's own constraints exactly. Like any other limit, they count as a violation.
        allowed = z.copy()
        for group in self.groups:
            points = z[group.stages, :, group.columns]
            nearest = group.cost.nearest_allowed(points.reshape(-1, points.shape[2]))
            allowed[group.stages, :, group.columns] = nearest.reshape(points.shape)
        outside = np.abs(z - allowed).max(axis=(0, 1))
        if not outside.any():
            return plan
        return Plan(z, self.expected_cost(allowed), max(plan.violation, float(outside.max())), outside)

    def solution(self, plan: Plan, **fields: Any) -> Solution:
        """A plan as a `Solution`, with these further fields."""
        by_scenario = plan.z.transpose(1, 0, 2)
        u = by_scenario[:, :-1, self.n :]
        x = by_scenario[:, :, : self.n]
        return Solution(u, x, plan.cost, violation=plan.violation, **fields)

    @property
    def layout(self) -> Layout:
        by_step = [*self.step_data, *range(self.n, self.n + self.m)]
        return Layout(self.names, by_step, self.weights, self.recourse, self.constraints, self.soft)

    # The same data in the forms that several algorithms share. A copy works them out anew.

    @cached_property
    def tables(self) -> CostTables:
        """The quadratic and piecewise-linear costs, soft limits included, as arrays."""
        return tables.tabulate(self.groups, self.soft, self.N, self.n + self.m)

    @cached_property
    def rough_units(self) -> Units:
        """The natural units that the dynamics, the limits and `tables` suggest."""
        return units.of_problem(self, np.zeros(self.n + self.m))

    @cached_property
    def units(self) -> Units:
        """The natural units, for which the costs that `tables` leaves out are tried at some points."""
        return self.rough_units if self.tables.complete else probing.probed_units(self)

    def least_cost(self, tol: float) -> float:
        """What a cost of zero counts as, when its gap is to be within `tol` of it."""
        return self.units.least_cost(self.N, tol)

    def __copy__(self) -> "ScenarioProblem":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        for name in ("tables", "rough_units", "units"):
            vars(other).pop(name, None)
        return other

    # A problem with special structure overrides any of the following; solvers use what they find.

    def check_feasible(self) -> bool | None:
        """Raise `InfeasibleError`, or return True. None means that there is no cheap way to tell."""
        return None

    def projection(self) -> Callable[[Array], Array] | None:
        """A fast exact projection of a stage array onto the sets C_s. Threads may call several at once."""
        return None

    def lower_bound(self, target: Array, rho: float) -> float | None:
        """A proven bound on the optimum, from the point that (5c) projects."""
        return None

    def solve_directly(self, request: Request) -> Solution | None:
        """A better route than ADMM for `method="auto"`."""
        return None


# The compiled loops behind those methods.


@kernel
def _join(x: Array, u: Array) -> Array:
    """NumPy copies such short rows ten times more slowly."""
    stages, S, n = x.shape
    z = np.zeros((stages, S, n + u.shape[2]))
    for k in range(stages):
        for j in range(z.shape[2] if k < len(u) else n):
            for s in range(S):
                z[k, s, j] = x[k, s, j] if j < n else u[k, s, j - n]
    return z


@kernel
def _split(z: Array, n: int) -> tuple[Array, Array]:
    return z[:, :, :n].copy(), z[:-1, :, n:].copy()


@kernel
def _rollout(A: Array, B: Array, x0: Array, d: Array, u: Array) -> Array:
    """The stage array that follows from inputs u (N, S, m)."""
    N, n, S = d.shape
    m = B.shape[1]
    step = np.empty((n + m, n))
    for i in range(n):
        for j in range(n + m):
            step[j, i] = A[i, j] if j < n else B[i, j - n]
    z = np.zeros((N + 1, S, n + m))
    moved = np.empty((S, n))
    for s in range(S):
        for i in range(n):
            z[0, s, i] = x0[s, i]
    for k in range(N):
        for s in range(S):
            for j in range(m):
                z[k, s, n + j] = u[k, s, j]
        np.dot(z[k], step, moved)
        for s in range(S):
            for i in range(n):
                z[k + 1, s, i] = moved[s, i] + d[k, i, s]
    return z


@kernel
def _all_slight(excess: Array, rows: Array, origin: Array, scale: Array, tol: float) -> bool:
    """Is every row's excess within `tol`, both in the user's units and relative to these scales?

    Where that would take more digits than there are, round-off is allowed for.
    """
    for r in range(len(rows)):
        size = far = 0.0
        for i in range(len(scale)):
            size += abs(rows[r, i]) * scale[i]
            far += abs(rows[r, i] * origin[i])
        if not excess[r] <= max(tol * min(size, 1.0), min(tol, 1e-8) * size + 1e-13 * far):
            return False
    return True


@kernel
def _excess(z: Array, rows: Array, lower: Array, upper: Array) -> Array:
    """For each row, the most by which a stage array exceeds its limits."""
    stages, S, size = z.shape
    worst = np.zeros(len(rows))
    for k in range(stages):
        for r in range(len(rows)):
            if lower[k, r] == -np.inf and upper[k, r] == np.inf:
                continue
            most = worst[r]
            for s in range(S):
                value = z[k, s, r] if r < size else 0.0
                for i in range(size if r >= size else 0):
                    value += rows[r, i] * z[k, s, i]
                most = clip(max(lower[k, r] - value, value - upper[k, r]), most, np.inf)
            worst[r] = most
    return worst
