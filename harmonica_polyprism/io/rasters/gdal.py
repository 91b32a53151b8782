"""GeoTIFF, SRTM, ENVI, ER Mapper and Surfer grids, through the GDAL that rasterio carries."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...inputs.axes import Axis
from ...messages import warn
from .ers import ers_heights, is_ers
from .raster import Raster, Stored, damaged_crs, describe
from .text import text_start
from .unread import refusal

# None of these formats can name another file or a URL, as a VRT or a web service's XML can.
_DRIVERS: tuple[str, ...] = ("GTiff", "SRTMHGT", "GSBG", "GS7BG", "ENVI", "EHdr")
_RAW_DRIVERS = ("ENVI", "EHdr", "ERS")
# Tags in which xarray and GDAL pass on CF's attributes. Those for packing may be stale.
_TAGS = ("units", "positive")
# GDAL opens .msk and .ovr sidecars with any driver, so it must see none while it finds a mask.
_NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


def open_gdal(plain: Path, path: Path) -> tuple[Raster, Callable[..., Stored]]:
    """Describe the unpacked copy ``plain`` of ``path``; give also a reader for any such copy."""
    drivers, heights, offset = _DRIVERS, plain, 0
    if is_ers(text_start(plain)):
        drivers, (heights, offset) = ("ERS",), ers_heights(plain, path)
    # Older GeoTIFFs give their vertical CRS only if it is asked for.
    with open_dataset(plain, path, drivers, GTIFF_REPORT_COMPD_CS="YES") as dataset:
        size = dataset.width * dataset.height * np.dtype(dataset.dtypes[0]).itemsize
        size += int(dataset.tags(ns="ENVI").get("header_offset", offset))
        # GDAL would fill the rest with zeros.
        if dataset.driver in _RAW_DRIVERS and heights.stat().st_size < size:
            raise ValueError(
                f"{path} has {heights.stat().st_size:,} bytes, but its header promises {size:,}. "
                "It is cut short: get it again."
            )
        if Path(f"{plain}.msk").exists():
            warn(f"The mask {path}.msk is not read. Mark the voids with a no-data value.")
        read = partial(_read, path, dataset.driver)
        return describe_dataset(dataset, path, partial(read, plain)), read


@contextmanager
def open_dataset(
    plain: Path,
    path: Path,
    drivers: tuple[str, ...],
    refuse: Callable[[Path, Path], ValueError] = refusal,
    **options: str,
) -> Iterator[Any]:
    """Open a file with the first of these drivers that takes it, and with no other."""
    import rasterio
    from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

    with rasterio.Env(**options), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)  # It becomes an error below.
        for driver in drivers:
            try:
                with np.errstate(over="ignore"):  # A no-data value may not fit the heights' type.
                    dataset = rasterio.open(plain, driver=driver)
            except CRSError:
                raise damaged_crs(path) from None
            except (RasterioError, UnicodeDecodeError):  # GDAL's complaint may quote any bytes.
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
    raise refuse(plain, path)


def describe_dataset(dataset: Any, path: Path, reader: Any) -> Raster:
    """The lattice, CRS and attributes of an open file."""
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
    tags = dataset.tags() | dataset.tags(1)
    attributes = {key: tags[key] for key in _TAGS if key in tags}
    attributes |= {"scale_factor": dataset.scales[0], "add_offset": dataset.offsets[0]}
    if dataset.units[0] not in (None, "", "unspecified"):  # The last is from Idrisi's files.
        attributes["units"] = dataset.units[0]
    if dataset.nodata is not None:
        attributes["_FillValue"] = dataset.nodata
    return describe(
        path,
        (_axis("y", place.f, place.e, dataset.height), _axis("x", place.c, place.a, dataset.width)),
        reader,
        pyproj.CRS(dataset.crs.to_wkt()) if dataset.crs else None,
        attributes,
    )


def _axis(name: str, edge: float, step: float, size: int) -> Axis:
    """GDAL gives the outer edge of the first cell, whatever the file's registration."""
    return Axis(name, size, edge + step * (0.5 if step > 0 else size - 0.5), abs(step), step < 0)


def _read(path: Path, driver: str, plain: Path, rows: slice, columns: slice) -> Stored:
    if driver == "ERS":  # The header may have changed since it was described.
        ers_heights(plain, path)
    tiff = driver == "GTiff"
    with open_dataset(plain, path, (driver,), refusal, **(_NO_SIDECARS if tiff else {})) as dataset:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        stored = dataset.read(1, window=window)
        if tiff and any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
            stored = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
            stored[dataset.read_masks(1, window=window) == 0] = np.nan
    return stored
