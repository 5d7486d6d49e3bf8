"""The paper's ADMM iteration (5), on the consensus form (4); and where to start it, and when to stop it.

The iteration knows no problem. Its three steps are its arguments, so the exact prox and the learned one, or
a general projection and a special one, are just other arguments.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import distance, length

Prox = Callable[[Array, Array, float], tuple[Array, Array]]  #: (x, u, rho) to (x, u)
Project = Callable[[Array, Array], tuple[Array, Array]]
Average = Callable[[Array], Array]


class State(NamedTuple):
    """The copies, and the multipliers of their agreements. Each nu is the paper's lambda, divided by rho."""

    x: Array  #: the states and inputs that the prox has chosen
    u: Array
    y: Array  #: those that obey the dynamics and the limits
    v: Array
    p: Array  #: the inputs that the scenarios share
    nu_y: Array  #: the multiplier of x = y
    nu_p: Array  #: of u = p
    nu_v: Array  #: of v = p
    rho: float


def iterate(prox: Prox, project: Project, average: Average, state: State) -> Iterator[State]:
    """Iteration (5), without end. It yields the state after each round.

    The paper prints (5c) with lambda. That is a slip: completing the square gives lambda / rho, as in (5a).
    """
    x, u, y, v, p, nu_y, nu_p, nu_v, rho = state
    while True:
        x, u = prox(y - nu_y, p - nu_p, rho)  # (5a), (5b)
        y, v = project(x + nu_y, p - nu_v)  # (5c)
        p = average((u + v + nu_p + nu_v) / 2)  # (5d)
        nu_y, nu_p, nu_v = nu_y + x - y, nu_p + u - p, nu_v + v - p  # (5e)
        yield State(x, u, y, v, p, nu_y, nu_p, nu_v, rho)


def stagewise(stage_prox: Prox) -> Prox:
    """(5a) for all stages at once, from a prox that takes one stage in each row. (5b) has no cost here."""

    def prox(x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        N, S, m = u.shape
        new_x, new_u = stage_prox(x[:N].reshape(N * S, -1), u.reshape(N * S, m), rho)
        return np.concatenate([new_x.reshape(N, S, -1), x[N:]]), new_u.reshape(N, S, m)

    return prox


def start_at(x: Array, u: Array, rho: float) -> State:
    """A cold start: all copies are this trajectory, and the multipliers are zero."""
    return State(x, u, x, u, u, np.zeros_like(x), np.zeros_like(u), np.zeros_like(u), rho)


def shift(state: State) -> State:
    """A warm start for the next control step: each stage moves one step earlier, and the last is repeated."""
    *arrays, rho = state
    N = len(state.u)
    moved = [np.concatenate([steps[1:N], steps[N - 1 : N], steps[N:]]) for steps in arrays]  # x_N stays
    return State._make([*moved, rho])


def residuals(state: State, before: State) -> tuple[float, float]:
    """The copies' disagreement relative to the plan, and their last move relative to the multipliers."""
    x, u, y, v, p, nu_y, nu_p, _, _ = state
    floor = 1e-6 * u.size**0.5  # for a plan or multipliers that are all zero
    disagreement = math.hypot(distance(x, y), distance(u, p), distance(v, p))
    movement = math.hypot(distance(y, before.y), distance(p, before.p))
    primal = disagreement / math.hypot(length(y), length(p), floor)
    dual = movement / math.hypot(length(nu_y), length(nu_p), floor)
    return primal, dual


class StoppingRule:
    """Stop once both residuals are within `tol`, or once a whole `window` of iterations has gained nothing.

    Notebook 02 explains the residuals. With the exact prox they vanish, but with a learned step they
    need not. A gain is a residual half as large, or a cost that is lower by `tol`.
    """

    def __init__(self, tol: float, window: int = 50) -> None:
        self.tol = tol
        self.window = window
        self.iterations = 0
        self.least_residual = self.least_cost = math.inf
        self.gaining = False  # has the present window brought a gain?

    def is_met(self, residual: float, cost: Callable[[], float]) -> bool:
        """Ask after each iteration, with the greater residual and a function that values the present plan."""
        self.iterations += 1
        if residual <= self.tol:
            return True
        if residual < self.least_residual / 2:
            self.least_residual, self.gaining = residual, True
        if self.iterations % self.window:  # the window is not over yet
            return False
        cost_now = cost()
        if cost_now + self.tol * abs(cost_now) < self.least_cost:
            self.least_cost, self.gaining = cost_now, True
        stalled, self.gaining = not self.gaining, False
        return stalled


class Run(tuple[State, int]):
    """The pair of the last state and the number of iterations. Its `status` says why they ended."""

    status: Literal["converged", "stalled", "iteration_limit"]


def solve(
    states: Iterator[State], start: State, cost: Callable[[Array, Array], float], tol: float, most: int
) -> Run:
    """Iterate until the rule is met, or `most` times. `cost(y, v)` values a plan.

    Only a run that has "converged" has residuals within `tol`. With a learned prox, one that has "stalled"
    is usual, and often as good as that network can do.
    """
    checks.number("rho", start.rho, positive=True)
    checks.count("most", most)
    rule = StoppingRule(checks.number("tol", tol))
    before = start
    for state in states:
        primal, dual = residuals(state, before)
        if not math.isfinite(primal + dual):
            raise FloatingPointError("the iteration overflowed or gave NaN: check the prox")
        rule_is_met = rule.is_met(max(primal, dual), partial(cost, state.y, state.v))
        if rule_is_met or rule.iterations >= most:
            break
        before = state
    run = Run((state, rule.iterations))
    if max(primal, dual) <= tol:
        run.status = "converged"
    else:
        run.status = "stalled" if rule_is_met else "iteration_limit"
    return run
