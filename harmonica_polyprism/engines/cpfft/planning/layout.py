"""How the kernel is cut into bands of distance, each with its own grid, and what that costs."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from ....fields import U
from .problem import Problem
from .splines import COARSENING, NO_TAPER, Spline, Taper
from .zones import columns_spanning

_START = 2.5  # coarse cells: nearer than this, the kernel itself is too sharp for the coarse grid
_SMALL_GRID = 48  # cells a side: a grid this small costs less than the halo of a coarser one
_TILE = 800  # cells a side: larger transforms leave the processor's cache
_POLAR_ROWS = 30  # a coarse grid's stencils reach this many of its rows towards the pole
HIGHEST_LATITUDE = 85.0
# Beyond that latitude the cells of a small grid still differ little in width. Such a grid keeps
# this many degrees from the pole, and spans no more of its distance from it than this share. Both
# are heuristics, for the range in which random cases were checked against direct sums.
_POLAR_CAP, _POLAR_SPAN = 0.5, 0.5

# Nanoseconds on one core. Only their ratios matter, and only for speed.
_CELL, _STATION = 45.0, 60e3  # a far cell summed directly; the cells beside a station
_PLANE_CELL, _PLANE_STATION = 8.0, 10e3  # the same for uniform columns on the plane
_VERTICAL_CELL, _VERTICAL_STATION = 1.2, 6e3  # and for their g_z alone, at scattered stations
_TRANSFORM, _WAVE, _LOOKUP = 9.0, 5.0, 1.3  # for each cell or station
_RESTRICT = 2.0  # for each tap of the splines, in each column of each row of the first coarse grid
_ANGLE, _CURVE, _TABLE = 0.4, 0.2, 2e4  # for a pair; for each of its fields; for an offset
_CROSSING, _RING_STENCIL = 0.08, 80.0  # a cell that crosses the rim; an offset within its reach
_FIXED = 6e7  # fits, stencils and tables


@dataclass(frozen=True)
class Layout:
    """
    Level 0 is the DEM's grid; level n is coarser by ``factors[n]`` rows and columns.

    ``tapers[n]`` ends level n. The last lies beyond all cells, and with a single level there is
    none. Nearer than ``nearest``, and on all of level 0 for scattered stations, sums are direct.
    """

    nearest: float
    spline: Spline
    factors: tuple[tuple[int, int], ...] = ((1, 1),)
    tapers: tuple[Taper, ...] = ()
    band_rows: int = 2**40

    @property
    def fades(self) -> bool:
        """Whether the levels' shares fade out before a radius, and leave a ring."""
        return bool(self.tapers) and self.tapers[0].rim != NO_TAPER.rim

    def reach(self, problem: Problem, level: int) -> tuple[int, int]:
        """The offsets in fine rows and columns at which a level's kernel ends."""
        rows, columns = self.tapers[level].reach if self.tapers else problem.span
        if level == 0:
            rows, columns = min(rows, problem.span[0]), min(columns, problem.span[1])
        if problem.radius < math.inf:
            rows = min(rows, math.ceil(problem.radius / problem.lattice.dy))
            columns = min(columns, math.ceil(columns_spanning(problem, problem.radius)))
        return rows, columns


def refusal(problem: Problem) -> str:
    """Why no convolution in two dimensions can serve a grid, or nothing."""
    lattice = problem.lattice
    if not lattice.geographic:
        return ""
    distance = _pole_distance(problem)
    colatitude = math.degrees(distance / lattice.sphere_radius)
    small = colatitude >= _POLAR_CAP and problem.farthest <= _POLAR_SPAN * distance
    if 90 - colatitude > HIGHEST_LATITUDE and not small:
        return f"the grid or its stations reach beyond {HIGHEST_LATITUDE:g}° of latitude"
    around = problem.span[1] + min(columns_spanning(problem, problem.radius), problem.span[1])
    if around * lattice.dx > 0.98 * lattice.circumference:
        degrees = math.degrees(problem.span[1] * lattice.dx / lattice.sphere_radius)
        return (
            f"the grid and its stations span {degrees:.0f}° of longitude, and close on themselves"
        )
    return ""


def _pole_distance(problem: Problem) -> float:
    return math.asin(problem.widths[0] / problem.lattice.dx) * problem.lattice.sphere_radius


def coarsened(problem: Problem, nearest: float, spline: Spline, first: int) -> Layout | None:
    """The layout whose first coarse cells are ``first`` cells wide, if the grid allows one."""
    lattice, size, width = problem.lattice, problem.cell_size, problem.widths[1]
    coarsest = _pole_distance(problem) / _POLAR_ROWS if lattice.geographic else math.inf
    limited = problem.radius < math.inf
    factor = round(first * size / lattice.dy), round(first * size / width)
    factors, tapers = [(1, 1)], []
    while factor[0] * lattice.dy <= coarsest:
        spacing = max(factor[0] * lattice.dy, factor[1] * width)
        start = max(_START * spacing, nearest + size / 2, problem.inner_radius + size)
        rows = start / lattice.dy, spline.width * factor[0]
        columns = columns_spanning(problem, start), spline.width * factor[1]
        tapers.append(Taper(rows, columns, spline.beta))
        factors.append(factor)
        if limited or max(np.divide(problem.span, factor)) <= _SMALL_GRID:
            break
        factor = factor[0] * COARSENING, factor[1] * COARSENING
    if not tapers or (limited and problem.radius < start + 2 * spline.width * spacing):
        return None
    rows = max(rows[0], problem.span[0]), rows[1]
    columns = max(columns[0], problem.span[1]), columns[1]
    tapers.append(Taper(rows, columns, spline.beta))
    if limited:
        fade = spline.width * spacing
        rim = problem.radius - fade, fade, sum(problem.widths) / 2
        if problem.on_nodes:
            # Measured by the widest cells, the fade ends within the radius at every latitude.
            rim = problem.radius - fade, fade, width
            near_rows, near_columns = tapers[0].reach
            if math.hypot(near_rows * lattice.dy, near_columns * width) > problem.radius - fade:
                return None
        tapers = [replace(taper, rim=rim) for taper in tapers]
    layout = Layout(nearest, spline, tuple(factors), tuple(tapers))
    if lattice.geographic:
        # Stencils must not come back to the station, around the globe or over the pole.
        reach = layout.reach(problem, len(factors) - 1)
        over_pole = reach[0] * lattice.dy > 0.7 * _pole_distance(problem)
        if math.degrees(reach[1] * lattice.dx / lattice.sphere_radius) > (
            120 if over_pole else 240
        ):
            return None
    return layout


def ring_layout(problem: Problem, layout: Layout) -> Layout:
    """The single level of the ring that a layout leaves, in the bands of rows that cost least."""
    start, _, width = layout.tapers[0].rim
    # `columns_spanning` is convex, so the fade has not begun within this distance.
    nearest = start * min(start / width / columns_spanning(problem, start), 1) - problem.cell_size
    heights = [math.ceil(problem.stations.shape[0] / 1.3**n) for n in range(24)]
    options = (Layout(nearest, layout.spline, band_rows=rows) for rows in heights)
    return min(options, key=lambda ring: ring_cost(problem, ring, 1))


def ring_cost(problem: Problem, ring: Layout, rank: int) -> float:
    """Nanoseconds for a ring with ``rank`` frequencies."""
    lattice, fields, reach = problem.lattice, len(problem.weights), ring.reach(problem, 0)
    shape, terms = problem.stations.shape, 3 if lattice.geographic else 1
    height, rows = cut_axis(shape[0], lattice.shape[0], reach[0], ring.band_rows)
    width, columns = cut_axis(shape[1], lattice.shape[1], reach[1])
    transforms = _TRANSFORM * (1 + fields * terms * (0.6 + 0.6 * width / shape[1]))
    each = rows / height * (columns / width * transforms + _WAVE * (2 + problem.terms / 4))
    # From one row to the next, the cells within the radius grow in number by tan(latitude)·dy/R.
    tangent = math.sqrt(max((lattice.dx / problem.widths[0]) ** 2 - 1, 0))
    growth = math.pi * math.prod(reach) * tangent * lattice.dy / lattice.sphere_radius
    each += growth * height / 4 * fields * _CROSSING
    stencils = math.prod(reach) * _RING_STENCIL * terms * shape[0] / height
    return float(_FIXED * shape[0] / height / 10 + stencils + rank * problem.n_stations * each)


def cut_axis(stations: int, cells: int, reach: int, longest: int = 2**40) -> tuple[int, int]:
    """The stations in a tile and the length of its transform, that together cost least."""
    options = []
    for count in range(math.ceil(stations / longest), stations + 1):
        size = math.ceil(stations / count)
        length = next_fast_len(min(size + 2 * reach, cells + reach), real=True)
        if length <= max(_TILE, 6 * reach):
            options.append((count * length, size, length))
        if options and (size < 2 * reach or len(options) > 8):
            break
    return min(options)[1:]


def direct_cost(problem: Problem, cells: float) -> float:
    """Nanoseconds to sum so many cells at each station."""
    if not problem.terms and problem.lattice.planar:
        if problem.components == (U,) and not problem.on_nodes:
            return problem.n_stations * (cells * _VERTICAL_CELL + _VERTICAL_STATION)
        slowdown = 0.7 + 0.3 * len(problem.components)
        return problem.n_stations * (cells * _PLANE_CELL + _PLANE_STATION) * slowdown
    slowdown = (1 + problem.terms / 3) * (1 + len(problem.components) / 8)
    beside = _STATION * (4 if not problem.lattice.planar else 1)
    return problem.n_stations * (cells * _CELL + beside) * slowdown


def _pair_cost(problem: Problem) -> float:
    """Nanoseconds for a cell of the inner zone at one station."""
    fields = len(problem.weights)
    if problem.terms:
        return fields * _LOOKUP * (12 + problem.terms * (1 + 1 / fields))
    return (_ANGLE + fields * _CURVE) * (2.5 if problem.lattice.curved else 1.3)


def cost(problem: Problem, layout: Layout, rank: int) -> float:
    """Nanoseconds for a layout with ``rank`` convolutions on each grid."""
    lattice, fields = problem.lattice, len(problem.weights)
    cell_area = lattice.dy * problem.widths[0]
    transforms = _TRANSFORM * (1 + fields * (2 if lattice.geographic else 1))
    each = math.prod(lattice.shape) * _WAVE * (2 + problem.terms / 4)
    hull = lattice.box.hull(problem.stations).shape
    for level, factor in enumerate(layout.factors[1:], start=1):
        cells = np.prod(np.add(hull, layout.reach(problem, level)) / factor)
        stencil = np.prod(np.divide(layout.reach(problem, level), factor))
        each += (5 * cells + 4 * stencil) * transforms
    reach = layout.reach(problem, 0)
    rim = 2 * math.pi * problem.radius / cell_area if problem.radius < math.inf else 0.0
    if problem.on_nodes:
        shape = problem.stations.shape
        rows = cut_axis(shape[0], lattice.shape[0], reach[0], layout.band_rows)
        columns = cut_axis(shape[1], lattice.shape[1], reach[1])
        each += problem.n_stations * (rows[1] / rows[0] * columns[1] / columns[0] * transforms)
        each += problem.n_stations * fields * _WAVE
        each += (
            4 * math.prod(reach) * transforms * (shape[0] / rows[0] if lattice.geographic else 1)
        )
        inner = float(problem.area_within(layout.nearest + problem.cell_size / 2)) / cell_area
        near = inner * (problem.n_stations * _pair_cost(problem) + fields * _TABLE)
        # The rim of a geographic grid moves through the cells as the latitude changes.
        drift = (problem.widths[1] / problem.widths[0] - 1) * rows[0] / shape[0]
        drift *= not layout.fades
        near += (
            problem.n_stations * rim * min(problem.radius, 1e9) * drift * _pair_cost(problem) / 5
        )
    else:
        each += problem.n_stations * fields * layout.spline.order**2 * 2
        each += math.prod(lattice.shape) / layout.factors[1][0] * layout.spline.order * _RESTRICT
        _, rim_width, _ = layout.tapers[0].rim
        ring = rim * (rim_width + 3 * problem.cell_size)
        near = direct_cost(problem, min(5 * math.prod(reach) + ring, math.prod(lattice.shape)))
    return float(_FIXED + rank * each + near)
