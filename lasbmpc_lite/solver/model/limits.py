"""The limits (2d): a user's boxes and polytopes as one table. Also soft limits, and an input's rate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.solver.model.simple_costs import as_matrix, as_vector, convex_weights
from lasbmpc_lite.support import checks, machine
from lasbmpc_lite.support.checks import Array

Pair = tuple[Any, Any]

#: A bound of this size or more stands for infinity.
HUGE = 1e15


class Constraints(NamedTuple):
    """lower[k] <= rows @ z <= upper[k]. The first n + m rows are the identity; no row mixes x and u."""

    rows: Array
    lower: Array
    upper: Array

    def project_inputs(self, u: Array, share: Callable[[Array], Array] | None = None) -> Array:
        """Inputs u (N, S, m), moved into their limits by alternating projections, with `share` among them.

        They end exactly within their box. What is left of a polytope shows in a plan's `violation`.
        """
        size = self.rows.shape[1]
        inputs = slice(size - u.shape[2], size)
        low = self.lower[:-1, None, inputs]
        high = self.upper[:-1, None, inputs]
        faces = [j for j in range(size, len(self.rows)) if self.rows[j, inputs].any()]
        for _ in range(200):
            worst = 0.0
            for j in faces:
                normal = self.rows[j, inputs]
                excess = np.maximum((u * normal).sum(axis=2) - self.upper[0, j], 0) / (normal @ normal)
                u = u - excess[..., None] * normal
                worst = max(worst, excess.max())
            u = (share(u) if share else u).clip(low, high)
            if worst < 1e-13:
                break
        return u


class SoftLimits(NamedTuple):
    """Each unit by which x[k, columns] lies outside lower[k] to upper[k] costs `price`."""

    columns: Any
    price: Array
    lower: Array
    upper: Array

    def cost(self, z: Array) -> Array:
        """What each scenario of a stage array pays."""
        x = z[:, :, self.columns]
        return np.abs(x - x.clip(self.lower[:, None], self.upper[:, None])).sum(axis=0) @ self.price


class Rates(NamedTuple):
    """du = u[k] - u[k - 1] costs du' weights du and lies in lower[k] to upper[k]; u[-1] is `before`."""

    before: Array
    weights: Array
    lower: Array
    upper: Array
    given: bool  #: did the user give `before`? If not, a closed loop fills it in

    def changes(self, u: Array) -> Array:
        """du for inputs (N, S, m)."""
        return np.diff(u, axis=0, prepend=np.broadcast_to(self.before, u[:1].shape))


def rates_of(N: int, m: int, u_before: Any, rate_cost: Any, rate_bounds: Any) -> Rates | None:
    """Check the arguments of `ScenarioProblem` that have these names. None if the rate is free."""
    if u_before is None and rate_cost is None and rate_bounds is None:
        return None
    before = as_vector("u_before", checks.array("u_before", 0 if u_before is None else u_before), m)
    weights = as_matrix("rate_cost", convex_weights("rate_cost", 0 if rate_cost is None else rate_cost), m)
    low, high = _box("rate_bounds", (None, None) if rate_bounds is None else rate_bounds, (N, m))
    if not weights.any() and np.isinf(low).all() and np.isinf(high).all():
        return None
    lower = np.broadcast_to(low, (N, m))
    upper = np.broadcast_to(high, (N, m))
    return Rates(before, weights, lower, upper, given=u_before is not None)


def soften(N: int, n: int, x_bounds: Any, x_penalty: Any) -> tuple[Pair | None, SoftLimits | None]:
    """Split x_bounds into those that stay hard and those that x_penalty makes soft."""
    if x_penalty is None:
        return x_bounds, None
    if x_bounds is None:
        raise ValueError("x_penalty is the price of exceeding x_bounds, but no x_bounds were given")
    price = as_vector("x_penalty", checks.array("x_penalty", x_penalty, infinite=True), n)
    if price.min() < 0:
        raise ValueError(f"x_penalty must be zero or positive, not {price.min():g}")
    lower = np.full((N + 1, n), -np.inf)
    upper = np.full((N + 1, n), np.inf)
    lower[1:], upper[1:] = _box("x_bounds", x_bounds, (N, n))
    is_soft = price < 1e100
    hard = np.where(is_soft, -np.inf, lower[1:]), np.where(is_soft, np.inf, upper[1:])
    limited = (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
    columns = np.flatnonzero(is_soft & limited & (price > 0))
    if not len(columns):
        return hard, None
    return hard, SoftLimits(columns, price[columns], lower[:, columns], upper[:, columns])


def tabulate(
    N: int, n: int, m: int, x_bounds: Any, u_bounds: Any, terminal: Any, x_polytope: Any, u_polytope: Any
) -> Constraints:
    """Check the arguments of `ScenarioProblem` that have these names, and combine those that are not None."""
    rows = np.eye(n + m)
    lower = np.full((N + 1, n + m), -np.inf)
    upper = np.full((N + 1, n + m), np.inf)
    for name, pair, block in (
        ("x_bounds", x_bounds, np.s_[1:, :n]),
        ("u_bounds", u_bounds, np.s_[:N, n:]),
        ("terminal_bounds", terminal, np.s_[N, :n]),
    ):
        if pair is not None:
            low, high = _box(name, pair, lower[block].shape)
            lower[block] = np.maximum(lower[block], low)
            upper[block] = np.minimum(upper[block], high)
    for name, pair, steps, columns in (
        ("x_polytope", x_polytope, np.s_[1:], np.s_[:n]),
        ("u_polytope", u_polytope, np.s_[:N], np.s_[n:]),
    ):
        if pair is not None:
            picks = np.eye(n + m)[columns]
            F, f = _polytope(name, pair, len(picks))
            machine.check_memory(2 * (N + 1) * len(f), name)
            limits = np.full((N + 1, len(f)), np.inf)
            limits[steps] = f
            rows = np.vstack([rows, F @ picks])
            lower = np.hstack([lower, np.full_like(limits, -np.inf)])
            upper = np.hstack([upper, limits])
    return Constraints(rows, lower, upper)


def _pair(name: str, pair: Any, form: str) -> Pair:
    if not isinstance(pair, (tuple, list, np.ndarray)) or getattr(pair, "ndim", 1) == 0 or len(pair) != 2:
        raise ValueError(f"{name} must be a pair {form}")
    return pair[0], pair[1]


def _box(name: str, pair: Any, shape: tuple[int, ...]) -> Pair:
    """The two sides of a box, each of which broadcasts to `shape`."""
    low, high = _pair(name, pair, "(low, high)")
    low = _side(name, low, -np.inf, shape)
    high = _side(name, high, np.inf, shape)
    if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError(f"{name} leaves no room: its low side must not be above its high side")
    return np.where(low > -HUGE, low, -np.inf), np.where(high < HUGE, high, np.inf)


def _side(name: str, value: Any, default: float, shape: tuple[int, ...]) -> Array:
    side = _without_none(value, default)
    if (given := checks.shape(name, side)) not in ((), shape[-1:], shape):
        raise ValueError(f"each side of {name} is a number or has shape {shape[-1:]} or {shape}, not {given}")
    return checks.array(name, side, infinite=True)


def _without_none(value: Any, default: float) -> Any:
    """None, for a whole side or for one of its entries, means no limit."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_without_none(entry, default) for entry in value]
    return default if value is None else value


def _polytope(name: str, pair: Any, size: int) -> Pair:
    F, f = (checks.array(name, part) for part in _pair(name, pair, "(F, f)"))
    if F.ndim != 2 or F.shape[1] != size or f.shape != F.shape[:1] or not F.any(axis=1).all():
        found = f"{F.shape} and {f.shape}"
        raise ValueError(f"{name} needs F (rows, {size}) with no zero row, and f (rows,), not {found}")
    return F, f
