"""A problem's natural units, taken from its own data.

Write the same problem in watts and not in kilowatts, or from another origin, and these change with it. So
what is measured in them does not depend on the units that the user chose.
"""

from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.solver.model.tables import CostTables
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clip, kernel

#: An input's effect on the states is followed for this many steps, or for n if that is more.
FOLLOWED = 10
#: A state that asks more than this many times the usual of an input is taken to be out of its reach.
FREAK = 1e3
#: An input's scale is at least so large that it changes the cost by this share. A solver would take an input
#: of less weight for idle, and could prove a wrong plan optimal.
FELT = 1e-5


class Units(NamedTuple):
    """z lies about `origin` and moves by about `scale`, which costs about `cost` a stage."""

    origin: Array
    scale: Array
    cost: float

    def least_cost(self, N: int, tol: float) -> float:
        """What a cost of zero counts as, when its gap is to be within `tol` of it.

        That is 1 in the user's units, unless the problem's costs are small. It asks for no gap below
        round-off.
        """
        return min(1.0, N * self.cost * max(1e-9, 1e-13 / tol))


def of_problem(problem: Any, needs: Array) -> Units:
    """The units of a `ScenarioProblem`, some of whose coordinates are known to have these `needs`."""
    _, lower, upper = problem.constraints
    costs = problem.tables
    if problem.varies:
        origin, scale = _of_varying(problem, needs)
    else:
        origin, scale = of_coordinates(
            problem.A, problem.B, problem.x0, problem.by_step, lower, upper, costs, needs
        )
    return Units(origin, scale, of_cost(costs, scale))


def _of_varying(problem: Any, known: Array) -> tuple[Array, Array]:
    """`of_coordinates` for matrices that vary. A usual step counts, so that a freak one sets no scale.

    Effects follow the true products of the matrices. Powers of a mean one can explode where those do not.
    """
    _, lower, upper = problem.constraints
    n, N = problem.n, problem.N
    steps = problem.dynamics.reshape(-1, N, n, n + problem.m)
    origin = _origin(problem.x0, lower, upper, problem.tables)
    drift = np.abs(steps @ origin + problem.disturbances - origin[:n])
    drift[drift <= 1e-13 * (np.abs(steps) @ np.abs(origin) + np.abs(origin[:n]))] = 0  # round-off is none
    need = _needs(_usual(drift), problem.x0, lower, upper, problem.tables, origin, known)
    now = steps[..., n:]
    effect = np.abs(now)  # by the step at which it arrives
    for age in range(1, min(N, max(n, FOLLOWED))):
        now = steps[:, age:, :, :n] @ now[:, :-1]
        np.maximum(effect[:, age:], np.abs(now), out=effect[:, age:])
    A, B = (checks.array("A", part) for part in np.hsplit(_usual(np.abs(steps)), [n]))
    return origin, _felt_scales(A, B, lower, upper, need, _usual(effect), problem.tables)


def _usual(sizes: Array) -> Array:
    """Of sizes (S, N, ...), the most over the scenarios, and then the median over the steps but for 0s."""
    ordered = np.sort(sizes.max(axis=0), axis=0)
    middle = (len(ordered) - 1 + (ordered == 0).sum(axis=0)) // 2
    return np.take_along_axis(ordered, middle[None], axis=0)[0]


@kernel
def of_coordinates(
    A: Array, B: Array, x0: Array, d: Array, lower: Array, upper: Array, costs: CostTables, known: Array
) -> tuple[Array, Array]:
    """The origin and scale of each coordinate; d is (N, n, S), and the limits start with the boxes.

    A coordinate *needs* to move as far as it drifts or is disturbed in a step, and as far as it is from its
    target or outside its limits. An input's scale is what it takes to meet the states' needs, within the
    boxes. A state's is its need, or what the inputs then do to it. `known` holds needs that were found
    otherwise.
    """
    origin = _origin(x0, lower, upper, costs)
    need = _needs(_drift(A, B, d, origin), x0, lower, upper, costs, origin, known)
    effect = _effects(A, B, min(len(d), max(len(A), FOLLOWED)))
    return origin, _felt_scales(A, B, lower, upper, need, effect, costs)


@kernel
def _felt_scales(
    A: Array, B: Array, lower: Array, upper: Array, need: Array, effect: Array, costs: CostTables
) -> Array:
    """The scales that meet these needs, raised where a need is so slight that the cost would not feel it.

    A start that misses its target by 1e-15 makes such a need.
    """
    n, m = B.shape
    scale = _scales(A, B, lower, upper, need, effect)
    wanted = FELT * of_cost(costs, scale)
    raised = need.copy()
    for j in range(m):
        moves = np.zeros(n + m)
        moves[:n] = effect[:, j] * scale[n + j]
        moves[n + j] = scale[n + j]
        factor = 1.0
        while 0 < of_cost(costs, factor * moves) < wanted:
            factor *= 10
            raised[n + j] = factor * scale[n + j]
    return _scales(A, B, lower, upper, raised, effect)


@kernel
def _scales(A: Array, B: Array, lower: Array, upper: Array, need: Array, effect: Array) -> Array:
    n, m = B.shape
    width = _widths(lower, upper, n + m)
    scale = np.empty(n + m)
    for j in range(m):
        asked = np.empty(n)
        count = 0
        most = 0.0
        harmless = np.inf
        for i in range(n):
            if effect[i, j] > 0 and width[i] > 0:
                harmless = min(harmless, width[i] / effect[i, j])
            if need[i] > 0 and effect[i, j] > 0:
                asked[count] = need[i] / effect[i, j]
                most = max(most, asked[count])
                count += 1
        usual = _middle(asked[:count])
        wanted = max(usual, min(most, harmless, FREAK * usual), need[n + j])
        scale[n + j] = _within(width[n + j], wanted, 0.0)
    for i in range(n):
        wanted = 0.0
        for j in range(m):
            wanted = max(wanted, effect[i, j] * scale[n + j])
        scale[i] = _within(width[i], max(wanted, need[i]), need[i])
    _fill_in(A, B, scale)
    return scale


@kernel
def _origin(x0: Array, lower: Array, upper: Array, costs: CostTables) -> Array:
    """The first scenario's start, and the inputs that the first stage's cost and box suggest."""
    n = x0.shape[1]
    origin = np.empty(costs.g.shape[1])
    for i in range(len(origin)):
        origin[i] = x0[0, i] if i < n else clip(costs.centre[costs.which[0], i], lower[0, i], upper[0, i])
    return origin


@kernel
def _drift(A: Array, B: Array, d: Array, origin: Array) -> Array:
    """The farthest that each state moves from the origin in one step."""
    n, m = B.shape
    farthest = np.zeros(n)
    for i in range(n):
        drift = -origin[i]
        noise = abs(origin[i])
        for j in range(n + m):
            term = (A[i, j] if j < n else B[i, j - n]) * origin[j]
            drift += term
            noise += abs(term)
        most = 0.0
        for k in range(len(d)):
            for s in range(d.shape[2]):
                most = clip(abs(d[k, i, s] + drift), most, np.inf)
        farthest[i] = most if most > 1e-13 * noise else 0.0  # a drift of round-off is none
    return farthest


@kernel
def _needs(
    drift: Array, x0: Array, lower: Array, upper: Array, costs: CostTables, origin: Array, known: Array
) -> Array:
    need = known.copy()
    for i in range(len(drift)):
        need[i] = max(need[i], drift[i])
        for s in range(len(x0)):
            apart = abs(x0[s, i] - origin[i])
            need[i] = max(need[i], apart if apart > 1e-13 * abs(origin[i]) else 0.0)
    for i in range(len(need)):
        for k in range(len(lower)):
            outside = max(lower[k, i] - origin[i], origin[i] - upper[k, i])
            if outside > 1e-7 * min(upper[k, i] - lower[k, i], max(1.0, abs(origin[i]))):  # else round-off
                need[i] = max(need[i], outside)
            c = costs.which[k]
            if costs.H[c, i, i] > 0:
                need[i] = max(need[i], abs(costs.centre[c, i] - origin[i]))
    for r in range(len(costs.rows)):
        entries = i = 0
        for j in range(len(need)):
            if costs.rows[r, j] != 0:
                entries += 1
                i = j
        for k in range(len(lower) if entries == 1 else 0):
            if costs.price[k, r] > 0:
                excess = costs.rows[r, i] * origin[i] - costs.limit[k, r]
                need[i] = max(
                    need[i], (abs(excess) if costs.both_ways[r] else excess) / abs(costs.rows[r, i])
                )
    return need


@kernel
def _effects(A: Array, B: Array, steps: int) -> Array:
    """How far each state moves at most, in so many steps, after one step of one unit of each input."""
    n, m = B.shape
    effect = np.zeros((n, m))
    now = np.empty(n)
    following = np.empty(n)
    for j in range(m):
        for i in range(n):
            now[i] = B[i, j]
        for _ in range(steps):
            for i in range(n):
                effect[i, j] = max(effect[i, j], abs(now[i]))
                moved = 0.0
                for other in range(n):
                    moved += A[i, other] * now[other]
                following[i] = moved
            now, following = following, now
    return effect


@kernel
def _middle(values: Array) -> float:
    """The median, which one freak value cannot move; the lower one of an even number, and 0 of none."""
    for value in values:
        below = equal = 0
        for other in values:
            below += other < value
            equal += other == value
        if below <= (len(values) - 1) // 2 < below + equal:
            return value
    return 0.0


@kernel
def _widths(lower: Array, upper: Array, size: int) -> Array:
    """Each coordinate's widest box, or 0 if it has none."""
    width = np.zeros(size)
    for k in range(len(lower)):
        for i in range(size):
            if upper[k, i] - lower[k, i] < np.inf:
                width[i] = max(width[i], upper[k, i] - lower[k, i])
    return width


@kernel
def _within(width: float, wanted: float, least: float) -> float:
    """`wanted`, cut to the width of a box but not below `least`. The width stands in for a 0."""
    if width == 0:
        return wanted
    return max(min(wanted, width), least) if wanted > 0 else width


@kernel
def _fill_in(A: Array, B: Array, scale: Array) -> None:
    """Give each coordinate that has no scale yet one from those that it is coupled to, or else 1."""
    n, m = B.shape
    for _ in range(n + m):
        for i in range(n):
            for j in range(n + m):
                coupling = abs(A[i, j] if j < n else B[i, j - n])
                if coupling > 0 and scale[i] == 0:
                    scale[i] = coupling * scale[j]
                elif coupling > 0 and scale[j] == 0:
                    scale[j] = scale[i] / coupling
        if scale.min() > 0:
            break
    for i in range(n + m):
        scale[i] = clip(scale[i], 1e-100, 1e100) if scale[i] > 0 else 1.0


@kernel
def of_cost(costs: CostTables, scale: Array) -> float:
    """What it costs, in the mean over the stages, to move every coordinate by its scale.

    A soft limit's price is often meant to be prohibitive, so it counts only if nothing else does.
    """
    cost = soft = 0.0
    for k in range(len(costs.which)):
        c = costs.which[k]
        for i in range(len(scale)):
            cost += costs.H[c, i, i] * scale[i] ** 2 / 2 + abs(costs.g[c, i]) * scale[i]
        for r in range(len(costs.rows)):
            for i in range(len(scale) if costs.limit[k, r] < np.inf else 0):
                soft += costs.price[k, r] * abs(costs.rows[r, i]) * scale[i]
    return (cost if cost > 0 else soft) / len(costs.which)
