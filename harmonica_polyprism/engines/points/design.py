"""Choose between the direct sum and a lattice, and the lattice's spacing, levels and cutoff."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct, next_fast_len

from ...memory import free_memory
from ...numerics.arrays import Array
from .kernels import Kernel, kernel_matrix

#: The order of the B-splines. Their taps along a row fill one vector.
TAPS = 8
# The periodic kernel has a kink, whose effect on the splines dies out over so many nodes.
_MARGIN = 16
_MOST_LEVELS, _LEVEL_SAMPLES = 32, 40
# The splines' error is about C·(spacing / length)**p of the kernel's peak. These are C for each
# order of derivative, and p, measured on single sources. The length is the vertical gap between
# all sources and all stations, or else the cutoff.
_GAP_ERROR, _CUTOFF_ERROR = ((1.0, 8.0, 50.0), 8.5), ((50.0, 400.0, 4000.0), 8.0)
_LEAST_RATIO = 3.0  # of that length to the spacing
# Nanoseconds: for a pair; for a point on a level; for a node in a transform and in a product; for a
# point in the near part; and to prepare a point, and a node of a kernel.
_PAIR, _SPREAD, _TRANSFORM, _PRODUCT, _NEAR, _POINT, _NODE = 0.6, 6.0, 7.0, 0.6, 90.0, 500.0, 14.0
_FIXED = 5e5  # for the work in Python on each product
_MOST_BYTES, _BYTES_PER_POINT = 2**28, 400  # of the kernels' spectra


class ParticleMesh(NamedTuple):
    """A lattice's spacing, its rows and columns, its levels on both sides, and the cutoff."""

    step: float
    shape: tuple[int, int]
    station_levels: Array
    source_levels: Array
    cutoff: float

    @property
    def periodic_shape(self) -> tuple[int, int]:
        """The shape of its transforms."""
        rows, columns = (next_fast_len(2 * (size + _MARGIN), real=True) for size in self.shape)
        return rows, columns


def _levels(ends: Array, count: int) -> Array:
    return np.asarray(ends.mean() + np.ptp(ends) / 2 * chebyshev.chebpts1(count))


def _level_count(own: Array, other: Array, kernel: Kernel, length: float, accuracy: float) -> int:
    """The Chebyshev levels between two heights that interpolate the kernel to those ``other``."""
    points = np.zeros((3, _LEVEL_SAMPLES))
    points[2] = _levels(own, _LEVEL_SAMPLES)
    across, up = np.meshgrid(length * np.array([0, 0.25, 0.5]), np.linspace(other[0], other[1], 3))
    values = kernel_matrix(points, np.array([across, 0.7 * across, up]).reshape(3, -1), kernel)
    terms = abs(dct(values, axis=0)).max(axis=1) / _LEVEL_SAMPLES
    return int(np.flatnonzero(terms >= accuracy * abs(values).max()).max(initial=0)) + 1


def design_mesh(
    stations: Array, sources: Array, kernels: Sequence[Kernel], accuracy: float, products: int
) -> ParticleMesh | None:
    """
    The cheapest lattice for so many products, or None if the direct sum is cheaper.

    Each pair's field is right to about ``accuracy`` of the kernel's peak. The coordinates are
    positive, and start near zero.
    """
    n, m = stations.shape[1], sources.shape[1]
    order, count = max(kernel.order for kernel in kernels), len(kernels)
    pair = _PAIR * (1 + order / 2)
    best, least = None, count * pair * n * m
    if least < 2 * _FIXED + _POINT * (n + m) / products:
        return None
    extent = np.maximum(stations.max(axis=1), sources.max(axis=1))[1::-1]
    above, below = (np.array([p[2].min(), p[2].max()]) for p in (stations, sources))
    gap = max(above[0] - below[1], below[0] - above[1])
    gap_ratio, cutoff_ratio = (
        max((factors[order] / accuracy) ** (1 / power), _LEAST_RATIO)
        for factors, power in (_GAP_ERROR, _CUTOFF_ERROR)
    )
    widest = max(extent.max(), 1e-9) / TAPS
    options = [(min(gap / gap_ratio, widest), 0.0)] if gap > 0 else []
    steps = widest / 1.25 ** np.arange(1, 36)
    options += [(step, step * cutoff_ratio) for step in steps[steps > gap / gap_ratio].tolist()]
    # The distances between some stations and some sources say how many pairs are near.
    rng = np.random.default_rng(0)
    some, others = stations[:2, rng.integers(n, size=100)], sources[:2, rng.integers(m, size=2000)]
    distances = np.sort(np.hypot(*(some[:, :, None] - others[:, None])), axis=None)
    room = min(_MOST_BYTES + _BYTES_PER_POINT * (n + m), free_memory() / 4)
    for step, cutoff in options:
        shape = (extent / step).astype(int) + TAPS + 1
        nodes = math.prod(2.0 * (shape + _MARGIN))
        near = 1.4 * n * m * np.searchsorted(distances, cutoff) / distances.size
        time = _FIXED + count * (2 * pair * near + _NEAR * (n + m) / 2 * bool(cutoff))
        if time + 2 * nodes * _TRANSFORM > least:
            continue
        smooth, length = [kernel._replace(cutoff=cutoff) for kernel in kernels], cutoff or gap
        tops = max(_level_count(above, below, k, length, accuracy) for k in smooth)
        bottoms = max(_level_count(below, above, k.reversed(), length, accuracy) for k in smooth)
        time += _SPREAD * (count * n * tops + m * bottoms)
        time += nodes * (_TRANSFORM * (count * tops + bottoms) + _PRODUCT * count * tops * bottoms)
        time += (_POINT * (n + m) + _NODE * nodes * count * tops * bottoms) / products
        fits = 4 * nodes * (count * tops * bottoms + 4 * (tops + bottoms)) < room
        if time < least and fits and max(tops, bottoms) <= _MOST_LEVELS:
            levels = _levels(above, tops), _levels(below, bottoms)
            best, least = ParticleMesh(step, (int(shape[0]), int(shape[1])), *levels, cutoff), time
    return best
