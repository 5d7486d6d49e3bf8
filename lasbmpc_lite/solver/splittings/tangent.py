"""A lower bound for any convex cost, from one pass of its exact prox.

At z = prox(w), the vector g = rho (w - z) is a slope of the cost c. Since c is convex, it lies above that
tangent plane:

    c(y) >= c(z) + g'(y - z)    for every y.

So put the planes in the place of the costs, and minimise over the same constraints. That is a linear program,
and its optimum is below the true one. It is close if w is close to ADMM's fixed point.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lasbmpc_lite.solver import qp
from lasbmpc_lite.solver.model import units
from lasbmpc_lite.solver.model.costs import Group
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.simple_costs import QuadraticCost
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.machine import TooLarge

#: The program is solved to this share of the tolerance, so that its own gap costs the bound little.
SHARE = 0.05


class Planes(NamedTuple):
    """The tangent planes of some of a problem's costs. Their expected sum is slope'y + constant."""

    slope: Array  #: a stage array; it is zero where none of these costs applies
    constant: float
    others: list[Group]  #: the costs that have no planes here, and stay as they are

    def program(self, problem: ScenarioProblem) -> ScenarioProblem:
        """The problem with the other costs alone."""
        program = copy.copy(problem)
        program.groups = list(self.others)
        return program

    def cost(self, problem: ScenarioProblem, z: Array) -> float:
        """What a stage array costs by the planes, which is at most its true cost."""
        linear = (self.slope * z).sum(axis=(0, 2)) @ problem.weights
        return float(linear) + self.constant + self.program(problem).expected_cost(z)


def planes(groups: Sequence[Group], others: list[Group], w: Array, rho: float, weights: Array) -> Planes:
    """One pass of the prox of these groups, at the stage array w."""
    slope = np.zeros_like(w)
    heights = np.zeros(len(weights))
    for group in groups:
        points = w[group.stages, :, group.columns]
        rows = points.reshape(-1, points.shape[2])
        envelope, g = group.cost.moreau(rows[:, : group.n], rows[:, group.n :], rho)
        # With z = w - g / rho and c(z) = M(w) - |g|^2 / (2 rho), this is c(z) - g'z.
        height = envelope + np.vecdot(g, g / (2 * rho) - rows)
        heights += height.reshape(-1, len(weights)).sum(axis=0)
        slope[group.stages, :, group.columns] = g.reshape(points.shape)
    counted = weights > 0
    return Planes(slope, float(heights[counted] @ weights[counted]), others)


def lower_bound(problem: ScenarioProblem, found: Planes, request: Request) -> float | None:
    """The least cost that the planes allow, or None if they allow any."""
    if not np.isfinite(found.constant):
        return None
    try:
        return _solve(found.program(problem), request, found.slope, found.constant)[1]
    except TooLarge:
        return None


def bound_without_planes(problem: ScenarioProblem, request: Request) -> float:
    """For costs that all have terms, and so can stay as they are. It is minus infinity if there is none."""
    level = np.zeros((problem.N + 1, problem.S, problem.n + problem.m))
    bound = lower_bound(problem, Planes(level, 0.0, problem.groups), request)
    return -np.inf if bound is None else bound


def nearest_feasible(
    problem: ScenarioProblem, found: Planes, u: Array, rho: float, request: Request
) -> Array:
    """The feasible inputs that minimise the planes plus rho / 2 times the squared distance from u (N, S, m).

    ADMM meets the limits only in the end, which is often long after its cost is close enough.
    """
    overlaps = any(group.m for group in found.others)  # two costs cannot read the same columns
    if overlaps or not np.isfinite(found.constant):
        return u
    centre = u.mean(axis=(0, 1))
    apart = u - centre
    program = found.program(problem)
    spring = QuadraticCost(0, rho / 2, u_ref=centre)
    program.groups.append(Group.of(slice(problem.N), spring, 0, problem.m, problem.n))
    # The spring's centre is no target. If it set the units, a centre near zero would make every move huge.
    origin, scale, _ = problem.rough_units
    reach = np.abs(apart).max(axis=(0, 1))  # of each input
    scale = np.maximum(scale, np.r_[np.zeros(problem.n), reach])
    program.units = Units(origin, scale, units.of_cost(program.tables, scale))
    slope = found.slope.copy()
    slope[:-1, :, problem.n :] -= rho * apart
    constant = found.constant + rho * (apart * (centre + apart / 2)).sum(axis=(0, 2)) @ problem.weights
    try:
        return _solve(program, request, slope, constant)[0]
    except TooLarge:
        return u


def _solve(
    program: ScenarioProblem, request: Request, slope: Array, constant: float
) -> tuple[Array, float | None]:
    """The best inputs of a program with this linear cost added, and a bound on its optimum."""
    tighter = Request(max(SHARE * request.tol, 1e-11), deadline=request.deadline, threads=request.threads)
    if program.is_plain:
        solution = qp.solve(program, tighter, slope, constant)
        return solution.u.transpose(1, 0, 2), solution.lower_bound
    from lasbmpc_lite.solver.baselines.epigraph import solve_tilted

    z, bound = solve_tilted(program, slope, request.deadline)
    return z[:-1, :, program.n :], None if bound is None else bound + constant
