"""Envelopes: the compiled gradient, training, storage, and use with the wrong cost."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import lasbmpc_lite as la
from lasbmpc_lite.solver.learning import training

GRID = la.Microgrid()
PROBLEM = GRID.problem(np.full((2, 8), 30.0))
SHIPPED = la.Envelope.load(PROBLEM.default_envelope)


def carts(cost, seeds):
    rngs = map(np.random.default_rng, seeds)
    A, B = [[0.9, 0.2], [0, 0.9]], [[0], [0.3]]
    return [la.ScenarioProblem(A, B, r.uniform(-1, 1, 2), r.normal(0, 0.1, (6, 10, 2)), cost) for r in rngs]


@pytest.mark.parametrize("n, width, depth", [(1, 3, 1), (2, 16, 2), (9, 21, 4)])
def test_the_compiled_gradient_is_autograds(n, width, depth):
    w = np.random.default_rng(0).normal(0, 1, (333, n + 1))
    trainer = training.Trainer(la.QuadraticCost(1, 2) + la.L1Cost(1, 1), n, 1.0, w, w, width, depth)
    envelope, points = trainer.envelope(), torch.tensor(np.vstack([w, 100 * w[:9]]), requires_grad=True)
    offset = points - torch.tensor(envelope.centre)
    value = trainer.net((offset @ torch.tensor(envelope.scaling)).float()) * trainer.data.height
    value = value + trainer.data.level + offset @ torch.tensor(envelope.tilt)
    (gradient,) = torch.autograd.grad(value.sum(), points)
    x, u = np.hsplit(points.detach().numpy(), [n])
    np.testing.assert_allclose(envelope.gradient(x, u), gradient, atol=5e-5)
    np.testing.assert_allclose(envelope.value(x, u), value.detach(), rtol=1e-4, atol=1e-4)


def test_the_shipped_network_is_the_papers_size_and_convex():
    assert SHIPPED.layers.shape[:2] == (2, 16)
    assert SHIPPED.layers[:, :, :16].min() >= 0 and SHIPPED.output[:16].min() >= 0


def test_from_problems_to_an_envelope_and_back_from_a_file(tmp_path):
    cost = la.QuadraticCost(1, 0.5) + la.L1Cost(0, 0.2)
    trained = la.learn_envelope(carts(cost, range(30)), 3.0, width=12, samples=1500, epochs=200, refine=40)
    assert trained.report["gradient_relative_error"] < 0.1
    assert trained.layers[:, :, :12].min() >= 0 and trained.output[:12].min() >= 0
    trained.save(tmp_path / "cart")
    loaded, (problem,) = (
        la.Envelope.load(tmp_path / "cart"),
        carts(la.L1Cost(0, 0.2) + la.QuadraticCost(1, 0.5), [99]),
    )
    assert loaded.report == trained.report
    for splitting in ("paper", "riccati"):
        solution = la.solve(problem, "learned", envelope=loaded, splitting=splitting)
        assert solution.status == "approximate"
        assert solution.cost == pytest.approx(la.solve(problem, "clarabel").cost, rel=0.01)


def test_each_cost_gets_an_envelope_of_its_own():
    first, second = la.QuadraticCost(1, 0.5), la.QuadraticCost(3, 0.1)
    (problem,) = carts([first] * 4 + [second] * 6, [0])
    tiny = {"width": 4, "samples": 100, "epochs": 1, "refine": 1}
    early, late = (la.learn_envelope(problem, step=step, **tiny) for step in (0, 4))
    assert late.fits(second, 2, 1) and not late.fits(first, 2, 1)
    with pytest.raises(ValueError, match="step=4"):
        la.solve(problem, "learned", envelope=early)
    assert la.solve(problem, "learned", envelope=[late, early], max_iter=3).iterations == 3


@pytest.mark.parametrize(
    "change",
    [{"price": 0.2, "peak_price": 19}, {"peak_price": 19.2}, {"efficiency": 0.81}]
    + [{"discomfort_weight": 11}, {"preferred_load_kw": 51}],
)
def test_another_cost_is_refused(change):
    with pytest.raises(ValueError, match="another cost.*learn_envelope"):
        la.solve(la.Microgrid(**change).problem([30]), "learned")


def test_another_rho_is_refused_but_another_battery_is_not():
    with pytest.raises(ValueError, match="rho.*learn_envelope"):
        la.solve(PROBLEM, "learned", rho=3 * SHIPPED.rho)
    assert la.solve(la.Microgrid(capacity_kwh=200).problem([30] * 8), "learned").gap_bound < 1e-3


def test_a_file_of_format_version_1_opens_whole():
    envelope = la.Envelope.load(Path(__file__).parents[1] / "released" / "envelope_v1.npz")
    x, u = np.array([[0.5, 30.0], [0.5, -40.0]]), np.array([[15.0, 0.0], [20.0, -15.0]])
    assert envelope.fits(GRID.cost, 2, 2) and "gradient_rmse" in envelope.report
    np.testing.assert_allclose(envelope.gradient(x, u), GRID.cost.moreau(x, u, envelope.rho)[1], atol=0.5)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"format_version": 3}, "format version is 3"),
        ({"centre": np.zeros(9)}, "do not fit"),
        ({"tilt": np.full(4, np.nan)}, "NaN"),
        ({"layers": np.array([{}])}, "pickle"),
        ({"about": json.dumps({"rho": 1})}, "missing"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, words):
    with np.load(PROBLEM.default_envelope) as good:
        np.savez(tmp_path / "bad.npz", **dict(good) | change)
    with pytest.raises(ValueError, match=words):
        la.Envelope.load(tmp_path / "bad.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    SHIPPED.save(tmp_path / "kept.npz")
    monkeypatch.setattr(np, "savez", lambda file, **arrays: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        SHIPPED.save(tmp_path / "kept.npz")
    assert la.Envelope.load(tmp_path / "kept.npz").report == SHIPPED.report
    assert [path.name for path in tmp_path.iterdir()] == ["kept.npz"]


@pytest.mark.parametrize(
    "problems, options, words",
    [([], {}, "problems"), ([PROBLEM, la.Microgrid(peak_price=1).problem([1])], {}, "one stage cost")]
    + [
        ([PROBLEM], {name: value}, name)
        for name, value in (("rho", 0), ("step", 8), ("samples", 3), ("width", 0))
    ],
)
def test_bad_training_arguments(problems, options, words):
    with pytest.raises(ValueError, match=words):
        la.learn_envelope(problems, **options)
