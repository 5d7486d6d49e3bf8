"""Put the readings in order on a regular grid of one fixed clock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.sites import zones
from lasbmpc_lite.sites.reader.cells import limit
from lasbmpc_lite.sites.reader.changes import clock_changes
from lasbmpc_lite.sites.reader.errors import Gap, Unclear
from lasbmpc_lite.sites.reader.hints import Hints
from lasbmpc_lite.sites.reader.stamps import DAY, Stamps, direction
from lasbmpc_lite.sites.reader.table import Table

MAX_STEPS = 30_000_000


@dataclass
class Grid:
    values: pd.DataFrame  # a row for each step, NaN where the file has none, indexed by its line or the next
    start: int  # seconds since 1970
    step: int  # seconds
    wall: np.ndarray  # each step's time as the file writes it
    offset: int  # of the grid's clock from UTC, in seconds


def within(table: Table, stamps: Stamps, hints: Hints, repairs: list[str]) -> tuple[Table, Stamps]:
    """The readings between the user's start and end, oldest first, as if the file had no others.

    The row at the very end stays too, since a running total needs it.
    """
    wall = stamps.wall
    slack = 30  # seconds, for a meter's jitter
    keep = (wall > hints.start + (slack if stamps.mark_ends else -slack)) & (wall < hints.end - slack)
    if keep.any() and wall[keep].max() >= hints.end - 3600 - slack:
        keep |= abs(wall - hints.end) <= slack
    if stamps.lengths is not None:
        excess = stamps.lengths - np.maximum(_local_steps(stamps), np.nanmedian(stamps.lengths))
        clocks_may_jump = (abs(excess - 3600) <= 60) & ((wall + 3600) % DAY <= 4 * 3600)
        if (sums := keep & (excess > 60) & ~clocks_may_jump).any():
            line = table.rows.index[sums][0]
            repairs.append(f"Left out {sums.sum()} row(s) that span several steps, the first on line {line}.")
            keep &= ~sums
    if not keep.any():
        first, last = pd.to_datetime([wall.min(), wall.max()], unit="s")
        raise Unclear(f"no reading lies between start and end. Pass times from {first} to {last}")
    rows = np.flatnonzero(keep)[:: direction(wall)]
    if direction(wall) < 0:
        repairs.append("Reversed the rows, which ran newest first.")
    return replace(table, rows=table.rows.iloc[rows]), stamps.of(rows)


def described(grid: Grid, stamps: Stamps) -> dict[str, Any]:
    """What is known of the file's clock, as plain data. `zones` explains it."""
    index = pd.date_range(pd.Timestamp(grid.start, unit="s"), periods=len(grid.wall), freq=f"{grid.step}s")
    known = stamps.offset is not None or stamps.written_in
    return zones.summers(index, pd.to_datetime(grid.wall, unit="s") - index) | {
        "utc_offset_minutes": grid.offset // 60 if known else None,
        "site_zone": stamps.zone,
        "assumed": stamps.assumed,
        "foreign": stamps.foreign,
    }


def regular(stamps: Stamps, values: pd.DataFrame, step_minutes: int | None, repairs: list[str]) -> Grid:
    wall, offset = stamps.wall, stamps.offset
    order = np.argsort(wall, kind="stable")
    steps = _local_steps(stamps)[order]
    starts = wall[order] - steps * stamps.mark_ends
    span = starts[0], starts[-1] + steps[-1]
    if (changes := np.flatnonzero(np.diff(steps)) + 1).size:
        at = changes[-1]
        cause = f"line {values.index[order[at]]} changes the step from {steps[at - 1] // 60} minutes"
        raise Gap(cause, starts[changes], starts[at], span)
    step = _step(wall, values.index, step_minutes)
    if offset is None:
        keep, offset = clock_changes(stamps, values, step, repairs)
        wall, values, offset = wall[keep], values[keep], offset[keep]
    time = wall - (offset - offset.min())
    if (changed := offset != offset[0]).any():
        line = values.index[changed][0]
        repairs.append(f"The clock changes, first on line {line}: moved summer times to standard time.")
    elif (np.diff(time) < 0).any():
        repairs.append("Sorted the rows by time.")
    order = np.argsort(time, kind="stable")
    time, values, summer = time[order], values.iloc[order], (wall - time)[order]
    start = round(time[0] / 60) * 60
    slot = np.rint((time - start) / step).astype(np.int64)
    drift = abs(time - start - slot * step)
    copies = np.r_[False, np.diff(slot) == 0]
    if copies.any():
        blank = values.isna().all(axis=1).to_numpy()  # such as the row of an hour that the clocks skip
        copies = blank & np.isin(slot, slot[~blank])
        copies |= values.reset_index(drop=True).assign(slot=slot).duplicated().to_numpy()
    if copies.any():
        repairs.append(f"Dropped {copies.sum()} repeated row(s), from line {values.index[copies][0]}.")
        slot, drift, values, summer = slot[~copies], drift[~copies], values[~copies], summer[~copies]
    jump = np.diff(slot, prepend=-1)
    written = start + slot * step + summer - step * stamps.mark_ends
    if (long := np.flatnonzero(jump * step > DAY)).size:
        cause = f"line {values.index[long[-1]]} follows a gap of more than a day, too long to fill"
        raise Gap(cause, written[long - 1] + step, written[long[-1]], span)
    if (off := drift > max(30, step / 10)).any():
        raise ValueError(f"line {values.index[off][0]} is off the {step // 60}-minute step of the others")
    if (twice := np.flatnonzero(jump == 0)).size:
        cause = f"line {values.index[twice[0]]} repeats a time, and no clock change or register explains it"
        raise Gap(cause, written[twice - 1] - step, written[twice[-1]] + step, span)
    if drift.any():
        repairs.append(f"Moved times by up to {drift.max()} s onto the {step // 60}-minute step.")
    limit(slot[-1] + 1, MAX_STEPS, "steps")
    lines = np.repeat(values.index, jump)
    written = start + step * np.arange(len(lines)) + np.repeat(summer, jump)
    values = values.set_axis(slot).reindex(range(slot[-1] + 1)).set_axis(lines)
    return Grid(values, start, step, written, int(offset.min()))


def _local_steps(stamps: Stamps) -> np.ndarray:
    """Each row's step: the latest distance of up to an hour that comes four times in a row, once sorted."""
    times, rows = np.unique(stamps.wall, return_inverse=True)
    distances = pd.Series(np.rint(np.diff(times) / 60) * 60)
    steady = distances.between(60, 3600) & (distances[::-1].rolling(4).std() == 0)
    steps = distances.where(steady).reindex(np.arange(len(times)) - stamps.mark_ends).ffill().bfill()
    return steps.fillna(0).to_numpy(np.int64)[rows]


def held(stamps: Stamps, values: pd.DataFrame) -> tuple[Stamps, pd.DataFrame]:
    """Where a file's step is longer than elsewhere, repeat each row at the shortest step."""
    steps = _local_steps(stamps)
    if steps.min() == steps.max():
        return stamps, values
    counts = steps // steps.min()
    rows = np.arange(len(values)).repeat(counts)
    written_at = counts.cumsum() - (1 if stamps.mark_ends else counts)  # the repeat that keeps the row's time
    later = np.arange(len(rows)) - written_at.repeat(counts)
    return replace(stamps.of(rows), wall=stamps.wall[rows] + later * steps.min()), values.iloc[rows]


def _step(wall: np.ndarray, lines: pd.Index, step_minutes: int | None) -> int:
    """The commonest distance between readings."""
    distances = np.diff(np.unique(wall))
    if not len(distances):
        raise ValueError(f"line {lines[0]} has the only time in the file: at least two are needed")
    minutes = int(pd.Series(np.rint(distances / 60)).mode()[0])
    if not 1 <= minutes <= 60 or np.median(distances) < 50:
        apart = np.median(distances) / 60
        raise ValueError(f"readings are {apart:g} minutes apart, and only steps of 1 to 60 minutes are read")
    if step_minutes not in (None, minutes):
        raise Unclear(f"step_minutes={step_minutes}, but the times are {minutes} minutes apart: leave it out")
    return 60 * minutes
