"""The residual terrain model: the mass between the topography and a smooth reference."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..engines.survey.masses import interpolated
from ..fields import GRAVITY_FIELDS
from ..numerics.arrays import Array
from . import masses
from .bullard import HAYFORD_RADIUS
from .options import SurveyOptions
from .reductions import Reduction
from .sites import SurveyInput
from .survey import Survey
from .zones import Zone

_ROUND_OFF = 1e-9  # metres: a station no deeper than this is on the surface


def residual_terrain_effect(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    reference: Any,
    density_crust: Any = 2670.0,
    density_water: float = 1040.0,
    field: str | Sequence[str] = "g_z",
    *,
    harmonic_correction: bool = True,
    radius: float = HAYFORD_RADIUS,
    inner_radius: float = 0.0,
    curvature: bool = True,
    planet: Any = None,
    surface: str = "sloped",
    station_height: str = "bend",
    tolerance: float | Mapping[str, float] | None = None,
    water_level: Any = 0.0,
    parallel: bool = True,
    progressbar: bool = False,
) -> Any:
    """
    Attraction of the mass between a smooth reference and the topography.

    The density is positive where the ground is above the reference, and negative where it is below.
    Under water it is that of rock minus water. The result is the part of the field that a global
    model, as smooth as the reference, leaves out. The other arguments are those of
    :func:`topographic_effect`, but the heights may be ellipsoidal if those of the stations and of
    all the grids are.

    Parameters
    ----------
    reference : xarray.DataArray or float
        Heights on a grid of any spacing and CRS, taken as bilinear and held level beyond its last
        nodes. With ``surface="flat"``, each column takes its height at the column's centre.
        A grid in another CRS than the first DEM is sampled at least as finely as each DEM.
    harmonic_correction : bool
        Under residual mass, the field is not that of a global model continued downwards. Taking
        that mass as a slab (Forsberg 1984), this adds -4πGρd to ``g_z``, where d is the thickness
        of the missing mass above the station, minus that of any added mass above it. With the
        station a depth a below the reference and b below the ground (zero if above), d is a - b.
        The potential gets -2πGρ(a² - b²). ``g_zz`` gets -4πGρ within missing mass and +4πGρ within
        added mass, which makes the tensor's trace zero again. The other fields get nothing. Under
        water, ρ is rock minus water. With an ``inner_radius`` no mass surrounds the station, and
        nothing is added.

    Returns
    -------
    array or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    References
    ----------
    [Forsberg1984]_. See :ref:`harmonic-correction` for the equations.

    Examples
    --------
    On a plain 100 m below the reference, the missing slab overhead pushes down. The correction
    moves it below the station:

    >>> import numpy as np, xarray as xr
    >>> axis = np.linspace(-2, 2, 41)
    >>> plain = xr.DataArray(np.full((41, 41), 400.0), {"latitude": axis, "longitude": axis})
    >>> for harmonic in (False, True):
    ...     value = residual_terrain_effect((0, 0, 400), plain, 500, harmonic_correction=harmonic)
    ...     print(f"{value:.1f}")
    11.0
    -11.3
    """
    options = SurveyOptions(
        radius, inner_radius, curvature, surface, station_height, tolerance, water_level, parallel
    )
    sites = SurveyInput(coordinates, topography, planet=planet)
    densities = density_crust, density_water
    call = Reduction(
        sites, densities, field, options, progressbar, relative=True, reference=reference
    )
    if harmonic_correction not in (True, False):
        raise ValueError(f"Got harmonic_correction={harmonic_correction!r}. Use True or False.")
    smooth = masses.Reference(reference, call.sites.first)
    values = call.run("residual terrain", masses.residual(call.densities, smooth), _base_level)
    if harmonic_correction and inner_radius == 0:
        values += call.survey.at_stations(lambda zone: _harmonic_correction(call, smooth, zone))
    return call.results(values)


def _base_level(survey: Survey) -> Array:
    """
    The height from which the columns up to the ground, and those up to the reference, are summed.

    It cancels in their difference, so any height would do. One metre below both the station and
    the ground keeps the columns short, and keeps the station off their bases.
    """
    stations = survey.stations
    return np.asarray(np.fmin(stations.height, stations.ground) - 1.0)


def _harmonic_correction(call: Reduction, smooth: masses.Reference, zone: Zone) -> Array:
    """
    The harmonic correction, with a row for each field and a column for each station of a zone.

    A slab of density ρ that reaches a height d above the station gives -2πGρd² to the potential,
    -4πGρd to ``g_z`` and -4πGρ to ``g_zz``. The correction is that of the slab up to the reference
    minus that of the slab up to the ground.
    """
    fields = [GRAVITY_FIELDS[name] for name in call.names]
    stations = zone.stations
    x, y, height = stations.places(any(field.order == 2 for field in fields))
    reference = height.copy()  # Off the DEM there is no mass, so the slab has no thickness.
    for patches in reversed(zone.surfaces):
        known = np.isfinite(patches.sample(stations.x, stations.y)[0])
        places = x[known], y[known]
        if not stations.sloped:
            places = patches.centres(*patches.beneath(*places)[:2])
        reference[known] = interpolated(smooth.on(zone, patches), *places)
    # The bend is the shift of the ground that makes it meet the station.
    ground = np.where(np.isnan(stations.ground), height, stations.ground + stations.bend)
    rock, water = call.densities.at_stations(zone), call.densities.water
    # Each slab is rock throughout, minus water in the part of it that is below the water level.
    slabs = [
        (sign * density, np.maximum(np.minimum(surface, limit) - height, 0))
        for sign, surface in ((1, reference), (-1, ground))
        for density, limit in ((rock, np.inf), (-water, stations.water))
    ]
    values = np.zeros((len(fields), x.size))
    for row, field in zip(values, fields, strict=True):
        for density, depth in slabs:
            terms = {"potential": depth**2 / 2, "g_z": depth, "g_zz": depth > _ROUND_OFF}
            if field.name in terms:  # The factor holds G and the field's unit.
                row -= 4 * math.pi * abs(field.factor) * density * terms[field.name]
    return values
