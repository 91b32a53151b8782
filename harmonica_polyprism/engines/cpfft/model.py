"""What the engine is given: a lattice, the columns on it, and the stations."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.sphere import EARTH_RADIUS, Geometry

#: The ``pieces`` of columns that have a single polynomial.
ONE_PIECE = np.array([[-np.inf, np.inf, 0.0, 1.0]])


class Box(NamedTuple):
    """A rectangle of indices. As in a slice, the last row and column are left out."""

    row: int
    row_end: int
    column: int
    column_end: int

    @property
    def shape(self) -> tuple[int, int]:
        """Numbers of rows and columns."""
        return self.row_end - self.row, self.column_end - self.column

    def positions(self) -> tuple[Array, Array]:
        """The rows and the columns of the nodes, in shapes that broadcast."""
        return np.arange(*self[:2], dtype=float)[:, None], np.arange(*self[2:], dtype=float)

    def grown(self, rows: int, columns: int) -> "Box":
        """The box with a margin on all sides."""
        return Box(
            self.row - rows, self.row_end + rows, self.column - columns, self.column_end + columns
        )

    def overlap(self, other: "Box") -> "Box":
        """The part that lies in both boxes; it may have no rows or no columns."""
        row, column = max(self.row, other.row), max(self.column, other.column)
        row_end = max(row, min(self.row_end, other.row_end))
        return Box(row, row_end, column, max(column, min(self.column_end, other.column_end)))

    def hull(self, other: "Box") -> "Box":
        """The smallest box that holds both."""
        low, high = np.minimum(self, other).tolist(), np.maximum(self, other).tolist()
        return Box(low[0], high[1], low[2], high[3])

    def tiles(self, rows: int, columns: int) -> list["Box"]:
        """Cut the box into tiles of at most so many rows and columns, row after row."""
        return [
            Box(row, row + rows, column, column + columns).overlap(self)
            for row in range(self.row, self.row_end, rows)
            for column in range(self.column, self.column_end, columns)
        ]

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Where the box lies in an array that covers ``outer``."""
        return (
            slice(self.row - outer.row, self.row_end - outer.row),
            slice(self.column - outer.column, self.column_end - outer.column),
        )


@dataclass(frozen=True)
class Lattice:
    """
    The nodes of a DEM, with rows running north and columns east.

    On a geographic grid the spacings are ``sphere_radius`` times the angles, and ``latitude``
    is that of the first row, in radians. ``curved`` puts the columns on that sphere.
    """

    shape: tuple[int, int]
    dy: float
    dx: float
    geographic: bool = False
    curved: bool = False
    latitude: float = 0.0
    sphere_radius: float = EARTH_RADIUS

    @property
    def box(self) -> Box:
        """All the nodes."""
        return Box(0, self.shape[0], 0, self.shape[1])

    @property
    def geometry(self) -> Geometry:
        """How the lattice lies in space, as the kernels take it."""
        return Geometry(self.geographic, self.curved, float(self.sphere_radius))

    @property
    def planar(self) -> bool:
        """Whether the sphere plays no part."""
        return self.geometry.planar

    @property
    def curvature(self) -> float:
        """The inverse radius of the surface on which the columns stand."""
        return self.geometry.curvature

    @property
    def circumference(self) -> float:
        """The length of a great circle."""
        return self.geometry.circumference

    def latitudes(self, rows: Array | float) -> Array:
        """Latitudes of rows, in radians; zero on a projected grid."""
        return np.asarray(self.geographic * (self.latitude + rows * (self.dy / self.sphere_radius)))

    def widths(self, box: Box) -> tuple[float, float]:
        """Least and greatest east-west spacing, in metres, on the rows of a box."""
        south, north = self.latitudes(np.array([box.row, box.row_end - 1.0]))
        nearest_pole = min(max(abs(south), abs(north)), math.pi / 2)
        return self.dx * math.cos(nearest_pole), self.dx * math.cos(max(south, -north, 0.0))

    def levels(self, heights: Array) -> Array:
        """The vertical coordinate in which the kernel depends on differences alone."""
        return np.log1p(heights * self.curvature) / self.curvature if self.curved else heights

    def heights(self, levels: Array) -> Array:
        """The inverse of `levels`."""
        return np.expm1(levels * self.curvature) / self.curvature if self.curved else levels

    def stretch(self, heights: Array) -> Array:
        """How fast the `levels` grow with height."""
        return np.asarray(1 / (1 + self.curvature * heights))


@dataclass(frozen=True)
class Columns:
    """
    The mass in a box of the lattice. A grid that is the same on every row has a single row.

    With ``u = z - origin``, the density between ``pieces[p, 0]`` and ``pieces[p, 1]`` is
    ``Σ coefficients[p, k]·((u - pieces[p, 2]) / pieces[p, 3])**k``. An empty cell has no thickness.
    """

    box: Box
    bottom: Array
    top: Array
    origin: Array
    pieces: Array
    coefficients: Array

    @property
    def surfaces(self) -> tuple[Array, Array, Array]:
        """Bottom, top and origin, as the kernels take them."""
        return self.bottom, self.top, self.origin

    @property
    def uniform(self) -> bool:
        """Whether each column has one density from bottom to top."""
        return self.coefficients.shape[:2] == (1, 1) and bool(np.isinf(self.pieces[0, :2]).all())

    @property
    def terms(self) -> int:
        """The number of coefficients in all pieces, or 0 for uniform columns."""
        return 0 if self.uniform else math.prod(self.coefficients.shape[:2])

    @staticmethod
    def level(grid: Array) -> bool:
        """Whether one of the grids is the same in all columns."""
        return grid.shape[-2] == 1 and bool((grid == grid[..., :1]).all())

    @property
    def profile(self) -> Array | None:
        """The coefficients by piece and power, if all columns share them."""
        return self.coefficients[..., 0, 0] if self.level(self.coefficients) else None

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The range of ``z - origin`` within the columns; inverted if they are all empty."""
        low, high = np.broadcast_arrays(self.bottom - self.origin, self.top - self.origin)
        filled = high > low
        lowest = float(low.min(where=filled, initial=np.inf))
        return lowest, float(high.max(where=filled, initial=-np.inf))

    def density_at(
        self, rows: Array, places: Array, heights: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        """
        The density at stations within the rock, and whether they are on an east or a north wall.

        On a wall with rock on both sides it is the mean of the two.
        """
        rows, places = rows - self.box.row, places - self.box.column
        walls = places % 1 == 0.5, rows % 1 == 0.5
        total, solid = np.zeros(heights.shape), np.ones(heights.shape, bool)
        sides = (
            (np.ceil(rows - 0.5), np.ceil(places - 0.5)),
            (np.floor(rows + 0.5), np.floor(places + 0.5)),
        )
        sides = sides[: 1 + any(wall.any() for wall in walls)]  # type: ignore[assignment]
        for row, place in sides:
            j, i = row.clip(0, self.box.shape[0] - 1), place.clip(0, self.box.shape[1] - 1)

            def own(grid: Array, j: Array = j, i: Array = i) -> Array:
                return grid[..., j.astype(int) * (grid.shape[-2] > 1), i.astype(int)]

            solid &= (
                (j == row) & (i == place) & (own(self.bottom) < heights) & (heights < own(self.top))
            )
            if not solid.any():
                break
            total += _evaluate(self.pieces, map(own, self.coefficients), heights - own(self.origin))
        return solid * total / len(sides), walls

    def density_of(self, u: Array) -> Array:
        """Each column's density at some ``z - origin``, as if it reached there."""
        return _evaluate(self.pieces, self.coefficients, u)

    def of_unit_density(self) -> "Columns":
        """The same columns, with a density of 1 kg/m³."""
        return replace(self, pieces=ONE_PIECE, coefficients=np.ones((1, 1, 1, self.box.shape[1])))

    def window(self, box: Box) -> "Columns":
        """The columns that lie in ``box``."""
        box = box.overlap(self.box)
        rows, columns = box.within(self.box)

        def cut(grid: Array) -> Array:
            return np.ascontiguousarray(
                grid[..., rows if grid.shape[-2] > 1 else slice(1), columns]
            )

        return replace(
            self,
            box=box,
            bottom=cut(self.bottom),
            top=cut(self.top),
            origin=cut(self.origin),
            coefficients=cut(self.coefficients),
        )


def _evaluate(pieces: Array, coefficients: Any, u: Array) -> Array:
    total = np.zeros(u.shape)
    for (start, end, centre, half), series in zip(pieces, coefficients, strict=True):
        density = np.polynomial.polynomial.polyval((u - centre) / half, series, tensor=False)
        total += np.where((start <= u) & (u < end), density, 0)
    return total


@dataclass(frozen=True)
class Nodes:
    """One station over each node of a box."""

    box: Box
    heights: Array

    def window(self, box: Box) -> "Nodes":
        """The stations that lie in ``box``."""
        return Nodes(box, np.ascontiguousarray(self.heights[box.within(self.box)]))

    def table(self, part: slice) -> Array:
        """Row, column and height of some of the stations."""
        rows, columns = np.divmod(np.arange(*part.indices(self.heights.size)), self.box.shape[1])
        heights = self.heights[rows, columns]
        return np.column_stack([rows + self.box.row, columns + self.box.column, heights])


@dataclass(frozen=True)
class Points:
    """Stations anywhere, at fractional rows and columns of the lattice."""

    rows: Array
    columns: Array
    heights: Array

    @property
    def box(self) -> Box:
        """The nodes around all the stations."""
        rows, columns = (
            (math.floor(a.min()), math.ceil(a.max()) + 1) for a in (self.rows, self.columns)
        )
        return Box(*rows, *columns)

    def subset(self, chosen: Array) -> "Points":
        """Some of the stations."""
        return Points(self.rows[chosen], self.columns[chosen], self.heights[chosen])

    def table(self, part: slice) -> Array:
        """Row, column and height of some of the stations."""
        return np.column_stack([self.rows[part], self.columns[part], self.heights[part]])


NodesOrPoints = Nodes | Points
