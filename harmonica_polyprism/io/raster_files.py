"""Open a DEM file of any format, unpacking it within limits if it is compressed."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from .raster import Heights, Raster
from .raster_gdal import open_gdal, open_text
from .raster_netcdf import open_netcdf
from .raster_text import is_text_grid

# A 1″ tile of float32 is 52 MB. Larger files are better unpacked once, by their owner.
_MOST_UNPACKED = 2**29
# A 1″ .hgt tile is 26 MB, and the format has none larger than twice that.
_MOST_UNPACKED_TILE = 2**26
_MOST_MEMBERS = 100
_BLOCK = 2**20
_GZIP, _ZIP = b"\x1f\x8b\x08", b"PK\x03\x04"
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_GRIDS = {".hgt", ".tif", ".tiff", ".nc", ".grd", ".asc", ".bil", ".bsq", ".dat", ".img", ".flt"}
_SIDECARS = {".hdr", ".prj", ".tfw", ".xml"}


def open_raster(path: Path, variable: str | None = None) -> Raster:
    """Read where a file's nodes are. The format is told from the content."""
    if not path.is_file():
        state = "is not a file" if path.exists() else "does not exist"
        raise FileNotFoundError(f"The DEM {path} {state}. Give the path of a local file.")
    with _unpacked(path.absolute()) as plain:
        if _signature(plain).startswith(_NETCDF):
            raster, read = open_netcdf(plain, path, variable)
        elif is_text_grid(plain):
            return open_text(plain, path)
        else:
            raster, read = open_gdal(plain, path)
    return replace(raster, reader=partial(_read, path.absolute(), read))


def _read(path: Path, read: Callable[..., Heights], rows: slice, columns: slice) -> Heights:
    with _unpacked(path) as plain:
        return read(plain, rows, columns)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy of the grid in it. GDAL would unpack without limit."""
    signature = _signature(path)
    # Raw heights can begin with any bytes.
    if not signature.startswith((_GZIP, _ZIP)) or path.suffix.lower() in {".hgt", ".bil", ".flt"}:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="polyprism-") as folder:
        try:
            plain = (_unzip if signature == _ZIP else _gunzip)(path, Path(folder))
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError) as error:
            raise ValueError(
                f"Cannot unpack {path} ({error}). Get the file again, or unpack it yourself."
            ) from None
        yield plain


def _gunzip(path: Path, folder: Path) -> Path:
    plain = folder / (path.stem if path.suffix.lower() == ".gz" else path.name)
    with gzip.open(path) as source:
        _copy(source, plain, path, _limit(plain.name))
    return plain


def _unzip(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        # Only a member's last name is used, so none can land outside the folder.
        members = [
            (PurePosixPath(info.filename.replace("\\", "/")), info) for info in archive.infolist()
        ]
        members = [(name, info) for name, info in members if not name.name.startswith(".")]
        grids = [name for name, _ in members if name.suffix.lower() in _GRIDS]
        if len(grids) != 1 or len(members) > _MOST_MEMBERS:
            raise ValueError(
                f"{path} holds {len(grids)} grids among {len(members)} files, but must hold one "
                f"among at most {_MOST_MEMBERS}. Unpack it, and name the files to read."
            )
        (grid,) = grids
        wanted = [
            (name, info)
            for name, info in members
            if name == grid
            or (name.suffix.lower() in _SIDECARS and name.name.startswith(f"{grid.stem}."))
        ]
        limit = _limit(grid.name)
        if sum(info.file_size for _, info in wanted) > limit:
            raise _too_large(path, limit)
        for name, info in wanted:
            with archive.open(info) as source:
                _copy(source, folder / name.name, path, limit)
    return folder / grid.name


def _limit(name: str) -> int:
    return _MOST_UNPACKED_TILE if name.lower().endswith(".hgt") else _MOST_UNPACKED


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, archive: Path, limit: int) -> None:
    with target.open("wb") as file:
        while block := source.read(_BLOCK):
            if file.tell() + len(block) > limit:
                raise _too_large(archive, limit)
            file.write(block)


def _too_large(path: Path, limit: int) -> ValueError:
    return ValueError(
        f"{path} unpacks to more than {limit // 2**20} MiB, the limit for a compressed DEM of its "
        "kind. If you trust it, unpack it yourself."
    )
