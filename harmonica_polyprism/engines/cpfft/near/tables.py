"""
Tables for the inner zone of stations at the nodes.

There a uniform cell's field depends on its offset and on ``t = z - H`` alone, so it is ``F(top - H)
- F(bottom - H)``. F is tabulated for each offset, as a cubic in each of a few hundred bins.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....fields import V, mirror_signs
from ....numerics.arrays import Array, plain
from ...columns import pairs as pair
from ..model import ONE_PIECE, Box
from ..planning.latitudes import expand_in_latitude
from ..planning.problem import Problem
from .curves import EVEN, LOGARITHM, ODD, SIZE, Curves, fit_curves
from .direct import Quadrature
from .plane import column_fields, round_off

_MOST_BITS = 9  # 512 bins an octave leave only round-off
# F is sampled at seven points of a bin. A cubic is fitted to them, and its misfit measured.
POINTS = 0.5 - 0.5 * np.cos(np.linspace(0, math.pi, 7))
POWERS = np.vander(POINTS, 4, increasing=True)
_BETWEEN_SAMPLES = 1.2  # a misfit's peaks exceed its samples by less than this
_SMALL_ANGLE = 0.5  # a tangent up to which polynomials of it serve as curves
_CURVE_SAMPLES = 64  # at least, and three in each bin


class LevelLaw(NamedTuple):
    """A density that depends on t alone: as in `Columns`, with stations at ``u = height``."""

    pieces: Array
    coefficients: Array
    height: float


class Tables:
    """
    F for some offsets, within ``allowed`` for each component when summed over them.

    With ``both_ways`` it also covers the rises from the cells to the stations. With a ``law``, it
    includes the density, and may fail to be ``accurate`` where that jumps. The offsets that
    ``curves`` does not take are ``tabulated`` in ``each``, and ``whole`` is the sum over all.
    """

    fit = np.linalg.pinv(POWERS)
    #: Whether the error is absolute, so that closed forms and curves may serve.
    absolute_error = True

    def __init__(
        self,
        problem: Problem,
        quadrature: Quadrature,
        offsets: Array,
        box: Box,
        allowed: Array,
        both_ways: bool = False,
        law: LevelLaw | None = None,
    ) -> None:
        self.problem, self.offsets, self.both_ways, self.law = problem, offsets, both_ways, law
        lattice, sides = problem.lattice, np.array([problem.lattice.dy, problem.widths[0]])
        self.quadrature = replace(quadrature, density=quadrature.density if law else 1.0, tall=None)
        self.variation = 2.0 if law else problem.extremes.variation
        #: How far each offset's singularities in t lie from zero.
        self.gaps = np.hypot(*((abs(offsets) - 0.5).clip(0) * sides).T).clip(sides.min() / 2)
        self.scale = float(self.gaps.min())
        # Mirror images share their integrals: east and west always, north and south on a map.
        folded = np.where([lattice.geographic, False], offsets, abs(offsets))
        self.distinct, index, self.copies = np.unique(folded, False, True, True, axis=0)
        self.index, self.signs = index.ravel(), np.ones((len(offsets), len(problem.components)))
        for axis, mirrored in zip((1, 0), (folded != offsets).T, strict=True):
            self.signs[mirrored] *= np.take(mirror_signs(axis), problem.components)
        # A third each for the cubics, the series in latitude, and the curves or else Gauss rules.
        self.allowed, self.bits = allowed / 3, 2
        latitudes = lattice.latitudes(np.array([box.row, box.row_end - 1]))
        nearest_pole = float(latitudes[abs(latitudes).argmax()])
        while True:
            self._lay_bins()
            table, misfit = self._tabulate(nearest_pole)
            excess = (misfit / self.allowed).max()
            if excess <= 1 or self.bits == _MOST_BITS:
                break
            # A cubic's error falls 16 times when its bin is halved.
            self.bits = min(self.bits + math.ceil(math.log(excess, 16)), _MOST_BITS)
        self.accurate = excess <= 1
        if law and not self.accurate:
            return
        self.drift = expand_in_latitude(
            lattice,
            (box.row - 0.5, box.row_end - 0.5),
            lambda latitude: table if latitude == nearest_pole else self._tabulate(latitude)[0],
            self._size,
            self.allowed,
        )
        self.count = max(int(self.drift.needed(self.allowed).max()), 1)
        terms = self.drift.terms[: self.count]
        self.curved, self.curves, constants = self._fit_curves(terms, float(latitudes.mean()))
        self.tabulated = offsets[~self.curved]
        self.each = self._unfolded(terms, ~self.curved)
        terms = terms.copy()
        terms[..., 0] -= constants[..., None]  # Both ends of a column must take the same F.
        signs = np.zeros(terms.shape[1:3])
        np.add.at(signs, self.index, self.signs)
        self.whole, self._terms = (
            self._mixed(np.einsum("oc,qocbk->qcbk", signs, terms)[:, None]),
            terms,
        )

    def whole_by_row(self, active: Array, blend: Array) -> Array:
        """As ``whole``, with one term for each row, which holds its active offsets."""
        terms = self._unfolded(self._terms, np.full(len(self.offsets), True))
        return plain(np.einsum("jq,qjn->jn", blend, active @ terms)[:, None])

    def _unfolded(self, terms: Array, chosen: Array) -> Array:
        """The results at some offsets, from the components at the distinct ones."""
        terms = terms.reshape(*terms.shape[:3], -1)
        return self._mixed(terms[:, self.index[chosen]] * self.signs[chosen, :, None])

    def _mixed(self, terms: Array) -> Array:
        terms = terms.reshape(*terms.shape[:3], math.prod(terms.shape[3:]))
        terms = terms if self.problem.mix is None else self.problem.mix @ terms
        return plain(terms.reshape(*terms.shape[:2], math.prod(terms.shape[2:])))

    def _fit_curves(self, terms: Array, latitude: float) -> tuple[Array, Curves, Array]:
        """Which offsets have curves; those; and the constants that they leave out of ``terms``."""
        problem, lattice = self.problem, self.problem.lattice
        sides = np.array([lattice.dy, lattice.dx * math.cos(latitude)])
        distances = np.sqrt(((self.distinct**2 + 1 / 12) * sides**2).sum(axis=1))
        # On the plane, a mass above the station mirrors one below, and F has the opposite sign.
        mirrors = np.take(mirror_signs(2), problem.components)
        parts = np.where(mirrors < 0, EVEN, ODD) | (EVEN + ODD + LOGARITHM) * lattice.curved
        parts |= LOGARITHM * np.equal(problem.components, V)
        small = bool(problem.extremes.largest_rise < _SMALL_ANGLE * distances.min())
        parts &= ~(LOGARITHM * small)
        curves, constants = np.zeros((*terms.shape[:3], SIZE)), np.zeros(terms.shape[:3])
        # The own cell's F has a kink.
        good: Array = np.logical_and(
            self.distinct.any(axis=1), self.absolute_error and not problem.terms
        )
        bins = np.flatnonzero(self.reached)
        places = np.linspace(0, 1, max(3, math.ceil(_CURVE_SAMPLES / bins.size)))
        rises = self.edges[bins, None] + np.diff(self.edges)[bins, None] * places
        powers = rises[..., None] ** np.arange(4)
        # A projected grid needs no series in latitude, so the curves also get that share.
        allowed = self.allowed * (2 - lattice.geographic) / (_BETWEEN_SAMPLES * self.variation)
        misfits = np.zeros(len(distances))
        for c in range(len(parts) * good.any()):
            values = np.einsum("qobk,bpk->qobp", terms[:, :, c, bins], powers, optimize=True)
            values = values.reshape(*terms.shape[:2], -1)
            fit = fit_curves(rises.ravel(), values, distances, parts[c], small)
            curves[:, :, c], constants[:, :, c], misfit = fit
            misfits = np.maximum(misfits, misfit / allowed[c])
        order = np.argsort(misfits, kind="stable")
        good[order] &= np.cumsum((self.copies * misfits * good)[order]) <= 1
        curved, parts = (
            good[self.index],
            np.bitwise_or.reduce((problem.weights != 0) * parts, axis=1),
        )
        own = self._unfolded(curves, curved), distances[self.index[curved]], parts, small
        return curved, Curves(self.offsets[curved], *own), constants * good[:, None]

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
        self.reached = reached | self.both_ways

    def _tabulate(self, latitude: float) -> tuple[Array, Array]:
        """The cubics, by distinct offset, component and bin, and each component's misfit."""
        first, width = self.edges[:-1], np.diff(self.edges)
        rises = np.append(first[:, None] + width[:, None] * POINTS[:-1], self.edges[-1])
        totals = self._integrate(rises, latitude).swapaxes(0, 1)
        values = np.lib.stride_tricks.sliding_window_view(totals, 7, axis=-1)[..., ::6, :]
        local = values @ self.fit.T
        misfits = abs(local @ POWERS.T - values).max(axis=3)
        # In powers of t itself, a lookup needs no position within its bin.
        powers = np.arange(4)
        binomials = np.array([[math.comb(n, k) for n in powers] for k in powers])
        shift = binomials * (-first[:, None, None]) ** np.maximum(powers - powers[:, None], 0)
        shift /= width[:, None, None] ** powers
        table = np.ascontiguousarray(np.einsum("ocbn,bkn->ocbk", local, shift, optimize=True))
        return table, _BETWEEN_SAMPLES * self._error(misfits)

    def _error(self, misfits: Array) -> Array:
        return np.asarray(self.variation * self.copies @ misfits.max(axis=2))

    def _integrate(self, rises: Array, latitude: float) -> Array:
        """F by component, distinct offset and rise."""
        problem, lattice, count = self.problem, self.problem.lattice, len(self.distinct)
        sides = (self.distinct[:, ::-1, None] + [-0.5, 0.5]) * [[lattice.dx], [lattice.dy]]
        sides, components = sides.reshape(count, 1, 4), self.quadrature.components
        noise = round_off(problem, 2 * len(self.offsets), float(abs(sides).max()))
        if (
            self.absolute_error
            and not (self.law or not lattice.planar)
            and (noise <= self.allowed / 4).all()
        ):
            rises = rises.clip(*self.edges[np.flatnonzero(self.reached)[[0, -1]] + np.arange(2)])
            base = rises[6 * self.zero]
            bounds = np.empty((count, rises.size, 6))
            bounds[..., :4], bounds[..., 4:] = sides, np.sort([0 * rises + base, rises], axis=0).T
            fields = column_fields(bounds.reshape(-1, 6), components).reshape(-1, count, rises.size)
            return np.where(rises == base, 0.0, np.sign(rises - base) * fields)
        # Else thin slices are summed, which do not cancel.
        slices, own = np.zeros((len(components), count, rises.size)), self._slices(rises)
        cells = np.tile(own, (count, 1, 1))
        cells[..., pair.TARGET] += rises.size * np.arange(count)[:, None]
        cells[..., pair.WEST : pair.BOTTOM] = sides
        cells[..., pair.SINE : pair.DENSITY] = math.sin(latitude), math.cos(latitude)
        listed, terms = cells.reshape(-1, own.shape[1]), own.shape[1] - pair.DENSITY
        self.quadrature.add([listed], terms, slices.reshape(len(slices), -1))
        totals = np.cumsum(slices, axis=-1)
        return np.asarray(totals - totals[..., 6 * self.zero, None])

    def _slices(self, rises: Array) -> Array:
        """The rows of the cells between the rises, for a station at sea level, without sides."""
        curvature = self.problem.lattice.curvature
        heights = self.problem.lattice.heights(rises)
        pieces, series, level = self.law or (ONE_PIECE, np.ones((1, 1)), 0)
        # On the sphere, lengths about a higher station are longer in proportion.
        spread = 1 + curvature * self.problem.extremes.highest
        start, end, centre, half = (pieces - [level, level, level, 0]).T / spread
        low, high = np.maximum(heights[:-1, None], start), np.minimum(heights[1:, None], end)
        n, p = np.nonzero((high > low) & np.repeat(self.reached, POINTS.size - 1)[:, None])
        rows = np.zeros((n.size, pair.DENSITY + series.shape[1]))
        rows[:, pair.TARGET], rows[:, pair.DENSITY :] = n + 1, series[p]
        rows[:, pair.BOTTOM], rows[:, pair.TOP] = low, high = low[n, p], high[n, p]
        middle, reach = ((high + low) / 2 - centre[p]) / half[p], (high - low) / 2 / half[p]
        pair.re_expand.py_func(rows, slice(None), middle, reach)  # type: ignore[attr-defined]
        return rows

    def _size(self, table: Array) -> Array:
        ends = np.stack([self.edges[:-1], self.edges[1:]])[..., None] ** np.arange(4)
        values = np.einsum("ocbk,ebk->oceb", table, ends, optimize=True)
        return np.asarray(self.variation * self.copies @ abs(values).max(axis=(2, 3)))
