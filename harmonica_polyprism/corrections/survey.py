"""A survey: its stations and the ground around them, checked and ready to be summed."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines.survey.blocks import build_blocks
from ..engines.survey.errors import Settings
from ..engines.survey.ground import lay_surfaces, sample
from ..engines.survey.summation import sum_surfaces
from ..fields import GRAVITY_FIELDS
from ..inputs.checks import warn_of_light_density
from ..inputs.grids import Grid
from ..inputs.stations import read_stations
from ..inputs.tolerances import DEFAULT_TOLERANCES, positive, read_radii, read_tolerances
from ..messages import warn
from ..numerics.arrays import Array
from ..numerics.geometry import EARTH_RADIUS
from ..threads import Advance, thread_count
from .bullard import HAYFORD_RADIUS
from .charts import fit_charts, map_stretch
from .dems import System, read_grids, read_water_level
from .stations import PlacedStations

#: What the reductions take where no DEM has data.
NO_MASS = "the effect finds no mass"
LEVEL_GROUND = "the correction finds level ground at the station's height"
_TIGHTEST = 1e-3  # of the default tolerance: a station then takes tenths of a second
_LARGEST_RADIUS = 3e6  # metres
_UNCOVERED = 2e-4  # of the area: less is within the error with which the rim is measured


@dataclass(frozen=True)
class SurveyOptions:
    """The keywords of the reductions: see `topographic_effect`."""

    radius: float = HAYFORD_RADIUS
    inner_radius: float = 0.0
    curvature: bool = True
    surface: str = "sloped"
    station_height: str = "bend"
    tolerance: Any = None
    water_level: Any = 0.0
    parallel: bool = True
    progressbar: bool = False

    def __post_init__(self) -> None:
        if positive(self.radius, "radius") > _LARGEST_RADIUS:
            raise ValueError(
                f"Got radius={self.radius:g}. It is in metres, up to {_LARGEST_RADIUS:g}."
            )
        read_radii(self.radius, self.inner_radius)
        choices: dict[str, tuple[Any, ...]] = {
            "surface": ("sloped", "flat"),
            "station_height": ("bend", "dem", "free"),
            "curvature": (True, False),
        }
        for name, valid in choices.items():
            if getattr(self, name) not in valid:
                raise ValueError(f"Got {name}={getattr(self, name)!r}. Use one of {valid}.")

    def tolerances(self, names: Sequence[str]) -> Array:
        """The tolerance of each field."""
        units = [GRAVITY_FIELDS[name].units for name in names]
        defaults = np.array([DEFAULT_TOLERANCES[unit] for unit in units])
        given = read_tolerances(self.tolerance, names)
        for name, unit, asked, default in zip(names, units, given, defaults, strict=True):
            if asked < _TIGHTEST * default * (1 - 1e-9):
                raise ValueError(
                    f"The reductions cannot give {name} to {asked:g} {unit} (they can to "
                    f"{_TIGHTEST * default:g}). Raise the tolerance."
                )
        return np.where(np.isnan(given), defaults, given)


class Survey:
    """``geographic`` says that the coordinates are in degrees, whatever the first grid is in."""

    def __init__(
        self,
        coordinates: Any,
        topography: Any,
        densities: tuple[Any, Any],
        options: SurveyOptions,
        geographic: bool = False,
    ) -> None:
        for name, density in zip(("density_crust", "density_water"), densities, strict=True):
            if not isinstance(density, numbers.Real) or not math.isfinite(density):
                raise ValueError(f"Got {name}={density!r}. It must be one number, in kg/m³.")
            warn_of_light_density(abs(float(density)))
        self.options, self.threads = options, thread_count(options.parallel)
        grids = read_grids(topography)
        self.given = (
            read_stations(coordinates, None) if geographic else grids[0].stations(coordinates)
        )
        east, north, height = self.given.points
        system, water = System(grids[0]), read_water_level(options.water_level, grids[0])
        surfaces, dems, x, y = [], [], east, north
        charts = fit_charts(None, x, y, options.radius)
        if height.size:
            x, y = system.place(east, north, geographic)
            charts = fit_charts(system.crs, x, y, options.radius)
            region = system.reach(x, y, options.radius * map_stretch(charts, options.radius))
            dems = [dem for grid in grids if (dem := system.bring(grid, region)) is not None]
            level, levels = (
                (0.0, system.bring(water, region, "water_level"))
                if isinstance(water, Grid)
                else (water, None)
            )
            surfaces = lay_surfaces(dems, options.surface == "sloped", level, levels)
        self.surfaces = surfaces
        self.stations = PlacedStations(
            (x, y, height), charts, surfaces, system.geographic, options.station_height
        )
        self.stations.warn_of_mismatches(self.given.numbers)
        self.spoilt = self.stations.near_spikes(dems, float(densities[0]), options.radius)
        crust, sea = map(float, densities)
        self.trees = [
            (surface, build_blocks(surface, (crust, sea), self.threads)) for surface in surfaces
        ]
        radii = float(options.radius), float(options.inner_radius)
        self.settings = Settings(
            system.geographic,
            bool(options.curvature),
            crust,
            sea,
            *radii,
            (0.0, 0.0, 0.0),
            False,
            0.0,
            0.0,
        )
        #: The share of each station's area that no DEM covers, once something has been summed.
        self.missing = np.zeros(height.size)

    def fields(self, names: Sequence[str], level_ground: bool, advance: Advance) -> Array:
        """The fields of the mass above sea level, or else above each station's own level."""
        fields, tolerances = (
            [GRAVITY_FIELDS[name] for name in names],
            self.options.tolerances(names),
        )
        table = self.stations.table(any(field.order == 2 for field in fields), level_ground)
        if not len(table):
            return np.zeros((len(names), 0))
        values, area = sum_surfaces(
            self.trees, table, self.settings, fields, tolerances, self.threads, advance
        )
        radii = np.array([self.settings.inner_radius, self.settings.radius])
        if self.settings.geographic:
            radii = 2 * EARTH_RADIUS * np.sin(radii / (2 * EARTH_RADIUS))
        missing = 1 - area / (math.pi * np.diff(radii**2))
        self.missing = np.where(missing > _UNCOVERED, missing, 0.0)
        return values

    def warn_of_gaps(self, consequence: str) -> None:
        """Say how much of the ground is unknown, and what was taken for it."""
        if self.missing.any():
            warn(
                f"No DEM covers up to {100 * self.missing.max():.3g} % of the area within "
                f"{self.options.radius:g} m of {np.count_nonzero(self.missing)} of "
                f"{self.missing.size} stations ({np.isnan(self.stations.ground).sum()} are off the "
                f"DEM). There, {consequence}. Add a wider, coarser grid, or lower the radius."
            )
        elif voids := self._voids():
            warn(
                f"{voids} cells of the DEM within the radius are missing (NaN), and no other grid "
                f"covers them. There, {consequence}. Fill them, or add a coarser grid."
            )

    def _voids(self) -> int:
        """Holes that are too small to show in the area, though they may be next to a station."""
        from scipy.spatial import KDTree

        count, stations = 0, self.stations
        if not self.surfaces:
            return 0
        to_ground = (stations.charts[..., :2].mean(0) * [np.cos(stations.latitude).mean(), 1]).T
        for surface in self.surfaces:
            if any(other.covers(surface) for other in self.surfaces):
                continue
            x, y = surface.centres(*np.nonzero(~surface.valid))
            holes = np.column_stack([x, y])[np.isnan(sample(self.surfaces, x, y)[0])] @ to_ground
            if len(holes):
                tree = KDTree(np.column_stack([stations.x, stations.y]) @ to_ground)
                count += int((tree.query(holes)[0] < self.options.radius).sum())
        return count
