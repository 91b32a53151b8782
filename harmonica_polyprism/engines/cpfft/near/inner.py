"""The inner zone of stations at the nodes, summed from `Tables`."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ....fields import ORDERS, UU, mirror_signs
from ....numerics.arrays import Array, plain
from ....numerics.gauss import rules_up_to
from ....numerics.lanes import WIDTH
from ....numerics.sphere import squared_chord
from ....threads import Advance, in_rounds, part_of, run_tasks, stop_if_abandoned
from ..model import Box, Columns, Nodes
from ..planning.problem import Problem
from ..planning.zones import mirrored, offsets_of
from .curves import Curves, add_curves, fold_curves
from .direct import Quadrature, rim_limits
from .lookup import (
    RUN_LENGTH,
    add_tabulated,
    add_tabulated_pairs,
    add_tabulated_slopes,
    table_scratch,
)
from .tables import LevelLaw, Tables

_ROWS = 40  # of stations in a task: they stay in the second cache while the offsets pass
_OFFSETS = 2048  # at a time, which bounds the tables' memory and the wait for Ctrl-C
_NEAREST = 80  # offsets need much finer tables than the rest, and get their own
_MOST_PIECES = 64  # of a law that goes into the tables
# F's singularities lie on the imaginary axis. On panels that grow fourfold from t = 0, each further
# Gauss node then gains at least this factor, on an ellipse that strays so many half-lengths.
_GROWTH, _GAIN, _STRAY = 4, 7.0, 1.15
_ALWAYS = np.zeros((0, 0), bool)


def between_radii(problem: Problem, offsets: Array, box: Box) -> Array:
    """Whether each offset lies between the two radii, for each row of stations."""
    lattice, (inner, outer) = problem.lattice, rim_limits(problem)
    y, x = (offsets * [lattice.dy, lattice.dx]).T
    latitudes = lattice.latitudes(box.positions()[0])
    square = np.broadcast_to(x * x + y * y, (len(latitudes), len(x)))
    if lattice.geographic:
        square = squared_chord(x, y, latitudes, lattice.sphere_radius)
    return np.asarray((inner < square) & (square <= outer))


def _strip_field(tables: Tables, columns: Columns, stations: Nodes, on_rim: bool) -> Array:
    """The results at a few rows of stations: ``[ρ·F] - ∫ρ'·F`` over each piece of the columns."""
    lattice, reach = tables.problem.lattice, abs(tables.offsets).max(axis=0)
    spare = -stations.box.shape[1] % WIDTH
    box = stations.box._replace(column_end=stations.box.column_end + spare).grown(*reach)
    part = columns.window(box)
    # Padding cells have top equal to bottom, so only one of the two surfaces can stay constant.
    level = [columns.level(columns.bottom), False]
    level[1] = not level[0] and columns.level(columns.top)
    shared = columns.profile is not None

    def padded(grid: Array, beyond: Array) -> Array:
        full = np.empty((*grid.shape[:-2], *box.shape))
        full[...], full[..., *part.box.within(box)] = beyond[..., :1, :1], grid
        return full

    if not min(part.box.shape):
        return np.zeros((len(tables.problem.weights), *stations.box.shape))
    # Cells beyond the grid have no thickness.
    bottom, top = (padded(grid, part.surfaces[level[1]]) for grid in (part.bottom, part.top))
    blend = np.ascontiguousarray(tables.drift.blend(np.arange(*stations.box[:2]), tables.count))
    curves, offsets = (
        tables.curves._replace(offsets=tables.curves.offsets + reach),
        tables.tabulated,
    )
    rows, curved_rows = (
        (blend, between_radii(tables.problem, some, stations.box) if on_rim else _ALWAYS)
        for some in (offsets, tables.curves.offsets)
    )
    heights = np.pad(lattice.levels(stations.heights), [(0, 0), (0, spare)], mode="edge")
    bins, scratch = (tables.scale, tables.bits, tables.zero), table_scratch(tables.whole.shape[2])
    out, offsets = np.zeros((len(tables.problem.weights), *heights.shape)), offsets + reach
    window = 0, len(heights), 0, heights.shape[1]
    for (start, end, centre, half), series in zip(part.pieces, part.coefficients, strict=True):
        stop_if_abandoned()
        ends, series = [bottom, top], series[:, :1, :1] if shared else padded(series, series)
        densities = [plain(np.broadcast_to(series[0], box.shape))] * 2
        if not columns.uniform:
            origin = padded(part.origin, part.origin)
            ends = [np.clip(origin + edge, bottom, top) for edge in (start, end)]
            if not (filled := ends[1] > ends[0]).any():
                continue
            places = [np.where(filled, z - origin - centre, 0) / half for z in ends]
            densities = [filled * _horner(series, s) for s in places]
        low, high = (
            np.full(z.shape, lattice.levels(z[0, 0]))
            if flat and columns.uniform
            else lattice.levels(z)
            for z, flat in zip(ends, level, strict=True)
        )
        for surface, density, flat in zip(
            (low, high), (-densities[0], densities[1]), level, strict=True
        ):
            terms = out, heights, surface, density
            if flat and shared and columns.uniform:
                # Under a level surface of one density, all offsets read the same bin.
                whole, weights = tables.whole, blend
                if on_rim:
                    active = between_radii(tables.problem, tables.offsets, stations.box)
                    whole, weights = tables.whole_by_row(active, blend), np.eye(len(blend))
                add_tabulated(*terms, reach[None], whole, (weights, _ALWAYS), bins, scratch)
                continue
            add_tabulated(*terms, offsets, tables.each, rows, bins, scratch)
            if flat and columns.uniform and not on_rim and (signs := _mirror_signs(tables.problem)):
                quarter, mirrors = fold_curves(tables.curves, *signs)
                quarter = quarter._replace(offsets=quarter.offsets + reach)
                add_curves(*terms, quarter, window, curved_rows, mirrors=mirrors)
            else:
                add_curves(*terms, curves, window, curved_rows)
        if len(series) > 1:
            slopes = np.ascontiguousarray(polyder(series, scl=-1 / half))
            profile = (low, high, origin), slopes, (centre, half, lattice.curvature)
            widest = max(float(abs(s).max()) for s in places)
            panels = _panels(tables, slopes, widest, half, (high - low).max(), len(part.pieces))
            add_tabulated_slopes(
                out, heights, *profile, offsets, tables.each, rows, bins, panels, scratch
            )
    return out[..., : stations.box.shape[1]]


def _mirror_signs(problem: Problem) -> list[Array]:
    """Each result's sign for a cell mirrored south, and mirrored west; empty if one has none."""
    used = problem.weights != 0
    sums = [used @ np.take(mirror_signs(axis), problem.components) for axis in (1, 0)]
    if problem.lattice.geographic or (np.abs(sums) != used.sum(axis=1)).any():
        return []
    return list(np.sign(sums))


def _horner(series: Array, s: Array) -> Array:
    total = np.zeros_like(s)
    for term in series[::-1]:
        total *= s
        total += term
    return total


def _in_pairs(problem: Problem, columns: Columns, stations: Nodes, reach: int) -> bool:
    """Whether `_paired_field` applies: stations on one density over a level base, on the plane."""
    return (
        problem.lattice.planar
        and columns.uniform
        and columns.profile is not None
        and columns.level(columns.bottom)
        and 4 * reach < RUN_LENGTH
        and np.array_equal(columns.window(stations.box).top, stations.heights)
    )


def _paired_field(tables: Tables, columns: Columns, stations: Nodes) -> Array:
    """As `_strip_field`, with one reading of the tables for each pair of cells."""
    problem, (rows, width) = tables.problem, stations.box.shape
    north, east = abs(tables.offsets).max(axis=0).tolist()
    box = stations.box.grown(north, east)
    box = box._replace(column_end=box.column_end + WIDTH + -box.shape[1] % WIDTH)
    part, base = columns.window(box), columns.bottom[0, 0]
    surface = np.full(box.shape, base)
    surface[part.box.within(box)] = part.top
    # Mirrored through the station, a field of order n changes its sign n times, and F once more.
    orders = (problem.weights != 0) * np.take(ORDERS, problem.components)
    signs = -((-1.0) ** orders.max(axis=1))
    bins, scratch = (tables.scale, tables.bits, tables.zero), table_scratch(tables.whole.shape[2])
    out, wanted = np.zeros((len(signs), *box.shape)), (north, north + rows, east, east + width)
    # The own cell is left out: its top is at the station, where F is zero.
    offsets, curves, each = tables.tabulated, tables.curves, (np.ones((len(surface), 1)), _ALWAYS)
    # Offsets are listed row after row, so the last ones are those of the half plane.
    half = slice(np.count_nonzero(offsets @ [2 * east + 1, 1] <= 0), None)
    add_tabulated_pairs(
        out, surface, wanted, offsets[half], plain(tables.each[:, half]), signs, bins, scratch
    )
    half = slice(np.count_nonzero(curves.offsets @ [2 * east + 1, 1] <= 0), None)
    own = curves.offsets[half], plain(curves.terms[:, half]), curves.distances[half]
    add_curves(out, surface, surface, None, Curves(*own, *curves[3:]), wanted, each, signs)
    level, weights = np.full(box.shape, base), np.full(box.shape, -1.0)
    origin = np.zeros((1, 2), int)
    add_tabulated(out, surface, level, weights, origin, tables.whole, each, bins, scratch)
    return np.asarray(columns.coefficients[0, 0, 0, 0] * out[:, *stations.box.within(box)])


def _panels(
    tables: Tables, slopes: Array, widest: float, half: float, thickness: float, pieces: int
) -> tuple[Array, Array, Array, Array]:
    """
    Each offset's edges in t, and Gauss rules between them that err by less than the tables do.

    ``slopes`` is ρ' in powers of a variable that stays within ``widest``, in units of ``half``.
    """
    longest = max(-tables.edges[0], tables.edges[-1]) / tables.scale
    side = 1.5 * tables.gaps[:, None] * _GROWTH ** np.arange(max(math.log(longest, _GROWTH), 0) + 1)
    edges = np.hstack([-side[:, ::-1], 0 * side[:, :1], side])
    lengths = np.minimum(np.diff(edges), thickness)
    # The error of a rule is in proportion to the integrand on the ellipse.
    steepest = polyval(widest + _STRAY * lengths / 2 / half, abs(slopes).max(axis=(1, 2)))
    relative = (tables.allowed / np.maximum(tables.drift.sizes[0], tables.allowed)).min()
    change = lengths * steepest / tables.variation * 4 * pieces
    counts = np.log(np.maximum(4 * change / relative, _GAIN)) / math.log(_GAIN)
    # With a node for every two terms, the polynomial itself is integrated exactly.
    most = math.ceil(math.log(4 / relative, _GAIN) + len(slopes) / 2)
    return edges, np.ceil(np.minimum(counts, most)).astype(int), *rules_up_to(most)


def _level_law(problem: Problem, columns: Columns) -> LevelLaw | None:
    """The density as a function of t, where all stations see it alike."""
    extremes, profile = problem.extremes, columns.profile
    if columns.uniform or profile is None or len(profile) > _MOST_PIECES:
        return None
    if extremes.lowest < extremes.highest or not columns.level(columns.origin):
        return None
    # Beyond the columns, the polynomials could be anything.
    pieces = columns.pieces.copy()
    origin, margin = columns.origin[0, 0], 0.3 * (extremes.top - extremes.bottom)
    pieces[:, :2] = pieces[:, :2].clip(
        extremes.bottom - origin - margin, extremes.top - origin + margin
    )
    return LevelLaw(pieces, profile, extremes.highest - origin)


def _groups(problem: Problem, mask: Array) -> Iterator[Array]:
    """The offsets of a mask, from near to far, with mirror images together."""
    offsets = offsets_of(mask)
    distances = np.hypot(*(offsets * [problem.lattice.dy, problem.widths[1]]).T)
    nearest = _NEAREST if len(offsets) > 4 * _NEAREST and mask[len(mask) // 2, 0] else _OFFSETS
    group = np.searchsorted(np.sort(distances)[nearest::_OFFSETS], distances, side="right")
    return (offsets[group == n] for n in np.unique(group))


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
    on_rim: bool = False,
) -> None:
    """
    Add the cells of ``mask`` to ``out``, as for stations at sea level (see `station_scale`).

    ``on_rim`` says that they count only on the rows where they lie between the two radii.
    """
    box, size = stations.box, mirrored(mask).sum()
    law = _level_law(problem, columns)

    def tabulate(offsets: Array) -> tuple[Tables, Columns]:
        paired = not on_rim and _in_pairs(problem, columns, stations, int(abs(offsets).max()))
        job = problem, quadrature, offsets, box, allowed * len(offsets) / size, paired
        if law and (tables := Tables(*job, law)).accurate:
            return tables, columns.of_unit_density()
        return Tables(*job), columns

    # Two at a time at most, so that their memory does not grow with the number of threads.
    for tables, model in in_rounds(tabulate, _groups(problem, mask), min(threads, 2), 1):
        share, reach = len(tables.offsets) / size, int(abs(tables.offsets).max())
        paired = tables.both_ways
        width = math.ceil(box.shape[1] / math.ceil(box.shape[1] / (RUN_LENGTH - paired * reach)))
        # Pairs also visit a margin of rows, which taller strips make up for.
        rows = max(_ROWS, reach // 3, paired * min(box.shape[0] // 16, 3 * _ROWS))
        strips = box.tiles(rows, width)
        _add_strips(out, tables, model, stations, strips, on_rim, threads, part_of(advance, share))
    own = mask[len(mask) // 2, 0] and (not on_rim or not problem.inner_radius)
    if UU in problem.components and own:
        # The tables add two limits from outside. Within the rock, Poisson's equation adds this.
        density, _ = columns.density_at(*box.positions(), stations.heights)
        weights = problem.weights[:, problem.components.index(UU)]
        for result in np.flatnonzero(weights) if density.any() else ():
            out[result] -= 4 * math.pi * weights[result] * density


def _add_strips(
    out: Array,
    tables: Tables,
    columns: Columns,
    stations: Nodes,
    strips: list[Box],
    on_rim: bool,
    threads: int,
    advance: Advance,
) -> None:
    def run(strip: Box) -> None:
        job = tables, columns, stations.window(strip)
        field = _paired_field(*job) if tables.both_ways else _strip_field(*job, on_rim)
        out[:, *strip.within(stations.box)] += field
        advance(1 / len(strips))

    run_tasks(run, strips, threads)
