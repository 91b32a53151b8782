"""A terrain call on grids that are chunked with Dask: one pass to plan, then a lazy result."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from ...engines.cpfft.dry_run import dry_run
from ...engines.cpfft.model import Box, Columns, Lattice, Nodes, NodesOrPoints, Points
from ...engines.cpfft.planning.problem import Extremes, find_extremes
from ...engines.cpfft.tiles import Tiling
from ...numerics.arrays import Array
from ...threads import serial_blas, thread_count
from . import planning
from .graph import lazy_fields, read_window, window_task
from .model import DensityProfile, GriddedLaw, GridStatistics, LayerGrids, TerrainInput
from .planning import PLAN_FAILURES, TOO_TIGHT, PlanSummary, Request, Source, Tilings
from .stations import StationGroup, group_points

# Tiles depend on the grid alone, so that the result does not depend on its chunks.
_SMALLEST_TILE, _LARGEST_TILE = 200, 1200
# A lazy result cannot be inspected and computed again, so default tolerances start this much lower.
_SAFETY_FACTOR = 10.0


@dataclass(frozen=True)
class _WindowSummary:
    """What planning needs from a window. ``ranges`` are those of each source's ``z - origin``."""

    statistics: GridStatistics
    extremes: list[Extremes]
    ranges: list[tuple[float, float]]
    terms: list[int]

    def merged(self, other: "_WindowSummary") -> "_WindowSummary":
        ranges = zip(self.ranges, other.ranges, strict=True)
        return _WindowSummary(
            self.statistics.merged(other.statistics),
            [a.merged(b) for a, b in zip(self.extremes, other.extremes, strict=True)],
            [(min(a[0], b[0]), max(a[1], b[1])) for a, b in ranges],
            self.terms,
        )


def _measure_window(lattice: Lattice, sources: list[Source], window: Any) -> _WindowSummary:
    layer = read_window(window)
    stations = layer.nodes(layer.station_heights())
    with np.errstate(all="ignore"):  # Bad values are reported from the statistics.
        columns = [layer.columns(source.coefficients(layer)) for source in sources]
        extremes = [find_extremes(lattice, each, stations) for each in columns]
        ranges = [each.span for each in columns]
    terms = [each.terms for each in columns]
    return _WindowSummary(GridStatistics.take(layer), extremes, ranges, terms)


class ChunkedCall:
    """As `InMemoryCall`, but no task and no step here holds more than a tile and its halo."""

    error_attribute = "error_bound"

    def __init__(self, given: TerrainInput, layer: LayerGrids, request: Request) -> None:
        if any(isinstance(source.function, GriddedLaw) for source in request.sources):
            raise ValueError(
                "A law with gridded parameters needs all grids in memory, but some are chunked "
                "with Dask. Load them with their compute method, or give the law plain numbers."
            )
        self.given, self.layer, self.request = given, layer, request
        self.lattice = lattice = given.lattice
        self.side = int(np.clip(math.ceil(max(lattice.shape) / 2), _SMALLEST_TILE, _LARGEST_TILE))
        self.chunks = next(grid for grid in layer.grids if isinstance(grid, da.Array)).chunks[-2:]
        # Workers get the fit of the user's function, since the function itself may not pickle.
        self.sources = [replace(source, function=None) for source in request.sources]
        measure = functools.partial(_measure_window, lattice, self.sources)
        windows = (window_task(layer, box) for box in lattice.box.tiles(self.side, self.side))
        summaries = dask.compute(*(dask.delayed(measure, "terrain_summary")(w) for w in windows))
        summary = functools.reduce(_WindowSummary.merged, summaries)
        summary.statistics.check(layer, given)
        self.profiles: list[DensityProfile | None] = [None] * len(self.sources)
        self._extremes, self.terms = list(summary.extremes), list(summary.terms)
        for n, (source, (low, high)) in enumerate(
            zip(request.sources, summary.ranges, strict=True)
        ):
            if source.function is not None:
                self.profiles[n] = profile = DensityProfile.fit(source.function, low, high)
                if low < high:
                    profile.check(source.function, high, layer.quantity)
                    self._scale_extremes(n, profile, (low, high))
        if given.located is None:  # Each tile reads the heights of its own stations.
            self.groups = [StationGroup(Nodes(lattice.box, np.zeros(0)))]
        else:
            self.groups = group_points(given.located, lattice, on_nodes=False)

    def _scale_extremes(self, n: int, profile: DensityProfile, span: tuple[float, float]) -> None:
        """Scale a source's extremes by those of one column that spans all of its profile."""
        box, (low, high), one = Box(0, 1, 0, 1), np.reshape(span, (2, 1, 1)), np.ones((1, 1, 1, 1))
        column = profile.applied(Columns(box, low, high, 0 * low, profile.pieces, one))
        own = find_extremes(self.lattice, column, Nodes(box, high))
        scale = self._extremes[n].density
        self._extremes[n] = replace(
            self._extremes[n], density=scale * own.density, variation=scale * own.variation
        )
        self.terms[n] = column.terms

    @property
    def upward(self) -> da.Array:
        """The heights of the stations over the nodes."""
        layer, (row_chunks, column_chunks) = self.layer, self.chunks
        upward = da.asarray(layer.surface if layer.upward is None else layer.upward).astype(float)
        upward = upward.rechunk((row_chunks if len(upward) > 1 else 1, column_chunks))
        return da.broadcast_to(upward, self.lattice.shape, self.chunks)

    def _plan(self, stations: NodesOrPoints) -> Tilings:
        """The plan of each source, for one group of stations."""
        request, extremes, points = self.request, self._extremes, None
        if isinstance(stations, Points):
            points, low, high = (
                stations,
                float(stations.heights.min()),
                float(stations.heights.max()),
            )
            extremes = [replace(e, lowest=low, highest=high, clearance=0.0) for e in extremes]
        problems = planning.make_problems(request, self.lattice, extremes, self.terms, stations)
        magnitude = planning.field_magnitudes(request, problems) / _SAFETY_FACTOR
        candidates = planning.candidate_tolerances(request, magnitude)
        for tolerances in candidates:
            may_loosen = tolerances is not candidates[-1]
            try:
                tilings = planning.make_tilings(request, problems, tolerances, self.side)
                tilings = [tiling and _verified(tiling, points, may_loosen) for tiling in tilings]
                break
            except TOO_TIGHT:
                if not may_loosen:
                    raise
        bounds, first = planning.error_bounds(request, [tilings]), candidates[0]
        loose = (tolerances > first) & (bounds > _SAFETY_FACTOR * first)
        planning.warn_of_loose_bounds(request, bounds, loose)
        return tilings

    def compute(self) -> tuple[Any, Array]:
        """The lazy fields at all stations, and a bound on each one's error."""
        with serial_blas:
            plans = [self._plan(group.stations) for group in self.groups]
        planning.warn_of_long_wait(plans, thread_count(parallel=True))
        bounds, parts = planning.error_bounds(self.request, plans), []
        for group, tilings in zip(self.groups, plans, strict=True):
            points = group.stations if isinstance(group.stations, Points) else None
            shape = self.lattice.shape if points is None else points.heights.shape
            terms = [
                lazy_fields(tiling, source, profile, self.layer, points)
                for tiling, source, profile in zip(
                    tilings, self.sources, self.profiles, strict=True
                )
                if tiling is not None
            ]
            parts.append(sum(terms[1:], terms[0]) if terms else da.zeros((len(bounds), *shape)))
        if self.given.stations is None:
            return [field.rechunk(self.chunks) for field in parts[0]], bounds
        order = np.argsort(np.concatenate([np.zeros(0, int), *(g.place for g in self.groups)]))
        fields = da.concatenate([da.zeros((len(bounds), 0)), *parts], axis=1)
        return fields.rechunk(-1)[:, order], bounds

    def summarise(self) -> PlanSummary:
        """The plans that `compute` would use. Only their tiles are ever in memory."""
        plans = [self._plan(group.stations) for group in self.groups]
        return planning.summarise(self.request, plans, self.given.threads, held=0)


def _verified(tiling: Tiling, points: Points | None, may_loosen: bool) -> Tiling:
    """A graph cannot change its plan later, so test the plan now if there is an alternative."""
    direct = planning.direct_fallback(tiling)
    if may_loosen or direct is not tiling:
        try:
            dry_run(tiling, points)
        except PLAN_FAILURES:
            if direct is tiling:
                raise
            return direct
    return tiling
