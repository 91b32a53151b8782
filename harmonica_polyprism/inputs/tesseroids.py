"""Tesseroids and their stations, in degrees and in metres from the planet's centre."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..messages import warn
from ..numerics.arrays import BOTTOM, EAST, TOP, WEST, Array
from .checks import check_finite
from .encoding import decode_values, read_values
from .quantities import RADIUS
from .stations import Stations, read_stations

_BOUNDS = "[west, east, south, north, bottom, top]"
_ADD_RADIUS = "Give radii from the planet's centre, not heights: add the radius of sea level."
# Heuristic: heights, even those of gravity satellites, are below this share of a planet's radius.
_HEIGHT_SHARE = 0.1
# Heuristic, in metres: no topography is higher, and a smaller body is modelled whole.
_HIGHEST_GROUND = 25e3


def read_tesseroids(tesseroids: ArrayLike, allow_inverted: bool) -> Array:
    """Check one tesseroid or a list of them, and return rows whose longitudes ascend."""
    bounds, scale = decode_values(tesseroids, "tesseroids", RADIUS)
    if bounds.shape == (0,):
        return np.empty((0, 6))
    if bounds.ndim not in (1, 2) or bounds.shape[-1] != 6:
        raise ValueError(
            f"Got tesseroids of shape {bounds.shape}. Pass {_BOUNDS}, or an array with one such "
            "row per tesseroid."
        )
    if scale != 1:
        raise ValueError(
            "The tesseroids state one unit, but hold both angles and radii. Pass plain numbers "
            "in degrees and metres."
        )
    given = bounds.reshape(-1, 6)
    check_finite(given, "tesseroids")
    RADIUS.check(given[:, BOTTOM:], "tesseroids' bottom or top")

    def refuse(invalid: Array, rule: str) -> None:
        if (rows := np.flatnonzero(invalid.reshape(len(given), -1).any(axis=1))).size:
            raise ValueError(
                f"Invalid tesseroid {rows[0]}, {given[rows[0]].tolist()} ({rows.size} of "
                f"{len(given)} are so). {rule} The bounds are {_BOUNDS}, in degrees and metres."
            )

    if not len(given):
        return given
    bounds = given.copy()
    west, east, south, north, bottom, top = bounds.T
    refuse(abs(given[:, 2:4]) > 90, "The latitudinal boundaries must be inside [-90, 90].")
    refuse(given[:, BOTTOM:] < 0, f"The bottom and top radii can't be negative. {_ADD_RADIUS}")
    refuse(abs(given[:, :2]) > 540, "The longitudinal boundaries must be inside [-540, 540].")
    # A tesseroid may cross the seam of either convention, as (350, 10) and (170, -170) do.
    west[(west > east) & (west >= 180) & (east < 180)] -= 360
    east[west - east > 180] += 360
    refuse(abs(east - west) > 360 + 1e-9, "It can't span more than one turn around the globe.")
    if not allow_inverted:
        refuse(west > east, "The west boundary can't be greater than the east one.")
        refuse(south > north, "The south boundary can't be greater than the north one.")
        refuse(bottom > top, "The bottom radius boundary can't be greater than the top one.")
    return bounds


def read_spherical_stations(coordinates: Any) -> Stations:
    """Check ``(longitude, latitude, radius)``."""
    stations = read_stations(coordinates, None, "radius coordinate", RADIUS)
    longitude, latitude, radius = stations.points
    for invalid, rule in (
        (abs(latitude) > 90, "Its latitude must be inside [-90, 90]."),
        (abs(longitude) > 720, "Its longitude must be in degrees."),
        (radius < 0, f"Its radius can't be negative. {_ADD_RADIUS}"),
    ):
        if invalid.any():
            n = invalid.argmax()
            raise ValueError(
                f"Invalid station {stations.numbers[n]}, {stations.points[:, n].tolist()}. {rule} "
                "The coordinates are (longitude, latitude, radius), in degrees and metres."
            )
    return stations


def read_radial_origins(origin: Any, bounds: Array, is_law: bool) -> Array:
    """The radius from which each tesseroid's density is measured."""
    advice = f'Pass as origin a radius, one for each tesseroid (shape ({len(bounds)},)), or "top".'
    if isinstance(origin, str):
        if origin != "top":
            raise ValueError(f"Origin {origin!r} not recognized. {advice}")
        return bounds[:, TOP]
    radii = read_values(origin, "origin", RADIUS)
    if radii.shape not in ((), (len(bounds),)):
        raise ValueError(f"Got origin of shape {radii.shape}. {advice}")
    check_finite(radii, "origin")
    radii = np.broadcast_to(radii, len(bounds))
    if (low := (radii < _HEIGHT_SHARE * bounds[:, TOP]) & (is_law | (radii < 0))).any():
        raise ValueError(
            f"Got origin={radii[low][0]:g}, which looks like a height, and a law needs the radius "
            f"at which its depth is zero. {advice}"
        )
    return radii


def check_radii(radii: Array, bounds: Array) -> None:
    """Refuse heights in place of the stations' or the tesseroids' radii, and warn if of both."""
    if not (radii.size and bounds.size):
        return
    bottom, top = bounds[:, BOTTOM].min(), bounds[:, TOP].max()
    advice = f"{_ADD_RADIUS} If this is meant, pass disable_checks=True."
    if radii.max() < _HEIGHT_SHARE * bottom:
        raise ValueError(
            f"The stations' radii are at most {radii.max():,.0f} m, and the tesseroids begin at "
            f"{bottom:,.0f} m. {advice}"
        )
    sines = np.diff(np.sin(np.radians(bounds[:, 2:4])))[:, 0]
    partial = np.sum((bounds[:, EAST] - bounds[:, WEST]) * sines) < 360
    if top < _HIGHEST_GROUND and radii.min() > _HIGHEST_GROUND / _HEIGHT_SHARE:
        raise ValueError(
            f"The tesseroids' radii are at most {top:,.0f} m, and the stations' are at least "
            f"{radii.min():,.0f} m. {advice}"
        )
    if top < _HIGHEST_GROUND and partial:
        warn(f"The tesseroids' radii are at most {top:,.0f} m, and are used as given. {advice}")
