"""The inner zone of stations at the nodes, summed from `Tables`."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ....fields import ORDERS, UU
from ....numerics.arrays import Array
from ....numerics.gauss import gauss_rules
from ....numerics.geometry import EARTH_RADIUS
from ....numerics.lanes import WIDTH
from ....threads import Advance, run_tasks, stop_if_abandoned
from ..model import Box, Columns, Nodes
from ..planning.problem import Problem
from ..planning.zones import mirrored
from .direct import Quadrature
from .lookup import STRETCH, add_tabulated, add_tabulated_pairs, add_tabulated_slopes, table_scratch
from .tables import Tables

_ROWS = 8  # of stations in a task: they stay in the second cache while the offsets pass
_PAIR_ROWS = 48  # likewise, for narrower tasks that also sum the rows beside them
_OFFSETS = 1024  # at a time, which bounds the tables' memory and the wait for Ctrl-C
# F's singularities lie on the imaginary axis, no nearer than half a cell. On panels that grow
# fourfold from t = 0, each further Gauss node then gains at least this factor.
_GROWTH, _GAIN = 4, 7.0


def _strip_field(tables: Tables, columns: Columns, stations: Nodes) -> Array:
    """The results at a few rows of stations: ``[ρ·F] - ∫ρ'·F`` over each piece of the columns."""
    lattice, reach = tables.problem.lattice, abs(tables.offsets).max(axis=0)
    spare = -stations.box.shape[1] % WIDTH
    box = stations.box._replace(column_end=stations.box.column_end + spare).grown(*reach)
    part = columns.window(box)
    # Padding cells have top equal to bottom, so only one of the two surfaces can stay constant.
    level = [_is_constant(columns.bottom), False]
    level[1] = not level[0] and _is_constant(columns.top)
    one_density = columns.uniform and _is_constant(columns.coefficients[0, 0])

    def padded(grid: Array, beyond: Array) -> Array:
        full = np.empty((*grid.shape[:-2], *box.shape))
        full[...], full[..., *part.box.within(box)] = beyond[..., :1, :1], grid
        return full

    # Cells beyond the grid have no thickness.
    bottom, top = (padded(grid, part.surfaces[level[1]]) for grid in (part.bottom, part.top))
    blend = np.ascontiguousarray(tables.drift.blend(np.arange(*stations.box[:2]), tables.count))
    heights = np.pad(lattice.levels(stations.heights), [(0, 0), (0, spare)], mode="edge")
    bins, scratch = (tables.scale, tables.bits, tables.zero), table_scratch(tables.each.shape[2])
    out, offsets = np.zeros((len(tables.problem.weights), *heights.shape)), tables.offsets + reach
    for (start, end, centre, half), series in zip(part.pieces, part.coefficients, strict=True):
        stop_if_abandoned()
        series, ends = padded(series, series), [bottom, top]
        densities = [series[0], series[0]]
        if not columns.uniform:
            origin = padded(part.origin, part.origin)
            ends = [np.clip(origin + edge, bottom, top) for edge in (start, end)]
            if not (filled := ends[1] > ends[0]).any():
                continue
            places = (np.where(filled, z - origin - centre, 0) / half for z in ends)
            densities = [filled * polyval(s, series, tensor=False) for s in places]
        low, high = (lattice.levels(z) for z in ends)
        for surface, density, flat in zip(
            (low, high), (-densities[0], densities[1]), level, strict=True
        ):
            # Under a level surface of one density, all offsets read the same bin.
            some, table = (
                (reach[None], tables.whole) if flat and one_density else (offsets, tables.each)
            )
            add_tabulated(out, heights, surface, density, some, table, blend, bins, scratch)
        if len(series) > 1:
            slopes = np.ascontiguousarray(polyder(series, scl=-1 / half))
            profile = (low, high, origin), slopes, (centre, half, lattice.curved / EARTH_RADIUS)
            panels = _panels(tables, len(slopes))
            add_tabulated_slopes(
                out, heights, *profile, offsets, tables.each, blend, bins, panels, scratch
            )
    return out[..., : stations.box.shape[1]]


def _in_pairs(problem: Problem, columns: Columns, stations: Nodes, reach: int) -> bool:
    """Whether `_paired_field` applies: stations on one density over a level base, on the plane."""
    return (
        not any(problem.lattice.geometry)
        and columns.uniform
        and _is_constant(columns.coefficients[0, 0])
        and _is_constant(columns.bottom)
        and 4 * reach < STRETCH
        and np.array_equal(columns.window(stations.box).top, stations.heights)
    )


def _paired_field(tables: Tables, columns: Columns, stations: Nodes) -> Array:
    """As `_strip_field`, with one reading of the tables for each pair of cells."""
    problem, offsets, (rows, width) = tables.problem, tables.offsets, stations.box.shape
    north, east = abs(offsets).max(axis=0).tolist()
    box = stations.box.grown(north, east)
    box = box._replace(column_end=box.column_end + WIDTH + -box.shape[1] % WIDTH)
    part, base = columns.window(box), columns.bottom[0, 0]
    surface = np.full(box.shape, base)
    surface[part.box.within(box)] = part.top
    # Mirrored through the station, a field of order n changes its sign n times, and F once more.
    orders = (problem.weights != 0) * np.take(ORDERS, problem.components)
    signs = -((-1.0) ** orders.max(axis=1))
    bins, scratch = (tables.scale, tables.bits, tables.zero), table_scratch(tables.each.shape[2])
    # The own cell is left out: its top is at the station, where F is zero.
    half = offsets @ [2 * east + 1, 1] > 0
    out, wanted = np.zeros((len(signs), *box.shape)), (north, north + rows, east, east + width)
    add_tabulated_pairs(
        out, surface, wanted, offsets[half], tables.each[:, half].copy(), signs, bins, scratch
    )
    level, origin = np.full(box.shape, base), np.zeros((1, 2), int)
    weights, blend = np.full(box.shape, -1.0), np.ones((len(surface), 1))
    add_tabulated(out, surface, level, weights, origin, tables.whole, blend, bins, scratch)
    return np.asarray(columns.coefficients[0, 0, 0, 0] * out[:, *stations.box.within(box)])


def _panels(tables: Tables, terms: int) -> tuple[Array, Array, Array]:
    """Edges in t, and Gauss rules between them that err by less than the tables themselves."""
    longest = max(-tables.edges[0], tables.edges[-1]) / tables.scale
    side = tables.scale * 1.5 * _GROWTH ** np.arange(max(math.log(longest, _GROWTH), 0) + 1)
    relative = (tables.allowed / np.maximum(tables.drift.sizes[0], tables.allowed)).min()
    count = math.ceil(math.log(4 / relative, _GAIN) + terms / 2)
    return np.concatenate([-side[::-1], [0.0], side]), *gauss_rules((count,) * 2 * side.size)


def _is_constant(grid: Array) -> bool:
    return len(grid) == 1 and bool((grid == grid[0, 0]).all())


def add_inner_zone(
    out: Array,
    problem: Problem,
    quadrature: Quadrature,
    allowed: Array,
    mask: Array,
    columns: Columns,
    stations: Nodes,
    threads: int,
    advance: Advance,
) -> None:
    """Add the cells of ``mask`` to ``out``, as for stations at sea level (see `station_scale`)."""
    everything = np.argwhere(mirrored(mask)) - [len(mask) // 2, mask.shape[1] - 1]
    box = stations.box
    reach = int(abs(everything).max())
    paired = len(everything) <= _OFFSETS and _in_pairs(problem, columns, stations, reach)
    strips = box.tiles(_PAIR_ROWS, STRETCH - reach) if paired else box.tiles(_ROWS, box.shape[1])
    field = _paired_field if paired else _strip_field

    def run(task: tuple[Tables, Box]) -> None:
        tables, strip = task
        out[:, *strip.within(box)] += field(tables, columns, stations.window(strip))
        advance(len(tables.offsets) / len(everything) / len(strips))

    for offsets in np.array_split(everything, math.ceil(len(everything) / _OFFSETS)):
        share = len(offsets) / len(everything)
        tables = Tables(
            problem, quadrature, np.ascontiguousarray(offsets), box, allowed * share, paired
        )
        run_tasks(run, [(tables, strip) for strip in strips], threads)
    if UU in problem.components and mask[len(mask) // 2, 0]:
        # The tables add two limits from outside. Within the rock, Poisson's equation adds this.
        density, _ = columns.density_at(*box.positions(), stations.heights)
        weights = problem.weights[:, problem.components.index(UU)]
        for result in np.flatnonzero(weights) if density.any() else ():
            out[result] -= 4 * math.pi * weights[result] * density
