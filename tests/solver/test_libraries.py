"""Other libraries' solvers: any units, Ctrl-C, several threads, time limits and statuses."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.solver import baselines
from lasbmpc_lite.solver.baselines import nlp
from lasbmpc_lite.solver.baselines.certificate import Program
from lasbmpc_lite.solver.model.solution import Request
from tests.solver.test_solver import cart, norm
from tests.systems import random_plant, random_units, verdict, with_features

METHODS = [method for method in baselines.METHODS if not baselines.unavailable(method)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_any_units(method, seed):
    rng = np.random.default_rng(seed)
    system = random_plant(rng, most_states=4, most_steps=8, most_scenarios=4)
    system = system if method == "osqp" else with_features(system, rng)
    assert verdict(system, random_units(system, rng), method) in ("optimal", "infeasible")


@pytest.mark.parametrize("backend", ["sparse_ldlt", "sparse_multistage"])
def test_piqps_backends_agree(backend):
    problem = cart(la.QuadraticCost(1) + la.L1Cost(0, 0.1), u_bounds=(-0.3, 0.3), shared_steps=1)
    solution = baselines.solve(problem, "piqp", "condensed", Request(1e-6), backend=backend)
    assert solution.cost == pytest.approx(la.solve(problem, tol=1e-7).cost, rel=2e-6)


def test_solving_from_several_threads():
    cost = la.CvxpyCost(norm, 2, 1)
    jobs = [(cart(x0=[x, 0], u_bounds=(-1, 1)), m, None) for m in ("auto", *METHODS) for x in (1, 2, 3, 4)]
    jobs += [(cart(cost, x0=[x, 0]), "exact", 5) for x in (1, 2, 3)]

    def cost_of(job):
        return la.solve(job[0], job[1], max_iter=job[2]).cost

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(cost_of, jobs)) == pytest.approx(list(map(cost_of, jobs)), rel=1e-9)
    assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)


INTERRUPTED = """
import os, signal
from unittest import mock
import numpy as np, lasbmpc_lite as la
from lasbmpc_lite.solver import baselines
from lasbmpc_lite.solver.qp import newton

signal.signal(signal.SIGINT, signal.default_int_handler)
rng, calls = np.random.default_rng(0), []
A, B = np.eye(8) + 0.05 * rng.normal(size=(8, 8)), rng.normal(size=(8, 2))

def problem(S):
    d = rng.normal(0, 0.1, (S, 30, 8))
    return la.ScenarioProblem(A, B, np.ones(8), d, la.QuadraticCost(1, 0.01), None, None, (-0.1, 0.1), 1)

def interrupt(owner, name):
    real = getattr(owner, name)
    def wrapped(*arguments, **options):
        calls.append(name)
        if len(calls) == 1:  # from another process, since a library may hold the interpreter's lock
            os.system(f"(sleep 0.02; kill -INT {os.getpid()}) &")
        return real(*arguments, **options)
    return mock.patch.object(owner, name, wrapped)

import casadi, osqp
from cvxpy.reductions.solvers.solving_chain import SolvingChain
for method, owner, name, S in [
    ("auto", newton, "descend", 5000),
    ("ipopt", casadi.Function, "__call__", 100),
    ("osqp", osqp.OSQP, "solve", 300),
    ("clarabel", SolvingChain, "solve_via_data", 150),
    ("ecos", SolvingChain, "solve_via_data", 60),
]:
    if method != "auto" and baselines.unavailable(method):
        continue
    if method == "auto":
        la.solve(problem(500), max_iter=2)
    calls.clear()
    try:
        with interrupt(owner, name):
            la.solve(problem(S), method, 1e-9)
    except KeyboardInterrupt:
        print(method, "interrupted", method == "auto" or len(calls) == 1)
"""


def test_ctrl_c_is_raised_and_no_library_starts_again():
    result = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=600)
    reports = [line for line in result.stdout.splitlines() if " interrupted " in line]
    methods = ["auto", *(method for method in ("ipopt", "osqp", "clarabel", "ecos") if method in METHODS)]
    assert reports == [f"{method} interrupted True" for method in methods], result.stderr


def test_the_time_limit_covers_the_search_for_an_infeasibility(monkeypatch):
    now, programs, real_clock, real_solver = [0], [], time.perf_counter, Program.clarabel

    def taking_an_hour(*arguments, **options):
        programs.append(options["seconds"])
        solver = real_solver(*arguments, **options)
        return SimpleNamespace(solve=lambda: (solver.solve(), now.append(3600))[0])

    monkeypatch.setattr(time, "perf_counter", lambda: real_clock() + sum(now))
    monkeypatch.setattr(Program, "clarabel", taking_an_hour)
    with pytest.raises(la.InfeasibleError, match="time limit") as caught:
        la.solve(cart(x_bounds=(-0.1, 0.1), u_bounds=(-1, 1)), time_limit=1800)
    assert len(programs) == 1 and programs[0] <= 1800 and caught.value.step is None


@pytest.mark.parametrize(
    "code, status",
    [(1, "optimal"), (2, "approximate"), (4, "unbounded"), (6, "iteration_limit"), (7, "time_limit")]
    + [(5, "status 5")],
)
def test_madnlps_status_is_read_where_casadi_puts_it(code, status):
    stats = {"madnlp": {"status": code}, "success": code in (1, 2), "unified_return_status": "UNKNOWN"}
    assert nlp.status_of(stats) == status
