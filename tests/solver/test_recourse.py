"""Inputs that each scenario chooses for itself. RECOURSE=200 in the environment runs the whole sweep."""

import os
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import lasbmpc_lite as la
from tests.solver.test_trees import LIBRARIES
from tests.solver.test_verdicts import Own
from tests.systems import random_plant, random_tree, random_units, verdict, with_features


def random_case(seed):
    rng = np.random.default_rng([31, seed])
    system = with_features(random_plant(rng, most_states=3, most_steps=7, most_scenarios=5), rng)
    (S, N, n), m = system.d.shape, len(system.R)
    system = replace(system, recourse=tuple(rng.choice(m, rng.integers(1, max(m, 2)), replace=False)))
    if seed % 2:
        system = replace(system, nodes=random_tree(rng, S, N))
    if seed % 3 == 0:  # the first state is out of the recourse's reach
        B = system.B.copy()
        B[0, system.recourse] = 0
        system = replace(system, A=0.7 * np.tril(system.A), B=B)
    if seed % 5 == 0:
        system = replace(system, B=system.B * rng.normal(1, 0.1, ((N,), (S, N))[seed % 2] + (n, m)))
    if seed % 7 == 0:
        system = replace(system, u_polytope=(rng.normal(size=(2, m)), np.full(2, 0.2)))
    return system, random_units(system, rng, decades=4)


def test_every_method_agrees_with_cvxpy():
    found = defaultdict(Counter)
    for seed in range(int(os.environ.get("RECOURSE", 6))):
        system, units = random_case(seed)
        judged = partial(verdict, system, optimum=system.optimum())
        for method in ("auto", *LIBRARIES):
            found[method][judged(units, method)] += 1
        found["extensive"][judged(units, "clarabel", form="extensive")] += 1
        found["exact"][judged((np.ones(len(units[0])), 0 * units[1], 1.0), "exact", max_iter=1000)] += 1
    print(*found.items(), sep="\n")
    for method, counts in found.items():
        share = 0.5 if method == "exact" else 0.8
        assert counts["optimal"] + counts["infeasible"] >= share * counts.total(), method


@pytest.mark.parametrize("shared", [1, 24])
@pytest.mark.parametrize("risk", ["mean", "CVaR"])
def test_each_scenario_pays_for_its_own_peak_with_four_states(risk, shared):
    """x is (energy, import, peak so far, threshold), and u is (discharge, rise of the peak, threshold)."""
    S, N = 20, 24
    load = 40 + 30 * np.sin(np.arange(N) / 4) + np.random.default_rng(0).normal(0, 4, (S, N)).cumsum(axis=1)
    battery = cp.Variable((S, N))
    energy, peaks = 150 - 0.25 * cp.cumsum(battery, axis=1), cp.pos(cp.max(load - battery, axis=1))
    charged = cp.sum(peaks) / S if risk == "mean" else cp.sum_largest(peaks, 4) / 4
    limits = [energy >= 60, energy <= 240, energy[:, -1] >= 150, cp.abs(battery) <= 100]
    limits.append(battery[1:, :shared] == battery[:-1, :shared])
    objective = cp.Minimize(0.01 * cp.sum(cp.abs(battery)) / S + 19.19 * charged)
    wanted = cp.Problem(objective, limits).solve("CLARABEL", canon_backend="SCIPY")

    terminal = la.LinearCost([0, 0, 19.19, 0])
    if risk == "CVaR":
        terminal = la.CvxpyCost(lambda x, u: 19.19 * (x[3] + cp.pos(x[2] - x[3]) / 0.2), 4, 0)
    high = np.tile([100, 500, 0], (N, 1))
    high[0, 2] = 500
    problem = la.ScenarioProblem(
        A=np.diag([1, 0, 1, 1]),
        B=[[-0.25, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1]],
        x0=[150, 0, 0, 0],
        disturbances=load[..., None] * [0, 1, 0, 0],
        stage_cost=la.L1Cost(u_weights=[0.01, 0, 0]),
        terminal_cost=terminal,
        x_bounds=([60, None, None, None], [240, None, None, None]),
        u_bounds=([-100, 0, 0], high),
        shared_steps=shared,
        x_polytope=([[0, 1, -1, 0]], [0]),
        terminal_bounds=([150, None, None, None], None),
        recourse=[1],
    )
    solution = la.solve(problem)
    assert solution.status == "optimal" and solution.cost == pytest.approx(wanted, rel=1e-4)
    assert shared == 1 or wanted == pytest.approx({"mean": 951.88, "CVaR": 1222.21}[risk], abs=0.01)


def one_step(cost=la.QuadraticCost(0, 1), order=(0, 1), **options):  # noqa: B008
    """With u = (a, b), it costs a^2 + b^2 + (a + b + d)^2. So b = -(a + d) / 2, and a = -E[d] / 3 = -1."""
    d, weights = np.array([[[6.0]], [[2.0]]])[list(order)], np.array([0.25, 0.75])[list(order)]
    options = {"weights": weights, "recourse": [1], "u_bounds": (-9, 9)} | options
    return la.ScenarioProblem([[1]], [[1, 1]], [0], d, cost, la.QuadraticCost(1), **options)


@pytest.mark.parametrize("method", ["auto", "exact", "guarded", "learned"])
def test_a_cost_that_has_only_a_prox(method):
    cost = Own(np.zeros((1, 1)), np.eye(2), np.zeros(3))
    cost.rho = 1.0  # so that it serves as its own envelope
    solution = la.solve(one_step(cost), method, 1e-6, envelope=cost)
    assert solution.status == ("approximate" if method == "learned" else "optimal")
    np.testing.assert_allclose(solution.u[:, 0], [[-1, -2.5], [-1, -0.5]], atol=5e-3)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_controller_applies_and_remembers_the_weighted_mean(order):
    controller = la.MPC(lambda t, x: one_step(order=order, rate_bounds=(-9, 9)), keep=True, tol=1e-8)
    np.testing.assert_allclose(controller(0, None), [-1, -1], atol=1e-3)
    controller(1, None)
    np.testing.assert_allclose(controller.problems[1].rates.before, [-1, -1], atol=1e-3)


@pytest.mark.parametrize("splitting", ["two-block", "riccati"])
def test_a_splitting_that_shares_every_input_refuses(splitting):
    with pytest.raises(ValueError, match='splitting="paper"'):
        la.solve(one_step(), "exact", splitting=splitting)


@pytest.mark.parametrize("bad", [2, -1, 0.5, True, "b", None, [0]])
def test_a_bad_index_is_named(bad):
    with pytest.raises(ValueError, match="from 0 to 1") as caught:
        one_step(recourse=[0, bad])
    assert str(caught.value).endswith(repr(bad))


def test_any_way_to_list_the_inputs():
    assert {one_step(recourse=one).recourse for one in (1, [1, 1], np.array([1]), range(1, 2))} == {(1,)}
    assert one_step(recourse=[]).is_plain
