"""
True distances and areas on a projected grid.

Where a conformal map has the scale s at a station and s′ at a cell, their true distance is nearly
λ = 1/√(s·s′) times the map's, and the cell's true area is the map's over s′². The field is smooth
in ln λ = a + b, with a = -½ ln s and b = -½ ln s′. So it is interpolated between Chebyshev nodes,

    field = Σᵢ Lᵢ(a) Σⱼ F(λᵢⱼ, ρ·Lⱼ(b)·exp(4b) / λᵢⱼ²),    λᵢⱼ = exp(aᵢ + bⱼ),

where L are Lagrange's polynomials and F is an ordinary call on the lattice scaled by λ. What that
leaves is of relative size (distance / planet's radius)², and for horizontal components the angle
between a geodesic and its chord on the map. This remainder is smooth, so it is summed over blocks
of cells at a few places, and interpolated.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.legendre import leggauss

from ...engines.cpfft.model import Columns
from ...fields import AXES, GRAVITY_FIELDS, ORDERS
from ...inputs.crs import ground_offsets
from ...inputs.grids import Grid
from ...memory import CROP
from ...messages import warn
from ...numerics.arrays import Array
from ...numerics.chebyshev import lagrange_weights
from ...threads import Advance, part_of
from . import planning
from .call import InMemoryCall
from .model import LayerGrids, TerrainInput, any_finite
from .planning import Request

# The shares of the tolerance for the calls on scaled lattices, and for interpolating between them.
_ENGINE_SHARE, _INTERPOLATION_SHARE = 0.7, 0.05
_MOST_NODES = 5  # The number of calls is the square of the number of nodes.
_SCALE_NODES = 17  # The map's scale is measured at this many places along each axis.
_STEP = 10.0  # metres, over which it is measured
# The remainder is summed over so many blocks, at so many places, along each axis. Its error is
# estimated as a multiple of its change from the coarser to the finer setting, which is a heuristic.
_COARSE, _FINE, _SAFETY = (24, 9), (48, 13), 3.0
_LEVELS = 4  # It is a cubic in the heights of the masses and of the stations.


class StackGrid(Grid):
    """A grid that draws no warning of its map's scale if that is going to be allowed for."""

    @property
    def true_to_map(self) -> bool:
        """Whether distances and areas are to be made true."""
        projected = not self.geographic and self.crs is not None and self.crs.is_projected
        return bool(projected and self.lattice.curved)

    def warn_of_untrue_metres(self) -> None:
        """As for any grid, unless its metres are made true."""
        if not self.true_to_map:
            super().warn_of_untrue_metres()


def _chebyshev_nodes(values: Array, count: int) -> Array:
    """Nodes that span some values; a single one if those are all equal."""
    low, high = float(values.min()), float(values.max())
    return np.asarray(
        (low + high) / 2 + (high - low) / 2 * chebpts1(count if high - low > 1e-9 else 1)
    )


def _interpolate(table: Array, nodes: Sequence[Array], rows: Array, columns: Array) -> Array:
    """Interpolate a table's last two axes: to points, or to a grid if ``rows`` is a column."""
    north, east = lagrange_weights(nodes[0], rows.ravel()), lagrange_weights(nodes[1], columns)
    along_rows = table @ east
    return np.asarray(north.T @ along_rows if rows.ndim == 2 else (north * along_rows).sum(axis=-2))


class TrueMapCall(InMemoryCall):
    """A gravity call on a projected grid that has a CRS and lies on the sphere."""

    def __init__(self, given: TerrainInput, layers: Sequence[LayerGrids], request: Request) -> None:
        super().__init__(given, layers, request, CROP)
        cells, points = given.lattice.box.positions(), given.located
        if points is None:
            assert self.upward is not None
            self.places = *cells, np.nan_to_num(self.upward, nan=any_finite(self.upward))
        else:
            self.places = points.rows, points.columns, points.heights
        self.scale_nodes = [
            _chebyshev_nodes(np.append(own, theirs), _SCALE_NODES)
            for own, theirs in zip(cells, self.places, strict=False)
        ]
        east, north = self._offsets(*np.meshgrid(*self.scale_nodes, indexing="ij"))
        # The semi-axes of Tissot's indicatrix are the sum and the difference of these two.
        minor, major = np.sort([abs(east + 1j * north), abs(east - 1j * north)], axis=0) / 2
        self.anisotropy = float((minor / major).max())
        self.scale_table = np.log(major**2 - minor**2) / 4
        self.at_cells = self._half_log_length(*cells)
        self.at_stations = self._half_log_length(*self.places[:2])

    def _offsets(self, rows: Array, columns: Array, steps: Array | None = None) -> Array:
        """As `ground_offsets`, from places on the lattice; by default for a metre each way."""
        grid, lattice = self.given.grid, self.given.lattice
        x = grid.east.start * grid.units[1] + columns.ravel() * lattice.dx
        y = grid.north.start * grid.units[0] + rows.ravel() * lattice.dy
        with np.errstate(invalid="ignore"):
            if steps is None:
                ends = ground_offsets(grid.crs, x, y, _STEP * np.vstack([np.eye(2), -np.eye(2)]))
                offsets = (ends[:2] - ends[2:]) / (2 * _STEP)
            else:
                offsets = ground_offsets(grid.crs, x, y, steps)
        if not np.isfinite(offsets).all():
            raise ValueError(
                f"The grid or its stations reach beyond the map of {grid.crs.name}, where there "
                "are no true distances. Crop them, or resample to longitude and latitude."
            )
        return offsets.reshape(-1, *rows.shape)

    def _half_log_length(self, rows: Array, columns: Array) -> Array:
        """The a or b of the module's equation, at places on the lattice."""
        return _interpolate(self.scale_table, self.scale_nodes, rows, columns)

    def _solve(self, tolerances: Array, advance: Advance) -> tuple[Array, Array]:
        """Interpolate between calls on scaled lattices."""
        request, lattice = self.request, self.given.lattice
        size = np.max([planning.field_magnitudes(request, p) for p in self.problems], axis=0)
        # Chebyshev's error term, for a field whose n-th derivative in ln λ is n! times its size.
        quarter = max(np.ptp(self.at_cells), np.ptp(self.at_stations)) / 4
        for count in range(1, _MOST_NODES + 1):
            error = 4 * quarter**count * size
            if (error <= _INTERPOLATION_SHARE * tolerances).all():
                break
        a, b = (_chebyshev_nodes(v, count) for v in (self.at_stations, self.at_cells))
        by_station = lagrange_weights(a, self.at_stations)
        by_cell = lagrange_weights(b, self.at_cells) * np.exp(4 * self.at_cells)
        lebesgue = abs(by_station).sum(axis=0).max()
        share = _ENGINE_SHARE * tolerances / (lebesgue * b.size)
        total = np.zeros((len(request.names), *self.given.shape))
        bounds, report = np.zeros((a.size, len(total))), part_of(advance, 1 / (a.size * b.size))
        for i, j in np.ndindex(a.size, b.size):
            factor, call = float(np.exp(a[i] + b[j])), copy.copy(self)
            weights = by_cell[j] / factor**2
            call._set_model(
                replace(lattice, dx=factor * lattice.dx, dy=factor * lattice.dy),
                [replace(each, coefficients=each.coefficients * weights) for each in self.columns],
            )
            fields, errors = InMemoryCall._solve(call, share, report)
            total += by_station[i] * fields
            bounds[i] += errors
        # An interpolation that falls short is reported by `compute`, not repeated.
        self.shortfall = np.maximum(error - _INTERPOLATION_SHARE * tolerances, 0)
        return total, lebesgue * bounds.max(axis=0) + error - self.shortfall

    def compute(self) -> tuple[Array, Array]:
        """The fields, and their error bounds plus an estimate of what the map leaves untrue."""
        fields, bounds = super().compute()
        if not self.groups:
            return fields, bounds
        coarse, fine = self._remainder(*_COARSE), self._remainder(*_FINE)
        fields += fine

        def largest(values: Array) -> Array:
            return np.asarray(np.nan_to_num(abs(values)).reshape(len(values), -1).max(axis=1))

        # Near a station, a map that is not conformal misplaces masses by its anisotropy.
        bounds = bounds + self.shortfall + _SAFETY * largest(fine - coarse)
        bounds += self._near_error() + 2 * self.anisotropy * largest(fields)
        request = self.request
        entries = zip(request.names, request.units, bounds, request.loosest, strict=True)
        if listed := [f"{e:.2g} {unit} in {name}" for name, unit, e, limit in entries if e > limit]:
            cause = "the grid is wide or coarse for its map"
            if self.anisotropy > 1e-6:
                cause = f"its scale varies by up to {200 * self.anisotropy:.2g} % with direction"
            warn(
                f"Distances in {self.given.grid.crs.name} cannot be made true to the tolerance: "
                f"{cause}. The error is estimated at {', '.join(listed)}. State a tolerance to "
                "accept that, or resample the model to longitude and latitude."
            )
        return fields, bounds

    def _near_error(self) -> Array:
        """
        An estimate of the errors near a station, which the blocks do not resolve.

        A uniform scale within a cell moves its mass by about its side times the change of a across
        it. The field changes by that distance times its gradient, which is largest beside a wall.
        The tensor's horizontal axes also miss the turn of geodesics within the softening length.
        """
        lattice, filled = self.given.lattice, [p.extremes for p in self.problems[0] if p]
        if not filled:
            return np.zeros(len(self.request.names))
        cell = max(lattice.dx, lattice.dy)
        step = max(abs(np.diff(self.at_cells, axis=n)).max() for n in range(2))
        top, density = max(each.top for each in filled), max(each.density for each in filled)
        thickness = sum(each.thickness * each.density for each in filled) / density
        distance = max(self.places[2].min() - top, 0.0) + cell / 2
        gradients = (
            2 * np.pi * thickness,
            2 * np.log1p(thickness / distance),
            2 * np.pi * thickness / (distance * (distance + thickness)),
        )
        fields = [GRAVITY_FIELDS[name] for name in self.request.names]
        errors = np.array([step * cell / 2 * gradients[field.order] for field in fields])
        softening = self._softening()
        turn = step * softening / cell * min(thickness, softening) / max(distance, softening)
        errors += [np.pi * turn * (f.order == 2 and f.name != "g_zz") for f in fields]
        return np.asarray(errors * density * [abs(field.factor) for field in fields])

    def _softening(self) -> float:
        """A length that keeps the finer sum smooth beside a block's centre and between levels."""
        lattice = self.given.lattice
        spacings = zip(lattice.shape, (lattice.dy, lattice.dx), strict=True)
        side = max(spacing * max(size / _FINE[0], 1) for size, spacing in spacings)
        depth = max(c.top.max() for c in self.columns) - min(c.bottom.min() for c in self.columns)
        return float(max(0.6 * side, depth / _LEVELS))

    def _remainder(self, n_blocks: int, n_places: int) -> Array:
        """The field of blocks of cells where they truly are, minus where `_solve` has them."""
        lattice, radius = self.given.lattice, self.given.lattice.sphere_radius
        edges = [np.unique(np.linspace(0, n, n_blocks + 1).astype(int)) for n in lattice.shape]
        rows, columns = ((each[1:] + each[:-1] - 1) / 2 for each in edges)
        b = self._half_log_length(rows[:, None], columns).ravel()
        areas = lattice.dx * lattice.dy * np.exp(4 * self.at_cells)
        levels, masses = _block_masses(self.columns, areas, edges, radius)
        softening = self._softening() * _FINE[0] / n_blocks
        counts = n_places, n_places, _LEVELS
        *nodes, heights = map(_chebyshev_nodes, self.places, counts)
        fields = [GRAVITY_FIELDS[name] for name in self.request.names]
        components = [field.component for field in fields]
        table = np.zeros((len(fields), heights.size, nodes[0].size, nodes[1].size))
        a = self._half_log_length(nodes[0][:, None], nodes[1])
        for i, j in np.ndindex(a.shape):
            row, column = nodes[0][i : i + 1], nodes[1][j : j + 1]
            on_map = (
                (columns - column) * lattice.dx + 1j * lattice.dy * (rows - row)[:, None]
            ).ravel()
            steps = np.vstack([_STEP * np.eye(2), np.column_stack([on_map.real, on_map.imag])])
            true = self._offsets(row, column, steps)[:, 0]
            true *= abs(true[0]) / true[0]  # East is the direction of the grid's rows.
            true = true[2:] if true[1].imag > 0 else true[2:].conj()
            scaled = on_map * np.exp(a[i, j] + b)
            # The engine takes its lattice as equidistant about the station, which shrinks areas.
            shrunk = masses * np.sinc(abs(scaled) / (np.pi * radius))
            common = levels, heights, radius, softening, components
            table[..., i, j] = _sum_blocks(true, masses, *common) - _sum_blocks(
                scaled, shrunk, *common
            )
        by_height = lagrange_weights(heights, self.places[2])
        return np.array(
            [
                field.factor * (_interpolate(own, nodes, *self.places[:2]) * by_height).sum(axis=0)
                for field, own in zip(fields, table, strict=True)
            ]
        )


def _block_masses(
    layers: Sequence[Columns], areas: Array, edges: Sequence[Array], radius: float
) -> tuple[Array, Array]:
    """A few levels, and masses by level and block that have the stack's moments in height."""
    ends = np.array([(each.bottom.min(), each.top.max()) for each in layers])
    levels = _chebyshev_nodes(ends, _LEVELS)
    masses = np.zeros((levels.size, *areas.shape))
    for columns in layers:
        half = np.broadcast_to((columns.top - columns.bottom) / 2, areas.shape)
        for node, weight in zip(*leggauss(2 if columns.uniform else 8), strict=True):
            z = columns.bottom + half * (1 + node)
            mass = columns.density_of(z - columns.origin) * weight * half * (1 + z / radius) ** 2
            masses += lagrange_weights(levels, z) * mass * areas
    for axis, own in enumerate(edges, 1):
        masses = np.add.reduceat(masses, own[:-1], axis)
    return levels, masses.reshape(levels.size, -1)


def _sum_blocks(
    offsets: Array,
    masses: Array,
    levels: Array,
    heights: Array,
    radius: float,
    softening: float,
    components: Sequence[int],
) -> Array:
    """Kernel components by height, of softened point masses at complex offsets along the sphere."""
    angles, radii = abs(offsets) / radius, radius + levels[:, None]
    across = offsets * np.sinc(angles / np.pi) * radii / radius
    vector = across.real, across.imag, radii * np.cos(angles) - radius - heights[:, None, None]
    inverse = 1 / np.sqrt(abs(across) ** 2 + vector[2] ** 2 + softening**2)
    squared, potential = inverse * inverse, masses * inverse
    out = []
    for component in components:
        axes, term = list(AXES[component]), potential
        for axis in axes:
            term = term * vector[axis] * squared
        if ORDERS[component] == 2:
            term = 3 * term - (axes[0] == axes[1]) * potential * squared
        out.append(term.sum(axis=(1, 2)))
    return np.array(out)
