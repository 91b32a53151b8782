"""
Tables for the inner zone of stations at the nodes.

There a uniform cell's field depends on its offset and on ``t = z - H`` alone, so it is ``F(top - H)
- F(bottom - H)``. F is tabulated for each offset, as a cubic in each of a few hundred bins.
"""

import math
from dataclasses import replace

import numpy as np

from ....fields import mirror_signs
from ....numerics.arrays import Array
from ....numerics.geometry import EARTH_RADIUS
from ..model import Box
from ..planning.latitudes import expand_in_latitude
from ..planning.problem import Problem
from . import cells as cell
from .direct import Quadrature

_MOST_BITS = 9  # 512 bins an octave leave only round-off
# F is sampled at seven points of a bin. A cubic is fitted to them, and its misfit measured.
_POINTS = 0.5 - 0.5 * np.cos(np.linspace(0, math.pi, 7))
_POWERS = np.vander(_POINTS, 4, increasing=True)
_FIT = np.linalg.pinv(_POWERS)


class Tables:
    """
    F for some offsets, within ``allowed`` for each component when summed over them.

    With ``both_ways`` it also covers the rises from the cells to the stations.
    """

    def __init__(
        self,
        problem: Problem,
        quadrature: Quadrature,
        offsets: Array,
        box: Box,
        allowed: Array,
        both_ways: bool,
    ) -> None:
        self.problem, self.offsets, self.both_ways = problem, offsets, both_ways
        self.quadrature = replace(quadrature, density=1.0, tall=None)
        self.scale = min(problem.lattice.dy, problem.widths[0]) / 2
        # A third each for the cubics, the series in latitude, and the rules that read them.
        self.allowed, self.bits = allowed / 3, 2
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
        terms = terms if problem.mix is None else problem.mix @ terms
        self.each = terms.reshape(self.count, len(offsets), -1)
        self.whole = self.each.sum(axis=1, keepdims=True)

    def _lay_bins(self) -> None:
        extremes, per_octave = self.problem.extremes, 2**self.bits
        heights = np.array([extremes.bottom, extremes.top, extremes.lowest, extremes.highest])
        bottom, top, lowest, highest = self.problem.lattice.levels(heights)
        sides = []
        below, above = highest - bottom, top - lowest
        for longest in (max(below, above),) * 2 if self.both_ways else (below, above):
            octaves = math.log2(1 + max(longest, 0) / self.scale) + 1
            whole, part = np.divmod(np.arange(math.ceil(octaves * per_octave) + 2), per_octave)
            edges = self.scale * (2.0**whole * (1 + part / per_octave) - 1)
            sides.append(edges[: np.searchsorted(edges, max(longest, 0), side="right") + 1])
        self.zero = sides[0].size - 1
        self.edges = np.concatenate([-sides[0][:0:-1], sides[1]])
        # Only differences of F count. So where the stations are clear of the layer, F may stay
        # level across the gap, whose bins would cost the most and add the most noise.
        reached = (self.edges[1:] >= -below) & (self.edges[:-1] <= above)
        self.reached = np.repeat(reached | self.both_ways, _POINTS.size - 1)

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
        listed = cells.compress(self.reached, axis=1).reshape(-1, cell.DENSITY + 1)
        self.quadrature.add([listed], 1, slices.reshape(len(slices), -1))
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
        ends = np.stack([self.edges[:-1], self.edges[1:]])[..., None] ** np.arange(4)
        values = np.einsum("ocbk,ebk->oceb", table, ends)
        return np.asarray(self.problem.extremes.variation * abs(values).max(axis=(2, 3)).sum(0))
