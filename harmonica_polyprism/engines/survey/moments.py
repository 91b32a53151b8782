"""
Moments of blocks of patches, from which a few vertical lines can stand in for a whole block.

The field is a sum over surfaces, the ground and the water's, of the jump in density times the field
of a line from a common level up to the surface. That is smooth in the line's place and height, so
it can be interpolated in all three: ``moments[16·c + 4·b + a]`` is the integral of the jump times
``xᵃ·yᵇ·zᶜ``, with each coordinate running from -1 to 1 across the block.
"""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.jit import bare_kernel, inline
from ...numerics.lanes import WIDTH, load, splat, store
from .patches import Surface, bilinear, corners_of, parts_of, sides_of, water_of

NODES = 4  # along each axis, at most
# After its moments, a block holds the range of its surfaces' heights and the area that they cover.
LOWEST, HIGHEST, COVERED, BLOCK = range(NODES**3, NODES**3 + 4)
_SHORE_NODES = 6  # on a patch where the water's surface meets the ground, and has a kink

# Row k is 1 in the lanes where x has the power k; row 4 + k likewise for y.
POWERS = np.vstack([np.tile(np.eye(NODES), NODES), np.repeat(np.eye(NODES), NODES, axis=1)])


@inline
def half_height(block: Array) -> float:
    """Half of the range of a block's heights, but never zero."""
    return max(0.5 * float(block[HIGHEST] - block[LOWEST]), 1e-6)


@bare_kernel
def leaf_moments(
    blocks: Array,
    first_row: int,
    size: int,
    surface: Surface,
    densities: tuple[float, float],
    rule: tuple[Array, Array],
    powers: Array,
) -> None:
    """Fill rows of ``blocks``, each of ``size`` by ``size`` patches, from row ``first_row`` on."""
    (xs, ys), (n_rows, n_columns) = surface[:2], surface[4].shape
    (nodes, weights), (crust, water) = rule, densities
    for index in range(blocks.shape[0] * blocks.shape[1]):
        row, column = index // blocks.shape[1], index % blocks.shape[1]
        block, j0, i0 = blocks[row, column], (first_row + row) * size, column * size
        j1, i1 = min(j0 + size, n_rows), min(i0 + size, n_columns)
        lowest, highest, covered = np.inf, -np.inf, 0.0
        for j in range(j0, j1):
            for i in range(i0, i1):
                if surface[4][j, i]:
                    corners = corners_of(surface, j, i)
                    lowest, highest = (
                        min(lowest, *corners),
                        max(highest, water_of(surface, j, i), *corners),
                    )
        block[LOWEST], block[HIGHEST] = lowest, highest
        middle, scale = 0.5 * (lowest + highest), 1 / half_height(block)
        x_scale, y_scale = 2 / (xs[i1] - xs[i0]), 2 / (ys[j1] - ys[j0])
        m0 = m1 = m2 = m3 = splat(0.0)
        for j in range(j0, j1):
            for i in range(i0, i1):
                first, end = parts_of(surface, j, i)
                corners, level = corners_of(surface, j, i), water_of(surface, j, i)
                n = _SHORE_NODES if min(corners) < level < max(corners) else 2
                across, along = 1 / (xs[i + 1] - xs[i]), 1 / (ys[j + 1] - ys[j])
                for part in range(first, end):
                    west, east, south, north = sides_of(surface, j, i, part)
                    area = (east - west) * (north - south)
                    covered += area
                    for b in range(n):
                        y = south + (0.5 + 0.5 * nodes[n, b]) * (north - south)
                        in_y = _powers(powers, NODES, (y - ys[j0]) * y_scale - 1)
                        for a in range(n):
                            x = west + (0.5 + 0.5 * nodes[n, a]) * (east - west)
                            ground = bilinear(corners, (x - xs[i]) * across, (y - ys[j]) * along)
                            plane = in_y * _powers(powers, 0, (x - xs[i0]) * x_scale - 1)
                            plane *= 0.25 * area * weights[n, a] * weights[n, b]
                            s, t = (ground - middle) * scale, (max(ground, level) - middle) * scale
                            m0 += crust * plane
                            m1 += ((crust - water) * s + water * t) * plane
                            m2 += ((crust - water) * s * s + water * t * t) * plane
                            m3 += ((crust - water) * s * s * s + water * t * t * t) * plane
        store(block, 0, m0)
        store(block, WIDTH, m1)
        store(block, 2 * WIDTH, m2)
        store(block, 3 * WIDTH, m3)
        block[COVERED] = covered


@inline
def _powers(powers: Array, first: int, x: float) -> Array:
    """The power of x that belongs in each lane."""
    high = load(powers, (first + 2) * WIDTH) + x * load(powers, (first + 3) * WIDTH)
    return load(powers, first * WIDTH) + x * (load(powers, (first + 1) * WIDTH) + x * high)  # type: ignore[no-any-return]
