"""The gradient of an input-convex network, written out by hand.

Points go through in tiles that fit the first-level cache, in float32, with the point as the inner
index. exp and log1p are polynomials, because a call to the maths library would stop vectorisation.
"""

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from . import kernel

Single = NDArray[np.float32]
TILE = 128
f32 = np.float32


@kernel
def _decay(a: np.float32) -> np.float32:
    """exp(-|a|): a power of two from the exponent bits, times a Taylor series for the rest."""
    t = f32(-abs(a) * f32(1.44269504))
    t = t if t > f32(-60) else f32(-60)
    whole = np.rint(t)
    r = (t - whole) * f32(0.69314718)
    series = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    power = np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return power * (f32(1) + r * (f32(1) + r * (f32(0.5) + r * series)))


@kernel
def _activate(a: Single, slope: Single, last: bool) -> None:
    """Write sigmoid(a) to `slope` and, below the last layer, softplus(a) over `a`."""
    if last:
        for i in range(a.size):
            e = _decay(a[i])
            slope[i] = (f32(1) if a[i] > 0 else e) / (f32(1) + e)
        return
    for i in range(a.size):
        e = _decay(a[i])
        slope[i] = (f32(1) if a[i] > 0 else e) / (f32(1) + e)
        r = e / (f32(2) + e)  # log1p(e) = 2 artanh(r)
        q = r * r
        series = f32(2 / 5) + q * (f32(2 / 7) + q * (f32(2 / 9) + q * f32(2 / 11)))
        a[i] = (a[i] if a[i] > 0 else f32(0)) + r * (f32(2) + q * (f32(2 / 3) + q * series))


@kernel
def gradient(
    w: Array, columns: NDArray[np.int64], centre: Array, scale: Array, layers: Single, output: Single
) -> Array:
    """The gradient in w of net((w[columns] - centre) / scale).

    Each of `layers` (depth, width, width + inputs + 1) multiplies [hidden; input; 1], as does `output`.
    """
    depth, width, size = layers.shape
    inputs, result = columns.size, np.zeros(w.shape)
    first, back = layers[0, :, width:].copy(), layers.transpose(0, 2, 1).copy()
    stacked = np.ones((depth, size, TILE), f32)
    slopes, delta = np.empty((depth, width, TILE), f32), np.empty((width, TILE), f32)
    pulled, total = np.empty((size, TILE), f32), np.empty((inputs, TILE), f32)
    for start in range(0, w.shape[0], TILE):
        count = min(TILE, w.shape[0] - start)
        for i in range(inputs):
            for p in range(count):
                stacked[0, width + i, p] = (w[start + p, columns[i]] - centre[i]) / scale[i]
            for layer in range(1, depth):
                for p in range(TILE):
                    stacked[layer, width + i, p] = stacked[0, width + i, p]
            for p in range(TILE):
                total[i, p] = output[width + i]
        for layer in range(depth):
            last = layer == depth - 1
            hidden = delta if last else stacked[layer + 1, :width]
            if layer == 0:
                np.dot(first, stacked[0, width:], hidden)
            else:
                np.dot(layers[layer], stacked[layer], hidden)
            _activate(hidden.ravel(), slopes[layer].ravel(), last)
        for j in range(width):
            for p in range(TILE):
                pulled[j, p] = output[j]
        for layer in range(depth - 1, -1, -1):
            for j in range(width):
                for p in range(TILE):
                    delta[j, p] = pulled[j, p] * slopes[layer, j, p]
            skip = width if layer == 0 else 0
            np.dot(back[layer, skip:], delta, pulled[skip:])
            for i in range(inputs):
                for p in range(TILE):
                    total[i, p] += pulled[width + i, p]
        for i in range(inputs):
            for p in range(count):
                result[start + p, columns[i]] = total[i, p] / scale[i]
    return result
