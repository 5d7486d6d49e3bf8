"""Load and PV profiles from what a user names: a meter file, a pair of them, or nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from lasbmpc_lite.paper.days import STEPS_PER_DAY, shipped_profile
from lasbmpc_lite.sites import pairing
from lasbmpc_lite.sites.reader import read_profile
from lasbmpc_lite.sites.reader.errors import Gap
from lasbmpc_lite.support.storage import PathLike

NOTEBOOK_HINTS = ("load", "pv", "unit", "dayfirst", "step_minutes", "decimal")


def _is_given(file: Any) -> bool:
    return isinstance(file, pd.DataFrame | pd.Series) or bool(file)


def load_profile(path: PathLike | None = None, **hints: Any) -> pd.DataFrame:
    """`load_kw` and `pv_kw` every 15 minutes: the shipped weeks, or `read_profile(path, **hints)`."""
    if _is_given(path):
        return read_profile(path, **hints)
    if given := [name for name, value in hints.items() if value is not None]:
        raise ValueError(f"{', '.join(given)} describes a meter file, but no file was given")
    profile = shipped_profile()
    profile.attrs["source"] = {
        "columns": {"load": "load_kw", "pv": "pv_kw"},
        "units": {"load": "kW", "pv": "kW"},
        "step_minutes": 15,
        "repairs": [],
    }
    return profile


def load_pair(
    load_file: PathLike | None,
    pv_file: PathLike | None,
    pv_hints: dict[str, Any] | None = None,
    *,
    utc_offset: float | None = None,
    **hints: Any,
) -> pd.DataFrame:
    """One profile from a load file and a PV file, over the time they share. Either file may be left out.

    `hints` apply to both files; `pv_hints` replace them for the PV file. If only one file states its offset
    from UTC, `utc_offset` is the other's, in hours. PV from another year is matched by the calendar.
    """
    for_load: dict[str, Any] = hints | {"pv": []}
    for_pv: dict[str, Any] = hints | (pv_hints or {}) | {"load": []}
    read_load = partial(read_profile, load_file, **for_load)
    read_pv = partial(read_profile, pv_file, **for_pv)
    has_load, has_pv = _is_given(load_file), _is_given(pv_file)
    if has_load and has_pv:
        return pairing.joined(read_load, read_pv, utc_offset)
    if not (has_load or has_pv):
        raise ValueError("Give load_file, pv_file or both")
    return read_load() if has_load else read_pv()


def load_site(
    profile: PathLike,
    load_file: PathLike,
    pv_file: PathLike,
    pv_hints: dict[str, Any] | None = None,
    **hints: Any,
) -> pd.DataFrame:
    """What a notebook's parameters name: one file, a file for each signal, or, if all are "", the default."""
    has_pair = _is_given(load_file) or _is_given(pv_file)
    if _is_given(profile) and has_pair:
        raise ValueError("Give either profile, or load_file and pv_file, but not both")
    if has_pair:
        return load_pair(load_file, pv_file, pv_hints, **hints)
    if hints.pop("utc_offset", None) is not None:
        raise ValueError("utc_offset is for joining load_file and pv_file, but they were not given")
    return load_profile(profile, **hints)


def load_named(parameters: dict[str, Any]) -> pd.DataFrame:
    """`load_site`, with the files and the hints that it finds among a notebook's `globals()`."""
    hints = {name: parameters.get(name) for name in NOTEBOOK_HINTS}
    return load_site(parameters["profile"], parameters["load_file"], parameters["pv_file"], **hints)


def latest_clean(
    read: Callable[..., pd.DataFrame], days: int, start: Any = None, end: Any = None
) -> pd.DataFrame:
    """The latest stretch of at least so many whole days that has no long gap, with a note in its repairs.

    `read` takes `start` and `end`, as `read_profile` does. If there is no such stretch, the latest gap is the
    error.
    """
    first_gap = None
    after = start
    earlier_end = None  # where to look next, if the stretch at hand is too short
    while True:
        try:
            profile = read(start=after, end=end)
        except Gap as gap:
            first_gap = first_gap or gap
            after = gap.after.ceil("D")
            earlier_end = gap.before.floor("D")
            continue
        except ValueError:
            if first_gap is None:
                raise
            profile = None  # this side of the gap has nothing that can be read
        if first_gap is None:
            return profile
        if profile is not None and len(profile) >= days * STEPS_PER_DAY:
            span = f"{profile.index[0]:%Y-%m-%d} to {profile.index[-1]:%Y-%m-%d}"
            profile.attrs["source"]["repairs"].append(
                f"The readings break off before {first_gap.after:%Y-%m-%d %H:%M}: took the latest "
                f"clean stretch, {span}. Pass start and end to choose another."
            )
            return profile
        if earlier_end is None:
            raise ValueError(f"No {days} whole days in a row are free of long gaps. {first_gap}")
        after, end, earlier_end = start, earlier_end, None
