"""A lazy DEM of any size, from mirror images of the Alps."""

import functools

import dask.array as da
import numpy as np
import xarray as xr

from harmonica_polyprism.io import sample_grids

CHUNK = 1200

_alps = functools.cache(sample_grids.alps)


def mirrored_alps(rows: int, columns: int) -> xr.DataArray:
    """Each chunk is made when it is needed, so a process holds only the original block."""
    alps, shape = _alps(), (rows, columns)
    north, east = (da.arange(size, chunks=CHUNK) for size in shape)
    heights = da.blockwise(_chunk, "ij", north, "i", east, "j", meta=np.empty((0, 0)))
    axes = {
        name: np.diff(alps[name])[0] * np.arange(size)
        for name, size in zip(alps.dims, shape, strict=True)
    }
    return xr.DataArray(heights, axes, alps.dims)


def _chunk(*indices: np.ndarray) -> np.ndarray:
    heights = _alps().values
    folded = (
        np.minimum(index % (2 * size), (-1 - index) % (2 * size))
        for index, size in zip(indices, heights.shape, strict=True)
    )
    return heights[np.ix_(*folded)].astype(float)
