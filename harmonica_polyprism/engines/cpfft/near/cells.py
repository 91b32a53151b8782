"""List the columns that stations sum directly, as rows for `quadrature`."""

import math
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.geometry import CIRCLE, EARTH_RADIUS
from ....numerics.jit import bare, bare_kernel, inline
from ....numerics.lanes import variable

# A row: the numbers of the station and the cell, the column's sides relative to the station, its
# bottom and top, the station's height and latitude, then the density in powers of s, which spans
# [-1, 1] in height.
TARGET, INDEX, WEST, EAST, SOUTH, NORTH, BOTTOM, TOP, HEIGHT, SINE, COSINE, DENSITY = range(12)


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
def squared_chord(x: Any, y: Any, latitude: Any) -> Any:
    """To a place at offsets on a geographic grid, from a station at a latitude."""
    narrowing = np.cos(latitude) * np.cos(latitude + y / EARTH_RADIUS)
    sines = np.sin(x / (2 * EARTH_RADIUS)), np.sin(y / (2 * EARTH_RADIUS))
    return 4 * EARTH_RADIUS**2 * (narrowing * sines[0] ** 2 + sines[1] ** 2)


@inline
def weigh_columns(shares: Array, first: int, end: int, column: float, zone: Any) -> None:
    """Begin `weigh_row` for a station, with what all rows have in common."""
    _, handover, step = zone
    for i in range(first, end if handover[1] > 0 else first):
        shares[1, i] = 1 - _step(step, (abs(i - column) - handover[2]) / handover[3])


@bare
def weigh_row(
    shares: Array,
    first: int,
    end: int,
    station: tuple[float, float],
    j: int,
    lattice: Any,
    zone: Any,
) -> None:
    """
    Put the share of each cell of row j that is summed directly in ``shares[0]``.

    ``zone`` holds two limits and `Handover.packed`. A cell counts if the squared distance to its
    centre (the chord, on a geographic grid) is above the first limit and at most the second, less
    the share that the coarse grids take.
    """
    (row, column), (_, dy, dx, latitude, geographic), (limits, handover, step) = (
        station,
        lattice,
        zone,
    )
    y, own, columns = (j - row) * dy, shares[0, first:], shares[1, first:]
    kept = 1 - _step(step, (abs(j - row) - handover[0]) / handover[1]) if handover[1] > 0 else 1.0
    for i in range(end - first):
        own[i] = kept * columns[i] if handover[1] > 0 else 1.0
    for i in range(end - first if handover[5] > 0 else 0):
        distance = math.sqrt(((first + i - column) * handover[6]) ** 2 + y * y)
        own[i] += (1 - own[i]) * _step(step, (distance - handover[4]) / handover[5])
    for i in range(end - first if limits[0] >= 0 or limits[1] < np.inf else 0):
        x = (first + i - column) * dx
        square = x * x + y * y
        if geographic:
            square = squared_chord(x, y, latitude + row * dy / EARTH_RADIUS)
        own[i] -= 0.0 if limits[0] < square <= limits[1] else 1.0


@bare_kernel
def list_cells(
    cursor: Array,
    stations: Array,
    blocks: Array,
    surfaces: tuple[Array, Array, Array],
    pieces: Array,
    coefficients: Array,
    lattice: tuple[int, float, float, float, bool],
    zone: Any,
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
    n_rows, dy, dx, latitude0, geographic = lattice
    n_columns, terms = tops.shape[1], coefficients.shape[1]
    circle, count = CIRCLE / dx, variable(0)
    while cursor[0] < stations.shape[0]:
        s, b = cursor[0], cursor[1]
        row, column, height = stations[s, 0], stations[s, 1], stations[s, 2]
        latitude = latitude0 + row * dy / EARTH_RADIUS if geographic else 0.0
        sine, cosine = math.sin(latitude), math.cos(latitude)
        node_row, node_column = int(np.rint(row)), int(np.rint(column))
        first = max(node_column + blocks[b, 2], 0)
        last = min(node_column + blocks[b, 3], n_columns - 1)
        j = max(node_row + blocks[b, 0], cursor[2])
        weigh_columns(shares, first, last + 1, column, zone)
        while j <= min(node_row + blocks[b, 1], n_rows - 1):
            weigh_row(shares, first, last + 1, (row, column), j, lattice, zone)
            south, north = (j - 0.5 - row) * dy, (j + 0.5 - row) * dy
            if geographic:  # A cell whose node is a pole ends there.
                south = max(south, -CIRCLE / 4 - latitude * EARTH_RADIUS)
                north = min(north, CIRCLE / 4 - latitude * EARTH_RADIUS)
            jb, jt = row_of(bottoms, j), row_of(tops, j)
            jo, jc = row_of(origins, j), row_of(coefficients, j)
            for i in range(max(first, cursor[3]), last + 1):
                if count + pieces.shape[0] > cells.shape[0]:
                    cursor[2], cursor[3] = j, i
                    return count
                seam, weight = 0.0, shares[0, i]
                if weight == 0:
                    continue
                if geographic and 2 * abs(i - column) > circle:
                    seam = math.copysign(circle, i - column)
                origin = origins[jo, i]
                for p in range(pieces.shape[0]):
                    bottom = max(bottoms[jb, i], _off_station(origin + pieces[p, 0], height))
                    top = min(tops[jt, i], _off_station(origin + pieces[p, 1], height))
                    if top <= bottom:
                        continue
                    cells[count, TARGET], cells[count, INDEX] = s, j * n_columns + i
                    cells[count, WEST] = (i - 0.5 - column - seam) * dx
                    cells[count, EAST] = (i + 0.5 - column - seam) * dx
                    cells[count, SOUTH] = south
                    cells[count, NORTH] = north
                    cells[count, BOTTOM] = bottom
                    cells[count, TOP] = top
                    cells[count, HEIGHT] = height
                    cells[count, SINE] = sine
                    cells[count, COSINE] = cosine
                    cells[count, DENSITY] = weight * coefficients[p, 0, jc, i]
                    if terms > 1:
                        for k in range(1, terms):
                            cells[count, DENSITY + k] = weight * coefficients[p, k, jc, i]
                        middle = (0.5 * (top + bottom) - origin - pieces[p, 2]) / pieces[p, 3]
                        re_expand(cells, count, middle, 0.5 * (top - bottom) / pieces[p, 3])
                    count += 1
            cursor[3] = 0
            j += 1
        cursor[2] = 0
        cursor[1] = (b + 1) % blocks.shape[0]
        if cursor[1] == 0:
            cursor[0] += 1
    return count


@inline
def re_expand(cells: Array, n: int, middle: float, half: float) -> None:
    """Turn a row's polynomial in ``middle + half·s`` into one in ``s``."""
    end = cells.shape[1] - 1
    power = 1.0
    for done in range(DENSITY, end + 1):
        for k in range(end - 1, done - 1, -1):
            cells[n, k] += middle * cells[n, k + 1]
        cells[n, done] *= power
        power = power * half
