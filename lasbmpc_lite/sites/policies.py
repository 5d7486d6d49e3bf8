"""Five ways to run a battery against a real tariff."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import median_low
from typing import NamedTuple

import numpy as np

from lasbmpc_lite.paper.days import STEPS_PER_DAY as DAY
from lasbmpc_lite.sites.battery import STEP, Battery
from lasbmpc_lite.sites.forecasts import NET
from lasbmpc_lite.sites.history import Policy, Site
from lasbmpc_lite.sites.planning import Outlook, Planner
from lasbmpc_lite.support.checks import Array

#: MPC looks a day ahead, in blocks that start at these steps: quarter hours at first, then ever longer.
BLOCKS = np.r_[0:4, 4:12:2, 12:40:4, 40:DAY:8]
LENGTHS = np.diff(BLOCKS, append=DAY)
#: So many of the busiest past days are scenarios a second time, without any sun. They guard the month's peak,
#: so they count with their peak alone.
SUNLESS = 2


class Settings(NamedTuple):
    """What notebooks/scripts/choose_policy_settings.py has chosen for a form of MPC."""

    memory: int  #: today's departure from a past day fades over so many steps
    #: While the month's peak is at risk, each kWh that is held for an hour earns this share of the demand
    #: charge. A scenario knows its future and sees no harm in a low battery, but a real peak comes unseen.
    reserve: float
    risk_steps: int  #: the risk is judged over so many steps to come


FOR_SCENARIOS, FOR_THE_MEAN = Settings(48, 0.004, 16), Settings(4, 0.004, 40)


@dataclass(frozen=True)
class Case:
    """A site with a battery. The prices are those of each step of the history and the test days."""

    site: Site
    battery: Battery
    buy: Array
    sell: Array
    demand_charge: float
    months: Array  #: the calendar month of each step of the test days, counted from 0

    @property
    def tested(self) -> slice:
        """The steps of the test days."""
        return slice(self.site.history * DAY, None)

    @cached_property
    def refill(self) -> float:
        """What a kWh that is missing at the end costs: it is bought at the highest price of a usual day.

        That is the median of the test days' highest prices, so a rare spike does not set it.
        """
        highest = self.buy[self.tested].reshape(-1, DAY).max(axis=1)
        return max(float(median_low(highest)), 0.0) / self.battery.one_way


def no_battery(case: Case) -> Policy:
    return lambda t, soc, seen: 0.0


def self_consumption(case: Case) -> Policy:
    """Store every surplus and cover every deficit, as most home batteries do."""
    return lambda t, soc, seen: seen[-1] @ NET


def foresight(case: Case) -> Policy:
    """One plan for all the test days, made from what will really happen. Nobody can run it."""
    battery = case.battery
    net_kw = case.site.net_load_kw[None]
    prices = case.buy[case.tested], case.sell[case.tested], case.demand_charge
    outlook = Outlook(net_kw, *prices, battery.start, target_soc=battery.start, refill=case.refill)
    plan = Planner(battery, 1, np.full(net_kw.size, STEP), case.months).plan(outlook)
    return lambda t, soc, seen: plan.discharge_kw[0, t]


def scenarios_of(seen: Array, days: int, memory: int = FOR_SCENARIOS.memory) -> Array:
    """A day of net loads from now on: each past day from this time of day, and the busiest without sun."""
    past = seen[-1 - days * DAY : -1].reshape(days, DAY, 2)
    load_kw = past[..., 0]
    busiest = np.argsort(-load_kw.sum(axis=1), kind="stable")[:SUNLESS]
    net_kw = np.vstack([past @ NET, load_kw[busiest]])
    return net_kw + (seen[-1] @ NET - net_kw[:, :1]) * np.exp(-np.arange(DAY) / memory)


class Predictive:
    """MPC, with a new plan at every step: on the scenarios, or on the mean of the past days among them."""

    def __init__(self, case: Case, mean: bool, settings: Settings) -> None:
        self.case = case
        self.mean = mean
        self.settings = settings
        self.sunless = SUNLESS if case.demand_charge and not mean else 0
        days = case.site.history
        self.steps = len(case.months)
        self.planner = Planner(case.battery, 1 if mean else days + self.sunless, STEP * LENGTHS)
        self.hindsight = Planner(case.battery, 1, np.full(days * DAY, STEP))
        self.peak_kw = 0.0  #: of this month so far
        self.usual_kw = 0.0

    def __call__(self, t: int, soc: float, seen: Array) -> float:
        case = self.case
        battery = case.battery
        if t > 0 and case.months[t] != case.months[t - 1]:
            self.peak_kw = 0.0
        if t % DAY == 0 and case.demand_charge:
            self.usual_kw = self._usual_peak(seen)
        net_kw = scenarios_of(seen, case.site.history, self.settings.memory)
        free_kw = max(self.peak_kw, self.usual_kw)
        risk = _risk(net_kw[-SUNLESS:].mean(axis=0) - free_kw, battery, self.settings.risk_steps)
        net_kw = net_kw[: case.site.history + self.sunless]
        if self.mean:
            net_kw = net_kw.mean(axis=0, keepdims=True)
        ahead = len(seen) - 1 + np.arange(DAY)  # past the last price, the last day's stand in
        ahead[ahead >= len(case.buy)] -= DAY
        buy = _by_block(case.buy[ahead])
        # A kWh that is left after the horizon saves a purchase, less the loss on the way out. One that is
        # missing from the first charge costs more: it must be bought back, with the loss on the way in.
        saved, bought_back = max(buy.min(), 0.0) * battery.one_way, max(buy.min(), 0.0) / battery.one_way
        outlook = Outlook(
            _by_block(net_kw),
            buy,
            _by_block(case.sell[ahead]),
            case.demand_charge,
            soc,
            free_kw=free_kw,
            target_soc=battery.start,
            peak_only=self.sunless,
            holding=self.settings.reserve * case.demand_charge * _by_block(risk),
            leftover=saved,
            refill=bought_back - saved,
        )
        left = self.steps - t
        if left < DAY:  # the run ends within the horizon
            blocks = int(np.searchsorted(BLOCKS, left))
            outlook.net_kw[:, blocks:] = 0
            outlook = outlook._replace(leftover=0.0, refill=case.refill, steps=blocks)
        discharge_kw = battery.possible(soc, self.planner.plan(outlook).discharge_kw[0, 0])
        self.peak_kw = max(self.peak_kw, seen[-1] @ NET - discharge_kw)
        return discharge_kw

    def _usual_peak(self, seen: Array) -> float:
        """The peak that foresight would have chosen over the history.

        A plan sees one day, but the peak is the month's. It is no use to fight today for a level that some
        later day will pass anyway.
        """
        case = self.case
        past = slice(len(seen) - 1 - case.site.history * DAY, len(seen) - 1)
        prices = case.buy[past], case.sell[past], case.demand_charge
        outlook = Outlook((seen[past] @ NET)[None], *prices, case.battery.soc_max)
        return float(self.hindsight.plan(outlook).peak_kw[0, 0])


def _risk(excess_kw: Array, battery: Battery, steps: int) -> Array:
    """For each step of a day, the share of the battery that it takes to cover the excess to come, up to 1."""
    to_come_kwh = STEP * np.correlate(np.tile(excess_kw.clip(0), 2), np.ones(steps))[:DAY]
    return np.minimum(to_come_kwh / battery.capacity_kwh, 1)


def _by_block(values: Array) -> Array:
    return np.add.reduceat(values, BLOCKS, axis=-1) / LENGTHS


POLICIES: dict[str, Callable[[Case], Policy]] = {
    "no battery": no_battery,
    "self-consumption": self_consumption,
    "mean forecast": partial(Predictive, mean=True, settings=FOR_THE_MEAN),
    "scenario MPC": partial(Predictive, mean=False, settings=FOR_SCENARIOS),
    "foresight": foresight,
}
