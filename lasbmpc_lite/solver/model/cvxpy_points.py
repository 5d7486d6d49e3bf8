"""A cost's cone program, solved by Clarabel at one point after another: its value, and its prox."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.solver.model.cvxpy_cones import ConicForm
from lasbmpc_lite.support.checks import Array

#: Clarabel's tolerances. If it breaks down at the first, it starts afresh with the second, and more care.
TIGHT, USUAL = 1e-9, 1e-7


class Answers(NamedTuple):
    """For each point: the least objective, which is infinite if there is no solution, and the best step."""

    objective: Array
    step: Array


def solve_each(form: ConicForm, points: Array, moving: Any, rho: float, priced: bool = True) -> Answers:
    """Minimise the cost at point + step, plus rho / 2 |step|^2. Only the columns that are `moving` may step.

    Unless it is `priced`, the cost counts as zero wherever it is finite.
    """
    size = form.size
    unknown = np.r_[np.flatnonzero(moving), size : len(form.c)]
    is_step = unknown < size
    P, c = priced * form.P, priced * form.c
    curvature = sp.csc_matrix(np.triu(P[np.ix_(unknown, unknown)]) + np.diag(rho * is_step))
    rows = sp.csc_matrix(form.A[:, unknown])
    # Its scaling is fixed by these first data, so that no point's answer depends on another's.
    solver = _solver(form, curvature, c[unknown], rows, form.b, TIGHT)

    found = Answers(np.empty(len(points)), np.zeros(points.shape))
    for i, point in enumerate(points):
        pull = P[:, :size] @ point
        slope = (c + pull)[unknown]
        room = form.b - form.A[:, :size] @ point
        solver.update(q=slope, b=room)
        answer = solver.solve()
        if str(answer.status) != "Solved":  # a verdict of infeasibility may come from that scaling too
            answer = _solver(form, curvature, slope, rows, room, USUAL).solve()
        status = str(answer.status).removeprefix("Almost")
        if status == "Solved":
            found.objective[i] = answer.obj_val + point @ (c + pull / 2)[:size] + priced * form.constant
            found.step[i, moving] = np.array(answer.x)[is_step]
        elif status in ("PrimalInfeasible", "DualInfeasible"):
            found.objective[i] = np.inf if status == "PrimalInfeasible" else -np.inf
        else:
            found.objective[i] = np.nan
    return found


def _solver(form: ConicForm, curvature: Any, slope: Array, rows: Any, room: Array, tol: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False  # presolve would forbid later updates
    settings.iterative_refinement_enable = tol != TIGHT  # it doubles the time, and is seldom needed
    settings.max_step_fraction = 0.99 if tol == TIGHT else 0.8  # long steps can go round in a circle
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    cones = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.dims.nonneg)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.dims.soc]
    cones += [clarabel.ExponentialConeT() for _ in range(form.dims.exp)]
    cones += [clarabel.PowerConeT(alpha) for alpha in form.dims.p3d]
    return clarabel.DefaultSolver(curvature, slope, rows, room, cones, settings)
