"""`method="auto"`: chooses the fastest route to an answer within `tol`."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from . import admm, baselines
from .checks import Array, InfeasibleError
from .kernels import linear
from .problem import ScenarioProblem
from .riccati import RiccatiADMM, separable_terms
from .solution import Request, Solution


def solve(problem: ScenarioProblem, request: Request) -> Solution:
    """Take the problem's own route if it has one, else the Riccati splitting; Clarabel is the last resort."""
    solution = problem.solve_directly(request)
    if solution is None:
        if any(group.cost.slow_prox for group in problem.groups):
            with suppress(baselines.NotApplicable):  # another of the costs may have only a prox
                return baselines.solve(problem, "clarabel", "condensed", request)
        solution = _collapsed(problem, request) or _iterate(problem, request)
    if solution.status != "iteration_limit" or request.max_iter is not None:
        return solution
    with suppress(baselines.NotApplicable, RuntimeError):
        rescue = baselines.solve(problem, "clarabel", "condensed", request)
        rescue.route = f"{solution.route}, handed over to Clarabel"
        if solution.lower_bound is not None:  # "optimal" still has to rest on the bound
            rescue.lower_bound = min(solution.lower_bound, rescue.cost)
            if rescue.status == "optimal" and not request.within(
                rescue.cost - rescue.lower_bound, rescue.cost
            ):
                rescue.status = "approximate"
        if rescue.status == "optimal" or solution.violation > request.tol or rescue.cost < solution.cost:
            return rescue
    return solution


def _iterate(problem: ScenarioProblem, request: Request) -> Solution:
    return admm.run(RiccatiADMM(problem, warm_start=request.warm_start), request, learned=False)


def _collapsed(problem: ScenarioProblem, request: Request) -> Solution | None:
    """With every step shared and a cost that is quadratic in the state, solve for the mean scenario alone.

    Each scenario's state is the mean state plus a deviation that no input changes. The deviations add a
    constant to the cost, and tighten each limit by their extreme.
    """
    S, N, n = problem.S, problem.N, problem.n
    if S == 1 or problem.shared_steps < N:
        return None
    for group in problem.groups:
        if (found := separable_terms(problem, group)) is None or found[1][:n].any():
            return None
    mean = copy.copy(problem)
    mean.S, mean.weights, mean.x0 = 1, np.ones(1), (problem.weights @ problem.x0)[None]
    mean.disturbances = (problem.weights @ problem.disturbances.reshape(S, -1)).reshape(1, N, n)
    z: Array = linear.rollout(
        problem.A,
        problem.B,
        problem.x0 - mean.x0,
        problem.disturbances - mean.disturbances,
        np.zeros((N, S, problem.m)),
    )
    if not np.abs(z[N]).max() < 1e100:
        raise ValueError(f"A is so unstable that the scenarios drift past 1e100 in {N} shared steps")
    _, lower, upper = problem.constraints
    least, most = problem.row_extremes(z)
    mean.constraints = problem.constraints._replace(lower=lower - least, upper=upper - most)
    with suppress(InfeasibleError):
        if (mean.constraints.lower <= mean.constraints.upper).all():
            found_plan = _iterate(mean, request)
            z[:, :, :n] += found_plan.x[0][:, None]
            z[:-1, :, n:] = found_plan.u[0][:, None]
            whole = problem.solution(z, cost=problem.expected_cost(z), status="", iterations=0, route="")
            route = f"{found_plan.route}, on the mean scenario"
            return replace(found_plan, u=whole.u, x=whole.x, cost=whole.cost, route=route)
    from . import feasibility

    feasibility.check(problem)  # names the scenario, which the mean problem cannot
    return None
