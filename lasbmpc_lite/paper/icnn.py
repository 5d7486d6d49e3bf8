"""The input-convex neural network (ICNN) M^ that stands for the Moreau envelope M, and its loss (7).

    h_1 = softplus(W_1 w + b_1),    h_i = softplus(U_i h_(i-1) + W_i w + b_i),    M^(w) = U h + W w + b

Softplus is convex and increasing, and no entry of a U is negative. So M^ is convex in w.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from lasbmpc_lite.support.extras import require

torch = require("torch", "learn")
softplus = torch.nn.functional.softplus
Tensor = Any
Network = Any  #: any torch module that maps points to numbers, and has a method `keep_convex`


class Samples(NamedTuple):
    """Points w, one in each row, and there the envelope M, its gradient and the cost c."""

    w: Tensor
    M: Tensor
    gradient: Tensor
    c: Tensor  #: infinite outside the cost's domain


class ICNN(torch.nn.Module):  # type: ignore[name-defined]
    """`depth` hidden layers of `width` units. The activation must be convex and increasing."""

    def __init__(self, inputs: int, width: int = 16, depth: int = 2, activation: Callable = softplus) -> None:
        super().__init__()
        sizes = [width] * depth + [1]
        self.W = torch.nn.ModuleList(torch.nn.Linear(inputs, size) for size in sizes)
        self.U = torch.nn.ModuleList(torch.nn.Linear(width, size, bias=False) for size in sizes[1:])
        self.activation = activation

    def forward(self, w: Tensor) -> Tensor:
        first, *later = self.W
        inner = first(w)
        for U, W in zip(self.U, later, strict=True):
            inner = U(self.activation(inner)) + W(w)
        return inner[..., 0]

    def keep_convex(self) -> None:
        """Set each negative entry of a U to zero."""
        for U in self.U:
            U.weight.data.clamp_(min=0)

    def loss(self, samples: Samples, alpha: float, beta: float) -> Tensor:
        """The function `loss` below, of this network."""
        return loss(self, samples, alpha, beta)


def value_and_gradient(net: Network, w: Tensor) -> tuple[Tensor, Tensor]:
    """M^ and its gradient at each row of w. Both can be differentiated in the weights."""
    w = w.detach().requires_grad_()
    value = net(w)
    (gradient,) = torch.autograd.grad(value.sum(), w, create_graph=True)
    return value, gradient


def loss(net: Network, samples: Samples, alpha: float, beta: float) -> Tensor:
    """(7), divided by the number of samples. The last term asks for M^ <= c, which M itself obeys."""
    value, gradient = value_and_gradient(net, samples.w)
    value_error = (value - samples.M) ** 2
    gradient_error = ((gradient - samples.gradient) ** 2).sum(dim=-1)
    excess = (value - samples.c).clamp(min=0) ** 2
    return (value_error + alpha * gradient_error + beta * excess).mean()  # (7)
