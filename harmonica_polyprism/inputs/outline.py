"""Read polygons, check that they do not intersect themselves, and triangulate them."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .bodies import vertices_in_metres
from .checks import check_finite


def cross(a: Array, b: Array) -> Array:
    """Twice the signed area of the triangles on pairs of plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def place(point: Array) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def check_outline(vertices: Any, axes: str = "easting, northing") -> Array:
    """
    Check a polygon, and return it anticlockwise and open, with no vertex that is not a corner.

    Examples
    --------
    >>> check_outline([(0, 0), (0, 2), (1, 1), (2, 0), (0, 0)])
    array([[2., 0.],
           [0., 2.],
           [0., 0.]])
    """
    points = vertices_in_metres(vertices)
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(
            f"Got vertices of shape {points.shape}. Pass one ({axes}) row for each "
            "corner of the polygon, for example with numpy.column_stack."
        )
    check_finite(points, "vertices")
    index = np.flatnonzero((points != np.roll(points, -1, axis=0)).any(axis=1))
    before, after = (points[np.roll(index, shift)] - points[index] for shift in (1, -1))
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
    ends, count = np.roll(points, -1, axis=0), len(points)
    steps = ends - points
    a, b = overlapping_boxes(np.minimum(points, ends), np.maximum(points, ends))

    def straddles(line: Array, other: Array) -> Array:
        first, second = (
            np.sign(cross(steps[line], p[other] - points[line])) for p in (points, ends)
        )
        return first * second <= 0

    folded = (cross(steps[a], steps[b]) == 0) & ((steps[a] * steps[b]).sum(axis=1) < 0)
    neighbours = (b - a == 1) | (b - a == count - 1)
    meet = np.flatnonzero(np.where(neighbours, folded, straddles(a, b) & straddles(b, a)))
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
