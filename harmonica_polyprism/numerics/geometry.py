"""Where a point of a DEM lies in a station's east-north-up frame, on the plane or the sphere."""

import math
from typing import Any

import numpy as np

from .arrays import Array
from .elementary import atan2, polynomial
from .jit import bare, inline
from .lanes import WIDTH, Lanes, bits, load, rint, splat, sqrt, store
from .tracing import traced

EARTH_RADIUS = 6_371_000.0
CIRCLE = 2 * math.pi * EARTH_RADIUS

# The rows of the work array that `locate` reads, then those that it writes.
X, Y, SIN_LATITUDE, COS_LATITUDE, EAST, NORTH, SAG, AREA = range(8)
PLACE_ROWS = 8

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
# The same, long enough for a quarter of a turn.
_WIDE_SERIES = [
    [(-1) ** n / math.factorial(2 * n + odd) for n in range(10, -1, -1)] for odd in (1, 0)
]
# Those of the sine and the versine, to 1e-14 within so many metres.
_NARROW_SERIES = [
    [(-1) ** n / math.factorial(2 * n + first) for n in range(3, -1, -1)] for first in (1, 2)
]
NARROW = 5e5
_HALF_PI_HEAD, _HALF_PI_TAIL = 1.57079632673412561417, 6.07710050650619224932e-11


@inline
def _horner(c: tuple[float, ...], x: float) -> float:
    return ((((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]) * (
        x
    ) + c[7]


@inline
def sincos(angle: float) -> tuple[float, float]:
    """Sine and cosine to 1e-15 without a branch or a library call, so that loops stay packed."""
    turns = np.rint(angle * (2 / math.pi))
    rest = (angle - turns * _HALF_PI_HEAD) - turns * _HALF_PI_TAIL
    sine, cosine = rest * _horner(_SINE, rest * rest), _horner(_COSINE, rest * rest)
    quadrant = turns - 4.0 * np.rint(0.25 * turns)
    odd = abs(quadrant) == 1.0
    sign = quadrant if odd else 1.0 - abs(quadrant)
    return sign * (cosine if odd else sine), sign * (-sine if odd else cosine)


@inline
def log_height(height: float) -> float:
    """``R·ln(1 + height/R)``, in which the sphere's kernel depends on differences alone."""
    s = height / (2 * EARTH_RADIUS + height)
    z = s * s
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11)))))
    return 2 * EARTH_RADIUS * s * series


@inline
def true_height(level: Any) -> Any:
    """The inverse of `log_height`."""
    series = 1.0 + level * (1 / (11 * EARTH_RADIUS))
    for n in range(10, 1, -1):
        series = 1.0 + series * level * (1 / (n * EARTH_RADIUS))
    return level * series


def sine_and_versine(angle: Lanes, wide: Any) -> tuple[Lanes, Lanes]:
    """Within a traced function. Versines, unlike cosines, keep their digits beside the station."""
    if wide is None:
        square = angle * angle
        sine, versine = (polynomial(series, square) for series in _NARROW_SERIES)
        return angle * sine, square * versine
    half = 0.5 * angle - math.pi * rint(angle * (0.5 / math.pi))
    sine, cosine = (polynomial(series, half * half) for series in _WIDE_SERIES)
    return 2.0 * half * sine * cosine, 2.0 * (half * sine) * (half * sine)


@traced
def _on_globe(x: Lanes, y: Lanes, sine: Lanes, cosine: Lanes, wide: Any) -> tuple[Lanes, ...]:
    sine_x, versine_x = sine_and_versine(x * (1 / EARTH_RADIUS), wide)
    sine_y, versine_y = sine_and_versine(y * (1 / EARTH_RADIUS), wide)
    parallel = cosine - cosine * versine_y - sine * sine_y
    inward = parallel * versine_x
    offsets = parallel * sine_x, sine_y + sine * inward, versine_y + cosine * inward
    return *(EARTH_RADIUS * offset for offset in offsets), parallel


@traced
def _on_map(x: Lanes, y: Lanes, wide: Any) -> tuple[Lanes, ...]:
    """The map is taken as equidistant about each station."""
    square = (x * x + y * y) * EARTH_RADIUS**-2
    if wide is None:
        shrink, versine = (polynomial(series, square) for series in _NARROW_SERIES)
        return x * shrink, y * shrink, EARTH_RADIUS * square * versine, shrink
    angle = sqrt(square) + 1e-100
    sine, versine = sine_and_versine(angle, wide)
    shrink = sine / angle
    return x * shrink, y * shrink, EARTH_RADIUS * versine, shrink


@traced
def arc_to(east: Lanes, north: Lanes, sag: Lanes) -> Lanes:
    """The distance along the sphere to a place that `locate` has found on it."""
    return EARTH_RADIUS * atan2(sqrt(east * east + north * north), EARTH_RADIUS - sag)


@traced
def _unrolled(place: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    east, north, sag, area = place
    stretch = arc_to(east, north, sag) / (sqrt(east * east + north * north) + 1e-300)
    return east * stretch, north * stretch, splat(0.0), area


@bare
def locate(work: Array, count: int, geographic: bool, curved: bool) -> None:
    """
    Turn offsets on the grid into places at sea level, in the station's frame.

    ``X`` and ``Y`` are metres, or R times the differences in longitude and latitude. ``SAG`` is
    the drop below the station's horizon, and ``AREA`` the true area of a unit of ``X·Y``. The rows
    of ``work`` hold a whole number of lanes.
    """
    stride = work.shape[1]
    for n in range(0, count, WIDTH):
        x, y = load(work, X * stride + n), load(work, Y * stride + n)
        wide, place = bits(abs(x) + abs(y) > NARROW), (x, y, splat(0.0), splat(1.0))
        if geographic:
            sine = load(work, SIN_LATITUDE * stride + n)
            cosine = load(work, COS_LATITUDE * stride + n)
            place = (
                _on_globe(x, y, sine, cosine, 1) if wide else _on_globe(x, y, sine, cosine, None)
            )
            if not curved:
                place = _unrolled(place)
        elif curved:
            place = _on_map(x, y, 1) if wide else _on_map(x, y, None)
        store(work, EAST * stride + n, place[0])
        store(work, NORTH * stride + n, place[1])
        store(work, SAG * stride + n, place[2])
        store(work, AREA * stride + n, place[3])


def point_vector(a: Any, q: Any) -> Any:
    """Attraction of a unit mass at offset ``a`` along the axis and distance ``1/q``."""
    return a * q * q * q


def point_tensor(a: Any, b: Any, diagonal: float, q: Any) -> Any:
    """Gradient of a unit mass at offsets ``a`` and ``b`` along the two axes."""
    return (3 * a * b * q * q - diagonal) * q * q * q


@inline
def gauss_order(gap2: float, half: float, ratios2: Array) -> int:
    """Fewest Gauss nodes for a half-width at a squared distance; one too many if none will do."""
    order = 1
    while order <= ratios2.size and gap2 < ratios2[order - 1] * half * half:
        order += 1
    return order
