"""A primal-dual interior-point method for quadratic and piecewise-linear costs, and its verdict.

`program` writes the problem in natural units, `mehrotra` is the iteration, `newton` one of its steps, and
`riccati` the linear algebra within that.

"Optimal" rests on a duality gap. One more Newton step finds multipliers y, and a point that minimises the
Lagrangian under the dynamics for those y. If no y has left its range, the Lagrangian's value there is below
the cost of every feasible plan. The plan itself is rolled out and valued in the user's units, apart from all
this.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Plan, Request, Solution, Status
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.solver.qp import mehrotra, team, workspace
from lasbmpc_lite.solver.qp.program import program_of
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock

#: The iteration limit when none is given, and the most that is ever of use.
PATIENCE = 150
NO_TILT = np.empty((0, 0, 0))


def solve(
    problem: ScenarioProblem, request: Request, tilt: Array | None = None, constant: float = 0.0
) -> Solution:
    """Solve a problem without rates whose costs all have terms.

    `tilt`, a stage array, adds the cost tilt[k, s] @ z[k, s] to each scenario, and `constant` is added too.
    Raises `machine.TooLarge` if the work arrays cannot fit.
    """
    run = _Run(problem, request, tilt, constant)
    if team.operations(len(run.work.weight) - 1, *run.program.g.shape) < 2 * team.CHUNK_WORK:
        return run.finish(mehrotra.iterate, team.alone(run.program, run.work))
    with team.threads(run.program, run.work, request.threads) as threads:
        return run.finish(mehrotra.iterate.py_func, threads)


class _Run:
    """One solve, seen from the user's units."""

    def __init__(
        self, problem: ScenarioProblem, request: Request, tilt: Array | None, constant: float
    ) -> None:
        self.problem = problem
        self.request = request
        self.tilt = tilt
        self.constant = constant

        origin, scale, unit = problem.units
        if tilt is not None:
            unit += float(np.abs(tilt * scale).sum(axis=2).mean())
        self.units = Units(origin, scale, unit or 1.0)
        self.floor = self.units.least_cost(problem.N, request.tol)
        self.program = program_of(problem, self.units)
        offset = constant + self.program.constant * self.units.cost
        slopes = NO_TILT
        if tilt is not None:
            slopes = np.ascontiguousarray((tilt * scale / self.units.cost).transpose(0, 2, 1))
            centres = origin + scale * self.program.centre[self.program.which]
            offset += self._tilted(centres[:, None])
        chunks = team.chunks_for(workspace.blocks_for(problem.S), *self.program.g.shape)
        self.work = workspace.allocate(self.program, problem.S, chunks)
        scenarios = problem.x0, problem.by_step, problem.weights, slopes
        for start, end in team.spans(self.work):  # chunk by chunk, so that Ctrl-C need not wait
            workspace.fill(self.program, self.work, *scenarios, start, end)
            if chunks > 1:  # the first use of fresh memory is slow, so that is done here too
                self.work.sides[start:end] = self.work.soft[start:end] = 0.0

        self.to_cost = self.units.cost / self.work.weight[:-1].size  # from a sum over the lanes
        tol = request.tol
        self.goal = mehrotra.Goal(
            tol=tol,
            floor=self.floor / self.to_cost,
            offset=offset / self.to_cost,
            slight=max(tol / max(1.0, *scale.tolist()), min(tol, 1e-8) / 10)
            / 2,  # within tol in either units
            linear=tilt is not None or self.program.linear,
        )

    def finish(self, iterate: Callable[..., mehrotra.Progress], workers: Any) -> Solution:
        """Iterate, and judge the plan whenever there is a new bound."""
        request = self.request
        limit = min(request.max_iter or PATIENCE, PATIENCE)
        trail = np.empty((2, limit))
        progress = mehrotra.Progress(0, 0.0, -math.inf, False)
        bound = -math.inf
        status: Status | None = None
        while status is None:
            late = clock() >= request.deadline
            pause = limit if request.deadline == math.inf else min(limit, progress.done + (not late))
            last = late or pause == limit
            progress = iterate(workers, self.goal, progress.done, progress.length, pause, last, trail)
            if late:
                status = "time_limit"
            elif progress.stalled or progress.done == limit:
                status = "iteration_limit" if progress.done == limit else "stalled"
            elif progress.bound == -math.inf:
                continue
            plan = self._plan()
            # A plan that costs less than the bound owes that to a breach, or the bound to round-off.
            if request.within(progress.bound * self.to_cost - plan.cost, plan.cost, self.floor):
                bound = max(bound, progress.bound * self.to_cost)
            close = request.within(abs(plan.cost - bound), plan.cost, self.floor)
            if close and self.problem.is_feasible(plan, request.tol):
                status = "optimal"
        breaches, gaps = trail[:, : progress.done].tolist()
        return self.problem.solution(
            plan,
            status=status,
            iterations=progress.done,
            route="interior point",
            lower_bound=min(bound, plan.cost) if math.isfinite(bound) else None,
            primal_residual=breaches[-1],
            dual_residual=gaps[-1],
            history={"primal": breaches, "dual": gaps},
        )

    def _plan(self) -> Plan:
        """The plan of the iterate's inputs. They are shared exactly already, and clipped to their box."""
        problem = self.problem
        limits = problem.constraints
        u = workspace.inputs(self.program, self.work, problem.S, limits.lower, limits.upper)
        z = problem.rollout(limits.project_inputs(u) if len(limits.rows) > problem.n + problem.m else u)
        cost = problem.expected_cost(z) + self._tilted(z) + self.constant
        return Plan(z, cost, problem.violation(z))

    def _tilted(self, z: Array) -> float:
        if self.tilt is None:
            return 0.0
        return float((self.tilt * z).sum(axis=(0, 2)) @ self.problem.weights)
