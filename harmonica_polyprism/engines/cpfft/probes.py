"""The nodes of a DEM at which an approximation is most likely to fail."""

import numpy as np

from ...numerics.arrays import Array


def hard_nodes(heights: Array, count: int) -> tuple[Array, ...]:
    """
    Rows and columns of ``count`` nodes at which to check a terrain effect.

    First come the highest, the lowest, the steepest, the sharpest peak, the sharpest pit and the
    corners; the rest are drawn at random, the same each time.
    """
    north_slope, east_slope = np.gradient(heights)
    bend = np.gradient(north_slope, axis=0) + np.gradient(east_slope, axis=1)
    steepest = np.hypot(north_slope, east_slope).argmax()
    extremes = [heights.argmax(), heights.argmin(), steepest, bend.argmin(), bend.argmax()]
    width = heights.shape[1]
    corners = [0, width - 1, heights.size - width, heights.size - 1]
    others = np.random.default_rng(0).choice(heights.size, min(count, heights.size), replace=False)
    distinct = list(dict.fromkeys([*extremes, *corners, *others]))
    return np.unravel_index(np.array(distinct[:count]), heights.shape)
