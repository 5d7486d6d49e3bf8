"""Scenario MPC by ADMM, with an exact or a learned proximal step."""

import importlib
from typing import TYPE_CHECKING, Any

from .checks import InfeasibleError
from .closed_loop import MPC, simulate
from .costs import Cost, L1Cost, QuadraticCost
from .envelope import Envelope
from .microgrid import Microgrid
from .problem import ScenarioProblem
from .solution import Solution
from .solver import solve

if TYPE_CHECKING:
    from .cvxpy_cost import CvxpyCost
    from .reader import read_profile
    from .training import learn_envelope

__all__ = [
    "MPC",
    "Cost",
    "CvxpyCost",
    "Envelope",
    "InfeasibleError",
    "L1Cost",
    "Microgrid",
    "QuadraticCost",
    "ScenarioProblem",
    "Solution",
    "learn_envelope",
    "read_profile",
    "simulate",
    "solve",
]

# These bring heavy libraries with them, so they load on first use.
_LAZY = {"CvxpyCost": "cvxpy_cost", "learn_envelope": "training", "read_profile": "reader"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
