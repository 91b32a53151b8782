"""
Choose the cheapest way to meet a tolerance: direct summation, or a layout and a rank.

`search` is the planner of both the forward model and its derivative. They differ in their `Goal`,
which says how the error is measured and what a layout costs.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ....fields import ORDERS, U
from ....numerics.arrays import Array
from ....threads import thread_count
from ..parallels.design import NEAR_SHARE, Parallels, design_parallels
from .decomposition import Bounds, Decomposition, FrequencyCurve
from .layout import Layout, coarsened, cost, direct_cost, refusal, ring_cost, ring_layout
from .problem import Problem
from .splines import SPLINES, Spline

# Shares of the tolerance. The fit, the coarse grids and round-off have the rest between them.
QUADRATURE = 0.10  # Gauss rules of the direct sums and of the tables
TABLES = 0.08  # the cubics of the inner zone
TRIMMING = 0.08  # terms too small to convolve, and the series in latitude
STENCILS = 0.04  # averaging the outer kernels over a cell
_SOURCES = 0.005  # the source terms of a density that varies in height
_REST = 1 - QUADRATURE - TABLES - TRIMMING - STENCILS - _SOURCES
SINGLE = 0.10  # of that rest, for the terms that the fine grid convolves in single precision
_COARSE = 0.30  # and the most of it that the coarse grids may take
_RING = 0.2  # of the tolerance, for the ring inside a radius; it is shared out in the same way

# Far from the relief, cos(ku) matches the kernel up to u⁴ where kL is 3, and each further
# frequency matches more powers. These values of `FrequencyCurve.cutoff` are tried for a ring.
_RING_CUTOFFS = (3.0, 3.5, 4.0, 4.5, 5.5, 7.0, 9.0, 13.0, 25.0)
_MOST_RING_FREQUENCIES = 8
# Far from the station the kernel is a low polynomial in height, which a first frequency near zero
# matches. On wide grids this curve lowers the bound, by at most about the factor below. It is a
# heuristic for speed: whichever curve is taken, the bound is that of its own fit.
_WIDE_GRID_CURVE, _MOST_GAIN = FrequencyCurve(offset=0.12, overshoot=1.21, stretch=0.49), 20.0
MOST_FREQUENCIES = 72
# The search tries inner radii that grow by this factor, and fits the layouts that look cheapest.
_RADIUS_STEP, _MOST_RADII, _MOST_FITS = 1.25, 14, 6
# Measured: the frequencies that reduce the error e-fold, on flat ground and for each unit of relief
# over inner radius. They give only the first guess at the rank.
_COUNT_FLAT, _COUNT_STEEP = 0.12, 0.19
_COUNT_LEAST = 0.9  # for scattered g_z, whose inner radii are so wide that the rank levels off
_DOUBLE_ROUND_OFF = 2e-14  # relative to the sizes of the terms
_INTERPOLATION = 3e-9  # of A in distance and of the tapers, relative to the field
_DIRECT_FLOOR = 1e-12  # relative to `Problem.magnitude`
_LAW_FLOOR = 3e-10  # likewise, where the density may be a function that is fitted to 2.5e-11
_COMPILING = 2e8  # nanoseconds that a direct sum may take before more kernels are worth loading
# A direct sum may replace a plan by FFT if its time is within either of these limits.
_LONGEST_COST = 3600e9  # nanoseconds of `layout.cost`, whatever the machine
_LONGEST_SECONDS = 1200.0  # on all threads: ten minutes, doubled for the error of the estimate
# Measured time over `layout.cost`, on a busy AVX2 core: 1.3 to 1.9 and mostly 2 to 3.
_SLOWNESS_PLANE, _SLOWNESS_SPHERE = 1.7, 2.5


@dataclass(frozen=True)
class Plan:
    """
    How a problem will be solved. Without a layout, it sums along ``parallels`` or directly.

    ``tolerances`` and ``bounds`` have an entry for each component, in the kernels' units. If
    the plan has a ``ring`` (see `far.ring`), the bounds and the time include it, but the tolerances
    are only what it leaves.
    """

    problem: Problem
    tolerances: Array
    bounds: Array
    nanoseconds: float
    convolutions: tuple[Layout, Decomposition] | None = None
    parallels: Parallels | None = None
    ring: "Plan | None" = None

    @property
    def layout(self) -> Layout:
        """The grids of a plan that has convolutions."""
        assert self.convolutions is not None
        layout, _ = self.convolutions
        return layout

    @property
    def decomposition(self) -> Decomposition:
        """The CP decomposition of a plan that has convolutions."""
        assert self.convolutions is not None
        _, decomposition = self.convolutions
        return decomposition

    @functools.cached_property
    def source_error(self) -> float:
        """By how much of its bound each source term of the convolutions may be off."""
        sizes = np.maximum(self.decomposition.bounds.terms[:, 0], self.tolerances)
        return float((_SOURCES * self.tolerances / sizes).min())

    @property
    def seconds(self) -> float:
        """The time on one core, to a factor of two or three."""
        slowness = _SLOWNESS_SPHERE if not self.problem.lattice.planar else _SLOWNESS_PLANE
        return 1e-9 * (1.0 if self.parallels else slowness) * self.nanoseconds

    @property
    def affordable(self) -> bool:
        """Whether it ends soon enough to be better than a refusal."""
        waiting = self.seconds / thread_count(parallel=True)
        return self.nanoseconds < _LONGEST_COST or waiting < _LONGEST_SECONDS


class UnreachableError(Exception):
    """No plan meets the tolerances: ``possible`` ones do, unless there is a ``reason``."""

    def __init__(self, possible: Array, reason: str = "") -> None:
        super().__init__(possible, reason)
        self.possible, self.reason = possible, reason


def magnitudes(problem: Problem) -> Array:
    """`Problem.magnitude` for each component."""
    return np.array([problem.magnitude(ORDERS[component]) for component in problem.components])


def plan_direct_sum(problem: Problem, tolerances: Array) -> Plan:
    """The direct sum of all cells, which is slow but serves any grid."""
    cells = problem.area_within(math.inf) / (problem.lattice.dy * problem.widths[1])
    return Plan(problem, tolerances, tolerances, direct_cost(problem, float(cells)))


def plan_without_grids(problem: Problem, tolerances: Array) -> Plan:
    """Convolutions along the parallels, where they can serve and are faster; or the direct sum."""
    direct = plan_direct_sum(problem, tolerances)
    return plan_parallels(problem, tolerances, direct.nanoseconds - _COMPILING) or direct


def plan_parallels(problem: Problem, tolerances: Array, limit: float = math.inf) -> Plan | None:
    """The cheapest convolutions along parallels, if they take less than ``limit`` nanoseconds."""
    found = design_parallels(problem, tolerances) if limit > 0 else None
    if found is None or found[1] >= limit:
        return None
    design, nanoseconds = found
    bounds = design.error_bounds() + _floor(problem) + bool(design.reach) * NEAR_SHARE * tolerances
    return Plan(problem, tolerances, np.minimum(bounds, tolerances), nanoseconds, parallels=design)


def _floor(problem: Problem) -> Array:
    return (_LAW_FLOOR if problem.terms else _DIRECT_FLOOR) * magnitudes(problem)


def above_floor(problem: Problem, tolerances: Array) -> bool:
    """Whether round-off and the fit of a density leave room for these tolerances."""
    return bool((tolerances >= _floor(problem)).all())


def make_plan(problem: Problem, tolerances: Array) -> Plan:
    """The cheapest plan whose error bounds are within ``tolerances``."""
    if problem.radius > problem.farthest * (1 + 1e-9):
        problem = replace(problem, radius=math.inf)
    floor = _floor(problem)
    direct = plan_direct_sum(problem, tolerances)
    feasible = above_floor(problem, tolerances)
    if feasible:
        plan = plan_convolutions(problem, tolerances, direct.nanoseconds)
        if plan is not None:
            return plan
    direct = plan_without_grids(problem, tolerances)
    if direct.affordable or direct.parallels:
        if feasible:
            return direct
        raise UnreachableError(np.maximum(floor, tolerances))
    for relative in 10.0 ** np.arange(-9, -2.9, 0.5):
        looser = np.maximum(tolerances, relative * magnitudes(problem))
        plan = plan_convolutions(problem, looser, direct.nanoseconds)
        if plan is not None:
            raise UnreachableError(looser)
    if refusal(problem) or not any(_layouts(problem, 2 * problem.cell_size, SPLINES[0])):
        raise UnreachableError(floor, refusal(problem) or "the grid is too coarse for its latitude")
    if feasible:  # Nothing is faster at any tolerance.
        return direct
    raise UnreachableError(np.maximum(floor, tolerances))


def plan_convolutions(problem: Problem, tolerances: Array, limit: float = math.inf) -> Plan | None:
    """The cheapest forward model by FFT, if one takes less than ``limit`` nanoseconds."""
    plan = search(problem, _ForwardGoal(problem, tolerances), limit)
    if problem.on_nodes and problem.radius < math.inf:
        return plan_with_ring(problem, tolerances, plan.nanoseconds if plan else limit) or plan
    return plan


def plan_with_ring(problem: Problem, tolerances: Array, limit: float = math.inf) -> Plan | None:
    """For a radius about the nodes: a disc that fades out on a coarse grid, and the ring left."""
    disc = search(problem, _ForwardGoal(problem, (1 - _RING) * tolerances), limit, _fading_layouts)
    if disc is None:
        return None
    layout, goal = ring_layout(problem, disc.layout), _ForwardGoal(problem, _RING * tolerances)
    for count in range(1, _MOST_RING_FREQUENCIES + 1):
        time = ring_cost(problem, layout, count + 1)
        if disc.nanoseconds + time >= limit:
            break
        curves = (FrequencyCurve(cutoff=cutoff) for cutoff in _RING_CUTOFFS)
        fits = (Decomposition(problem, layout.nearest, count, goal.ridge, c) for c in curves)
        result = goal.assess(layout, min(fits, key=lambda f: (f.bounds.error / tolerances).max()))
        assert result is not None
        excess, ring = result
        if excess <= 1:
            bounds, ring = disc.bounds + ring.bounds, replace(ring, nanoseconds=time)
            return replace(disc, bounds=bounds, nanoseconds=disc.nanoseconds + time, ring=ring)
    return None


class Goal(Protocol):
    """What a plan must achieve, and what it costs."""

    #: The approximate relative error that the decomposition must reach, for the first guess.
    relative: float
    #: The damping of the least-squares fit of the decomposition.
    ridge: float
    #: The splines with which layouts are compared, or None to use no coarse grids.
    spline: Spline | None

    def cost(self, layout: Layout, rank: int) -> float:
        """The run time in nanoseconds."""

    def assess(self, layout: Layout, decomposition: Decomposition) -> tuple[float, Plan] | None:
        """The error over the allowed error, and the plan; None if no rank can make it serve."""


def search(
    problem: Problem,
    goal: Goal,
    limit: float,
    candidates: Callable[[Problem, float, Spline | None], Iterator[Layout]] | None = None,
) -> Plan | None:
    """
    The cheapest plan by FFT that meets a goal in less than ``limit`` nanoseconds, if there is one.

    A larger inner radius lowers the rank but leaves more cells to sum directly. Layouts are ranked
    by their cost at a guessed rank, and then fitted in that order until one meets the goal.
    """
    if refusal(problem):
        return None
    options, candidates = [], candidates or _layouts
    cheap_cells = problem.components == (U,) and problem.lattice.planar and not problem.terms
    wide = cheap_cells and not problem.on_nodes and isinstance(goal, _ForwardGoal)
    radii, least = 0, _COUNT_LEAST if wide else 0.0
    for step in itertools.count():
        nearest = 2 * problem.cell_size * _RADIUS_STEP**step
        if radii > _MOST_RADII or (step and nearest > min(problem.farthest, problem.radius)):
            break
        guess = _guess_count(problem, nearest, goal.relative, least)
        if guess <= MOST_FREQUENCIES and (
            layouts := list(candidates(problem, nearest, goal.spline))
        ):
            options += [(goal.cost(layout, guess + 1), step, guess, layout) for layout in layouts]
            radii += 1
    tried: set[object] = set()
    for estimate, step, guess, layout in sorted(options, key=lambda option: option[:3]):
        if estimate > limit or len(tried) == _MOST_FITS:
            break
        if (step, layout.factors[1:2]) not in tried:
            tried.add((step, layout.factors[1:2]))
            if plan := _lowest_rank(problem, goal, layout, guess):
                return plan if plan.nanoseconds < limit else None
    return None


def _guess_count(problem: Problem, nearest: float, relative: float, least: float) -> int:
    """About how many frequencies reach a relative error."""
    extremes = problem.extremes
    half = (extremes.top - extremes.bottom + extremes.highest - extremes.lowest) / 2
    steepness = half / math.hypot(max(nearest, problem.inner_radius), extremes.separation)
    count = max(_COUNT_STEEP * steepness + _COUNT_FLAT, least)
    return math.ceil(-math.log(min(relative, 0.1)) * count)


def _layouts(problem: Problem, nearest: float, spline: Spline | None) -> Iterator[Layout]:
    """The layouts worth comparing for an inner radius."""
    limited = problem.radius < math.inf
    if problem.on_nodes:
        single = Layout(nearest, spline or SPLINES[0])
        yield single
        if limited and problem.lattice.geographic:
            yield from (replace(single, band_rows=rows) for rows in (512, 256, 64, 16))
    for first in ([] if limited else [4]) if problem.on_nodes else [1, 2, 3, 4, 6, 8, 16]:
        if spline and (layout := coarsened(problem, nearest, spline, first)):
            yield layout


def _fading_layouts(problem: Problem, nearest: float, spline: Spline | None) -> Iterator[Layout]:
    """The layouts for stations over the nodes that leave a ring inside the radius."""
    if spline and (layout := coarsened(problem, nearest, spline, 4)):
        yield layout


def _lowest_rank(problem: Problem, goal: Goal, layout: Layout, guess: int) -> Plan | None:
    """Step up or down from the guessed number of frequencies to the least that meets the goal."""
    nearest = max(layout.nearest, min(problem.inner_radius, problem.farthest) - problem.cell_size)
    count, best = guess, None
    while 0 <= count <= MOST_FREQUENCIES:
        results = []
        for curve in (Decomposition.curve, _WIDE_GRID_CURVE):
            result = goal.assess(layout, Decomposition(problem, nearest, count, goal.ridge, curve))
            if result is None:
                return None
            results.append(result)
            if not 1 < result[0] < _MOST_GAIN:
                break
        excess, plan = min(results, key=lambda result: result[0])
        if excess <= 1:
            best = plan
            if count > guess:
                break
            count -= 1
        elif best is not None or count > 2 * guess + 8:
            break
        else:
            count += 1 if excess < 8 else 1 + count // 8
    return best


class _ForwardGoal:
    """The field of one known model, computed once, to an absolute tolerance for each component."""

    spline: Spline | None = SPLINES[2]  # A middling one: `_choose_splines` makes the final choice.

    def __init__(self, problem: Problem, tolerances: Array) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.relative = float((tolerances / magnitudes(problem)).min())
        self.ridge = max(self.relative / 30, 1e-13)

    def cost(self, layout: Layout, rank: int) -> float:
        return cost(self.problem, layout, rank)

    def assess(self, layout: Layout, decomposition: Decomposition) -> tuple[float, Plan] | None:
        problem, tolerances, bounds = self.problem, self.tolerances, decomposition.bounds
        refined, coarse = _choose_splines(problem, tolerances, layout, bounds)
        if refined is None:
            return None
        round_off = _DOUBLE_ROUND_OFF * bounds.terms[:, 0]
        rest = coarse + round_off + _INTERPOLATION * bounds.beyond[:, 0]
        rest += problem.on_nodes * SINGLE * tolerances
        excess = float((bounds.error / np.maximum(_REST * tolerances - rest, 1e-300)).max())
        total = bounds.error + rest + (1 - _REST) * tolerances
        time = self.cost(refined, decomposition.frequencies.size)
        return excess, Plan(problem, tolerances, total, time, (refined, decomposition))


def _choose_splines(
    problem: Problem, tolerances: Array, layout: Layout, bounds: Bounds
) -> tuple[Layout | None, Array]:
    """The layout with the cheapest splines that will do, and the bound on their error."""
    if not layout.tapers:
        return layout, np.zeros_like(tolerances)
    first = round(min(layout.factors[1]))
    for spline in SPLINES:
        refined = coarsened(problem, layout.nearest, spline, first)
        if refined is not None:
            start, width = refined.tapers[0].rows
            # The first quarter of a taper rises by under 1 %; each axis adds its error.
            distance = (start + width / 4) * problem.lattice.dy
            ring = max(int(np.searchsorted(bounds.distances, distance)) - 1, 0)
            # Where the grid ends within the taper, the splines' ripples still reach its cells.
            ripples = bounds.per_area[:, ring] * problem.area_within(bounds.distances[ring])
            error = 2 * spline.error * np.maximum(bounds.beyond[:, ring], ripples)
            if (error <= _COARSE * tolerances).all():
                return refined, error
    return None, tolerances
