"""A user's grids on the engine's lattice (rows north, columns east), and results back on theirs."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..cpfft.model import Lattice, Points
from ..inputs.axes import Axis, find_dimensions, find_units, metres_per_unit
from ..inputs.checks import Array, as_floats, check_coordinates
from ..kernels.terrain_geometry import EARTH_RADIUS

_METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180
_NO_DATA_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")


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
    """The nodes of a topography, checked."""

    def __init__(self, topography: xr.DataArray, curvature: bool | None) -> None:
        if not isinstance(topography, xr.DataArray):
            advice = (
                f"Choose one of its variables, {list(topography.data_vars)}."
                if isinstance(topography, xr.Dataset)
                else "Wrap the heights with xarray.DataArray(heights, coords={'northing': ..., "
                "'easting': ...}), or use verde.make_xarray_grid."
            )
            raise TypeError(
                f"The topography is a {type(topography).__name__}, not an xarray.DataArray. "
                + advice
            )
        dimensions = find_dimensions(topography)
        others = [d for d in topography.dims if d not in dimensions]
        if any(topography.sizes[d] != 1 for d in others):
            raise ValueError(
                f"The topography has dimensions {dict(topography.sizes)}, but must have two. "
                f"Select one layer, with topography.isel({others[0]}=0)."
            )
        if curvature not in (None, True, False):
            raise ValueError(f"Got curvature={curvature!r}. Use True, False or None.")
        self.topography = topography.squeeze(others)
        units = find_units(self.topography, dimensions)
        self.geographic = geographic = units is None
        self.north = Axis.read(topography, dimensions[0], wraps=False)
        self.east = Axis.read(topography, dimensions[1], wraps=geographic)
        self.units = units or [_METRES_PER_DEGREE] * 2
        if geographic:
            self._check_degrees()
        self.lattice = Lattice(
            (self.north.size, self.east.size),
            self.north.step * self.units[0],
            self.east.step * self.units[1],
            geographic,
            geographic if curvature is None else bool(curvature),
            math.radians(self.north.start) if geographic else 0.0,
        )

    def _check_degrees(self) -> None:
        north, east = self.north, self.east
        if max(-north.start, north.end) > 90 + 1e-6 or east.end - east.start > 360 + 1e-6:
            raise ValueError(
                f"The grid spans latitudes {north.start:g} to {north.end:g} and longitudes "
                f"{east.start:g} to {east.end:g}. Latitudes lie within ±90°, and longitudes go "
                "round once at most. If the axes are lengths, name them northing and easting."
            )

    @property
    def repeats_meridian(self) -> bool:
        """Whether the last column is the first one again, a full turn later."""
        return self.geographic and self.east.end - self.east.start > 360 - self.east.step / 2

    def orient(self, values: Any, name: str, layers: bool = False) -> Any:
        """
        A number or a grid as an array on the lattice, with one row if all rows are the same.

        With ``layers`` a last axis of any length may follow, and comes back as the first.
        Nothing is copied, and a Dask array stays lazy.
        """
        if isinstance(values, xr.DataArray) and set(values.dims) & set(self.topography.dims):
            values = self._matched(values, name)
        else:
            if isinstance(values, xr.DataArray) and values.ndim > 1:
                raise ValueError(
                    f"The {name} has dimensions {values.dims}, and the topography "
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
                    f"of the topography's shape, {shape}."
                )
            values = xr.DataArray(values, dims=(*self.topography.dims, "layer")[: values.ndim])
        if values.ndim > 2 + layers:
            raise ValueError(f"The {name} has dimensions {values.dims}: select one layer of it.")
        data = self._flipped(values.transpose(..., self.north.dimension, self.east.dimension).data)
        return data[None] if layers and data.ndim == 2 else data

    def _matched(self, values: xr.DataArray, name: str) -> xr.DataArray:
        """The values at the topography's own labels, in its order."""
        for axis in (self.north, self.east):
            dimension, labels = axis.dimension, self.topography[axis.dimension].values
            if dimension not in values.dims:
                values = values.drop_vars([dimension], errors="ignore")
                values = values.expand_dims({dimension: axis.size})
            elif dimension not in values.coords:
                if values.sizes[dimension] != axis.size:
                    raise ValueError(
                        f"The {name} has {values.sizes[dimension]} unlabelled nodes along "
                        f"{dimension}, and the topography {axis.size}. Give both the same nodes."
                    )
            elif not np.array_equal(values[dimension].values, labels):
                wraps = self.geographic and axis is self.east
                wanted = np.round(axis.positions(labels.astype(float), wraps)).astype(int)
                positions = axis.positions(values[dimension].values.astype(float), wraps)
                nodes = np.round(positions).astype(int)
                on_node = (abs(positions - nodes) < 0.02) & (nodes >= 0) & (nodes < axis.size)
                index = np.full(axis.size, -1)
                index[nodes[on_node]] = np.flatnonzero(on_node)
                if (index[wanted] < 0).any():
                    lacking = labels[index[wanted].argmin()]
                    raise ValueError(
                        f"The {name} has no node at {dimension} = {lacking}. "
                        "It must cover the topography's nodes; use its interp_like method."
                    )
                values = values.isel({dimension: index[wanted]})
        extra = [d for d in values.dims if d not in self.topography.dims and values.sizes[d] == 1]
        return values.squeeze(extra)

    def _flipped(self, data: Any) -> Any:
        return data[
            ..., :: -1 if self.north.descending else 1, :: -1 if self.east.descending else 1
        ]

    def heights(self, values: Any, name: str) -> Any:
        """As `orient`, for heights: declared no-data values, scales and units are applied."""
        data, attributes = self.orient(values, name), getattr(values, "attrs", {})
        for key in _NO_DATA_KEYS:
            for marker in np.ravel(attributes.get(key, [])):
                if isinstance(marker, np.number) and not np.isnan(marker):
                    same = marker.astype(data.dtype) if data.dtype.kind == "f" else marker
                    data = np.where(data == same, np.nan, data)
        unit = metres_per_unit(attributes.get("units")) or 1.0
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        if (unit, scale, offset) != (1, 1, 0):
            data = (data.astype(float) * float(scale) + float(offset)) * unit
        return data

    def locate(self, coordinates: Any) -> tuple[Points, tuple[int, ...]]:
        """Stations given in the unit of the axes, on the lattice, and the shape of their arrays."""
        (east, north, upward), shape = check_coordinates(coordinates)
        if self.geographic:
            check_degrees(east, north)
        rows = self.north.positions(north, wraps=False)
        return Points(rows, self.east.positions(east, self.geographic), upward), shape

    def label(self, variables: dict[str, tuple[Any, dict[str, Any]]], upward: Any) -> xr.Dataset:
        """Results over the nodes, each with its attributes, on the topography's own coordinates."""
        source, dimensions = self.topography, (self.north.dimension, self.east.dimension)
        kept = {key: source.attrs[key] for key in ("grid_mapping", "crs") if key in source.attrs}
        encoding = {key: value for key, value in source.encoding.items() if key == "grid_mapping"}

        def variable(values: Any, *labels: Any) -> xr.Variable:
            return xr.Variable(dimensions, self._flipped(values), *labels).transpose(*source.dims)

        coordinates = {k: v.variable for k, v in source.coords.items() if k not in variables}
        coordinates["upward"] = variable(upward, {"units": "m"})
        grids = {
            name: variable(v, attrs | kept, encoding) for name, (v, attrs) in variables.items()
        }
        return xr.Dataset(grids, coordinates)
