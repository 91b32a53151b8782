"""Where stations stand against the DEM, and what is done when the two disagree."""

from collections.abc import Sequence

import numpy as np

from ..fields import GRAVITY_FIELDS
from ..inputs.checks import Array
from ..kernels.terrain_geometry import EARTH_RADIUS
from ..messages import warn
from .dems import Dem
from .sheets import Patches, sample

_BEND_CELLS = 3.0  # the bend's radius: the DEM's own errors are alike over about so many cells
# A mismatch is large beyond a DEM's usual error plus what a cell's width hides, up to a limit.
_USUAL_ERROR, _HIDDEN_SLOPE, _ALWAYS_LARGE = 25.0, 0.25, 300.0
_STEADY = 10.0  # metres: a common offset beyond this is no error of the DEM
_GEOID = (-120.0, 100.0)  # metres: the geoid's heights, -107 to 86, and a DEM's error
_DECK = 5.0  # metres: higher above the water than this, a station is hardly afloat
_FELT = 0.01  # mGal: the pull of a spike that spoils a station
_LIFT = 1e-4  # metres above sloping ground at which the tensor's limit from outside is taken


class Stations:
    """Stations in the survey's metres, with the heights that will be used."""

    def __init__(
        self,
        points: tuple[Array, Array, Array],
        charts: Array,
        sheets: Sequence[Patches],
        geographic: bool,
        mode: str,
    ) -> None:
        x, y, height = points
        self.charts = charts
        self.x, self.y, self.latitude = x, y, geographic * y / EARTH_RADIUS
        self.measured = height
        self.ground, water, index = sample(sheets, x, y)
        self.sloped = any(sheet.sloped for sheet in sheets)
        dx, dy = np.array([(sheet.dx, sheet.dy) for sheet in sheets] or [(1.0, 1.0)])[index].T
        self.scale = np.array([np.cos(self.latitude) * charts[:, 0, 0], charts[:, 1, 1]])
        self.cell = np.maximum(dx * self.scale[0], dy * self.scale[1])
        self.at_sea = self.ground < water
        surface = np.maximum(self.ground, water)
        mismatch = np.nan_to_num(height - surface)
        large = abs(mismatch) > np.minimum(_USUAL_ERROR + _HIDDEN_SLOPE * self.cell, _ALWAYS_LARGE)
        self.doubtful = large & (mode != "free")
        self.aloft = self.at_sea & (mismatch > _DECK) & (mode != "free")
        self.height = np.where(np.isnan(surface), height, surface) if mode == "dem" else height
        self.bend = np.where(self.at_sea, 0.0, mismatch) * (mode == "bend")
        if mode != "free":
            self._warn(mismatch, mode)

    def _warn(self, mismatch: Array, mode: str) -> None:
        on_land = mismatch[~self.at_sea & ~np.isnan(self.ground)]
        median = float(np.median(on_land)) if on_land.size >= 3 else 0.0
        if abs(median) > _STEADY and np.median(abs(on_land - median)) < abs(median) / 2:
            side = "above" if median > 0 else "below"
            cause = (
                "The likely cause is ellipsoidal heights on a DEM that refers to sea level: "
                "subtract the geoid's height first."
                if _GEOID[0] < median < _GEOID[1]
                else "Check the units and the signs of both, and that the DEM's cells, of "
                f"{np.median(self.cell):,.0f} m, are fine enough for the valleys and the ridges."
            )
            warn(
                f"The stations lie a steady {abs(median):.1f} m {side} the DEM (the median "
                f"offset). {cause} For stations in the air or underground, use "
                "station_height='free'."
            )
        elif self.doubtful.any():
            worst = int(abs(mismatch * self.doubtful).argmax())
            warn(
                f"{self.doubtful.sum()} of {mismatch.size} stations differ widely from the DEM's "
                f"height, station {worst} by {mismatch[worst]:+.0f} m, under station_height="
                f"{mode!r}. Check their positions and units; in the air or underground, use 'free'."
            )
        if (sunk := int((self.at_sea & (mismatch < -1)).sum())) > 0:
            warn(
                f"{sunk} of {mismatch.size} stations lie under the water. If that is dry land "
                "below sea level, say so with water_level; if not, use station_height='free'."
            )
        if self.aloft.any():
            worst = int((mismatch * self.aloft).argmax())
            warn(
                f"{self.aloft.sum()} of {mismatch.size} stations are high above water on the DEM, "
                f"station {worst} by {mismatch[worst]:+.0f} m, so no rock is under them. If they "
                "stand on a shore that the DEM misses, add a finer DEM, or dry the ground with "
                "water_level so that it is bent to meet them. In the air, use "
                "station_height='free'."
            )

    def near_spikes(self, dems: Sequence[Dem], density: float, radius: float) -> Array:
        """The stations that feel the DEMs' spikes and pits, each taken as a vertical line."""
        pull = np.zeros(self.x.size)
        for dem in dems:
            mass = abs(density * GRAVITY_FIELDS["g_z"].factor) * dem.dx * dem.dy
            for x, y, leap in dem.spikes:
                distance = np.hypot(*(self.scale * [self.x - x, self.y - y])) + 1e-9
                line = 1 / distance - 1 / np.hypot(distance, leap)
                pull += mass * self.scale.prod(axis=0) * line * (distance < radius + dem.dy)
        return pull > _FELT

    def table(self, tensor: bool, level_ground: bool) -> Array:
        """The kernels' rows. Mass counts from sea level, or else from the station's own level."""
        x, y, height = self.x, self.y, self.height
        if tensor and self.sloped:
            # Walls between patches are not real edges, so no station may lie exactly on one.
            on_ground = abs(height - self.ground - self.bend) < _LIFT
            height = np.where(on_ground, self.ground + self.bend + _LIFT, height)
            x, y = x + 0.0137 * _LIFT, y + 0.0089 * _LIFT
        frame = np.sin(self.latitude), np.cos(self.latitude)
        reference = self.height * level_ground
        return np.column_stack(
            [
                x,
                y,
                height,
                *frame,
                reference,
                self.bend,
                _BEND_CELLS * self.cell,
                self.charts.reshape(-1, 10),
            ]
        )
