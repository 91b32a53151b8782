"""Write results over a DEM's nodes as netCDF, Zarr or GeoTIFF."""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from ...extras import require

# Nodes along a window that is written at once: a multiple of a GeoTIFF's tiles, which have 256.
_WINDOW = 2048


def grid_writer(path: Path) -> Callable[[xr.Dataset, Path], None]:
    """The writer that a file's name asks for. It takes grids on `load_dem`'s coordinates."""
    writers = {
        ".nc": write_netcdf,
        ".zarr": write_zarr,
        ".tif": write_geotiff,
        ".tiff": write_geotiff,
    }
    if path.suffix.lower() not in writers:
        raise ValueError(f"Cannot tell the format of {path}. End the name in .nc, .zarr or .tif.")
    if path.suffix.lower() == ".zarr":  # Now, and not after the computation.
        require("zarr", "dask")
    return writers[path.suffix.lower()]


def write_netcdf(grids: xr.Dataset, path: Path) -> None:
    """One variable for each field."""
    grids = grids.assign_attrs(Conventions="CF-1.8")
    # CF allows no fill value on an axis.
    grids.to_netcdf(path, engine="netcdf4", encoding={d: {"_FillValue": None} for d in grids.dims})


def write_zarr(grids: xr.Dataset, path: Path) -> None:
    """One array for each field. Those that are lazy are created, but not filled."""
    grids = grids.assign_attrs(Conventions="CF-1.8")
    # Version 2, since more programs read it, and only it has a standard for consolidated metadata.
    if grids.chunks:
        grids.to_zarr(path, mode="w-", zarr_format=2, consolidated=True, compute=False)
    else:
        grids.to_zarr(path, mode="w-", zarr_format=2, consolidated=True)


def write_geotiff(grids: xr.Dataset, path: Path) -> None:
    """One band for each field, north up."""
    import rasterio

    north, east = (grids[dimension].values for dimension in next(iter(grids.values())).dims)
    height, width = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (north, east))
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=north.size,
        width=east.size,
        count=len(grids),
        dtype="float64",
        nodata=np.nan,
        crs=grids.rio.crs,
        transform=rasterio.Affine(
            width, 0, east[0] - width / 2, 0, -height, north[-1] + height / 2
        ),
        interleave="band",
        tiled=True,
        compress="deflate",
        predictor=3,
        bigtiff="if_safer",
    ) as file:
        file.update_tags(**grids.attrs)
        for band, (name, grid) in enumerate(grids.items(), start=1):
            for row, column in product(range(0, north.size, _WINDOW), range(0, east.size, _WINDOW)):
                values = grid.variable[::-1][row : row + _WINDOW, column : column + _WINDOW].values
                window = (row, row + values.shape[0]), (column, column + values.shape[1])
                file.write(values, band, window=window)
            file.set_band_description(band, name)
            file.set_band_unit(band, grid.units)
            file.update_tags(band, **grid.attrs)
