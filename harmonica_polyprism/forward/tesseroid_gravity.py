"""Gravity of tesseroids whose density varies with the radius."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..density.approximation import is_function
from ..density.laws import DensityLaw
from ..engines.columns.tesseroids import sum_tesseroids
from ..fields import AXES, GRAVITY_FIELDS, Field, field_names
from ..inputs.checks import check_dtype, warn_of_singular_points
from ..inputs.quantities import BODY_DENSITY
from ..inputs.stations import warn_of_row_order
from ..inputs.tesseroids import (
    check_radii,
    read_radial_origins,
    read_spherical_stations,
    read_tesseroids,
)
from ..inputs.tolerances import read_tolerances
from ..memory import check_memory
from ..messages import warn
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import thread_count
from .prisms.density import fill_prisms
from .results import gravity_arrays

# The copies of the bounds and of a series, which for a function has up to 21 terms.
_BYTES_PER_TESSEROID = {False: 300, True: 1200}
# A tolerance below this share of the field is lost in the rounding of the sum.
_FINEST = 1e-12


def tesseroid_gravity(
    coordinates: Any,
    tesseroids: ArrayLike,
    density: Any,
    field: str | Iterable[str],
    parallel: bool = True,
    radial_adaptive_discretization: bool = False,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
    disable_checks: bool = False,
    *,
    origin: ArrayLike | Literal["top"] = 0.0,
    tolerance: float | Mapping[str, float] | None = None,
) -> Any:
    """
    Gravitational fields of tesseroids whose density varies with the radius.

    A call to :func:`harmonica.tesseroid_gravity` works with only the name changed. Stations may be
    anywhere: outside the tesseroids, on them or inside.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' geocentric ``(longitude, latitude, radius)`` in degrees and metres, of shapes
        that broadcast.
    tesseroids : array of shape (6,) or (n_tesseroids, 6)
        ``[west, east, south, north, bottom, top]`` in degrees, and in metres from the planet's
        centre. One may cross 180° or 0°, reach a pole or the centre, or be a whole shell.
    density : number, array, callable or law
        In kg/m³, in the forms of :func:`prism_gravity_polynomial`. Polynomials and callables take
        ``radius − origin``, and a :class:`DensityLaw` the depth below ``origin``.
    field : str or sequence of str
        ``potential`` (J/kg); ``g_e``, ``g_n``, ``g_z`` (mGal); ``g_ee``, ``g_nn``, ``g_zz``,
        ``g_en``, ``g_ez``, ``g_nz`` (Eötvös), along each station's east, north and **down**. At a
        pole, east and north are those of the station's meridian.
    parallel : bool
        Use as many threads as ``numba.get_num_threads()``. The result is the same either way.
    radial_adaptive_discretization : bool
        Accepted and not needed: tesseroids are always divided along the radius too.
    dtype : data-type
        Floating-point type of the result. The sums are always in float64.
    progressbar : bool
        Show the progress on standard error.
    disable_checks : bool
        Accept inverted tesseroids, where each swapped pair of bounds changes the sign, and radii
        that look like heights. Do not warn about singular points.
    origin : number, array of shape (n_tesseroids,) or "top"
        The radius, in metres, from which the density's argument is measured. A law needs one.
    tolerance : float or mapping from field to float, optional
        The largest error at any station, in the field's unit. By default each tesseroid is right
        to 1e-6 of its scale, which :func:`prism_gravity_polynomial` defines.

    Returns
    -------
    array, or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Warns
    -----
    UserWarning
        Once, if a tensor component is undefined at a station on an edge or a vertex, where it is
        NaN. On a face the tensor is the limit from outside.

    References
    ----------
    [Uieda2016]_ for the adaptive quadrature, which is equation :eq:`tesseroid` of the manual.

    Examples
    --------
    A basin on the Moon, 5 km deep, seen from its surface and from 50 km up:

    >>> moon = 1_737_400
    >>> basin = [175, -175, -5, 5, moon - 5000, moon]
    >>> stations = (180, 0, [moon, moon + 50_000])
    >>> tesseroid_gravity(stations, basin, -400, "g_z").round(1)
    array([-86.5, -59.6])

    A contrast that fades by 0.05 kg/m³ per metre of depth:

    >>> tesseroid_gravity(stations, basin, [-400, -0.05], "g_z", origin="top").round(1)
    array([-59.6, -41.1])
    """
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    names = [each.name for each in fields]
    check_dtype(dtype)
    tolerances = read_tolerances(tolerance, names)
    _check_size(coordinates, tesseroids, density, len(fields))
    survey, bounds = (
        read_spherical_stations(coordinates),
        read_tesseroids(tesseroids, disable_checks),
    )
    stations = survey.points
    if not disable_checks:
        check_radii(stations[2], bounds)
    if hasattr(tesseroids, "columns"):
        warn_of_row_order(density, tesseroids, "density", "the tesseroids")
    single = len(bounds) == 1 and np.ndim(tesseroids) == 1
    origins = read_radial_origins(origin, bounds, isinstance(density, DensityLaw))
    pieces = fill_prisms(
        bounds,
        density,
        origins,
        single,
        "density",
        BODY_DENSITY,
        stations[2],
        may_share=False,
        body="tesseroid",
    )
    components = np.array([each.component for each in fields])
    factors = np.array([each.factor for each in fields])
    with ProgressBar(progressbar, "tesseroids") as advance:
        accuracy = components, tolerances / abs(factors)
        values, faces = sum_tesseroids(
            stations, pieces.bounds, pieces.series, *accuracy, thread_count(parallel), advance
        )
    values *= factors[:, None]
    _mark_axis(values, stations, pieces.bounds, fields)
    for name, limit, row in zip(names, tolerances, values, strict=True):
        if limit < (least := _FINEST * np.fmax.reduce(abs(row), initial=0)):
            warn(f"Rounding may exceed tolerance={limit:g} in {name}. Ask for {least:.1g} or more.")
    if not disable_checks:
        warn_of_singular_points(values, stations, names, "tesseroid")
        _warn_of_shared_faces(faces, stations, fields)
    return gravity_arrays(field, values, survey, dtype)


def _check_size(coordinates: Any, tesseroids: Any, density: Any, fields: int) -> None:
    """Check the memory before anything is copied. Malformed input is left to its reader."""
    try:
        stations = np.broadcast(*(np.asarray(coordinates[n]) for n in range(3))).size
    except (TypeError, ValueError, LookupError):
        stations = 0
    count = getattr(tesseroids, "size", 0) // 6
    needed = count * _BYTES_PER_TESSEROID[bool(is_function(density))]
    if (needed := needed + stations * (64 + 16 * fields)) > 2**24:
        what = f"A model of {count:,} tesseroids and {stations:,} stations"
        check_memory(needed, what, "Compute it in parts: the fields of tesseroids add up.")


def _mark_axis(values: Array, stations: Array, bounds: Array, fields: Sequence[Field]) -> None:
    """Put NaN where a tesseroid's walls meet in an edge on the axis, or in a vertex."""
    gradients = [(n, 2 in AXES[f.component]) for n, f in enumerate(fields) if f.order == 2]
    on_axis = np.flatnonzero((abs(stations[1]) == 90) | (stations[2] == 0))
    if not (gradients and on_axis.size):
        return
    west, east, south, north, bottom, top = bounds.T
    wedge = east - west < 360
    places, inverse = np.unique(stations[1:, on_axis], axis=1, return_inverse=True)
    for place, (latitude, radius) in enumerate(places.T):
        edge = wedge & ((south == latitude) | (north == latitude))
        edge = edge if radius else wedge | (north - south < 180)
        edge &= (bottom <= radius) & (radius <= top)
        vertex = (edge & ((bottom == radius) | (top == radius))).any()
        for row, vertical in gradients:
            if vertex or (edge.any() and not vertical):
                values[row, on_axis[inverse.ravel() == place]] = np.nan


def _warn_of_shared_faces(faces: Array, stations: Array, fields: Sequence[Field]) -> None:
    """Warn where the two limits from outside add up to the field in a crack, not in the rock."""
    shared = faces[:, ::2] & faces[:, 1::2]
    across = {f.name: a for f in fields for a in range(3) if AXES[f.component] == (a, a)}
    if (where := np.flatnonzero(shared[:, list(across.values())].any(axis=1))).size:
        names = ", ".join(name for name, axis in across.items() if shared[:, axis].any())
        warn(
            f"{where.size} of {len(faces)} stations, the first at "
            f"{tuple(stations[:, where[0]].tolist())}, lie on a face between two tesseroids, where "
            f"{names} is that of a thin empty crack. Move them into either tesseroid."
        )
