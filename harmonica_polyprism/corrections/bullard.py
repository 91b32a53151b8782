"""The Bouguer slab, the spherical cap, and their difference."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..fields import GRAVITY_FIELDS
from ..inputs.crs import find_crs
from ..inputs.datums import ELLIPSOID, declared_datum
from ..inputs.encoding import read_values
from ..inputs.planets import Planet
from ..inputs.quantities import BULK_DENSITY, HEIGHT
from ..messages import warn
from ..numerics.arrays import Array
from ..numerics.sphere import EARTH_RADIUS, Geometry

HAYFORD_RADIUS = 166_735.0
_SLAB = 2 * math.pi * abs(GRAVITY_FIELDS["g_z"].factor)  # mGal for 1 m of 1 kg/m³
_THICKEST = 1e6  # metres on the Earth: a cap that is thicker than this has no meaning


def bouguer_cap(height: Array, radius: float, inner_radius: float, geometry: Geometry) -> Array:
    """
    ``g_z`` of unit density between sea level and each station's height, within two radii.

    Below sea level the same formula is used, as it is for the slab's ``2πGρh``. It then differs
    from the attraction of the missing rock above the station by ``4πGρh``, just as normal gravity
    that is continued downwards differs from the gravity inside the reference Earth.
    """
    inner = (
        _outside_cap(height, inner_radius, geometry) if inner_radius else _shell(height, geometry)
    )
    return _SLAB * (inner - _outside_cap(height, radius, geometry))


def _shell(height: Array, geometry: Geometry) -> Array:
    """The limit of `_outside_cap` for a radius of zero."""
    ratio = geometry.radius / (geometry.radius + height)
    return height * (1 + ratio + ratio**2) / 3 if geometry.curved else height


def _outside_cap(height: Array, radius: float, geometry: Geometry) -> Array:
    """`_shell` minus the attraction of a cap or a disc of some radius, in units of 2πGρ."""
    if not geometry.curved:
        return height**2 / (np.hypot(radius, height) + radius)
    top, angle = geometry.radius + height, min(radius / geometry.radius, math.pi - 1e-9)
    foot, d = top * math.cos(angle), top * math.sin(angle)

    def integral(u: Array) -> Array:
        # The integral of r²·u/ℓ along the rim's vertical, where u = r − foot and ℓ is the distance.
        distance = np.hypot(u, d)
        algebraic = distance * (distance**2 / 3 - d * d + foot * (u + foot))
        return algebraic - foot * d * d * np.arcsinh(u / d)

    upper = 2 * top * math.sin(angle / 2) ** 2
    return (integral(upper - height) - integral(upper)) / top**2


def curvature_term(height: Array, sphere_radius: float = EARTH_RADIUS) -> Array:
    """Bullard B for unit density."""
    sphere = Geometry(geographic=True, curved=True, radius=sphere_radius)
    return bouguer_cap(height, HAYFORD_RADIUS, 0.0, sphere) - _SLAB * height


def bullard_b(height: Any, density: Any = 2670.0, *, planet: Any = None) -> Any:
    """
    The curvature term: a spherical cap out to 166.735 km, minus the Bouguer slab.

    Subtract it, with the slab, from the gravity disturbance to get the simple Bouguer anomaly.

    Parameters
    ----------
    height : float, array or xarray.DataArray
        The station's height above sea level, in metres. NaN gives NaN.
    density : float or array
        In kg/m³.
    planet : float or Boule sphere or ellipsoid, optional
        As in :func:`terrain_cpfft`. The cap reaches 166.735 km on every body, or to the antipode.

    Returns
    -------
    float, array or xarray.DataArray
        In mGal. It is positive up to about 4150 m, and negative above.

    References
    ----------
    [LaFehr1991]_. :ref:`cap` gives the equation, and the reason for the radius.

    Examples
    --------
    >>> bullard_b([100, 1000, 2000, 5000]).round(4)
    array([ 0.143 ,  1.1117,  1.517 , -1.4981])
    """
    if (datum := declared_datum(height, "height")) and datum.surface == ELLIPSOID:
        warn(
            f"The cap starts at the ellipsoid, since {datum}. For one that starts at sea level, "
            "subtract the geoid's height and remove that declaration."
        )
    heights = read_values(height, "height", HEIGHT)
    body = Planet.read(planet, find_crs(height) if isinstance(height, xr.DataArray) else None)
    if (beyond := abs(heights) > _THICKEST * body.scale).any():
        raise ValueError(
            f"Got the height {heights[beyond].flat[0]:g}. Heights are in metres above sea level, "
            "not radii, and NaN where they are missing."
        )
    densities: Any = read_values(density, "density", BULK_DENSITY)
    if not isinstance(height, xr.DataArray):
        return densities * curvature_term(heights, body.mean_radius)
    if isinstance(density, xr.DataArray):
        shared = {d: height[d] for d in density.indexes if d in height.indexes}
        densities = density.copy(data=densities).sel(shared)
    term = height.copy(data=curvature_term(heights, body.mean_radius))
    result = xr.apply_ufunc(np.multiply, term, densities, keep_attrs=False)
    return result.rename("bullard_b").assign_attrs(units="mGal")
