"""Crop a survey's grids to what its stations need, in the coordinates of the first grid."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from ..engines.survey.ground import GridWindow
from ..inputs import quantities
from ..inputs.checks import as_floats
from ..inputs.crs import find_crs, horizontal, same_crs, transform
from ..inputs.encoding import Encoding, read_values
from ..inputs.grids import Grid, check_degrees
from ..inputs.planets import Planet, degrees_crs
from ..inputs.statistics import DensityStatistics, HeightMetadata, HeightStatistics
from ..memory import check_grid_memory
from ..numerics.arrays import Array
from .reprojection import EVERYWHERE, Region, Reprojection, bounds_of, crs_of, crs_unit

_BYTES_PER_CELL = 40  # heights, masks and moments, with their temporary copies
_ROWS = 256  # resampled at a time
DENSITY = "density_crust"
#: The quantity of each argument that may be a grid.
QUANTITIES = {
    "topography": quantities.HEIGHT,
    "reference": quantities.HEIGHT,
    "water_level": quantities.HEIGHT,
    "geoid": quantities.GEOID,
    DENSITY: quantities.BULK_DENSITY,
}
# A grid is shifted, not resampled, if the shift between two datums varies by less than this share
# of a cell.
_SAME_SHIFT = 0.02
# A grid is bathymetric if it has at most this many heights above zero for each one below.
_MOST_LAND = 0.01
# That is judged from _SAMPLED nodes along each axis, out of the central _SAMPLED_SPAN.
_SAMPLED, _SAMPLED_SPAN = 1024, 2**14
_TOO_LARGE = "Lower the radius, or crop this grid and add a coarser one for the distant ground."


class CoordinateSystem:
    """
    The coordinates of the first grid, in metres; or longitude and latitude, if ``on_globe``.

    The sphere is that of the first grid. A region only selects the part of a grid that is read. How
    it is resampled depends on the grids alone, so that a station's value does not depend on the
    other stations.
    """

    def __init__(self, first: Grid, on_globe: bool = False) -> None:
        self.first, self.geographic = first, first.geographic or on_globe
        self._degrees_crs = degrees_crs(first.planet.crs)
        self.crs = self._degrees_crs if on_globe else crs_of(first)
        self.sphere_radius = float(first.lattice.sphere_radius)
        self.circumference = first.lattice.circumference
        #: The period of the eastings, which is zero on a map.
        self.period = self.circumference * self.geographic
        self.units = [self.circumference / 360] * 2 if on_globe else first.units
        self._encodings: dict[tuple[Grid, str], Encoding] = {}
        self._unchecked: dict[tuple[Grid, str], Any] | None = None

    def place(self, east: Array, north: Array, geographic: bool) -> tuple[Array, Array]:
        """Stations in metres. ``geographic`` says that they are in `degrees_crs`."""
        if geographic or self.geographic:
            check_degrees(east, north)
        if geographic and not self.geographic:
            if self.crs is None:
                raise ValueError(
                    "The stations are in degrees or have a crs, but the first grid is projected "
                    "and has no CRS. Give it one with grid.rio.write_crs(...), or give the "
                    "stations in its own coordinates, and no crs."
                )
            east, north = transform(self._degrees_crs, self.crs, east, north)
            unit = crs_unit(self.crs, self.circumference)
            return east * unit, north * unit
        if self.geographic:
            if geographic and Planet.of_crs(self.first.crs):
                east, north = transform(self._degrees_crs, self.crs, east, north)
            # Cut the circle at the widest gap between stations, not at 0° or 180°.
            ordered = np.sort(east % 360)
            start = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()] - 1e-6
            east = east - 360 * np.floor((east - start) / 360)
        return east * self.units[1], north * self.units[0]

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """Places in `degrees_crs`, if the system says where they are."""
        if self.geographic and not Planet.of_crs(self.first.crs):
            return x / self.units[1], y / self.units[0]
        if not Planet.of_crs(self.crs):
            return None
        unit = crs_unit(self.crs, self.circumference)
        return transform(self.crs, self._degrees_crs, x / unit, y / unit)

    def reach(self, x: Array, y: Array, radius: float) -> Region:
        """The region within a radius of some stations."""
        across = radius = min(radius, max(EVERYWHERE))
        south, north = y.min() - radius, y.max() + radius
        if self.geographic:
            poleward = (abs(y).max() + radius) / self.sphere_radius
            across = self.circumference / 2
            if poleward < math.pi / 2:
                across = min(radius / math.cos(poleward), self.circumference / 4)
            south, north = max(south, -self.circumference / 4), min(north, self.circumference / 4)
        return x.min() - across, x.max() + across, south, north

    def window(self, grid: Grid, region: Region, name: str = "topography") -> GridWindow | None:
        """The part of a grid in a region, or None if it has none there."""
        if (shift := self.shift(grid, grid.lattice.dy)) is None:
            return self._resampled(grid, region, name)
        east, north = shift
        x_min, x_max, y_min, y_max = region
        there = x_min + east, x_max + east, y_min + north, y_max + north
        if (dem := self.cropped(grid, there, name)) is None:
            return None
        return replace(dem, x=dem.x - east, y=dem.y - north, spikes=dem.spikes - [east, north, 0])

    def shift(self, grid: Grid, cell: float) -> Array | None:
        """The constant offset from our coordinates to a grid's, or None if there is none."""
        if grid.geographic != self.geographic:
            return None
        if grid.crs is None or self.first.crs is None or same_crs(crs_of(grid), self.crs):
            return np.zeros(2)
        reprojection, bounds = Reprojection(self.crs, self.first, grid), bounds_of(grid)
        lattice = np.meshgrid(np.linspace(*bounds[:2], 5), np.linspace(*bounds[2:], 5))
        x, y = (np.append(v, node) for v, node in zip(lattice, reprojection.anchor, strict=True))
        shifts = np.array([x, y]) - reprojection.to_survey(x, y)
        if not np.isfinite(shifts).all():
            return None
        if self.geographic:
            shifts[0] -= self.circumference * np.round(shifts[0] / self.circumference)
        return shifts[:, -1] if abs(shifts.T - shifts[:, -1]).max() < _SAME_SHIFT * cell else None

    def widened(self, region: Region, across: float, along: float) -> Region:
        """A region with a margin around it."""
        pole = self.circumference / 4 if self.geographic else math.inf
        west, east, south, north = region
        return west - across, east + across, max(south - along, -pole), min(north + along, pole)

    def _resampled(self, grid: Grid, region: Region, name: str) -> GridWindow | None:
        """A grid of another CRS on a lattice of ours, as fine as its own, interpolated linearly."""
        reprojection = Reprojection(self.crs, self.first, grid)
        dx = grid.lattice.dx * reprojection.narrowing ** (grid.geographic - self.geographic)
        dy, around = grid.lattice.dy, None
        if self.geographic:
            dx = self.circumference / (around := math.ceil(self.circumference / dx - 1e-6))
        x_min, x_max, y_min, y_max = region = self.widened(region, 2 * dx, 2 * dy)
        if (source := self.cropped(grid, reprojection.region_in_grid(region), name)) is None:
            return None
        extent = source.x[0], source.x[-1], source.y[0], source.y[-1]
        west, east, south, north = reprojection.region_in_survey(extent)
        turns = (
            self.circumference
            * round((x_min + x_max - west - east) / 2 / self.circumference)
            * self.geographic
        )
        x0, y0 = np.nan_to_num(
            np.ravel(reprojection.to_survey(*reprojection.anchor)), posinf=0, neginf=0
        )
        columns = _steps(max(west + turns, x_min), min(east + turns, x_max), x0, dx)[:around]
        rows = _steps(max(south, y_min), min(north, y_max), y0, dy)
        if self.geographic:
            rows = rows[abs(y0 + dy * rows) <= self.circumference / 4]
        x, y = x0 + dx * columns, y0 + dy * rows
        if min(x.size, y.size) < 2:
            return None
        check_window_memory(y.size, x.size)
        heights, values = np.empty((y.size, x.size)), source.heights
        # A grid that closes on itself has no edge at its seam, nor at a pole.
        polar = source.closed & (abs(source.y[[0, -1]]) + source.dy > self.circumference / 4)
        ends = np.where(polar, [0, source.y.size - 1], [-np.inf, np.inf])
        if source.closed:
            values = np.hstack([values, values[:, :1]])
        for row in range(0, y.size, _ROWS):
            source_x, source_y = reprojection.to_grid(*np.meshgrid(x, y[row : row + _ROWS]))
            across = source_x - source.x[0]
            across = across % self.circumference if grid.geographic else across
            index = np.clip((source_y - source.y[0]) / source.dy, *ends), across / source.dx
            heights[row : row + _ROWS] = map_coordinates(values, index, float, 1, cval=np.nan)
        *places, excesses = source.spikes.T
        spikes = np.column_stack([*reprojection.to_survey(*places), excesses])
        corner = int(rows[0]), int(columns[0])
        return GridWindow(x, y, dx, dy, heights, spikes, self.period, corner, source.whole)

    def cropped(self, grid: Grid, region: Region, name: str) -> GridWindow | None:
        """The part of a grid in a region of its own metres."""
        dx, dy = grid.lattice.dx, grid.lattice.dy
        x0, y0 = grid.east.start * grid.units[1], grid.north.start * grid.units[0]
        x_min, x_max, y_min, y_max = region
        size, period = grid.east.size - grid.repeats_meridian, self.circumference * grid.geographic
        closed = grid.geographic and size * dx > period - dx / 2
        if grid.geographic:
            x0 += period * round(((x_min + x_max) / 2 - x0 - size * dx / 2) / period)
        columns = _nodes(x_min, x_max, x0, dx, 3 * size if closed else size)
        # The two ends of the region may meet, or both reach the grid.
        if grid.geographic and x_max - x_min + dx * (8 + size * (not closed)) > period:
            columns = np.arange(size)
        rows = _nodes(y_min, y_max, y0, dy, grid.north.size)
        rows, columns = rows[rows >= 0], columns if closed else columns[columns >= 0]
        if min(rows.size, columns.size) < 2:
            return None
        check_window_memory(rows.size, columns.size)
        window = grid.orient(grid.topography, name)[rows[0] : rows[-1] + 1]
        window = window[:, columns % size] if closed else window[:, columns[0] : columns[-1] + 1]
        quantity, encoding = QUANTITIES[name], self._encoding(grid, name)
        window = encoding.decode(window)
        exact = np.can_cast(window.dtype, np.float32)
        values = np.array(window, np.float32 if exact else float, order="C")
        spikes, corner = np.zeros((0, 3)), (int(rows[0]), int(columns[0]))
        if quantity is quantities.HEIGHT:
            declared = HeightMetadata.of(grid.topography, encoding, name, grid.planet)
            statistics = HeightStatistics.take(values, declared, max(dx, dy), corner)
            self._check(grid, name, statistics)
            row, column, _, excess = statistics.spikes.T
            spikes = np.column_stack([x0 + dx * column, y0 + dy * row, excess])
        else:
            self._check(grid, name, DensityStatistics.take([values], quantity))
        x, y, whole = x0 + dx * columns, y0 + dy * rows, size * grid.north.size
        return GridWindow(x, y, dx, dy, values, spikes, period, corner, whole)

    def is_bathymetric(self, grid: Grid) -> bool:
        """Whether a DEM holds depths and hardly any land. A heuristic, from a sample of it."""
        heights, window = grid.orient(grid.topography, "topography"), []
        for size in heights.shape:
            start = max(size - _SAMPLED_SPAN, 0) // 2
            window.append(slice(start, size - start, -((2 * start - size) // _SAMPLED)))
        sample = np.asarray(self._encoding(grid, "topography").decode(heights[*window]))
        return bool(np.count_nonzero(sample > 0) < _MOST_LAND * np.count_nonzero(sample < 0))

    def _encoding(self, grid: Grid, name: str) -> Encoding:
        """The units and encoding that a grid declares. They are read once, since that may warn."""
        if (grid, name) not in self._encodings:
            encoding = Encoding.of(grid.topography, name, QUANTITIES[name], self.first.topography)
            self._encodings[grid, name] = encoding
        return self._encodings[grid, name]

    @contextmanager
    def checking_together(self) -> Iterator[None]:
        """Check all the windows of each grid at the end, so that one warning counts them all."""
        unchecked: dict[tuple[Grid, str], Any] = {}
        self._unchecked = unchecked
        try:
            yield
        finally:
            self._unchecked = None
        for (grid, name), statistics in unchecked.items():
            if isinstance(statistics, HeightStatistics):  # Windows may overlap.
                statistics = replace(statistics, spikes=np.unique(statistics.spikes, axis=0))
            self._check(grid, name, statistics)

    def _check(self, grid: Grid, name: str, statistics: Any) -> None:
        if self._unchecked is not None:
            earlier = self._unchecked.get((grid, name))
            self._unchecked[grid, name] = earlier.merged(statistics) if earlier else statistics
        elif isinstance(statistics, HeightStatistics):
            size = grid.east.size - grid.repeats_meridian
            statistics.check(name, lambda j, i: grid.place_of(j, i % size), on_sphere=True)
        else:
            statistics.check(name)


def read_grids(topography: Any, planet: Any = None) -> list[Grid]:
    """One grid or several, checked, and on one sphere."""
    several = isinstance(topography, Sequence) and not isinstance(topography, str)
    if several and not topography:
        raise ValueError("The list of topography grids is empty. Pass at least one.")
    given = topography if several else [topography]
    systems = [horizontal(find_crs(grid)) for grid in given if isinstance(grid, xr.DataArray)]
    body = Planet.read(planet, next(filter(Planet.of_crs, systems), None))
    for crs in systems:
        body.check_crs(crs, "topography")
    return [Grid(grid, None, planet=body) for grid in given]


def check_window_memory(rows: int, columns: int) -> None:
    """Refuse a window of a grid that will not fit."""
    check_grid_memory(_BYTES_PER_CELL * rows * columns, (rows, columns), _TOO_LARGE)


def _steps(low: float, high: float, start: float, step: float) -> Array:
    """The indices of the nodes of an infinite axis that just enclose an interval."""
    if not low <= high:
        return np.zeros(0, int)
    return np.arange(math.ceil((low - start) / step) - 1, math.floor((high - start) / step) + 2)


def _nodes(low: float, high: float, start: float, step: float, count: float) -> Array:
    """The indices of the nodes between two places, and of two more on each side."""
    first, last = max((low - start) / step - 2, -count), min((high - start) / step + 3, count)
    return np.arange(math.floor(first), math.ceil(last)) if first < last else np.zeros(0, int)


def read_number_or_grid(values: Any, name: str, first: Grid) -> float | Grid:
    """A number; a labelled grid of any spacing and CRS; or an array on the first grid's nodes."""
    quantity = QUANTITIES[name]
    unit = quantity.unit
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"The {name} is a Dataset. Pass one of its grids, {list(values.data_vars)}, as in "
            "dataset['name']."
        )
    if np.ndim(values) == 0:
        # Next to atmosphere=True, geoid=True is an easy slip, and does not mean one metre.
        kinds = "iuf" if name in ("geoid", "reference") else "iufb"
        if np.asarray(values).dtype.kind not in kinds or not np.isfinite(values):
            raise ValueError(f"Got {name}={values!r}. It must be one number, in {unit}, or a grid.")
        return float(read_values(values, name, quantity))
    if not isinstance(values, xr.DataArray):
        first.orient(values, name)
        values = first.topography.copy(data=as_floats(values, name))
        kept = {k: v for k, v in values.attrs.items() if k in ("crs", "grid_mapping")}
        values.attrs = kept | {"units": unit, "positive": "up"}
    first.planet.check_crs(find_crs(values), name)
    try:
        return Grid(values, None, planet=first.planet)
    except ValueError as error:
        raise ValueError(
            f"The {name} is not a grid. {str(error).replace('topography', name)}"
        ) from None


def read_water_level(water_level: Any, first: Grid) -> float | Grid:
    """The water's level everywhere, -inf for none; or a grid of levels."""
    if water_level is None:
        return -math.inf
    if isinstance(water_level, str):
        raise ValueError(
            f"Got water_level={water_level!r}. Use a height, a grid, or None for no water."
        )
    if isinstance(water_level, xr.DataArray) and water_level.dtype == bool:
        raise ValueError(
            "The water_level grid is a mask. It must hold heights, and NaN on dry land: "
            "for example xarray.where(mask, 0, numpy.nan)."
        )
    return read_number_or_grid(water_level, "water_level", first)
