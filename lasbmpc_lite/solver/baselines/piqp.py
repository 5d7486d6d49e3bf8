"""PIQP, an interior-point solver for sparse quadratic programs."""

import importlib.util
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.solver.baselines import NotApplicable, Outcome
from lasbmpc_lite.solver.baselines.epigraph import Epigraph, epigraph
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.extras import require

STATUS = {
    "PIQP_SOLVED": "optimal",
    "PIQP_MAX_ITER_REACHED": "iteration_limit",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}


def unavailable(method: str) -> str | None:
    return (
        None if importlib.util.find_spec("piqp") else "it is not installed; the 'baselines' extra brings it"
    )


def run(
    form: SparseForm,
    method: str,
    request: Request,
    guess: Array | None,
    seconds: float,
    backend: str = "sparse_ldlt",
) -> Outcome:
    """PIQP has no warm start and no time limit. `backend` is its way to solve Newton's equations."""
    piqp = require("piqp", "baselines")
    objective = form.objective()
    if objective.others or any(kink.kind == "inverse" for kink in objective.kinks):
        raise NotApplicable("piqp needs a quadratic or piecewise-linear cost")
    program = epigraph(form, objective, np.zeros(form.size))
    order = _by_scenario(form, program) if backend == "sparse_multistage" else np.s_[:]
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.kkt_solver = getattr(piqp.KKTSolver, backend)
    settings.max_iter = request.max_iter or 250
    settings.eps_abs = settings.eps_rel = request.tol / 10
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = request.tol / 2
    solver.setup(
        sp.csc_matrix(program.H[order][:, order]).sorted_indices(),  # PIQP misreads it otherwise
        program.g[order],
        sp.csc_matrix(program.E[:, order]),
        program.e,
        sp.csc_matrix(program.G[:, order]),
        np.full(len(program.h), -np.inf),
        program.h,
        program.lower[order],
        program.upper[order],
    )
    began = time.perf_counter()
    word = solver.solve().name
    elapsed = time.perf_counter() - began
    x = np.empty(len(program.g))
    x[order] = solver.result.x
    result = solver.result
    hint = None
    if backend != "sparse_multistage":
        y = np.concatenate([result.y, result.z_u, result.z_bu, result.z_bl])
        hint = x, y[np.isfinite(np.r_[program.e, program.h, program.upper, program.lower])]
    gap = abs(result.info.duality_gap)
    return Outcome(x[: form.size], STATUS.get(word, word), result.info.iter, elapsed, gap=gap, hint=hint)


def _by_scenario(form: SparseForm, program: Epigraph) -> Any:
    """The order that the multistage backend asks for: each scenario's stages, then what they share."""
    stage, scenario, _ = np.unravel_index(program.places, form.offset.shape)
    shared = np.zeros(len(stage), bool)
    shared[: form.size] = form.is_shared
    return np.lexsort((stage, scenario, shared))
