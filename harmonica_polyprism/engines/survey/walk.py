"""
The field of one surface at survey stations: a walk down its blocks to its patches.

Each block or patch becomes as few vertical lines as its error estimate allows, or is cut. What is
left under the station is handed back, to be summed as prisms.
"""

import math

import numpy as np

from ...numerics import geometry as place
from ...numerics.arrays import Array
from ...numerics.geometry import EARTH_RADIUS, locate
from ...numerics.jit import bare, bare_kernel, inline
from ...numerics.lanes import WIDTH
from ..cpfft.near.line import add_lines
from ..cpfft.near.quadrature import cut_beside
from .errors import Settings, Station, field_per_unit_mass, growth, on_ground, place_of, rim_share
from .moments import COVERED, HIGHEST, LOWEST, NODES, half_height
from .patches import Four, Surface, bilinear, corners_of, parts_of, sides_of, water_of

MOST_NODES = 6  # of a Gauss rule across a patch
_LANES = 256
_SMALLEST = 1e-7  # metres: nothing narrower is cut
_PRISM_BUDGET = 30.0  # only a few parts become prisms, so each may err by so many budgets
_HEIGHT, _BOTTOM, _TOP, _MASS, _SUMS = range(place.PLACE_ROWS, place.PLACE_ROWS + 5)
# What is tallied for a station: lines waiting, prisms listed, its error, the area covered.
_WAITING, _PRISMS, _ERROR, _AREA = range(4)


def workspace() -> tuple[Array, Array, Array, Array, Array]:
    """Lines, tallies, blocks to visit, parts of a patch to visit, and a block's weights."""
    stacks = np.empty((256, 3), np.int64), np.empty((256, 4))
    return np.zeros((_SUMS + 10, _LANES)), np.zeros(4), *stacks, np.empty((3, NODES**3))


@bare
def _flush(
    work: Array, tally: Array, station: Station, settings: Settings, components: Array
) -> None:
    count = int(tally[_WAITING])
    for n in range(0 if settings.geographic else count):
        x, y, area = on_ground(work[place.X, n], work[place.Y, n], station)
        work[place.X, n], work[place.Y, n], work[_MASS, n] = x, y, work[_MASS, n] * area
    for n in range(count, (count + WIDTH - 1) // WIDTH * WIDTH):
        work[place.X, n] = work[place.Y, n] = work[_TOP, n] = 1e3
        work[_BOTTOM, n] = work[_MASS, n] = 0.0
        count = n + 1
    locate(work, count, settings.geographic, settings.curved)
    rows = _HEIGHT, _BOTTOM, _TOP, _MASS, _SUMS
    add_lines(work, count, rows, 1.0, settings.curved / EARTH_RADIUS, components)
    tally[_WAITING] = 0


@inline
def _push(work: Array, n: int, x: float, y: float, start: float, end: float, mass: float) -> int:
    """Queue a line; one that runs downwards is missing mass."""
    work[place.X, n], work[place.Y, n] = x, y
    work[_BOTTOM, n], work[_TOP, n] = min(start, end), max(start, end)
    work[_MASS, n] = mass if end > start else -mass
    return n + (start != end)


@bare
def _add_block(
    block: Array,
    sides: Four,
    station: Station,
    settings: Settings,
    rules: tuple[Array, Array, Array],
    buffers: tuple[Array, Array, Array],
) -> bool:
    """Queue a block's lines and return True, unless it is too near for them."""
    (nodes, _, inverses), (work, tally, weights) = rules, buffers
    where = place_of(sides, station, settings)
    distance, hx, hy, hz = where[0], where[1], where[2], half_height(block)
    gap = distance - math.sqrt(hx * hx + hy * hy)
    if gap >= settings.radius * 1.02:
        return True
    if gap < max(2 * hx, 2 * hy, 2 * hz, station.bend_radius * (station.bend != 0)):
        return False
    middle = 0.5 * (block[LOWEST] + block[HIGHEST])
    area = block[COVERED] * 4 * hx * hy / ((sides[1] - sides[0]) * (sides[3] - sides[2]))
    column = abs(middle - station.reference) + hz
    # Lines are nearly exact for a level surface, so only the relief counts, unless there are holes.
    spread = hz
    if settings.crust > settings.water >= 0:
        mean, square = block[NODES**2] / block[0], block[2 * NODES**2] / block[0]
        spread *= math.sqrt(max(square - mean * mean, 0.0))
    mass, rise = max(abs(settings.crust), abs(settings.water)) * area, abs(middle - station.height)
    # Errors are the first terms left out of series about the centre, with room for the others.
    gap = 0.75 * distance + 0.25 * gap
    skin = mass * field_per_unit_mass(gap, rise + 2 * hz, settings)
    whole = (
        mass
        * field_per_unit_mass(
            gap, max(rise + hz, abs(station.reference - station.height)), settings
        )
        * column
    )
    relief = skin * spread if area > 4 * hx * hy * (1 - 1e-9) else whole
    share = rim_share(where, relief, whole, settings)
    if share <= 0:
        return share == 0
    ratio = max(hx, hy) / (2 * min(gap, 0.25 * EARTH_RADIUS))
    p, across, power = 1, np.inf, ratio
    while p < NODES and across > settings.budget:
        p, power = p + 1, power * ratio
        across = (relief * growth(p, settings) + whole * growth(2 * p, settings) * power) * power
    q, upward, power = 1, np.inf, 1.0
    while q < NODES and upward > settings.budget:
        q, power = q + 1, power * hz / (2 * gap)
        upward = (
            mass
            * field_per_unit_mass(gap, np.inf if q == 2 else 3 * rise + 2 * hz, settings)
            * hz
            * power
        )
    if max(across, upward) > settings.budget:
        return False
    tally[_ERROR] += across + upward
    tally[_AREA] += share * area
    # Lagrange's weights are the moments times an inverse Vandermonde matrix, along each axis.
    for c in range(q):
        for b in range(p):
            for i in range(p):
                total = 0.0
                for a in range(p):
                    total += inverses[p, i, a] * block[16 * c + 4 * b + a]
                weights[0, 16 * c + 4 * b + i] = total
        for j in range(p):
            for i in range(p):
                total = 0.0
                for b in range(p):
                    total += inverses[p, j, b] * weights[0, 16 * c + 4 * b + i]
                weights[1, 16 * c + 4 * j + i] = total
    n = int(tally[_WAITING])
    for j in range(p):
        y = sides[2] + (0.5 + 0.5 * nodes[p, j]) * (sides[3] - sides[2])
        for i in range(p):
            x = sides[0] + (0.5 + 0.5 * nodes[p, i]) * (sides[1] - sides[0])
            for k in range(q):
                total = 0.0
                for c in range(q):
                    total += inverses[q, k, c] * weights[1, 16 * c + 4 * j + i]
                n = _push(
                    work, n, x, y, station.reference, middle + hz * nodes[q, k], share * total
                )
    tally[_WAITING] = n
    return True


@inline
def _bump(x: float, y: float, station: Station) -> float:
    """How far the ground is bent at a place: fully at the station, and smoothly less around it."""
    x, y = x * station.cosine * station.east[0], y * station.north[1]
    left = max(1 - (x * x + y * y) * (1 / (station.bend_radius * station.bend_radius)), 0.0)
    return station.bend * left * left * left


@inline
def _ground(patch: Four, corners: Four, x: float, y: float, station: Station, bent: bool) -> float:
    u, v = (
        (x - patch[0]) * (1 / (patch[1] - patch[0])),
        (y - patch[2]) * (1 / (patch[3] - patch[2])),
    )
    return bilinear(corners, u, v) + (_bump(x, y, station) if bent else 0.0)


@bare
def _add_part(
    sides: Four,
    patch: Four,
    corners: Four,
    level: float,
    bent: bool,
    station: Station,
    settings: Settings,
    rules: tuple[Array, Array, Array],
    buffers: tuple[Array, Array, Array],
) -> bool:
    """Queue the lines, or list the prisms, of a part of a patch; return False if it must be cut."""
    (nodes, weights, _), (work, tally, prisms) = rules, buffers
    where = place_of(sides, station, settings)
    distance, hx, hy = where[0], where[1], where[2]
    reach, half = math.sqrt(hx * hx + hy * hy), max(hx, hy)
    if distance - 1.02 * reach >= settings.radius:
        return True
    lowest, highest = min(corners), max(corners)
    if bent or sides != patch:
        lowest, highest = np.inf, -np.inf
        for corner in range(4):
            x, y = sides[corner % 2], sides[2 + corner // 2]
            ground = _ground(patch, corners, x, y, station, bent)
            lowest, highest = min(lowest, ground), max(highest, ground)
    # A kink in the water's surface or at the bend's rim is mass that no Gauss rule resolves.
    hz, kink = 0.5 * (highest - lowest), 0.0
    if bent and distance - reach < station.bend_radius:
        hz += 3 * abs(station.bend) * (reach / station.bend_radius) ** 2
        kink = abs(station.bend) * (reach / station.bend_radius) ** 3 / 8
    middle = 0.5 * (highest + lowest)
    if abs(level - middle) < hz:
        kink += hz / 16
    low, high = min(middle - hz, station.reference), max(middle + hz, level, station.reference)
    aside = max(
        distance - reach,
        0.99 * station.cosine * station.east[0] * max(sides[0], -sides[1]) * (distance < 1e4),
        0.99 * station.north[1] * max(sides[2], -sides[3]) * (distance < 1e4),
        0.0,
    )
    above = max(low - station.height, station.height - high, 0.0)
    gap = math.sqrt(aside * aside + above * above) + 1e-30
    density, area = max(abs(settings.crust), abs(settings.water)), 4 * hx * hy
    rise = max(high - station.height, station.height - low)
    unit = density * area * field_per_unit_mass(max(gap, half), rise, settings)
    column = high - low if settings.weights[0] > 0 else min(high - low, math.pi * max(gap, half))
    share = rim_share(where, 0.6 * unit * hz, unit * column, settings)
    if share <= 0 and (share == 0 or half > _SMALLEST):
        return share == 0
    share = abs(share)
    if gap > 1.25 * half and unit * kink <= settings.budget:
        # A sloping top brings the line's own singularity nearer.
        ratio = math.sqrt(half * half + hz * hz) / (2 * min(gap, 0.25 * EARTH_RADIUS))
        n, error, power = 0, np.inf, 1.0
        while n < MOST_NODES and error > settings.budget and ratio < 0.45:
            n, power = n + 1, power * ratio * ratio
            error = 1.5 * unit * column * growth(2 * n, settings) * power
        if error <= settings.budget:
            n = MOST_NODES if kink > 0 and n > 2 else max(n, 1 + (hz > 0))
            waiting = int(tally[_WAITING])
            for b in range(n):
                y = sides[2] + (0.5 + 0.5 * nodes[n, b]) * (sides[3] - sides[2])
                for a in range(n):
                    x = sides[0] + (0.5 + 0.5 * nodes[n, a]) * (sides[1] - sides[0])
                    ground = _ground(patch, corners, x, y, station, bent)
                    mass = (
                        (sides[1] - sides[0])
                        * (sides[3] - sides[2])
                        * weights[n, a]
                        * weights[n, b]
                        * share
                        / 4
                    )
                    waiting = _push(
                        work, waiting, x, y, station.reference, ground, mass * settings.crust
                    )
                    if level > ground:
                        waiting = _push(work, waiting, x, y, ground, level, mass * settings.water)
            tally[_WAITING], tally[_ERROR] = waiting, tally[_ERROR] + error + unit * kink
            tally[_AREA] += share * area
            return True
    # As a prism it loses its slope, and on a sphere its taper.
    clearance = max(math.hypot(aside, max(abs(station.height - middle) - hz, 0.0)), half / 2)
    error = density * area * hz * field_per_unit_mass(clearance, np.inf, settings)
    if settings.geographic or settings.curved:
        taper = 4 * (distance + reach) / (EARTH_RADIUS * station.cosine)
        error += (
            density
            * area
            * taper
            * max(
                half * 8 * field_per_unit_mass(max(gap, half), np.inf, settings),
                settings.weights[0] * (high - low) / half,
            )
        )
    if half > _SMALLEST and (gap > 2 * half or error > _PRISM_BUDGET * settings.budget):
        return False
    ground = _ground(
        patch, corners, 0.5 * (sides[0] + sides[1]), 0.5 * (sides[2] + sides[3]), station, bent
    )
    for start, end, mass in (
        (station.reference, ground, settings.crust),
        (ground, max(ground, level), settings.water),
    ):
        if start != end:
            row = prisms[min(int(tally[_PRISMS]), len(prisms) - 1)]
            row[1], row[2] = sides[0] * station.east[0], sides[1] * station.east[0]
            row[3], row[4] = sides[2] * station.north[1], sides[3] * station.north[1]
            row[5], row[6], row[7] = (
                min(start, end),
                max(start, end),
                share * (mass if end > start else -mass),
            )
            tally[_PRISMS] += 1
    tally[_ERROR] += min(error, _PRISM_BUDGET * settings.budget)
    tally[_AREA] += share * area
    return True


@bare_kernel
def sum_surface(
    stations: Array,
    surface: Surface,
    blocks: Array,
    levels: Array,
    settings: Settings,
    components: Array,
    rules: tuple[Array, Array, Array],
    buffers: tuple[Array, Array, Array, Array, Array],
    out: Array,
    prisms: Array,
) -> int:
    """
    Set ``out[station]`` to its components, then its error estimate and the area that was covered.

    ``levels`` holds, from the leaves up, where each level starts in ``blocks``, its number of
    columns and the patches along a block's side. ``prisms`` takes the station's number, four sides,
    bottom, top and density; the number of them is returned, and may exceed the room.
    """
    work, tally, stack, parts, weights = buffers
    (xs, ys), (n_rows, n_columns) = surface[:2], surface[4].shape
    sloped, room = surface[2].shape[1] > n_columns, _LANES - 2 * MOST_NODES**2
    tally[_PRISMS] = 0
    for s in range(len(stations)):
        row = stations[s]
        east = row[8], row[9], row[10], row[11], row[12]
        north = row[13], row[14], row[15], row[16], row[17]
        station = Station(
            row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], east, north
        )
        for n in range(_LANES):
            work[place.SIN_LATITUDE, n], work[place.COS_LATITUDE, n] = station.sine, station.cosine
            work[_HEIGHT, n] = station.height
            for f in range(components.size):
                work[_SUMS + f, n] = 0.0
        tally[_ERROR] = tally[_AREA] = 0.0
        listed, depth = int(tally[_PRISMS]), 0
        stack[0, 0], stack[0, 1], stack[0, 2] = len(levels) - 1, 0, 0
        while depth >= 0:
            level, j0, i0 = stack[depth, 0], stack[depth, 1], stack[depth, 2]
            depth -= 1
            size = levels[level, 2]
            if j0 >= n_rows or i0 >= n_columns:
                continue
            block = blocks[levels[level, 0] + j0 // size * levels[level, 1] + i0 // size]
            j1, i1 = min(j0 + size, n_rows), min(i0 + size, n_columns)
            sides = xs[i0] - station.x, xs[i1] - station.x, ys[j0] - station.y, ys[j1] - station.y
            if tally[_WAITING] > room:
                _flush(work, tally, station, settings, components)
            if block[COVERED] == 0 or _add_block(
                block, sides, station, settings, rules, (work, tally, weights)
            ):
                continue
            if level > 0:
                for child in range(4):
                    depth += 1
                    stack[depth, 0] = level - 1
                    stack[depth, 1], stack[depth, 2] = (
                        j0 + child // 2 * size // 2,
                        i0 + child % 2 * size // 2,
                    )
                continue
            j, i = j0, i0 - 1
            for _ in range((j1 - j0) * (i1 - i0)):
                j, i = (j, i + 1) if i + 1 < i1 else (j + 1, i0)
                first, end = parts_of(surface, j, i)
                patch = (
                    xs[i] - station.x,
                    xs[i + 1] - station.x,
                    ys[j] - station.y,
                    ys[j + 1] - station.y,
                )
                corners, water = corners_of(surface, j, i), water_of(surface, j, i)
                bump = _bump(max(patch[0], -patch[1], 0.0), max(patch[2], -patch[3], 0.0), station)
                if not sloped:  # A flat top stays flat, and moves as its nearest point would.
                    corners = (
                        corners[0] + bump,
                        corners[0] + bump,
                        corners[0] + bump,
                        corners[0] + bump,
                    )
                for part in range(first, end):
                    sides = sides_of(surface, j, i, part)
                    parts[0, 0], parts[0, 1] = sides[0] - station.x, sides[1] - station.x
                    parts[0, 2], parts[0, 3] = sides[2] - station.y, sides[3] - station.y
                    top = 0
                    while top >= 0:
                        if tally[_WAITING] > room:
                            _flush(work, tally, station, settings, components)
                        sides = parts[top, 0], parts[top, 1], parts[top, 2], parts[top, 3]
                        bent = sloped and bump != 0
                        if _add_part(
                            sides,
                            patch,
                            corners,
                            water,
                            bent,
                            station,
                            settings,
                            rules,
                            (work, tally, prisms),
                        ):
                            top -= 1
                            continue
                        wide = (sides[1] - sides[0]) * station.cosine > sides[3] - sides[2]
                        low = 0 if wide else 2
                        for side in range(4):
                            parts[top + 1, side] = sides[side]
                        parts[top, low] = parts[top + 1, low + 1] = cut_beside(
                            sides[low], sides[low + 1]
                        )
                        top += 1
        _flush(work, tally, station, settings, components)
        for f in range(components.size):
            total = 0.0
            for n in range(_LANES):
                total += work[_SUMS + f, n]
            out[s, f] = total
        out[s, components.size], out[s, components.size + 1] = tally[_ERROR], tally[_AREA]
        for n in range(listed, min(int(tally[_PRISMS]), len(prisms))):
            prisms[n, 0] = s
    return int(tally[_PRISMS])
