"""
Moments of blocks of patches, from which sixteen lines and their points stand in for a whole block.

A surface's field is that of lines from a common level up to the block's middle height, plus that of
the relief about this height. Both are smooth in place and in height, so they can be interpolated.
Row c of a block's moments integrates the density, times Lagrange's polynomial of each lane's node,
times the c-th power of a height that runs from -1 to 1 over the block.
"""

import math
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.elementary import polynomial
from ...numerics.jit import bare_kernel, inline
from ...numerics.lanes import WIDTH, Lanes, at, load, total
from ...numerics.tracing import traced_long
from .nodes import BASIS, LAGRANGE, NODES, RULE, SHARE, SIDE
from .patches import (
    NO_FLOOR,
    WHOLE,
    Four,
    Surface,
    bilinear,
    corners_of,
    parts_of,
    sides_of,
    value_of,
)

POWERS = SIDE + 1
# The columns of a block's ranges: its patches, and its children, which follow each other.
SOUTH, NORTH, WEST, EAST, CHILD, CHILDREN = range(6)
# The columns of its facts. The last five measure the density ρ and the relief ρ·height, as masses:
# all of ρ; the scatter of each about its mean; and what no cubic in x and y follows.
LOWEST, HIGHEST, COVERED, MASS, SCATTER, ROUGHNESS, FACTS = 0, 1, 2, 3, 4, 6, 8
# Until `finish`, these three hold the integrals of ρ², ρ²·height and ρ²·height².
_SQUARES = MASS
SHORE_NODES = 6  # on a patch where the floor meets the ground, and makes a kink


@inline
def half_height(facts: Array, block: int) -> float:
    """Half of the range of a block's heights, but never zero."""
    return max(0.5 * (facts[block, HIGHEST] - facts[block, LOWEST]), 1e-6)  # type: ignore[no-any-return]


@traced_long
def _add_row(moments: Any, basis: Any, y: Lanes, sums: tuple[tuple[Lanes, ...], ...]) -> None:
    """Add what lies along one y: ``sums[c][a]`` is that of the masses times heightᶜ·xᵃ."""
    weight = polynomial([basis[SIDE + k] for k in reversed(range(SIDE))], y)
    for power, by_x in enumerate(sums):
        moments[power] = moments[power] + weight * sum(basis[a] * m for a, m in enumerate(by_x))


@bare_kernel
def leaf_moments(
    leaves: Array,
    ranges: Array,
    surface: Surface,
    rule: tuple[Array, Array],
    moments: Array,
    facts: Array,
) -> None:
    """Integrate over the patches of some blocks."""
    xs, ys, (nodes, weights) = surface.xs, surface.ys, rule
    for number in range(leaves.size):
        leaf = leaves[number]
        j0, j1 = ranges[leaf, SOUTH], ranges[leaf, NORTH]
        i0, i1 = ranges[leaf, WEST], ranges[leaf, EAST]
        lowest, highest = np.inf, -np.inf
        for j in range(j0, j1):
            for i in range(i0, i1):
                if surface.states[j, i]:
                    corners, floor = corners_of(surface, j, i), value_of(surface.floor, j, i)
                    lowest = min(lowest, max(min(corners), floor))
                    highest = max(highest, max(corners), floor)
        if lowest > highest:
            continue
        facts[leaf, LOWEST], facts[leaf, HIGHEST] = lowest, highest
        middle, scale = 0.5 * (lowest + highest), 1 / half_height(facts, leaf)
        x_scale, y_scale = 2 / (xs[i1] - xs[i0]), 2 / (ys[j1] - ys[j0])
        # Where a patch is much of its block, two nodes would err more than the block itself.
        narrow = min(j1 - j0, i1 - i0) < SIDE and surface.heights.size > surface.states.size
        for j in range(j0, j1):
            i = i0
            while i < i1:
                # Plain patches side by side share their rows of nodes.
                start, n, i = i, 2 + narrow, i + 1
                if _is_plain(surface, j, start):
                    while i < i1 and _is_plain(surface, j, i):
                        i += 1
                elif _is_shore(surface, j, start):
                    n = SHORE_NODES
                first, end = parts_of(surface, j, start)
                for index in range(n * first, n * end):
                    part, b = index // n, index % n
                    south, north = sides_of(surface, j, start, part)[2:]
                    y = south + (0.5 + 0.5 * nodes[n, b]) * (north - south)
                    v, breadth = (y - ys[j]) / (ys[j + 1] - ys[j]), weights[n, b] * (north - south)
                    m0 = m1 = m2 = m3 = m4 = squares = (0.0, 0.0, 0.0, 0.0)
                    for k in range(start, i):
                        west, east = sides_of(surface, j, k, part)[:2]
                        corners, across = corners_of(surface, j, k), 1 / (xs[k + 1] - xs[k])
                        floor, density = (
                            value_of(surface.floor, j, k),
                            value_of(surface.density, j, k),
                        )
                        for a in range(n):
                            x = west + (0.5 + 0.5 * nodes[n, a]) * (east - west)
                            ground = bilinear(corners, (x - xs[k]) * across, v)
                            s, u = (max(ground, floor) - middle) * scale, (x - xs[i0]) * x_scale - 1
                            area = 0.25 * (east - west) * weights[n, a] * breadth
                            m, powers, s2 = area * density, (1.0, u, u * u, u * u * u), s * s
                            m0, m1 = _plus(m0, m, powers), _plus(m1, m * s, powers)
                            m2, m3 = _plus(m2, m * s2, powers), _plus(m3, m * s2 * s, powers)
                            m4, d2 = _plus(m4, m * s2 * s2, powers), density * density
                            squares = _plus(squares, area, (1.0, d2, d2 * s, d2 * s2))
                    _add_row(
                        at(moments, leaf, 0),
                        BASIS,
                        (y - ys[j0]) * y_scale - 1,
                        (m0, m1, m2, m3, m4),
                    )
                    for column in range(4):
                        facts[leaf, COVERED + column] += squares[column]


@inline
def _is_shore(surface: Surface, j: int, i: int) -> bool:
    corners = corners_of(surface, j, i)
    return min(corners) < value_of(surface.floor, j, i) < max(corners)


@inline
def _is_plain(surface: Surface, j: int, i: int) -> bool:
    """Whether a patch is whole, and has no kink."""
    dry = surface.floor.size == 1 and surface.floor[0, 0] == NO_FLOOR
    return bool(surface.states[j, i] == WHOLE and (dry or not _is_shore(surface, j, i)))


@inline
def _plus(sums: Four, factor: float, terms: Four) -> Four:
    a, b = sums[0] + factor * terms[0], sums[1] + factor * terms[1]
    return a, b, sums[2] + factor * terms[2], sums[3] + factor * terms[3]


@traced_long
def _shift_moments(out: Any, moments: Any, offset: Lanes, scale: Lanes) -> None:
    """Moments of ``offset + scale·height`` from those of the height."""
    shifted = [moments[power] for power in range(POWERS)]
    for first in range(1, POWERS):
        for power in reversed(range(first, POWERS)):
            shifted[power] = scale * shifted[power] + offset * shifted[power - 1]
    for power, mass in enumerate(shifted):
        out[power] = mass


@bare_kernel
def merge(
    parents: Array, ranges: Array, xs: Array, ys: Array, moments: Array, facts: Array, work: Array
) -> None:
    """Gather the moments of some blocks from their children. ``work`` has room for one block's."""
    for index in range(parents.size):
        parent = parents[index]
        children = range(ranges[parent, CHILD], ranges[parent, CHILD] + ranges[parent, CHILDREN])
        lowest, highest = np.inf, -np.inf
        for child in children:
            if facts[child, COVERED] > 0:
                lowest = min(lowest, facts[child, LOWEST])
                highest = max(highest, facts[child, HIGHEST])
        if lowest > highest:
            continue
        facts[parent, LOWEST], facts[parent, HIGHEST] = lowest, highest
        for child in children:
            if facts[child, COVERED] == 0:
                continue
            span = half_height(facts, parent)
            offset = 0.5 * (facts[child, LOWEST] + facts[child, HIGHEST] - lowest - highest) / span
            scale = half_height(facts, child) / span
            q0, q1 = facts[child, _SQUARES], scale * facts[child, _SQUARES + 1]
            q2 = scale * scale * facts[child, _SQUARES + 2]
            facts[parent, COVERED] += facts[child, COVERED]
            facts[parent, _SQUARES] += q0
            facts[parent, _SQUARES + 1] += q1 + offset * q0
            facts[parent, _SQUARES + 2] += q2 + offset * (2 * q1 + offset * q0)
            _shift_moments(work, at(moments, child, 0), offset, scale)
            x, hx = _within(xs, ranges, child, parent, WEST)
            y, hy = _within(ys, ranges, child, parent, SOUTH)
            for b in range(SIDE):
                m0 = m1 = m2 = m3 = m4 = (0.0, 0.0, 0.0, 0.0)
                for n in range(SIDE * b, SIDE * b + SIDE):
                    u = x + hx * NODES[n % SIDE]
                    powers = 1.0, u, u * u, u * u * u
                    m0, m1 = _plus(m0, work[0, n], powers), _plus(m1, work[1, n], powers)
                    m2, m3 = _plus(m2, work[2, n], powers), _plus(m3, work[3, n], powers)
                    m4 = _plus(m4, work[4, n], powers)
                _add_row(at(moments, parent, 0), BASIS, y + hy * NODES[b], (m0, m1, m2, m3, m4))


@inline
def _within(edges: Array, ranges: Array, child: int, parent: int, low: int) -> tuple[float, float]:
    """A child's centre and half-width along an axis that runs from -1 to 1 across its parent."""
    start, end = edges[ranges[parent, low]], edges[ranges[parent, low + 1]]
    first, last = edges[ranges[child, low]], edges[ranges[child, low + 1]]
    return (first + last - start - end) / (end - start), (last - first) / (end - start)


@traced_long
def _into_points(moments: Any, half: Lanes) -> None:
    """The relief as point masses: Lagrange's polynomials in height, integrated from the middle."""
    powers = [moments[power + 1] * (1 / (power + 1)) for power in range(SIDE)]
    for node in range(SIDE):
        moments[node + 1] = half * sum(
            a * b for a, b in zip(powers, LAGRANGE[:, node], strict=True)
        )


@bare_kernel
def finish(
    blocks: Array, ranges: Array, xs: Array, ys: Array, moments: Array, facts: Array
) -> None:
    """Measure the roughness of some blocks, and leave the masses of their points in rows 1 to 4."""
    for index in range(blocks.size):
        block = blocks[index]
        if facts[block, COVERED] == 0:
            continue
        area = xs[ranges[block, EAST]] - xs[ranges[block, WEST]]
        area *= ys[ranges[block, NORTH]] - ys[ranges[block, SOUTH]]
        squares = area * facts[block, _SQUARES], area * facts[block, _SQUARES + 2]
        facts[block, MASS] = math.sqrt(squares[0])
        for power in range(2):
            row = load(moments, (block * POWERS + power) * WIDTH)
            smooth = total(row * row / load(RULE, SHARE * WIDTH))
            facts[block, SCATTER + power] = math.sqrt(max(squares[power] - total(row) ** 2, 0.0))
            facts[block, ROUGHNESS + power] = math.sqrt(max(squares[power] - smooth, 0.0))
        _into_points(at(moments, block, 0), half_height(facts, block))
