"""What is known of the clock behind a profile or a series of prices.

An index never jumps, so where the clock changes it follows standard time. `attrs["clock"]` then lists the
`summers`, in which the wall clock is `summer_minutes` ahead of it, and gives the index's
`utc_offset_minutes`, if that is known. `site_zone` is the zone in which a user has placed the site. It is
`assumed` if the file was only taken to follow it, and the data is `foreign` if it was moved there from
another clock than UTC.
"""

import datetime
import re
import zoneinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Timed: TypeAlias = pd.DataFrame | pd.Series


def checked(zone: Any) -> str | None:
    """The name of a time zone, or an offset such as "UTC+10:00", or None."""
    if re.fullmatch(r"UTC[-+](0\d|1[0-4]):[0-5]\d", str(zone)):
        return zone
    try:
        return None if zone in (None, "") else zoneinfo.ZoneInfo(str(zone)).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'zone must name a time zone, such as "Europe/Berlin", "UTC" or "UTC+10:00", not {zone!r}'
        ) from None


def offsets_at(instants: np.ndarray, zone: str) -> np.ndarray:
    """The zone's offset from UTC at these instants. Both are in seconds."""
    utc = pd.DatetimeIndex(instants.astype("datetime64[s]"))
    return (
        (utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds().to_numpy(np.int64)
    )


def offsets_of(wall: np.ndarray, zone: str) -> np.ndarray:
    """The same for times on the zone's wall clock, in order. A repeat comes after the clocks went back.

    One that the clocks have skipped gets the offset from before.
    """
    earlier, later = offsets_at(wall - 86400, zone), offsets_at(wall + 86400, zone)
    fits_earlier = offsets_at(wall - earlier, zone) == earlier
    fits_later = offsets_at(wall - later, zone) == later
    return np.where(fits_later & (~fits_earlier | pd.Index(wall).duplicated()), later, earlier)


def changes(first: int, last: int, zone: str) -> tuple[int, list[tuple[int, int]]]:
    """The offset at the first instant, and each change until the last, as old clock's time and shift."""
    instants = np.arange(first - first % 1800, last, 1800)
    offsets = offsets_at(instants, zone)
    shifts = np.diff(offsets)
    return int(offsets[0]), [
        (int(instants[k + 1] + offsets[k]), int(shifts[k])) for k in np.flatnonzero(shifts)
    ]


def standard(zone: str) -> str:
    """The zone's standard time, as a name such as "UTC+10:00"."""
    seconds = offsets_at(np.array(["2025-01", "2025-07"], "datetime64[s]"), zone).min()
    return str(datetime.timezone(datetime.timedelta(seconds=int(seconds))))


def summers(index: pd.DatetimeIndex, ahead: pd.TimedeltaIndex) -> dict[str, Any]:
    """From when to when the wall clock is ahead of a regular index, and by how much."""
    edges = np.flatnonzero(np.diff(ahead > pd.Timedelta(0), prepend=False, append=False)).reshape(-1, 2)
    runs = [[str(index[0] + (index[1] - index[0]) * edge) for edge in pair] for pair in edges.tolist()]
    return {"summers": runs, "summer_minutes": ahead.max() // pd.Timedelta("1min")}


def wall_times(data: Timed) -> pd.DatetimeIndex:
    """The times as the data's own clock shows them."""
    index = data.index.tz_localize(None)
    clock = data.attrs.get("clock", {})
    ahead = np.zeros(len(index), int)
    for first, end in clock.get("summers", []) if not has_named_zone(data) else []:
        ahead[(index >= first) & (index < end)] = clock.get("summer_minutes", 60)
    return index + pd.to_timedelta(ahead, "min")


def has_named_zone(data: Timed) -> bool:
    """Is the index in a zone such as Europe/Berlin, and not in UTC or at a bare offset?"""
    return data.index.tz is not None and not str(data.index.tz).startswith(("UTC", "tzutc", "tzoffset"))


def instants(data: Timed, zone: str | None = None) -> pd.DatetimeIndex | None:
    """The times in UTC, or None if the data's zone is unknown. `zone` stands in for an unknown one."""
    offset = data.attrs.get("clock", {}).get("utc_offset_minutes")
    if data.index.tz is not None:
        return data.index.tz_convert(None)
    if offset is not None:
        return data.index - pd.Timedelta(minutes=offset)
    if zone is None:
        return None
    wall = wall_times(data).to_numpy("datetime64[s]").astype(np.int64)
    return pd.DatetimeIndex((wall - offsets_of(wall, zone)).astype("datetime64[s]"))


def is_in_utc(profile: Timed) -> bool:
    """Is the profile in UTC, without a word on where the site is?"""
    clock = profile.attrs.get("clock", {})
    return clock.get("utc_offset_minutes") == 0 and not (clock["summers"] or clock.get("site_zone"))


def on_standard_time(profile: pd.DataFrame, zone: str | None = None) -> pd.DataFrame:
    """A profile with an index that never jumps, on the clock of `zone` or else on its own."""
    index = getattr(profile, "index", None)
    if not isinstance(index, pd.DatetimeIndex) or index.empty or (index.tz is None and zone is None):
        return profile
    utc: Any = instants(profile, zone)
    if len(set(np.diff(index.tz_localize(None)))) == 1 and len(set(np.diff(utc))) > 1:
        raise ValueError(
            f"the profile's clock does not change when that of {zone} does. If it stays on standard time, "
            'give it that offset, as in profile.tz_localize("+01:00")'
        )
    offsets = utc.tz_localize("UTC").tz_convert(zone or index.tz).tz_localize(None) - utc
    moved = profile.set_axis((utc + offsets.min()).rename(index.name))
    clock: dict[str, Any] = {"utc_offset_minutes": offsets.min() // pd.Timedelta("1min")}
    clock |= summers(moved.index, offsets - offsets.min())
    written = wall_times(profile) - utc
    foreign = (written != offsets).any() and (written != pd.Timedelta(0)).any()
    clock["foreign"] = bool(foreign or profile.attrs.get("clock", {}).get("foreign"))
    clock["site_zone"] = zone or (str(index.tz) if has_named_zone(profile) else None)
    clock["moved"] = index.tz is not None or not moved.index.equals(index)
    moved.attrs = profile.attrs | {"clock": clock}
    return moved
