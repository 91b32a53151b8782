"""Normal gravity, and the correction for the mass of the atmosphere that it includes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.planets import Planet
from ..inputs.quantities import ABSOLUTE_GRAVITY, Quantity
from ..numerics.arrays import Array

ELLIPSOIDS = ("WGS84", "GRS80", "GRS67")
# The parabola of Hinze et al. (2005) holds to this height. Above it the air thins exponentially.
_TROPOSPHERE, _SCALE_HEIGHT = 10e3, 6.4e3
# Heuristic: observed gravity on another body is within this share of its normal gravity.
_PLAUSIBLE = 0.3


def _ellipsoid(name: Any) -> Any:
    import boule

    if not isinstance(name, str):
        return name
    if name != "GRS67":
        return getattr(boule, name)
    return boule.Ellipsoid(
        name=name,
        semimajor_axis=6_378_160.0,
        flattening=1 / 298.247167427,
        geocentric_grav_const=398_603e9,
        angular_velocity=7.2921151467e-5,
    )


def normal_gravity(latitude: Array, height: Array, ellipsoid: Any = "WGS84") -> Array:
    """Gravity of one of `ELLIPSOIDS` or Boule's bodies, in mGal, also below its surface."""
    with warnings.catch_warnings():
        # Boule warns below the ellipsoid, where the Bouguer cap is continued in the same way.
        warnings.filterwarnings("ignore", "Formulas used are valid for points outside")
        return _ellipsoid(ellipsoid).normal_gravity((None, latitude, height))


def observed_gravity(ellipsoid: Any, planet: Planet | None = None) -> Quantity:
    """The quantity of absolute gravity on an ellipsoid's body, which must be ``planet``."""
    body = Planet.read(_ellipsoid(ellipsoid))
    if planet and not body.same_body(planet):
        raise ValueError(
            f"Normal gravity is that of {_ellipsoid(ellipsoid).name}, with a radius of {body}, but "
            f"the planet has {planet}. Give one body, such as boule.Moon2015, as both the "
            "ellipsoid and the planet; to a command, give its name: --planet moon."
        )
    if body.is_earth:
        return ABSOLUTE_GRAVITY
    usual = float(normal_gravity(np.array(45.0), np.array(0.0), ellipsoid))
    return replace(
        ABSOLUTE_GRAVITY,
        plausible=((1 - _PLAUSIBLE) * usual, (1 + _PLAUSIBLE) * usual),
        advice=f"This planet's gravity is about {usual:,.0f} mGal. Pass absolute gravity in mGal.",
    )


def atmospheric_correction(height: Array) -> Array:
    """The part of normal gravity, in mGal, that is due to the air above a height."""
    low = np.minimum(height, _TROPOSPHERE)
    return np.asarray(
        (0.874 - 9.9e-5 * low + 3.56e-9 * low**2) * np.exp((low - height) / _SCALE_HEIGHT)
    )
