"""Starts ADMM, and says when it may stop. `base` steps, and `proofs` proves."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from lasbmpc_lite.paper.admm import StoppingRule
from lasbmpc_lite.solver.model import lifting
from lasbmpc_lite.solver.model.problem import Group, ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request, Solution, Status
from lasbmpc_lite.solver.splittings import proofs, tangent
from lasbmpc_lite.solver.splittings.base import Record, Splitting
from lasbmpc_lite.solver.splittings.consensus import ConsensusADMM
from lasbmpc_lite.solver.splittings.riccati import RiccatiADMM
from lasbmpc_lite.solver.splittings.substitution import (
    Envelopes,
    has_slow_prox,
    holding_given,
    learned_groups,
)
from lasbmpc_lite.solver.splittings.two_block import TwoBlockADMM
from lasbmpc_lite.support import threads

SPLITTINGS: dict[str, type[Splitting]] = {
    "paper": ConsensusADMM,
    "two-block": TwoBlockADMM,
    "riccati": RiccatiADMM,
}
#: The iteration limit with a learned prox.
MAX_LEARNED_ITERATIONS = 2000
#: A problem's own proof is tried after so many iterations, or after this share more, whichever is later.
#: That wait is taken once more for each digit that the last try has missed by.
PROOF_INTERVAL, PROOF_SHARE = 3, 0.05


class Job(NamedTuple):
    """The checked arguments of one call to `la.solve`."""

    problem: ScenarioProblem
    method: str
    request: Request
    rho: float | None
    splitting: str | None
    form: str
    envelope: Envelopes


def usual(problem: ScenarioProblem) -> str:
    """The default splitting. A slow prox is worth the Riccati splitting's fewer iterations."""
    if problem.has_one_schedule:
        return "two-block"
    return suited_to(problem) if has_slow_prox(problem) else "paper"


def suited_to(problem: ScenarioProblem) -> str:
    """The fastest for a cost that is known only by its prox."""
    if problem.is_plain and problem.projection() is None:
        return "riccati"
    return "two-block" if problem.has_one_schedule else "paper"


def start(job: Job, learned: bool) -> Splitting:
    """The job's splitting, set up with the exact prox or with its envelopes."""
    problem = lifting.without_soft_limits(job.problem)
    groups, rho = learned_groups(problem, job.envelope, job.rho, job.method) if learned else (None, job.rho)
    if has_slow_prox(problem):
        problem = holding_given(problem, groups)
    return SPLITTINGS[job.splitting or usual(problem)](problem, rho, groups, job.request.warm_start)


def solve(job: Job, learned: bool) -> Solution:
    """ADMM. If it stalls from a warm start it starts again: a bad start may cost time, never the answer."""
    solution = run(start(job, learned), job.request, learned)
    if solution.gave_up(job.request) and job.request.warm_start is not None:
        return again(job, learned, solution)
    return solution


def again(job: Job, learned: bool, stalled: Solution) -> Solution:
    """ADMM from a cold start, with the work of the try that has stalled added to its counts."""
    solution = solve(job._replace(request=replace(job.request, warm_start=None)), learned)
    solution.learned_evaluations += stalled.learned_evaluations
    solution.exact_evaluations += stalled.exact_evaluations
    return solution


def run(splitting: Splitting, request: Request, learned: bool) -> Solution:
    """Iterate until the plan passes. At a limit on iterations or time, return the best plan tried so far."""
    record = Record(splitting, request)
    problem = splitting.problem
    slow = [group for group in problem.groups if learned and group.cost.slow_value]
    if slow:  # valuing each plan would take as long as an exact pass, so plans are judged by the limits alone
        record.problem = copy.copy(problem)
        record.problem.groups = []
    with on_threads(splitting, request.threads):
        status = until_settled(record) if learned else until_proven(record)
    solution = record.solution(status, "learned prox" if learned else "exact prox")
    if slow:
        _value_slowly(solution, problem, slow, request)
    if learned and type(problem).lower_bound is not ScenarioProblem.lower_bound:
        solution.defer("lower_bound", lambda: proofs.bound_at_the_end(splitting, solution.cost))
    return solution


def _value_slowly(solution: Solution, problem: ScenarioProblem, slow: list[Group], request: Request) -> None:
    """Give the plan its cost: when that is first read, or now if it may break a cost's constraints."""
    inputs = solution.u.transpose(1, 0, 2).copy()
    z = problem.rollout(inputs)
    others = copy.copy(problem)
    others.groups = [group for group in problem.groups if not group.cost.slow_value]
    cannot_fail = math.isfinite(others.expected_cost(z))
    for group in slow:
        rows = z[group.stages, :, group.columns].reshape(-1, group.n + group.m)
        cannot_fail = cannot_fail and group.cost.is_surely_finite(rows)
    if cannot_fail:
        solution.defer("cost", lambda: problem.expected_cost(z))
        return
    plan = problem.plan_for(inputs)
    solution.cost, solution.violation = plan.cost, plan.violation
    if solution.status == "approximate" and not problem.is_feasible(plan, request.tol):
        solution.status = "stalled"


def until_settled(record: Record) -> Status:
    """For a learned prox: the paper's stopping rule, and a feasible plan. Nothing is proven."""
    rule = StoppingRule(record.request.tol)
    while True:
        residual = record.advance()
        limit = record.limit_reached(MAX_LEARNED_ITERATIONS)
        rule_is_met = rule.is_met(residual, record.present_cost)
        if rule_is_met and limit != "time_limit" and _has_feasible_plan(record):
            return "approximate"
        if limit:
            record.offer(record.plan())
            return limit
        if rule_is_met:
            rule.tol = min(rule.tol, residual / 2)


def _has_feasible_plan(record: Record) -> bool:
    plan = record.plan()
    if record.problem.is_feasible(plan, tangent.SHARE * record.request.tol):
        return record.offer(plan)
    return proofs.offer_feasible_plan(record)


def until_proven(record: Record) -> Status:
    """For the exact prox: each time that the rule is met, try a proof. If that fails, tighten the rule."""
    most = record.iterations + record.splitting.patience
    rule = StoppingRule(record.request.tol)
    next_proof: float = record.iterations + PROOF_INTERVAL
    while True:
        residual = record.advance()
        limit = record.limit_reached(most)
        rule_is_met = rule.is_met(residual, record.present_cost)
        if not (rule_is_met or limit or record.iterations >= next_proof):
            continue

        has_own_bound = proofs.by_own_bound(record)
        next_proof = record.iterations + _wait(record) if has_own_bound else math.inf
        needs_planes = not has_own_bound and (rule_is_met or limit is not None)
        if needs_planes:
            record.offer(record.plan())
        if needs_planes and limit != "time_limit" and record.splitting.by_prox:
            proofs.by_planes(record, proofs.exact_pass(record), last=limit is not None)

        if proofs.is_proven(record):
            return "optimal"
        if limit:
            return limit
        if needs_planes and residual <= record.request.tol and proofs.seems_done(record):
            return "approximate"
        if rule_is_met:
            rule.tol = min(rule.tol, residual / 2)


def _wait(record: Record) -> float:
    """The iterations until the next try of the problem's own bound."""
    allowed = record.request.tol * max(abs(record.bound), 1)
    missing_digits = math.log10(min(max(proofs.gap(record) / allowed, 1), 1e8))
    return max(PROOF_INTERVAL, PROOF_SHARE * record.iterations) * (1 + missing_digits)


@contextmanager
def on_threads(splitting: Splitting, most: int) -> Iterator[None]:
    """Within this, the splitting may share its work among so many threads."""
    count = min(most, splitting.pieces)
    if count <= 1:
        yield
        return
    try:
        with threads.one_blas_thread(), threads.team(count) as splitting.each:
            splitting.threads = count
            yield
    finally:
        splitting.each, splitting.threads = threads.in_turn, 1
