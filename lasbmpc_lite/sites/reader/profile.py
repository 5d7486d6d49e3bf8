"""`read_profile`: the steps from a file to a profile, in order."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.sites.reader import clock, layouts, meaning, power
from lasbmpc_lite.sites.reader.cells import Source, read_cells
from lasbmpc_lite.sites.reader.columns import Columns, check_own_times, choose, numeric_columns
from lasbmpc_lite.sites.reader.errors import Questions, Unclear
from lasbmpc_lite.sites.reader.hints import Hints, naming_the_file
from lasbmpc_lite.sites.reader.stamps import START, Stamps, count_steps, read_stamps
from lasbmpc_lite.sites.reader.table import Table
from lasbmpc_lite.sites.reader.units import KILO, choose_units, stated_units
from lasbmpc_lite.sites.reader.values import read_values


def read_profile(
    path: Source,
    load: Columns = None,
    pv: Columns = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    step_minutes: int | None = None,
    *,
    decimal: str | None = None,
    start: Any = None,
    end: Any = None,
    stamps: str | None = None,
    zone: str | None = None,
    blank: float | None = None,
) -> pd.DataFrame:
    """Read a CSV or xlsx meter export, or a DataFrame, as `load_kw` and `pv_kw` on a regular 15-minute index.

    Args:
        load: a column's name, its number from 1, a list to add up, or [] for none (the signal is then 0).
        pv: the same for the PV.
        unit: "kW", "W", "kWh" or "Wh" (energy per interval), or "cumulative kWh" and the like.
        dayfirst: whether 01/02/2024 is 1 February.
        step_minutes: the step of a file without times.
        decimal: "." or ",", where 1,234 could be either.
        start: read only from here. It is a date, which counts whole, or a date and time.
        end: read only up to here.
        stamps: whether a time marks the "start" or the "end" of its interval.
        zone: the site's time zone, such as "Europe/Berlin". Times in another one are moved to it.
        blank: 0 if a blank or missing reading means that nothing was used.

    Each is needed only where the file is unclear, and a ValueError then asks for it. `attrs["source"]`
    holds the `columns`, `units` and `step_minutes` that were read, and a list of all `repairs`.
    """
    hints = Hints(load, pv, unit, dayfirst, step_minutes, decimal, start, end, stamps, zone, blank)
    with naming_the_file(path, "the columns load_kw and pv_kw") as file:
        repairs: list[str] = []
        cells, separator = read_cells(file)
        table = layouts.to_table(cells, hints, repairs)

        questions = Questions()
        with questions.noting():
            times = read_stamps(table, hints, repairs) if table.dates else count_steps(table, hints, repairs)
            table, times = clock.within(table, times, hints, repairs)
        columns = None
        with questions.noting():
            chosen = choose(table, hints.signals, repairs)
            columns = [k for group in chosen.values() for k in group]
            check_own_times(table, columns)
        candidates = columns or numeric_columns(table)
        with questions.noting():
            if columns or not any(stated_units(table, k) for k in candidates):
                units = choose_units(table, candidates, hints.unit, repairs)
        with questions.noting():
            values = read_values(table, candidates, separator, hints.decimal, repairs)
        questions.ask()
        meaning.check(table, values, chosen, hints)
        times = meaning.with_counters(table, values, times, hints, separator, repairs)
        return _profile(table, times, values, chosen, units, hints, repairs)


def _profile(
    table: Table,
    stamps: Stamps,
    values: pd.DataFrame,
    chosen: dict[str, list[int]],
    units: dict[int, str],
    hints: Hints,
    repairs: list[str],
) -> pd.DataFrame:
    """From times and numbers, about which nothing is unclear any more, to power by the quarter hour."""
    for group in chosen.values():
        values[group] = power.taking_turns(values[group].to_numpy())
    if empty := [k for k in units if values[k].isna().all()]:
        raise Unclear(f"column {table.describe(empty)} has no numbers. Leave it out, as by load=[] or pv=[]")
    for k in units:
        values[k] = power.counted_up(values[k].to_numpy(), table.describe([k]), repairs)
    grid = clock.regular(stamps, values, hints.step_minutes, repairs)

    energy = {k: table.describe([k]) for k in units if units[k].endswith("h")}
    cumulative = table.cumulative if hints.cumulative is None else hints.cumulative
    if cumulative is None:
        totals = power.counters(grid.values, grid.step, energy, hints.unit is not None)
    else:
        totals = list(energy) if cumulative else []
    steps = len(grid.values) - bool(totals)
    # A running total is read at an instant, so its first difference starts at the first time either way.
    ends = stamps.mark_ends and len(totals) < len(units)
    if ends:
        repairs.append("The times mark the ends of the intervals: moved them to the starts.")
    early = grid.step * (ends and not totals)
    # But beside a start and an end, it was read at the end, so its first difference belongs to the next row.
    at_start = hints.stamps == "start" or any(START.search(table.labels[k]) for k in totals)
    if totals and stamps.ranges and not at_start:
        repairs.append('Took each running total as read when its interval ends. If not, pass stamps="start".')
        ends, early = True, -grid.step
    starts = grid.wall[:steps] - early

    kw = {"load_kw": np.zeros(steps), "pv_kw": np.zeros(steps)}
    for signal, group in chosen.items():
        for k in group:
            column = power.Column(table.describe([k]), starts, grid.step, repairs)
            series = column.differences(grid.values[k]) if k in totals else grid.values[k]
            series = series.iloc[-steps:] if ends else series.iloc[:steps]
            series = series * (KILO[units[k]] * (3600 / grid.step if k in energy else 1))
            kw[f"{signal}_kw"] += column.repair(series, signal == "pv", hints.blank)
    wanted = int(np.searchsorted(np.maximum.accumulate(starts), hints.end))
    kw = {name: signal[:wanted] for name, signal in kw.items()}
    profile = power.quarter_hours(kw, grid.start - early, grid.step, repairs)

    read_as = {k: "cumulative " * (k in totals) + units[k] for k in units}
    profile.attrs["source"] = {
        "columns": {s: " + ".join(table.names[k] or f"column {k}" for k in ks) for s, ks in chosen.items()},
        "units": {s: " + ".join(dict.fromkeys(read_as[k] for k in ks)) for s, ks in chosen.items()},
        "step_minutes": grid.step // 60,
        "repairs": repairs,
    }
    span = pd.to_datetime([starts[0], starts[wanted - 1] + grid.step], unit="s")
    profile.attrs["clock"] = clock.described(grid, stamps) | {"span": [str(time) for time in span]}
    return profile
