"""OSQP for quadratic costs. A warm start keeps its factorisation and shifts its primal and dual point."""

import time
from typing import Any, NamedTuple

import numpy as np
import osqp
import scipy.sparse as sp

from lasbmpc_lite.solver.baselines import SOLVED, NotApplicable, Outcome, remembered
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm, fingerprint
from lasbmpc_lite.solver.model.solution import Request, shifted
from lasbmpc_lite.support.checks import Array

STATUS = {
    "solved": "optimal",
    "solved inaccurate": "approximate",
    "maximum iterations reached": "iteration_limit",
    "run time limit reached": "time_limit",
    "dual infeasible": "unbounded",
}


class OsqpMemory(NamedTuple):
    """A solver, the matrices that it has factorised, and its latest multipliers."""

    solver: Any
    matrices: Any
    y: Array

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps the multipliers. The solver cannot be copied, and is built anew."""
        return OsqpMemory, (None, self.matrices, self.y)


def unavailable(method: str) -> None:
    return None


def run(form: SparseForm, method: str, request: Request, guess: Array | None, seconds: float) -> Outcome:
    objective = form.objective()
    if objective.kinks or objective.others:
        raise NotApplicable("osqp needs a quadratic cost")
    H = sp.csc_matrix(sp.triu(objective.H))
    matrix, low, high = form.all_rows()
    matrices = fingerprint(H, matrix)
    old = remembered(request)
    solver = y = None
    settings = {"eps_abs": request.tol, "eps_rel": request.tol, "max_iter": request.max_iter or 20_000}
    settings |= {"time_limit": min(seconds, 1e9), "check_termination": 5, "eps_prim_inf": request.tol / 100}
    if isinstance(old, OsqpMemory) and old.matrices == matrices:
        solver, y = old.solver, _shifted_multipliers(form, old.y)
    if solver is not None:
        solver.update_settings(**settings)
    else:
        solver = osqp.OSQP()
        solver.setup(H, objective.g, matrix, low, high, verbose=False, **settings)
    v = None if guess is None else form.variables(guess)
    began = time.perf_counter()
    solver.update(q=objective.g, l=low, u=high)
    if v is not None:
        solver.warm_start(v, y)
    result = solver.solve(raise_error=False)
    elapsed = time.perf_counter() - began
    info = result.info
    if info.status == "interrupted":  # OSQP catches Ctrl-C by itself
        raise KeyboardInterrupt
    workspace = OsqpMemory(solver, matrices, result.y.copy())
    status = STATUS.get(info.status, info.status)
    # OSQP's gap is that of a point where the Lagrangian still has a slope, so allow for a unit move along it.
    slope = objective.H @ result.x + objective.g + matrix.T @ result.y if status in SOLVED else 0.0
    gap = abs(info.duality_gap) + float(np.abs(slope).sum())
    return Outcome(result.x, status, info.iter, elapsed, workspace, gap)


def _shifted_multipliers(form: SparseForm, y: Array) -> Array:
    """The dynamics have one row per state variable and the bounds one per bounded variable: shift both."""
    y = y.copy()
    for rows, mask in (
        (slice(form.is_state.sum()), form.is_state),
        (slice(len(y) - form.bounded.sum(), None), form.bounded),
    ):
        by_variable = np.zeros(form.size)
        by_variable[mask] = y[rows]
        by_stage = shifted(form.stages(by_variable) - form.offset, form.problem.N)
        y[rows] = form.variables(by_stage + form.offset)[mask]
    return y
