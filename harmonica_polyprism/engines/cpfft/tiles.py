"""
Cut a large problem into tiles.

The near levels need only a tile and its halo. The far levels are one small grid for the whole DEM:
each tile adds its sources to it, and takes its own part of the field from it.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...threads import Advance, part_of, run_tasks
from .engine import solve_tile
from .far.coarse import CoarseGrids, level_transfers
from .far.sources import find_sources
from .far.stencils import StencilMaker
from .model import Box, Columns, Nodes, NodesOrPoints, Points
from .planning.decomposition import Decomposition
from .planning.layout import Layout
from .planning.plan import Plan
from .planning.zones import whole_model

TILE_SIDE = 2560  # stations: a halo then adds a fraction, and one field takes about 0.5 GiB
_FAR_BYTES = 2**25  # of the far field at one frequency; beyond it, one more level becomes local
_RING_BYTES = 50  # for each cell of a band and its halo: the sources and four spectra
_FAR_SHARE = 0.1  # of the time, roughly, for the progress bar

Patch = tuple[Box, Array]


class Tiling:
    """The tiles of a plan. The first ``levels`` levels are local, and reach ``halo`` cells."""

    def __init__(self, plan: Plan, side: int | None = None, joint: Plan | None = None) -> None:
        self.plan, problem, side = plan, plan.problem, side or TILE_SIDE
        self.side = side
        #: The plan of an outer zone that is shared with other densities: see `joint`.
        self.joint = joint
        self.cells, self.levels, self.has_far = problem.lattice.box, 0, False
        self.halo = problem.span
        if problem.radius < math.inf:
            self.halo = tuple(np.minimum(self.halo, whole_model(problem)[0, 1::2]).tolist())
        if plan.convolutions is not None:
            layout = plan.layout
            self.levels = len(layout.factors)
            # A ring needs a halo as wide as the radius, which then holds every level.
            if math.prod(self.cells.shape) > 1.3 * side**2 and not plan.ring:
                for level in reversed(range(1, self.levels)):
                    nodes = math.prod(problem.stations.shape) / math.prod(layout.factors[level])
                    # Level 1 is shared by all tiles only on small grids, where its halo is large.
                    if 16 * nodes * len(problem.weights) <= _FAR_BYTES / (16 if level == 1 else 1):
                        self.levels, self.has_far = level, True
            self.halo = layout.reach(problem, self.levels - 1)
        whole = math.prod(self.cells.shape) <= 1.3 * side**2
        self.steps = tuple(
            size if whole else math.ceil(size / math.ceil(size / max(side, 3 * halo)))
            for size, halo in zip(self.cells.hull(problem.stations).shape, self.halo, strict=True)
        )

    @property
    def convolutions(self) -> tuple[Layout, Decomposition]:
        """The layout and the decomposition, which a plan with far levels has."""
        assert self.plan.convolutions is not None
        return self.plan.convolutions

    def boxes(self, whole: Box) -> list[Box]:
        """Cut a box into tiles, row after row."""
        return whole.tiles(self.steps[0], self.steps[1])

    def needed(self, stations: Box) -> Box:
        """The cells that the local levels of some stations reach; at least the nearest one."""
        box, (rows, columns) = stations.grown(self.halo[0] + 1, self.halo[1] + 1), self.cells.shape
        row, column = min(max(box.row, 0), rows - 1), min(max(box.column, 0), columns - 1)
        return Box(row, row + 1, column, column + 1).hull(box).overlap(self.cells)

    def far_box(self, box: Box) -> Box:
        """The nodes of the first far level that are tied to a box of the fine grid."""
        return level_transfers(self.plan.layout, box, range(self.levels))[1]

    def far_sources(self, columns: Columns, threads: int) -> Patch:
        """What some columns add to the sources of the first far level, at each frequency."""
        layout, decomposition = self.convolutions
        transfers, box = level_transfers(layout, columns.box, range(self.levels))

        def restrict(m: int) -> Array:
            sources = find_sources(self.plan, columns, m, None, transfers[0])
            assert sources is not None
            for step in transfers[1:]:
                sources = step.up(sources)
            return sources

        return box, np.stack(run_tasks(restrict, range(decomposition.frequencies.size), threads))

    def far_field(self, patches: Iterable[Patch], m: int) -> Array:
        """The components on the first far level at one frequency, from all tiles' sources at it."""
        cells, stations = self.far_box(self.cells), self.far_box(self.plan.problem.stations)
        sources = np.zeros(cells.shape, complex)
        for box, patch in patches:
            sources[box.within(cells)] += patch
        levels = range(self.levels, len(self.plan.layout.factors))
        grids = CoarseGrids(self.plan, levels, cells, stations)
        maker = StencilMaker(self.plan)
        stencils = [grids.stencils(maker, index, range(m, m + 1)) for index in range(len(levels))]
        return np.stack(list(grids.fields(sources, m, stencils, None)))

    def far_part(self, field: Array, stations: Box) -> Array:
        """The part of a far field that a tile's stations need."""
        whole = self.far_box(self.plan.problem.stations)
        return np.ascontiguousarray(field[:, *self.far_box(stations).within(whole)])

    def memory(self, threads: int) -> int:
        """Bytes that the work on one tile and the far levels take, beside the input and result."""
        problem, fields = self.plan.problem, len(self.plan.problem.components)
        if parallels := self.plan.parallels:
            return parallels.nbytes + threads * 2**24 * fields + 24 * problem.n_stations
        if self.plan.convolutions is None:
            return threads * 2**23
        layout, decomposition = self.convolutions
        cells = math.prod(
            np.minimum(np.add(self.steps, np.multiply(2, self.halo)), self.cells.shape)
        )
        stations = min(math.prod(self.steps), problem.n_stations)
        each = 0.0
        if problem.on_nodes:
            each = 16 * cells * (1 if layout.tapers else 8)
        if layout.tapers:
            rows, columns = layout.factors[1]
            each += 16 * cells / rows * (1 + problem.on_nodes * fields + 10 / columns)
        if ring := self.plan.ring:
            band = min(ring.layout.band_rows, self.steps[0]) + 2 * self.halo[0]
            each = max(each, _RING_BYTES * band * (self.steps[1] + 2 * self.halo[1]))
        each *= len(self.joint.problem.weights) // len(problem.weights) if self.joint else 1
        far = self.has_far * decomposition.frequencies.size * 2 * _FAR_BYTES
        per_station = 8 * (fields + (1 if problem.on_nodes else 2 * layout.spline.order))
        stencils = min(2**28, 2**25 * fields * (4 if problem.lattice.geographic else 1))
        return int(threads * each + 16 * cells + per_station * stations + far + stencils)


def station_tiles(
    tiling: Tiling, stations: NodesOrPoints
) -> Iterator[tuple[tuple[Any, ...], NodesOrPoints]]:
    """The stations of each tile, and their index among all."""
    whole = stations.box
    if isinstance(stations, Nodes):
        for box in tiling.boxes(whole):
            yield box.within(whole), stations.window(box)
        return
    assert isinstance(stations, Points)
    rows = (stations.rows - whole.row) // tiling.steps[0]
    tiles = rows * whole.shape[1] + (stations.columns - whole.column) // tiling.steps[1]
    # Neighbours in the list should be neighbours in memory.
    order = np.lexsort((stations.columns, stations.rows // 32, tiles))
    for chosen in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
        for part in np.array_split(chosen, math.ceil(chosen.size / 2**21)):
            yield (part,), stations.subset(part)


def solve(
    tiling: Tiling, columns: Columns, stations: NodesOrPoints, threads: int, advance: Advance
) -> Array:
    """All components at all stations, of a model that is in memory."""
    plan, far = tiling.plan, []
    if tiling.has_far:
        boxes, patches = tiling.boxes(tiling.cells), []
        for box in boxes:
            patches.append(tiling.far_sources(columns.window(box), threads))
            advance(_FAR_SHARE / len(boxes))
        far = run_tasks(
            lambda m: tiling.far_field([(box, patch[m]) for box, patch in patches], m),
            range(plan.decomposition.frequencies.size),
            threads,
        )
        advance = part_of(advance, 1 - _FAR_SHARE)
    out = np.empty((len(plan.problem.weights), *stations.heights.shape))
    for index, tile in station_tiles(tiling, stations):
        beyond = np.stack([tiling.far_part(field, tile.box) for field in far]) if far else None
        report = part_of(advance, tile.heights.size / stations.heights.size)
        near = columns.window(tiling.needed(tile.box))
        fields = solve_tile(plan, tiling.levels, near, tile, beyond, threads, report)
        if isinstance(tile, Nodes) and tile.box == stations.box:
            return fields
        out[:, *index] = fields
    return out
