"""A sparse form without kinks: each kink gets a variable t that must lie above its smooth pieces."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lasbmpc_lite.solver.baselines import certificate
from lasbmpc_lite.solver.baselines.sparse_form import Objective, SparseForm
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock


class Epigraph(NamedTuple):
    """Minimise x'Hx/2 + g'x over x = (v, t), with E x = e, G x <= h and lower <= x <= upper.

    The discomfort of (11) adds the rows  above @ x >= 1 / (inside @ x + offset) - 1.
    """

    H: Any
    g: Array
    E: Any
    e: Array
    G: Any
    h: Array
    lower: Array
    upper: Array
    above: Any
    inside: Any
    offset: Array
    start: Array  #: a point that meets the rows of the kinks
    places: Any  #: for each variable, the entry of a flat stage array that it belongs to

    def in_rows(self) -> certificate.Program:
        """The program, without the discomfort. Its rows are E, G, the upper bounds and the lower ones."""
        each = sp.eye_array(len(self.g))
        matrix = sp.vstack([self.E, self.G, each, -each], format="csr")
        limit = np.r_[self.e, self.h, self.upper, -self.lower]
        return certificate.Program(self.H, self.g, matrix, limit, len(self.e))


def epigraph(form: SparseForm, objective: Objective, v: Array) -> Epigraph:
    """The epigraph form of an objective that has no `others`, with its start at the variables v."""
    size = form.size + sum(len(kink.weights) for kink in objective.kinks)
    unit = sp.eye_array(size, format="csr")
    own = unit[: form.size]
    G, h = [form.G @ own], [form.h]
    lower, start = [form.lower], [v]
    above, inside, offset = [unit[:0]], [unit[:0]], [np.zeros(0)]
    used = form.size
    for kink in objective.kinks:
        count = len(kink.weights)
        t = unit[used : used + count]
        used += count
        argument = kink.matrix @ own
        at_start = kink.matrix @ v + kink.offset
        lower.append(np.full(count, -np.inf if kink.kind == "abs" else 0.0))
        if kink.kind == "inverse":  # its argument is a multiple of an input that is bounded below by 0
            above.append(t)
            inside.append(argument)
            offset.append(kink.offset)
            start.append(1 / np.maximum(at_start, 0.01))
            continue
        start.append(np.abs(at_start))
        for sign in (1, -1) if kink.kind == "abs" else (1,):
            G.append(sign * argument - t)
            h.append(-sign * kink.offset)
    return Epigraph(
        H=own.T @ objective.H @ own,
        g=np.concatenate([objective.g, *(kink.weights for kink in objective.kinks)]),
        E=form.E @ own,
        e=form.e,
        G=sp.vstack(G, format="csr"),
        h=np.concatenate(h),
        lower=np.concatenate(lower),
        upper=np.r_[form.upper, np.full(size - form.size, np.inf)],
        above=sp.vstack(above),
        inside=sp.vstack(inside),
        offset=np.concatenate(offset),
        start=np.concatenate(start),
        places=np.concatenate([form.places, *(kink.places for kink in objective.kinks)]),
    )


def proven(
    form: SparseForm, deadline: float, hint: tuple[Array, Array] | None = None, tilt: Array | None = None
) -> tuple[Array, float]:
    """A stage array and a proven bound on the optimum, for quadratic and piecewise-linear costs.

    They come from a `hint`, which is a point and multipliers for `Epigraph.in_rows`, or else from Clarabel.
    `tilt` adds the cost tilt[k, s] @ z[k, s].
    """
    objective, unit = form.objective(), form.units.cost
    if tilt is not None:
        weighted = (tilt * form.problem.weights[:, None]).ravel() / unit
        objective.g += form.spread.T @ weighted
        objective.constant += weighted @ form.offset.ravel()
    program = epigraph(form, objective, np.zeros(form.size)).in_rows()
    if hint is None:
        result = program.clarabel(1e-10, deadline - clock()).solve()
        hint = np.array(result.x), np.array(result.z)
    bound = certificate.lower_bound(program, *hint) if clock() < deadline else -np.inf
    return form.stages(np.nan_to_num(hint[0][: form.size])), unit * (bound + objective.constant)


def solve_tilted(problem: ScenarioProblem, tilt: Array, deadline: float) -> tuple[Array, float | None]:
    """With the cost tilt[k, s] @ z[k, s] added: the best stage array, and a bound if one is proven."""
    _, scale, unit = problem.units
    unit = unit + float(np.abs(tilt * scale).sum(axis=2).mean()) or 1.0
    z, bound = proven(SparseForm(problem, units=problem.units._replace(cost=unit)), deadline, tilt=tilt)
    return z, bound if bound > -np.inf else None
