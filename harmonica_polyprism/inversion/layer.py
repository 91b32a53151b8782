"""A layer with its stations, as a function of its surface: its fields and their derivatives."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..engines.cpfft.linear.parts import Part, Sheet
from ..engines.cpfft.model import ONE_PIECE, Columns, NodesOrPoints
from ..engines.cpfft.planning.plan import UnreachableError, make_plan
from ..engines.cpfft.tiles import Tiling
from ..fields import GRAVITY_FIELDS
from ..forward.terrain.call import solve_with_fallback
from ..forward.terrain.model import (
    DensityProfile,
    GriddedLaw,
    LayerGrids,
    TerrainInput,
    TerrainOptions,
    any_finite,
    read_property,
)
from ..forward.terrain.planning import measure_problems
from ..forward.terrain.stations import StationGroup
from ..forward.terrain_gravity import gravity_request
from ..inputs.grids import Grid
from ..inputs.quantities import DENSITY
from ..memory import CROP, check_grid_memory
from ..numerics.arrays import Array, plain
from ..threads import serial_blas

_BYTES_PER_CELL, _BYTES_PER_ROW = 300, 150  # the least memory that an operator needs
_INSET = 1e-9  # metres: a density that jumps at the surface is taken this far within the column
_LEAST_JUMP = 1e-9  # relative: a smaller jump between two pieces is only the error of their fits
_LEAST_RANGE = 1e-3  # metres: the least range over which a law is fitted


class LayerModel(TerrainInput):
    """
    The arguments of `terrain_cpfft`, read and checked. Grids are on the lattice.

    With ``signed``, a column above the reference has the opposite density, as for an interface.
    ``rows`` has each station's flat index in the user's order, and ``points`` its place on the
    lattice and its height.
    """

    def __init__(
        self,
        grid: Grid,
        density: Any,
        names: Sequence[str],
        options: TerrainOptions,
        signed: bool = False,
    ) -> None:
        super().__init__(grid, options)
        self.signed, self.fields = signed, [GRAVITY_FIELDS[name] for name in names]
        #: 1 for a profile, and 2 for a map.
        self.ndim = 1 if self.lattice.shape[0] == 1 else 2
        cells = math.prod(self.lattice.shape)
        self.count = cells if self.stations is None else math.prod(self.stations.shape)
        check_grid_memory(
            _BYTES_PER_CELL * cells + _BYTES_PER_ROW * self.count * len(names), self.lattice.shape
        )
        density = read_property(grid, density, "density", DENSITY)
        layer = replace(LayerGrids.read(grid, options, [density], DENSITY), signed=signed)
        self.layer = layer = self.load(layer, len(names), CROP)
        self.law, (self.coefficients,) = density.function, layer.densities
        self._request = gravity_request(tuple(names[:1]), self.law, options)
        if self.law is not None:
            self._request.sources[0].columns(layer)  # This checks the law's values.
        #: The cells that hold no mass.
        self.empty = layer.empty_cells()
        self.empty[:, layer.last_column :] = True
        self.reference = np.nan_to_num(layer.reference, nan=any_finite(layer.reference))
        self.surface = np.where(self.empty, self.reference, layer.surface)
        self.groups, heights = self.station_groups(layer)
        if heights is not None:
            # The heights are copied, since the model outlives the call that gave them.
            known, nodes = np.isfinite(heights), layer.nodes(heights.copy())
            self.groups, self.rows = [StationGroup(nodes, known)], grid.order[known]
            self.points = np.array([*np.nonzero(known), heights[known]])
        else:
            assert self.stations is not None
            assert self.located is not None
            self.rows, self.points = self.stations.numbers, self.located.table(slice(None)).T.copy()

    def _columns(self, surface: Array, density: Array) -> Columns:
        """The columns between the reference and a surface, without the density law."""
        surface = np.where(self.empty, np.nan, surface) if self.empty.any() else surface
        return replace(self.layer, surface=surface).columns(density)

    def _with_law(self, columns: Columns, low: float, high: float) -> Columns:
        if self.law is None:
            return columns
        if isinstance(self.law, GriddedLaw):
            return self.law.applied(columns)
        return DensityProfile.fit(self.law, min(low, high - _LEAST_RANGE), high).applied(columns)

    def unit_columns(self) -> list[Part]:
        """The derivative by each cell's density."""
        return [self._columns(self.surface, np.ones((1, 1, self.lattice.shape[1])))]

    def sheets(self, surface: Array) -> tuple[list[Part], Array]:
        """The derivative by the height of a surface, and the sign that it takes in each cell."""
        above = surface > self.reference if self.signed else surface >= self.reference
        columns, sides = self._columns(surface, self.coefficients), np.where(above, 1.0, -1.0)
        u = np.where(self.empty, np.nan, surface - columns.origin)
        low, high = np.nan_to_num([np.fmin.reduce(u, None), np.fmax.reduce(u, None)])
        moving = self.layer.origin is None and bool(above.any())
        if isinstance(self.law, GriddedLaw):
            # A column without thickness needs its law too, at the surface.
            lowest = np.where(above & moving, columns.bottom - columns.origin, u)
            columns = self.law.applied(columns, ranges=(np.minimum(lowest, u - _LEAST_RANGE), u))
        else:
            columns = self._with_law(columns, min(low, columns.span[0]) if moving else low, high)
        density = ~self.empty * columns.density_of(np.nan_to_num(u, nan=high) - _INSET * sides)
        # An interface lies below the stations, even where it touches them.
        parts: list[Part] = [Sheet(surface, density, abs(sides) if self.signed else sides)]
        if moving and not columns.uniform:
            parts += _moving_profile(
                replace(columns, bottom=np.where(above, columns.bottom, columns.top))
            )
        return parts, -abs(sides) if self.signed else sides

    def allows(self, surface: Array) -> bool:
        """Whether the law can be fitted between the reference and a surface; it may have a pole."""
        columns = self._columns(surface, self.coefficients)
        try:
            self._with_law(columns, *columns.span)
        except ValueError:
            return False
        return True

    def field(self, surface: Array, tolerance: float) -> Array:
        """A signed layer's first field, to a tolerance or else as accurately as possible."""
        out, factor = np.zeros(self.rows.size), self.fields[0].factor
        # Summing each side of the reference separately lets its columns share one density profile,
        # which is fastest.
        for sign, side, share in ((1.0, np.minimum, 1.0), (-1.0, np.maximum, 0.5)):
            columns = self._columns(side(surface, self.reference), self.coefficients)
            low, high = columns.span
            if low < high:
                columns = self._with_law(columns, low, high)
                out += sign * factor * self._at_stations(columns, share * tolerance / abs(factor))
        return out

    def _at_stations(self, columns: Columns, tolerance: float) -> Array:
        """The kernel's component of the first field."""
        out = np.zeros(self.rows.size)
        for group in self.groups:
            out[group.place] = self._solve(columns, group.stations, tolerance)[0][group.pick]
        return out

    def _solve(self, columns: Columns, stations: NodesOrPoints, tolerance: float) -> Array:
        (problem,) = measure_problems(self._request, self.lattice, [columns], stations)
        if problem is None:
            return np.zeros((1, *stations.heights.shape))
        with serial_blas:
            try:
                plan = make_plan(problem, np.array([tolerance]))
            except UnreachableError as error:
                if error.reason:
                    raise ValueError(
                        f"The fast method cannot serve this grid: {error.reason}. Crop it."
                    ) from None
                plan = make_plan(problem, error.possible)
            return solve_with_fallback(
                Tiling(plan), columns, stations, self.threads, lambda _: None
            )[0]


def _moving_profile(columns: Columns) -> list[Part]:
    """The derivative from a profile that moves with the column's top: minus its slope and jumps."""
    series, (starts, _, centres, halves) = columns.coefficients, columns.pieces.T
    parts: list[Part] = []
    if series.shape[1] > 1:
        slopes = (
            -series[:, 1:]
            * np.arange(1, series.shape[1])[:, None, None]
            / halves.reshape(-1, 1, 1, 1)
        )
        pieces = columns.pieces if len(series) > 1 or slopes.shape[1] > 1 else ONE_PIECE
        parts.append(replace(columns, pieces=pieces, coefficients=plain(slopes)))
    for p, edge in enumerate(starts[1:]):
        below, above = (polyval((edge - centres[n]) / halves[n], series[n]) for n in (p, p + 1))
        if abs(above - below).max() > _LEAST_JUMP * max(abs(above).max(), abs(below).max()):
            heights = np.broadcast_to(columns.top + edge, columns.box.shape)
            jumps = (below - above) * (heights > columns.bottom)
            parts.append(
                Sheet(plain(np.maximum(heights, columns.bottom)), jumps, np.ones(jumps.shape))
            )
    return parts
