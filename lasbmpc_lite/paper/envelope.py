"""A learned Moreau envelope, and identity (6), which turns its gradient into a prox.

    M(w)    = min over z of c(z) + rho / 2 |z - w|^2
    prox(w) = w - grad M(w) / rho                           (6)

An `Envelope` is evaluated without torch, tied to its cost and rho, and stored as plain data.
"""

import functools
import json
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lasbmpc_lite.paper import gradient_kernel
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.storage import PathLike, atomic

#: Version 2 adds `given`. An envelope without it is still saved as version 1, which every release reads.
FORMAT_VERSION = 2
ARRAYS = ("centre", "scaling", "tilt", "layers", "output", "probes", "probe_values")
HOW_TO_TRAIN = (
    'Train one with envelope = la.learn_envelope(sample_problems, rho="auto") and pass envelope=envelope'
)
SHIPPED = Path(__file__).parent / "data" / "envelope.npz"


def shipped_path() -> Path:
    """The file of the envelope for the paper's microgrid.

    The environment variable lets a run use the one that it has trained, before that is published.
    """
    return Path(os.environ.get("LASBMPC_ENVELOPE") or SHIPPED)


def shipped() -> "Envelope":
    """The envelope for the paper's microgrid: one of notebook 04's networks, after our refinement."""
    return Envelope.load(shipped_path())


@dataclass(frozen=True, eq=False)
class Envelope:
    """M(w) = net((w - centre) @ scaling) + (w - centre) @ tilt, with an input-convex softplus network.

    Each of `layers` (depth, width, width + inputs + 1), and then `output`, multiplies [hidden; input; 1].
    The cost it was trained for is recognised by its values at `probes`, which works for any cost.
    All methods take one point w = (x, u) in each row.
    """

    rho: float
    n: int
    cost_name: str
    report: dict[str, Any]  #: errors on held-out samples, and the training time
    centre: Array = field(repr=False)
    scaling: Array = field(repr=False)
    tilt: Array = field(repr=False)  #: the gradient of the linear part
    layers: Any = field(repr=False)
    output: Any = field(repr=False)
    probes: Array = field(repr=False)
    probe_values: Array = field(repr=False)
    given: tuple[int, ...] = ()  #: states that no input can move. M is least over the rest, and they stay

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        """The learned step (6): w - grad M(w) / rho."""
        if rho != self.rho:
            raise ValueError(f"this envelope was trained for rho = {self.rho:g}, not {rho:g}. {HOW_TO_TRAIN}")
        x, u = self._copies(x, u)
        gradient_kernel.gradient_step(x, u, 1.0, -1 / rho, self._packed)  # in place: 1 w - grad M(w) / rho
        return x, u

    def gradient(self, x: Array, u: Array) -> Array:
        """grad M at each point: (points, n + m)."""
        x, u = self._copies(x, u)
        gradient_kernel.gradient_step(x, u, 0.0, 1.0, self._packed)
        return np.hstack([x, u])

    def value(self, x: Array, u: Array) -> Array:
        """M at each point."""
        offset = np.hstack(self._copies(x, u)) - self.centre
        inputs = np.column_stack([offset @ self.scaling, np.ones(len(x))])
        hidden = np.zeros((len(x), self.layers.shape[1]))
        for layer in self.layers:
            hidden = np.logaddexp(0, np.hstack([hidden, inputs]) @ layer.T)
        return np.hstack([hidden, inputs]) @ self.output + offset @ self.tilt

    def _copies(self, x: Array, u: Array) -> tuple[Array, Array]:
        x, u = np.array(x, float, order="C"), np.array(u, float, order="C")
        columns = len(self.centre)
        if x.ndim != 2 or u.shape != (len(x), columns - x.shape[1]):
            raise ValueError(
                f"x and u must have {columns} columns in all, not shapes {x.shape} and {u.shape}"
            )
        return x, u

    @functools.cached_property
    def _packed(self) -> gradient_kernel.Weights:
        return gradient_kernel.pack(
            self.centre, self.scaling, self.tilt, self.layers, self.output, self.given
        )

    def fits(self, cost: Any, n: int, m: int) -> bool:
        """Is `cost` the one that this envelope was trained for?"""
        if (n, n + m) != (self.n, self.probes.shape[1]):
            return False
        values = cost.value(self.probes[:, :n], self.probes[:, n:])
        if np.array_equal(values, self.probe_values):
            return True
        accuracy = 1e-6 if getattr(cost, "slow_value", False) else 1e-10  # a solver gives fewer digits
        return np.allclose(values, self.probe_values, rtol=accuracy, atol=accuracy)

    def save(self, path: PathLike) -> None:
        """Write an NPZ file without pickle, atomically."""
        about = {"rho": self.rho, "n": self.n, "cost_name": self.cost_name, "report": self.report}
        if self.given:
            about["given"] = self.given
        arrays = {name: getattr(self, name) for name in ARRAYS}
        with atomic(path) as draft, draft.open("wb") as file:
            np.savez(file, format_version=2 if self.given else 1, about=json.dumps(about), **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Envelope":
        """Read a file written by `save`."""
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as data:
                if (version := int(data["format_version"])) not in range(1, FORMAT_VERSION + 1):
                    raise ValueError(
                        f"its format version is {version}, and this release reads 1 to {FORMAT_VERSION}"
                    )
                return cls(**json.loads(str(data["about"])), **{name: data[name] for name in ARRAYS})
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is not an envelope that can be read: {error}") from None

    def __post_init__(self) -> None:
        checks.number("rho", self.rho, positive=True)
        for name in ("centre", "scaling", "tilt", "probes"):
            object.__setattr__(self, name, checks.array(name, getattr(self, name)).astype(float))
        for name in ("layers", "output"):
            object.__setattr__(self, name, checks.array(name, getattr(self, name)).astype(np.float32))
        object.__setattr__(self, "given", tuple(self.given))
        if not set(self.given) <= set(range(self.n)):
            raise ValueError(f"given must list some of the {self.n} states, not {self.given}")
        # The kernel trusts these shapes, so a damaged file must stop here.
        _, width, size = self.layers.shape
        columns, inputs = self.scaling.shape
        columns_agree = self.centre.shape == self.tilt.shape == self.probes.shape[1:] == (columns,)
        if not columns_agree or self.output.shape != (size,) or size != width + inputs + 1:
            raise ValueError("the envelope's arrays do not fit together")
