"""The microgrid's problem (12) as a `ScenarioProblem`, with shortcuts that use its structure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lasbmpc_lite.paper.envelope import shipped_path
from lasbmpc_lite.paper.prox import LEAST_LOAD
from lasbmpc_lite.solver.battery import bisection, bisection_kernel
from lasbmpc_lite.solver.battery.projection import keep_inside, project
from lasbmpc_lite.solver.battery.reach import BatteryLimits, reachable
from lasbmpc_lite.solver.model.problem import Group, ScenarioProblem, join, split
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support.checks import Array, InfeasibleError

NO_SLOPES = np.empty((0, 0))


class MicrogridProblem(ScenarioProblem):
    """Made by `Microgrid.problem`, which has checked the arguments."""

    step_data = (1,)

    def __init__(
        self,
        site: Any,
        net_load: Array,
        soc: float,
        rate: Array,
        shared: Any,
        weights: Any,
        nodes: Any = None,
    ) -> None:
        system = site.system(net_load, soc)
        costs = {one: replace(site.cost, rate=one) for one in set(rate.tolist())}
        super().__init__(
            system.A,
            system.B,
            system.x0,
            system.d.swapaxes(0, 1),
            stage_cost=[costs[one] for one in rate] if len(costs) > 1 else costs[rate[0]],
            x_bounds=(system.lower[:, :2], system.upper[:, :2]),
            u_bounds=(system.lower[:, 2:], system.upper[:, 2:]),
            shared_steps=shared,
            weights=weights,
            nodes=nodes,
            names=("soc", "net_load_kw", "controllable_load_kw", "battery_kw"),
        )
        self.net_load_kw = net_load
        self._cost = site.cost
        self._rate = rate
        self._battery = BatteryLimits(
            soc=soc,
            soc_min=site.soc_min,
            soc_max=site.soc_max,
            reserve=max(site.soc_terminal, site.soc_min),
            charge_kw=site.max_charge_kw,
            discharge_kw=site.max_discharge_kw,
            capacity=site.capacity_kwh / site.step_hours,
        )
        self._band = reachable(self._battery, self.N)

    @property
    def default_envelope(self) -> Path:  # type: ignore[override]
        return shipped_path()

    def part(self, scenarios: slice) -> ScenarioProblem:
        part: Any = super().part(scenarios)
        part.net_load_kw = np.ascontiguousarray(self.net_load_kw[scenarios])
        return part

    # All that follows does a job of the general problem faster, or with a proof, by using the structure.

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """A typical power in kW, and what a step at that power costs. Both change slowly in a closed loop."""
        cost = self._cost
        load = float(np.abs(self.net_load_kw[0]).max())
        kw = max(cost.gamma, load) or self._battery.discharge_kw
        return kw, kw * (float(np.abs(self._rate).max()) + cost.peak_price) or cost.eta

    @cached_property
    def rough_units(self) -> Units:
        kw, cost = self._typical
        origin = np.array([self._battery.soc, 0.0, 0.0, 0.0])
        return Units(origin, np.array([kw / self._battery.capacity, kw, kw, kw]), cost)

    @cached_property
    def units(self) -> Units:
        return self.rough_units

    def least_cost(self, tol: float) -> float:
        return min(1.0, self.N * self._typical[1] / 100) or 1.0

    def check_feasible(self) -> bool:
        """One step must reach the limits on the charge, and N steps the reserve."""
        battery, N = self._battery, self.N
        soc = battery.soc
        up = battery.charge_kw / battery.capacity
        down = battery.discharge_kw / battery.capacity
        slack = 1e-13
        if soc + up < battery.soc_min - slack:
            why = f"one step at max_charge_kw = {battery.charge_kw:g} reaches only {soc + up:.6g}"
            raise InfeasibleError(f"soc = {soc:g} is below soc_min = {battery.soc_min:g}, and {why}", step=1)
        if soc - down > battery.soc_max + slack:
            why = f"one step at max_discharge_kw = {battery.discharge_kw:g} reaches only {soc - down:.6g}"
            raise InfeasibleError(f"soc = {soc:g} is above soc_max = {battery.soc_max:g}, and {why}", step=1)
        if soc + N * up < battery.reserve - slack:
            why = f"{N} steps at max_charge_kw = {battery.charge_kw:g} reach only {soc + N * up:.6g}"
            raise InfeasibleError(
                f"soc_terminal = {battery.reserve:g} is out of reach of soc = {soc:g}: {why}", step=N
            )
        return True

    def expected_cost(self, z: Array) -> float:
        by_stage = self._cost.at(z[:-1, :, 1], z[:-1, :, 2:], self._rate[:, None])
        counted = self.weights > 0  # a scenario of no weight may have an infinite cost
        return float(by_stage.sum(axis=0)[counted] @ self.weights[counted])

    def prox(self, w: Array, rho: float, groups: Sequence[Group] | None = None) -> Array:
        if groups is not None:
            return super().prox(w, rho, groups)
        x, u = split(w, 2)
        new_x, new_u = self._cost.prox_at(x[:-1].reshape(-1, 2), u.reshape(-1, 2), rho, self._rate)
        x[:-1] = new_x.reshape(u.shape)
        return join(x, new_u.reshape(u.shape))

    def projection(self) -> Callable[..., Array]:
        idle = self.rollout(np.zeros((self.N, self.S, 2)))

        def nearest(target: Array, slopes: Array = NO_SLOPES) -> Array:
            if target.shape != idle.shape:
                raise ValueError(f"the target must be a stage array {idle.shape}, not {target.shape}")
            z = idle.copy()
            project(np.ascontiguousarray(target), z, self._battery, self._band, slopes)
            return z

        return nearest

    @cached_property
    def _least_load(self) -> float:
        """A load near zero has a huge discomfort. No optimum comes within a factor of 100 of this floor."""
        cost = self._cost
        dearest = max(self._rate.max() + cost.peak_price, 1e-9)
        return min(cost.gamma, (cost.eta * cost.gamma / dearest) ** 0.5) / 100 + LEAST_LOAD

    def repair(self, u: Array) -> Array:
        u = self.share(u)
        keep_inside(u, self._least_load, self._band, self._battery)
        return self.rollout(u)

    @property
    def _storage(self) -> bisection.Storage:
        cost = self._cost
        battery = self._battery
        return bisection.Storage(
            loads=self.net_load_kw,
            weights=self.weights,
            rate=self._rate,
            loss=self._rate * cost.kappa,
            site=bisection_kernel.SiteTerms(
                cost.peak_price, cost.eta, cost.gamma, battery.charge_kw, battery.discharge_kw
            ),
            band=self._band,
            shared=self.N if self.S == 1 else self.shared_steps,
        )

    def lower_bound(self, target: Array, rho: float) -> float:
        """The multipliers of the projection (5c) are what this iterate takes stored energy to be worth."""
        slopes = np.empty((self.S, self.N))
        self.projection()(target, slopes)
        if self.nodes is not None:
            return bisection.lower_bound_on_tree(self._storage, -rho * slopes, self.nodes)
        return float(bisection.lower_bound(self._storage, -rho * slopes))

    def solve_directly(self, request: Request) -> Solution | None:
        if self.nodes is not None:
            return None
        found = bisection.plan(self._storage, request, self.least_cost(request.tol))
        u = np.empty((self.S, self.N, 2))
        x = np.empty((self.S, self.N + 1, 2))
        battery = self._battery
        bisection_kernel.assemble(
            found.best.shared, found.best.own, self.net_load_kw, battery.soc, battery.capacity, u, x
        )
        return Solution(
            u,
            x,
            cost=found.best.cost,
            status=found.status,
            iterations=len(found.history["cost"]),
            route="bisection on the value of energy",
            lower_bound=found.lower_bound,
            history=found.history,
        )
