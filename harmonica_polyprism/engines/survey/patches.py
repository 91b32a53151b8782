"""The ground of a survey as patches: rectangles with a height at each corner, and a density."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...numerics.arrays import Array
from ...numerics.jit import inline, kernel

ABSENT, WHOLE, CUT = range(3)
NO_FLOOR = -1e30
_SLIVER = 1e-6  # metres: edges this near each other are one edge, apart by round-off

Four: TypeAlias = tuple[float, float, float, float]


class Surface(NamedTuple):
    """
    The mass between a level and some patches, which is negative where they are the lower.

    ``xs`` and ``ys`` are their edges. ``heights`` has one more row and column than there are
    patches if they slope, and as many if they are flat. No patch dips below its ``floor``, which
    makes the top of a sea from the ground. That and the ``density`` may be a single number. Where a
    finer grid covers part of a patch, the rest is in ``fragments``, under the patch's flat index in
    ``keys``.
    """

    xs: Array
    ys: Array
    heights: Array
    floor: Array
    density: Array
    states: Array
    keys: Array
    fragments: Array


@inline
def corners_of(surface: Surface, j: int, i: int) -> Four:
    """The heights at a patch's south-west, south-east, north-west and north-east corners."""
    heights = surface.heights
    step = heights.shape[1] - surface.states.shape[1]
    return heights[j, i], heights[j, i + step], heights[j + step, i], heights[j + step, i + step]


@inline
def value_of(values: Array, j: int, i: int) -> float:
    """The floor or the density of a patch."""
    return values[j, i] if values.size > 1 else values[0, 0]  # type: ignore[no-any-return]


@inline
def bilinear(corners: Four, u: Any, v: Any) -> Any:
    """The height at fractions u to the east and v to the north."""
    south = corners[0] + u * (corners[1] - corners[0])
    return south + v * (corners[2] + u * (corners[3] - corners[2]) - south)


@inline
def parts_of(surface: Surface, j: int, i: int) -> tuple[int, int]:
    """The range of a patch's fragments; (-1, 0) stands for the whole patch."""
    states, keys = surface.states, surface.keys
    if states[j, i] != CUT:
        return (-1 if states[j, i] == WHOLE else 0), 0
    key, first, end = j * states.shape[1] + i, 0, keys.size
    while first < end:
        middle = (first + end) // 2
        first, end = (middle + 1, end) if keys[middle] < key else (first, middle)
    while end < keys.size and keys[end] == key:
        end += 1
    return first, end


@inline
def sides_of(surface: Surface, j: int, i: int, part: int) -> Four:
    """West, east, south and north of a patch, or of one of its fragments."""
    xs, ys, fragments = surface.xs, surface.ys, surface.fragments
    if part < 0:
        return xs[i], xs[i + 1], ys[j], ys[j + 1]
    return fragments[part, 0], fragments[part, 1], fragments[part, 2], fragments[part, 3]


@kernel
def subtract_cover(
    rectangles: Array, xs: Array, ys: Array, covered: Array, touched: Array, out: Array
) -> int:
    """
    Take the ``covered`` patches of a finer grid out of some rectangles.

    Those that lose anything are marked in ``touched``, and what is left of them goes to ``out`` as
    the rectangle's number and four sides. Returns the number of rows, which may exceed the room.
    ``covered`` has a border of patches that cover nothing and reach to infinity.
    """
    count = 0
    for n in range(len(rectangles)):
        west, east, south, north = (
            rectangles[n, 0],
            rectangles[n, 1],
            rectangles[n, 2],
            rectangles[n, 3],
        )
        i0, i1 = np.searchsorted(xs, west + _SLIVER) - 1, np.searchsorted(xs, east - _SLIVER)
        j0, j1 = np.searchsorted(ys, south + _SLIVER) - 1, np.searchsorted(ys, north - _SLIVER)
        before, start = count, j0
        for j in range(j0, j1):
            alike = j + 1 < j1
            for i in range(i0, i1):
                touched[n] |= covered[j, i]
                alike = alike and covered[j + 1, i] == covered[j, i]
            if alike:  # Rows with one pattern share their fragments.
                continue
            first = i0
            for i in range(i0, i1 + 1):
                if i == i1 or covered[j, i]:
                    if first < i:
                        if count < len(out):
                            out[count, 0] = n
                            out[count, 1] = west if first == i0 else xs[first]
                            out[count, 2] = east if i == i1 else xs[i]
                            out[count, 3] = south if start == j0 else ys[start]
                            out[count, 4] = north if j + 1 == j1 else ys[j + 1]
                        count += 1
                    first = i + 1
            start = j + 1
        if not touched[n]:
            count = before
    return count
