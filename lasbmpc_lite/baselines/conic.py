"""ECOS and Clarabel through CVXPY."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..solution import Request
from ..sparse_form import SparseForm
from . import NotApplicable, Outcome

ATOMS: dict[str, Any] = {"abs": cp.abs, "pos": cp.pos, "inverse": lambda t: cp.pos(cp.inv_pos(t) - 1)}


def unavailable(method: str) -> str | None:
    if method.upper() in cp.installed_solvers():
        return None
    return "it is not installed; the 'baselines' extra brings it on x86-64 with Python up to 3.12"


def model(form: SparseForm) -> tuple[Any, Any]:
    """The CVXPY problem, and its variable."""
    problem, objective, v = form.problem, form.objective(), cp.Variable(form.size)
    low, high = np.isfinite(form.lower), np.isfinite(form.upper)
    constraints = [form.E @ v == form.e] if len(form.e) else []
    constraints += [form.G @ v <= form.h] if len(form.h) else []
    constraints += [v[low] >= form.lower[low]] if low.any() else []
    constraints += [v[high] <= form.upper[high]] if high.any() else []
    total = objective.g @ v + objective.constant
    if objective.H.nnz:
        total += cp.quad_form(v, (objective.H + objective.H.T) / 4, assume_PSD=True)
    for kind, matrix, offset, weights in objective.kinks:
        total += weights @ ATOMS[kind](matrix @ v + offset)
    for stages, cost, width in objective.others:
        index = np.arange(form.offset.size).reshape(form.offset.shape)[stages][..., :width].ravel()
        z = cp.reshape(form.spread[index] @ v + form.offset.ravel()[index], (-1, width), order="C")
        described = cost.model(z[:, : problem.n], z[:, problem.n :] if width > problem.n else None)
        if described is None:
            raise NotApplicable(
                f"{cost!r} has only a prox, which this method cannot use; try 'auto' or 'exact'"
            )
        total += np.resize(problem.weights, z.shape[0]) @ described[0]
        constraints += described[1]
    return cp.Problem(cp.Minimize(total), constraints), v


def run(form: SparseForm, method: str, request: Request, guess: Array | None, seconds: float) -> Outcome:
    """Interior-point methods start from their own point, so the guess is not used."""
    program, v = model(form)
    # These solvers measure their gap at a slightly infeasible point, so they get a tenth of tol.
    gap, feasible = request.tol / 10, min(request.tol / 1000, 1e-7)
    options: dict[str, Any] = {
        "ecos": {"abstol": gap, "reltol": gap, "feastol": feasible, "max_iters": request.max_iter or 200},
        "clarabel": {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": feasible, "time_limit": seconds}
        | {"max_iter": request.max_iter or 200, "max_threads": request.threads},
    }[method]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
            program.solve(solver=method.upper(), **options)
    except cp.SolverError:
        return Outcome(None, "numerical error", 0, 0.0)
    stats = program.solver_stats
    limit = "iteration_limit" if stats.num_iters >= (request.max_iter or 200) else "time_limit"
    status = {"optimal_inaccurate": "approximate", "user_limit": limit}.get(program.status, program.status)
    return Outcome(v.value, status, stats.num_iters, stats.solve_time + (stats.setup_time or 0.0))
