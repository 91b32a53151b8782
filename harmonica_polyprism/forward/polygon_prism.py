"""Gravity and magnetic fields of a vertical prism on any simple polygon."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..density.approximation import RELATIVE_ERROR
from ..density.laws import refuse_gridded
from ..engines.polygons.engine import PolygonPrism, make_polygon_prism, polygon_components
from ..engines.prisms.engine import Prisms
from ..fields import (
    AXIS_NAMES,
    DENSITY,
    EE,
    GRAVITY_FIELDS,
    field_names,
    poisson,
    weighted_sums,
)
from ..inputs import quantities
from ..inputs.checks import (
    check_dtype,
    check_finite,
    check_magnetization,
    warn_of_singular_points,
)
from ..inputs.encoding import read_values
from ..inputs.magnetic import MagneticFields
from ..inputs.outline import check_outline
from ..inputs.stations import read_stations
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import part_of, thread_count
from .prisms.density import fill_prisms, read_origins
from .results import gravity_arrays, magnetic_arrays

_BODY = "polygonal prism"
_POISSON = list(range(EE, DENSITY + 1))


def polygon_prism_gravity(
    coordinates: Any,
    vertices: ArrayLike,
    bottom: float,
    top: float,
    density: Any,
    field: str | Iterable[str],
    *,
    origin: float | Literal["top"] = 0.0,
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
) -> Any:
    """
    Gravity of a vertical prism on a polygon, with a density that may vary with height.

    Stations may be outside the body, on it or inside it.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' ``(easting, northing, upward)`` in metres, of shapes that broadcast.
    vertices : array of shape (n, 2)
        The outline's ``(easting, northing)`` in metres, in either direction, closed or not. It may
        be concave, but must not cross or touch itself. For a hole, subtract a second prism.
    bottom, top : float
        Heights in metres, positive upward.
    density : float, array of shape (k,), callable or law
        In kg/m³: a number; ascending coefficients, ``ρ = Σ density[j]·(upward − origin)**j``; a
        function of ``upward − origin``; or a :class:`DensityLaw` of depth below ``origin``.
    field : str or sequence of str
        ``potential`` (J/kg); ``g_e``, ``g_n``, ``g_z`` (mGal); ``g_ee``, ``g_nn``, ``g_zz``,
        ``g_en``, ``g_ez``, ``g_nz`` (Eötvös). In these names ``z`` points down.
    origin : float or "top"
        The height from which the density is measured.
    parallel, dtype, progressbar
        As in :func:`prism_gravity_polynomial`.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a station is on an edge or a vertex where a component is undefined, and so NaN.

    Notes
    -----
    The uniform body is that of Li and Chouteau (1998). Here level sheets, each in closed form, are
    summed by Gauss-Legendre quadrature, with the accuracy of :func:`prism_gravity_polynomial`.

    On a face the tensor is the limit from outside. A station counts as on an oblique wall, or on
    its upper or lower edge, within round-off: 9e-16 of the wall's largest coordinate.

    References
    ----------
    [Plouff1976]_ and [LiChouteau1998]_ for the uniform body, and [VanOosteromStrackee1983]_ for the
    solid angle. See :ref:`polyhedra`.

    Examples
    --------
    Li and Chouteau's cylinder, 20 m high and wide, as a prism of 16 sides. In µGal, on its top:

    >>> angles = np.arange(16) * np.pi / 8
    >>> outline = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    >>> g_z = polygon_prism_gravity((0, 0, 0), outline, -20, 0, 1000, "g_z")
    >>> print(f"{1000 * g_z:.1f}")
    317.4

    The density may grow downwards, here by 10 kg/m³ a metre:

    >>> g_z = polygon_prism_gravity((0, 0, 0), outline, -20, 0, [1000, -10], "g_z")
    >>> print(f"{1000 * g_z:.1f}")
    337.4
    """
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    check_dtype(dtype)
    survey = read_stations(coordinates)
    survey.compare_datums(bottom=bottom, top=top, origin=origin)
    stations = survey.points
    body = _read_body(vertices, bottom, top)
    layers = fill_layers(
        body.bounds, density, origin, "density", quantities.BODY_DENSITY, stations[2]
    )
    components, threads = [each.component for each in fields], thread_count(parallel)
    with ProgressBar(progressbar, _BODY) as advance:
        values = polygon_components(stations, body, layers, components, threads, advance)
    warn_of_singular_points(values, stations, [each.name for each in fields], _BODY)
    values *= np.array([each.factor for each in fields])[:, None]
    return gravity_arrays(field, values, survey, dtype)


def polygon_prism_magnetic(
    coordinates: Any,
    vertices: ArrayLike,
    bottom: float,
    top: float,
    magnetization: Any,
    field: str | Iterable[str],
    *,
    origin: float | Literal["top"] = 0.0,
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
    inclination: float | None = None,
    declination: float | None = None,
) -> Any:
    """
    Magnetic field of a vertical prism on a polygon, whose magnetization may vary with height.

    Inside the body the result is the true B, which includes ``μ0·M``. On a face it is the limit
    from outside.

    Parameters
    ----------
    coordinates, vertices, bottom, top
        As in :func:`polygon_prism_gravity`, in metres.
    magnetization : tuple
        ``(east, north, up)`` in A/m. Each takes any form of ``density`` in
        :func:`polygon_prism_gravity`: a number, coefficients, a callable or a law.
    field : str or sequence of str
        ``b_e``, ``b_n`` or ``b_u`` (nT); ``b`` for a tuple of the three; or
        ``total_field_anomaly``, the part of B along the main field.
    inclination, declination : float, optional
        The main field's direction, in degrees down from the horizontal and east of north. Only
        ``total_field_anomaly`` needs them; they do not set the magnetization's direction.
    origin, parallel, dtype, progressbar
        As in :func:`polygon_prism_gravity`.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a station is on an edge or a vertex where a component is undefined, and so NaN.

    References
    ----------
    [Plouff1976]_ for the uniform body, and [Blakely1995]_ for :ref:`Poisson's relation <poisson>`.

    Examples
    --------
    Inside a long pipe magnetised along its axis, B is nearly ``μ0·M``, 1256.6 nT for 1 A/m:

    >>> triangle = [(-10, -10), (10, -10), (0, 10)]
    >>> b_u = polygon_prism_magnetic((0, 0, 0), triangle, -5000, 5000, (0, 0, 1), "b_u")
    >>> print(f"{b_u:.1f}")
    1256.6
    """
    fields = MagneticFields.read(field, inclination, declination)
    check_dtype(dtype)
    survey = read_stations(coordinates)
    survey.compare_datums(bottom=bottom, top=top, origin=origin)
    stations = survey.points
    body = _read_body(vertices, bottom, top)
    profiles = shared_profiles(
        fill_layers(
            body.bounds,
            part,
            origin,
            f"magnetization vectors ({axis})",
            quantities.MAGNETIZATION,
            stations[2],
        )
        for part, axis in zip(check_magnetization(magnetization), AXIS_NAMES, strict=True)
    )
    values, threads = np.zeros((len(fields.names), len(stations[0]))), thread_count(parallel)
    with ProgressBar(progressbar, _BODY) as advance:
        for layers, strengths in profiles:
            report = part_of(advance, 1 / len(profiles))
            rows = polygon_components(stations, body, layers, _POISSON, threads, report)
            values += weighted_sums(poisson(fields.readings, strengths)[_POISSON], rows)
    warn_of_singular_points(values, stations, fields.names, _BODY)
    return magnetic_arrays(fields, values, survey, dtype)


def shared_profiles(parts: Iterable[Prisms]) -> list[tuple[Prisms, Array]]:
    """
    The distinct shapes of magnetization with height, each with its multiplier along each axis.

    Uniform components so need one tensor between them. Those that are zero need none, and bring
    no NaN.
    """
    profiles: dict[tuple[bytes, bytes], tuple[Prisms, Array]] = {}
    for axis, layers in enumerate(parts):
        if layers.series.size:
            strength = float(layers.series.flat[abs(layers.series).argmax()])
            unit = replace(layers, series=layers.series / strength)
            key = (unit.bounds.tobytes(), unit.series.tobytes())
            profiles.setdefault(key, (unit, np.zeros(3)))[1][axis] = strength
    return list(profiles.values())


def _read_body(vertices: Any, bottom: Any, top: Any) -> PolygonPrism:
    """Check an outline and its two levels."""
    points = check_outline(vertices)
    low, high = _read_level(bottom, "bottom"), _read_level(top, "top")
    if low > high:
        raise ValueError(
            f"Got bottom {low} and top {high}. The bottom can't be greater than the top: "
            "give both as heights in metres, positive upward."
        )
    return make_polygon_prism(points, low, high)


def _read_level(value: Any, name: str) -> float:
    level = read_values(value, name, quantities.HEIGHT)
    if level.size != 1:
        raise ValueError(
            f"Got {name} of shape {level.shape}. A polygonal prism's {name} is level, so pass one "
            "height. For a sloping one, use polyhedron_gravity or polyhedron_magnetic."
        )
    check_finite(level, name)
    return float(level.item())


def fill_layers(
    bounds: Array,
    density: Any,
    origin: Any,
    name: str,
    quantity: quantities.Quantity,
    heights: Array,
    relative_error: float = RELATIVE_ERROR,
) -> Prisms:
    """Any form of density as level pieces, none of which is cut at a station's height."""
    refuse_gridded(density, name, "a polygonal prism is one body, with one law")
    origins = read_origins(origin, bounds)
    return fill_prisms(
        bounds,
        density,
        origins,
        True,
        name,
        quantity,
        heights,
        may_share=False,
        relative_error=relative_error,
    )
