"""method="guarded": learned steps do the work, and a few passes of the exact prox correct and prove it.

Each round has three parts.

1. ADMM runs with the learned prox until it settles.
2. One exact pass at that point gives tangent planes of the cost, and so a lower bound (`tangent.py`).
   If a feasible plan is close enough to the bound, we are done.
3. The same pass has measured the network's error at each stage. From now on that error is added back as a
   constant, so near this point the learned prox is nearly exact.

If the rounds stop closing the gap, the exact prox takes over. So a poor network costs time, never accuracy.
"""

import math

import numpy as np

from lasbmpc_lite.solver.model.solution import Request, Solution, Status
from lasbmpc_lite.solver.splittings import driver, proofs, tangent
from lasbmpc_lite.solver.splittings.base import Overflow, Record, Splitting

#: The first round ends when the residuals are within this share of `tol`, and each later one when they have
#: shrunk by that share again; or else after so many iterations.
SHRINKAGE, FIRST_ROUND, LATER_ROUND = 0.65, 100, 40
#: After the first, only this share of a correction is taken. Where the network bends otherwise than the true
#: envelope, a whole one can overshoot, and the rounds then go to and fro.
RELAXATION = 0.6
#: The exact prox takes over when so many rounds in a row have not cut the gap by a tenth, or after so many.
MAX_IDLE_ROUNDS, MAX_ROUNDS = 6, 40
#: If the network's slopes are off by more than this share, it takes over at once, and starts afresh.
HOPELESS = 0.2


class Lost(Exception):
    """The network is so far off that its iterate is no use, even as a start."""


def run(splitting: Splitting, request: Request) -> Solution:
    """Solve with a splitting whose stage costs are envelopes."""
    record = Record(splitting, request)
    try:
        with driver.on_threads(splitting, request.threads), np.errstate(over="ignore", invalid="ignore"):
            if status := _rounds(record):
                return record.solution(status, "learned prox, guarded")
        start = record.solution("approximate", "")
    except (Overflow, Lost):
        start = None

    record.splitting = type(splitting)(splitting.problem, warm_start=start)
    if not record.splitting.by_prox:  # then no pass of a prox will give planes, and the costs need none
        record.bound = max(record.bound, tangent.bound_without_planes(record.problem, request))
    with driver.on_threads(record.splitting, request.threads):
        status = driver.until_proven(record)
    return record.solution(status, "learned prox, finished by the exact prox")


def _rounds(record: Record) -> Status | None:
    """Returns None if the exact prox must finish from here."""
    splitting = record.splitting
    correction = np.zeros_like(splitting.w)
    to_beat = math.inf
    misses = 0
    for number in range(MAX_ROUNDS):
        limit = _settle(
            record, record.request.tol * SHRINKAGE ** (number + 1), LATER_ROUND if number else FIRST_ROUND
        )
        if limit in ("time_limit", "optimal"):
            record.offer(record.plan())
            return limit

        planes = proofs.exact_pass(record)
        if proofs.by_own_bound(record):
            gap = proofs.gap(record)
        else:
            gap = proofs.by_planes(record, planes, last=limit is not None)
        if proofs.is_proven(record):
            return "optimal"
        if limit is not None:
            return limit

        w = splitting.w
        exact = w - planes.slope / splitting.rho
        error = exact - record.problem.prox(w, splitting.rho, splitting.by_prox)
        record.learned_passes += 1
        if not np.linalg.norm(error) <= HOPELESS * np.linalg.norm(w - exact):
            raise Lost
        correction = correction + (RELAXATION if number else 1.0) * (error - correction)
        splitting.correct(correction)

        misses = 0 if gap < to_beat else misses + 1
        to_beat = min(to_beat, 0.9 * gap)
        if misses == MAX_IDLE_ROUNDS:
            break
    return None


def _settle(record: Record, allowance: float, most: int) -> Status | None:
    """Learned steps. Returns a status, if they reach a limit, or if the problem's own bound is met."""
    for count in range(1, most + 1):
        residual = record.advance()
        if count % driver.PROOF_INTERVAL == 0 and proofs.by_own_bound(record) and proofs.is_proven(record):
            return "optimal"
        limit = record.limit_reached(math.inf)
        if limit is not None or (residual <= allowance and count > 3):
            return limit
    return None
