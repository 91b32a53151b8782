"""
The fields of vertical line masses, in closed form, and of point masses, without the factor G.

A quadrature replaces a column by a few of these. On a sphere of radius R a line is radial, and its
mass per metre grows as (r/R)², like the column's cross-section. ``curvature`` is 1/R.

The kernels take WIDTH sources at once, one in each lane of a vector. Their sums have a row for each
of the ten components of `fields.AXES`, and ``extent`` says which of those are computed.
"""

from collections.abc import Sequence
from typing import Any

from ...fields import AXES, U
from ...numerics import sphere as place
from ...numerics.arrays import Array
from ...numerics.elementary import log1p
from ...numerics.jit import bare, inline
from ...numerics.lanes import WIDTH, Lanes, at, load, sqrt, where
from ...numerics.tracing import traced

#: Which components are computed: the vertical one, all up to the vector, or all.
VERTICAL, VECTOR, TENSOR = range(3)
COMPONENTS = len(AXES)
# For each extent, 1 marks the components that are computed, and None those that are compiled away.
_VERTICAL = tuple(1 if component == U else None for component in range(len(AXES)))
_VECTOR, _TENSOR = (tuple(1 if len(axes) <= order else None for axes in AXES) for order in (1, 2))
MASKS = _VERTICAL, _VECTOR, _TENSOR


def point_vector(a: Any, q: Any) -> Any:
    """Attraction of a unit mass at offset ``a`` along the axis and distance ``1/q``."""
    return a * q * q * q


def point_tensor(a: Any, b: Any, diagonal: float, q: Any) -> Any:
    """Gradient of a unit mass at offsets ``a`` and ``b`` along the two axes."""
    return (3 * a * b * q * q - diagonal) * q * q * q


def point_field(offset: Sequence[Any], q: Any) -> Any:
    """The field of a unit mass at an offset and a distance ``1/q``, as a function of the axes."""

    def field(*axes: int) -> Lanes:
        if len(axes) < 2:
            return point_vector(offset[axes[0]], q) if axes else q
        return point_tensor(offset[axes[0]], offset[axes[1]], float(axes[0] == axes[1]), q)

    return field


@inline
def extent_of(components: Array) -> int:
    """The first of VERTICAL, VECTOR and TENSOR that includes all the given components."""
    extent = VERTICAL
    for f in range(components.size):
        extent = max(
            extent, TENSOR if components[f] > U else VECTOR if components[f] < U else VERTICAL
        )
    return extent


def add_fields(sums: Any, wanted: Sequence[Any], mass: Lanes, field: Any) -> None:
    """Add the mass times ``field(*axes)`` to the sum of each wanted component."""
    for component, axes in enumerate(AXES):
        if wanted[component] is not None:
            sums[component] = sums[component] + mass * field(*axes)


@traced
def _add_line(sums: Any, spot: Any, ends: Any, mass: Lanes, curvature: Any, wanted: Any) -> None:
    """
    Add the field of a line, whose ``mass`` is given per metre at sea level.

    ``spot`` is where it crosses sea level: east, north, and the drop below the horizontal (the
    sag). ``ends`` are the heights of the station, the bottom and the top. On a plane,
    ``curvature`` may be None.

    From the station, a point of the line is at r = near + u·up, where ``up`` is the line's
    direction and ``near`` is perpendicular to it. Its distance is ℓ, with ℓ² = d² + u². The mass
    per metre is in proportion to w = Σ growth[n]·uⁿ. Then, from u1 to u2,

        potential = ∫ w/ℓ du,    g_i = ∫ w·r_i/ℓ³ du,    g_ij = ∫ w·(3·r_i·r_j/ℓ⁵ − δ_ij/ℓ³) du.

    These are sums of a[n], b[n] and c[n], the integrals of uⁿ/ℓ, uⁿ/ℓ³ and uⁿ/ℓ⁵.
    """
    (x, y, sag), (height, bottom, top) = spot, ends
    up, near, level, growth = (0, 0, 1), (x, y, 0), 0, [1]
    if curvature is not None:
        spread, up = 1.0 + curvature * height, (curvature * x, curvature * y, 1.0 - curvature * sag)
        level = spread * sag  # u at the station's height; spread is the station's r/R
        near = spread * x - level * up[0], spread * y - level * up[1], -level - level * up[2]
        root = spread - curvature * level  # r/R at u = 0
        growth = [root * root, 2.0 * curvature * root, curvature * curvature]
    d2 = sum(part * part for part in near) + 1e-200  # never zero, since it is a divisor
    u1, u2 = bottom - height + level, top - height + level
    l1, l2 = sqrt(d2 + u1 * u1), sqrt(d2 + u2 * u2)
    # Differences are written so that they do not cancel, also on the line's prolongation.
    squares, one_side = (u2 - u1) * (u2 + u1), u1 * u2 > 0.0
    divisor = where(one_side, u2 * l1 + u1 * l2, d2)
    inverse = 1.0 / (l1 * l2 * (l1 + l2) * divisor)
    # That one division gives q12 = 1/(ℓ1·ℓ2), a1 = ℓ2 − ℓ1, b0 = (u2/ℓ2 − u1/ℓ1)/d² and
    # b1 = 1/ℓ1 − 1/ℓ2.
    q12, a1 = inverse * (l1 + l2) * divisor, squares * inverse * l1 * l2 * divisor
    b0, b1 = where(one_side, squares, u2 * l1 - u1 * l2) * inverse * (l1 + l2), a1 * q12
    # a0 = ln((ℓ2 + u2)/(ℓ1 + u1)), from ℓ2 − u2 = n2/m2 and ℓ1 + u1 = n1/m1, which do not cancel.
    above, below = l2 + abs(u2), l1 + abs(u1)
    n2, m2 = where(u2 > 0.0, d2, above), where(u2 > 0.0, above, 1.0)
    n1, m1 = where(u1 < 0.0, d2, below), where(u1 < 0.0, below, 1.0)
    a0 = log1p(2.0 * (u2 - u1) * m1 * m2 / (n2 * m1 + n1 * m2))
    q1, q2 = q12 * l2, q12 * l1
    d2_c0 = (2.0 * b0 + u2 * q2 * q2 * q2 - u1 * q1 * q1 * q1) * (1 / 3)
    c1 = b1 * (q1 * q1 + q12 + q2 * q2) * (1 / 3)
    a = a0, a1, 0.5 * (u2 * l2 - u1 * l1 - d2 * a0)
    b, c = (b0, b1, a0 - d2 * b0, a1 - d2 * b1), (d2_c0 / d2, c1, b0 - d2_c0, b1 - d2 * c1)
    # The integrals of w/ℓ, w/ℓ³, w·u/ℓ³, w/ℓ⁵ and w·u/ℓ⁵.
    potential, across, along, even, odd = (
        sum(term * w for term, w in zip(integrals, growth, strict=False))
        for integrals in (a, b, b[1:], c, c[1:])
    )

    def field(*axes: int) -> Lanes:
        if len(axes) < 2:
            return across * near[axes[0]] + along * up[axes[0]] if axes else potential
        i, j = axes
        value = even * near[i] * near[j] + odd * (near[i] * up[j] + near[j] * up[i])
        value = 3.0 * (value + (across - d2 * even) * up[i] * up[j])
        return value - across if i == j else value

    add_fields(sums, wanted, mass, field)


@traced
def _add_point(sums: Any, spot: Any, ends: Any, mass: Lanes, curvature: Lanes, wanted: Any) -> None:
    """As `_add_line`, for a point. ``ends`` are the heights of the station and the point."""
    spread = 1.0 + curvature * ends[1]
    offset = spread * spot[0], spread * spot[1], (ends[1] - ends[0]) - spread * spot[2]
    q = 1.0 / sqrt(sum(part * part for part in offset))
    add_fields(sums, wanted, mass, point_field(offset, q))


@inline
def _located(work: Array, n: int) -> tuple[tuple[Lanes, Lanes, Lanes], Lanes]:
    """Read the results of `sphere.locate` from source n on: (east, north, sag), and the area."""
    stride = work.shape[1]
    east, north = load(work, place.EAST * stride + n), load(work, place.NORTH * stride + n)
    return (east, north, load(work, place.SAG * stride + n)), load(work, place.AREA * stride + n)


@bare
def add_lines(
    work: Array,
    count: int,
    rows: tuple[int, int, int, int],
    weight: float,
    curvature: float,
    extent: int,
    sums: Array,
) -> None:
    """
    Add the fields of ``count`` lines, times a quadrature's ``weight``, to ``sums``.

    ``work`` has a column for each line, whose position `sphere.locate` has filled in. ``rows`` are
    the indices of its rows of stations' heights, bottoms, tops, and masses per metre at sea level.
    ``sums`` has ten rows of lanes for each WIDTH lines.
    """
    stride, (heights, bottoms, tops, masses) = work.shape[1], rows
    for n in range(0, count, WIDTH):
        (spot, area), out = _located(work, n), at(sums, 0, COMPONENTS * n)
        height, bottom = load(work, heights * stride + n), load(work, bottoms * stride + n)
        ends = height, bottom, load(work, tops * stride + n)
        mass = weight * area * load(work, masses * stride + n)
        if extent == VERTICAL and curvature == 0:
            _add_line(out, spot, ends, mass, None, _VERTICAL)
        elif extent == VERTICAL:
            _add_line(out, spot, ends, mass, curvature, _VERTICAL)
        elif extent == VECTOR:
            _add_line(out, spot, ends, mass, curvature, _VECTOR)
        else:
            _add_line(out, spot, ends, mass, curvature, _TENSOR)


@bare
def add_points(
    work: Array,
    count: int,
    rows: tuple[int, int, int],
    weight: float,
    curvature: float,
    extent: int,
    sums: Array,
) -> None:
    """
    As `add_lines`, for a stack of point masses in place of each line.

    ``rows`` holds the row of the stations' heights, the first row of the points, and the number of
    points in a stack. Each point takes two rows: its height, and then its mass.
    """
    stride, (heights, first_level, levels) = work.shape[1], rows
    for n in range(0, count, WIDTH):
        (spot, area), out = _located(work, n), at(sums, 0, COMPONENTS * n)
        for level in range(first_level, first_level + 2 * levels, 2):
            ends = load(work, heights * stride + n), load(work, level * stride + n)
            mass = weight * area * load(work, (level + 1) * stride + n)
            if extent == VERTICAL:
                _add_point(out, spot, ends, mass, curvature, _VERTICAL)
            elif extent == VECTOR:
                _add_point(out, spot, ends, mass, curvature, _VECTOR)
            else:
                _add_point(out, spot, ends, mass, curvature, _TENSOR)
