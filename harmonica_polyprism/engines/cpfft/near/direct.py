"""Direct summation: of whole models at a few stations, and of the zones that no FFT takes."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....fields import ORDERS
from ....numerics.arrays import Array
from ....numerics.gauss import squared_ratios
from ....numerics.sphere import chord
from ....threads import Advance, run_tasks
from ...columns import pairs as pair
from ...columns.summation import BATCH, OFF_POLE, ColumnRules
from ..model import Box, Columns, Lattice, NodesOrPoints
from ..planning.problem import Problem
from ..planning.splines import NO_TAPER, Taper
from .cells import Window, ZoneLimits, list_cells
from .plane import PlanarColumns, Reaches, series_reaches

_TASK = 500_000  # cells in one task: a few hundredths of a second
_SERIES_GAIN = 16  # times as many, where series serve
_TIE = 1 + 1e-12  # a centre on the rim, give or take round-off, is within it
_BY_POLE = 1e-3  # radians: `_flat_extent` allows for the parallels' bend up to so near a pole
_LEAST_PRISM = 1e-11  # of a station's height, whose round-off would spoil smaller boxes
_RULES_SHARE, _FLAT_SHARE = 0.7, 0.3  # of the error: Gauss rules, and prisms in place of a sphere


@dataclass(frozen=True, kw_only=True)
class Quadrature(ColumnRules):
    """The rules for the columns of a lattice."""

    lattice: Lattice
    #: For uniform columns on the plane, which need no Gauss rules: see `series_reaches`.
    reaches: Reaches | None = None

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
        if not problem.lattice.planar:
            extent = min(map(_flat_extent, [problem] * len(orders), orders, _FLAT_SHARE * errors))
            largest = extent / (math.sqrt(ratios2[-1]) + 2)
        return cls(
            problem.lattice.geometry,
            np.array(problem.components),
            ratios2,
            largest,
            problem.extremes.density,
            lattice=problem.lattice,
            reaches=series_reaches(problem, errors),
        )


def _flat_extent(problem: Problem, order: int, error: float) -> float:
    """
    How far from a station the columns of a sphere may be taken for prisms.

    Their walls are misplaced by the distance squared over the radius of curvature, which is that
    of the parallels where they bend more than the sphere does.
    """
    curvature = (
        1 + problem.lattice.dx / max(problem.widths[0], _BY_POLE * problem.lattice.dx)
    ) / problem.lattice.sphere_radius
    allowed = error / (problem.extremes.density * curvature)
    if order == 2:
        return allowed / 8
    return math.sqrt(allowed / (40 if order == 1 else 8 * problem.extremes.thickness))


def rim_limits(problem: Problem) -> tuple[float, float]:
    """The two radii, as `weigh_row` compares them."""

    def squared(radius: float) -> float:
        if problem.lattice.geographic:
            if radius >= problem.lattice.circumference / 2:
                return math.inf
            radius = float(chord(radius, problem.lattice.sphere_radius))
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
    taper: Taper = NO_TAPER,
) -> Array:
    """
    Sum the cells that lie in ``blocks`` about each station, minus the coarse grids' share.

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
    packed = [
        reaches and PlanarColumns(lattice, strip, quadrature.components, reaches)
        for strip in strips
    ]
    size = min(max(most // (load + 500), 1), math.ceil(n_stations / 16))
    parts = [slice(n, n + size) for n in range(0, n_stations, size)]
    tasks = list(itertools.product(parts, range(len(strips))))
    zone = ZoneLimits.of(taper, *rim_limits(problem))

    def run(task: tuple[slice, int]) -> Array:
        part, index = task
        strip, rows = strips[index], packed[index]
        table = stations.table(part) - [strip.box.row, strip.box.column, 0.0]
        if rows:
            fields = rows.sum(table, blocks, _grid(lattice, strip), zone)
        else:
            fields = np.zeros((len(out), len(table)))
            rules = step_off_poles(table, float(lattice.latitudes(strip.box.row)), quadrature)
            batches = cell_batches(lattice, strip, table, blocks, zone)
            rules.add(batches, strip.coefficients.shape[1], fields)
        advance(1 / len(tasks))
        return fields

    for (part, _), fields in zip(tasks, run_tasks(run, tasks, threads), strict=True):
        out[:, part] += fields
    return problem.mixed(out).reshape(-1, *stations.heights.shape)


def step_off_poles(stations: Array, latitude: float, quadrature: Quadrature) -> Quadrature:
    """Give rules that hold near a pole. For the tensor, move stations to `OFF_POLE` from it."""
    lattice = quadrature.lattice
    if not lattice.geographic:
        return quadrature
    y = latitude * lattice.sphere_radius + stations[:, 0] * lattice.dy
    gaps = lattice.circumference / 4 - abs(y)
    if 2 in np.take(ORDERS, quadrature.components):
        stations[:, 0] -= np.sign(y) * (OFF_POLE - gaps).clip(0) / lattice.dy
    shrink = min(
        float(gaps.min(initial=np.inf).clip(OFF_POLE)) / (_BY_POLE * lattice.sphere_radius), 1.0
    )
    least = _LEAST_PRISM * float(abs(stations[:, 2]).max(initial=0))
    return replace(quadrature, largest_prism=max(shrink * quadrature.largest_prism, least))


def _grid(lattice: Lattice, columns: Columns) -> Window:
    latitude = float(lattice.latitudes(columns.box.row))
    return Window(columns.box.shape[0], lattice.dy, lattice.dx, latitude, lattice.geometry)


def cell_batches(
    lattice: Lattice, columns: Columns, stations: Array, blocks: Array, zone: ZoneLimits
) -> Iterator[Array]:
    """The rows that `Quadrature.add` takes, for stations counted from the columns' first cell."""
    model = columns.surfaces, columns.pieces, columns.coefficients, _grid(lattice, columns), zone
    cursor, shares = np.zeros(4, dtype=np.int64), np.empty((2, columns.box.shape[1]))
    cells = np.empty((BATCH + len(columns.pieces), pair.DENSITY + columns.coefficients.shape[1]))
    while cursor[0] < len(stations):
        yield cells[: list_cells(cursor, stations, blocks, *model, shares, cells)]
