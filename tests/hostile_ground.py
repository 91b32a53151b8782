"""Ground that is hard on the survey engine, and stations on it."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

KINDS = ("hills", "cliffs", "coast", "lidar", "voids", "furrows", "noise", "plateau", "slope")


def _grid(heights, step, origin=(0.0, 0.0)):
    axes = [
        at + d * (np.arange(n) - n / 2)
        for at, d, n in zip(origin, step, heights.shape, strict=True)
    ]
    return xr.DataArray(heights, {"northing": axes[0], "easting": axes[1]})


def _hills(rng, size, relief):
    parts = (gaussian_filter(rng.normal(size=(size, size)), s) * s**1.8 for s in (1, 3, 9))
    heights = sum(parts)
    return relief * (heights - heights.mean()) / np.ptp(heights)


def ground(kind, rng, size=100):
    """Grids, the finest first, and the width of the widest."""
    step = 10 ** rng.uniform(0.7, 2.7) * np.array([1, rng.uniform(0.5, 1)])
    relief = min(step[0] * size * rng.uniform(0.05, 0.4), 6000)
    heights, (j, i) = _hills(rng, size, relief), np.indices((size, size))
    base = rng.uniform(0.6 * relief, 4000)
    if kind == "cliffs":
        heights = np.where(heights > 0, 0.3, -0.3) * min(relief, 1000)
    elif kind == "furrows":
        period = rng.choice([2, 3, 4, 6, 8, 12])
        heights = min(step[0] * period / 2, 400) * np.cos(
            2 * np.pi * i / period + rng.uniform(0, 6)
        )
    elif kind == "noise":
        heights = rng.uniform(-1, 1, heights.shape) * min(step[0], 300)
    elif kind == "plateau":
        heights = 0 * heights
    elif kind == "slope":
        heights = relief * (0.6 * i + 0.8 * j - 0.7 * size) / size
    elif kind == "voids":
        heights[_hills(rng, size, 1) > 0.15] = heights[rng.random(heights.shape) < 0.02] = np.nan
    grids = [_grid(heights + base * (kind != "coast"), step)]
    if kind == "lidar":
        fine = _grid(_hills(rng, size, relief / 12), step / 17.3, rng.uniform(-1, 1, 2) * step)
        grids.insert(0, fine + grids[0].interp_like(fine) + 3)
    return grids, size * step[1]


def case(kind, seed, sample):
    """Grids, stations, and the keywords of a reduction. ``sample(grids, sloped)`` is the ground."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    (grids, width), sloped = ground(kind, rng), rng.random() < 0.75
    east, north = rng.uniform(-1, 1, (2, 3)) * width * (0.03 if kind == "lidar" else 0.2)
    surface = np.nan_to_num(sample(grids, sloped)(east, north), nan=1000.0)
    # On the ground or the sea floor; in the air; and in a borehole.
    height = surface + np.array([0, 1, -1]) * width * 10 ** rng.uniform(-4, -1, 3)
    height[1] += max(-surface[1], 0)
    radius = width * rng.choice([0.08, 0.25, 0.45, 2])
    keywords = {
        "radius": radius,
        "inner_radius": radius * rng.choice([0, 0, 0.02, 0.5]),
        "surface": "sloped" if sloped else "flat",
        "station_height": "free",
        "curvature": False,
    }
    return grids, (east, north, height), keywords
