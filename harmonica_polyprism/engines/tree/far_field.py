"""The field of the prisms far from each station, by a tree code (Barnes and Hut, 1986)."""

import itertools
from typing import Any

import numpy as np

from ...memory import check_memory
from ...numerics.arrays import Array, Indices
from ...numerics.lanes import WIDTH
from ...numerics.multipoles import series_of
from ...threads import Advance, in_rounds, part_of, run_tasks
from ..prisms.outputs import Outputs
from .lists import DEGREES, FarList, group_stations, list_interactions, widest_openings
from .moments import (
    MOMENTS,
    MomentScratch,
    by_columns,
    gather_prisms,
    scatter_to_prisms,
    shift_moments,
)
from .nodes import grow_tree
from .series import add_series, collect_series

_PRISMS_PER_LEAF = 2 * WIDTH
_GROUPS_PER_TASK = 128  # Such a task takes a few hundredths of a second.
_PRISMS_PER_TASK = 2**14
_TERMS = DEGREES * (DEGREES + 1)


class FarField:
    """
    The tree of some prisms and the groups of some stations. `plan` must come before the products.

    Densities are in the tree's order of the prisms, as ``series[prism, channel, term]``.
    """

    def __init__(self, stations: Array, bounds: Array, outputs: Outputs, threads: int) -> None:
        self.outputs, self.threads, self.count = outputs, threads, stations.shape[1]
        self.tree, self.groups = grow_tree(bounds, _PRISMS_PER_LEAF), group_stations(stations)
        self.bounds = bounds[self.tree.order]
        self.batches = [
            slice(n, n + _GROUPS_PER_TASK)
            for n in range(0, len(self.groups.sizes), _GROUPS_PER_TASK)
        ]
        self.conversions = [_conversions(outputs, result) for result in range(outputs.count)]

    def plan(self, rtol: float, advance: Advance, masses: Array | None = None) -> Array:
        """
        Choose the far nodes for an error of ``rtol`` of each prism's scale.

        Given each prism's |mass|, returns a bound on the error of a component of each order.
        """
        tree, points = self.tree, self.groups.points
        openings = widest_openings(rtol, self.outputs.orders.tolist())
        sums = np.zeros(len(tree.radii)) if masses is None else tree.sums(masses)
        self.lists: list[FarList] = []
        near: list[Indices] = []
        bounds = np.zeros(3)
        listed = in_rounds(
            lambda batch: list_interactions(tree, points[batch], openings, sums),
            self.batches,
            self.threads,
        )
        for batch, (far, leaves, bound) in zip(self.batches, listed, strict=True):
            if not batch.start:  # The others will need about as much.
                each = 3 * far.groups.size + 32 * len(leaves)
                check_memory(
                    each * len(self.batches),
                    f"The tree of {len(self.bounds):,} prisms",
                    _MEMORY_ADVICE,
                )
            leaves[:, 1] += batch.start
            self.lists.append(far)
            near.append(leaves)
            bounds = np.maximum(bounds, bound)
            advance(1 / len(self.batches))
        self._list_near(np.concatenate(near))
        self._choose_nodes()
        return rtol * bounds

    def _list_near(self, pairs: Array) -> None:
        """List, for each leaf, the groups of stations that are too near for its series."""
        pairs = pairs[np.argsort(self.tree.first[pairs[:, 0]], kind="stable")]
        starts = np.flatnonzero(np.diff(pairs[:, 0], prepend=-1, append=-1))
        self.near_leaves, self._near_starts = pairs[starts[:-1], 0], starts
        self._near_groups = pairs[:, 1].copy()
        stations = np.diff(np.cumsum(np.append(0, self.groups.sizes[self._near_groups]))[starts])
        self.near_pairs = stations * (self.tree.end - self.tree.first)[self.near_leaves]

    def near(self, n: int) -> tuple[slice, Indices]:
        """The prisms of the n-th near leaf, and the stations at which they are summed exactly."""
        leaf, groups = self.near_leaves[n], self._near_groups[slice(*self._near_starts[n : n + 2])]
        real = np.arange(WIDTH) < self.groups.sizes[groups, None]
        return slice(self.tree.first[leaf], self.tree.end[leaf]), self.groups.numbers[groups][real]

    def _choose_nodes(self) -> None:
        """Keep moments for the nodes in use, and for those between them and their prisms."""
        tree, used = self.tree, np.zeros(len(self.tree.radii), bool)
        for far in self.lists:
            used[far.nodes] = True
        levels: list[Array] = [np.zeros(1, np.int64)]
        while (children := tree.child[levels[-1]]).any():
            levels.append((children[children > 0, None] + [0, 1]).ravel())
        parent = np.zeros(len(used), np.int64)
        parent[1:] = np.repeat(np.flatnonzero(tree.child), 2)
        # A node that is split takes its moments from its children, and not from its prisms.
        split, kept = tree.end - tree.first > _PRISMS_PER_TASK, used.copy()
        for level in reversed(levels[1:]):
            split[parent[level[used[level] | split[level]]]] = True
        for level in levels[1:]:
            kept[level] |= (kept & split)[parent[level]]
        # Those that gather prisms come first.
        self.sources = np.flatnonzero(kept & ~split)
        self.nodes = np.concatenate([self.sources, np.flatnonzero(kept & split)])
        self.slots = np.zeros(len(used), np.int64)
        self.slots[self.nodes] = np.arange(len(self.nodes))
        children = np.flatnonzero(kept[1:] & (kept & split)[parent[1:]]) + 1
        pairs = np.column_stack([children, parent[children]])
        self.links = np.hstack([pairs, self.slots[pairs]])
        self.columns = by_columns(tree, self.sources, self.bounds)
        self.tasks = even_tasks((tree.end - tree.first)[self.sources], _PRISMS_PER_TASK)
        working = 8 * len(self.nodes) * (MOMENTS * len(self.outputs.weights) + 2 * _TERMS)
        check_memory(working, f"The tree of {len(self.bounds):,} prisms", _MEMORY_ADVICE)

    @property
    def nbytes(self) -> int:
        """The bytes that are stored between products."""
        arrays = [*self.tree, *self.groups, *itertools.chain(*self.lists), self.bounds, self.links]
        return sum(array.nbytes for array in (*arrays, self.slots, self.columns, self._near_groups))

    def _exchange(self, kernel: Any, series: Array, moments: Array, advance: Advance) -> None:
        def run(task: slice) -> None:
            kernel(
                self.tree,
                self.sources[task],
                self.bounds,
                self.columns,
                series,
                MomentScratch.make(),
                moments[task],
            )
            advance(1 / len(self.tasks))

        run_tasks(run, self.tasks, self.threads)

    def _scales(self, result: int) -> Array:
        return np.asarray(self.tree.radii[self.nodes, None] ** -(1.0 + self.outputs.orders[result]))

    def apply(self, series: Array, advance: Advance) -> Array:
        """The results at all stations."""
        out, groups = np.zeros((self.outputs.count, self.count)), self.groups
        if not self.nodes.size:
            return out
        moments = np.zeros((len(self.nodes), series.shape[1], DEGREES, 2 * WIDTH))
        self._exchange(gather_prisms, np.ascontiguousarray(series), moments, part_of(advance, 0.3))
        shift_moments(self.tree, self.links, True, np.empty(MOMENTS), moments)
        for result, order in enumerate(self.outputs.orders.tolist()):
            terms, lanes = np.zeros((len(self.nodes), _TERMS)), np.zeros(groups.numbers.shape)
            for n, (place, matrix) in enumerate(self.conversions[result]):
                terms[:, place] = moments[:, :, n].reshape(len(terms), -1) @ matrix
            terms *= self._scales(result)

            def run(n: int, order: int = order, terms: Array = terms, lanes: Array = lanes) -> None:
                far, batch = self.lists[n], self.batches[n]
                own = terms[self.slots[far.nodes]]
                add_series(self.tree, far, groups.points[batch], order, own, lanes[batch])
                advance(0.7 / len(self.batches) / len(out))

            run_tasks(run, range(len(self.batches)), self.threads)
            out[result, groups.numbers[groups.real]] = lanes[groups.real]
        return out

    def transposed(self, values: Array, length: int) -> Array:
        """The transpose of `apply`, for density series of ``length`` terms."""
        groups, channels = self.groups, len(self.outputs.weights)
        series = np.zeros((len(self.bounds), channels, length))
        if not self.nodes.size:
            return series
        moments = np.zeros((len(self.nodes), channels, DEGREES, 2 * WIDTH))
        for result, order in enumerate(self.outputs.orders.tolist()):
            terms, lanes = (
                np.zeros((len(self.nodes), _TERMS)),
                values[result][groups.numbers] * groups.real,
            )

            def run(n: int, order: int = order, lanes: Array = lanes) -> Array:
                far, batch = self.lists[n], self.batches[n]
                own, work = np.zeros((len(far.nodes), _TERMS)), np.zeros((_TERMS, WIDTH))
                collect_series(self.tree, far, groups.points[batch], order, own, lanes[batch], work)
                return own

            parts = in_rounds(run, range(len(self.batches)), self.threads)
            for far, part in zip(self.lists, parts, strict=True):
                terms[self.slots[far.nodes]] += part
            terms *= self._scales(result)
            for n, (place, matrix) in enumerate(self.conversions[result]):
                moments[:, :, n] += (terms[:, place] @ matrix.T).reshape(len(terms), channels, -1)
        shift_moments(self.tree, self.links, False, np.empty(MOMENTS), moments)
        self._exchange(scatter_to_prisms, series, moments, lambda _: None)
        return series


_MEMORY_ADVICE = "Raise the tolerance, or take fewer stations at a time."


def even_tasks(loads: Array, load: int) -> list[slice]:
    """Split items into slices whose loads add up to about ``load``."""
    starts = np.flatnonzero(np.diff((np.cumsum(loads) - loads) // load, prepend=-1)).tolist()
    return [slice(*ends) for ends in itertools.pairwise([*starts, len(loads)])]


def _conversions(outputs: Outputs, result: int) -> list[tuple[slice, Array]]:
    """For each degree, give the matrix from moments to a result's series, and its terms."""
    order, lanes = int(outputs.orders[result]), np.eye(WIDTH)
    units = np.broadcast_to(np.vstack([lanes, 1j * lanes])[:, None], (2 * WIDTH, DEGREES, WIDTH))
    weights = outputs.weights[:, :, result]
    matrix = sum(
        np.multiply.outer(weights[:, component], series_of(units, component))
        for component in np.flatnonzero(weights.any(axis=0)).tolist()
    )
    places = [slice(n * (n + 1), (n + 1) * (n + 2)) for n in range(order, DEGREES)]
    return [(place, np.reshape(matrix, (-1, _TERMS))[:, place].copy()) for place in places]
