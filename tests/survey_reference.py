"""
Sloping or flat ground between two circles by brute force, sharing nothing with the package.

It integrates in polar coordinates about the station, on a plane. Each ray is cut wherever it
crosses an edge of a cell or a shore, each column is a line in closed form, and the rays are cut at
every corner of a cell near the station. Doubling ``rays`` shows how far the sum has converged.
"""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

G = 6.6743e-11
NAMES = ("potential", "g_e", "g_n", "g_z", "g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz")
UNITS = G * np.array([1] + [1e5] * 3 + [1e9] * 6)


class Ground:
    """Grids on (northing, easting), the finest first. Each place takes the first with data."""

    def __init__(self, grids, sloped=True):
        self.edges, self.samplers = [[], []], []
        for grid in grids:
            axes, heights = [grid[d].values for d in grid.dims], grid.values.astype(float)
            halves = [(axis[1] - axis[0]) / 2 for axis in axes]
            ends = [np.r_[a[0] - h, a, a[-1] + h] for a, h in zip(axes, halves, strict=True)]
            for edges, end, half in zip(self.edges, ends, halves, strict=True):
                edges.extend(end if sloped else np.r_[end[0], end[1:-1] + half])
            method = "linear" if sloped else "nearest"
            padded = np.pad(heights, 1, mode="edge")
            self.samplers.append(RegularGridInterpolator(ends, padded, method, bounds_error=False))

    def __call__(self, east, north):
        heights = np.full(np.shape(east), np.nan)
        for sampler in self.samplers:
            unknown = np.isnan(heights)
            heights[unknown] = sampler((north[unknown], east[unknown]))
        return heights


def _gauss(cuts, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(cuts)[..., None] / 2
    return cuts[..., :-1, None] + half * (1 + nodes), half * weights


def _line(r, z):
    """Integrals along z of 1/d, 1/d³, z/d³, r²/d⁵, z/d⁵ and z²/d⁵, where d² = r² + z²."""
    d = np.hypot(r, z)
    s = z / d
    return np.array(
        [
            np.arcsinh(z / r),
            s / r**2,
            -1 / d,
            (s - s**3 / 3) / r**2,
            -1 / (3 * d**3),
            s**3 / (3 * r**2),
        ]
    )


def fields(station, ground, radii, crust=2670.0, water=1040.0, rays=1500):
    """The ten fields. The tensor holds only for a station that is clear of the mass."""
    east, north, height = station
    ys, xs = (np.array(edges) - at for edges, at in zip(ground.edges, (north, east), strict=True))
    near_x, near_y = (v[np.argsort(abs(v))[:10]] for v in (xs, ys))
    corners = np.arctan2(near_y[:, None], near_x).ravel()
    angles, widths = _gauss(np.unique(np.r_[corners, np.linspace(-np.pi, np.pi, rays // 3)]), 3)
    graded = np.geomspace(1e-4, radii[1], 60)
    total = np.zeros(10)
    for some in np.array_split(np.arange(angles.size), angles.size // 100):
        c, s = np.cos(angles.ravel()[some, None]), np.sin(angles.ravel()[some, None])
        cuts = np.hstack([xs / c, ys / s, np.tile([0, *graded], (len(c), 1))])
        cuts = np.sort(cuts.clip(*radii))
        ray, piece = np.nonzero(np.diff(cuts) > 0)
        c, s, cuts = c[ray], s[ray], np.column_stack([cuts[ray, piece], cuts[ray, piece + 1]])
        inside = cuts @ [[0.999, 0.001], [0.001, 0.999]]
        ends = ground(east + c * inside, north + s * inside)
        shore = ends[:, 0] * ends[:, 1] < 0
        share = np.where(shore, ends[:, 0] / np.where(shore, ends[:, 0] - ends[:, 1], 1), 0.5)
        cuts = np.insert(cuts, 1, cuts[:, 0] + share * np.diff(cuts)[:, 0], axis=1)
        r, weight = (v.reshape(len(c), -1) for v in _gauss(cuts, 3))
        top = np.nan_to_num(ground(east + c * r, north + s * r))
        mass = (
            np.where(top < 0, crust - water, crust) * r * weight * widths.ravel()[some][ray, None]
        )
        v, b0, b1, c0, c1, c2 = mass * (_line(r, top - height) - _line(r, -height + 0 * r))
        parts = [v, r * c * b0, r * s * b0, -b1, 3 * c * c * c0 - b0, 3 * s * s * c0 - b0]
        parts += [3 * c2 - b0, 3 * c * s * c0, -3 * r * c * c1, -3 * r * s * c1]
        total += [part.sum() for part in parts]
    return dict(zip(NAMES, UNITS * total, strict=True))
