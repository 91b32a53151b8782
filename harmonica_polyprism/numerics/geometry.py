"""Where a point of a DEM lies in a station's east-north-up frame, on the plane or the sphere."""

import math
from typing import Any

import numpy as np

from .arrays import Array
from .jit import bare, inline

EARTH_RADIUS = 6_371_000.0

# The rows of the work array that `locate` reads, then those that it writes.
X, Y, SIN_LATITUDE, COS_LATITUDE, EAST, NORTH, SAG, AREA = range(8)
PLACE_ROWS = 8

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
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


@bare
def locate(work: Array, count: int, geographic: bool, curved: bool) -> None:
    """
    Turn offsets on the grid into places at sea level, in the station's frame.

    ``X`` and ``Y`` are metres, or R times the differences in longitude and latitude. ``SAG`` is
    the drop below the station's horizon, and ``AREA`` the true area of a unit of ``X·Y``.
    """
    radius = EARTH_RADIUS
    if geographic:
        for n in range(count):
            sx, cx = sincos(work[X, n] * (0.5 / radius))
            sy, cy = sincos(work[Y, n] * (0.5 / radius))
            # Versines, not cosines, keep their digits beside the station.
            versine_x, versine_y, sine_y = 2 * sx * sx, 2 * sy * sy, 2 * sy * cy
            sine, cosine = work[SIN_LATITUDE, n], work[COS_LATITUDE, n]
            parallel = cosine * (1 - versine_y) - sine * sine_y
            work[EAST, n] = radius * parallel * 2 * sx * cx
            work[NORTH, n] = radius * (sine_y + sine * parallel * versine_x)
            work[SAG, n] = radius * (versine_y + cosine * parallel * versine_x)
            work[AREA, n] = parallel
        if not curved:
            for n in range(count):
                across = math.hypot(work[EAST, n], work[NORTH, n]) + 1e-300
                unroll = radius * math.atan2(across, radius - work[SAG, n]) / across
                work[EAST, n] *= unroll
                work[NORTH, n] *= unroll
                work[SAG, n] = 0.0
    elif curved:
        # The map is taken as equidistant about each station.
        for n in range(count):
            x, y = work[X, n], work[Y, n]
            half = math.sqrt(x * x + y * y) * (0.5 / radius) + 1e-300
            sine, cosine = sincos(half)
            shrink = sine * cosine / half
            work[EAST, n] = x * shrink
            work[NORTH, n] = y * shrink
            work[SAG, n] = 2 * radius * sine * sine
            work[AREA, n] = shrink
    else:
        for n in range(count):
            work[EAST, n] = work[X, n]
            work[NORTH, n] = work[Y, n]
            work[SAG, n] = 0.0
            work[AREA, n] = 1.0


@inline
def point_vector(a: Any, q: Any) -> Any:
    """Attraction of a unit mass at offset ``a`` along the axis and distance ``1/q``."""
    return a * q * q * q


@inline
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
