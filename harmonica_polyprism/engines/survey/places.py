"""What all stations share, and where a rectangle of ground lies from one of them."""

import math
from typing import Any, NamedTuple

from ...numerics.geometry import EARTH_RADIUS, sincos
from ...numerics.jit import inline
from .patches import Four


class Settings(NamedTuple):
    """
    What all stations share.

    ``weights`` turn an error of each order into units of the tolerance, and are zero for an order
    that is not wanted. ``vertical`` says that the only vector component is the vertical one.
    ``reach`` is that of `add_lines`.
    """

    geographic: bool
    curved: bool
    radius: float
    inner_radius: float
    weights: tuple[float, float, float] = (0.0, 0.0, 0.0)
    vertical: bool = False
    reach: int = 0


class Station(NamedTuple):
    """
    A station, the level from which mass counts, and how the ground is bent to meet it.

    One piece of ground may err by ``budget`` tolerances. ``east`` and ``north`` undo a projection
    around the station: see `on_ground`.
    """

    x: float
    y: float
    height: float
    sine: float
    cosine: float
    level: float
    bend: float
    bend_radius: float
    budget: float
    east: tuple[float, float, float, float, float]
    north: tuple[float, float, float, float, float]


#: The columns of a table of stations that callers change.
HEIGHT, COSINE, LEVEL, BEND, BUDGET = map(
    Station._fields.index, ("height", "cosine", "level", "bend", "budget")
)


class Place(NamedTuple):
    """
    A rectangle as a station sees it, in true metres.

    ``distance`` runs along the ground to its centre, and grows in the direction ``east``,
    ``north``. ``hx`` and ``hy`` are its half-widths at the centre, and ``reach`` the farthest that
    it gets from there. Its nearest point lies ``aside``. On the globe it spans ``2·turn`` radians
    of longitude, and is wider at one end by the share ``taper``.
    """

    distance: float
    east: float
    north: float
    hx: float
    hy: float
    reach: float
    aside: float
    turn: float
    taper: float


@inline
def on_ground(u: Any, v: Any, station: Station) -> tuple[Any, Any, Any]:
    """The true offsets of places on a projected grid, and the true area of a unit of the grid."""
    e, n = station.east, station.north
    along = (e[0] + 2 * e[2] * u + e[3] * v) * (n[1] + n[3] * u + 2 * n[4] * v)
    across = (e[1] + e[3] * u + 2 * e[4] * v) * (n[0] + 2 * n[2] * u + n[3] * v)
    east = u * (e[0] + e[2] * u + e[3] * v) + v * (e[1] + e[4] * v)
    north = u * (n[0] + n[2] * u + n[3] * v) + v * (n[1] + n[4] * v)
    return east, north, along - across


@inline
def _half_angle(arc: float) -> tuple[float, float]:
    """Sine and cosine of half of an arc's angle; to 600 km, short series are good to 1e-11."""
    a = arc * (0.5 / EARTH_RADIUS)
    if abs(a) > 0.05:
        return sincos(a)
    return a * (1 - a * a * (1 / 6 - a * a * (1 / 120))), 1 - a * a * (0.5 - a * a * (1 / 24))


@inline
def place_of(sides: Four, station: Station, settings: Settings) -> Place:
    """Where a rectangle lies whose sides are relative to the station."""
    x, y = 0.5 * (sides[0] + sides[1]), 0.5 * (sides[2] + sides[3])
    hx, hy = 0.5 * (sides[1] - sides[0]), 0.5 * (sides[3] - sides[2])
    if settings.geographic:
        (sx, cx), (sy, cy) = _half_angle(x), _half_angle(y)
        parallel = max(station.cosine * (1 - 2 * sy * sy) - station.sine * 2 * sy * cy, 1e-300)
        meridian = station.sine * (1 - 2 * sy * sy) + station.cosine * 2 * sy * cy
        square = min(sy * sy + station.cosine * parallel * sx * sx, 1.0)
        sine, east = math.sqrt(square), station.cosine * sx * cx
        north = sy * cy - station.cosine * meridian * sx * sx
        angle = sine * (1 + square * (1 / 6 + square * 3 / 40)) if sine < 0.02 else math.asin(sine)
        distance, chord = 2 * EARTH_RADIUS * angle, 2 * EARTH_RADIUS * sine
        turn, taper = (
            hx * (1 / EARTH_RADIUS),
            min(hy * abs(meridian) / (EARTH_RADIUS * parallel), 1),
        )
        hx, slack = hx * parallel, 0.5 * hx * parallel * turn
        inverse = 1 / (math.sqrt(east * east + north * north) + 1e-300)
    else:
        along = hy * (station.north[1] + station.north[3] * x + 2 * station.north[4] * y)
        east, north, area = on_ground(x, y, station)
        hx, hy, turn, taper = hx * hy * area / along, along, 0.0, 0.0
        distance = chord = math.sqrt(east * east + north * north)
        inverse, slack = 1 / (distance + 1e-300), hy * abs(station.east[1])
    east, north, wide = east * inverse, north * inverse, hx * (1 + taper)
    gaps = max(chord * abs(east) - wide, 0.0), max(chord * abs(north) - hy, 0.0)
    reach = math.sqrt(wide * wide + hy * hy)
    aside = max(math.sqrt(gaps[0] * gaps[0] + gaps[1] * gaps[1]) - slack, chord - reach, 0.0)
    return Place(distance, east, north, hx, hy, reach, aside, turn, taper)


@inline
def bump(square: float, station: Station) -> float:
    """How far the ground is bent at a squared distance: fully at the station, then less."""
    left = max(1 - square / (station.bend_radius * station.bend_radius), 0.0)
    return station.bend * left * left * left
