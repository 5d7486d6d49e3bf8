"""Dynamics that vary, and scenario trees. TREES=300 in the environment runs the whole sweep."""

import os
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.paper.projection import ProjectionError
from lasbmpc_lite.solver import baselines
from tests.solver.test_solver import A, B
from tests.solver.test_verdicts import Own
from tests.systems import random_plant, random_tree, random_units, verdict, with_features

LIBRARIES = [name for name in ("clarabel", "piqp", "ipopt", "ecos") if not baselines.unavailable(name)]


def random_case(seed):
    rng = np.random.default_rng([23, seed])
    system = with_features(random_plant(rng, most_states=3, most_steps=7, most_scenarios=5), rng)
    S, N, _ = system.d.shape
    if seed % 3:
        system = replace(system, nodes=random_tree(rng, S, N))
    if seed % 3 < 2:
        shapes = [(), (N,), (S, N)]
        A, B = (
            M * rng.normal(1, 0.1, shapes[rng.integers(i, 3)] + M.shape)
            for i, M in enumerate([system.A, system.B])
        )
        system = replace(system, A=A, B=B)
    return system, random_units(system, rng, decades=4)


def test_every_method_agrees_with_cvxpy():
    found, breakdowns = defaultdict(Counter), 0
    for seed in range(int(os.environ.get("TREES", 9))):
        system, units = random_case(seed)
        optimum = system.optimum()
        if not abs(optimum) > 1e-6:  # there is no reference, or no relative gap
            continue
        judged = partial(verdict, system, optimum=optimum)
        for method in ("auto", *LIBRARIES):
            found[method][judged(units, method)] += 1
        found["extensive"][judged(units, "clarabel", form="extensive")] += 1
        handy = np.ones(len(units[0])), 0 * units[1], 1.0
        found["exact"][judged(handy, "exact", max_iter=1000)] += 1
        if seed % 2:  # one rho cannot suit such units, so it need prove nothing. It must seldom break down
            try:
                judged(units, "exact", max_iter=100)
            except ProjectionError:
                breakdowns += 1
    assert breakdowns <= 0.02 * found["auto"].total()
    print(*found.items(), sep="\n")
    for method, counts in found.items():
        share = {"auto": 1, "exact": 0.5}.get(method, 0.85)
        assert counts["optimal"] + counts["infeasible"] >= share * counts.total(), method


NODES = np.array([[0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2], [0, 0, 1, 1, 3, 3]])
D = np.random.default_rng(0).normal(0, 0.05, (4, 6, 2))
STRENGTH = np.array([0.7, 0.9, 1.1, 1.3])[:, None, None, None] * np.linspace(1, 0.8, 6)[:, None, None]
SQUARES = Own(np.eye(2), 0.1 * np.eye(1), np.zeros(3))


def cart(cost, x=(1, 0), **options):
    options = {"u_bounds": (-1, 1), "weights": [0.1, 0.2, 0.3, 0.4], "nodes": NODES} | options
    return la.ScenarioProblem(A, STRENGTH * B, x, D, cost, **options)


class Roughly:
    rho = 1.0

    def prox(self, x, u, rho):
        return SQUARES.prox(x + 1e-3, u, rho)


@pytest.mark.parametrize("method", ["auto", "exact", "learned", "guarded"])
def test_a_cost_that_has_only_a_prox(method):
    limits = {"x_bounds": ([None, -0.3], None), "x_penalty": 5, "rate_bounds": (-0.6, 0.6)}
    best = la.solve(cart(la.QuadraticCost(1, 0.1), **limits), "clarabel", tol=1e-8).cost
    solution = la.solve(cart(SQUARES, **limits), method, envelope=Roughly())
    assert solution.cost == pytest.approx(best, rel=2e-4)
    assert solution.status == "approximate" if method == "learned" else solution.lower_bound <= best + 1e-7


def test_a_closed_loop_and_the_route():
    mpc = la.MPC(lambda t, x: cart(la.QuadraticCost(1, 0.1), x, rate_bounds=(-0.5, 0.5)))
    states, inputs = la.simulate(mpc, lambda t, x, u: A @ x + B @ u, [1, 0], 30, progress=False)
    assert np.abs(states[-1]).max() < 0.2 and np.abs(np.diff(inputs, axis=0)).max() <= 0.5001
    assert mpc.solution.route.startswith(("piqp", "clarabel"))
    with pytest.raises(ValueError, match='splitting="paper"'):
        la.solve(cart(SQUARES), "exact", splitting="riccati")


@pytest.mark.parametrize("shared", [1, 3, 6])
def test_a_tree_that_is_a_fan_gives_that_answer(shared):
    nodes = 7 - np.arange(4)[:, None] * (np.arange(6) >= shared)
    tree, fan = (
        la.Microgrid().problem(300 * D[..., 0], **one) for one in ({"nodes": nodes}, {"shared_steps": shared})
    )
    assert np.array_equal(la.solve(tree).u, la.solve(fan).u)


@pytest.mark.parametrize("method", ["auto", "exact", "learned", "guarded"])
@pytest.mark.parametrize("seed", range(3))
def test_the_microgrid_on_a_tree(method, seed):
    rng, grid = np.random.default_rng(seed), la.Microgrid(capacity_kwh=100)
    d, nodes, weights = rng.normal(20, 15, (6, 10)), random_tree(rng, 6, 10), rng.dirichlet(np.ones(6))
    index = np.unique(100 * nodes + np.arange(10), return_inverse=True)[1].reshape(6, 10)
    load, battery = (cp.Variable(index.max() + 1)[index] for _ in range(2))
    c, drawn, soc = grid.cost, load + d - battery, 0.5 - cp.cumsum(battery, axis=1) / 400
    costs = c.rate * (drawn + c.kappa * cp.abs(battery)) + c.peak_price * cp.pos(drawn)
    costs += c.eta * cp.pos(c.gamma * cp.inv_pos(load) - 1)
    limits = [soc >= 0.2, soc <= 0.8, soc[:, -1] >= 0.5]
    best = cp.Problem(cp.Minimize(cp.sum(weights @ costs)), limits).solve("CLARABEL")

    solution = la.solve(grid.problem(d, weights=weights, nodes=nodes), method)
    assert solution.status == ("approximate" if method == "learned" else "optimal")
    assert solution.cost == pytest.approx(best, rel=0.01 if method == "learned" else 1.1e-4)
    assert method == "auto" or solution.lower_bound <= best * (1 + 1e-7)


@pytest.mark.parametrize(
    "options, words",
    [
        (
            {"nodes": np.where(np.arange(6) == 5, 0, NODES)},
            "scenario 1 meets scenario 0 at step 5.*apart at step 4",
        ),
        ({"nodes": NODES.T}, "4 scenarios and 6 steps"),
        ({"nodes": NODES / 2}, "scenario 1 has 0.5 at step 4"),
        ({"shared_steps": 2}, "not both"),
    ],
)
def test_labels_that_are_no_tree(options, words):
    with pytest.raises(ValueError, match=words):
        cart(SQUARES, **options)


@pytest.mark.parametrize("first", [[0, 1, 2, 3], [5, 5, -1, -1]])
def test_a_controller_refuses_a_tree_without_one_first_input(first):
    problem = cart(la.QuadraticCost(1, 0.1), nodes=np.column_stack([first, *[range(4)] * 5]))
    assert la.solve(problem).status == "optimal"
    with pytest.raises(ValueError, match="same label at step 0"):
        la.MPC(lambda t, x: problem)(0, None)


def test_matrices_for_each_scenario_alone_are_refused():
    with pytest.raises(ValueError, match="B must be.*6 steps.*4 scenarios"):
        la.ScenarioProblem(A, (STRENGTH * B)[:, 0], [1, 0], D, SQUARES)
