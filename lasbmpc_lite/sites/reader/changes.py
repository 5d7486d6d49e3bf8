"""Daylight saving in a file that states no offsets."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.sites import zones
from lasbmpc_lite.sites.reader.errors import Unclear
from lasbmpc_lite.sites.reader.stamps import DAY, Stamps

ZONES = (  # one for each common daylight-saving rule
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Mexico_City"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "Asia/Jerusalem"),
)


def clock_changes(
    stamps: Stamps, values: pd.DataFrame, step: int, repairs: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to keep and their offsets, by the file's zone or else by the one whose changes it shows most.

    Meters change the clock on the hour or a step later, and some pad the short day with an idle hour, even an
    hour early. So each change is judged by itself. A missing hour on any other night stays a gap.
    """
    wall = (stamps.wall + 30) // 60 * 60
    idle = ~values.fillna(0).to_numpy().any(axis=1)
    lags = [step, 0, -3600] if stamps.mark_ends else [0, step, -3600]
    best, found = (0, 0), (np.ones(len(wall), bool), np.zeros_like(wall))
    for zone in [stamps.written_in] if stamps.written_in else ZONES:
        first, changes = zones.changes(wall.min() - DAY, wall.max() + DAY, zone)
        keep, offset, shown = np.ones(len(wall), bool), np.full_like(wall, first), []
        for moment, shift in changes:
            near = abs(wall - moment) < 4 * 3600
            tries = {lag: _change(wall[near] - moment, idle[near], shift, step, lag) for lag in lags}
            lag = max(lags, key=lambda lag: tries[lag][0])
            (*_, is_shown), after, padding = tries[lag]
            offset[wall >= moment + 4 * 3600] += shift
            offset[near] += shift * after
            keep[near] = ~padding
            shown += [lag] * is_shown
        # A site's zone is no evidence of a file's. So ask if the readings run straight through a change.
        for moment, _ in changes if stamps.assumed and not shown else []:
            readings = values[(wall >= moment - 7200) & (wall < moment + 7200)].dropna(how="all")
            if abs(len(readings) * step - 4 * 3600) < 1800:
                raise Unclear(
                    f"line {readings.index[0]}: the clock does not change that night, as {zone}'s does. Pass "
                    f'zone="{zones.standard(zone)}" if it stays on standard time, or else start= or end='
                )
        if stamps.written_in or (len(shown), shown.count(0)) > best:
            best, found = (len(shown), shown.count(0)), (keep, offset)
    if best[0] and not best[1] and stamps.guessed and not stamps.mark_ends:
        repairs.append('The clock changes one step late. If times mark ends, pass stamps="end".')
    return found


def _change(wall: np.ndarray, idle: np.ndarray, shift: int, step: int, lag: int) -> tuple[Any, ...]:
    """How well a change at the time `lag` fits a night's rows, which come after it, and which pad it.

    It fits if it skips no reading; better if it leaves fewer repeats; and best if it closes a jump.
    """
    skipped = (wall >= lag) & (wall < lag + shift)
    after = (wall >= lag + max(shift, 0)) | (wall >= lag + shift) & pd.Index(wall).duplicated()
    possible = bool(idle[skipped].all())
    repeats = pd.Index((wall - shift * after)[~skipped]).duplicated().sum()
    closes = lag - step in wall[~after] and lag + shift in wall[after]
    # A whole idle hour shows nothing, since a clock that never changes could have one too.
    is_shown = possible and closes and int(skipped.sum()) * step < abs(shift) and lag >= 0
    return (possible, -repeats, is_shown), after, skipped & idle
