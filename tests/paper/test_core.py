"""The paper's method by itself, against CVXPY, closed forms and autograd."""

import copy
import subprocess
import sys
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from lasbmpc_lite.paper import active_set, admm, experiment, icnn, parallel, refinement, stack, training
from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.paper.projection import ProjectionError, averaging, projection
from lasbmpc_lite.paper.system import System, rollout
from lasbmpc_lite.paper.training_data import TrainingData
from lasbmpc_lite.support.compiled import distance, length
from tests.oracle import site_optimum

SITE = experiment.SITE
LOADS = np.random.default_rng(0).normal(0, 2, (4, 24)) + 40 * np.cos(np.arange(24) / 4) + 20


def random_system(rng, unit):
    n, m, N, S = rng.integers(1, 4), rng.integers(1, 3), rng.integers(1, 9), rng.integers(1, 4)
    A, B = rng.normal(0, 0.6, (n, n)), rng.normal(0, 1, (n, m))
    rows = np.vstack([np.eye(n + m), rng.normal(0, 1, n + m)])
    free = System(
        A, B, unit * rng.normal(0, 1, (S, n)), unit * rng.normal(0, 0.2, (N, S, n)), rows, None, None
    )
    u = unit * rng.normal(0, 1, (N, S, m))
    values = np.dstack([rollout(free, u)[1:], u]) @ rows.T
    room = unit * rng.choice([0, 0.3, np.inf], (2, N, len(rows)))
    return free._replace(lower=values.min(axis=1) - room[0], upper=values.max(axis=1) + room[1])


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**9), st.sampled_from([1e-6, 1, 1e6]))
def test_the_projection_is_the_nearest_trajectory_in_any_unit(seed, unit):
    rng = np.random.default_rng(seed)
    system = random_system(rng, unit)
    (N, S, n), m = system.d.shape, system.B.shape[1]
    project = projection(system)
    for _ in range(2):  # the second starts from the first's active limits
        x, u = rng.normal(0, 3, (N + 1, S, n)), rng.normal(0, 3, (N, S, m))
        y, v = (part / unit for part in project(unit * x, unit * u))
    np.testing.assert_allclose(y, rollout(system, unit * v) / unit, atol=1e-8)
    for s in range(S):
        states, inputs = cp.Variable((N + 1, n)), cp.Variable((N, m))
        values = cp.hstack([states[1:], inputs]) @ system.rows.T
        limits = [
            states[0] == system.x0[s] / unit,
            states[1:] == states[:-1] @ system.A.T + inputs @ system.B.T + system.d[:, s] / unit,
            values >= np.maximum(system.lower / unit, -1e4),
            values <= np.minimum(system.upper / unit, 1e4),
        ]
        total = cp.sum_squares(states - x[:, s]) + cp.sum_squares(inputs - u[:, s])
        cp.Problem(cp.Minimize(total), limits).solve("CLARABEL")
        np.testing.assert_allclose(v[:, s], inputs.value, atol=2e-3)


@pytest.mark.parametrize("column, limit", [(0, 0.9), (1, 1e3)], ids=["out of reach", "not movable"])
def test_a_projection_that_fails_is_an_error(column, limit):
    system = SITE.system(LOADS[:, :1], soc=0.2)
    system.lower[0, column] = system.upper[0, column] = limit
    with pytest.raises(ProjectionError):
        projection(system)(*experiment.cold_start(system, 1.0)[:2])


def test_the_average_is_weighted_and_leaves_later_steps_alone():
    u = np.arange(12.0).reshape(3, 2, 2)
    p = averaging(np.array([0.25, 0.75]), 2)(u)
    assert p[:2, :, 0].tolist() == [[1.5, 1.5], [5.5, 5.5]] and np.array_equal(p[2], u[2])


def test_the_compiled_lengths_are_numpys():
    a, b = np.random.default_rng(0).normal(0, 1e3, (2, 7, 5, 3))
    assert (distance(a, b), length(a)) == pytest.approx((np.linalg.norm(a - b), np.linalg.norm(a)))


def test_the_shift_repeats_the_last_stage_and_keeps_the_terminal_one():
    moved = admm.shift(admm.start_at(np.arange(4.0)[:, None, None], np.arange(3.0)[:, None, None], 2.0))
    assert (moved.y.ravel().tolist(), moved.p.ravel().tolist(), moved.rho) == ([1, 2, 2, 3], [1, 2, 2], 2)


def test_the_closed_loop_with_the_exact_prox_is_optimal_and_feasible():
    for made in experiment.closed_loop(
        SITE.cost.prox, 2.0, [np.roll(LOADS, -t, 1) for t in range(3)], tol=1e-6
    ):
        assert made.cost == pytest.approx(site_optimum(SITE, made.net_load_kw, soc=made.soc), rel=2e-5)
        charges = made.soc - made.inputs[:, 0, 1].cumsum() / 2000
        assert 0.2 - 1e-9 <= charges.min() <= charges.max() <= 0.8 + 1e-9 and charges[-1] >= 0.5 - 1e-9


@pytest.mark.parametrize(
    "residual, cost, stops_at",
    [
        (lambda i: 0.5**i, lambda i: 1.0, 10),
        (lambda i: 0.1, lambda i: 1.0, 100),
        (lambda i: 0.1, lambda i: 1000.0 - min(i, 300), 350),
        (lambda i: 0.1, lambda i: -1000.0 - min(i, 300), 350),
        (lambda i: 0.1, lambda i: np.inf, 100),
        (lambda i: 0.9 * 0.98**i, lambda i: 1.0, 337),
    ],
    ids=["small residual", "no gain", "falling cost", "negative cost", "no finite cost", "falling residual"],
)
def test_the_rule_stops_when_nothing_is_gained_any_more(residual, cost, stops_at):
    rule = admm.StoppingRule(1e-3)
    assert next(i for i in range(1, 1000) if rule.is_met(residual(i), lambda i=i: cost(i))) == stops_at


def test_a_prox_that_gives_nan_is_an_error():
    with pytest.raises(FloatingPointError, match="NaN"):
        next(experiment.closed_loop(lambda x, u, rho: (x, u * np.nan), 2.0, [LOADS], 1e-4))


@pytest.fixture(scope="module")
def data():
    points = np.random.default_rng(0).normal([0.5, 20, 15, 10], [0.1, 25, 8, 20], (600, 4))
    return TrainingData(SITE.cost, 2, 2.0, points[:500], points[500:])


def test_the_normal_equations_hold_half_the_gradient_of_the_loss(data):
    net = training.initialise(icnn.ICNN(data.inputs, width=4, depth=3), data.train.w, 0)
    _, slope = refinement.normal_equations(net, data.train, 7.0)
    parts = torch.autograd.grad(icnn.loss(net, data.train, 7.0, 0), list(net.parameters()))
    expected = torch.cat([part.ravel() for part in parts]) * len(data.train.w) / 2
    torch.testing.assert_close(slope.float(), expected, rtol=1e-3, atol=1e-2)


class Quadratic(torch.nn.Module):
    """A module that has nothing of our network's layout."""

    def __init__(self):
        super().__init__()
        self.curvature = torch.nn.Parameter(torch.ones(2))

    def forward(self, w):
        return w**2 @ self.curvature

    def keep_convex(self):
        self.curvature.data.clamp_(min=0)


def test_the_refinement_takes_any_module_and_keeps_it_convex():
    w = torch.cartesian_prod(*[torch.linspace(-1, 1, 5)] * 2)
    wanted = torch.tensor([3.0, -1.0])
    samples = icnn.Samples(w, w**2 @ wanted, 2 * w * wanted, torch.full((25,), torch.inf))
    net = Quadratic()
    list(islice(refinement.levenberg_marquardt(net, samples, 1e6, 0), 10))
    assert net.curvature.tolist() == pytest.approx([3, 0], abs=1e-3)


def test_another_activation_trains_but_is_no_envelope(data):
    net = training.initialise(icnn.ICNN(data.inputs, 8, activation=torch.nn.functional.elu), data.train.w, 0)
    first, *_, last = training.fit(net, data, 20, 0) + refinement.refine(net, data, 20, 0)
    x, u = np.hsplit(data.test_points, 2)
    true = SITE.cost.moreau(x, u, 2.0)[1]
    assert np.linalg.norm(data.gradient(net, data.test_points) - true) < 0.1 * np.linalg.norm(true)
    assert min(U.weight.min() for U in net.U) >= 0
    with pytest.raises(ValueError, match="softplus"):
        data.envelope(net)


def test_the_experiment_runs_with_nothing_but_this_folder():
    code = (
        "import sys; from lasbmpc_lite.paper import experiment\n"
        "table = experiment.run(S=3, N=12, steps=2, epochs=3)\n"
        "ours = [name.split('.')[1] for name in sys.modules if name.startswith('lasbmpc_lite.')]\n"
        "print(len(table), sorted(set(ours)))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "4 ['old_names', 'paper', 'support']", result.stderr


def test_the_compiled_loop_settles_what_is_not_degenerate_and_hands_on_the_rest():
    G = np.array([[1.0, 0], [0, 1], [0.6, 0.8]])
    least = np.array([[1.0, 2, 0], [0, 0, 5], [1, 1, -9]])
    most = np.array([[9.0, 9, 9], [9, 1, 9], [9, 9, 0]])  # the third scenario has no step at all
    multipliers = np.zeros((3, 3))
    assert active_set.settle(G @ G.T, least, most, np.ones(3), multipliers).tolist() == [True, True, False]
    np.testing.assert_allclose(multipliers[:2] @ G, [[1, 2], [7, 1]])


def test_threads_change_no_digit_and_parts_none_that_counts(monkeypatch):
    def plans(threads):
        loop = experiment.closed_loop(SITE.cost.prox, 2.0, [LOADS, LOADS[::-1]], 1e-3, threads=threads)
        return np.array([made.inputs for made in loop])

    whole = plans(1)
    monkeypatch.setattr(parallel, "STAGES_PER_PART", 12)
    assert len(parallel.cut(4, 24)) == 4
    assert np.array_equal(plans(1), plans(3))
    np.testing.assert_allclose(plans(2), whole, atol=1e-8)


def test_networks_in_a_stack_train_as_they_would_alone(data):
    nets = [training.initialise(icnn.ICNN(data.inputs, 4), data.train.w, seed) for seed in range(2)]
    alone = copy.deepcopy(nets)
    before = nets[0](data.test.w).detach()
    samples = [data.train, icnn.Samples(*(part.flip(0) for part in data.train))]
    list(islice(training.adamw(stack.Stack(nets), stack.stacked_samples(samples), 10, 1, 100, 0), 5))
    for net, single, own in zip(nets, alone, samples, strict=True):
        list(islice(training.adamw(single, own, 10, 1, 100, 0), 5))
        torch.testing.assert_close(net(data.test.w), single(data.test.w), rtol=0, atol=0.01)
    assert (nets[0](data.test.w) - before).abs().max() > 0.5


def run_with(stage_prox=SITE.cost.prox, tol=1e-4, most=2000):
    system = SITE.system(LOADS, 0.5)
    start = experiment.cold_start(system, 2.0)
    return admm.solve(experiment.iterates(stage_prox, system, start), start, SITE.cost.expected, tol, most)


def test_a_run_says_why_it_ended():
    rng = np.random.default_rng(0)
    noisy = run_with(lambda x, u, rho: SITE.cost.prox(x, u + rng.normal(0, 0.1, u.shape), rho))
    state, count = cut_short = run_with(most=3)
    assert [run.status for run in (run_with(), noisy, cut_short)] == [
        "converged",
        "stalled",
        "iteration_limit",
    ]
    assert count == 3 and state is cut_short[0]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: Parameters(efficiency=80), "efficiency is a fraction"),
        (lambda: Parameters(capacity_kwh=-1), "capacity_kwh"),
        (lambda: Parameters(soc_terminal=0.9), "soc_terminal = 0.9 is above"),
        (lambda: Parameters(soc_min=0.9), "soc_min"),
        (lambda: SITE.system(LOADS, soc=50), "soc is a fraction"),
        (lambda: SITE.system(LOADS[0], 0.5), "shape"),
        (lambda: SITE.system(LOADS * np.nan, 0.5), "NaN"),
        (lambda: SITE.cost.prox(np.ones((1, 2)), np.ones((1, 2)), -2), "rho"),
        (lambda: experiment.cold_start(SITE.system(LOADS, 0.5), 0), "rho"),
        (lambda: averaging(np.ones(3), 8), "weights are probabilities"),
        (lambda: averaging(np.array([2, -1]), 8), "weights are probabilities"),
        (lambda: run_with(tol=-1), "tol"),
        (lambda: run_with(most=0), "most"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_crossed_limits_are_an_error():
    system = SITE.system(LOADS, 0.5)
    system.lower[-1, 0] = 0.9
    with pytest.raises(ProjectionError, match="lower limit lies above"):
        projection(system)
