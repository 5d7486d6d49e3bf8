"""ECOS and Clarabel through CVXPY."""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lasbmpc_lite.solver.baselines import NotApplicable, Outcome
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm
from lasbmpc_lite.solver.model.cvxpy_cones import square_root
from lasbmpc_lite.solver.model.cvxpy_cost import CvxpyCost
from lasbmpc_lite.solver.model.cvxpy_terms import ATOMS
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.support.checks import Array, InfeasibleError

#: ECOS catches Ctrl-C by itself, and may then call its point "close" to a verdict. With these settings it
#: never is otherwise, so that all of the exit flags in ECOS_INTERRUPTED mean Ctrl-C.
NEVER_CLOSE = dict.fromkeys(["abstol_inacc", "reltol_inacc", "feastol_inacc"], 1e-300)
ECOS_INTERRUPTED = (-4, 10, 11, 12)
#: Its flags for numerical trouble, for a step that has left the cone, and for a nearly optimal point.
ECOS_STUCK, ECOS_OUTSIDE, ECOS_CLOSE = -2, -3, 10


def unavailable(method: str) -> str | None:
    if method.upper() in cp.installed_solvers():
        return None
    return "it is not installed; the 'baselines' extra brings it on x86-64 with Python up to 3.12"


def model(form: SparseForm, method: str = "clarabel", moves: Any = None) -> tuple[Any, Any]:
    """The CVXPY problem, and the form's variables in it. The costs see the flat stage array plus `moves`."""
    problem = form.problem
    objective = form.objective()
    v = cp.Variable(form.size)
    low = np.isfinite(form.lower)
    high = np.isfinite(form.upper)
    constraints = [form.E @ v == form.e] if len(form.e) else []
    constraints += [form.G @ v <= form.h] if len(form.h) else []
    constraints += [v[low] >= form.lower[low]] if low.any() else []
    constraints += [v[high] <= form.upper[high]] if high.any() else []
    total = objective.g @ v + objective.constant
    if objective.H.nnz and method == "ecos":  # it needs a square root, and CVXPY would make a dense one
        total += cp.sum_squares(_sparse_root(objective.H / 2) @ v)
    elif objective.H.nnz:
        total += cp.quad_form(v, (objective.H + objective.H.T) / 4, assume_PSD=True)
    for kink in objective.kinks:
        total += kink.weights @ ATOMS[kink.kind](kink.matrix @ v + kink.offset)
    entries = np.arange(form.offset.size).reshape(form.offset.shape)
    for group in objective.others:
        index = entries[group.stages][..., group.columns].ravel()
        seen = form.spread[index] @ v + form.offset.ravel()[index] + (0 if moves is None else moves[index])
        z = cp.reshape(seen, (-1, group.n + group.m), order="C")
        x = z[:, : group.n]
        u = z[:, group.n :] if group.m else None
        described: tuple[Any, list[Any]] | None
        if isinstance(group.cost, CvxpyCost):
            origin, scale, _ = form.units
            described = group.cost.model_in(z, origin[group.columns], scale[group.columns])
        else:
            described = group.cost.model(x, u)
        if described is None:
            raise NotApplicable(
                f"{group.cost!r} has only a prox, which this method cannot use; try 'auto' or 'exact'"
            )
        total += np.resize(problem.weights / form.units.cost, z.shape[0]) @ described[0]
        constraints += described[1]
    return cp.Problem(cp.Minimize(total), constraints), v


def _name_an_unsolvable_stage(form: SparseForm) -> None:
    """Raise `InfeasibleError` if it is the constraints within a cost that leave no plan."""
    shape, n = form.offset.shape, form.problem.n
    scaled = cp.Variable(form.offset.size)
    program, v = model(form, moves=cp.multiply(np.resize(form.units.scale, scaled.size), scaled))
    nearest = cp.Problem(cp.Minimize(cp.norm1(scaled)), program.constraints)
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        nearest.solve("CLARABEL", canon_backend="SCIPY")
    if scaled.value is None:
        return
    for step, scenario in np.argwhere(np.abs(scaled.value).reshape(shape).max(axis=2) > 1e-5).tolist():
        x, u = (part.round(6).tolist() for part in np.split(form.stages(v.value)[step, scenario], [n]))
        raise InfeasibleError(
            "No plan meets the constraints within the cost. On the nearest plan, it has no solution in "
            f"scenario {scenario} at step {step}, where x = {x} and u = {u}. Give those constraints a slack "
            "variable, at a steep price",
            scenario,
            step,
        )


def _sparse_root(H: Any) -> Any:
    """R with R'R = H, block by block."""
    H = sp.csr_array(H)
    curved = np.flatnonzero(H.diagonal())
    labels = connected_components(H, directed=False)[1][curved]
    order = np.argsort(labels, kind="stable")
    blocks = np.split(curved[order], np.flatnonzero(np.diff(labels[order])) + 1)
    roots = sp.block_diag([square_root(H[block][:, block].toarray()).T for block in blocks])
    return roots @ sp.eye_array(H.shape[0], format="csr")[curved[order]]


def run(form: SparseForm, method: str, request: Request, guess: Array | None, seconds: float) -> Outcome:
    """Interior-point methods start from their own point, so the guess is not used."""
    program, v = model(form, method)
    # These solvers measure their gap at a slightly infeasible point, so they get a tenth of tol.
    gap = request.tol / 10
    feasible = request.tol / 1000
    patience = request.max_iter or 200
    # Clarabel's own scaling, on top of ours, tends to break down on costs with constraints of their own.
    has_own_model = any(group.cost.slow_value for group in form.problem.groups)
    options: dict[str, Any] = {
        "ecos": {"abstol": gap, "reltol": gap, "feastol": feasible, "max_iters": patience} | NEVER_CLOSE,
        "clarabel": {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": feasible, "time_limit": seconds}
        | {"max_iter": patience, "max_threads": request.threads, "equilibrate_enable": not has_own_model},
    }[method]
    data, chain, inverse = program.get_problem_data(
        method.upper(), canon_backend="SCIPY", solver_opts=options
    )
    raw = chain.solve_via_data(program, data, solver_opts=options)
    if method == "clarabel" and str(raw.status) in ("NumericalError", "InsufficientProgress"):
        raw = chain.solve_via_data(program, data, solver_opts=options | {"equilibrate_enable": has_own_model})
    stuck = method == "ecos" and raw["info"]["exitFlag"] in (ECOS_STUCK, ECOS_OUTSIDE)
    if stuck and raw["info"]["exitFlag"] == ECOS_OUTSIDE:
        # It then returns its point still scaled. So it runs again, and stops one iteration sooner.
        options["max_iters"] = max(raw["info"]["iter"] - 1, 1)
        raw = chain.solve_via_data(program, data, solver_opts=options)
    if method == "ecos" and raw["info"]["exitFlag"] in ECOS_INTERRUPTED:
        raise KeyboardInterrupt
    has_a_point = stuck and raw["info"]["exitFlag"] != ECOS_OUTSIDE
    if has_a_point and raw["info"]["dres"] <= max(request.tol / 10, 1e-9):
        raw["info"]["exitFlag"] = ECOS_CLOSE  # its best point is then checked like any other
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
            program.unpack_results(raw, chain, inverse)
    except cp.SolverError:
        return Outcome(None, "numerical error", 0, 0.0)
    if "infeasible" in program.status and has_own_model:
        _name_an_unsolvable_stage(form)
    stats = program.solver_stats
    limit = "iteration_limit" if stats.num_iters >= patience else "time_limit"
    status = {"optimal_inaccurate": "approximate", "user_limit": limit}.get(program.status, program.status)
    primal, dual = (
        (raw["info"]["pcost"], raw["info"]["dcost"]) if method == "ecos" else (raw.obj_val, raw.obj_val_dual)
    )
    seconds = stats.solve_time + (stats.setup_time or 0.0)
    return Outcome(
        v.value, status, stats.num_iters, seconds, gap=abs(primal - dual), value=program.solution.opt_val
    )
