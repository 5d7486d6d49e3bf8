"""The paper's parallel updates: (5a) and (5c) treat each scenario by itself, so threads can share them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.threads import Each

#: Waking a thread twice in every iteration pays from about so many stages for each of two parts. Each
#: further part has an overhead even on one thread, so the parts get larger as they get more.
STAGES_PER_PART = 2400
MOST_PARTS = 16


def cut(S: int, N: int) -> list[slice]:
    """The scenarios in one, two, four or more parts. The threads have no say, so they change no digit."""
    parts = 1
    while 2 * parts <= min(S, S * N // (parts * STAGES_PER_PART), MOST_PARTS):
        parts *= 2
    return [slice(S * i // parts, S * (i + 1) // parts) for i in range(parts)]


def side_by_side(steps: Sequence[Callable[..., Any]], parts: Sequence[slice], each: Each) -> Any:
    """One step for all scenarios, from a step for each of the parts. `each` deals them among threads."""
    if len(steps) == 1:
        return steps[0]

    def step(x: Array, u: Array, *rho: float) -> tuple[Array, Array]:
        new_x, new_u = np.empty_like(x), np.empty_like(u)

        def of_part(i: int) -> None:
            these = np.s_[:, parts[i]]
            new_x[these], new_u[these] = steps[i](x[these], u[these], *rho)

        each(of_part, range(len(steps)))
        return new_x, new_u

    return step
