"""A survey: its stations and the ground around them, checked and ready to be summed."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..engines.survey.blocks import build_tree
from ..engines.survey.patches import Surface
from ..engines.survey.places import area_between
from ..engines.survey.summation import SurfaceTerm, sum_surfaces
from ..fields import AXES, GRAVITY_FIELDS, component_of
from ..messages import warn
from ..numerics.arrays import Array
from ..threads import Advance, part_of, thread_count
from .bullard import bouguer_cap
from .dems import read_water_level
from .groups import group_stations
from .local_maps import map_axes
from .options import SurveyOptions
from .sites import SurveyInput
from .stations import StationHeights
from .zones import Zone

#: What the reductions take where no DEM has data.
NO_MASS = "the effect assumes no mass"
LEVEL_GROUND = "the correction assumes level ground at the station's height"
# A smaller share of the area than this is not reported as missing: it is within the error of the
# area on the rims.
_UNCOVERED = 2e-4
# No projection is accurate out to _WIDEST_MAP. For a wider radius, the map is used out to
# _MAP_RADIUS, and longitude and latitude beyond. Both are in metres on the Earth.
_WIDEST_MAP, _MAP_RADIUS = 1e6, 2e5
_FAR_SHARE = 0.25  # of the tolerance, for the zone on the globe

#: The masses in a zone: surfaces, whether each is bent, and whether its area counts.
Masses = Callable[[Zone], list[tuple[Surface, bool, bool]]]


class Survey:
    """
    The zones around a survey: one for each group of stations that lie far from the others.

    On a map with a very wide radius there is one group, and a second zone for it on the globe.
    """

    def __init__(self, sites: SurveyInput, options: SurveyOptions) -> None:
        self.sites, self.options, self.threads = sites, options, thread_count(options.parallel)
        scale = sites.first.planet.scale
        wide = options.radius > _WIDEST_MAP * scale and not sites.system.geographic and sites.x.size
        degrees = sites.degrees if wide else None
        near = options
        if degrees is not None:
            near = replace(
                options, radius=max(_MAP_RADIUS * scale, options.inner_radius * (1 + 1e-9))
            )
        system, points = sites.system, np.array([sites.x, sites.y, sites.height])
        water = read_water_level(options.water_level, sites.first)
        self._groups = [np.arange(sites.x.size)]
        if degrees is None:
            self._groups = group_stations(system, sites.grids, sites.x, sites.y, options.radius)
        with self._checking():
            self._near = [
                Zone(system, sites.grids, tuple(points.take(group, axis=1)), near, water)
                for group in self._groups
            ]
        for zone in self._near:
            zone.peers = self._near
        self._zones = list(self._near)
        if degrees is not None:
            self._zones.append(self._zones[0].beyond(sites.grids, degrees, options.radius))
        self.stations = self._all_stations()
        #: The share of each station's area that no DEM covers, once something has been summed.
        self.missing = np.zeros(sites.x.size)

    def _checking(self) -> AbstractContextManager[None]:
        return self.sites.system.checking_together() if len(self._groups) > 1 else nullcontext()

    def _joined(self, parts: Sequence[Array], axis: int = -1) -> Array:
        """The values of the groups, in the order of the stations."""
        return np.concatenate(parts, axis).take(np.argsort(np.concatenate(self._groups)), axis)

    def _all_stations(self) -> StationHeights:
        """The groups' stations as one. Their arrays run over the stations along the last axis."""
        parts = [zone.stations for zone in self._near]
        stations = copy.copy(parts[0])
        for name, value in vars(parts[0]).items():
            if isinstance(value, np.ndarray) and len(parts) > 1:
                axis = 0 if name == "local_maps" else -1
                setattr(stations, name, self._joined([vars(part)[name] for part in parts], axis))
        return stations

    def at_stations(self, function: Callable[[Zone], Any]) -> Array:
        """Apply a function to each near zone, and join its results in the order of the stations."""
        parts = [np.asarray(function(zone)) for zone in self._near]
        pairs = zip(parts, self._groups, strict=True)
        return self._joined([np.broadcast_to(v, (*v.shape[:-1], g.size)) for v, g in pairs])

    def terms(self, masses: Masses) -> list[list[SurfaceTerm]]:
        """Build the trees of some masses in each zone, for `fields`."""

        def term(zone: Zone, surface: Surface, bent: bool, counted: bool) -> SurfaceTerm:
            places = zone.stations.x, zone.stations.y, zone.settings.geometry
            return SurfaceTerm(build_tree(surface, *places, self.threads), bent, counted)

        with self._checking():
            found = [masses(zone) if zone.surfaces else [] for zone in self._zones]
        return [[term(z, *m) for m in some] for z, some in zip(self._zones, found, strict=True)]

    def fields(
        self,
        terms: list[list[SurfaceTerm]],
        levels: Sequence[Any],
        names: Sequence[str],
        tolerances: Array,
        advance: Advance,
    ) -> Array:
        """
        The fields of the mass above one level or two, as ``[field, level, station]``.

        A level may differ from station to station. One walk of the trees serves both.
        """
        if not self.missing.size:
            return np.zeros((len(names), len(levels), 0))

        def run(n: int, names: Sequence[str], tolerances: Array) -> tuple[Array, Array]:
            zone, fields = self._zones[n], [GRAVITY_FIELDS[name] for name in names]
            group = self._groups[n % len(self._groups)]
            tensor = any(field.order == 2 for field in fields)
            own = [level[group] if np.ndim(level) else level for level in levels]
            work = self.threads, part_of(advance, group.size / self.missing.size / len(rings))
            table = zone.stations.table(tensor, *own)
            sums = sum_surfaces(terms[n], table, zone.settings, fields, tolerances, *work)
            return np.stack([sums.fields, sums.second][: len(levels)], axis=1), sums.area

        rings = [zone.settings for zone in self._zones[len(self._near) - 1 :]]
        far = _FAR_SHARE * (len(rings) - 1)
        sums = [run(n, names, (1 - far) * tolerances) for n in range(len(self._near))]
        values, area = (self._joined(parts) for parts in zip(*sums, strict=True))
        if far:
            # Turning the axes mixes the fields of each order, and at most doubles their errors.
            orders = np.array([GRAVITY_FIELDS[name].order for name in names])
            mixed = [field for field in GRAVITY_FIELDS.values() if field.order in orders]
            allowed = np.array([tolerances[orders == field.order].min() for field in mixed])
            beyond, more = run(1, [field.name for field in mixed], far / 2 * allowed)
            by_component = dict(zip([field.component for field in mixed], beyond, strict=True))
            values, area = values + self._on_map_axes(by_component, names), area + more
        whole = sum(map(area_between, rings))
        missing, disc = 1 - area / whole, area_between(rings[-1]._replace(inner_radius=0.0))
        self.missing = np.where(missing > min(_UNCOVERED * disc / whole, 0.5), missing, 0.0)
        return values

    def level_ground(self) -> Array:
        """
        The g_z of unit density from sea level up to each station, wherever the DEMs have data.

        It is a Bouguer cap if they cover the whole ring, and is NaN where it has no closed form.
        """
        height, geometry = self.stations.height, self.stations.geometry
        # Neither a globe that is laid flat nor a map joined to a globe has an exact cap.
        exact = (geometry.curved or not geometry.geographic) and len(self._zones) == len(self._near)
        cap = bouguer_cap(height, self.options.radius, self.options.inner_radius, geometry)
        covered = self.at_stations(lambda zone: [zone.is_covered()])
        return np.where(exact & covered & (height >= 0), cap, np.nan)

    def _on_map_axes(self, values: dict[int, Array], names: Sequence[str]) -> Array:
        """Rotate fields from true east and north to the map's axes."""
        turn = map_axes(self.sites.system.crs, self.sites.x, self.sites.y)
        rows = []
        for name in names:
            axes = AXES[GRAVITY_FIELDS[name].component]
            rows.append(
                sum(
                    math.prod(turn[:, a, b] for a, b in zip(axes, others, strict=True))
                    * values[component_of(*others)]
                    for others in itertools.product(range(3), repeat=len(axes))
                )
            )
        return np.array(rows)

    def warn_of_gaps(self, consequence: str) -> None:
        """Say how much of the ground is unknown, and what was taken for it."""
        if self.missing.any():
            radius, antipode = self.options.radius, self.sites.system.circumference / 2
            area = f"the area within {radius:g} m of" if radius < antipode else "the globe around"
            warn(
                f"No DEM covers up to {100 * self.missing.max():.3g} % of {area} "
                f"{np.count_nonzero(self.missing)} of {self.missing.size} stations "
                f"({np.isnan(self.stations.ground).sum()} are off the DEM). There, {consequence}. "
                "Add a wider, coarser grid, or lower the radius."
            )
        elif voids := len({void for zone in self._near for void in zone.voids()}):
            warn(
                f"{voids} cells of the DEM within the radius are missing (NaN), and no other grid "
                f"covers them. There, {consequence}. Fill them, or add a coarser grid."
            )
