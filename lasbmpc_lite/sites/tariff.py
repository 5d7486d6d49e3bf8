"""What a site pays for its electricity."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.sites import zones
from lasbmpc_lite.sites.reader import read_prices
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

QUARTER = pd.Timedelta("15min")
SAY_WHERE = (
    'Say where the site is, as in la.Tariff(..., zone="Europe/Berlin") or la.read_profile(..., zone=...)'
)


@dataclass(frozen=True, eq=False)
class Tariff:
    """`buy` and `sell` are prices per kWh. `demand_charge` is per kW of each calendar month's highest import.

    A price is a number; or a dict such as {"07:00": 0.28, "20:00": 0.15}, where each holds from that time of
    day until the next; or a pandas Series over time, where each holds until the next; or a file or DataFrame
    that holds such a series. `zone` is the site's time zone, such as "Europe/Berlin", if the profile does not
    tell it.
    """

    buy: Any
    sell: Any = 0
    demand_charge: float = 0
    currency: str = "USD"
    zone: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "buy", _checked("buy", self.buy))
        object.__setattr__(self, "sell", _checked("sell", self.sell))
        object.__setattr__(self, "demand_charge", checks.number("demand_charge", self.demand_charge))
        object.__setattr__(self, "zone", zones.checked(self.zone))
        if not isinstance(self.currency, str):
            raise ValueError(f'currency must be text such as "EUR", not {self.currency!r}')

    def prices(self, profile: pd.DataFrame) -> tuple[Array, Array]:
        """The prices to buy and to sell in each quarter hour of a profile; NaN where a series has none."""
        if self.zone != profile.attrs.get("clock", {}).get("site_zone") or profile.index.tz is not None:
            profile = zones.on_standard_time(profile, self.zone)
        return _along(self.buy, profile), _along(self.sell, profile)


def _checked(name: str, price: Any) -> Any:
    if isinstance(price, str | os.PathLike | pd.DataFrame):
        return read_prices(price)
    if isinstance(price, pd.Series):
        if not isinstance(price.index, pd.DatetimeIndex) or len(price) < 2 or price.index.hasnans:
            raise ValueError(f"{name}, as a Series, needs an index of at least two times")
        if price.index.has_duplicates:
            raise ValueError(f"{name} has two prices for {price.index[price.index.duplicated()][0]}")
        checks.array(name, price.dropna())
        return price.astype(float).sort_index()
    if not isinstance(price, Mapping):
        return checks.number(name, price, signed=True)
    if not price:
        raise ValueError(f"{name} is empty")
    by_minute = {
        _minute(name, time): checks.number(name, value, signed=True) for time, value in price.items()
    }
    if len(by_minute) < len(price):
        raise ValueError(f"{name} gives one time of day twice")
    return {f"{minute // 60:02}:{minute % 60:02}": by_minute[minute] for minute in sorted(by_minute)}


def _minute(name: str, time: Any) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(time))
    if not match:
        raise ValueError(f'{name} needs times of day from "00:00" to "23:59", not {time!r}')
    return 60 * int(match[1]) + int(match[2])


def _along(price: Any, profile: pd.DataFrame) -> Array:
    if isinstance(price, pd.Series):
        return _quarter_means(*_on_one_clock(price, profile))
    if isinstance(price, dict):
        changes = [_minute("", time) for time in price]
        # Before the first change of a day, the last price of the day before still holds.
        by_minute = np.array(list(price.values()))[np.searchsorted(changes, np.arange(1440), "right") - 1]
        times = site_times(profile, "prices by time of day") if len(set(by_minute)) > 1 else profile.index
        return by_minute.reshape(96, 15).mean(axis=1)[4 * times.hour + times.minute // 15]
    return np.full(len(profile), price)


def site_times(profile: pd.DataFrame, needed_for: str) -> pd.DatetimeIndex:
    """The profile's times on the site's wall clock."""
    if zones.is_in_utc(profile):
        raise ValueError(f"the profile is in UTC, but {needed_for} follow the site's own clock. {SAY_WHERE}")
    return zones.wall_times(profile)


def _on_one_clock(prices: pd.Series, profile: pd.DataFrame) -> tuple[pd.Series, pd.DatetimeIndex]:
    """The prices and the profile's times: in UTC if both know their zone, or else on the site's clock."""
    theirs, ours = zones.instants(prices), zones.instants(profile)
    clock, of_prices = profile.attrs.get("clock", {}), prices.attrs.get("clock", {})
    if theirs is not None and ours is not None:
        if of_prices.get("assumed") and zones.has_named_zone(prices) and clock.get("foreign"):
            _doubt(of_prices, clock, refuse=False)
        return prices.set_axis(theirs), ours
    if theirs is not None and not zones.has_named_zone(prices):  # a user has put those in the site's zone
        raise ValueError(f"the prices state their time zone, but the profile does not. {SAY_WHERE}")
    if theirs is None and not of_prices and not clock.get("moved"):
        return prices, profile.index  # a user has made them for this very index
    times = site_times(profile, "prices without a time zone")
    if theirs is None and (ours is not None or clock.get("summers")):
        _doubt(of_prices, clock, refuse=clock.get("foreign", False))
    local = zones.wall_times(prices)
    return prices.set_axis(local)[~local.duplicated()].sort_index(), times


def _doubt(of_prices: dict[str, Any], clock: dict[str, Any], refuse: bool) -> None:
    """A site's zone is no evidence that prices follow its clock. Only a clock change among them is."""
    if of_prices.get("summers"):
        return
    zone = clock.get("site_zone") or "Europe/Berlin"
    advice = (
        "Some markets stay on standard time all year. Say which clock the prices follow, as in "
        f'la.read_prices(..., zone="{zones.standard(zone)}"), or zone="{zone}" for one that changes in summer'
    )
    if refuse:
        raise ValueError(f"the meter's clock is not the site's, and the prices state no time zone. {advice}")
    warnings.warn(
        f"The prices state no time zone: took them to be on the site's clock. {advice}", stacklevel=2
    )


def _quarter_means(prices: pd.Series, times: pd.DatetimeIndex) -> Array:
    """Each price holds until the next. The last holds as long as the longest before it."""
    starts = prices.index
    end = starts[-1] + (starts[1:] - starts[:-1]).max()
    values = np.append(prices.to_numpy(), np.nan)
    edges = starts.append(pd.DatetimeIndex([end])).as_unit("ns")
    thirds = [(times + QUARTER * i / 3).as_unit("ns") for i in range(3)]
    return np.mean([values[edges.searchsorted(third, "right") - 1] for third in thirds], axis=0)
