"""What a stage or terminal cost must offer and may offer, and the multiples and sums of such costs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.solver.model.terms import Terms, add_terms
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

#: The most iterations that the prox of a sum may take.
MAX_SUM_ITERATIONS = 20_000


class Cost(ABC):
    """A convex cost c(x, u). Subclass it with `value` and `prox`; both work on many points at once.

    x is (points, n) and u is (points, m). A terminal cost gets a u with no columns.
    Costs add with +, and scale by a positive number with * and /.
    """

    #: True if the prox takes a numerical solve, so that "auto" should avoid it.
    slow_prox = False
    #: True if even the value takes one.
    slow_value = False
    #: True if several threads may call `prox` at once, and no digit of an answer depends on other points.
    thread_safe = False
    __array_ufunc__ = None  # so that an array times a cost is an error, and not an array of costs

    @abstractmethod
    def value(self, x: Array, u: Array) -> Array:
        """The cost of each point: (points,)."""

    @abstractmethod
    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """For each point, the minimiser of c + rho/2 * (squared distance to the point)."""

    def __repr__(self) -> str:
        return type(self).__name__

    def value_rows(self, z: Array, n: int) -> Array:
        """`value` on rows (x, u), which is how the solvers call it."""
        values = np.asarray(self.value(z[:, :n], z[:, n:]), dtype=float)
        if values.shape != (len(z),):
            raise ValueError(f"value() of {self!r} must give one number per point, not shape {values.shape}")
        if np.isnan(values).any():
            raise ValueError(f"value() of {self!r} gave NaN; outside its domain a cost is infinite")
        return values

    def prox_rows(self, w: Array, n: int, rho: float) -> Array:
        """`prox` on rows (x, u)."""
        z = np.hstack(self.prox(w[:, :n].copy(), w[:, n:].copy(), rho), dtype=float)
        if z.shape != w.shape:
            raise ValueError(f"prox() of {self!r} must return (x, u) in the shapes that it was given")
        return z

    def terms(self, n: int, m: int) -> Terms | None:
        """Optional: the cost's structure, which opens it to every baseline and to the fastest routes."""
        return None

    def model(self, x: Any, u: Any) -> tuple[Any, list[Any]] | None:
        """Optional, for costs without `terms`: each point's cost in CVXPY, and the constraints it needs."""
        return None

    def moreau(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """The Moreau envelope M at each point w, and its gradient rho (w - prox(w)), (points, n + m).

        Override it if the solve that finds the prox gives the cost there for free.
        """
        w = np.hstack([x, u], dtype=float)
        z = self.prox_rows(w, x.shape[1], rho)
        step = w - z
        return self.value_rows(z, x.shape[1]) + rho / 2 * (step**2).sum(axis=1), rho * step

    def nearest_allowed(self, z: Array) -> Array:
        """Optional, for a cost with constraints of its own: the rows (x, u), moved to where those are met."""
        return z

    def is_surely_finite(self, z: Array) -> bool:
        """Optional, for a slow value: is it known to be finite at these rows, without valuing them?"""
        return False

    def holding(self, given: Sequence[int]) -> "Cost | None":
        """Optional: the same cost, with a prox that leaves these states where they are."""
        return None

    def slope_against(self, points: Array, values: Array, n: int) -> Array | None:
        """If this cost is another plus a linear term, that term's slope. The other has these values."""
        own = self.value_rows(points, n)
        finite = np.isfinite(own)
        if (finite != np.isfinite(values)).any() or finite.sum() < points.shape[1] + 5:
            return None
        size = np.abs(own[finite]) + np.abs(values[finite])
        size += 1e-3 * np.median(size) or 1.0
        planes = np.column_stack([points[finite], np.ones(len(size))]) / size[:, None]
        difference = (own[finite] - values[finite]) / size
        lengths = np.linalg.norm(planes, axis=0).clip(1e-300)
        best = np.linalg.lstsq(planes / lengths, difference)[0] / lengths
        is_linear = np.abs(planes @ best - difference).max() <= (1e-6 if self.slow_value else 1e-10)
        return best[:-1] if is_linear else None

    def merged_with(self, other: "Cost") -> "Cost | None":
        """Optional: the sum of this cost and another as one cost, whose prox is better than a sum's."""
        return None

    def scaled_by(self, factor: float) -> "Cost":
        """factor * cost, for a positive factor."""
        return ScaledCost(self, factor)

    def __add__(self, other: Any) -> "Cost":
        if not isinstance(other, Cost):
            return NotImplemented
        return self.merged_with(other) or other.merged_with(self) or SumCost(self, other)

    def __radd__(self, other: Any) -> "Cost":
        return self if other == 0 else NotImplemented  # the start of sum()

    def __mul__(self, factor: Any) -> "Cost":
        return self.scaled_by(checks.number("a cost's factor", factor, positive=True))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Cost":
        return self.scaled_by(1 / checks.number("a cost's divisor", divisor, positive=True))


class ScaledCost(Cost):
    """factor * cost."""

    def __init__(self, cost: Cost, factor: float) -> None:
        self.cost = cost
        self.factor = factor
        self.slow_prox = cost.slow_prox
        self.slow_value = cost.slow_value
        self.thread_safe = cost.thread_safe

    def __repr__(self) -> str:
        return f"{self.factor:g} * ({self.cost})"

    def value(self, x: Array, u: Array) -> Array:
        return self.factor * self.cost.value(x, u)

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        return self.cost.prox(x, u, rho / self.factor)

    def nearest_allowed(self, z: Array) -> Array:
        return self.cost.nearest_allowed(z)

    def terms(self, n: int, m: int) -> Terms | None:
        terms = self.cost.terms(n, m)
        return None if terms is None else terms.times(self.factor)

    def model(self, x: Any, u: Any) -> tuple[Any, list[Any]] | None:
        described = self.cost.model(x, u)
        return None if described is None else (self.factor * described[0], described[1])


class SumCost(Cost):
    """left + right. The prox of a sum has no formula, so an iteration finds it from those of the parts."""

    def __init__(self, left: Cost, right: Cost) -> None:
        self.left = left
        self.right = right
        self.slow_prox = left.slow_prox or right.slow_prox
        self.slow_value = left.slow_value or right.slow_value

    def __repr__(self) -> str:
        return f"{self.left} + {self.right}"

    def value(self, x: Array, u: Array) -> Array:
        return self.left.value(x, u) + self.right.value(x, u)

    def nearest_allowed(self, z: Array) -> Array:
        return self.right.nearest_allowed(self.left.nearest_allowed(z))

    def terms(self, n: int, m: int) -> Terms | None:
        left = self.left.terms(n, m)
        right = self.right.terms(n, m)
        return None if left is None or right is None else add_terms([left, right])

    def model(self, x: Any, u: Any) -> tuple[Any, list[Any]] | None:
        from lasbmpc_lite.solver.model.cvxpy_terms import describe

        left = describe(self.left, x, u)
        right = describe(self.right, x, u)
        return None if left is None or right is None else (left[0] + right[0], left[1] + right[1])

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """ADMM between two copies: one pays `left` and the distance from w, and the other pays `right`."""
        n = x.shape[1]
        w = np.hstack([x, u], dtype=float)
        b = w
        price = np.zeros_like(w)
        penalty = rho
        for count in range(1, MAX_SUM_ITERATIONS + 1):
            a = self.left.prox_rows((rho * w + penalty * b - price) / (rho + penalty), n, rho + penalty)
            before = b
            b = self.right.prox_rows(a + price / penalty, n, penalty)
            price = price + penalty * (a - b)
            apart = np.abs(a - b).max(axis=0)
            moving = np.abs(b - before).max(axis=0) * penalty / rho
            if (apart + moving <= 1e-9 * (np.abs(w) + np.abs(b) + np.abs(price) / penalty).max(axis=0)).all():
                z = np.where(np.isfinite(self.value_rows(b, n))[:, None], b, a)
                return z[:, :n], z[:, n:]
            if count % 25 == 0 and count < 1000:
                penalty *= float(np.clip((apart.max() + 1e-300) / (moving.max() + 1e-300), 0.1, 10)) ** 0.5
        raise ValueError(f"the prox of {self} did not settle. Write the sum as one cost, with its own prox")


class Group(NamedTuple):
    """The stages that have one cost. It reads n states and m inputs, which are these columns of z."""

    stages: Any
    cost: Cost
    n: int
    m: int
    columns: slice

    @classmethod
    def of(cls, stages: Any, cost: Cost, n: int, m: int, first: int = 0) -> "Group":
        """A group whose columns start at `first`."""
        return cls(stages, cost, n, m, slice(first, first + n + m))
