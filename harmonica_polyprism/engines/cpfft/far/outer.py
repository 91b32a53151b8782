"""The outer zone: for each frequency, sources, convolutions on every level, and stations."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.lanes import WIDTH
from ....threads import Advance, run_tasks
from ..model import Box, Columns, Nodes, NodesOrPoints, Points
from ..planning.plan import Plan
from ..planning.splines import spline_band
from .coarse import CoarseGrids, LevelTransfer
from .fine import FineGrid
from .sources import find_sources
from .stencils import StencilMaker, Stencils
from .waves import add_at_nodes, add_at_points

_STENCIL_BYTES = 2**28  # of stencils in memory at a time
_NOTHING = np.zeros((0, 0))


def frequency_groups(plan: Plan, rank: int, offsets: int, threads: int) -> Iterator[range]:
    """Groups of frequencies whose stencils, of so many offsets, fit in memory together."""
    problem = plan.problem
    size = 16 * offsets * len(problem.components) * (8 if problem.lattice.geographic else 1)
    step = max(_STENCIL_BYTES // max(size, 1) // threads, 1) * threads
    return (range(first, min(first + step, rank)) for first in range(0, rank, step))


class OuterZone:
    """
    The convolutions of the first ``levels`` levels, between a box of cells and some stations.

    The fields of the remaining levels are given to `field`, on the first of them.
    """

    #: Whether level 0 runs in tiles and partly in single precision, or else like a coarse level.
    tiled = True

    def __init__(self, plan: Plan, levels: int, cells: Box, stations: NodesOrPoints) -> None:
        self.plan, self.layout, self.decomposition = plan, plan.layout, plan.decomposition
        self.stations, self.heights = stations, plan.problem.lattice.levels(stations.heights)
        self.fine = self.coarse = self.up = None
        if isinstance(stations, Nodes):
            if not self.tiled:
                self.coarse = CoarseGrids(plan, range(levels), cells, stations.box)
                return
            self.fine = FineGrid(plan, cells, stations.box)
        if self.layout.tapers:
            self.down = LevelTransfer(self.layout, 0, stations.box)
        if levels > 1:
            self.up = LevelTransfer(self.layout, 0, cells)
            self.coarse = CoarseGrids(plan, range(1, levels), self.up.coarse, self.down.coarse)
        if isinstance(stations, Points):
            self.weights = []
            axes = (stations.rows, stations.columns), self.layout.factors[1], self.down.coarse[::2]
            for positions, factor, first in zip(*axes, strict=True):
                band = spline_band(positions / factor, self.layout.spline.order)
                self.weights.append((band.starts + (band.first - first), band.weights))

    def field(
        self, columns: Sequence[Columns], beyond: Array | None, threads: int, advance: Advance
    ) -> Array:
        """
        The components at the stations, as if those were at sea level (see `station_scale`).

        There are several ``columns`` only for a joint problem: see `joint`.
        """
        # No partial sum of the terms exceeds 2**51 quanta, so all sums are exact.
        largest = np.maximum(self.decomposition.bounds.terms[:, 0], self.plan.tolerances)
        largest = (abs(self.plan.problem.weights) @ largest).reshape(len(columns), -1).sum(axis=0)
        self.quanta = 2.0 ** (np.ceil(np.log2(largest + 1e-290)) - 49)
        self.locks: dict[object, threading.Lock] = {}
        # Each thread keeps its memory for the source terms, since fresh pages are slow.
        self.room = threading.local()
        out = np.zeros((len(self.quanta), *self.heights.shape))
        maker = StencilMaker(self.plan)
        makers: list[tuple[Callable[[StencilMaker, int, range], Stencils], int]] = []
        offsets = 0
        if self.coarse:
            makers += [(self.coarse.stencils, index) for index in range(len(self.coarse.levels))]
            offsets += sum(shares.size for shares in self.coarse.shares)
        if self.fine:
            makers += [(self.fine.stencils, index) for index in range(len(self.fine.spans))]
            offsets += self.fine.shares.size * len(self.fine.spans)
        rank = self.decomposition.frequencies.size
        for group in frequency_groups(self.plan, rank, offsets, threads):
            stencils = run_tasks(lambda job, g=group: job[0](maker, job[1], g), makers, threads)  # type: ignore[misc]

            def add_term(m: int, stencils: list[Stencils] = stencils) -> None:
                self._add_term(out, columns, m, stencils, None if beyond is None else beyond[m])
                advance(1 / rank)

            run_tasks(add_term, group, threads)
        del self.room
        return out

    def add_at_points(self, out: Array, field: Array, wave: tuple[float, float, float]) -> None:
        """Add one term to ``out``, from its spline coefficients on the first coarse grid."""
        rows, columns = self.weights
        add_at_points(out, self.heights, field.view(float), rows, columns, wave)

    def _lock(self, part: object) -> threading.Lock:
        """The lock of one part of the result."""
        return self.locks.setdefault(part, threading.Lock())

    def _add_term(
        self,
        out: Array,
        columns: Sequence[Columns],
        m: int,
        stencils: list[Stencils],
        beyond: Array | None,
    ) -> None:
        split = len(self.coarse.levels) if self.coarse else 0
        coarse_needed = beyond is not None or any(s.needed(m).any() for s in stencils[:split])
        sources: Array | None = None
        if self.fine:
            shape = len(columns), *columns[0].box.shape
            if not hasattr(self.room, "memory"):
                self.room.memory = np.empty(shape, complex)
            sources = np.ndarray(shape, self.fine.precision(m, stencils[split:]), self.room.memory)
        transfer = self.up if coarse_needed else None
        coarse: list[Any] = [
            find_sources(self.plan, own, m, None if sources is None else sources[n], transfer)
            for n, own in enumerate(columns)
        ]
        fields: Iterator[Array] = iter(() if beyond is None else beyond)
        if self.coarse and transfer:
            fields = self.coarse.fields(np.stack(coarse), m, stencils[:split], beyond)
        k = float(self.decomposition.frequencies[m])
        waves = [
            (k, self.decomposition.station_centre, quantum) for quantum in self.quanta.tolist()
        ]
        if not self.fine or sources is None:
            for index, field in enumerate(fields):
                with self._lock(index):
                    self.add_at_points(out[index], field, waves[index])
            return
        splines, smooth = list(fields), np.zeros((4, 2 * self.fine.width + WIDTH))
        for index, tile, near in self.fine.fields(sources, m, stencils[split:]):
            rows, across = tile.within(self.stations.box)
            far, weights = _NOTHING, (np.zeros(0, np.int64), _NOTHING)
            if splines:
                down, coarse_rows = self.down.rows.cut(rows)
                along, coarse_columns = self.down.columns.cut(across)
                far = along.across(splines[index][coarse_rows, coarse_columns]).view(float)
                weights = down.starts, down.weights
            corner, parts = (
                (rows.start, across.start, tile.shape[1]),
                (near.view(near.real.dtype), far),
            )
            with self._lock((index, tile)):
                add_at_nodes(
                    out[index], self.heights, corner, *parts, weights, waves[index], smooth
                )
