"""Readings on a regular grid to power in kW, without gaps, by the quarter hour."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lasbmpc_lite.sites.reader.errors import Gap, Unclear
from lasbmpc_lite.sites.reader.stamps import DAY

MAX_GAP = 2 * 3600
QUARTER = 900
#: Values of the wrong sign count as zero if they are within this share of the peak.
SLIGHT = 0.05
IF_IDLE = "If a blank means that nothing was used, pass blank=0"


def counters(values: pd.DataFrame, step: int, names: dict[int, str], unit_given: bool) -> list[int]:
    """Which of the energy columns in `names` are running totals."""
    sure, never_fall = [], {}
    for k in names:
        readings = values[k].dropna().to_numpy()
        change = np.diff(readings)
        rises, falls = (change > 0).sum(), (change < 0).sum()
        if not falls:
            never_fall[k] = rises
        climbs = rises >= max(12, 5 * falls) and len(values) * step > DAY / 2  # longer than a morning
        if climbs or (rises >= 2 and not falls and readings[0] > 50 * change.max()):
            sure.append(k)
    if sure:  # a register that hardly moves is of the same kind as its neighbours
        return sorted({*sure, *never_fall})
    for k, rises in never_fall.items():
        if rises and not unit_given:
            raise Unclear(
                f"column {names[k]} never falls: is it a running total? "
                'Pass unit="cumulative kWh" if so, unit="kWh" if not (or the same with Wh)'
            )
    return []


def taking_turns(registers: np.ndarray) -> np.ndarray:
    """If only one of several columns has a reading at a time, as tariff registers do, the others read 0."""
    filled = (~np.isnan(registers)).sum(axis=1, keepdims=True)
    return np.where(filled == 1, np.nan_to_num(registers), registers) if filled.max() == 1 else registers


def counted_up(values: np.ndarray, name: str, repairs: list[str]) -> np.ndarray:
    """Some meters write production, or consumption, as negative throughout."""
    negative = values[values < 0]
    error_codes = len(np.unique(negative)) <= 2 and (values > 0).any()  # such as -9999
    if negative.size and not error_codes and np.nanmax(values) <= -SLIGHT * negative.min():
        repairs.append(f"Column {name} is written as negative: turned its sign.")
        return 0 - values
    return values


@dataclass(frozen=True)
class Column:
    """One column on the grid. Its methods take its values, indexed by their lines."""

    name: str
    starts: np.ndarray  # of each step, as the file writes it
    step: int
    repairs: list[str]

    def _gap(self, cause: str, steps: np.ndarray) -> Gap:
        firsts = steps[np.diff(steps, prepend=-2) > 1]
        span = self.starts[0], self.starts[-1] + self.step
        return Gap(cause, self.starts[firsts], self.starts[steps[-1]] + self.step, span)

    def differences(self, total: pd.Series) -> pd.Series:
        """Energy per step from a running total. What it counted during a short gap is spread over the gap."""
        falls = np.flatnonzero(total.ffill().diff() < 0)
        if falls.size:
            cause = (
                f"line {total.index[falls[-1]]}: the running total in column {self.name} falls, as after a "
                'reset (if it is no running total, pass unit="kWh per interval" or the same with Wh)'
            )
            raise self._gap(cause, falls - 1)
        self.repairs.append(f"Column {self.name} is a running total: took its differences.")
        missing = total.isna().to_numpy()
        filled = pd.Series(total.to_numpy()).interpolate(limit_area="inside").to_numpy()
        short = missing & (_run_lengths(missing) * self.step <= MAX_GAP) & ~np.isnan(filled)
        if short.any():
            self.repairs.append(
                f"Spread the total of column {self.name} over {short.sum()} missing reading(s)."
            )
        return pd.Series(np.diff(np.where(missing & ~short, np.nan, filled)), total.index[:-1])

    def repair(self, power: pd.Series, pv: bool, blank: float | None) -> np.ndarray:
        """No blanks and nothing negative, or a refusal."""
        kw = power.to_numpy(copy=True)
        lines = power.index
        name = self.name
        if (negative := kw < 0).any():
            if (large := kw < -SLIGHT * max(0, np.nanmax(kw))).any():
                raise ValueError(
                    f"line {lines[large.argmax()]}: column {name} is negative ({kw[large][0]:g} kW). "
                    "Load and PV must each count up from zero; net metering in one column is not read"
                )
            kw[negative] = 0
            self.repairs.append(f"Set {negative.sum()} slightly negative value(s) of column {name} to 0.")
        if np.isnan(kw).any() and (idle := np.isnan(kw) & (blank == 0 or pv and _dark(kw, self.step))).any():
            kw[idle] = 0
            kind = "blank" if blank == 0 else "blank night-time"
            self.repairs.append(f"Set {idle.sum()} {kind} value(s) of column {name} to 0.")
        if np.isnan(kw).any():
            self._fill(kw, lines)
        return kw

    def _fill(self, kw: np.ndarray, lines: pd.Index) -> None:
        missing = np.isnan(kw)
        lengths = _run_lengths(missing) * missing
        long = np.flatnonzero(lengths * self.step > MAX_GAP)
        if long.size:
            length = lengths[long[-1]]
            cause = (
                f"line {lines[long[-length]]}: column {self.name} has a gap of {length * self.step / 3600:g} "
                f"hours, and at most {MAX_GAP // 3600} are filled. {IF_IDLE}"
            )
            raise self._gap(cause, long)
        line = lines[missing.argmax()]
        if missing.mean() > 1 / 3:
            raise ValueError(f"line {line}: column {self.name} is {missing.mean():.0%} gaps. {IF_IDLE}")
        kw[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), kw[~missing])
        self.repairs.append(
            f"Filled {missing.sum()} missing value(s) of column {self.name}, the first at line {line}."
        )


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each entry, the length of its run of equal entries."""
    run = np.cumsum(np.r_[0, flags[1:] != flags[:-1]])
    return np.bincount(run)[run]


def _dark(kw: np.ndarray, step: int) -> np.ndarray:
    """Night by the data, as the clock may be UTC: hours at which no day within a week has much PV."""
    day, slot = np.divmod(np.arange(len(kw)) * step, DAY)
    by_day = np.zeros((day[-1] + 1, math.ceil(DAY / step)))
    by_day[day, slot // step] = np.nan_to_num(kw)
    usual = pd.DataFrame(by_day).rolling(15, center=True, min_periods=1).max().to_numpy()
    dark = (usual <= 0.1 * usual.max(axis=1, keepdims=True))[day, slot // step]
    edge = np.logical_and.accumulate(dark) | np.logical_and.accumulate(dark[::-1])[::-1]
    return edge | dark & (_run_lengths(dark) * step > 2 * MAX_GAP) & (day[-1] > 0)


def quarter_hours(kw: dict[str, np.ndarray], start: int, step: int, repairs: list[str]) -> pd.DataFrame:
    """Means over whole quarter hours. Power is constant within a step, so energy is conserved."""
    fine = math.gcd(step, QUARTER, start)
    seconds, skip = step * len(kw["load_kw"]), -start % QUARTER
    count = (seconds - skip) // QUARTER
    if count < 1:
        raise ValueError("the readings do not cover one whole quarter hour")
    if cut := seconds - count * QUARTER:
        repairs.append(f"Left out {cut // 60} minute(s) at the ends that do not fill a quarter hour.")
    index = pd.date_range(pd.Timestamp(start + skip, unit="s"), periods=count, freq="15min", name="timestamp")
    part = slice(skip // fine, (skip + count * QUARTER) // fine)
    means = {name: np.repeat(x, step // fine)[part].reshape(count, -1).mean(axis=1) for name, x in kw.items()}
    return pd.DataFrame(means, index)
