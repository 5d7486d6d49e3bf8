"""The paper's stage cost (11), as a `Cost` that every method of the solver can take."""

from dataclasses import dataclass

import numpy as np

from lasbmpc_lite.paper.microgrid import StageCost
from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.terms import Kink, Terms
from lasbmpc_lite.support.checks import Array


@dataclass(frozen=True)
class MicrogridCost(StageCost, Cost):
    """(11), with its structure spelled out for the baselines."""

    thread_safe = True

    def terms(self, n: int, m: int) -> Terms:
        if (n, m) != (2, 2):
            raise ValueError(f"the microgrid's cost has 2 states and 2 inputs, not {n} and {m}")
        grid = (0.0, 1.0, 1.0, -1.0)
        kinks = [Kink("abs", (0, 0, 0, 1), self.rate * self.kappa), Kink("pos", grid, self.peak_price)]
        if self.gamma:
            kinks.append(Kink("inverse", (0, 0, 1 / self.gamma, 0), self.eta))
        return Terms(np.zeros((4, 4)), self.rate * np.array(grid), 0.0, tuple(k for k in kinks if k.weight))

    def slope_against(self, points: Array, values: Array, n: int) -> Array | None:
        """Another energy price is a linear term, but for a small change in the losses, which is left out."""
        x, u = np.hsplit(points, [n])
        free = self.at(x[:, 1], u, 0.0)
        finite = np.isfinite(free)
        energy = StageCost(1.0, self.kappa, 0.0, 0.0, 0.0).value(x[finite], u[finite])
        with np.errstate(all="ignore"):
            other_rate = float(np.nanmedian((values[finite] - free[finite]) / energy))
        if not np.isfinite(other_rate) or not np.allclose(self.at(x[:, 1], u, other_rate), values, rtol=1e-9):
            return super().slope_against(points, values, n)
        return (self.rate - other_rate) * np.array([0.0, 1.0, 1.0, -1.0])
