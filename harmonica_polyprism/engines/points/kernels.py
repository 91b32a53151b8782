"""
The field of a point source, as a weighted sum of the derivatives of 1/r, and its smooth part.

Within a cutoff a, the smooth part replaces 1/r by its Taylor polynomial in r² about a² (Hardy and
others 2016). What is left, the near part, is zero beyond the cutoff.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import binom

from ...fields import AXES, ORDERS
from ...numerics.arrays import Array, plain
from ...numerics.elementary import polynomial
from ...numerics.jit import bare_kernel, inline
from ...numerics.lanes import WIDTH, Lanes, load, splat, sqrt, store, total, where
from ...numerics.tracing import traced
from ..columns.lines import point_field

_TAYLOR = binom(-0.5, np.arange(7, -1, -1))
_LANES = np.arange(float(WIDTH))
# For each order of derivative, 1 marks its components, and None those that are compiled away.
_ORDER_0, _ORDER_1, _ORDER_2 = (tuple(1 if n == k else None for n in ORDERS) for k in range(3))


class Kernel(NamedTuple):
    """Weights on the components, all of one ``order``. If ``squared`` is 1, the sum is squared."""

    weights: tuple[float, ...]
    order: int
    cutoff: float = 0.0
    squared: float = 0.0

    @classmethod
    def of(cls, weights: Array) -> "Kernel":
        """The kernel of ten weights."""
        (order,) = set(np.compress(weights != 0, ORDERS).tolist()) or {0}
        return cls(tuple(map(float, weights)), order)

    def signed(self, signs: Any) -> "Kernel":
        """The kernel with a factor on each component."""
        return self._replace(weights=tuple((np.array(self.weights) * signs).tolist()))

    def reversed(self) -> "Kernel":
        """The kernel with station and source exchanged."""
        return self.signed((-1) ** self.order)


class Cells(NamedTuple):
    """Square cells from the origin, row after row. Cell n holds points ``starts[n:n + 2]``."""

    size: float
    rows: int
    columns: int
    starts: Array


@traced
def _value(offset: Any, weights: Any, cutoff: Lanes, squared: Lanes, wanted: Any, near: Any) -> Any:
    """The near part; or the smooth part, if ``near`` is None. Without a cutoff, that is all."""

    def field(q: Lanes) -> Lanes:
        each = point_field(offset, q)
        value = sum(weights[c] * each(*AXES[c]) for c, on in enumerate(wanted) if on is not None)
        return value * where(squared > 0.0, value, 1.0)

    square, inverse = sum(part * part for part in offset), 1.0 / cutoff
    inside, exact = square < cutoff * cutoff, 1.0 / sqrt(square)
    smooth = inverse * polynomial(_TAYLOR, square * (inverse * inverse) - 1.0)
    if near is None:
        return field(where(inside, smooth, exact))
    return where(inside, field(exact) - field(smooth), 0.0)


@inline
def _at(sources: Array, n: int, stations: Array, i: int, kernel: Kernel, near: Any) -> Lanes:
    """A vector of sources from number n on, at station i."""
    weights, order, cutoff, squared = kernel
    offset = (
        load(sources, n) - stations[0, i],
        load(sources, sources.shape[1] + n) - stations[1, i],
        load(sources, 2 * sources.shape[1] + n) - stations[2, i],
    )
    if order == 0:
        return _value(offset, weights, cutoff, squared, _ORDER_0, near)
    if order == 1:
        return _value(offset, weights, cutoff, squared, _ORDER_1, near)
    return _value(offset, weights, cutoff, squared, _ORDER_2, near)


def padded(values: Array) -> Array:
    """An array with a spare vector at the end of its last axis, so that whole lanes can be read."""
    out = np.zeros((*values.shape[:-1], values.shape[-1] + WIDTH))
    out[..., :-WIDTH] = values
    return out


def kernel_matrix(stations: Array, sources: Array, kernel: Array | Kernel) -> Array:
    """The smooth part of a kernel, by station and source. The points have the shape (3, n)."""
    shape = stations.shape[1], sources.shape[1]
    out = np.empty(math.prod(shape) + WIDTH)
    kernel = kernel if isinstance(kernel, Kernel) else Kernel.of(kernel)
    _fill(out, plain(stations), padded(sources), kernel)
    return out[:-WIDTH].reshape(shape)


@bare_kernel
def _fill(out: Array, stations: Array, sources: Array, kernel: Kernel) -> None:
    """The last vector of a row runs on into the next row, which is written after it."""
    count = sources.shape[1] - WIDTH
    for i in range(stations.shape[1]):
        for n in range(0, count, WIDTH):
            store(out, i * count + n, _at(sources, n, stations, i, kernel, None))


@bare_kernel
def add_sums(
    out: Array,
    part: tuple[int, int],
    stations: Array,
    sources: Array,
    strengths: Array,
    kernel: Kernel,
    cells: Cells | None,
) -> None:
    """
    Add the field of `padded` sources at some stations: all of it, or the near part.

    For the near part, the sources are sorted into ``cells``.
    """
    lanes = load(_LANES, 0)
    for i in range(part[0], part[1]):
        field = splat(0.0)
        if cells is None:
            count = sources.shape[1] - WIDTH
            for n in range(0, count, WIDTH):
                value = load(strengths, n) * _at(sources, n, stations, i, kernel, None)
                field += where(lanes < float(count - n), value, 0.0)
        if cells is not None:
            x, y = stations[0, i] / cells.size, stations[1, i] / cells.size
            reach = kernel.cutoff / cells.size
            for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, cells.rows)):
                half = math.sqrt(max(reach**2 - max(row - y, y - row - 1, 0.0) ** 2, 0.0))
                first = cells.starts[row * cells.columns + max(int(x - half), 0)]
                end = cells.starts[row * cells.columns + min(int(x + half) + 1, cells.columns)]
                for n in range(first, end, WIDTH):
                    value = load(strengths, n) * _at(sources, n, stations, i, kernel, 1)
                    field += where(lanes < float(end - n), value, 0.0)
        out[i] += total(field)
