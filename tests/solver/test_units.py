"""Awkward units, offsets and starting points never turn into a wrong "optimal"."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.solver import baselines
from tests.oracle import site_optimum
from tests.solver.test_solver import A, B, D, cart, cart_optimum, norm

OPTIMUM = cart_optimum(
    lambda k, x, u: cp.sum_squares(x) + 0.1 * u[0] ** 2, lambda x, u: [cp.abs(u) <= 1], shared=1
)


class Squares(la.Cost):
    def __init__(self, q, r):
        self.q, self.r = q, r

    def value(self, x, u):
        return self.q * (x**2).sum(axis=1) + self.r * (u**2).sum(axis=1)

    def prox(self, x, u, rho):
        return x * rho / (rho + 2 * self.q), u * rho / (rho + 2 * self.r)


def rescaled(kind, x_unit=1, u_unit=1, **options):
    """The same problem as OPTIMUM's, in other units."""
    cost, bounds = kind(x_unit**-2, 0.1 * u_unit**-2), (-u_unit, u_unit)
    return la.ScenarioProblem(
        A, B * x_unit / u_unit, [x_unit, 0], D * x_unit, cost, None, None, bounds, 1, **options
    )


@pytest.mark.parametrize("x_unit, u_unit", [(100, 100), (1, 100), (1, 1e5), (1e-3, 1)])
@pytest.mark.parametrize(
    "kind, method", [(la.QuadraticCost, "auto"), (Squares, "auto"), (la.QuadraticCost, "exact")]
)
def test_units_do_not_change_an_optimal_cost(kind, method, x_unit, u_unit):
    solution = la.solve(rescaled(kind, x_unit, u_unit), method, max_iter=None if method == "auto" else 500)
    assert solution.status == "optimal" or (kind, method) != (la.QuadraticCost, "auto")
    assert (solution.status == "optimal") <= (solution.cost == pytest.approx(OPTIMUM, rel=3e-4))


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3, 1e6])
@pytest.mark.parametrize("kind", ["simple", "CVXPY"])
@pytest.mark.parametrize("method", ["auto", "clarabel"])
def test_a_heater_in_any_unit(method, kind, unit):
    def heater(unit):
        d = np.random.default_rng(1).normal([0.1, 0], [0.1, 0], (5, 24, 2))
        cost = la.CvxpyCost(lambda x, u: 5 * cp.pos(20 - x[0]) + 0.075 * u[0] / unit, 2, 1)
        limits = {"u_bounds": (0, 50 * unit), "shared_steps": 1}
        if kind == "simple":
            cost = la.LinearCost(0, 0.075 / unit)
            limits |= {"x_bounds": ([20, None], None), "x_penalty": 5}
        step = [[0.86, 0.12], [0.01, 0.99]]
        return la.ScenarioProblem(step, [[0.05 / unit], [0]], [17, 17], d, cost, **limits)

    solution = la.solve(heater(unit), method)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(la.solve(heater(1), "clarabel", tol=1e-8).cost, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "exact", "clarabel"])
@pytest.mark.parametrize("money", [1e-9, 1e9])
def test_a_tiny_or_huge_cost_does_not_pass_a_poor_plan(method, money):
    general = la.solve(cart(money * la.QuadraticCost(1, 0.1), u_bounds=(-1, 1), shared_steps=1), method)
    assert general.status == "optimal" and general.cost == pytest.approx(money * OPTIMUM, rel=1e-4)
    load = np.random.default_rng(0).normal(20, 40, (4, 16))
    grid = la.Microgrid(price=0.1 * money, peak_price=19.19 * money, discomfort_weight=10 * money)
    site = la.solve(grid.problem(load, shared_steps=2), method)
    optimum = site_optimum(la.Microgrid(), load, shared_steps=2)
    assert site.status == "optimal" and site.cost == pytest.approx(money * optimum, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "exact", "clarabel"])
def test_the_cost_is_accurate_far_from_the_origin(method):
    far = 5.4e6
    cost = la.QuadraticCost([100, 0], x_ref=[far, 0]) + la.QuadraticCost([0, 1], 0.1)
    solution = la.solve(cart(cost, x0=[far + 1, 0], u_bounds=(-2, 2)), method, max_iter=300)
    x, u = solution.x[:, :-1], solution.u[..., 0]
    own = (100 * (x[..., 0] - far) ** 2 + x[..., 1] ** 2 + 0.1 * u**2).sum() / len(x)
    assert solution.cost == pytest.approx(own, rel=1e-9)
    assert method == "exact" or solution.status == "optimal"


def test_a_far_target_that_only_the_cost_knows_sets_the_scale():
    cost = la.CvxpyCost(lambda x, u: cp.abs(x[0] - 1e7) + 1e-3 * cp.abs(u[0]), 1, 1)
    problem = la.ScenarioProblem([[1]], [[1]], [0], np.zeros((1, 3, 1)), cost)
    assert problem.units.scale == pytest.approx([1e7, 1e7], rel=0.8)
    assert la.solve(problem).cost == pytest.approx(1.001e7, rel=1e-4)


def test_a_warm_start_from_another_cost_costs_time_only():
    foreign = la.solve(cart(la.QuadraticCost(1, 1e3), u_bounds=(-1, 1), shared_steps=1))
    assert la.solve(rescaled(la.QuadraticCost), warm_start=foreign).cost == pytest.approx(OPTIMUM, rel=2e-4)


@pytest.mark.parametrize("method", ["auto", "clarabel"])
@pytest.mark.parametrize("offset", [20, 300])
def test_an_offset_does_not_loosen_the_gap(method, offset):
    cost = la.QuadraticCost(1, 0.1, x_ref=[offset, 0])
    solution = la.solve(cart(cost, x0=[1 + offset, 0], u_bounds=(-1, 1), shared_steps=1), method)
    assert solution.cost == pytest.approx(OPTIMUM, rel=2e-4)


@pytest.mark.parametrize("method", ["clarabel", "ecos"])
def test_baselines_on_a_campus_battery(method):
    if reason := baselines.unavailable(method):
        pytest.skip(reason)
    grid, load = la.Microgrid(capacity_kwh=4e4), np.random.default_rng(0).normal(20, 40, (4, 16))
    solution = la.solve(grid.problem(load, shared_steps=5), method)
    assert solution.cost == pytest.approx(site_optimum(grid, load, shared_steps=5), rel=1e-4)


def test_a_rollout_that_an_unstable_system_ruins_is_not_optimal():
    d = np.random.default_rng(0).normal(0, 0.1, (2, 260, 1))
    solution = la.solve(
        la.ScenarioProblem([[1.2]], [[1]], [1], d, la.QuadraticCost(1, 1), shared_steps=1), "clarabel"
    )
    assert solution.status == "approximate"
    with pytest.raises(ValueError, match="unstable"):
        la.solve(la.ScenarioProblem([[4]], [[1]], [1], d, la.QuadraticCost(1, 1)))


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_huge_bounds_stand_for_infinity(method):
    if method == "ipopt" and baselines.unavailable(method):
        pytest.skip("no CasADi")
    for limits in ((-1e20, [0.5, 1e20]), ([-1e20, -1e-3], [1e20, 1e-3])):
        with pytest.raises(la.InfeasibleError):
            la.solve(cart(x_bounds=limits, u_bounds=(-1, 1)), method)


def test_costs_of_different_kinds_mix():
    solution = la.solve(cart(la.CvxpyCost(norm, 2, 1), terminal_cost=Squares(1, 0)))
    optimum = cart_optimum(lambda k, x, u: norm(x, u), terminal=cp.sum_squares)
    assert solution.cost == pytest.approx(optimum, rel=1e-3)


def test_problems_and_solutions_cross_processes():
    for problem in (
        cart(la.CvxpyCost(norm, 2, 1)),
        cart(sum([la.QuadraticCost(1), la.L1Cost(0, 1)])),
        la.Microgrid().problem([30, 9]),
    ):
        solution = la.solve(problem, "exact")
        problem, start = pickle.loads(pickle.dumps((problem, solution)))
        assert la.solve(problem, "exact", warm_start=start).cost == pytest.approx(solution.cost, rel=3e-4)


def off_target(off):
    """A cart in the wind, whose position is at its target but for `off`."""
    return la.ScenarioProblem(A, B, [off, 0], (D + 0.3) * [0, 1], la.QuadraticCost(1, 0.1), u_bounds=(-1, 1))


def below_empty(off, cost=None):
    loads = np.random.default_rng(0).uniform(0, 80, (5, 10, 1)) * [0, 1]
    cost, limits = cost or la.QuadraticCost([0, 0.01]), ([0, None], [60, None])
    return la.ScenarioProblem(np.diag([1, 0]), [[-1], [-1]], [-off, 0], loads, cost, x_bounds=limits)


def below_empty_in_cvxpy(off):
    return below_empty(off, la.CvxpyCost(lambda x, u: cp.huber(x[1] / 10, 3), 2, 1))


def drifting(off):
    """A battery that trades, beside a system whose cost sets the unit."""
    costs = [la.QuadraticCost([0, 1], [0, 1]) + la.LinearCost(u_weights=[p, 0]) for p in (-1, 1, -2, 1)]
    limits = {"x_bounds": ([0, None], [6, None]), "u_bounds": (-2, 2)}
    return la.ScenarioProblem(np.eye(2), np.eye(2), [0, 3], np.full((1, 4, 2), [off, 0]), costs, **limits)


def tied_by_a_face(off):
    """The first input is free, and only the polytope ties it to the cost."""
    limits = {"x_bounds": ([0, None], [6, None]), "u_bounds": (-2, 2), "x_polytope": ([[-1, -1]], [-2.9])}
    cost = la.QuadraticCost([0, 1], [0, 0.1])
    return la.ScenarioProblem(np.eye(2), np.eye(2), [-off, 3], np.zeros((1, 6, 2)), cost, **limits)


@pytest.mark.parametrize("make", [off_target, below_empty, below_empty_in_cvxpy, drifting, tied_by_a_face])
@pytest.mark.parametrize("off", [1e-30, 1e-15, 1e-11, 1e-8])
def test_round_off_in_the_data_changes_no_optimum(make, off):
    solution, clean = la.solve(make(off)), la.solve(make(0.0), "clarabel", tol=1e-7)
    assert solution.cost == pytest.approx(clean.cost, rel=3e-4)
    assert solution.lower_bound is None or solution.lower_bound <= clean.cost + 1e-5


def test_a_full_battery_in_many_scenarios_is_not_left_idle():
    """The mean of fifty starts at 60 is a little above 60."""
    loads = np.random.default_rng(0).uniform(40, 80, (50, 12))
    cost, limits = la.QuadraticCost([0, 0.01]), {"x_bounds": ([0, None], [60, None])}
    problem = la.ScenarioProblem(
        np.diag([1, 0]), [[-1], [-1]], [60, 0], loads[..., None] * [0, 1], cost, cost, **limits
    )
    b = cp.Variable(12)
    bill = 0.01 * cp.sum_squares(loads - b[None]) / 50
    best = cp.Problem(cp.Minimize(bill), [cp.cumsum(b) >= 0, cp.cumsum(b) <= 60]).solve(
        "CLARABEL", canon_backend="SCIPY"
    )
    assert la.solve(problem).cost == pytest.approx(best, rel=2e-4)
