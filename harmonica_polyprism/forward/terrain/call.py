"""A terrain call in memory: read the model and the stations, compute, label."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...engines.cpfft.model import Columns, Nodes
from ...engines.cpfft.planning.problem import Problem
from ...engines.cpfft.tiles import Tiling
from ...inputs.grids import Grid
from ...memory import check_memory
from ...messages import warn
from ...numerics.arrays import Array
from ...threads import Advance, part_of, progress, serial_blas, thread_count
from .model import Census, Layer, Profile, any_finite, argument_range
from .request import Options, Request
from .solver import compute, first_tilings, pose_in_memory
from .stations import Group, group_points


class TerrainCall:
    """A checked model with its stations. ``source`` is the word for its densities."""

    def __init__(
        self,
        grid: Grid,
        layer: Layer,
        request: Request,
        options: Options,
        source: str,
    ) -> None:
        self.grid, self.request, self.options, lattice = grid, request, options, grid.lattice
        self.on_nodes = options.coordinates is None
        grids = 3 + sum(d.shape[0] * (d.shape[1] > 1) for d in layer.densities)
        grids += self.on_nodes * len(request.names)
        check_memory(8 * math.prod(lattice.shape) * grids, lattice.shape)
        self.shape: tuple[int, ...] = lattice.shape
        if not self.on_nodes:
            points = grid.locate(options.coordinates)
            self.shape = points.heights.shape
            self.groups = group_points(points, lattice)
        layer = layer.loaded()
        self.census = Census.take(layer)
        self.census.check(layer, grid, source)
        self.columns: list[Columns] = []
        for part in request.sources:
            columns = layer.columns(part.fill(layer), any_finite(layer.reference))
            if part.profile is not None:
                columns = Profile.fit(part.profile, *argument_range(columns)).applied(columns)
            self.columns.append(columns)
        if self.on_nodes:
            self.upward = heights = layer.station_heights()
            self.missing = np.isnan(heights)
            if self.missing.any():
                heights = np.where(self.missing, any_finite(heights), heights)
            self.groups = [Group(Nodes(lattice.box, heights))]
        if options.decomposition != "fourier":
            self._check_classic()

    def problems(self, group: Group) -> list[Problem | None]:
        """The problem of each source, for one group of stations."""
        return pose_in_memory(self.request, self.grid.lattice, self.columns, group.stations)

    def tilings(self, group: Group) -> list[Tiling | None]:
        """The first plan of each source, for one group of stations."""
        return first_tilings(self.request, self.problems(group))

    def _check_classic(self) -> None:
        for lacking, rule in (
            (not self.on_nodes, "stations over the nodes, not coordinates"),
            (any(self.grid.lattice.geometry), "a projected grid without curvature"),
            (any(part.terms for part in self.columns), "density that is uniform in height"),
        ):
            if lacking:
                raise ValueError(
                    f"decomposition={self.options.decomposition!r} needs {rule}. "
                    "The default, 'fourier', has no such limit."
                )

    def run(self) -> Any:
        """Compute the fields: a ``Dataset`` over the nodes, or else a dictionary of arrays."""
        request, shape = self.request, self.shape if self.on_nodes else (math.prod(self.shape),)
        threads, classic = (
            thread_count(self.options.parallel),
            self.options.decomposition != "fourier",
        )
        with serial_blas, progress(self.options.progressbar, "terrain") as advance:
            if not self.groups:
                fields, errors = np.zeros((len(request.names), 0)), np.zeros(len(request.names))
            elif classic:
                fields, errors = self._classic(threads, advance)
            else:
                model = self.grid.lattice, self.columns, self.groups, shape
                fields, errors = compute(request, *model, threads, advance)
        if not self.on_nodes:
            if singular := np.count_nonzero(np.isnan(fields).any(axis=0)):
                warn(
                    f"Found observation points on edges of columns ({singular} stations), where "
                    "some components are undefined and come back as NaN. Move them slightly.",
                )
            return dict(
                zip(request.names, map(self.options.coordinates.restore, fields), strict=True)
            )
        if self.missing.any():
            fields[:, self.missing] = np.nan
        key = "estimated_error" if classic else "error_bound"
        return label_fields(self.grid, request, fields, self.upward.copy(), key, errors)

    def _classic(self, threads: int, advance: Advance) -> tuple[Array, Array]:
        """The fields by one of the older decompositions, and their estimated errors."""
        from ...engines.cpfft.classic import solve_classic

        request, stations = self.request, self.groups[0].stations
        assert isinstance(stations, Nodes)
        problems = self.problems(self.groups[0])
        fields, errors = np.zeros((len(request.names), *self.shape)), np.zeros(len(request.names))
        report = part_of(advance, 1 / len(problems))
        for source, columns, problem in zip(request.sources, self.columns, problems, strict=True):
            if problem is not None:
                model = self.options.decomposition, replace(problem, mix=None), columns, stations
                components, estimates = solve_classic(*model, threads, report)
                fields += source.weigh(problem.mixed(components), columns, stations)
                errors += source.gains @ estimates
        return fields, errors


def label_fields(
    grid: Grid, request: Request, fields: Any, upward: Any, key: str, errors: Array
) -> xr.Dataset:
    """Fields over the nodes, with their units, and their ``errors`` as the attribute ``key``."""
    labels = zip(request.names, request.long_names, request.units, errors.tolist(), strict=True)
    variables = {
        name: (fields[n], {"long_name": text, "units": unit, key: error})
        for n, (name, text, unit, error) in enumerate(labels)
    }
    return grid.label(variables, upward)
