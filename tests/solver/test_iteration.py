"""The compiled steps of iteration (5) against CVXPY, finite differences and the general code path."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lasbmpc_lite as la
from lasbmpc_lite.paper import parallel
from lasbmpc_lite.solver.splittings import base
from lasbmpc_lite.solver.splittings.consensus import ConsensusADMM
from tests.oracle import random_site

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@seeded
@given(st.integers(0, 10**9), st.sampled_from([0.05, 1.0, 20.0]))
def test_the_exact_prox_is_the_minimiser(seed, rho):
    rng = np.random.default_rng(seed)
    cost = la.Microgrid(
        peak_price=rng.uniform(0, 30), efficiency=rng.uniform(0.3, 1), price=rng.uniform(0, 3)
    ).cost
    w, z = rng.normal(0, 40, (30, 4)), cp.Variable((30, 4))
    drawn = z[:, 1] + z[:, 2] - z[:, 3]
    value = cost.rate * (drawn + cost.kappa * cp.abs(z[:, 3])) + cost.peak_price * cp.pos(drawn)
    value += cost.eta * cp.pos(cp.inv_pos(z[:, 2] / cost.gamma) - 1) + rho / 2 * cp.sum(
        cp.square(z - w), axis=1
    )
    cp.Problem(cp.Minimize(cp.sum(value))).solve(solver="CLARABEL")
    envelope, gradient = cost.moreau(w[:, :2], w[:, 2:], rho)
    np.testing.assert_allclose(envelope, value.value, rtol=1e-4, atol=1e-2)
    assert (envelope <= value.value + 1e-8).all()
    for i, h in enumerate(1e-5 * np.eye(4)):
        up, down = (cost.moreau(*np.hsplit(w + step, 2), rho)[0] for step in (h, -h))
        np.testing.assert_allclose((up - down) / 2e-5, gradient[:, i], atol=1e-4)


@seeded
@given(st.integers(0, 10**9))
def test_the_projection_is_the_nearest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    grid, arguments = random_site(rng, most_scenarios=2, most_steps=60)
    soc = rng.uniform(max(grid.soc_terminal, grid.soc_min), grid.soc_max)
    problem, kw = grid.problem(arguments["net_load_kw"], soc), grid.max_charge_kw
    target = rng.normal([0.5, 0, 0, 0], [10 ** rng.uniform(-1, 2), 1, 1, kw], (problem.N + 1, problem.S, 4))
    found = problem.projection()(target)
    assert problem.violation(found) <= 1e-9 * grid.capacity_kwh
    np.testing.assert_allclose(found, problem.rollout(found[:-1, :, 2:]), atol=1e-12)
    b = cp.Variable(problem.N)
    q = soc - cp.cumsum(b) * kw * grid.step_hours / grid.capacity_kwh
    distance = cp.sum_squares(b - target[:-1, -1, 3] / kw) + cp.sum_squares((q - target[1:, -1, 0]) / kw)
    limits = [q >= grid.soc_min, q <= grid.soc_max, q[-1] >= grid.soc_terminal]
    cp.Problem(cp.Minimize(distance), [*limits, b >= -1, b <= grid.max_discharge_kw / kw]).solve(
        solver="CLARABEL"
    )
    np.testing.assert_allclose(found[:-1, -1, 3] / kw, b.value, atol=5e-3)


@pytest.mark.parametrize("shared", [None, 1])
def test_the_microgrid_is_an_instance_of_the_general_problem(shared):
    grid, load = la.Microgrid(), np.random.default_rng(0).normal(10, 40, (3, 8))
    special = grid.problem(load, shared_steps=shared, weights=[0.5, 0.3, 0.2])
    general = la.ScenarioProblem(
        special.A,
        special.B,
        special.x0,
        special.disturbances,
        grid.cost,
        x_bounds=([0.2, -np.inf], [0.8, np.inf]),
        u_bounds=([0, -700], [np.inf, 700]),
        terminal_bounds=([0.5, -np.inf], None),
        shared_steps=shared,
        weights=[0.5, 0.3, 0.2],
    )
    fast, plain = ConsensusADMM(special, 2.0), ConsensusADMM(general, 2.0)
    for _ in range(20):
        assert fast.advance() == pytest.approx(plain.advance(), rel=1e-3)
    np.testing.assert_allclose(fast.inputs(), plain.inputs(), atol=1e-3)
    assert la.solve(general).cost == pytest.approx(la.solve(special).cost, rel=1e-3)


@pytest.mark.parametrize("method", ["exact", "learned", "guarded"])
@pytest.mark.parametrize("shared", [None, 2])
def test_neither_parts_nor_threads_change_the_answer(method, shared, monkeypatch):
    rng = np.random.default_rng(0)
    loads, weights = rng.normal(20, 10, (23, 12)), rng.dirichlet(np.ones(23))

    def solve(threads):
        first = la.solve(la.Microgrid().problem(loads, 0.5, shared, weights), method, threads=threads)
        problem = la.Microgrid().problem(loads[::-1], 0.45, shared, weights)
        return la.solve(problem, method, warm_start=first, max_iter=40, threads=threads)

    whole = solve(1)
    monkeypatch.setattr(parallel, "STAGES_PER_PART", 12)
    monkeypatch.setattr(base, "PROXES_PER_THREAD", 24)
    one, two, three = map(solve, (1, 2, 3))
    for other in (two, three):
        assert np.array_equal(one.u, other.u) and one.history == other.history
    assert one.cost == pytest.approx(whole.cost, rel=1e-5)


def test_the_microgrids_cost_and_limits_are_the_general_ones():
    rng = np.random.default_rng(0)
    special = la.Microgrid(capacity_kwh=90).problem(rng.normal(10, 40, (3, 8)), price=rng.uniform(0, 1, 8))
    for spread in (5, 50, 900):
        z = special.rollout(rng.normal([20, 0], [3, spread], (8, 3, 2)))
        assert special.expected_cost(z) == pytest.approx(la.ScenarioProblem.expected_cost(special, z))
        assert special.violation(z) == pytest.approx(
            max(
                0,
                0.2 - z[1:, :, 0].min(),
                0.5 - z[-1, :, 0].min(),
                z[..., 0].max() - 0.8,
                abs(z[..., 3]).max() - 700,
            )
        )
