"""Gravity and magnetic fields along a profile, over bodies whose cross-sections are polygons."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import cosdg, sindg

from ..engines.polygons.engine import section_components
from ..engines.prisms.engine import Prisms
from ..fields import AXIS_NAMES, DENSITY, EE, GRAVITY_FIELDS, V, field_names, poisson, weighted_sums
from ..inputs import quantities
from ..inputs.checks import check_dtype, check_magnetization, warn_of_singular_points
from ..inputs.encoding import read_number
from ..inputs.magnetic import MagneticFields
from ..inputs.profile import (
    is_list,
    is_one_polygon,
    one_for_each,
    read_profile,
    read_section,
    read_strike,
    vector_for_each,
    warn_of_depths,
)
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import part_of, serial_blas, thread_count
from .polygon_prism import fill_layers, shared_profiles
from .results import gravity_arrays, magnetic_arrays

_BODY = "polygon"
_POISSON = list(range(EE, DENSITY + 1))
# Beside a dipping sliver the tensor magnifies the error of a law's series about tenfold.
_LAW_ERROR = 1e-11


def profile_gravity(
    coordinates: Any,
    vertices: Any,
    density: Any,
    field: str | Iterable[str] = "g_z",
    *,
    strike: Any = None,
    origin: Any = 0.0,
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
) -> Any:
    """
    Gravity along a profile, over polygons whose density may vary with height.

    Each polygon is the cross-section of a body that extends at right angles to the profile.
    Stations may be outside the bodies, on them or inside them.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' ``(distance, upward)`` in metres, of shapes that broadcast.
    vertices : array of shape (n, 2), or a sequence of them
        A polygon's ``(distance, upward)`` in metres, in either direction, closed or not. It may be
        concave, but must not cross or touch itself. Where polygons overlap, their densities add.
    density : float, array of shape (k,), callable or law, or a sequence of them
        In kg/m³, as in :func:`polygon_prism_gravity`. For a sequence of polygons, one entry for
        each, or one number, function or law for all.
    field : str or sequence of str
        As in :func:`polygon_prism_gravity`, named as if the profile ran east: ``g_e`` is along it,
        and ``g_n`` to its left. An infinite body has no ``potential``.
    strike : None or (float, float)
        None for an infinite body, or its two ends, in metres to the left of the profile. Several
        polygons may have one entry each.
    origin : float or "top"
        The height from which the density is measured. Several polygons may have one each.
    parallel, dtype, progressbar
        As in :func:`prism_gravity_polynomial`.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a station is on a corner where a component of the tensor is undefined, and so NaN.

    Notes
    -----
    The uniform, infinite body is that of Talwani, Worzel and Landisman (1959). Here level strips or
    sheets, each in closed form, are summed by Gauss-Legendre quadrature, with the accuracy of
    :func:`prism_gravity_polynomial`. On a side the tensor is the limit from outside.

    References
    ----------
    [Talwani1959]_. See :ref:`profile-method`.

    Examples
    --------
    A basin 2 km deep, in mGal at its middle, and the same basin if it is only 10 km long:

    >>> basin = [(-5000, 0), (5000, 0), (3000, -2000), (-1000, -2000)]
    >>> print(f"{profile_gravity((0, 0), basin, -400):.2f}")
    -26.46
    >>> print(f"{profile_gravity((0, 0), basin, -400, strike=(-5000, 5000)):.2f}")
    -25.35
    """
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    check_dtype(dtype)
    survey = read_profile(coordinates)
    survey.compare_datums(vertices=vertices, origin=origin)
    stations = survey.points[::2]
    bodies = _read_bodies(vertices, strike, origin)
    warn_of_depths([body.points for body in bodies], stations[1])
    components, threads = [each.component for each in fields], thread_count(parallel)
    if V in components and any(math.isinf(body.strike[0]) for body in bodies):
        raise ValueError(
            "A body of infinite strike has no potential: the integral diverges. Give its two ends, "
            "as in strike=(-5000, 5000), or ask for another field."
        )
    shared = is_one_polygon(vertices) or not is_list(density)
    densities = one_for_each(density, len(bodies), "density", shared)
    with serial_blas:  # Set once, rather than by each law.
        fillings = [
            body.fill(each, "density", quantities.BODY_DENSITY, stations[1])
            for body, each in zip(bodies, densities, strict=True)
        ]
    values = np.zeros((len(fields), stations.shape[1]))
    with ProgressBar(progressbar, _BODY) as advance:
        for body, layers in zip(bodies, fillings, strict=True):
            report = part_of(advance, 1 / len(bodies))
            values += section_components(
                stations, body.points, body.strike, layers, components, threads, report
            )
    warn_of_singular_points(values, stations, [each.name for each in fields], _BODY)
    values *= np.array([each.factor for each in fields])[:, None]
    return gravity_arrays(field, values, survey, dtype)


def profile_magnetic(
    coordinates: Any,
    vertices: Any,
    magnetization: Any,
    field: str | Iterable[str] = "total_field_anomaly",
    *,
    azimuth: float = 90.0,
    strike: Any = None,
    inclination: float | None = None,
    declination: float | None = None,
    origin: Any = 0.0,
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
) -> Any:
    """
    Magnetic field along a profile, over polygons whose magnetization may vary with height.

    Inside a body the result is the true B, which includes ``μ0·M``. On a side it is the limit from
    outside.

    Parameters
    ----------
    coordinates, vertices
        As in :func:`profile_gravity`, in metres.
    magnetization : tuple, or a sequence of tuples
        Geographic ``(east, north, up)`` in A/m. Each takes any form of one polygon's ``density``.
        For several polygons, a list of one for each, or one of numbers, functions or laws for all.
    field : str or sequence of str
        As in :func:`polygon_prism_magnetic`. ``b_e`` and ``b_n`` are geographic.
    azimuth : float
        The direction in which the distance grows, in degrees east of north.
    inclination, declination : float, optional
        The main field's direction, as in :func:`polygon_prism_magnetic`.
    strike, origin, parallel, dtype, progressbar
        As in :func:`profile_gravity`.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a station is on a corner where a component is undefined, and so NaN.

    References
    ----------
    [Blakely1995]_ for the uniform body and for :ref:`Poisson's relation <poisson>`.

    Examples
    --------
    A dyke 20 m wide under 50 m of cover, magnetised downwards at the pole, in nT:

    >>> dyke = [(-10, -50), (10, -50), (10, -5000), (-10, -5000)]
    >>> print(f"{profile_magnetic((0, 0), dyke, (0, 0, -1), inclination=90, declination=0):.1f}")
    78.2
    """
    fields = MagneticFields.read(field, inclination, declination)
    check_dtype(dtype)
    survey = read_profile(coordinates)
    survey.compare_datums(vertices=vertices, origin=origin)
    stations = survey.points[::2]
    bodies = _read_bodies(vertices, strike, origin)
    warn_of_depths([body.points for body in bodies], stations[1])
    azimuth = read_number(azimuth, "azimuth", quantities.ANGLE)
    # The rows point along the profile, to its left and up. In degrees, right angles are exact.
    sine, cosine = sindg(azimuth), cosdg(azimuth)
    axes = np.array([[sine, cosine, 0], [-cosine, sine, 0], [0, 0, 1]])
    vectors = vector_for_each(magnetization, len(bodies), is_one_polygon(vertices))
    parts = [
        (body, *profile)
        for body, vector in zip(bodies, vectors, strict=True)
        for profile in shared_profiles(
            body.fill(
                part, f"magnetization vectors ({axis})", quantities.MAGNETIZATION, stations[1]
            )
            for part, axis in zip(check_magnetization(vector), AXIS_NAMES, strict=True)
        )
    ]
    values, threads = np.zeros((len(fields.names), stations.shape[1])), thread_count(parallel)
    with ProgressBar(progressbar, _BODY) as advance:
        for body, layers, strengths in parts:
            report = part_of(advance, 1 / len(parts))
            rows = section_components(
                stations, body.points, body.strike, layers, _POISSON, threads, report
            )
            weights = poisson(fields.readings @ axes.T, axes @ strengths)
            values += weighted_sums(weights[_POISSON], rows)
    warn_of_singular_points(values, stations, fields.names, _BODY)
    return magnetic_arrays(fields, values, survey, dtype)


@contextmanager
def _naming(number: int | None) -> Iterator[None]:
    """Say in an error which of several polygons it is about."""
    try:
        yield
    except ValueError as error:
        if number is None:
            raise
        raise ValueError(f"In polygon {number}, counting from 0: {error}") from error


@dataclass(frozen=True)
class _Body:
    """A checked cross-section, its two ends, its density's origin, and its place among several."""

    points: Array
    strike: tuple[float, float]
    origin: Any
    number: int | None

    def fill(
        self, density: Any, name: str, quantity: quantities.Quantity, heights: Array
    ) -> Prisms:
        """Any form of density, as level pieces of a box as high as the body."""
        bounds = np.array([[0, 1, 0, 1, self.points[:, 1].min(), self.points[:, 1].max()]])
        with _naming(self.number):
            return fill_layers(bounds, density, self.origin, name, quantity, heights, _LAW_ERROR)


def _read_bodies(vertices: Any, strike: Any, origin: Any) -> list[_Body]:
    """Check one polygon or several, with their ends."""
    if is_one_polygon(vertices):
        return [_Body(read_section(vertices), read_strike(strike), origin, None)]
    shared = not is_list(strike) or not any(each is None or is_list(each) for each in strike)
    strikes = one_for_each(strike, len(vertices), "strike", shared)
    origins = one_for_each(origin, len(vertices), "origin", not is_list(origin))
    bodies = []
    for n, polygon in enumerate(vertices):
        with _naming(n):
            bodies.append(_Body(read_section(polygon), read_strike(strikes[n]), origins[n], n))
    return bodies
