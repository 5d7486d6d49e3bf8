"""Files that do not have one row for each interval. Each layout has an adapter, which makes the `Table`.

Most of them first list their readings one to a row, each with the name of its channel, for `_by_channel`.
"""

import itertools
import re
from typing import Any

import pandas as pd

from lasbmpc_lite.sites.reader.cells import SAMPLE
from lasbmpc_lite.sites.reader.hints import Hints
from lasbmpc_lite.sites.reader.states import from_states
from lasbmpc_lite.sites.reader.table import BLANK, DATE, NUMBER, TIME, Table, columns_like, find_table
from lasbmpc_lite.sites.reader.units import UNIT, abbreviated

PVGIS_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d):(\d\d)\d\d$")
#: The first letter of a NEM12 channel says which way its energy flows.
NEM12_DIRECTIONS = {"E": "consumption", "B": "export"}
#: A column that names the channels has at most so many different entries.
MOST_CHANNELS = 20


def to_table(cells: pd.DataFrame, hints: Hints, repairs: list[str]) -> Table:
    """The table of the first layout that fits."""
    for adapter in (_nem12, _pvgis, _times_across, _blocks):
        if table := adapter(cells, repairs):
            return table
    table = find_table(cells, repairs)
    return from_states(table, hints, repairs) or _row_per_channel(table, repairs) or table


def _by_channel(clock: pd.DataFrame, channel: pd.Series, value: pd.Series, unit: pd.Series | None) -> Table:
    """The table with a column for each channel. The arguments have a row for each reading, indexed by line.

    The columns of `clock` are named by their labels. A time that a channel has twice, as when the clocks go
    back, stays two rows.
    """
    width = clock.shape[1]
    readings = clock.set_axis(range(width), axis=1).assign(channel=channel.to_numpy())
    readings["turn"] = readings.groupby(list(readings), sort=False).cumcount().to_numpy()
    row = readings.groupby([*range(width), "turn"], sort=False).ngroup().to_numpy()
    rows = clock[~pd.Index(row).duplicated()].set_axis(range(1, width + 1), axis=1)
    names = dict(enumerate(clock.columns, 1))
    labels = dict(names)
    for k, name in enumerate(channel.unique(), width + 1):
        its = (channel == name).to_numpy()
        column = pd.Series(value.to_numpy()[its], row[its])
        rows[k] = column.reindex(range(len(rows)), fill_value="").to_numpy()
        stated = [] if unit is None else [cell for cell in unit[its].unique() if cell]
        if len({cell.casefold() for cell in stated}) > 1:
            raise ValueError(f"the rows of {name!r} mix units: {sorted(stated)}")
        names[k] = name
        labels[k] = " ".join([name, *stated])
    stamps = rows.iloc[:, :width]
    return Table(rows, names, labels, columns_like(stamps, DATE), columns_like(stamps, TIME), channels=True)


def _nem12(cells: pd.DataFrame, repairs: list[str]) -> Table | None:
    """Australia's meter format: a record 200 names a channel, and each record 300 after it holds one day."""
    records = [kind for kind in cells[1].head(SAMPLE).unique() if kind in ("200", "300")]
    if cells.shape[1] < 26 or records != ["200", "300"]:
        return None
    several_meters = cells.loc[cells[1] == "200", 2].nunique() > 1
    found = []
    for line, kind, *fields in cells.itertuples():
        if kind == "200":
            meter, suffix, unit, minutes = (fields[i] for i in (0, 3, 6, 7))
            if minutes not in ("1", "5", "10", "15", "30", "60"):
                raise ValueError(f"line {line}: {minutes!r} is not the length of a NEM12 interval")
            step = int(minutes)
            name = f"{meter} {suffix}" if several_meters else suffix
            label = f"{NEM12_DIRECTIONS.get(suffix[:1], 'reactive')} {unit}"
        elif kind == "300":
            day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", fields[0])
            values = fields[1 : 1 + 1440 // step]
            if len(values) < 1440 // step or not values[-1]:
                raise ValueError(f"line {line}: a NEM12 day needs {1440 // step} readings")
            for minute, value in zip(range(0, 1440, step), values, strict=True):
                found.append([line, f"{day} {minute // 60:02}:{minute % 60:02}+10:00", name, value, label])
            _flag(found[-len(values) :], "".join(fields[1 + len(values) :][:1]), line)
        elif kind == "400" and fields[0].isdecimal() and fields[1].isdecimal():  # the flag of some intervals
            _flag(found[-1440 // step :][int(fields[0]) - 1 : int(fields[1])], fields[2], line)
    long = pd.DataFrame(found, columns=["line", "start", "channel", "value", "label"]).set_index("line")
    table = _by_channel(long[["start"]], long["channel"], long["value"], long["label"])
    if long["label"].str.startswith("export").any():  # then what the site draws is not all that it consumes
        table.labels = {k: label.replace("consumption", "import") for k, label in table.labels.items()}
    repairs.append("Read as NEM12, whose times are Australian Eastern Standard Time all year.")
    table.cumulative = False
    return table


def _flag(readings: list[list[Any]], quality: str, line: int) -> None:
    """NEM12 data is actual, estimated, final, substituted or variable; or null, with meaningless zeros."""
    if quality[:1] not in "AEFSVN":
        raise ValueError(
            f"line {line}: the quality flag {quality!r} is unknown. Write A for good data, or N for none"
        )
    for reading in readings if quality.startswith("N") else []:
        reading[3] = ""


def _pvgis(cells: pd.DataFrame, repairs: list[str]) -> Table | None:
    """The European Commission's PV simulator: hours in UTC, stamped some minutes in, and then a legend."""
    if 1 not in columns_like(cells, PVGIS_STAMP):
        return None
    parts = cells[1].str.extract(PVGIS_STAMP).dropna()
    year, month, day, hour = (parts[i] for i in range(4))
    if (year.astype(int).diff()[month != "01"].fillna(0) != 0).any():
        year = "2001"
        repairs.append("The months come from different years, as in a typical year: took them all as 2001.")
    cells = cells.loc[: parts.index[-1]].copy()
    cells.loc[parts.index, 1] = year + "-" + month + "-" + day + " " + hour + ":00Z"
    header = cells.index[cells.index < parts.index[0]][-1:]
    table = find_table(cells.loc[header.union(parts.index).min() :], repairs)
    table.labels |= {k: "PV (W)" for k, name in table.names.items() if name == "P"}
    repairs.append("Read as PVGIS: each value stands for the whole hour in which it is stamped.")
    return table


def _times_across(cells: pd.DataFrame, repairs: list[str]) -> Table | None:
    """A column for each time, whose date is in the header or in the row. Columns of text name the channel."""
    top = cells.head(SAMPLE)
    top = top.where(top.map(lambda cell: bool(TIME.match(cell) or DATE.match(cell))))
    headers = top.index[top.nunique(axis=1) >= 12]
    if headers.empty:
        return None
    header = top.loc[headers[0]].dropna()
    rows, dates = cells[cells.index > headers[0]], []
    if not DATE.match(header.iloc[-1]):
        header = header[header.str.match(TIME)]
        days = find_table(cells.loc[headers[0] :], repairs)
        rows, dates = days.rows, days.dates
        if not dates:
            raise ValueError(f"line {headers[0]} has a column for each time, but no column holds dates")
    before = rows.columns[rows.columns < header.index[0]]
    naming = [k for k in before if k not in dates and not any(map(NUMBER.match, rows[k]))]
    names = rows[naming].agg(" ".join, axis=1).str.strip() if naming else pd.Series("", rows.index)
    clock = rows.loc[rows.index.repeat(len(header)), dates[:1]].set_axis(["date"] * bool(dates), axis=1)
    clock["time"] = header.tolist() * len(rows)
    values = pd.Series(rows[header.index].to_numpy().ravel(), clock.index)
    repairs.append("The file has a column for each time: read its rows from left to right.")
    return _by_channel(clock, names.replace("", "value").repeat(len(header)), values, None)


def _blocks(cells: pd.DataFrame, repairs: list[str]) -> Table | None:
    """Many small tables, such as one for each day and direction, each under a header of its own."""
    dates = columns_like(cells, DATE)
    if not dates:
        return None
    is_reading = cells[dates[0]].str.match(DATE) & (cells.drop(columns=dates[0]) != "").any(axis=1)
    is_header = ~is_reading & is_reading.shift(-1, fill_value=False)
    headers = cells[is_header]
    titles_only = headers[dates[0]].nunique() > 1 and ((headers != "").sum(axis=1) < 2).any()
    if len(headers) < 2 or titles_only or not is_header[: is_reading.argmax()].any():
        return None
    if any(map(NUMBER.match, headers.to_numpy().ravel())):
        return None  # a damaged reading or a row of totals, which `find_table` will tell apart
    titles = cells[~is_reading & ~is_header].loc[headers.index[0] :].index
    if len(titles):
        repairs.append(f"Skipped {len(titles)} row(s) of totals or text, the first on line {titles[0]}.")
    if len(headers.drop_duplicates()) == 1:
        table = find_table(cells.drop(titles), repairs)
        return _row_per_channel(table, repairs) or table

    rows = cells[is_reading]
    names = headers.reindex(cells.index).ffill()[is_reading]
    clock_columns = dates + columns_like(rows, TIME)
    channel = names.drop(columns=clock_columns).stack()
    channel = channel[channel.isin(channel[(channel != "") & rows.stack()[channel.index].str.match(NUMBER)])]
    clock = rows.loc[channel.index.get_level_values(0), clock_columns]
    clock.columns = headers[clock_columns].iloc[0]
    repairs.append(f"Joined {len(headers)} blocks, by the names in their headers.")
    return _by_channel(clock, channel, rows.stack()[channel.index], None)


def _row_per_channel(table: Table, repairs: list[str]) -> Table | None:
    """Each time has several rows, and some column says which register, direction or meter each one is."""
    clock = table.dates + table.times
    rows = table.rows
    if not table.dates or rows.duplicated(clock).mean() < 0.4:
        return None
    distinct = rows.drop_duplicates()
    repeats = distinct.duplicated(clock)
    if repeats.mean() < 0.4 or repeats.sum() < 2 or distinct[clock].nunique().max() < 2:
        return None
    numeric = [k for k in rows if k not in clock and rows[k].str.match(NUMBER).any()]
    naming = _naming_columns(distinct, clock, numeric)
    if not naming:
        return None
    numeric = [k for k in numeric if k not in naming]
    measured = [k for k in numeric if rows[k].nunique() > 1] or numeric
    channel = rows[naming].agg(" ".join, axis=1) if len(naming) > 1 else rows[naming[0]]
    unit = rows[table.unit_columns[0]].mask(lambda c: c.str.match(BLANK), "") if table.unit_columns else ""
    names = [channel + f" {table.names[k]}" * (len(measured) > 1) for k in measured]
    labels = [
        pd.Series(" ".join(UNIT.findall(abbreviated(table.labels[k]))) or unit, rows.index) for k in measured
    ]
    stamps = rows[clock].set_axis([table.labels[k] for k in clock], axis=1)
    repairs.append(
        f"The file has several rows for each time: made a column of each {table.describe(naming)}."
    )
    return _by_channel(
        pd.concat([stamps] * len(measured)),
        pd.concat(names),
        pd.concat([rows[k] for k in measured]),
        pd.concat(labels),
    )


def _naming_columns(rows: pd.DataFrame, clock: list[int], numeric: list[int]) -> list[int]:
    """The one or two columns that tell apart the rows of one time. Text comes before numbers and codes."""
    few = [k for k in rows if k not in clock and 1 < rows[k].nunique() <= MOST_CHANNELS]
    codes = [k for k in few if rows[k].str.fullmatch(r"\d+|\d+\.\d+\.\d+").all()]
    few = [k for k in few if k not in numeric] + codes
    for size in (1, 2):
        for naming in itertools.combinations(few, size):
            if rows.duplicated([*clock, *naming]).mean() < 0.1:
                return list(naming)
    return []
