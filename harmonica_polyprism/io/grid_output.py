"""Write results over a DEM's nodes as netCDF or GeoTIFF."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr


def grid_writer(path: Path) -> Callable[[xr.Dataset, Path], None]:
    """The writer that a file's name asks for. It takes grids on `load_dem`'s coordinates."""
    writers = {".nc": _netcdf, ".tif": _geotiff, ".tiff": _geotiff}
    if path.suffix.lower() not in writers:
        raise ValueError(f"Cannot tell the format of {path}. End the name in .nc or .tif.")
    return writers[path.suffix.lower()]


def _netcdf(grids: xr.Dataset, path: Path) -> None:
    grids = grids.assign_attrs(Conventions="CF-1.8")
    # CF allows no fill value on an axis.
    grids.to_netcdf(path, engine="netcdf4", encoding={d: {"_FillValue": None} for d in grids.dims})


def _geotiff(grids: xr.Dataset, path: Path) -> None:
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
            file.write(grid.values[::-1], band)
            file.set_band_description(band, name)
            file.set_band_unit(band, grid.units)
            file.update_tags(band, **grid.attrs)
