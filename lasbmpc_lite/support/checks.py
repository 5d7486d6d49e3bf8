"""Argument checks whose errors name the argument."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lasbmpc_lite.support import machine

Array = NDArray[np.float64]


class InfeasibleError(Exception):
    """No plan meets the constraints. `scenario` and `step` are the first that fail, where that is known."""

    def __init__(self, message: str, scenario: int | None = None, step: int | None = None) -> None:
        super().__init__(message)
        self.scenario, self.step = scenario, step


def array(
    name: str, value: Any, *, infinite: bool = False, limit: int | None = None, copy: bool = True
) -> Array:
    """A read-only float copy (or view) of `value`: not empty, not ragged, no NaN, at most `limit` numbers."""
    if hasattr(value, "toarray"):  # a SciPy sparse matrix
        machine.check_memory(math.prod(value.shape), f"{name} as a dense array")
        value = value.toarray()
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows must all have the same length") from None
    if limit is not None and raw.size > limit:
        raise ValueError(f"{name} has {raw.size:,} numbers, past the size limit of {limit:,}")
    if raw.size == 0:
        raise ValueError(f"{name} is empty")
    try:
        if raw.dtype.kind not in "iufbO" or (hasattr(value, "mask") and np.ma.is_masked(value)):
            raise TypeError
        result = raw.astype(np.float64, "C", copy=copy).view()
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers only, in rows of equal length") from None
    good = ~np.isnan(result) if infinite else np.abs(result) < 1e100
    if not good.all():
        what = "NaN" if infinite else "NaN, infinity or a number above 1e100"
        raise ValueError(f"{name} has {what} at index {np.argwhere(~np.atleast_1d(good))[0].tolist()}")
    result.setflags(write=False)
    return result


def shape(name: str, value: Any) -> tuple[int, ...]:
    """The shape that `array` would give, found without a copy of anything that is an array already."""
    found = getattr(value, "shape", None)
    return array(name, value, infinite=True).shape if found is None or 0 in found else tuple(found)


def number(name: str, value: Any, *, positive: bool = False, signed: bool = False) -> float:
    """A finite float: at least 0 unless `signed`, above 0 if `positive`."""
    if isinstance(value, (np.ndarray, np.generic)) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, (float, numbers.Real)) and not isinstance(value, bool)
    if not real or not abs(value) < 1e100:
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    if (positive and result <= 0) or (not signed and result < 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'zero or positive'}, not {result:g}")
    return result


def fraction(name: str, value: Any, *, positive: bool = False) -> float:
    """A number in 0..1."""
    result = number(name, value, positive=positive)
    if result > 1:
        raise ValueError(f"{name} is a fraction from 0 to 1, not a percentage: got {result:g}")
    return result


def probabilities(name: str, value: Any) -> Array:
    """A vector that is at least 0 and has the sum 1."""
    given = array(name, value)
    if given.ndim != 1 or given.min() < 0 or abs(given.sum() - 1) > 1e-6:
        found = f"the least is {given.min():g} and their sum {given.sum():.8g}"
        raise ValueError(f"{name} are probabilities, at least 0 and with sum 1, but {found}")
    return given / given.sum()


def count(name: str, value: Any, most: int | None = None) -> int:
    """A whole number from 1 to `most`."""
    whole = isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool)
    if not whole or value < 1 or (most is not None and value > most):
        span = "of at least 1" if most is None else f"from 1 to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, options: tuple[str, ...]) -> None:
    """`value` must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def flag(name: str, value: Any) -> bool:
    """True or False, also when a command line has passed it on as text, such as "false" or "no"."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return word in ("true", "yes", "1")
