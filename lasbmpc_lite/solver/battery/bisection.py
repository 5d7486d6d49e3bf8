"""The microgrid's "auto" route, not in the paper: a search over the one number that couples the scenarios.

Fix the energy e that the battery holds when the shared steps end. The shared steps, the *head*, and each
scenario's own steps, its *tail*, are then separate chains, which `bisection_kernel` solves. Their dual values
give a line that lies below the optimal cost as a function of e. The next trial is where the latest falling
and rising lines cross, and the height of that point is a lower bound.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lasbmpc_lite.solver.battery import bisection_kernel as chains
from lasbmpc_lite.solver.model import tree
from lasbmpc_lite.solver.model.solution import Request, Status
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.threads import Each, team

#: Halvings in the first trial, and the most that leave an interval wider than round-off.
FIRST_DEPTH, MAX_DEPTH = 14, 48
#: A thread pays for itself from about this many scenario-steps.
STAGES_PER_THREAD = 4000
#: The limit on trials when none is given.
MAX_TRIALS = 200


class Storage(NamedTuple):
    """A battery problem in the terms of `bisection_kernel`."""

    loads: Array  #: (S, N)
    weights: Array
    rate: Array
    loss: Array
    site: chains.SiteTerms
    band: Array
    shared: int

    def head(self) -> chains.Chain:
        """The chain of the shared steps."""
        K = self.shared
        loads, beyond = _sorted_outcomes(self.loads[:, :K], self.weights)
        return chains.Chain(loads, beyond, self.rate[:K], self.loss[:K], self.site)

    def tails(self, block: slice) -> chains.Tails:
        """The chains of some scenarios' own steps."""
        K = self.shared
        loads = self.loads[block, K:].copy()
        return chains.Tails(loads, self.weights[block], self.rate[K:], self.loss[K:], self.site)


class Trial(NamedTuple):
    """The best plan that parts at one energy e."""

    shared: Array  #: the inputs of the shared steps, (K, 2)
    own: Array  #: and of the others, (S, N - K, 2)
    cost: float
    dual: float  #: a lower bound on the cost of any plan that parts at e
    slope: float  #: of that bound in e


class Line(NamedTuple):
    """intercept + slope * e."""

    intercept: float
    slope: float


class SearchResult(NamedTuple):
    """The best trial of a search, and what the search has proven."""

    best: Trial
    lower_bound: float
    status: Status
    history: dict[str, list[float]]


def lower_bound(storage: Storage, lam: Array) -> float:
    """The dual function at the energy values lam (S, N). Whatever they are, it is below the optimum."""
    K = storage.shared
    least, most = chains.span(storage.rate, storage.loss, storage.site)
    lam = np.fmin(np.fmax(lam, least), most)  # these also replace NaN
    mean = storage.weights @ lam
    if len(mean) == K:
        return chains.dual(storage.head(), mean, storage.band)
    # The energy at step K belongs to the head and to every tail, so it is priced once, here.
    bound = ((mean[K - 1] - mean[K]) * storage.band[:, K]).min()
    band = storage.band.copy()
    band[:, K] = 0
    bound += chains.dual(storage.head(), mean[:K], band[:, : K + 1].copy())
    return bound + chains.dual_of_tails(storage.tails(slice(None)), lam[:, K:].copy(), band[:, K:].copy())


def lower_bound_on_tree(storage: Storage, lam: Array, leaders: tree.Labels) -> float:
    """The same for a tree. Each stretch of a branch is a chain, whose energies are priced apart from it."""
    least, most = chains.span(storage.rate, storage.loss, storage.site)
    lam = np.fmin(np.fmax(lam, least), most)
    fall = tree.average(-np.diff(lam, append=0).T[..., None], leaders, storage.weights)
    bound = (fall * storage.band.T[1:, None]).min(axis=2).sum(axis=0) @ storage.weights
    forks = np.flatnonzero(np.diff(leaders).any(axis=0)) + 1
    for start, end in pairwise([0, *forks, leaders.shape[1]]):
        for leader in np.unique(leaders[storage.weights > 0, start]):
            members, steps = leaders[:, start] == leader, slice(start, end)
            chance = storage.weights[members].sum()
            weights = storage.weights[members] / chance
            branch = Storage(
                storage.loads[members, steps],
                weights,
                storage.rate[steps],
                storage.loss[steps],
                storage.site,
                np.zeros((2, end - start + 1)),
                end - start,
            )
            bound += chance * chains.dual(branch.head(), weights @ lam[members, steps], branch.band)
    return float(bound)


def plan(storage: Storage, request: Request, floor: float) -> SearchResult:
    """Minimise the expected cost. A cost counts as at least `floor` when its gap is judged."""
    S, N = storage.loads.shape
    threads = min(request.threads, S, S * (N - storage.shared) // STAGES_PER_THREAD) or 1
    with team(threads) as each:
        return _search(_Parts(storage, threads, each), request, floor)


class _Parts:
    """The head, and the tails in one block for each thread."""

    def __init__(self, storage: Storage, threads: int, each: Each) -> None:
        S, N = storage.loads.shape
        self.storage = storage
        self.each = each
        self.head = storage.head()
        self.blocks = []
        if storage.shared < N:
            self.blocks = [slice(S * i // threads, S * (i + 1) // threads) for i in range(threads)]
        self.tails = [storage.tails(block) for block in self.blocks]

    def trial(self, e: float, depth: int) -> Trial:
        """Solve every chain for the energy e, by `depth` halvings. Without tails, e plays no part."""
        S, N = self.storage.loads.shape
        K = self.storage.shared
        head_band = self.storage.band[:, : K + 1].copy()
        tail_band = self.storage.band[:, K:].copy()
        if self.tails:
            head_band[:, K] = e
            tail_band[:, 0] = e
        shared = np.empty((K, 2))
        own = np.empty((S, N - K, 2))
        cost, dual, _, slope = chains.plan_chain(self.head, head_band, depth, shared)

        def solve_block(i: int) -> tuple[float, float, float]:
            return chains.plan_tails(self.tails[i], tail_band, depth, own[self.blocks[i]])

        if self.tails:
            for tail_cost, tail_dual, first_lam in self.each(solve_block, range(len(self.tails))):
                cost += tail_cost
                dual += tail_dual
                slope -= first_lam
        if not math.isfinite(cost - dual):
            raise ValueError("net_load_kw or the site's settings are so large that the cost overflows")
        return Trial(shared, own, cost, dual, slope)


def _search(parts: _Parts, request: Request, floor: float) -> SearchResult:
    left, right = parts.storage.band[:, parts.storage.shared].tolist()
    e = min(max(_first_trial(parts.storage), left), right) if parts.tails else 0.0
    reach = (right - left) / 64  # how far e may move until lines of both kinds are known
    depth = FIRST_DEPTH
    lines: dict[str, Line] = {}
    history: dict[str, list[float]] = {"cost": [], "lower_bound": []}
    bound = -math.inf
    best = None
    while True:
        trial = parts.trial(e, depth)
        if best is None or trial.cost < best.cost:
            best = trial
        height = trial.dual
        if parts.tails:
            kind = "rising" if trial.slope > 0 else "falling"
            lines[kind] = Line(trial.dual - trial.slope * e, trial.slope)
            lowest, height = _lowest(lines, left, right)
            e = lowest if len(lines) == 2 else min(max(lowest, e - reach), e + reach)
            reach *= 4
        bound = min(max(bound, height), best.cost)
        history["cost"].append(best.cost)
        history["lower_bound"].append(bound)

        gap = best.cost - bound
        if request.within(gap, best.cost, floor):
            return SearchResult(best, bound, "optimal", history)
        status = request.limit_reached(len(history["cost"]), MAX_TRIALS)
        if status:
            return SearchResult(best, bound, status, history)

        # Each halving about halves the chains' own gap. Keep that well below the gap of the search.
        own_gap = trial.cost - trial.dual
        wanted = max(request.tol * max(floor, abs(best.cost)) / 2, gap / 50 if parts.tails else 0.0)
        if own_gap > wanted:
            depth = min(depth + math.ceil(math.log2(own_gap / wanted)) + 1, MAX_DEPTH)


def _first_trial(storage: Storage) -> float:
    """The energy after the shared steps in the plan for the mean scenario, which spreads ties evenly."""
    mean_load = storage.weights @ storage.loads
    mean = chains.Tails(mean_load[None], np.ones(1), storage.rate, storage.loss, storage.site)
    u = np.empty((1, len(mean_load), 2))
    chains.plan_tails(mean, storage.band, 24, u)
    return -float(u[0, : storage.shared, 1].sum())


def _sorted_outcomes(loads: Array, weights: Array) -> tuple[Array, Array]:
    """Each step's loads in rising order, and the probability of each one or a later one."""
    S, K = loads.shape
    ordered = loads.T.copy()
    beyond = np.zeros((K, S + 1))
    if weights.min() == weights.max():
        beyond[:] = np.arange(S, -1, -1) / S
    else:
        highest_first = weights[ordered.argsort()[:, ::-1]]
        beyond[:, :S] = highest_first.cumsum(axis=1)[:, ::-1]
        beyond /= beyond[:, :1]
    ordered.sort()
    return ordered, beyond


def _lowest(lines: dict[str, Line], left: float, right: float) -> tuple[float, float]:
    """The place and height of the lowest point in [left, right] that is above the lines."""
    if "falling" not in lines:
        e = left
    elif "rising" not in lines:
        e = right
    else:
        falling = lines["falling"]
        rising = lines["rising"]
        crossing = (falling.intercept - rising.intercept) / (rising.slope - falling.slope)
        e = min(max(crossing, left), right)
    return e, max(line.intercept + line.slope * e for line in lines.values())
