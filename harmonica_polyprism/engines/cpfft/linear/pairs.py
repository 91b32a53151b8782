"""The near entries of stations anywhere, by Gauss rules."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....numerics.arrays import Array, plain
from ....numerics.jit import bare_kernel
from ...columns import pairs as pair
from ..model import Box, Columns, NodesOrPoints, Points
from ..near.cells import ZoneLimits
from ..near.direct import Quadrature, cell_batches, step_off_poles
from ..planning.splines import Taper
from .parts import Part, Sheet, rounded

_ENTRIES = 2**18  # in a task: some hundredths of a second to compute


class Integrator:
    """The field of each cell's parts at each station. Sheets are columns of some ``thickness``."""

    def __init__(self, rules: Quadrature, parts: Sequence[Part], thickness: float) -> None:
        self.rules, self.parts = rules, parts
        self.columns = [p.thickened(thickness) if isinstance(p, Sheet) else p for p in parts]

    def pairs(
        self, stations: Array, blocks: Array, taper: Taper, box: Box | None = None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """
        Batches of the stations' numbers, the cells' numbers within ``box``, and the components.

        A cell comes once for each of its parts and pieces. The rest is as for `list_cells`.
        """
        zone = ZoneLimits.of(taper)
        for part, whole in zip(self.parts, self.columns, strict=True):
            columns: Columns = whole.window(box) if box else whole
            table, rules = stations - [columns.box.row, columns.box.column, 0.0], self.rules
            rules = step_off_poles(table, float(rules.lattice.latitudes(columns.box.row)), rules)
            if isinstance(part, Sheet):
                table[:, 2], density = (
                    rounded(table[:, 2]),
                    part.density[columns.box.within(whole.box)],
                )
                rules = replace(rules, density=float(columns.coefficients.flat[0]))
            for cells in cell_batches(rules.lattice, columns, table, blocks, zone):
                station, index = cells[:, [pair.TARGET, pair.INDEX]].T.astype(np.int32)
                cells[:, pair.TARGET] = np.arange(len(cells))
                fields = np.zeros((len(rules.components), len(cells)))
                rules.add([cells], columns.coefficients.shape[1], fields)
                yield (
                    station,
                    index,
                    fields * density.flat[index] if isinstance(part, Sheet) else fields,
                )


class Pairs:
    """
    The entries of the cells near each station, in tasks of a few stations.

    ``blocks`` gives the blocks for the stations in a box. They hold about ``cells`` cells.
    """

    def __init__(
        self,
        integrator: Integrator,
        stations: NodesOrPoints,
        blocks: Callable[[Box], Array],
        cells: float,
        taper: Taper,
        dtype: type,
    ) -> None:
        self.integrator, self.stations, self.dtype = integrator, stations, dtype
        self.blocks, self.taper = blocks, taper
        size = math.ceil(_ENTRIES / max(cells, 1))
        self.tasks = [
            range(n, n + size) for n in range(0, stations.heights.size * (cells > 0), size)
        ]
        #: The results on an edge of a cell, where the map leaves that cell out.
        self.undefined = np.zeros((len(integrator.rules.components), stations.heights.size), bool)

    def entries(self, task: range) -> list[Array]:
        """Where each run of one station starts; that station; the cells; and the components."""
        table = self.stations.table(slice(task.start, task.stop))
        batches = self.integrator.pairs(table, self.blocks(Points(*table.T).box), self.taper)
        station, index, fields = (
            np.concatenate(each, axis=-1) for each in zip(*batches, strict=True)
        )
        station += task.start
        if (singular := np.isnan(fields)).any():
            field, entry = np.nonzero(singular)
            self.undefined[field, station[entry]], fields[singular] = True, 0.0
        starts = np.flatnonzero(np.diff(station, prepend=-1, append=-1))
        return [
            starts,
            station[starts[:-1]],
            index.view(np.uint32),
            fields.astype(self.dtype, order="C"),
        ]

    def multiply(
        self, task: range, entries: list[Array], x: Array, values: Array, transpose: bool
    ) -> None:
        """Add the task's fields to ``values``; or the transposed product to ``x``."""
        _multiply(tuple(entries), plain(x).reshape(-1), values.reshape(len(values), -1), transpose)


@bare_kernel
def _multiply(entries: tuple[Array, ...], x: Array, values: Array, transpose: bool) -> None:
    starts, stations, cells, fields = entries
    for f in range(len(values)):
        for run in range(stations.size):
            total, value = 0.0, values[f, stations[run]]
            for n in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
                if transpose:
                    x[cells[n]] += fields[f, n] * value
                else:
                    total += fields[f, n] * x[cells[n]]
            if not transpose:
                values[f, stations[run]] = value + total
