"""Read polygons, check that they do not intersect themselves, and triangulate them."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.rings import rolled
from .bodies import vertices_in_metres
from .checks import check_finite

# Up to this many boxes, to compare all pairs is quicker than to build a hierarchy.
_FEW_BOXES = 64


def cross(a: Array, b: Array) -> Array:
    """Twice the signed area of the triangles on pairs of plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def place(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def check_outline(vertices: Any) -> Array:
    """
    Check a polygon, and return it anticlockwise and open, with no vertex that is not a corner.

    Examples
    --------
    >>> check_outline([(0, 0), (0, 2), (1, 1), (2, 0), (0, 0)])
    array([[2., 0.],
           [0., 2.],
           [0., 0.]])
    """
    return simple_polygon(vertices_in_metres(vertices), "easting, northing")


def simple_polygon(points: Array, axes: str) -> Array:
    """As `check_outline`, for points in metres. ``axes`` names their columns, for a message."""
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(
            f"Got vertices of shape {points.shape}. Pass one ({axes}) row for each "
            "corner of the polygon, for example with numpy.column_stack."
        )
    check_finite(points, "vertices")
    index = np.flatnonzero((points != rolled(points, -1)).any(axis=1))
    before, after = (points[rolled(index, shift)] - points[index] for shift in (1, -1))
    index = index[(cross(before, after) != 0) | ((before * after).sum(axis=1) > 0)]
    if len(index) < 3:
        raise ValueError(
            f"The polygon has {len(index)} distinct corners among its {len(points)} vertices. "
            "It needs at least three that are not on one line."
        )
    points = points[index]
    if (pair := find_crossing(points)) is not None:
        first, second = (
            f"from vertex {index[n]} {place(points[n])} to {index[(n + 1) % len(index)]}"
            for n in pair
        )
        raise ValueError(
            f"The polygon crosses or touches itself: its side {first} meets that {second}. List "
            "the vertices in order around the outline, or split it into simple polygons."
        )
    relative = points - points[0]
    return np.ascontiguousarray(
        points[:: 1 if cross(relative[:-1], relative[1:]).sum() > 0 else -1]
    )


def overlapping_boxes(low: Array, high: Array) -> tuple[Array, Array]:
    """
    All pairs of boxes that meet, each pair once, for boxes that come in a spatial order.

    Neighbours are merged into a hierarchy of bounding boxes, so that few pairs are compared.
    """
    if len(low) <= _FEW_BOXES:
        reaches = np.logical_and.reduce(
            [p[:, None] <= q for p, q in zip(low.T, high.T, strict=True)]
        )
        rows, columns = np.nonzero(reaches & reaches.T)
        return rows[rows < columns], columns[rows < columns]
    levels = [(low, high)]
    while len(levels[-1][0]) > 1:
        starts = np.arange(0, len(levels[-1][0]), 2)
        levels.append(
            (np.minimum.reduceat(levels[-1][0], starts), np.maximum.reduceat(levels[-1][1], starts))
        )
    a = b = np.zeros(1, int)
    for lows, highs in reversed(levels[:-1]):
        a, b = (2 * a[:, None] + [0, 0, 1, 1]).ravel(), (2 * b[:, None] + [0, 1, 0, 1]).ravel()
        exist = (a <= b) & (b < len(lows))
        a, b = a[exist], b[exist]
        meet = ((lows[a] <= highs[b]) & (lows[b] <= highs[a])).all(axis=1)
        a, b = a[meet], b[meet]
    return a[a < b], b[a < b]


def find_crossing(points: Array) -> tuple[int, int] | None:
    """The indices of two sides of a polygon that intersect, or None if it is simple."""
    ends, count = rolled(points, -1), len(points)
    steps = ends - points
    a, b = overlapping_boxes(np.minimum(points, ends), np.maximum(points, ends))

    first, second = steps[a], steps[b]

    def straddles(step: Array, start: Array, other: Array) -> Array:
        before, after = (np.sign(cross(step, p[other] - start)) for p in (points, ends))
        return before * after <= 0

    meet = (cross(first, second) == 0) & ((first * second).sum(axis=1) < 0)
    # Neighbours meet only by folding back. Most outlines have no other pair to compare.
    if (apart := (b - a > 1) & (b - a < count - 1)).any():
        crossing = straddles(first, points[a], b) & straddles(second, points[b], a)
        meet = np.where(apart, crossing, meet)
    meet = np.flatnonzero(meet)
    return (int(a[meet[0]]), int(b[meet[0]])) if meet.size else None


def triangulate(points: Array) -> Array:
    """Cut an anticlockwise simple polygon into triangles, by clipping its ears."""
    ring, triangles = np.arange(len(points)), []
    while len(ring) > 3:
        a, b, c = (points[np.roll(ring, shift)] for shift in (1, 0, -1))
        turns = cross(b - a, c - b)
        # The sine of the corner's angle tells a real turn from round-off on a straight side.
        convex = turns > 1e-9 * np.hypot(*(b - a).T) * np.hypot(*(c - b).T)
        ears: list[int] = []
        blocked, others = np.zeros(len(ring), bool), np.flatnonzero(~convex)
        for n in np.flatnonzero(convex):
            if blocked[n] or len(ring) - len(ears) == 3:
                continue
            rest = b[others[(others - n + 1) % len(ring) > 2]]
            sides = ((a[n], b[n]), (b[n], c[n]), (c[n], a[n]))
            if not np.all([cross(q - p, rest - p) >= -1e-12 * turns[n] for p, q in sides], 0).any():
                ears.append(int(n))
                blocked[[n - 1, (n + 1) % len(ring)]] = True
        # Only what has no area is left without an ear.
        chosen = np.array(ears or [int(turns.argmax())], int)
        triangles.append(ring[(chosen[:, None] + [-1, 0, 1]) % len(ring)])
        ring = np.delete(ring, chosen)
    return np.vstack([*triangles, ring])
