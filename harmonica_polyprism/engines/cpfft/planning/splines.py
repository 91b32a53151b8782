"""
What joins one grid to the next coarser one.

Smooth tapers split the kernel between the two grids. B-splines restrict the sources to the coarser
grid, and interpolate its fields back to the finer one.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from ....numerics.arrays import Array
from ....numerics.lanes import WIDTH
from ..far.transfer import transfer_columns, transfer_rows

COARSENING = 4  # from one coarse grid to the next


class Spline(NamedTuple):
    """
    B-splines of an ``order``, and tapers that are ``width`` coarse cells wide.

    A taper is the integral of a Kaiser window of parameter ``beta``. ``error`` is the relative
    error of interpolating an inverse square times that taper, at both source and station.
    """

    order: int
    width: int
    beta: float
    error: float


# From cheap to accurate. The tests measure each error again.
SPLINES = (
    Spline(6, 8, 10.0, 2.5e-4),
    Spline(8, 10, 14.0, 2e-5),
    Spline(8, 12, 15.0, 4.5e-6),
    Spline(10, 12, 16.0, 1.5e-6),
    Spline(10, 16, 20.0, 2.5e-7),
    Spline(10, 20, 22.0, 2e-8),
    Spline(12, 22, 25.0, 3e-9),
)
#: Cheaper still, for a Jacobian that sets only the direction of a step and so may be approximate.
ROUGH_SPLINE = Spline(4, 5, 6.0, 5e-3)


@functools.cache
def step_table(beta: float) -> Array:
    """The step at so many points that straight lines between them are off by under 1e-9."""
    u = np.linspace(-1, 1, 2**16 + 1)
    slope = i0(beta * np.sqrt(1 - u * u)) - 1
    step = np.concatenate([[0.0], np.cumsum(slope[1:] + slope[:-1])])
    return np.asarray(step / step[-1])


def fall(position: Array, beta: float) -> Array:
    """Fall smoothly from 1 at position 0 to 0 at position 1."""
    table = step_table(beta)
    return np.asarray(1 - np.interp(position * (table.size - 1), np.arange(table.size), table))


@dataclass(frozen=True)
class Taper:
    """
    The smooth fall of one grid's share of the kernel, as the next coarser grid's share rises.

    ``rows`` and ``columns`` are its start and its width, in fine cells. If the sum has a radius,
    the coarse grid's share also falls to zero before that rim: ``rim`` is the start and the width
    of that fall in metres, and the column spacing by which they are measured. On the globe the fall
    goes by the chord instead, and ``disc`` is its start and its width in metres.
    """

    rows: tuple[float, float]
    columns: tuple[float, float]
    beta: float
    rim: tuple[float, float, float] = (0.0, 0.0, 0.0)
    disc: tuple[float, float] = (0.0, 0.0)

    @property
    def reach(self) -> tuple[int, int]:
        """The offsets in rows and columns from which the finer grid's share is zero."""
        return math.ceil(sum(self.rows)), math.ceil(sum(self.columns))

    def kept(self, rows: Array, columns: Array) -> Array:
        """The finer grid's share of the kernel, at each pair of offsets."""
        along_rows = fall((abs(rows) - self.rows[0]) / self.rows[1], self.beta)
        return np.outer(along_rows, fall((columns - self.columns[0]) / self.columns[1], self.beta))


NO_TAPER = Taper((0.0, 0.0), (0.0, 0.0), SPLINES[0].beta)


class Band(NamedTuple):
    """Weights that tie each fine position to the coarse indices from ``first + starts``."""

    first: int
    starts: Array
    weights: Array

    @property
    def end(self) -> int:
        """One past the last coarse index."""
        return self.first + int(self.starts.max()) + self.weights.shape[1]

    def transposed(self) -> "Band":
        """The same weights, listed for each coarse index. The fine positions must ascend."""
        (n_fine, order), coarse = self.weights.shape, np.arange(self.end - self.first)
        starts = np.searchsorted(self.starts, coarse - order + 1)
        count = int((np.searchsorted(self.starts, coarse, side="right") - starts).max())
        starts = np.minimum(starts, n_fine - count)
        fine = starts[:, None] + np.arange(count)
        taps = coarse[:, None] - self.starts[fine]
        weights = self.weights[fine, np.clip(taps, 0, order - 1)]
        return Band(0, starts, np.where((taps >= 0) & (taps < order), weights, 0.0))

    def cut(self, positions: slice) -> tuple["Band", slice]:
        """The weights of some ascending fine positions, and the coarse indices that they use."""
        starts, low = self.starts[positions], int(self.starts[positions][0])
        part = Band(self.first + low, starts - low, self.weights[positions])
        return part, slice(low, part.end - self.first)

    def across(self, grid: Array) -> Array:
        """Apply the weights to each row of a complex grid. Spare memory follows the result."""
        size = len(grid) * len(self.starts)
        memory = np.empty(size + WIDTH, complex)
        memory[size:] = 0
        out = memory[:size].reshape(len(grid), -1)
        work = np.zeros((grid.shape[1] + out.shape[1], WIDTH // 2), complex)
        transfer_columns(out, np.ascontiguousarray(grid), *self[1:], work)
        return out

    def down(self, grid: Array) -> Array:
        """Apply the weights to each column of a complex grid."""
        out = np.empty((len(self.starts), grid.shape[1]), complex)
        transfer_rows(out.view(float), np.ascontiguousarray(grid).view(float), *self[1:])
        return out


def spline_band(positions: Array, order: int) -> Band:
    """Values of the B-splines at positions given in coarse cells (de Boor's recurrence)."""
    whole = np.floor(positions)
    fraction, weights = positions - whole, np.ones((1, positions.size))
    for degree in range(1, order):
        passed = weights * (fraction + np.arange(degree - 1, -1, -1)[:, None]) / degree
        weights = np.pad(weights - passed, [(0, 1), (0, 0)]) + np.pad(passed, [(1, 0), (0, 0)])
    return _band(whole.astype(np.int64), np.ascontiguousarray(weights.T))


def refinement_band(indices: Array, order: int) -> Band:
    """Each B-spline of the next coarser grid is exactly a sum of this grid's: these weights."""
    mask = functools.reduce(np.convolve, [np.ones(COARSENING) / COARSENING] * order) * COARSENING
    mask = np.pad(mask, COARSENING * order)
    whole = indices // COARSENING
    coarse = whole[:, None] + np.arange(1 - order // 2, 1 + order // 2)
    return _band(whole, mask[mask.size // 2 + indices[:, None] - COARSENING * coarse])


def _band(whole: Array, weights: Array) -> Band:
    return Band(int(whole.min()) + 1 - weights.shape[1] // 2, whole - whole.min(), weights)


@functools.cache
def spline_spectrum(size: int, order: int) -> Array:
    """The discrete spectrum of a B-spline, by which sampled kernels are divided."""
    band = spline_band(np.zeros(1), order)
    phases = np.outer(2 * np.pi * np.arange(size) / size, np.arange(band.first, band.end))
    return np.asarray(np.cos(phases) @ band.weights[0])
