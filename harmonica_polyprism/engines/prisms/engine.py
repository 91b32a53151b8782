"""Sharing a sum over prisms and stations among threads, in SI numbers and plain arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fields import AXES, component_of
from ...numerics.arrays import Array, Indices
from ...threads import Advance, run_tasks
from .summation import sum_prisms

# A task takes a few milliseconds, or about a second if every pair needs the slowest formula.
_PAIRS_PER_TASK = 2**18
# Enough stations to repay a prism's moments and few enough to stay in cache. With only a few
# prisms a task takes up to the second number, so that it outlasts its own Python overhead.
_STATIONS_PER_TASK = (2**12, 2**15)
# A prism's moments cost about as much as this many stations.
_SET_UP_PAIRS = 32
# Tasks are queued in rounds, so that memory does not grow with their number.
_TASKS_PER_THREAD_AND_ROUND = 32
# Sorting a station costs about as much as it saves over this many prisms.
_PRISMS_WORTH_SORTING = 32
_SORT_BITS = 20

# The kernels' density varies along their third axis. Turning the axes once, to (north, up, east),
# puts easting there, and the component asked for becomes this one of the kernels'.
_TURNED = [component_of(*((axis - 1) % 3 for axis in axes)) for axes in AXES]


@dataclass(frozen=True)
class Prisms:
    """
    Prisms that all have volume, with densities as Chebyshev series along ``axis`` (0 to 2).

    ``index`` is the number of the user's prism that each is, or is a piece of. With ``mix`` (see
    `sum_prisms`), weighted sums of the components are computed in their place.
    """

    bounds: Array
    series: Array
    index: Indices
    axis: int = 2
    mix: Array | None = None

    def __len__(self) -> int:
        return len(self.bounds)

    @property
    def uniform(self) -> bool:
        """Whether each prism has one density."""
        return self.series.shape[1] == 1

    def subset(self, chosen: Any) -> "Prisms":
        """Some of the prisms."""
        mix = self.mix if self.mix is None or len(self.mix) == 1 else self.mix[chosen]
        return Prisms(self.bounds[chosen], self.series[chosen], self.index[chosen], self.axis, mix)


def prisms_with_mass(bounds: Array, series: Array, index: Indices, axis: int = 2) -> Prisms:
    """Drop what has no volume or no density. Inverted bounds count as in an integral."""
    sides = bounds.reshape(-1, 3, 2)
    sign = np.sign(sides[:, :, 1] - sides[:, :, 0])
    if (sign < 0).any():
        bounds = np.sort(sides, axis=2).reshape(-1, 6)
        mirrored = sign[:, axis, None] ** np.arange(series.shape[1])
        series = series * mirrored * sign.prod(axis=1, keepdims=True)
    prisms, keep = Prisms(bounds, series, index, axis), sign.all(axis=1) & series.any(axis=1)
    return prisms if keep.all() else prisms.subset(keep)


def prism_components(
    stations: Array,
    groups: Sequence[Prisms],
    components: Sequence[int],
    threads: int,
    advance: Advance,
) -> Array:
    """
    Sum components of ``fields.py`` over all groups of prisms: shape (components, stations).

    The order of the sum does not depend on ``threads``, so neither do the results.
    """
    mix = groups[0].mix
    out = np.zeros((len(components) if mix is None else mix.shape[2], len(stations[0])))
    count = sum(len(group.bounds) for group in groups)
    if not count or not out.size:
        return out
    order = _neighbours_together(np.array(stations)) if count >= _PRISMS_WORTH_SORTING else None
    points = list(stations) if order is None else [axis[order] for axis in stations]
    for group in groups:
        _add_group(points, group, components, threads, advance, 1 / (count * out.shape[1]), out)
    if order is not None:
        out[:, order] = out.copy()
    return out


def _add_group(
    points: list[Array],
    group: Prisms,
    components: Sequence[int],
    threads: int,
    advance: Advance,
    share_of_pair: float,
    out: Array,
) -> None:
    turns = (group.axis + 1) % 3
    for _ in range(turns):
        components = [_TURNED[component] for component in components]
    wanted, bounds = np.array(components), group.bounds
    if turns:
        points, bounds = points[turns:] + points[:turns], np.roll(bounds, -2 * turns, axis=1)

    def compute(task: tuple[slice, slice]) -> Array:
        stations, prisms = task
        run = np.array([axis[stations] for axis in points])
        some = group.subset(prisms)
        part = sum_prisms(run, bounds[prisms], some.series, wanted, some.mix)
        advance(part.shape[1] * len(bounds[prisms]) * share_of_pair)
        return part

    most = int(np.clip(_PAIRS_PER_TASK // 8 // max(len(bounds), 1), *_STATIONS_PER_TASK))
    station_runs = _even_runs(out.shape[1], most)
    prism_runs = _even_runs(len(bounds), _PAIRS_PER_TASK // (station_runs[0].stop + _SET_UP_PAIRS))
    tasks = itertools.product(station_runs, prism_runs)
    while batch := list(itertools.islice(tasks, threads * _TASKS_PER_THREAD_AND_ROUND)):
        for task, part in zip(batch, run_tasks(compute, batch, threads), strict=True):
            out[:, task[0]] += part


def _even_runs(count: int, most: int) -> list[slice]:
    runs = -(-count // most)
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]


def _neighbours_together(points: Array) -> NDArray[np.intp]:
    """Morton's order. Stations in one vector share a series as long as their nearest needs."""
    offsets = points - points.min(axis=1, keepdims=True)
    cells = (offsets / (offsets.max() or 1.0) * (2**_SORT_BITS - 1)).astype(np.int64)
    # Each half of a cell's number is looked up with two zeros after every bit.
    half = _SORT_BITS // 2
    spread = sum((np.arange(2**half) >> bit & 1) << 3 * bit for bit in range(half))
    codes = np.take(spread, cells & (2**half - 1)) | np.take(spread, cells >> half) << 3 * half
    return np.argsort(codes[0] | codes[1] << 1 | codes[2] << 2, kind="stable")
