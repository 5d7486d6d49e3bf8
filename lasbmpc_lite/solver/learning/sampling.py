"""The paper's training samples, for any problem. And a good rho for the ADMM that visits them."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lasbmpc_lite.paper import admm
from lasbmpc_lite.paper.sampling import MAX_SAMPLED_ITERATIONS, SMALL_RESIDUAL, collect, thin_out, visits
from lasbmpc_lite.solver.baselines import feasibility
from lasbmpc_lite.solver.model import lifting
from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.probing import unmoved_states
from lasbmpc_lite.solver.model.problem import Group, ScenarioProblem
from lasbmpc_lite.solver.splittings import ConsensusADMM
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.progress import bar


class Target(NamedTuple):
    """The cost that is being learned, and its values at some points, by which its relatives are known."""

    cost: Cost
    n: int
    given: tuple[int, ...]  #: the states that its prox leaves where they are
    points: Array
    values: Array

    def slope_to(self, other: Cost) -> Array | None:
        """What linear term makes the other cost of this one; None if there is none."""
        if other is self.cost:
            return np.zeros(self.points.shape[1])
        return other.slope_against(self.points, self.values, self.n)


def rows_of(target: Target, problem: ScenarioProblem, w: Array, rho: float = math.inf) -> Array:
    """The rows of a stage array at which the target's envelope serves, as that envelope would get them."""
    rows = []
    for group in problem.groups:
        if group.m and (slope := target.slope_to(group.cost)) is not None:
            slope[list(target.given)] = 0
            rows.append(
                w[np.arange(problem.N)[group.stages], :, group.columns].reshape(-1, len(slope)) - slope / rho
            )
    return np.vstack(rows)


def within_limits(problem: ScenarioProblem, rng: np.random.Generator) -> Array:
    """A stage array from random inputs within their limits, with its states moved into theirs."""
    n, size = problem.n, problem.n + problem.m
    lower, upper = (side[:, None, :size] for side in problem.constraints[1:])
    if np.isfinite(lower[:-1, :, n:]).all() and np.isfinite(upper[:-1, :, n:]).all():
        low, high = lower[:-1, :, n:], upper[:-1, :, n:]
    else:
        origin, scale, _ = problem.units
        low, high = ((origin + sign * scale).clip(lower, upper)[:-1, :, n:] for sign in (-1, 1))
    inputs = rng.uniform(low, high, (problem.N, problem.S, problem.m))
    return problem.rollout(inputs).clip(lower, upper)


def group_at(problem: ScenarioProblem, step: int) -> Group:
    """The stages that have the same cost as `step`."""
    if not isinstance(step, int | np.integer) or not 0 <= step < problem.N:
        raise ValueError(f"step must be a whole number from 0 to {problem.N - 1}, not {step!r}")
    return next(group for group in problem.groups if step in np.arange(problem.N + 1)[group.stages])


def target_of(problems: Sequence[ScenarioProblem], step: int) -> Target:
    """The first problem's cost at `step`. Every other must have it too, but for a linear term."""
    first = problems[0]
    cost, n, m = group_at(first, step).cost, first.n, first.m
    rng = np.random.default_rng(0)
    if cost.slow_value:  # far from the data, a solver may fail to value it
        points = rng.choice(within_limits(first, rng)[:-1].reshape(-1, n + m), 48) * rng.lognormal(
            0, 0.2, (48, n + m)
        )
    else:
        points = rng.lognormal(0, 3, (2 * (n + m) + 48, n + m))
    given = tuple(
        np.flatnonzero(np.all([unmoved_states(one) for one in problems if one.n == n], axis=0)).tolist()
    )
    held = cost.holding(given) if cost.slow_prox and given else None
    target = Target(held or cost, n, given if held else (), points, cost.value_rows(points, n))
    for i, problem in enumerate(problems):
        if (problem.n, problem.m) != (n, m) or all(
            target.slope_to(g.cost) is None for g in problem.groups if g.m
        ):
            raise ValueError(
                f"problems must share one stage cost, but problem {i} differs from problem 0 by more than a "
                "linear term. Learn an envelope for each cost, and pass la.solve a list of them"
            )
    return target


def iterates(
    problems: Sequence[ScenarioProblem],
    rho: float,
    count: int,
    rng: np.random.Generator,
    step: int = 0,
    first: int = 10,
    target: Target | None = None,
) -> Array:
    """`count` prox inputs (rows) from exact ADMM on each problem, from iteration `first` until it settles."""
    target = target or target_of(problems, step)
    runs = (_visits(target, problem, rho) for problem in bar(list(map(prepared, problems)), "sampling"))
    return thin_out(collect(runs, count // len(problems) + 1, rng, first), count, rng)


def _visits(target: Target, problem: ScenarioProblem, rho: float) -> Iterator[tuple[float, Array]]:
    iteration = ConsensusADMM(problem, rho)

    def states() -> Iterator[admm.State]:
        while True:
            iteration.advance()
            yield iteration.state

    for residual, rows in visits(states(), iteration.state):
        yield residual, rows_of(target, problem, rows.reshape(problem.N, problem.S, -1), rho)


def fastest_rho(problems: Sequence[ScenarioProblem]) -> float:
    """The power of two at which exact ADMM settles soonest. The search starts from the natural curvature."""
    problems = list(map(prepared, problems))

    @functools.cache
    def effort(power: int) -> float:
        return sum(_effort(ConsensusADMM(problem, 2.0**power)) for problem in problems)

    _, scale, cost = problems[0].units
    return 2.0 ** best_power(
        round(math.log2((cost or 1.0) / float(scale @ scale))), lambda one, _: effort(one)
    )


def best_power(power: int, effort: Callable[[int, Sequence[int]], float]) -> int:
    """Step by two and then by one, while that lowers the `effort` of a power among its rivals."""
    stride = 2
    for _ in range(40):
        rivals = (power, power + stride, power - stride)
        best = rivals[int(np.argmin([effort(one, rivals) for one in rivals]))]
        if best == power and stride == 1:
            break
        if best == power:
            stride = 1
        power = best
    return power


def _effort(iteration: ConsensusADMM) -> float:
    """The iterations until it settles. One that does not is charged by how far it still has to go."""
    for count in range(1, MAX_SAMPLED_ITERATIONS // 2 + 1):
        residual = max(iteration.advance())
        if residual < SMALL_RESIDUAL:
            return count
    return count * (1 + math.log10(residual / SMALL_RESIDUAL))


def prepared(problem: ScenarioProblem) -> ScenarioProblem:
    """The problem as ADMM takes it. Raises `InfeasibleError` if it has no plan."""
    problem = lifting.without_soft_limits(lifting.without_rates(problem))
    feasibility.check(problem)
    return problem
