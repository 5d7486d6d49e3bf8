"""Any convex cost, written in CVXPY. It may be an optimisation problem itself, with variables of its own."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.cvxpy_batch import evaluator
from lasbmpc_lite.solver.model.cvxpy_cones import ConicForm
from lasbmpc_lite.solver.model.cvxpy_points import Answers, solve_each
from lasbmpc_lite.solver.model.cvxpy_terms import of_terms
from lasbmpc_lite.solver.model.simple_costs import SimpleCost
from lasbmpc_lite.solver.model.terms import Terms
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array, InfeasibleError
from lasbmpc_lite.support.machine import LIBRARY_LOCK

#: The values of up to so many points at a time are kept, since an envelope asks for the same at every solve.
FEW = 64
#: The most corners of a box that are tried, to prove that the cost is finite all over it.
MOST_CORNERS = 256


class CvxpyCost(Cost):
    """The cost `function(x, u)` of CVXPY vectors of sizes n and m. Use m = 0 for a terminal cost.

    The function returns a scalar, or a pair of that and a list of constraints. It may make variables of its
    own. The cost is then the least over them, and it is infinite where the constraints cannot be met.
    """

    slow_prox = True

    def __init__(self, function: Callable[[Any, Any], Any], n: int, m: int) -> None:
        self.n = checks.count("n", n)
        self.m = 0 if m == 0 else checks.count("m", m)
        self._function = function
        self._name = f"CvxpyCost({getattr(function, '__name__', 'function')})"
        with LIBRARY_LOCK:
            z = cp.Variable(self.n + self.m, name="z")
            expression, constraints = self._checked(z)
            self._conic = ConicForm(expression, z, constraints)
            variables = cp.Problem(cp.Minimize(expression), constraints).variables()
            self.slow_value = bool(constraints) or any(variable is not z for variable in variables)
            if not self.slow_value:
                self._formula = evaluator(expression, z.size)
                self._limits = [evaluator(limit.expr, z.size) for limit in expression.domain]
        self._moving = self._conic.reads.copy()
        self._known: dict[bytes, Array] = {}
        self._finite_within: list[Array] = []  # the two sides of a box, once one is known
        if self.slow_value:
            self._check_solvable()

    def _checked(self, z: Any) -> tuple[Any, list[Any]]:
        """What the function returns for z = (x, u), if that is a convex model."""
        try:
            expression, constraints = _parts(self._function(z[: self.n], z[self.n :] if self.m else None))
        except Exception as error:
            sizes = f"{self.n} and {self.m}"
            raise ValueError(f"the cost function fails on CVXPY vectors of sizes {sizes}: {error}") from error
        if not isinstance(expression, cp.Expression) or expression.size != 1:
            raise ValueError("the cost function must return one CVXPY scalar; sum over a vector with cp.sum")
        if not all(isinstance(one, cp.Constraint) for one in constraints):
            raise ValueError("the second thing that the cost function returns must be a list of constraints")
        not_convex = f"{self} is not convex by CVXPY's rules, because of"
        if not expression.is_convex():
            raise ValueError(f"{not_convex} {_culprit(expression)}")
        for number, constraint in enumerate(constraints):
            if not constraint.is_dcp():
                raise ValueError(f"{not_convex} its constraint {number}, {str(constraint):.200}")
        model = cp.Problem(cp.Minimize(expression), constraints)
        if model.is_mixed_integer():
            raise ValueError(f"{self} is not convex, because it has integer or boolean variables")
        if model.parameters():
            raise ValueError("the cost function may not use parameters. Make one a state that no input moves")
        return expression, constraints

    def _check_solvable(self) -> None:
        """A convex model that falls without limit at one point does so wherever it has a solution."""
        origin = np.zeros((1, self.n + self.m))
        nearest = self._solve(origin, self._moving, 1.0, priced=False)
        if np.isinf(nearest.objective[0]):
            raise ValueError(f"{self} has no solution at any point: its constraints contradict each other")
        self._solve(origin + nearest.step, self._moving, 1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return CvxpyCost, (self._function, self.n, self.m), {"_moving": self._moving}

    def __copy__(self) -> "CvxpyCost":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __repr__(self) -> str:
        return self._name

    def terms(self, n: int, m: int) -> None:
        if (n, m) != (self.n, self.m):
            raise ValueError(
                f"{self} was made for n = {self.n} and m = {self.m}, but here they are {n} and {m}"
            )

    def model(self, x: Any, u: Any) -> tuple[Any, list[Any]]:
        return self._conic.model(cp.hstack([x, u]) if self.m else x)

    def model_in(self, z: Any, origin: Array, scale: Array) -> tuple[Any, list[Any]]:
        """`model` for rows z that lie about `origin` and vary by `scale`, with its own variables to match."""
        return self._conic.model(z, origin, scale)

    def merged_with(self, other: Cost) -> Cost | None:
        if not isinstance(other, CvxpyCost | SimpleCost):
            return None
        terms = other.terms(self.n, self.m)  # this also checks the sizes
        summand = other._function if isinstance(other, CvxpyCost) else terms
        return CvxpyCost(_Summed([(1.0, self._function), (1.0, summand)]), self.n, self.m)

    def scaled_by(self, factor: float) -> Cost:
        return CvxpyCost(_Summed([(factor, self._function)]), self.n, self.m)

    def holding(self, given: Sequence[int]) -> Cost:
        held = copy.copy(self)
        held._moving = self._conic.reads & ~np.isin(np.arange(self.n + self.m), given)
        return held

    def value(self, x: Array, u: Array) -> Array:
        z = np.hstack([x, u], dtype=float)
        if self.slow_value:
            return self._least_values(z)
        with np.errstate(all="ignore"):
            values = self._formula(z).reshape(len(z))
            outside = np.isnan(values)
            for limit in self._limits:
                outside |= (limit(z).reshape(len(z), -1) > 1e-9).any(axis=1)
        return np.where(outside, np.inf, values)

    def _least_values(self, z: Array) -> Array:
        values = self._known.get(z.tobytes())
        if values is None:
            distinct, which = np.unique(z * self._conic.reads, axis=0, return_inverse=True)
            values = self._solve(distinct, np.zeros_like(self._moving), 0.0).objective[which.ravel()]
            if len(z) <= FEW:
                if len(self._known) >= FEW:
                    self._known.clear()
                self._known[z.tobytes()] = values
        return values.copy()

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        z = np.hstack([x, u]) - self.moreau(x, u, rho)[1] / rho
        return z[:, : self.n], z[:, self.n :]

    def moreau(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        w = np.hstack([x, u], dtype=float)
        found = self._solve(w, self._moving, rho)
        for point in w[np.isinf(found.objective)]:
            raise InfeasibleError(
                f"{self} has no solution at {self._named(point)}, nor for any other inputs. Give its "
                "constraints a slack variable, at a steep price"
            )
        return found.objective, -rho * found.step

    def nearest_allowed(self, z: Array) -> Array:
        if not self.slow_value:
            return z
        return z + self._solve(z, self._moving, 1.0, priced=False).step

    def is_surely_finite(self, z: Array) -> bool:
        """A convex cost that is finite at the corners of a box is finite all over it."""
        reads = self._conic.reads
        low, high = z.min(axis=0) * reads, z.max(axis=0) * reads
        old_low, old_high = self._finite_within or (low + np.inf, high - np.inf)
        if (old_low <= low).all() and (high <= old_high).all():
            return True
        if 2 ** reads.sum() > MOST_CORNERS:
            return False
        low, high = np.minimum(low, old_low), np.maximum(high, old_high)
        for margin in ((high - low) / 2, 0):  # with room to spare, the next plan will need no new proof
            sides = [low - margin * (low < old_low), high + margin * (high > old_high)]
            corners = np.array(list(itertools.product(*map(np.unique, zip(*sides, strict=True)))))
            if np.isfinite(solve_each(self._conic, corners, np.zeros_like(reads), 0.0).objective).all():
                self._finite_within[:] = sides
                return True
        return False

    def _solve(self, points: Array, moving: Any, rho: float, priced: bool = True) -> Answers:
        found = solve_each(self._conic, points, moving, rho, priced)
        for point in points[found.objective == -np.inf]:
            raise ValueError(f"{self} is unbounded: it falls without limit at {self._named(point)}")
        for point in points[np.isnan(found.objective)]:
            raise ValueError(f"Clarabel could not solve {self} at {self._named(point)}. Check its units")
        return found

    def _named(self, point: Array) -> str:
        x, u = (", ".join(f"{number:.6g}" for number in part) for part in np.split(point, [self.n]))
        return f"x = ({x}), u = ({u})" if self.m else f"x = ({x})"


@dataclass(frozen=True)
class _Summed:
    """A weighted sum of cost functions and `Terms`, as one cost function."""

    summands: list[tuple[float, Any]]

    def __call__(self, x: Any, u: Any) -> Any:
        z = x if u is None else cp.hstack([x, u])
        total = 0
        constraints = []
        for weight, summand in self.summands:
            value, own = _parts(of_terms(summand, z[None]) if isinstance(summand, Terms) else summand(x, u))
            total += weight * cp.sum(value)
            constraints += own
        return total, constraints


def _parts(returned: Any) -> tuple[Any, list[Any]]:
    """The cost and the constraints that a cost function has returned."""
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        return returned, []
    cost, constraints = returned
    return cost, list(constraints) if isinstance(constraints, tuple | list) else [constraints]


def _culprit(expression: Any) -> str:
    """The innermost part of an expression that breaks the rules."""
    for argument in expression.args:
        if not argument.is_dcp():
            return _culprit(argument)
    return f"{expression}, where z is (x, u)"
