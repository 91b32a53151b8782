"""Plan and run a terrain call in memory: tolerances, groups of stations, and the sum of sources."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...engines.cpfft.model import Columns, Lattice, Points, Stations
from ...engines.cpfft.planning.plan import UnreachableError, magnitudes, make_plan
from ...engines.cpfft.planning.problem import Extremes, Problem, find_extremes
from ...engines.cpfft.tiles import Tiling, solve
from ...memory import check_memory
from ...numerics.arrays import Array
from ...threads import Advance, part_of
from .fallback import (
    TOO_TIGHT,
    NoPlanError,
    announce,
    direct_instead,
    loosening,
    warn_of_loose_bounds,
    with_fallback,
)
from .request import Request
from .stations import Group

SMALL_MODEL = 1e-3  # a default is tightened to this part of the field's largest value
# `Problem.magnitude` lets no two masses cancel, and is about this much larger than real fields.
_PESSIMISM = 30.0
_VANISHING = 1e-7  # of the magnitude: a field that symmetry makes zero is not chased below this

Tilings = list[list[Tiling | None]]  # for each group of stations, for each source


def pose(
    request: Request,
    index: int,
    lattice: Lattice,
    extremes: Extremes,
    terms: int,
    stations: Stations,
) -> Problem | None:
    """The problem of one source, or None if it has no mass."""
    if extremes.thickness * extremes.density == 0:
        return None
    box, on_nodes = stations.box, not isinstance(stations, Points)
    count = math.prod(box.shape) if on_nodes else stations.heights.size
    source = request.sources[index]
    radii = request.radius, request.inner_radius
    return Problem(
        lattice, extremes, terms, box, count, on_nodes, source.components, *radii, source.mix
    )


def pose_in_memory(
    request: Request, lattice: Lattice, columns: Sequence[Columns], stations: Stations
) -> list[Problem | None]:
    """The problem of each source, for one group of stations."""
    return [
        pose(request, n, lattice, find_extremes(lattice, part, stations), part.terms, stations)
        for n, part in enumerate(columns)
    ]


def field_magnitudes(request: Request, problems: Sequence[Problem | None]) -> Array:
    """A bound on each field if no two masses cancelled."""
    pairs = zip(request.sources, problems, strict=True)
    return sum((s.gains @ magnitudes(p) for s, p in pairs if p), np.zeros(len(request.names)))


def first_tolerances(request: Request, magnitude: Array) -> Array:
    """The user's tolerances, or defaults that are tightened by a guess at the fields' sizes."""
    guess = np.minimum(request.defaults, SMALL_MODEL * np.maximum(magnitude, 1e-290) / _PESSIMISM)
    return np.where(np.isnan(request.tolerances), guess, request.tolerances)


def make_tilings(
    request: Request, problems: Sequence[Problem | None], tolerances: Array, side: int | None = None
) -> list[Tiling | None]:
    """Plan each source, sharing each field's tolerance out among the components that make it."""
    total = sum(source.gains.sum(axis=1) for source in request.sources)
    with np.errstate(divide="ignore"):
        each = (tolerances / total)[:, None]
    tilings: list[Tiling | None] = []
    for source, problem in zip(request.sources, problems, strict=True):
        allowed = np.where(source.gains > 0, each, np.inf).min(axis=0)
        try:
            tilings.append(Tiling(make_plan(problem, allowed), side) if problem else None)
        except UnreachableError as error:
            possible = np.where(source.gains > 0, error.possible, 0).max(axis=1) * total
            raise NoPlanError(_refusal(request, tolerances, possible, error.reason)) from None
    return tilings


def first_tilings(request: Request, problems: Sequence[Problem | None]) -> list[Tiling | None]:
    """The plans with which a call in memory starts."""
    plan = functools.partial(make_tilings, request, problems)
    return loosening(plan, request, first_tolerances(request, field_magnitudes(request, problems)))


def _refusal(request: Request, tolerances: Array, possible: Array, reason: str) -> str:
    if reason:
        return (
            f"The fast method cannot serve this grid: {reason}. A direct sum at so many "
            "stations would take too long. Crop the grid, set a radius, or ask for fewer stations."
        )
    digits = 10 ** np.floor(np.log10(np.maximum(possible, 1e-300)))
    entries = zip(
        request.names,
        request.units,
        tolerances,
        np.ceil(possible / digits) * digits,
        possible,
        strict=True,
    )
    missed = [
        f"{name} to {asked:.3g} {unit} (it can to {can:.1g})"
        for name, unit, asked, can, exact in entries
        if exact > asked * (1 + 1e-9)
    ]
    return f"The method cannot guarantee {', '.join(missed)} on this model. Raise the tolerance."


def error_bounds(request: Request, tilings: Sequence[Tiling | None]) -> Array:
    """A bound on each field's error at any station."""
    pairs = zip(request.sources, tilings, strict=True)
    return sum((s.gains @ t.plan.bounds for s, t in pairs if t), np.zeros(len(request.names)))


def compute(
    request: Request,
    lattice: Lattice,
    columns: Sequence[Columns],
    groups: Sequence[Group],
    shape: tuple[int, ...],
    threads: int,
    advance: Advance,
) -> tuple[Array, Array]:
    """The fields at all stations, and a bound on each one's error."""
    problems = [pose_in_memory(request, lattice, columns, group.stations) for group in groups]
    magnitude = np.max([field_magnitudes(request, some) for some in problems], axis=0)
    floor = _VANISHING * magnitude * (1 if math.prod(shape) > 1000 else 1e-2)

    def attempt(tolerances: Array) -> tuple[Array, Array, Array]:
        tilings = [make_tilings(request, some, tolerances) for some in problems]
        tilings = _within_memory(tilings, len(request.names) * math.prod(shape), lattice, threads)
        announce(itertools.chain(*tilings), threads)
        return *_run(request, columns, groups, tilings, shape, threads, advance), tolerances

    out, bounds, tolerances = loosening(attempt, request, first_tolerances(request, magnitude))
    while True:
        # Only now is a field's largest value known, less its error, and with it the default.
        flat = out.reshape(len(out), -1)
        largest = np.nan_to_num(np.fmax(np.fmax.reduce(flat, 1), -np.fmin.reduce(flat, 1)))
        wanted = np.maximum(SMALL_MODEL * (largest - bounds), floor)
        short = np.isnan(request.tolerances) & (bounds > wanted) & (tolerances > floor)
        if not short.any():
            return out, bounds
        tighter = 0.7 * SMALL_MODEL * np.maximum(largest - bounds, bounds / 10)
        try:
            out, bounds, tolerances = attempt(
                np.where(short, np.maximum(tighter, floor), tolerances)
            )
        except TOO_TIGHT:
            warn_of_loose_bounds(request, bounds, short)
            return out, bounds


def _within_memory(tilings: Tilings, results: int, lattice: Lattice, threads: int) -> Tilings:
    """The plans, if they fit into memory beside so many results; else direct sums, if those do."""

    def checked(plans: Tilings) -> Tilings:
        work = max((t.memory(threads) for some in plans for t in some if t), default=0)
        check_memory(work + 8 * results, lattice.shape)
        return plans

    try:
        return checked(tilings)
    except MemoryError:
        return checked([[t and direct_instead(t) for t in some] for some in tilings])


def _run(
    request: Request,
    columns: Sequence[Columns],
    groups: Sequence[Group],
    tilings: Tilings,
    shape: tuple[int, ...],
    threads: int,
    advance: Advance,
) -> tuple[Array, Array]:
    """Add up the sources at each group of stations. Gives the fields and their error bounds."""
    out, bounds = np.zeros((len(request.names), *shape)), np.zeros(len(request.names))
    report = part_of(advance, 1 / (len(groups) * len(columns)))

    def solve_source(part: Columns, stations: Stations, planned: Tiling) -> tuple[Array, Tiling]:
        def attempt(tiling: Tiling) -> Array:
            if tiling is not planned:
                announce([tiling], threads)
            return solve(tiling, part, stations, threads, report)

        return with_fallback(attempt, planned)

    for group, some in zip(groups, tilings, strict=True):
        used = list(some)
        for n, (source, part) in enumerate(zip(request.sources, columns, strict=True)):
            if planned := some[n]:
                fields, used[n] = solve_source(part, group.stations, planned)
                fields = source.weigh(fields, part, group.stations)
                if group.place is ... and len(some) == 1:
                    out = fields
                else:
                    out[:, group.place] += fields[:, *np.index_exp[group.pick]]
        bounds = np.maximum(bounds, error_bounds(request, used))
    return out, bounds
