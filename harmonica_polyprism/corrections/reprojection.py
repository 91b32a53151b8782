"""Transform points and regions between a survey's CRS and that of another grid."""

import functools
import math
from typing import Any

import numpy as np

from ..inputs.grids import Grid
from ..inputs.planets import degrees_crs
from ..numerics.arrays import Array

Region = tuple[float, float, float, float]
#: A region that holds any grid.
EVERYWHERE = (-1e9, 1e9, -1e9, 1e9)
_WIDEST_REGION = 0.2  # of the circumference: a wider region may have no outline in another CRS
# Meridians converge at a pole, but the resampled spacing shrinks only to this share.
_NARROWEST = 0.1


class Reprojection:
    """
    The transformation between a survey's coordinates and a grid's, both in metres.

    Resampled nodes are aligned with ``anchor``, the grid's node nearest to the centre of the first
    grid. ``narrowing`` is the cosine of the latitude at which their spacing equals the grid's.
    """

    def __init__(self, system_crs: Any, first: Grid, grid: Grid) -> None:
        self.crs, self._on_globe = crs_of(grid), system_crs is not None and _in_degrees(system_crs)
        if self.crs is None or system_crs is None:
            raise ValueError(
                "One grid is in degrees and another is projected but has no CRS, so they cannot be "
                "brought together. Give it one with grid.rio.write_crs(...)."
            )
        self._circle = first.lattice.circumference
        self._survey_unit, self._grid_unit = (
            crs_unit(crs, self._circle) for crs in (system_crs, self.crs)
        )
        self._forward = _transformer(system_crs, self.crs)
        self._inverse = _transformer(self.crs, system_crs)
        self._bounds, self._geographic = bounds_of(grid), grid.geographic
        self._steps = grid.lattice.dx, grid.lattice.dy
        self.anchor = self._central_node(first, crs_of(first) or system_crs)
        _, y = self.anchor
        if self._on_globe and not grid.geographic:
            _, _, south, north = self.region_in_survey(self._bounds)
            y = np.nan_to_num((south + north) / 2, posinf=0, neginf=0)
        self.narrowing = max(math.cos(y / first.lattice.sphere_radius), _NARROWEST)

    def _central_node(self, first: Grid, crs: Any) -> Array:
        low, high = np.reshape(self._bounds, (2, 2)).T
        middle = (low + high) / 2
        centre = np.reshape(bounds_of(first), (2, 2)).mean(axis=1) / crs_unit(crs, self._circle)
        place = np.array(_transformer(crs, self.crs).transform(*centre))
        place = place * self._grid_unit if np.isfinite(place).all() else middle
        place[0] -= self._circle * round((place[0] - middle[0]) / self._circle) * self._geographic
        return np.asarray(low + self._steps * np.rint((place.clip(low, high) - low) / self._steps))

    def to_grid(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Places in the grid's metres."""
        east, north = _transform_points(self._forward, x / self._survey_unit, y / self._survey_unit)
        return east * self._grid_unit, north * self._grid_unit

    def to_survey(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Places in the survey's metres."""
        east, north = _transform_points(self._inverse, x / self._grid_unit, y / self._grid_unit)
        return east * self._survey_unit, north * self._survey_unit

    def region_in_survey(self, region: Region) -> Region:
        """A region in the survey's coordinates that encloses one in the grid's."""
        return _transform_region(
            region, self._inverse, self._grid_unit, self._survey_unit, self._circle * self._on_globe
        )

    def extent(self) -> Region:
        """A region in the survey's coordinates that encloses the grid. It may be infinite."""
        west, east, south, north = self._bounds + np.repeat(self._steps, 2) * [-1, 1, -1, 1]
        polar = self._geographic and max(-south, north) > self._circle / 4
        if polar or max(east - west, north - south) > _WIDEST_REGION * self._circle:
            return -math.inf, math.inf, -math.inf, math.inf
        return self.region_in_survey((west, east, south, north))

    def region_in_grid(self, region: Region) -> Region:
        """A region in the grid's coordinates that encloses one in the survey's."""
        west, east, south, north = region
        if max(east - west, north - south) >= _WIDEST_REGION * self._circle:
            return EVERYWHERE
        return _transform_region(
            region,
            self._forward,
            self._survey_unit,
            self._grid_unit,
            self._circle * self._geographic,
        )


def bounds_of(grid: Grid) -> Region:
    """The outermost nodes of a grid, in its own metres."""
    x, y = grid.east.start * grid.units[1], grid.north.start * grid.units[0]
    lattice = grid.lattice
    return x, x + lattice.dx * (grid.east.size - 1), y, y + lattice.dy * (grid.north.size - 1)


def crs_of(grid: Grid) -> Any:
    """The CRS of a grid. A geographic grid that declares none is in its planet's degrees."""
    return degrees_crs(grid.planet.crs) if grid.geographic and grid.crs is None else grid.crs


def _in_degrees(crs: Any) -> bool:
    """Whether a CRS is geographic, or planetocentric, which pyproj does not count as such."""
    return bool(crs.is_geographic or crs.axis_info[0].unit_name == "degree")


def crs_unit(crs: Any, circumference: float) -> float:
    """The length of a CRS's unit in metres. A degree is measured along a great circle."""
    if _in_degrees(crs):
        return circumference / 360
    return float(crs.axis_info[0].unit_conversion_factor)


@functools.lru_cache(maxsize=32)  # Between two datums, making one may take a tenth of a second.
def _transformer(source: Any, target: Any) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _transform_points(transformer: Any, x: Array, y: Array) -> tuple[Array, Array]:
    # Lists, since pyproj takes an array of one element for a number.
    east, north = transformer.transform(*(v.tolist() if v.size == 1 else v for v in (x, y)))
    return np.asarray(east), np.asarray(north)


def _transform_region(
    region: Region, transformer: Any, before: float, after: float, period: float
) -> Region:
    """A region that holds another one, in another CRS."""
    west, east, south, north = (side / before for side in region)
    west, south, east, north = (
        v * after for v in transformer.transform_bounds(west, south, east, north)
    )
    return west, east + period * (east < west), south, north
