"""What each reduction sums: the topography, its isostatic root, or its residual."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_opening

from ..engines.survey.ground import GridWindow, Patches
from ..engines.survey.masses import (
    airy_root,
    averaged,
    ground_of,
    rock_and_water,
    with_reference_heights,
)
from ..engines.survey.patches import Surface
from ..inputs import quantities
from ..inputs.checks import check_choice
from ..inputs.encoding import read_number
from ..inputs.grids import Grid
from ..inputs.quantities import BULK_DENSITY, DEPTH, LIGHTEST
from ..inputs.tolerances import positive
from ..messages import warn
from ..numerics.arrays import Array
from .dems import DENSITY, read_number_or_grid
from .overlay import Overlay
from .reprojection import EVERYWHERE
from .survey import Masses
from .zones import Zone

#: In kg/m³. It also stands in where a grid of densities has none.
STANDARD_CRUST = 2670.0
# kg/m³; a grid with no larger value holds contrasts, so its zeros are intended
_LIGHTEST_ROCK = 1500.0
_SHALLOWEST, _DEEPEST = 1e3, 5e5  # metres, of compensation
# The contrast at the root has its own, stricter check of the unit.
_CONTRAST = quantities.DENSITY_TERM
# Heuristic, in metres: a smooth surface is not exactly zero under land as high as this.
_UPLAND = 100.0
BALANCES = ("pressure", "mass")


class Densities:
    """The crust's density, a number or a grid, and the water's."""

    def __init__(self, crust: Any, water: Any, first: Grid) -> None:
        self.water = read_number(water, "density_water", BULK_DENSITY)
        self.crust = read_number_or_grid(crust, DENSITY, first)
        self.varies = isinstance(self.crust, Grid)
        self._grids: dict[Zone, Overlay] = {}
        self._warned = self._warned_of_zeros = False
        self._doubts_sea = bool(self.water) and not first.planet.is_earth
        given = [
            abs(self.water),
            STANDARD_CRUST if isinstance(self.crust, Grid) else abs(self.crust),
        ]
        #: The factor of the default tolerances, so that they hold once a unit density is scaled up.
        self.scale = max(given) / STANDARD_CRUST if 0 < max(given) < LIGHTEST else 1.0

    def _grid(self, zone: Zone, grid: Grid) -> Overlay | None:
        if zone not in self._grids:
            self._grids |= {peer: Overlay(peer, grid, DENSITY, peer.region) for peer in zone.peers}
            sources = (self._grids[peer].source for peer in zone.peers)
            if windows := [source.heights.ravel() for source in sources if source is not None]:
                self._warn_of_zeros(np.concatenate(windows))
        return None if self._grids[zone].source is None else self._grids[zone]

    def _warn_of_zeros(self, densities: Array) -> None:
        """Warn of the zeros with which a GIS fills the gaps between polygons."""
        zeros = np.count_nonzero(densities == 0)
        if zeros and (densities > _LIGHTEST_ROCK).any() and not self._warned_of_zeros:
            self._warned_of_zeros = True
            warn(
                f"The grid of densities is 0 in {zeros:,} cells around the stations, so the ground "
                "there has no mass. If that marks missing data, make it NaN or the file's no-data "
                f"value: such cells get {STANDARD_CRUST:g} kg/m³."
            )

    def between(self, zone: Zone, patches: Patches, xs: Array, ys: Array) -> tuple[Array, Any]:
        """The mean density between some edges on some patches, and where it is known."""
        if not isinstance(self.crust, Grid):
            return np.full((1, 1), self.crust), np.True_
        if (overlay := self._grid(zone, self.crust)) is None:
            return np.full((1, 1), STANDARD_CRUST), np.False_
        return averaged(overlay.on(patches), xs, ys, STANDARD_CRUST)

    def at_stations(self, zone: Zone) -> Any:
        """The density at each station."""
        if not isinstance(self.crust, Grid):
            return self.crust
        if not zone.stations.x.size or (overlay := self._grid(zone, self.crust)) is None:
            return STANDARD_CRUST
        return np.nan_to_num(overlay.at(zone.stations.x, zone.stations.y), nan=STANDARD_CRUST)

    def _without_density(self, zone: Zone, patches: Patches) -> Array:
        """The centres of the patches around a zone's stations that have no density."""
        known = self.between(zone, patches, patches.xs, patches.ys)[1]
        x, y = patches.centres(*np.nonzero(~known & (patches.states > 0)))
        west, east, south, north = zone.region
        return np.array([x, y])[:, (x >= west) & (x <= east) & (y >= south) & (y <= north)]

    def ground(self, zone: Zone, patches: Patches) -> Surface:
        """The rock under some patches. It warns once if a grid leaves some without a density."""
        density, known = self.between(zone, patches, patches.xs, patches.ys)
        level = zone.options.water_level
        if self._doubts_sea and np.isscalar(level) and level == 0 and (patches.heights < 0).any():
            self._doubts_sea = False
            warn(
                "The planet is not the Earth, but its ground below zero is filled with water, as "
                "by default. For a dry body, pass water_level=None (--water-level none)."
            )
        if not known.all() and not self._warned:
            x, y = np.hstack(
                [
                    self._without_density(peer, other)
                    for peer in zone.peers
                    for other in peer.surfaces
                    if (other.dx, other.dy) == (patches.dx, patches.dy)
                ]
            )
            if x.size:
                self._warned = True
                east, north = (
                    v[0] / u for v, u in zip((x, y), zone.system.units[::-1], strict=True)
                )
                warn(
                    f"The grid of densities has none for {x.size:,} cells of the DEM around "
                    f"the stations, the first at ({east:.8g}, {north:.8g}). They get "
                    f"{STANDARD_CRUST:g} kg/m³. For another density, fill or widen that grid."
                )
        return ground_of(patches, density)


def _terms(ground: Surface, water: float, bent: bool, counted: bool) -> list[Any]:
    return [(s, bent, counted and n == 0) for n, s in enumerate(rock_and_water(ground, water))]


def topography(densities: Densities) -> Masses:
    """Rock up to the ground, and water on it."""
    return lambda zone: [
        mass
        for patches in zone.surfaces
        for mass in _terms(densities.ground(zone, patches), densities.water, True, True)
    ]


def unit_rock(zone: Zone) -> list[tuple[Surface, bool, bool]]:
    """Rock of the standard density, and no water."""
    grounds = (ground_of(patches, np.full((1, 1), STANDARD_CRUST)) for patches in zone.surfaces)
    return [mass for ground in grounds for mass in _terms(ground, 0.0, True, True)]


class Compensation(NamedTuple):
    """The depth of compensation, the contrast of density there, and what a root balances."""

    depth: float
    contrast: float
    balance: str


def check_compensation(depth: Any, contrast: Any, balance: Any = "pressure") -> Compensation:
    """Check the parameters of the roots."""
    check_choice(balance, "balance", BALANCES)
    depth = positive(read_number(depth, "compensation_depth", DEPTH), "compensation_depth")
    contrast = positive(read_number(contrast, "density_contrast", _CONTRAST), "density_contrast")
    if not _SHALLOWEST <= depth <= _DEEPEST:
        raise ValueError(
            f"Got compensation_depth={depth:g}. It is in metres below sea level, from "
            f"{_SHALLOWEST:g} to {_DEEPEST:g}: for 30 km, pass 30000."
        )
    if contrast < LIGHTEST:
        raise ValueError(
            f"Got density_contrast={contrast:g}. It is the mantle's density minus the crust's, in "
            "kg/m³: for 0.35 g/cm³, pass 350."
        )
    return Compensation(depth, contrast, balance)


def roots(densities: Densities, compensation: Compensation) -> Masses:
    """Airy's roots and antiroots, to be counted from the depth of compensation."""
    depth, contrast, balance = compensation

    def root(zone: Zone, patches: Patches) -> Surface:
        ground = densities.ground(zone, patches)
        crust = ground.density
        if patches.sloped and crust.size > 1:
            edges = (np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in (patches.xs, patches.ys))
            crust = densities.between(zone, patches, *edges)[0]
        # On a plane, equal pressure is equal mass.
        equal_mass = balance == "mass" and zone.options.curvature
        radius = zone.system.sphere_radius if equal_mass else None
        base = airy_root(ground, crust, densities.water, depth, contrast, radius)
        if zone.options.curvature and not (planet := zone.system.first.planet).is_earth:
            planet.check_heights(*quantities.extremes(base.heights), "isostatic root")
        return base

    return lambda zone: [(root(zone, patches), False, True) for patches in zone.surfaces]


class Reference:
    """A smooth surface: a number, or a grid of any spacing."""

    def __init__(self, reference: Any, first: Grid) -> None:
        self.given = read_number_or_grid(reference, "reference", first)
        self._grids: dict[Zone, Overlay] = {}
        self._warned_of_zeros = False

    def on(self, zone: Zone, patches: Patches) -> GridWindow:
        """Its heights over some of a zone's patches."""
        if not isinstance(grid := self.given, Grid):
            ends, level = np.array([0.0, 1.0]), np.full((2, 2), grid)
            return GridWindow(ends, ends, 1.0, 1.0, level, np.zeros((0, 3)))
        if zone not in self._grids:
            near = {peer: Overlay(peer, grid, "reference", peer.region) for peer in zone.peers}
            if all(overlay.source is None for overlay in near.values()):
                warn(
                    "The reference has no node within the radius of any station, so the heights on "
                    "its edge are used there. Check its coordinates and its CRS."
                )
            self._grids |= near
        if self._grids[zone].source is None:
            self._grids[zone] = Overlay(zone, grid, "reference", EVERYWHERE)
        if np.isnan((dem := self._grids[zone].on(patches)).heights).any():
            raise ValueError(
                "The reference has missing values (NaN) near the stations, but must be known "
                "wherever the topography is. Fill it, for example with interpolate_na."
            )
        self._warn_of_zeros(grid, dem, patches)
        return dem

    def _warn_of_zeros(self, grid: Grid, reference: GridWindow, patches: Patches) -> None:
        """Warn of the zeros with which a filter or a reprojection fills what lies off its input."""
        if self._warned_of_zeros or not (zeros := reference.heights == 0).any():
            return
        rows, columns = np.nonzero(binary_opening(zeros, np.ones((2, 2))))
        ground = patches.sample(reference.x[columns], reference.y[rows])[0]
        # A reference that is zero everywhere is taken to be intended.
        if (ground > _UPLAND).any() and abs(grid.topography).max() > 0:
            self._warned_of_zeros = True
            warn(
                "The reference has an area of exact zeros under ground that reaches "
                f"{np.nanmax(ground):,.0f} m, and is used as given. If they mark missing data, "
                "crop them off: the reference is held level beyond its last nodes."
            )


def residual(densities: Densities, reference: Reference) -> Masses:
    """The topography minus the same land with the reference's heights."""

    def masses(zone: Zone) -> list[tuple[Surface, bool, bool]]:
        found = []
        for patches in zone.surfaces:
            ground = densities.ground(zone, patches)
            smooth = with_reference_heights(ground, reference.on(zone, patches))
            found += _terms(ground, densities.water, True, True)
            found += _terms(
                smooth._replace(density=-smooth.density), -densities.water, False, False
            )
        return found

    return masses
