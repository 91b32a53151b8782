"""The Dask graph of one source: far sources by tile, one far field, then each tile's own field."""

import itertools
import uuid
from typing import Any

import dask
import dask.array as da
import numpy as np

from ...engines.cpfft.engine import solve_tile
from ...engines.cpfft.model import Box, Columns, Nodes, NodesOrPoints, Points
from ...engines.cpfft.tiles import Patch, Tiling, station_tiles
from ...numerics.arrays import Array
from ...threads import serial_blas
from .model import Layer, Profile, any_finite
from .request import Source


class _Unread:
    """A window's grids, which Dask does not look into: the task that needs them reads them."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer

    def filled(self, *grids: Array) -> Layer:
        """The window with these grids in place of its own."""
        values = iter(grids)
        return self.layer.mapped(lambda _: next(values), self.layer.box)

    def read(self) -> Layer:
        """The window in memory."""
        return self.filled(*dask.compute(*self.layer.grids, scheduler="synchronous"))


def window_task(layer: Layer, box: Box) -> Any:
    """
    A task that gives a window of a layer.

    Were the chunks tasks of their own, the scheduler would keep them all from the pass for the far
    sources until their last use. So each window reads its own, unless a cluster holds them anyway.
    """
    rows, columns = box.within(layer.box)
    held = any(_on_cluster(grid) for grid in layer.grids if isinstance(grid, da.Array))

    def cut(grid: Any) -> Any:
        part = grid[..., rows if grid.shape[-2] > 1 else slice(1), columns]
        if not isinstance(part, da.Array):
            return np.array(part)
        return part if held else dask.optimize(part)[0]

    window = layer.mapped(cut, box)
    if not held:
        return _Unread(window)
    return dask.delayed(_Unread.filled)(_Unread(window.mapped(lambda grid: 0, box)), *window.grids)


def _on_cluster(grid: da.Array) -> bool:
    try:
        from distributed import futures_of
    except ImportError:
        return False
    return bool(futures_of(grid))


def read_window(window: Any) -> Layer:
    """Within a task, the layer that `window_task` stood for."""
    return (window.read() if isinstance(window, _Unread) else window).loaded()  # type: ignore[no-any-return]


class _Place:
    """A tile's stations, which Dask would take apart if they came as a tuple or a dataclass."""

    def __init__(self, where: Any) -> None:
        self.where = where


class _Work:
    """What the tasks of one source share. Dask's workers are the threads, so each task has one."""

    def __init__(self, tiling: Tiling, source: Source, profile: Profile | None) -> None:
        self.tiling, self.fill, self.weigh, self.profile = (
            tiling,
            source.fill,
            source.weigh,
            profile,
        )

    def columns(self, layer: Layer) -> Columns:
        columns = layer.columns(self.fill(layer), any_finite(layer.reference))
        return columns if self.profile is None else self.profile.applied(columns)

    def far_sources(self, window: Any) -> Patch:
        return self.tiling.far_sources(self.columns(read_window(window)), 1)

    def far_field(self, m: int, *patches: Patch) -> Array:
        return self.tiling.far_field([(box, patch[m]) for box, patch in patches], m)

    def field(self, window: Any, place: "_Place", *far: Array) -> Array:
        """The fields of a window's columns, at points or over the nodes of a box within it."""
        layer, where, missing = read_window(window), place.where, None
        if isinstance(where, Box):
            heights = layer.station_heights()[where.within(layer.box)]
            missing = np.isnan(heights)
            where = Nodes(
                where, np.where(missing, self.tiling.plan.problem.extremes.lowest, heights)
            )
        columns, tiling = self.columns(layer), self.tiling
        beyond = np.stack([tiling.far_part(field, where.box) for field in far]) if far else None
        out = solve_tile(tiling.plan, tiling.levels, columns, where, beyond, 1, lambda _: None)
        out = self.weigh(out, columns, where)
        if missing is not None:
            out[:, missing] = np.nan
        return out


def _call(work: _Work, method: str, *arguments: Any) -> Any:
    with serial_blas:
        return getattr(work, method)(*arguments)


def lazy_fields(
    tiling: Tiling, source: Source, profile: Profile | None, layer: Layer, points: Points | None
) -> da.Array:
    """One source's fields, over all nodes or at some points."""
    work = dask.delayed(_Work(tiling, source, profile), traverse=False)

    def task(method: str, *arguments: Any) -> Any:
        name = f"terrain_{method}-{uuid.uuid4().hex}"
        return dask.delayed(_call)(work, method, *arguments, dask_key_name=name)

    def tile(cells: Box, where: Box | NodesOrPoints) -> da.Array:
        shape = where.shape if isinstance(where, Box) else where.heights.shape
        fields = task("field", window_task(layer, cells), _Place(where), *far)
        return da.from_delayed(fields, (len(source.gains), *shape), float)

    far = []
    if tiling.has_far:
        patches = [task("far_sources", window_task(layer, box)) for box in tiling.boxes(layer.box)]
        far = [
            task("far_field", m, *patches) for m in range(tiling.convolutions[1].frequencies.size)
        ]
    if points is None:
        rows = itertools.groupby(tiling.boxes(layer.box), key=lambda box: box.row)
        return da.block([[tile(tiling.needed(box), box) for box in row] for _, row in rows])
    if tiling.plan.convolutions is None:
        # A direct sum is shared out by cells, not by stations.
        near = (
            box.overlap(tiling.needed(points.box))
            for box in layer.box.tiles(tiling.side, tiling.side)
        )
        return da.stack([tile(box, points) for box in near if min(box.shape)]).sum(axis=0)
    indices, parts = zip(*station_tiles(tiling, points), strict=True)
    fields = da.concatenate([tile(tiling.needed(part.box), part) for part in parts], axis=1)
    return fields.rechunk(-1)[:, np.argsort(np.concatenate([index[0] for index in indices]))]
