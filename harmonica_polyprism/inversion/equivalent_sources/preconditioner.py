"""
A sparse factor of the inverse of the normal matrix (Vecchia 1988; Schäfer and others 2021).

The sources are ordered from coarse to fine. Given its nearest predecessors, the field of a source
is almost orthogonal to those of all the others, so each row of the factor needs only a small block
of the matrix. Neighbouring sources share one block, in which distant stations are lumped together.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ...engines.points.kernels import Kernel, kernel_matrix
from ...engines.tree.nodes import tree_of_points
from ...engines.tree.norms import Proxies
from ...numerics.arrays import Array
from ...threads import run_tasks

# Heuristics, which set the number of iterations and not the solution: the most sources in a group,
# the predecessors that each adds to its block, and how much sooner than for a norm stations are lumped.
GROUP, NEIGHBOURS, LUMPING = 96, 30, 3.0
_FINEST_LEVEL = 20  # Repeated sources never fall into different cells.
_ROUND_OFF = 1e-12  # of a block's diagonal: the least damping with which it can be factorised


def _levels(sources: Array) -> Array:
    """For each source, the coarsest grid of halving cells in which it is the first of its cell."""
    places = sources[:2] - sources[:2].min(axis=1, keepdims=True)
    places /= 1.001 * places.max() or 1.0
    levels = np.full(sources.shape[1], _FINEST_LEVEL)
    for level in range(_FINEST_LEVEL):
        cells, offsets = np.divmod(places * 2**level, 1)
        keys, free = cells[0] * 2**level + cells[1], levels == _FINEST_LEVEL
        if not free.any():
            break
        # A source of a coarser level comes first in its cell, and then the one nearest the middle.
        order = np.lexsort((free + ((offsets - 0.5) ** 2).sum(axis=0), keys))
        first = order[np.diff(keys[order], prepend=-1) > 0]
        levels[first[free[first]]] = level
    return levels


def conditioning_sets(sources: Array) -> list[tuple[Array, int]]:
    """For each group: its predecessors followed by its own sources, and how many are its own."""
    levels, groups = _levels(sources), []
    # The coarsest levels are few enough for one group, and each later stage doubles the sources.
    counts, low = np.cumsum(np.bincount(levels)), -1
    for level, count in enumerate(counts):
        before = counts[low] if low >= 0 else 0
        if count == counts[-1] or (counts[level + 1] > 2 * GROUP and count >= 2 * before):
            members = np.flatnonzero((levels > low) & (levels <= level))
            tree = tree_of_points(sources[:, members], GROUP if before else 2 * GROUP)
            leaves = np.random.default_rng(0).permutation(tree.leaves)
            groups.append([members[tree.order[tree.first[n] : tree.end[n]]] for n in leaves])
            low = level
        if count == counts[-1]:
            break
    rank = np.argsort(np.concatenate([group for stage in groups for group in stage]))
    sets = []
    for stage in groups:
        known = np.flatnonzero(rank <= rank[stage[-1][-1]])
        coarser = np.flatnonzero(rank < rank[stage[0][0]])
        trees = [(some, KDTree(sources[:, some].T)) for some in (coarser, known) if some.size]
        for group in stage:
            points = sources[:, group].T
            found = [some[t.query(points, min(NEIGHBOURS, some.size))[1]] for some, t in trees]
            near = np.unique(np.concatenate(found, axis=None))
            sets.append((np.concatenate([near[rank[near] < rank[group[0]]], group]), group.size))
    return sets


class NormalBlocks:
    """The blocks of the scaled normal matrix, for some ``weights`` by kernel and station."""

    def __init__(
        self, stations: Array, sources: Array, kernels: Sequence[Kernel], weights: Array
    ) -> None:
        self.sources, self.kernels = sources, kernels
        self.sets = conditioning_sets(sources)
        leaf = int(np.clip(2 * stations.shape[1] // sources.shape[1], 8, 32))
        self.proxies = [Proxies(stations, own, leaf) if own.any() else None for own in weights]

    def inverse_factor(self, scales: Array, damping: float, threads: int) -> csr_array:
        """A sparse L whose ``Lᵀ·L`` approximates the inverse of the damped matrix."""

        def rows(task: tuple[Array, int]) -> Array:
            index, count = task
            sources, block = self.sources[:, index], np.zeros((index.size, index.size))
            for kernel, proxies in zip(self.kernels, self.proxies, strict=True):
                if proxies:
                    points, weights = proxies.around(sources.T, 0.0, caution=LUMPING)
                    fields = kernel_matrix(points, sources, kernel)
                    fields *= np.sqrt(weights)[:, None]
                    block += fields.T @ fields
            block /= np.outer(scales[index], scales[index])
            block[np.diag_indices(index.size)] += max(damping, _ROUND_OFF * block.trace())
            units = np.eye(index.size, count, count - index.size)
            factor = np.linalg.cholesky(block).T
            return np.asarray(solve_triangular(factor, units, check_finite=False).T.ravel())

        values = np.concatenate(run_tasks(rows, self.sets, threads))
        columns = np.concatenate([np.tile(index.astype(np.int32), n) for index, n in self.sets])
        lengths = np.repeat(*np.transpose([(index.size, count) for index, count in self.sets]))
        return csr_array((values, columns, np.append(0, np.cumsum(lengths))), (scales.size,) * 2)
