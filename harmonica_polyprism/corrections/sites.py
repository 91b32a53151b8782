"""Read the stations and the grids of a survey, and put the stations in the first grid's CRS."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..inputs.crs import horizontal, transform
from ..inputs.datums import common_datum, datum_of_crs, height_factor, vertical_axis
from ..inputs.encoding import declared_scale, read_values
from ..inputs.planets import Planet, degrees_crs
from ..inputs.quantities import Quantity
from ..inputs.stations import Stations, read_stations, warn_of_row_order
from ..numerics.arrays import Array
from .dems import CoordinateSystem, read_grids

# The international foot and the US survey foot differ by 2e-6, and "ft" is written for both.
_SAME_UNIT = 1e-5


class SurveyInput:
    """
    Stations and their grids. Without a ``crs``, the stations are in the first grid's system.

    ``datum`` is what is declared of the stations' heights: by themselves, by their ``crs``, or,
    if they have none, by the first grid.
    """

    def __init__(
        self, coordinates: Any, topography: Any, crs: Any = None, planet: Any = None
    ) -> None:
        self.grids = read_grids(topography, planet)
        self.first = first = self.grids[0]
        self._coordinates, geographic = coordinates, bool(crs)
        self.given = (
            _in_degrees(coordinates, crs, first.planet) if crs else first.stations(coordinates)
        )
        self.datum = self.given.datum or (None if crs else first.datum)
        self.x, self.y, self.height = east, north, _ = self.given.points
        self.system, self._degrees = CoordinateSystem(first), (east, north) if geographic else None
        if east.size:
            self.x, self.y = self.system.place(east, north, geographic)

    @property
    def degrees(self) -> tuple[Array, Array] | None:
        """Longitudes and latitudes, if they are known."""
        return self._degrees or self.system.degrees(self.x, self.y)

    def read_each(self, values: Any, name: str, quantity: Quantity) -> Array:
        """An argument with one value for each station, at the stations that have a place."""
        if not isinstance(self._coordinates, Stations):
            pair = map(_as_rows, (values, self._coordinates[0]))
            warn_of_row_order(next(pair), next(pair), name, "the stations' easting")
        numbers, shape = read_values(values, name, quantity), self.given.shape
        if numbers.shape != shape and (numbers.ndim > 1 or numbers.size != np.prod(shape)):
            raise ValueError(
                f"The {name} has shape {numbers.shape}, and the stations {shape}. Give one value "
                "for each station."
            )
        return np.asarray(numbers.ravel()[self.given.numbers])


def _as_rows(values: Any) -> Any:
    """A labelled list of values as a ``Series``, so that its order can be compared."""
    return values.to_series() if isinstance(values, xr.DataArray) and values.ndim == 1 else values


def _in_degrees(coordinates: Any, crs: Any, planet: Planet) -> Stations:
    """Stations of a CRS in degrees, with their heights in metres upward."""
    import pyproj

    try:
        crs = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"Got crs={crs!r}, which is not a CRS. Give a code: 'EPSG:4326'."
        ) from None
    if not Planet.of_crs(crs) or crs.is_geocentric:
        raise ValueError(
            f"Got the crs {crs.name}, which is not a map of the Earth or of a planet. Give the "
            "stations on a map or in degrees, or in the first grid's system with no crs."
        )
    planet.check_crs(crs, "stations")
    stations = read_stations(coordinates, None)
    east, north, height = stations.points
    if not isinstance(coordinates, Stations):
        height = height * _factor_left(coordinates[2], crs)
    points = np.array(
        [*transform(horizontal(crs), degrees_crs(planet.crs or crs), east, north), height]
    )
    if (lost := ~np.isfinite(points).all(axis=0)).any():
        raise ValueError(
            f"The station at ({east[lost][0]:.9g}, {north[lost][0]:.9g}) is not a valid position "
            f"in {crs.name}. Correct it, or give the right crs."
        )
    datum = common_datum(datum_of_crs(crs, "the stations"), stations.datum)
    return replace(stations, points=points, datum=datum)


def _factor_left(heights: Any, crs: Any) -> float:
    """The factor from a CRS's heights to metres upward, omitting what the heights declare too."""
    if (axis := vertical_axis(crs)) is None:
        return 1.0
    factor = height_factor(crs)
    unit, direction = declared_scale(heights, "upward coordinate")
    if (unit and abs(unit / abs(factor) - 1) > _SAME_UNIT) or direction not in ("", axis.direction):
        raise ValueError(
            f"The crs {crs.name} gives heights in {axis.unit_name}, positive {axis.direction}, but "
            f"the stations' heights declare a unit of {unit or abs(factor):g} m, positive "
            f"{direction or axis.direction}. Correct their name or attributes, or give a crs with "
            "no vertical axis."
        )
    return (1.0 if unit else abs(factor)) * (1.0 if direction else float(np.sign(factor)))
