"""Find the table among the cells: its header, its time columns and its rows of readings."""

import re
from dataclasses import dataclass

import pandas as pd

from lasbmpc_lite.sites.reader.cells import SAMPLE

NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?$", re.I)
BLANK = re.compile(
    r"(|[-–—?]+|nan|n/?a|n/e|n\.a\.|null|none|unknown|unavailable|#[a-z/0]+[!?]|#n/?[av])$", re.I
)
READING = re.compile(f"{NUMBER.pattern}|{BLANK.pattern}", re.I)
TIME = re.compile(r"\d\d?(?::\d\d| ?[ap]\.?m\b|\D?[-–]\D?\d\d?$)", re.I)
DATE = re.compile(
    r"([a-z]+\.?,? )?(\d{4}[-./] ?\d\d?[-./] ?\d\d?|\d\d?[-./] ?\d\d?[-./] ?\d\d(\d\d)?"
    r"|\d\d?\.?[- /]?[a-z]{3,9}\.?[- /]?\d\d+|[a-z]{3,9}\.? \d\d?,? \d{4})(?=$|[T\s,_.])",
    re.I,
)
TIME_WORD = re.compile("date|time|stamp|zeit|datum|tijd|fecha|epoch", re.I)
TOTAL = re.compile(r"(grand |sub)?(tota|sum|gesamt|average|mean|min|max)", re.I)
UNIT_CELL = re.compile(r"(\[.*\]|\(.*\)|[km]?(wh?|va|var)|)$", re.I)
UNIT_NAMES = ("unit", "units", "uom", "einheit", "eenheid", "unité", "unite")
MOST_LISTED = 12
#: Day numbers, Unix seconds and milliseconds: the range of each, its unit in seconds, and its value in 1970.
SERIALS = ((3e4, 7e4, 86400, 25569), (5e8, 4e9, 1, 0), (5e11, 4e12, 1e-3, 0))


@dataclass
class Table:
    """Columns are numbered from 1, rows by their line in the file."""

    rows: pd.DataFrame
    names: dict[int, str]
    labels: dict[int, str]  # the name and whatever stands under it, such as a unit
    dates: list[int]
    times: list[int]
    channels: bool = False  # were the columns rows or blocks in the file?
    cumulative: bool | None = None  # is energy a running total? None if the format does not say

    def describe(self, columns: list[int]) -> str:
        """The columns' numbers and names. Of many, a few from first to last show how the names are built."""
        shown = dict.fromkeys(columns[i * len(columns) // MOST_LISTED] for i in range(MOST_LISTED) if columns)
        listed = [f"{k} ({self.names[k]!r})" if self.names[k] else str(k) for k in shown]
        rest = f" and {len(columns) - MOST_LISTED} more" if len(columns) > MOST_LISTED else ""
        return ", ".join(listed) + rest

    @property
    def unit_columns(self) -> list[int]:
        """Those that give each row's unit."""
        return [k for k, name in self.names.items() if name.casefold() in UNIT_NAMES]


def find_table(cells: pd.DataFrame, repairs: list[str]) -> Table:
    if not columns_like(cells, DATE):
        cells = _spell_serial_dates(cells)
    dates, times = columns_like(cells, DATE), columns_like(cells, TIME)
    keys = dates or [k for k in columns_like(cells, READING) if any(map(NUMBER.match, cells[k]))]
    if not keys:
        raise ValueError("no rows of readings were found: no column holds dates or numbers")
    pattern = DATE if dates else READING
    body = pd.Series([bool(pattern.match(cell)) for cell in cells[keys[0]].tolist()], cells.index)
    start = _first_reading(cells, body, keys[0], bool(dates))
    above = cells.loc[: start - 1]
    header = _header(above, dates + times)
    names = {k: header[k].iloc[0] if len(header) else "" for k in cells}
    labels = {k: " ".join(header[k]) for k in cells}

    others = cells.loc[start:][~body.loc[start:]]
    last = body[body].index[-1]
    for line, *row in others.itertuples():
        if line < last and row != list(names.values()) and not any(map(TOTAL.match, row)):
            raise ValueError(f"line {line}: {row[keys[0] - 1]!r} is not a {'date' if dates else 'number'}")
    rows = cells.loc[start:][body.loc[start:]]
    skipped = list(others.index)
    if not dates:
        _check_first_reading(above[keys[0]], rows[keys[0]])
    if not dates and _ends_in_total(rows, keys[0]):
        rows, skipped = rows.iloc[:-1], [last, *skipped]
    if skipped:
        repairs.append(f"Skipped {len(skipped)} row(s) of totals or text, the first on line {skipped[0]}.")
    named = max((k for k in cells if labels[k]), default=cells.shape[1])
    for k in cells.columns[named:]:
        if (extra := rows[k][rows[k] != ""].str.match(NUMBER)).any():
            raise ValueError(
                f"line {extra.idxmax()} has more numbers than the header has names. "
                "Decimal commas need quotes, or semicolons between the columns"
            )
    if dates and not times and rows[dates[0]].nunique() * 12 < len(rows):  # many rows for each date
        times = [k for k in rows if _counts_hours(rows[k])][:1]
        rows[times] = rows[times].map(lambda hour: f"{float(hour):.0f}:00")
    return Table(rows, names, labels, dates, times)


def _counts_hours(cells: pd.Series) -> bool:
    """Does it run from 0 to 23, or from 1 to 24? The second may not jump, as it need not follow the clock."""
    hours = pd.to_numeric(cells, errors="coerce")
    jumps = ~(hours.diff().dropna() % 24).isin([1, 23])
    if hours.min() == 0:
        return set(hours) == set(range(24)) and jumps.mean() < 0.1
    return set(hours) == set(range(1, 25)) and not jumps.any()


def columns_like(cells: pd.DataFrame, pattern: re.Pattern[str]) -> list[int]:
    """Columns that mostly match, judged below any title rows."""
    sample = cells.head(SAMPLE)
    sample = sample.iloc[(len(sample) - 1) // 2 :]
    return [k for k in cells if 2 * sum(bool(pattern.match(cell)) for cell in sample[k]) >= len(sample)]


def _spell_serial_dates(cells: pd.DataFrame) -> pd.DataFrame:
    """Under a name such as "time", turn spreadsheet day numbers and Unix times into ISO text."""
    for k in columns_like(cells, NUMBER):
        if any(map(TIME_WORD.search, cells[k].head(SAMPLE))):
            value = pd.to_numeric(cells[k].str.replace(",", "."), errors="coerce")
            for low, high, seconds, zero in SERIALS:
                if (inside := value.between(low, high)).mean() >= 0.5:
                    stamps = pd.to_datetime(((value[inside] - zero) * seconds).round(), unit="s")
                    cells.loc[inside, k] = stamps.astype(str) + ("" if zero else "Z")
    return cells


def _first_reading(cells: pd.DataFrame, body: pd.Series, key: int, dated: bool) -> int:
    """The first row with a number, or the run of blank readings that leads up to it."""
    for position, (line, *row) in enumerate(cells.itertuples()):
        if body[line] and any(NUMBER.match(c) for k, c in enumerate(row, 1) if (k != key) == dated):
            has_word = any(re.match(r"[^\W\d]", cell) for cell in row)
            if not dated and has_word and not body.iloc[position:][:3].all():
                continue  # a title such as "Meter,1234"
            while position and body.iloc[position - 1] and cells[key].iloc[position - 1]:
                position -= 1
            return int(cells.index[position])
    raise ValueError("no rows of readings were found: no plain number stands beside a date")


def _check_first_reading(above: pd.Series, readings: pd.Series) -> None:
    """Without dates, only its text tells a first reading from the header, and a mistake shifts every time."""
    if len(above) and above.index[-1] == readings.index[0] - 1:
        if re.search(r"\d[.,．]\d|^-?inf(inity)?$|^\W*\d+\W*$", above.iloc[-1], re.I):
            raise ValueError(f"line {above.index[-1]}: {above.iloc[-1]!r} is not a number, nor a column name")
        if readings.iloc[0] == "-" and any(map(NUMBER.match, readings.iloc[1:2])):
            raise ValueError(
                f"is the blank on line {readings.index[0]} a reading? Write NaN if so, or delete it"
            )


def _ends_in_total(rows: pd.DataFrame, key: int) -> bool:
    """Without dates, a totals row shows by its label or by being the sum of the rest."""
    values = pd.to_numeric(rows[key].str.replace(",", "."), errors="coerce")
    total, rest = values.iloc[-1], values.iloc[:-1]
    is_sum = (rest > 0).sum() > 5 and abs(total - rest.sum()) < 1e-3 * total
    return is_sum or any(map(TOTAL.match, rows.iloc[-1]))


def _header(above: pd.DataFrame, clock: list[int]) -> pd.DataFrame:
    """The row of names, which has the most distinct words, and the rows between it and the readings."""

    def words(line: int) -> int:
        row = above.loc[line]
        if all(map(UNIT_CELL.match, row.drop(clock))) and not any(map(TIME_WORD.search, row[clock])):
            return 0
        return len({cell for cell in row if cell and not NUMBER.match(cell)})

    block: list[int] = []
    for line in above.index[::-1][:6]:
        if block and line != block[-1] - 1 and any(map(words, block)):
            break
        block.append(line)
    for count, line in enumerate(block):  # a row with numbers is metadata, if there are names below it
        row = above.loc[line]
        is_data = any(map(NUMBER.match, row)) or any(map(DATE.match, row))
        if is_data and any(words(below) > 1 for below in block[:count]):
            del block[count:]
            break
    header = above.loc[max(block, key=words) :] if block else above
    for line, *row in header.iloc[1:].itertuples():
        if any(map(NUMBER.match, row)) and not any(map(TOTAL.match, row)):
            raise ValueError(f"line {line} is neither a header nor a reading: {row}")
    return header
