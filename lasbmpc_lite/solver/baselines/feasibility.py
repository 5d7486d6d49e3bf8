"""Decides by linear programming whether a problem has a plan, and a best one. It checks each certificate."""

import bisect
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from lasbmpc_lite.solver.baselines import certificate
from lasbmpc_lite.solver.baselines.epigraph import epigraph
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm
from lasbmpc_lite.solver.model.limits import Constraints
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.support.checks import InfeasibleError
from lasbmpc_lite.support.compiled import clock

#: A shortfall below this, in natural units, is put down to round-off.
SLACK = 1e-7
#: A limit that is farther away than this, in natural units, only spoils the arithmetic. It is left out, which
#: cannot make a problem infeasible.
FAR = 1e7
#: The equations of a ray must hold to this share of their terms.
EXACT = 1e-12


class Shortfall(NamedTuple):
    """By how much the best inputs miss a limit."""

    natural: float
    own: float  #: in the units of the limit that matters most


def check(problem: ScenarioProblem, deadline: float = math.inf) -> None:
    """Raise `InfeasibleError`, with the first step and scenario that cannot be met, if there is no plan.

    At the deadline it gives up: in silence if it has no verdict yet, and otherwise without the place.
    """
    known_to_have_one = problem.check_feasible()
    if known_to_have_one:
        return

    def fails(S: int, N: int) -> bool:
        return _shortfall(problem, S, N, deadline).natural > SLACK

    try:
        if not _shortfall(problem, problem.S, problem.N, deadline, certify=True).natural > SLACK:
            return
    except TimeoutError:
        return
    try:
        # Dropping late steps or late scenarios only removes constraints, so both searches are monotone.
        step = bisect.bisect_left(range(problem.N), True, 1, key=lambda k: fails(problem.S, k))
        last = bisect.bisect_left(range(problem.S - 1), True, key=lambda s: fails(s + 1, step))
        miss = _shortfall(problem, last + 1, step, deadline).own
    except TimeoutError:
        raise InfeasibleError("No plan meets the constraints. The time limit came before the place") from None
    company = ", taken with the scenarios before it" if last else ""
    raise InfeasibleError(
        f"No plan meets the constraints. The first that fails is scenario {last} at step {step}{company}: "
        f"the best inputs miss a limit by {miss:.3g}. Widen the limits, make them soft with x_penalty, or "
        "share fewer steps",
        scenario=last,
        step=step,
    )


def _shortfall(problem: ScenarioProblem, S: int, N: int, deadline: float, certify: bool = False) -> Shortfall:
    """The least t by which state limits and polytopes must widen, for the first S scenarios and N steps."""
    if clock() >= deadline:
        raise TimeoutError
    rows, lower, upper = problem.constraints
    lower = lower[: N + 1].copy()
    upper = upper[: N + 1].copy()
    of_inputs = rows[:, problem.n :].any(axis=1)
    lower[N, of_inputs] = -np.inf
    upper[N, of_inputs] = np.inf
    part = problem.variant(problem.x0[:S], problem.disturbances[:S, :N], Constraints(rows, lower, upper))
    form = SparseForm(part, units=problem.rough_units)

    unit = sp.eye_array(form.size, format="csr")
    matrix = sp.vstack([form.E, form.G, unit, -unit, sp.csr_array((1, form.size))], format="csr")
    widens = np.r_[np.zeros(len(form.e)), np.ones(len(form.h)), form.is_state, form.is_state, 1]
    limit = np.r_[form.e, form.h, form.upper, -form.lower, 0]
    limit[len(form.e) :][limit[len(form.e) :] > FAR] = np.inf
    scale = form.units.scale[form.coordinate]
    size = widens * np.r_[np.zeros(len(form.e)), form.face_size, scale, scale, 0]
    flat = sp.csc_array((form.size + 1,) * 2)
    slope = np.r_[np.zeros(form.size), 1]
    program = certificate.Program(flat, slope, sp.hstack([matrix, -widens[:, None]]), limit, len(form.e))
    result = program.clarabel(seconds=deadline - clock()).solve()
    if "MaxTime" in str(result.status):
        raise TimeoutError
    multipliers = np.array(result.z)
    proven = min(result.obj_val_dual, result.obj_val) if "Solved" in str(result.status) else 0.0
    if certify and result.obj_val > SLACK:
        proven = max(certificate.lower_bound(program, result.x, multipliers), 0.0)
    size = size[np.isfinite(limit)]
    moved = Shortfall(proven, proven * size[np.argmax(multipliers * (size > 0))])
    return max(moved, Shortfall(*form.fixed_violation))


def falls_without_limit(problem: ScenarioProblem) -> bool | None:
    """Is there a ray along which a plan stays feasible and its cost falls? None if it has no `terms`."""
    form = SparseForm(problem, units=problem.rough_units._replace(cost=problem.rough_units.cost or 1.0))
    if (form.is_state | np.isfinite(form.lower) & np.isfinite(form.upper)).all():
        return False
    objective = form.objective()
    if objective.others:
        return None
    program = epigraph(form, objective, np.zeros(form.size))
    curving = sp.csr_array(program.H)[program.H.diagonal() > 0]
    level = sp.vstack([program.E, curving / abs(curving).sum(axis=1)[:, None]])
    bounds = np.column_stack([-1.0 * np.isinf(program.lower), np.isinf(program.upper)])
    slope = program.g * (program.H.diagonal() == 0) * bounds.any(axis=1)  # a ray moves only these
    slope /= np.abs(slope[: form.size]).max() or 1.0
    ray = linprog(slope, program.G, 0 * program.h, level, np.zeros(level.shape[0]), bounds).x
    if ray is None:
        return False
    astray = max(np.abs(level @ ray).max(initial=0), (program.G @ ray).max(initial=0))
    return bool(slope @ ray < -1e-9 and astray <= EXACT * np.abs(ray).max())
