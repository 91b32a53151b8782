"""The cells of ``invert``, and the ground in them."""

import argparse
import math
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ...inputs.crs import find_crs, same_crs
from ...inputs.grids import Grid
from ...io.dem import plan_dem
from ...io.rasters.averaging import average_cells
from ...io.rasters.mosaic import check_region
from ...memory import check_memory
from ...numerics.arrays import Array
from ..grid_options import THICKNESS_FILE
from .readings import Anomaly

# The margin is this fraction of the survey's longer side, so that a basin can end beyond it.
_MARGIN = 0.1
# A default grid has about this many cells along the survey's longer side, at least and at most.
_FEWEST_CELLS, _MOST_CELLS = 15, 200
_BYTES_PER_CELL = 1000  # An inversion of a million cells takes over a gigabyte.


def outline_dem(arguments: argparse.Namespace) -> Grid:
    """The DEM's axes and CRS. None of its heights is read."""
    mosaic = plan_dem(arguments.dem, None, variable=arguments.variable)
    shape = mosaic.north.size, mosaic.east.size
    return Grid(mosaic.label(np.broadcast_to(np.float32(0), shape)), None, "DEM", arguments.planet)


def average_ground(
    dem: Grid, anomaly: Anomaly, arguments: argparse.Namespace
) -> tuple[xr.DataArray, float]:
    """The mean ground in each cell, and the cells' width in metres. Data off it are left out."""
    anomaly.leave_out_beyond(dem, "off the DEM")
    region = arguments.region and check_region(arguments.region, dem.geographic)
    x, y, _ = anomaly.places
    if dem.geographic:  # In one piece across 180°.
        middle = (region[0] + region[1]) / 2 if region else x[anomaly.used][0]
        x -= 360 * np.round((x - middle) / 360)
    if region:
        inside = (region[0] <= x) & (x <= region[1]) & (region[2] <= y) & (y <= region[3])
        anomaly.leave_out(~inside, "outside --region")
    places = anomaly.places[:2, anomaly.used].T
    metres = np.array(dem.units[::-1])
    if dem.geographic:
        metres[0] *= math.cos(math.radians(places[:, 1].mean()))
    if not (width := np.ptp(places * metres, axis=0).max()):
        raise ValueError("All the usable data are at one place. An inversion needs a survey.")
    spacing = arguments.spacing or _default_spacing(places * metres, width)
    steps = spacing / metres
    if region:
        low, high = np.reshape(region, (2, 2)).T
        counts = np.ceil((high - low) / steps - 1e-6)
        first = (low + high - (counts - 1) * steps) / 2
    else:
        margin = math.ceil(_MARGIN * width / spacing)
        counts = np.round(np.ptp(places, axis=0) / steps) + 1 + 2 * margin
        first = places.min(axis=0) - margin * steps
    cells = f"{counts[1]:,.0f} × {counts[0]:,.0f} cells of {spacing:g} m"
    if counts.min() < 3 or spacing > width / 2:
        raise ValueError(f"{cells} are too few. Lower --spacing, or widen --region.")
    advice = "Raise --spacing, which is in metres, or narrow --region."
    check_memory(_BYTES_PER_CELL * int(counts.prod()), f"Inverting for {cells}", advice)
    east, north = (a + d * np.arange(n) for a, d, n in zip(first, steps, counts, strict=True))
    reach = steps + np.array([dem.east.step, dem.north.step])
    south, top = north[0] - reach[1], north[-1] + reach[1]
    if dem.geographic:
        south, top = max(south, -90), min(top, 90)
    bounds = east[0] - reach[0], east[-1] + reach[0], south, top
    heights = plan_dem(arguments.dem, bounds, variable=arguments.variable).load()
    ground = average_cells(heights, north, east)
    anomaly.leave_out_beyond(Grid(ground, None, "DEM"), "off the DEM", ground.isnull().values)
    return ground, spacing


def max_thickness(ground: xr.DataArray, arguments: argparse.Namespace) -> Array:
    """The bound in each cell, which is infinite where there is none."""
    path, least = arguments.max_thickness, arguments.min_thickness
    if not isinstance(path, Path):
        return np.full(ground.shape, path)
    (given,) = THICKNESS_FILE.load(path, None, arguments)
    crs, own = given.rio.crs, ground.rio.crs
    bound = np.full(ground.shape, np.nan)
    if given.dims == ground.dims and (
        not (crs and own) or same_crs(*map(find_crs, (given, ground)))
    ):
        north, east = (ground[name].values for name in ground.dims)
        if "longitude" in given.dims:
            east = east - 360 * np.round((east.mean() - given.longitude.values.mean()) / 360)
        centres = dict(zip(given.dims, (north, east), strict=True))
        bound = average_cells(given, north, east).reindex(centres).values
    if np.isnan(bound).all() or given.min() < least:
        raise ValueError(
            f"The grid of --max-thickness, {path}, must have the DEM's CRS, overlap the survey, "
            f"and be no less than --min-thickness, {least:g} m. Its least is {given.min():g} m."
        )
    return np.where(np.isnan(bound), np.inf, bound.clip(least))


def _default_spacing(places: Array, width: float) -> float:
    """Heuristic: the median distance to the second neighbour, a square grid's own spacing."""
    distinct = np.unique(places, axis=0)
    distance = np.median(KDTree(distinct).query(distinct, [min(3, len(distinct))])[0])
    return float(f"{np.clip(distance, width / _MOST_CELLS, width / _FEWEST_CELLS):.3g}")
