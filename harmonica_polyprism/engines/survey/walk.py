"""
The field of one surface at survey stations: a walk down its blocks to its patches.

Each block, patch or part of a patch becomes sixteen lines if its error estimate allows, or is cut.
What is left under the station is too narrow to matter, except for the tensor: then it is handed
back, to be summed as prisms.
"""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.geometry import CIRCLE, EARTH_RADIUS
from ...numerics.jit import bare, bare_kernel, inline
from ..cpfft.near.quadrature import cut_beside
from . import errors, lines
from .blocks import Tree
from .moments import CHILD, CHILDREN, COVERED, EAST, HIGHEST, LOWEST, NORTH, SOUTH, WEST
from .patches import Four, Surface, bilinear, corners_of, parts_of, sides_of, value_of
from .places import Place, Settings, Station, bump, place_of

_SMALLEST = 1e-7  # metres: nothing narrower is cut
_PRISM_BUDGET = 16.0  # only a few parts become prisms, so each may err by so many budgets
_PRISM_SHARE = 0.25  # of that bound counts: a slope adds mass on one side and takes it on the other
_DEEPEST = 512  # blocks or parts waiting to be visited
#: What is tallied for a station: its errors, the squares of the random ones, and the area covered.
SUMMED, SQUARED, AREA, TALLIES = range(4)
_PRISMS = TALLIES  # those listed so far


def workspace() -> tuple[Array, Array, Array, Array]:
    """Lanes, tallies, blocks to visit, and parts of a patch to visit."""
    stacks = np.empty(_DEEPEST, np.int64), np.empty((_DEEPEST, 4))
    return lines.workspace(), np.zeros(TALLIES + 1), *stacks


@inline
def _accept(tally: Array, steady: float, random: float, station: Station) -> bool:
    """Count a piece's errors and return True, unless they exceed the budget."""
    error = steady + errors.COHERENT * random
    if not error <= station.budget:
        return False
    tally[SUMMED] += error
    tally[SQUARED] += random * random
    return True


@inline
def _origin(west: float, east: float, station: Station, settings: Settings) -> float:
    """The station's x, in the turn of the globe that is nearest to a piece."""
    turns = np.rint((0.5 * (west + east) - station.x) * (1 / CIRCLE))
    return station.x + CIRCLE * turns if settings.geographic else station.x


@inline
def _add_block(
    tree: Tree,
    block: int,
    station: Station,
    settings: Settings,
    buffers: tuple[Array, Array],
) -> bool:
    """Add a block and return True, unless it is too near for that."""
    (work, tally), ranges, facts = buffers, tree.ranges, tree.facts
    xs, ys = tree.surface.xs, tree.surface.ys
    west, east = xs[ranges[block, WEST]], xs[ranges[block, EAST]]
    south, north = ys[ranges[block, SOUTH]], ys[ranges[block, NORTH]]
    x = _origin(west, east, station, settings)
    sides = west - x, east - x, south - station.y, north - station.y
    place = place_of(sides, station, settings)
    if errors.beyond_rims(place, settings):
        return True
    size = 1 / ((east - west) * (north - south))
    steady, random, whole, scatter = errors.block_errors(
        facts, block, 4 * place.hx * place.hy * size, place, station, settings
    )
    rims = errors.rim_errors(place, whole, scatter, settings)
    if not _accept(tally, steady + rims[0], random + rims[1], station):
        return False
    area = lines.place_lanes(work, sides, place, station, settings)
    tally[AREA] += area * facts[block, COVERED] * size
    lowest, highest = facts[block, LOWEST], facts[block, HIGHEST]
    heights = 0.5 * (lowest + highest), 0.5 * (highest - lowest)
    lines.add_block(work, tree.moments, block, heights, station, settings)
    return True


@inline
def _prism_error(
    place: Place, heights: Four, density: float, station: Station, settings: Settings
) -> float:
    """As a prism, a part loses its slope, and on a sphere its taper."""
    (lowest, highest, low, high), half = heights, max(place.hx, place.hy)
    mass = abs(density) * 4 * place.hx * place.hy
    clearance = max(errors.gap_to(lowest, highest, place.aside, station), half / 2)
    error = 0.5 * (highest - lowest) * errors.field_per_unit_mass(clearance, np.inf, settings)
    if settings.geographic or settings.curved:
        taper = min(4 * (place.distance + place.reach) / (EARTH_RADIUS * station.cosine), 1.0)
        gap = max(errors.gap_to(low, high, place.aside, station), half)
        walls = 8 * half * errors.field_per_unit_mass(gap, np.inf, settings)
        error += taper * max(walls, settings.weights[0] * (high - low) / half)
    return mass * error


@bare
def _add_part(
    sides: Four,
    corners: Four,
    column: tuple[float, float, bool],
    station: Station,
    settings: Settings,
    buffers: tuple[Array, Array, Array],
) -> tuple[bool, bool]:
    """
    Add the lines, or list the prism, of a part of a patch; or say along which axes to cut it.

    ``column`` is its floor, its density, and whether it may be bent.
    """
    (work, tally, prisms), (floor, density, bent) = buffers, column
    place = place_of(sides, station, settings)
    if errors.beyond_rims(place, settings):
        return False, False
    lowest, highest, half = min(corners), max(corners), max(place.hx, place.hy)
    bent = bent and place.aside < station.bend_radius
    if bent:
        bumps = bump(place.aside**2, station), bump((place.distance + place.reach) ** 2, station)
        lowest, highest = lowest + min(bumps), highest + max(bumps)
    shore = lowest < floor < highest
    kink = errors.kink_height(0.5 * (highest - lowest), shore, bent, place, station)
    lowest, highest = max(lowest, floor), max(highest, floor)
    low, high = min(lowest, station.level), max(highest, station.level)
    gap, hz = errors.gap_to(low, high, place.aside, station), 0.5 * (highest - lowest)
    mass, clear = abs(density) * 4 * place.hx * place.hy, max(gap, half / 4)
    line = errors.column_field(low, high, clear, station, settings)
    to_top = max(errors.gap_to(lowest, highest, place.aside, station), half / 4)
    rise = max(highest - station.height, station.height - lowest)
    skin = mass * errors.field_per_unit_mass(to_top, rise, settings)
    steady, random = errors.rim_errors(place, mass * line, 0.6 * skin * hz, settings)
    if gap > half / 4 or low == high:
        missed = mass * errors.smoothed(line, clear, settings)
        missed *= errors.gauss_error(place, hz, clear, settings)
        if _accept(tally, steady, random + missed + skin * kink, station):
            tally[AREA] += lines.place_lanes(work, sides, place, station, settings)
            if low < high:
                column = floor, density, bent
                lines.add_part(work, sides, corners, column, station, settings)
            return False, False
    if settings.weights[2] == 0:  # Unlike the tensor, these fields vanish with a column's width.
        if gap < half or half <= _SMALLEST:
            own = abs(density) * errors.own_field(place, high - low, settings)
            if _accept(tally, own, 0.0, station) or half <= _SMALLEST:
                return False, False
    elif gap < 2 * half or half <= _SMALLEST:
        error = _prism_error(place, (lowest, highest, low, high), density, station, settings)
        error += 16 * (steady + random)
        if error <= _PRISM_BUDGET * station.budget or half <= _SMALLEST:
            tally[SUMMED] += min(error, _PRISM_BUDGET * station.budget) * _PRISM_SHARE
            if settings.inner_radius <= place.distance <= settings.radius:
                tally[AREA] += 4 * place.hx * place.hy
                top = bilinear(corners, 0.5, 0.5) + bent * bump(place.distance**2, station)
                _list_prism(prisms, tally, sides, max(top, floor), density, station)
            return False, False
    wide = max(place.hx, 0.5 * place.turn * place.aside)
    return wide * math.sqrt(2) > place.hy, place.hy * math.sqrt(2) >= wide


@inline
def _list_prism(
    prisms: Array, tally: Array, sides: Four, top: float, density: float, station: Station
) -> None:
    n = min(int(tally[_PRISMS]), len(prisms) - 1)
    for side in range(4):
        prisms[n, 1 + side] = sides[side] * (station.east[0] if side < 2 else station.north[1])
    prisms[n, 5], prisms[n, 6] = min(top, station.level), max(top, station.level)
    prisms[n, 7] = density if top > station.level else -density
    tally[_PRISMS] += top != station.level


@inline
def _add_patch(
    surface: Surface,
    j: int,
    i: int,
    station: Station,
    settings: Settings,
    buffers: tuple[Array, Array, Array, Array],
) -> None:
    """Add a patch, in as many parts as it needs."""
    parts, corners = buffers[3], corners_of(surface, j, i)
    x = _origin(surface.xs[i], surface.xs[i + 1], station, settings)
    west, east = surface.xs[i] - x, surface.xs[i + 1] - x
    south, north = surface.ys[j] - station.y, surface.ys[j + 1] - station.y
    sloped, lift = surface.heights.size > surface.states.size, 0.0
    if station.bend != 0 and not sloped:  # A flat top moves as its nearest point would.
        aside = max(west, -east, 0.0) * station.cosine * station.east[0]
        lift = bump(aside**2 + (max(south, -north, 0.0) * station.north[1]) ** 2, station)
    floor, density = value_of(surface.floor, j, i), value_of(surface.density, j, i)
    across, along = 1 / (east - west), 1 / (north - south)
    first, end = parts_of(surface, j, i)
    for part in range(first, end):
        sides, top = sides_of(surface, j, i, part), 0
        parts[0, 0], parts[0, 1] = sides[0] - x, sides[1] - x
        parts[0, 2], parts[0, 3] = sides[2] - station.y, sides[3] - station.y
        while top >= 0:
            sides = parts[top, 0], parts[top, 1], parts[top, 2], parts[top, 3]
            u = (sides[0] - west) * across, (sides[1] - west) * across
            v = (sides[2] - south) * along, (sides[3] - south) * along
            heights = (
                lift + bilinear(corners, u[0], v[0]),
                lift + bilinear(corners, u[1], v[0]),
                lift + bilinear(corners, u[0], v[1]),
                lift + bilinear(corners, u[1], v[1]),
            )
            column = floor, density, sloped and station.bend != 0
            in_x, in_y = _add_part(sides, heights, column, station, settings, buffers[:3])
            top -= 1
            cuts = cut_beside(sides[0], sides[1]), cut_beside(sides[2], sides[3])
            for quarter in range(4 if in_x or in_y else 0):
                right, upper = quarter % 2 == 1, quarter > 1
                if (in_x or not right) and (in_y or not upper):
                    top += 1
                    parts[top, 0] = cuts[0] if right else sides[0]
                    parts[top, 1] = cuts[0] if in_x and not right else sides[1]
                    parts[top, 2] = cuts[1] if upper else sides[2]
                    parts[top, 3] = cuts[1] if in_y and not upper else sides[3]


@bare_kernel
def sum_tree(
    stations: Array,
    tree: Tree,
    settings: Settings,
    components: Array,
    buffers: tuple[Array, Array, Array, Array],
    out: Array,
    prisms: Array,
) -> int:
    """
    Set ``out[station]`` to its tallies, and then its components.

    ``prisms`` takes the station's number, four sides, bottom, top and density; the number of them
    is returned, and may exceed the room.
    """
    (work, tally, stack, parts), ranges = buffers, tree.ranges
    tally[_PRISMS] = 0
    for s in range(len(stations)):
        row = stations[s]
        east = row[9], row[10], row[11], row[12], row[13]
        north = row[14], row[15], row[16], row[17], row[18]
        station = Station(
            row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], east, north
        )
        lines.start(work, station)
        tally[SUMMED] = tally[SQUARED] = tally[AREA] = 0.0
        listed, depth, stack[0] = int(tally[_PRISMS]), 0, 0
        while depth >= 0:
            block, depth = stack[depth], depth - 1
            if tree.facts[block, COVERED] == 0:
                continue
            if _add_block(tree, block, station, settings, (work, tally)):
                continue
            for child in range(ranges[block, CHILDREN]):
                depth += 1
                stack[depth] = ranges[block, CHILD] + child
            if ranges[block, CHILDREN] == 0:
                for j in range(ranges[block, SOUTH], ranges[block, NORTH]):
                    for i in range(ranges[block, WEST], ranges[block, EAST]):
                        room = work, tally, prisms, parts
                        _add_patch(tree.surface, j, i, station, settings, room)
        for n in range(TALLIES):
            out[s, n] = tally[n]
        for f in range(components.size):
            out[s, TALLIES + f] = lines.sum_of(work, components[f])
        for n in range(listed, min(int(tally[_PRISMS]), len(prisms))):
            prisms[n, 0] = s
    return int(tally[_PRISMS])
