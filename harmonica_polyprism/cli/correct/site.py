"""Where the stations of ``correct`` are, and the DEMs around them."""

import argparse
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...corrections.masses import check_compensation
from ...corrections.normal import normal_gravity
from ...corrections.options import SurveyOptions
from ...inputs.axes import find_axes, find_units
from ...inputs.crs import find_crs, horizontal, transform
from ...inputs.datums import Datum
from ...inputs.planets import WGS84, Planet, degrees_crs, on_earth
from ...io.samples import fetch_sample
from ...io.tables.stations import StationTable
from ...memory import free_memory
from ...messages import warn
from ...numerics.arrays import Array
from ..grid_options import DEM_FILES, DENSITY_FILE, GEOID_FILE
from .datum import dem_datum, is_ellipsoidal, settle_datum

Region = tuple[float, float, float, float]

GLOBAL_GEOID = "earth-geoid-10arcmin.nc"
_EARTH = Planet()
# The Earth's radii of curvature differ from the sphere's by up to 0.6 %.
_RADIUS_MARGIN = 1.01
# A station is an outlier at this many times the median distance from the survey's centre, plus 1°.
_OUTLIER_FACTOR = 10
# No free-air anomaly reaches 1000 mGal, and most surveys stay within 200.
_IMPOSSIBLE_MGAL, _USUAL_MGAL = 1000.0, 200.0
_SRTM_CELLS_PER_SQUARE_DEGREE = 3600**2
# The grid, its copy in double precision, and the blocks that the reductions build on it.
_BYTES_PER_CELL = 32
# A datum shift below this many metres is within the horizontal accuracy of a DEM.
_SAME_DATUM = 10.0
# The samples of a global DEM are 1° apart, and this margin in metres closes the gaps between them.
_SAMPLES, _GEOID_MARGIN = 361, 60e3
_SWAP_ADVICE = "Exchange them with --{}-column and --{}-column."


@dataclass(frozen=True)
class LocatedSurvey:
    """
    The stations that will be computed, which ``used`` marks among all, and their DEMs.

    ``x`` and ``y`` are degrees if ``geographic``, else metres in the first DEM's system. They are
    only metres if nothing says where that system is. The density and the geoid may be grids,
    and the geoid an array with a value for each station. ``datum`` is that of the heights.
    """

    used: NDArray[np.bool_]
    swapped: NDArray[np.bool_]
    x: Array
    y: Array
    geographic: bool
    system: str
    dems: list[xr.DataArray]
    density: Any
    geoid: Any
    datum: Datum | None
    planet: Planet


def find_site(
    stations: StationTable, arguments: argparse.Namespace, body_crs: Any = None
) -> LocatedSurvey:
    """
    Bring the stations to longitude and latitude, and load or fetch the ground around them.

    If a DEM turns out to be of another body than the Earth, it starts again with that ``body_crs``.
    """
    _check_model(arguments)  # These two come before any download.
    settle_datum(stations, [], arguments)
    roles = list(stations.values)[:2]
    in_degrees = roles[0] == "longitude"
    x, y = (stations.values[role] for role in roles)
    used, swapped = stations.usable, np.zeros(x.size, bool)
    if in_degrees:
        _check_latitudes(stations)
        swapped[used] = _find_swapped(x[used], y[used])
        used &= ~swapped
    x, y = x[used], y[used]
    crs, dems = _map_crs(arguments.crs, in_degrees, body_crs), None
    if crs is None:
        dems, crs = _adopt_dem_system(x, y, arguments)
    planet = Planet.read(arguments.planet, crs)
    if crs is None:
        assert dems
        if "gravity" in stations.values:
            raise ValueError(
                f"Normal gravity needs latitudes, but {arguments.dem[0]} has no CRS. Give --crs, "
                "such as EPSG:32632, or go without the anomaly: --gravity-column none."
            )
        _check_overlap(dems, (x, y), (y, x), roles, geographic=False)
        datum = settle_datum(stations, dems, arguments)
        grids = _other_grids(stations, used, dems, arguments, planet)
        system = "the DEM's metres"
        return LocatedSurvey(used, swapped, x, y, False, system, dems, *grids, datum, planet)

    # pyproj wants the CRS's own unit, which is what a header without one means too.
    if crs.is_projected:
        unit = crs.axis_info[0].unit_conversion_factor
        x, y = (
            v / (unit if stations.layout.units[r].name else 1)
            for v, r in zip((x, y), roles, strict=True)
        )
    place, exchanged = (transform(crs, degrees_crs(crs), *pair) for pair in ((x, y), (y, x)))
    lost = ~(np.isfinite(place[0]) & (abs(place[1]) <= 90))
    if lost.any():
        first = int(lost.argmax())
        raise ValueError(
            f"On line {stations.line(np.flatnonzero(used)[first])}, ({x[first]:g}, {y[first]:g}) "
            f"is no place in {crs.name}. Correct the row, or give the right --crs."
        )
    dems = [_with_crs(dem, crs) for dem in dems or _get_dems(place, exchanged, arguments, planet)]
    others = [own for own in map(find_crs, dems) if Planet.of_crs(own) and not on_earth(own)]
    if others and body_crs is None and arguments.crs is None and on_earth(crs):
        return find_site(stations, arguments, others[0])
    for dem in dems:
        planet.check_crs(find_crs(dem), "DEM")
    _check_overlap(dems, place, exchanged, roles, geographic=True)
    if in_degrees and arguments.crs is None:
        _warn_of_datum_shift(dems[0], *place)
    if swapped.any():
        warn(
            f"On {stations.lines(swapped)}, latitude and longitude seem swapped: exchanged, they "
            "lie among the other stations. Correct such rows, or give them a file of their own."
        )
    datum = settle_datum(stations, dems, arguments)
    density, geoid = (
        _with_crs(grid, crs) if isinstance(grid, xr.DataArray) else grid
        for grid in _other_grids(stations, used, dems, arguments, planet, place)
    )
    return LocatedSurvey(used, swapped, *place, True, crs.name, dems, density, geoid, datum, planet)


def _check_model(arguments: argparse.Namespace) -> None:
    SurveyOptions(arguments.radius, arguments.inner_radius)
    if arguments.isostasy:
        check_compensation(arguments.compensation_depth, arguments.density_contrast)


def _other_grids(
    stations: StationTable,
    used: NDArray[np.bool_],
    dems: list[xr.DataArray],
    arguments: argparse.Namespace,
    planet: Planet,
    place: tuple[Array, Array] | None = None,
) -> tuple[Any, Any]:
    """The density and the geoid, each read from its file or its column if it is no number."""
    density, geoid = arguments.density, arguments.geoid
    if isinstance(density, Path):
        around = place and _region(*place, arguments.radius, planet)
        density = next(iter(DENSITY_FILE.load(density, around, arguments)), None)
    if "geoid" in stations.values:
        geoid = stations.values["geoid"][used]
    elif isinstance(geoid, Path):
        path = fetch_sample(GLOBAL_GEOID) if str(geoid) == "global" else geoid
        # A DEM of ellipsoidal heights needs the geoid at every node.
        lowered = [dem for dem in dems if is_ellipsoidal(dem_datum(dem))]
        margin = _GEOID_MARGIN if lowered else 1.0
        nodes = np.hstack([place, *map(_degrees, lowered)]) if place else None
        around = None if nodes is None else _region(nodes[0], nodes[1], margin, planet)
        geoid = next(iter(GEOID_FILE.load(path, around, arguments)), None)
    for flag, grid in (("density", density), ("geoid", geoid)):
        if grid is None and (path := getattr(arguments, flag)) is not None:
            raise ValueError(
                f"The grid of --{flag}, {path}, has nothing near the stations. Check its CRS, or "
                "give one number."
            )
    return density, geoid


def _degrees(dem: xr.DataArray) -> Array:
    """The longitudes and latitudes of a sample of a DEM's nodes, with its edges."""
    north, east = (
        np.linspace(axis.min(), axis.max(), _SAMPLES) for axis in map(np.asarray, find_axes(dem))
    )
    x, y = (nodes.ravel() for nodes in np.meshgrid(east, north))
    crs, units = find_crs(dem), _axis_units(dem)
    if units is not None:
        metres = crs.axis_info[0].unit_conversion_factor
        x, y = x * units[1] / metres, y * units[0] / metres
    nodes = np.array(transform(crs, WGS84, x, y) if on_earth(crs) else (x, y))
    return nodes[:, np.isfinite(nodes).all(axis=0)]


def read_crs(text: str | None) -> Any:
    """The ``pyproj.CRS`` of ``--crs``, or None."""
    import pyproj

    if text is None:
        return None
    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise ValueError(f"--crs {text!r} is no map's CRS. Give a code such as EPSG:32632.")
    return crs


def _map_crs(text: str | None, in_degrees: bool, body_crs: Any) -> Any:
    """The horizontal CRS alone: the table's reader has applied the vertical one."""
    crs = degrees_crs(body_crs) if in_degrees and not text else horizontal(read_crs(text))
    if in_degrees and crs.is_projected:
        raise ValueError(
            f"--crs {text} is a projection, but the stations are in longitude and latitude. Leave "
            "it out, or choose --easting-column and --northing-column."
        )
    return crs


def _adopt_dem_system(
    x: Array, y: Array, arguments: argparse.Namespace
) -> tuple[list[xr.DataArray], Any]:
    """The DEMs, and the first one's CRS if it has any."""
    advice = (
        f"The stations have easting and northing, such as ({x[0]:.10g}, {y[0]:.10g}), in an "
        "unknown system. Name it with --crs, such as EPSG:32632 (EPSG:4326 for degrees)."
    )
    if not (paths := arguments.dem):
        raise ValueError(advice)
    dems = DEM_FILES.load(paths, None, arguments)
    if _axis_units(dems[0]) is not None:
        return dems, find_crs(dems[0])
    if np.median(abs(x)) > 360 or np.median(abs(y)) > 360:
        raise ValueError(f"{paths[0]} is in degrees. {advice}")
    crs = find_crs(dems[0])
    return dems, crs if Planet.of_crs(crs) else degrees_crs(None)


def _with_crs(dem: xr.DataArray, crs: Any) -> xr.DataArray:
    """A projected DEM that names no CRS is taken to share that of the stations."""
    if find_crs(dem) is not None or _axis_units(dem) is None:
        return dem
    if not crs.is_projected:
        raise ValueError(
            "A grid is in metres but has no CRS, so longitude and latitude cannot be placed on it. "
            "Give that file a CRS, or give the stations its easting and northing."
        )
    return dem.assign_attrs(crs=crs.to_wkt())


def _axis_units(dem: xr.DataArray) -> list[float] | None:
    return find_units(find_axes(dem), find_crs(dem))


def _warn_of_datum_shift(dem: xr.DataArray, longitude: Array, latitude: Array) -> None:
    """Warn if stations assumed to be in WGS 84 may instead share the DEM's older datum."""
    crs, place = find_crs(dem), (longitude[:1], latitude[:1])
    if on_earth(crs) and crs.is_geographic:
        shift = crs.get_geod().line_length(*np.hstack([place, transform(WGS84, crs, *place)]))
        if shift > _SAME_DATUM:
            warn(
                f"The stations are taken to be in WGS 84, and move {shift:,.0f} m on the way to "
                f"the DEM's datum, {crs.name}. Say which is theirs: --crs EPSG:4326, or --crs "
                f"{crs.to_string()[:80]}."
            )


def _check_latitudes(stations: StationTable) -> None:
    """Refuse swapped latitude and longitude, detected by comparing with normal gravity."""
    values = stations.values
    known = stations.usable & np.isfinite(values.get("gravity", np.nan))
    if not known.any() or abs(values["longitude"][known]).max() > 90:
        return
    height = np.maximum(values["height"][known], 0)
    stated, exchanged = (
        np.median(abs(values["gravity"][known] - normal_gravity(values[role][known], height)))
        for role in ("latitude", "longitude")
    )
    if stated > _IMPOSSIBLE_MGAL and exchanged < _USUAL_MGAL:
        raise ValueError(
            f"Latitude and longitude seem swapped: gravity is {stated:.0f} mGal from normal as "
            f"they are, but {exchanged:.0f} mGal the other way round. "
            + _SWAP_ADVICE.format("longitude", "latitude")
        )


def _find_swapped(longitude: Array, latitude: Array) -> NDArray[np.bool_]:
    """Stations far from the others that would be among them with their coordinates exchanged."""
    middle = [np.percentile(angle, 50, method="lower") for angle in (longitude, latitude)]
    stated, exchanged = (
        np.hypot((east - middle[0] + 180) % 360 - 180, north - middle[1])
        for east, north in ((longitude, latitude), (latitude, longitude))
    )
    reach = _OUTLIER_FACTOR * np.median(stated)
    return (stated > reach + 1) & (exchanged < np.minimum(reach + 1, stated / 4))


def _region(longitude: Array, latitude: Array, radius: float, planet: Planet = _EARTH) -> Region:
    """The narrowest box with all ground within the radius. East passes 180 if the box does."""
    ordered = np.sort((longitude + 180) % 360 - 180)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west, span = ordered[gaps.argmax()], 360 - gaps.max()
    angle = math.radians(min(_RADIUS_MARGIN * radius / planet.metres_per_degree, 180))
    south, north = latitude.min() - math.degrees(angle), latitude.max() + math.degrees(angle)
    sine = math.sin(min(angle, math.pi / 2)) / math.cos(math.radians(abs(latitude).max()))
    margin = math.degrees(math.asin(sine)) if sine < 1 else 180
    if span + 2 * margin >= 360:
        return -180, 180, float(max(south, -90)), float(min(north, 90))
    west = (west - margin + 180) % 360 - 180
    return float(west), float(west + span + 2 * margin), float(south), float(north)


def _get_dems(
    place: tuple[Array, Array],
    exchanged: tuple[Array, Array],
    arguments: argparse.Namespace,
    planet: Planet,
) -> list[xr.DataArray]:
    region = _region(*place, arguments.radius, planet)
    if not arguments.dem:
        if not planet.is_earth:
            raise ValueError("SRTM covers only the Earth. Give the planet's heights with --dem.")
        return [_fetch(region)]
    dems = DEM_FILES.load(arguments.dem, region, arguments)
    if not dems and np.isfinite(exchanged[0]).all() and (abs(exchanged[1]) <= 90).all():
        # Only so that the check of the overlap can notice a swap.
        dems = DEM_FILES.load(
            arguments.dem, _region(*exchanged, arguments.radius, planet), arguments
        )
    return dems


def _fetch(region: Region) -> xr.DataArray:
    from ...io.srtm import TILE_MEGABYTES, fetch_srtm, missing_tiles

    west, east, south, north = region
    cells = (east - west) * (north - south) * _SRTM_CELLS_PER_SQUARE_DEGREE
    needed, free = cells * _BYTES_PER_CELL, free_memory()
    if needed > free:
        raise ValueError(
            f"SRTM for the stations and their radius has {cells / 1e6:,.0f} million cells and "
            f"needs about {needed / 1e9:,.1f} GB of memory, but {free / 1e9:.1f} GB is free. Lower "
            "--radius, split the survey, or give --dem a fine DEM for the survey and a coarse one "
            "for its surroundings."
        )
    if count := len(missing_tiles(region)):
        print(
            f"No --dem was given: downloading {count} SRTM tile{'s' * (count > 1)}, about "
            f"{count * TILE_MEGABYTES:,} MB. They are kept for the next run.",
            flush=True,
        )
    return fetch_srtm(region, progressbar=sys.stderr.isatty())


def _check_overlap(
    dems: list[xr.DataArray],
    place: tuple[Array, Array],
    exchanged: tuple[Array, Array],
    roles: list[str],
    geographic: bool,
) -> None:
    """Refuse a survey that misses its DEMs."""
    stated, other = (
        int(np.any([_within(dem, *pair, geographic) for dem in dems], axis=0).sum())
        for pair in (place, exchanged)
    )
    if other > max(2 * stated, place[0].size / 2):
        raise ValueError(
            f"The {roles[0]} and {roles[1]} seem swapped: {stated} of {place[0].size} stations are "
            f"on the DEM, but {other} the other way round. {_SWAP_ADVICE.format(*roles)}"
        )
    if not stated:
        raise ValueError(
            f"No station is on a DEM; the first is at ({place[0][0]:.8g}, {place[1][0]:.8g}). "
            "Check --dem, --crs and the signs of the coordinates."
        )


def _within(dem: xr.DataArray, x: Array, y: Array, geographic: bool) -> NDArray[np.bool_]:
    (north, east), units = (axis.values for axis in find_axes(dem)), _axis_units(dem)
    half_x, half_y = (np.ptp(axis) / max(axis.size - 1, 1) / 2 for axis in (east, north))
    if units is None:
        if Planet.of_crs(crs := find_crs(dem)):
            x, y = transform(degrees_crs(crs), crs, x, y)
        x = (np.nan_to_num(x) - east.min() + half_x) % 360 + east.min() - half_x
    elif geographic:
        crs = find_crs(dem)
        x, y = transform(degrees_crs(crs), crs, x, y)
        metres = crs.axis_info[0].unit_conversion_factor
        x, y = x * metres / units[1], y * metres / units[0]
    else:
        x, y = x / units[1], y / units[0]
    inside_x = (east.min() - half_x <= x) & (x <= east.max() + half_x)
    return inside_x & (north.min() - half_y <= y) & (y <= north.max() + half_y)
