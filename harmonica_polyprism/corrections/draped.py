"""A grid of densities or of reference heights, of any spacing and CRS, laid over the DEMs."""

import math

import numpy as np

from ..engines.survey.ground import Dem, Patches
from ..engines.survey.masses import interpolated
from ..inputs.grids import Grid
from ..numerics.arrays import Array
from ..numerics.geometry import CIRCLE, EARTH_RADIUS
from .dems import DENSITY, Foreign, Region
from .zones import Zone

_SAMPLES = 8  # across a cell of a grid in another CRS
_SAMPLES_OF_DENSITY = 4  # across a patch, whose mean they give
_AFFORDABLE = 2**20  # samples for each DEM, unless it or the grid has more cells
_ROWS = 256  # sampled at a time


class Draped:
    """
    A grid in a zone. Densities hold on its cells, and heights are bilinear between its nodes.

    One in another CRS is sampled at least as finely as each DEM. On a lattice as coarse as its own,
    as DEMs are resampled, its contacts would blur and its crests would be cut off.
    """

    def __init__(self, zone: Zone, grid: Grid, name: str, region: Region) -> None:
        self._cellwise = name == DENSITY
        self._lattices: dict[Patches, Dem] = {}
        self._foreign: Foreign | None = None
        finest = min([grid.lattice.dy, *(patches.dy for patches in zone.surfaces)])
        if zone.system.shift(grid, region, finest) is None:
            self._foreign = Foreign(zone.system, grid)
        #: The part of the grid in the region, if it has any there.
        self.source = (self._foreign or zone.system).bring(grid, region, name)

    def at(self, x: Array, y: Array) -> Array:
        """The values at some places. Beyond the grid, densities are NaN and heights are level."""
        dem = self.source
        assert dem is not None
        if self._foreign:
            far = 10 * CIRCLE  # Where the grid's map cannot show a place.
            x, y = (np.where(np.isfinite(v), v, far) for v in self._foreign.there(x, y))
        if not self._cellwise:
            return interpolated(dem, x, y)
        i = np.rint((dem.wrapped(x) - dem.x[0]) / dem.dx).astype(int)
        j = np.rint((y - dem.y[0]) / dem.dy).astype(int)
        i = i % dem.x.size if dem.closed else i
        column, row = i.clip(0, dem.x.size - 1), j.clip(0, dem.y.size - 1)
        return np.where((i == column) & (j == row), dem.heights[row, column].astype(float), np.nan)

    def on(self, patches: Patches) -> Dem:
        """The grid over some patches, along their axes."""
        assert self.source is not None
        if self._foreign is None:
            return self.source
        if patches not in self._lattices:
            self._lattices[patches] = self._sampled(patches, self.source, self._foreign)
        return self._lattices[patches]

    def _sampled(self, patches: Patches, source: Dem, foreign: Foreign) -> Dem:
        spans = _shared_spans(patches, foreign.extent(source))
        steps = patches.dx, patches.dy
        cells = math.prod(np.ptp(span) / step + 1 for span, step in zip(spans, steps, strict=True))
        affordable = math.sqrt(max(_AFFORDABLE, 4 * source.heights.size) / cells)
        narrowing = math.cos(source.y.mean() / EARTH_RADIUS) if source.geographic else 1.0
        wanted = math.ceil(_SAMPLES * patches.dy / min(source.dy, source.dx * narrowing))
        parts = max(min(max(wanted, _SAMPLES_OF_DENSITY * self._cellwise), int(affordable)), 1)
        # Samples of density tile the patches, and those of height include the DEM's nodes.
        offset = 0.5 if self._cellwise else parts / 2 * (not patches.sloped)
        dx, dy = patches.dx / parts, patches.dy / parts
        x, y = (
            _axis(span, edges[1] + offset * step, step)
            for span, edges, step in zip(spans, (patches.xs, patches.ys), (dx, dy), strict=True)
        )
        pole = CIRCLE / 4 if patches.geographic else math.inf
        if patches.geographic:
            x = x[: round(CIRCLE / dx)]
        rows = np.split(y.clip(-pole, pole), range(_ROWS, y.size, _ROWS))
        values = np.vstack([self.at(*np.meshgrid(x, some)) for some in rows])
        return Dem(x, y, dx, dy, values, np.zeros((0, 3)), patches.geographic)


def _shared_spans(patches: Patches, extent: Region) -> tuple[Array, Array]:
    """The ends, along each axis, of the part of some patches that a region may reach."""
    xs, ys = patches.xs[[0, -1]], patches.ys[[0, -1]]
    if not np.isfinite(extent).all():
        return xs, ys
    across, along = np.reshape(extent, (2, 2))
    if patches.geographic:
        across = across + CIRCLE * round((xs.mean() - across.mean()) / CIRCLE)
        if np.ptp(across) + np.ptp(xs) > CIRCLE:  # They may meet at both ends.
            return min(across, xs, key=np.ptp), along.clip(*ys)
    return across.clip(*xs), along.clip(*ys)


def _axis(span: Array, node: float, step: float) -> Array:
    """Even nodes, in line with a given one, that reach beyond a span."""
    low, high = (span - node) / step
    return np.asarray(node + step * np.arange(math.ceil(low) - 1, math.floor(high) + 2))
