"""True distances on a projected grid: around each station, the map is undone to second order."""

from typing import Any

import numpy as np

from ..inputs.crs import ground_offsets
from ..numerics.arrays import Array

# The differences span this part of the radius, so that the fit is best where most ground lies.
_SPAN = 0.5
_LONGEST_STEP = 1e5  # metres


def fit_charts(crs: Any, x: Array, y: Array, radius: float) -> Array:
    """
    For each station, the coefficients that turn offsets on the map into those on the ground.

    With offsets u and v, true east is ``[u, v, u², uv, v²] @ charts[0]``, and true north likewise.
    East is the direction of the grid's rows at the station.
    """
    charts = np.zeros((x.size, 2, 5))
    charts[:, 0, 0] = charts[:, 1, 1] = 1.0
    if crs is None or not crs.is_projected or not x.size:
        return charts
    step = min(_SPAN * radius, _LONGEST_STEP)
    steps = step * np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
    with np.errstate(invalid="ignore"):
        east, west, north, south, ahead, back = ground_offsets(crs, x, y, steps)
        uu, vv, diagonal = (
            (a + b) / (2 * step**2) for a, b in ((east, west), (north, south), (ahead, back))
        )
        u, v = (east - west) / (2 * step), (north - south) / (2 * step)
        terms = np.column_stack([u, v, uu, diagonal - uu - vv, vv]) * (abs(u) / u)[:, None]
    # A map whose axes run west or south may be the ground's mirror image.
    fitted = np.stack([terms.real, terms.imag * np.sign(terms.imag[:, 1:2])], axis=1)
    return np.where(np.isfinite(fitted).all(axis=(1, 2), keepdims=True), fitted, charts)


def map_stretch(charts: Array, radius: float) -> float:
    """The most metres of the map that a true metre takes within a radius."""
    linear = 1 / np.minimum(charts[:, 0, 0], charts[:, 1, 1]).min() + abs(charts[:, 0, 1]).max()
    return float(linear * (1 + 2 * abs(charts[..., 2:]).max() * radius * linear**2))


def map_axes(crs: Any, x: Array, y: Array) -> Array:
    """For each station, the rows are the directions of the map's axes, and up, on the globe's."""
    east, north = ground_offsets(crs, x, y, np.eye(2))
    east /= abs(east)
    north = 1j * east * np.sign((north / east).imag)
    axes = np.tile(np.eye(3), (x.size, 1, 1))
    axes[:, :2, :2] = np.transpose([[east.real, east.imag], [north.real, north.imag]], (2, 0, 1))
    return axes
