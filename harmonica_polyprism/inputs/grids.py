"""Put a user's grids in the engines' order (rows north, columns east), and results back."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..engines.cpfft.model import Lattice, Points
from ..messages import warn
from ..numerics.arrays import Array
from .axes import Axis, axis_values, find_axes, find_units, labelled_axes
from .checks import as_floats
from .crs import find_crs, horizontal, same_crs, transform, worst_scale
from .datums import Datum, declared_datum
from .encoding import Encoding, warn_of_downward_heights
from .planets import Planet, counts_westward
from .quantities import HEIGHT, Quantity, extremes
from .stations import Stations, read_stations
from .statistics import HeightMetadata
from .units import metres_per_unit

# A map whose scale errs by more than this fraction draws a warning. The relative error of the
# terrain's attraction is about the same, or smaller.
_MAX_SCALE_ERROR = 0.005
# Nodes of two grids are the same node if they are within this fraction of a cell.
_NODE_TOLERANCE = 0.02
# In metres. The engines number cells with integers, which must not overflow.
_MAX_COORDINATE = 1e13
# Stations that are all more than this many grid widths away may have wrong coordinates.
_FAR_FROM_GRID = 2.0


def check_degrees(east: Array, north: Array) -> None:
    """Refuse stations that cannot be in longitude and latitude."""
    excess = np.maximum(abs(north) / 90, abs(east) / 720)
    if (excess > 1).any():
        raise ValueError(
            f"A station is at longitude {east[excess.argmax()]:g}, latitude "
            f"{north[excess.argmax()]:g}. On a geographic grid, coordinates are "
            "(longitude, latitude, height), in degrees."
        )


class Grid:
    """
    A user's DEM with checked axes and CRS. Every model on a grid reads it through this class.

    The engines see only ``lattice``, which holds the shape and the spacings in metres. Arrays "on
    the lattice" have rows that run north and columns that run east. ``name`` is what messages call
    the DEM. ``planet`` is as in `Planet.read`.
    """

    def __init__(
        self,
        topography: xr.DataArray,
        curvature: bool | None,
        name: str = "topography",
        planet: Any = None,
    ) -> None:
        self.name = name
        if not isinstance(topography, xr.DataArray):
            advice = (
                f"Choose one of its variables, {list(topography.data_vars)}."
                if isinstance(topography, xr.Dataset)
                else "Wrap the heights with xarray.DataArray(heights, coords={'northing': ..., "
                "'easting': ...}), or use verde.make_xarray_grid."
            )
            raise TypeError(
                f"The {name} is a {type(topography).__name__}, not an xarray.DataArray. " + advice
            )
        self._labels = find_axes(topography, name)
        dimensions = [labels.dims[0] for labels in self._labels]
        others = [d for d in topography.dims if d not in dimensions]
        if any(topography.sizes[d] != 1 for d in others):
            raise ValueError(
                f"The {name} has dimensions {dict(topography.sizes)}, but must have two. "
                f"Select one layer, with .isel({others[0]}=0)."
            )
        if curvature not in (None, True, False):
            raise ValueError(f"Got curvature={curvature!r}. Use True, False or None.")
        self.topography = topography.squeeze(others)
        self.crs = horizontal(find_crs(self.topography))
        self.planet = Planet.read(planet, self.crs)
        units = find_units(self._labels, self.crs)
        self.geographic = geographic = units is None
        self.north = Axis.read(self._labels[0], geographic)
        self.east = Axis.read(self._labels[1], geographic, wraps=geographic)
        self.units = units or [self.planet.metres_per_degree] * 2
        if geographic:
            self._check_degrees()
        self.lattice = Lattice(
            (self.north.size, self.east.size),
            self.north.step * self.units[0],
            self.east.step * self.units[1],
            geographic,
            geographic if curvature is None else bool(curvature),
            math.radians(self.north.start) if geographic else 0.0,
            sphere_radius=self.planet.mean_radius,
        )

    def _check_degrees(self) -> None:
        north, east = self.north, self.east
        if self.crs is not None and counts_westward(self.crs):
            raise ValueError(
                f"The grid's CRS, {self.crs.name}, counts longitude westward, which would mirror "
                "the model. Give the grid eastward longitudes, and a CRS that has them."
            )
        if max(-north.start, north.end) > 90 + 1e-6 or east.end - east.start > 360 + 1e-6:
            raise ValueError(
                f"The grid spans latitudes {north.start:g} to {north.end:g} and longitudes "
                f"{east.start:g} to {east.end:g}. Latitudes lie within ±90°, and longitudes go "
                "round once at most. If the axes are lengths, name them northing and easting."
            )

    @functools.cached_property
    def datum(self) -> Datum | None:
        """What the grid declares that its heights are measured from."""
        return declared_datum(self.topography, self.name)

    @property
    def repeats_meridian(self) -> bool:
        """Whether the last column is the first one again, a full turn later."""
        return self.geographic and self.east.end - self.east.start > 360 - self.east.step / 2

    @property
    def _holds_antipodes(self) -> bool:
        return self.east.end - self.east.start >= 180 and self.north.start <= 0 <= self.north.end

    def warn_of_untrue_metres(self) -> None:
        """Warn if the projection makes the grid's distances differ from true ones."""
        if self.geographic and not self.lattice.curved and self._holds_antipodes:
            warn(
                "Got curvature=False for a grid that reaches round to the far side of the globe. "
                "A cell there has no one place in a flat model, so the tolerance may be missed. "
                "Leave curvature out, or crop the grid."
            )
        if self.geographic or self.crs is None:
            return
        y, x = np.meshgrid(
            *(
                np.linspace(a.start, a.end, 5) * u
                for a, u in zip(self.axes, self.units, strict=True)
            )
        )
        worst = worst_scale(self.crs, x.ravel(), y.ravel())
        if abs(worst - 1) > _MAX_SCALE_ERROR:
            warn(
                f"The {self.name} is in {self.crs.name}, whose scale here reaches {worst:.4g}: "
                f"its lengths are {abs(worst - 1):.1%} off. As in Harmonica, they are taken as "
                f"true. Reproject it to a map that is true here: {self._suggest_projection(x, y)}."
            )

    def _suggest_projection(self, x: Array, y: Array) -> str:
        """The code that reprojects the grid to a stereographic map about its own centre."""
        unit, geodetic = self.crs.axis_info[0].unit_conversion_factor, self.crs.geodetic_crs
        centre = transform(self.crs, geodetic, *(np.array([v.mean() / unit]) for v in (x, y)))
        east, north = np.degrees(geodetic.axis_info[0].unit_conversion_factor) * np.ravel(centre)
        ellipsoid = (
            f"+a={self.crs.ellipsoid.semi_major_metre} +b={self.crs.ellipsoid.semi_minor_metre}"
        )
        return f"grid.rio.reproject('+proj=stere +lat_0={north:.4f} +lon_0={east:.4f} {ellipsoid}')"

    @property
    def axes(self) -> tuple[Axis, Axis]:
        """The northward and the eastward axis."""
        return self.north, self.east

    def orient(self, values: Any, name: str, layers: bool = False) -> Any:
        """
        A number or a grid as an array on the lattice, with one row if all rows are the same.

        With ``layers`` a last axis of any length may follow, and comes back as the first.
        Nothing is copied, and a Dask array stays lazy.
        """
        if hasattr(values, "columns"):
            values = self._from_table(values)
        labels = self._labels_of(values) if isinstance(values, xr.DataArray) else {}
        if labels:
            values = self._align(values, labels, name)
        else:
            if isinstance(values, xr.DataArray) and values.ndim > 1:
                raise ValueError(
                    f"The {name} has dimensions {values.dims}, and the {self.name} "
                    f"{self.topography.dims}. Rename them to match."
                )
            values = values if hasattr(values, "dask") else as_floats(values, f"the {name}")
            shape = self.topography.shape
            if values.ndim == 0 or (layers and values.ndim == 1 and values.size):
                values = np.broadcast_to(
                    np.reshape(values, (-1, 1, 1)), (values.size, 1, self.east.size)
                )
                return values if layers else values[0]
            if values.shape[:2] != shape or values.ndim > 2 + layers or not values.size:
                extra = f", coefficients of shape (k,) or ({shape[0]}, {shape[1]}, k)" * layers
                raise ValueError(
                    f"The {name} has shape {values.shape}. It must be a number{extra} or a grid "
                    f"of the {self.name}'s shape, {shape}."
                )
            values = xr.DataArray(values, dims=(*self.topography.dims, "layer")[: values.ndim])
        if values.ndim > 2 + layers:
            raise ValueError(f"The {name} has dimensions {values.dims}: select one layer of it.")
        data = values.transpose(..., self.north.dimension, self.east.dimension).data
        data = self.north.to_lattice(self.east.to_lattice(data, -1), -2)
        return data[None] if layers and data.ndim == 2 else data

    def _from_table(self, table: Any) -> Any:
        """Convert a ``DataFrame`` that has this grid's coordinates. Return any other unchanged."""
        for rows, columns in (self._labels, self._labels[::-1]):
            swapped = table.index.name == columns.name or table.columns.name == rows.name
            pairs = (rows, table.index), (columns, table.columns)
            if not swapped and all(np.isin(ours.values, theirs).all() for ours, theirs in pairs):
                labels = {ours.name: theirs.to_numpy() for ours, theirs in pairs}
                return xr.DataArray(as_floats(table, "a table"), labels)
        return table

    def _labels_of(self, values: xr.DataArray) -> dict[Axis, xr.DataArray]:
        """Another grid's coordinates along each axis, or unnamed indices if it has none."""
        if values is self.topography:
            return dict(zip(self.axes, self._labels, strict=True))
        found = labelled_axes(values)
        if found is not None:
            return dict(zip(self.axes, found, strict=True))
        labels = {}
        for axis, own in zip(self.axes, self._labels, strict=True):
            if own.name in values.coords and values[own.name].ndim == 1:
                labels[axis] = values[own.name]
            elif axis.dimension in values.dims:
                size = values.sizes[axis.dimension]
                labels[axis] = xr.DataArray(np.arange(size), dims=[axis.dimension])
        return labels

    def _align(
        self, values: xr.DataArray, labels: dict[Axis, xr.DataArray], name: str
    ) -> xr.DataArray:
        """Select another grid's values at the topography's coordinates, in its order."""
        crs = None if values is self.topography else horizontal(find_crs(values))
        if self.crs is not None or not self.lattice.geometry.planar:
            self.planet.check_crs(crs, name)
        if crs is not None and self.crs is not None and not same_crs(crs, self.crs):
            self._warn_of_different_crs(crs, name)
        bare = xr.DataArray(values.variable)
        bare = bare.rename({theirs.dims[0]: axis.dimension for axis, theirs in labels.items()})
        for axis, ours, unit in zip(self.axes, self._labels, self.units, strict=True):
            theirs = labels.get(axis)
            if theirs is None:
                bare = bare.expand_dims({axis.dimension: axis.size})
            elif theirs.name is None:
                if theirs.size != axis.size:
                    raise ValueError(
                        f"The {name} has {theirs.size} unlabelled nodes along {axis.dimension}, "
                        f"and the {self.name} {axis.size}. Give both the same nodes."
                    )
            elif not np.array_equal(theirs.values, ours.values):
                ratio = (metres_per_unit(theirs.attrs.get("units")) or unit) / unit
                index = self._matching_indices(axis, axis_values(ours), axis_values(theirs) * ratio)
                if (index < 0).any():
                    raise ValueError(
                        f"The {name} has no node at {ours.name} = {ours.values[index.argmin()]}. "
                        f"It must cover the {self.name}'s nodes; use its interp_like method."
                    )
                bare = bare.isel({axis.dimension: index})
        extra = [d for d in bare.dims if d not in self.topography.dims and bare.sizes[d] == 1]
        return bare.squeeze(extra)

    def _matching_indices(self, axis: Axis, ours: Array, theirs: Array) -> Array:
        """For each coordinate in ``ours``, the index of the same node in ``theirs``, or -1."""
        wraps = self.geographic and axis is self.east
        wanted = np.round(axis.positions(ours, wraps)).astype(int)
        positions = axis.positions(theirs, wraps)
        nodes = np.round(positions).astype(int)
        single = np.spacing(np.float32(max(abs(theirs).max(), 540 * wraps))) / axis.step
        rounding = min(single, 1 / 3) if (theirs.astype(np.float32) == theirs).all() else 0.0
        on_node = abs(positions - nodes) < max(_NODE_TOLERANCE, rounding)
        on_node &= (nodes >= 0) & (nodes < axis.size)
        index = np.full(axis.size, -1)
        index[nodes[on_node]] = np.flatnonzero(on_node)
        if wraps and self.repeats_meridian:
            index[[0, -1]] = index[[0, -1]].max()
        return index[wanted]

    def _warn_of_different_crs(self, crs: Any, name: str) -> None:
        """Warn if equal coordinates in another grid's CRS are half a cell or more apart."""
        y, x = (np.array([(axis.start + axis.end) / 2]) for axis in self.axes)
        moved = transform(crs, self.crs, x, y)
        shift = math.hypot((moved[0] - x)[0] * self.units[1], (moved[1] - y)[0] * self.units[0])
        if not shift < self.lattice.dy / 2:
            warn(
                f"The {name} is in {crs.name} and the {self.name} in {self.crs.name}, where the "
                f"same labels are about {shift:,.0f} m apart. They were matched by label. If both "
                f"CRSs are right, use {name}.rio.reproject_match(topography) first."
            )

    def heights(self, values: Any, name: str) -> tuple[Any, HeightMetadata]:
        """As `orient`, in metres upward with NaN for no data. Also returns the metadata."""
        data, encoding = self.orient(values, name), Encoding.of(values, name, HEIGHT)
        if encoding.down and name == "upward":
            warn_of_downward_heights(name)
        return encoding.decode(data), HeightMetadata.of(values, encoding, name, self.planet)

    def properties(self, values: Any, name: str, quantity: Quantity) -> Any:
        """A stack of coefficients of a density or a magnetization, in SI with NaN for no data."""
        data = self.orient(values, name, layers=True)
        return Encoding.of(values, name, quantity, self.topography).decode(data)

    def place_of(self, row: int, column: int) -> str:
        """The coordinates of a node of the lattice, as text for a message."""
        parts = zip(self._labels, self.axes, (row, column), strict=True)
        nodes = [f"{a.name} {axis.to_lattice(a.values, 0)[n % a.size]:.9g}" for a, axis, n in parts]
        return ", ".join(nodes[::-1])

    def stations(self, coordinates: Any, name: str = "upward coordinate") -> Stations:
        """Read stations, and convert them to the unit and the CRS of the grid's axes."""
        stations = read_stations(coordinates, None if self.geographic else self.units[1], name)
        if self.crs is not None:
            self.planet.check_crs(stations.crs, "stations")
        if stations is not coordinates:
            self.planet.warn_of_radii(*extremes(stations.points[2]), name)
        if None not in (stations.crs, self.crs) and not same_crs(stations.crs, self.crs):
            east, north, upward = read_stations(coordinates, None).points
            points = np.array([*transform(stations.crs, self.crs, east, north), upward])
            stations = replace(stations, points=points, crs=self.crs)
        return stations

    def locate(self, stations: Stations) -> Points:
        """Convert stations to fractional rows and columns of the lattice."""
        east, north, upward = stations.points
        if self.geographic:
            check_degrees(east, north)
        if (size := abs(stations.points)).max(initial=0) > _MAX_COORDINATE:
            raise ValueError(
                f"A station has the coordinate {stations.points.flat[size.argmax()]:g}, which is "
                "no place near any grid. If it marks missing data, replace it with NaN."
            )
        rows = self.north.positions(north, wraps=False)
        if upward.size and self._widths_away(east, north).min() > _FAR_FROM_GRID:
            self._warn_of_misplaced_stations(east, north)
        return Points(rows, self.east.positions(east, self.geographic), upward)

    def _widths_away(self, east: Array, north: Array) -> Array:
        """The distance of points from the grid's edge, in grid widths. It is negative inside."""
        rows = self.north.positions(north, wraps=False) / self.north.size
        columns = self.east.positions(east, self.geographic) / self.east.size
        return np.asarray(np.maximum(abs(rows - 0.5), abs(columns - 0.5)) - 0.5)

    def _warn_of_misplaced_stations(self, east: Array, north: Array) -> None:
        """Warn if swapped axes, or degrees for metres, explain why all stations are far away."""
        if (self._widths_away(north, east) <= 0).all():
            cause = "They lie on it with their first two coordinates exchanged."
        elif not self.geographic and abs(east).max() <= 360 and 0 < abs(north).max() <= 90:
            cause = "They look like degrees, but the grid is projected: project them too."
        else:
            return
        warn(
            f"All stations are far from the grid, the first at ({east[0]:.9g}, {north[0]:.9g}), "
            f"and are computed there. {cause}"
        )

    @functools.cached_property
    def order(self) -> Array:
        """For each node of the lattice, its flat index in the topography."""
        numbers = np.arange(self.topography.size).reshape(self.topography.shape)
        return np.asarray(self.orient(numbers, "nodes"), int)

    def in_own_order(self, values: Array) -> Array:
        """Flatten an array on the lattice in the order of the user's own grid."""
        out = np.empty(values.size, values.dtype)
        out[self.order] = values
        return out

    def label(self, variables: dict[str, tuple[Any, dict[str, Any]]], upward: Any) -> xr.Dataset:
        """Results over the nodes, each with its attributes, on the topography's own coordinates."""
        source, dimensions = self.topography, (self.north.dimension, self.east.dimension)
        kept = {key: source.attrs[key] for key in ("grid_mapping", "crs") if key in source.attrs}
        encoding = {key: value for key, value in source.encoding.items() if key == "grid_mapping"}

        def variable(values: Any, *labels: Any) -> xr.Variable:
            values = self.north.from_lattice(self.east.from_lattice(values, -1), -2)
            return xr.Variable(dimensions, values, *labels).transpose(*source.dims)

        coordinates = {k: v.variable for k, v in source.coords.items() if k not in variables}
        coordinates["upward"] = variable(upward, {"units": "m", "positive": "up"})
        grids = {
            name: variable(v, attrs | kept, encoding) for name, (v, attrs) in variables.items()
        }
        return xr.Dataset(grids, coordinates)
