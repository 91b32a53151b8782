"""
What an approximation of a piece of ground can cost, in units of the tolerance.

Each estimate is the first term that a rule leaves out. A *steady* error has one sign all round the
station, and counts in full. A *random* one changes sign with the direction, or with relief that no
polynomial follows: its estimate is the worst case, and the real ones largely cancel.
"""

import math

import numpy as np

from ...numerics.arrays import Array
from ...numerics.geometry import CIRCLE, EARTH_RADIUS
from ...numerics.jit import inline
from ..cpfft.near.line import VERTICAL
from .moments import HIGHEST, LOWEST, MASS, ROUGHNESS, SCATTER, half_height
from .places import Place, Settings, Station, bump

#: Random errors count with a share of their root sum of squares, and for ground whose pattern
#: repeats, with a share of their sum. ``python -m benchmarks survey_sweep`` checks the estimate.
INDEPENDENT, COHERENT = 0.4, 0.04
_HIDDEN = 0.05  # of the scatter of smooth relief acts as roughness, through the next terms
_KINK = 1 / 24  # of a kink's height: what four Gauss nodes lose, with room for a straight shore
_RIM_SIZE = 1 / 12  # of the radius: on a larger piece, the rim is too far from straight


@inline
def field_per_unit_mass(gap: float, rise: float, settings: Settings) -> float:
    """The most that a unit of mass matters, ``gap`` away or more and at most ``rise`` off level."""
    q, weights = 1 / gap, settings.weights
    tilt = min((rise + gap * gap * (0.5 / EARTH_RADIUS)) * q, 1.0) if settings.vertical else 1.0
    return q * max(weights[0], q * tilt * weights[1], 2 * q * q * weights[2])


@inline
def _growth(power: int, settings: Settings) -> float:
    """How much larger the kernel's term of a degree is than that of 1/r, at most."""
    if settings.weights[2] > 0 or settings.vertical:
        return 0.5 * (power + 1) * (power + 2)
    return power + 1.0 if settings.weights[1] > 0 else 1.0


@inline
def gap_to(low: float, high: float, aside: float, station: Station) -> float:
    """The distance to a piece that lies between two heights."""
    above = max(low - station.height, station.height - high, 0.0)
    return math.sqrt(aside * aside + above * above) + 1e-30


@inline
def column_field(
    low: float, high: float, gap: float, station: Station, settings: Settings
) -> float:
    """The most that a line between two heights matters, for a unit of mass in each metre."""
    rise = max(high - station.height, station.height - low)
    length = high - low if settings.weights[0] > 0 else min(high - low, 2 * gap)
    return length * field_per_unit_mass(gap, rise, settings)


@inline
def smoothed(column: float, gap: float, settings: Settings) -> float:
    """What counts of `column_field` in the eighth term: a line's ``g_z`` is just 1/r at its ends."""
    if settings.reach != VERTICAL:
        return column
    return min(column, 2 * settings.weights[1] / (gap * _growth(8, settings)))


@inline
def _left_out(ratio: float, place: Place, settings: Settings) -> tuple[float, float]:
    """The shares of a field that lie in the terms of degrees 4 and 8 across a piece."""
    # The globe curves away, and the area of a tapering piece lends each term a degree.
    ratio += 0.25 * max(place.turn, place.hy * (1 / EARTH_RADIUS))
    fourth = ratio * ratio * ratio * (ratio + place.taper / 3)
    return fourth * _growth(4, settings), 1.5 * fourth * ratio**4 * _growth(8, settings)


@inline
def block_errors(
    facts: Array, block: int, scale: float, place: Place, station: Station, settings: Settings
) -> tuple[float, float, float, float]:
    """
    A block's steady and random errors; then its whole field, and that of its scatter.

    ``scale`` is the true area of a unit of the grid.
    """
    lowest, highest, hz = facts[block, LOWEST], facts[block, HIGHEST], half_height(facts, block)
    middle, half = 0.5 * (lowest + highest), max(place.hx * (1 + place.taper), place.hy)
    # Series about the centre reach a little farther than the nearest point suggests.
    aside = place.aside + 0.5 * min(place.aside, half)
    low, high = min(middle, station.level), max(middle, station.level)
    to_relief, to_lines = gap_to(lowest, highest, aside, station), gap_to(low, high, aside, station)
    if to_relief < 1.5 * max(half, hz) or (to_lines < 1.5 * half and high > low):
        return np.inf, 0.0, 0.0, 0.0
    rise = abs(middle - station.height) + 2 * hz
    skin = scale * field_per_unit_mass(to_relief, rise + abs(station.bend), settings)
    relief = skin * hz
    lines = scale * column_field(low, high, to_lines, station, settings)
    mass, scatter = facts[block, MASS], 0.0
    # A block is never bent, and interpolates its relief between four heights.
    steady = skin * abs(bump(place.aside * place.aside, station))
    random = mass * relief * _growth(4, settings) * (0.5 * hz / to_relief) ** 4
    for power, (field, gap) in enumerate(((lines, to_lines), (relief, to_relief))):
        fourth, eighth = _left_out(0.5 * half / max(gap, half), place, settings)
        spread = facts[block, SCATTER + power]
        scatter += field * spread
        random += (field if power else smoothed(field, gap, settings)) * eighth * mass
        random += field * fourth * (facts[block, ROUGHNESS + power] + _HIDDEN * spread)
    return steady * mass, random, (lines + relief) * mass, scatter


@inline
def gauss_error(place: Place, hz: float, gap: float, settings: Settings) -> float:
    """The share of a smooth piece's field that its sixteen lines miss."""
    # A sloping top brings the line's own singularity nearer.
    half = math.sqrt(max(place.hx * (1 + place.taper), place.hy) ** 2 + hz * hz)
    return _left_out(half / (gap + math.sqrt(gap * gap + half * half)), place, settings)[1]


@inline
def kink_height(hz: float, shore: bool, bent: bool, place: Place, station: Station) -> float:
    """The thickness that Gauss's rule loses at a shore, or where the ground is bent."""
    bend = abs(station.bend) * (place.reach / station.bend_radius) ** 3 if bent else 0.0
    return _KINK * (hz * shore + bend)


@inline
def own_field(place: Place, length: float, settings: Settings) -> float:
    """The most that a column of unit density gives anywhere, for the potential and the vector."""
    radius = math.sqrt(4 / math.pi * place.hx * place.hy) + 1e-300  # A round one gives the most.
    potential = 2 * math.pi * radius * radius * (1 + math.log1p(length / radius))
    vector = 2 * math.pi * min(radius, length * (1 if settings.vertical else math.inf))
    return max(
        settings.weights[0] * potential, settings.weights[1] * vector * (2 - settings.vertical)
    )


@inline
def on_rim(place: Place, radius: float) -> bool:
    """Whether a circle may cut a piece."""
    return 0 < radius < 0.5 * CIRCLE and abs(place.distance - radius) < 1.02 * place.reach


@inline
def beyond_rims(place: Place, settings: Settings) -> bool:
    """Whether nothing of a piece lies between the two circles."""
    reach = 1.02 * place.reach
    outside = place.distance - reach >= settings.radius
    return outside or place.distance + reach <= settings.inner_radius


@inline
def rim_errors(
    place: Place, whole: float, scatter: float, settings: Settings
) -> tuple[float, float]:
    """What it costs to scale each lane by its share within the circles: steady and random."""
    steady = random = 0.0
    for radius in (settings.radius, settings.inner_radius):
        if on_rim(place, radius):
            size = place.reach / min(radius, 0.5 * CIRCLE - radius)
            if size > _RIM_SIZE:
                return np.inf, 0.0
            steady, random = steady + whole * (size + place.taper) / 96, random + scatter / 8
    return steady, random
