"""Memory grows no faster than the job, and what is too large or too slow is refused before it is begun."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm
from lasbmpc_lite.solver.splittings import projections

COST = la.QuadraticCost(1, 0.1)


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= 1e6 * megabytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", ["A by step", "a tree of two branches"])
def test_scenarios_that_share_a_node_share_its_matrices(shape):
    S, N, n = 100, 10, 40
    rng = np.random.default_rng(0)
    A = rng.normal(size=(N, n, n) if shape == "A by step" else (n, n)) / n
    nodes = None if shape == "A by step" else np.outer(np.arange(S) % 2, np.arange(N) > 4)
    dense = la.QuadraticCost(np.eye(n) + 1, 0.1)
    faces = rng.normal(size=(n, n)), np.full(n, 100)
    d = rng.normal(size=(S, N, n))
    problem = la.ScenarioProblem(A, np.ones((n, 2)), np.ones(n), d, dense, nodes=nodes, x_polytope=faces)
    with within(8e-6 * S * N * n**2):  # less than one matrix for each scenario and step
        SparseForm(problem).objective()


def spread(*shape):
    return np.broadcast_to(1.0, shape)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"A": spread(2000, 4000, 2, 2), "disturbances": spread(2000, 4000, 2)}, "size limit"),
        ({"A": spread(9000, 9000, 2, 2)}, "A must be one matrix"),
        ({"B": spread(10**8, 3, 1)}, "B must be a matrix with 2 rows"),
        (
            {"A": spread(10**6, 10**6), "B": spread(10**6, 1), "disturbances": spread(1, 1, 10**6)},
            "too large",
        ),
        ({"nodes": spread(10**5, 10**5)}, "nodes needs a label"),
        ({"x0": spread(10**9, 2)}, "x0 must have shape"),
        ({"weights": spread(10**10)}, "one entry per scenario"),
        ({"u_bounds": (None, spread(10**10, 1))}, "each side of u_bounds"),
    ],
)
def test_sizes_are_checked_before_anything_is_copied(changes, words):
    usual = {"A": np.eye(2), "B": np.ones((2, 1)), "x0": [1, 1], "disturbances": np.zeros((3, 5, 2))}
    with within(30), pytest.raises(ValueError, match=words):
        la.ScenarioProblem(stage_cost=COST, **usual | changes)


class ByProx(la.Cost):
    value, prox = COST.value, COST.prox


@pytest.mark.parametrize("method, cost", [("exact", COST), ("guarded", COST), ("auto", ByProx())])
def test_the_time_limit_covers_a_projection_for_each_scenario(method, cost, monkeypatch):
    S, N, n = 20, 300, 4
    A = np.broadcast_to(0.9 * np.eye(n), (S, N, n, n))
    problem = la.ScenarioProblem(A, np.ones((n, 2)), np.ones(n), np.zeros((S, N, n)), cost, shared_steps=1)
    monkeypatch.setattr(projections, "projection", lambda system: pytest.fail("the set-up has begun"))
    with pytest.raises(ValueError, match="past time_limit"):
        la.solve(problem, method, time_limit=1)


def test_with_a_time_limit_auto_takes_a_library_that_keeps_it():
    A = np.linspace(1, 0.9, 5)[:, None, None]
    problem = la.ScenarioProblem(A, [[1]], [1], np.zeros((2, 5, 1)), COST, u_bounds=(-0.3, 0.3))
    solution = la.solve(problem, time_limit=100)
    assert solution.status == "optimal" and solution.route.startswith("clarabel")
    assert la.solve(problem, time_limit=0).status == "time_limit"
