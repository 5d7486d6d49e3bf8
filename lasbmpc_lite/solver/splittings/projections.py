"""The projection (5c) for any problem: the paper's dense one, with a sparse one behind it."""

from collections.abc import Callable

import numpy as np

from lasbmpc_lite.paper import admm
from lasbmpc_lite.paper.projection import ProjectionError, projection
from lasbmpc_lite.paper.system import System
from lasbmpc_lite.solver.model.problem import ScenarioProblem, join, split
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.machine import TooLarge, check_memory
from lasbmpc_lite.support.threads import one_blas_thread

#: The dense projection's set-up grows with the cube of N (n + m). From this size on, the sparse one is used.
DENSE_LIMIT = 2000


def projection_of(problem: ScenarioProblem, whole: ScenarioProblem) -> admm.Project:
    """(5c) for a part of the `whole` problem: by its own projection, if it has one."""
    own = problem.projection()
    if own is None:
        return GeneralProjection(problem, whole)
    return lambda x, u: split(own(join(x, u)), problem.n)


class GeneralProjection:
    """The paper's projection. If the problem is too large for that, or if it ever fails, OSQP takes over."""

    def __init__(self, problem: ScenarioProblem, whole: ScenarioProblem) -> None:
        self._problem = problem
        self._whole = whole
        self._dense: admm.Project | None = None
        self._sparse: Callable[[Array], Array] | None = None

    @one_blas_thread()
    def __call__(self, x: Array, u: Array) -> tuple[Array, Array]:
        problem = self._problem
        if self._sparse is None and _is_small(problem):
            try:
                if self._dense is None:
                    check_memory(
                        4 * _copies(problem) * problem.N**2 * problem.constraints.rows.size, "the projection"
                    )
                    self._dense = _dense_projection(problem)
                return self._dense(x, u)
            except (ProjectionError, TooLarge):
                pass
        self._sparse = self._sparse or sparse_projection(problem, self._whole)
        return split(self._sparse(join(x, u)), problem.n)


def _is_small(problem: ScenarioProblem) -> bool:
    rows = problem.constraints.rows
    return problem.N * max(rows.shape[1], len(rows) // 2) <= DENSE_LIMIT


def _copies(problem: ScenarioProblem) -> int:
    return problem.S if problem.varies_by_scenario else 1


def set_up_operations(problem: ScenarioProblem, joint: bool) -> float:
    """About what the first projection takes, in arithmetic operations. A `joint` one includes P u = 0."""
    if problem.projection() is not None:
        return 0.0
    if _is_small(problem) and not (joint and problem.varies_by_scenario):
        return 3.0 * _copies(problem) * (problem.N * (problem.n + problem.m)) ** 3
    from lasbmpc_lite.solver.baselines import sparse_form

    return 4 * sparse_form.OPERATIONS * sparse_form.entries(problem, "condensed" if joint else "apart")


def _dense_projection(problem: ScenarioProblem) -> admm.Project:
    """Scenarios with an A and B of their own each get a projection of their own."""
    if _copies(problem) == 1:
        return projection(system_of(problem))
    each = [_dense_projection(problem.part(slice(s, s + 1))) for s in range(problem.S)]

    def project(x: Array, u: Array) -> tuple[Array, Array]:
        y, v = zip(*(one(x[:, [s]], u[:, [s]]) for s, one in enumerate(each)), strict=True)
        return np.hstack(y), np.hstack(v)

    return project


def system_of(problem: ScenarioProblem) -> System:
    """The problem's dynamics and limits, as `paper` takes them. A and B are the first scenario's."""
    rows, lower, upper = problem.constraints
    of_inputs = rows[:, problem.n :].any(axis=1)
    lower, upper = (np.where(of_inputs, side[:-1], side[1:]) for side in (lower, upper))
    A, B = (matrix[0] if matrix.ndim == 4 else matrix for matrix in (problem.A, problem.B))
    return System(A, B, problem.x0, problem.disturbances.swapaxes(0, 1), rows, lower, upper)


def sparse_projection(
    problem: ScenarioProblem, whole: ScenarioProblem, form: str = "apart"
) -> Callable[[Array], Array]:
    """Raises `InfeasibleError` if the `whole` problem leaves nothing to project onto."""
    from lasbmpc_lite.solver.baselines import feasibility
    from lasbmpc_lite.solver.splittings.sparse_projection import QPProjection

    feasibility.check(whole)
    return QPProjection(problem, form)
