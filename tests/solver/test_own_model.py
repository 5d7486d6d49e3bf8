"""Costs with variables and constraints of their own, and envelopes for them and their linear relatives."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import lasbmpc_lite as la
from lasbmpc_lite.paper import envelope as shipped
from lasbmpc_lite.solver.learning import slopes, trial
from lasbmpc_lite.solver.model import cvxpy_cost
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.solver.splittings import driver, tangent
from lasbmpc_lite.solver.splittings.substitution import NetworkCost
from tests.oracle import site_optimum

N = 6


def hour(x, u, unit=1.0, most=np.inf):
    """Two generators meet the demand x[1], less the battery's discharge. The cheap one has a limit."""
    cheap, dear = cp.Variable(bounds=[0, unit]), cp.Variable(nonneg=True)
    total = cheap / unit + cp.square(cheap / unit) + 4 * dear / unit + cp.square(dear / unit)
    return total + 0.1 * cp.square(u[0] / unit), [cheap + dear >= x[1] - u[0], dear <= min(most, 99) * unit]


def by_hand(x, u):
    need = (x[:, 1] - u[:, 0]).clip(0)
    cheap = need.clip(max=1)
    return cheap + cheap**2 + 4 * (need - cheap) + (need - cheap) ** 2 + 0.1 * u[:, 0] ** 2


COST = la.CvxpyCost(hour, 2, 1)


def day(seed, cost=COST, unit=1.0, S=3, level=1.0):
    rng = np.random.default_rng(seed)
    d = np.zeros((S, N + 1, 2))
    d[..., 1] = level + 0.6 * np.sin(np.arange(N + 1) + rng.uniform(0, 6)) + rng.normal(0, 0.1, (S, N + 1))
    d[:, 0, 0] = 0.5
    limits = {"x_bounds": ([0, None], [unit, None]), "u_bounds": (-0.5 * unit, 0.5 * unit)}
    A, B, shared = np.diag([1.0, 0]), [[-1], [0]], (None, 1)[seed % 2]
    return la.ScenarioProblem(A, B, unit * d[:, 0], unit * d[:, 1:], cost, shared_steps=shared, **limits)


def optimum(problem, prices=(0,) * N):
    demand = np.hstack([problem.x0[:, 1:], problem.disturbances[:, :-1, 1]])
    u, cheap, dear = (cp.Variable(demand.shape) for _ in range(3))
    charge = 0.5 - cp.cumsum(u, axis=1)
    rules = [cheap + dear >= demand - u, cheap >= 0, cheap <= 1, dear >= 0, cp.abs(u) <= 0.5]
    rules += [charge >= 0, charge <= 1, u[1:, : problem.shared_steps] == u[:-1, : problem.shared_steps]]
    total = cp.sum(cheap + cheap**2 + 4 * dear + dear**2 + 0.1 * u**2) - cp.sum(u @ np.array(prices))
    return cp.Problem(cp.Minimize(total / problem.S), rules).solve("CLARABEL", canon_backend="SCIPY")


@pytest.fixture(scope="module")
def envelope():
    return la.learn_envelope(
        [day(seed) for seed in range(10)], "auto", width=8, samples=600, epochs=30, refine=15
    )


def test_the_value_is_the_least_over_its_variables_and_the_prox_follows():
    w = np.random.default_rng(0).normal(1, 1, (20, 3))
    np.testing.assert_allclose(COST.value(w[:, :2], w[:, 2:]), by_hand(w[:, :2], w[:, 2:]), atol=1e-6)
    grid = np.linspace(-4, 5, 90_001)[:, None]
    for point in w[:5]:
        x, u = COST.holding([1]).prox(point[None, :2], point[None, 2:], 2.0)
        total = by_hand(np.tile(point[:2], (len(grid), 1)), grid) + (grid[:, 0] - point[2]) ** 2
        assert x.tolist() == [point[:2].tolist()] and u.item() == pytest.approx(
            grid[total.argmin(), 0], abs=2e-4
        )


@pytest.mark.parametrize("method, unit", [("auto", 1e3), ("auto", 1e-2), ("exact", 1)])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_methods_without_a_network_take_it(method, unit, seed):
    solution = la.solve(day(seed, la.CvxpyCost(lambda x, u: hour(x, u, unit), 2, 1), unit), method)
    assert solution.status == "optimal" and solution.cost == pytest.approx(optimum(day(seed)), rel=2e-4)


def test_the_prox_is_found_where_long_steps_go_round_in_a_circle():
    exact = la.Microgrid().cost

    def stage(x, u):
        drawn = u[0] + x[1] - u[1]
        energy = exact.rate * (drawn + exact.kappa * cp.abs(u[1]))
        return energy + exact.peak_price * cp.pos(drawn) + 10 * cp.pos(cp.inv_pos(u[0] / 50) - 1)

    x, u = np.hsplit(np.random.default_rng(0).normal([0, -20, 25, -10], [1, 30, 10, 30], (3000, 4)), 2)
    np.testing.assert_allclose(la.CvxpyCost(stage, 2, 2).prox(x, u, 2.0), exact.prox(x, u, 2.0), atol=0.01)


def test_it_adds_scales_and_pickles():
    x, u = np.array([[0, 2.0]]), np.array([[0.3]])
    mixed = pickle.loads(pickle.dumps(2 * COST + la.QuadraticCost(0, 1) + COST))
    assert mixed.value(x, u) == pytest.approx(3 * by_hand(x, u) + 0.09)


def test_a_sum_with_a_cost_that_cvxpy_cannot_see_keeps_its_constraints():
    class Flat(la.Cost):
        def value(self, x, u):
            return np.zeros(len(x))

        def prox(self, x, u, rho):
            return x, u

    mixed = 2 * (la.CvxpyCost(lambda x, u: hour(x, u, most=1), 2, 1) + Flat())
    assert mixed.slow_value
    assert mixed.nearest_allowed(np.array([[0, 3.0, 0]])) == pytest.approx(
        np.array([[0, 2.5, 0.5]]), abs=1e-4
    )


@pytest.mark.parametrize("state", [0, 1])
def test_a_cost_that_falls_for_ever_along_a_state_is_still_solved(state):
    """The search for its scales must not follow it until its solver fails. No input moves state 1."""

    def falling(x, u):
        total, rules = hour(x, u)
        return total + x[state], rules

    problem = day(20, la.CvxpyCost(falling, 2, 1))
    solution = la.solve(problem)
    assert solution.status == "optimal" and problem.units.scale[1] < 10
    assert solution.cost == pytest.approx(la.solve(problem, "exact").cost, rel=3e-4)


def test_clarabel_gets_a_second_try_with_the_other_scaling(monkeypatch):
    solve = SolvingChain.solve_via_data

    def breaking(chain, program, data, *arguments, solver_opts):
        if not solver_opts["equilibrate_enable"]:
            return SimpleNamespace(status="NumericalError")
        return solve(chain, program, data, *arguments, solver_opts=solver_opts)

    best = optimum(day(20))
    monkeypatch.setattr(SolvingChain, "solve_via_data", breaking)
    assert la.solve(day(20)).cost == pytest.approx(best, rel=2e-4)


def unbounded(x, u):
    sold = cp.Variable()
    return -sold, [sold >= u[0]]


@pytest.mark.parametrize(
    "function, words",
    [
        (lambda x, u: (u[0], [cp.square(u[0]) >= 1]), "not convex.*constraint 0"),
        (lambda x, u: cp.Variable(boolean=True) + u[0], "not convex.*integer"),
        (unbounded, r"unbounded.*x = \(.*u = \("),
        (lambda x, u: (u[0], [u >= 1, u <= 0]), "no solution at any point"),
        (lambda x, u: (u[0], [True]), "list of constraints"),
        (lambda x, u: cp.Parameter(value=1) * u[0], "parameters"),
    ],
)
def test_a_faulty_model_is_named(function, words):
    with pytest.raises(ValueError, match=words):
        la.CvxpyCost(function, 2, 1)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_stage_without_a_solution_is_named(method):
    tight = la.CvxpyCost(lambda x, u: (cp.square(u[0]), [x[1] <= 5]), 2, 1)
    d = np.ones((2, N, 2)) * [0, 1]
    d[1, 2, 1] = 7.25
    with pytest.raises(la.InfeasibleError, match=r"no solution .*x = .*7\.25"):
        la.solve(
            la.ScenarioProblem(np.diag([1, 0]), [[-1], [0]], [0.5, 1], d, tight, u_bounds=(-1, 1)), method
        )


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_plan_may_lie_on_the_costs_constraint(method):
    edge = la.CvxpyCost(lambda x, u: (cp.square(u[0]), [u[0] >= x[1] / 4]), 2, 1)
    demand = np.array([1.0, 0.5, 0.8])
    d = np.column_stack([0 * demand, np.roll(demand, -1)])
    solution = la.solve(
        la.ScenarioProblem(np.diag([1, 0]), [[-1], [0]], [0, 1], d, edge, u_bounds=(-1, 1)), method
    )
    assert solution.status == "optimal" and solution.cost == pytest.approx(demand @ demand / 16, rel=1e-3)


@pytest.mark.parametrize("seed", [20, 21])
def test_one_call_learns_it_and_the_guard_proves_it(envelope, seed):
    assert envelope.given == (1,) and envelope.report["verdict"].startswith("Good enough")
    best = optimum(day(seed))
    learned, guarded = (la.solve(day(seed), method, envelope=envelope) for method in ("learned", "guarded"))
    assert learned.status == "approximate" and best * (1 - 1e-4) <= learned.cost <= 1.005 * best
    assert guarded.status == "optimal" and guarded.lower_bound <= best * (1 + 1e-6) <= guarded.cost * 1.0001


@pytest.mark.parametrize("mean", [1e-15, 1e-9, 1e-5])
def test_a_plan_from_empty_to_empty_is_moved_into_its_limits_and_no_further(mean):
    """Its inputs have a mean near zero, which must not set the scale of the move."""
    limits = {"x_bounds": (0, 3), "u_bounds": (-1, 1), "shared_steps": 1}
    problem = la.ScenarioProblem([[1]], [[-1]], [0], np.zeros((2, 6, 1)), la.LinearCost(), **limits)
    u = np.tile(np.array([-1, -0.5, 0, 0.2, 0.5, 0.8])[:, None, None], (1, 2, 1)) + mean
    slope = np.zeros((7, 2, 2))
    slope[:6, :, 1] = [[-0.2], [-0.2], [-0.2], [-0.21], [-0.21], [-0.21]]
    inside = tangent.nearest_feasible(problem, tangent.Planes(slope, 20.0, []), u, 1.0, Request(1e-4))
    assert inside == pytest.approx(u, abs=0.02) and problem.violation(problem.rollout(inside)) < 1e-6


def test_a_learned_solve_values_nothing_until_its_cost_is_read(envelope, monkeypatch):
    la.solve(day(20), "learned", envelope=envelope)
    solved, solve_each = [], cvxpy_cost.solve_each
    monkeypatch.setattr(cvxpy_cost, "solve_each", lambda *given: solved.append(1) or solve_each(*given))
    controller = la.MPC(lambda t, x: day(20, S=20), method="learned", envelope=envelope)
    controller(0, None)
    solved.clear()  # its plan may have reached further than the first one's
    controller(1, None)
    assert not solved and controller.solution.exact_evaluations == 0
    x, u = controller.solution.x[:, :-1].reshape(-1, 2), controller.solution.u.reshape(-1, 1)
    assert controller.solution.cost == pytest.approx(by_hand(x, u).sum() / 20, rel=1e-7) and solved


def test_a_learned_plan_that_breaks_the_costs_constraint_is_not_called_feasible(envelope):
    capped = la.CvxpyCost(lambda x, u: hour(x, u, most=0.05), 2, 1)
    x, u = np.hsplit(envelope.probes, [2])
    unaware = replace(envelope, probe_values=capped.value(x, u))
    solution = la.solve(day(20, capped, level=1.3), "learned", envelope=unaware)
    assert solution.status == "stalled" and solution.violation > 0.01


@pytest.mark.parametrize("step", [lambda u: np.cos(1e3 * u) + u, lambda u: 1e30 * (u + 1)])
def test_auto_goes_on_without_a_network_that_gets_nowhere(step, monkeypatch):
    monkeypatch.setattr(driver, "MAX_LEARNED_ITERATIONS", 30)
    wild = SimpleNamespace(rho=1.0, prox=lambda x, u, rho: (x, step(u)))
    solution = la.solve(day(20), envelope=wild)
    assert solution.status == "optimal" and solution.cost == pytest.approx(optimum(day(20)), rel=2e-4)


def test_the_given_states_are_stored_and_checked(envelope, tmp_path):
    envelope.save(tmp_path / "given.npz")
    shipped.shipped().save(tmp_path / "plain.npz")
    assert [int(np.load(tmp_path / name)["format_version"]) for name in ("given.npz", "plain.npz")] == [2, 1]
    x, u = np.hsplit(envelope.probes, [2])
    assert np.array_equal(la.Envelope.load(tmp_path / "given.npz").gradient(x, u), envelope.gradient(x, u))
    assert not envelope.gradient(x, u)[:, 1].any()
    moved = la.ScenarioProblem(np.eye(2), [[-1], [1]], [0, 1], np.zeros((N, 2)), COST)
    with pytest.raises(ValueError, match="takes the states"):
        la.solve(moved, "learned", envelope=envelope)


def test_one_solve_gives_a_sample_for_every_rho():
    w = np.random.default_rng(0).normal(1, 1, (10, 3))
    found = slopes.at(COST, 2, w, 7.0).labelled(0.3)
    value, gradient = COST.moreau(found.w[:, :2], found.w[:, 2:], 0.3)
    np.testing.assert_allclose(found.M, value, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(found.gradient, gradient, atol=1e-3)


def test_an_envelope_serves_its_cost_plus_a_linear_term(envelope):
    prices = [0, 0, 1.5, 1.5, -1, -1]
    costs = {price: COST + la.LinearCost([0, 0.3], -price) for price in prices}
    problem = day(20, [costs[price] for price in prices])
    demand = problem.x0[:, 1].mean() + problem.disturbances[:, :-1, 1].mean(axis=0).sum()
    best = optimum(problem, prices) + 0.3 * demand
    assert la.solve(problem, "learned", envelope=envelope).cost == pytest.approx(best, rel=0.005)
    with pytest.raises(ValueError, match="another cost"):
        la.solve(day(20, COST + la.L1Cost(0, 0.01)), "learned", envelope=envelope)


def test_a_linear_term_moves_the_learned_prox_as_it_does_the_true_one():
    cost, network = la.Microgrid(price=0.9, efficiency=0.8).cost, shipped.shipped()
    slope = cost.slope_against(network.probes, network.probe_values, 2)
    np.testing.assert_allclose(slope, [0, 0.2, 0.2, -0.2])
    x, u = np.array([[0.5, 50.0]]), np.array([[15.0, 5]])
    change = np.hstack(NetworkCost(network, slope).prox(x, u, 2.0)) - np.hstack(network.prox(x, u, 2.0))
    true = np.hstack(cost.prox(x, u, 2.0)) - np.hstack(la.Microgrid().cost.prox(x, u, 2.0))
    np.testing.assert_allclose(change, true, atol=0.02)


@pytest.mark.parametrize("method, within", [("learned", 3e-3), ("guarded", 1.1e-4)])
def test_the_shipped_envelope_takes_a_time_of_use_tariff(method, within):
    rng, grid = np.random.default_rng(0), la.Microgrid()
    loads, price = (
        30 + 25 * np.cos(np.arange(24) / 4) + rng.normal(0, 1.5, (5, 24)),
        np.repeat([0.08, 0.32, 0.15], 8),
    )
    best = site_optimum(grid, loads, price=price)
    assert la.solve(grid.problem(loads, price=price), method).cost == pytest.approx(best, rel=within)


def test_an_envelope_is_learned_from_problems_with_such_a_tariff():
    grid, loads = la.Microgrid(discomfort_weight=4), np.random.default_rng(0).normal(30, 5, (5, 3, 8))
    problems = [grid.problem(one, price=np.roll([0.08] * 4 + [0.32] * 4, t)) for t, one in enumerate(loads)]
    trained = la.learn_envelope(problems, 2, width=4, samples=100, epochs=1, refine=1)
    assert trained.report["held_out_solves"] == 1
    assert la.solve(problems[2], "learned", envelope=trained, max_iter=3).iterations == 3


def test_the_verdict_is_of_whole_problems_with_their_weights():
    rng, problems = np.random.default_rng(0), []
    for _ in range(5):
        d = rng.normal(0, 0.03, (30, 6, 2))
        d[20:] -= 1.0  # the stormy scenarios come last, and are the likelier
        weights = np.r_[np.full(20, 0.01), np.full(10, 0.08)]
        A, B, cost = [[1, 0.2], [0, 1]], [[0.02], [0.2]], la.QuadraticCost(1, 0.1)
        problems.append(la.ScenarioProblem(A, B, [1, 0], d, cost, None, None, (-4, 4), 1, weights))
    trained = la.learn_envelope(problems, 2.0, width=4, samples=300, epochs=5, refine=5)
    gap = (
        la.solve(problems[-1], "learned", envelope=trained).cost / la.solve(problems[-1], "clarabel").cost - 1
    )
    assert trained.report["max_gap"] == pytest.approx(gap, abs=3e-4) and gap > 0.005
    assert trained.report["verdict"].startswith("Not good enough")


@pytest.mark.parametrize(
    "gap, auto_seconds, words",
    [
        (0.001, 1.1, "pays for itself after 60 "),
        (0.001, 0.15, "does not pay"),
        (0.03, 1.1, "Not good enough"),
    ],
)
def test_the_verdict_says_whether_to_bother(gap, auto_seconds, words):
    report = {"held_out_solves": 2, "failed_solves": 0, "max_gap": gap, "seconds": 60}
    said = trial.verdict(report | {"learned_seconds": 0.1, "auto_seconds": auto_seconds}, rho_was_given=False)
    assert words in said and "samples" not in said
