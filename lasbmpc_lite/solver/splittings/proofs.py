"""Proving: lower bounds from an iterate, and feasible plans to hold against them. Each goes into the record.

A problem may have a bound of its own, which needs no prox and is cheap. Any other gets tangent planes.
"""

import math

from lasbmpc_lite.solver.model import trust
from lasbmpc_lite.solver.model.solution import Plan
from lasbmpc_lite.solver.splittings import tangent
from lasbmpc_lite.solver.splittings.base import Record, Splitting

#: Tangent planes prove little within very wide limits. The wait for their proof ends once the estimated gap
#: is this many times smaller than it need be.
OVERDUE = 1000


def gap(record: Record) -> float:
    """The best feasible plan's cost less the best bound; infinite if either is missing."""
    return record.least_cost - record.bound


def is_proven(record: Record) -> bool:
    """Is that gap within the tolerance? A plan that costs less than the bound owes that to a breach."""
    found = abs(gap(record))
    return math.isfinite(found) and trust.close_enough(
        record.problem, found, record.least_cost, record.request
    )


def by_own_bound(record: Record) -> bool:
    """Take the problem's own bound from the present iterate, and a plan. Returns False if it has none."""
    bound = record.splitting.lower_bound()
    if bound is not None:
        record.bound = max(record.bound, bound)
        record.offer(record.plan())
    return bound is not None


def exact_pass(record: Record) -> tangent.Planes:
    """The tangent planes at the present iterate."""
    record.exact_passes += 1
    return record.splitting.planes()


def by_planes(record: Record, planes: tangent.Planes, last: bool) -> float:
    """Take the planes' bound, and a feasible plan. Returns their gap, or what it is at least.

    To value a plan may take as long as an exact pass. So unless this is the `last` try, that is left out
    when the planes already show that it cannot pass.
    """
    problem = record.problem
    bound = tangent.lower_bound(problem, planes, record.request)
    if bound is None:
        return math.inf
    record.bound = max(record.bound, bound)
    at_least = planes.cost(problem, problem.repair(record.splitting.inputs()))
    if not last and not trust.close_enough(problem, at_least - record.bound, at_least, record.request):
        return at_least - record.bound
    offer_feasible_plan(record, planes)
    return gap(record)


def offer_feasible_plan(record: Record, planes: tangent.Planes | None = None) -> bool:
    """Offer the present plan, but move it inside first if it breaks a limit. Returns whether that worked.

    It moves along these planes, or along those of the iteration's own prox.
    """
    problem, splitting = record.problem, record.splitting
    inputs = splitting.inputs()
    z = problem.repair(inputs)
    if not problem.is_feasible(Plan(z, 0.0, problem.violation(z)), tangent.SHARE * record.request.tol):
        if planes is None:
            planes = splitting.planes(exact=False)
            record.learned_passes += 1
        inputs = tangent.nearest_feasible(problem, planes, inputs, splitting.rho, record.request)
    return record.offer(problem.plan_for(inputs))


def seems_done(record: Record) -> bool:
    """By an estimate of the gap. Ill conditioning can fool it, so it never makes a plan "optimal"."""
    problem, plan = record.problem, record.plan()
    caution = OVERDUE if trust.is_useful(problem, record.bound, plan.cost) else 1
    estimate = caution * record.splitting.distance(plan.cost)
    return record.offer(plan) and trust.close_enough(problem, estimate, plan.cost, record.request)


def bound_at_the_end(splitting: Splitting, cost: float) -> float | None:
    """The problem's own bound from the last iterate, if it says anything about a plan of this cost."""
    bound = splitting.lower_bound()
    return min(bound, cost) if bound is not None and trust.is_useful(splitting.problem, bound, cost) else None
