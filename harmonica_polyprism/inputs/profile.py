"""Read the stations of a profile, and the cross-sections of the bodies under it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..messages import warn
from ..numerics.arrays import Array
from .encoding import decode_values, read_values
from .outline import simple_polygon
from .quantities import HEIGHT, LENGTH
from .stations import Stations, read_stations


def read_profile(coordinates: Any) -> Stations:
    """Check ``(distance, upward)``, and return stations on a line that runs east."""
    if hasattr(coordinates, "columns"):
        coordinates = [coordinates[name] for name in coordinates.columns]
    if not is_list(coordinates) or len(coordinates) != 2:
        size = f" of length {len(coordinates)}" if is_list(coordinates) else ""
        raise ValueError(
            f"Got coordinates as a {type(coordinates).__name__}{size}. A profile takes a tuple of "
            "two numbers or arrays, (distance, upward), with no northing."
        )
    return read_stations((coordinates[0], 0.0, coordinates[1]))


def is_list(value: Any) -> bool:
    """Whether a value has entries, unlike a number, a word or a function."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def is_one_polygon(vertices: Any) -> bool:
    """Whether ``vertices`` are rows of numbers, rather than a sequence of polygons."""
    if getattr(vertices, "ndim", 0) == 1:  # A ragged array, or a column of polygons.
        vertices = list(vertices)
    if not isinstance(vertices, list | tuple):
        return np.ndim(vertices) != 3
    return bool(vertices) and not (
        is_list(vertices[0]) and any(map(is_list, np.asarray(vertices[0], object)[:1]))
    )


def read_section(vertices: Any) -> Array:
    """Check one polygon of ``(distance, upward)``, as `check_outline` does."""
    if hasattr(vertices, "iloc") and vertices.shape[1:] == (2,):  # Each column names its own unit.
        distance = read_values(vertices.iloc[:, 0], "column of the vertices' distances", LENGTH)
        upward = read_values(vertices.iloc[:, 1], "column of the vertices' heights", HEIGHT)
        return simple_polygon(np.column_stack([distance, upward]), "distance, upward")
    points, scale = decode_values(vertices, "vertices", HEIGHT)
    if points.ndim == 2:
        if scale < 0:  # "Positive down" speaks of the heights alone.
            points[:, 0] *= -1
        for column, quantity in zip(points.T, (LENGTH, HEIGHT), strict=False):
            quantity.check(column, "array of vertices", scale)
    return simple_polygon(points, "distance, upward")


def warn_of_depths(polygons: Sequence[Array], heights: Array) -> None:
    """A heuristic: bodies that all rise from stations at about zero were likely given as depths."""
    if not (len(polygons) and heights.size and heights.min() >= 0):
        return
    levels = np.concatenate(polygons)[:, 1]
    if levels.min() >= 0 and heights.max() <= 0.01 * levels.max():
        warn(
            f"Every polygon lies above the stations, up to {levels.max():,.6g} m, and is computed "
            "there. A vertex is (distance, upward): for a depth of 1 km, pass -1000."
        )


def one_for_each(values: Any, count: int, name: str, shared: bool) -> Sequence[Any]:
    """An argument's entry for each of ``count`` polygons, unless all of them share it."""
    if shared:
        return [values] * count
    if len(values) != count:
        raise ValueError(
            f"Got {len(values)} entries in {name} for {count} polygons. Pass one for each polygon, "
            "in the same order."
        )
    return list(values.to_numpy() if hasattr(values, "iloc") else values)


def vector_for_each(magnetization: Any, count: int, single: bool) -> Sequence[Any]:
    """The magnetization of each of ``count`` polygons, or of a ``single`` one."""
    if single or not is_list(magnetization):
        return [magnetization] * count
    if hasattr(magnetization, "iloc"):
        magnetization = magnetization.to_numpy()
    # With three polygons, Harmonica's three components could pass for three vectors.
    columns = [getattr(part, "shape", None) == (count,) for part in magnetization]
    if isinstance(magnetization, tuple) and columns == [True] * 3:
        raise ValueError(
            f"Got the magnetization of {count} polygons as a tuple of three arrays. Pass a list "
            "with one (east, north, up) for each polygon. If the arrays are the three components, "
            "as from harmonica.magnetic_angles_to_vec, pass numpy.transpose of them."
        )
    shared = len(magnetization) > 0 and not any(map(is_list, magnetization))
    return one_for_each(magnetization, count, "magnetization", shared)


def read_strike(strike: Any) -> tuple[float, float]:
    """The two ends of a body in ascending order, which are infinite for None."""
    if strike is None:
        return -math.inf, math.inf
    ends = read_values(strike, "strike", LENGTH)
    valid = ends.shape == (2,) and np.isfinite(ends).all() and ends[0] <= ends[1]
    if valid or ends.tolist() == [-math.inf, math.inf]:
        return float(ends[0]), float(ends[1])
    raise ValueError(
        f"Got strike={ends.tolist()}. Pass None for an infinite body, or its two finite ends in "
        "metres to the left of the profile, the lower first, such as (-5000, 5000). For one "
        "distant end, use 1e9."
    )
