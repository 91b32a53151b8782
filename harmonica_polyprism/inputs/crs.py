"""The coordinate reference system (CRS) that a grid declares, and its scale distortion."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..numerics.arrays import Array
from .axes import labelled_axes
from .units import metres_per_unit, stated_unit

# Attributes that hold a whole CRS, as CF, GDAL, GMT, rioxarray and older programs name them.
_KEYS = (
    "crs_wkt spatial_ref esri_pe_string crs projection proj4 proj4text proj4_string proj4string "
    "proj4_str proj4_params proj_params pyproj_srs srs epsg epsg_code"
)
_STRICT_KEYS = ("crs_wkt", "spatial_ref", "crs")
# The step in metres with which a map's scale is measured. It is short enough to be straight, and
# long enough to keep nine digits.
_STEP = 10.0
# Metres: no map has its origin farther away. The largest false easting in use is 64,500 km.
_FARTHEST_ORIGIN = 1e8


def crs_from_attributes(attributes: Mapping[Any, Any], grid: xr.DataArray | None = None) -> Any:
    """The ``pyproj.CRS`` that some attributes state for a ``grid``, or None."""
    lowered = {str(key).lower(): value for key, value in attributes.items()}
    keys = [key for key in _KEYS.split() if key in lowered]
    if not keys and "grid_mapping_name" not in lowered:
        return None
    import pyproj

    problem: Exception | None = None
    for key in keys:
        value = lowered[key]
        try:
            return pyproj.CRS(int(value) if isinstance(value, np.integer) else value)
        except pyproj.exceptions.CRSError as error:
            # The other keys may hold prose, such as projection="Cartesian".
            problem = problem or (error if key in _STRICT_KEYS else None)
    if "grid_mapping_name" in lowered:
        try:
            parameters = {k: v for k, v in attributes.items() if k not in _STRICT_KEYS}
            return pyproj.CRS.from_cf(parameters | _false_origin(parameters, grid))
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
            problem = problem or error
    if problem is not None:
        raise ValueError(f"Cannot read the grid's CRS ({problem}). Correct it or remove it.")
    return None


def _false_origin(parameters: Mapping[Any, Any], grid: xr.DataArray | None) -> dict[str, float]:
    """The false northing and easting in metres. CF (appendix F) gives them in the axes' unit."""
    axes = None if grid is None else labelled_axes(grid)
    origin = {
        key: float(parameters[key]) * (metres_per_unit(stated_unit(axis.attrs)) or 1.0)
        for key, axis in zip(("false_northing", "false_easting"), axes or (), strict=False)
        if key in parameters
    }
    # Some programs write metres whatever the axes' unit.
    return {} if any(abs(value) > _FARTHEST_ORIGIN for value in origin.values()) else origin


def grid_mappings(grid: xr.DataArray) -> tuple[list[str], list[str]]:
    """
    The names of the grid mappings that a grid lists for its own axes, and for other coordinates.

    CF (section 5.6) allows one name, or several with their coordinates: "utm: x y wgs: lat lon".
    """
    text = str(grid.encoding.get("grid_mapping", grid.attrs.get("grid_mapping", "")))
    if ":" not in text:
        return [text.strip()], []
    parts = re.split(r"([^\s:]+)\s*:", text)
    listed = dict(zip(parts[1::2], map(str.split, parts[2::2]), strict=True))
    axes = {axis.name for axis in labelled_axes(grid) or ()}
    # The coordinates may have been renamed or dropped since.
    own = [name for name in listed if axes.intersection(listed[name])] or [
        name for name in listed if not set(listed[name]).intersection(grid.coords)
    ]
    return own, [name for name in listed if name not in own]


def find_crs(grid: xr.DataArray) -> Any:
    """The ``pyproj.CRS`` that a grid declares, with its vertical part if it has one; or None."""
    own, unrelated = grid_mappings(grid)
    names: list[Any] = [name for name in (*own, "spatial_ref", "crs") if name in grid.coords]
    names += [name for name, c in grid.coords.items() if "grid_mapping_name" in c.attrs]
    for attributes in (*(grid.coords[n].attrs for n in names if n not in unrelated), grid.attrs):
        if (crs := crs_from_attributes(attributes, grid)) is not None:
            return crs
    return None


def horizontal(crs: Any) -> Any:
    """A CRS without its vertical part."""
    return crs.to_2d() if crs is not None and len(crs.axis_info) > 2 else crs


def same_crs(first: Any, other: Any) -> bool:
    """Whether two horizontal CRSs, either of which may be None, are equivalent."""
    if first is None or other is None:
        return first is other
    if first.equals(other, ignore_axis_order=True):
        return True
    return first.to_epsg() is not None and first.to_epsg() == other.to_epsg()


def transform(source: Any, target: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """Transform points to another CRS, east first. Points outside its domain become infinite."""
    import pyproj

    if source is target:
        return x, y
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(f"Cannot convert the coordinates ({error}). Check each CRS.") from None
    # Lists, since pyproj takes an array of one element for a number.
    xs, ys = (v.tolist() if v.size == 1 else v for v in (x, y))
    east, north = transformer.transform(xs, ys)
    return np.asarray(east), np.asarray(north)


def ground_offsets(crs: Any, x: Array, y: Array, steps: Array) -> Array:
    """
    Where steps on a map lead on the ground, as complex numbers: metres east + 1j · metres north.

    The places and the steps are in the map's metres. The result has a row for each step, and is
    not finite where a step leaves the map.
    """
    unit, geodetic = crs.axis_info[0].unit_conversion_factor, crs.geodetic_crs
    degrees = np.degrees(geodetic.axis_info[0].unit_conversion_factor)
    east, north = np.vstack([[0, 0], steps]).T[..., None]
    angles = degrees * np.array(transform(crs, geodetic, (x + east) / unit, (y + north) / unit))
    starts = np.repeat(angles[:, :1], len(steps), axis=1)
    azimuth, _, distance = crs.get_geod().inv(*starts, *angles[:, 1:])
    return np.asarray(1j * distance * np.exp(-1j * np.radians(azimuth)))


def worst_scale(crs: Any, x: Array, y: Array) -> float:
    """The scale of a map that is farthest from 1, in any direction at some places."""
    if crs is None or not crs.is_projected:
        return 1.0
    angles = np.linspace(0, np.pi, 8, endpoint=False)
    steps = _STEP * np.column_stack([np.cos(angles), np.sin(angles)])
    with np.errstate(all="ignore"):
        scales = _STEP / abs(ground_offsets(crs, x, y, steps))
    return float(max(scales[np.isfinite(scales)], key=lambda s: abs(s - 1), default=1.0))
