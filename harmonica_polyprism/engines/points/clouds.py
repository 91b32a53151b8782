"""Points tied to a lattice: by B-splines along its rows and columns, and by levels in height."""

from typing import Any

import numpy as np
from scipy.fft import fft, ifft, irfft, rfft

from ...numerics.arrays import Array
from ...numerics.chebyshev import lagrange_weights
from ...numerics.jit import bare_kernel
from ...numerics.vectors import Address, address, aligned, on_vectors
from ...threads import run_tasks
from ..cpfft.planning.splines import spline_band
from .design import TAPS, ParticleMesh
from .kernels import Cells, padded

_POINTS = 2**15  # in a task


def point_tasks(count: int, size: int = _POINTS) -> list[tuple[int, int]]:
    """The first point and the end of each task."""
    return [(first, min(first + size, count)) for first in range(0, count, size)]


class Cloud:
    """Some points in the ``order`` of their cells, and their weights on a lattice."""

    def __init__(self, points: Array, mesh: ParticleMesh, levels: Array, threads: int) -> None:
        self.mesh, self.threads = mesh, threads
        size = max(mesh.cutoff / 2, 2 * mesh.step)
        rows, columns = (int(count * mesh.step / size) + 1 for count in mesh.shape)
        keys = (points[1] // size * columns + points[0] // size).astype(int)
        self.order = np.argsort(keys, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(keys, minlength=rows * columns)))
        self.cells = Cells(size, rows, columns, starts)
        self.points = padded(points[:, self.order])
        count = self.order.size
        self.corners, self.heights = np.empty(count, int), np.empty((count, levels.size))
        self.splines = aligned((count, 2 * TAPS), float)

        def weigh(task: tuple[int, int]) -> None:
            part = slice(*task)
            x, y, z = self.points[:, part]
            self.corners[part] = y // mesh.step * mesh.shape[1] + x // mesh.step
            for n, axis in enumerate((x, y)):
                # Floor division decides the cell, so the fraction must come from it too.
                fractions = (axis % mesh.step / mesh.step).clip(0, 1 - 2**-53)
                self.splines[part, n * TAPS : (n + 1) * TAPS] = spline_band(fractions, TAPS).weights
            self.heights[part] = lagrange_weights(levels, z).T

        run_tasks(weigh, point_tasks(count), threads)

    @property
    def nbytes(self) -> int:
        """The bytes that it holds."""
        return sum(a.nbytes for a in vars(self).values() if isinstance(a, np.ndarray))

    def spectra(self, values: Array) -> Array:
        """Spread values in ``order`` over the lattice, and return each level's spectrum."""
        (rows, columns), count = self.mesh.periodic_shape, self.heights.shape[1]
        out = np.empty((count, rows, columns // 2 + 1), complex)

        def spread(levels: tuple[int, int]) -> None:
            grids = np.zeros((levels[1] - levels[0], *self.mesh.shape))
            _spread(grids, levels[0], values, self.corners, self.splines, self.heights)
            for grid, spectrum in zip(grids, out[slice(*levels)], strict=True):
                spectrum[: len(grid)], spectrum[len(grid) :] = rfft(grid, columns), 0
                spectrum[...] = fft(spectrum, axis=0, overwrite_x=True)

        run_tasks(spread, point_tasks(count, -(-count // self.threads)), self.threads)
        return out

    def values(self, spectra: Array) -> Array:
        """Interpolate the levels that have these ``spectra``, which are overwritten."""
        (rows, columns), out = self.mesh.shape, np.empty(self.order.size)
        grids, (_, period) = np.empty((len(spectra), rows, columns)), self.mesh.periodic_shape

        def invert(n: int) -> None:
            grids[n] = irfft(ifft(spectra[n], axis=0, overwrite_x=True)[:rows], period)[:, :columns]

        def gather(part: tuple[int, int]) -> None:
            _gather(out, part, grids, self.corners, self.splines, self.heights, np.zeros(TAPS))

        run_tasks(invert, range(len(spectra)), self.threads)
        run_tasks(gather, point_tasks(out.size), self.threads)
        return out


@on_vectors(TAPS)
def _add_to_level(corner: Address, stride: Any, splines: Address, a: Address, b: Address) -> None:
    across = splines[0] * (a.number(0) * b.number(0))
    for row in range(TAPS):
        corner.moved(stride, row)[0] += across * splines.number(TAPS + row)


@on_vectors(TAPS)
def _read_level(sums: Address, corner: Address, stride: Any, splines: Address, a: Address) -> None:
    terms = [corner.moved(stride, row)[0] * splines.number(TAPS + row) for row in range(TAPS)]
    sums[0] += (sum(terms[::2]) + sum(terms[1::2])) * (splines[0] * a.number(0))


@bare_kernel
def _spread(
    grids: Array, first: int, values: Array, corners: Array, splines: Array, heights: Array
) -> None:
    count, rows, columns = grids.shape
    for n in range(corners.size):
        for k in range(count):
            corner = address(grids, k * rows * columns + corners[n])
            weight = address(heights, n * heights.shape[1] + first + k)
            _add_to_level(
                corner, columns, address(splines, 2 * TAPS * n), weight, address(values, n)
            )


@bare_kernel
def _gather(
    out: Array,
    part: tuple[int, int],
    grids: Array,
    corners: Array,
    splines: Array,
    heights: Array,
    sums: Array,
) -> None:
    count, rows, columns = grids.shape
    for n in range(part[0], part[1]):
        for k in range(count):
            corner, weight = (
                address(grids, k * rows * columns + corners[n]),
                address(heights, n * count + k),
            )
            _read_level(address(sums, 0), corner, columns, address(splines, 2 * TAPS * n), weight)
        value = 0.0
        for i in range(TAPS):
            value, sums[i] = value + sums[i], 0.0
        out[n] = value
