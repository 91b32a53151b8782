"""Turn the grids of a terrain call into the engine's columns, and check their values."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..cpfft.model import Box, Columns
from ..density.approximation import approximate, is_function
from ..inputs.checks import Array
from ..inputs.grids import Grid
from ..kernels.prism_series import MAX_DEGREE
from ..messages import warn

# What formats and programs write for "no data". Real heights may take the small ones by chance,
# but then other heights lie within _COMPANY of them.
_MARKERS = (-32768.0, -32767.0, -9999.0, -99999.0, -999999.0, 32767.0, 65535.0)
_COMPANY = 500.0
_IMPOSSIBLE = 1e8  # metres
_DEEPEST_ON_SPHERE = 1e6  # metres: the series of `log_height` holds this far from sea level
_ONE_PIECE = np.array([[-np.inf, np.inf, 0.0, 1.0]])


def read_density(grid: Grid, density: Any, name: str) -> tuple[Any, Any]:
    """Any form of density as coefficients on the lattice, and the function that they multiply."""
    if is_function(density):
        return grid.orient(1.0, name, layers=True), density
    coefficients = grid.orient(density, name, layers=True)
    if len(coefficients) > MAX_DEGREE + 1:
        raise ValueError(
            f"The {name} has {len(coefficients)} coefficients, and the highest degree accepted is "
            f"{MAX_DEGREE}. Pass a callable or a law instead; or, if the values belong to cells, a "
            f"grid of the topography's shape, {grid.topography.shape}."
        )
    return coefficients, None


@dataclass(frozen=True)
class Layer:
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

    @classmethod
    def read(
        cls, grid: Grid, reference: Any, origin: Any, upward: Any, densities: tuple[Any, ...]
    ) -> "Layer":
        """Orient the arguments of a call."""
        if isinstance(origin, str) and origin != "top":
            raise ValueError(f"Got origin={origin!r}. Use a height, a grid of heights or 'top'.")
        return cls(
            grid.lattice.box,
            grid.heights(grid.topography, "topography"),
            grid.heights(reference, "reference"),
            None if isinstance(origin, str) else grid.heights(origin, "origin"),
            None if upward is None else grid.heights(upward, "upward"),
            densities,
            grid.east.size - grid.repeats_meridian,
        )

    @property
    def grids(self) -> list[Any]:
        """The grids that are given, in the order in which `mapped` takes them."""
        grids = (self.surface, self.reference, self.origin, self.upward, *self.densities)
        return [grid for grid in grids if grid is not None]

    def mapped(self, function: Any, box: Box) -> "Layer":
        """The layer over ``box`` whose grids are ``function`` of these."""
        grids = (self.surface, self.reference, self.origin, self.upward)
        surface, reference, origin, upward = (g if g is None else function(g) for g in grids)
        densities = tuple(map(function, self.densities))
        return Layer(box, surface, reference, origin, upward, densities, self.last_column)

    def loaded(self) -> "Layer":
        """The layer with each grid as contiguous float64, as the kernels need it."""
        return self.mapped(
            lambda grid: np.require(np.asarray(grid), float, ["C", "W", "E"]), self.box
        )

    def empty_cells(self) -> Array:
        """Where any of the grids of the mass is NaN."""
        empty = np.isnan(self.surface) | np.isnan(self.reference)
        for grid in (self.origin, *self.densities):
            if grid is not None:
                empty |= np.isnan(grid).reshape(-1, *grid.shape[-2:]).any(axis=0)
        return np.asarray(empty)

    def columns(self, density: Array, level: float) -> Columns:
        """Columns with some coefficients. Empty ones have no thickness, at ``level`` if need be."""
        surface, reference, origin = self.surface, self.reference, self.origin
        empty = self.empty_cells()
        empty[:, max(self.last_column - self.box.column, 0) :] = True
        if empty.any():
            reference = np.nan_to_num(reference, nan=level)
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
            self.box, bottom, top, top if origin is None else origin, _ONE_PIECE, density[None]
        )

    def station_heights(self) -> Array:
        """The heights over the nodes; NaN where the surface gives none."""
        heights = self.surface if self.upward is None else self.upward
        return (
            np.require(np.broadcast_to(heights, self.box.shape), float, ["C", "W"])
            if len(heights) == 1
            else heights
        )


def any_finite(grid: Array) -> float:
    """A value of a grid that is not NaN, to stand where it has none; else zero."""
    return float(np.nan_to_num(np.fmax.reduce(grid, None)))


def _compact(grid: Array) -> Array:
    """A grid whose rows are all the same as a single row, which the engine is faster with."""
    first = grid[..., :1, :]
    same = (grid[..., -1:, :] == first).all() and (grid == first).all()
    return np.ascontiguousarray(first if same else grid)


def argument_range(columns: Columns) -> tuple[float, float]:
    """The range of ``z - origin`` within the columns; inverted if they are all empty."""
    low, high = np.broadcast_arrays(columns.bottom - columns.origin, columns.top - columns.origin)
    filled = high > low
    return float(low.min(where=filled, initial=np.inf)), float(
        high.max(where=filled, initial=-np.inf)
    )


@dataclass(frozen=True)
class Profile:
    """A function of ``z - origin``, as the engine's pieces and their coefficients."""

    pieces: Array
    coefficients: Array

    @classmethod
    def fit(cls, function: Any, low: float, high: float) -> "Profile":
        """One approximation serves all columns."""
        if low >= high:
            return cls(_ONE_PIECE, np.zeros((1, 1)))
        fit = approximate(
            function,
            np.array([low]),
            np.array([high]),
            lambda _, u: f"the columns at {u:.10g} m above their origin",
        )
        pieces = np.column_stack(
            [fit.low, fit.high, (fit.high + fit.low) / 2, (fit.high - fit.low) / 2]
        )
        pieces[0, 0], pieces[-1, 1] = -np.inf, np.inf
        powers = np.zeros_like(fit.chebyshev)
        for row, series in zip(
            powers, map(np.polynomial.chebyshev.cheb2poly, fit.chebyshev), strict=True
        ):
            row[: series.size] = series
        return cls(pieces, powers[:, : np.flatnonzero(powers.any(axis=0)).max(initial=0) + 1])

    def applied(self, columns: Columns) -> Columns:
        """Uniform columns, each with its density multiplied by the profile."""
        coefficients = self.coefficients[..., None, None] * columns.coefficients
        return replace(columns, pieces=self.pieces, coefficients=coefficients)


@dataclass(frozen=True)
class Census:
    """Counts of cells, from which bad grids are told. They add up over the windows of a layer."""

    empty: int
    above: int
    below: int
    lost_stations: int
    # For each grid of heights and each marker: cells that equal it, and others near it.
    markers: Array
    # The value of greatest size in each grid of heights, then in the densities.
    largest: Array

    @classmethod
    def take(cls, layer: Layer) -> "Census":
        """Count in a loaded layer."""
        grids = [layer.surface, layer.reference, layer.origin, layer.upward]
        grids = [np.zeros(1) if grid is None else grid for grid in grids]
        ranges = np.nan_to_num(
            [
                [np.fmin.reduce(g, None), np.fmax.reduce(g, None)]
                for g in (*grids, *layer.densities)
            ],
            posinf=np.inf,
            neginf=-np.inf,
        )
        markers = np.zeros((len(grids), len(_MARKERS), 2))
        for grid, (low, high), counts in zip(grids, ranges, markers, strict=False):
            for marker, count in zip(_MARKERS, counts, strict=True):
                if low - _COMPANY <= marker <= high + _COMPANY and grid.shape[0] > 1:
                    same = np.count_nonzero(grid == marker)
                    count[:] = same, np.count_nonzero(abs(grid - marker) < _COMPANY) - same
        lost = 0
        if layer.upward is not None:
            lost = int((np.isnan(layer.upward) & ~np.isnan(layer.surface)).sum())
        return cls(
            int(np.count_nonzero(layer.empty_cells())),
            int(np.count_nonzero(layer.surface > layer.reference)),
            int(np.count_nonzero(layer.surface < layer.reference)),
            lost,
            markers,
            np.where(-ranges[:, 0] > ranges[:, 1], ranges[:, 0], ranges[:, 1]),
        )

    def merged(self, other: "Census") -> "Census":
        """The census of two windows together."""
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        largest = np.where(abs(self.largest) > abs(other.largest), self.largest, other.largest)
        return replace(replace(self, **sums), largest=largest)

    def check_heights(self, curved: bool) -> None:
        """Refuse values that are no heights."""
        names = ("topography", "reference", "origin", "upward")
        for name, counts, largest in zip(names, self.markers, self.largest, strict=False):
            lonely = [
                m for m, (same, near) in zip(_MARKERS, counts, strict=True) if same and not near
            ]
            if lonely or abs(largest) > _IMPOSSIBLE:
                value = lonely[0] if lonely else largest
                raise ValueError(
                    f"The {name} holds the value {value:g}, which marks missing data and is no "
                    f"height. Mask it with {name}.where({name} != {value:g}), or declare it in "
                    "the grid's '_FillValue' attribute."
                )
            if curved and name in names[:2] and abs(largest) > _DEEPEST_ON_SPHERE:
                raise ValueError(
                    f"The {name} reaches {largest:g} m. With curvature, columns must lie within "
                    f"{_DEEPEST_ON_SPHERE:g} m of sea level: give heights, not radii."
                )

    def check(self, layer: Layer, curved: bool, source: str) -> None:
        """Refuse what cannot be meant and warn of what may not be. ``source`` names the density."""
        self.check_heights(curved)
        if np.isinf(self.largest[len(self.markers) :]).any():
            raise ValueError(f"The {source} holds an infinite value. Use NaN for an empty cell.")
        for name, grid in zip(
            ("reference", "origin", *[source] * 3),
            (layer.reference, layer.origin, *layer.densities),
            strict=False,
        ):
            if grid is not None and grid.shape[-2] == 1 and np.isnan(grid).any():
                raise ValueError(f"The {name} is NaN everywhere. It must be a number, or a grid.")
        if self.lost_stations:
            raise ValueError(
                f"Found NaN in upward over {self.lost_stations} nodes that have topography. Every "
                "such station needs a height: fill them, or pass the others as coordinates."
            )
        if self.empty:
            warn(
                f"{self.empty} of {np.prod(layer.box.shape)} cells are NaN and hold no mass. "
                "If they are voids in the DEM, fill them first.",
            )
        if self.above and self.below and all(d.shape[-2] == 1 for d in layer.densities):
            warn(
                f"{self.above} cells lie above the reference and {self.below} below, and all have "
                f"the same {source}. As in harmonica.prism_layer, a column below the reference "
                f"keeps the sign given, so it adds mass. For missing mass, such as the sea's, pass "
                f"a grid of {source} that is negative there.",
            )
