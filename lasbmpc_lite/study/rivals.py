"""Sets other libraries' solvers up for a race against "auto", at equal accuracy."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.solver import baselines, solve
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.study import timing
from lasbmpc_lite.study.loops import in_turn, replay

Builders = Sequence[Callable[[], ScenarioProblem]]
Entry = Callable[[], list[Solution]]

#: Every plan must be within this share of the optimum, and break no limit by more.
ACCURACY = 1e-4
#: A rival gets the loosest of these that is accurate enough.
TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
#: The set-ups that a rival may choose from.
SETUPS: dict[str, list[dict[str, Any]]] = {
    "piqp": [{"backend": name} for name in ("sparse_ldlt", "sparse_ldlt_ineq_cond", "sparse_multistage")],
}


def against_auto(builders: Builders, rivals: Sequence[str], rounds: int) -> pd.Series:
    """Milliseconds per problem: the whole call for "auto", and for a rival the time inside its solver.

    The problems are those of a closed loop, so a solver that can start from its last answer does.
    """
    optima = [solve(build(), "clarabel", tol=1e-7).cost for build in builders]

    def is_accurate(entry: Entry) -> bool:
        return all(
            abs(plan.cost - best) <= ACCURACY * abs(best) and plan.violation <= ACCURACY
            for plan, best in zip(entry(), optima, strict=True)
        )

    entries: dict[Any, Entry] = {("auto", 0): lambda: replay([b() for b in builders], "auto", threads=1)}
    if not is_accurate(entries["auto", 0]):
        raise AssertionError('"auto" is not within its tolerance')
    for method in rivals:
        for number, setup in enumerate([] if baselines.unavailable(method) else SETUPS.get(method, [{}])):
            candidates = (partial(_rival, builders, method, tol, setup) for tol in TOLERANCES)
            if entry := next(filter(is_accurate, candidates), None):
                entries[method, number] = entry
    times = {
        key: 1e3 * np.median([np.mean([plan.seconds for plan in lap.result]) for lap in laps])
        for key, laps in timing.race(entries, rounds).items()
    }
    return pd.Series(times).groupby(level=0, sort=False).min()  # each rival's fastest set-up


def _rival(builders: Builders, method: str, tol: float, setup: dict[str, Any]) -> list[Solution]:
    def solver(problem: ScenarioProblem, warm_start: Solution | None) -> Solution:
        request = Request(tol, warm_start=warm_start)
        return baselines.solve(problem, method, "condensed", request, retry=False, **setup)

    return list(in_turn(solver, (build() for build in builders)))
