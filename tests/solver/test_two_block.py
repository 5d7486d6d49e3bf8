"""ADMM in two blocks, and ADMM on threads. TWO_BLOCK=300 in the environment runs the whole sweep."""

import os
import pickle
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.paper import parallel
from lasbmpc_lite.solver.splittings import base, two_block
from tests.solver.test_open_iteration import COST, cart, site
from tests.systems import random_plant, random_units, verdict, with_features


def random_case(seed):
    """All steps are shared. A and B are fixed, or vary by step, or by scenario too."""
    rng = np.random.default_rng([29, seed])
    system = with_features(random_plant(rng, most_states=3, most_steps=8, most_scenarios=5), rng)
    S, N, _ = system.d.shape
    shape = [(), (), (N,), (S, N)][seed % 4]
    A, B = (M * rng.normal(1, 0.05, shape + M.shape) for M in (system.A, system.B))
    system = replace(system, A=A, B=B, shared=N)
    return system, random_units(system, rng, decades=seed % 3)


def test_it_agrees_with_cvxpy_and_mostly_proves_it():
    found = []
    for seed in range(int(os.environ.get("TWO_BLOCK", 12))):
        found.append(verdict(*random_case(seed), "exact", splitting="two-block", max_iter=2000))
    print({status: found.count(status) for status in set(found)})
    assert found.count("optimal") + found.count("infeasible") >= len(found) / 2


@pytest.mark.parametrize("by_scenario", [False, True])
def test_the_joint_projection_is_the_nearest_shared_plan(by_scenario):
    rng, weights = np.random.default_rng(0), np.array([0.6, 0.3, 0.1, 0])
    one = cart()
    B = one.B * rng.uniform(0.8, 1.2, (4 if by_scenario else 1, 10, 1, 1))
    limits = {"x_bounds": ([None, -0.3], None), "u_bounds": (-1, 1), "weights": weights}
    problem = la.ScenarioProblem(one.A, B if by_scenario else B[0], one.x0, one.disturbances, COST, **limits)
    target = rng.normal([0, -1, -1], 1, (11, 4, 3))
    u, total, rules = cp.Variable((10, 1)), 0, []
    for s in range(4):
        x = problem.x0[s]
        for k in range(10):
            x = one.A @ x + B[s * by_scenario, k] @ u[k] + one.disturbances[s, k]
            total += weights[s] * (
                cp.sum_squares(x - target[k + 1, s, :2]) + cp.square(u[k] - target[k, s, 2])
            )
            rules.append(x[1] >= -0.3)
    cp.Problem(cp.Minimize(total), [*rules, cp.abs(u) <= 1]).solve("CLARABEL")
    expected = problem.rollout(np.repeat(u.value[:, None], 4, axis=1))
    np.testing.assert_allclose(two_block.joint_projection(problem)(target), expected, atol=1e-5)


@pytest.mark.parametrize("method", ["exact", "learned", "guarded"])
def test_it_is_the_default_where_all_steps_are_shared(method):
    assert la.solve(site(), method).route.startswith("two blocks")
    assert la.solve(site(), method, splitting="paper").route.startswith("iteration (5)")
    assert la.solve(site(shared_steps=3), method).route.startswith("iteration (5)")
    with pytest.raises(ValueError, match="all steps shared"):
        la.solve(site(shared_steps=3), method, splitting="two-block")


def test_a_callback_that_names_no_splitting_follows_iteration_5():
    assert la.solve(site(), "exact", max_iter=2, callback=lambda state: None).route.startswith(
        "iteration (5)"
    )


def test_a_callback_gets_the_same_multipliers_as_from_iteration_5():
    ends = []
    for splitting in ("paper", "two-block"):
        seen = []
        la.solve(cart(shared_steps=None), "exact", 1e-9, rho=2, splitting=splitting, callback=seen.append)
        ends.append(seen[-1])
    for name in ("x", "u", "y", "v", "p", "nu_y", "nu_p"):
        np.testing.assert_allclose(*(getattr(end, name) for end in ends), atol=1e-3)


def test_scenarios_that_no_schedule_can_serve_are_named():
    d = np.zeros((3, 6, 1))
    d[2, 3] = 5
    problem = la.ScenarioProblem([[1]], [[1]], [0], d, COST, x_bounds=(-1, 1))
    with pytest.raises(la.InfeasibleError) as caught:
        la.solve(problem, "exact")
    assert (caught.value.scenario, caught.value.step) == (2, 4)


def test_a_learned_solve_proves_nothing_until_its_bound_is_read(monkeypatch):
    problem, asked = site(), []
    own = type(problem).lower_bound
    monkeypatch.setattr(type(problem), "lower_bound", lambda *given: asked.append(1) or own(*given))
    solution = la.solve(problem, "learned")
    assert not asked
    assert 0.999 * solution.cost < solution.lower_bound <= la.solve(problem, tol=1e-9).cost
    assert pickle.loads(pickle.dumps(la.solve(problem, "learned"))).lower_bound == solution.lower_bound


@pytest.mark.parametrize("shared", [None, 1])
def test_threads_change_no_digit_for_any_system(shared, monkeypatch):
    whole = la.solve(cart(shared_steps=shared), "exact", max_iter=30)
    monkeypatch.setattr(parallel, "STAGES_PER_PART", 10)
    monkeypatch.setattr(base, "PROXES_PER_THREAD", 10)
    one, three = (
        la.solve(cart(shared_steps=shared), "exact", max_iter=30, threads=count) for count in (1, 3)
    )
    assert np.array_equal(one.u, three.u) and one.history == three.history
    np.testing.assert_allclose(one.u, whole.u, atol=1e-8)


def test_a_prox_of_the_users_own_stays_on_the_callers_thread(monkeypatch):
    callers = set()

    class Mine(la.Cost):
        value = COST.value

        def prox(self, x, u, rho):
            callers.add(threading.get_ident())
            return COST.prox(x, u, rho)

    monkeypatch.setattr(parallel, "STAGES_PER_PART", 10)
    monkeypatch.setattr(base, "PROXES_PER_THREAD", 10)
    la.solve(cart(cost=Mine()), "exact", max_iter=3, threads=2)
    assert callers == {threading.get_ident()}
