"""Linear costs, sums and multiples, soft limits, rates, and the ordinary ways to spell a problem."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import lasbmpc_lite as la
from lasbmpc_lite.solver import baselines, routes
from tests.solver.test_solver import QUADRATIC, A, B, D, Norm, cart, cart_optimum, norm

ROUTES = [(method, "paper") for method in ("auto", "exact", *baselines.METHODS)] + [("exact", "riccati")]


def squares(x, u):
    return cp.sum_squares(x) + 0.1 * cp.sum_squares(u)


def with_rates(stage, before, weight):
    """A stage cost for `cart_optimum` that remembers the input of the step before."""
    last = [before]

    def cost(k, x, u):
        previous, last[0] = before if k == 0 else last[0], u[0]
        return stage(x, u) + weight * cp.square(u[0] - previous)

    return cost


def rate_limits(before, most):
    return lambda x, u: [cp.abs(u[0] - before) <= most, cp.abs(u[1:] - u[:-1]) <= most]


@pytest.mark.parametrize("method, splitting", ROUTES)
def test_rates_with_every_method(method, splitting):
    if method in baselines.METHODS and (reason := baselines.unavailable(method)):
        pytest.skip(reason)
    cost = QUADRATIC + la.LinearCost([0, 0.3], -0.1)
    problem = cart(cost, u_before=[0.4], rate_cost=0.5, rate_bounds=(-0.3, 0.3), shared_steps=2)
    solution = la.solve(problem, method, splitting=splitting)
    stage = with_rates(lambda x, u: squares(x, u) + 0.3 * x[1] - 0.1 * u[0], 0.4, 0.5)
    assert solution.status == "optimal" or (method, solution.status) == ("exact", "approximate")
    assert solution.x.shape == (3, 9, 2) and solution.u.shape == (3, 8, 1)
    assert solution.cost == pytest.approx(cart_optimum(stage, rate_limits(0.4, 0.3), 2), rel=2e-4)
    z = problem.rollout(solution.u.transpose(1, 0, 2))
    assert problem.expected_cost(z) == pytest.approx(solution.cost) and problem.violation(z) <= 1e-4
    np.testing.assert_allclose(solution.x, z[..., :2].transpose(1, 0, 2), atol=1e-12)
    warm = la.solve(problem, method, splitting=splitting, warm_start=solution)
    assert warm.cost == pytest.approx(solution.cost, rel=2e-4)


@pytest.mark.parametrize("method, splitting", [route for route in ROUTES if route[0] != "osqp"])
def test_soft_limits_with_every_method(method, splitting):
    if method in baselines.METHODS and (reason := baselines.unavailable(method)):
        pytest.skip(reason)
    high = np.column_stack([np.linspace(0.8, 0.1, 8), np.ones(8)])
    problem = cart(x_bounds=([None, -0.5], high), x_penalty=[3, np.inf], u_bounds=(-1, 1), shared_steps=2)
    solution = la.solve(problem, method, splitting=splitting)
    optimum = cart_optimum(
        lambda k, x, u: squares(x, u) + (3 * cp.pos(x[0] - high[k - 1, 0]) if k else 0),
        lambda x, u: [cp.abs(u) <= 1, x[1:, 1] >= -0.5],
        2,
        lambda x: 3 * cp.pos(x[0] - high[7, 0]),
    )
    assert solution.status == "optimal" and solution.cost == pytest.approx(optimum, rel=2e-4)
    assert solution.violation <= 1e-4 and (solution.x[:, 1:, 0] > high[:, 0] + 0.1).any()


@pytest.mark.parametrize("cost", [Norm(), la.CvxpyCost(norm, 2, 1)], ids=repr)
def test_soft_limits_and_rates_beside_a_cost_of_ones_own(cost):
    solution = la.solve(
        cart(cost, x_bounds=(None, [0.7, 9]), x_penalty=2, rate_cost=1, rate_bounds=(-0.2, 0.2))
    )
    stage = with_rates(lambda x, u: norm(x, u) + 2 * cp.pos(x[0] - 0.7), 0, 1)
    optimum = cart_optimum(stage, rate_limits(0, 0.2), terminal=lambda x: 2 * cp.pos(x[0] - 0.7)) - 2 * 0.3
    assert solution.status == "optimal" and solution.cost == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("push, status", [(1.0, "approximate"), (1.5, "stalled")])
def test_a_stalled_plan_with_soft_limits_is_judged_by_its_own_columns(push, status, monkeypatch):
    def stalls(job):  # like ADMM, it puts a state for the soft limit in front
        solution = job.problem.solution(
            job.problem.plan_for(np.zeros((8, 3, 1))), status="stalled", iterations=1, route="a stand-in"
        )
        solution.x = np.dstack([np.zeros((3, 9, 1)), solution.x])
        solution.u = solution.u + push + 1e-9
        solution.violation = push - 1 + 1e-9
        return solution

    monkeypatch.setitem(routes.ROUTES, "exact", [stalls])
    problem = cart(x_bounds=(None, [0.7, 9]), x_penalty=2, u_bounds=(-1, 1))
    assert la.solve(problem, "exact").status == status


def test_an_envelope_serves_a_problem_with_soft_limits_and_rates():
    problem = cart(Norm(), x_bounds=(None, [0.7, 9]), x_penalty=2, rate_cost=1)
    envelope = la.learn_envelope(problem, width=8, samples=500, epochs=50, refine=15)
    solution = la.solve(problem, "learned", envelope=envelope, splitting="riccati")
    assert solution.x.shape == (3, 9, 2) and solution.cost == pytest.approx(la.solve(problem).cost, rel=0.02)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_closed_loop_keeps_to_its_rates(method):
    mpc = la.MPC(lambda t, x: cart(x0=x, rate_bounds=(-0.2, 0.2), shared_steps=1), method=method, keep=True)
    for _ in range(2):  # a second run starts afresh
        _, u = la.simulate(mpc, lambda t, x, u: A @ x + B @ u, [2, 0], 6)
        assert u[:3, 0] == pytest.approx([-0.2, -0.4, -0.6], abs=5e-3)
        assert np.abs(np.diff(u[:, 0])).max() <= 0.2 + 1e-4
    fixed = la.MPC(lambda t, x: cart(x0=x, rate_bounds=(-0.2, 0.2), u_before=0))
    assert la.simulate(fixed, lambda t, x, u: A @ x + B @ u, [2, 0], 3)[1].min() >= -0.2 - 1e-4


def test_a_rate_that_cannot_reach_the_box_is_infeasible():
    with pytest.raises(la.InfeasibleError, match="step 1"):
        la.solve(cart(u_bounds=(-1, 1), u_before=3, rate_bounds=(-1, 1)))


SOFT = la.CvxpyCost(lambda x, u: cp.pos(x[0] - 0.5), 2, 1)
SUMS = {
    "simple": (
        (2 * la.L1Cost(1, 2) + la.QuadraticCost([[2, 1], [1, 3]], 1, [1, 0]) + QUADRATIC * 3) / 4,
        lambda x, u: (
            (2 * cp.norm1(x) + 4 * cp.norm1(u) + cp.quad_form(x - [1, 0], np.array([[2, 1], [1, 3]]))) / 4
            + (cp.sum_squares(u) + 3 * squares(x, u)) / 4
        ),
    ),
    "with CVXPY": (QUADRATIC + 3 * SOFT + SOFT, lambda x, u: squares(x, u) + 4 * cp.pos(x[0] - 0.5)),
    "with a prox": (
        sum([np.float64(2) * Norm(), la.L1Cost(0.5), la.LinearCost(0, 1)]),
        lambda x, u: 2 * norm(x, u) + 0.5 * cp.norm1(x) + u[0],
    ),
}


@pytest.mark.parametrize("name", SUMS)
def test_sums_and_multiples(name):
    cost, function = SUMS[name]
    w, z = np.random.default_rng(0).normal(size=(5, 3)), cp.Variable(3)
    near = np.hstack(cost.prox(w[:, :2], w[:, 2:], 0.7))
    for point, value, found in zip(w, cost.value(w[:, :2], w[:, 2:]), near, strict=True):
        z.value = point
        assert value == pytest.approx(function(z[:2], z[2:]).value)
        cp.Problem(cp.Minimize(function(z[:2], z[2:]) + 0.35 * cp.sum_squares(z - point))).solve("CLARABEL")
        np.testing.assert_allclose(found, z.value, atol=1e-3)
    optimum = cart_optimum(lambda k, x, u: function(x, u), lambda x, u: [cp.abs(u) <= 0.5])
    assert la.solve(cart(cost, u_bounds=(-0.5, 0.5))).cost == pytest.approx(optimum, rel=2e-4)


def test_a_sum_with_cvxpy_crosses_processes():
    cost = pickle.loads(pickle.dumps(2 * la.CvxpyCost(norm, 2, 1) + QUADRATIC))
    assert cost.value(np.array([[3.0, 4.0]]), np.array([[1.0]])) == pytest.approx(2 * 6 + 25.1)


def test_sparse_matrices_and_none_for_one_coordinate():
    plain = cart(la.QuadraticCost(1, 0.1, x_ref=[0.5, 0]), x_bounds=([-np.inf, -0.2], [np.inf, 1]))
    cost = la.QuadraticCost(sp.diags([1.0, 1.0]), sp.eye_array(1) / 10, [0.5, 0])
    spelled = cart(cost, A=sp.csc_matrix(A), B=sp.csr_array(B), x_bounds=([None, -0.2], np.array([None, 1])))
    assert la.solve(spelled).cost == la.solve(plain).cost


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: cart(x_penalty=1), "no x_bounds"),
        (lambda: cart(x_bounds=(0, 1), x_penalty=-1), "x_penalty"),
        (lambda: cart(x_bounds=(0, 1), x_penalty=[1, 2, 3]), "x_penalty"),
        (lambda: cart(x_bounds=(0, 1), x_penalty=np.nan), "x_penalty"),
        (lambda: cart(rate_cost=-1), "rate_cost .* not convex"),
        (lambda: cart(rate_cost=np.eye(2)), "rate_cost"),
        (lambda: cart(rate_bounds=(1, -1)), "rate_bounds"),
        (lambda: cart(u_before=[1, 2]), "u_before"),
        (lambda: cart(la.LinearCost([1, 2, 3])), "x_weights"),
        (lambda: -1 * QUADRATIC, "factor must be positive"),
        (lambda: QUADRATIC / 0, "divisor must be positive"),
        (lambda: np.ones(2) * QUADRATIC, "factor"),
        (lambda: SOFT + la.QuadraticCost(np.eye(3)), "Q must be 2 x 2"),
        (lambda: la.QuadraticCost(sp.eye_array(10**7)), "too large"),
        (lambda: cart(disturbances=D[:, :, :1] * np.nan), "disturbances"),
    ],
)
def test_bad_input_names_the_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_cost_of_ones_own_may_change_between_two_solves():
    class Weighted(la.Cost):
        weight = 1.0

        def terms(self, n, m):
            return QUADRATIC.terms(n, m).times(self.weight)

        def value(self, x, u):
            return self.weight * QUADRATIC.value(x, u)

        def prox(self, x, u, rho):
            return QUADRATIC.prox(x, u, rho / self.weight)

    problem = cart(cost := Weighted())
    first = la.solve(problem)
    cost.weight = 3.0
    assert first.route.startswith("interior point") and la.solve(problem).cost == pytest.approx(
        3 * first.cost
    )
