"""
A sparse factor of the inverse of the normal matrix (Vecchia 1988; Schäfer and others 2021).

The sources are ordered from coarse to fine. Given its nearest predecessors, the field of a source
is almost orthogonal to those of all the others, so each row of the factor needs only a small block
of the matrix. Neighbouring sources share one block, in which distant stations are lumped together.
"""

from collections.abc import Sequence
from typing import NamedTuple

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
# and how much nearer than for a norm stations are lumped. At 4, the factor is useless.
_GROUP, _LUMPING = 96, 2.2
# Likewise: the further neighbours from each coarser stage. The stations over such a source are
# lumped as if it lay deeper by this share of its distance from the group.
_MORE_FAR, _SINKING = 15, 0.3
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


def _stages(sources: Array) -> list[list[Array]]:
    """From coarse to fine, the sources of each stage in compact groups."""
    levels, low = _levels(sources), -1
    stages: list[list[Array]] = []
    counts = np.trim_zeros(np.bincount(levels), "b").cumsum()
    # The coarsest levels are few enough for one group, and each later stage doubles the sources.
    for level, count in enumerate(counts):
        before = counts[low] if stages else 0
        if count == counts[-1] or (counts[level + 1] > 2 * _GROUP and count >= 2 * before):
            members = np.flatnonzero((levels > low) & (levels <= level))
            tree = tree_of_points(sources[:, members], _GROUP if stages else 2 * _GROUP)
            leaves = np.random.default_rng(0).permutation(tree.leaves)
            stages.append([members[tree.order[tree.first[n] : tree.end[n]]] for n in leaves])
            low = level
    return stages


class Group(NamedTuple):
    """A block's sources: distant predecessors, then ``near`` ones, which end in its ``own``."""

    members: Array
    near: int
    own: int


def _group_sources(sources: Array, neighbours: int, threads: int) -> list[Group]:
    """
    Each group with its predecessors: the nearest to each member, and some from each coarser stage.

    Without the latter, what is left of each field has a long tail. The tails of all groups add up,
    and the iterations then grow with the survey.
    """
    stages, groups = _stages(sources), []
    rank = np.argsort(np.concatenate([own for stage in stages for own in stage]))
    trees: list[tuple[Array, KDTree]] = []

    def nearest(points: Array, count: int, among: list[tuple[Array, KDTree]]) -> Array:
        found = [some[tree.query(points, min(count, some.size))[1]] for some, tree in among]
        return np.unique(np.concatenate([np.zeros(0, int), *found], axis=None))

    def gather(own: Array) -> Group:
        points = sources[:, own].T
        near = nearest(points, neighbours, trees[-2:])
        near = np.append(near[rank[near] < rank[own[0]]], own)
        far = np.setdiff1d(
            nearest(points.mean(axis=0), neighbours + _MORE_FAR, trees[:-1]), near, True
        )
        return Group(np.append(far, near), near.size, own.size)

    for stage in stages:
        known = np.flatnonzero(rank <= rank[stage[-1][-1]])
        trees.append((known, KDTree(sources[:, known].T)))
        groups += run_tasks(gather, stage, threads)
    return groups


class NormalBlocks:
    """The blocks of the scaled normal matrix, for some ``weights`` by kernel and station."""

    def __init__(
        self,
        stations: Array,
        sources: Array,
        kernels: Sequence[Kernel],
        weights: Array,
        threads: int,
    ) -> None:
        self.sources, self.kernels = sources, kernels
        self.threads = threads
        self._sinking = _SINKING * np.sign(stations[2].mean() - sources[2].mean())
        self._groups: dict[int, list[Group]] = {}
        leaf = int(np.clip(2 * stations.shape[1] // sources.shape[1], 8, 32))
        self.proxies = [Proxies(stations, own, leaf) if own.any() else None for own in weights]

    def inverse_factor(self, scales: Array, damping: float, neighbours: int) -> csr_array:
        """A sparse L whose ``Lᵀ·L`` approximates the inverse of the damped matrix."""
        if neighbours not in self._groups:
            self._groups[neighbours] = _group_sources(self.sources, neighbours, self.threads)
        groups = self._groups[neighbours]

        def rows(group: Group) -> Array:
            index, near, count = group
            sources, block = self.sources[:, index], np.zeros((index.size, index.size))
            centres = sources.T.copy()
            centres[:-near, 2] -= self._sinking * np.hypot(
                *(centres[:-near, :2] - centres[-1, :2]).T
            )
            for kernel, proxies in zip(self.kernels, self.proxies, strict=True):
                if proxies:
                    points, weights = proxies.around(centres, 0.0, caution=_LUMPING)
                    fields = kernel_matrix(points, sources, kernel)
                    fields *= np.sqrt(weights)[:, None]
                    block += fields.T @ fields
            block /= np.outer(scales[index], scales[index])
            block[np.diag_indices(index.size)] += max(damping, _ROUND_OFF * block.trace())
            units = np.eye(index.size, count, count - index.size)
            factor = np.linalg.cholesky(block).T
            return np.asarray(solve_triangular(factor, units, check_finite=False).T.ravel())

        values = np.concatenate(run_tasks(rows, groups, self.threads))
        columns = np.concatenate([np.tile(index.astype(np.int32), n) for index, _, n in groups])
        lengths = np.repeat(*np.transpose([(index.size, n) for index, _, n in groups]))
        return csr_array((values, columns, np.append(0, np.cumsum(lengths))), (scales.size,) * 2)
