"""How far a part of the ground is from a station, and what an approximation of it can cost."""

import math
from typing import NamedTuple

from ...numerics.geometry import EARTH_RADIUS, sincos
from ...numerics.jit import inline
from .patches import Four


class Settings(NamedTuple):
    """
    What all stations share. All errors are in units of the tolerance.

    ``weights`` turn an error of each order into those units, and are zero for an order that is not
    wanted. ``vertical`` says that the only vector component is the vertical one. One part of the
    ground may err by ``budget``, and each whole rim by ``rim_budget``.
    """

    geographic: bool
    curved: bool
    crust: float
    water: float
    radius: float
    inner_radius: float
    weights: tuple[float, float, float]
    vertical: bool
    budget: float
    rim_budget: float


class Station(NamedTuple):
    """
    A station, the level from which mass counts, and how the ground is bent to meet it.

    ``east`` and ``north`` undo a projection around it: see `on_ground`.
    """

    x: float
    y: float
    height: float
    sine: float
    cosine: float
    reference: float
    bend: float
    bend_radius: float
    east: tuple[float, float, float, float, float]
    north: tuple[float, float, float, float, float]


@inline
def on_ground(u: float, v: float, station: Station) -> tuple[float, float, float]:
    """The true offsets of a place on a projected grid, and the true area of a unit of the grid."""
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
def place_of(
    sides: Four, station: Station, settings: Settings
) -> tuple[float, float, float, float, float]:
    """
    Where a rectangle lies whose sides are relative to the station.

    Returns the distance to its centre, its true half-widths, and the east and north parts of the
    direction in which that distance grows.
    """
    x, y = 0.5 * (sides[0] + sides[1]), 0.5 * (sides[2] + sides[3])
    hx, hy = 0.5 * (sides[1] - sides[0]), 0.5 * (sides[3] - sides[2])
    if not settings.geographic:
        hy_true = hy * (station.north[1] + station.north[3] * x + 2 * station.north[4] * y)
        x, y, area = on_ground(x, y, station)
        hx, hy = hx * hy * area / hy_true, hy_true
        distance = math.sqrt(x * x + y * y) + 1e-300
        return distance, hx, hy, x / distance, y / distance
    (sx, cx), (sy, cy) = _half_angle(x), _half_angle(y)
    parallel = station.cosine * (1 - 2 * sy * sy) - station.sine * 2 * sy * cy
    meridian = station.sine * (1 - 2 * sy * sy) + station.cosine * 2 * sy * cy
    chord = math.sqrt(max(sy * sy + station.cosine * parallel * sx * sx, 0.0))
    east, north = station.cosine * sx * cx, sy * cy - station.cosine * meridian * sx * sx
    inverse = 1 / (chord * math.sqrt(max(1 - chord * chord, 0.0)) + 1e-300)
    square = chord * chord  # The series of the arcsine is within 1e-8 out to the largest radius.
    distance = (
        2
        * EARTH_RADIUS
        * chord
        * (1 + square * (1 / 6 + square * (3 / 40 + square * (5 / 112 + square / 32))))
    )
    return distance, hx * max(parallel, 0.0), hy, east * inverse, north * inverse


@inline
def field_per_unit_mass(gap: float, rise: float, settings: Settings) -> float:
    """The most that a unit of mass matters, ``gap`` away or more and at most ``rise`` off level."""
    q, weights = 1 / gap, settings.weights
    tilt = min((rise + gap * gap * (0.5 / EARTH_RADIUS)) * q, 1.0) if settings.vertical else 1.0
    return q * max(weights[0], q * tilt * weights[1], 2 * q * q * weights[2])


@inline
def growth(power: int, settings: Settings) -> float:
    """How much larger the kernel's term of a degree is than that of 1/r, at most."""
    if settings.weights[2] > 0 or settings.vertical:
        return 0.5 * (power + 1) * (power + 2)
    return power + 1.0 if settings.weights[1] > 0 else 1.0


@inline
def share_within(radius: float, place: tuple[float, float, float, float, float]) -> float:
    """The share of a small rectangle that lies within a circle, whose rim is taken as straight."""
    distance, hx, hy, east, north = place
    a, b = abs(east) * hx, abs(north) * hy
    a, b = max(a, b), min(a, b) + 1e-9 * (a + b)
    # On average, the true rim lies this far inside its tangent.
    depth = radius - distance - ((north * hx) ** 2 + (east * hy) ** 2) / (6 * radius)
    if abs(depth) <= a - b:
        return 0.5 + 0.5 * depth / a
    corner = max(a + b - abs(depth), 0.0) ** 2 / (8 * a * b)
    return 1 - corner if depth > 0 else corner


@inline
def rim_share(
    place: tuple[float, float, float, float, float],
    mass_error: float,
    column_error: float,
    settings: Settings,
) -> float:
    """
    The share of a rectangle between the two radii, or -1 if it must be cut to know that well.

    On a rim, its whole field is scaled by that share. ``mass_error`` is the field of a layer as
    thick as the spread of its heights, and ``column_error`` that of all of its mass.
    """
    distance, reach = place[0], 1.02 * math.sqrt(place[1] * place[1] + place[2] * place[2])
    if distance - reach >= settings.radius or distance + reach <= settings.inner_radius:
        return 0.0
    share = 1.0
    for radius, sign in ((settings.radius, 1.0), (settings.inner_radius, -1.0)):
        if radius > 0 and abs(distance - radius) < reach:
            # A share f errs by √(f·(1 - f)) of the spread at most, which is a third on average.
            error = (mass_error + column_error * reach / radius) / 3
            # A rim comes this near to about 7·radius/reach such rectangles.
            if reach > radius / 16 or error > settings.rim_budget * reach / (7 * radius):
                return -1.0
            share += sign * share_within(radius, place) - max(sign, 0.0)
    return max(share, 0.0)
