"""The paper's experiment: a site with a battery, a controllable load and a connection to the grid.

    q[k + 1] = q[k] - step_hours / capacity * Pb[k]                             (9)
    D = Pc + d - Pb                                                             (10)
    c = rate (D + kappa |Pb|) + peak_price max(D, 0) + eta g(Pc)                (11)

q is the state of charge, Pb the battery's discharge, Pc the controllable load, d the net load and D the power
drawn from the grid. The discomfort g(P) is max(gamma / P - 1, 0) for P > 0, and infinite otherwise.
Problem (12) minimises the mean of (11) over the scenarios, with one schedule for all of them.
"""

from dataclasses import dataclass, fields

import numpy as np

from lasbmpc_lite.paper.prox import prox
from lasbmpc_lite.paper.system import System
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array


@dataclass(frozen=True)
class StageCost:
    """(11) on the state x = (q, d) and the input u = (Pc, Pb), as in (13). Each row is one stage."""

    rate: float  #: USD per kW and step: the energy price times the step length
    kappa: float  #: (1 - mu) / (2 sqrt(mu)), the share of battery power that is lost
    peak_price: float  #: USD per kW of import
    eta: float  #: the weight of discomfort, USD
    gamma: float  #: the preferred load, kW

    def __post_init__(self) -> None:
        checks.number("rate", self.rate, signed=True)
        for name in ("kappa", "peak_price", "eta", "gamma"):
            checks.number(name, getattr(self, name))

    def at(self, net_load: Array, u: Array, rate: Array | float) -> Array:
        """(11) for arrays that broadcast together, at the given rates."""
        load, battery = u[..., 0], u[..., 1]
        drawn = load + net_load - battery  # (10)
        energy = rate * (drawn + self.kappa * np.abs(battery))
        peak = self.peak_price * np.maximum(drawn, 0)
        discomfort = self.eta * np.maximum(self.gamma / np.where(load <= 0, 1, load) - 1, 0)
        return np.where(load <= 0, np.inf, energy + peak + discomfort)

    def value(self, x: Array, u: Array) -> Array:
        """The cost of each stage."""
        return self.at(x[..., 1], u, self.rate)

    def expected(self, x: Array, u: Array) -> float:
        """(12a): the sum over the steps of the mean over the scenarios."""
        return float(self.value(x[:-1], u).sum()) / u.shape[1]

    def prox_at(self, x: Array, u: Array, rho: float, rates: Array) -> tuple[Array, Array]:
        """The exact prox of rows that come in one equal run for each of the rates."""
        x, u = np.array(x, float, order="C"), np.array(u, float, order="C")
        if x.shape[1:] != (2,) or u.shape != x.shape or len(x) % rates.size:
            raise ValueError(f"x and u must both be (points, 2) in equal runs, not {x.shape} and {u.shape}")
        rho = checks.number("rho", rho, positive=True)
        prox(x, u, rates, self.kappa, self.peak_price, self.eta, self.gamma, rho)
        return x, u

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """The exact prox of each stage, which the network is to replace."""
        return self.prox_at(x, u, rho, np.array([self.rate]))

    def moreau(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """The Moreau envelope M at each stage w = (x, u), and by (6) its gradient rho (w - prox(w))."""
        near = self.prox(x, u, rho)
        step = np.hstack([x, u]) - np.hstack(near)
        return self.value(*near) + rho / 2 * (step**2).sum(axis=1), rho * step


@dataclass(frozen=True)
class Parameters:
    """The site and its tariff. The defaults are the paper's, which leaves only `soc_terminal` open."""

    step_hours: float = 0.25
    price: float = 0.1  #: USD/kWh, for import and export alike
    peak_price: float = 19.19  #: USD/kW of import, charged at every step
    discomfort_weight: float = 10.0  #: USD
    preferred_load_kw: float = 50.0
    capacity_kwh: float = 500.0
    max_charge_kw: float = 700.0
    max_discharge_kw: float = 700.0
    efficiency: float = 0.8  #: round trip
    soc_min: float = 0.2
    soc_max: float = 0.8
    soc_terminal: float = 0.5  #: the least charge at the end of the horizon

    def __post_init__(self) -> None:
        positive = {"step_hours", "capacity_kwh", "max_charge_kw", "max_discharge_kw", "efficiency"}
        for field in fields(self):
            name = field.name
            given = getattr(self, name)
            if name.startswith(("soc", "efficiency")):
                value = checks.fraction(name, given, positive=name in positive)
            else:
                value = checks.number(name, given, positive=name in positive, signed=name == "price")
            object.__setattr__(self, name, value)
        for name in ("soc_min", "soc_terminal"):
            if getattr(self, name) > self.soc_max:
                raise ValueError(f"{name} = {getattr(self, name):g} is above soc_max = {self.soc_max:g}")
        self._check_price(self.price)

    def _check_price(self, least: float) -> None:
        if least < 0 and self.efficiency < 1:
            raise ValueError(
                f"price = {least:g} is negative, which rewards battery losses and makes the cost non-convex. "
                "A negative price needs efficiency = 1"
            )
        if least * self.step_hours + self.peak_price < 0:
            raise ValueError(
                f"price = {least:g} pays more for import than peak_price charges, so the controllable load "
                "would grow without limit"
            )

    @property
    def cost(self) -> StageCost:
        """The stage cost (11) of this site."""
        kappa = (1 - self.efficiency) / (2 * self.efficiency**0.5)
        rate = self.price * self.step_hours
        return StageCost(rate, kappa, self.peak_price, self.discomfort_weight, self.preferred_load_kw)

    def next_charge(self, soc: float, battery_kw: float) -> float:
        """(9)."""
        return soc - battery_kw * self.step_hours / self.capacity_kwh

    def system(self, net_load_kw: Array, soc: float) -> System:
        """The constraints (12b) to (12f), for scenarios (S, N) of the net load and the measured charge.

        The cost may read only the state and the input. So the net load joins the state, as in (13) and (14),
        and the disturbance sets it anew at every step.
        """
        net_load_kw = checks.array("net_load_kw", net_load_kw)
        if net_load_kw.ndim != 2:
            raise ValueError(f"net_load_kw must have shape (S, N), not {net_load_kw.shape}")
        S, N = net_load_kw.shape
        soc = checks.number("soc", soc, signed=True)
        if not -1e-9 <= soc <= 1 + 1e-9:
            raise ValueError(f"soc is a fraction from 0 to 1, not a percentage: got {soc:g}")
        A = np.array([[1.0, 0], [0, 0]])
        B = np.array([[0, -self.step_hours / self.capacity_kwh], [0, 0]])  # (12b)
        x0 = np.column_stack([np.full(S, soc), net_load_kw[:, 0]])  # (12c), (14)
        d = np.zeros((N, S, 2))
        d[:-1, :, 1] = net_load_kw[:, 1:].T
        lower = np.tile([self.soc_min, -np.inf, 0, -self.max_charge_kw], (N, 1))  # (12d, e), and Pc >= 0
        upper = np.tile([self.soc_max, np.inf, np.inf, self.max_discharge_kw], (N, 1))
        lower[-1, 0] = max(self.soc_terminal, self.soc_min)  # (12f)
        return System(A, B, x0, d, np.eye(4), lower, upper)
