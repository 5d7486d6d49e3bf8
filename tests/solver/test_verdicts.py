"""No wrong "optimal", no false "infeasible" or "no minimum", and no limit that was not reached.

SWEEP=1000 in the environment runs the whole sweep.
"""

import os
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.solver import baselines
from tests.solver.test_solver import A, B, cart
from tests.systems import random_plant


class Own(la.Cost):
    """A system's quadratic cost, of which the solver sees only the value and the prox."""

    def __init__(self, Q, R, ref):
        self.H = np.block([[Q, np.zeros((len(Q), len(R)))], [np.zeros((len(R), len(Q))), R]])
        self.ref = ref

    def value(self, x, u):
        away = np.hstack([x, u]) - self.ref
        return np.einsum("ki,ij,kj->k", away, self.H, away)

    def prox(self, x, u, rho):
        away = np.linalg.solve(2 * self.H + rho * np.eye(len(self.H)), rho * (np.hstack([x, u]) - self.ref).T)
        return np.hsplit(away.T + self.ref, [x.shape[1]])


# Each of these returns an awkward system, and its optimum, which CVXPY finds on a benign twin.


def nearly_parallel(rng, plant):
    """Free inputs that cost nothing can be mixed at will."""
    n, m = len(plant.A), 2
    free, none = np.full(n + m, np.inf), np.zeros(n + m)
    changes = {"R": np.zeros((m, m)), "low": -free, "high": free, "ref": none, "l1": none, "linear": none}
    twin = replace(plant, B=rng.normal(size=(n, m)), Q=plant.Q + 0.1 * np.eye(n), **changes)
    mixed = replace(twin, B=twin.B @ [[1, 1], [1, 1 + 10 ** rng.uniform(-11, -2)]])
    return (mixed if rng.random() < 0.5 else widened(rng, mixed, least=12)), twin.optimum()


def widened(rng, plant, least=6):
    wide = 10 ** rng.uniform(least, 15, len(plant.low))
    return replace(plant, low=np.maximum(plant.low, -wide), high=np.minimum(plant.high, wide))


def idle_limits(rng, plant):
    """Limits far away change nothing."""
    twin = replace(plant, R=plant.R + 0.01 * np.eye(len(plant.R)))
    return widened(rng, twin), twin.optimum()


def reached_limits(rng, plant):
    """With a linear cost, the optimum grows in proportion to the limits, the start and the disturbances."""
    n, size, wide = len(plant.A), len(plant.low), 10 ** rng.uniform(6, 14)
    inputs = np.arange(size) >= n
    low, high = np.where(inputs, -0.5, -np.inf), np.where(inputs, wide, np.inf)
    costs = {"Q": 0 * plant.Q, "R": 0 * plant.R, "QN": 0 * plant.Q, "linear": rng.normal(size=size)}
    large = replace(plant, low=low, high=high, l1=rng.random(size) * ~inputs, **costs)
    twin = replace(large, low=low / wide, high=high / wide, x0=plant.x0 / wide, d=plant.d / wide)
    optimum = twin.optimum()
    return large, optimum * wide if abs(optimum) > 1e-2 else np.nan


def prohibitive_penalty(rng, plant):
    """Where the limits can be kept, a high price on them changes nothing."""
    optimum = plant.optimum()
    soft = replace(plant, penalty=np.full(len(plant.A), 10 ** rng.uniform(8, 14)))
    return soft, optimum if np.isfinite(optimum) else np.nan


def sweep(seed):
    rng = np.random.default_rng([21, seed])
    plant = random_plant(rng, most_states=3, most_steps=8, most_scenarios=4)
    plant = replace(plant, shared=rng.choice([1, plant.shared]))
    kind = (nearly_parallel, idle_limits, reached_limits, prohibitive_penalty)[seed % 4]
    system, optimum = kind(rng, plant)
    own = Own(system.Q, system.R, system.ref) if kind is not reached_limits and rng.random() < 0.6 else None
    method, tol = rng.choice(["auto", "auto", "exact"]), 10.0 ** rng.integers(-5, -1)
    max_iter = None if method == "auto" and rng.random() < 0.4 else int(10 ** rng.uniform(0, 3))
    try:
        solution = la.solve(system.problem(own), method, tol, max_iter=max_iter, threads=1)
    except la.InfeasibleError:
        assert optimum == np.inf
        return "infeasible"
    assert solution.status != "iteration_limit" or solution.iterations >= min(max_iter or 150, 150)
    if np.isnan(optimum):
        return "no reference"
    slack = 1e-6 * (abs(optimum) + 0.1)
    assert solution.lower_bound is None or solution.lower_bound <= optimum + slack
    if solution.status == "optimal":
        assert solution.lower_bound is not None and np.isfinite(optimum)
        assert solution.cost - optimum <= tol * abs(solution.cost) + slack
    return solution.status


def test_the_sweep():
    found = Counter(sweep(seed) for seed in range(int(os.environ.get("SWEEP", 24))))
    print(found)
    assert found["optimal"] >= found.total() / 4, "many runs are cut short on purpose, but not so many"


def squares_of_states(apart):
    d = 0.5 * np.random.default_rng(0).normal(size=(3, 6, 2))
    cost = Own(np.eye(2), np.zeros((2, 2)), np.zeros(4))
    return la.ScenarioProblem(np.eye(2), [[1, 1], [1, 1 + apart]], [1, -1], d, cost)


@pytest.mark.parametrize(
    "apart, method, tol, max_iter",
    [
        (1e-6, "auto", 1e-4, None),
        (1e-5, "exact", 1e-4, 300),
        (1e-3, "exact", 1e-2, 300),
        (1e-2, "auto", 1e-2, 100),
    ],
)
def test_an_estimate_never_makes_a_plan_optimal_and_a_useless_bound_is_none(apart, method, tol, max_iter):
    solution = la.solve(squares_of_states(apart), method, tol, max_iter=max_iter)
    assert solution.status in ("approximate", "iteration_limit") and solution.lower_bound is None


@pytest.mark.parametrize("cost, penalty", [(la.QuadraticCost(1, 0.1), 1e12), (la.L1Cost(1, 0.2), 1e10)])
def test_a_huge_penalty_that_must_be_paid(cost, penalty):
    d = np.random.default_rng(0).normal(0, 0.02, (5, 12, 2))
    limits = {"u_bounds": (-1, 1), "x_bounds": ([0, None], None), "shared_steps": 1}
    solution = la.solve(la.ScenarioProblem(A, B, [0.1, -1], d, cost, x_penalty=penalty, **limits))
    x, below = np.tile([0.1, -1.0], (5, 1)), 0.0
    for k in range(12):  # full thrust leaves the least below the limit
        x = x @ np.transpose(A) + np.ravel(B) + d[:, k]
        below += np.maximum(-x[:, 0], 0).mean()
    assert solution.status == "optimal" and solution.cost == pytest.approx(below * penalty, rel=1e-4)


def test_a_plant_that_runs_away_reaches_no_limit():
    d = np.linspace(-0.01, 0.01, 4)[:, None, None] * np.ones((4, 50, 1))
    solution = la.solve(
        la.ScenarioProblem([[1.3]], [[1]], [5], d, la.QuadraticCost(1, 0.1), u_bounds=(-1, 1))
    )
    assert solution.status == "optimal" and solution.cost == pytest.approx(9.98362e11, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "clarabel", "ecos", "osqp", "piqp", "ipopt"])
def test_a_cost_that_falls_without_limit_is_named_by_every_method(method):
    if method != "auto" and (reason := baselines.unavailable(method)):
        pytest.skip(reason)
    with pytest.raises(ValueError, match="no minimum"):
        la.solve(cart(la.LinearCost(0, 1)), method)


@pytest.mark.skipif(bool(baselines.unavailable("ecos")), reason="needs ECOS")
@pytest.mark.parametrize("seed", range(5))
def test_ecos_at_a_tolerance_beyond_its_reach_returns_its_last_sound_point(seed):
    problem = la.Microgrid().problem(np.random.default_rng(seed).normal(20, 30, (10, 48)))
    solution = la.solve(problem, "ecos", tol=1e-10)
    assert (
        solution.cost == pytest.approx(la.solve(problem, tol=1e-9).cost, rel=1e-6) and solution.seconds < 1e6
    )


def test_a_prox_too_slow_for_the_time_limit_is_refused_before_one_whole_pass(monkeypatch):
    now, asked = [time.perf_counter()], []

    class Slow(Own):
        def prox(self, x, u, rho):
            now[0] += len(x)
            asked.append(len(x))
            return super().prox(x, u, rho)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    problem = la.ScenarioProblem(
        A, B, [1, 0], np.zeros((200, 50, 2)), Slow(np.eye(2), np.eye(1), np.zeros(3))
    )
    with pytest.raises(ValueError, match="one iteration.*10,000 s.*time_limit"):
        la.solve(problem, time_limit=1000)
    assert max(asked) < 1000
