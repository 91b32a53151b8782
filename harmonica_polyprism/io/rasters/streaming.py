"""Compute lazy grids once, and write each chunk as it is finished."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .file_lock import netcdf_lock
from .writing import write_netcdf, write_zarr

Range = tuple[float, float]
# Computes Dask's delayed blocks, and hands each with its index to a function in this process.
Deliver = Callable[[list[Any], Callable[[int, Any], None]], None]


def value_range(values: Any) -> Range:
    """The least and the greatest value that is not NaN; NaN, and no warning, if there is none."""
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def stream_grids(grids: xr.Dataset, path: Path, deliver: Deliver) -> dict[str, Range]:
    """
    Write evenly chunked grids as Zarr or else netCDF, and give the range of each.

    Only this process writes. NetCDF allows no more; and a worker that saw another disk, or that
    outlived an interruption, would leave a Zarr store with holes which read as voids.
    """
    import dask.array as da

    names = [str(name) for name, grid in grids.variables.items() if grid.chunks]
    # One graph for all the fields, since one task computes them all for a tile.
    stack = da.stack([grids[name].data for name in names]).rechunk({0: -1})
    windows = da.core.slices_from_chunks(stack.chunks[1:])
    ranges = np.full((len(names), len(windows), 2), np.nan)
    create = _empty_zarr if path.suffix.lower() == ".zarr" else _empty_netcdf
    with create(grids, names, stack.chunksize[1:], path) as file:
        targets = [file[name] for name in names]

        def put(index: int, block: Any) -> None:
            ranges[:, index] = [value_range(values) for values in block]
            with netcdf_lock():
                for target, values in zip(targets, block, strict=False):
                    target[windows[index]] = values

        try:
            deliver(list(stack.to_delayed().ravel()), put)
        finally:
            # Dask's threads finish their tasks after an interruption, and must then write nothing.
            with netcdf_lock():
                targets.clear()
    return {name: value_range(ranges[n]) for n, name in enumerate(names)}


def open_streamed(path: Path) -> xr.Dataset:
    """What `stream_grids` wrote, in the chunks that it has on disk."""
    engine = "zarr" if path.suffix.lower() == ".zarr" else "netcdf4"
    return xr.open_dataset(path, engine=engine, chunks={}, decode_coords="all")


@contextmanager
def _empty_zarr(
    grids: xr.Dataset, names: list[str], chunk: tuple[int, ...], path: Path
) -> Iterator[Any]:
    import dask.array as da
    import zarr

    # Stand-ins, so that xarray does not work through the real graph to write the metadata.
    empty = grids.copy()
    for name in names:
        empty.variables[name].data = da.empty(grids[name].shape, chunks=chunk)
    write_zarr(empty, path)
    yield zarr.open_group(path, mode="r+")


@contextmanager
def _empty_netcdf(
    grids: xr.Dataset, names: list[str], chunk: tuple[int, ...], path: Path
) -> Iterator[Any]:
    import netCDF4

    write_netcdf(grids.drop_vars(names).reset_coords(), path)
    auxiliary = " ".join(str(name) for name in grids.coords if name not in grids.dims)
    with netcdf_lock():
        file = netCDF4.Dataset(path, "a")
    try:
        with netcdf_lock():
            for name in names:
                grid = grids[name]
                dimensions = tuple(map(str, grid.dims))
                variable = file.createVariable(
                    name, "f8", dimensions, fill_value=np.nan, chunksizes=chunk
                )
                variable.setncatts(grid.attrs)
                if name in grids.data_vars:
                    variable.setncattr("coordinates", auxiliary)
                if "grid_mapping" in grid.encoding:
                    variable.setncattr("grid_mapping", grid.encoding["grid_mapping"])
        yield file
    finally:
        with netcdf_lock():
            file.close()
