"""Stepping: what an ADMM iteration offers, and the record that advances it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.paper.admm import State
from lasbmpc_lite.solver.model.problem import Group, ScenarioProblem
from lasbmpc_lite.solver.model.solution import Plan, Request, Solution, Status
from lasbmpc_lite.solver.splittings import tangent
from lasbmpc_lite.support import threads
from lasbmpc_lite.support.checks import Array

#: See `Splitting.possible_gain`.
NATURAL_UNITS_MOVED = 3.0
#: Iterations before rho is first rebalanced.
FIRST_BALANCE = 25
#: A further thread pays from about so many stages for its prox.
PROXES_PER_THREAD = 5000
#: Iterations after which a plan that still breaks a constraint is worth a feasibility test.
SUSPICIOUS = 300


class Checkpoint(NamedTuple):
    """What a solution keeps of its iteration for a warm start. It is plain data, so it can be pickled."""

    splitting: str
    rho: float
    x0: Array
    disturbances: Array
    arrays: Any


class Splitting(ABC):
    """One way to deal the parts of problem (2) among the blocks of ADMM.

    `groups` replaces the costs' own prox, for instance by envelopes. With rho=None the penalty of the prox
    is rebalanced now and then; a given rho stays.
    """

    problem: ScenarioProblem
    name: str
    patience: int  #: the iteration limit when none is given
    rho: float

    def __init__(
        self,
        problem: ScenarioProblem,
        rho: float | None = None,
        groups: Sequence[Group] | None = None,
        warm_start: Solution | None = None,
    ) -> None:
        old = warm_start._state if warm_start else None
        if not (isinstance(old, Checkpoint) and old.splitting == self.name and old.x0.shape[1] == problem.n):
            old = None
        self.problem = problem
        self.groups = groups
        self.iterations = 0
        self.each: threads.Each = threads.in_turn
        self.adaptive = rho is None
        self.threads = 1  #: how many `each` has
        may_share = all(group.cost.thread_safe for group in groups or problem.groups)
        self.prox_pieces = min(problem.S, problem.S * problem.N // PROXES_PER_THREAD) if may_share else 1
        self.pieces = self.prox_pieces  #: how many threads an iteration can keep busy
        self._next_balance = FIRST_BALANCE
        self.rho = rho or (old.rho if old else 1.0)
        same_step = (
            old
            and np.array_equal(old.x0, problem.x0)
            and np.array_equal(old.disturbances, problem.disturbances)
        )
        self._start(warm_start, old, 1 if same_step else problem.N)  # the same scenarios are not shifted

    @abstractmethod
    def _start(self, warm_start: Solution | None, old: Any, steps: int) -> None:
        """Set up, from the `old` checkpoint of the same kind if there is one, shifted over `steps` stages."""

    @abstractmethod
    def advance(self) -> tuple[float, float]:
        """One iteration. Returns the relative primal and dual residuals."""

    @property
    @abstractmethod
    def w(self) -> Array:
        """The next input of the prox, as a stage array."""

    @abstractmethod
    def correct(self, correction: Array) -> None:
        """From now on, add this stage array to every answer of the prox."""

    @abstractmethod
    def inputs(self) -> Array:
        """The latest inputs (N, S, m)."""

    @abstractmethod
    def distance(self, cost: float) -> float:
        """An estimate of how far a plan of this cost, repaired from `inputs`, is from the optimum."""

    @property
    def state(self) -> State:
        """The latest iterate in the paper's terms, for a callback."""
        raise ValueError(f"the splitting {self.name!r} has no state to show to a callback")

    def arrays_to_keep(self) -> Any:
        """What `_start` needs of this iteration, as `old.arrays`, beside the plan. None keeps nothing."""
        return None

    def checkpoint(self) -> Checkpoint | None:
        """For the solution to keep."""
        arrays = self.arrays_to_keep()
        if arrays is None:
            return None
        return Checkpoint(self.name, self.rho, self.problem.x0, self.problem.disturbances, arrays)

    def lower_bound(self) -> float | None:
        """A proven bound on the optimum, if the problem can make one from this iterate without a prox."""
        return None

    def takes_prox(self, group: Group) -> bool:
        """Does the iteration meet this cost through its prox?"""
        return True

    @property
    def by_prox(self) -> list[Group]:
        """The costs, or their envelopes, that it meets in that way."""
        return [group for group in self.groups or self.problem.groups if self.takes_prox(group)]

    def planes(self, exact: bool = True) -> tangent.Planes:
        """One pass of the prox at w, as tangent planes. It is the exact one, or else the iteration's own."""
        used = self.groups or self.problem.groups
        chosen = [self.takes_prox(group) for group in used]
        groups = self.problem.groups if exact else used
        by_prox = list(compress(groups, chosen))
        others = [group for group, is_chosen in zip(groups, chosen, strict=True) if not is_chosen]
        return tangent.planes(by_prox, others, self.w, self.rho, self.problem.weights)

    def stage_prox(self, w: Array, rho: float) -> Array:
        """The iteration's prox on a stage array. Threads share the scenarios, if every cost allows that."""
        count = min(self.threads, self.prox_pieces)
        if count <= 1:
            return self.problem.prox(w, rho, self.groups)
        parts = np.array_split(w, count, axis=1)
        return np.hstack(self.each(lambda part: self.problem.prox(part, rho, self.groups), parts))

    def balance(self, primal: float, dual: float) -> float:
        """Now and then, raise rho if the copies disagree more than they move, and lower it otherwise.

        Returns the factor by which it has changed.
        """
        if not self.adaptive or self.iterations < self._next_balance:
            return 1.0
        factor = float(np.clip((primal + 1e-12) / (dual + 1e-12), 0.01, 100)) ** 0.5
        self.rho *= factor
        self._next_balance = FIRST_BALANCE + int(1.2 * self.iterations)  # ever more rarely, so rho settles
        return factor

    def distance_from(self, cost: float, z: Array, y: Array, multipliers: Array, slope: Array) -> float:
        """How far the cost is from the Lagrangian of z and its copy y, plus what its slope could gain."""
        disagreement = (multipliers * (z - y)).sum(axis=(0, 2)) @ self.problem.weights
        return abs(cost - self.problem.expected_cost(z) - disagreement) + self.possible_gain(slope, z)

    def possible_gain(self, slope: Array, z: Array) -> float:
        """What could still be gained along a `slope` that is left at z; both are stage arrays.

        Small residuals say little when units are badly mixed. So we allow for a move of each variable, within
        its box, by a few times its natural scale or its distance from the origin. No change of units alters
        that.
        """
        problem = self.problem
        origin, scale, _ = problem.units
        reach = NATURAL_UNITS_MOVED * np.maximum(scale, np.abs(z - origin).max(axis=(0, 1)))
        room = problem.constraints.upper - problem.constraints.lower
        moves = np.minimum(reach, room[:, : len(reach)])
        return float((np.abs(slope) * moves[:, None]).sum(axis=(0, 2)) @ problem.weights)


class Overflow(ValueError):
    """The iteration has left the finite numbers."""


class Record:
    """All that one ADMM solve has done and found so far."""

    def __init__(self, splitting: Splitting, request: Request) -> None:
        self.splitting = splitting
        self.problem = splitting.problem
        self.request = request
        self.history: dict[str, list[float]] = {"primal": [], "dual": []}
        self.iterations = 0
        self.learned_passes = 0
        self.exact_passes = 0
        self.best: Plan | None = None
        self.bound = -math.inf  #: the best that `proofs` has found
        self._rank = (math.inf, math.inf)  # the breach of an infeasible plan, or else the cost
        self._stopped = False

    def advance(self) -> float:
        """One iteration. Returns the greater of its residuals."""
        primal, dual = self.splitting.advance()
        if not math.isfinite(primal + dual):
            raise Overflow(
                "the iteration overflowed or gave NaN: check the cost's prox and the scale of the data"
            )
        self.history["primal"].append(primal)
        self.history["dual"].append(dual)
        self.iterations += 1
        if self.splitting.groups is None:
            self.exact_passes += 1
        else:
            self.learned_passes += 1
        if self.iterations == SUSPICIOUS and not self.offer(self.plan()):
            from lasbmpc_lite.solver.baselines import feasibility

            feasibility.check(self.problem, self.request.deadline)
        if self.request.callback is not None:
            answer = self.request.callback(self._users_state())
            self._stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return max(primal, dual)

    def _users_state(self) -> State:
        """A copy of the iterate, without the states that stand for rates and soft limits."""
        state = self.splitting.state
        own = {name: getattr(state, name)[..., self.problem.added_states :] for name in ("x", "y", "nu_y")}
        return copy.deepcopy(state._replace(**own))

    def limit_reached(self, most_iterations: float) -> Status | None:
        """The status to stop with, if the callback or a limit asks for that."""
        return "stopped" if self._stopped else self.request.limit_reached(self.iterations, most_iterations)

    def plan(self) -> Plan:
        """The plan of the present iterate."""
        return self.problem.plan_for(self.splitting.inputs())

    def present_cost(self) -> float:
        """The cost of that plan, which is offered too."""
        plan = self.plan()
        self.offer(plan)
        return plan.cost

    def offer(self, plan: Plan) -> bool:
        """Keep this plan if it is the best so far. Returns whether it is feasible."""
        feasible = self.problem.is_feasible(plan, self.request.tol)
        rank = (0.0, plan.cost) if feasible else (plan.violation, math.inf)
        if self.best is None or rank <= self._rank:
            self.best = plan
            self._rank = rank
        return feasible

    @property
    def least_cost(self) -> float:
        """Of the feasible plans so far; infinite if there was none."""
        return self._rank[1]

    def solution(self, status: Status, prox: str) -> Solution:
        """The best plan, as the work of the splitting with this kind of prox."""
        best = self.best or self.plan()
        return self.problem.solution(
            best,
            status=status,
            iterations=self.iterations,
            route=f"{self.splitting.name}, {prox}",
            lower_bound=min(self.bound, best.cost) if math.isfinite(self.bound) else None,
            primal_residual=self.history["primal"][-1],
            dual_residual=self.history["dual"][-1],
            history=self.history,
            _state=self.splitting.checkpoint(),
            learned_evaluations=self.learned_passes,
            exact_evaluations=self.exact_passes,
        )
