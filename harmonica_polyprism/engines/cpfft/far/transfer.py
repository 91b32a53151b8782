"""
Move complex grids, mostly passed as real ones, between a fine and a coarse lattice.

Fine index n is tied to the coarse indices ``starts[n] + t`` by ``weights[n, t]``.
"""

import numpy as np

from ....numerics.arrays import Array
from ....numerics.jit import bare_kernel, inline
from ....numerics.lanes import WIDTH, load, splat, store, variable


@inline
def alike_rows(starts: Array, first: int, end: int) -> int:
    """How many rows from ``first``, up to four, are tied to the same coarse rows."""
    count = 1
    while count < 4 and first + count < end and starts[first + count] == starts[first]:
        count += 1
    return count


@bare_kernel
def coarsen_rows(coarse: Array, fine: Array, starts: Array, weights: Array) -> None:
    """Add the rows of ``fine`` to those of ``coarse``, four in one pass where that can be."""
    n, width = variable(0), fine.shape[1]
    packed = width // WIDTH * WIDTH
    while n < fine.shape[0]:
        count = alike_rows(starts, n, fine.shape[0])
        second, third, fourth = n + min(1, count - 1), n + min(2, count - 1), n + count - 1
        for i in range(0, packed, WIDTH):
            a, b = load(fine, n * width + i), load(fine, second * width + i)
            c, d = load(fine, third * width + i), load(fine, fourth * width + i)
            b, c, d = 1.0 * (count > 1) * b, 1.0 * (count > 2) * c, 1.0 * (count > 3) * d
            for t in range(weights.shape[1]):
                place = (starts[n] + t) * width + i
                total = load(coarse, place) + weights[n, t] * a + weights[second, t] * b
                store(coarse, place, total + weights[third, t] * c + weights[fourth, t] * d)
        for i in range(packed, width):
            for k in range(count * weights.shape[1]):
                row, t = n + k % count, k // count
                coarse[starts[n] + t, i] += weights[row, t] * fine[row, i]
        n += count


@inline
def refine_rows(
    fine: Array, coarse: Array, first: int, length: int, weights: Array, row: int, count: int
) -> None:
    """
    Fill ``length`` columns of four rows of ``fine``, for ``count`` alike rows from ``row``.

    ``first`` is the flat index in ``coarse`` of their first source. Whole lanes are read, so that
    much spare memory must follow the array.
    """
    # Two rows at a time: the sums of four would not fit into the registers of AVX2.
    for n in range(0, count, 2):
        upper, lower = row + n, row + min(n + 1, count - 1)
        for i in range(0, length, WIDTH):
            a = b = splat(0.0)
            for t in range(weights.shape[1]):
                values = load(coarse, first + t * coarse.shape[1] + i)
                a, b = a + weights[upper, t] * values, b + weights[lower, t] * values
            store(fine, i + n * fine.shape[1], a)
            store(fine, i + (n + 1) * fine.shape[1], b)


@bare_kernel
def transfer_rows(out: Array, grid: Array, starts: Array, weights: Array) -> None:
    """Set row n of ``out`` to the rows of ``grid`` from ``starts[n]``, times ``weights``."""
    width = grid.shape[1]
    packed = width // WIDTH * WIDTH
    for n in range(starts.size):
        for i in range(0, packed, WIDTH):
            total = splat(0.0)
            for t in range(weights.shape[1]):
                total += weights[n, t] * load(grid, (starts[n] + t) * width + i)
            store(out, n * width + i, total)
        for i in range(packed, width):
            rest = 0.0
            for t in range(weights.shape[1]):
                rest += weights[n, t] * grid[starts[n] + t, i]
            out[n, i] = rest


@bare_kernel
def transfer_columns(out: Array, grid: Array, starts: Array, weights: Array, work: Array) -> None:
    """
    Set column n of ``out`` to the columns of ``grid`` from ``starts[n]``, times ``weights``.

    These grids are complex. A strip of them is turned on its side, so that the lanes run across its
    rows: ``work`` has a row of lanes for each column of both.
    """
    strip, results = WIDTH // 2, grid.shape[1]
    for first in range(0, grid.shape[0], strip):
        for j in range(min(strip, grid.shape[0] - first)):
            for i in range(grid.shape[1]):
                work[i, j] = grid[np.uint64(first + j), i]
        for n in range(starts.size):
            total = splat(0.0)
            for t in range(weights.shape[1]):
                total += weights[n, t] * load(work, strip * (starts[n] + t))
            store(work, strip * (results + n), total)
        for j in range(min(strip, grid.shape[0] - first)):
            for n in range(starts.size):
                out[np.uint64(first + j), n] = work[np.uint64(results + n), j]
