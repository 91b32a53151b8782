"""Direct summation: of whole models at a few stations, and of the zones that no FFT takes."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..fields import ORDERS
from ..kernels import terrain_cells as cell
from ..kernels.prism_pairs import prism_pairs
from ..kernels.terrain_geometry import EARTH_RADIUS, Array
from ..kernels.terrain_quadrature import MOST_NODES, sum_columns, workspace
from ..threads import Advance, run_tasks, stop_if_abandoned
from .gauss import rules_up_to, squared_ratios
from .model import Box, Columns, Lattice, Stations
from .problem import Problem
from .splines import NO_HANDOVER, Handover

_BATCH = 16_384  # cells at a time: enough to fill the buckets, few enough for the cache
_TASK = 500_000  # cells in one task: a few hundredths of a second
_TIE = 1 + 1e-12  # a centre on the rim, give or take round-off, is within it


@dataclass(frozen=True)
class Quadrature:
    """How finely columns are integrated: see `sum_columns`."""

    lattice: Lattice
    components: Array
    ratios2: Array
    largest_prism: float

    @classmethod
    def meeting(cls, problem: Problem, errors: Array) -> "Quadrature":
        """The rules that keep each component's error, summed over all cells, within ``errors``."""
        orders = [ORDERS[component] for component in problem.components]
        ratios2 = np.max(
            [
                squared_ratios(0.7 * error / problem.magnitude(order), order)
                for error, order in zip(errors, orders, strict=True)
            ],
            axis=0,
        )
        largest = math.inf
        if any(problem.lattice.geometry):
            extent = min(map(_flat_extent, [problem] * len(orders), orders, 0.3 * errors))
            largest = extent / (math.sqrt(ratios2[-1]) + 2)
        return cls(problem.lattice, np.array(problem.components), ratios2, largest)

    def add(self, cells: Array, out: Array) -> None:
        """Add the fields of a list of cells to ``out[component, target]``."""
        terms = cells.shape[1] - cell.DENSITY
        rules, buffers = rules_up_to(MOST_NODES + terms // 2), workspace(terms)
        near = np.empty((2 * _BATCH, 5))
        while len(cells):
            stop_if_abandoned()
            settings = self.components, self.lattice.geometry, self.ratios2, self.largest_prism
            done, count = sum_columns(cells, *settings, rules, buffers, out, near)
            if count:
                self._add_prisms(cells[near[:count, 0].astype(int)], near[:count, 1:], out)
            cells = cells[done:]

    def _add_prisms(self, cells: Array, sides: Array, out: Array) -> None:
        height = cells[:, cell.HEIGHT, None]
        bounds = np.hstack([sides, cells[:, [cell.BOTTOM, cell.TOP]] - height])
        bounds[:, :2] *= cells[:, cell.COSINE, None]
        if self.lattice.curved:
            bounds[:, :4] *= 1 + height / EARTH_RADIUS
        fields = prism_pairs(bounds, np.ascontiguousarray(cells[:, cell.DENSITY :]))
        for row, component in zip(out, self.components, strict=True):
            np.add.at(row, cells[:, cell.TARGET].astype(int), fields[:, component])


def _flat_extent(problem: Problem, order: int, error: float) -> float:
    """
    How far from a station the columns of a sphere may be taken for prisms.

    Their walls are misplaced by the distance squared over the radius of curvature, which is that
    of the parallels where they bend more than the Earth does.
    """
    curvature = (
        1 + problem.lattice.dx / max(problem.widths[0], 1e-3 * problem.lattice.dx)
    ) / EARTH_RADIUS
    allowed = error / (problem.extremes.density * curvature)
    if order == 2:
        return allowed / 8
    return math.sqrt(allowed / (40 if order == 1 else 8 * problem.extremes.thickness))


def _limits(problem: Problem) -> tuple[float, float]:
    """The two radii, as `list_cells` compares them."""

    def squared(radius: float) -> float:
        if problem.lattice.geographic:
            if radius >= math.pi * EARTH_RADIUS:
                return math.inf
            radius = 2 * EARTH_RADIUS * math.sin(radius / (2 * EARTH_RADIUS))
        return radius**2 * _TIE

    return squared(problem.inner_radius) if problem.inner_radius else -1.0, squared(problem.radius)


def sum_directly(
    problem: Problem,
    quadrature: Quadrature,
    columns: Columns,
    stations: Stations,
    blocks: Array,
    threads: int,
    advance: Advance,
    handover: Handover = NO_HANDOVER,
) -> Array:
    """
    Sum the cells that lie in ``blocks`` about each station, less what ``handover`` passes on.

    Returns an array of the components by the stations.
    """
    lattice, n_stations = problem.lattice, stations.heights.size
    out = np.zeros((len(problem.components), n_stations))
    sides = np.minimum(blocks[:, 1::2] - blocks[:, ::2] + 1, columns.box.shape)
    load = int(sides.prod(axis=1).sum())
    if load == 0:
        advance(1.0)
        return out.reshape(-1, *stations.heights.shape)
    # A station with many cells shares them out by rows; else a task takes several stations.
    edges = np.linspace(columns.box.row, columns.box.row_end, load // _TASK + 2).astype(int)
    edges = np.unique(edges).tolist()
    strips = [columns.window(Box(*rows, *columns.box[2:])) for rows in itertools.pairwise(edges)]
    size = min(max(_TASK // (load + 500), 1), math.ceil(n_stations / 16))
    tasks = [(slice(n, n + size), strip) for n in range(0, n_stations, size) for strip in strips]
    limits, packed = _limits(problem), handover.packed()

    def run(task: tuple[slice, Columns]) -> Array:
        part, strip = task
        table = stations.table(part) - [strip.box.row, strip.box.column, 0.0]
        latitude = float(lattice.latitudes(strip.box.row))
        grid = strip.box.shape[0], lattice.dy, lattice.dx, latitude, lattice.geographic
        model = strip.surfaces, strip.pieces, strip.coefficients, grid, limits
        cursor, kept = np.zeros(4, dtype=np.int64), np.empty(strip.box.shape[1])
        cells = np.empty((_BATCH + len(strip.pieces), cell.DENSITY + strip.coefficients.shape[1]))
        fields = np.zeros((len(out), len(table)))
        while cursor[0] < len(table):
            count = cell.list_cells(cursor, table, blocks, *model, *packed, kept, cells)
            quadrature.add(cells[:count], fields)
        advance(1 / len(tasks))
        return fields

    for (part, _), fields in zip(tasks, run_tasks(run, tasks, threads), strict=True):
        out[:, part] += fields
    return out.reshape(-1, *stations.heights.shape)
