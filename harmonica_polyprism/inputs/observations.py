"""Read the inputs of an inversion: data with uncertainties, well constraints and bounds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..engines.cpfft.model import Points
from ..fields import Field
from ..messages import warn
from ..numerics.arrays import Array
from .axes import labelled_axes
from .checks import as_floats, check_finite
from .datums import warn_of_mixed_datums
from .encoding import read_values
from .grids import Grid
from .profile_grid import ProfileGrid
from .quantities import FIELD_QUANTITIES, HEIGHT, LENGTH
from .stations import warn_of_row_order

_HEIGHT_LABELS = ("upward", "height")
_LARGE_MOVE = 100.0, 1000.0  # metres: the range of the move to the ground that draws a warning


def place_names(grid: Grid) -> str:
    """The horizontal coordinates of a station, for a message."""
    return "distance" if isinstance(grid, ProfileGrid) else "easting, northing"


class Observations:
    """
    Data and where they were observed.

    ``upward`` and ``coordinates`` are as `terrain_cpfft` takes them. ``values`` and ``sigmas``
    are flat, in the order of the stations or of the grid's own nodes. ``sigmas`` may be None.
    If ``ground`` is given, each station is set on the height that it has in the station's cell.
    """

    def __init__(
        self,
        grid: Grid,
        data: Any,
        field: Field,
        upward: Any,
        coordinates: Any,
        uncertainty: Any,
        ground: Any = None,
    ) -> None:
        if isinstance(data, xr.Dataset) or (hasattr(data, "columns") and coordinates is not None):
            raise TypeError(
                f"The data are a {type(data).__name__}. Choose one of {[*map(str, data)][:8]}."
            )
        self._data, self._field, self.upward, self.coordinates = data, field, upward, coordinates
        values = self._read(data, "data")
        self._shape = values.shape
        self._on_nodes = coordinates is None
        if self._on_nodes:
            self._index = self._match_nodes(grid, needs_heights=ground is None)
        else:
            self._index = self._match_stations(grid)
        if ground is not None:
            self._set_on_ground(grid, ground)
        self.values = values.ravel()[self._index]
        if lost := np.isfinite(values).sum() - np.isfinite(self.values).sum():
            warn(
                f"{lost:,} of the data lie beyond the nodes of the initial surface or between "
                "them, and are left out. To use them all, pass their coordinates."
            )
        if np.isinf(values).any():
            raise ValueError("Some data are infinite. Set them to NaN, to leave them out.")
        self.sigmas = None if uncertainty is None else self._read_sigmas(grid, uncertainty)

    def _read(self, values: Any, name: str) -> Array:
        return read_values(values, name, FIELD_QUANTITIES[self._field.units])

    def _like(self, values: Array) -> Any:
        """An array of the data's shape, with their labels and none of their attributes."""
        data = self._data
        if isinstance(data, xr.DataArray):
            return xr.DataArray(values, data.coords, data.dims)
        if hasattr(data, "iloc"):
            return type(data)(values, *data.axes)
        return values

    def _has_shape(self, values: Any) -> bool:
        """Whether some values have the data's shape, ignoring dimensions of length one."""
        return [n for n in np.shape(values) if n != 1] == [n for n in self._shape if n != 1]

    def _match_nodes(self, grid: Grid, needs_heights: bool) -> Array:
        """For each node in the grid's own order, the flat index of its datum."""
        advice = f"For data at other places, pass coordinates=({place_names(grid)}, upward)."
        if len(self._shape) < (1 if isinstance(grid, ProfileGrid) else 2):
            raise ValueError(f"The data have shape {self._shape}, which is no grid. {advice}")
        numbers = np.arange(np.prod(self._shape), dtype=float).reshape(self._shape)
        try:
            index = grid.orient(self._like(numbers), "grid of data")
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
        if self.upward is None:
            labels = getattr(self._data, "coords", {})
            self.upward = next((labels[name] for name in _HEIGHT_LABELS if name in labels), None)
        if self.upward is None and needs_heights:
            raise ValueError(
                "Got upward=None, and the data have no coordinate of that name. Pass the height "
                "at which they were observed, in metres: a number or a grid."
            )
        if not hasattr(self.upward, "dims") and self._has_shape(self.upward):
            self.upward = self._like(as_floats(self.upward, "upward").reshape(self._shape))
        return grid.in_own_order(index).astype(int)

    def _match_stations(self, grid: Grid) -> Array:
        if self.upward is not None:
            raise ValueError("Got both upward and coordinates. The last coordinate is the height.")
        data, given = self._data, self.coordinates
        if isinstance(given, tuple | list) and given:
            warn_of_row_order(data, given[0], "column of data", "the stations' easting")
            if isinstance(data, xr.DataArray):
                given = tuple(map(self._aligned, given))
        self.coordinates = grid.stations(given)
        shape = self.coordinates.shape
        if shape != self._shape and not (
            np.prod(shape) == np.prod(self._shape) and 1 in (len(shape), len(self._shape))
        ):
            raise ValueError(
                f"The data have shape {self._shape}, and the coordinates {shape}. "
                "Give one datum for each station."
            )
        return np.arange(np.prod(shape, dtype=int))

    def _set_on_ground(self, grid: Grid, ground: Any) -> None:
        """Stations beyond the grid, or over a cell with no height, stay where they are."""
        tops = np.broadcast_to(np.asarray(grid.heights(ground, "reference")[0]), grid.lattice.shape)
        if self._on_nodes:
            given = tops if self.upward is None else grid.heights(self.upward, "upward")[0]
            given = np.broadcast_to(np.asarray(given), tops.shape)
            heights = np.where(np.isnan(tops), given, tops)
            self.upward = grid.in_own_order(heights).reshape(grid.topography.shape)
        else:
            points = grid.locate(self.coordinates)
            cells, inside = cells_under(points.rows, points.columns, tops.shape)
            given = points.heights
            heights = np.where(inside & ~np.isnan(tops[cells]), tops[cells], given)
            moved = np.array([*self.coordinates.points[:2], heights])
            self.coordinates = replace(self.coordinates, points=moved)
        # Heuristic: real ground seldom departs from a cell's top by half of the cell's width.
        limit = np.clip(max(grid.lattice.dx, grid.lattice.dy) / 2, *_LARGE_MOVE)
        if (far := abs(heights - given) > limit).any():
            warn(
                f'With station_height="dem", {far.sum():,} of {far.size:,} stations move by over '
                f"{limit:,.0f} m to reach the reference, and one by "
                f"{abs(heights - given)[far].max():,.0f} m. If they are in the air, or the "
                'reference is not the ground, use "free".'
            )

    def _aligned(self, values: Any) -> Any:
        """Reorder a ``DataArray`` to match the labels of the data. Return others unchanged."""
        data = self._data
        if not (isinstance(values, xr.DataArray) and isinstance(data, xr.DataArray)):
            return values
        if not values.ndim or not set(values.dims) <= set(data.dims):
            return values
        labels = {d: data.indexes[d] for d in values.dims if d in data.indexes}
        for dimension, index in labels.items():
            own = values.indexes.get(dimension)
            if own is not None and not own.equals(index):
                values = values.reindex({dimension: index})
        spread = values.variable.set_dims(dict(data.sizes))
        return xr.DataArray(spread, values.coords, name=values.name)

    def _sigmas_like_data(self, uncertainty: Any) -> Array:
        warn_of_row_order(uncertainty, self._data, "uncertainty", "the data")
        uncertainty, dimensions = self._aligned(uncertainty), getattr(self._data, "dims", None)
        sigmas = self._read(uncertainty, "uncertainty")
        if not sigmas.ndim:
            return np.broadcast_to(sigmas, self._shape)
        if (
            sigmas.ndim > 1
            and dimensions
            and getattr(uncertainty, "dims", dimensions) != dimensions
        ):
            raise ValueError(
                f"The uncertainty has dimensions {uncertainty.dims}, and the data {dimensions}. "
                "Rename them to match."
            )
        if not self._has_shape(sigmas):
            raise ValueError(
                f"The uncertainty has shape {sigmas.shape}. It must be a number, or have the "
                f"data's shape, {self._shape}."
            )
        return sigmas

    def _read_sigmas(self, grid: Grid, uncertainty: Any) -> Array:
        if self._on_nodes and isinstance(uncertainty, xr.DataArray) and labelled_axes(uncertainty):
            decoded = uncertainty.copy(data=self._read(uncertainty, "uncertainty"))
            sigmas = grid.in_own_order(grid.orient(decoded, "uncertainty"))
        else:
            sigmas = self._sigmas_like_data(uncertainty).ravel()[self._index]
        if (bad := ~(sigmas > 0) & ~np.isnan(self.values)).any():
            raise ValueError(
                f"Got an uncertainty of {sigmas[bad][0]:g}. That of each datum must be positive, "
                f"in {self._field.units}. To leave a datum out, set it to NaN."
            )
        return np.asarray(sigmas)

    def like_data(self, values: Array, name: str) -> Any:
        """Flat values in the data's shape, with their labels."""
        out = np.full(self._shape, np.nan)
        out.flat[self._index] = values
        result = self._like(out)
        if isinstance(result, xr.DataArray):
            return result.rename(name).assign_attrs(units=self._field.units)
        return result


@dataclass(frozen=True)
class Wells:
    """Places on the lattice where the height of the surface is known, to within ``sigmas``."""

    points: Points
    sigmas: Array


NO_WELLS = Wells(Points(*np.zeros((3, 0))), np.zeros(0))


def read_wells(grid: Grid, constraints: Any, empty: Array) -> Wells:
    """Read ``(east, north, height)`` and optional uncertainties. ``empty`` marks NaN cells."""
    if constraints is None:
        return NO_WELLS
    size, counts = (2, "two or three") if isinstance(grid, ProfileGrid) else (3, "three or four")
    is_sequence = isinstance(constraints, tuple | list | np.ndarray)
    if not is_sequence or len(constraints) not in (size, size + 1):
        raise ValueError(
            f"Got constraints as a {type(constraints).__name__}. Pass a tuple of {counts} "
            f"arrays: ({place_names(grid)}, height), and perhaps the uncertainty in metres."
        )
    for part in constraints:
        check_finite(as_floats(part, "the constraints"), "the constraints")
    stations = grid.stations(tuple(constraints[:size]), "constraints' height")
    if stations.known is not None:
        raise ValueError("Some constraints are declared to be no data. Drop them.")
    warn_of_mixed_datums(grid.datum, stations.datum)
    sigmas = read_values([*constraints, 1.0][size], "constraints' uncertainty", LENGTH)
    if sigmas.shape not in ((), stations.shape) or not (sigmas > 0).all():
        raise ValueError(
            f"The constraints' uncertainties have shape {np.shape(sigmas)} and go down to "
            f"{np.min(sigmas):g}. Give a positive number of metres, or one for each constraint, "
            f"after ({place_names(grid)}, height)."
        )
    points = grid.locate(stations)
    cells, inside = cells_under(points.rows, points.columns, empty.shape)
    inside &= ~empty[cells]
    if not inside.all():
        place = ", ".join(f"{at:.9g}" for at in stations.points[: size - 1, inside.argmin()])
        text = (
            f"{(~inside).sum()} of {inside.size} constraints lie off the initial surface, the "
            f"first at ({place})"
        )
        if not inside.any():
            raise ValueError(
                f"{text}. Give ({place_names(grid)}, height) in the grid's coordinates."
            )
        warn(f"{text}, and are left out. Widen the grid to use them.")
    sigmas = np.broadcast_to(sigmas, stations.shape).ravel()[stations.numbers]
    _warn_of_kilometres(points.heights[inside], grid)
    return Wells(points.subset(np.flatnonzero(inside)), sigmas[inside])


def _warn_of_kilometres(heights: Array, grid: Grid) -> None:
    """Heuristic: wells that all fit the first guess when multiplied by 1000 are in kilometres."""
    guess = float(np.nanmedian(np.asarray(grid.heights(grid.topography, grid.name)[0])))
    typical = float(np.median(heights))
    if guess and 1 / 3 < 1000 * typical / guess < 3 and abs(heights).max() < abs(guess) / 100:
        warn(
            f"The constraints' heights are about {typical:g}, and the {grid.name} is at about "
            f"{guess:,.0f} m. They look like km, but are used as metres: multiply them by 1000."
        )


def cells_under(rows: Array, columns: Array, shape: tuple[int, ...]) -> tuple[Any, Array]:
    """The index of the nearest cell to each place, and whether the place lies in it."""
    j, i = (np.rint(at).clip(0, n - 1) for at, n in zip((rows, columns), shape, strict=True))
    return (j.astype(int), i.astype(int)), np.maximum(abs(j - rows), abs(i - columns)) <= 0.5


def _read_bound(grid: Grid, given: Any, name: str) -> Array:
    heights, declared = grid.heights(given, name)
    heights = np.array(heights, float)
    finite = np.where(np.isinf(heights), np.nan, heights)
    HEIGHT.check(finite, name, declared.encoding.scale)
    warn_of_mixed_datums(grid.datum, declared.datum)
    return heights


def read_bounds(grid: Grid, bounds: Any) -> tuple[Array, Array]:
    """The lowest and highest heights on the lattice. None and NaN are no bound."""
    if bounds is None:
        bounds = None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError(
            f"Got bounds as a {type(bounds).__name__}. Pass a pair, (lowest, highest), each a "
            "height, a grid of heights or None."
        )
    pair = []
    for given, name, unbounded in zip(bounds, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        values = np.nan if given is None else _read_bound(grid, given, f"{name} bound")
        pair.append(
            np.broadcast_to(np.where(np.isnan(values), unbounded, values), grid.lattice.shape)
        )
    lowest, highest = pair
    if (crossed := (lowest > highest) | (lowest == np.inf) | (highest == -np.inf)).any():
        row, column = np.argwhere(crossed)[0]
        raise ValueError(
            f"The bounds are {lowest[row, column]:g} and {highest[row, column]:g} at "
            f"{grid.place_of(row, column)}. They are (lowest, highest), as heights: for depths "
            "of 0 to 5 km, pass (-5000, 0)."
        )
    return lowest.astype(float), highest.astype(float)
