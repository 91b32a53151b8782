"""
Move complex grids, passed as real ones, between a fine and a coarse lattice.

Fine index n is tied to the coarse indices ``starts[n] + t`` by ``weights[n, t]``.
"""

import numpy as np

from .jit import kernel
from .terrain_geometry import Array


@kernel
def coarsen_rows(coarse: Array, fine: Array, starts: Array, weights: Array) -> None:
    """Add the rows of ``fine`` to those of ``coarse``."""
    n = 0
    while n < fine.shape[0]:
        # Two rows that reach the same coarse rows share one pass over them.
        m = n + 1 if n + 1 < fine.shape[0] and starts[n + 1] == starts[n] else n
        a, b = fine[n], fine[m]
        for t in range(weights.shape[1]):
            total, weight_a = coarse[starts[n] + t], weights[n, t]
            weight_b = weights[m, t] if m > n else 0.0
            for i in range(a.size):
                total[i] += weight_a * a[i] + weight_b * b[i]
        n = m + 1


@kernel
def transfer_columns(out: Array, grid: Array, starts: Array, weights: Array) -> None:
    """Set column n of ``out`` to the columns of ``grid`` from ``starts[n]``, times ``weights``."""
    # A strip is turned on its side, so that the packed loop runs across its rows.
    strip = 16
    turned = np.zeros((grid.shape[1] // 2 + 1, 2 * strip))  # taps come in pairs: one spare
    total = np.empty(2 * strip)
    for first in range(0, grid.shape[0], strip):
        count = min(strip, grid.shape[0] - first)
        for i in range(turned.shape[0] - 1):
            for j in range(count):
                row = np.uint64(first + j)
                turned[i, 2 * j], turned[i, 2 * j + 1] = grid[row, 2 * i], grid[row, 2 * i + 1]
        for n in range(starts.size):
            for j in range(2 * count):
                total[j] = 0.0
            for t in range(0, weights.shape[1], 2):
                a, b = np.uint64(starts[n] + t), np.uint64(starts[n] + t + 1)
                weight_a, weight_b = weights[n, t], weights[n, t + 1]
                for j in range(2 * count):
                    total[j] += weight_a * turned[a, j] + weight_b * turned[b, j]
            for j in range(count):
                row = np.uint64(first + j)
                out[row, 2 * n], out[row, 2 * n + 1] = total[2 * j], total[2 * j + 1]
