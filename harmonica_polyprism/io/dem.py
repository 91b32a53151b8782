"""DEMs, geoids and grids of other quantities from files."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ..inputs.crs import transform
from ..inputs.planets import degrees_crs, on_earth
from ..inputs.quantities import HEIGHT, Quantity
from .rasters.files import open_raster
from .rasters.lazy import Chunks, load_lazily
from .rasters.mosaic import Mosaic, Region, check_region, mismatch
from .rasters.raster import Raster

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
# Cells read beyond an area, so that heights can be interpolated right up to its border.
_MARGIN = 2


def load_dem(
    path_or_paths: Paths,
    region: Sequence[float] | None = None,
    *,
    chunks: Chunks | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """
    Read a DEM from a file, or from tiles, which are joined.

    The formats are GeoTIFF, SRTM ``.hgt``, netCDF (GMT and CF), ESRI ASCII, ENVI, BIL, Surfer,
    Geosoft, ER Mapper, GRAVSOFT, ZMap, XYZ, ICGEM ``.gdf``, the geoid formats GTX, ISG and BYN, and
    VRT mosaics of local files. :doc:`/guide/dem_files` has their rules and limits. No-data values,
    scale, offset, and the unit and direction of the heights are applied as the file declares them.

    Parameters
    ----------
    path_or_paths : path or iterable of paths
        Local files with one CRS, spacing and registration. Where they overlap, the first with data
        counts; where none has data, the result is NaN. Zeros side by side, such as a land DEM's
        sea, yield to a file that has other values there. Wildcards, as in ``"srtm/*.hgt"``, are
        expanded in sorted order.
    region : (west, east, south, north), optional
        Read only the nodes within these bounds, in the unit of the grid's axes. Longitudes may run
        from 0 to 360 or from −180 to 180, whatever the file uses, and the result follows the
        region. ``(179, -179, ...)`` and ``(179, 181, ...)`` both cross 180°.
    chunks : int, (int, int) or "auto", optional
        Give a lazy grid of float64, in Dask chunks of this many rows and columns; ``"auto"`` is
        1200. Each chunk opens its files when it is computed, so they must stay in place, and a
        cluster's workers must see them at the same paths. Text and Geosoft grids are read at once.
        Needs the extra ``dask``.
    variable : str, optional
        The grid to read from files that hold several, such as ``"bed"``.

    Returns
    -------
    xarray.DataArray
        Heights in metres at the centres of the cells, on ascending ``latitude`` and ``longitude``
        or ``northing`` and ``easting``; float32 if that loses nothing. The CRS is ``grid.rio.crs``.
        If the files declare a vertical datum, the attribute ``standard_name`` states it.

    Raises
    ------
    ValueError
        If a file is not a readable DEM, the files cannot be joined, or the region misses them.
    FileNotFoundError
        If a path is not a local file.

    Examples
    --------
    >>> import pathlib, tempfile, harmonica_polyprism as hp
    >>> lines = ["ncols 3", "nrows 2", "xllcorner 500000", "yllcorner 0", "cellsize 30",
    ...          "NODATA_value -9999", "10 20 -9999", "40 50 60"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "hill.asc")
    ...     _ = path.write_text("\\n".join(lines))
    ...     dem = hp.load_dem(path)
    >>> dem.values
    array([[40., 50., 60.],
           [10., 20., nan]], dtype=float32)
    >>> dem.easting.values
    array([500015., 500045., 500075.])
    """  # noqa: D301 (the one backslash is escaped)
    if chunks is None:
        return load_grid(path_or_paths, HEIGHT, region, variable)
    return load_lazily(plan_dem(path_or_paths, region, variable=variable), chunks)


def load_grid(
    paths: Paths,
    quantity: Quantity,
    region: Sequence[float] | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """
    Read a grid of any quantity, as `load_dem` reads one of heights.

    Of several grids in a file, the one that suits the quantity is read. The result is in the
    quantity's unit, with NaN for its marks for no data.
    """
    return plan_dem(paths, region, variable=variable, quantity=quantity).load()


def plan_dem(
    paths: Paths,
    region: Sequence[float] | None,
    *,
    variable: str | None = None,
    quantity: Quantity = HEIGHT,
) -> Mosaic:
    """Check and place the files of `load_grid`, so that the grid's size is known before reading."""
    rasters = _open_all(paths, quantity, variable)
    first = rasters[0]
    for other in rasters[1:]:
        if reason := mismatch(first, other):
            raise ValueError(
                f"Cannot join {first.path} and {other.path}: {reason}. Tiles must share one CRS "
                "and one lattice. Load them apart, or resample one with gdalwarp."
            )
    bounds = None if region is None else check_region(region, first.geographic)
    mosaic = Mosaic.plan(rasters, bounds)
    if mosaic is None:
        extents = zip(*map(_extent, rasters), strict=True)
        spans = (pick(values) for pick, values in zip((min, max) * 2, extents, strict=True))
        raise ValueError(
            f"The region {bounds} holds no node of the "
            f"{'DEM' if quantity is HEIGHT else quantity.name}, which spans "
            f"({', '.join(f'{bound:.9g}' for bound in spans)}). Give (west, east, south, north) "
            f"in {'degrees' if first.geographic else 'the unit of its axes'}."
        )
    return mosaic


def load_dems(
    paths: Paths,
    around: Sequence[float] | None = None,
    *,
    variable: str | None = None,
    quantity: Quantity = HEIGHT,
) -> list[xr.DataArray]:
    """
    Read any files of a quantity as one grid for each lattice and CRS, in order of first appearance.

    ``around`` is (west, east, south, north) in degrees. Only that area and a small margin are
    read, and grids outside it are left out. A grid with no CRS cannot be placed, and is read whole.
    """
    rasters = _open_all(paths, quantity, variable)
    area = None if around is None else check_region(around, geographic=True)
    groups: list[list[Raster]] = []
    for raster in rasters:
        group = next((group for group in groups if not mismatch(group[0], raster)), None)
        if group is None:
            groups.append([raster])
        else:
            group.append(raster)
    grids = []
    for group in groups:
        region = None
        if area is not None and group[0].crs is not None:
            region = _covering(group, area)
            if region is None:
                continue
        mosaic = Mosaic.plan(group, region)
        # A single row or column is the edge of a tile that only touches the margin.
        if mosaic is not None and (region is None or min(mosaic.north.size, mosaic.east.size) > 1):
            grids.append(mosaic.load())
    return grids


def expand_paths(paths: Paths) -> list[Path]:
    """The paths, each once, with the wildcards expanded that a shell such as Windows' leaves."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | xr.DataArray)
    listed = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not listed:
        raise ValueError("Got no DEM files. Give at least one path; does the pattern match any?")
    files = []
    for path in listed:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"Got a {type(path).__name__} for a DEM file. Give its path.")
        files += _matches(Path(path).expanduser())
    return list(dict.fromkeys(files))


def _matches(path: Path) -> list[Path]:
    # Unlike Path.exists, this does not raise for a name that the system forbids.
    if os.path.lexists(path) or glob.escape(str(path)) == str(path):
        return [path]
    # A folder that exists is no pattern, though it be called "survey [2024]".
    folder = next((parent for parent in path.parents if os.path.lexists(parent)), Path())
    names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207 (Path.glob takes hidden files)
    if files := [folder / name for name in sorted(names) if (folder / name).is_file()]:
        return files
    raise FileNotFoundError(
        f"No file matches {path}. Give the path of a local file, or a pattern such as srtm/*.hgt."
    )


def _open_all(paths: Paths, quantity: Quantity, variable: str | None) -> list[Raster]:
    rasters = [open_raster(path, quantity, variable) for path in expand_paths(paths)]
    if variable is not None and all(raster.variable != variable for raster in rasters):
        held = sorted({raster.variable for raster in rasters if raster.variable})
        raise ValueError(
            f"Got the variable {variable!r}, but no DEM file has a grid of that name"
            f"{f', only {held}' if held else ''}. Leave it out: it chooses among the grids of a "
            "file that holds several."
        )
    return rasters


def _extent(raster: Raster) -> Region:
    return raster.east.start, raster.east.end, raster.north.start, raster.north.end


def _covering(group: Sequence[Raster], area: Region) -> Region | None:
    """Bounds on a group's own axes that hold its share of an area in degrees, if it has any."""
    first = group[0]
    if first.geographic:
        parts = [_in_datum(first, area)]
    else:
        parts = [part for raster in group for part in _projected(raster, area)]
    if not parts:
        return None
    wests, easts, souths, norths = zip(*parts, strict=True)
    across, along = _MARGIN * first.east.step, _MARGIN * first.north.step
    if first.geographic:
        across = min(across, (360 - (area[1] - area[0])) / 2)
    return min(wests) - across, max(easts) + across, min(souths) - along, max(norths) + along


def _in_datum(raster: Raster, area: Region) -> Region:
    """An area of WGS 84, moved as its middle moves on the way to a file's datum."""
    if not on_earth(raster.crs):
        return area
    middle = np.reshape(area, (2, 2)).mean(axis=1, keepdims=True)
    shift = (np.ravel(transform(4326, raster.crs, *middle) - middle) + 180) % 360 - 180
    east, north = np.round(shift, 9).tolist() if np.isfinite(shift).all() else (0.0, 0.0)
    return area[0] + east, area[1] + east, area[2] + north, area[3] + north


def _projected(raster: Raster, area: Region) -> list[Region]:
    """An area is first cut to the file's surroundings: far away, a projection means nothing."""
    import pyproj

    if not raster.crs.is_projected:  # A local system, tied to no place on Earth.
        return [_extent(raster)]
    degrees = degrees_crs(raster.crs)
    project = pyproj.Transformer.from_crs(degrees, raster.crs, always_xy=True).transform_bounds
    left, right, bottom, top = _extent(raster)
    step = max(raster.east.step, raster.north.step)
    west, south, east, north = project(
        left - step, bottom - step, right + step, top + step, direction="INVERSE"
    )
    east += 360 * (east < west)
    south, north = max(south, area[2]), min(north, area[3])
    parts = []
    for shift in (-720, -360, 0, 360):
        low, high = max(west, area[0] + shift), min(east, area[1] + shift)
        if low < high and south < north:
            # Parallels curve on a map; this many points follow them to within the margin.
            left, bottom, right, top = project(low, south, high, north, densify_pts=201)
            parts.append((left, right, bottom, top))
    return parts
