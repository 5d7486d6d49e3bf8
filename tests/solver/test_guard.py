"""The guard is right whatever the network does, and the bound of the tangent planes is a bound."""

from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lasbmpc_lite as la
from lasbmpc_lite.solver.learning import trial
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.solver.splittings import SPLITTINGS, tangent
from tests.solver.test_verdicts import Own

A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])


class Length(la.Cost):
    """The length of (x, u) plus half its square, known to the solver by its prox alone."""

    def __init__(self):
        self.calls = 0

    def value(self, x, u):
        length = np.linalg.norm(np.hstack([x, u]), axis=1)
        return length + length**2 / 2

    def prox(self, x, u, rho):
        self.calls += 1
        length = np.linalg.norm(np.hstack([x, u]), axis=1, keepdims=True)
        factor = np.maximum(rho * length - 1, 0) / ((rho + 1) * np.maximum(length, 1e-300))
        return factor * x, factor * u


LENGTH = Length()
IN_CVXPY = la.CvxpyCost(lambda x, u: cp.norm(cp.hstack([x, u])) + cp.sum_squares(cp.hstack([x, u])) / 2, 2, 1)


def cart(seed, cost=LENGTH, far=1, **options):
    rng = np.random.default_rng(seed)
    settings = {"u_bounds": (-1, 1), "x_bounds": ([None, -0.5], None), "shared_steps": (None, 1)[seed % 2]}
    start = [far * rng.uniform(1, 3), 0]
    return la.ScenarioProblem(A, B, start, rng.normal(0, 0.01, (3, 8, 2)), cost, **settings | options)


def optimum(seed, **options):
    return la.solve(cart(seed, IN_CVXPY, **options), "clarabel", tol=1e-7).cost


def assert_proven(solution, best, tol=1e-4):
    assert solution.status == "optimal" and solution.violation <= tol and solution.gap_bound <= tol
    assert solution.lower_bound <= best * (1 + 1e-6)
    assert solution.cost == pytest.approx(best, rel=1.1 * tol)


@pytest.fixture(scope="module")
def good():
    problems = [cart(seed) for seed in range(100, 110)]
    return la.learn_envelope(problems, "auto", width=12, samples=1500, epochs=100, refine=30)


@pytest.fixture(scope="module")
def barely():
    return la.learn_envelope([cart(100), cart(101)], width=4, samples=100, epochs=1, refine=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_barely_trained_envelope_misleads_learned_but_not_guarded(barely, seed):
    best = optimum(seed)
    assert la.solve(cart(seed), "learned", envelope=barely, max_iter=300).cost > 1.01 * best
    assert_proven(la.solve(cart(seed), "guarded", envelope=barely), best)


@pytest.mark.parametrize("splitting", [None, "paper"])
@pytest.mark.parametrize("seed", range(4))
def test_a_good_envelope_leaves_few_exact_passes(good, seed, splitting):
    cost = Length()
    solution = la.solve(cart(seed, cost), "guarded", envelope=good, splitting=splitting)
    assert_proven(solution, optimum(seed))
    assert solution.exact_evaluations == cost.calls <= 6
    assert solution.learned_evaluations >= solution.iterations > 10


@pytest.mark.parametrize(
    "options",
    [
        {"far": 30},
        {"terminal_cost": la.QuadraticCost(5)},
        {"rate_cost": 2, "rate_bounds": (-0.3, 0.3)},
        {"x_bounds": ([None, -0.2], None), "x_penalty": 3},
        {"weights": [0.7, 0.3, 0]},
        {"u_bounds": None, "u_polytope": ([[1], [-1]], [1, 1])},
    ],
    ids=lambda options: "-".join(options),
)
def test_problems_unlike_the_samples(good, options):
    for seed in (0, 1):
        assert_proven(la.solve(cart(seed, **options), "guarded", envelope=good), optimum(seed, **options))


@pytest.mark.parametrize("method", ["guarded", "exact"])
def test_without_limits_there_is_no_proof_but_the_answer_is_right(good, method):
    free = {"u_bounds": None, "x_bounds": None}
    solution = la.solve(cart(0, **free), method, envelope=good)
    assert solution.status == "approximate" and (solution.lower_bound or 0) < optimum(0, **free)
    assert solution.cost == pytest.approx(optimum(0, **free), rel=1e-4)


def test_an_envelope_that_overflows_costs_only_time(good):
    wild = replace(good, output=good.output * 1e30)
    assert_proven(la.solve(cart(0), "guarded", envelope=wild), optimum(0))


def test_limits_and_infeasibility(good):
    early = la.solve(cart(0), "guarded", envelope=good, max_iter=3)
    assert (early.status, early.iterations) == ("iteration_limit", 3)
    assert early.lower_bound <= optimum(0) <= early.cost
    assert la.solve(cart(0), "guarded", envelope=good, time_limit=0).status == "time_limit"
    with pytest.raises(la.InfeasibleError):
        la.solve(cart(0, terminal_bounds=([50, None], None)), "guarded", envelope=good)
    with pytest.raises(ValueError, match="learn_envelope"):
        la.solve(cart(0), "guarded")


@pytest.mark.parametrize("shared", [None, 1])
@pytest.mark.parametrize("mean_kw", [40, 0, -120])
def test_the_microgrid_with_the_shipped_envelope(mean_kw, shared):
    loads = np.random.default_rng(0).normal(mean_kw, 3, (4, 24)) + 20 * np.sin(np.arange(24) / 4)
    problem = la.Microgrid().problem(loads, shared_steps=shared)
    best = la.solve(problem, "clarabel", tol=1e-8).cost
    solution = la.solve(problem, "guarded")
    assert solution.status == "optimal" and solution.gap_bound <= 1e-4
    assert solution.lower_bound <= best + 1e-6 * abs(best) and solution.cost == pytest.approx(
        best, rel=1.1e-4
    )


@pytest.mark.parametrize("splitting", SPLITTINGS)
def test_exact_has_the_bound_too(splitting):
    seed = 0 if splitting == "two-block" else 1  # an even one shares all steps
    assert_proven(la.solve(cart(seed), "exact", splitting=splitting), optimum(seed))


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 1.0, 30.0]))
def test_the_planes_bound_is_the_linear_programs_from_any_point(seed, rho):
    problem = cart(seed, weights=[0.5, 0.3, 0.2])
    w = np.random.default_rng(seed).normal(0, 3, (9, 3, 3))
    planes = tangent.planes(problem.groups, [], w, rho, problem.weights)
    total, limits, inputs = 0, [], cp.Variable((3, 8))
    for s, weight in enumerate(problem.weights):
        x = problem.x0[s]
        for k in range(8):
            z = np.hstack(LENGTH.prox(w[k, [s], :2], w[k, [s], 2:], rho))
            u = inputs[s if k >= problem.shared_steps else 0, [k]]
            slope = rho * (w[k, s] - z[0])
            total += weight * (LENGTH.value(z[:, :2], z[:, 2:])[0] + slope @ (cp.hstack([x, u]) - z[0]))
            x = A @ x + B @ u + problem.disturbances[s, k]
            limits += [x[1] >= -0.5, cp.abs(u) <= 1]
    expected = cp.Problem(cp.Minimize(total), limits).solve(solver="CLARABEL")
    assert tangent.lower_bound(problem, planes, Request(1e-6)) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert expected <= optimum(seed, weights=[0.5, 0.3, 0.2])


def test_the_report_tells_a_good_envelope_from_a_poor_one(good, barely):
    assert good.report["held_out_solves"] == 2 and good.report["max_gap"] < 1e-3
    assert good.report["verdict"].startswith("Good enough")
    found = la.solve(cart(101), "learned", envelope=barely, splitting="riccati").cost / optimum(101) - 1
    assert barely.report["mean_gap"] == pytest.approx(found, rel=0.02) and found > 0.01
    assert barely.report["verdict"].startswith("Not good enough") and 'rho="auto"' in barely.report["verdict"]


def test_a_lone_problem_holds_out_scenarios():
    tiny = {"width": 4, "samples": 100, "epochs": 1, "refine": 0}
    assert la.learn_envelope(cart(0), **tiny).report["held_out_solves"] == 1
    report = la.learn_envelope(cart(0).part(slice(1)), **tiny).report
    assert report["verdict"].startswith("Untested")
    assert report["held_out_solves"] == 0 and "mean_gap" not in report


def test_the_chosen_rho_follows_the_costs_unit():
    tiny = {"width": 4, "samples": 100, "epochs": 1, "refine": 0}
    small, large = (la.learn_envelope(cart(0, f * LENGTH), "auto", **tiny).rho for f in (1, 1024))
    assert large == 1024 * small
    with pytest.raises(ValueError, match="auto"):
        la.learn_envelope(cart(0), "best")


def test_the_work_of_learning_does_not_grow_with_the_scenarios(monkeypatch):
    monkeypatch.setattr(trial, "measure", lambda *_: {"held_out_solves": 0})  # that solves whole problems

    class Counted(Own):
        points = 0

        def prox(self, x, u, rho):
            self.points += len(x)
            return super().prox(x, u, rho)

    counts = []
    for S in (200, 2000):
        cost, d = (
            Counted(np.eye(2), np.eye(1), np.zeros(3)),
            np.random.default_rng(0).normal(0, 0.02, (S, 8, 2)),
        )
        problem = la.ScenarioProblem([[1, 0.2], [0, 1]], [[0.02], [0.2]], [1, 0], d, cost, u_bounds=(-1, 1))
        la.learn_envelope([problem] * 3, width=4, samples=200, epochs=2, refine=0)
        counts.append(cost.points)
    assert counts[1] <= counts[0]


@pytest.mark.parametrize("shared, x_bounds", [(1, None), (3, ([None, -0.25], None)), (None, None)])
def test_after_a_poor_envelope_a_quadratic_cost_is_still_proven(shared, x_bounds):
    d = 0.03 * np.random.default_rng(1).normal(size=(4, 6, 2))
    problem = la.ScenarioProblem(A, B, [1, 0], d, la.QuadraticCost(1, 0.1), None, x_bounds, (-1, 1), shared)
    poor = SimpleNamespace(rho=1.0, prox=la.QuadraticCost(5, 0.001, x_ref=2).prox)
    solution = la.solve(problem, "guarded", envelope=poor)
    best = la.solve(problem, "clarabel", tol=1e-9).cost
    assert solution.status == "optimal" and "finished by the exact prox" in solution.route
    assert solution.lower_bound <= best + 1e-7 and solution.cost == pytest.approx(best, rel=1e-4)
