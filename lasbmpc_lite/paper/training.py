"""The paper's way to train the network (Table I): AdamW on the loss (7)."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lasbmpc_lite.paper.icnn import ICNN, Network, Samples, Tensor, loss, torch
from lasbmpc_lite.paper.training_data import TrainingData
from lasbmpc_lite.support.progress import bar

#: The weights in (7), in the units of `TrainingData`, and the samples per step. The paper gives none.
ALPHA, BETA, BATCH = 1000.0, 1.0, 500
#: One point of a loss curve: the step, the training loss and the test loss.
Losses = tuple[int, float, float]


def initialise(net: ICNN, w: Tensor, seed: int) -> ICNN:
    """Draw the first weights, so that each unit has its bend at one of the points w, and its own sharpness.

    A unit bends only where its argument is near zero. One that starts far from all samples learns slowly.
    """
    rng = np.random.default_rng(seed)
    for U in net.U:
        U.weight.data[:] = torch.tensor(rng.uniform(0, 0.5 / U.in_features, U.weight.shape))
    for layer, W in enumerate(net.W):
        units, inputs = W.weight.shape
        sharpness = np.exp(rng.uniform(0, 1, (units, 1))) if layer < len(net.U) else 0.1
        W.weight.data[:] = torch.tensor(sharpness * rng.normal(0, inputs**-0.5, (units, inputs)))
        for unit in range(units):
            bend_at(net, layer, unit, w[rng.integers(len(w))])
    return net


@torch.no_grad()
def bend_at(net: ICNN, layer: int, unit: int, point: Tensor) -> None:
    """Set a unit's bias so that its argument is zero at this point."""
    net.W[layer].bias[unit] = 0
    inner = net.W[0](point)
    for i in range(layer):
        inner = net.U[i](net.activation(inner)) + net.W[i + 1](point)
    net.W[layer].bias[unit] = -inner[unit]


def adamw(
    net: Network, samples: Samples, alpha: float, beta: float, batch: int, seed: int, rate: float = 1e-3
) -> Iterator[None]:
    """Train the network in place, without end. It yields after each epoch, or pass over all the samples."""
    optimiser = torch.optim.AdamW(net.parameters(), lr=rate, fused=True)
    shuffler = torch.Generator().manual_seed(seed)
    while True:
        for rows in torch.randperm(len(samples.w), generator=shuffler).split(batch):
            optimiser.zero_grad()
            loss(net, Samples(*(part[rows] for part in samples)), alpha, beta).backward()
            optimiser.step()
            net.keep_convex()
        yield


def fit(net: Network, data: TrainingData, epochs: int, seed: int) -> list[Losses]:
    """Table I's training, in place. Returns the loss curve."""
    return follow(adamw(net, data.train, ALPHA, BETA, BATCH, seed), epochs, net, data, ALPHA)


def follow(steps: Iterable[Any], count: int, net: Network, data: TrainingData, alpha: float) -> list[Losses]:
    """Take so many steps of an optimiser. Returns the first two terms of (7) at about 200 of them."""
    curve = []
    torch.set_flush_denormal(True)  # arithmetic on subnormal numbers is slow
    try:
        with threadpool_limits(1):  # the matrices are too small to share out
            for step, _ in zip(bar(range(1, count + 1), "training"), steps, strict=False):
                if step % max(1, count // 200) == 0 or step == count:
                    train, test = (loss(net, part, alpha, 0).item() for part in (data.train, data.test))
                    curve.append((step, train, test))
    finally:
        torch.set_flush_denormal(False)
    return curve
