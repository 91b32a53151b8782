"""Check and normalise the input of a layer, for its forward model and for its derivative."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...density.approximation import approximate, is_function
from ...density.cells import fit_cells
from ...density.laws import DensityLaw, is_gridded, warn_above_origin
from ...engines.cpfft.model import ONE_PIECE, Box, Columns, Nodes
from ...inputs.datums import warn_of_mixed_datums
from ...inputs.grids import Grid
from ...inputs.quantities import Quantity, extremes
from ...inputs.statistics import DensityStatistics, HeightMetadata, HeightStatistics
from ...memory import check_grid_memory
from ...messages import warn
from ...numerics.arrays import Array
from ...numerics.chebyshev import MAX_DEGREE
from ...threads import thread_count
from .stations import StationGroup, group_points

DECOMPOSITIONS = ("fourier", "als", "binomial")


@dataclass(frozen=True, kw_only=True)
class TerrainOptions:
    """The keywords that all terrain functions share: see `terrain_cpfft`."""

    reference: Any = 0.0
    origin: Any = 0.0
    upward: Any = None
    coordinates: Any = None
    tolerance: Any = None
    radius: float | None = None
    inner_radius: float = 0.0
    curvature: bool | None = None
    planet: Any = None
    decomposition: str = "fourier"
    parallel: bool = True
    progressbar: bool = False

    def __post_init__(self) -> None:
        if self.coordinates is not None and self.upward is not None:
            raise ValueError("Got both upward and coordinates. Give the stations in one way only.")
        if self.decomposition not in DECOMPOSITIONS:
            raise ValueError(
                f"Got decomposition={self.decomposition!r}. Use one of {', '.join(DECOMPOSITIONS)}."
            )


class TerrainInput:
    """The grid and the stations of a call. ``stations`` is None if they are over the nodes."""

    def __init__(self, grid: Grid, options: TerrainOptions) -> None:
        grid.warn_of_untrue_metres()
        self.grid, self.lattice, self.options = grid, grid.lattice, options
        self.threads = thread_count(options.parallel)
        self.stations = None if options.coordinates is None else grid.stations(options.coordinates)
        self.located = None if self.stations is None else grid.locate(self.stations)
        #: The shape of one field as it is computed.
        self.shape = grid.lattice.shape if self.located is None else self.located.heights.shape

    def held_bytes(self, n_fields: int) -> int:
        """The memory that three grids of heights and the results take."""
        return 8 * (3 * math.prod(self.lattice.shape) + n_fields * math.prod(self.shape))

    def load(self, layer: "LayerGrids", n_fields: int, advice: str) -> "LayerGrids":
        """Bring a layer into memory and check it. ``advice`` is for a grid that does not fit."""
        n_grids = 3 + sum(len(stack) for stack in layer.densities if stack.shape[-2] > 1)
        n_grids += n_fields if self.stations is None else 0
        check_grid_memory(8 * math.prod(layer.box.shape) * n_grids, layer.box.shape, advice)
        layer = layer.loaded()
        GridStatistics.take(layer).check(layer, self)
        return layer

    def station_groups(self, layer: "LayerGrids") -> tuple[list[StationGroup], Array | None]:
        """The stations of a loaded layer in groups; and their heights, if over the nodes."""
        if self.located is not None:
            return group_points(self.located, self.lattice), None
        heights = layer.station_heights()
        return [StationGroup(layer.nodes(heights))], heights


class LayerProperty(NamedTuple):
    """A density, or a component of magnetization: polynomial coefficients, times a function."""

    coefficients: Any
    #: A function of ``z - origin``, a `GriddedLaw`, or None.
    function: Any


def read_property(grid: Grid, density: Any, name: str, quantity: Quantity) -> LayerProperty:
    """Read a density or a component of magnetization, in any of its forms."""
    if is_gridded(density):
        law = density._mapped(lambda own, values: grid.orient(values, f"{name}'s {own}"))
        return LayerProperty(np.where(law._empty(), np.nan, 1.0)[None], GriddedLaw(law, grid))
    if is_function(density):
        return LayerProperty(grid.orient(1.0, name, layers=True), density)
    coefficients = grid.properties(density, name, quantity)
    if len(coefficients) > MAX_DEGREE + 1:
        raise ValueError(
            f"The {name} has {len(coefficients)} coefficients, and the highest degree accepted is "
            f"{MAX_DEGREE}. Pass a callable or a law instead; or, if the values belong to cells, a "
            f"grid of the topography's shape, {grid.topography.shape}."
        )
    return LayerProperty(coefficients, None)


@dataclass(frozen=True)
class LayerGrids:
    """
    The grids of a call, or a window of them, on the lattice (see `Grid.orient`).

    ``origin`` is None for the columns' tops. ``upward`` is None for stations on the surface.
    ``densities`` are stacks of coefficients; magnetization has up to three.
    """

    box: Box
    surface: Any
    reference: Any
    origin: Any
    upward: Any
    densities: tuple[Any, ...]
    # Cells from this column on repeat the first ones, and hold no mass.
    last_column: int
    # The metadata of each grid of heights, and the longer side of a cell in metres.
    declared: dict[str, HeightMetadata]
    cell_size: float
    # What the densities are: DENSITY or MAGNETIZATION.
    quantity: Quantity
    # Whether each density only multiplies a function, whose values are checked when it is fitted.
    has_function: tuple[bool, ...]
    # For an interface, the density changes sign where the surface crosses the reference.
    signed: bool = False

    @classmethod
    def read(
        cls,
        grid: Grid,
        options: TerrainOptions,
        properties: Sequence[LayerProperty],
        quantity: Quantity,
    ) -> "LayerGrids":
        """Put the heights of a call on the lattice, in metres."""
        origin = options.origin
        if isinstance(origin, str) and origin != "top":
            raise ValueError(f"Got origin={origin!r}. Use a height, a grid of heights or 'top'.")
        given = {
            "topography": grid.topography,
            "reference": options.reference,
            "origin": None if isinstance(origin, str) else origin,
            "upward": options.upward,
        }
        heights, declared = {}, {}
        for name, values in given.items():
            if values is not None or name == "reference":
                heights[name], declared[name] = grid.heights(values, name)
        return cls(
            box=grid.lattice.box,
            surface=heights["topography"],
            reference=heights["reference"],
            origin=heights.get("origin"),
            upward=heights.get("upward"),
            densities=tuple(each.coefficients for each in properties),
            last_column=grid.east.size - grid.repeats_meridian,
            declared=declared,
            cell_size=max(grid.lattice.dx, grid.lattice.dy),
            quantity=quantity,
            has_function=tuple(each.function is not None for each in properties),
        )

    @property
    def heights(self) -> dict[str, Any]:
        """The grids of heights that are given, by the names of their attributes."""
        grids = {n: getattr(self, n) for n in ("surface", "reference", "origin", "upward")}
        return {name: grid for name, grid in grids.items() if grid is not None}

    @property
    def grids(self) -> list[Any]:
        """All grids that are given, in the order in which `mapped` takes them."""
        return [*self.heights.values(), *self.densities]

    def mapped(self, function: Callable[[Any], Any], box: Box) -> "LayerGrids":
        """A layer over ``box``, made by applying ``function`` to each grid."""
        heights = {name: function(grid) for name, grid in self.heights.items()}
        return replace(self, box=box, **heights, densities=tuple(map(function, self.densities)))

    def loaded(self) -> "LayerGrids":
        """The layer with each grid as contiguous float64, as the kernels need it."""
        return self.mapped(
            lambda grid: np.require(np.asarray(grid), float, ["C", "W", "E"]), self.box
        )

    def empty_cells(self) -> Array:
        """The cells in which the surface, the reference, the origin or the density is NaN."""
        empty = np.isnan(self.surface) | np.isnan(self.reference)
        for grid in (self.origin, *self.densities):
            if grid is not None:
                empty = empty | np.isnan(grid).reshape(-1, *grid.shape[-2:]).any(axis=0)
        return np.asarray(empty)

    def columns(self, density: Array) -> Columns:
        """The columns, with ``density`` as their coefficients. Empty cells get no thickness."""
        surface, reference, origin = self.surface, self.reference, self.origin
        empty = self.empty_cells()
        empty[:, max(self.last_column - self.box.column, 0) :] = True
        if empty.any():
            reference = np.nan_to_num(reference, nan=any_finite(reference))
            surface, density = np.where(empty, reference, surface), np.nan_to_num(density)
            origin = None if origin is None else np.nan_to_num(origin)
        if (surface >= reference).all():
            bottom, top = reference, surface
        elif (surface <= reference).all():
            bottom, top = surface, reference
        else:
            bottom, top = np.minimum(surface, reference), np.maximum(surface, reference)
        bottom, top, density = map(_compact, (bottom, top, density))
        return Columns(
            self.box, bottom, top, top if origin is None else origin, ONE_PIECE, density[None]
        )

    def end_values(self) -> list[Array]:
        """The densities at both ends of each column, or once if they are uniform."""
        values = []
        for stack, is_factor in zip(self.densities, self.has_function, strict=True):
            if len(stack) == 1:
                values.append(stack[0] * np.nan if is_factor else stack[0])
                continue
            origin = (
                np.maximum(self.surface, self.reference) if self.origin is None else self.origin
            )
            with np.errstate(all="ignore"):
                ends = [
                    polyval(z - origin, stack, tensor=False) for z in (self.surface, self.reference)
                ]
            values += [*ends, np.where(np.isinf(stack), stack, np.nan)]
        return values

    def station_heights(self) -> Array:
        """The heights of the stations over the nodes, which may be NaN."""
        heights = self.surface if self.upward is None else self.upward
        if len(heights) == 1:
            heights = np.require(np.broadcast_to(heights, self.box.shape), float, ["C", "W"])
        return np.asarray(heights)

    def nodes(self, heights: Array) -> Nodes:
        """Stations over the nodes. A NaN height gets a placeholder, whose result is discarded."""
        missing = np.isnan(heights)
        if missing.any():
            heights = np.where(missing, any_finite(heights), heights)
        return Nodes(self.box, heights)


def any_finite(grid: Array) -> float:
    """A placeholder for a grid's NaN cells: its largest value, or zero if all are NaN."""
    return float(np.nan_to_num(np.fmax.reduce(grid, None)))


def _compact(grid: Array) -> Array:
    """Reduce a grid whose rows are all equal to one row, which the engine sums faster."""
    first = grid[..., :1, :]
    same = (grid[..., -1:, :] == first).all() and (grid == first).all()
    return np.ascontiguousarray(first if same else grid)


@dataclass(frozen=True)
class DensityProfile:
    """A function of ``z - origin`` as a piecewise polynomial, in the form that `Columns` takes."""

    pieces: Array
    coefficients: Array

    @classmethod
    def fit(cls, function: Any, low: float, high: float) -> "DensityProfile":
        """Approximate a function between ``low`` and ``high``, once for all columns."""
        if low >= high:
            return cls(ONE_PIECE, np.zeros((1, 1)))
        fit = approximate(
            function,
            np.array([low]),
            np.array([high]),
            lambda _, u: f"the columns at {u:.10g} m above their origin",
        )
        pieces = _pieces(fit.low, fit.high)
        powers = np.zeros_like(fit.chebyshev)
        for row, series in zip(
            powers, map(np.polynomial.chebyshev.cheb2poly, fit.chebyshev), strict=True
        ):
            row[: series.size] = series
        return cls(pieces, powers[:, : np.flatnonzero(powers.any(axis=0)).max(initial=0) + 1])

    def check(self, function: Any, high: float, quantity: Quantity) -> None:
        """Warn of implausible values, and of a law that is used above its origin."""
        if self.coefficients.any():
            quantity.check_range(*extremes(self.coefficients[:, 0]), quantity.name)
            warn_above_origin(function, high)

    def applied(self, columns: Columns) -> Columns:
        """Multiply the density of each uniform column by the profile."""
        coefficients = self.coefficients[..., None, None] * columns.coefficients
        return replace(columns, pieces=self.pieces, coefficients=coefficients)


def _pieces(low: Array, high: Array) -> Array:
    """Adjoining intervals as the ``pieces`` of `Columns`. The outer two have no end."""
    starts, ends = np.r_[-np.inf, low[1:]], np.r_[high[:-1], np.inf]
    return np.column_stack([starts, ends, (high + low) / 2, (high - low) / 2])


@dataclass(frozen=True)
class GriddedLaw:
    """A law whose arrays are on the lattice of a grid."""

    law: DensityLaw
    grid: Grid

    def applied(
        self,
        columns: Columns,
        quantity: Quantity | None = None,
        ranges: tuple[Array, Array] | None = None,
    ) -> Columns:
        """
        Multiply the density of each uniform column by its own law.

        The laws hold within the columns, or else on ``ranges`` of ``z - origin``, which are NaN
        where none is needed. Their values are checked if their ``quantity`` is given.
        """
        box = columns.box
        ranges = ranges or (columns.bottom - columns.origin, columns.top - columns.origin)
        low, high = (np.broadcast_to(u, box.shape) for u in ranges)
        rows, places = np.nonzero(filled := high > low)
        if not rows.size:
            return replace(columns, coefficients=0 * columns.coefficients)
        law, high = self.law._take((rows + box.row, places + box.column)), high[filled]

        def describe(i: int) -> str:
            return f"the cell at {self.grid.place_of(rows[i] + box.row, places[i] + box.column)}"

        edges, powers, values = fit_cells(law, low[filled], high, describe)
        if quantity is not None and values.any():
            quantity.check_range(*extremes(values), quantity.name)
            warn_above_origin(law, high)
        coefficients = np.zeros((*powers.shape[:2], *box.shape))
        for own, fitted in zip(
            coefficients.reshape(-1, *box.shape), powers.reshape(-1, rows.size), strict=True
        ):
            own[filled] = fitted
        coefficients *= columns.coefficients
        return replace(columns, pieces=_pieces(edges[:-1], edges[1:]), coefficients=coefficients)


@dataclass(frozen=True)
class GridStatistics:
    """The counts and ranges that reveal bad input. Those of a layer's windows can be merged."""

    empty: int
    above: int
    below: int
    nan_stations: int
    heights: dict[str, HeightStatistics]
    densities: DensityStatistics

    @classmethod
    def take(cls, layer: LayerGrids) -> "GridStatistics":
        """The statistics of a layer that is in memory."""
        grids = zip(layer.declared, layer.heights.values(), strict=True)
        corner = layer.box.row, layer.box.column
        nan_stations = 0
        if layer.upward is not None:
            nan_stations = int((np.isnan(layer.upward) & ~np.isnan(layer.surface)).sum())
        return cls(
            int(np.count_nonzero(layer.empty_cells())),
            int(np.count_nonzero(layer.surface > layer.reference)),
            int(np.count_nonzero(layer.surface < layer.reference)),
            nan_stations,
            {
                name: HeightStatistics.take(grid, layer.declared[name], layer.cell_size, corner)
                for name, grid in grids
            },
            DensityStatistics.take(layer.end_values(), layer.quantity),
        )

    def merged(self, other: "GridStatistics") -> "GridStatistics":
        """The statistics of two windows together."""
        return GridStatistics(
            self.empty + other.empty,
            self.above + other.above,
            self.below + other.below,
            self.nan_stations + other.nan_stations,
            {name: own.merged(other.heights[name]) for name, own in self.heights.items()},
            self.densities.merged(other.densities),
        )

    def check(self, layer: LayerGrids, given: TerrainInput) -> None:
        """Raise an error for impossible values, and warn of suspicious ones."""
        grid, stations = given.grid, given.stations
        source, datums = layer.quantity.name, [each.datum for each in layer.declared.values()]
        warn_of_mixed_datums(*datums, None if stations is None else stations.datum)
        for name, statistics in self.heights.items():
            statistics.check(
                name, grid.place_of, grid.lattice.curved and name in ("topography", "reference")
            )
        self.densities.check(source)
        for name, values in zip(
            ("reference", "origin", *[source] * 3),
            (layer.reference, layer.origin, *layer.densities),
            strict=False,
        ):
            if values is not None and values.shape[-2] == 1 and np.isnan(values).any():
                raise ValueError(f"The {name} is NaN everywhere. It must be a number, or a grid.")
        if self.nan_stations:
            warn(
                f"Found NaN in upward over {self.nan_stations} nodes that have topography, and "
                "those stations get NaN. Fill their heights to get values."
            )
        if self.empty:
            warn(
                f"{self.empty} of {np.prod(layer.box.shape)} cells are NaN and hold no mass. "
                "If they are voids in the DEM, fill them first.",
            )
        one_density = all(stack.shape[-2] == 1 for stack in layer.densities)
        if self.above and self.below and one_density and not layer.signed:
            warn(
                f"{self.above} cells lie above the reference and {self.below} below, and all have "
                f"the same {source}. As in harmonica.prism_layer, a column below the reference "
                f"keeps the sign given, so it adds mass. For missing mass, such as the sea's, pass "
                f"a grid of {source} that is negative there.",
            )
