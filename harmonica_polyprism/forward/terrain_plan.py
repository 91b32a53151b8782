"""How a terrain call would be computed, for users to read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..fields import GRAVITY_FIELDS, field_names
from ..inputs.magnetic import MagneticFields
from ..memory import GIB
from ..threads import serial_blas
from .terrain.model import TerrainOptions
from .terrain_gravity import gravity_call
from .terrain_magnetic import magnetic_call


@dataclass(frozen=True)
class TerrainPlan:
    """
    What :func:`terrain_plan` returns. Print it for a summary.

    Attributes
    ----------
    method : str
        ``"direct"`` for a sum over all cells, ``"parallels"`` for convolutions along the
        parallels, which can cover the globe, or else the decomposition that the FFTs use.
    rank : int
        Real terms that separate the heights; 0 for a direct sum.
    inner_radius : float
        The radius of the inner zone in metres: cells that come nearer are summed directly. The
        method chooses it, and it is unrelated to the argument of that name.
    error_bound : dict
        For each field, a bound on the error at any station, in the field's unit. It is NaN for
        ``"als"`` and ``"binomial"``, which estimate their error only when they run.
    units : dict
        Each field's unit.
    memory : int
        An estimate of the bytes that the call needs.
    """

    method: str
    rank: int
    inner_radius: float
    error_bound: dict[str, float]
    units: dict[str, str]
    memory: int

    def __str__(self) -> str:
        bounds = (f"{name} {e:.2g} {self.units[name]}" for name, e in self.error_bound.items())
        name = {"direct": "direct sum", "parallels": "FFT along parallels"}.get(self.method)
        rows = {
            "method": name or f"{self.method} decomposition and FFT",
            "rank": self.rank,
            "inner radius": "all cells"
            if self.method == "direct"
            else f"{self.inner_radius:,.0f} m",
            "error bound": ", ".join(bounds),
            "memory": f"{self.memory / GIB:.2f} GiB",
        }
        return "\n".join(f"{label:<14}{text}" for label, text in rows.items())


def terrain_plan(
    topography: xr.DataArray,
    density: Any = 2670.0,
    field: str | Sequence[str] | None = None,
    *,
    magnetization: Any = None,
    inclination: float | None = None,
    declination: float | None = None,
    **options: Any,
) -> TerrainPlan:
    """
    Plan a terrain call without running it.

    It takes the arguments of :func:`terrain_cpfft`; or, given a ``magnetization``, those of
    :func:`terrain_magnetic_cpfft`. A call with the default tolerance plans again, more tightly, if
    the field turns out to be small.

    Returns
    -------
    TerrainPlan

    References
    ----------
    [WuChen2023]_ for the :ref:`CP decomposition <decomposition>`. The plan follows from the
    :ref:`error bound <error-bound>`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, harmonica_polyprism as hp
    >>> axis = 90.0 * np.arange(500)
    >>> ridges = 1000 + 800 * np.sin(axis / 2000) * np.cos(axis[:, None] / 3000)
    >>> ridges = xr.DataArray(ridges, {"northing": axis, "easting": axis})
    >>> print(hp.terrain_plan(ridges, tolerance=0.01))
    method        fourier decomposition and FFT
    rank          ...
    inner radius  ... m
    error bound   g_z 0.0... mGal
    memory        0... GiB
    >>> hp.terrain_plan(ridges, coordinates=(9000, 9000, 2000)).method
    'direct'
    """
    settings = TerrainOptions(**options)
    if magnetization is None:
        names = field_names("g_z" if field is None else field, GRAVITY_FIELDS)
        call = gravity_call(topography, density, names, settings)
    else:
        fields = MagneticFields.read("b" if field is None else field, inclination, declination)
        call = magnetic_call(topography, magnetization, fields, settings)
    with serial_blas:
        method, rank, inner_radius, bounds, memory = call.summarise()
    errors = dict(zip(call.request.names, bounds.tolist(), strict=True))
    units = dict(zip(call.request.names, call.request.units, strict=True))
    return TerrainPlan(method, rank, inner_radius, errors, units, memory)
