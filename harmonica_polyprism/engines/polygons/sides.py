"""
A polygon in plan: its sides as a station sees them, and whether the station is in it or on it.

Side k runs anticlockwise from vertex k to the next. From the station, ``h`` is the distance to the
side's line, positive on the body's side, and ``y1``, ``y2`` are the places of its ends along it.
"""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.expansion import Pair, add_pairs, multiply_pairs
from ...numerics.jit import inline, subroutine
from ...numerics.rings import rolled
from ..prisms.sheets import NUDGE, SHORTEST

# Columns of `side_table`: the first vertex, the unit tangent, the length, how far from the side a
# station still counts as on it, the turn at the first vertex, and 1 if that is a true corner.
X, Y, TX, TY, LENGTH, WALL_TOLERANCE, TURN, CORNER = range(8)
# Columns of a view. Q is the squared distance to the first vertex.
H, Y1, Y2, Q = range(4)

# Few points lie exactly on an oblique wall. One that was interpolated or rotated on to it misses
# by up to about this fraction of its coordinates.
_ROUND_OFF = 4 * np.finfo(float).eps
# At the end of a very short side any vertex is within round-off of its neighbours' chord, so
# a vertex that turns by more than this, in radians, is a corner all the same.
_SLIGHT_TURN = 1e-4


def side_table(points: Array) -> Array:
    """One row for each side of an anticlockwise polygon, and the first row again at the end."""
    ends = rolled(points, -1)
    lengths = np.hypot(*(ends - points).T)
    tangents = (ends - points) / lengths[:, None]
    tolerances = _ROUND_OFF * np.maximum(abs(points), abs(ends)).max(axis=1) * tangents.all(axis=1)
    headings = tangents[:, 0] + 1j * tangents[:, 1]
    turns = np.angle(headings * rolled(headings, 1).conj())
    off_chord = abs(turns) / (1 / lengths + 1 / rolled(lengths, 1))
    corners = (off_chord > np.maximum(tolerances, rolled(tolerances, 1))) | (
        abs(turns) > _SLIGHT_TURN
    )
    table = np.column_stack([points, tangents, lengths, tolerances, turns, corners])
    return np.ascontiguousarray(np.vstack([table, table[0]]))


@inline
def _offset(sides: Array, k: int, x: float, y: float) -> tuple[Pair, Pair]:
    """From the station to vertex k, exactly."""
    return add_pairs((sides[k, X], 0.0), (-x, 0.0)), add_pairs((sides[k, Y], 0.0), (-y, 0.0))


@inline
def _distance(view: Array, k: int) -> float:
    """From the station to the nearest point of side k."""
    along = view[k, Y1] if view[k, Y1] > 0.0 else view[k, Y2] if view[k, Y2] < 0.0 else 0.0
    return math.sqrt(view[k, H] * view[k, H] + along * along)


@subroutine
def locate_station(
    sides: Array, x: float, y: float, smallest: float, view: Array
) -> tuple[float, bool, int, int]:
    """
    Fill ``view`` for the station at (x, y). From exactly on the outline it steps a little outwards.

    ``smallest`` is the shortest vertical length in the problem.

    Returns
    -------
    gap
        The distance to the outline, which is never zero.
    inside
        Whether the polygon holds the station, even by round-off.
    wall, vertex
        The side that the station is on, to round-off, and the vertex that it is exactly on; or −1.
    """
    count = sides.shape[0] - 1
    gap, nearest, vertex, winding = math.inf, 0, -1, 0
    ax, ay = _offset(sides, count, x, y)
    for k in range(count):
        bx, by = _offset(sides, k + 1, x, y)
        # Beside an edge the tensor varies as 1/h, so h must keep its digits however small it is.
        area = add_pairs(multiply_pairs(ax, by), multiply_pairs((-ay[0], -ay[1]), bx))
        h = view[k, H] = (area[0] + area[1]) / sides[k, LENGTH]
        view[k, Y1] = ax[0] * sides[k, TX] + ay[0] * sides[k, TY]
        view[k, Y2] = bx[0] * sides[k, TX] + by[0] * sides[k, TY]
        view[k, Q] = ax[0] * ax[0] + ay[0] * ay[0]
        if ay[0] <= 0.0 < by[0] and h > 0.0:
            winding += 1
        elif by[0] <= 0.0 < ay[0] and h < 0.0:
            winding -= 1
        if view[k, Q] < SHORTEST * SHORTEST:
            vertex = k
        distance = _distance(view, k)
        if distance < gap:
            gap, nearest = distance, k
        for length in (distance, math.sqrt(view[k, Q])):
            if SHORTEST <= length < smallest:
                smallest = length
        ax, ay = bx, by

    inside, nudge = winding != 0, NUDGE * smallest if NUDGE * smallest > SHORTEST else SHORTEST
    wall = nearest if gap <= sides[nearest, WALL_TOLERANCE] else -1
    if vertex >= 0:
        # Outwards along the bisector, which leaves the body at a reflex corner too.
        before, half = vertex - 1 if vertex else count - 1, 0.5 * sides[vertex, TURN]
        view[before, H] = view[vertex, H] = -nudge * math.cos(half)
        view[vertex, Y1] = nudge * math.sin(half)
        view[before, Y2] = -view[vertex, Y1]
        view[vertex, Q] = nudge * nudge
        gap, inside, wall = _distance(view, vertex), False, vertex
    elif view[nearest, H] == 0.0 and gap == 0.0:
        view[nearest, H], gap, inside = -nudge, nudge, False
    elif gap < SHORTEST:
        view[nearest, H], gap, wall = math.copysign(SHORTEST, view[nearest, H]), SHORTEST, -1
    view[count, Q] = view[0, Q]
    return gap, inside, wall, vertex
