"""The projection (5c) for a large or ill-conditioned problem, as one sparse quadratic program."""

from functools import cached_property
from typing import Any

import numpy as np
import osqp
import scipy.sparse as sp

from lasbmpc_lite.paper.projection import ProjectionError
from lasbmpc_lite.solver.baselines.certificate import Program
from lasbmpc_lite.solver.baselines.sparse_form import SparseForm
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.model.units import Units
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.machine import LIBRARY_LOCK


class QPProjection:
    """OSQP factorises once and starts from the last answer. If it ever stalls, Clarabel takes over.

    In the form "condensed" it projects onto P u = 0 too, and weighs each scenario by its probability.
    """

    def __init__(self, problem: ScenarioProblem, kind: str = "apart") -> None:
        # A projection measures all coordinates alike, so they get one scale: the finest.
        origin, scale, _ = problem.rough_units
        form = SparseForm(problem, kind, units=Units(origin, np.full(len(scale), scale.min()), 1.0))
        self._form = form
        weights = problem.S * problem.weights if kind == "condensed" else np.ones(problem.S)
        self._gather = form.spread.T.sign().multiply(
            np.broadcast_to(weights[:, None], form.offset.shape).ravel()
        )
        self._unit = sp.diags(self._gather.sum(axis=1), format="csc")
        self._osqp = osqp.OSQP()
        settings = {
            "eps_abs": 1e-9,
            "eps_rel": 1e-9,
            "max_iter": 2000,
            "check_termination": 5,
            "verbose": False,
        }
        matrix, low, high = form.all_rows()
        self._osqp.setup(self._unit, np.zeros(form.size), matrix, np.minimum(low, high), high, **settings)
        self._stalled = False

    @cached_property
    def _clarabel(self) -> Any:
        matrix, low, high = self._form.all_rows()
        equalities, rows = len(self._form.e), sp.csr_array(matrix)
        stacked, limit = sp.vstack([rows, -rows[equalities:]]), np.r_[high, -low[equalities:]]
        program = Program(self._unit, np.zeros(self._form.size), stacked, limit, equalities)
        # A nearest point exists, however far away the target is.
        return program.clarabel(1e-11, tol_infeas_rel=0.0, reduced_tol_infeas_rel=0.0)

    def __call__(self, target: Array) -> Array:
        slope = -self._gather @ ((target - self._form.offset) / self._form.units.scale).ravel()
        if not self._stalled:
            with LIBRARY_LOCK:
                self._osqp.update(q=slope)
                result = self._osqp.solve(raise_error=False)
            if result.info.status == "interrupted":  # OSQP catches Ctrl-C by itself
                raise KeyboardInterrupt
            self._stalled = result.info.status != "solved"
        if self._stalled:
            self._clarabel.update(q=slope)
            result = self._clarabel.solve()
            if "Solved" not in str(result.status):
                raise ProjectionError(
                    f"the projection (5c) failed: Clarabel ended as {result.status}. The limits may leave "
                    "almost no room, or the states and inputs may differ too much in size"
                )
        return self._form.stages(np.asarray(result.x))
