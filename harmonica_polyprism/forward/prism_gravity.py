"""Gravity of rectangular prisms whose density is a polynomial."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..density.laws import DensityLaw, refuse_gridded
from ..engines.prisms.outputs import plain_outputs
from ..fields import EE, GRAVITY_FIELDS, field_names
from ..inputs.bodies import read_prisms
from ..inputs.checks import check_dtype, warn_of_singular_points
from ..inputs.quantities import BODY_DENSITY, DENSITY_TERM
from ..inputs.stations import read_stations, warn_of_row_order
from ..inputs.tolerances import read_tolerances
from .prisms.density import fill_prisms, read_origins
from .prisms.faces import warn_of_shared_faces
from .prisms.small import small_gravity
from .prisms.sums import sum_groups
from .results import gravity_arrays


def prism_gravity_polynomial(
    coordinates: Any,
    prisms: ArrayLike,
    density: Any,
    field: str | Iterable[str],
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
    disable_checks: bool = False,
    *,
    origin: ArrayLike | Literal["top"] = 0.0,
    density_easting: Any = None,
    density_northing: Any = None,
    tolerance: float | Mapping[str, float] | None = None,
) -> Any:
    """
    Gravitational fields of rectangular prisms whose density varies.

    A call to :func:`harmonica.prism_gravity` works with only the name changed. Stations may be
    anywhere: outside the prisms, on them or inside.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' ``(easting, northing, upward)`` in metres, of shapes that broadcast.
    prisms : array of shape (6,) or (n_prisms, 6)
        ``[west, east, south, north, bottom, top]`` in metres, with heights positive upward.
        Prisms with no volume or no density are ignored.
    density : number, array, callable or law
        In kg/m³: ``ρ = Σ c[j]·(upward − origin)**j``, up to degree 40. A number or shape
        ``(n_prisms,)`` is uniform. Shape ``(n_prisms, k)`` gives each prism its coefficients.
        Shape ``(1, k)``, or ``(k,)`` when ``prisms`` is one-dimensional, gives all the same.
        A ``numpy.polynomial`` series or any callable is a function of ``upward − origin``, and a
        :class:`DensityLaw` one of the depth below ``origin``. Either is approximated on each prism
        to 1e-10 of its largest value there, in pieces where it has a kink or a jump. A law's
        parameters may have shape ``(n_prisms,)``.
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
        The height, in metres, from which the density's argument is measured.
    density_easting, density_northing : number, array or callable, optional
        Functions of easting and of northing themselves, in the forms of ``density``. They are
        added to it.
    tolerance : float or mapping from field to float, optional
        The largest error at any station, in the field's unit. With it, distant prisms are summed
        together, which for a large model is many times faster. By default the sum is exact.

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
    order that it would give there with the uniform density ``max|ρ|``: its *scale*. Near stations
    take the closed forms of Fukushima (2018, 2020), far ones a series, and those where a closed
    form would cancel a Gauss rule over sheets.

    References
    ----------
    [Fukushima2018]_ for the :ref:`recurrences <recurrences>`, [Fukushima2020]_ for the addition
    theorems, and [ZhangJiang2017]_ for the :ref:`lateral terms <lateral>`. The field is Newton's
    integral, equation :eq:`newton` of the manual.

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
    if (
        density_easting is density_northing is tolerance is None
        and (type(origin), type(dtype)) == (float, str)
        and (origin, dtype, progressbar) == (0, "float64", False)
        and (small := small_gravity(coordinates, prisms, density, field)) is not None
    ):
        return small
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    check_dtype(dtype)
    survey = read_stations(coordinates)
    survey.compare_datums(prisms=prisms, origin=origin)
    stations = survey.points
    bounds = read_prisms(prisms, allow_inverted=disable_checks)
    if hasattr(prisms, "columns"):
        warn_of_row_order(density, prisms, "density", "the prisms")
    single = len(bounds) == 1 and np.ndim(prisms) == 1
    origins = read_origins(origin, bounds)
    groups = [fill_prisms(bounds, density, origins, single, "density", BODY_DENSITY, stations[2])]
    for axis, lateral in enumerate((density_easting, density_northing)):
        if lateral is not None:
            name = ("density_easting", "density_northing")[axis]
            refuse_gridded(lateral, name, "only a law of depth may differ from prism to prism")
            # Along easting or northing, a law is a function of that coordinate, not of depth.
            lateral = lateral.__call__ if isinstance(lateral, DensityLaw) else lateral
            groups.append(
                fill_prisms(
                    bounds, lateral, 0 * origins, single, name, DENSITY_TERM, stations[axis], axis
                )
            )

    names, outputs = [each.name for each in fields], plain_outputs(tuple(fields))
    tolerances = None if tolerance is None else read_tolerances(tolerance, names)
    values = sum_groups(stations, groups, outputs, tolerances, parallel, progressbar)
    if not disable_checks and outputs.components[-1] >= EE:
        warn_of_singular_points(values, stations, names, "prism")
        warn_of_shared_faces(stations, [group.bounds for group in groups], fields)
    return gravity_arrays(field, values, survey, dtype)
