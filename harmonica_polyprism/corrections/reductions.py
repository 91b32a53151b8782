"""The topographic effect and the terrain correction at survey stations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..fields import GRAVITY_FIELDS, field_names
from ..inputs.checks import warn_of_singular_points
from ..inputs.datums import declared_datum
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import serial_blas
from . import masses
from .bullard import HAYFORD_RADIUS
from .masses import Densities
from .options import SurveyOptions
from .sites import SurveyInput
from .survey import LEVEL_GROUND, NO_MASS, Masses, Survey
from .vertical_datums import check_without_geoid, with_sea_level_warning


class Reduction:
    """
    One call of a reduction, with its checked inputs. ``densities`` are the crust's and the water's.

    A ``relative`` reduction depends only on differences of height, and so needs no vertical datum.
    """

    def __init__(
        self,
        sites: SurveyInput,
        densities: tuple[Any, Any],
        field: str | Sequence[str],
        options: SurveyOptions,
        progressbar: bool,
        *,
        relative: bool = False,
        reference: Any = None,
    ) -> None:
        self.sites, self.options, self.progressbar = sites, options, progressbar
        self.field, self.asked = field, field_names(field, GRAVITY_FIELDS)
        self.names, water = list(dict.fromkeys(self.asked)), options.water_level
        others = declared_datum(water, "water_level"), declared_datum(reference, "reference")
        ellipsoidal = check_without_geoid(sites, others, relative)
        self._sea_misplaced = ellipsoidal and np.isscalar(water) and water == 0
        self.densities = Densities(*densities, sites.first)
        self.tolerances = options.tolerances(self.names, self.densities.scale)

    def run(
        self,
        title: str,
        model: Masses,
        level: Callable[[Survey], Any],
        *,
        gaps: str = NO_MASS,
        on_ground: bool = True,
    ) -> Array:
        """
        Compute each requested field once, for the masses of a model above a level.

        ``on_ground`` says that the stations stand on those masses, so that their heights are
        checked.
        """
        with serial_blas, ProgressBar(self.progressbar, title) as advance:
            self.survey = survey = Survey(self.sites, self.options)
            if on_ground or self.options.station_height == "dem":
                survey.stations.warn_of_mismatches(self.sites.given.numbers)
            terms = survey.terms(with_sea_level_warning(model) if self._sea_misplaced else model)
            levels = [level(survey)]
            values = survey.fields(terms, levels, self.names, self.tolerances, advance)[:, 0]
        survey.warn_of_gaps(gaps)
        stations = survey.stations
        points = stations.x, stations.y, stations.height
        warn_of_singular_points(values, points, self.names, "column")
        return values

    def results(self, values: Array) -> Any:
        """The fields as they were asked for."""
        rows = (values[self.names.index(name)] for name in self.asked)
        results = tuple(map(self.sites.given.restore, rows))
        return results[0] if isinstance(self.field, str) else results


def topographic_effect(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    density_crust: Any = 2670.0,
    density_water: float = 1040.0,
    field: str | Sequence[str] = "g_z",
    *,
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
    Attraction of the land above sea level and of the sea's missing mass.

    Subtract it from the gravity disturbance to get the complete Bouguer anomaly. Where no DEM
    covers the radius it assumes no mass, and warns.

    Parameters
    ----------
    coordinates : tuple of arrays
        The stations, in the system of the first grid: ``(easting, northing, height)``, or
        ``(longitude, latitude, height)``. Heights are in metres above sea level. Stations or grids
        that declare ellipsoidal heights are refused: :func:`reduce_gravity` takes a geoid.
    topography : xarray.DataArray or sequence of them
        Heights of the land and of the sea floor, on grids of any resolution and CRS. Each place
        takes the finest grid with data there. Where a coarser grid has depths under an area of
        exact zeros, which is how SRTM stores the sea, the depths count. A grid in another CRS than
        the first is resampled, so put the finest first.
    density_crust : float or grid
        In kg/m³. A grid of any spacing and CRS gives each of its cells a density at all depths, and
        each cell of a DEM takes their mean. Where it has none, 2670 counts, with a warning. For a
        density of 1 and no water, the default tolerances shrink to match.
    density_water : float
        In kg/m³.
    field : str or sequence of str
        Any of the fields of :func:`terrain_cpfft`, in each station's own frame. On sloping ground
        the tensor is taken 0.1 mm above it, and depends on every kink of the DEM nearby.
    radius, inner_radius : float
        Only the mass between these two circles counts, in metres. They cut through cells.
        ``numpy.inf`` takes the whole globe.
    curvature : bool
        Put the ground on the planet's sphere.
    planet : float or Boule sphere or ellipsoid, optional
        As in :func:`terrain_cpfft`. Sea level is that sphere, and the radii stay in metres. On a
        dry body, also pass ``water_level=None``.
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

    References
    ----------
    [Hinze2005]_. See :ref:`anomaly` for the equations.

    Examples
    --------
    A plateau 1000 m high gives the slab's 111.97 mGal plus Bullard B:

    >>> import numpy as np, xarray as xr
    >>> axis = np.linspace(-2, 2, 41)
    >>> plateau = xr.DataArray(np.full((41, 41), 1000.0), {"latitude": axis, "longitude": axis})
    >>> print(f"{topographic_effect((0, 0, 1000), plateau):.2f}")
    113.08
    """
    options = SurveyOptions(
        radius, inner_radius, curvature, surface, station_height, tolerance, water_level, parallel
    )
    sites = SurveyInput(coordinates, topography, planet=planet)
    densities = density_crust, density_water
    call = Reduction(sites, densities, field, options, progressbar)
    model = masses.topography(call.densities)
    return call.results(call.run("topographic effect", model, lambda survey: 0.0))


def terrain_correction(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    density_crust: Any = 2670.0,
    density_water: float = 1040.0,
    *,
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
) -> Array:
    """
    The terrain correction (Bullard C): level ground at the station's height, minus the real ground.

    Add it to a simple Bouguer anomaly that includes :func:`bullard_b`. It is the spherical cap at
    the station's height, or the flat disc without ``curvature``, minus :func:`topographic_effect`,
    both between the two radii. Where no DEM covers the radius it assumes level ground, and warns.
    The arguments are those of :func:`topographic_effect`, but the heights may be ellipsoidal if
    those of the stations and of all the grids are.

    Returns
    -------
    array
        In mGal, in the shape of the coordinates.

    References
    ----------
    [Hinze2005]_, and [LaFehr1991]_ for the spherical cap. See :ref:`anomaly` for the equations.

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
        radius, inner_radius, curvature, surface, station_height, tolerance, water_level, parallel
    )
    sites = SurveyInput(coordinates, topography, planet=planet)
    densities = density_crust, density_water
    call = Reduction(sites, densities, "g_z", options, progressbar, relative=True)
    model, title = masses.topography(call.densities), "terrain correction"
    relief = call.run(title, model, lambda survey: survey.stations.height, gaps=LEVEL_GROUND)
    return call.results(0.0 - relief)


def isostatic_effect(
    coordinates: Any,
    topography: xr.DataArray | Sequence[xr.DataArray],
    density_crust: Any = 2670.0,
    density_water: float = 1040.0,
    field: str | Sequence[str] = "g_z",
    *,
    compensation_depth: float = 30e3,
    density_contrast: float = 350.0,
    balance: str = "pressure",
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
    Attraction of the Airy roots under the land, and of the antiroots under the sea.

    It is negative under mountains. Subtract it from the complete Bouguer anomaly to get the
    isostatic residual. The other arguments are those of :func:`topographic_effect`; the roots are
    never bent to meet a station.

    By default it stops at 166.735 km, as the Bouguer anomaly does. The topography and the roots
    beyond add tens of mGal in high country. To include them, give a global grid, and subtract both
    this function and :func:`topographic_effect` with ``inner_radius=166_735, radius=numpy.inf``.

    Parameters
    ----------
    compensation_depth : float
        The depth of the crust's base under land at sea level, in metres. Under the deepest
        trenches, an antiroot may rise above the sea floor; it is not cut off there.
    density_contrast : float
        The mantle's density minus the crust's, in kg/m³.
    balance : {"pressure", "mass"}
        With ``"pressure"``, the root's thickness times the contrast equals the load of rock and
        water at each node, as in :func:`harmonica.isostatic_moho_airy`. On the sphere such a root
        has about 1 % less mass than its load. ``"mass"`` gives it the load's mass, so that a
        compensated shell has no field. Without ``curvature`` the two are the same.

    Returns
    -------
    array or tuple of arrays
        The field in the shape of the coordinates; for a sequence of names, a tuple in that order.

    References
    ----------
    [TurcotteSchubert2014]_, and [HemingwayMatsuyama2017]_ for isostasy on a sphere. See :ref:`airy`
    for the equations.

    Examples
    --------
    A plateau that covers the globe is wholly compensated only by roots of equal mass:

    >>> import numpy as np, xarray as xr
    >>> axes = {"latitude": np.arange(-90, 91, 5), "longitude": np.arange(0, 360, 5)}
    >>> shell = xr.DataArray(np.full((37, 72), 1000.0), axes)
    >>> print(f"{topographic_effect((0, 90, 1000), shell, radius=np.inf):.1f}")
    223.9
    >>> print(f"{isostatic_effect((0, 90, 1000), shell, radius=np.inf):.1f}")
    -221.5
    >>> print(f"{isostatic_effect((0, 90, 1000), shell, radius=np.inf, balance='mass'):.1f}")
    -223.9
    """
    options = SurveyOptions(
        radius, inner_radius, curvature, surface, station_height, tolerance, water_level, parallel
    )
    sites = SurveyInput(coordinates, topography, planet=planet)
    densities = density_crust, density_water
    call = Reduction(sites, densities, field, options, progressbar)
    root = masses.check_compensation(compensation_depth, density_contrast, balance)
    model, level = masses.roots(call.densities, root), -root.depth
    return call.results(call.run("isostatic effect", model, lambda survey: level, on_ground=False))
