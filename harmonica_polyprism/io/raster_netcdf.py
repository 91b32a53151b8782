"""GMT and CF grids in netCDF, through xarray."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ..inputs.axes import Axis, find_crs, find_dimensions
from .raster import Heights, Raster, describe

# What the heights are called where a file holds other grids too.
_NAMES = ("topography", "elevation", "z", "height", "dem", "altitude", "band1")
# The whole Earth at 0.1″ has 13 million columns. xarray reads axes whole.
_LONGEST_AXIS = 2 * 10**7


def open_netcdf(
    plain: Path, path: Path, variable: str | None
) -> tuple[Raster, Callable[..., Heights]]:
    """Describe the unpacked copy ``plain`` of ``path``; give also a reader for any such copy."""
    import pyproj

    with _dataset(plain, path) as dataset:
        grid = _heights(dataset, variable)
        north, east = dimensions = _dimensions(grid)
        crs = find_crs(grid)
        units = [str(grid[dimension].attrs.get("units", "")).strip() for dimension in dimensions]
        degrees = str(north).lower().startswith("lat") or units[0].lower().startswith("deg")
        if crs is None and degrees:
            crs = pyproj.CRS(4326)
        geographic = crs is not None and crs.is_geographic
        if not geographic and (degrees or units[0] != units[1]):
            raise ValueError(
                f"The axes {dimensions} have the units {units}, and the CRS is "
                f"{crs.name if crs else 'not given'}. Make them agree."
            )
        sign = -1 if str(grid.attrs.get("positive")).lower() == "down" else 1
        read = partial(_read, path, grid.name, dimensions)
        raster = describe(
            path,
            (Axis.read(grid, north, wraps=False), Axis.read(grid, east, wraps=geographic)),
            partial(read, plain),
            crs,
            axis_units=units[0],
            height_units=str(grid.attrs.get("units", "")),
            scale=sign * float(grid.attrs.get("scale_factor", 1)),
            offset=sign * float(grid.attrs.get("add_offset", 0)),
        )
    return replace(raster, variable=str(grid.name)), read


@contextmanager
def _dataset(plain: Path, path: Path) -> Iterator[xr.Dataset]:
    """Heights stay as stored, since their valid range is in stored units."""
    try:
        _check_header(plain)
        with xr.open_dataset(
            plain,
            engine="netcdf4",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords="all",
        ) as dataset:
            yield dataset
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as a DEM. {error}") from None
    except (OSError, RuntimeError) as error:
        raise ValueError(
            f"Cannot read {path} as netCDF ({error}). It is damaged or cut short: get it again."
        ) from None


def _check_header(plain: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(plain) as file:
        longest = max(map(len, file.dimensions.values()), default=0)
        if longest > _LONGEST_AXIS:
            raise ValueError(
                f"It has an axis of {longest:,} nodes, and the limit is {_LONGEST_AXIS:,}. "
                "Cut it into tiles."
            )
        # The library would fill the rest of a classic file with zeros.
        if file.data_model.startswith("NETCDF3"):
            size = sum(v.size * v.dtype.itemsize for v in file.variables.values())
            if plain.stat().st_size < size:
                raise OSError(f"{plain.stat().st_size:,} bytes of at least {size:,}")


def _heights(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    grids = [name for name, v in dataset.data_vars.items() if sum(n > 1 for n in v.shape) == 2]
    named = [n for n in grids if (n == variable if variable else str(n).lower() in _NAMES)]
    named = grids if len(grids) == 1 else named
    if len(named) != 1:
        raise ValueError(
            f"It holds the grids {grids}. Choose one with variable= in Python, or with --variable."
        )
    return dataset[named[0]].squeeze()


def _dimensions(grid: xr.DataArray) -> tuple[Hashable, Hashable]:
    marked = {grid[dimension].attrs.get("axis"): dimension for dimension in grid.dims}
    return (marked["Y"], marked["X"]) if {"X", "Y"} <= set(marked) else find_dimensions(grid)


def _read(
    path: Path,
    name: Hashable,
    dimensions: tuple[Hashable, Hashable],
    plain: Path,
    rows: slice,
    columns: slice,
) -> Heights:
    with _dataset(plain, path) as dataset:
        window = dataset[name].squeeze().isel({dimensions[0]: rows, dimensions[1]: columns})
        stored, attributes = window.load().transpose(*dimensions).values, window.attrs
    void = np.zeros(stored.shape, bool)
    for key in ("_FillValue", "missing_value"):
        for marker in np.ravel(attributes.get(key, [])):
            void |= stored == (marker.astype(stored.dtype) if stored.dtype.kind == "f" else marker)
    if stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    limits = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    lowest, highest = attributes.get("valid_range", limits)
    values = stored.astype(np.result_type(stored.dtype, np.float32))
    values[void | (stored < lowest) | (stored > highest)] = np.nan
    return values
