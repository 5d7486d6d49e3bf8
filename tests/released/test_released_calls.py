"""What the docs of a release name in their text is called as that release took it."""

import pickle
import sys
import types

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch

import lasbmpc_lite as la
from lasbmpc_lite import (
    admm,
    baselines,
    consensus,
    icnn,
    kernels,
    microgrid,
    profiles,
    projection,
    scenarios,
    solver,
    sparse_form,
    training,
)
from lasbmpc_lite.baselines import qp
from lasbmpc_lite.sites import forecasts as second_forecasts
from lasbmpc_lite.sites import profiles as second_profiles
from lasbmpc_lite.solution import Request
from lasbmpc_lite.study import forecasts, paper, paper_plots
from tests.released.first_splitting import ConsensusADMM as FirstSplitting
from tests.solver.test_solver import cart

GRID = la.Microgrid(capacity_kwh=20)
RNG = np.random.default_rng(0)
LOADS = RNG.normal(20, 15, (3, 8))
ROWS = RNG.normal([0.5, 20, 20, 0], [0.1, 20, 5, 10], (40, 4))


class WithoutW(FirstSplitting):
    """The first release's driver never read `w`, so a splitting could keep it elsewhere."""

    def advance(self):
        vars(self).update(vars(self).pop("hidden", {}))
        residuals = super().advance()
        self.hidden = {"w": vars(self).pop("w")}
        return residuals


@pytest.mark.parametrize(
    "kind, problem, status",
    [
        (FirstSplitting, GRID.problem(LOADS, shared_steps=2), "optimal"),
        (FirstSplitting, cart(u_bounds=(-1, 1), shared_steps=1), "optimal"),
        (WithoutW, cart(u_bounds=(-1, 1)), "approximate"),
    ],
)
def test_a_splitting_of_the_first_release_solves_and_starts_warm(kind, problem, status, monkeypatch):
    monkeypatch.setitem(solver.SPLITTINGS, "mine", kind)
    cold = la.solve(problem, "exact", splitting="mine")
    warm = la.solve(problem, "exact", splitting="mine", warm_start=cold)
    assert cold.status == warm.status == status and warm.iterations < cold.iterations / 2
    assert cold.cost == pytest.approx(la.solve(problem).cost, rel=3e-4)
    assert pickle.loads(pickle.dumps(warm)).cost == warm.cost


def test_a_splitting_of_the_second_release_serves_the_guard(monkeypatch):
    class Second(FirstSplitting, admm.splitting.Splitting):
        w = property(lambda self: self._w, lambda self, w: setattr(self, "_w", w))
        corrections = []

        def correct(self, correction):
            self.corrections.append(correction)

    monkeypatch.setitem(admm.SPLITTINGS, "mine", Second)
    solution = la.solve(GRID.problem(LOADS), "guarded", 1e-7, splitting="mine")
    assert solution.status == "optimal" and Second.corrections


def test_its_own_splitting_and_driver():
    problem = GRID.problem(LOADS)
    assert isinstance(problem, microgrid.problem.MicrogridProblem) and isinstance(
        problem, la.problem.ScenarioProblem
    )
    solution = admm.run(consensus.ConsensusADMM(problem, 2.0), Request(1e-4), False)
    assert solution.cost == pytest.approx(la.solve(problem).cost, rel=2e-4)


@pytest.mark.parametrize("module", [kernels.microgrid_prox, microgrid.prox], ids=["first", "second"])
def test_the_prox(module):
    terms, before = (0.025, 0.11, 19.19, 10.0, 50.0), ROWS.copy()
    found = module.prox(ROWS, np.array(terms[:1]), *terms[1:], 2.0)
    z = cp.Variable(ROWS.shape)
    drawn = z[:, 1] + z[:, 2] - z[:, 3]
    cost = 0.025 * (drawn + 0.11 * cp.abs(z[:, 3])) + 19.19 * cp.pos(drawn)
    cost += 10 * cp.pos(50 * cp.inv_pos(z[:, 2]) - 1)
    cp.Problem(cp.Minimize(cp.sum(cost) + cp.sum_squares(z - ROWS))).solve("CLARABEL")
    np.testing.assert_allclose(found, z.value, atol=0.01)
    assert np.array_equal(ROWS, before)
    assert np.array_equal(
        found, np.hstack(microgrid.cost.MicrogridCost(*terms).prox(*np.hsplit(ROWS, 2), 2.0))
    )


def test_the_projections_agree():
    problem, target = GRID.problem(LOADS), ROWS[:27].reshape(9, 3, 4)
    idle, no_slopes = problem.repair(np.zeros((8, 3, 2))) * [1, 1, 0, 0], np.empty((0, 0))
    band = kernels.battery.reachable(8, -24.0, 24.0, 0.0, 700.0, 700.0)
    first = kernels.battery.project(target, idle, 0.5, 80.0, band, (700.0, 700.0), no_slopes)
    battery = microgrid.battery.Battery(0.5, 0.2, 0.8, 0.5, 700.0, 700.0, 80.0)
    second = microgrid.projection.project(
        target, idle, battery, microgrid.battery.reachable(battery, 8), no_slopes
    )
    np.testing.assert_allclose(first, projection.QPProjection(problem)(target), atol=1e-4)
    np.testing.assert_allclose(first, second, atol=1e-12)


def test_the_networks_gradient():
    envelope = la.Envelope.load(GRID.problem(LOADS).default_envelope)
    with np.load(GRID.problem(LOADS).default_envelope) as stored:
        packed = kernels.icnn.pack(
            *(stored[name] for name in ("centre", "scaling", "tilt", "layers", "output"))
        )
    wanted = ROWS - 0.5 * envelope.gradient(*np.hsplit(ROWS, 2))
    np.testing.assert_allclose(kernels.icnn.gradient_step(ROWS, 1.0, -0.5, *packed), wanted)
    np.testing.assert_allclose(la.learning.gradient_kernel.gradient_step(ROWS, 1.0, -0.5, packed), wanted)


def test_the_network_its_loss_and_its_trainer():
    w = torch.tensor(ROWS / 20, dtype=torch.float32)
    net = icnn.ICNN(w, 4, 2, 0)
    value = net(w.requires_grad_())
    batch = icnn.Batch(
        w.detach(), value.detach() + 1, torch.autograd.grad(value.sum(), w)[0], value.detach() + 9
    )
    assert (
        icnn.ICNN.loss(net, batch, 5.0, 5.0).item()
        == net.loss(batch, 5.0, 5.0).item()
        == pytest.approx(1, 1e-3)
    )

    points = training.iterates([GRID.problem(LOADS)], 2.0, 120, np.random.default_rng(0))
    trainer = training.Trainer(GRID.cost, 2, 2.0, points[:100], points[100:], 4, 2, 0)
    assert len(trainer.adamw(2)) and trainer.envelope().rho == 2


@pytest.mark.parametrize("shared, inputs", [(None, 8), (0, 24), (2, 20)])
def test_the_sparse_form(shared, inputs):
    form = sparse_form.SparseForm(cart(), "condensed", shared)
    assert (~form.is_state).sum() == inputs
    matrix, offset = form.select(np.eye(3))
    v = RNG.normal(size=form.size)
    np.testing.assert_allclose(matrix @ v + offset.ravel(), form.stages(v).ravel())


def test_a_baseline_of_ones_own(monkeypatch):
    def run(form, method, request, guess, seconds):
        return baselines.Outcome(*qp.run(form, method, request, guess, seconds)[:4])

    module = types.SimpleNamespace(unavailable=qp.unavailable, run=run, __spec__=None)
    monkeypatch.setitem(sys.modules, "lasbmpc_lite.solver.baselines.mine", module)
    monkeypatch.setitem(baselines.METHODS, "mine", "mine")
    assert la.solve(cart(), "mine").cost == pytest.approx(la.solve(cart()).cost, rel=1e-3)


def test_the_papers_tables_and_figures():
    day = pd.DataFrame({"load_kw": 30 + RNG.random(96), "pv_kw": 0.0})
    made = scenarios.ScenarioSet(*np.tile(day.T, (5, 1, 7)).swapaxes(0, 1), {})
    problems = [GRID.problem(made.window(t, 2, 8, RNG)) for t in range(3)]
    plans, ms = paper.timed(lambda: problems, "learned", 0.001)
    gaps = paper.gaps(plans, [la.solve(problem) for problem in problems])
    assert gaps.max() < 1 and max(paper.residuals(plans[0], GRID)) < 1e-9

    run = pd.DataFrame({"step": [1, 2, 3], "ms": ms, "cost": [plan.cost for plan in plans]})
    solvers = [("learned", ""), ("ipopt", "extensive")]
    runs = pd.concat(run.assign(S=S, N=8, method=one, form=form) for S in (2, 3) for one, form in solvers)
    for table in (runs, runs.assign(gap=0.01)):  # the second release added the gap
        assert np.allclose(paper_plots.solve_times(table).axes[1].lines[0].get_ydata(), ms)
        assert np.allclose(1000 * paper_plots.costs(table).axes[1].lines[1].get_ydata(), run["cost"])
    operated = {"learned": (plans[0].x[0, :, 0], plans[0].u[0])}
    assert len(paper_plots.operation(GRID, operated, day.load_kw[:8], day.pv_kw[:8]).axes) == 6
    plt.close("all")


@pytest.mark.parametrize("module", [profiles, second_profiles], ids=["first", "second"])
def test_two_files_as_one_profile(module, tmp_path):
    times = pd.date_range("2024-06-03", periods=96, freq="15min", name="time")
    for name, kw in (("load_kw", 30.0), ("pv_kw", 5.0)):
        pd.DataFrame({name: kw + np.arange(96) % 2}, times).to_csv(tmp_path / f"{name}.csv")
    profile = module.load_pair(tmp_path / "load_kw.csv", tmp_path / "pv_kw.csv", None)
    assert profile.mean().to_dict() == {"load_kw": 30.5, "pv_kw": 5.5}


def test_the_score_of_forecasts():
    assert forecasts.score is second_forecasts.score
    scores = forecasts.score(30 + RNG.random((4, 96, 2)), 3, seed=0)
    assert len(scores) and np.isfinite(scores.select_dtypes("number")).all(axis=None)
