"""The table that leads from a problem to the algorithm that solves it: `ROUTES`, at the end of this file."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lasbmpc_lite.solver import baselines, pace, qp
from lasbmpc_lite.solver.model import trust
from lasbmpc_lite.solver.model.problem import join
from lasbmpc_lite.solver.model.solution import Plan, Solution
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.solver.splittings import driver, guard
from lasbmpc_lite.solver.splittings.base import Overflow
from lasbmpc_lite.solver.splittings.driver import Job
from lasbmpc_lite.solver.splittings.substitution import has_slow_prox
from lasbmpc_lite.support.machine import TooLarge

Route = Callable[[Job], Solution | None]


def tone_down(solution: Solution, job: Job) -> None:
    """Drop a bound that says nothing or cannot be trusted, and give the status that is left."""
    problem, bound = job.problem, solution.lower_bound
    doubtful = trust.hides_a_slope(problem)
    if doubtful or (bound is not None and not trust.is_useful(problem, bound, solution.cost)):
        solution.lower_bound = None
    if (doubtful and solution.status == "optimal") or (
        solution.status == "stalled" and _is_feasible(solution, job)
    ):
        solution.status = "approximate"


def _plan(solution: Solution, job: Job) -> Plan:
    x = solution.x[:, :, -job.problem.n :]  # ADMM may have put states of its own in front
    return Plan(join(x.swapaxes(0, 1), solution.u.swapaxes(0, 1)), solution.cost, solution.violation)


def _is_feasible(solution: Solution, job: Job) -> bool:
    return job.problem.is_feasible(_plan(solution, job), job.request.tol)


def guarded_admm(job: Job) -> Solution:
    if job.splitting is None and driver.usual(job.problem) == "paper":
        job = job._replace(splitting=driver.suited_to(job.problem))
    pace.check_projection(job)
    solution = guard.run(driver.start(job, learned=True), job.request)
    if solution.gave_up(job.request):
        return driver.again(job._replace(rho=None), False, solution)
    return solution


def baseline(job: Job) -> Solution:
    return baselines.solve(job.problem, job.method, job.form, job.request)


def own_route(job: Job) -> Solution | None:
    solution = job.problem.solve_directly(job.request)
    return None if solution is None else _rescued(job, solution)


def interior_point(job: Job) -> Solution | None:
    if not (job.problem.tables.complete and job.problem.is_plain):
        return None
    try:
        solution = qp.solve(job.problem, job.request)
    except TooLarge:  # the splitting needs less memory
        return None
    if solution.gave_up(job.request) and not _is_feasible(solution, job):
        from lasbmpc_lite.solver.baselines import feasibility

        feasibility.check(job.problem, job.request.deadline)
    for _ in range(3):
        if not solution.gave_up(job.request):
            break
        better = _in_the_plans_units(job, solution)
        if better is solution:  # another try would be the same
            break
        solution = better
    return _rescued(job, solution)


def _in_the_plans_units(job: Job, stalled: Solution) -> Solution:
    """The better of a stalled solution and another try, in units that suit how far its plan has gone."""
    problem = copy.copy(job.problem)
    origin, scale, cost = job.problem.units
    reach = np.abs(_plan(stalled, job).z - origin).max(axis=(0, 1))
    problem.units = Units(origin, np.maximum(scale, reach), max(cost, abs(stalled.cost) / problem.N))
    again = qp.interior_point.solve(problem, job.request)
    gains = again.status == "optimal" or again.cost < stalled.cost or not _is_feasible(stalled, job)
    return again if gains and _is_feasible(again, job) else stalled


def envelope_for_a_slow_prox(job: Job) -> Solution | None:
    if job.envelope is None or not has_slow_prox(job.problem):
        return None
    pace.check_projection(job)
    try:
        solution = driver.solve(job, learned=True)
    except Overflow:
        return None
    return None if solution.gave_up(job.request) else solution


def piqp_if_not_plain(job: Job) -> Solution | None:
    if not job.problem.tables.complete or job.problem.is_plain or baselines.unavailable("piqp"):
        return None
    if job.request.deadline < np.inf:  # PIQP cannot be told to stop
        return None
    with suppress(RuntimeError):  # it has broken down
        solution = baselines.solve(job.problem, "piqp", "condensed", job.request)
        if solution.status != "approximate" and not solution.gave_up(job.request):
            return solution
    return None


def clarabel_for_the_rest(job: Job) -> Solution | None:
    if job.problem.is_plain and not any(group.cost.slow_prox for group in job.problem.groups):
        return None
    try:
        return baselines.solve(job.problem, "clarabel", "condensed", job.request)
    except baselines.NotApplicable:  # one of the costs has only a prox
        return None


def splitting_for_a_prox(job: Job) -> Solution:
    job = job._replace(splitting=driver.suited_to(job.problem), rho=None)
    pace.check_projection(job)
    return _rescued(job, driver.solve(job, learned=False))


def _rescued(job: Job, solution: Solution) -> Solution:
    """The solution itself or, if its route stalled and Clarabel does better, Clarabel's."""
    problem, request = job.problem, job.request
    if not solution.gave_up(request):
        return solution
    try:
        rescue = baselines.solve(problem, "clarabel", "condensed", replace(request, warm_start=None))
    except (baselines.NotApplicable, TooLarge, RuntimeError):
        return solution
    if rescue.status not in baselines.SOLVED:
        return replace(solution, status="time_limit") if rescue.status == "time_limit" else solution

    # Here "optimal" has to rest on a bound of our own.
    bound = None if solution.lower_bound is None else min(solution.lower_bound, rescue.cost)
    proven = bound is not None and trust.close_enough(problem, rescue.cost - bound, rescue.cost, request)
    if not proven and solution.cost <= rescue.cost and _is_feasible(solution, job):
        return replace(solution, status="approximate")
    route = f"{solution.route}, handed over to Clarabel"
    return replace(rescue, route=route, lower_bound=bound, status="optimal" if proven else "approximate")


#: Each method tries its routes in this order. A route returns None for a problem that is not its kind.
#: Any other method is a `baseline`.
ROUTES: dict[str, list[Route]] = {
    "exact": [partial(driver.solve, learned=False)],
    "learned": [partial(driver.solve, learned=True)],
    "guarded": [guarded_admm],  # the same, checked and corrected by the exact prox
    "auto": [
        own_route,  # the microgrid: bisection on the value of stored energy
        interior_point,  # quadratic and piecewise-linear costs
        piqp_if_not_plain,  # the same costs on a tree, or with A and B that vary
        envelope_for_a_slow_prox,
        clarabel_for_the_rest,  # a cost from CVXPY, and any other problem that is not plain
        splitting_for_a_prox,  # costs that are known only by a prox
    ],
}
