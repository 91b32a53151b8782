"""Read a DEM's two axes: which is which, their unit, their direction and their spacing."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..messages import warn
from .checks import Array, as_floats, check_finite

_NAMES = (("northing", "easting"), ("y", "x"), ("latitude", "longitude"), ("lat", "lon"))
_LENGTHS = {
    name: metres
    for metres, names in {
        1.0: "m meter meters metre metres",
        1e3: "km kilometer kilometers kilometre kilometres",
        1e-2: "cm",
        0.3048: "ft foot feet international_foot international_feet",
        1200 / 3937: "us_survey_foot us_survey_feet us-ft ftus foot_us",
        1609.344: "mi mile miles",
    }.items()
    for name in names.split()
}
# Of the spacing: what printing coordinates with six decimals of a degree does to 1″ cells.
_UNEVEN = 4e-3


def metres_per_unit(units: Any) -> float | None:
    """The length of a unit that a ``units`` attribute names, or None if it names no length."""
    words = str(units).strip().lower().split()
    for candidate in ("_".join(words), *words[:1]):
        if candidate in _LENGTHS:
            return _LENGTHS[candidate]
        try:  # as rioxarray writes other units: "0.3048 metre"
            return float(candidate) * _LENGTHS[words[1]]
        except (ValueError, KeyError, IndexError):
            continue
    return None


@dataclass(frozen=True)
class Axis:
    """An even axis, in its own unit. ``start`` is its lowest value, and ``step`` is positive."""

    dimension: Hashable
    size: int
    start: float
    step: float
    descending: bool

    @classmethod
    def read(cls, grid: xr.DataArray, dimension: Hashable, wraps: bool) -> "Axis":
        """Check an axis. One that ``wraps`` may jump by 360."""
        if dimension not in grid.coords:
            raise ValueError(
                f"The topography has no coordinate for its dimension {dimension!r}, so its spacing "
                f"is unknown. Add one with topography.assign_coords({dimension}=...)."
            )
        values = as_floats(grid[dimension].values, f"the {dimension} axis")
        check_finite(values, f"the {dimension} axis")
        if values.size < 2:
            raise ValueError(
                f"The {dimension} axis has {values.size} node(s), so its spacing is unknown. "
                "A grid needs at least two nodes along each axis."
            )
        single = bool((values.astype(np.float32) == values).all())
        rounding = float(np.spacing(np.float32(abs(values).max()))) if single else 0.0
        values = np.unwrap(values, period=360) if wraps else values
        index = np.arange(values.size)
        start, step = values[0], (values[-1] - values[0]) / index[-1]
        if abs(start + step * index - values).max() > 1e-7 * abs(step):
            step, start = np.polyfit(index, values - values[0], 1) + np.array([0, values[0]])
        allowed = max(_UNEVEN * abs(step), min(rounding, abs(step) / 3))
        if step == 0 or abs(start + step * index - values).max() > allowed:
            steps = np.diff(values)
            worst = int(abs(steps - np.median(steps)).argmax())
            raise ValueError(
                f"The {dimension} axis is uneven: it steps by {steps[worst]:g} from "
                f"{values[worst]:.10g} and by {np.median(steps):g} on the whole. The nodes must "
                "be distinct and evenly spaced; resample the grid with its interp method."
            )
        lowest = min(start, start + step * index[-1])
        return cls(dimension, values.size, float(lowest), float(abs(step)), bool(step < 0))

    @property
    def end(self) -> float:
        """The highest value."""
        return self.start + self.step * (self.size - 1)

    def positions(self, values: Array, wraps: bool) -> Array:
        """Fractional indices of coordinates. Round-off does not move one off a node or a wall."""
        if wraps:
            values = values - 360 * np.round((values - (self.start + self.end) / 2) / 360)
        positions = (values - self.start) / self.step
        halves = np.round(2 * positions) / 2
        noise = 8 * np.spacing(max(abs(self.start), abs(self.end))) / self.step
        return np.where(abs(positions - halves) <= noise, halves, positions)


def find_dimensions(grid: xr.DataArray) -> tuple[Hashable, Hashable]:
    """The northward and the eastward dimension."""
    lowered = {str(dimension).lower(): dimension for dimension in grid.dims}
    for north, east in _NAMES:
        if north in lowered and east in lowered:
            return lowered[north], lowered[east]
    pairs = ", ".join("/".join(pair) for pair in _NAMES)
    raise ValueError(
        f"The topography has dimensions {grid.dims}. They must be named {pairs}; "
        "use its rename method."
    )


def find_crs(grid: xr.DataArray) -> Any:
    """The ``pyproj.CRS`` that a grid declares, in the way of CF or of rioxarray, or None."""
    named = grid.encoding.get("grid_mapping", grid.attrs.get("grid_mapping"))
    holders = [
        grid.coords[name].attrs for name in (named, "spatial_ref", "crs") if name in grid.coords
    ]
    for attributes in (*holders, grid.attrs):
        text = next(
            (attributes[k] for k in ("crs_wkt", "spatial_ref", "crs") if k in attributes), None
        )
        if text is not None or "grid_mapping_name" in attributes:
            import pyproj

            try:
                return pyproj.CRS.from_cf(attributes) if text is None else pyproj.CRS(text)
            except pyproj.exceptions.CRSError as error:
                raise ValueError(
                    f"Cannot read the topography's CRS ({error}). Correct it or remove it."
                ) from None
    return None


def find_units(grid: xr.DataArray, dimensions: tuple[Hashable, Hashable]) -> list[float] | None:
    """Metres in a unit of each axis, or None if the axes are in degrees."""
    stated = [
        str(grid[d].attrs.get("units", "")).strip() if d in grid.coords else "" for d in dimensions
    ]
    lengths = [metres_per_unit(units) for units in stated]
    degrees = [units.lower().startswith("deg") for units in stated]
    crs = find_crs(grid)
    geographic = str(dimensions[0]).lower().startswith("lat") or any(degrees)
    geographic |= crs is not None and crs.is_geographic
    unknown = any(
        u and n is None and not d for u, n, d in zip(stated, lengths, degrees, strict=True)
    )
    if unknown or (geographic and (any(lengths) or (crs is not None and crs.is_projected))):
        raise ValueError(
            f"Cannot tell the unit of the axes {dimensions}: their units are {stated}, and the CRS "
            f"is {crs.name if crs else 'not given'}. Make names, units and CRS agree on degrees or "
            "on a length such as m, km or ft."
        )
    if geographic:
        return None
    default = crs.axis_info[0].unit_conversion_factor if crs is not None and crs.axis_info else 1.0
    if crs is None and not any(stated):
        _doubt_degrees(grid, dimensions)
    elif crs is not None and "Pseudo-Mercator" in crs.name:
        warn(
            f"The topography is in {crs.name}, whose metres are true only on the equator, and is "
            "computed as if they were true. Reproject it to UTM or to longitude and latitude.",
        )
    return [length or default for length in lengths]


def _doubt_degrees(grid: xr.DataArray, dimensions: tuple[Hashable, Hashable]) -> None:
    north, east = (Axis.read(grid, dimension, wraps=False) for dimension in dimensions)
    fit = max(-north.start, north.end) <= 90 and max(-east.start, east.end) <= 360
    if fit and max(north.step, east.step) < 1:
        warn(
            f"The axes {dimensions} have no CRS or units and are taken as metres, but steps of "
            f"{north.step:g} and {east.step:g} look like degrees. If they are, rename the axes to "
            "latitude and longitude; if not, set their 'units' attribute to 'm'.",
        )
