"""The closed loop: any controller against any plant."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lasbmpc_lite.solver import solve
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Solution
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.progress import bar


class MPC:
    """A controller that plans at every step, warm-started, and applies the plan's first input.

    `make_problem(t, state)` builds the problem for step t; `options` go to `solve`.
    `solution` is the latest plan. With `keep=True`, `problems` and `solutions` hold them all.
    A problem with rates that leaves out `u_before` gets the input that was applied at step t - 1.
    A recourse input differs by scenario, so its weighted mean is returned.
    """

    def __init__(
        self, make_problem: Callable[[int, Any], ScenarioProblem], *, keep: bool = False, **options: Any
    ) -> None:
        self.make_problem = make_problem
        self.keep = keep
        self.solution: Solution | None = options.pop("warm_start", None)
        self.options = options
        self.problems: list[ScenarioProblem] = []
        self.solutions: list[Solution] = []

    def __call__(self, t: int, state: Any) -> Array:
        problem = self.make_problem(t, state)
        if getattr(problem, "shared_steps", 1) == 0:
            raise ValueError(
                "nodes must give all scenarios the same label at step 0: a controller applies one input, "
                "before it knows which scenario comes true"
            )
        rates = getattr(problem, "rates", None)
        if rates is not None and not rates.given and t > 0 and self.solution is not None:
            problem = copy.copy(problem)
            problem.rates = rates._replace(before=_first_input(self.solution))
        self.solution = solve(problem, warm_start=self.solution, **self.options)
        if self.keep:
            self.problems.append(problem)
            self.solutions.append(self.solution)
        return _first_input(self.solution)


def _first_input(solution: Solution) -> Array:
    u = solution.u[0, 0].copy()
    if (layout := solution.layout) is not None:
        for j in layout.recourse:
            u[j] = layout.weights @ solution.u[:, 0, j]
    return u


def simulate(
    controller: Callable[[int, Any], Any],
    plant: Callable[[int, Any, Any], Any],
    state: Any,
    steps: int,
    *,
    progress: bool = True,
) -> tuple[Array, Array]:
    """Alternate `u = controller(t, state)` and `state = plant(t, state, u)`.

    Returns the steps + 1 states and the inputs.
    """
    states = [np.array(state, dtype=float)]
    inputs = []
    times: Iterable[int] = range(checks.count("steps", steps))
    if progress:
        times = bar(times, "closed loop")
    for t in times:
        u = controller(t, state)
        state = plant(t, state, u)
        inputs.append(np.array(u, dtype=float))
        states.append(np.array(state, dtype=float))
    return np.array(states), np.array(inputs)
