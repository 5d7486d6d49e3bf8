"""When a bound on a problem's optimum is worth reporting, and when it cannot be trusted."""

import numpy as np

from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request


def close_enough(problem: ScenarioProblem, gap: float, cost: float, request: Request) -> bool:
    """Is `gap` within the request's tolerance, for a plan of this cost?"""
    floor = problem.least_cost(request.tol) if abs(cost) < 1 else 1.0
    return request.within(gap, cost, floor)


def is_useful(problem: ScenarioProblem, bound: float, cost: float) -> bool:
    """Does a lower bound say anything about a plan of this cost?"""
    return cost - bound <= 100 * abs(cost) or cost - bound <= 100 * problem.N * problem.units.cost


def hides_a_slope(problem: ScenarioProblem) -> bool:
    """Are unrestrained inputs so nearly parallel that round-off hides what their difference gains?"""
    n, m = problem.n, problem.m
    B = problem.B.reshape(-1, n, m)  # one for each step and scenario, if it varies
    acting = B[:, :, B.any(axis=(0, 1))]
    if min(acting.shape[1:]) < 2:
        return False
    if (np.linalg.det(acting.mT @ acting) > 1e-6 * np.prod((acting**2).sum(axis=1), axis=1)).all():
        return False
    _, scale, cost = problem.units
    limits, tables = problem.constraints, problem.tables
    wide = (limits.upper - limits.lower)[:-1, n : n + m].max(axis=0) > 1e3 * scale[n:]
    curvature = tables.H.diagonal(axis1=1, axis2=2)[tables.which[:-1], n:].min(axis=0)
    loose = (B / scale[:n, None] * scale[n:])[..., wide & (curvature * scale[n:] ** 2 <= 1e-9 * cost)]
    strengths = np.linalg.svdvals(loose / np.linalg.norm(loose, axis=1, keepdims=True).clip(1e-300))
    return bool(((strengths > 1e-14) & (strengths < 1e-5)).any())
