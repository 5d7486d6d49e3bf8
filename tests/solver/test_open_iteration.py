"""What a researcher may plug into `la.solve`: an envelope, a callback, a stored warm start, a splitting."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.paper import envelope, projection
from lasbmpc_lite.solver import splittings
from lasbmpc_lite.solver.splittings import projections, sparse_projection

GRID = la.Microgrid()
COST = la.QuadraticCost(1, 0.1) + la.L1Cost(0, 0.2)


def site(t=0, **options):
    wave = 20 + 40 * np.cos((np.arange(24) + t) / 4)
    return GRID.problem(wave + np.random.default_rng(t).normal(0, 2, (5, 24)), **options)


def cart(t=0, cost=COST, **options):
    d = np.random.default_rng(t).normal(0, 0.01, (4, 10, 2))
    limits = {"x_bounds": ([None, -0.5], None), "u_bounds": (-1, 1), "shared_steps": 1}
    return la.ScenarioProblem(
        [[1, 0.2], [0, 1]], [[0.02], [0.2]], [2 - t / 10, 0], d, cost, **limits | options
    )


@pytest.mark.parametrize("splitting", ["paper", "riccati"])
@pytest.mark.parametrize("method, status", [("learned", "approximate"), ("guarded", "optimal")])
@pytest.mark.parametrize(
    "problem, cost", [(site(), GRID.cost), (cart(rate_cost=1), COST)], ids=["site", "cart"]
)
def test_any_object_with_rho_and_prox_is_an_envelope(problem, cost, method, status, splitting):
    mine = SimpleNamespace(rho=2, prox=cost.prox)
    solution = la.solve(problem, method, envelope=mine, splitting=splitting)
    assert solution.status == status and solution.learned_evaluations > 0
    assert solution.cost == pytest.approx(la.solve(problem, "clarabel").cost, rel=1e-3)


@pytest.mark.parametrize("method", ["learned", "guarded"])
@pytest.mark.parametrize(
    "mine, words",
    [
        (SimpleNamespace(rho=2), "method `prox"),
        (SimpleNamespace(prox=GRID.cost.prox), "number `rho`"),
        (SimpleNamespace(rho=-1, prox=GRID.cost.prox), "envelope's rho"),
        (SimpleNamespace(rho=2, prox=lambda x, u, rho: None), "a pair"),
        (SimpleNamespace(rho=2, prox=lambda x, u, rho: np.hstack([x, u])), "a pair"),
        (SimpleNamespace(rho=2, prox=lambda x, u, rho: (x, u[:, 0])), "shapes"),
        (SimpleNamespace(rho=2, prox=lambda x, u, rho: (x.T, u.T)), "shapes"),
        (SimpleNamespace(rho=2, prox=lambda x, u, rho: (x, u * np.nan)), "NaN"),
    ],
)
def test_a_faulty_envelope_is_named(mine, words, method):
    with pytest.raises(ValueError, match=words):
        la.solve(site(), method, envelope=mine)


def test_envelopes_that_cannot_tell_their_cost_go_by_their_place():
    problem = site(price=[0.1] * 12 + [0.5] * 12)
    cheap, dear = (SimpleNamespace(rho=2, prox=la.Microgrid(price=price).cost.prox) for price in (0.1, 0.5))
    with pytest.raises(ValueError, match="list of 2"):
        la.solve(problem, "learned", envelope=cheap)
    learned = la.solve(problem, "learned", envelope=[cheap, dear], max_iter=20)
    assert np.allclose(learned.u, la.solve(problem, "exact", rho=2, max_iter=20).u)


def test_a_learned_solve_that_has_stopped_gaining_ends():
    rng = np.random.default_rng(0)
    noisy = SimpleNamespace(
        rho=2, prox=lambda x, u, rho: GRID.cost.prox(x, u + rng.normal(0, 0.1, u.shape), rho)
    )
    solution = la.solve(site(), "learned", tol=1e-8, envelope=noisy)
    assert solution.status == "approximate" and solution.iterations < 1000 and solution.primal_residual > 1e-4


def test_a_cheap_proof_is_found_soon_after_it_exists():
    problem = site()
    proven = next(
        n for n in range(1, 500) if la.solve(problem, "exact", rho=2, max_iter=n).status == "optimal"
    )
    solution = la.solve(problem, "exact", rho=2)
    assert (
        solution.iterations <= 1.2 * proven + 10
        and max(solution.primal_residual, solution.dual_residual) > 1e-4
    )


@pytest.mark.parametrize("splitting", ["paper", "riccati"])
@pytest.mark.parametrize("method", ["exact", "learned", "guarded"])
def test_a_callback_sees_each_state_and_can_stop_the_run(method, splitting):
    problem, seen = cart(rate_bounds=(-0.5, 0.5)), []
    options = {"envelope": SimpleNamespace(rho=2, prox=COST.prox), "splitting": splitting, "tol": 1e-9}
    solution = la.solve(
        problem, method, callback=lambda state: seen.append(state) or len(seen) == 7, **options
    )
    assert (solution.status, solution.iterations, len(seen)) == ("stopped", 7, 7)
    assert seen[0].y.shape == seen[0].nu_y.shape == (11, 4, 2) and seen[0].nu_p.shape == (10, 4, 1)
    assert not np.array_equal(seen[0].p, seen[-1].p)


@pytest.mark.parametrize("splitting", ["paper", "riccati"])
def test_the_multipliers_end_at_minus_the_costs_slope(splitting):
    seen = []
    la.solve(cart(), "exact", tol=1e-8, splitting=splitting, callback=seen.append)
    last = seen[-1]
    np.testing.assert_allclose(-last.rho * last.nu_y[1:-1], 2 * last.y[1:-1], atol=1e-3)


def test_a_callback_can_neither_spoil_the_run_nor_stop_it_by_accident():
    def vandal(state):
        state.nu_p[:] = state.p[:] = np.nan
        return 1.5

    assert np.array_equal(
        la.solve(site(), "exact", splitting="two-block", callback=vandal).u, la.solve(site(), "exact").u
    )


@pytest.mark.parametrize("method, callback", [("auto", print), ("clarabel", print), ("exact", 3)])
def test_a_callback_that_could_not_be_called_is_refused(method, callback):
    with pytest.raises(ValueError, match="callback"):
        la.solve(site(), method, callback=callback)


@pytest.mark.parametrize("duplicate", [lambda one: pickle.loads(pickle.dumps(one)), copy.copy, copy.deepcopy])
@pytest.mark.parametrize("t", [0, 1])
@pytest.mark.parametrize(
    "make, options",
    [(site, {"method": method}) for method in ("exact", "learned", "guarded")]
    + [(cart, {"method": "exact", "splitting": name}) for name in ("paper", "riccati")],
)
def test_a_copy_warm_starts_exactly_as_the_solution_does(make, options, t, duplicate):
    first = la.solve(make(), **options)
    original, copied = (la.solve(make(t), warm_start=start, **options) for start in (first, duplicate(first)))
    assert np.array_equal(original.u, copied.u) and original.history == copied.history
    assert t or copied.history["primal"][0] < first.history["primal"][0] / 2


@pytest.mark.parametrize("method", ["exact", "clarabel", "osqp"])
def test_a_solution_pickles_even_if_its_cost_does_not(method):
    class Local(la.QuadraticCost):
        pass

    stored = pickle.loads(pickle.dumps(la.solve(cart(cost=Local(1, 1)), method)))
    assert la.solve(cart(1, Local(1, 1)), method, warm_start=stored).status == "optimal"


def test_the_sparse_projection_stands_behind_the_dense_one(monkeypatch):
    dense = la.solve(cart(), "exact", rho=2, max_iter=30, tol=1e-9)

    def failing(system):
        raise projection.ProjectionError("no")

    for name, value in (("projection", failing), ("DENSE_LIMIT", 1)):
        with monkeypatch.context() as patch:
            patch.setattr(projections, name, value)
            sparse = la.solve(cart(), "exact", rho=2, max_iter=30, tol=1e-9)
        assert sparse.history["primal"] == pytest.approx(dense.history["primal"], rel=1e-3)


def test_a_sparse_projection_that_fails_is_an_error():
    project = sparse_projection.QPProjection(cart(terminal_bounds=([50, None], None)))
    with pytest.raises(projection.ProjectionError, match="Clarabel"):
        project(np.zeros((11, 4, 3)))


def test_an_unstable_system_over_a_long_horizon():
    problem = la.ScenarioProblem(
        [[1.2]], [[1]], [1], np.zeros((1, 50, 1)), COST, x_bounds=(-2, 2), u_bounds=(-1, 1)
    )
    assert la.solve(problem, "exact").cost == pytest.approx(la.solve(problem, "clarabel").cost, rel=2e-4)


def test_a_splitting_of_ones_own_needs_only_the_abstract_methods(monkeypatch):
    class Mine(splittings.Splitting):
        name, patience = "mine", 5000

        def _start(self, warm_start, old, steps):
            self.inner = splittings.ConsensusADMM(self.problem, self.rho)

        def advance(self):
            return self.inner.advance()

        w = property(lambda self: self.inner.w)
        correct = NotImplemented

        def inputs(self):
            return self.inner.inputs()

        def distance(self, cost):
            return self.inner.distance(cost)

    monkeypatch.setitem(splittings.SPLITTINGS, "mine", Mine)
    first = la.solve(cart(), "exact", splitting="mine")
    assert la.solve(cart(1), "exact", splitting="mine", warm_start=first).status == first.status == "optimal"


def test_the_environment_may_name_another_envelope_at_any_time(tmp_path, monkeypatch):
    envelope.shipped().save(tmp_path / "mine.npz")
    monkeypatch.setenv("LASBMPC_ENVELOPE", str(tmp_path / "mine.npz"))
    assert site().default_envelope == tmp_path / "mine.npz"
