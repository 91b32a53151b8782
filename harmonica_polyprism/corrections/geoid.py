"""The geoid's height at the stations, and at the nodes of a grid of ellipsoidal heights."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..engines.survey.ground import Patches
from ..inputs.grids import Grid
from ..inputs.quantities import GEOID
from ..messages import warn
from ..numerics.arrays import Array
from .dems import CoordinateSystem, read_number_or_grid
from .sites import SurveyInput

#: How messages tell the user to get a geoid.
GLOBAL_GEOID = "load_dem(fetch_sample('earth-geoid-10arcmin.nc'))"
# Heuristic: the geoid slopes by less than 0.001 (200 arc seconds), so a cell whose corners differ
# by more than that and a metre holds a mark for missing data, whatever its value.
_STEEPEST, _ROUNDING = 1e-3, 1.0
# Heuristic, in metres: a station's own value may be the difference of two rough heights.
_SCATTER = 10.0
_SAMPLES = 33  # along each axis of a grid, to find the part of the geoid that it needs
_ROWS = 256  # of a grid, lowered at a time


class Geoid:
    """A geoid as it was given: a number, a grid, or one value for each station."""

    def __init__(self, geoid: Any, sites: SurveyInput) -> None:
        if isinstance(geoid, bool | str | os.PathLike):
            raise ValueError(
                f"Got geoid={geoid!r}. Give its height in metres, None, or a grid, such as the "
                f"global one: {GLOBAL_GEOID}."
            )
        self._sites = sites
        self._given: float | Grid | Array = (
            sites.read_each(geoid, "geoid", GEOID)
            if _is_for_each_station(geoid, sites)
            else read_number_or_grid(geoid, "geoid", sites.first)
        )

    def at_stations(self) -> Array:
        """Its height at each station. A grid is taken as bilinear in its own coordinates."""
        sites, given = self._sites, self._given
        heights = np.zeros(sites.x.size)
        if not isinstance(given, Grid):
            heights += given
        elif heights.size:
            sample = _sampler(given, sites.system, sites.x, sites.y, 0.0)
            heights = sample(sites.x, sites.y)
        if (lacking := ~np.isfinite(heights)).any():
            east, north = sites.given.points[:2, lacking.argmax()]
            raise ValueError(
                f"The geoid has no height at {lacking.sum()} of {lacking.size} stations, the first "
                f"at ({east:.8g}, {north:.8g}). Give a grid that covers them all, a value for "
                "each, or one number."
            )
        if isinstance(given, np.ndarray) and heights.size > 1:
            _warn_of_steps(heights, sites)
        return heights

    def to_sea_level(self, grid: Grid, name: str) -> Grid:
        """A grid of ellipsoidal heights, minus the geoid at each node. A Dask array stays lazy."""
        if isinstance(given := self._given, np.ndarray):
            raise ValueError(
                f"The geoid is known only at the stations, but {grid.datum}, and so needs it at "
                "every node. Give the geoid as a grid, or as one number."
            )
        heights = grid.heights(grid.topography, name)[0]
        y, x = (
            unit * (axis.start + axis.step * np.arange(axis.size))
            for axis, unit in zip(grid.axes, grid.units, strict=True)
        )
        if isinstance(given, Grid):
            east, north = np.meshgrid(*(np.linspace(v[0], v[-1], _SAMPLES) for v in (x, y)))
            margin = max(np.ptp(x), np.ptp(y)) / (_SAMPLES - 1)
            sample = _sampler(given, CoordinateSystem(grid), east.ravel(), north.ravel(), margin)

        def lowered(block: Array, block_info: Any = None) -> Array:
            if not isinstance(given, Grid):
                return np.asarray(block.astype(float) - given)
            top, left = (a for a, _ in block_info[0]["array-location"]) if block_info else (0, 0)
            result, across = block.astype(float), x[left : left + block.shape[1]]
            for row in range(0, len(block), _ROWS):
                rows = result[row : row + _ROWS]
                known = np.nonzero(~np.isnan(rows))
                rows[known] -= sample(across[known[1]], y[top + row + known[0]])
                if np.isnan(rows[known]).any():
                    raise ValueError(
                        f"The geoid does not cover the {name}, but {grid.datum}. Give a wider "
                        f"geoid, such as {GLOBAL_GEOID}, or crop the {name}."
                    )
            return result

        if hasattr(heights, "dask"):
            return _with_heights(grid, heights.map_blocks(lowered, meta=np.zeros((0, 0))))
        return _with_heights(grid, lowered(heights))


def _warn_of_steps(heights: Array, sites: SurveyInput) -> None:
    """Warn if the geoid is too steep from a station to its neighbour, or to the median one."""
    places = np.column_stack([sites.x, sites.y])
    nearest = KDTree(places).query(places, 2)[1][:, 1]
    median = np.full(heights.size, np.argsort(heights)[heights.size // 2])
    for others in (nearest, median):
        distances = np.hypot(*(places - places[others]).T)
        excess = abs(heights - heights[others]) - _STEEPEST * distances
        if excess[worst := excess.argmax()] > _SCATTER:
            warn(
                f"The geoid is {heights[worst]:.8g} and {heights[others[worst]]:.8g} m at stations "
                "close together, which is too steep for a geoid, but is used as "
                "given. If one of those marks missing data, give the geoid's height there."
            )
            return


def _is_for_each_station(geoid: Any, sites: SurveyInput) -> bool:
    """An array with the first grid's shape lies on its nodes, even if the stations have it too."""
    if isinstance(geoid, xr.Dataset):
        return False
    shape = np.shape(geoid)
    if len(shape) == 1 or isinstance(geoid, xr.DataArray):
        return len(shape) == 1
    return bool(shape) and shape == sites.given.shape != sites.first.topography.shape


def _sampler(
    geoid: Grid, system: CoordinateSystem, x: Array, y: Array, margin: float
) -> Callable[[Array, Array], Array]:
    """A function that gives the geoid's height, or NaN, within a margin of some places."""
    own = CoordinateSystem(geoid)

    def place(x: Array, y: Array) -> tuple[Array, Array, Array]:
        if own.crs is not None and (degrees := system.degrees(x, y)) is not None:
            x, y = own.place(*degrees, True)
        elif own.geographic != system.geographic:
            raise ValueError(
                "Of the geoid and the topography, one is in degrees and the other is projected but "
                "has no CRS. Give it one with grid.rio.write_crs(...), or give a number."
            )
        placed = np.isfinite(x) & np.isfinite(y)
        return x[placed], y[placed], placed

    x, y, _ = place(x, y)
    window = own.window(geoid, own.reach(x, y, margin), "geoid") if x.size else None
    patches = None if window is None else Patches(window, sloped=True)

    warned = False

    def sample(x: Array, y: Array) -> Array:
        nonlocal warned
        heights = np.full(x.size, np.nan)
        if patches is not None and x.size:
            x, y, placed = place(x, y)
            heights[placed] = patches.sample(x, y)[0]
            known = ~np.isnan(heights[placed])
            corners = _checked_corners(patches, x[known], y[known])
            # A geoid that is zero everywhere is taken to be intended.
            if not warned and not corners.any(axis=0).all() and abs(geoid.topography).max() > 0:
                warned = True
                warn(
                    "The geoid is exactly 0 on whole cells where it is needed, and is used as "
                    "given. If zeros fill its gaps, give a wider geoid."
                )
        return heights

    return sample


def _checked_corners(geoid: Patches, x: Array, y: Array) -> Array:
    """The four nodes around each place. A mark for missing data among them is refused."""
    j, i = geoid.beneath(x, y)[:2]
    corners = np.array([geoid.heights[j + a, i + b] for a in (0, 1) for b in (0, 1)])
    steep = np.ptp(corners, axis=0) > _ROUNDING + _STEEPEST * (geoid.dx + geoid.dy)
    marker = GEOID.find_marker(corners)
    if steep.any() or marker is not None:
        cell = corners[:, steep.argmax()]
        found = f"steps from {cell.min():.8g} to {cell.max():.8g} m within one cell"
        raise ValueError(
            f"Where it is needed, the geoid {found if steep.any() else f'holds {marker:.8g}'}. "
            "That is a mark for missing data. Give a geoid that has heights there, such as "
            f"{GLOBAL_GEOID}."
        )
    return corners


def _with_heights(grid: Grid, heights: Any) -> Grid:
    """A grid with other heights on its lattice, in metres, that declares no vertical datum."""
    source, dimensions = grid.topography, (grid.north.dimension, grid.east.dimension)
    heights = grid.north.from_lattice(grid.east.from_lattice(heights, -1), -2)
    labels = {name: values.variable for name, values in source.coords.items() if values.ndim}
    attributes = {"units": "m", "positive": "up"}
    if grid.crs is not None:
        attributes["crs"] = grid.crs.to_wkt()
    values = xr.DataArray(heights, labels, dimensions, attrs=attributes)
    return Grid(values.transpose(*source.dims), None, grid.name, grid.planet)
