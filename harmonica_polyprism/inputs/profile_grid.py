"""Read a profile of evenly spaced nodes as a grid of one row."""

from typing import Any

import numpy as np
import xarray as xr

from ..engines.cpfft.model import Lattice
from ..messages import warn
from ..numerics.arrays import Array
from .axes import Axis
from .crs import find_crs, horizontal
from .grids import Grid
from .planets import Planet
from .quantities import HEIGHT, Quantity
from .stations import Stations
from .statistics import HeightMetadata
from .units import metres_per_unit, stated_unit

_STRIKE = "along the strike"  # the dimension of the one row
_ANGLES = ("lon", "longitude", "lat", "latitude")


class ProfileGrid(Grid):
    """A one-dimensional ``DataArray`` as a `Grid` whose one row runs east, at a northing of 0."""

    def __init__(
        self, profile: xr.DataArray, curvature: bool | None, name: str, planet: Any = None
    ) -> None:
        if curvature not in (None, False):
            raise ValueError(
                f"Got curvature={curvature!r} for a profile. A body of infinite strike lies on a "
                "flat Earth: leave curvature out, or give a grid of two dimensions."
            )
        (dimension,) = profile.dims
        if dimension not in profile.coords:
            raise ValueError(
                f"The {name} has no coordinate for its dimension {dimension!r}, so its spacing is "
                "unknown. Build it as xarray.DataArray(heights, {'distance': metres})."
            )
        self.name, self._profile, labels = name, profile, profile[dimension]
        self.topography = profile.expand_dims({_STRIKE: [0.0]})
        self._labels = self.topography[_STRIKE], labels
        self.crs, self.geographic, self.planet = None, False, Planet.read(planet, None)
        self.units, self.east = [_unit_of(labels, name)] * 2, Axis.read(labels)
        self.north = Axis(_STRIKE, 1, 0.0, self.east.step, descending=False)
        spacing = self.east.step * self.units[1]
        self.lattice = Lattice((1, self.east.size), spacing, spacing)

    def orient(self, values: Any, name: str, layers: bool = False) -> Any:
        """As in `Grid`. An array as long as the profile has a value for each node."""
        shape, dimensions = np.shape(values), getattr(values, "dims", ())
        if self.east.dimension in dimensions or not shape or shape == self.lattice.shape:
            return super().orient(values, name, layers)
        if shape[0] == self.east.size and len(shape) <= 1 + layers and not dimensions:
            values = values if hasattr(values, "ndim") else np.asarray(values)
            return super().orient(getattr(values, "values", values)[None], name, layers)
        if layers and len(shape) == 1 and shape[0] != self.east.size:
            return super().orient(values, name, layers)
        raise ValueError(
            f"The {name} has the shape {shape}{f', along {dimensions}' * bool(dimensions)}. On a "
            f"profile it must be a number, or have a value at each of the {self.east.size} nodes "
            f"along {self.east.dimension!r}."
        )

    def heights(self, values: Any, name: str) -> tuple[Any, HeightMetadata]:
        """As in `Grid`, whose later search for marks of missing data passes over a single row."""
        heights, declared = super().heights(values, name)
        if np.ndim(values) and "bound" not in name:
            HEIGHT.check_markers(np.asarray(heights), name, declared.encoding.scale)
        if name in ("reference", "origin"):
            self._refuse_gaps(heights, name)
        return heights, declared

    def properties(self, values: Any, name: str, quantity: Quantity) -> Any:
        """As in `Grid`, but without NaN."""
        stack = super().properties(values, name, quantity)
        self._refuse_gaps(stack, name)
        return stack

    def _refuse_gaps(self, values: Any, name: str) -> None:
        """A layer takes NaN in a grid of one row for a number that is NaN."""
        if (gaps := np.isnan(values)).any() and not gaps.all():
            raise ValueError(
                f"The {name} is NaN at {self.place_of(0, int(gaps.argmax()))}. On a profile, fill "
                f"it, and mark the empty cells with NaN in the {self.name}."
            )

    def place_of(self, row: int, column: int) -> str:
        """The distance of a node, as text for a message."""
        return super().place_of(row, column).rpartition(", ")[0]

    def stations(self, coordinates: Any, name: str = "upward coordinate") -> Stations:
        """Read ``(distance, upward)``."""
        if isinstance(coordinates, Stations):
            return coordinates
        if not isinstance(coordinates, tuple | list | np.ndarray) or len(coordinates) != 2:
            size = f" of length {len(coordinates)}" if hasattr(coordinates, "__len__") else ""
            raise ValueError(
                f"Got coordinates as a {type(coordinates).__name__}{size}. The {self.name} is a "
                "profile, so pass two numbers or arrays: (distance, upward)."
            )
        return super().stations((coordinates[0], 0.0, coordinates[1]), name)

    def label(self, variables: dict[str, tuple[Any, dict[str, Any]]], upward: Any) -> xr.Dataset:
        """Results on the profile's own coordinates."""
        return super().label(variables, upward).squeeze(_STRIKE, drop=True)

    def warn_of_kilometres(self, thickness: Array) -> None:
        """Heuristic: a profile that is shorter than its layer is thick has its distances in km."""
        length, most = self.lattice.dx * self.east.size, float(abs(thickness).max())
        if length < most:
            warn(
                f"The profile is {length:,.4g} m long, and the layer up to {most:,.0f} m thick. If "
                "the distances are in km, multiply them by 1000."
            )


def _unit_of(labels: xr.DataArray, name: str) -> float:
    """The metres in a unit of a profile's axis."""
    stated, crs = stated_unit(labels.attrs), horizontal(find_crs(labels))
    if length := metres_per_unit(stated):
        return length
    on_map = crs is not None and str(labels.name).lower() in ("x", "y", "easting", "northing")
    if stated or str(labels.name).lower() in _ANGLES or (on_map and crs.is_geographic):
        raise ValueError(
            f"The {name} is a profile along {labels.name!r}, in {stated or 'degrees'}. Its "
            "coordinate must be a length: give it the distance along the line, in metres."
        )
    return float(crs.axis_info[0].unit_conversion_factor) if on_map and crs.axis_info else 1.0
