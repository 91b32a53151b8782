"""Read the inputs of a gridder: scattered data with weights, its settings, and a grid's nodes."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..messages import warn
from ..numerics.arrays import Array
from .checks import as_floats, check_finite
from .encoding import read_number, read_values
from .quantities import DEPTH, GRAVITY, LENGTH, Quantity
from .stations import Stations, read_stations, warn_of_row_order

#: Data that keep whatever unit they have.
ANY_FIELD = replace(GRAVITY, name="field", unit="their own unit", size_of=lambda _: 1.0)

_PROJECT = "Project them to metres first, for example with pyproj."
# Heuristic: no survey has its sources this many times deeper than it is wide.
_DEEPEST = 10.0
# Heuristic, in metres: nobody extrapolates this far to a patch of a few hundred metres at (0, 0).
_FAR_FROM_ORIGIN = 1e5
_SAME_LABEL = 1e-6  # of a grid's width: two coordinates that differ by less are the same


@dataclass(frozen=True)
class ScatteredData:
    """Stations, with a row of ``values`` and of ``weights`` (if given) for each field."""

    stations: Stations
    values: Array
    weights: Array | None

    @classmethod
    def read(
        cls, coordinates: Any, data: Any, weights: Any, fields: Mapping[str, Quantity]
    ) -> "ScatteredData":
        """Check the arguments of Verde's ``fit``. ``fields`` has the name of each array of data."""
        columns = _one_for_each(data, "data", fields)
        first = columns[0]
        if isinstance(coordinates, tuple | list):
            coordinates = [_aligned(part, first) for part in coordinates[:3]]
            if coordinates:
                warn_of_row_order(first, coordinates[0], "column of data", "the stations' easting")
        stations = read_finite_points(coordinates, "coordinates")
        rows = []
        for column, (name, quantity) in zip(columns, fields.items(), strict=True):
            warn_of_row_order(column, first, name, "the first field")
            values = read_values(_aligned(column, first), name, quantity)
            rows.append(_flat(values, stations.shape, name))
        _warn_of_node_order(first, stations)
        return cls(stations, np.array(rows), _read_weights(weights, first, stations.shape, fields))

    def for_verde(self) -> tuple[Any, Any, Any]:
        """The coordinates, data and weights, as tuples of plain arrays in the user's shape."""
        coordinates, data, weights = (
            None if rows is None else tuple(map(self.stations.restore, rows))
            for rows in (self.stations.points, self.values, self.weights)
        )
        return coordinates, data, weights


def _one_for_each(given: Any, name: str, fields: Mapping[str, Quantity]) -> list[Any]:
    """As in Verde a tuple has an array for each field. So has a list, if there are several."""
    if isinstance(given, xr.Dataset) or hasattr(given, "columns"):
        raise ValueError(
            f"Got {name} as a {type(given).__name__}. Pass one of {[*map(str, given)][:8]}, or a "
            "tuple with one for each field."
        )
    several = isinstance(given, tuple) or (isinstance(given, list) and len(fields) > 1)
    columns = list(given) if several else [given]
    if len(columns) != len(fields):
        raise ValueError(
            f"Got {len(columns)} arrays of {name} for a fit of {len(fields)} ({', '.join(fields)})."
            " Pass one array for one field, and a tuple with an array for each of several."
        )
    return columns


def _aligned(values: Any, like: Any) -> Any:
    """A ``DataArray`` with the dimensions and the order of labels of another. Others are kept."""
    labelled = isinstance(values, xr.DataArray) and isinstance(like, xr.DataArray)
    if not (labelled and values.ndim and set(values.dims) <= set(like.dims)):
        return values
    return values.reindex_like(like).broadcast_like(like).transpose(*like.dims)


def _warn_of_node_order(data: Any, stations: Stations) -> None:
    """Warn if a grid of data has the stations' coordinates as its labels, in another order."""
    if not isinstance(data, xr.DataArray) or data.ndim < 2:
        return
    axes = [data[dim] for dim in data.dims if dim in data.coords and data[dim].dtype.kind in "fiu"]
    labels = [axis.broadcast_like(data).transpose(*data.dims).to_numpy().ravel() for axis in axes]
    for row, name in zip(stations.points, ("easting", "northing"), strict=False):
        slack = _SAME_LABEL * np.ptp(row)
        alike = [own for own in labels if abs(np.sort(own) - np.sort(row)).max() <= slack]
        if alike and all(abs(own - row).max() > slack for own in alike):
            warn(
                f"The grid of data has the stations' {name} in another order, as if flipped or "
                "transposed. As in Harmonica they are paired by position; to pair them by label, "
                "pass the grid's own coordinates, such as (grid.x, grid.y, height)."
            )
            return


def _flat(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """One finite value for each station. Either side may be flat already."""
    one_is_flat = 1 in (values.ndim, len(shape)) and values.size == math.prod(shape)
    if values.shape != shape and not one_is_flat:
        raise ValueError(
            f"Got {name} of shape {values.shape}, and coordinates of shape {shape}. Give one "
            "value for each station."
        )
    check_finite(values, name)
    return values.ravel()


def _read_weights(
    weights: Any, like: Any, shape: tuple[int, ...], fields: Mapping[str, Quantity]
) -> Array | None:
    if weights is None or (isinstance(weights, tuple) and all(w is None for w in weights)):
        return None
    rows = []
    for column in _one_for_each(weights, "weights", fields):
        if column is None:
            raise ValueError("Got weights for only some fields. Give them for all, or for none.")
        warn_of_row_order(column, like, "column of weights", "the data")
        rows.append(_flat(as_floats(_aligned(column, like), "weights"), shape, "weights"))
    table = np.array(rows)
    if table.min() < 0 or not table.any():
        raise ValueError(
            f"The weights range from {table.min():g} to {table.max():g}. None may be negative, "
            "and some must be positive: use 1 / uncertainty**2."
        )
    return table


def read_finite_points(coordinates: Any, name: str) -> Stations:
    """As `read_stations`, for stations or sources of which none may be missing."""
    if isinstance(coordinates, tuple | list | np.ndarray):
        for part, axis in zip(coordinates, ("easting", "northing", "upward"), strict=False):
            check_finite(as_floats(part, f"the {name}"), f"the {axis} of the {name}")
    stations = read_projected(coordinates)
    if stations.known is not None:
        raise ValueError(f"Some of the {name} are NaN or declared to be no data. Drop them.")
    if not stations.points.size:
        raise ValueError(f"The {name} are empty. Pass at least one point.")
    return stations


def read_projected(coordinates: Any) -> Stations:
    """As `read_stations`, but refuse an easting or a northing that declares itself an angle."""
    for part in coordinates[:2] if isinstance(coordinates, tuple | list) else ():
        if (unit := str(getattr(part, "attrs", {}).get("units"))).lower().startswith("deg"):
            raise ValueError(f"The coordinates are in degrees (units={unit!r}). {_PROJECT}")
    return read_stations(coordinates)


def read_grid_nodes(coordinates: Any, projected: bool) -> tuple[Array, ...]:
    """Plain 2-D arrays of a grid's coordinates, from its two axes or from a meshgrid."""
    if not isinstance(coordinates, tuple | list | np.ndarray) or len(coordinates) < 3:
        raise ValueError(
            "The coordinates of a grid must be (easting, northing, upward). Make them with "
            "verde.grid_coordinates(region, spacing=..., extra_coords=height)."
        )
    east, north, upward, *others = coordinates
    if isinstance(east, xr.DataArray) and isinstance(north, xr.DataArray):
        like = xr.broadcast(north, east)[0]
        east, north, upward = (_aligned(part, like) for part in (east, north, upward))
    elif np.ndim(east) == np.ndim(north) == 1:
        north = as_floats(north, "northing")[:, None]
    plane = read_projected((east, north, 0)) if projected else read_stations((east, north, 0), None)
    heights = read_values(upward, "upward coordinate")
    if len(plane.shape) != 2 or heights.shape not in ((), plane.shape):
        raise ValueError(
            f"The nodes have shape {plane.shape}, and their heights {heights.shape}. A grid needs "
            "two axes or a meshgrid, and one height or an array of shape (northing, easting)."
        )
    return (*map(plane.restore, plane.points[:2]), np.full(plane.shape, heights), *others)


def _span_in_degrees(points: Array) -> float:
    """The diagonal of points that could be longitudes and latitudes in either order, or zero."""
    if not points.size:
        return 0.0
    low, high = points[:2].min(axis=1), points[:2].max(axis=1)
    possible = low.min() >= -180 and high.max() <= 360 and np.maximum(-low, high).min() <= 90
    return math.hypot(*(high - low)) * bool(possible)


def _describe_degrees(points: Array) -> str:
    east, north = (f"{row.min():.6g} to {row.max():.6g}" for row in points[:2])
    return f"The easting runs from {east} and the northing from {north}, which look like degrees"


def check_survey_in_metres(stations: Array, sources: Array) -> None:
    """
    Refuse longitudes and latitudes that are given for metres, or warn if in doubt.

    A site of a few dozen metres has such coordinates too. Heuristic: it is wider than its relief,
    has shallow sources, and has its origin nearby.
    """
    if not (span := _span_in_degrees(stations)):
        return
    relief, depth = np.ptp(stations[2]), abs(stations[2].mean() - sources[2].mean())
    if relief > span or depth > _DEEPEST * span:
        raise ValueError(
            f"{_describe_degrees(stations)} beside a relief of {relief:.4g} m and a depth of "
            f"{depth:.4g} m. {_PROJECT} If they are metres, add 1000 to each."
        )
    if np.hypot(*stations[:2]).min() > span:
        warn(f"{_describe_degrees(stations)}, but are used as metres. {_PROJECT}")


def check_targets_in_metres(targets: Array, sources: Array) -> None:
    """Refuse to predict at longitudes and latitudes from sources that are projected."""
    if _span_in_degrees(targets) and (distance := np.hypot(*sources[:2]).min()) > _FAR_FROM_ORIGIN:
        raise ValueError(
            f"{_describe_degrees(targets)}: the nearest source is {distance / 1e3:,.0f} km away. "
            "Project them as the data were, or pass projection= to grid or profile."
        )


def read_damping(damping: Any) -> float | str | None:
    """A positive number, ``"auto"``, or None for no damping."""
    if damping is None or (isinstance(damping, str) and damping == "auto"):
        return damping
    if isinstance(damping, numbers.Real) and 0 <= float(damping) < math.inf:
        return float(damping) or None
    raise ValueError(f'Got damping={damping!r}. Use a positive number, "auto" or None.')


def read_depth(depth: Any) -> float | None:
    """The depth of the sources below the stations, or None for the default."""
    if isinstance(depth, str):
        if depth == "default":
            return None
    elif metres := read_number(depth, "depth", DEPTH):
        return metres
    raise ValueError(
        f'Got depth={depth!r}. Use "default", or a number of metres below the stations that is '
        "not zero."
    )


def read_block_size(block_size: Any) -> tuple[float, float] | None:
    """The size of a block along the northing and the easting, in Verde's order."""
    if block_size is None:
        return None
    sizes = read_values(block_size, "block_size", LENGTH)
    if sizes.shape not in ((), (1,), (2,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"Got block_size={sizes.tolist()}. Use None, a positive and finite number of metres, "
            "or two: (northing, easting)."
        )
    north, east = np.broadcast_to(sizes, 2).tolist()
    return north, east
