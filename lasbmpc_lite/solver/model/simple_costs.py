"""Quadratic, linear and L1 costs. Their sums and multiples are again of their kind, with a cheap prox."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.terms import Kink, Terms, add_terms
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clip, kernel


class SimpleCost(Cost):
    """A quadratic plus weighted absolute values of the coordinates."""

    thread_safe = True

    def __init__(self) -> None:
        self._spelled: dict[tuple[int, int], tuple[Terms, Array]] = {}

    @abstractmethod
    def _spell(self, n: int, m: int) -> Terms: ...

    def _parts(self, n: int, m: int) -> tuple[Terms, Array]:
        """The terms, and the weight of each coordinate's absolute value."""
        if (n, m) not in self._spelled:
            terms = self._spell(n, m)
            l1 = sum((kink.weight * np.array(kink.row) for kink in terms.kinks), np.zeros(n + m))
            self._spelled[n, m] = terms, l1
        return self._spelled[n, m]

    def terms(self, n: int, m: int) -> Terms:
        return self._parts(n, m)[0]

    def value_rows(self, z: Array, n: int) -> Array:
        terms, l1 = self._parts(n, z.shape[1] - n)
        w = z - terms.centre
        values = np.vecdot(w @ terms.H, w) / 2 + w @ terms.g + terms.constant
        return values + np.abs(z) @ l1 if terms.kinks else values

    def value(self, x: Array, u: Array) -> Array:
        return self.value_rows(np.hstack([x, u]), x.shape[1])

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        n = x.shape[1]
        w = np.hstack([x, u], dtype=float)
        terms, l1 = self._parts(n, u.shape[1])
        if terms.kinks:
            z = _descend(terms.H, terms.about(0.0).g, l1, w, float(rho))
        else:
            inverse = np.linalg.inv(terms.H + rho * np.eye(len(l1)))
            z = _affine(w, np.zeros(len(l1)) + terms.centre, rho * inverse, terms.g @ inverse)
        return z[:, :n], z[:, n:]

    def merged_with(self, other: Cost) -> Cost | None:
        if not isinstance(other, SimpleCost):
            return None
        return _Combination(self._summands() + other._summands())

    def scaled_by(self, factor: float) -> Cost:
        return _Combination([(factor * weight, cost) for weight, cost in self._summands()])

    def _summands(self) -> list[tuple[float, "SimpleCost"]]:
        return [(1.0, self)]


class QuadraticCost(SimpleCost):
    """(x - x_ref)'Q(x - x_ref) + (u - u_ref)'R(u - u_ref). Q and R may be matrices, diagonals or numbers."""

    def __init__(
        self, Q: ArrayLike = 0, R: ArrayLike | None = None, x_ref: ArrayLike = 0, u_ref: ArrayLike = 0
    ) -> None:
        super().__init__()
        self._Q = convex_weights("Q", Q)
        self._R = convex_weights("R", 0 if R is None else R)
        self._x_ref = checks.array("x_ref", x_ref)
        self._u_ref = checks.array("u_ref", u_ref)

    def _spell(self, n: int, m: int) -> Terms:
        H = np.zeros((n + m, n + m))
        H[:n, :n] = 2 * as_matrix("Q", self._Q, n)
        H[n:, n:] = 2 * as_matrix("R", self._R, m)
        centre = np.concatenate([as_vector("x_ref", self._x_ref, n), as_vector("u_ref", self._u_ref, m)])
        return Terms(H, np.zeros(n + m), centre=centre)


class LinearCost(SimpleCost):
    """The sum of x_weights * x and u_weights * u. Each is one number, or one per coordinate, of any sign."""

    def __init__(self, x_weights: ArrayLike = 0, u_weights: ArrayLike = 0) -> None:
        super().__init__()
        self._x = checks.array("x_weights", x_weights)
        self._u = checks.array("u_weights", u_weights)

    def _spell(self, n: int, m: int) -> Terms:
        weights = np.concatenate([as_vector("x_weights", self._x, n), as_vector("u_weights", self._u, m)])
        return Terms(np.zeros((n + m, n + m)), weights)


class L1Cost(SimpleCost):
    """The sum of x_weights * abs(x) and u_weights * abs(u). Each is a number, or one per coordinate."""

    def __init__(self, x_weights: ArrayLike = 0, u_weights: ArrayLike = 0) -> None:
        super().__init__()
        self._x = convex_weights("x_weights", x_weights)
        self._u = convex_weights("u_weights", u_weights)

    def _spell(self, n: int, m: int) -> Terms:
        weights = np.concatenate([as_vector("x_weights", self._x, n), as_vector("u_weights", self._u, m)])
        kinks = [Kink("abs", tuple(row), w) for row, w in zip(np.eye(n + m), weights, strict=True) if w > 0]
        return Terms(np.zeros((n + m, n + m)), np.zeros(n + m), kinks=tuple(kinks))


class _Combination(SimpleCost):
    def __init__(self, summands: list[tuple[float, SimpleCost]]) -> None:
        super().__init__()
        self._weighted = summands

    def _summands(self) -> list[tuple[float, SimpleCost]]:
        return self._weighted

    def _spell(self, n: int, m: int) -> Terms:
        return add_terms([cost.terms(n, m).times(weight) for weight, cost in self._weighted])

    def __repr__(self) -> str:
        return " + ".join(f"{cost}" if w == 1 else f"{w:g} * {cost}" for w, cost in self._weighted)


def convex_weights(name: str, value: ArrayLike) -> Array:
    """A number, a vector or a square matrix, with no negative entry or eigenvalue."""
    weights = checks.array(name, value)
    if weights.ndim > 2 or (weights.ndim == 2 and weights.shape[0] != weights.shape[1]):
        raise ValueError(f"{name} cannot have shape {weights.shape}")
    spectrum = np.linalg.eigvalsh((weights + weights.T) / 2) if weights.ndim == 2 else weights
    if spectrum.min() < -1e-12 * np.abs(spectrum).max():
        what = "eigenvalue" if weights.ndim == 2 else "entry"
        raise ValueError(f"{name} has the negative {what} {spectrum.min():g}, so the cost is not convex")
    return weights


def as_vector(name: str, value: Array, size: int) -> Array:
    """One number for each of `size` coordinates."""
    if value.shape not in ((), (size,)):
        raise ValueError(f"{name} must be one number or {size} of them here, not shape {value.shape}")
    return np.broadcast_to(value, size)


def as_matrix(name: str, value: Array, size: int) -> Array:
    """The symmetric matrix that a number, a diagonal or a matrix stands for."""
    if value.ndim < 2:
        return np.diag(as_vector(name, value, size))
    if len(value) != size:
        raise ValueError(f"{name} must be {size} x {size} here, not {len(value)} x {len(value)}")
    return (value + value.T) / 2


@kernel
def _affine(w: Array, centre: Array, matrix: Array, pull: Array) -> Array:
    """centre + (w - centre) @ matrix - pull, for a symmetric matrix. BLAS would round by a row's place."""
    z = np.empty(w.shape)
    for p in range(len(w)):
        for i in range(len(centre)):
            moved = -pull[i]
            for j in range(len(centre)):
                moved += matrix[i, j] * (w[p, j] - centre[j])
            z[p, i] = centre[i] + moved
    return z


@kernel
def _descend(H: Array, g: Array, l1: Array, w: Array, rho: float) -> Array:
    """The prox of z'Hz/2 + g'z + l1'|z| by coordinate descent: one pass if H is diagonal."""
    z = w.copy()
    for p in range(w.shape[0]):
        for _ in range(100_000):
            settled = True
            for i in range(w.shape[1]):
                pull = rho * w[p, i] - g[i]
                size = abs(rho * w[p, i]) + abs(g[i]) + l1[i]
                for j in range(w.shape[1]):
                    if j != i:
                        pull -= H[i, j] * z[p, j]
                        size += abs(H[i, j] * z[p, j])
                new = (pull - clip(pull, -l1[i], l1[i])) / (H[i, i] + rho)
                settled &= abs(new - z[p, i]) * (H[i, i] + rho) <= 1e-13 * size
                z[p, i] = new
            if settled:
                break
    return z
