"""Normal gravity."""

import warnings

from ..numerics.arrays import Array


def normal_gravity(latitude: Array, height: Array, ellipsoid: str = "WGS84") -> Array:
    """Gravity of one of Boule's ellipsoids, in mGal, carried on downwards below its surface."""
    import boule

    with warnings.catch_warnings():
        # Boule warns below the ellipsoid, where the Bouguer cap is carried on in the same way.
        warnings.filterwarnings("ignore", "Formulas used are valid for points outside")
        return getattr(boule, ellipsoid).normal_gravity((None, latitude, height))
