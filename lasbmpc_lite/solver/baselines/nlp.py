"""IPOPT and MadNLP through CasADi, on a smooth epigraph form that is built once and solved again."""

import contextlib
import functools
import io
import math
import time
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
import threadpoolctl

from lasbmpc_lite.solver.baselines import NotApplicable, Outcome, remembered
from lasbmpc_lite.solver.baselines.epigraph import Epigraph, epigraph
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm, fingerprint
from lasbmpc_lite.solver.model.solution import Request
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.extras import require

STATUS = {
    "Solved_To_Acceptable_Level": "approximate",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "Maximum_WallTime_Exceeded": "time_limit",
    "Diverging_Iterates": "unbounded",
}
#: MadNLP's plugin sets no `return_status`. It leaves one of these numbers in stats["madnlp"]["status"].
MADNLP_STATUS = {1: "optimal", 2: "approximate", 4: "unbounded", 6: "iteration_limit", 7: "time_limit"}
_built: dict[Any, Any] = {}


class CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi brings its own OpenBLAS, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(CasadiBlas)
_libraries = functools.cache(threadpoolctl.ThreadpoolController)  # first asked once a solver is built


@functools.cache
def unavailable(method: str) -> str | None:
    try:
        casadi = require("casadi", "baselines")
    except ImportError as error:
        return str(error)
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            x = casadi.MX.sym("x")
            casadi.nlpsol("probe", method, {"x": x, "f": x**2})
    except RuntimeError:
        return f"CasADi {casadi.__version__} cannot load its library; docs/running.md says how to get one"
    return None


def run(
    form: SparseForm,
    method: str,
    request: Request,
    guess: Array | None,
    seconds: float,
    warm_multipliers: bool = False,
    own_tolerances: bool = False,
) -> Outcome:
    """Each kink gets a variable t above its smooth pieces. Only bounds and slopes change between solves.

    With `warm_multipliers`, IPOPT starts from the last solve's multipliers as well as from its plan.
    With `own_tolerances` it stops by its defaults, and not by the request's.
    """
    objective = form.objective()
    if objective.others:
        raise NotApplicable(
            f"{method} needs a cost with a smooth epigraph form, which {objective.others[0].cost!r} lacks"
        )
    v = np.full(form.size, 0.02) if guess is None else form.variables(guess)
    program = epigraph(form, objective, np.clip(v, form.lower, form.upper))
    curved = len(program.offset)

    options: dict[str, Any] = {"max_iter": request.max_iter or 3000, "bound_relax_factor": 0.0}
    if seconds < math.inf:  # rounded down, so that a built solver fits again
        options["max_wall_time"] = 1.1 ** math.floor(math.log(seconds, 1.1))
    if not own_tolerances:
        options["tol"] = request.tol
    if method == "ipopt":
        options |= {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
        options |= {"bound_push": 0.1, "slack_bound_push": 0.1}  # in natural units, this saves iterations
        if not own_tolerances:
            options |= {"constr_viol_tol": request.tol / 100, "compl_inf_tol": request.tol / len(program.g)}
    else:
        options["print_level"] = 6  # to MadNLP, 6 means errors only
    multipliers = _shifted(remembered(request), form, program) if warm_multipliers else {}
    if multipliers:
        options["warm_start_init_point"] = "yes"
        options |= {f"warm_start_{kind}bound_push": 0.01 for kind in ("", "slack_", "mult_")}
    solver = _solver(
        method, options, program.H, sp.vstack([program.E, program.G]), program.above, program.inside
    )
    arguments = {
        "x0": program.start,
        "p": np.r_[program.g, program.offset],
        "lbx": program.lower,
        "ubx": program.upper,
        "lbg": np.r_[program.e, np.full(len(program.h), -np.inf), np.full(curved, -1.0)],
        "ubg": np.r_[program.e, program.h, np.full(curved, np.inf)],
    }
    with _libraries().limit(limits=request.threads):
        began = time.perf_counter()
        result = solver(**arguments, **multipliers)
        elapsed = time.perf_counter() - began
    stats = solver.stats()
    v = result["x"].full().ravel()[: form.size]
    kept = (
        {f"{name}0": result[name].full().ravel() for name in ("lam_x", "lam_g")} if warm_multipliers else None
    )
    return Outcome(v, status_of(stats), stats.get("iter_count", 0), elapsed, kept, gap=request.tol)


def _shifted(old: Any, form: SparseForm, program: Epigraph) -> dict[str, Array]:
    """The last solve's multipliers, one step earlier like its plan; or none, if they do not fit."""
    stages = program.places // form.offset[0].size
    rows = sp.vstack([program.E, program.G, program.above], format="csr")
    of_rows = (rows != 0).multiply(stages).max(axis=1).toarray().ravel()  # the latest stage that each reads
    if not isinstance(old, dict) or (len(old["lam_x0"]), len(old["lam_g0"])) != (len(stages), len(of_rows)):
        return {}
    N = form.problem.N
    return {"lam_x0": earlier(old["lam_x0"], stages, N), "lam_g0": earlier(old["lam_g0"], of_rows, N)}


def earlier(values: Array, stages: Array, N: int) -> Array:
    """Each run of entries with one stage takes the values of the next stage's run. Stage N keeps its own."""
    moved = values.copy()
    edges = [0, *np.flatnonzero(np.diff(stages)) + 1, len(stages)]
    for (start, middle), (_, end) in pairwise(pairwise(edges)):
        if stages[start] + 1 == stages[middle] < N and middle - start == end - middle:
            moved[start:middle] = values[middle:end]
    return moved


def status_of(stats: dict[str, Any]) -> str:
    """Our word for what CasADi reports, or the solver's own for a failure."""
    if "status" in stats.get("madnlp", {}):
        code = int(stats["madnlp"]["status"])
        return MADNLP_STATUS.get(code, f"status {code}")
    word = str(stats.get("return_status", stats.get("unified_return_status")))
    return STATUS.get(word, "optimal" if stats["success"] else word)


def _solver(method: str, options: dict[str, Any], *matrices: Any) -> Any:
    """The CasADi solver for these matrices. The latest few are kept, and the library lock guards them."""
    casadi = require("casadi", "baselines")
    key = method, str(options), fingerprint(*matrices)
    if key not in _built:
        H, rows, above, inside = (casadi.DM(sp.csc_matrix(matrix).sorted_indices()) for matrix in matrices)
        x = casadi.MX.sym("x", H.shape[0])
        slope = casadi.MX.sym("slope", H.shape[0])
        offset = casadi.MX.sym("offset", inside.shape[0])
        program = {
            "x": x,
            "p": casadi.vertcat(slope, offset),
            "f": casadi.dot(x, H @ x / 2 + slope),
            "g": casadi.densify(casadi.vertcat(rows @ x, above @ x - 1 / (inside @ x + offset))),
        }
        if len(_built) >= 4:
            del _built[next(iter(_built))]
        _built[key] = casadi.nlpsol(method, method, program, {"print_time": False, method: options})
    return _built[key]
