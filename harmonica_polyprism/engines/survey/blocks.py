"""The tree of blocks over a surface: moments of the leaves, then of ever larger blocks."""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gauss import rules_up_to
from ...threads import run_tasks
from .ground import Patches
from .moments import BLOCK, COVERED, HIGHEST, LOWEST, NODES, POWERS, leaf_moments
from .walk import MOST_NODES

# Small leaves serve stations best, but take long to make and much memory. From 8 patches a side on,
# a leaf has no more moments than patches, and from 16 on the stations pay for the memory saved.
_MOST_LEAVES = {2: 2**15, 4: 2**17, 8: 2**20, 16: 2**21, 32: 2**63}
_TASK = 4096  # blocks at a time
_BINOMIALS = np.array([[math.comb(n, k) for k in range(NODES)] for n in range(NODES)])


def build_blocks(
    patches: Patches, densities: tuple[float, float], threads: int
) -> tuple[Array, Array]:
    """All blocks, from the leaves up, and the table of levels that `sum_surface` takes."""
    size = next(
        side for side, most in _MOST_LEAVES.items() if patches.states.size <= most * side**2
    )
    sizes = size * 2 ** np.arange(
        max(math.ceil(math.log2(max(patches.states.shape) / size)), 0) + 1
    )
    shapes = -(-np.array(patches.states.shape) // sizes[:, None])
    starts = np.concatenate([[0], np.cumsum(shapes.prod(axis=1))])
    blocks = np.zeros((starts[-1], BLOCK))
    levels = [
        part.reshape(*shape, BLOCK)
        for part, shape in zip(np.split(blocks, starts[1:-1]), shapes, strict=True)
    ]
    for n, level in enumerate(levels):
        step = max(_TASK // level.shape[1], 1)

        def fill(row: int, n: int = n, step: int = step) -> None:
            rows = levels[n][row : row + step]
            if n == 0:
                leaf_moments(
                    rows, row, size, patches.surface, densities, rules_up_to(MOST_NODES), POWERS
                )
            else:
                _merge(rows, levels[n - 1][2 * row : 2 * (row + step)], patches, row, int(sizes[n]))

        run_tasks(fill, range(0, len(level), step), threads)
    return blocks, np.column_stack([starts[:-1], shapes[:, 1], sizes])


def _shift(inner: Array, outer: Array) -> Array:
    """Matrices that turn moments over ranges, each a (low, high) pair, into those of wider ones."""
    (middle, half), (centre, span) = (
        ((r[0] + r[1]) / 2, np.maximum((r[1] - r[0]) / 2, 1e-6)) for r in (inner, outer)
    )
    powers = np.arange(NODES)
    offset, scale = ((middle - centre) / span)[..., None, None], (half / span)[..., None, None]
    return np.asarray(
        _BINOMIALS * offset ** np.maximum(powers[:, None] - powers, 0) * scale**powers
    )


def _merge(parents: Array, children: Array, patches: Patches, first_row: int, size: int) -> None:
    """Fill rows of blocks from the two by two blocks under each."""

    def ranges(edges: Array, index: Array, step: int) -> Array:
        return edges[np.minimum([index * step, (index + 1) * step], edges.size - 1)]

    j, i = np.nonzero(children[..., COVERED])
    children, parent = children[j, i], (j // 2, i // 2)
    parents[..., LOWEST], parents[..., HIGHEST] = np.inf, -np.inf
    np.minimum.at(parents[..., LOWEST], parent, children[:, LOWEST])
    np.maximum.at(parents[..., HIGHEST], parent, children[:, HIGHEST])
    x = _shift(ranges(patches.xs, i, size // 2), ranges(patches.xs, i // 2, size))
    y = _shift(
        ranges(patches.ys, 2 * first_row + j, size // 2),
        ranges(patches.ys, first_row + j // 2, size),
    )
    z = _shift(children[:, LOWEST:COVERED].T, parents[parent][:, LOWEST:COVERED].T)
    moments = (
        y[:, None]
        @ children[:, :LOWEST].reshape(-1, NODES, NODES, NODES)
        @ x[:, None].swapaxes(2, 3)
    )
    moments = (z @ moments.reshape(-1, NODES, NODES**2)).reshape(-1, NODES**3)
    for quarter in range(4):
        own = 2 * (j % 2) + i % 2 == quarter
        where = parent[0][own], parent[1][own]
        parents[*where, :LOWEST] += moments[own]
        parents[*where, COVERED] += children[own, COVERED]
