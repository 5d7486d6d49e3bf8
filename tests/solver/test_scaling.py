"""Dynamics whose size jumps from step to step. SCALED=1000 in the environment runs the whole sweep."""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import lasbmpc_lite as la
from lasbmpc_lite.solver import baselines
from lasbmpc_lite.solver.baselines import certificate
from tests.systems import (
    System,
    made_feasible,
    random_plant,
    random_tree,
    random_units,
    verdict,
    with_features,
)

# Each of these takes a system and the leading shape of its matrices. It returns a badly scaled system, and
# the one on which CVXPY is to find the optimum.


def alternating(rng, system, shape):
    gains = 10 ** (rng.uniform(0.5, 2.5) * (-1) ** np.arange(1, shape[-1] + 1))
    system = made_feasible(replace(system, A=system.A * np.broadcast_to(gains, shape)[..., None, None]))
    return system, system


def breathing(rng, system, shape):
    """Each state has another size at each step."""
    size = 10 ** rng.uniform(-1.5, 1.5, (*shape[:-1], shape[-1] + 1, len(system.A)))
    now, following = size[..., :-1, None, :], size[..., 1:, :, None]
    system = made_feasible(replace(system, A=following * system.A / now, B=following * system.B))
    return system, system


def one_freak_step(rng, system, shape):
    gains = np.ones(shape)
    gains[..., rng.choice([-1, rng.integers(shape[-1])])] = 10 ** rng.uniform(1, 3, shape[:-1])
    system = made_feasible(replace(system, A=system.A * gains[..., None, None]))
    return system, system


def weak_inputs(rng, system, shape):
    """A free input that costs nothing can make up for any weakness."""
    n, N = len(system.A), shape[-1]
    last = np.arange(len(system.low)) == len(system.low) - 1
    twin = replace(
        system,
        Q=system.Q + 0.1 * np.eye(n),
        R=system.R * ~last[n:],
        l1=system.l1 * ~last,
        linear=system.linear * ~last,
        low=np.where(last, -np.inf, system.low),
        high=np.where(last, np.inf, system.high),
        u_polytope=None,
        before=None,
        rate_cost=None,
        rate_limit=None,
    )
    twin = made_feasible(twin)
    gains = np.where(last[n:] & (rng.random((N, 1, 1)) < rng.random()), 10 ** rng.uniform(-8, -2), 1)
    return replace(twin, B=np.broadcast_to(twin.B * gains, shape + twin.B.shape)), twin


def scaled_case(seed):
    rng = np.random.default_rng([29, seed])
    system = with_features(random_plant(rng, most_states=3, most_steps=12, most_scenarios=4), rng)
    S, N, _ = system.d.shape
    if rng.random() < 0.5:
        system = replace(system, nodes=random_tree(rng, S, N))
    kind = (alternating, breathing, one_freak_step, weak_inputs)[seed % 4]
    system, twin = kind(rng, system, (S, N) if rng.random() < 0.3 else (N,))
    return system, twin, random_units(system, rng, decades=4)


def test_the_sweep():
    found = Counter()
    for seed in range(int(os.environ.get("SCALED", 12))):
        system, twin, units = scaled_case(seed)
        found[verdict(system, units, optimum=twin.optimum())] += 1
    print(found)
    assert found["optimal"] >= 0.9 * found.total()


METHODS = ["auto", *(name for name in ("clarabel", "ipopt") if not baselines.unavailable(name))]
CART = np.array([[1, 0.2], [0, 1]])
HANDY = np.ones(3), np.zeros(3), 1.0


def cart(gains):
    """Its A is so many times the usual one at each of 12 steps."""
    d = 0.03 * np.random.default_rng(0).normal(size=(3, 12, 2))
    high, none = np.array([np.inf, np.inf, 5]), np.zeros(3)
    costs = np.eye(2), 0.01 * np.eye(1), np.zeros((2, 2)), none, none, none
    A, B = np.reshape(gains, (12, 1, 1)) * CART, np.array([[0.02], [0.2]])
    return System(A, B, np.array([1.0, 0]), d, *costs, -high, high, 1, np.full(3, 1 / 3))


@pytest.mark.parametrize("gains", [[1 / 20, 20] * 6, [0.01, 0.1, 1000] * 4, [1] * 11 + [300]])
def test_gains_that_cancel_or_come_too_late_to_count(gains):
    system = cart(gains)
    optimum = system.optimum()
    assert {verdict(system, HANDY, method, optimum=optimum) for method in METHODS} == {"optimal"}
    assert verdict(system, HANDY, "exact", optimum=optimum, max_iter=100) in ("optimal", "iteration_limit")
    assert la.solve(system.problem(), "exact", max_iter=100).lower_bound <= optimum + 1e-7


@pytest.mark.parametrize("weakness, strong_steps", [(1e-6, [9]), (1e-9, [9]), (1e-5, range(2, 10))])
@pytest.mark.parametrize("method", METHODS)
def test_a_weak_free_input_still_does_its_job_at_once(method, weakness, strong_steps):
    B = np.tile(np.diag([1, weakness]), (10, 1, 1))
    B[strong_steps] = np.eye(2)
    problem = la.ScenarioProblem(
        np.eye(2), B, [1, 1], np.zeros((2, 10, 2)), la.QuadraticCost(1), shared_steps=1
    )
    solution = la.solve(problem, method)
    assert solution.status == "optimal" or method != "auto"
    assert solution.status != "optimal" or solution.cost == pytest.approx(2, rel=1e-4)
    assert solution.lower_bound is None or solution.lower_bound <= 2 + 1e-9


@pytest.mark.parametrize("S, slope, shape", [(4, 1e-6, "tree"), (60, -1e-5, "tree"), (4, 1e-9, "varying")])
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_gentle_slope_without_end_is_named(method, S, slope, shape):
    d = 0.03 * np.random.default_rng(1).normal(size=(S, 10, 2))
    nodes = [[0] * 2 + [s // 2] * 3 + [s] * 5 for s in range(S)] if shape == "tree" else None
    A = CART if shape == "tree" else CART * np.linspace(1, 0.9, 10)[:, None, None]
    cost = la.QuadraticCost(1, [0.1, 0]) + la.LinearCost(u_weights=[0, slope])
    with pytest.raises(ValueError, match="no minimum"):
        la.solve(la.ScenarioProblem(A, [[0.02, 0], [0.2, 0]], [1, 0], d, cost, nodes=nodes), method)


def test_inputs_that_are_nearly_parallel_only_at_later_steps_get_no_proof():
    B = np.array([np.eye(2)] + [[[1, 1], [1, 1 + 1e-9]]] * 5)
    d = np.random.default_rng(0).normal(size=(1, 6, 2))
    solution = la.solve(la.ScenarioProblem(np.eye(2), B, [1, -1], d, la.QuadraticCost(1)))
    assert solution.status == "approximate" and solution.lower_bound is None


@pytest.mark.parametrize("seed, units", [(135, 1), (135, 1e4), (3, 1e-3)])
def test_a_tree_without_a_plan_is_named(seed, units):
    rng = np.random.default_rng(seed)
    A, B, d = 0.55 * rng.normal(size=(4, 4)), rng.normal(size=(4, 1)), 0.15 * rng.normal(size=(4, 8, 4))
    high, none = np.array([2.0, 2, 2, 2, 1]), np.zeros(5)
    system = System(
        *(A, B, np.ones(4), d, np.eye(4), 0.1 * np.eye(1), np.eye(4), none, none, none, -high, high, 2),
        weights=np.full(4, 0.25),
        before=np.zeros(1),
        rate_limit=np.array([0.5]),
        nodes=np.array([[0] * 2 + [s // 2] * 3 + [s] * 3 for s in range(4)]),
    )
    assert verdict(system, (np.r_[units, 1, 1, 1, 1 / units], none, 1.0)) == "infeasible"


def test_no_hint_however_poor_gives_a_bound_above_the_optimum():
    """x^2 + y with x + y = 1 and y >= 0.75 is least at x = 0.25, where it is 0.8125."""
    rows = sp.csr_array([[1.0, 1], [0, -1]])
    program = certificate.Program(sp.diags_array([2.0, 0]), np.array([0, 1.0]), rows, np.array([1, -0.75]), 1)
    assert certificate.lower_bound(program, [0.25, 0.75], [-0.5, 0.5]) == pytest.approx(0.8125, abs=1e-12)
    hints = np.random.default_rng(0).normal(size=(20, 2, 2))
    bounds = np.array([certificate.lower_bound(program, *hint) for hint in hints])
    assert np.isfinite(bounds).sum() >= 10 and bounds.max() <= 0.8125
    assert certificate.lower_bound(program, [np.nan, 0], [1, 1]) == -np.inf
