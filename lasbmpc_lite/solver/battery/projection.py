"""The microgrid's own projection onto C_s, for step (5c), by dynamic programming on the battery's energy.

The least squared distance from step k onwards is a convex function of the energy, and its slope t is
piecewise linear: a list of *knots* (energy, t). A step back adds the best power, clip(b + t), to each knot's
energy and cuts the list to the band. Forwards, the knots then map each energy to the next.
"""

import numpy as np

from lasbmpc_lite.solver.battery.reach import BatteryLimits
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clip, kernel


@kernel
def project(target: Array, z: Array, battery: BatteryLimits, band: Array, slopes: Array) -> None:
    """Project a stage array of (q, d, Pc, Pb) onto each C_s, into z, which holds the net loads already.

    Unless `slopes` (S, N) is empty, it receives the multipliers of the battery's dynamics. With every step
    shared, all scenarios ask for the same battery plan, which is then solved once.
    """
    N = len(z) - 1
    per_kw = 1 / battery.capacity
    b = np.full(N, np.nan)
    e = np.zeros(N + 1)
    power = np.empty(N)
    t = np.empty(N)
    for s in range(z.shape[1]):
        same_as_last = True
        for k in range(N):
            energy = (target[k + 1, s, 0] - battery.soc) * battery.capacity
            same_as_last &= (b[k] == target[k, s, 3]) & (e[k + 1] == energy)
            b[k] = target[k, s, 3]
            e[k + 1] = energy
        if not same_as_last:
            power, t = _nearest(b, e, per_kw**2, band, battery, slopes.size > 0)
        if slopes.size:
            for k in range(N):
                slopes[s, k] = t[k]
        q = battery.soc
        for k in range(N):
            q -= power[k] * per_kw
            z[k, s, 2] = max(target[k, s, 2], 0.0)
            z[k, s, 3] = power[k]
            z[k + 1, s, 0] = q


@kernel
def _nearest(
    b: Array, e: Array, weight: float, band: Array, battery: BatteryLimits, with_slopes: bool
) -> tuple[Array, Array]:
    """The feasible powers nearest to b (N,) and, with `weight` on their squares, to energies e (N + 1,)."""
    N = b.size
    before, after, slope, ends = _knots(b, e, weight, band, battery)
    power = np.empty(N)
    slopes = np.empty(N)
    now = t = 0.0
    for k in range(N):
        first = ends[k + 1]
        end = ends[k]
        power[k] = now - _locate(before, after, first, end, now)
        if with_slopes:  # where the slope is not unique, stay as near as possible to the one before
            near = 1e-10 * (before[end - 1] - before[first])
            low = _locate(before, slope, first, end, now - near) if now - near > before[first] else -np.inf
            high = _locate(before, slope, first, end, now + near) if now + near < before[end - 1] else np.inf
            t = clip(t - weight * (now - e[k]) if k else 0.0, low, high)
            slopes[k] = t
        now -= power[k]
    return power, slopes


@kernel
def _knots(
    b: Array, e: Array, weight: float, band: Array, battery: BatteryLimits
) -> tuple[Array, Array, Array, np.ndarray]:
    """The backward pass: each knot's energy before and after its step, and its slope.

    The knots of step k are the entries from ends[k + 1] up to ends[k].
    """
    N = b.size
    before, after, slope = np.empty((3, 16 * N))
    ends = np.zeros(N + 1, np.int64)
    ts = np.zeros(4 * N + 8)  # the `count` knots that follow the step at hand
    es = np.empty(4 * N + 8)
    es[0] = band[0, N]
    es[1] = band[1, N]
    count = 2
    for k in range(N - 1, -1, -1):
        first = end = ends[k + 1]
        if first + count + 2 > before.size:
            before = np.concatenate((before, before))
            after = np.concatenate((after, after))
            slope = np.concatenate((slope, slope))
        for j in range(count):
            ts[j] += weight * (es[j] - e[k + 1])

        # Copy the knots, with a new one at each slope where the power saturates.
        j = 0
        for corner in (-battery.charge_kw - b[k], battery.discharge_kw - b[k], np.inf):
            while j < count and ts[j] < corner:
                slope[end] = ts[j]
                after[end] = es[j]
                j += 1
                end += 1
            if corner < np.inf:
                slope[end] = corner
                after[end] = _locate(ts, es, max(j - 1, 0), count, corner)
                end += 1
        for j in range(first, end):
            before[j] = after[j] + clip(b[k] + slope[j], -battery.charge_kw, battery.discharge_kw)
        ends[k] = end

        # Keep those within the band, between one knot on each of its edges.
        es[0] = band[0, k]
        ts[0] = _locate(before, slope, first, end, band[0, k])
        count = 1
        for j in range(first, end):
            if band[0, k] <= before[j] < band[1, k]:
                es[count] = before[j]
                ts[count] = slope[j]
                count += 1
        es[count] = band[1, k]
        ts[count] = max(ts[count - 1], _locate(before, slope, first, end, band[1, k]))
        count += 1
    return before, after, slope, ends


@kernel
def _locate(xs: Array, ys: Array, first: int, end: int, x: float) -> float:
    """Interpolate the knots first..end-1, whose xs rise; constant beyond them."""
    j = first
    while j < end and xs[j] < x:
        j += 1
    if j in (first, end):
        return ys[min(j, end - 1)]
    return ys[j - 1] + (ys[j] - ys[j - 1]) * (x - xs[j - 1]) / (xs[j] - xs[j - 1])


@kernel
def keep_inside(u: Array, least_load: float, band: Array, battery: BatteryLimits) -> None:
    """Move each of the inputs u (N, S, 2) just enough to keep the battery in the band.

    Equal schedules stay equal.
    """
    e = np.zeros(u.shape[1])
    for k in range(len(u)):
        for s in range(len(e)):
            within_band = clip(u[k, s, 1], e[s] - band[1, k + 1], e[s] - band[0, k + 1])
            u[k, s, 0] = clip(u[k, s, 0], least_load, np.inf)
            u[k, s, 1] = clip(within_band, -battery.charge_kw, battery.discharge_kw)
            e[s] -= u[k, s, 1]
