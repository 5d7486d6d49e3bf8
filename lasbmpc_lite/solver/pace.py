"""Refuses at once a problem whose set-up and first iteration alone would outlast the time limit."""

import numpy as np

from lasbmpc_lite.solver import baselines
from lasbmpc_lite.solver.model import lifting
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.solver.splittings import driver, projections
from lasbmpc_lite.support.compiled import clock

#: Arithmetic operations in a second, on the hopeful side.
SPEED = 1e10
#: An iteration of up to so many seconds may overrun any limit.
GRACE = 5.0
#: A prox without a formula is timed on so many points, if there are ten times as many.
TRIED = 200


def check(job: driver.Job) -> None:
    """The limit is checked between iterations, so one of them must fit into it."""
    problem, method = job.problem, job.method
    if method in ("exact", "learned"):  # the other methods ask once they have chosen their splitting
        check_projection(job)
    stages, size = problem.S * problem.N, problem.n + problem.m
    alike = problem.has_one_schedule and not problem.varies_by_scenario
    factorised = problem.N if alike else stages
    seconds = (factorised * size**3 + stages * size**2) / SPEED
    if method in baselines.METHODS or (method == "auto" and not problem.is_plain):
        from lasbmpc_lite.solver.baselines import sparse_form

        seconds += sparse_form.OPERATIONS * sparse_form.entries(problem) / SPEED
    for group in problem.groups if method != "learned" and stages > 10 * TRIED else ():
        if group.cost.terms(group.n, group.m) is None:
            points = np.tile(problem.rough_units.origin[group.columns], (TRIED, 1))
            group.cost.prox_rows(points, group.n, 1.0)  # the first call may set a solver up
            began = clock()
            group.cost.prox_rows(points, group.n, 1.0)
            seconds += (clock() - began) / TRIED * problem.S * len(np.arange(problem.N + 1)[group.stages])
    _refuse_if_late(seconds, job.request)


def check_projection(job: driver.Job) -> None:
    """ADMM's first iteration also sets up its projection, which may take far longer than any other."""
    splitting = job.splitting or driver.usual(job.problem)
    if job.request.deadline < np.inf and splitting != "riccati":
        problem = lifting.without_soft_limits(job.problem)
        _refuse_if_late(projections.set_up_operations(problem, splitting == "two-block") / SPEED, job.request)


def _refuse_if_late(seconds: float, request: Request) -> None:
    if seconds > max(request.deadline - clock(), GRACE):
        raise ValueError(
            f"one iteration on this problem would take about {seconds:,.0f} s, which is past time_limit. "
            "Raise the limit, or use fewer scenarios, steps or states"
        )
