"""Gravity of rectangular prisms whose density is a polynomial."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..density.polynomials import coefficient_rows, series_on_prisms
from ..fields import GRAVITY_FIELDS, field_names
from ..threads import progress, thread_count
from .checks import Array, as_floats, check_coordinates, check_finite, check_prisms
from .prism_engine import Prisms, prism_components, prisms_with_mass


def prism_gravity_polynomial(
    coordinates: Any,
    prisms: ArrayLike,
    density: ArrayLike,
    field: str | Iterable[str],
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
    disable_checks: bool = False,
    *,
    origin: ArrayLike | Literal["top"] = 0.0,
    density_easting: ArrayLike | None = None,
    density_northing: ArrayLike | None = None,
) -> Any:
    """
    Gravitational fields of rectangular prisms whose density is a polynomial in height.

    A call to :func:`harmonica.prism_gravity` works with only the name changed. Stations may be
    anywhere: outside the prisms, on them or inside.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' ``(easting, northing, upward)`` in metres, of shapes that broadcast.
    prisms : array of shape (6,) or (n_prisms, 6)
        ``[west, east, south, north, bottom, top]`` in metres, with heights positive upward.
        Prisms with no volume or no density are ignored.
    density : number or array
        In kg/m³: ``ρ = Σ c[j]·(upward − origin)**j``, up to degree 40. A number or shape
        ``(n_prisms,)`` is uniform. Shape ``(n_prisms, k)`` gives each prism its coefficients.
        Shape ``(1, k)``, or ``(k,)`` when ``prisms`` is one-dimensional, gives all the same.
    field : str or sequence of str
        ``potential`` (J/kg); ``g_e``, ``g_n``, ``g_z`` (mGal); ``g_ee``, ``g_nn``, ``g_zz``,
        ``g_en``, ``g_ez``, ``g_nz`` (Eötvös). In these names ``z`` points **down**, so ``g_z`` is
        positive above a positive density. Several fields share their work.
    parallel : bool
        Use as many threads as ``numba.get_num_threads()``. The result is the same either way.
    dtype : data-type
        Floating-point type of the result. The sums are always in float64.
    progressbar : bool
        Show the progress on standard error.
    disable_checks : bool
        Accept inverted prisms, where each swapped pair of bounds changes the sign, and do not warn
        about singular points. Shapes and finite values are still checked.
    origin : number, array of shape (n_prisms,) or "top"
        The height, in metres, about which the polynomial is written.
    density_easting, density_northing : number or array, optional
        Polynomials in easting and in northing themselves, in the forms of ``density``. They are
        added to it.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a tensor component is undefined at a station, where it is NaN. That is so for all
        six on a vertex, and on an edge for the three that lack the edge's direction. On a face the
        tensor is the limit from outside.

    Notes
    -----
    Up to degree 20, each prism's field is right to 1e-10 of the largest component of the same
    order that it would give there with the uniform density ``max|ρ|``. Near stations take the
    recurrences of Fukushima (2018) with the addition theorems of Fukushima (2020), far ones a
    multipole series, and those where the recurrences would cancel a Gauss rule over sheets.

    Examples
    --------
    Sediments whose contrast fades from −500 kg/m³ at the surface by 0.1 kg/m³ per metre of depth:

    >>> prism = [-5000, 5000, -5000, 5000, -3000, 0]
    >>> stations = ([0, 4000, 8000], 0, 1)
    >>> prism_gravity_polynomial(stations, prism, [-500, -0.1], "g_z").round(2)
    array([-34.41, -28.77,  -2.58])

    Inside, the trace of the tensor gives back the density:

    >>> diagonal = prism_gravity_polynomial(
    ...     (0, 0, -1000), prism, [-500, -0.1], ["g_ee", "g_nn", "g_zz"]
    ... )
    >>> print(f"{sum(diagonal) * 1e-9 / (-4 * np.pi * 6.6743e-11):.6f}")
    -400.000000
    """
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    if not np.issubdtype(dtype, np.inexact):
        raise ValueError(
            f"Got dtype {np.dtype(dtype)}, which cannot hold a field. Use float64 or float32."
        )
    stations, shape = check_coordinates(coordinates)
    bounds = check_prisms(prisms, allow_inverted=disable_checks)
    single = np.ndim(prisms) == 1 and len(bounds) == 1
    groups = [_group(bounds, density, _origins(origin, bounds), single, 2, "density")]
    for axis, lateral in enumerate((density_easting, density_northing)):
        if lateral is not None:
            name = ("density_easting", "density_northing")[axis]
            groups.append(_group(bounds, lateral, np.zeros(len(bounds)), single, axis, name))

    components = [each.component for each in fields]
    with progress(progressbar, "prisms") as advance:
        values = prism_components(stations, groups, components, thread_count(parallel), advance)

    if not disable_checks:
        _warn_of_singular_points(values, stations, [each.name for each in fields])
    values *= np.array([each.factor for each in fields])[:, None]
    results = tuple(row.astype(dtype, copy=False).reshape(shape) for row in values)
    return results[0] if isinstance(field, str) else results


def _origins(origin: Any, bounds: Array) -> Array:
    """The height about which each prism's polynomial is written."""
    advice = f'Pass a number, one number per prism (shape ({len(bounds)},)), or "top".'
    if isinstance(origin, str):
        if origin != "top":
            raise ValueError(f"Origin {origin!r} not recognized. {advice}")
        return bounds[:, 5]
    heights = as_floats(origin, "origin")
    if heights.shape not in ((), (len(bounds),)):
        raise ValueError(f"Got origin of shape {heights.shape} for {len(bounds)} prisms. {advice}")
    check_finite(heights, "origin")
    return np.broadcast_to(heights, len(bounds))


def _group(
    bounds: Array, density: Any, origin: Array, single: bool, axis: int, name: str
) -> Prisms:
    """The prisms with the part of their density that varies along one axis."""
    if callable(density):
        raise TypeError(
            f"Got a {type(density).__name__} as {name}, which takes numbers. Pass ascending "
            "coefficients; for a numpy.polynomial series p they are "
            "[p.convert(kind=numpy.polynomial.Polynomial).coef]."
        )
    values = as_floats(density, name)
    check_finite(values, name)
    rows = coefficient_rows(values, len(bounds), single, name)
    series = series_on_prisms(rows, origin, bounds[:, 2 * axis], bounds[:, 2 * axis + 1], name)
    return prisms_with_mass(bounds, series, axis)


def _warn_of_singular_points(values: Array, stations: tuple[Array, ...], names: list[str]) -> None:
    undefined = np.isnan(values)
    if undefined.any():
        where = np.flatnonzero(undefined.any(axis=0))
        first = tuple(float(axis[where[0]]) for axis in stations)
        affected = ", ".join(name for name, row in zip(names, undefined, strict=True) if row.any())
        warnings.warn(
            f"Found observation point on singular point of a prism. {where.size} of "
            f"{values.shape[1]} stations, the first at {first}, lie on an edge or a vertex and get "
            f"NaN in {affected}. Move them off it to get a value.",
            UserWarning,
            stacklevel=3,
        )
