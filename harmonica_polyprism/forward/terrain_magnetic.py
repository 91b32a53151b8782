"""Magnetic field of a whole DEM."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ..fields import AXIS_NAMES, TOTAL_FIELD
from ..inputs.checks import check_magnetization
from ..inputs.grids import Grid
from ..inputs.magnetic import MagneticFields
from ..inputs.quantities import MAGNETIZATION
from ..inputs.tolerances import read_radii
from .terrain.call import TerrainCall, label_fields, read_call
from .terrain.magnetization import magnetic_sources
from .terrain.model import TerrainOptions, read_property
from .terrain.planning import Request

_LONG_NAMES = {
    "b_e": "eastward magnetic field",
    "b_n": "northward magnetic field",
    "b_u": "upward magnetic field",
    TOTAL_FIELD: "total-field anomaly",
}


def terrain_magnetic_cpfft(
    topography: xr.DataArray,
    magnetization: Any,
    field: str | Sequence[str] = "b",
    *,
    inclination: float | None = None,
    declination: float | None = None,
    reference: Any = 0.0,
    origin: Any = 0.0,
    upward: Any = None,
    coordinates: Any = None,
    tolerance: float | Mapping[str, float] | None = None,
    radius: float | None = None,
    inner_radius: float = 0.0,
    curvature: bool | None = None,
    planet: Any = None,
    decomposition: str = "fourier",
    parallel: bool = True,
    progressbar: bool = False,
) -> Any:
    """
    Magnetic field of a DEM, to a stated tolerance.

    The model, the stations and the keywords not listed here are those of :func:`terrain_cpfft`.
    Inside the terrain the result is the true B, which includes ``μ0·M``.

    Parameters
    ----------
    topography : xarray.DataArray
        Heights in metres on an even grid.
    magnetization : tuple
        ``(east, north, up)`` in A/m, each in any form that ``density`` takes in
        :func:`terrain_cpfft`. On the sphere the directions are those at each cell's node.
    field : str or sequence of str
        ``b_e``, ``b_n``, ``b_u``; ``b`` for those three; or ``total_field_anomaly``, the part of B
        along the main field. All are in nT.
    inclination, declination : float, optional
        The main field's direction, in degrees down from the horizontal and east of north. Only
        ``total_field_anomaly`` needs them; they do not set the magnetization's direction.
    tolerance : float or mapping from field to float, optional
        By default 0.05 nT, tightened for small models to 1e-3 of the field's largest value.

    Returns
    -------
    xarray.DataArray, xarray.Dataset, array or tuple of arrays
        Over the nodes, a ``DataArray`` for one component, and a ``Dataset`` for ``b`` or a
        sequence. With ``coordinates``, arrays; ``b`` is then a tuple of three.

    References
    ----------
    [WuChen2023]_ for the :ref:`CP decomposition <decomposition>`, and [Blakely1995]_ for
    :ref:`Poisson's relation <poisson>`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, harmonica_polyprism as hp
    >>> axis = np.arange(-2000.0, 2001, 100)
    >>> hill = 500 * np.exp(-(axis**2 + axis[:, None] ** 2) / 800**2)
    >>> hill = xr.DataArray(hill, {"northing": axis, "easting": axis})
    >>> b = hp.terrain_magnetic_cpfft(hill, (0, 1, -2), upward=hill + 100)
    >>> list(b.data_vars), b.b_u.units
    (['b_e', 'b_n', 'b_u'], 'nT')
    """
    options = TerrainOptions(
        reference=reference,
        origin=origin,
        upward=upward,
        coordinates=coordinates,
        tolerance=tolerance,
        radius=radius,
        inner_radius=inner_radius,
        curvature=curvature,
        planet=planet,
        decomposition=decomposition,
        parallel=parallel,
        progressbar=progressbar,
    )
    fields = MagneticFields.read(field, inclination, declination)
    call = magnetic_call(topography, magnetization, fields, options)
    values = label_fields(call, *call.compute())
    if coordinates is not None:
        return fields.arrange(values)
    return values[field] if isinstance(field, str) and field != "b" else values


def magnetic_call(
    topography: xr.DataArray, magnetization: Any, fields: MagneticFields, options: TerrainOptions
) -> TerrainCall:
    """Read and check a call for some magnetic fields."""
    grid = Grid(topography, options.curvature, planet=options.planet)
    parts = [
        read_property(grid, part, f"{axis} magnetization", MAGNETIZATION)
        for part, axis in zip(check_magnetization(magnetization), AXIS_NAMES, strict=True)
    ]
    radius, inner_radius = read_radii(options.radius, options.inner_radius)
    request = Request(
        fields.names,
        tuple(_LONG_NAMES[name] for name in fields.names),
        ("nT",) * len(fields.names),
        fields.tolerances(options.tolerance),
        magnetic_sources(grid.lattice, parts, fields.readings, inner_radius == 0),
        radius,
        inner_radius,
    )
    return read_call(grid, parts, MAGNETIZATION, request, options)
