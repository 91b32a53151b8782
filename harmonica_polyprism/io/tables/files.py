"""Telling what kind of file holds the stations, unpacking it, and handing it to its reader."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from .table import MAX_BYTES, Table
from .text import read_text
from .vector import SHAPEFILE_PARTS, read_layers, vector_suffix
from .workbook import read_other_sheets, read_sheets

PACKED_SUFFIXES = (".gz", ".xz", ".bz2", ".zip")
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"\xfd7zXZ": lzma.open, rb"BZh\d1AY": bz2.open}
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".gpkg", ".geojson", ".kml", ".xyz")
_EXPORT = "Export the stations as CSV from the program that made it."
_UNPACK = "Unpack it, and give the table inside."
_COPY = "Copy its table into a spreadsheet, and save that as .xlsx or CSV."
_GRID = "If it is the DEM, give it after --dem, and a table of stations first."
_UNREAD = {
    rb"%PDF": ("a PDF document", _COPY),
    rb"\{\\rtf": ("an RTF document", _COPY),
    rb"(?is)\s*<(?:!doctype html|html|table|\?xml.*<html)": ("a web page", _COPY),
    rb"(?s)\s*<\?xml.*office:spreadsheet": ("an XML spreadsheet", "Save it as .xlsx or CSV."),
    rb"\s*<[?\w]": ("XML", _EXPORT),
    rb"\s*(?:\[\s*)?[{\[]\s*[\"\d-]": ("JSON, but not GeoJSON", _EXPORT),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"\x1f\x9d": ("compressed with Unix compress", _UNPACK),
    rb"(?s).{257}ustar": ("a tar archive", _UNPACK),
    rb"CDF[\x01\x02\x05]|\x89HDF": ("a netCDF or HDF5 file", f"{_GRID} Else save them as CSV."),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF raster", _GRID),
    rb"(?i)DSAA|DSBB|DSRB|ncols\s": ("a grid", _GRID),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", "Give the table of stations itself."),
    rb"PAR1": ("a Parquet file", "Convert it: pandas.read_parquet(...).to_csv(...)."),
    rb"ARROW1": ("an Arrow file", "Convert it: pandas.read_feather(...).to_csv(...)."),
    rb"\x93NUMPY": ("a NumPy array", "Save it as text with numpy.savetxt."),
    rb"MATLAB \d": ("a MATLAB file", "Save the stations as CSV with writetable."),
    rb"!CBD": ("a Geosoft database", "Export it from Oasis montaj as CSV or Geosoft XYZ."),
    rb"(?s).{4}Standard (?:Jet|ACE)": ("an Access database", _EXPORT),
    rb"(?:PROJ|GEOG)C(?:RS|S)\[": ("a CRS, as beside a shapefile", "Give the .shp file."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull."),
}


def read_tables(
    path: Path, content: bytes, sheet: str | None, encoding: str | None, delimiter: str | None
) -> list[Table]:
    """The tables in a file: one of text, or one for each sheet or layer."""
    name, beside = path.name, None
    for signature, opener in _STREAMS.items():
        if re.match(signature, content):
            content, name, beside = _inflate(path, content, opener), path.stem, {}
    if content.startswith(_ZIP) and (members := _unzip(path, content)):
        (name, content), beside = next(iter(members.items())), members
    if suffix := vector_suffix(name, content):
        return read_layers(path, name, suffix, content, beside, sheet)
    if content.startswith(_ZIP):
        if re.search(
            rb"opendocument\.spreadsheet|META-INF/manifest\.xml|xl/workbook\.bin", content
        ):
            return read_other_sheets(path, content, sheet)
        return read_sheets(path, content, sheet)
    if content.startswith(_OLD_OFFICE):
        if "WordDocument".encode("utf-16-le") in content:
            raise ValueError(f"{path} is a Word document, which is not read. {_COPY}")
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise ValueError(f"{path} has a password. Save it without one.")
        return read_other_sheets(path, content, sheet)
    if sheet is not None:
        raise ValueError(f"{path} is text, so it has no sheet {sheet!r}. Leave out --sheet.")
    try:
        table = read_text(path, content, encoding, delimiter)
    except ValueError:
        refuse_unread(path, content)
        raise
    return [table]


def refuse_unread(path: Path, content: bytes) -> None:
    """Say what a file is that gave no stations, if it is of a kind that is not read."""
    start = content[:4096].removeprefix(b"\xef\xbb\xbf")
    kinds = [kind for signature, kind in _UNREAD.items() if re.match(signature, start)]
    if path.suffix.lower() == ".hgt":
        kinds.append(("an SRTM tile", _GRID))
    if kinds:
        raise ValueError(f"{path} is {kinds[0][0]}, which is not read as stations. {kinds[0][1]}")


def _too_large(path: Path) -> ValueError:
    return ValueError(f"{path} unpacks to over the limit of {MAX_BYTES:,} bytes. Split the table.")


def _damaged(path: Path, error: Exception) -> ValueError:
    return ValueError(
        f"{path} is compressed, but cannot be unpacked ({str(error)[:200]}). Fetch it again, or "
        "unpack it yourself and give the table inside."
    )


def _inflate(path: Path, content: bytes, opener: Any) -> bytes:
    try:
        with opener(io.BytesIO(content)) as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise _damaged(path, error) from error
    if len(content) > MAX_BYTES:
        raise _too_large(path)
    return content


def _unzip(path: Path, content: bytes) -> dict[str, bytes]:
    """An archive's table, then the files that belong to it, by name. Nothing for a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except Exception as error:  # Damage raises nearly anything.
        if path.suffix.lower() == ".zip":
            raise _damaged(path, error) from error
        return {}
    names = archive.namelist()
    if "word/document.xml" in names or b"opendocument.text" in content[:100]:
        raise ValueError(f"{path} is a text document, which is not read. {_COPY}")
    if "[Content_Types].xml" in names or "mimetype" in names:
        return {}
    files = {PurePosixPath(name): name for name in names if not name.endswith("/")}
    # macOS adds a hidden twin of each file.
    listed = [file for file in files if not re.match(r"(?i)\.|read_?me|licen[sc]e", file.name)]
    tables = [
        file for file in listed if file.suffix.lower() in (".shp", *_TABLE_SUFFIXES)
    ] or listed
    if len(tables) != 1:
        raise ValueError(
            f"{path} is an archive of {[str(file) for file in tables[:10]]}, not of one table. "
            "Unpack it, and give the file of stations."
        )
    table = tables[0]
    parts = [f for f in listed if f.with_suffix(table.suffix) == table != f]
    members, room = {}, MAX_BYTES
    for file in (table, *(part for part in parts if part.suffix.lower() in SHAPEFILE_PARTS)):
        try:
            # For other methods, zipfile unpacks all that it has read, however large.
            if archive.getinfo(files[file]).compress_type > zipfile.ZIP_DEFLATED:
                raise NotImplementedError("only the usual method, deflate, is read")
            with archive.open(files[file]) as member:
                members[file.name] = member.read(room + 1)
        except Exception as error:
            raise _damaged(path, error) from error
        if (room := room - len(members[file.name])) < 0:
            raise _too_large(path)
    return members
