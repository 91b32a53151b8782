"""The ground between two circles around each station, in one system of coordinates."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engines.survey.ground import Dem, lay_surfaces, sample
from ..engines.survey.places import Settings
from ..inputs.grids import Grid
from ..numerics.arrays import Array
from ..numerics.geometry import CIRCLE, EARTH_RADIUS
from .charts import fit_charts, map_stretch
from .dems import System, read_water_level
from .options import SurveyOptions
from .stations import PlacedStations


class Zone:
    """DEMs laid out around stations, whose ``points`` are in the system's metres."""

    def __init__(
        self,
        system: System,
        grids: Sequence[Grid],
        points: tuple[Array, Array, Array],
        options: SurveyOptions,
    ) -> None:
        (x, y, _), radius, self.system, self.options = points, options.radius, system, options
        water = read_water_level(options.water_level, system.first)
        charts = fit_charts(system.crs, x, y, radius)
        self.dems: dict[Grid, Dem] = {}
        self.surfaces, self.region = [], (0.0, 0.0, 0.0, 0.0)
        if x.size:
            self.region = system.reach(x, y, radius * map_stretch(charts, min(radius, CIRCLE)))
            brought = {grid: system.bring(grid, self.region) for grid in grids}
            self.dems = {grid: dem for grid, dem in brought.items() if dem is not None}
            level, levels = (
                (0.0, system.bring(water, self.region, "water_level"))
                if isinstance(water, Grid)
                else (water, None)
            )
            sloped = options.surface == "sloped"
            self.surfaces = lay_surfaces(list(self.dems.values()), sloped, level, levels)
        self.stations = PlacedStations(
            points, charts, self.surfaces, system.geographic, options.station_height
        )
        radii = float(radius), float(options.inner_radius)
        self.settings = Settings(system.geographic, bool(options.curvature), *radii)

    def beyond(self, grids: Sequence[Grid], degrees: tuple[Array, Array], radius: float) -> "Zone":
        """The zone from this one's rim, or a wider inner radius, to a radius, on the globe."""
        system, stations = System(self.system.first, on_globe=True), self.stations

        def inside(dem: Dem) -> bool:
            spans = (np.ptp(np.append(a, b)) for a, b in ((dem.x, stations.x), (dem.y, stations.y)))
            return math.hypot(*spans) * stations.scale.max() < 0.9 * self.options.radius

        wide = [grid for grid in grids if grid not in self.dems or not inside(self.dems[grid])]
        options = replace(
            self.options, inner_radius=self.options.radius, radius=radius, station_height="free"
        )
        return Zone(system, wide, (*system.place(*degrees, False), stations.height), options)

    def voids(self) -> int:
        """Holes that are too small to show in the area, though they may be next to a station."""
        from scipy.spatial import KDTree

        count, stations, radius = 0, self.stations, self.options.radius
        if self.system.geographic:
            radius = 2 * EARTH_RADIUS * math.sin(min(radius, CIRCLE / 2) / (2 * EARTH_RADIUS))
        for surface in self.surfaces:
            if any(other.covers(surface) for other in self.surfaces):
                continue
            x, y = surface.centres(*np.nonzero(~surface.valid))
            holes = np.isnan(sample(self.surfaces, x, y)[0])
            if holes.any():
                tree = KDTree(self._in_space(stations.x, stations.y))
                count += int((tree.query(self._in_space(x[holes], y[holes]))[0] < radius).sum())
        return count

    def _in_space(self, x: Array, y: Array) -> Array:
        """Places in true metres."""
        if not self.system.geographic:
            return np.asarray(np.column_stack([x, y]) @ self.stations.charts[..., :2].mean(0).T)
        east, north = x / EARTH_RADIUS, y / EARTH_RADIUS
        axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return EARTH_RADIUS * np.column_stack(axes)
