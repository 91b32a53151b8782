"""
The inner zone of uniform columns under stations at the nodes.

There a cell's field depends on its offset and on ``t = z - H`` alone, so it is ``F(top - H) -
F(bottom - H)``. F is tabulated for each offset, as a cubic in each of a few hundred bins.
"""

import math
from dataclasses import replace

import numpy as np

from ..fields import UU
from ..kernels import terrain_cells as cell
from ..kernels.lanes import WIDTH
from ..kernels.terrain_geometry import EARTH_RADIUS, Array, mirror_signs
from ..kernels.terrain_tables import add_tabulated
from ..threads import Advance, run_tasks
from .direct import Quadrature
from .latitudes import expand_in_latitude
from .model import Box, Columns, Nodes
from .problem import Problem
from .zones import mirrored

_ROWS = 8  # of stations in a task: they stay in the second cache while the offsets pass
_OFFSETS = 1024  # at a time, which bounds the tables' memory and the wait for Ctrl-C
_MOST_BITS = 9  # 512 bins an octave leave only round-off
# F is sampled at seven points of a bin. A cubic is fitted to them, and its misfit measured.
_POINTS = 0.5 - 0.5 * np.cos(np.linspace(0, math.pi, 7))
_POWERS = np.vander(_POINTS, 4, increasing=True)
_FIT = np.linalg.pinv(_POWERS)


class _Tables:
    """F for some offsets, within ``allowed`` for each component when summed over them."""

    def __init__(
        self, problem: Problem, quadrature: Quadrature, offsets: Array, box: Box, allowed: Array
    ) -> None:
        self.problem, self.offsets = problem, offsets
        self.quadrature = replace(quadrature, density=1.0)
        self.scale = min(problem.lattice.dy, problem.widths[0]) / 2
        self.allowed, self.bits = allowed / 2, 2
        latitudes = problem.lattice.latitudes(np.array([box.row, box.row_end - 1]))
        nearest_pole = float(latitudes[abs(latitudes).argmax()])
        while True:
            self._lay_bins()
            table, misfit = self._tabulate(nearest_pole)
            excess = (misfit / self.allowed).max()
            if excess <= 1 or self.bits == _MOST_BITS:
                break
            # A cubic's error falls 16 times when its bin is halved.
            self.bits = min(self.bits + math.ceil(math.log(excess, 16)), _MOST_BITS)
        self.drift = expand_in_latitude(
            problem.lattice,
            (box.row - 0.5, box.row_end - 0.5),
            lambda latitude: table if latitude == nearest_pole else self._tabulate(latitude)[0],
            self._size,
            self.allowed,
        )
        self.count = max(int(self.drift.needed(self.allowed).max()), 1)
        terms = self.drift.terms[: self.count].reshape(self.count, *table.shape[:2], -1)
        self.each = terms if problem.mix is None else problem.mix @ terms
        self.whole = self.each.sum(axis=1, keepdims=True)

    def _lay_bins(self) -> None:
        extremes, per_octave = self.problem.extremes, 2**self.bits
        heights = np.array([extremes.bottom, extremes.top, extremes.lowest, extremes.highest])
        bottom, top, lowest, highest = self.problem.lattice.levels(heights)
        sides = []
        for longest in (highest - bottom, top - lowest):
            octaves = math.log2(1 + max(longest, 0) / self.scale) + 1
            whole, part = np.divmod(np.arange(math.ceil(octaves * per_octave) + 2), per_octave)
            edges = self.scale * (2.0**whole * (1 + part / per_octave) - 1)
            sides.append(edges[: np.searchsorted(edges, max(longest, 0), side="right") + 1])
        self.zero = sides[0].size - 1
        self.edges = np.concatenate([-sides[0][:0:-1], sides[1]])

    def _tabulate(self, latitude: float) -> tuple[Array, Array]:
        """The cubics, by offset, component and bin, and each component's misfit."""
        lattice, first, width = self.problem.lattice, self.edges[:-1], np.diff(self.edges)
        rises = np.append(first[:, None] + width[:, None] * _POINTS[:-1], self.edges[-1])
        heights = EARTH_RADIUS * np.expm1(rises / EARTH_RADIUS) if lattice.curved else rises
        # Mirror images share their integrals: east and west always, north and south on a map.
        folded = np.where([lattice.geographic, False], self.offsets, abs(self.offsets))
        offsets, index = np.unique(folded, axis=0, return_inverse=True)
        slices = np.zeros((len(self.quadrature.components), len(offsets), rises.size))
        cells = np.zeros((len(offsets), rises.size - 1, cell.DENSITY + 1))
        cells[..., cell.TARGET] = np.arange(slices[0].size).reshape(slices[0].shape)[:, 1:]
        cells[..., cell.WEST : cell.SOUTH] = (offsets[:, None, 1:] + [-0.5, 0.5]) * lattice.dx
        cells[..., cell.SOUTH : cell.BOTTOM] = (offsets[:, None, :1] + [-0.5, 0.5]) * lattice.dy
        cells[..., cell.BOTTOM], cells[..., cell.TOP] = heights[:-1], heights[1:]
        cells[..., cell.SINE :] = math.sin(latitude), math.cos(latitude), 1.0
        self.quadrature.add(
            [cells.reshape(-1, cell.DENSITY + 1)], 1, slices.reshape(len(slices), -1)
        )
        totals = np.cumsum(slices.swapaxes(0, 1), axis=-1)
        totals -= totals[..., 6 * self.zero, None]
        values = np.lib.stride_tricks.sliding_window_view(totals, 7, axis=-1)[..., ::6, :]
        local = values @ _FIT.T
        misfit = abs(local @ _POWERS.T - values).max(axis=(2, 3))[index.ravel()]
        # In powers of t itself, a lookup needs no position within its bin.
        powers = np.arange(4)
        binomials = np.array([[math.comb(n, k) for n in powers] for k in powers])
        shift = binomials * (-first[:, None, None]) ** np.maximum(powers - powers[:, None], 0)
        table = np.einsum("ocbn,bkn->ocbk", local, shift / width[:, None, None] ** powers)
        table = np.ascontiguousarray(table[index.ravel()])
        for axis, mirrored_here in zip((1, 0), (folded != self.offsets).T, strict=True):
            signs = np.take(mirror_signs(axis), self.quadrature.components)
            table[mirrored_here] *= signs[:, None, None]
        return table, 1.2 * self.problem.extremes.variation * misfit.sum(0)

    def _size(self, table: Array) -> Array:
        values = np.einsum("ocbk,bk->ocb", table, np.vander(self.edges[1:], 4, increasing=True))
        return np.asarray(self.problem.extremes.variation * abs(values).max(axis=2).sum(axis=0))

    def field(self, columns: Columns, stations: Nodes) -> Array:
        """The components at a few rows of stations."""
        lattice, reach = self.problem.lattice, abs(self.offsets).max(axis=0)
        spare = -stations.box.shape[1] % WIDTH
        box = stations.box._replace(column_end=stations.box.column_end + spare).grown(*reach)
        part = columns.window(box)
        bottom, top, density = part.bottom, part.top, part.coefficients[0, 0]
        level = [_is_constant(grid) for grid in (columns.bottom, columns.top)]
        one_density = _is_constant(columns.coefficients[0, 0])

        def padded(grid: Array, beyond: float) -> Array:
            full = np.full(box.shape, beyond)
            full[part.box.within(box)] = grid
            return full

        # Cells beyond the grid have no thickness.
        beyond = top[0, 0] if level[1] else bottom[0, 0]
        rows = np.arange(stations.box.row, stations.box.row_end)
        blend = np.ascontiguousarray(self.drift.blend(rows, self.count))
        heights = np.pad(lattice.levels(stations.heights), [(0, 0), (0, spare)])
        bins = self.scale, self.bits, self.zero
        out = np.zeros((len(self.problem.weights), *heights.shape))
        for surface, sign, flat in zip((bottom, top), (-1, 1), level, strict=True):
            grids = lattice.levels(padded(surface, beyond)), sign * padded(density, density[0, 0])
            # Under a level surface of one density, all offsets read the same bin.
            chosen = (
                (reach[None], self.whole)
                if flat and one_density
                else (self.offsets + reach, self.each)
            )
            add_tabulated(out, heights, *grids, chosen[0], chosen[1], blend, bins)
        return out[..., : stations.box.shape[1]]


def _is_constant(grid: Array) -> bool:
    return len(grid) == 1 and bool((grid == grid[0, 0]).all())


def add_inner_zone(
    out: Array,
    problem: Problem,
    quadrature: Quadrature,
    allowed: Array,
    mask: Array,
    columns: Columns,
    stations: Nodes,
    threads: int,
    advance: Advance,
) -> None:
    """Add the cells of ``mask`` to ``out``, as for stations at sea level (see `station_scale`)."""
    everything = np.argwhere(mirrored(mask)) - [len(mask) // 2, mask.shape[1] - 1]
    box = stations.box
    strips = [
        Box(row, min(row + _ROWS, box.row_end), *box[2:])
        for row in range(box.row, box.row_end, _ROWS)
    ]

    def run(task: tuple[_Tables, Box]) -> None:
        tables, strip = task
        out[:, *strip.within(box)] += tables.field(columns, stations.window(strip))
        advance(len(tables.offsets) / len(everything) / len(strips))

    for offsets in np.array_split(everything, math.ceil(len(everything) / _OFFSETS)):
        share = len(offsets) / len(everything)
        tables = _Tables(problem, quadrature, np.ascontiguousarray(offsets), box, allowed * share)
        run_tasks(run, [(tables, strip) for strip in strips], threads)
    if UU in problem.components and mask[len(mask) // 2, 0]:
        # The tables add two limits from outside. Within the rock, Poisson's equation adds this.
        own = columns.window(box)
        inside = (own.bottom < stations.heights) & (stations.heights < own.top)
        weights = problem.weights[:, problem.components.index(UU)]
        for result in np.flatnonzero(weights) if inside.any() else ():
            out[result] -= 4 * math.pi * weights[result] * inside * own.coefficients[0, 0]
