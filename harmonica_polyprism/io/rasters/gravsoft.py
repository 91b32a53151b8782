"""GRAVSOFT text grids: south, north, west, east and two spacings; then rows from the north."""

import math
import re
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ...inputs.axes import Axis
from .raster import ROUNDING, Raster, describe, in_memory
from .text import Numbers, numbered_lines, sidecar_crs, to_number

_LABEL = 6
# GRAVSOFT's own rules: such a "latitude" is a northing, and 9999 or more is unknown.
_LEAST_NORTHING = 100
_ATTRIBUTES = {"valid_max": math.nextafter(9999, 0)}
# By GRAVSOFT's number for the ellipsoid: WGS84, ED50 and NAD27. Bessel's, 4, names no datum.
_DATUMS = {1: 4326, 2: 4230, 3: 4267}
# Fortran also takes commas between numbers. Only the label can tell them from decimal commas.
_COMMA_LABEL = re.compile(r"\s*+[^\s,]++(?:\s*+,\s*+[^\s,]++){5}")


def is_gravsoft(start: str, plain: Path) -> bool:
    """Whether a text is named as a GRAVSOFT grid, or begins with the label of one."""
    first = start.lstrip().partition("\n")[0].replace("\N{MINUS SIGN}", "-")
    words = (first.replace(",", " ") if _COMMA_LABEL.match(first) else first).split()
    label = [value for word in words if (value := to_number(word)) is not None]
    if len(words) == len(label) == _LABEL:
        south, north, west, east, along, across = label
        if 0 < along <= 2 * (north - south) and 0 < across <= 2 * (east - west):
            return True
    return bool(start) and plain.suffix.lower() == ".gri"


def open_gravsoft(plain: Path, path: Path) -> Raster:
    """Text has no index to seek by, so all of it is read."""
    values = _read_numbers(plain, path)
    if values.size < _LABEL:
        raise ValueError(
            f"{path} has {values.size} numbers. A GRAVSOFT grid begins with six: south, north, "
            "west, east, and the spacings northward and eastward. Get the whole file."
        )
    south, north, west, east, along, across = values[:_LABEL].tolist()
    axes = _axis(path, "y", south, north, along), _axis(path, "x", west, east, across)
    projected = max(abs(south), abs(north)) >= _LEAST_NORTHING
    system, heights = np.split(values[_LABEL:], [2 * projected])
    if heights.size != axes[0].size * axes[1].size:
        raise ValueError(
            f"{path} has {heights.size:,} heights, but its GRAVSOFT label "
            f"{'and the UTM ellipsoid and zone after it promise' if projected else 'promises'} "
            f"{axes[0].size:,} rows of {axes[1].size:,}. Correct the label, or get the whole file."
        )
    reader = in_memory(heights.reshape(axes[0].size, -1)[::-1])
    crs = sidecar_crs(plain, path) or _crs(*system.tolist())
    return describe(path, axes, reader, crs, _ATTRIBUTES, axis_units="m" if projected else "")


def _read_numbers(plain: Path, path: Path) -> Any:
    values, numbers, separated, points = array("d"), Numbers(path), False, False
    for number, line in numbered_lines(plain, path):
        separated = separated if values else bool(_COMMA_LABEL.match(line))
        points = points or "." in line
        values.extend(numbers.read((line.replace(",", " ") if separated else line).split(), number))
    numbers.check_commas(points)
    return np.array(values)


def _axis(path: Path, name: str, low: float, high: float, step: float) -> Axis:
    """The limits give the spacing more exactly than its few printed digits do."""
    cells = (high - low) / step if step > 0 else math.nan
    if not (0.5 < cells < 2**31 and abs(cells / round(cells) - 1) <= ROUNDING):
        raise ValueError(
            f"The GRAVSOFT label of {path} runs from {low:.9g} to {high:.9g} in steps of {step:g}. "
            "It must give south, north, west, east and two spacings that divide their ranges."
        )
    return Axis(name, round(cells) + 1, low, (high - low) / round(cells), False)


def _crs(ellipsoid: float | None = None, zone: float = 0) -> Any:
    """South of the equator, GRAVSOFT keeps the northern zones and has negative northings."""
    import pyproj
    from pyproj.crs.coordinate_operation import UTMConversion

    if ellipsoid is None:
        return pyproj.CRS(4326)
    if ellipsoid not in _DATUMS or zone not in range(1, 61):
        return None
    datum = pyproj.CRS(_DATUMS[int(ellipsoid)])
    name = f"{datum.name} / UTM zone {zone:.0f}N"
    return pyproj.CRS(
        pyproj.crs.ProjectedCRS(UTMConversion(f"{zone:.0f}"), name, None, datum).to_wkt()
    )
