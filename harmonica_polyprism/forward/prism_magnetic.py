"""Magnetic fields of rectangular prisms whose magnetization varies with height."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..fields import (
    AXIS_NAMES,
    MAGNETIC_FIELDS,
    TENSOR,
    field_names,
    magnetic_components,
)
from ..inputs.checks import (
    Array,
    check_dtype,
    check_magnetization,
    check_prisms,
    warn_of_singular_points,
)
from ..inputs.stations import read_stations
from ..threads import Advance, part_of, progress, thread_count
from .prism_density import fill_prisms, read_origins
from .prism_engine import Prisms, prism_components
from .prism_faces import magnetization_at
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
        ``b_e``, ``b_n`` or ``b_u`` (nT), or ``b`` for a tuple of the three.
    parallel, dtype, progressbar, disable_checks, origin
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
    names = field_names(field, MAGNETIC_FIELDS)
    wanted = magnetic_components(names)
    check_dtype(dtype)
    survey = read_stations(coordinates)
    stations = survey.points
    bounds = check_prisms(prisms, allow_inverted=disable_checks)
    single, origins = np.ndim(prisms) == 1 and len(bounds) == 1, read_origins(origin, bounds)
    groups = [
        fill_prisms(bounds, part, origins, single, f"magnetization vectors ({axis})", stations[2])
        for part, axis in zip(check_magnetization(magnetization), AXIS_NAMES, strict=True)
    ]
    axes = [MAGNETIC_FIELDS.index(name) - 1 for name in wanted]
    threads = thread_count(parallel)
    values = 4 * math.pi * magnetization_at(stations, groups, threads)[axes]
    with progress(progressbar, "prisms") as advance:
        values += _poisson(stations, groups, axes, threads, advance)
    if not disable_checks:
        warn_of_singular_points(values, stations, wanted, "prism")
    return magnetic_arrays(field, names, values, survey, dtype)


def _poisson(
    stations: Array,
    groups: Sequence[Prisms],
    axes: list[int],
    threads: int,
    advance: Advance,
) -> Array:
    """Sum the tensors of the three components of magnetization into H along ``axes``."""
    rows = [(row, group) for row, group in zip(TENSOR, groups, strict=True) if len(group.bounds)]
    total = np.zeros((len(axes), len(stations[0])))
    if rows and all(
        g.series.shape[1] == 1 and np.array_equal(g.bounds, rows[0][1].bounds) for _, g in rows
    ):
        # Uniform prisms need their tensor once, not once for each component.
        components = sorted({row[axis] for row, _ in rows for axis in axes})
        bounds = rows[0][1].bounds
        mix = np.zeros((len(bounds), len(components), len(axes)))
        for row, group in rows:
            for result, axis in enumerate(axes):
                mix[:, components.index(row[axis]), result] = group.series[:, 0]
        unit = Prisms(bounds, np.ones((len(bounds), 1)), mix=mix)
        return prism_components(stations, [unit], components, threads, advance)
    for row, group in rows:
        report = part_of(advance, 1 / len(rows))
        total += prism_components(stations, [group], [row[axis] for axis in axes], threads, report)
    return total
