"""Text to times, in seconds since 1970 on the clock as written."""

import contextlib
import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from lasbmpc_lite.sites import zones
from lasbmpc_lite.sites.reader.errors import Unclear
from lasbmpc_lite.sites.reader.hints import Hints
from lasbmpc_lite.sites.reader.table import DATE, Table

DAY = 86400
UNDATED_START = pd.Timestamp("2001-01-01")  # a Monday, and not in a leap year
#: The second half of a range such as "2024-01-31 13:00 to 2024-01-31 14:00".
UNTIL = re.compile(r"(?<=\S)(?: (?:to|bis|tot|[-–—~]|[^\W\d]+(?= \d)) |/(?=\d{4}-))(.*\d[:.]\d\d.*)$", re.I)
#: In a column of times, "00:00-00:15" and "00 - 01" are ranges, whereas after a date they could be offsets.
SHORT_RANGE = re.compile(r"^(\d\d?(?::\d\d)?)\D?[-–]\D?(\d\d?)(?::(\d\d))?$")
CLOCK = re.compile(
    r"(?:(\d\d?)(?:[:.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(z|utc|gmt)|[a-z]{1,2}[esd]s?t|uhr)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?\([a-z]{3,4}\))?",
    re.I,
)
#: Zones that a file may name. With these names, the European markets mean the clock that changes in summer.
NAMED_ZONE = re.compile(r"\b([WCE]E)S?T\b")
ZONES_BY_NAME = {"WE": "Europe/Lisbon", "CE": "Europe/Berlin", "EE": "Europe/Helsinki"}
UTC = re.compile(r"(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)?", re.I)
START = re.compile("start|begin|from|von", re.I)
END = re.compile(
    r"(?<![a-z])(end|ende|ending|until|to|bis)(?![a-z])|end(time|date)|(period|interval)end", re.I
)


@dataclass
class Stamps:
    wall: np.ndarray
    offset: np.ndarray | None  # from UTC in seconds, if the file or the user states it
    mark_ends: bool
    guessed: bool  # has neither the file nor the user said whether they do?
    ranges: bool = False  # does each row say both when its interval starts and when it ends?
    lengths: np.ndarray | None = None  # from each row's start to its own end, in seconds
    written_in: str | None = None  # the zone that a file without offsets follows
    assumed: bool = False  # is that only the user's word?
    zone: str | None = None  # of the site, if the user has named it
    foreign: bool = False  # were the times moved there from a clock other than UTC?

    def of(self, rows: np.ndarray) -> "Stamps":
        """Those of some rows."""
        offset, lengths = (None if x is None else x[rows] for x in (self.offset, self.lengths))
        return replace(self, wall=self.wall[rows], offset=offset, lengths=lengths)


def direction(wall: np.ndarray) -> int:
    """1 if most rows follow an older one, or else -1."""
    return -1 if np.sign(np.diff(wall)).sum() < 0 else 1


def read_stamps(table: Table, hints: Hints, repairs: list[str]) -> Stamps:
    """Of several date or time columns, such as from and until, use the one that starts the interval."""

    def pick(columns: list[int]) -> int:
        head = table.rows.head(100)
        return min(columns, key=lambda k: (_said(table.labels[k]) == "end", head[k].nunique() == 1))

    dayfirst = hints.dayfirst
    used = [pick(table.dates), *([pick(table.times)] if table.times else [])]
    texts = table.rows[used[0]].tolist()
    day_codes, days, time_codes, times = _split(texts)
    if len(times) == 1 and table.times:
        time_codes, times = pd.factorize(table.rows[used[1]].to_numpy())
        times = [SHORT_RANGE.sub(lambda m: f"{m[1]} to {m[2]}:{m[3] or '00'}", text) for text in times]
    elif len(times) == 1 and len(texts) > 1:
        raise ValueError(f"line {table.rows.index[0]}: the dates have no time of day that changes")
    else:
        used = used[:1]
    times, untils = zip(*map(_halves, times), strict=True)
    label = " ".join(table.labels[k] for k in used)

    def refuse(bad: np.ndarray, cause: str, error: type[ValueError] = ValueError) -> None:
        if bad.any():
            row = table.rows.iloc[bad.argmax()]
            raise error(f"line {row.name}: {' '.join(row[used])!r} {cause}")

    seconds, offset = np.array([_time(text) for text in times])[time_codes].T
    refuse(np.isnan(seconds), "has no valid time of day")
    if dayfirst is None and (order := re.search(r"(dd|tt)\W?mm|mm\W?dd\W?yy", label, re.I)):
        dayfirst = bool(order[1])
    read = {first: np.array([_day(text, first) for text in days])[day_codes] for first in (True, False)}
    if dayfirst is None:
        dayfirst = bool(np.isnan(read[True]).sum() <= np.isnan(read[False]).sum())
        if not np.isnan(read[True] + read[False]).any():
            question = "is a date either way. Pass dayfirst=True or dayfirst=False"
            refuse(read[True] != read[False], question, Unclear)
    swapped = np.isnan(read[dayfirst]) & ~np.isnan(read[not dayfirst])
    refuse(swapped, f"is not a date with dayfirst={dayfirst}")
    refuse(np.isnan(read[dayfirst]), "is not a date")
    if not np.isnan(offset).all() and not hints.zone:
        zone = datetime.timezone(datetime.timedelta(seconds=int(np.nanmin(offset))))
        repairs.append(f"The profile's times are in {zone}, as in the file.")
    elif np.isnan(offset).all() and (utc := UTC.search(label)):
        offset[:] = _time(f"0:00 UTC{utc[1] or ''}")[1]
    if stated := not np.isnan(offset).all():
        refuse(np.isnan(offset), "has no UTC offset, although other lines do")
    midnight = np.flatnonzero(seconds == 0)
    closes = (day_codes[midnight] == day_codes[midnight - 1]) & (seconds[midnight - 1] >= 82800)
    if closes.all() and seconds[0] != 0:  # 00:00 written for 24:00, under the date that it closes
        seconds[midnight] = DAY
    wall = (read[dayfirst] + seconds).astype(np.int64)
    stamps = Stamps(wall, offset.astype(np.int64) if stated else None, mark_ends=False, guessed=False)
    others = [k for k in table.dates + table.times if k not in used]
    in_words = any(untils[:3]) or any(_said(table.labels[k]) == "end" for k in others)
    said = _said(table.labels[used[-1]])
    ends = [np.array(untils, object)[time_codes]] if any(untils[:3]) else _other_times(table, used, others)
    lengths = _lengths(stamps, ends, dayfirst)
    if lengths is not None:  # whatever the headers' language, the later of a row's two times is its end
        forwards = np.nanmedian(lengths) > 0
        stamps.lengths = lengths if forwards else -lengths
        said = said or ("start" if forwards else "end")
    stamps.ranges = said != "end" and (in_words or lengths is not None)
    said = "start" if stamps.ranges and in_words else hints.stamps or said
    stamps.mark_ends = said == "end" if said else _look_like_ends(wall, seconds, repairs)
    stamps.guessed = not said
    return _placed(stamps, NAMED_ZONE.search(" ".join([label, *texts[:3]])), hints.zone)


def _split(texts: Any) -> tuple[np.ndarray, Any, np.ndarray, Any]:
    """Each text's date and the rest of it, both as codes and the distinct texts that they stand for."""
    cuts = [match.end() if (match := DATE.match(text)) else 0 for text in texts]
    day_codes, days = pd.factorize(np.array([t[:cut] for t, cut in zip(texts, cuts, strict=True)], object))
    time_codes, times = pd.factorize(np.array([t[cut:] for t, cut in zip(texts, cuts, strict=True)], object))
    return day_codes, days, time_codes, times


def _other_times(table: Table, used: list[int], others: list[int]) -> list[pd.Series]:
    """What may be the other end of each row: the times next to those in use, if on the same clock."""
    in_utc = {k: bool(UTC.search(label)) for k, label in table.labels.items()}
    beside = [k for k in others if abs(k - used[0]) < 2 * len(used) and in_utc[k] == in_utc[used[-1]]]
    beside += [k for k in others if k not in beside and _said(table.labels[k]) == "end"]
    pairs = [(k, j) for k in beside if k in table.dates for j in beside if j in table.times]
    return [table.rows[k] + " " + table.rows[j] for k, j in pairs] + [table.rows[k] for k in beside]


def _lengths(stamps: Stamps, candidates: list[Any], dayfirst: bool) -> np.ndarray | None:
    """The seconds from each row's time to the first of the candidates that mostly lies one step away."""
    distances = np.diff(np.unique(stamps.wall))
    for texts in candidates if len(distances) else []:
        day_codes, days, time_codes, times = _split(texts)
        seconds, offset = np.array([_time(text) for text in times])[time_codes].T
        undated = (seconds - stamps.wall + 3600) % DAY - 3600
        undated[(stamps.wall % DAY == 0) & (undated >= -60) & (undated <= 0)] = DAY
        dated = np.array([_day(text, dayfirst) for text in days])[day_codes] + seconds - stamps.wall
        lengths = np.where(days[day_codes] == "", undated, dated)
        lengths -= np.nan_to_num(offset - (np.nan if stamps.offset is None else stamps.offset))
        usual, step = abs(np.median(np.nan_to_num(lengths))), np.median(distances)
        if usual and abs(usual - step) <= 60:  # an end may be written as 00:14 or 00:14:59
            return lengths
    return None


def _placed(stamps: Stamps, named: re.Match[str] | None, zone: str | None) -> Stamps:
    """Note the zone that the file names, or else the site's. Move times on another clock to the site's."""
    written_in = ZONES_BY_NAME[named[1]] if named else zone
    wall, offset = stamps.wall, stamps.offset
    if offset is None and zone in (None, written_in):
        return replace(stamps, written_in=written_in, assumed=bool(zone and not named), zone=zone)
    if not zone:
        return stamps
    if offset is None:
        order = slice(None, None, direction(wall))
        offset = zones.offsets_of(wall[order] - stamps.mark_ends, str(written_in))[order]
    at_site = zones.offsets_at(wall - offset - stamps.mark_ends, zone)
    foreign = bool(offset.any() and (offset != at_site).any())
    return replace(stamps, wall=wall - offset + at_site, offset=at_site, zone=zone, foreign=foreign)


def _halves(text: str) -> tuple[str, str]:
    """The start of a range, with the zone that may stand only after its end; and the end, if there is one."""
    until = UNTIL.search(text)
    if not until:
        return text, ""
    zone = re.search(r" ?\b(utc|gmt)$| [-+]\d\d:?\d\d$", until[0], re.I)
    first = text[: until.start()]
    return first + zone[0] if zone and not first.endswith(zone[0]) else first, until[1]


def _said(label: str) -> str | None:
    """Whether the file itself says that its times are starts or ends."""
    return "start" if START.search(label) else "end" if END.search(label) else None


def _look_like_ends(wall: np.ndarray, seconds: np.ndarray, repairs: list[str]) -> bool:
    """Times are ends if days run to 24:00, or if the file runs from one step past midnight to midnight."""
    if seconds.max() == DAY and seconds.min() > 0:
        return True
    minutes = np.unique((wall + 30) // 60)
    if len(minutes) < 3 or minutes[0] % 1440 != minutes[1] - minutes[0]:
        return False
    if minutes[-1] % 1440 == 0:
        return True
    repairs.append('The first time is one step past midnight. If times mark ends, pass stamps="end".')
    return False


def count_steps(table: Table, hints: Hints, repairs: list[str]) -> Stamps:
    """Times for a file that has none."""
    lines = table.rows.index
    if table.times:
        raise ValueError(f"line {lines[0]} has a time of day but no date in a form such as 2024-01-31")
    if hints.step_minutes is None:
        raise Unclear(
            f"no column holds dates in a form such as 2024-01-31 (line {lines[0]} starts with "
            f"{table.rows.iat[0, 0]!r}). If the rows are evenly spaced, pass step_minutes="
        )
    repairs.append(f"The file has no times: took line {lines[0]} as {UNDATED_START:%Y-%m-%d %H:%M}.")
    if (skips := np.diff(lines) > 1).any() and not skips.all():
        after = lines[skips.argmax()]
        if lines[-1] - lines[0] > len(lines):
            raise ValueError(
                f"are the empty lines after line {after} readings? Write 0 or NaN in them, or delete them"
            )
        repairs.append(f"Line {after + 1} holds no reading: it was not counted as a step.")
    wall = int(UNDATED_START.timestamp()) + 60 * hints.step_minutes * np.arange(len(lines))
    return Stamps(wall, None, mark_ends=False, guessed=False)


def _day(text: str, dayfirst: bool) -> float:
    with contextlib.suppress(ValueError, OverflowError):
        if numeric := re.search(r"(\d+)[-./] ?(\d+)[-./] ?(\d+)$", text):
            a, b, c = map(int, numeric.groups())
            year, month, day = (a, b, c) if a > 99 else (c, b, a) if dayfirst else (c, a, b)
            date = datetime.date(year if year > 99 else 2000 + year, month, day)
        else:
            date = parser.parse(text, dayfirst=True).date()
        if 1900 <= date.year < 2200:
            return (date - datetime.date(1970, 1, 1)).total_seconds()
    return np.nan


def _time(text: str) -> tuple[float, float]:
    """Seconds since midnight (NaN if invalid) and the UTC offset (NaN if not stated)."""
    match = CLOCK.fullmatch(" ".join(text.lstrip("Tt,_. ").split()))
    if not match:
        return np.nan, np.nan
    hour, minute, second, offset_hours, offset_minutes = (int(match[k] or 0) for k in (1, 2, 3, 7, 8))
    valid = minute < 60 and second < 60 and offset_hours <= 14 and not (match[4] and hour > 12)
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    offset = (3600 * offset_hours + 60 * offset_minutes) * (-1 if match[6] == "-" else 1)
    return seconds if valid and seconds <= DAY else np.nan, offset if match[5] or match[6] else np.nan
