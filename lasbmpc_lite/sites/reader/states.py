"""Home Assistant's history: a row whenever a sensor changes, whose state then holds until its next row."""

import numpy as np
import pandas as pd

from lasbmpc_lite.sites.reader.hints import Hints
from lasbmpc_lite.sites.reader.power import QUARTER
from lasbmpc_lite.sites.reader.stamps import read_stamps
from lasbmpc_lite.sites.reader.table import Table
from lasbmpc_lite.sites.reader.units import UNIT, abbreviated


def from_states(table: Table, hints: Hints, repairs: list[str]) -> Table | None:
    """A row for each quarter hour, and a column for each sensor: its mean power or its running total."""
    column = {name.casefold().replace(" ", "_"): table.rows[k] for k, name in table.names.items()}
    if not {"entity_id", "state", "last_changed"} <= set(column) or not table.dates:
        return None
    stamps = read_stamps(table, hints, [])
    time = stamps.wall - (0 if stamps.offset is None else stamps.offset)
    if len(set(np.diff(np.unique(time)))) < 2 or hints.cumulative is False:
        return None  # a row for each interval, as in any other file
    state = pd.to_numeric(column["state"].str.replace(",", "."), errors="coerce")
    log = pd.DataFrame({"sensor": column["entity_id"], "state": state, "time": time})
    log = log.sort_values("time", kind="stable")
    starts = np.arange(time.min() + -time.min() % QUARTER, time.max() + 1, QUARTER)
    texts = pd.to_datetime(starts, unit="s").astype(str) + "Z" * (stamps.offset is not None)
    lines = log.index[np.searchsorted(log["time"], starts, "right") - 1]
    rows = pd.DataFrame({1: texts}, lines, dtype=object)
    names = {1: "start"}
    for k, (sensor, its) in enumerate(log.groupby("sensor", sort=False), 2):
        sample = _totals if str(hints.unit).endswith("h") else _means
        rows[k] = [f"{value:.17e}" for value in sample(its["time"].to_numpy(), its["state"], starts)]
        names[k] = sensor if log["sensor"].nunique() > 1 else f"state ({sensor})"
    longest = log.groupby("sensor")["time"].diff().max() / 3600
    repairs.append(f"Each state holds until its sensor's next row, the longest for {longest:.1f} hours.")
    labels = {k: UNIT.sub("", abbreviated(name)) for k, name in names.items()}  # so `unit` is asked for
    return Table(rows, names, labels, [1], [], cumulative=True)


def _means(time: np.ndarray, state: pd.Series, starts: np.ndarray) -> np.ndarray:
    """The mean of each quarter hour, over the part of it in which the state is known."""
    edges = np.r_[starts, starts[-1] + QUARTER]
    time = np.r_[time, edges[-1]]
    area = np.r_[0, np.cumsum(state.fillna(0) * np.diff(time))]
    seconds = np.diff(np.interp(edges, time, np.r_[0, np.cumsum(state.notna() * np.diff(time))]))
    return np.diff(np.interp(edges, time, area)) / np.where(seconds > 0, seconds, np.nan)


def _totals(time: np.ndarray, state: pd.Series, starts: np.ndarray) -> np.ndarray:
    """A running total rises evenly between its rows, unless the sensor is out. It may restart each day."""
    known = state.dropna()
    restarts = (known < known.shift() / 2) & ~(known.shift(-1) >= known.shift())  # and does not jump back
    if restarts.mean() < 0.1:  # or else it is no running total
        state = state + known.shift().where(restarts, 0).cumsum()
    is_out = np.r_[True, state.isna()][np.searchsorted(time, starts, "right")]
    return np.where(is_out, np.nan, np.interp(starts, time, state.ffill()))
