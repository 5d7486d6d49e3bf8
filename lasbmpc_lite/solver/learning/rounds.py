"""Learns a slow prox in rounds: a rough network shows where ADMM goes, and the next is trained there."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from lasbmpc_lite.paper.admm import State
from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.paper.training_data import Labelled
from lasbmpc_lite.solver.learning import slopes, trial
from lasbmpc_lite.solver.learning.sampling import Target, best_power, rows_of, within_limits
from lasbmpc_lite.solver.learning.slopes import Slopes
from lasbmpc_lite.solver.model.problem import ScenarioProblem, join
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.progress import bar

#: Each round's share of the samples. The first lies all over the limits, and the others where ADMM goes.
SHARES = (0.2, 0.3, 0.5)
#: Those are scattered by JITTER times their spread, and the share STRAYS by FAR times it. Beyond its samples
#: a network may curve by more than rho, and ADMM can then come to rest there, at a poor plan.
JITTER, STRAYS, FAR = 0.2, 0.1, 2.0
#: With a rough network, ADMM is followed so far. Its last iterate is kept, and one earlier one.
TOLERANCE, MOST_ITERATIONS = 1e-3, 100
#: A rho is tried on so many problems. Gaps below this count as equal.
TRIED, SMALL_GAP = 6, 2e-4


def samples(
    target: Target,
    problems: Sequence[ScenarioProblem],
    rho: float | None,
    count: int,
    rough: Callable[[Slopes, float], Envelope],
    rng: np.random.Generator,
) -> tuple[float, Labelled]:
    """`count` samples in random order, and their rho. `rough` trains a network quickly, for any rho."""
    first, *later = (math.ceil(share * count) for share in SHARES)
    points = np.vstack([rows_of(target, one, within_limits(one, rng)) for one in problems])
    points = rng.choice(points, first, replace=len(points) < first)
    moving = np.delete(points, target.given, axis=1)
    width = float(np.sqrt(moving.var(axis=0).mean())) or 1.0

    # A prox with a large rho stays near its point. A first few tell what large means here.
    few = slopes.at(target.cost, target.n, points[:50], 1.0)
    found = slopes.at(
        target.cost, target.n, points, 10 * (float(np.linalg.norm(few.g, axis=1).max()) or 1.0) / width
    )

    chosen = rho or _natural_rho(found, width)
    for number, size in enumerate(bar(later, "rounds")):
        network = functools.cache(functools.partial(rough, found))
        if rho is None and number == len(later) - 1:
            chosen = _rho_by_trial(problems[:TRIED], chosen, network)
        visited = _visited(target, problems, network(chosen), size, rng)
        found = slopes.together([found, slopes.at(target.cost, target.n, visited, chosen)])
    order = rng.permutation(len(found.c))[:count]
    return chosen, Slopes(*(part[order] for part in found)).labelled(chosen)


def _natural_rho(found: Slopes, width: float) -> float:
    """The power of two at which the cost's slopes move w about as far as z itself can move."""
    spread = float(np.median(np.linalg.norm(found.g - np.median(found.g, axis=0), axis=1)))
    return 2.0 ** round(math.log2((spread or 1.0) / width))


def _rho_by_trial(
    problems: Sequence[ScenarioProblem], guess: float, network: Callable[[float], Envelope]
) -> float:
    """The power of two at which a rough network's gap, times its iterations, is least."""

    @functools.cache
    def tried(power: int) -> tuple[Array, float]:
        plans = [trial.learned(one, network(2.0**power), TOLERANCE, 3 * MOST_ITERATIONS) for one in problems]
        costs = [plan.cost if plan and plan.status == "approximate" else math.inf for plan in plans]
        return np.array(costs), sum(plan.iterations if plan else 3 * MOST_ITERATIONS for plan in plans)

    def effort(power: int, rivals: Sequence[int]) -> float:
        costs, iterations = tried(power)
        least = np.min([tried(other)[0] for other in rivals], axis=0)
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num((costs - least) / np.abs(least), nan=1.0).clip(0, 1)
        return (gaps.mean() + SMALL_GAP) * iterations

    return 2.0 ** best_power(round(math.log2(guess)), effort)


def _visited(
    target: Target,
    problems: Sequence[ScenarioProblem],
    network: Envelope,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """`count` points near those at which ADMM asks this network for a prox."""
    pool = []
    for problem in problems:
        path: list[State] = []
        trial.learned(problem, network, TOLERANCE, MOST_ITERATIONS, path.append)
        for state in (path[-1], path[-1], path[rng.integers(len(path))]) if path else ():
            pool.append(
                rows_of(target, problem, join(state.y - state.nu_y, state.p - state.nu_p), network.rho)
            )
    points = np.vstack(pool)
    points = rng.choice(points, count, replace=len(points) < count)
    scatter = np.where(rng.random((count, 1)) < STRAYS, FAR, JITTER) * points.std(axis=0)
    scatter[:, list(target.given)] = 0
    return points + scatter * rng.standard_normal(points.shape)
