"""A solution as a table and as a figure. pandas and matplotlib load on first use."""

from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.extras import require


class Layout(NamedTuple):
    """What a solution keeps of its problem, to say what its numbers stand for."""

    names: tuple[str, ...]  #: of the states, and then of the inputs
    by_step: list[int]  #: those of them that have no value at stage N
    weights: Array
    recourse: tuple[int, ...]
    hard: Any  #: the problem's limits, and its soft ones
    soft: Any


def checked_names(names: Any, n: int, m: int) -> tuple[str, ...]:
    """The user's names for the states and inputs, or else x[0], x[1], u[0] and so on."""
    if names is None:
        return (*(f"x[{i}]" for i in range(n)), *(f"u[{j}]" for j in range(m)))
    given = tuple(names) if np.iterable(names) and not isinstance(names, str) else ()
    if len(given) != n + m or len({one for one in given if isinstance(one, str)} - {"probability"}) != n + m:
        raise ValueError(f'names needs {n} + {m} different texts other than "probability", not {names!r}')
    return given


class Views:
    """The methods that show a `Solution`."""

    def to_frame(self: Any) -> Any:
        """A DataFrame of the states, the inputs and the probability, by scenario and step."""
        import pandas as pd

        z = _stages(self)
        index = pd.MultiIndex.from_product([range(len(z)), range(z.shape[1])], names=["scenario", "step"])
        table = pd.DataFrame(z.reshape(len(index), -1), index, self.layout.names)
        return table.assign(probability=self.layout.weights.repeat(z.shape[1]))

    def plot(self: Any, *chosen: str) -> Any:
        """Draw each scenario of the states and inputs with these names, or of all. Returns the axes."""
        names, by_step, _, _, hard, soft = self.layout
        for name in set(chosen) - set(names):
            raise ValueError(f"the plan has no state or input {name!r}; it has {', '.join(names)}")
        z, limits = _stages(self), np.array([hard.lower, hard.upper])
        if soft is not None:
            limits[..., soft.columns] = limits[..., soft.columns].clip(soft.lower, soft.upper)
        size = 7, 0.6 + 1.3 * len(chosen or names)
        figure = require("matplotlib.pyplot", "notebooks").figure(figsize=size, layout="constrained")
        axes = figure.subplots(len(chosen or names), sharex=True, squeeze=False)[:, 0]
        for axis, i in zip(axes, map(names.index, chosen or names), strict=True):
            lines = np.vstack([z[..., i], limits[..., i]]).T
            lines[-1] = lines[-2 if i in by_step else -1]  # a step's value lasts to the step's end
            style = "steps-post" if i in by_step else "default"
            axis.plot(lines[:, :-2], color="C0", lw=0.8, alpha=max(len(z) ** -0.2, 0.2), drawstyle=style)
            low, high = axis.get_ylim()
            near = np.abs(lines[:, -2:] - (low + high) / 2) <= 2 * (high - low)  # a far one would flatten it
            axis.plot(np.where(near, lines[:, -2:], np.nan), "k:_", ms=4, drawstyle=style)
            axis.set_ylabel(names[i], parse_math=False)
        axes[-1].set_xlabel("step")
        return axes


def _stages(solution: Any) -> Array:
    z = np.concatenate([solution.x, np.pad(solution.u, [(0, 0), (0, 1), (0, 0)])], axis=2)
    z[:, -1, solution.layout.by_step] = np.nan
    return z
