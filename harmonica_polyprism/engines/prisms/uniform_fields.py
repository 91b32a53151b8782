"""
The fields of uniform prisms, by two formulas that need nothing prepared for a prism.

Each lane holds a prism and a station. A side is the two bounds relative to the station, and the
width. Only the components that are ``wanted`` are compiled: that is a tuple of ten, with None for
each of the others.
"""

import functools
import itertools
import math
from typing import Any

from ...fields import AXES, EE, NN, UU
from ...numerics.elementary import log, log1p
from ...numerics.lanes import Lanes, Mask, sqrt, where
from ...numerics.tracing import traced, traced_long
from .edges import MOST_CANCELLATION, edge_factor, farthest_corner, solid_angle

Sides = tuple[tuple[Lanes, Lanes, Lanes], ...]
Fields = tuple[Mask, tuple[Lanes, ...]]  # Where they can be trusted, and the components.

#: The line series is compiled to these even orders in the prism's widths.
SERIES_ORDERS = (4, 6, 10)
# The first term left out may be this share of the field, and all of them a few percent more.
_TRUNCATION = 3e-11
_CORNERS = list(itertools.product((0, 1), repeat=2))


def _components(wanted: Any) -> list[int]:
    return [component for component, entry in enumerate(wanted) if entry is not None]


@traced_long
def closed_form(sides: Sides, wanted: Any) -> Fields:
    """
    The textbook formula, with the merged logarithms and angles of Fukushima (2020).

    It is not trusted where it cancels too much, nor on an edge.
    """
    squares = [(low * low, high * high) for low, high, _ in sides]

    def others(axis: int) -> list[int]:
        return [other for other in range(3) if other != axis]

    @functools.cache
    def distance(*corner: int) -> Lanes:
        return sqrt(sum(squares[axis][end] for axis, end in enumerate(corner)))

    @functools.cache
    def edge(axis: int, *ends: int) -> tuple[Lanes, Lanes, Lanes]:
        """The exponential of ∫dl/r along an axis, and the two terms that `solid_angle` takes."""
        low, high, length = sides[axis]
        r1, r2 = (distance(*ends[:axis], end, *ends[axis:]) for end in (0, 1))
        across = sum(squares[other][end] for other, end in zip(others(axis), ends, strict=True))
        factor = length * edge_factor(across, low, high, r1, r2)
        return 1 + factor * (r1 + r2 + length), r1 * r2, factor * (r1 + r2)

    def growth(ends: dict[int, int]) -> Lanes:
        """The same exponential, for the edge at an end of each of two axes."""
        return edge(3 - sum(ends), *(ends[axis] for axis in sorted(ends)))[0]

    @functools.cache
    def face(axis: int, end: int) -> Lanes:
        """A face's solid angle with the sign of its offset. On it, the station is outside."""
        normal, (first, second) = sides[axis][end], others(axis)
        a, b = (edge(second, *((end, n) if axis < first else (n, end))) for n in (0, 1))
        bounds = *sides[first][:2], *sides[second][:2]
        angle = solid_angle(*bounds, abs(normal), a[1], b[1], a[2], b[2])
        return where(normal <= 0.0 if end else normal < 0.0, -angle, angle)

    def field(axes: tuple[int, ...]) -> Lanes:
        if len(axes) == 2:
            a, b = axes
            if a == b:
                return face(a, 0) - face(a, 1)
            low, mixed, other, high = (growth({a: i, b: j}) for i, j in _CORNERS)
            return log(low * high / (mixed * other))
        total: Lanes = 0
        for end, sign in enumerate((-1, 1)):
            for a in axes:
                total += sign * sides[a][end] * face(a, end)
                for b in others(a):
                    ratio = growth({a: 1, b: end}) / growth({a: 0, b: end})
                    total += -sign * sides[b][end] * log(ratio)
            for a in () if axes else range(3):
                total += -0.5 * sign * squares[a][end] * face(a, end)
                for b, j in itertools.product(range(a), (0, 1)):
                    rim = sides[a][end] * sides[b][j] * log(growth({a: end, b: j}))
                    total += sign * (2 * j - 1) * rim
        return total

    values = tuple(field(AXES[component]) for component in _components(wanted))
    far = farthest_corner(*sides)
    trusted = far * far * far < MOST_CANCELLATION * math.prod(side[2] for side in sides)
    # On an edge the station touches the prism, and two of its three nearest bounds are zero.
    x, y, z = (low * high for low, high, _ in sides)
    trusted &= (x > 0.0) | (y > 0.0) | (z > 0.0) | ((x + y < 0.0) & (y + z < 0.0) & (z + x < 0.0))
    return trusted & (abs(sum(values)) < math.inf), values


@traced
def beyond_series(sides: Sides, wanted: Any) -> tuple[Mask, ...]:
    """For each of `SERIES_ORDERS`, the lanes whose station is too near for it."""
    (x1, x2, a), (y1, y2, b), (z1, z2, _) = sides
    above = where(z1 > 0.0, z1, where(z2 < 0.0, z2, 0.0))
    distance = (x1 + x2) * (x1 + x2) + (y1 + y2) * (y1 + y2) + 4 * above * above
    order = max(len(AXES[component]) for component in _components(wanted))
    return tuple(distance < series_reach(n, order) ** 2 * (a * a + b * b) for n in SERIES_ORDERS)


def series_reach(order: int, derivatives: int) -> float:
    """
    The distance from the prism's axis, in half-diagonals of its plan, from which a series holds.

    A rectangle's moment of degree n is at most 1/(n + 1), and the k-th derivative multiplies it by
    (n + k)!/n!.
    """
    n = order + 2
    return float((math.perm(n + derivatives, derivatives) / (n + 1) / _TRUNCATION) ** (1 / n))


def _across(offset: Lanes, half: Lanes, derivatives: int, order: int) -> list[dict[int, Lanes]]:
    """
    The mean of a derivative of exp(−s·x²/2) across a width, over that exponential.

    Entry i is the term in ``half**(2i)``: a Hermite polynomial, by the powers of s.
    """
    powers: list[Lanes] = [1.0, -offset]
    while len(powers) <= order + derivatives:
        powers.append(powers[-2] * (powers[2] if len(powers) > 2 else offset * offset))
    terms: list[dict[int, Lanes]] = []
    width: Lanes = 1.0
    for even in range(0, order + 1, 2):
        n, mean = even + derivatives, 1 / math.factorial(even + 1)
        factors = (
            mean * math.perm(n, 2 * m) / math.factorial(m) / (-2) ** m for m in range(n // 2 + 1)
        )
        terms.append({n - m: f * width * powers[n - 2 * m] for m, f in enumerate(factors)})
        width = width * (half * half)
    return terms


def _product(east: list[dict[int, Lanes]], north: list[dict[int, Lanes]]) -> dict[int, Lanes]:
    """The product of two series of `_across`, to their common order."""
    product: dict[int, Lanes] = {}
    partial: dict[int, Lanes] = {}
    for mine, theirs in zip(reversed(east), north, strict=True):
        partial |= {power: partial.get(power, 0) + value for power, value in theirs.items()}
        for (i, a), (j, b) in itertools.product(mine.items(), partial.items()):
            product[i + j] = product.get(i + j, 0) + a * b
    return product


def _line_series(sides: Sides, wanted: Any, order: int) -> Fields:
    """
    A vertical line along the prism's axis, with Taylor's series for its two widths.

    1/r is an integral of exp(−s·r²/2) over s, which separates the axes, and in which a factor
    s**k turns 1/r into (2k − 1)!!/r**(2k + 1). Those powers of r are integrated along the line.
    """
    (x1, x2, a), (y1, y2, b), (bottom, top, thickness) = sides
    size = a + b  # The unit of length, which keeps the high powers within range.
    unit = 1 / size
    x, y, a, b = (-0.5 * unit * v for v in (x1 + x2, y1 + y2, -a, -b))
    z1, z2, h, plan = bottom * unit, top * unit, thickness * unit, x * x + y * y
    r1, r2 = sqrt(plan + z1 * z1), sqrt(plan + z2 * z2)
    inverse = 1 / (r1 * r2 * (r1 + r2))
    t1, t2, squares = inverse * (r1 + r2) * r2, inverse * (r1 + r2) * r1, h * (z1 + z2)
    q1, q2, one_side = t1 * t1, t2 * t2, z1 * z2 > 0.0
    per_plan = 1 / plan

    @functools.cache
    def odd(k: int) -> tuple[Lanes, Lanes]:
        """1/r**(2k + 1) at both ends."""
        return (odd(k - 1)[0] * q1, odd(k - 1)[1] * q2) if k else (t1, t2)

    @functools.cache
    def difference(k: int) -> Lanes:
        """Its fall from the bottom to the top. The leading two are subtracted on paper."""
        if k > 1:
            return odd(k)[0] - odd(k)[1]
        return difference(0) * (q1 + t1 * t2 + q2) if k else squares * inverse

    @functools.cache
    def integral(k: int) -> Lanes:
        """Its integral. The leading three do not cancel at any distance."""
        if k == 0:
            factor = h * edge_factor(plan, z1, z2, r1, r2) * (r1 + r2 + h)
            return log1p(factor)
        if k == 1:
            ratio = where(one_side, squares, z2 * r1 - z1 * r2)
            return t1 * t2 * ratio / where(one_side, z2 * r1 + z1 * r2, plan)
        if k == 2:
            rest = where(one_side, plan + z1 * z1 + z2 * z2, r1 * r2 - z1 * z2)
            rest /= where(one_side, r1 * r2 + z1 * z2, plan)
            return integral(1) * (q1 + q2 + t1 * t2 * rest) * (1 / 3)
        ends = z2 * odd(k - 1)[1] - z1 * odd(k - 1)[0]
        return (ends + (2 * k - 2) * integral(k - 1)) * (per_plan * (1 / (2 * k - 1)))

    @functools.cache
    def across(axis: int, derivatives: int) -> list[dict[int, Lanes]]:
        return _across((x, y)[axis], (a, b)[axis], derivatives, order)

    @functools.cache
    def field(component: int) -> Lanes:
        if component == UU:
            return -field(EE) - field(NN)
        east, north, up = (AXES[component].count(axis) for axis in range(3))
        along = difference if up else integral
        terms = sorted(_product(across(0, east), across(1, north)).items(), reverse=True)
        total = sum(math.prod(range(1, 2 * k, 2)) * along(k) * value for k, value in terms)
        return total * math.prod([4 * a * b, *[size] * (2 - east - north - up)])

    components = _components(wanted)
    values = tuple(map(field, components))
    trusted = (abs(sum(values)) < math.inf) & (MOST_CANCELLATION * h * r1 > 10.0)
    if any(component == UU or 2 not in AXES[component] for component in components):
        # Straight above or below the prism, each step of the recurrence divides by a small number.
        trusted &= plan > 0.25
    return trusted, values


@traced_long
def short_series(sides: Sides, wanted: Any) -> Fields:
    """The line series to the first of `SERIES_ORDERS`."""
    return _line_series(sides, wanted, SERIES_ORDERS[0])


@traced_long
def middle_series(sides: Sides, wanted: Any) -> Fields:
    """The line series to the second of `SERIES_ORDERS`."""
    return _line_series(sides, wanted, SERIES_ORDERS[1])


@traced_long
def long_series(sides: Sides, wanted: Any) -> Fields:
    """The line series to the last of `SERIES_ORDERS`."""
    return _line_series(sides, wanted, SERIES_ORDERS[2])
