"""A polygonal prism's tables, and the sharing of its stations among threads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...fields import DENSITY, ORDERS, E, N, U, V
from ...numerics.arrays import Array
from ...threads import Advance, run_tasks, serial_blas
from ..prisms.engine import Prisms
from .laurent import TERMS
from .points import point_masses
from .sheets import polygon_fields
from .sides import side_table
from .trapezoids import circle_around, section_fields, section_moments, trapezoid_table

# Work is stations times sides times terms of density. A task takes tens of milliseconds, or about a
# second if every station is on a wall.
_WORK_PER_TASK = 2**17
# The fixed cost of a station equals that of this many sides.
_SET_UP_SIDES = 16


@dataclass(frozen=True)
class PolygonPrism:
    """A polygonal prism's tables for the kernels, and the rectangular prism around it."""

    bounds: Array
    sides: Array
    circle: Array
    masses: Array


def make_polygon_prism(points: Array, low: float, high: float) -> PolygonPrism:
    """The tables of a checked outline between two levels."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    bounds = np.array([[west, east, south, north, low, high]])
    with serial_blas:
        return PolygonPrism(bounds, side_table(points), *point_masses(points))


def polygon_components(
    stations: Array,
    body: PolygonPrism,
    layers: Prisms,
    components: Sequence[int],
    threads: int,
    advance: Advance,
) -> Array:
    """Components of ``fields.py``, ``DENSITY`` too: shape (components, stations)."""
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


def section_components(
    stations: Array,
    points: Array,
    strike: tuple[float, float],
    layers: Prisms,
    components: Sequence[int],
    threads: int,
    advance: Advance,
) -> Array:
    """As `polygon_components`, for an outline and stations in the plane of east and up."""
    count, wanted = len(stations[0]), list(components)
    out = np.zeros((len(wanted), count))
    if not count or not len(layers.bounds) or strike[0] == strike[1]:
        advance(1.0)
        return out
    levels, series = (np.array(a, order="C") for a in (layers.bounds[:, 4:], layers.series))
    sides, only_up = side_table(points), set(wanted) == {U}
    trapezoids = trapezoid_table(sides, levels)
    circle, moments = circle_around(points), np.zeros(TERMS, complex)
    if math.isinf(strike[0]):
        section_moments(trapezoids, circle, levels, series, moments)
    tables = (sides, trapezoids, strike, levels, series, circle, moments)

    def compute(run: slice) -> None:
        places = np.ascontiguousarray(stations[:, run].T)
        view, results = np.empty((len(sides), 4)), np.zeros((len(places), DENSITY + 1))
        section_fields(places, *tables, only_up, view, results)
        out[:, run] = results[:, wanted].T
        advance(len(places) / count)

    size = math.ceil(_WORK_PER_TASK / (len(trapezoids) + _SET_UP_SIDES))
    run_tasks(compute, [slice(first, first + size) for first in range(0, count, size)], threads)
    return out
