"""
Vertical mass lines.

The field of a line at horizontal distance L is a difference between its two ends, and each end
gives one or two of five shapes: functions of the slope ``t = (h - H) / L`` from the station.
"""

import math
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.jit import inline, kernel

# Named after the elevation angle a of the end: asinh(t), sin a, cos a, sin a·cos²a and cos³a.
ASINH, SINE, COSINE, SINE_COSINE2, COSINE3 = SHAPES = range(5)


@inline
def shape_at(shape: int, slope: Any) -> Any:
    """One of the five shapes."""
    if shape == ASINH:
        return np.arcsinh(slope)
    cosine = 1 / np.sqrt(1 + slope * slope)
    first = slope * cosine if shape in (SINE, SINE_COSINE2) else cosine
    return first if shape <= COSINE else first * cosine * cosine


def shape_series(shape: int, order: int) -> dict[int, float]:
    """A shape's coefficients by power of the slope, from the binomial series of that order."""
    exponent = -1.5 if shape > COSINE else -0.5
    odd = shape not in (COSINE, COSINE3)
    series = {}
    for n in range(order + 1):
        binomial = math.prod((exponent - k) / (k + 1) for k in range(n))
        series[2 * n + odd] = binomial / (2 * n + 1 if shape == ASINH else 1)
    return series


@inline
def _ends(
    shape: int, inverse: float, bottom: Array, top: Array, heights: Array, out: Array
) -> None:
    for i in range(out.size):
        upper = shape_at(shape, (top[i] - heights[i]) * inverse)
        out[i] = upper - shape_at(shape, (bottom[i] - heights[i]) * inverse)


@kernel
def add_lines(
    out: Array,
    row: int,
    heights: Array,
    model: tuple[Array, Array, Array],
    offsets: Array,
    distances: Array,
    shape: int,
    weights: Array,
    work: Array,
) -> None:
    """
    Add one shape of some lines to ``out[component, row]``, for the stations at ``heights``.

    ``model`` is the bottom, top and density of every cell. Line n stands in the cell at
    ``offsets[n]`` from each station, and counts ``weights[component, n]`` times.
    """
    bottoms, tops, densities = model
    n_rows, n_columns = tops.shape
    for n in range(distances.size):
        j, shift = row + offsets[n, 0], offsets[n, 1]
        if j < 0 or j >= n_rows or abs(shift) >= n_columns:
            continue
        first, last = max(-shift, 0), min(n_columns - shift, n_columns)
        bottom, top = bottoms[j, first + shift :], tops[j, first + shift :]
        density, ends = densities[j, first + shift :], work[: last - first]
        _ends(shape, 1 / distances[n], bottom, top, heights[first:], ends)
        for f in range(len(out)):
            weight, target = weights[f, n], out[f, row, first:last]
            if weight != 0:
                for i in range(ends.size):
                    target[i] += weight * density[i] * ends[i]
