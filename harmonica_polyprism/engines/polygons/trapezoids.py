"""
A body on a vertical polygon: the prism's quadrature in height, over trapezoids of that section.

The polygon's axes are east and up, and the body extends north. At each height a trapezoid is a
rectangular sheet, or a strip if the strike is infinite. From x1 to x2, at a vertical distance z, a
strip attracts by (ln(r2²/r1²), 2·θ), where θ is the angle that it subtends. The lanes hold the
nodes of one panel.
"""

import math

import numpy as np

from ...fields import DENSITY, EE, EN, EU, NN, NU, UU, E, N, U
from ...memory import check_memory
from ...numerics.arrays import Array
from ...numerics.elementary import atan2, log1p
from ...numerics.jit import bare, bare_kernel, inline
from ...numerics.lanes import Lanes, splat, total, where
from ..prisms.sheets import (
    NUDGE,
    Side,
    add_panel,
    angle_between_ends,
    density_at_station,
    longest_panel,
    mirror,
    off_plane,
    panel_length,
    panel_nodes,
    part_beyond,
)
from .laurent import OUTSIDE, add_moments, sum_series
from .sides import CORNER, LENGTH, TX, TY, H, X, Y, locate_station

# Columns of `trapezoid_table`. Each pair is for the bottom and the top, but for SIDES, which has
# the left and the right side's rows in `side_table`. LAYER is the piece of the density.
LEVELS, WIDTHS, LEFTS, RIGHTS, SIDES, LAYER = 0, 2, 4, 6, 8, 10
# A panel is at least this fraction of the way already done, so that round-off cannot stall it.
_LEAST_STEP = 1e-15
# Each vertex's level cuts some sides. A cut takes this many bytes, and few need no memory check.
_BYTES_PER_CUT, _FEW_CUTS = 250, 10**5

Circle = tuple[float, float, float]  # The centre, east of the first vertex and up, and the radius.


def circle_around(points: Array) -> Circle:
    """A circle that holds a polygon, centred on its bounding box."""
    relative = points - (points[0, 0], 0.0)
    centre = (relative.min(axis=0) + relative.max(axis=0)) / 2
    return float(centre[0]), float(centre[1]), float(np.hypot(*(relative - centre).T).max())


def trapezoid_table(sides: Array, layers: Array) -> Array:
    """Cut a polygon into trapezoids with level bases, each within one of the rising ``layers``."""
    x, z = sides[:, X], sides[:, Y]
    levels = np.unique(np.concatenate([z, layers.ravel()]))
    rank = levels.searchsorted(z)
    counts = abs(rank[1:] - rank[:-1])
    if (cuts := int(counts.sum())) > _FEW_CUTS:
        what = f"A jagged polygon of {len(counts):,} vertices"
        check_memory(_BYTES_PER_CUT * cuts, what, "Split it into several polygons, side by side.")
    side = np.arange(len(counts)).repeat(counts)
    slab = np.arange(len(side)) + (np.maximum(rank[1:], rank[:-1]) - counts.cumsum())[side]
    heights = levels[slab[:, None] + (0, 1)]
    # Measured from the nearer end of each side, a width keeps its digits up to a sharp corner.
    end = side[:, None] + (abs(heights - z[side, None]) > abs(heights - z[side + 1, None]))
    base, run = x[end], (heights - z[end]) * (sides[side, TX] / sides[side, TY])[:, None]
    # Anticlockwise, the sides on the left descend. The n-th of them faces the n-th that rises.
    order = np.lexsort(((base - x[0] + run).sum(axis=1), slab, sides[side, TY] > 0))
    left, right = order.reshape(2, -1)
    layer = layers[:, 0].searchsorted(heights[left, 0], "right") - 1
    widths, places = (base[right] - base[left]) + (run[right] - run[left]), base - x[0] + run
    table = np.column_stack(
        [heights[left], widths, places[left], places[right], side[left], side[right], layer]
    )
    table = table[(layer >= 0) & (heights[left, 1] <= layers[layer, 1])]
    # Join the slabs that lie between the same two sides, in the same layer.
    table = table[table[:, SIDES].argsort(kind="stable")]
    first, last = np.ones((2, len(table)), bool)
    first[1:] = last[:-1] = (table[1:, SIDES:] != table[:-1, SIDES:]).any(axis=1) | (
        table[1:, LEVELS] != table[:-1, LEVELS + 1]
    )
    joined = table[first]
    joined[:, 1:SIDES:2] = table[last, 1:SIDES:2]
    return joined


@inline
def _add_strips(
    x: Side, z: Lanes, mass: Lanes, east: Lanes, up: float, only_up: bool, out: Array
) -> None:
    """As `add_panel`, for sheets that are infinite along the strike."""
    x1, x2, a = x
    zz = z * z
    out[U] += 2.0 * up * total(mass * atan2(a * z, x1 * x2 + zz))
    if not only_up:
        near, spread = x1 * x1 + zz, a * (x1 + x2)
        weight = 2.0 * mass / (near * (x2 * x2 + zz))
        out[E] += total(east * mass * log1p(spread / near))
        out[EE] += total(weight * a * (x1 * x2 - zz))
        out[EU] += up * total(east * weight * z * spread)


@inline
def _crossing(sides: Array, view: Array, k: int, z: float, corner: float) -> float:
    """How far east of the station side k passes, ``z`` above it. Roughly, that is ``corner``."""
    # Beside the side, only its distance from the station has all the digits.
    if abs(sides[k, TX] * z) < abs(sides[k, TY]) * sides[k, LENGTH]:
        return (view[k, H] + sides[k, TX] * z) / sides[k, TY]
    return corner


@inline
def _step_along(x: float, z: float, slope: float, sine: float, aside: float, degree: int) -> float:
    """The longest panel from the point (x, z) of a side, ``aside`` metres beyond the body's end."""
    across = (x - slope * z) * sine
    gap = math.sqrt(across * across + aside * aside)
    return sine * panel_length((slope * x + z) * sine, gap, degree)


@inline
def _least(a: float, b: float) -> float:
    return a if a < b else b


@bare
def _add_trapezoid(
    row: Array,
    sides: Array,
    view: Array,
    station: tuple[float, float],
    y: Side,
    layer: Array,
    series: Array,
    only_up: bool,
    out: Array,
) -> None:
    """Add one row of `trapezoid_table`. The station's distance is from the first vertex."""
    distance, height = station
    z = (row[LEVELS] - height, row[LEVELS + 1] - height, row[LEVELS + 1] - row[LEVELS])
    left, right = int(row[SIDES]), int(row[SIDES + 1])
    degree, thickness = len(series) - 1, layer[1] - layer[0]
    while degree > 0 and series[degree] == 0.0:
        degree -= 1
    longest, aside = longest_panel(thickness, degree), y[0] if y[0] > 0.0 else 0.0
    # The sheets' ends are singular at the heights ±i·gap.
    west = _least(row[LEFTS], row[LEFTS + 1]) - distance
    past = _least(distance - row[RIGHTS], distance - row[RIGHTS + 1])
    beside = west if west > 0.0 else past if past > 0.0 else 0.0
    gap = math.sqrt(y[0] * y[0] + beside * beside)
    nearby = abs(sides[left + 1, X] - sides[left, X]) + abs(sides[right + 1, X] - sides[right, X])
    for base in range(2):
        up = 1.0 - 2.0 * base
        start, span, skipped = part_beyond(z, up)
        if span <= 0.0:
            continue
        within = skipped + up * (row[LEVELS + base] - layer[base])
        x1 = _crossing(sides, view, left, up * start, row[LEFTS + base] - distance)
        x2 = _crossing(sides, view, right, up * start, row[RIGHTS + base] - distance)
        m1, m2 = up * sides[left, TX] / sides[left, TY], up * sides[right, TX] / sides[right, TY]
        near_width, far_width = row[WIDTHS + base] / z[2], row[WIDTHS + 1 - base] / z[2]
        done = 0.0
        while done < span:
            level = start + done
            step = _least(
                _step_along(x1 + m1 * done, level, m1, -sides[left, TY], aside, degree),
                _step_along(x2 + m2 * done, level, m2, sides[right, TY], aside, degree),
            )
            if y[2] < math.inf:
                step = _least(step, panel_length(level, gap, degree))
            reached = _least(done + _least(step, longest) + _LEAST_STEP * done, span)
            offset, mass = panel_nodes(done, reached, within, thickness, up, series, degree)
            done = reached
            low, high = x1 + m1 * offset, x2 + m2 * offset
            # Far away high − low has lost the width's digits. Nearby it has more than the table.
            width = near_width * (span - offset) + far_width * (skipped + offset)
            width = abs(where(abs(low) + abs(high) < nearby, high - low, width))
            flip = low + high < 0.0
            x = (where(flip, -high, low), where(flip, -low, high), width)
            east = where(flip, splat(-1.0), 1.0)
            if y[2] == math.inf:
                _add_strips(x, start + offset, mass, east, up, only_up, out)
            elif only_up and y[0] < 0.0:
                out[U] += up * total(mass * angle_between_ends(x, y, start + offset))
            else:
                add_panel(x, y, start + offset, mass, east, up, out)


@inline
def _finish_on_side(nx: float, nz: float, density: float, on_end: bool, out: Array) -> None:
    """Take the tensor from the inside of a side to its outside; on its end, mark what is lost."""
    jump = math.nan if on_end else 4.0 * math.pi * density
    if nx != 0.0:
        out[EE] += jump * nx * nx
    if nz != 0.0:
        out[UU] += jump * nz * nz
    if nx != 0.0 and nz != 0.0:
        out[EU] += jump * nx * nz
    if on_end:
        out[NN] = math.nan
        if nx != 0.0:
            out[EN] = math.nan
        if nz != 0.0:
            out[NU] = math.nan


@bare_kernel
def section_moments(
    trapezoids: Array, circle: Circle, layers: Array, series: Array, moments: Array
) -> None:
    """Add up the moments of the Laurent series of an infinite body, in ``moments``."""
    east, height, radius = circle
    degree = series.shape[1] - 1
    for t in range(trapezoids.shape[0]):
        row, p = trapezoids[t], int(trapezoids[t, LAYER])
        rise, thickness = row[LEVELS + 1] - row[LEVELS], layers[p, 1] - layers[p, 0]
        left, right = row[LEFTS + 1] - row[LEFTS], row[RIGHTS + 1] - row[RIGHTS]
        length = math.sqrt(rise * rise - _least(-left * left, -right * right))
        # Panels no longer than the distance to the nearest station keep it outside their ellipses.
        step = _least((OUTSIDE - 1.0) * radius * rise / length, longest_panel(thickness, degree))
        count, within = math.ceil(rise / step), row[LEVELS] - layers[p, 0]
        for n in range(count):
            done, reached = rise * n / count, rise * (n + 1) / count
            offset, mass = panel_nodes(done, reached, within, thickness, 1.0, series[p], degree)
            part = offset / rise
            x, z = row[LEFTS] - east + left * part, row[LEVELS] - height + offset
            width = row[WIDTHS] * (1.0 - part) + row[WIDTHS + 1] * part
            add_moments(x / radius, width / radius, z / radius, mass, moments)


@bare_kernel
def section_fields(
    stations: Array,
    sides: Array,
    trapezoids: Array,
    strike: tuple[float, float],
    layers: Array,
    series: Array,
    circle: Circle,
    moments: Array,
    only_up: bool,
    view: Array,
    results: Array,
) -> None:
    """
    Add the ten components and `DENSITY` at ``stations`` (n, 2) to ``results`` (n, 11), all zero.

    ``strike`` holds the body's two ends, both finite or both infinite; an infinite body gets no
    potential, and needs its `section_moments`. With ``only_up`` all but `U` may be wrong. The rest
    is as in `polygon_fields`.
    """
    length = strike[1] - strike[0]
    y1, y2, north = mirror((strike[0], strike[1], length))
    smallest = length if y1 == 0.0 else _least(length, abs(y1))
    for s in range(stations.shape[0]):
        x, height, out = stations[s, 0], stations[s, 1], results[s]
        station = (x - sides[0, X], height)
        dx, dz = (station[0] - circle[0]) / circle[2], (height - circle[1]) / circle[2]
        if length == math.inf and dx * dx + dz * dz > OUTSIDE * OUTSIDE:
            sum_series(moments, dx, dz, circle[2], out)
            continue
        gap, inside, wall, vertex = locate_station(sides, x, height, smallest, view)
        y = (off_plane(y1, NUDGE * _least(smallest, gap)), y2, length)
        for t in range(trapezoids.shape[0]):
            p = int(trapezoids[t, LAYER])
            _add_trapezoid(
                trapezoids[t], sides, view, station, y, layers[p], series[p], only_up, out
            )
        out[N], out[EN], out[NU] = north * out[N], north * out[EN], north * out[NU]

        density, touching = 0.0, False
        for p in range(layers.shape[0]):
            z = (layers[p, 0] - height, layers[p, 1] - height, layers[p, 1] - layers[p, 0])
            touching |= y1 <= 0.0 and z[0] <= 0.0 <= z[1]
            if inside and y1 < 0.0 and z[0] < 0.0 < z[1]:
                density = density_at_station(z, series[p], series.shape[1] - 1)
        out[UU] = -out[EE] - out[NN] - 4.0 * math.pi * density
        if wall < 0:
            out[DENSITY] = density
        elif touching:
            _finish_on_side(sides[wall, TY], -sides[wall, TX], density, y1 == 0.0, out)
            if vertex >= 0 and sides[vertex, CORNER]:
                out[EE] = out[UU] = out[EU] = math.nan
                if y1 == 0.0:
                    out[EN] = out[NU] = math.nan
