"""Magnetic field of a whole DEM."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..fields import AXIS_NAMES, MAGNETIC_FIELDS, field_names, magnetic_components, magnetic_results
from ..inputs.checks import check_magnetization
from ..inputs.grids import Grid
from .magnetization import magnetic_sources
from .terrain_model import read_density
from .terrain_request import Options, Request, read_radii, read_tolerances
from .terrain_start import Call, start_call

_ANOMALY = "total_field_anomaly"
TERRAIN_MAGNETIC_FIELDS = (*MAGNETIC_FIELDS, _ANOMALY)
_LONG_NAMES = {
    "b_e": "eastward magnetic field",
    "b_n": "northward magnetic field",
    "b_u": "upward magnetic field",
    _ANOMALY: "total-field anomaly",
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
    options = Options(
        reference,
        origin,
        upward,
        coordinates,
        tolerance,
        radius,
        inner_radius,
        curvature,
        decomposition,
        parallel,
        progressbar,
    )
    names = field_names(field, TERRAIN_MAGNETIC_FIELDS)
    values = magnetic_call(
        topography, magnetization, names, inclination, declination, options
    ).run()
    if coordinates is not None:
        return magnetic_results(field, names, values)
    return values[field] if isinstance(field, str) and field != "b" else values


def magnetic_call(
    topography: xr.DataArray,
    magnetization: Any,
    names: Sequence[str],
    inclination: Any,
    declination: Any,
    options: Options,
) -> Call:
    """Check and pose a call for some magnetic fields."""
    grid, wanted = Grid(topography, options.curvature), tuple(magnetic_components(names))
    directions = dict(zip(MAGNETIC_FIELDS[1:], np.eye(3), strict=True))
    if _ANOMALY in wanted:
        directions[_ANOMALY] = np.array(_main_field(inclination, declination))
    parts = [
        read_density(grid, part, f"{axis} magnetization")
        for part, axis in zip(check_magnetization(magnetization), AXIS_NAMES, strict=True)
    ]
    tolerance = options.tolerance
    if isinstance(tolerance, Mapping) and "b" in names and "b" in tolerance:
        tolerance = dict.fromkeys(MAGNETIC_FIELDS[1:], tolerance["b"]) | dict(tolerance)
        del tolerance["b"]
    radius, inner_radius = read_radii(options.radius, options.inner_radius)
    readings = np.array([directions[name] for name in wanted])
    request = Request(
        wanted,
        tuple(_LONG_NAMES[name] for name in wanted),
        ("nT",) * len(wanted),
        read_tolerances(tolerance, wanted),
        magnetic_sources(grid.lattice, parts, readings, inner_radius == 0),
        radius,
        inner_radius,
    )
    return start_call(grid, tuple(array for array, _ in parts), request, options, "magnetization")


def _main_field(inclination: Any, declination: Any) -> tuple[float, float, float]:
    """The unit vector of the main field."""
    angles = (inclination, declination)
    real = all(isinstance(angle, numbers.Real) and math.isfinite(angle) for angle in angles)
    if not real or abs(inclination) > 90:
        raise ValueError(
            f"Got inclination={inclination!r} and declination={declination!r}. {_ANOMALY} needs "
            "both as numbers, in degrees, with the inclination from -90 to 90."
        )
    dip, bearing = map(math.radians, angles)
    return math.cos(dip) * math.sin(bearing), math.cos(dip) * math.cos(bearing), -math.sin(dip)
