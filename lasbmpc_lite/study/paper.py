"""The paper's experiment, as notebooks 04 to 07 share it."""

from typing import Any

import numpy as np

from ..closed_loop import MPC, simulate
from ..microgrid import Microgrid
from ..problem import ScenarioProblem
from ..scenarios import ScenarioSet
from ..solution import Solution
from ..solver import solve

#: (S, N), in the order of the paper's Table II.
SIZES = [(10, 48), (100, 48), (10, 96), (100, 96)]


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


def replay(problems: list[ScenarioProblem], method: str, **options: Any) -> list[Solution]:
    """Solve another controller's problems in turn, warm-started, so that both see the same states."""
    solutions: list[Solution] = []
    for problem in problems:
        solutions.append(solve(problem, method, warm_start=solutions[-1] if solutions else None, **options))
    return solutions


def gap(cost: Any, optimum: Any) -> Any:
    """(J - J*) / max(1, |J*|)."""
    return (np.asarray(cost) - optimum) / np.maximum(1, np.abs(optimum))
