"""Adapters for the calls that the docs of the first two releases name, and whose arguments have changed.

`old_names.ADAPTED` says at which old path each one is found. Two figures in `study` call `runs`.
"""

import copy
from typing import Any

import numpy as np

from lasbmpc_lite.paper import gradient_kernel, prox
from lasbmpc_lite.solver.baselines import sparse_form
from lasbmpc_lite.solver.battery import projection, reach
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.solver.splittings import base
from lasbmpc_lite.support.checks import Array

# Old splittings call these hooks for a better warm start. The plan and the multipliers are now only shifted.
ScenarioProblem.match_scenarios = lambda self, lam, old, steps: None  # type: ignore[attr-defined]
ScenarioProblem.adapt_inputs = lambda self, u, old, steps: None  # type: ignore[attr-defined]


class _Iteration(base.Checkpoint):
    """An old `_start` gets the whole iteration before it, and not a checkpoint. A pickle leaves that out."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.arrays, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class Splitting(base.Splitting):
    """`w` could be a plain attribute or be missing, and `correct` was not asked for."""

    w: Any = None
    _worth = base.Splitting.possible_gain

    def takes_prox(self, group: Any) -> bool:
        return "w" in vars(self) or type(self).w is not None

    def correct(self, correction: Array) -> None:
        raise ValueError(f'the splitting {self.name!r} needs a method correct() to serve method="guarded"')

    def checkpoint(self) -> base.Checkpoint:
        return _Iteration(self.name, self.rho, self.problem.x0, self.problem.disturbances, self)


class SparseForm(sparse_form.SparseForm):
    """`shared` stood in for the problem's shared steps."""

    def __init__(self, problem: Any, form: str = "condensed", shared: Any = None, units: Any = None) -> None:
        if shared is not None:
            problem = copy.copy(problem)
            problem.shared_steps = shared
        super().__init__(problem, form, units)


class ICNN:
    """The network took the points on which to draw its first weights."""

    def __new__(cls, w: Any, width: int = 16, depth: int = 2, seed: int = 0) -> Any:
        from lasbmpc_lite.paper import icnn, training

        return training.initialise(icnn.ICNN(w.shape[1], width, depth), w, seed)

    def loss(self: Any, batch: Any, alpha: float, beta: float) -> Any:
        return self.loss(batch, alpha, beta)


# The kernels took rows (x, u), and returned new ones. Now they take x and u, and work in place.


def microgrid_prox(
    w: Array, rate: Array, kappa: float, peak: float, eta: float, gamma: float, rho: float
) -> Array:
    x, u = w[:, :2].copy(), w[:, 2:].copy()
    prox.prox(x, u, rate, kappa, peak, eta, gamma, rho)
    return np.hstack([x, u])


def gradient_step(w: Array, keep: float, step: float, *packed: Any) -> Array:
    weights = packed[0] if len(packed) == 1 else gradient_kernel.Weights(*packed)
    x, u = w[:, :1].copy(), w[:, 1:].copy()
    gradient_kernel.gradient_step(x, u, keep, step, weights)
    return np.hstack([x, u])


def project(target: Array, idle: Array, battery: Any, band: Array, slopes: Array) -> Array:
    z = idle.copy()
    projection.project(target, z, battery, band, slopes)
    return z


def project_by_numbers(
    target: Array, idle: Array, soc: float, capacity: float, band: Array, limits: Any, slopes: Array
) -> Array:
    battery = reach.BatteryLimits(soc, 0.0, 1.0, 0.0, limits[0], limits[1], capacity)  # the band has the rest
    return project(target, idle, battery, band, slopes)


def reachable(N: int, low: float, high: float, reserve: float, charge: float, discharge: float) -> Array:
    return reach.reachable(reach.BatteryLimits(0.0, low, high, reserve, charge, discharge, 1.0), N)


# Iteration (5) on stage arrays: `copy` is (y, p), `lam` its multipliers, and `lam_v` those of v = p.


def projection_input(z: Array, copy: Array, lam: Array, lam_v: Array, is_input: Any, rho: float) -> Array:
    return np.where(is_input.reshape(z.shape), copy - lam_v / rho, z + lam / rho)


def update(
    z: Array,
    projected: Array,
    copy: Array,
    lam: Array,
    lam_v: Array,
    is_input: Any,
    rho: float,
    weights: Array,
    shared: int,
) -> tuple[Array, float, float]:
    """(5d) and (5e), in place. Returns the next prox input, and the relative primal and dual residuals."""
    is_input = is_input.reshape(z.shape)
    new = np.where(is_input, (z + projected + (lam + lam_v) / rho) / 2, projected)
    new[:shared] = np.where(is_input, (weights @ new)[:, None], new)[:shared]
    lam_v += rho * (projected - new)
    lam += rho * (z - new)
    floor = 1e-12 * z.size
    primal = (((projected - new) ** 2 + (z - new) ** 2).sum() / ((new**2).sum() + floor)) ** 0.5
    dual = rho * (((new - copy) ** 2).sum() / ((lam**2).sum() + floor)) ** 0.5
    copy[:] = new
    return new - lam / rho, primal, dual


def runs(table: Any) -> Any:
    """The table for Figures 1 and 2, which had the columns S, N, method, form, cost and perhaps gap."""
    if "solver" in table:
        return table
    size = "S = " + table["S"].astype(str) + ", N = " + table["N"].astype(str)
    solver = (table["method"] + ", " + table["form"].fillna("")).str.removesuffix(", ")
    measures = {"cost (USD)": table.get("cost", np.nan), "gap (%)": table.get("gap", np.nan)}
    return table.assign(size=size, solver=solver, **measures)
