"""ESRI and Surfer text grids. They are checked first, since GDAL takes any word for zero."""

import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from .gdal import describe_dataset, open_dataset
from .raster import Raster, check_size, in_memory
from .text import Numbers, numbered_lines

_DRIVERS = ("AAIGrid", "GSAG")
_ESRI_KEY = r"(?:ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\b"
_START = re.compile(rf"\s*(?:DSAA\b|{_ESRI_KEY})", re.IGNORECASE)
_KEY = re.compile(rf"DSAA|{_ESRI_KEY}", re.IGNORECASE | re.ASCII)
_NUMBER = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|nan)"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?: |$))*+", re.IGNORECASE | re.ASCII)
# Surfer's header: the size, then the ranges of x, y and z.
_SURFER_NUMBERS = 8


def is_esri(start: str) -> bool:
    """Whether a text begins as an ESRI or a Surfer grid does."""
    return bool(_START.match(start))


def open_esri(plain: Path, path: Path) -> Raster:
    """Text has no index to seek by, so all of it is read."""
    with tempfile.TemporaryDirectory(prefix="polyprism-") as folder:
        clean = Path(folder, "grid.asc")
        count = _clean(plain, clean, path)
        for suffix in (".prj", ".PRJ"):
            if plain.with_suffix(suffix).is_file():
                shutil.copyfile(plain.with_suffix(suffix), clean.with_suffix(".prj"))
        if Path(f"{plain}.aux.xml").is_file():  # Where GDAL keeps a Surfer grid's CRS.
            shutil.copyfile(f"{plain}.aux.xml", f"{clean}.aux.xml")
        with open_dataset(clean, path, _DRIVERS, _refusal, AAIGRID_DATATYPE="Float64") as dataset:
            rows, columns = dataset.shape
            check_size(rows, columns, str(path), "Convert it to GeoTIFF, and read a region.")
            if count != rows * columns:
                raise ValueError(
                    f"{path} has {count:,} heights, but its header promises {rows:,} rows of "
                    f"{columns:,}. Correct the header, or get the whole file."
                )
            raster = describe_dataset(dataset, path, None)
            return replace(raster, reader=in_memory(dataset.read(1)))


def _refusal(plain: Path, path: Path) -> ValueError:
    return ValueError(
        f"Cannot read {path} as a DEM. Its header must give the numbers of columns and rows, a "
        "corner and the spacing."
    )


def _clean(plain: Path, target: Path, path: Path) -> int:
    """Copy a grid as plain ASCII with decimal points, and count its heights."""
    count, numbers = 0, Numbers(path)
    with target.open("w", encoding="ascii", newline="\n") as clean:
        for number, line in numbered_lines(plain, path):
            words = line.split()
            key = words.pop(0) if count == 0 and _KEY.fullmatch(words[0]) else ""
            values = " ".join(words).replace(",", ".")
            if not _NUMBERS.fullmatch(values):
                word = next(w for w in words if not _NUMBERS.fullmatch(w.replace(",", ".")))
                raise numbers.refusal(word, number)
            if "," in line:
                numbers.note_commas(words, number)
            if key.upper() == "DSAA":
                key, count = "DSAA", -_SURFER_NUMBERS
            elif not key:
                count += len(words)
            print(f"{key} {values}".strip(), file=clean)
    numbers.check_commas()
    return count
