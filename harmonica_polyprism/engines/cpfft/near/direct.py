"""Direct summation: of whole models at a few stations, and of the zones that no FFT takes."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....fields import ORDERS
from ....numerics.arrays import Array
from ....numerics.gauss import MOST_NODES, rules_up_to, squared_ratios
from ....numerics.geometry import CIRCLE, EARTH_RADIUS
from ....threads import Advance, run_tasks, stop_if_abandoned
from ...prisms.pairs import prism_pairs
from ...survey.places import OFF_POLE
from ..model import Box, Columns, Lattice, NodesOrPoints
from ..planning.problem import Problem
from ..planning.splines import NO_HANDOVER, Handover
from . import cells as cell
from .plane import Rows, series_reaches
from .quadrature import sum_columns, workspace

_BATCH = 16_384  # cells at a time: enough to fill the buckets, few enough for the cache
_TASK = 500_000  # cells in one task: a few hundredths of a second
_SERIES_GAIN = 16  # times as many, where series serve
_TIE = 1 + 1e-12  # a centre on the rim, give or take round-off, is within it
_BY_POLE = 1e-3  # radians: `_flat_extent` allows for the parallels' bend up to so near a pole
_RULES_SHARE, _FLAT_SHARE = 0.7, 0.3  # of the error: Gauss rules, and prisms in place of a sphere


@dataclass(frozen=True)
class Quadrature:
    """How finely columns are integrated: see `sum_columns`."""

    lattice: Lattice
    components: Array
    ratios2: Array
    largest_prism: float
    density: float
    #: For uniform columns on the plane, which need no Gauss rules: see `series_reaches`.
    reaches: tuple[float, float] | None
    tall: bool | None = True

    @classmethod
    def meeting(cls, problem: Problem, errors: Array) -> "Quadrature":
        """The rules that keep each component's error, summed over all cells, within ``errors``."""
        orders = [ORDERS[component] for component in problem.components]
        ratios2 = np.max(
            [
                squared_ratios(_RULES_SHARE * error / problem.magnitude(order), order)
                for error, order in zip(errors, orders, strict=True)
            ],
            axis=0,
        )
        largest = math.inf
        if any(problem.lattice.geometry):
            extent = min(map(_flat_extent, [problem] * len(orders), orders, _FLAT_SHARE * errors))
            largest = extent / (math.sqrt(ratios2[-1]) + 2)
        return cls(
            problem.lattice,
            np.array(problem.components),
            ratios2,
            largest,
            problem.extremes.density,
            series_reaches(problem, errors),
        )

    def add(self, batches: Iterable[Array], terms: int, out: Array) -> None:
        """Add lists of cells, each with so many coefficients, to ``out[component, target]``."""
        rules, buffers = rules_up_to(MOST_NODES + terms // 2), workspace(terms)
        settings = self.components, self.lattice.geometry, self.ratios2, self.largest_prism
        near, prisms, waiting = np.empty((2 * _BATCH, 5)), [], 0
        for cells in batches:
            while len(cells):
                stop_if_abandoned()
                done, count = sum_columns(
                    cells, *settings, 1 / self.density, rules, buffers, out, near, self.tall
                )
                # A few prisms at a time would cost more in Python than in the kernel.
                prisms.append(np.hstack([cells[near[:count, 0].astype(int)], near[:count, 1:]]))
                cells, waiting = cells[done:], waiting + count
                if waiting > _BATCH:
                    self._add_prisms(np.vstack(prisms), out)
                    prisms, waiting = [], 0
        if waiting:
            self._add_prisms(np.vstack(prisms), out)

    def _add_prisms(self, rows: Array, out: Array) -> None:
        """Add parts of cells as prisms: each row is a cell, then the part's four sides."""
        cells, sides = rows[:, :-4], rows[:, -4:]
        bounds = np.hstack([sides, cells[:, [cell.BOTTOM, cell.TOP]]])
        station = cells[:, cell.HEIGHT], cells[:, cell.COSINE], self.lattice.curved
        fields = flat_prisms(bounds, *station, cells[:, cell.DENSITY :])
        for row, component in zip(out, self.components, strict=True):
            np.add.at(row, cells[:, cell.TARGET].astype(int), fields[:, component])


def flat_prisms(
    bounds: Array, heights: Array, cosines: Array, curved: bool, densities: Array
) -> Array:
    """
    The ten components of narrow columns, each taken as a prism in its station's frame.

    The sides in ``bounds`` are offsets on the grid, and the stations have ``heights`` and the
    ``cosines`` of their latitudes.
    """
    sides = bounds[:, :4] * (1 + curved * heights[:, None] / EARTH_RADIUS)
    sides[:, :2] *= cosines[:, None]
    bounds = np.hstack([sides, bounds[:, 4:] - heights[:, None]])
    return prism_pairs(bounds, np.ascontiguousarray(densities))


def _flat_extent(problem: Problem, order: int, error: float) -> float:
    """
    How far from a station the columns of a sphere may be taken for prisms.

    Their walls are misplaced by the distance squared over the radius of curvature, which is that
    of the parallels where they bend more than the Earth does.
    """
    curvature = (
        1 + problem.lattice.dx / max(problem.widths[0], _BY_POLE * problem.lattice.dx)
    ) / EARTH_RADIUS
    allowed = error / (problem.extremes.density * curvature)
    if order == 2:
        return allowed / 8
    return math.sqrt(allowed / (40 if order == 1 else 8 * problem.extremes.thickness))


def rim_limits(problem: Problem) -> tuple[float, float]:
    """The two radii, as `weigh_row` compares them."""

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
    stations: NodesOrPoints,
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
        return problem.mixed(out).reshape(-1, *stations.heights.shape)
    # A station with many cells shares them out by rows; else a task takes several stations.
    reaches = quadrature.reaches
    most = _TASK * (_SERIES_GAIN if reaches else 1)
    edges = np.linspace(columns.box.row, columns.box.row_end, load // _TASK + 2).astype(int)
    edges = np.unique(edges).tolist()
    strips = [columns.window(Box(*rows, *columns.box[2:])) for rows in itertools.pairwise(edges)]
    packed = [reaches and Rows(lattice, strip, quadrature.components, reaches) for strip in strips]
    size = min(max(most // (load + 500), 1), math.ceil(n_stations / 16))
    parts = [slice(n, n + size) for n in range(0, n_stations, size)]
    tasks = list(itertools.product(parts, range(len(strips))))
    zone = rim_limits(problem), *handover.packed()

    def run(task: tuple[slice, int]) -> Array:
        strip, rows = strips[task[1]], packed[task[1]]
        table = stations.table(task[0]) - [strip.box.row, strip.box.column, 0.0]
        if rows:
            fields = rows.sum(table, blocks, _grid(lattice, strip), zone)
        else:
            fields = np.zeros((len(out), len(table)))
            rules = _step_off_poles(table, float(lattice.latitudes(strip.box.row)), quadrature)
            batches = cell_batches(lattice, strip, table, blocks, zone)
            rules.add(batches, strip.coefficients.shape[1], fields)
        advance(1 / len(tasks))
        return fields

    for (part, _), fields in zip(tasks, run_tasks(run, tasks, threads), strict=True):
        out[:, part] += fields
    return problem.mixed(out).reshape(-1, *stations.heights.shape)


def _step_off_poles(stations: Array, latitude: float, quadrature: Quadrature) -> Quadrature:
    """For the tensor, move stations to `OFF_POLE` from a pole, and give rules that hold there."""
    lattice = quadrature.lattice
    if not lattice.geographic or 2 not in np.take(ORDERS, quadrature.components):
        return quadrature
    y = latitude * EARTH_RADIUS + stations[:, 0] * lattice.dy
    gaps = CIRCLE / 4 - abs(y)
    stations[:, 0] -= np.sign(y) * (OFF_POLE - gaps).clip(0) / lattice.dy
    shrink = min(float(gaps.min(initial=np.inf).clip(OFF_POLE)) / (_BY_POLE * EARTH_RADIUS), 1.0)
    return replace(quadrature, largest_prism=shrink * quadrature.largest_prism)


def _grid(lattice: Lattice, columns: Columns) -> tuple[int, float, float, float, bool]:
    latitude = float(lattice.latitudes(columns.box.row))
    return columns.box.shape[0], lattice.dy, lattice.dx, latitude, lattice.geographic


def cell_batches(
    lattice: Lattice, columns: Columns, stations: Array, blocks: Array, zone: Any
) -> Iterator[Array]:
    """The rows that `Quadrature.add` takes, for stations counted from the columns' first cell."""
    model = columns.surfaces, columns.pieces, columns.coefficients, _grid(lattice, columns), zone
    cursor, shares = np.zeros(4, dtype=np.int64), np.empty((2, columns.box.shape[1]))
    cells = np.empty((_BATCH + len(columns.pieces), cell.DENSITY + columns.coefficients.shape[1]))
    while cursor[0] < len(stations):
        yield cells[: cell.list_cells(cursor, stations, blocks, *model, shares, cells)]
