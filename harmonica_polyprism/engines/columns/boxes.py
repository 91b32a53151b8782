"""
The Gauss-Legendre rule of one box in longitude, latitude and radius: its size, points and field.

A box is six offsets from a place, in radians and metres. The place is the sine and the cosine of
its latitude, and its radius. Offsets from the station keep their digits however small the box is.
"""

import math
from typing import Any

from ...numerics.arrays import BOTTOM, EAST, NORTH, SOUTH, TOP, WEST, Array
from ...numerics.jit import bare, inline
from ...numerics.lanes import WIDTH, Lanes, at, load, sqrt, store
from ...numerics.tracing import traced
from .lines import MASKS, VECTOR, VERTICAL, add_fields, point_field

Triple = tuple[float, float, float]
#: No rule is asked for a smaller relative error, since rounding would hide it.
ROUND_OFF = 1e-15
#: The most nodes along a side, for a uniform density: a parallel's points fill one vector. Long
#: rules let near stations share their points.
LONGEST_RULE = WIDTH
_VERTICAL, _VECTOR, _TENSOR = MASKS
# The rows of an array of points, and then those of their directions, on the unit sphere.
_X, _Y, _Z, _MASS, _EAST, _NORTH, _SAG, _AREA, POINT_ROWS = range(9)


@inline
def _parallel(place: Triple, offset: float) -> float:
    """The cosine of the latitude at an offset from the place's."""
    return max(place[1] * math.cos(offset) - place[0] * math.sin(offset), 0.0)


@bare
def measure(box: Array, place: Triple) -> tuple[Triple, float, float]:
    """A box's greatest half-widths in metres, and the least and greatest cosine of its latitude."""
    south, north = _parallel(place, box[SOUTH]), _parallel(place, box[NORTH])
    on_equator = box[SOUTH] < -math.atan2(place[0], place[1]) < box[NORTH]
    widest, top = 1.0 if on_equator else max(south, north), place[2] + box[TOP]
    hx, hy = 0.5 * (box[EAST] - box[WEST]), 0.5 * (box[NORTH] - box[SOUTH])
    return (top * widest * hx, top * hy, 0.5 * (box[TOP] - box[BOTTOM])), min(south, north), widest


@inline
def _ellipse(ratio: float) -> float:
    """The Bernstein ellipse through a singularity that is so many half-widths from an interval."""
    return ratio + math.sqrt(1 + ratio * ratio)


@bare
def _count(rho: float, error: float, order: int, tails: Array, terms: int) -> int:
    """
    The nodes that integrate a kernel times a series to a relative error, or 0 if too many.

    n nodes are exact below degree 2n, and the kernel's term of degree m falls as ρ**(-m). So the
    series' term of degree j leaves ρ**(j - 2n). The factor is that of `gauss.squared_ratios`.
    """
    rest, inverse = 1.0, 1 / rho
    for m in range(1, 2 * (LONGEST_RULE + terms // 2) + 1):
        rest = rest * inverse + (tails[m] if m < terms else 0.0)
        binomial = 1.0 if order == 0 else (m + 1) * (1.0 if order == 1 else 0.5 * m + 1)
        if m % 2 == 0 and 4.8 * binomial * rest <= error:
            return m // 2
    return 0


@bare
def choose_rule(
    box: Array,
    halves: Triple,
    widest: float,
    top: float,
    gap: float,
    allowed: Triple,
    tails: Array,
) -> tuple[int, int, int]:
    """
    The nodes along each side of a box that is ``gap`` away; 0 for a side that must be cut.

    ``allowed`` is the error for each order of derivative, at unit density. ``tails[j]`` is the sum
    of the density's Chebyshev coefficients from degree j on, in size, over that of them all.
    """
    hx, hy, hz = halves
    gap = max(gap, 1e-100)
    error, order, field = 1e-2, 0, 8 * hx * hy * hz
    for k in range(3):
        field /= gap
        if allowed[k] < math.inf:
            error, order = min(error, allowed[k] / field), k
    error = max(error, ROUND_OFF)
    # On a circle of radius a the singularity is at least ln(1 + gap/a) radians away, which is more
    # than gap/(a + gap/2).
    x = _ellipse(gap / (hx + 0.25 * gap * (box[EAST] - box[WEST])))
    y = _ellipse(gap / (hy + 0.25 * gap * (box[NORTH] - box[SOUTH])))
    z = _ellipse(gap / hz)
    # The volume element r²·cos(latitude) grows on the ellipse too.
    across, along = 1 + 0.5 * y * hy / (top * widest), (1 + 0.5 * z * hz / (top - hz)) ** 2
    nx = _count(x, error, order, tails, min(tails.size, 1)) if 2 * gap >= hx else 0
    ny = _count(y, error / across, order, tails, min(tails.size, 1)) if 2 * gap >= hy else 0
    nz = _count(z, error / along, order, tails, tails.size) if 2 * gap >= hz else 0
    return nx, ny, nz


@inline
def density_at(series: Array, ends: tuple[float, float], offset: float) -> float:
    """Clenshaw's sum of a Chebyshev series between two ends."""
    s = ((offset - ends[0]) - (ends[1] - offset)) / (ends[1] - ends[0])
    last = before = 0.0
    for j in range(series.size - 1, 0, -1):
        last, before = series[j] + 2 * s * last - before, last
    return float(series[0] + s * last - before)


@bare
def place_points(
    box: Array,
    place: Triple,
    counts: tuple[int, int, int],
    series: Array,
    ends: tuple[float, float],
    rule: tuple[Array, Array],
    points: Array,
) -> int:
    """
    Write the point masses of a rule, east, north and up from the place, and return their number.

    The density is a ``series`` between the radial offsets ``ends``.
    """
    (nodes, weights), (nx, ny, nz), (sine, cosine, radius) = rule, counts, place
    hx, hy = 0.5 * (box[EAST] - box[WEST]), 0.5 * (box[NORTH] - box[SOUTH])
    hz, sheet = 0.5 * (box[TOP] - box[BOTTOM]), nx * ny
    # Versines, unlike cosines, keep their digits beside the place.
    for i in range(nx):
        angle = box[WEST] + hx * (1 + nodes[nx, i])
        points[_X, i], points[_Y, i] = math.sin(angle), 2 * math.sin(0.5 * angle) ** 2
        points[_MASS, i] = hx * hy * weights[nx, i]
    stride = points.shape[1]
    sine_x, versine_x = load(points, _X * stride), load(points, _Y * stride)
    widths = load(points, _MASS * stride)
    # Each store may run past its own points, into those that are written next.
    for j in range(ny):
        angle, n = box[SOUTH] + hy * (1 + nodes[ny, j]), j * nx
        sine_y, versine_y = math.sin(angle), 2 * math.sin(0.5 * angle) ** 2
        parallel = cosine - cosine * versine_y - sine * sine_y
        store(points, _EAST * stride + n, parallel * sine_x)
        store(points, _NORTH * stride + n, sine_y + sine * parallel * versine_x)
        store(points, _SAG * stride + n, versine_y + cosine * parallel * versine_x)
        store(points, _AREA * stride + n, weights[ny, j] * parallel * widths)
    for k in range(nz):
        offset = box[BOTTOM] + hz * (1 + nodes[nz, k])
        r = radius + offset
        mass = hz * weights[nz, k] * r * r * density_at(series, ends, offset)
        for m in range(0, sheet, WIDTH):
            n = k * sheet + m
            store(points, _X * stride + n, r * load(points, _EAST * stride + m))
            store(points, _Y * stride + n, r * load(points, _NORTH * stride + m))
            store(points, _Z * stride + n, offset - r * load(points, _SAG * stride + m))
            store(points, _MASS * stride + n, mass * load(points, _AREA * stride + m))
    count = sheet * nz
    for n in range(count, count + -count % WIDTH):  # Points without mass fill the last vector.
        points[_X, n], points[_Y, n], points[_Z, n] = points[_X, 0], points[_Y, 0], points[_Z, 0]
        points[_MASS, n] = 0.0
    return count


@traced
def _add_point(sums: Any, offset: Any, axes: Any, mass: Lanes, wanted: Any) -> None:
    q = 1.0 / sqrt(sum(part * part for part in offset))
    turned = [sum(a * b for a, b in zip(axis, offset, strict=True)) for axis in axes]
    add_fields(sums, wanted, mass, point_field(turned, q))


@inline
def add_masses(points: Array, count: int, frame: Array, extent: int, sums: Array, row: int) -> None:
    """
    Add the fields of points to a row of ``sums``, which has a vector of lanes for each component.

    The rows of ``frame`` are the station's east, north and up, and its position.
    """
    stride, out = points.shape[1], at(sums, row, 0)
    axes = (
        (frame[0, 0], frame[0, 1], frame[0, 2]),
        (frame[1, 0], frame[1, 1], frame[1, 2]),
        (frame[2, 0], frame[2, 1], frame[2, 2]),
    )
    for n in range(0, count, WIDTH):
        x, y = load(points, _X * stride + n), load(points, _Y * stride + n)
        offset = x - frame[3, 0], y - frame[3, 1], load(points, _Z * stride + n) - frame[3, 2]
        mass = load(points, _MASS * stride + n)
        if extent == VERTICAL:
            _add_point(out, offset, axes, mass, _VERTICAL)
        elif extent == VECTOR:
            _add_point(out, offset, axes, mass, _VECTOR)
        else:
            _add_point(out, offset, axes, mass, _TENSOR)
