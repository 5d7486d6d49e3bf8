"""The microgrid: every method against independent optima, and what "auto" proves."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lasbmpc_lite as la
from lasbmpc_lite.paper.days import by_day, one_day
from lasbmpc_lite.sites.profiles import load_profile
from lasbmpc_lite.solver import baselines
from lasbmpc_lite.solver.battery import bisection as direct
from tests.oracle import assert_site_plan, random_site, site_optimum

REFERENCES = json.loads((Path(__file__).parent / "reference_optima.json").read_text())
SITES = int(os.environ.get("SITES", 80))  # SITES=1000 makes the property test a full sweep
GRID = la.Microgrid()
DAY = by_day(one_day(load_profile()))[0]


def scenarios(S=10, N=48, start=0, seed=0):
    return np.roll(DAY, -start)[:N] + np.random.default_rng(seed).normal(0, 1.5, (S, N))


def gap(cost, optimum):
    return (cost - optimum) / max(1, abs(optimum))


@pytest.mark.parametrize("case", REFERENCES, ids=lambda case: case["name"])
@pytest.mark.parametrize(
    "method, form",
    [("auto", "condensed"), ("exact", "condensed")]
    + [(method, form) for method in ("clarabel", "ecos", "ipopt") for form in baselines.FORMS],
)
def test_reference_optima(case, method, form):
    if method in baselines.METHODS and (reason := baselines.unavailable(method)):
        pytest.skip(reason)
    grid = la.Microgrid(**case["microgrid"])
    solution = la.solve(grid.problem(case["net_load_kw"], **case["problem"]), method, form=form)
    assert solution.status == "optimal"
    assert abs(gap(solution.cost, case["optimal_cost"])) <= 1e-4
    assert_site_plan(solution, grid, case["net_load_kw"], **case["problem"])


def check_proof(seed, method, tol, **sizes):
    grid, arguments = random_site(np.random.default_rng(seed), **sizes)
    optimum = site_optimum(grid, **arguments)
    if optimum == np.inf:
        with pytest.raises(la.InfeasibleError):
            la.solve(grid.problem(**arguments), method)
        return
    solution = la.solve(grid.problem(**arguments), method, tol)
    assert_site_plan(solution, grid, **arguments)
    assert solution.status == "optimal" and "handed" not in solution.route
    assert solution.gap_bound <= tol
    assert gap(solution.lower_bound, optimum) <= 1e-7
    assert -1e-6 <= gap(solution.cost, optimum) <= 1.02 * tol + 1e-7


@settings(max_examples=SITES, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**9), st.sampled_from([1e-2, 1e-3, 1e-4, 1e-5, 1e-6]))
def test_auto_proves_its_answer_on_any_site(seed, tol):
    check_proof(seed, "auto", tol)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**9))
@example(14)  # tight power limits put knots of the projection exactly on the edge of the band
@example(161)
def test_exact_proves_its_answer_on_any_site(seed):
    check_proof(seed, "exact", 1e-4, most_scenarios=4, most_steps=24)


@pytest.mark.parametrize("shared", [None, 1])
def test_the_deepest_bisection_still_yields_a_plan(monkeypatch, shared):
    monkeypatch.setattr(direct, "FIRST_DEPTH", direct.MAX_DEPTH)
    solution = la.solve(GRID.problem(scenarios(), shared_steps=shared), tol=1e-10)
    assert solution.status == "optimal" and "handed" not in solution.route


@pytest.mark.parametrize("S, N", [(10, 48), (100, 48), (10, 96), (100, 96)])
def test_learned_meets_the_papers_accuracy(S, N):
    mpc = la.MPC(lambda t, soc: GRID.problem(scenarios(S, N, t, seed=t), soc), method="learned", keep=True)
    la.simulate(mpc, GRID.plant, 0.5, 10)
    optima = [la.solve(problem, tol=1e-8).cost for problem in mpc.problems]
    gaps = [gap(s.cost, optimum) for s, optimum in zip(mpc.solutions, optima, strict=True)]
    assert np.mean(gaps) <= 1.7e-4 and max(gaps) <= 8.1e-4
    assert {s.status for s in mpc.solutions} == {"approximate"}
    assert_site_plan(mpc.solutions[0], GRID, scenarios(S, N))


@pytest.mark.parametrize("shared", [None, 1, 6])
def test_a_bad_network_shows_in_its_bound(shared):
    problem = GRID.problem(scenarios(), shared_steps=shared)
    good = la.Envelope.load(problem.default_envelope)
    bad = la.solve(problem, "learned", envelope=dataclasses.replace(good, tilt=good.tilt + [0, 0, -12, 0]))
    optimum = site_optimum(GRID, scenarios(), shared_steps=shared)
    assert bad.lower_bound <= optimum and gap(bad.cost, optimum) > 0.01
    assert la.solve(problem, "learned").gap_bound < 0.005 < bad.gap_bound


@pytest.mark.parametrize("method", ["auto", "exact", "learned"])
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_limits_return_a_feasible_plan_and_a_bound(method, limit):
    load = scenarios(4, 24, start=36)
    solution = la.solve(GRID.problem(load, shared_steps=3), method, 1e-6, **limit)
    assert solution.status == ("iteration_limit" if "max_iter" in limit else "time_limit")
    assert solution.lower_bound <= site_optimum(GRID, load, shared_steps=3) + 1e-6 <= solution.cost + 2e-6
    assert_site_plan(solution, GRID, load, shared_steps=3)


@pytest.mark.parametrize("method", ["auto", "exact", "ipopt"])
def test_a_bad_warm_start_costs_time_only(method):
    if method == "ipopt" and baselines.unavailable(method):
        pytest.skip("no CasADi")
    load = scenarios(3, 24)
    good, optimum = la.solve(GRID.problem(load), "exact"), site_optimum(GRID, load)
    starts = [
        dataclasses.replace(good, u=np.full_like(good.u, value)) for value in (np.nan, np.inf, -1e9, 1e200)
    ]
    starts.append(la.solve(GRID.problem(scenarios(2, 5))))
    starts.append(la.solve(la.Microgrid(capacity_kwh=40_000, peak_price=0).problem(-500 * load), "exact"))
    for start in starts:
        solution = la.solve(GRID.problem(load), method, warm_start=start)
        assert solution.status == "optimal" and gap(solution.cost, optimum) <= 1e-4


def test_a_warm_start_is_shifted_and_saves_iterations():
    """A single step can go either way, depending on the network, so this takes the median of a loop."""
    plan, counts = la.solve(GRID.problem(scenarios()), "learned"), []
    for t in range(1, 13):
        problem = GRID.problem(scenarios(start=t, seed=t), plan.x[0, 1, 0])
        plan = la.solve(problem, "learned", warm_start=plan)
        counts.append((plan.iterations, la.solve(problem, "learned").iterations))
    warm, cold = np.median(counts, axis=0)
    assert warm < 0.8 * cold


def test_threads_do_not_change_the_answer():
    problem = GRID.problem(scenarios(200, 96), shared_steps=1)
    one, three = (la.solve(problem, threads=threads) for threads in (1, 3))
    assert three.cost == pytest.approx(one.cost, rel=1e-10)
    assert_site_plan(three, GRID, scenarios(200, 96), shared_steps=1)


def test_a_stalled_search_is_handed_over_and_says_so(monkeypatch):
    monkeypatch.setattr(direct, "FIRST_DEPTH", 1)
    monkeypatch.setattr(direct, "MAX_DEPTH", 1)
    solution = la.solve(GRID.problem(scenarios(3, 24)))
    assert "handed over to Clarabel" in solution.route and solution.status == "approximate"
    assert gap(solution.cost, site_optimum(GRID, scenarios(3, 24))) <= 1e-4


@pytest.mark.parametrize(
    "site, arguments",
    [
        ({}, {"soc": 0.14}),
        ({}, {"soc": 0.95}),
        ({}, {"weights": [0, 1, 0], "shared_steps": 2}),
        ({"soc_min": 0.5, "soc_max": 0.5}, {}),
        ({"max_charge_kw": 50}, {"soc": 0.2}),  # the reserve needs full power at every step
        ({"price": 0, "peak_price": 0}, {}),
        ({"price": -0.2, "efficiency": 1}, {"shared_steps": 1}),
        ({"efficiency": 0.1}, {}),
    ],
)
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_corner_cases(site, arguments, method):
    grid, load = la.Microgrid(**site), scenarios(3, 12, start=32)
    solution = la.solve(grid.problem(load, **arguments), method)
    assert solution.status == "optimal"
    assert abs(gap(solution.cost, site_optimum(grid, load, **arguments))) <= 1e-4
    assert_site_plan(solution, grid, load, **arguments)


@pytest.mark.parametrize("method", ["auto", "exact", "learned", "clarabel"])
@pytest.mark.parametrize(
    "site, soc, words",
    [
        ({"max_charge_kw": 20}, 0.14, r"0\.14.*0\.2.*20.*0\.15"),
        ({"max_discharge_kw": 20}, 0.9, r"0\.9.*0\.8.*20.*0\.89"),
        ({"max_charge_kw": 20}, 0.3, r"soc_terminal = 0\.5.*0\.3.*0\.34"),
    ],
)
def test_infeasible_problems_give_the_numbers(method, site, soc, words):
    with pytest.raises(la.InfeasibleError, match=words):
        la.solve(la.Microgrid(**site).problem(np.ones(4), soc), method)


@pytest.mark.parametrize(
    "name, value",
    [("net_load_kw", bad) for bad in ([1, np.nan], [np.inf], [1e308], [], [[1, 2], [3]])]
    + [("net_load_kw", bad) for bad in (["1"], [None], 5, [1j])]
    + [("net_load_kw", np.broadcast_to(1.0, shape)) for shape in ((10**6, 10**4), (20_000,), (2, 2, 2))]
    + [("soc", bad) for bad in (50, -0.1, np.nan, "half", None)]
    + [("weights", bad) for bad in ([1], [0.5, 0.6], [1.5, -0.5], [np.nan, 1])]
    + [("shared_steps", bad) for bad in (0, 4, 1.5, True)]
    + [("price", bad) for bad in ([0.1], [0.1, np.nan, 0.1], [0.1, -0.1, 0.1])],
)
def test_bad_problems_name_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        GRID.problem(**{"net_load_kw": np.ones((2, 3)), name: value})


@pytest.mark.parametrize(
    "site",
    [{"efficiency": 80}, {"efficiency": 0}, {"soc_max": 80}, {"soc_min": 0.9}, {"soc_terminal": 0.9}]
    + [{"price": -0.1}, {"price": -0.1, "efficiency": 1, "peak_price": 0}, {"peak_price": -1}]
    + [{"max_charge_kw": -700}, {"capacity_kwh": 0}, {"step_hours": np.nan}, {"discomfort_weight": "10"}],
)
def test_bad_sites_name_the_field(site):
    with pytest.raises(ValueError, match=next(iter(site))):
        la.Microgrid(**site)


@pytest.mark.parametrize(
    "name, value",
    [("method", "fast"), ("tol", 0), ("tol", np.nan), ("max_iter", 0), ("time_limit", -1), ("rho", 0)]
    + [
        ("warm_start", np.ones(3)),
        ("envelope", "file.npz"),
        ("form", "short"),
        ("splitting", 1),
        ("threads", 0),
    ],
)
def test_bad_options_name_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        la.solve(GRID.problem([1.0]), **{name: value})


def test_a_problem_keeps_its_own_copy_of_the_data():
    load = scenarios(2, 8)
    problem, optimum = GRID.problem(load), site_optimum(GRID, load)
    load[:] = 0
    assert gap(la.solve(problem).cost, optimum) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("shared", [None, 1])
def test_a_part_of_a_problem_has_its_own_scenarios(shared):
    """`learn_envelope` holds out such a part of a lone problem."""
    loads = scenarios(S=10, start=30)
    part = GRID.problem(loads, shared_steps=shared).part(slice(-2, None))
    solution, alone = la.solve(part), la.solve(GRID.problem(loads[-2:], shared_steps=shared))
    assert solution.u.shape == alone.u.shape and solution.cost == pytest.approx(alone.cost, rel=1e-12)
