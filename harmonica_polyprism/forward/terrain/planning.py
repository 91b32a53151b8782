"""The fields that a call asks for, and the plans that meet their tolerances."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...engines.cpfft.joint import plan_jointly
from ...engines.cpfft.model import Columns, Lattice, Nodes, NodesOrPoints
from ...engines.cpfft.planning.latitudes import DriftError
from ...engines.cpfft.planning.layout import refusal
from ...engines.cpfft.planning.plan import (
    UnreachableError,
    magnitudes,
    make_plan,
    plan_without_grids,
)
from ...engines.cpfft.planning.problem import Extremes, Problem, find_extremes
from ...engines.cpfft.tiles import Tiling
from ...inputs.tolerances import DEFAULT_TOLERANCES
from ...messages import warn
from ...numerics.arrays import Array
from ...progress import LONG_WAIT
from .model import DensityProfile, GriddedLaw, LayerGrids

# These have an entry for each source, which is None if it has no mass.
Problems = Sequence[Problem | None]
Tilings = Sequence[Tiling | None]

#: A default tolerance is tightened to this fraction of the field's largest value.
RELATIVE_TOLERANCE = 1e-3
# A heuristic: `field_magnitudes` is about this many times larger than real fields.
_OVERESTIMATE = 30.0


class NoPlanError(ValueError):
    """Neither the fast method nor an affordable direct sum meets the tolerances."""


#: The ways in which a plan by FFT can fail while it runs.
PLAN_FAILURES = (DriftError, MemoryError)
#: The failures that a looser tolerance may cure.
TOO_TIGHT = (NoPlanError, *PLAN_FAILURES)


@dataclass
class Source(ABC):
    """
    A scalar density whose kernel ``components`` contribute to the fields.

    Gravity has one source, and magnetization one or more. The density is `coefficients`, times a
    ``function`` of height if there is one. ``gains[field, component]`` bounds the weight of a
    component in a field. Given ``mix``, the engine combines the components itself, to save FFTs.
    """

    function: Any
    components: tuple[int, ...] = field(init=False)
    gains: Array = field(init=False)
    mix: Array | None = field(init=False, default=None)

    @abstractmethod
    def coefficients(self, layer: LayerGrids) -> Array:
        """The polynomial coefficients of each column."""

    @abstractmethod
    def to_fields(self, out: Array, columns: Columns, stations: NodesOrPoints) -> Array:
        """Turn the engine's results, which may be overwritten, into the fields in their units."""

    def columns(self, layer: LayerGrids) -> Columns:
        """The columns of a whole layer in memory, with the function fitted and checked."""
        columns = layer.columns(self.coefficients(layer))
        if self.function is None:
            return columns
        if isinstance(self.function, GriddedLaw):
            return self.function.applied(columns, layer.quantity)
        low, high = columns.span
        profile = DensityProfile.fit(self.function, low, high)
        profile.check(self.function, high, layer.quantity)
        return profile.applied(columns)


@dataclass(frozen=True)
class Request:
    """The fields, each named once. ``tolerances`` is NaN for a field that takes the default."""

    names: tuple[str, ...]
    long_names: tuple[str, ...]
    units: tuple[str, ...]
    tolerances: Array
    sources: tuple[Source, ...]
    radius: float
    inner_radius: float

    @property
    def loosest(self) -> Array:
        """Each field's tolerance: the user's, or else the default before it is tightened."""
        defaults = [DEFAULT_TOLERANCES[unit] for unit in self.units]
        return np.where(np.isnan(self.tolerances), defaults, self.tolerances)


def make_problems(
    request: Request,
    lattice: Lattice,
    extremes: Sequence[Extremes],
    terms: Sequence[int],
    stations: NodesOrPoints,
) -> Problems:
    """What the planner needs to know of each source, for one group of stations."""
    on_nodes = isinstance(stations, Nodes)
    return [
        Problem(
            lattice,
            ranges,
            n_terms,
            stations=stations.box,
            n_stations=math.prod(stations.box.shape) if on_nodes else stations.heights.size,
            on_nodes=on_nodes,
            components=source.components,
            radius=request.radius,
            inner_radius=request.inner_radius,
            mix=source.mix,
        )
        if ranges.thickness * ranges.density
        else None
        for source, ranges, n_terms in zip(request.sources, extremes, terms, strict=True)
    ]


def measure_problems(
    request: Request, lattice: Lattice, columns: Sequence[Columns], stations: NodesOrPoints
) -> Problems:
    """As `make_problems`, from the columns of each source."""
    extremes = [find_extremes(lattice, each, stations) for each in columns]
    return make_problems(request, lattice, extremes, [each.terms for each in columns], stations)


def field_magnitudes(request: Request, problems: Problems) -> Array:
    """An upper bound on each field, which assumes that no two masses cancel."""
    pairs = zip(request.sources, problems, strict=True)
    return sum((s.gains @ magnitudes(p) for s, p in pairs if p), np.zeros(len(request.names)))


def candidate_tolerances(request: Request, magnitude: Array) -> list[Array]:
    """
    The tolerances to try in turn, from the tightest.

    The user's never change. A default starts at a fraction of the field's guessed size and ends
    at its stated value, so that tightening it never makes a call fail.
    """
    loosest = request.loosest
    guess = RELATIVE_TOLERANCE * np.maximum(magnitude, 1e-290) / _OVERESTIMATE
    first = np.where(np.isnan(request.tolerances), guess, loosest)
    steps = [np.minimum(factor * first, loosest) for factor in (1, 10, 1000)]
    return [step for step in steps if (step < loosest).any()] + [loosest]


def make_tilings(
    request: Request,
    problems: Problems,
    tolerances: Array,
    side: int | None = None,
    jointly: bool = False,
) -> Tilings:
    """
    Plan each source. A field's tolerance is divided among the components that make it up.

    ``jointly`` lets them share a plan, for a caller that can use `solve_jointly`.
    """
    total = sum(source.gains.sum(axis=1) for source in request.sources)
    with np.errstate(divide="ignore"):
        each = (tolerances / total)[:, None]
    shares = [np.where(source.gains > 0, each, np.inf).min(axis=0) for source in request.sources]
    own = [share for share, problem in zip(shares, problems, strict=True) if problem]
    if jointly and (shared := plan_jointly([problem for problem in problems if problem], own)):
        return [shared.pop(0) if problem else None for problem in problems]
    tilings: list[Tiling | None] = []
    for source, problem, allowed in zip(request.sources, problems, shares, strict=True):
        try:
            tilings.append(Tiling(make_plan(problem, allowed), side) if problem else None)
        except UnreachableError as error:
            possible = np.where(source.gains > 0, error.possible, 0).max(axis=1) * total
            raise NoPlanError(
                _no_plan_message(request, tolerances, possible, error.reason)
            ) from None
    return tilings


def _no_plan_message(request: Request, tolerances: Array, possible: Array, reason: str) -> str:
    if reason:
        return (
            f"The fast method cannot serve this grid: {reason}. A direct sum at so many "
            "stations would take too long. Crop the grid, set a radius, or ask for fewer stations."
        )
    digits = 10 ** np.floor(np.log10(np.maximum(possible, 1e-300)))
    rounded = np.ceil(possible / digits) * digits
    entries = zip(request.names, request.units, tolerances, rounded, possible, strict=True)
    missed = [
        f"{name} to {asked:.3g} {unit} (it can to {can:.1g})"
        for name, unit, asked, can, exact in entries
        if exact > asked * (1 + 1e-9)
    ]
    return f"The method cannot guarantee {', '.join(missed)} on this model. Raise the tolerance."


def error_bounds(request: Request, plans: Sequence[Tilings]) -> Array:
    """A bound on each field's error at any station, from the plans of all groups of stations."""
    bounds = np.zeros(len(request.names))
    for tilings in plans:
        pairs = zip(request.sources, tilings, strict=True)
        bounds = np.maximum(bounds, sum(s.gains @ t.plan.bounds for s, t in pairs if t))
    return bounds


def work_bytes(plans: Sequence[Tilings], threads: int) -> int:
    """The memory that the largest plan needs, in addition to the input and the result."""
    return max((t.memory(threads) for tilings in plans for t in tilings if t), default=0)


class PlanSummary(NamedTuple):
    """What `terrain_plan` reports: see `TerrainPlan`."""

    method: str
    rank: int
    inner_radius: float
    bounds: Array
    memory: int


def summarise(request: Request, plans: Sequence[Tilings], threads: int, held: int) -> PlanSummary:
    """Describe the plan of highest rank. The input and the result take ``held`` bytes."""
    method, sizes = "direct", [(0, math.inf)]
    for tiling in (t for tilings in plans for t in tilings if t):
        if parallels := tiling.plan.parallels:
            method = "parallels"
            sizes.append((parallels.most_terms, parallels.reach))
        if tiling.plan.convolutions is not None:
            method = "fourier"
            layout, decomposition = tiling.convolutions
            sizes.append((2 * decomposition.frequencies.size - 1, layout.nearest))
    rank, radius = max(sizes)
    bounds, memory = error_bounds(request, plans), held + work_bytes(plans, threads)
    return PlanSummary(method, rank, radius, bounds, memory)


def direct_fallback(tiling: Tiling) -> Tiling:
    """The direct sum in place of a fast plan, if it is affordable; else the same tiling."""
    direct = plan_without_grids(tiling.plan.problem, tiling.plan.tolerances)
    return Tiling(direct, tiling.side) if tiling.plan.convolutions and direct.affordable else tiling


def warn_of_loose_bounds(request: Request, bounds: Array, loose: Array) -> None:
    """Say which fields keep an error bound that is large compared with their values."""
    entries = zip(request.names, request.units, bounds, loose, strict=True)
    if listed := [f"{bound:.2g} {unit} in {name}" for name, unit, bound, bad in entries if bad]:
        warn(
            "The field is small, but the default tolerance cannot be tightened to a thousandth of "
            f"it on this model: the error may reach {', '.join(listed)}. State a tolerance to "
            "accept that, or ask for fewer stations."
        )


def warn_of_long_wait(groups: Sequence[Tilings], threads: int) -> None:
    """Warn before a long computation begins."""
    plans = [tiling.plan for tilings in groups for tiling in tilings if tiling]
    seconds = sum(plan.seconds for plan in plans) / threads
    if seconds <= LONG_WAIT:
        return
    slowest = max(plans, key=lambda plan: plan.seconds)
    cause = ""
    if slowest.convolutions is None and not slowest.parallels:
        reason = refusal(slowest.problem) or "no faster plan meets the tolerance"
        cause = f" It sums the cells directly at {slowest.problem.n_stations:,} stations: {reason}."
    wait = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{seconds / 60:.1f} minutes"
    warn(
        f"This terrain call is expected to take about {wait} on {threads} "
        f"thread{'s' * (threads > 1)}.{cause} To shorten it, crop or coarsen the grid, ask for "
        "fewer stations or fields, or raise the tolerance. To follow it, show a progress bar."
    )
