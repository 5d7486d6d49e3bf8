"""The plan that minimises a real bill: a linear program, which notebook 09 writes out, solved by HiGHS.

For each scenario, with steps k of h[k] hours and the one-way efficiency eta:

    minimise    sum of h (buy import - sell export - holding energy)
                + demand_charge * peaks + refill * shortfall - leftover * the last energy
    subject to  import - export = net load + charge - discharge
                energy[k] = energy[k - 1] + h (eta charge - discharge / eta),  within the battery's limits
                import <= the peak of its month,   shortfall >= target - the last energy

All scenarios share the first step's charge and discharge.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.sites.battery import Battery
from lasbmpc_lite.support.checks import Array

#: Moving energy costs this share of the highest price, so that of two equal plans the idler one wins.
WEAR = 1e-5


class Outlook(NamedTuple):
    """What a plan is made from."""

    net_kw: Array  #: (S, N)
    buy: Array  #: (N,)
    sell: Array
    demand_charge: float
    soc: float
    free_kw: float = 0.0  #: a peak up to this costs nothing more
    target_soc: float = 0.0
    refill: float = 0.0  #: the price of each kWh that the battery lacks of the target at the end
    steps: int | None = None  #: if given, the battery rests after so many
    holding: Array | float = 0.0  #: (N,): the reward for each kWh that the battery holds for an hour
    peak_only: int = 0  #: so many of the last scenarios count with their peak alone
    leftover: float = 0.0  #: the worth of each kWh that the battery holds at the end


class Schedule(NamedTuple):
    discharge_kw: Array  #: (S, N); charging is negative
    peak_kw: Array  #: (S, months)


class Planner:
    """The program for S scenarios and steps of these lengths. Each solve starts from the last one's answer.

    Powers are measured in the site's own or the battery's, whichever is less. So a home and a campus look
    alike to the solver, and a huge power, meant as no limit, does no harm.
    """

    def __init__(self, battery: Battery, S: int, hours: Array, months: Any = None) -> None:
        self.battery = battery
        self.hours = hours
        N = len(hours)
        months = np.zeros(N, int) if months is None else months
        sizes = dict.fromkeys(["charge", "discharge", "energy", "import", "export", "net"], N)
        sizes |= {"start": 1, "shortfall": 1, "target": 1, "peak": int(months.max()) + 1}
        ends = np.cumsum(list(sizes.values()))
        self.at = {
            name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self.shape = S, int(ends[-1])

        v = {name: sp.identity(self.shape[1], format="csr")[place] for name, place in self.at.items()}
        stored = sp.diags(hours) @ (battery.one_way * v["charge"] - v["discharge"] / battery.one_way)
        before = sp.vstack([v["start"], v["energy"][:-1]])
        equal = [
            v["import"] - v["export"] - v["net"] - v["charge"] + v["discharge"],
            v["energy"] - before - stored,
        ]
        below = [v["import"] - v["peak"][months], v["target"] - v["energy"][-1:] - v["shortfall"]]
        first_step = sp.vstack([v["charge"][:1], v["discharge"][:1]])
        shared = sp.kron(sp.eye(S - 1, S) - sp.eye(S - 1, S, k=1), first_step)
        rows = [sp.kron(sp.identity(S), sp.vstack(part)) for part in (equal, below)]
        matrix = sp.csr_matrix(sp.vstack([shared, *rows]))
        matrix.eliminate_zeros()
        low = np.zeros(matrix.shape[0])
        low[-rows[1].shape[0] :] = -np.inf

        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._highs.addVars(len(self._columns), 0.0 * self._columns, 0.0 * self._columns)
        self._highs.addRows(
            len(low), low, np.zeros(len(low)), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def plan(self, outlook: Outlook) -> Schedule:
        """The best plan. There always is one, since the battery may rest."""
        count = len(self._columns)
        battery = self.battery
        unit_kw = min(battery.power_kw, battery.capacity_kwh, np.abs(outlook.net_kw).max() or np.inf)
        unit_kw = 8.0 ** np.round(np.log2(unit_kw) / 3)  # it seldom changes, so the last answer stays of use
        low, high = self._bounds(outlook, unit_kw)
        highs = self._highs
        highs.changeColsBounds(count, self._columns, low.ravel(), high.ravel())
        highs.changeColsCost(count, self._columns, self._costs(outlook).ravel())
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:  # the last answer may have misled it
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no plan: {highs.modelStatusToString(highs.getModelStatus())}")
        v = unit_kw * np.reshape(highs.getSolution().col_value, self.shape)
        return Schedule(v[:, self.at["discharge"]] - v[:, self.at["charge"]], v[:, self.at["peak"]])

    def _costs(self, outlook: Outlook) -> Array:
        """An export that pays more than an import is planned at the import's price, lest the plan do both."""
        at = self.at
        unit = max(np.abs(outlook.buy).max(), np.abs(outlook.sell).max(), outlook.demand_charge / 1000) or 1.0
        costs = np.zeros(self.shape)
        costs[:, at["import"]] = self.hours * outlook.buy / unit
        costs[:, at["export"]] = -self.hours * np.minimum(outlook.sell, outlook.buy) / unit
        costs[:, at["shortfall"]] = outlook.refill / unit
        costs[:, at["energy"]] = -self.hours * outlook.holding / unit
        costs[:, at["energy"].stop - 1] -= outlook.leftover / unit
        costs[len(costs) - outlook.peak_only :] = 0
        costs[:, at["charge"]] = costs[:, at["discharge"]] = WEAR * self.hours
        costs[:, at["peak"]] = outlook.demand_charge / unit
        return costs

    def _bounds(self, outlook: Outlook, unit_kw: float) -> tuple[Array, Array]:
        at = self.at
        battery = self.battery
        full = battery.capacity_kwh / unit_kw
        net = outlook.net_kw / unit_kw
        low = np.zeros(self.shape)
        high = np.full(self.shape, np.inf)
        for name, value in (
            ("net", net),
            ("start", outlook.soc * full),
            ("target", outlook.target_soc * full),
        ):
            low[:, at[name]] = high[:, at[name]] = value
        low[:, at["energy"]] = battery.soc_min * full
        high[:, at["energy"]] = battery.soc_max * full
        low[:, at["peak"]] = outlook.free_kw / unit_kw

        # At a negative price, charging and discharging at once would earn money by burning energy. So there
        # the battery only serves the site's own need, and not even that if importing is paid for.
        most = min(battery.power_kw, battery.capacity_kwh / battery.one_way / self.hours.min()) / unit_kw
        useful = np.where(outlook.buy < 0, 0.0, np.where(outlook.sell < 0, net.clip(0, most), most))
        running = np.arange(len(self.hours)) < (outlook.steps or len(self.hours))
        high[:, at["charge"]] = running * most
        high[:, at["discharge"]] = running * useful
        return low, high
