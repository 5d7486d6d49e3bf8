"""The gradient of an input-convex network, compiled. It equals autograd's, so a reader may skip it.

Points go through in tiles that fit the cache, in float32. The point is the inner index of every loop, so one
instruction serves eight points. exp and log are polynomials, because a call to the maths library would stop
that. The matrices are so small that plain loops multiply them twice as fast as BLAS does.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import inner, kernel

Single = NDArray[np.float32]
#: The most points in a tile.
TILE = 480
f32 = np.float32

#: Polynomials that are right to seven digits: 2^r for |r| <= 1/2, and -log(1 - s) for 0 <= s <= 1/2.
POWER = tuple(map(f32, Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5]).convert(kind=Polynomial)))
LOG = tuple(map(f32, Chebyshev.interpolate(lambda s: -np.log1p(-s), 7, [0, 0.5]).convert(kind=Polynomial)))


class Weights(NamedTuple):
    """A network's weights, laid out for `gradient_step`. Zeros fill each matrix up to whole blocks."""

    centre: Array
    mean_gradient: Array  #: the slope of all that is linear in the point
    inputs: int
    to_input: Single  #: from the point less the centre to the network's input
    to_point: Single  #: and from a slope in the input back to one in the point
    skip: Single  #: each layer's matrix on [input; 1]
    forward: Single  #: and on the layer before
    skip_back: Single  #: their transposes, the last ones times the output's weights
    backward: Single


def pack(
    centre: Array, scaling: Array, tilt: Array, layers: Single, output: Single, given: tuple[int, ...] = ()
) -> Weights:
    """The weights of net((w - centre) @ scaling) + (w - centre) @ tilt.

    Each of `layers` (depth, width, width + inputs + 1) multiplies [hidden; input; 1], as does `output`.
    The gradient in the `given` entries of w counts as zero.
    """
    width = layers.shape[1]
    transposed = layers[:, :, :-1].transpose(0, 2, 1).copy()
    transposed[-1] *= output[:width]
    moves = ~np.isin(np.arange(len(centre)), given)
    return Weights(
        centre=centre,
        mean_gradient=moves * (tilt + scaling @ output[width:-1]),
        inputs=scaling.shape[1],
        to_input=_filled(scaling.T, rows=2),
        to_point=_filled(moves[:, None] * scaling),
        skip=_filled(layers[:, :, width:]),
        forward=_filled(layers[:, :, :width]),
        skip_back=_filled(transposed[:, width:], rows=2),
        backward=_filled(transposed[:, :width]),
    )


def _filled(matrices: np.ndarray, rows: int = 4) -> Single:
    """With zeros up to a multiple of so many rows, and of four columns."""
    *_, height, length = matrices.shape
    margins = [(0, 0)] * (matrices.ndim - 2) + [(0, -height % rows), (0, -length % 4)]
    return np.ascontiguousarray(np.pad(matrices, margins), f32)


@kernel
def gradient_step(x: Array, u: Array, keep: float, step: float, weights: Weights) -> None:
    """Replace each row w = (x, u) by keep * w + step * (the gradient at w)."""
    centre, mean_gradient, count, to_input, to_point, skip, forward, skip_back, backward = weights
    depth, width, seen = skip.shape
    n = x.shape[1]
    tiles = math.ceil((len(x) or 1) / TILE)
    size = 32 * math.ceil((len(x) or 1) / (32 * tiles))  # equal tiles, of whole vectors
    point = np.zeros((len(to_point), size), f32)
    inputs = np.empty((seen, size), f32)
    slopes = np.empty((depth, width, size), f32)  # of each unit's softplus, then of the output in that unit
    hidden = np.empty((width, size), f32)
    inside = np.empty((width, size), f32)  # the arguments of a layer's softplus
    for start in range(0, len(x), size):
        tile = slice(start, start + size)
        _load(x[tile], centre[:n], point)
        _load(u[tile], centre[n:], point[n:])
        _fill(inputs, 0)
        _add_product(to_input, point, inputs)
        _fill(inputs[count : count + 1], 1)

        # Forwards through the layers.
        for layer in range(depth):
            _fill(inside, 0)
            _add_product(skip[layer], inputs, inside)
            if layer > 0:
                _add_product(forward[layer], hidden, inside)
            _sigmoid(inside, slopes[layer])
            if layer < depth - 1:
                _softplus(inside, slopes[layer], hidden)

        # Backwards, by the chain rule. Every layer sees the input, so its slope is a sum over the layers.
        _fill(inputs, 0)
        for layer in range(depth - 1, -1, -1):
            _add_product(skip_back[layer], slopes[layer], inputs)
            if layer > 0:
                _fill(hidden, 0)
                _add_product(backward[layer], slopes[layer], hidden)
                _multiply(slopes[layer - 1], hidden)
        _fill(point, 0)
        _add_product(to_point, inputs, point)
        _store(x[tile], keep, step, mean_gradient[:n], point)
        _store(u[tile], keep, step, mean_gradient[n:], point[n:])


@inner
def _add_product(matrix: Single, columns: Single, total: Single) -> None:
    """total += matrix @ columns, in blocks of 2 x 4 weights, which stay in the processor's registers."""
    for j in range(0, matrix.shape[0], 2):
        a, b = matrix[j], matrix[j + 1]
        upper, lower = total[j], total[j + 1]
        for i in range(0, matrix.shape[1], 4):
            a0, a1, a2, a3 = a[i], a[i + 1], a[i + 2], a[i + 3]
            b0, b1, b2, b3 = b[i], b[i + 1], b[i + 2], b[i + 3]
            for p in range(columns.shape[1]):
                c0, c1, c2, c3 = columns[i, p], columns[i + 1, p], columns[i + 2, p], columns[i + 3, p]
                upper[p] += a0 * c0 + a1 * c1 + a2 * c2 + a3 * c3
                lower[p] += b0 * c0 + b1 * c1 + b2 * c2 + b3 * c3


@inner
def _sigmoid(a: Single, result: Single) -> None:
    """1 / (1 + 2^t) for t = -a / log 2. The whole part of t goes straight into the exponent's bits."""
    for j in range(len(a)):
        for p in range(a.shape[1]):
            t = f32(a[j, p] * f32(-1.44269504))
            t = t if t > f32(-40) else f32(-40)
            t = t if t < f32(40) else f32(40)
            whole = np.rint(t)
            r = t - whole
            tail = POWER[3] + r * (POWER[4] + r * POWER[5])
            rest = f32(POWER[0] + r * (POWER[1] + r * (POWER[2] + r * tail)))
            power = np.int32(rest.view(np.int32) + (np.int32(whole) << np.int32(23))).view(np.float32)
            result[j, p] = f32(1) / (f32(1) + power)


@inner
def _softplus(a: Single, sigmoid: Single, result: Single) -> None:
    """max(a, 0) - log(1 - s), where s is the lesser of sigmoid(a) and 1 - sigmoid(a)."""
    for j in range(len(a)):
        for p in range(a.shape[1]):
            s = sigmoid[j, p] if sigmoid[j, p] < f32(0.5) else f32(1) - sigmoid[j, p]
            tail = LOG[4] + s * (LOG[5] + s * (LOG[6] + s * LOG[7]))
            rounding = LOG[0] + s * (LOG[1] + s * (LOG[2] + s * (LOG[3] + s * tail)))
            result[j, p] = (a[j, p] if a[j, p] > 0 else f32(0)) + rounding


@inner
def _fill(a: Single, value: float) -> None:
    for j in range(len(a)):
        for p in range(a.shape[1]):
            a[j, p] = value


@inner
def _multiply(a: Single, factor: Single) -> None:
    for j in range(len(a)):
        for p in range(a.shape[1]):
            a[j, p] *= factor[j, p]


@inner
def _load(points: Array, centre: Array, by_column: Single) -> None:
    for j in range(points.shape[1]):
        for p in range(len(points)):
            by_column[j, p] = points[p, j] - centre[j]


@inner
def _store(points: Array, keep: float, step: float, constant: Array, gradient: Single) -> None:
    for j in range(points.shape[1]):
        for p in range(len(points)):
            points[p, j] = keep * points[p, j] + step * (constant[j] + gradient[j, p])
