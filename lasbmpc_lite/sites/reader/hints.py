"""The arguments of `read_profile`, checked."""

import datetime
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from lasbmpc_lite.sites import zones
from lasbmpc_lite.sites.reader.errors import Gap, Unclear
from lasbmpc_lite.sites.reader.units import KILO, SPELLING
from lasbmpc_lite.support import checks

UNIT_ARGUMENT = re.compile(r"([km]?w)|(cumulative )?([km]?wh)|([km]?wh)( per interval)")
CHOICES = {"dayfirst": (True, False), "decimal": (".", ","), "stamps": ("start", "end"), "blank": (0, None)}
#: Seconds from 1970 that lie beyond any file's times.
FOREVER = 10**11
SHAPE_IT = "If need be, shape the data in pandas, with a time index and {}, and pass the DataFrame"


@dataclass
class Hints:
    """What the user has said about a file. None leaves it to the reader."""

    load: Any = None
    pv: Any = None
    unit: Any = None
    dayfirst: Any = None
    step_minutes: Any = None
    decimal: Any = None
    start: Any = None  #: becomes seconds since 1970, on the file's clock
    end: Any = None
    stamps: Any = None
    zone: Any = None
    blank: Any = None

    def __post_init__(self) -> None:
        for name, (one, other) in CHOICES.items():
            if getattr(self, name) not in (None, one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, not {getattr(self, name)!r}")
        if self.step_minutes is not None:
            self.step_minutes = checks.count("step_minutes", self.step_minutes, 60)
        self.cumulative: bool | None = None
        if (unit := self.unit) is not None:
            match = UNIT_ARGUMENT.fullmatch(str(unit).lower())
            if not match or "mW" in unit:
                raise ValueError(f'unit must be one of {[*KILO]} or such as "cumulative kWh", not {unit!r}')
            self.unit = SPELLING[match[1] or match[3] or match[4]]
            self.cumulative = True if match[2] else False if match[5] else None
        first = -FOREVER if self.start in (None, "") else _seconds("start", self.start)
        last = FOREVER if self.end in (None, "") else _seconds("end", self.end)
        if first >= last:
            raise ValueError(f"start = {self.start} must come before end = {self.end}")
        self.start, self.end = first, last
        given = {"load": self.load, "pv": self.pv}
        self.signals = {s: h if h is None or isinstance(h, list | tuple) else [h] for s, h in given.items()}
        self.zone = zones.checked(self.zone)


def _seconds(name: str, given: Any) -> int:
    """A moment on the file's clock. An end without a time of day is the end of that day."""
    try:
        moment = datetime.datetime.fromisoformat(str(given))
    except ValueError:
        raise ValueError(f'{name} must be written as "2024-01-31 13:00" or a date, not {given!r}') from None
    whole_day = name == "end" and len(str(given)) <= len("2024-01-31")
    return int(pd.Timestamp(moment.replace(tzinfo=None)).timestamp()) + 86400 * whole_day


@contextmanager
def naming_the_file(source: Any, columns: str) -> Iterator[Any]:
    """The file or DataFrame. A refusal from within gets its name and some advice, and loses its traceback."""
    name = "the DataFrame"
    if isinstance(source, str | os.PathLike):
        if not Path(source).expanduser().is_file():
            raise ValueError(f"path {str(source)!r} is not a file")
        source, name = Path(source).expanduser(), Path(source).name
    elif not isinstance(source, pd.DataFrame | pd.Series):
        raise ValueError(f"path must be the name of a file or a DataFrame, not {type(source).__name__}")
    try:
        yield source
    except ValueError as error:
        is_advised = isinstance(error, Unclear) or isinstance(error, Gap) and error.advice
        error.args = (f"{name}: {error}" if is_advised else f"{name}: {error}. {SHAPE_IT.format(columns)}",)
        raise error.with_traceback(None) from None
