"""
A terrain call from top to bottom: check, normalise, plan, compute, label.

`read_call` checks and normalises the input, and chooses among three kinds of call. `InMemoryCall`
is the ordinary one; `lazy.ChunkedCall` and `classic.ClassicCall` have the same methods.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...engines.cpfft.joint import solve_jointly
from ...engines.cpfft.model import Columns, Lattice, NodesOrPoints
from ...engines.cpfft.tiles import Tiling, solve
from ...inputs.grids import Grid
from ...inputs.quantities import Quantity
from ...memory import CROP_OR_CHUNK, check_grid_memory
from ...messages import warn
from ...numerics.arrays import Array
from ...progress import ProgressBar
from ...threads import Advance, part_of, serial_blas
from . import planning
from .model import LayerGrids, LayerProperty, TerrainInput, TerrainOptions
from .planning import PLAN_FAILURES, RELATIVE_TOLERANCE, TOO_TIGHT, PlanSummary, Request, Tilings

if TYPE_CHECKING:
    from .classic import ClassicCall
    from .lazy import ChunkedCall

TerrainCall: TypeAlias = "InMemoryCall | ChunkedCall | ClassicCall"

# A field may be zero by symmetry, so its default tolerance is never tightened below this fraction
# of the field's upper bound. A few stations are cheap, and get a smaller fraction.
_TOLERANCE_FLOOR, _FEW_STATIONS_FLOOR, _FEW_STATIONS = 1e-7, 1e-9, 1000
_RETRY_MARGIN = 0.7  # A second run aims below what is wanted, so that a third is seldom needed.


def read_call(
    grid: Grid,
    properties: Sequence[LayerProperty],
    quantity: Quantity,
    request: Request,
    options: TerrainOptions,
) -> TerrainCall:
    """Check and normalise the stations and the layer."""
    given = TerrainInput(grid, options)
    layer = LayerGrids.read(grid, options, properties, quantity)
    if options.decomposition != "fourier":
        from .classic import ClassicCall  # SciPy's splines are slow to import.

        return ClassicCall(given, layer, request)
    if any(hasattr(values, "dask") for values in layer.grids):
        from .lazy import ChunkedCall  # Dask is optional.

        return ChunkedCall(given, layer, request)
    layer = given.load(layer, len(request.names), CROP_OR_CHUNK)
    return InMemoryCall(given, [layer] * len(request.sources), request)


class InMemoryCall:
    """A call on grids in memory. Each source has a layer, and the first carries the stations."""

    error_attribute = "error_bound"

    def __init__(
        self,
        given: TerrainInput,
        layers: Sequence[LayerGrids],
        request: Request,
        advice: str = CROP_OR_CHUNK,
    ) -> None:
        self.given, self.request, self.advice = given, request, advice
        self.groups, self.upward = given.station_groups(layers[0])
        pairs = zip(request.sources, layers, strict=True)
        self._set_model(given.lattice, [source.columns(layer) for source, layer in pairs])

    def _set_model(self, lattice: Lattice, columns: list[Columns]) -> None:
        """Take the columns of each source, and measure them for the planner."""
        self.columns = columns
        self.problems = [
            planning.measure_problems(self.request, lattice, columns, group.stations)
            for group in self.groups
        ]

    def compute(self) -> tuple[Array, Array]:
        """The fields at all stations, and a bound on each one's error."""
        count = len(self.request.names)
        if not self.groups:
            return np.zeros((count, 0)), np.zeros(count)
        with serial_blas, ProgressBar(self.given.options.progressbar, "terrain") as advance:
            fields, bounds = self._meet_tolerances(advance)
        if self.upward is not None:
            fields[:, np.isnan(self.upward)] = np.nan
        elif singular := np.count_nonzero(np.isnan(fields).any(axis=0)):
            warn(
                f"Found observation points on edges of columns ({singular} stations), where "
                "some components are undefined and come back as NaN. Move them slightly.",
            )
        return fields, bounds

    def _meet_tolerances(self, advance: Advance) -> tuple[Array, Array]:
        """Plan and compute; repeat both if a default tolerance is large compared with its field."""
        request = self.request
        magnitude = np.max([planning.field_magnitudes(request, p) for p in self.problems], axis=0)
        candidates = planning.candidate_tolerances(request, magnitude)
        for tolerances in candidates:
            try:
                fields, bounds = self._solve(tolerances, advance)
                break
            except TOO_TIGHT:
                if tolerances is candidates[-1]:
                    raise
        few = math.prod(self.given.shape) <= _FEW_STATIONS
        floor = magnitude * (_FEW_STATIONS_FLOOR if few else _TOLERANCE_FLOOR)
        while True:
            # The true field reaches at least the largest computed value minus the error bound.
            flat = fields.reshape(len(fields), -1)
            largest = np.nan_to_num(np.fmax(np.fmax.reduce(flat, 1), -np.fmin.reduce(flat, 1)))
            wanted = np.maximum(RELATIVE_TOLERANCE * (largest - bounds), floor)
            loose = np.isnan(request.tolerances) & (bounds > wanted) & (tolerances > floor)
            if not loose.any():
                return fields, bounds
            tighter = _RETRY_MARGIN * RELATIVE_TOLERANCE * np.maximum(largest - bounds, bounds / 10)
            tolerances = np.where(loose, np.maximum(tighter, floor), tolerances)
            try:
                fields, bounds = self._solve(tolerances, advance)
            except TOO_TIGHT:
                planning.warn_of_loose_bounds(request, bounds, loose)
                return fields, bounds

    def _solve(self, tolerances: Array, advance: Advance) -> tuple[Array, Array]:
        """The fields to some tolerances, and their error bounds."""
        return self._add_sources(self._plan(tolerances), advance)

    def _plan(self, tolerances: Array) -> list[Tilings]:
        """A plan for each group of stations and each source, which fits into memory."""
        plans = [
            planning.make_tilings(self.request, p, tolerances, jointly=True) for p in self.problems
        ]
        try:
            self._check_memory(plans)
        except MemoryError:
            plans = [planning.make_tilings(self.request, p, tolerances) for p in self.problems]
            try:
                self._check_memory(plans)
            except MemoryError:
                plans = [[t and planning.direct_fallback(t) for t in tilings] for tilings in plans]
                self._check_memory(plans)
        planning.warn_of_long_wait(plans, self.given.threads)
        return plans

    def _check_memory(self, plans: list[Tilings]) -> None:
        needed = planning.work_bytes(plans, self.given.threads)
        needed += 8 * len(self.request.names) * math.prod(self.given.shape)
        check_grid_memory(needed, self.given.lattice.shape, self.advice)

    def _add_sources(self, plans: list[Tilings], advance: Advance) -> tuple[Array, Array]:
        """Carry out the plans. Returns the fields and their error bounds."""
        sources, count = self.request.sources, len(self.request.names)
        total, bounds = np.zeros((count, *self.given.shape)), np.zeros(count)
        report = part_of(advance, 1 / (len(self.groups) * len(sources)))
        for group, tilings in zip(self.groups, plans, strict=True):
            group_bounds = np.zeros(count)
            used = [n for n, tiling in enumerate(tilings) if tiling]
            job = [t for t in tilings if t], [self.columns[n] for n in used], group.stations
            results = _solve_sources(*job, self.given.threads, report)
            for n, (components, errors) in zip(used, results, strict=True):
                source, columns = sources[n], self.columns[n]
                fields = source.to_fields(components, columns, group.stations)
                group_bounds += source.gains @ errors
                if group.place is ... and len(sources) == 1:
                    total = fields  # This saves a copy of the result.
                else:
                    total[:, group.place] += fields[:, *np.index_exp[group.pick]]
            bounds = np.maximum(bounds, group_bounds)
        return total, bounds

    def summarise(self) -> PlanSummary:
        """The plans with which `compute` would start."""
        plans = []
        for problems in self.problems:
            magnitude = planning.field_magnitudes(self.request, problems)
            candidates = planning.candidate_tolerances(self.request, magnitude)
            for tolerances in candidates:
                try:
                    plans.append(
                        planning.make_tilings(self.request, problems, tolerances, jointly=True)
                    )
                    break
                except TOO_TIGHT:
                    if tolerances is candidates[-1]:
                        raise
        held = self.given.held_bytes(len(self.request.names))
        return planning.summarise(self.request, plans, self.given.threads, held)


def _solve_sources(
    tilings: list[Tiling],
    columns: list[Columns],
    stations: NodesOrPoints,
    threads: int,
    advance: Advance,
) -> Iterator[tuple[Array, Array]]:
    """As `solve_with_fallback` for each source, but together if they share a plan."""
    if tilings and tilings[0].joint:
        results = solve_jointly(tilings, columns, stations, threads, advance)
        return zip(results, (tiling.plan.bounds for tiling in tilings), strict=True)
    pairs = zip(tilings, columns, strict=True)
    return (solve_with_fallback(*pair, stations, threads, advance) for pair in pairs)


def solve_with_fallback(
    tiling: Tiling, columns: Columns, stations: NodesOrPoints, threads: int, advance: Advance
) -> tuple[Array, Array]:
    """The kernel components and their error bounds, by a plan or, if it fails, a direct sum."""
    try:
        return solve(tiling, columns, stations, threads, advance), tiling.plan.bounds
    except PLAN_FAILURES:
        direct = planning.direct_fallback(tiling)
        if direct is tiling:
            raise
    planning.warn_of_long_wait([[direct]], threads)
    return solve(direct, columns, stations, threads, advance), direct.plan.bounds


def label_fields(call: TerrainCall, fields: Any, errors: Array) -> Any:
    """The results of a call: a ``Dataset`` over the nodes, or else a dictionary of arrays."""
    request, stations = call.request, call.given.stations
    if stations is not None:
        return {name: stations.restore(fields[n]) for n, name in enumerate(request.names)}
    labels = zip(request.names, request.long_names, request.units, errors.tolist(), strict=True)
    variables = {
        name: (fields[n], {"long_name": long_name, "units": unit, call.error_attribute: error})
        for n, (name, long_name, unit, error) in enumerate(labels)
    }
    assert call.upward is not None
    return call.given.grid.label(variables, call.upward.copy())
