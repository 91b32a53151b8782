"""A polygonal prism's shape and density, checked, and the sharing of its stations among threads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fields import ORDERS, E, N, U, V
from ..inputs.checks import Array, check_finite
from ..inputs.meaning import read_values
from ..kernels.polygon_outline import side_table
from ..kernels.polygon_points import point_masses
from ..kernels.polygon_sheets import DENSITY, polygon_fields
from ..threads import Advance, run_tasks, serial_blas
from .outline import check_outline
from .prism_density import fill_prisms, read_origins
from .prism_engine import Prisms

# Stations times sides times terms of density: tens of milliseconds, and about a second if every
# station is on a wall.
_WORK_PER_TASK = 2**17
# What a station costs whatever the outline, counted in sides.
_SET_UP_SIDES = 16


@dataclass(frozen=True)
class PolygonPrism:
    """A polygonal prism's tables for the kernels, and the rectangular prism around it."""

    bounds: Array
    sides: Array
    circle: Array
    masses: Array


def read_polygon_prism(vertices: Any, bottom: Any, top: Any) -> PolygonPrism:
    """Check an outline and its two levels."""
    points = check_outline(vertices)
    low, high = _read_level(bottom, "bottom"), _read_level(top, "top")
    if low > high:
        raise ValueError(
            f"Got bottom {low} and top {high}. The bottom can't be greater than the top: "
            "give both as heights in metres, positive upward."
        )
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    bounds = np.array([[west, east, south, north, low, high]])
    with serial_blas:
        return PolygonPrism(bounds, side_table(points), *point_masses(points))


def _read_level(value: Any, name: str) -> float:
    level = read_values(value, name)
    if level.size != 1:
        raise ValueError(
            f"Got {name} of shape {level.shape}. A polygonal prism's {name} is level, so pass one "
            "height. For a sloping one, use polyhedron_gravity or polyhedron_magnetic."
        )
    check_finite(level, name)
    return float(level.item())


def fill_layers(body: PolygonPrism, density: Any, origin: Any, name: str, heights: Array) -> Prisms:
    """Any form of density as level pieces, none of which is cut at a station's height."""
    return fill_prisms(body.bounds, density, read_origins(origin, body.bounds), True, name, heights)


def polygon_components(
    stations: Array,
    body: PolygonPrism,
    layers: Prisms,
    components: Sequence[int],
    threads: int,
    advance: Advance,
) -> Array:
    """Components of ``fields.py``, or the kernel's ``DENSITY``: shape (components, stations)."""
    count, wanted = len(stations[0]), list(components)
    out = np.zeros((len(wanted), count))
    if not count or not len(layers.bounds):
        return out
    needs = (
        not {V, E, N}.isdisjoint(wanted),
        not {V, U}.isdisjoint(wanted),
        any(c != DENSITY and ORDERS[c] == 2 for c in wanted),
    )
    levels, series = (np.array(a, order="C") for a in (layers.bounds[:, 4:], layers.series))
    tables = (body.sides, body.circle, body.masses, levels, series)

    def compute(run: slice) -> None:
        points = np.column_stack([axis[run] for axis in stations])
        view, results = np.empty((len(body.sides), 4)), np.zeros((len(points), DENSITY + 1))
        polygon_fields(points, *tables, needs, view, results)
        out[:, run] = results[:, wanted].T
        advance(len(points) / count)

    size = math.ceil(_WORK_PER_TASK / ((len(body.sides) + _SET_UP_SIDES) * series.size))
    run_tasks(compute, [slice(first, first + size) for first in range(0, count, size)], threads)
    return out
