"""The map from a number in each cell to its fields, its transpose, and its columns' norms."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....memory import free_memory
from ....numerics.arrays import Array, plain
from ....threads import Advance, in_rounds, run_tasks, serial_blas, stop_if_abandoned
from ...tree.norms import Proxies
from ..model import Box, Columns, Lattice, Nodes, NodesOrPoints
from ..parallels.summation import near_blocks
from ..planning.latitudes import DriftError
from ..planning.layout import refusal
from ..planning.plan import Plan, search
from ..planning.problem import Extremes, Problem, find_extremes
from ..planning.splines import NO_TAPER
from ..planning.zones import around_points, blocks_of, inner_zone, offsets_of, whole_model
from .bands import Bands, EntryTables
from .far import LinearOuterZone
from .goal import NEAR_SHARE, ProductGoal, near_rules
from .pairs import Integrator, Pairs
from .parallels import LinearParallelZone
from .parts import Part, Store, as_columns

# Entries and spectra are stored up to the first number of bytes and the second for each cell and
# station, but to no more than the third, or half of the free memory.
_STORE, _STORE_FOR_EACH, _MOST_STORED = 2**29, 500, 2**32
_SINGLE_FROM = 1e-5  # rtol: the near entries' share of it is then well above their rounding
_THIN = 1e-3  # of rtol times a cell: the thickness of the columns that stand for sheets
_LONGEST_PRODUCT = 600e9  # nanoseconds
_SUMS = 8  # the near transpose is gathered in so many grids, whatever the number of threads
_BLOCK, _NORMS_RTOL = 8, 0.02  # cells a side that share their proxies; and the rules for those


class TooSlowError(ValueError):
    """No convolution serves the grid, and the direct products would take too long."""


class LayerMap:
    """Some components at stations, as a linear function of a factor on each cell's ``parts``."""

    def __init__(
        self,
        lattice: Lattice,
        parts: Sequence[Part],
        stations: NodesOrPoints,
        components: tuple[int, ...],
        *,
        rtol: float,
        threads: int,
        advance: Advance,
    ) -> None:
        self.parts, self.stations, self.threads = parts, stations, threads
        self.thickness = _THIN * rtol * min(lattice.dy, lattice.dx)
        columns = [as_columns(part, self.thickness) for part in parts]
        extremes = functools.reduce(
            Extremes.merged, (find_extremes(lattice, c, stations) for c in columns)
        )
        count, terms = stations.heights.size, max(part.terms for part in columns)
        on_nodes = isinstance(stations, Nodes)
        self.problem = problem = Problem(
            lattice, extremes, terms, stations.box, count, on_nodes, components
        )
        room = _STORE + _STORE_FOR_EACH * (math.prod(lattice.shape) + count)
        self.store = Store(min(room, _MOST_STORED, free_memory() / 2))
        with serial_blas:
            goal = ProductGoal(problem, rtol, _gap(problem, columns, stations), self.store.room)
            direct = goal.direct()
            plan = search(problem, goal, direct.nanoseconds) or goal.along_parallels() or direct
            try:
                self._prepare(plan, rtol, advance)
            except DriftError:
                self.store = Store(self.store.room)
                self._prepare(goal.along_parallels() or direct, rtol, advance)
        shape = len(components), *stations.heights.shape
        self.undefined = getattr(self.near, "undefined", np.zeros(shape, bool)).reshape(shape)

    def _prepare(self, plan: Plan, rtol: float, advance: Advance) -> None:
        if not (plan.convolutions or plan.parallels) and plan.nanoseconds > _LONGEST_PRODUCT:
            raise TooSlowError(refusal(self.problem) or "no convolution meets that rtol")
        self.near: Any = self._near(plan, rtol)
        for _ in in_rounds(self._entries, self.near.tasks, self.threads):
            advance(0.9 / len(self.near.tasks))
        job = self.parts, self.stations, self.store, self.threads
        self.far: Any = plan.convolutions and LinearOuterZone(plan, *job)
        if plan.parallels:
            self.far = LinearParallelZone(plan.parallels, *job)
        advance(0.1)

    def _near(self, plan: Plan, rtol: float) -> Bands | Pairs:
        problem, stations = self.problem, self.stations
        dtype = np.float32 if rtol >= _SINGLE_FROM else float
        rules, blocks, taper = near_rules(problem, rtol), whole_model(problem), NO_TAPER
        if plan.convolutions and isinstance(stations, Nodes):
            layout = plan.layout
            mask = inner_zone(problem, layout.nearest, layout.reach(problem, 0))
            blocks, allowed = (
                blocks_of(mask),
                np.full(len(problem.components), 3 * NEAR_SHARE * rtol),
            )
            if not problem.terms:
                # Tables cannot tell their rules' error from their own, so those are finer.
                job = near_rules(problem, rtol / 10), offsets_of(mask), stations.box, allowed
                if (tables := EntryTables(problem, *job)).accurate:
                    return Bands(tables, self.parts, stations, dtype)
        elif plan.convolutions:
            taper = plan.layout.tapers[0]
            blocks = around_points(problem, taper, stations.box)
        integrator = Integrator(rules, self.parts, self.thickness)
        if design := plan.parallels:
            around = functools.partial(near_blocks, design)
            return Pairs(integrator, stations, around, design.near_cells(), design.taper, dtype)
        sides = np.minimum(blocks[:, 1::2] - blocks[:, ::2] + 1, problem.lattice.shape)
        return Pairs(integrator, stations, lambda _: blocks, sides.prod(axis=1).sum(), taper, dtype)

    def _entries(self, task: Any) -> list[Array]:
        return self.store.get(("near", task), lambda: self.near.entries(task))

    @property
    def nbytes(self) -> int:
        """The bytes that it holds between products."""
        grids = (
            a
            for p in self.parts
            for a in ((*p.surfaces, p.coefficients) if isinstance(p, Columns) else p)
        )
        return (
            self.store.nbytes
            + sum(grid.nbytes for grid in grids)
            + (self.far.nbytes if self.far else 0)
        )

    def apply(self, x: Array) -> Array:
        """The fields of the factors ``x``, by component and station."""
        x = plain(x)
        with serial_blas:
            out = self.far.apply(x) if self.far else np.zeros(self.undefined.shape)
        self._multiply(lambda _: x, out, False)
        return out

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        values, shape = plain(values), self.problem.lattice.shape
        with serial_blas:
            far = self.far.transposed(values) if self.far else np.zeros(shape)
        return sum(self._multiply(lambda _: np.zeros(shape), values, True), far)

    def _multiply(self, grid: Any, values: Array, transpose: bool) -> list[Array]:
        def run(tasks: Sequence[Any]) -> Array:
            x: Array = grid(tasks)
            for task in tasks:
                stop_if_abandoned()
                self.near.multiply(task, self._entries(task), x, values, transpose)
            return x

        tasks, size = self.near.tasks, math.ceil(len(self.near.tasks) / _SUMS) or 1
        return run_tasks(
            run, [tasks[n : n + size] for n in range(0, len(tasks), size)], self.threads
        )

    def squared_norms(self, weights: Array, advance: Advance) -> Array:
        """The sum of each cell's squared components, each times its weight: see `Proxies`."""
        problem, table = self.problem, self.stations.table(slice(None))
        metres, out = (
            np.array([problem.lattice.dy, problem.widths[1], 1.0]),
            np.zeros(problem.lattice.shape),
        )
        # Distances on the grid are the true ones only where its cells are widest.
        narrowing = problem.widths[0] / problem.widths[1] * (not refusal(problem))
        boxes, everywhere = problem.lattice.box.tiles(_BLOCK, _BLOCK), whole_model(problem)
        for component, own in zip(
            problem.components, weights.reshape(len(weights), -1), strict=True
        ):
            if not own.any():
                continue
            rules = near_rules(replace(problem, components=(component,)), _NORMS_RTOL)
            integrator, proxies = (
                Integrator(rules, self.parts, self.thickness),
                Proxies((table * metres).T, own),
            )

            def add(
                box: Box, integrator: Integrator = integrator, proxies: Proxies = proxies
            ) -> None:
                windows = [columns.window(box) for columns in integrator.columns]
                low, high = min(w.bottom.min() for w in windows), max(w.top.max() for w in windows)
                centre = (
                    np.array(
                        [box.row + box.row_end - 1, box.column + box.column_end - 1, low + high]
                    )
                    / 2
                )
                radius = math.hypot(*(box.shape * metres[:2])) / 2
                points, shares = proxies.around(
                    centre * metres, radius, (high - low) / 2, narrowing
                )
                fields = np.zeros((len(shares), math.prod(box.shape)))
                points = _on_lattice(points.T / metres)
                for station, index, values in integrator.pairs(points, everywhere, NO_TAPER, box):
                    np.add.at(fields.reshape(-1), station * fields.shape[1] + index, values[0])
                out[box.within(problem.lattice.box)] += np.einsum(
                    "n,nc,nc->c", shares, fields, fields
                ).reshape(box.shape)

            for _ in in_rounds(add, boxes, self.threads):
                advance(1 / len(boxes) / len(weights))
        return out


def _on_lattice(points: Array) -> Array:
    """Undo the round-off of going to metres and back, which takes a station off a node or wall."""
    halves = np.rint(2 * points[:, :2]) / 2
    points[:, :2] = np.where(abs(points[:, :2] - halves) < 1e-11, halves, points[:, :2])
    return plain(points)


def _gap(problem: Problem, parts: Sequence[Columns], stations: NodesOrPoints) -> float:
    """The farthest that a column lies above or below the stations that are nearest to it."""
    extremes = problem.extremes
    if not isinstance(stations, Nodes) or stations.box != problem.lattice.box:
        return extremes.largest_rise
    gaps = (
        np.maximum(part.bottom - stations.heights, stations.heights - part.top) for part in parts
    )
    return max(0.0, *(float(gap.max()) for gap in gaps))
