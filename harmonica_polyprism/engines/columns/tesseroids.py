"""
Sum scattered tesseroids, of any size and at any radius, by Gauss-Legendre quadrature.

Stations at about the same distance from a tesseroid share one set of point masses. For a near
station the tesseroid is cut into boxes until a rule serves each. What then still touches the
station is too small to attract it, and for the gradient tensor is taken as a prism.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...fields import EE, ORDERS
from ...numerics.arrays import BOTTOM, EAST, NORTH, SOUTH, TOP, WEST, Array, plain
from ...numerics.gauss import rules_up_to
from ...numerics.jit import bare, bare_kernel, inline
from ...numerics.lanes import WIDTH, float_bits
from ...numerics.vectors import aligned
from ...threads import Advance, in_rounds, stop_if_abandoned
from ..prisms.pairs import prism_pairs
from .boxes import (
    LONGEST_RULE,
    POINT_ROWS,
    ROUND_OFF,
    Triple,
    add_masses,
    choose_rule,
    density_at,
    measure,
    place_points,
)
from .lines import COMPONENTS, extent_of
from .quadrature import cut_beside

#: Each tesseroid's error by default, as a share of its scale.
RELATIVE_ERROR = 1e-6
# Heuristic: each of the boxes of a near tesseroid gets this share of its error. There are more
# boxes than that, but few reach their bound, and their errors differ in sign.
_BOX_SHARE = 1 / 8
# Rules are shared within steps of the squared distance, over the squared half-diagonal. The steps
# begin at these values, which are finest where the rules change most.
_STARTS = np.concatenate(
    [np.arange(4, 8) / 4, np.arange(4, 8) / 2, np.arange(4, 8), 2.0 ** np.arange(3, 39)]
)
_STEPS = len(_STARTS)
# Planet-centred coordinates have too few digits for a gap below this share of the radius.
_LEAST_SHARED_GAP = 1e-5
# Walls meet on the axis and at the centre, so the tensor is taken so many degrees and metres away.
_OFF_AXIS, _OFF_CENTRE = 1e-12, 1e-9
_DEEPEST, _MOST_PRISMS = 1024, 4096
# A kernel returns after so many points, within about 0.1 s, so that Ctrl-C works.
_POINTS_PER_CALL = 2**24
_STATIONS_PER_TASK, _PAIRS_PER_TASK = 1024, 2**17
_LONGITUDE, _LATITUDE, _RADIUS, _SINE, _COSINE = range(5)  # The columns of a table of stations.
_STATION, _DENSITY = 6, 7  # The columns of a prism, after its bounds.
_DEGREE = math.pi / 180


class _Buffers(NamedTuple):
    """The work arrays of one task."""

    stack: Array  # The boxes that wait.
    points: Array  # The points for each step of distance, and then those of a near box.
    counts: Array  # Their number for each step: 0 if no rule serves, and -1 if not yet known.
    box: Array
    identity: Array  # The frame of a station for offsets from itself.


@inline
def _allowed(budgets: Array, volume: float, reach: float) -> Triple:
    """The error for each order, where ``reach`` is the distance to the centre plus the diagonal."""
    return (
        volume * min(budgets[0, 0] / reach, budgets[1, 0]),
        volume * min(budgets[0, 1] / (reach * reach), budgets[1, 1]),
        volume * min(budgets[0, 2] / (reach * reach * reach), budgets[1, 2]),
    )


@inline
def _step(ratio2: float) -> int:
    """The last of `_STARTS` below a number, from its exponent and the next two bits."""
    quarters = (float_bits(ratio2) >> 50) - 4 * 1023
    return max(min(quarters, quarters // 4 + 9, _STEPS - 1), 0)


@bare
def _first_boxes(bounds: Array, station: Array, stack: Array) -> int:
    """Write a tesseroid as offsets of at most 180° from a station: in one box, or else in two."""
    turns = 360 * np.rint((0.5 * (bounds[WEST] + bounds[EAST]) - station[_LONGITUDE]) / 360)
    west = bounds[WEST] - station[_LONGITUDE] - turns
    east = bounds[EAST] - station[_LONGITUDE] - turns
    if bounds[EAST] - bounds[WEST] >= 360:  # A whole ring has no walls.
        west, east = -180.0, 180.0
    for n in range(2):
        stack[n, WEST], stack[n, EAST] = _DEGREE * max(west, -180.0), _DEGREE * min(east, 180.0)
        for side in range(SOUTH, BOTTOM):
            stack[n, side] = _DEGREE * (bounds[side] - station[_LATITUDE])
            stack[n, side + 2] = bounds[side + 2] - station[_RADIUS]
        turn = -360.0 if east > 180 else 360.0
        west, east = west + turn, east + turn
    return 2 if stack[1, EAST] > stack[1, WEST] else 1


@inline
def _gap(box: Array, place: Triple, narrowest: float) -> float:
    """A lower bound on the distance from a place to a box, by the haversine formula."""
    x = math.sin(0.5 * max(box[WEST], -box[EAST], 0.0))
    y = math.sin(0.5 * max(box[SOUTH], -box[NORTH], 0.0))
    haversine, radius = y * y + place[1] * narrowest * x * x, place[2]
    z = min(max(-2 * radius * haversine, box[BOTTOM]), box[TOP])
    return math.sqrt(z * z + 4 * radius * max(radius + z, 0.0) * haversine)


@bare
def _add_near(
    tesseroid: tuple[Array, Array, Array],
    station: Array,
    row: int,
    allowed: Triple,
    extent: int,
    rule: tuple[Array, Array],
    buffers: _Buffers,
    sums: Array,
    prisms: Array,
    n_prisms: int,
) -> tuple[int, int]:
    """Add one tesseroid at one station. Returns the number of points, and the new ``n_prisms``."""
    bounds, series, tails = tesseroid
    stack, points, frame = buffers.stack, buffers.points[_STEPS], buffers.identity
    place = station[_SINE], station[_COSINE], station[_RADIUS]
    ends = bounds[BOTTOM] - place[2], bounds[TOP] - place[2]
    allowed = _BOX_SHARE * allowed[0], _BOX_SHARE * allowed[1], _BOX_SHARE * allowed[2]
    # For each metre of its size, a uniform prism differs by this share from a box: in the
    # curvature of the walls, and in the density, whose slope Markov's inequality bounds.
    tensor, distortion = allowed[2] < math.inf, 1 / (place[1] * place[2])
    for j in range(1, tails.size):
        distortion += (2 * j - 1) * tails[j] * 2 / (ends[1] - ends[0])
    depth, work = _first_boxes(bounds, station, stack) - 1, 0
    while depth >= 0:
        box = stack[depth]
        halves, narrowest, widest = measure(box, place)
        top, gap = place[2] + box[TOP], _gap(box, place, narrowest)
        counts = choose_rule(box, halves, widest, top, gap, allowed, tails)
        if min(counts) > 0:
            count = place_points(box, place, counts, series, ends, rule, points)
            add_masses(points, count, frame, extent, sums, row)
            depth, work = depth - 1, work + count + 100
            continue
        size = 2 * max(halves)
        error = 8 * size * distortion if tensor else 8.0
        small = error * size * size <= allowed[0] and error * size <= allowed[1]
        small = (small and error <= allowed[2]) or error < ROUND_OFF
        if small or depth + 1 == len(stack):
            if tensor:
                n = min(n_prisms, len(prisms) - 1)
                for side in range(2):
                    prisms[n, WEST + side] = box[WEST + side] * place[1] * place[2]
                    prisms[n, SOUTH + side] = box[SOUTH + side] * place[2]
                    prisms[n, BOTTOM + side] = box[BOTTOM + side]
                prisms[n, _STATION] = row
                prisms[n, _DENSITY] = density_at(series, ends, 0.5 * (box[BOTTOM] + box[TOP]))
                n_prisms += 1
            depth -= 1
            continue
        low, longest = 0, -1.0
        for axis in range(3):
            if counts[axis] == 0 and halves[axis] > longest:
                low, longest = 2 * axis, halves[axis]
        for side in range(6):
            stack[depth + 1, side] = box[side]
        box[low] = stack[depth + 1, low + 1] = cut_beside(box[low], box[low + 1])
        depth += 1
    return work, n_prisms


@bare_kernel
def _sum_pairs(
    bounds: Array,
    series: Array,
    tails: Array,
    stations: Array,
    frames: Array,
    budgets: Array,
    components: Array,
    rule: tuple[Array, Array],
    buffers: _Buffers,
    sums: Array,
    prisms: Array,
    first: int,
) -> tuple[int, int]:
    """
    Add the pairs from number ``first`` on, for a while. Returns the next, and the prisms' number.

    Shared points lie in the frame of latitude and longitude zero, with the planet's centre as its
    origin, and so do the stations' ``frames``.
    """
    shared, known, box = buffers.points, buffers.counts, buffers.box
    extent, centre, work, n_prisms = extent_of(components), (0.0, 1.0, 0.0), 0, 0
    for t in range(first // len(stations), len(bounds)):
        own, tail, ends = series[t], tails[t], (bounds[t, BOTTOM], bounds[t, TOP])
        for side in range(6):
            box[side] = bounds[t, side] * (_DEGREE if side < BOTTOM else 1.0)
        halves, _, widest = measure(box, centre)
        size2 = halves[0] ** 2 + halves[1] ** 2 + halves[2] ** 2
        size, r = math.sqrt(size2), 0.5 * (ends[0] + ends[1])
        lon, lat = 0.5 * (box[WEST] + box[EAST]), 0.5 * (box[SOUTH] + box[NORTH])
        x, y = r * math.cos(lat) * math.sin(lon), r * math.sin(lat)
        z = r * math.cos(lat) * math.cos(lon)
        volume = (box[EAST] - box[WEST]) * 2 * math.cos(lat) * math.sin(lat - box[SOUTH])
        volume *= 2 * halves[2] * (r * r + halves[2] ** 2 / 3)
        for step in range(_STEPS):
            known[step] = -1
        for s in range(max(first - t * len(stations), 0), len(stations)):
            if work > _POINTS_PER_CALL or 2 * n_prisms > len(prisms):
                return t * len(stations) + s, n_prisms
            frame = frames[s]
            d2 = (x - frame[3, 0]) ** 2 + (y - frame[3, 1]) ** 2 + (z - frame[3, 2]) ** 2
            step = _step(d2 / size2)
            if known[step] < 0:
                known[step], nearest = 0, size * math.sqrt(_STARTS[step])
                allowed, gap = _allowed(budgets, volume, nearest + 2 * size), nearest - size
                counts = choose_rule(box, halves, widest, ends[1], gap, allowed, tail)
                if min(counts) > 0 and gap > _LEAST_SHARED_GAP * r:
                    known[step] = place_points(box, centre, counts, own, ends, rule, shared[step])
            count = known[step]
            if count > 0:
                add_masses(shared[step], count, frame, extent, sums, s)
            else:
                allowed = _allowed(budgets, volume, math.sqrt(d2) + 2 * size)
                count, n_prisms = _add_near(
                    (bounds[t], own, tail),
                    stations[s],
                    s,
                    allowed,
                    extent,
                    rule,
                    buffers,
                    sums,
                    prisms,
                    n_prisms,
                )
            work += count
    return len(bounds) * len(stations), n_prisms


def _locate(points: Array, tensor: bool) -> tuple[Array, Array]:
    """The table of some stations, and their frames."""
    longitude, latitude, radius = points
    if tensor:
        latitude = np.clip(latitude, _OFF_AXIS - 90, 90 - _OFF_AXIS)
        radius = np.maximum(radius, _OFF_CENTRE)
    sine, cosine = np.sin(_DEGREE * latitude), np.sin(_DEGREE * (90 - abs(latitude)))
    across, along = np.sin(_DEGREE * longitude), np.cos(_DEGREE * longitude)
    east = np.column_stack([along, 0 * along, -across])
    up = np.column_stack([cosine * across, sine, cosine * along])
    frames = np.stack([east, np.cross(up, east), up, radius[:, None] * up], axis=1)
    return np.column_stack([longitude, latitude, radius, sine, cosine]), frames


def _budgets(bounds: Array, largest: Array, components: Array, tolerances: Array) -> Array:
    """For each order, the error relative to the scale, and that for each unit of mass."""
    west, east, south, north = np.radians(bounds[:, :BOTTOM].T)
    areas = (east - west) * (north - south) * np.cos(0.5 * (north + south))
    mass = np.sum(largest * areas * np.diff(bounds[:, BOTTOM:] ** 3)[:, 0] / 3)
    budgets = np.full((2, 3), np.inf)
    for component, tolerance in zip(components, tolerances, strict=True):
        row, value = (0, RELATIVE_ERROR) if np.isnan(tolerance) else (1, tolerance / mass)
        budgets[row, ORDERS[component]] = min(budgets[row, ORDERS[component]], value, 1e100)
    return budgets


def sum_tesseroids(
    points: Array,
    bounds: Array,
    series: Array,
    components: Array,
    tolerances: Array,
    threads: int,
    advance: Advance,
) -> tuple[Array, Array]:
    """
    The components, without G, of tesseroids that all have mass, at stations of shape (3, n).

    Angles are in degrees, and the densities are Chebyshev series in the radius. Each component has
    a tolerance, or NaN for `RELATIVE_ERROR`. If a gradient is among them, the second result says
    for each station on which of the six faces of any tesseroid it lies.
    """
    count, terms = points.shape[1], series.shape[1]
    out, faces = np.zeros((len(components), count)), np.zeros((count, 6), bool)
    if not (count and len(bounds)):
        return out, faces
    bounds, series = plain(bounds), plain(series)
    tails = np.cumsum(abs(series[:, ::-1]), axis=1)[:, ::-1]
    budgets = _budgets(bounds, tails[:, 0], components, tolerances)
    tails, rule = plain(tails / tails[:, :1]), rules_up_to(LONGEST_RULE + terms // 2)
    # An odd number of vectors keeps the rows of points out of each other's sets in the cache.
    most_points = LONGEST_RULE**2 * (LONGEST_RULE + terms // 2) + WIDTH

    def compute(task: tuple[int, int]) -> tuple[slice, Array, Array]:
        at, some = slice(task[0], task[0] + _STATIONS_PER_TASK), slice(task[1], task[1] + size)
        stations, frames = _locate(points[:, at], components.max() >= EE)
        model = bounds[some], series[some], tails[some], stations, frames, budgets, components
        stack, shared = (
            np.empty((_DEEPEST, 6)),
            aligned((_STEPS + 1, POINT_ROWS, most_points), float),
        )
        buffers = _Buffers(stack, shared, np.empty(_STEPS, np.int64), np.empty(6), np.eye(4, 3))
        sums, prisms = np.zeros((len(stations), COMPONENTS * WIDTH)), np.empty((_MOST_PRISMS, 8))
        lanes = sums.reshape(-1, COMPONENTS, WIDTH)
        met, done = np.zeros((len(stations), 6), bool), 0
        while (first := done) < len(stations) * len(bounds[some]):
            stop_if_abandoned()
            done, n = _sum_pairs(*model, rule, buffers, sums, prisms, first)
            if n > _MOST_PRISMS:
                raise RuntimeError("A tesseroid left too many prisms beside a station.")
            if n:
                sides, rows = prisms[:n, :6], prisms[:n, _STATION].astype(int)
                np.add.at(lanes[:, :, 0], rows, prism_pairs(sides, prisms[:n, _DENSITY:]))
                touching = (sides[:, ::2] * sides[:, 1::2] <= 0).all(axis=1)
                np.logical_or.at(met, rows[touching], sides[touching] == 0)
            advance((done - first) / (count * len(bounds)))
        return at, lanes[:, components].sum(axis=2).T, met

    size = max(_PAIRS_PER_TASK // (min(count, _STATIONS_PER_TASK) + WIDTH), 1)
    size = min(size, -(-len(bounds) // 4))  # A small model is shared among threads too.
    tasks = itertools.product(range(0, count, _STATIONS_PER_TASK), range(0, len(bounds), size))
    for at, part, met in in_rounds(compute, tasks, threads):
        out[:, at] += part
        faces[at] |= met
    return out, faces
