"""What the terrain functions share: read the model and the stations, compute, label."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..cpfft.model import Nodes
from ..messages import warn
from ..threads import progress, serial_blas, thread_count
from .checks import Array
from .grids import Grid
from .terrain_model import Census, Layer
from .terrain_solver import Group, Request, check_memory, compute, group_points

Result = xr.DataArray | xr.Dataset | Array | tuple[Array, ...]


class TerrainCall:
    """A checked model with its stations, ready to be planned or computed."""

    def __init__(
        self, grid: Grid, layer: Layer, request: Request, coordinates: Any, source: str
    ) -> None:
        self.grid, self.request, lattice = grid, request, grid.lattice
        if coordinates is not None and layer.upward is not None:
            raise ValueError("Got both upward and coordinates. Give the stations in one way only.")
        self.on_nodes = coordinates is None
        grids = 3 + sum(d.shape[0] * (d.shape[1] > 1) for d in layer.densities)
        check_memory(
            8 * math.prod(lattice.shape) * (grids + self.on_nodes * len(request.names)),
            lattice.shape,
        )
        self.shape: tuple[int, ...] = lattice.shape
        if not self.on_nodes:
            points, self.shape = grid.locate(coordinates)
            self.groups = group_points(points, lattice)
        layer = layer.loaded()
        Census.take(layer).check(layer, lattice.curved, source)
        level = _any_finite(layer.reference)
        self.columns = [layer.columns(n, level) for n in range(len(layer.densities))]
        if self.on_nodes:
            self.upward = heights = layer.station_heights()
            self.missing = np.isnan(heights)
            if self.missing.any():
                heights = np.where(self.missing, _any_finite(heights), heights)
            self.groups = [Group(Nodes(lattice.box, heights))]

    def run(self, long_names: list[str], single: bool, parallel: bool, progressbar: bool) -> Result:
        """Compute the fields, as grids or as arrays; ``single`` is for one field on its own."""
        request, shape = self.request, self.shape if self.on_nodes else (math.prod(self.shape),)
        fields, bounds = np.zeros((len(request.names), *shape)), np.zeros(len(request.names))
        if self.groups:
            with serial_blas, progress(progressbar, "Terrain") as advance:
                model = self.grid.lattice, self.columns, self.groups, shape
                fields, bounds = compute(request, *model, thread_count(parallel), advance)
        if not self.on_nodes:
            if singular := np.count_nonzero(np.isnan(fields).any(axis=0)):
                warn(
                    f"Found observation points on edges of columns ({singular} stations), where "
                    "some components are undefined and come back as NaN. Move them slightly.",
                )
            arrays = tuple(field.reshape(self.shape) for field in fields)
            return arrays[0] if single else arrays
        if self.missing.any():
            fields[:, self.missing] = np.nan
        upward = self.upward.copy()
        grids = [
            self.grid.label(
                field, upward, name, {"long_name": text, "units": unit, "error_bound": bound}
            )
            for field, name, text, unit, bound in zip(
                fields, request.names, long_names, request.units, bounds.tolist(), strict=True
            )
        ]
        if single:
            return grids[0]
        return xr.Dataset({grid.name: grid.variable for grid in grids}, grids[0].coords)


def _any_finite(grid: Array) -> float:
    """A value of a grid that is not NaN, to stand where it has none; else zero."""
    return float(np.nan_to_num(np.fmax.reduce(grid, None)))
