"""The paper's closed loop with any method of `la.solve`, and how its plans are measured."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lasbmpc_lite.paper.scenarios import ScenarioSet
from lasbmpc_lite.solver import solve
from lasbmpc_lite.solver.battery import Microgrid
from lasbmpc_lite.solver.closed_loop import MPC, simulate
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Solution
from lasbmpc_lite.study import timing
from lasbmpc_lite.support.checks import Array


def closed_loop(
    scenarios: ScenarioSet,
    S: int,
    N: int,
    steps: int,
    seed: int,
    *,
    grid: Microgrid | None = None,
    shared_steps: int | None = None,
    **options: Any,
) -> MPC:
    """Run from midnight at half charge. Returns the controller, which has kept its problems and solutions."""
    site, rng = grid or Microgrid(), np.random.default_rng([seed, S, N])
    mpc = MPC(
        lambda t, soc: site.problem(scenarios.window(t, S, N, rng), soc, shared_steps), keep=True, **options
    )
    simulate(mpc, site.plant, 0.5, steps)
    return mpc


def in_turn(solver: Callable[..., Solution], problems: Iterable[ScenarioProblem]) -> Iterator[Solution]:
    """Give each problem to `solver(problem, warm_start=...)`, with the solution before it."""
    plan = None
    for problem in problems:
        plan = solver(problem, warm_start=plan)
        yield plan


def replay(problems: list[ScenarioProblem], method: str, warm: bool = True, **options: Any) -> list[Solution]:
    """Solve another controller's problems in turn, so that both see the same states and scenarios."""
    solver = partial(solve, method=method, **options)
    return list(in_turn(solver, problems) if warm else map(solver, problems))


def timed(make: Callable, method: str, patience: float = 1.0, **options: Any) -> tuple[list[Solution], Array]:
    """`replay` the problems from `make()` for `patience` seconds. Also gives each step's median ms."""
    (laps,) = timing.race(
        {method: lambda: replay(make(), method, threads=1, **options)}, 1, patience
    ).values()
    return laps[0].result, 1e3 * np.median([[plan.seconds for plan in lap.result] for lap in laps], axis=0)


def gaps(solutions: list[Solution], references: list[Solution]) -> Array:
    """(J - J*) / max(1, |J*|), in per cent."""
    cost, optimum = (np.array([solution.cost for solution in group]) for group in (solutions, references))
    return 100 * (cost - optimum) / np.maximum(1, np.abs(optimum))


def residuals(solution: Solution, grid: Microgrid) -> list[float]:
    """The three of Table III: state of charge (dynamics and limits), terminal reserve, non-anticipativity."""
    q, battery = solution.x[..., 0], solution.u[..., 1]
    drift = np.abs(np.diff(q) + battery * grid.step_hours / grid.capacity_kwh).max()
    outside = max(grid.soc_min - q[:, 1:].min(), q[:, 1:].max() - grid.soc_max)
    return [
        max(drift, outside),
        max(grid.soc_terminal - q[:, -1].min(), 0.0),
        np.ptp(solution.u, axis=0).max(),
    ]
