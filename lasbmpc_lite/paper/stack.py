"""Several small networks that train as one, in far less time than one after another.

A step on so small a network is mostly overhead. In a stack, each layer holds the weights of all the networks,
and each row of samples holds one point for each. No weight sees another network's points.
"""

import copy
from collections.abc import Sequence

from lasbmpc_lite.paper.icnn import Network, Samples, Tensor, torch


class Stack(torch.nn.Module):  # type: ignore[name-defined]
    """Networks of one shape, with all their weights in `Linear` layers. Training the stack trains them."""

    def __init__(self, nets: Sequence[Network]) -> None:
        super().__init__()
        self.all = copy.deepcopy(nets[0])
        for name, layer in nets[0].named_modules():
            if isinstance(layer, torch.nn.Linear):
                parent, _, child = name.rpartition(".")
                stacked = _StackedLinear([net.get_submodule(name) for net in nets])
                self.all.get_submodule(parent).add_module(child, stacked)

    def forward(self, w: Tensor) -> Tensor:
        """w is (rows, networks, inputs)."""
        return self.all(w.transpose(0, 1).contiguous()).transpose(0, 1)

    def keep_convex(self) -> None:
        self.all.keep_convex()


def stacked_samples(samples: Sequence[Samples]) -> Samples:
    """Each network's samples, as a `Stack` takes them."""
    if len({one.w.shape for one in samples}) > 1:
        raise ValueError("networks in a stack need as many inputs, and as many samples, as each other")
    return Samples(*(torch.stack(parts, dim=1) for parts in zip(*samples, strict=True)))


class _StackedLinear(torch.nn.Module):  # type: ignore[name-defined]
    """The same layer of each network. It maps (networks, rows, inputs) to (networks, rows, outputs)."""

    def __init__(self, layers: Sequence[Network]) -> None:
        super().__init__()
        self.weight = _shared([layer.weight for layer in layers])
        self.bias = None if layers[0].bias is None else _shared([layer.bias for layer in layers])

    def forward(self, rows: Tensor) -> Tensor:
        if self.bias is None:
            return torch.bmm(rows, self.weight.mT)
        return torch.baddbmm(self.bias[:, None], rows, self.weight.mT)


def _shared(weights: Sequence[Tensor]) -> Tensor:
    """One tensor of all these weights. Each becomes a view of it, and so follows its changes."""
    stacked = torch.nn.Parameter(torch.stack([weight.data for weight in weights]))
    for weight, view in zip(weights, stacked.data, strict=True):
        weight.data = view
    return stacked
