"""The battery's limits (12b) to (12f): which energies it can reach.

Energy e is counted in kW-steps from the present charge, so that e[k + 1] = e[k] - b[k] for a power b.
"""

from typing import NamedTuple

import numpy as np

from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clip, kernel


class BatteryLimits(NamedTuple):
    """The present charge and its limits, as fractions of the capacity, and the limits on power."""

    soc: float
    soc_min: float
    soc_max: float
    reserve: float  #: the least charge at the end of the horizon
    charge_kw: float
    discharge_kw: float
    capacity: float  #: in kW-steps


@kernel
def reachable(battery: BatteryLimits, N: int) -> Array:
    """The *band*: the least and greatest energy at each step over all feasible plans, as (2, N + 1)."""
    low = (battery.soc_min - battery.soc) * battery.capacity
    high = (battery.soc_max - battery.soc) * battery.capacity
    reserve = (battery.reserve - battery.soc) * battery.capacity
    band = np.zeros((2, N + 1))
    for k in range(1, N + 1):
        band[1, k] = clip(band[1, k - 1] + battery.charge_kw, low, high)
        to_reach_the_reserve = reserve - (N - k) * battery.charge_kw
        band[0, k] = min(max(band[0, k - 1] - battery.discharge_kw, low, to_reach_the_reserve), band[1, k])
    return band
