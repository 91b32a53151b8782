"""A DEM file as every format's reader describes it: where its nodes are, and how to read some."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.axes import Axis, metres_per_unit
from ..messages import warn

Heights = NDArray[np.floating[Any]]
# From rows and columns, in the file's own order, to its values with NaN for no data.
Reader = Callable[[slice, slice], Heights]

# 4 GB in single precision: 77 tiles at 1″, or 690 at 3″.
MOST_NODES = 10**9
# Of a cell: how far the digits that headers drop may move a node.
ROUNDING = 0.01
# Of a step: 3″ printed as 0.00083333 is off by 4e-6.
_STEP_ROUNDING = 1e-5
# Surfer's blank, netCDF's default fill and the largest float32 all lie beyond this.
_BLANK = 1e30
# Few DEMs in metres have cells this small, and few in degrees have larger ones.
_LARGEST_DEGREE_STEP = 0.2


@dataclass(frozen=True)
class Raster:
    """One file's lattice. It holds no open file, so windows can be read later and elsewhere."""

    path: Path
    north: Axis
    east: Axis
    crs: Any  # A horizontal pyproj.CRS, or None.
    axis_units: str  # Empty if the file does not say.
    reader: Reader
    scale: float  # With the offset, from the reader's values to metres.
    offset: float
    variable: str = ""  # The grid's name in a netCDF file.

    @property
    def geographic(self) -> bool:
        """Whether the axes are in degrees."""
        return self.crs is not None and self.crs.is_geographic

    def read(self, rows: slice, columns: slice) -> Heights:
        """Heights in metres in a window, counted from the south-west corner."""
        values = self.reader(_in_file(rows, self.north), _in_file(columns, self.east))
        values = values[:: -1 if self.north.descending else 1, :: -1 if self.east.descending else 1]
        values = np.where(abs(values) < _BLANK, values, np.nan)
        if (self.scale, self.offset) != (1, 0):
            values = values.astype(np.float64) * self.scale + self.offset
        single = values.astype(np.float32, copy=False)
        lossless = single is values or np.array_equal(single, values, equal_nan=True)
        return single if lossless else values


def _in_file(window: slice, axis: Axis) -> slice:
    return slice(axis.size - window.stop, axis.size - window.start) if axis.descending else window


def check_size(rows: int, columns: int, subject: str, advice: str) -> None:
    """Refuse a grid that is too large, before any memory is taken for it."""
    if rows * columns > MOST_NODES:
        raise ValueError(
            f"{subject} would have {rows:,} × {columns:,} nodes, and the limit is "
            f"{MOST_NODES:,}. {advice}"
        )


def describe(
    path: Path,
    axes: tuple[Axis, Axis],
    reader: Reader,
    crs: Any,
    *,
    axis_units: str = "",
    height_units: str = "",
    scale: float = 1.0,
    offset: float = 0.0,
) -> Raster:
    """Settle what a file leaves open about its units. ``axes`` are northward, then eastward."""
    import pyproj

    north, east = axes
    metres = _height_unit(path, height_units, crs)
    if crs is None and not axis_units and _look_like_degrees(north, east):
        warn(
            f"{path} states no CRS. Its steps of {east.step:g} and {north.step:g} look like "
            "degrees, so it is read as WGS84 longitude and latitude. To settle it, add a .prj "
            "file or set the CRS with 'gdal_translate -a_srs'."
        )
        crs = pyproj.CRS(4326)
    if crs is not None:
        crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
        unit = crs.axis_info[0].unit_conversion_factor
        if crs.is_geographic:
            if not np.isclose(unit, np.pi / 180) or max(-north.start, north.end) > 90 + north.step:
                raise ValueError(
                    f"{path} has latitudes from {north.start:g} to {north.end:g}, in the unit "
                    f"{crs.axis_info[0].unit_name!r}. They must be degrees within ±90. Correct "
                    "its CRS, or reproject it with gdalwarp."
                )
            north, east, axis_units = _tidy(north), _tidy(east), "degrees"
        else:
            # Axes in km under a CRS in metres would mislead every program that reads the CRS.
            ratio = (metres_per_unit(axis_units) or unit) / unit
            north, east = (replace(a, start=a.start * ratio, step=a.step * ratio) for a in axes)
            axis_units = "m" if unit == 1 else f"{unit!r} metre"
    return Raster(path, north, east, crs, axis_units, reader, scale * metres, offset * metres)


def _height_unit(path: Path, stated: str, crs: Any) -> float:
    """Metres in a unit of the heights: as the band says, or else the vertical CRS."""
    if (metres := metres_per_unit(stated)) is not None:
        return metres
    axes = [] if crs is None else crs.axis_info
    if len(axes) > 2:
        return axes[2].unit_conversion_factor * (-1 if axes[2].direction == "down" else 1)
    advice = "They are read as metres. If they are not, state the unit in the file, such as 'ft'"
    if stated.strip():
        warn(f"The heights in {path} are in {stated!r}, which is no known length. {advice}.")
    elif axes and crs.is_projected and axes[0].unit_conversion_factor != 1:
        warn(
            f"The axes of {path} are in {axes[0].unit_name}, and its heights have no unit. "
            f"{advice} ('gdal_edit -units ft')."
        )
    return 1.0


def _look_like_degrees(north: Axis, east: Axis) -> bool:
    fit = max(-north.start, north.end) <= 90 and max(-east.start, east.end) <= 360
    return fit and max(north.step, east.step) <= _LARGEST_DEGREE_STEP


def _tidy(axis: Axis) -> Axis:
    """Restore the digits that a header dropped from a simple number of arc-seconds."""
    step = float(Fraction(axis.step * 3600).limit_denominator(10) / 3600)
    if abs(step - axis.step) > axis.step * min(_STEP_ROUNDING, ROUNDING / axis.size):
        return axis
    start = round(2 * axis.start / step) * step / 2
    close = abs(start - axis.start) <= ROUNDING * step
    return replace(axis, step=step, start=start if close else axis.start)
