"""Lay a survey's DEMs out as sheets of patches, so that each place counts exactly once."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_opening

from ..inputs.checks import Array
from ..kernels.survey_patches import ABSENT, CUT, WHOLE, Sheet, subtract_cover
from .dems import Dem

_DRY = -1e30
# A grid is bathymetric if it has at most this many heights above zero for each one below.
_STRAY = 0.01
_MIDWAY = 0.05  # of a cell: more than longitudes in single precision are off by
_PATCHES = 2**20  # handled at a time


class Patches:
    """The patches of one DEM: between its nodes if the ground slopes, else around them."""

    def __init__(self, dem: Dem, sloped: bool) -> None:
        self.sloped, self.dx, self.dy = sloped, dem.dx, dem.dy
        self.xs, self.ys = (
            # Either way the sheet ends half a cell beyond the last nodes.
            np.concatenate(
                [
                    [axis[0] - step / 2],
                    axis if sloped else axis[:-1] + step / 2,
                    [axis[-1] + step / 2],
                ]
            )
            for axis, step in ((dem.x, dem.dx), (dem.y, dem.dy))
        )
        self.heights = np.pad(dem.heights, int(sloped), mode="edge")
        self.valid = self.where_all(np.isfinite(self.heights))
        self.water: Array = np.full((1, 1), _DRY)
        self.states = np.zeros((0, 0), np.uint8)
        self.keys, self.fragments = np.zeros(0, np.int64), np.zeros((0, 4))

    @property
    def sheet(self) -> Sheet:
        """The arrays, as the kernels take them."""
        return self.xs, self.ys, self.heights, self.water, self.states, self.keys, self.fragments

    def where_all(self, at_nodes: Array) -> Array:
        """The patches at all of whose nodes something holds."""
        if not self.sloped:
            return at_nodes
        return np.asarray(
            at_nodes[1:, 1:] & at_nodes[1:, :-1] & at_nodes[:-1, 1:] & at_nodes[:-1, :-1]
        )

    def covers(self, other: "Patches") -> bool:
        """Whether this sheet has data wherever another one lies."""
        pairs = (self.xs, other.xs), (self.ys, other.ys)
        return all(a[0] <= b[0] and b[-1] <= a[-1] for a, b in pairs) and bool(self.valid.all())

    def centres(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The centres of some patches."""
        return (self.xs[columns] + self.xs[columns + 1]) / 2, (
            self.ys[rows] + self.ys[rows + 1]
        ) / 2

    def sample(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The ground at some places, NaN where the sheet has none, and the water's level."""
        i = (np.searchsorted(self.xs, x, side="right") - 1).clip(0, self.xs.size - 2)
        j = (np.searchsorted(self.ys, y, side="right") - 1).clip(0, self.ys.size - 2)
        u, v = (x - self.xs[i]) / np.diff(self.xs)[i], (y - self.ys[j]) / np.diff(self.ys)[j]
        step, h = int(self.sloped), self.heights
        south, north = (
            h[row, i] + u * (h[row, i + step].astype(float) - h[row, i]) for row in (j, j + step)
        )
        known = self.valid[j, i] & (abs(u - 0.5) <= 0.5) & (abs(v - 0.5) <= 0.5)
        water: Array = np.broadcast_to(self.water, self.valid.shape)[j, i]
        return np.where(known, south + v * (north - south), np.nan), water

    def flood(self, level: float, levels: Dem | None) -> None:
        """Set the water's level: from the nearest of ``levels``, and ``level`` beyond them."""
        self.water = np.full((1, 1), max(level, _DRY))
        if levels is not None:
            x, y = self.centres(*map(np.arange, self.valid.shape))
            i, j = (
                _nearest((a - b[0]) / d)
                for a, b, d in ((x, levels.x, levels.dx), (y, levels.y, levels.dy))
            )
            columns, rows = (i >= 0) & (i < levels.x.size), (j >= 0) & (j < levels.y.size)
            self.water = np.full(self.valid.shape, self.water[0, 0])
            self.water[np.ix_(rows, columns)] = np.nan_to_num(
                levels.heights[np.ix_(j[rows], i[columns])], nan=_DRY
            )

    def give_way(self, finer: "Patches") -> None:
        """Take out what a finer sheet covers."""
        edges = [np.concatenate([[-np.inf], axis, [np.inf]]) for axis in (finer.xs, finer.ys)]
        covered = np.pad(finer.valid, 1)

        def subtract(keys: Array, rectangles: Array) -> tuple[Array, Array, Array]:
            touched, out = np.zeros(len(keys), bool), np.empty((1024, 5))
            while (
                count := subtract_cover(rectangles, edges[0], edges[1], covered, touched, out)
            ) > len(out):
                out = np.empty((count, 5))
            return touched, keys[out[:count, 0].astype(int)], out[:count, 1:]

        touched, *left = subtract(self.keys, self.fragments)
        parts = [(self.keys[~touched], self.fragments[~touched]), tuple(left)]
        rows = (self.ys[1:] > finer.ys[0]) & (self.ys[:-1] < finer.ys[-1])
        columns = (self.xs[1:] > finer.xs[0]) & (self.xs[:-1] < finer.xs[-1])
        beneath = np.flatnonzero((self.states == WHOLE) & rows[:, None] & columns)
        for keys in np.split(beneath, range(_PATCHES, beneath.size, _PATCHES)):
            j, i = np.divmod(keys, self.states.shape[1])
            touched, *left = subtract(
                keys, np.column_stack([self.xs[i], self.xs[i + 1], self.ys[j], self.ys[j + 1]])
            )
            self.states.flat[keys[touched]] = ABSENT
            parts.append(tuple(left))
        self.states.flat[self.keys] = ABSENT
        keys, fragments = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        order = np.argsort(keys, kind="stable")
        self.keys, self.fragments = keys[order], np.ascontiguousarray(fragments[order])
        self.states.flat[self.keys] = CUT


def _nearest(position: Array) -> Array:
    """The nearest node. Midway between two, rounded coordinates must not decide which."""
    halves = np.round(2 * position) / 2
    return np.round(np.where(abs(position - halves) < _MIDWAY, halves, position)).astype(int)


def sample(sheets: Sequence[Patches], x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The ground and the water's level from the finest sheet with data, and that sheet's index."""
    ground, water, index = np.full(x.shape, np.nan), np.full(x.shape, _DRY), np.zeros(x.shape, int)
    for n, sheet in enumerate(sheets):
        unknown = np.isnan(ground)
        ground[unknown], water[unknown] = sheet.sample(x[unknown], y[unknown])
        index[unknown] = n
    return ground, water, index


def _yield_zeros(sheet: Patches, coarser: Sequence[Patches]) -> None:
    """
    Leave out zeros that only mean "not mine", where a coarser sheet has what this one lacks.

    They are an expanse: a land DEM's sea, or a bathymetric grid's land. A lone zero is a height.
    """
    zeros = sheet.heights == 0
    if not zeros.any():
        return
    land, sea = (np.count_nonzero(side) for side in (sheet.heights > 0, sheet.heights < 0))
    expanse = np.flatnonzero(sheet.where_all(binary_opening(zeros, np.ones((3, 3)))))
    for keys in np.split(expanse, range(_PATCHES, expanse.size, _PATCHES)):
        other = sample(coarser, *sheet.centres(*np.divmod(keys, sheet.valid.shape[1])))[0]
        lacking = other < 0 if land >= _STRAY * sea else other > 0
        sheet.valid.flat[keys[lacking]] = False


def lay_sheets(
    dems: Sequence[Dem], sloped: bool, level: float, levels: Dem | None
) -> list[Patches]:
    """The sheets from fine to coarse, each without what the finer ones cover."""
    sheets = [
        Patches(dem, sloped)
        for dem in sorted(dems, key=lambda dem: round(np.log(dem.dx * dem.dy), 6))
    ]
    for n, sheet in reversed(list(enumerate(sheets[:-1]))):
        _yield_zeros(sheet, sheets[n + 1 :])
    for n, sheet in enumerate(sheets):
        sheet.flood(level, levels)
        sheet.states = sheet.valid * np.uint8(WHOLE)
        for finer in sheets[:n]:
            sheet.give_way(finer)
    return sheets
