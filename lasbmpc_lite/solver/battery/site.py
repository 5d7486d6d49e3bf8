"""A site's tariff and battery, checked and turned into problems."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.solver.battery.problem import MicrogridProblem
from lasbmpc_lite.solver.battery.stage_cost import MicrogridCost
from lasbmpc_lite.solver.model.problem import MAX_SIZE, MAX_STEPS
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array


@dataclass(frozen=True)
class Microgrid(Parameters):
    """A site with a battery, a controllable load and a grid connection. The defaults are the paper's.

    Args:
        step_hours: the length of a step.
        price: USD/kWh, for import and export alike.
        peak_price: USD/kW of import, charged at every step.
        discomfort_weight: USD. A controllable load P costs this times max(preferred_load_kw / P - 1, 0).
        preferred_load_kw: the least controllable load that causes no discomfort.
        capacity_kwh: the energy of a full battery.
        max_charge_kw: the most power that the battery takes.
        max_discharge_kw: the most power that it gives. Both are positive.
        efficiency: of a round trip, as a fraction. Losses are charged as a cost.
        soc_min: the least state of charge, as a fraction of the capacity.
        soc_max: the greatest state of charge.
        soc_terminal: the least state of charge at the end of the horizon.
    """

    @cached_property
    def cost(self) -> MicrogridCost:
        """The stage cost (11) at this site's flat price."""
        return MicrogridCost(*astuple(super().cost))

    def stage_cost(self, net_load_kw: ArrayLike, u: ArrayLike, price: ArrayLike | None = None) -> Array:
        """The cost (11), for arrays that broadcast; the last axis of u is (controllable load, battery)."""
        rate = self.cost.rate if price is None else checks.array("price", price) * self.step_hours
        inputs = checks.array("u", u)
        if inputs.shape[-1:] != (2,):
            raise ValueError(f"u must have a last axis of length 2, not shape {inputs.shape}")
        return self.cost.at(checks.array("net_load_kw", net_load_kw), inputs, rate)

    def plant(self, t: int, soc: float, u: Array) -> float:
        """The battery (9) as a plant for `la.simulate`: the next state of charge, within 0..1."""
        battery_kw = checks.number("u[1]", u[1], signed=True)
        return min(max(self.next_charge(checks.fraction("soc", soc), battery_kw), 0.0), 1.0)

    def problem(
        self,
        net_load_kw: ArrayLike,
        soc: float = 0.5,
        shared_steps: int | None = None,
        weights: ArrayLike | None = None,
        price: ArrayLike | None = None,
        *,
        nodes: ArrayLike | None = None,
    ) -> MicrogridProblem:
        """Problem (12) for scenarios of load minus PV: (S, N), or (N,) for one. `price` is (N,) USD/kWh."""
        net_load = checks.array("net_load_kw", net_load_kw, limit=MAX_SIZE // 4)
        if net_load.ndim not in (1, 2):
            raise ValueError(f"net_load_kw must have shape (S, N) or (N,), not {net_load.shape}")
        N = net_load.shape[-1]
        if N > MAX_STEPS:
            raise ValueError(f"net_load_kw has {N:,} steps, past the size limit of {MAX_STEPS:,}")
        rate = np.full(N, self.cost.rate)
        if price is not None:
            prices = checks.array("price", price)
            if prices.shape not in ((), (N,)):
                raise ValueError(f"price needs one entry per step, {N}, not shape {prices.shape}")
            self._check_price(prices.min())
            rate[:] = prices * self.step_hours
        return MicrogridProblem(
            self, net_load.reshape(-1, N), checks.fraction("soc", soc), rate, shared_steps, weights, nodes
        )
