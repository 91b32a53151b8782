"""Magnetic fields of rectangular prisms whose magnetization varies with height."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..engines.prisms.engine import Prisms
from ..engines.prisms.outputs import Outputs
from ..fields import (
    AXIS_NAMES,
    DENSITY,
    MAGNETIC_FACTOR,
    poisson,
)
from ..inputs.checks import check_dtype, check_magnetization, check_prisms, warn_of_singular_points
from ..inputs.magnetic import MagneticFields
from ..inputs.stations import read_stations
from ..numerics.arrays import Array
from .prisms.density import fill_prisms, read_origins
from .prisms.faces import magnetization_at
from .prisms.sums import sum_groups
from .results import magnetic_arrays


def prism_magnetic_polynomial(
    coordinates: Any,
    prisms: ArrayLike,
    magnetization: Any,
    field: str | Iterable[str],
    parallel: bool = True,
    dtype: DTypeLike = "float64",
    progressbar: bool = False,
    disable_checks: bool = False,
    *,
    origin: ArrayLike | Literal["top"] = 0.0,
    tolerance: float | Mapping[str, float] | None = None,
    inclination: float | None = None,
    declination: float | None = None,
) -> Any:
    """
    Magnetic field of rectangular prisms whose magnetization varies with height.

    A call to :func:`harmonica.prism_magnetic` works with only the name changed. Inside a prism,
    where Harmonica gives NaN, the result is the true B, which includes ``μ0·M``.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations' ``(easting, northing, upward)`` in metres, of shapes that broadcast.
    prisms : array of shape (6,) or (n_prisms, 6)
        ``[west, east, south, north, bottom, top]`` in metres.
    magnetization : tuple
        ``(east, north, up)`` in A/m. Each takes any form of ``density`` in
        :func:`prism_gravity_polynomial`: numbers, coefficients, a callable or a law.
    field : str or sequence of str
        ``b_e``, ``b_n`` or ``b_u`` (nT); ``b`` for a tuple of the three; or
        ``total_field_anomaly``, the part of B along the main field.
    inclination, declination : float, optional
        The main field's direction, in degrees down from the horizontal and east of north. Only
        ``total_field_anomaly`` needs them; they do not set the magnetization's direction.
    parallel, dtype, progressbar, disable_checks, origin, tolerance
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
    The field comes from the gravity gradient tensor by Poisson's relation, and is as accurate. On a
    face it is the limit from outside. On a face that two prisms share it is the mean of the limits
    from both sides, so a mesh of cells gives the field of the block that they fill.

    Examples
    --------
    At the centre of a cube, B is two thirds of ``μ0·M``, which is 1256.6 nT for 1 A/m:

    >>> cube = [-10, 10, -10, 10, -10, 10]
    >>> prism_magnetic_polynomial((0, 0, [0, 30]), cube, (0, 0, 1), "b_u").round(1)
    array([837.8,  57. ])
    """
    fields = MagneticFields.read(field, inclination, declination)
    check_dtype(dtype)
    survey = read_stations(coordinates)
    stations = survey.points
    bounds = check_prisms(prisms, allow_inverted=disable_checks)
    single, origins = np.ndim(prisms) == 1 and len(bounds) == 1, read_origins(origin, bounds)
    groups = [
        fill_prisms(bounds, part, origins, single, f"magnetization vectors ({axis})", stations[2])
        for part, axis in zip(check_magnetization(magnetization), AXIS_NAMES, strict=True)
    ]
    weights = poisson(fields.readings, np.eye(3))
    values = weights[:, DENSITY].T @ magnetization_at(stations, groups)
    if magnets := _magnets(groups, bounds, weights[:, :DENSITY]):
        tolerances = None if tolerance is None else fields.tolerances(tolerance) / MAGNETIC_FACTOR
        values += sum_groups(stations, magnets, tolerances, parallel, progressbar)
    if not disable_checks:
        warn_of_singular_points(values, stations, fields.names, "prism")
    return magnetic_arrays(fields, values, survey, dtype)


def _magnets(
    groups: Sequence[Prisms], bounds: Array, weights: Array
) -> list[tuple[Prisms, Outputs]]:
    """The components of magnetization that are not zero, with their weights in the results."""
    axes = [axis for axis, group in enumerate(groups) if len(group)]
    whole = all(groups[a].uniform and (np.diff(groups[a].index) > 0).all() for a in axes)
    if len(axes) < 2 or not whole:
        return [(groups[axis], Outputs(weights[[axis]])) for axis in axes]
    # Uniform prisms need their tensor once, not once for each component.
    solid, strengths = np.empty_like(bounds), np.zeros((len(bounds), len(axes)))
    for channel, group in enumerate(groups[axis] for axis in axes):
        solid[group.index], strengths[group.index, channel] = group.bounds, group.series[:, 0]
    index = np.flatnonzero(strengths.any(axis=1))
    prisms = Prisms(solid[index], np.ones((index.size, 1)), index, strengths=strengths[index])
    return [(prisms, Outputs(weights[axes]))]
