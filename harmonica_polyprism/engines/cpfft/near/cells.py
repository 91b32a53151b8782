"""List the columns that stations sum directly, as rows for `quadrature`."""

import math

import numpy as np

from ....numerics.arrays import Array
from ....numerics.geometry import EARTH_RADIUS
from ....numerics.jit import bare_kernel, inline

# A row: the station's number, the column's sides relative to the station, its bottom and top, the
# station's height and latitude, then the density in powers of s, which spans [-1, 1] in height.
TARGET, WEST, EAST, SOUTH, NORTH, BOTTOM, TOP, HEIGHT, SINE, COSINE, DENSITY = range(11)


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


@bare_kernel
def list_cells(
    cursor: Array,
    stations: Array,
    blocks: Array,
    surfaces: tuple[Array, Array, Array],
    pieces: Array,
    coefficients: Array,
    lattice: tuple[int, float, float, float, bool],
    limits: tuple[float, float],
    handover: Array,
    step: Array,
    kept: Array,
    cells: Array,
) -> int:
    """
    Fill ``cells`` from where ``cursor`` (station, block, row, column) stands, and move it on.

    ``stations`` holds fractional row, column and height; ``blocks`` the first and last row and
    column of rectangles about the nearest node. A cell counts if the squared distance to its
    centre (the chord, on a geographic grid) is above ``limits[0]`` and at most ``limits[1]``, less
    the share that the coarse grids take, which ``handover`` describes (see `Handover.packed`).
    ``kept`` is work space, a row long.
    """
    bottoms, tops, origins = surfaces
    n_rows, dy, dx, latitude0, geographic = lattice
    n_columns, terms = tops.shape[1], coefficients.shape[1]
    limited = limits[0] >= 0 or limits[1] < np.inf
    circle = 2 * math.pi * EARTH_RADIUS / dx
    count = 0
    while cursor[0] < stations.shape[0]:
        s, b = cursor[0], cursor[1]
        row, column, height = stations[s, 0], stations[s, 1], stations[s, 2]
        latitude = latitude0 + row * dy / EARTH_RADIUS if geographic else 0.0
        sine, cosine = math.sin(latitude), math.cos(latitude)
        node_row, node_column = int(np.rint(row)), int(np.rint(column))
        first = max(node_column + blocks[b, 2], 0)
        last = min(node_column + blocks[b, 3], n_columns - 1)
        j = max(node_row + blocks[b, 0], cursor[2])
        if handover[1] > 0:
            for i in range(first, last + 1):
                kept[i] = 1 - _step(step, (abs(i - column) - handover[2]) / handover[3])
        while j <= min(node_row + blocks[b, 1], n_rows - 1):
            y = (j - row) * dy
            row_part, row_factor = y * y, 1.0
            if geographic and limited:
                row_part = (2 * EARTH_RADIUS * math.sin(y / (2 * EARTH_RADIUS))) ** 2
                row_factor = cosine * math.cos(latitude + y / EARTH_RADIUS)
            kept_y = 1.0
            if handover[1] > 0:
                kept_y -= _step(step, (abs(j - row) - handover[0]) / handover[1])
            jb, jt = row_of(bottoms, j), row_of(tops, j)
            jo, jc = row_of(origins, j), row_of(coefficients, j)
            for i in range(max(first, cursor[3]), last + 1):
                if count + pieces.shape[0] > cells.shape[0]:
                    cursor[2], cursor[3] = j, i
                    return count
                seam = 0.0
                if geographic and 2 * abs(i - column) > circle:
                    seam = math.copysign(circle, i - column)
                weight = 1.0
                if limited:
                    x = (i - column - seam) * dx
                    if geographic:
                        x = 2 * EARTH_RADIUS * math.sin(x / (2 * EARTH_RADIUS))
                    if not limits[0] < row_part + row_factor * x * x <= limits[1]:
                        weight = 0.0
                if handover[1] > 0:
                    taken = 1 - kept[i] * kept_y
                    if handover[5] > 0:
                        distance = math.sqrt(((i - column) * handover[6]) ** 2 + y * y)
                        taken *= 1 - _step(step, (distance - handover[4]) / handover[5])
                    weight -= taken
                if weight == 0:
                    continue
                origin = origins[jo, i]
                for p in range(pieces.shape[0]):
                    bottom = max(bottoms[jb, i], _off_station(origin + pieces[p, 0], height))
                    top = min(tops[jt, i], _off_station(origin + pieces[p, 1], height))
                    if top <= bottom:
                        continue
                    cells[count, TARGET] = s
                    cells[count, WEST] = (i - 0.5 - column - seam) * dx
                    cells[count, EAST] = (i + 0.5 - column - seam) * dx
                    cells[count, SOUTH] = (j - 0.5 - row) * dy
                    cells[count, NORTH] = (j + 0.5 - row) * dy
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
                        _re_expand(cells, count, middle, 0.5 * (top - bottom) / pieces[p, 3])
                    count += 1
            cursor[3] = 0
            j += 1
        cursor[2] = 0
        cursor[1] = (b + 1) % blocks.shape[0]
        if cursor[1] == 0:
            cursor[0] += 1
    return count


@inline
def _re_expand(cells: Array, n: int, middle: float, half: float) -> None:
    """Turn a row's polynomial in ``middle + half·s`` into one in ``s``."""
    end = cells.shape[1] - 1
    power = 1.0
    for done in range(DENSITY, end + 1):
        for k in range(end - 1, done - 1, -1):
            cells[n, k] += middle * cells[n, k + 1]
        cells[n, done] *= power
        power *= half
