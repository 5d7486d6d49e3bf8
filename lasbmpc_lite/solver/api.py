"""`solve`: one call for every method. It checks the arguments; `routes` holds what runs."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lasbmpc_lite.paper.admm import State
from lasbmpc_lite.solver import baselines, pace, routes
from lasbmpc_lite.solver.model import lifting
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.solution import Request, Solution
from lasbmpc_lite.solver.splittings import SPLITTINGS
from lasbmpc_lite.solver.splittings.driver import Job
from lasbmpc_lite.solver.splittings.substitution import Envelopes, learned_groups
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.compiled import clock
from lasbmpc_lite.support.machine import usable_cores

ADMM_METHODS = ("exact", "learned", "guarded")
_default_threads = functools.cache(usable_cores)


def solve(
    problem: ScenarioProblem,
    method: str = "auto",
    tol: float = 1e-4,
    warm_start: Solution | None = None,
    envelope: Envelopes = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    rho: float | None = None,
    splitting: str | None = None,
    form: str = "condensed",
    threads: int | None = None,
    callback: Callable[[State], Any] | None = None,
) -> Solution:
    """Solve a scenario MPC problem.

    Args:
        problem: a `la.ScenarioProblem`, or what `la.Microgrid.problem` returns.
        method: "auto" (the fastest route to `tol`), "exact" or "learned" (ADMM with that prox), "guarded"
            (learned steps that the exact prox corrects and proves), or one of the baselines "ipopt",
            "madnlp", "ecos", "clarabel", "osqp" and "piqp".
        tol: the wanted gap, relative to the cost.
        warm_start: the solution of the step before. It is shifted by one step, and ignored if it does not
            fit.
        envelope: a `la.Envelope` for the stage cost, or any object with `rho` and `prox(x, u, rho)`; or a
            list with one for each stage cost. "auto" uses it where the exact prox is slow, and its answer is
            then "approximate".
        max_iter: after so many iterations, the plan so far is returned.
        time_limit: the same, in seconds. It is checked after each iteration.
        rho: for ADMM, a fixed penalty.
        splitting: for ADMM, "paper" (iteration (5)), "two-block" or "riccati". The default is "two-block" if
            all steps are shared, and otherwise "paper", or "riccati" for a slow prox and for "guarded".
        form: for the baselines, "condensed" or "extensive".
        threads: the most that our methods, Clarabel and IPOPT may use; by default, every core that
            the process may use.
        callback: for ADMM, a function that gets the `State` after each iteration. True stops the run.
            With it, "exact" and "learned" run iteration (5) unless `splitting` names another.

    Raises ValueError for a bad argument, and InfeasibleError if the problem has no plan.
    """
    threads = _default_threads() if threads is None else checks.count("threads", threads)
    began = clock()
    if not isinstance(problem, ScenarioProblem):
        raise ValueError(
            f"problem must be a la.ScenarioProblem or come from grid.problem(), not {type(problem)}"
        )
    checks.choice("method", method, ("auto", *ADMM_METHODS, *baselines.METHODS))
    if splitting is not None:
        checks.choice("splitting", splitting, tuple(SPLITTINGS))
    checks.choice("form", form, baselines.FORMS)
    if not 1e-10 <= checks.number("tol", tol) < 1:
        raise ValueError(f"tol is a relative gap from 1e-10 to below 1, not {tol:g}")
    if rho is not None:
        rho = checks.number("rho", rho, positive=True)
    if callback is not None and not (callable(callback) and method in ADMM_METHODS):
        raise ValueError(
            f"callback must be a function of ADMM's state, and needs a method among {ADMM_METHODS}"
        )
    if callback is not None and splitting is None and method != "guarded":
        splitting = "paper"  # a callback that names no splitting expects the iterates of (5)
    request = Request(
        tol=float(tol),
        max_iter=None if max_iter is None else checks.count("max_iter", max_iter, 10**9),
        deadline=np.inf if time_limit is None else began + checks.number("time_limit", time_limit),
        warm_start=_usable(warm_start, problem),
        threads=threads,
        callback=callback,
    )
    job = Job(problem, method, request, rho, splitting, form, envelope)
    try:
        solution = _by_first_route(job)
    except SystemError as error:  # what Numba makes of a Ctrl-C that arrives as a kernel returns
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    if method not in baselines.METHODS:
        solution.seconds = clock() - began
    return solution


def _by_first_route(job: Job) -> Solution:
    """Take the first route that answers. No route sees rates: they become states here."""
    problem = copy.copy(job.problem)  # it forgets its units and tables, since the data may have changed
    if job.envelope is not None and job.method not in ("learned", "guarded"):
        learned_groups(problem, job.envelope, job.rho, job.method)  # a misfit is an error, even if unused
    problem.check_feasible()
    job = job._replace(problem=lifting.without_rates(problem))
    if job.request.deadline < np.inf:
        pace.check(job)
    for route in routes.ROUTES.get(job.method, [routes.baseline]):
        solution = route(job)
        if solution is not None:
            if job.method != "learned":  # which claims nothing
                routes.tone_down(solution, job)
            solution.x = solution.x[:, :, -problem.n :]
            solution.layout = problem.layout
            return solution
    raise AssertionError("the last route of each method always answers")


def _usable(warm_start: Any, problem: ScenarioProblem) -> Solution | None:
    """The warm start if it has the problem's sizes, else None."""
    if warm_start is None:
        return None
    if not isinstance(warm_start, Solution):
        raise ValueError(f"warm_start must be a solution from la.solve, not {type(warm_start).__name__}")
    same_inputs = np.shape(warm_start.u) == (problem.S, problem.N, problem.m)
    same_states = np.shape(warm_start.x)[2:] == (problem.n,)
    return warm_start if same_inputs and same_states else None
