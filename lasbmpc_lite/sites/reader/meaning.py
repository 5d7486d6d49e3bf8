"""What the numbers themselves, and the columns beside them, show about their meaning."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from lasbmpc_lite.sites.reader.columns import numeric_columns
from lasbmpc_lite.sites.reader.errors import Unclear
from lasbmpc_lite.sites.reader.hints import Hints
from lasbmpc_lite.sites.reader.stamps import Stamps
from lasbmpc_lite.sites.reader.table import NUMBER, Table
from lasbmpc_lite.sites.reader.values import read_values

FLAG = re.compile("qualit|status|flag|valid", re.I)


def check(table: Table, values: pd.DataFrame, chosen: dict[str, list[int]], hints: Hints) -> None:
    """A site always uses some power. So ask why a load is zero whenever the sun shines, or at a flag."""
    if "load" not in chosen:
        return
    idle = values[chosen["load"]].sum(axis=1, min_count=1) == 0
    sunny = values[chosen.get("pv", [])].sum(axis=1) > 0
    if hints.signals["load"] is None and sunny.sum() > 2 and idle[sunny].mean() > 0.5 and not idle.all():
        raise Unclear(
            f"column {table.describe(chosen['load'])} is zero while {table.describe(chosen['pv'])} is not, "
            "as a meter's import and export are. If they are load and PV all the same, pass load= and pv="
        )
    for k in (k for k, label in table.labels.items() if FLAG.search(label) and not idle.all()):
        only_zeros = idle.groupby(table.rows[k].to_numpy()).agg(["all", "size"]).query("all and size > 1")
        if len(only_zeros):
            raise ValueError(
                f"the load is zero wherever column {table.describe([k])} says {only_zeros.index[0]!r}. "
                "If that means no data, clear those readings; if not, delete the column"
            )


def with_counters(
    table: Table, values: pd.DataFrame, stamps: Stamps, hints: Hints, separator: str, repairs: list[str]
) -> Stamps:
    """Times are ends if the readings go with what a running total beside them gained since the row before.

    In whatever units, they must fit that gain closely, and far better than the gain up to the next row.
    """
    if not stamps.guessed or stamps.mark_ends:
        return stamps
    head = replace(table, rows=table.rows.iloc[:2000].map(lambda cell: cell if NUMBER.match(cell) else ""))
    for k, j in product(set(numeric_columns(head)) - set(values), values):
        with suppress(ValueError):
            gains = np.diff(read_values(head, [k], separator, hints.decimal, [])[k])
            readings = values[j].to_numpy()[: len(gains) + 1]
            earlier, later = readings[:-1], readings[1:]
            telling = (gains > 0) & (earlier * later > 0) & (earlier != later)
            if telling.sum() >= 3:
                as_starts, as_ends = (_spread(gains[telling] / x[telling]) for x in (earlier, later))
                if as_ends < min(0.1, as_starts / 3):
                    repairs.append(f"By the running total in column {table.describe([k])}, times are ends.")
                    return replace(stamps, mark_ends=True, guessed=False)
    return stamps


def _spread(ratios: np.ndarray) -> float:
    """By what share the ratios differ from their median, if the worst quarter is left out."""
    return float(np.quantile(abs(ratios / np.median(ratios) - 1), 0.75, method="lower"))
