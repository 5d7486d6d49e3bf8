"""`read_prices`: a file of prices over time, by the same steps as a meter file."""

import datetime
import re
from typing import Any

import pandas as pd

from lasbmpc_lite.sites.reader import clock, layouts
from lasbmpc_lite.sites.reader.cells import Source, read_cells
from lasbmpc_lite.sites.reader.columns import named, numeric_columns
from lasbmpc_lite.sites.reader.errors import Questions, Unclear
from lasbmpc_lite.sites.reader.hints import Hints, naming_the_file
from lasbmpc_lite.sites.reader.stamps import read_stamps
from lasbmpc_lite.sites.reader.values import read_values

#: What makes each kind of price one in whole money per kWh.
FACTORS = {"per kWh": 1.0, "per MWh": 1e-3, "cents per kWh": 1e-2}
#: A header gives the unit only if it says just this: perhaps a name, and then money per kWh or MWh.
WHOLE = "EUR|USD|GBP|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|BGN|AUD|CAD|NZD|JPY"
UNIT = re.compile(
    r"(?i:(?:.*[(\[,]|(?:.*\s)?(?:prices?|preis|in)\s|)\s*)"
    rf"(?:(?P<whole>{WHOLE}|{WHOLE.lower()}|[€$£]|Currency)|(?i:c|ct|cents?|p|pence|rp|öre|øre|¢)\.?)"
    r"(?i:\s*(?:/|per)\s*(?P<energy>[km]wh)\s*[)\]]?)"
)


def read_prices(
    path: Source,
    column: str | int | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    *,
    decimal: str | None = None,
    stamps: str | None = None,
    start: Any = None,
    end: Any = None,
    zone: str | None = None,
) -> pd.Series:
    """Prices per kWh, indexed by the starts of their intervals. A missing price is NaN.

    unit: "per kWh", "per MWh" or "cents per kWh", if the header does not say.
    zone: the zone that the times are written in, if the file does not say, such as "UTC+10:00".
    The other arguments are those of `read_profile`.
    """
    if unit not in (None, *FACTORS):
        raise ValueError(f"unit must be one of {list(FACTORS)}, not {unit!r}")
    hints = Hints(dayfirst=dayfirst, decimal=decimal, start=start, end=end, stamps=stamps, zone=zone)
    with naming_the_file(path, "a column such as price_eur_per_kwh") as file:
        repairs: list[str] = []
        cells, separator = read_cells(file)
        table = layouts.to_table(cells, hints, repairs)
        if not table.dates:
            raise ValueError("no column holds dates in a form such as 2024-01-31")
        questions = Questions()
        with questions.noting():
            table, times = clock.within(table, read_stamps(table, hints, repairs), hints, repairs)
        with questions.noting():
            numeric = numeric_columns(table)
            columns = numeric if column is None else named(table, "column", [column])
            if len(columns) != 1 or columns[0] not in numeric:
                raise Unclear(f"which is the price? Pass column= one of {table.describe(numeric)}")
            values = read_values(table, columns, separator, decimal, repairs)
            unit = unit or _unit(table.labels[columns[0]])
        questions.ask()
        grid = clock.regular(*clock.held(times, values), None, repairs)

    first = pd.Timestamp(grid.start - grid.step * times.mark_ends, unit="s")
    index = pd.date_range(first, periods=len(grid.values), freq=f"{grid.step}s")
    prices = pd.Series(FACTORS[str(unit)] * grid.values.to_numpy()[:, 0], index, name="price")
    prices.attrs["clock"] = clock.described(grid, times)
    if times.offset is None and not hints.zone:
        return prices
    prices = prices.tz_localize(datetime.timezone(datetime.timedelta(seconds=grid.offset)))
    return prices.tz_convert(hints.zone) if hints.zone else prices


def _unit(label: str) -> str:
    found = UNIT.fullmatch(label.replace("_", " ").strip())
    per_mwh = found and found["energy"].lower() == "mwh"
    if not found or (per_mwh and not found["whole"]):
        raise Unclear(
            f"{label!r} does not say for sure what the prices are in. Pass unit= one of {list(FACTORS)}"
        )
    return "per MWh" if per_mwh else "per kWh" if found["whole"] else "cents per kWh"
