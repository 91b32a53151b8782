"""From observed gravity to the complete Bouguer anomaly and the isostatic residual."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.datums import ELLIPSOID, SEA_LEVEL
from ..inputs.grids import Grid
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import Advance, part_of, serial_blas
from . import masses
from .bullard import HAYFORD_RADIUS, bouguer_cap, curvature_term
from .geoid import GLOBAL_GEOID
from .masses import STANDARD_CRUST, Densities
from .normal import ELLIPSOIDS, atmospheric_correction, normal_gravity, observed_gravity
from .options import SurveyOptions
from .sites import SurveyInput
from .survey import LEVEL_GROUND, NO_MASS, Survey
from .vertical_datums import DatumConversion

HEIGHTS = (SEA_LEVEL, ELLIPSOID)
# A station is flagged if more than this share of its area has no DEM. Smaller gaps only warn.
_PARTIAL = 0.01
_UNIT_DENSITY = 1000.0  # kg/m³; the effect of 1 kg/m³ would be lost in the rounding of a table


def reduce_gravity(
    coordinates: Any,
    gravity: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    *,
    geoid: Any = None,
    heights: str | None = None,
    datum: str = "sea-level",
    atmosphere: bool = False,
    isostasy: bool = False,
    density_crust: Any = 2670.0,
    density_water: float = 1040.0,
    compensation_depth: float = 30e3,
    density_contrast: float = 350.0,
    balance: str = "pressure",
    ellipsoid: Any = "WGS84",
    unit_effect: bool = False,
    crs: Any = None,
    radius: float = HAYFORD_RADIUS,
    inner_radius: float = 0.0,
    curvature: bool = True,
    planet: Any = None,
    surface: str = "sloped",
    station_height: str = "bend",
    tolerance: float | None = None,
    water_level: Any = 0.0,
    parallel: bool = True,
    progressbar: bool = False,
) -> pd.DataFrame:
    """
    Reduce a gravity survey: all that the ``correct`` command computes, as a table.

    The arguments that are not described here are those of :func:`topographic_effect` and
    :func:`isostatic_effect`. :doc:`/guide/surveys` explains each column.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations, in the system of the first grid unless ``crs`` is given.
    gravity : array or None
        Observed absolute gravity in mGal, and NaN where there is none. With ``None``, the columns
        that need it are left out.
    geoid : float, array or xarray.DataArray, optional
        The geoid's height above the ellipsoid: a number, a grid, or one value for each station.
        With it, normal gravity is taken at the ellipsoidal height, so the disturbance is a true
        one. Without it, that column is the free-air anomaly. A DEM or a grid of water levels that
        declares ellipsoidal heights is brought to sea level with it.
    heights : {"sea-level", "ellipsoid"}, optional
        What the stations' heights are measured from. Those from GNSS need a ``geoid``. By default
        it is what ``crs``, or the heights' own name or attributes, declare; else, with no ``crs``,
        what the first grid declares; else sea level. Declarations that disagree are an error.
    datum : {"sea-level", "ellipsoid"}
        The surface down to which rock is removed. ``"ellipsoid"`` is the standard of Hinze et al.
        (2005), and needs a ``geoid``. The cap, Bullard B and the topographic effect then include
        the rock between the geoid and the ellipsoid, as a level layer under each station.
    atmosphere : bool
        Add the atmospheric correction of Hinze et al. (2005) to the Bouguer anomaly.
    isostasy : bool
        Add the isostatic effect, between the two radii, and the isostatic residual. By default it
        stops at 166.735 km, and the rest of the Earth adds tens of mGal in high country. To include
        that, add a global grid to the topography, and pass ``radius=numpy.inf``.
    ellipsoid : {"WGS84", "GRS80", "GRS67"} or Boule sphere or ellipsoid
        That of normal gravity. The last joins surveys that were reduced with the formula of 1967.
        On another ``planet`` it must be that body's; ``geoid`` and ``atmosphere`` are refused.
    unit_effect : bool
        Add how much the anomaly falls if the crust is denser by 1000 kg/m³, so that one run gives
        the anomaly for any density.
    crs : str or pyproj.CRS, optional
        The system of the coordinates, such as ``"EPSG:4326"`` for longitude and latitude. If it
        has a vertical axis, that gives the heights' datum, unit and direction.
    radius, inner_radius : float
        They limit the terrain correction and the topographic and isostatic effects. The Bouguer cap
        has no hole, and reaches the larger of ``radius`` and 166.735 km. So in the anomaly, ground
        that they leave out is level at the station's height.

    Returns
    -------
    pandas.DataFrame
        A row for each station, flattened, with the index of the coordinates if they have one.

    References
    ----------
    [Hinze2005]_ for the standard reduction, and [LaFehr1991]_ for the spherical cap.
    :doc:`/background/reductions` gives the equations.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> axis = np.linspace(-2, 2, 41)
    >>> plateau = xr.DataArray(np.full((41, 41), 1000.0), {"latitude": axis, "longitude": axis})
    >>> table = reduce_gravity((0, 0, 1020), 977_800.0, plateau, geoid=20, heights="ellipsoid")
    >>> print(table[["gravity_disturbance_mgal", "complete_bouguer_anomaly_mgal"]].round(1))
       gravity_disturbance_mgal  complete_bouguer_anomaly_mgal
    0                      82.3                          -30.7
    """
    options = SurveyOptions(
        radius, inner_radius, curvature, surface, station_height, tolerance, water_level, parallel
    )
    _check_choices(heights, datum, geoid, ellipsoid, atmosphere, isostasy, unit_effect)
    root = masses.check_compensation(compensation_depth, density_contrast, balance)
    if not isostasy and root != (30e3, 350.0, "pressure"):
        raise ValueError(
            f"Got compensation_depth={compensation_depth!r}, density_contrast={density_contrast!r} "
            f"and balance={balance!r}, which count only with isostasy=True. Add that."
        )
    sites = SurveyInput(coordinates, topography, crs, planet)
    if (atmosphere or geoid is not None) and not sites.first.planet.is_earth:
        raise ValueError(
            f"The {'atmospheric correction' if atmosphere else 'geoid'} serves only the Earth, and "
            f"the planet has a radius of {sites.first.planet}. Leave it out, and give all heights "
            "above that sphere."
        )
    densities, given = Densities(density_crust, density_water, sites.first), sites.given
    tolerances = options.tolerances(["g_z"], densities.scale)
    observed = None if gravity is None else _read_gravity(gravity, sites, ellipsoid)
    datums = DatumConversion(sites, geoid, heights, water_level)
    options = replace(options, water_level=datums.water_level)
    height, undulation = sites.height, datums.undulation

    with serial_blas, ProgressBar(progressbar, "reductions") as advance:
        survey = Survey(sites, options)
        survey.stations.warn_of_mismatches(given.numbers, datums.offset_advice)
        extras = root if isostasy else None, unit_effect
        base = -undulation if datum == ELLIPSOID else 0.0
        terrain, extra = _terrain(survey, densities, base, *extras, tolerances, advance)
    survey.warn_of_gaps(f"{NO_MASS} and {LEVEL_GROUND}")

    columns = {"dem_height_m": survey.stations.ground, **terrain}
    if geoid is not None:
        extra = {"geoid_height_m": undulation, "sea_level_height_m": height} | extra
    if atmosphere:
        extra["atmospheric_correction_mgal"] = atmospheric_correction(height)
    if observed is not None and (degrees := sites.degrees) is not None:
        _, latitude = degrees
        normal = normal_gravity(latitude, height + undulation, ellipsoid)
        anomaly = (
            observed - normal - terrain["bouguer_cap_mgal"] + terrain["terrain_correction_mgal"]
        )
        anomaly += extra.get("atmospheric_correction_mgal", 0.0)
        columns["normal_gravity_mgal"] = normal
        columns["gravity_disturbance_mgal"] = observed - normal
        columns["complete_bouguer_anomaly_mgal"] = anomaly
        if geoid is not None:
            extra["free_air_anomaly_mgal"] = observed - normal_gravity(latitude, height, ellipsoid)
        if isostasy:
            extra["isostatic_residual_mgal"] = anomaly - extra["isostatic_effect_mgal"]
    table = {name: given.restore(values).ravel() for name, values in (columns | extra).items()}
    table["flags"] = given.restore(_flags(survey, densities, observed), "bad_row").ravel()
    indexed = isinstance(coordinates[0], pd.Series) and coordinates[0].shape == given.shape
    return pd.DataFrame(table, coordinates[0].index if indexed else None)


def _check_choices(heights: Any, datum: Any, geoid: Any, ellipsoid: Any, *switches: Any) -> None:
    names = "heights", "datum", "ellipsoid", "atmosphere", "isostasy", "unit_effect"
    choices = (*HEIGHTS, None), HEIGHTS, ELLIPSOIDS, *[(True, False)] * len(switches)
    values = heights, datum, ellipsoid, *switches
    for name, value, valid in zip(names, values, choices, strict=True):
        if value not in valid and not (name == "ellipsoid" and hasattr(value, "normal_gravity")):
            raise ValueError(f"Got {name}={value!r}. Use one of {valid}.")
    if datum == ELLIPSOID and geoid is None:
        raise ValueError(
            "Got datum='ellipsoid' and no geoid, so the rock between the two is unknown. Give the "
            f"geoid's height, or a grid: {GLOBAL_GEOID}."
        )


def _read_gravity(gravity: Any, sites: SurveyInput, ellipsoid: Any) -> Array:
    """Observed gravity at the stations that have a place."""
    if sites.degrees is None:
        raise ValueError(
            "Normal gravity needs latitudes, but the first grid is projected and has no CRS. Give "
            "it one with grid.rio.write_crs(...), or pass None for the gravity."
        )
    return sites.read_each(gravity, "gravity", observed_gravity(ellipsoid, sites.first.planet))


def _terrain(
    survey: Survey,
    densities: Densities,
    base: Array | float,
    root: masses.Compensation | None,
    unit_effect: bool,
    tolerances: Array,
    advance: Advance,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """
    The four terrain columns that are always present, and the optional ones.

    The cap, like normal gravity, uses the measured height even if the station was moved. It starts
    at ``base``, the height of the anomaly's datum above sea level.
    """
    options, height, own = survey.options, survey.sites.height, survey.stations.height
    geometry = survey.stations.geometry
    walks = 1 + (root is not None) + (unit_effect or densities.varies)
    # The isostatic residual, and the cap under a grid of densities, add up several sums.
    tolerances = tolerances / (1 + (root is not None) + 2 * densities.varies)

    def g_z(model: masses.Masses, *levels: Any) -> list[Array]:
        terms, share = survey.terms(model), part_of(advance, 1 / walks)
        return list(survey.fields(terms, levels, ["g_z"], tolerances, share)[0])

    def from_both_levels(model: masses.Masses, density: float) -> tuple[Array, Array]:
        """The effect of the mass above sea level, and that of the relief about the station."""
        # They differ by a layer. If it has no closed form, the same walk sums it too.
        layer = density * survey.level_ground()
        relief, second = g_z(model, own, np.where(np.isnan(layer), 0.0, own))
        return second + np.nan_to_num(layer), relief

    uniform = np.nan if isinstance(densities.crust, Grid) else densities.crust
    effect, relief = from_both_levels(masses.topography(densities), uniform)
    local = survey.at_stations(densities.at_stations)
    unit_cap = bouguer_cap(height - base, max(options.radius, HAYFORD_RADIUS), 0, geometry)
    cap, extra = local * unit_cap, {}
    if densities.varies:  # Add the effect of densities that differ from the station's.
        standard, standard_relief = from_both_levels(masses.unit_rock, STANDARD_CRUST)
        cap += effect - relief - local * (standard - standard_relief) / STANDARD_CRUST
    elif unit_effect:
        (standard_relief,) = g_z(masses.unit_rock, own)
    if unit_effect:
        extra["unit_effect_mgal"] = _UNIT_DENSITY * (unit_cap + standard_relief / STANDARD_CRUST)
    if root is not None:
        extra["isostatic_effect_mgal"] = g_z(masses.roots(densities, root), -root.depth)[0]
    # The rock between the datum and sea level is part of the effect, between the same radii.
    ring = options.radius, options.inner_radius, geometry
    effect = effect + local * (bouguer_cap(height - base, *ring) - bouguer_cap(height, *ring))
    return {
        "topographic_effect_mgal": effect,
        "terrain_correction_mgal": 0.0 - relief,
        "bullard_b_mgal": local * curvature_term(height - base, geometry.radius),
        "bouguer_cap_mgal": cap,
    }, extra


def _flags(survey: Survey, densities: Densities, observed: Array | None) -> Array:
    """The flags of each station, joined by "+", or "ok" if it has none."""
    stations = survey.stations
    spiked = survey.at_stations(
        lambda zone: zone.stations.near_spikes(
            zone.dems.values(), densities.at_stations(zone), zone.options.radius
        )
    )
    marks = {
        "no_gravity": np.zeros(stations.x.size, bool) if observed is None else np.isnan(observed),
        "off_dem": np.isnan(stations.ground),
        "partial_dem": survey.missing > _PARTIAL,
        "height_mismatch": stations.mismatched,
        "at_sea": stations.at_sea,
        "under_water": stations.under_water,
        "above_water": stations.above_water,
        "spike": spiked,
    }
    kinds, index = np.unique(np.column_stack(list(marks.values())), axis=0, return_inverse=True)
    words = ["+".join(np.array(list(marks))[kind]) or "ok" for kind in kinds]
    return np.array(words, dtype=object)[index.ravel()]
