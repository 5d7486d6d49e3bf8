"""The input-convex network in torch, the loss (7), and two ways to minimise it."""

from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from .extras import require

torch = require("torch", "learn")


class Batch(NamedTuple):
    """Scaled inputs, the envelope and its gradient there, and the cost (infinite outside its domain)."""

    w: Any
    value: Any
    gradient: Any
    cost: Any


class ICNN(torch.nn.Module):  # type: ignore[name-defined]
    """Softplus layers, each of which sees [hidden; input; 1]. Convex, as no weight on `hidden` is negative."""

    def __init__(self, inputs: int, width: int = 16, depth: int = 2, seed: int = 0) -> None:
        super().__init__()
        rng, self.width = np.random.default_rng(seed), width
        rows = rng.uniform(-1, 1, (depth * width + 1, width + inputs + 1))
        rows[:, :width] = np.abs(rows[:, :width]) / width
        rows[:width, :width] = 0  # the first layer has no hidden input
        rows[-1, :width] *= width**0.5
        self.weights = torch.nn.Parameter(torch.tensor(rows, dtype=torch.float32))

    def keep_convex(self) -> None:
        """Project the weights on hidden units back to zero or above."""
        with torch.no_grad():
            self.weights[:, : self.width].clamp_(min=0)

    def forward(self, w: Any) -> Any:
        return evaluate(self.weights, w)[0]


def evaluate(weights: Any, w: Any) -> tuple[Any, Any]:
    """The network's value and its gradient in w. The chain rule is written out, which halves training time."""
    width = weights.shape[1] - w.shape[-1] - 1
    layers, output = weights[:-1].split(width), weights[-1]
    hidden, slopes = None, []
    for layer in layers:
        inner = w @ layer[:, width:-1].T + layer[:, -1]
        inner = inner if hidden is None else inner + hidden @ layer[:, :width].T
        inner = inner.clamp(min=-30)  # keeps the arithmetic out of slow subnormal numbers
        hidden = torch.nn.functional.softplus(inner)
        slopes.append(torch.sigmoid(inner))
    pulled, gradient = output[:width], output[width:-1]
    for layer, slope in zip(layers[::-1], slopes[::-1], strict=True):
        delta = pulled * slope
        pulled, gradient = delta @ layer[:, :width], gradient + delta @ layer[:, width:-1]
    return hidden @ output[:width] + w @ output[width:-1] + output[-1], gradient


def errors(weights: Any, batch: Batch, alpha: float, beta: float) -> Any:
    """The errors whose squares add up to (7): value, excess over the cost, and gradient, along the last axis."""
    value, gradient = evaluate(weights, batch.w)
    excess = (value - batch.cost).clamp(min=0)  # an infinite cost masks itself
    scalars = torch.stack([value - batch.value, beta**0.5 * excess], dim=-1)
    return torch.cat([scalars, alpha**0.5 * (gradient - batch.gradient)], dim=-1)


def loss(net: ICNN, batch: Batch, alpha: float, beta: float) -> Any:
    """Loss (7), per sample."""
    return errors(net.weights, batch, alpha, beta).square().sum(dim=-1).mean()


def adamw(
    net: ICNN, train: Batch, test: Batch, epochs: int, alpha: float, beta: float, seed: int
) -> list[Any]:
    """The paper's recipe: AdamW at 1e-3. Returns (epoch, training loss, test loss) at about 200 epochs."""
    optimiser, rng, curve = torch.optim.AdamW(net.parameters(), lr=1e-3), np.random.default_rng(seed), []
    for epoch in tqdm(range(1, epochs + 1), desc="AdamW", leave=False, delay=1):
        for rows in torch.from_numpy(rng.permutation(len(train.w))).split(2000):
            optimiser.zero_grad()
            loss(net, Batch(*(part[rows] for part in train)), alpha, beta).backward()
            optimiser.step()
            net.keep_convex()
        if epoch % max(1, epochs // 200) == 0:
            curve.append((epoch, *(loss(net, part, alpha, beta).item() for part in (train, test))))
    return curve


def levenberg_marquardt(
    net: ICNN, train: Batch, test: Batch, steps: int, alpha: float, beta: float
) -> list[Any]:
    """Damped Gauss-Newton steps on the same loss. Weights that push against zero are held there."""
    jacobian = torch.func.vmap(torch.func.jacrev(lambda p, one: errors(p, one, alpha, beta)), (None, 0))
    signed = torch.zeros_like(net.weights, dtype=torch.bool)
    signed[:, : net.width] = True
    damping, curve, size = 1e-2, [], net.weights.numel()
    with torch.no_grad():
        for step in tqdm(range(1, steps + 1), desc="refining", leave=False, delay=1):
            start, current = net.weights.detach().clone(), loss(net, train, alpha, beta)
            normal, slope = (
                torch.zeros(size, size, dtype=torch.float64),
                torch.zeros(size, dtype=torch.float64),
            )
            for chunk in map(Batch._make, zip(*(part.split(500) for part in train), strict=True)):
                J = jacobian(start, chunk).reshape(-1, size)
                J = torch.nn.functional.hardshrink(J, 1e-15)  # as above: no subnormal products
                normal += J.T @ J
                slope += J.T @ errors(start, chunk, alpha, beta).ravel()
            free = ~(signed.ravel() & (start.ravel() == 0) & (slope >= 0))
            normal, slope = normal[free][:, free], slope[free]
            ridge = torch.diag(normal.diag() + 1e-4 * normal.diag().median() + 1e-12)
            for _ in range(12):
                net.weights.view(-1)[free] -= torch.linalg.solve(normal + damping * ridge, slope).float()
                net.keep_convex()
                if loss(net, train, alpha, beta) < current:
                    damping = max(damping / 3, 1e-8)
                    break
                net.weights.copy_(start)
                damping *= 3
            else:
                break  # no step helps any more
            curve.append((step, *(loss(net, part, alpha, beta).item() for part in (train, test))))
    return curve
