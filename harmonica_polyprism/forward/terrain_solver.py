"""Plan and run a terrain call in memory: tolerances, groups of stations, and the sum of sources."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from ..cpfft.model import Box, Columns, Lattice, Nodes, Points, Stations
from ..cpfft.plan import UnreachableError, magnitudes, make_plan
from ..cpfft.problem import Extremes, Problem, find_extremes
from ..cpfft.tiles import Tiling, solve
from ..threads import Advance, part_of
from .checks import Array

DEFAULT_TOLERANCES = {"J/kg": 0.001, "mGal": 0.01, "Eotvos": 0.05, "nT": 0.05}
SMALL_MODEL = 1e-3  # a default is tightened to this part of the field's largest value
# `Problem.magnitude` lets no two masses cancel, and is about this much larger than real fields.
_PESSIMISM = 30.0
_VANISHING = 1e-7  # of the magnitude: a field that symmetry makes zero is not chased below this
_NODE_SHARE = 0.02  # stations on so many of a box's nodes are cheaper to compute on all of them
GIB = 2**30


@dataclass(frozen=True)
class Source:
    """
    One density's part in the fields: the kernel components that it needs, and their weights.

    ``gains[field, component]`` bounds the size of the weights that ``weigh`` applies.
    """

    components: tuple[int, ...]
    gains: Array
    weigh: Callable[[Array, Columns, Stations], Array]


@dataclass(frozen=True)
class Request:
    """What is asked for. ``tolerances`` is NaN for a field that takes the default."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    tolerances: Array
    sources: tuple[Source, ...]
    radius: float
    inner_radius: float

    @property
    def defaults(self) -> Array:
        """The default tolerance of each field."""
        return np.array([DEFAULT_TOLERANCES[unit] for unit in self.units])


def positive(value: Any, name: str, zero: bool = False) -> float:
    """Check a length or a tolerance."""
    if not isinstance(value, numbers.Real) or not (float(value) > 0 or (zero and value == 0)):
        raise ValueError(f"Got {name}={value!r}. It must be {'zero or ' * zero}a positive number.")
    return float(value)


def read_tolerances(tolerance: Any, names: Sequence[str]) -> Array:
    """One tolerance for each field, from None, a number, or a mapping from names to numbers."""
    if isinstance(tolerance, Mapping):
        if unknown := set(tolerance) - set(names):
            raise ValueError(f"Got a tolerance for {unknown}, but the fields are {list(names)}.")
        values = [tolerance.get(name) for name in names]
    else:
        values = [tolerance] * len(names)
    return np.array(
        [math.nan if v is None else min(positive(v, "tolerance"), 1e30) for v in values]
    )


def read_radii(radius: Any, inner_radius: Any) -> tuple[float, float]:
    """Check the two radii."""
    outer = math.inf if radius is None else positive(radius, "radius")
    inner = positive(inner_radius, "inner_radius", zero=True)
    if inner >= outer:
        raise ValueError(
            f"Got inner_radius={inner:g} and radius={outer:g}: it must be the smaller."
        )
    return outer, inner


def check_memory(needed: float, shape: tuple[int, int]) -> None:
    """Refuse before a computation starts to swap or is killed."""
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"A grid of {shape[0]} × {shape[1]} cells needs about {needed / GIB:,.1f} GiB for this "
            f"call, and {available / GIB:,.1f} GiB are free. Crop or coarsen it, or ask for fewer "
            "fields at a time."
        )


@dataclass(frozen=True)
class Group:
    """Stations that are planned together; ``pick`` of their results go to ``place`` among all."""

    stations: Stations
    pick: Any = ...
    place: Any = ...


def group_points(points: Points, lattice: Lattice) -> list[Group]:
    """Set apart stations that are far from the grid, and notice stations that sit on its nodes."""
    rows, columns = points.rows, points.columns
    box = lattice.box.grown(*(max(size // 2, 200) for size in lattice.shape))
    near = (
        (box.row <= rows)
        & (rows < box.row_end)
        & (box.column <= columns)
        & (columns < box.column_end)
    )
    groups = []
    for chosen in (np.flatnonzero(near), np.flatnonzero(~near)):
        if chosen.size:
            part = points.subset(chosen)
            groups.append(_on_nodes(part, lattice.box, chosen) or Group(part, place=chosen))
    return groups


def _on_nodes(points: Points, cells: Box, place: Any) -> Group | None:
    box = points.box
    if (
        points.heights.size < max(_NODE_SHARE * math.prod(box.shape), 100)
        or box.overlap(cells) != box
    ):
        return None
    rows, columns = points.rows - box.row, points.columns - box.column
    if (rows % 1).any() or (columns % 1).any():
        return None
    heights, index = np.full(box.shape, points.heights[0]), (rows.astype(int), columns.astype(int))
    heights[index] = points.heights
    # A borehole has several stations on one node.
    return (
        Group(Nodes(box, heights), index, place)
        if (heights[index] == points.heights).all()
        else None
    )


def pose(
    request: Request, index: int, lattice: Lattice, extremes: Extremes, terms: int, stations: Any
) -> Problem | None:
    """The problem of one source, or None if it has no mass. ``stations`` may be a box of nodes."""
    if extremes.thickness * extremes.density == 0:
        return None
    box = stations if isinstance(stations, Box) else stations.box
    on_nodes = not isinstance(stations, Points)
    count = math.prod(box.shape) if on_nodes else stations.heights.size
    components = request.sources[index].components
    radii = request.radius, request.inner_radius
    return Problem(lattice, extremes, terms, box, count, on_nodes, components, *radii)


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
    request: Request, problems: Sequence[Problem | None], tolerances: Array
) -> list[Tiling | None]:
    """Plan each source, sharing each field's tolerance out among the components that make it."""
    total = sum(source.gains.sum(axis=1) for source in request.sources)
    with np.errstate(divide="ignore"):
        each = (tolerances / total)[:, None]
    tilings: list[Tiling | None] = []
    for source, problem in zip(request.sources, problems, strict=True):
        allowed = np.where(source.gains > 0, each, np.inf).min(axis=0)
        try:
            tilings.append(Tiling(make_plan(problem, allowed)) if problem else None)
        except UnreachableError as error:
            possible = np.where(source.gains > 0, error.possible, 0).max(axis=1) * total
            raise ValueError(_refusal(request, tolerances, possible, error.reason)) from None
    return tilings


def _refusal(request: Request, tolerances: Array, possible: Array, reason: str) -> str:
    if reason:
        return (
            f"The fast method cannot serve this grid: {reason}. A direct sum at so many "
            "stations would take hours. Crop the grid, set a radius, or ask for fewer stations."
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
    tolerances = first_tolerances(request, magnitude)
    while True:
        tilings = [make_tilings(request, some, tolerances) for some in problems]
        bounds = np.max([error_bounds(request, some) for some in tilings], axis=0)
        work = max((t.memory(threads) for some in tilings for t in some if t), default=0)
        check_memory(work + 8 * len(request.names) * math.prod(shape), lattice.shape)
        out = np.zeros((len(request.names), *shape))
        for group, some in zip(groups, tilings, strict=True):
            for source, part, tiling in zip(request.sources, columns, some, strict=True):
                if tiling is not None:
                    report = part_of(advance, 1 / (len(groups) * len(some)))
                    fields = solve(tiling, part, group.stations, threads, report)
                    fields = source.weigh(fields, part, group.stations)
                    if group.place is ... and len(some) == 1:
                        out = fields
                    else:
                        out[:, group.place] += fields[:, *np.index_exp[group.pick]]
        # Only now is a field's largest value known, less its error, and with it the default.
        flat = out.reshape(len(out), -1)
        largest = np.nan_to_num(np.fmax(np.fmax.reduce(flat, 1), -np.fmin.reduce(flat, 1)))
        floor = _VANISHING * magnitude * (1 if math.prod(shape) > 1000 else 1e-3)
        wanted = np.maximum(SMALL_MODEL * (largest - bounds), floor)
        short = np.isnan(request.tolerances) & (bounds > wanted) & (tolerances > floor)
        if not short.any():
            return out, bounds
        tighter = 0.7 * SMALL_MODEL * np.maximum(largest - bounds, bounds / 10)
        tolerances = np.where(short, np.maximum(tighter, floor), tolerances)
