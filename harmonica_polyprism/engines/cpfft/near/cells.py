"""List the columns that stations sum directly, as rows for `columns.pairs`."""

import math
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ....numerics.jit import bare, bare_kernel, inline
from ....numerics.lanes import variable
from ....numerics.sphere import Geometry, compiled_squared_chord
from ...columns import pairs as pair
from ..planning.splines import Taper, step_table

#: The columns of `Columns.pieces`.
START, END, CENTRE, HALF = range(4)
#: The columns of ``blocks``: rectangles of offsets from a station's nearest node, ends included.
FIRST_ROW, LAST_ROW, FIRST_COLUMN, LAST_COLUMN = range(4)
_STATION, _BLOCK, _ROW, _COLUMN = range(4)  # the entries of a cursor


class Window(NamedTuple):
    """Some rows of a lattice: their number, the spacings, and the latitude of the first."""

    rows: int
    dy: float
    dx: float
    latitude: float
    geometry: Geometry


class ZoneLimits(NamedTuple):
    """
    Which share of each cell is summed directly.

    A cell counts if the squared distance to its centre (the chord, on a geographic grid) is above
    ``inner`` and at most ``outer``, minus the share that a `Taper` passes to the coarse grids.
    """

    inner: float
    outer: float
    rows: tuple[float, ...]
    columns: tuple[float, ...]
    rim: tuple[float, ...]
    disc: tuple[float, ...]
    step: Array

    @classmethod
    def of(cls, taper: Taper, inner: float = -1.0, outer: float = math.inf) -> "ZoneLimits":
        """The limits in the types for which the kernels are compiled."""
        ramps = taper.rows, taper.columns, taper.rim, taper.disc
        rows, columns, rim, disc = (tuple(map(float, ramp)) for ramp in ramps)
        return cls(float(inner), float(outer), rows, columns, rim, disc, step_table(taper.beta))


@inline
def row_of(grid: Array, row: int) -> int:
    """Where a row is stored: a grid that is the same on every row has a single one."""
    return row if grid.shape[-2] > 1 else 0


@inline
def _step(table: Array, position: float) -> float:
    """Read a smooth step from 0 to 1, tabulated between positions 0 and 1."""
    x = min(max(position, 0.0), 1.0) * (table.size - 1)
    n = min(int(x), table.size - 2)
    return float(table[n] + (x - n) * (table[n + 1] - table[n]))


@inline
def _off_station(cut: float, height: float) -> float:
    """A station on a cut between two pieces would take both limits from outside: lower the cut."""
    return cut - 1e-13 * (abs(cut) + 1) if cut == height else cut


@inline
def weigh_columns(shares: Array, first: int, end: int, column: float, zone: ZoneLimits) -> None:
    """Put the taper's factor for each column in ``shares[1]``, since all rows have it in common."""
    start, width = zone.columns
    for i in range(first, end if width > 0 else first):
        shares[1, i] = 1 - _step(zone.step, (abs(i - column) - start) / width)


@bare
def weigh_row(
    shares: Array,
    first: int,
    end: int,
    station: tuple[float, float],
    j: int,
    lattice: Window,
    zone: ZoneLimits,
) -> None:
    """Put the share of each cell of row j that is summed directly in ``shares[0]``."""
    (row, column), (start, width), (rim_start, rim_width, rim_dx) = station, zone.rows, zone.rim
    y, own, columns = (j - row) * lattice.dy, shares[0, first:], shares[1, first:]
    kept = 1 - _step(zone.step, (abs(j - row) - start) / width) if width > 0 else 1.0
    for i in range(end - first):
        own[i] = kept * columns[i] if width > 0 else 1.0
    for i in range(end - first if rim_width > 0 else 0):
        distance = math.sqrt(((first + i - column) * rim_dx) ** 2 + y * y)
        own[i] += (1 - own[i]) * _step(zone.step, (distance - rim_start) / rim_width)
    radius = lattice.geometry.radius
    disc_start, disc_width = zone.disc
    for i in range(end - first if zone.inner >= 0 or zone.outer < np.inf or disc_width else 0):
        x = (first + i - column) * lattice.dx
        square = x * x + y * y
        if lattice.geometry.geographic:
            latitude = lattice.latitude + row * lattice.dy / radius
            square = compiled_squared_chord(x, y, latitude, radius)
        if disc_width:
            own[i] = 1 - _step(zone.step, (math.sqrt(abs(square)) - disc_start) / disc_width)
        own[i] -= 0.0 if zone.inner < square <= zone.outer else 1.0


@bare_kernel
def list_cells(
    cursor: Array,
    stations: Array,
    blocks: Array,
    surfaces: tuple[Array, Array, Array],
    pieces: Array,
    coefficients: Array,
    lattice: Window,
    zone: ZoneLimits,
    shares: Array,
    cells: Array,
) -> int:
    """
    Fill ``cells`` from where ``cursor`` (station, block, row, column) stands, and move it on.

    ``stations`` holds fractional row, column and height; ``blocks`` the first and last row and
    column of rectangles about the nearest node. ``shares`` is work space of two
    rows, for `weigh_row`.
    """
    bottoms, tops, origins = surfaces
    n_rows, dy, dx, latitude0, (geographic, _, radius) = lattice
    n_columns, terms = tops.shape[1], coefficients.shape[1]
    circle, count = 2 * math.pi * radius / dx, variable(0)
    while cursor[_STATION] < stations.shape[0]:
        s, b = cursor[_STATION], cursor[_BLOCK]
        row, column, height = stations[s, 0], stations[s, 1], stations[s, 2]
        latitude = latitude0 + row * dy / radius if geographic else 0.0
        sine, cosine = math.sin(latitude), math.cos(latitude)
        node_row, node_column = int(np.rint(row)), int(np.rint(column))
        first = max(node_column + blocks[b, FIRST_COLUMN], 0)
        last = min(node_column + blocks[b, LAST_COLUMN], n_columns - 1)
        j = max(node_row + blocks[b, FIRST_ROW], cursor[_ROW])
        weigh_columns(shares, first, last + 1, column, zone)
        while j <= min(node_row + blocks[b, LAST_ROW], n_rows - 1):
            weigh_row(shares, first, last + 1, (row, column), j, lattice, zone)
            south, north = (j - 0.5 - row) * dy, (j + 0.5 - row) * dy
            if geographic:  # A cell whose node is a pole ends there.
                south = max(south, (-math.pi / 2 - latitude) * radius)
                north = min(north, (math.pi / 2 - latitude) * radius)
            jb, jt = row_of(bottoms, j), row_of(tops, j)
            jo, jc = row_of(origins, j), row_of(coefficients, j)
            for i in range(max(first, cursor[_COLUMN]), last + 1):
                if count + pieces.shape[0] > cells.shape[0]:
                    cursor[_ROW], cursor[_COLUMN] = j, i
                    return count
                seam, weight = 0.0, shares[0, i]
                if weight == 0:
                    continue
                if geographic and 2 * abs(i - column) > circle:
                    seam = math.copysign(circle, i - column)
                origin = origins[jo, i]
                for p in range(pieces.shape[0]):
                    bottom = max(bottoms[jb, i], _off_station(origin + pieces[p, START], height))
                    top = min(tops[jt, i], _off_station(origin + pieces[p, END], height))
                    if top <= bottom:
                        continue
                    cells[count, pair.TARGET], cells[count, pair.INDEX] = s, j * n_columns + i
                    cells[count, pair.WEST] = (i - 0.5 - column - seam) * dx
                    cells[count, pair.EAST] = (i + 0.5 - column - seam) * dx
                    cells[count, pair.SOUTH] = south
                    cells[count, pair.NORTH] = north
                    cells[count, pair.BOTTOM] = bottom
                    cells[count, pair.TOP] = top
                    cells[count, pair.HEIGHT] = height
                    cells[count, pair.SINE] = sine
                    cells[count, pair.COSINE] = cosine
                    cells[count, pair.DENSITY] = weight * coefficients[p, 0, jc, i]
                    if terms > 1:
                        for k in range(1, terms):
                            cells[count, pair.DENSITY + k] = weight * coefficients[p, k, jc, i]
                        middle = (0.5 * (top + bottom) - origin - pieces[p, CENTRE]) / pieces[
                            p, HALF
                        ]
                        pair.re_expand(cells, count, middle, 0.5 * (top - bottom) / pieces[p, HALF])
                    count += 1
            cursor[_COLUMN] = 0
            j += 1
        cursor[_ROW] = 0
        cursor[_BLOCK] = (b + 1) % blocks.shape[0]
        if cursor[_BLOCK] == 0:
            cursor[_STATION] += 1
    return count
