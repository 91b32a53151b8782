"""Local maps: quadratics that turn offsets on a projected grid into true ones near a station."""

from typing import Any

import numpy as np

from ..engines.survey.places import UU, U, V
from ..inputs.crs import ground_offsets
from ..inputs.planets import Planet
from ..numerics.arrays import Array

# The finite differences span this share of the radius, so that the fit is best where most of the
# ground lies.
_SPAN = 0.5
_LONGEST_STEP = 1e5  # metres on the Earth
#: The two quadratics of a station's local map.
EAST, NORTH = range(2)


def fit_local_maps(crs: Any, x: Array, y: Array, radius: float) -> Array:
    """
    For each station, the coefficients that turn offsets on the map into those on the ground.

    With offsets u and v, true east is ``[u, v, u², uv, v²] @ local_maps[station, EAST]``, and
    likewise for true north. East is the direction of the grid's rows at the station.
    """
    local_maps = np.zeros((x.size, 2, 5))
    local_maps[:, EAST, U] = local_maps[:, NORTH, V] = 1.0
    if crs is None or not crs.is_projected or not x.size:
        return local_maps
    step = min(_SPAN * radius, _LONGEST_STEP * Planet.read(None, crs).scale)
    steps = step * np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
    with np.errstate(invalid="ignore"):
        east, west, north, south, ahead, back = ground_offsets(crs, x, y, steps)
        uu, vv, diagonal = (
            (a + b) / (2 * step**2) for a, b in ((east, west), (north, south), (ahead, back))
        )
        u, v = (east - west) / (2 * step), (north - south) / (2 * step)
        terms = np.column_stack([u, v, uu, diagonal - uu - vv, vv]) * (abs(u) / u)[:, None]
    # A map whose axes run west or south may be the ground's mirror image.
    fitted = np.stack([terms.real, terms.imag * np.sign(terms.imag[:, [V]])], axis=1)
    return np.where(np.isfinite(fitted).all(axis=(1, 2), keepdims=True), fitted, local_maps)


def map_stretch(local_maps: Array, radius: float) -> float:
    """An upper bound on the map's scale factor within a radius of the stations."""
    linear = (
        1 / np.minimum(local_maps[:, EAST, U], local_maps[:, NORTH, V]).min()
        + abs(local_maps[:, EAST, V]).max()
    )
    return float(linear * (1 + 2 * abs(local_maps[..., UU:]).max() * radius * linear**2))


def map_axes(crs: Any, x: Array, y: Array) -> Array:
    """For each station, the rotation from true east, north and up to the map's axes."""
    east, north = ground_offsets(crs, x, y, np.eye(2))
    east /= abs(east)
    north = 1j * east * np.sign((north / east).imag)
    axes = np.tile(np.eye(3), (x.size, 1, 1))
    axes[:, :2, :2] = np.transpose([[east.real, east.imag], [north.real, north.imag]], (2, 0, 1))
    return axes
