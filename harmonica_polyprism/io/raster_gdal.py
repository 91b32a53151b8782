"""GeoTIFF, SRTM, ENVI, ESRI and Surfer grids, through the GDAL that rasterio carries."""

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.axes import Axis
from ..messages import warn
from .raster import Heights, Raster, check_size, describe
from .raster_text import clean_text_grid

# None of these formats can name another file or a URL, as a VRT or a web service's XML can.
_DRIVERS = ("GTiff", "SRTMHGT", "GSBG", "GS7BG", "ENVI", "EHdr")
_TEXT_DRIVERS = ("AAIGrid", "GSAG")
_RAW_DRIVERS = ("ENVI", "EHdr")
# GDAL opens .msk and .ovr sidecars with any driver, so it must see none while it finds a mask.
_NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


def open_gdal(plain: Path, path: Path) -> tuple[Raster, Callable[..., Heights]]:
    """Describe the unpacked copy ``plain`` of ``path``; give also a reader for any such copy."""
    with _dataset(plain, path, _DRIVERS) as dataset:
        size = dataset.width * dataset.height * np.dtype(dataset.dtypes[0]).itemsize
        size += int(dataset.tags(ns="ENVI").get("header_offset", 0))
        # GDAL would fill the rest with zeros.
        if dataset.driver in _RAW_DRIVERS and plain.stat().st_size < size:
            raise ValueError(
                f"{path} has {plain.stat().st_size:,} bytes, but its header promises {size:,}. "
                "It is cut short: get it again."
            )
        if Path(f"{plain}.msk").exists():
            warn(f"The mask {path}.msk is not read. Mark the voids with a no-data value.")
        read = partial(_read, path, dataset.driver, dataset.nodata)
        return _describe(dataset, path, partial(read, plain)), read


def open_text(plain: Path, path: Path) -> Raster:
    """Read an ESRI or Surfer text grid. Text has no index to seek by, so all of it is read."""
    with tempfile.TemporaryDirectory(prefix="polyprism-") as folder:
        clean = Path(folder, "grid.asc")
        count = clean_text_grid(plain, clean, path)
        for suffix in (".prj", ".PRJ"):
            if plain.with_suffix(suffix).is_file():
                shutil.copyfile(plain.with_suffix(suffix), clean.with_suffix(".prj"))
        if Path(f"{plain}.aux.xml").is_file():  # Where GDAL keeps a Surfer grid's CRS.
            shutil.copyfile(f"{plain}.aux.xml", f"{clean}.aux.xml")
        with _dataset(clean, path, _TEXT_DRIVERS, AAIGRID_DATATYPE="Float64") as dataset:
            rows, columns = dataset.shape
            check_size(rows, columns, str(path), "Convert it to GeoTIFF, and read a region.")
            if count != rows * columns:
                raise ValueError(
                    f"{path} has {count:,} heights, but its header promises {rows:,} rows of "
                    f"{columns:,}. Correct the header, or get the whole file."
                )
            raster = _describe(dataset, path, None)
            values = _blanked(dataset.read(1), dataset.nodata)
    return replace(raster, reader=partial(_window, values))


def _window(values: Heights, rows: slice, columns: slice) -> Heights:
    return values[rows, columns]


@contextmanager
def _dataset(plain: Path, path: Path, drivers: tuple[str, ...], **options: str) -> Iterator[Any]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    with rasterio.Env(**options), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)  # It becomes an error below.
        for driver in drivers:
            try:
                dataset = rasterio.open(plain, driver=driver)
            except RasterioError:
                continue
            try:
                with dataset:
                    yield dataset
            except RasterioError as error:
                raise ValueError(
                    f"Cannot read {path} ({error.__cause__ or error}). It is damaged or cut "
                    "short: get it again."
                ) from None
            return
    if drivers == _TEXT_DRIVERS:
        advice = "Its header must give the numbers of columns and rows, a corner and the spacing."
    elif plain.suffix.lower() == ".hgt":
        advice = (
            "An SRTM tile must be named after its corner, like N27E086.hgt, and hold 1201² or "
            f"3601² two-byte heights; this one has {plain.stat().st_size:,} bytes."
        )
    else:
        advice = (
            "The formats are GeoTIFF, SRTM .hgt, netCDF, ESRI ASCII, Surfer, and ENVI or BIL with "
            "a .hdr file. It is damaged, or must be converted with gdal_translate."
        )
    raise ValueError(f"Cannot read {path} as a DEM. {advice}")


def _describe(dataset: Any, path: Path, reader: Any) -> Raster:
    import pyproj

    if dataset.count != 1 or "complex" in dataset.dtypes[0]:
        raise ValueError(
            f"{path} has {dataset.count} band(s) of {dataset.dtypes[0]}, but a DEM has one of real "
            "heights. Pick it with 'gdal_translate -b 1'."
        )
    place = dataset.transform
    usable = np.isfinite(place[:6]).all() and place.a and place.e
    if place.is_identity or place.b or place.d or not usable:
        raise ValueError(
            f"{path} is rotated or not georeferenced: its transform is {place[:6]}. Rows must run "
            "east-west at known places; make it so with gdalwarp or 'gdal_translate -a_ullr'."
        )
    return describe(
        path,
        (_axis("y", place.f, place.e, dataset.height), _axis("x", place.c, place.a, dataset.width)),
        reader,
        pyproj.CRS(dataset.crs.to_wkt()) if dataset.crs else None,
        height_units=dataset.units[0] or "",
        scale=dataset.scales[0],
        offset=dataset.offsets[0],
    )


def _axis(name: str, edge: float, step: float, size: int) -> Axis:
    """GDAL gives the outer edge of the first cell, whatever the file's registration."""
    return Axis(name, size, edge + step * (0.5 if step > 0 else size - 0.5), abs(step), step < 0)


def _read(
    path: Path, driver: str, no_data: float | None, plain: Path, rows: slice, columns: slice
) -> Heights:
    tiff = driver == "GTiff"
    with _dataset(plain, path, (driver,), **(_NO_SIDECARS if tiff else {})) as dataset:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        values = _blanked(dataset.read(1, window=window), no_data)
        if tiff and any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
            values[dataset.read_masks(1, window=window) == 0] = np.nan
    return values


def _blanked(stored: Any, no_data: float | None) -> Heights:
    values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
    if no_data is not None:
        with np.errstate(over="ignore"):  # A double's marker may lie beyond a float's range.
            values[values == values.dtype.type(no_data)] = np.nan
    return values
