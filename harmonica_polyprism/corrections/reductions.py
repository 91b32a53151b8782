"""The topographic effect and the terrain correction at survey stations."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ..fields import GRAVITY_FIELDS, field_names
from ..inputs.checks import warn_of_singular_points
from ..numerics.arrays import Array
from ..threads import progress, serial_blas
from .bullard import HAYFORD_RADIUS
from .survey import LEVEL_GROUND, NO_MASS, Survey, SurveyOptions


def topographic_effect(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    density_crust: float = 2670.0,
    density_water: float = 1040.0,
    field: str | Sequence[str] = "g_z",
    *,
    radius: float = HAYFORD_RADIUS,
    inner_radius: float = 0.0,
    curvature: bool = True,
    surface: str = "sloped",
    station_height: str = "bend",
    tolerance: float | Mapping[str, float] | None = None,
    water_level: Any = 0.0,
    parallel: bool = True,
    progressbar: bool = False,
) -> Any:
    """
    Attraction of the land above sea level and of the sea's missing mass.

    Subtract it from the gravity disturbance to get the complete Bouguer anomaly. Where no DEM
    covers the radius it finds no mass, and warns.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations, in the system of the first grid: ``(easting, northing, height)``, or
        ``(longitude, latitude, height)``. Heights are in metres above sea level.
    topography : xarray.DataArray or sequence of them
        Heights of the land and of the sea floor, on grids of any resolution and CRS. Each place
        takes the finest grid with data there. Where a coarser grid has depths under an expanse of
        exact zeros, which is how SRTM stores the sea, the depths count. A grid in another CRS than
        the first is resampled, so put the finest first.
    density_crust, density_water : float
        In kg/m³.
    field : str or sequence of str
        Any of the fields of :func:`terrain_cpfft`, in each station's own frame. On sloping ground
        the tensor is taken 0.1 mm above it, and depends on every kink of the DEM nearby.
    radius, inner_radius : float
        Only the mass between these two circles counts, in metres. They cut through cells.
    curvature : bool
        Put the ground on a sphere of 6371 km.
    surface : {"sloped", "flat"}
        The ground is continuous (bilinear) between nodes, or made of flat-topped columns.
    station_height : {"bend", "dem", "free"}
        ``"bend"`` bends the ground within three cells of a land station smoothly to meet it.
        ``"dem"`` moves the station to the ground, or to the water's surface. ``"free"`` leaves
        both, for stations in the air, in a borehole or tunnel, or on a ship. Under the first two, a
        large or a steady mismatch draws a warning.
    tolerance : float or mapping from field to float, optional
        The largest error against the exact field of this model, in the field's unit. The defaults
        are 0.001 J/kg, 0.01 mGal and 0.05 Eötvös; a thousandth of those is the least.
    water_level : float, grid or None
        Water fills all ground below this height; ``None`` leaves it dry. A grid gives the level
        of each lake or sea, and NaN on dry land; beyond that grid the level is 0.
    parallel : bool
        Use as many threads as ``numba.get_num_threads()``.
    progressbar : bool
        Show the progress.

    Returns
    -------
    array or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    Examples
    --------
    A plateau 1000 m high gives the slab's 111.97 mGal plus Bullard B:

    >>> import numpy as np, xarray as xr
    >>> axis = np.linspace(-2, 2, 41)
    >>> plateau = xr.DataArray(np.full((41, 41), 1000.0), {"latitude": axis, "longitude": axis})
    >>> print(f"{topographic_effect((0, 0, 1000), plateau):.2f}")
    113.08
    """
    names = field_names(field, GRAVITY_FIELDS)
    options = SurveyOptions(
        radius,
        inner_radius,
        curvature,
        surface,
        station_height,
        tolerance,
        water_level,
        parallel,
        progressbar,
    )
    distinct = list(dict.fromkeys(names))
    options.tolerances(distinct)
    with serial_blas, progress(progressbar, "topographic effect") as advance:
        survey = Survey(coordinates, topography, (density_crust, density_water), options)
        values = survey.fields(distinct, False, advance)
    survey.warn_of_gaps(NO_MASS)
    stations = survey.stations
    warn_of_singular_points(values, (stations.x, stations.y, stations.height), distinct, "column")
    results = tuple(survey.given.restore(values[distinct.index(name)]) for name in names)
    return results[0] if isinstance(field, str) else results


def terrain_correction(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    density_crust: float = 2670.0,
    density_water: float = 1040.0,
    *,
    radius: float = HAYFORD_RADIUS,
    inner_radius: float = 0.0,
    curvature: bool = True,
    surface: str = "sloped",
    station_height: str = "bend",
    tolerance: float | None = None,
    water_level: Any = 0.0,
    parallel: bool = True,
    progressbar: bool = False,
) -> Array:
    """
    The terrain correction (Bullard C): level ground at the station's height, less the real ground.

    Add it to a simple Bouguer anomaly that includes :func:`bullard_b`. It is the spherical cap at
    the station's height, or the flat disc without ``curvature``, minus :func:`topographic_effect`,
    both between the two radii. Where no DEM covers the radius it finds level ground, and warns.
    The arguments are those of :func:`topographic_effect`.

    Returns
    -------
    array
        In mGal, in the shape of the coordinates.

    Examples
    --------
    On a plane that slopes by 10°, to 1 km:

    >>> import numpy as np, xarray as xr
    >>> axis = np.arange(-1100.0, 1101, 50)
    >>> slope = 500 + np.tan(np.radians(10)) * axis * np.ones((45, 1))
    >>> slope = xr.DataArray(slope, {"northing": axis, "easting": axis})
    >>> print(f"{terrain_correction((0, 0, 500), slope, radius=1000):.2f}")
    0.86
    """
    options = SurveyOptions(
        radius,
        inner_radius,
        curvature,
        surface,
        station_height,
        tolerance,
        water_level,
        parallel,
        progressbar,
    )
    options.tolerances(["g_z"])
    with serial_blas, progress(progressbar, "terrain correction") as advance:
        survey = Survey(coordinates, topography, (density_crust, density_water), options)
        values = survey.fields(["g_z"], True, advance)
    survey.warn_of_gaps(LEVEL_GROUND)
    return survey.given.restore(0.0 - values[0])
