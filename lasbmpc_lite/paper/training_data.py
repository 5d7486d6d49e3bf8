"""Labelled samples in the units that a network learns best in, and the way back to the cost's own units."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.paper.icnn import ICNN, Network, Samples, softplus, torch, value_and_gradient
from lasbmpc_lite.support.checks import Array

#: A direction counts as flat if the gradient varies by less than this share of its greatest variation.
FLAT = 1e-3


class Labelled(NamedTuple):
    """Points w in rows, and there the envelope M, its gradient and the cost c, in the cost's own units."""

    w: Array
    M: Array
    gradient: Array
    c: Array

    def rows(self, chosen: Any) -> "Labelled":
        """Some of the samples."""
        return Labelled(*(part[chosen] for part in self))


class TrainingData:
    """The points `train` and `test`, whose rows are n states and the inputs, labelled by the exact prox.

    The network learns M(w) = plane(w) + height * net((w - centre) @ scaling). A convex function stays convex
    under all three changes. `inputs` fixes how many directions the network sees. If the cost's prox leaves
    some states as `given`, the network sees those too, as its last inputs.
    """

    def __init__(
        self,
        cost: Any,
        n: int,
        rho: float,
        train: Array | Labelled,
        test: Array | Labelled,
        inputs: int | None = None,
        given: tuple[int, ...] = (),
    ) -> None:
        self.cost = cost
        self.n = n
        self.rho = rho
        self.given = given
        training = self._labelled(train)
        self._testing = self._labelled(test)
        self.test_points = self._testing.w
        points, value, gradient, _ = training

        # The plane has the envelope's mean height and mean gradient.
        self.centre = points.mean(axis=0)
        self.level = value.mean()
        self.mean_gradient = gradient.mean(axis=0)

        # The network sees only the directions in which the gradient varies. Along the others the envelope is
        # flat, which no sample could teach it as well.
        variation = (gradient - self.mean_gradient) / len(points) ** 0.5
        _, spreads, directions = np.linalg.svd(variation, full_matrices=False)
        varies = spreads >= FLAT * spreads[0] if inputs is None else np.arange(len(spreads)) < inputs
        directions = directions[varies].T
        directions[~gradient.any(axis=0)] = 0  # exactly, for a coordinate that the cost does not read

        # Gradients become of order one. Inputs spread over about ten units, so that weights of order one can
        # resolve the envelope's bends.
        length = float((points @ directions).std(axis=0).mean()) * 0.1 or 1.0
        self.height = length * (float(np.sqrt(np.mean(spreads[varies] ** 2))) or 1.0)
        lengths = 0.3 * points[:, list(given)].std(axis=0)
        of_given = np.eye(points.shape[1])[:, list(given)] / np.where(lengths > 0, lengths, 1)
        self.scaling = np.hstack([directions / length, of_given])
        self.inputs = self.scaling.shape[1]
        self.train = self.samples(training)
        self.test = self.samples(self._testing)

    def _labelled(self, w: Array | Labelled) -> Labelled:
        if isinstance(w, Labelled):
            return w
        x, u = np.hsplit(w, [self.n])
        value, gradient = self.cost.moreau(x, u, self.rho)
        return Labelled(w, value, gradient, self.cost.value(x, u))

    def samples(self, w: Array | Labelled) -> Samples:
        """The rows of w with their labels, in the network's units."""
        w, value, gradient, cost = self._labelled(w)
        plane = self.level + (w - self.centre) @ self.mean_gradient
        scaled = Samples(
            w=(w - self.centre) @ self.scaling,
            M=(value - plane) / self.height,
            gradient=(gradient - self.mean_gradient) @ np.linalg.pinv(self.scaling).T / self.height,
            c=(cost - plane) / self.height,
        )
        return Samples(*(torch.tensor(part, dtype=torch.float32) for part in scaled))

    def gradient(self, net: Network, w: Array) -> Array:
        """The gradient that any network has learned, at the rows of w, in the cost's units."""
        _, scaled = value_and_gradient(net, torch.tensor((w - self.centre) @ self.scaling).float())
        return self.mean_gradient + self.height * scaled.detach().numpy() @ self.scaling.T

    def envelope(self, net: ICNN) -> Envelope:
        """A softplus network in a form that needs no torch, with its errors on the test points."""
        if net.activation is not softplus:
            raise ValueError(
                "an Envelope holds a softplus network only. For another, write identity (6) with `gradient`"
            )
        width = net.U[0].in_features
        on_hidden = [torch.zeros(width, width), *(U.weight for U in net.U)]
        *layers, last = (
            torch.column_stack([U, W.weight, W.bias]).detach().numpy()
            for U, W in zip(on_hidden, net.W, strict=True)
        )
        output = last[0] * self.height
        output[-1] += self.level
        probes = self._probes()
        envelope = Envelope(
            rho=self.rho,
            n=self.n,
            cost_name=repr(self.cost),
            report={},
            centre=self.centre,
            scaling=self.scaling,
            tilt=self.mean_gradient,
            layers=np.array(layers),
            output=output,
            probes=probes,
            probe_values=self.cost.value(probes[:, : self.n], probes[:, self.n :]),
            given=self.given,
        )
        return replace(envelope, report=self._errors(envelope))

    def _probes(self) -> Array:
        """Points among the samples and far from them, at which any other cost would have other values."""
        rng = np.random.default_rng(0)
        probes = rng.choice(self.test_points, 48)
        if getattr(self.cost, "slow_value", False):  # its solver may fail far away, or at a constraint
            allowed = self.cost.nearest_allowed(probes)
            return 0.9 * allowed + 0.1 * allowed.mean(axis=0)
        probes[16:] *= rng.lognormal(0, 2, probes[16:].shape)
        probes[32:] *= rng.choice([-1, 1], probes[32:].shape)
        return probes

    def _errors(self, envelope: Envelope) -> dict[str, float]:
        x, u = np.hsplit(self.test_points, [self.n])
        _, value, gradient, _ = self._testing
        miss = np.linalg.norm(envelope.gradient(x, u) - gradient, axis=1)
        return {
            "value_rmse": float(np.sqrt(np.mean((envelope.value(x, u) - value) ** 2))),
            "gradient_rmse": float(np.sqrt(np.mean(miss**2))),
            "gradient_max_error": float(miss.max()),
            "gradient_relative_error": float(np.linalg.norm(miss) / (np.linalg.norm(gradient) or 1.0)),
        }
