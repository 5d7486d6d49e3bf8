"""Which columns hold the load and the PV."""

import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from lasbmpc_lite.sites.reader.errors import Unclear
from lasbmpc_lite.sites.reader.table import DATE, NUMBER, Table
from lasbmpc_lite.sites.reader.units import abbreviated, stated_units

Columns = str | int | Sequence[str | int] | None

#: Searched in a label's words. A short word must stand alone, lest it be found in "pVerbr" and "download".
WORDS = {
    "load": re.compile(
        r"\bload|\blast\b(?! [a-z]{4})|\blastgang|consum|demand|usage|\bverbr|verbrauch|verbruik|consomm"
    ),
    "pv": re.compile(
        r"\bpv(\b|power|energ|out|gen|leist|anlag|kw|wh?\b)|solar|photovolt|generat(?!or)"
        r"|produ(?!cts?\b|kte?\b)[ckz]|yield|erzeug|ertrag|opwek"
    ),
}
#: A column with this inside a word is never chosen unasked, but it makes the choice of another one unclear.
TRACES = {"load": "load", "pv": "pv"}
SOMETHING_ELSE = re.compile(
    r"grid|import|export|feed|return|batter|self|eigen|\bnet|forecast|price|cost|reactive|kva|irradia|%"
    r"|offtake|injecti|delivered|received|factor|(bill|contract|max)\w* demand"
    r"|(gas|water|device) consum|consumed solar"
)
#: A file's only column is taken for the load only if its name has no other words than these.
NO_MEANING = re.compile(r"([\W\d]|valeur|value|power|energy|active|[km]? ?wh?)*", re.I)
PAGES = (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)


def numeric_columns(table: Table) -> list[int]:
    """Those that hold numbers, and are not the time."""
    clock = table.dates + table.times
    return [k for k in table.rows if k not in clock and any(map(NUMBER.match, table.rows[k]))]


def _words(label: str) -> str:
    """ "TotalSiteLoad_2" as "total site load 2". Units such as kVA keep their letters together."""
    joints = r"(?<=[a-z])(?<!\bk)(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=\d)"
    return re.sub(joints, " ", label.replace("_", " ")).casefold()


def _listing(table: Table) -> str:
    return f"The columns with numbers are {table.describe(numeric_columns(table)) or 'none'}"


def choose(table: Table, hints: dict[str, Any], repairs: list[str]) -> dict[str, list[int]]:
    """The columns to add up for each signal that the file has."""
    clock = table.dates + table.times
    numeric = numeric_columns(table)
    chosen = {signal: named(table, signal, hint) for signal, hint in hints.items() if hint is not None}
    taken = [k for columns in chosen.values() for k in columns]
    if len(set(taken)) < len(taken) or set(taken) & set(clock):
        raise Unclear(f"load= and pv= must name different columns, none of them the time. {_listing(table)}")
    words = {k: _words(table.labels[k]) for k in table.rows}
    free = [k for k in table.rows if k not in clock + taken and not SOMETHING_ELSE.search(words[k])]
    says = {k: [signal for signal in WORDS if WORDS[signal].search(words[k])] for k in free}
    unsaid = [signal for signal in hints if signal not in chosen]

    questions = []
    for signal in unsaid:
        found = [k for k in free if signal in says[k] and (k in numeric or stated_units(table, k))]
        rivals = [k for k in free if k in numeric and not says[k] and TRACES[signal] in words[k]]
        if len(found) > 1 or (found and rivals) or any(len(says[k]) > 1 for k in found):
            questions.append(
                f"which column is the {signal}? Pass {signal}= a name or number, a list to add up, "
                f"or [] for none. The candidates are {table.describe(sorted(found + rivals))}"
            )
        chosen[signal] = found
    if questions:
        raise Unclear(". And ".join(questions))
    if not any(chosen.values()):
        lone = len(numeric) == 1 and says.get(numeric[0]) == []
        if not (
            lone and unsaid and (len(unsaid) == 1 or NO_MEANING.fullmatch(abbreviated(words[numeric[0]])))
        ):
            raise Unclear(f"which is the load or PV? Pass load= or pv= a name or number. {_listing(table)}")
        chosen[unsaid[0]] = numeric
        repairs.append(f"Took the only column of numbers as {unsaid[0]}.")

    used = [k for columns in chosen.values() for k in columns]
    for signal in (signal for signal in unsaid if not chosen[signal]):
        unused = [k for k in numeric if k not in used]
        alike = [k for k in unused if stated_units(table, k) or not stated_units(table, used[0])]
        if alike and len(unsaid) == 2:
            raise Unclear(
                f"is one of {table.describe(alike)} the {signal}? Pass {signal}= it, or [] for none"
            )
        repairs.append(f"No column is named as {signal}, so {signal}_kw is 0.")
    return {signal: chosen[signal] for signal in hints if chosen[signal]}


def check_own_times(table: Table, columns: list[int]) -> None:
    """Refuse a column that belongs to another table, beside the one whose times were read."""
    first_row = table.rows.iloc[0]
    for k in columns if table.dates else []:
        own = max((j for j in range(1, k) if DATE.match(first_row[j])), default=table.dates[0])
        ours = [j for j in table.dates if table.labels[j] == table.labels[own]]
        if own not in table.dates or not table.rows[own].equals(table.rows[ours[0]]):
            raise ValueError(
                f"column {table.describe([k])} has times of its own, in column {own}, not those in column "
                f"{table.dates[0]}. Name a column of that table, or save this one as a file of its own"
            )


def named(table: Table, argument: str, items: Sequence[Any]) -> list[int]:
    """The columns that the user has named or numbered in this argument."""
    found = []
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise ValueError(f"{argument}= takes a column name, a number or a list of them, not {item!r}")
        matches = _with_name(table, item) if isinstance(item, str) else []
        matches = matches or [k for k in table.names if str(k) == str(item)]
        if len(matches) > 1:
            raise Unclear(
                f"{argument}={item!r} fits columns {table.describe(matches)}. Pass {argument}= the number"
            )
        if not matches and table.channels:  # "Offtake" stands for "Offtake Day" and "Offtake Night"
            family = f"{_plain(str(item))} "
            matches = [k for k in numeric_columns(table) if _plain(table.names[k]).startswith(family)]
        if not matches:
            raise Unclear(f"{argument}={item!r} is not a column (they count from 1). {_listing(table)}")
        found += matches
    return found


def _with_name(table: Table, name: str) -> list[int]:
    """The columns of this name, or else those that start with it, as "Import (kW)" does, or have it as an id.

    A file that is not Unicode is read as Western European, so each other code page spells the name its way.
    """
    spellings = [name] + [name.encode(f"cp{page}", "replace").decode("cp1252", "replace") for page in PAGES]
    names = {k: _plain(own) for k, own in table.names.items()}
    for wanted in map(_plain, spellings):
        whole = [k for k in names if names[k] == wanted]
        if found := whole or [k for k in names if re.split(r" ?[(\[]", names[k])[0] == wanted]:
            return found
    return [k for k, own in table.names.items() if name in re.findall(r"\w+[._][\w.:]+", own)]


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
