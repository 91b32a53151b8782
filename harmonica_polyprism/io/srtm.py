"""Heights anywhere on Earth, from open 1″ tiles that are downloaded once."""

import gzip
import math
import os
import time
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from .dem import load_dem
from .rasters.mosaic import check_region
from .rasters.raster import check_size

URL_VARIABLE = "HARMONICA_POLYPRISM_SRTM_URL"
CACHE_VARIABLE = "HARMONICA_POLYPRISM_SRTM_CACHE"
# A guess for telling users what to expect: 26 MB of heights, which gzip about halves on land.
TILE_MEGABYTES = 13

_URL = "https://s3.amazonaws.com/elevation-tiles-prod/skadi"
_NODES_PER_DEGREE = 3600
# A mirror may serve 3″ tiles.
_TILE_BYTES = (2 * 1201**2, 2 * 3601**2)
# Gzip adds well under this to data that it cannot shrink.
_MOST_BYTES = max(_TILE_BYTES) + 2**20
# Seconds before each further attempt: enough for a dropped connection, short if there is none.
_PAUSES = (0.5, 2.0)
_TIMEOUT = 30
_BLOCK = 2**16


def fetch_srtm(
    region: Sequence[float], *, base_url: str | None = None, progressbar: bool = True
) -> xr.DataArray:
    """
    Give the heights of a region at 1″ (about 30 m), downloading its tiles the first time.

    The tiles are Mapzen's open Terrain Tiles: SRTM merged with other sources and with bathymetry.
    They are kept in the user's cache folder, or in the one that the environment variable
    ``HARMONICA_POLYPRISM_SRTM_CACHE`` names. A download is tried three times, and enters the cache
    only if it is a whole tile with the right gzip checksum.

    The tiles have spikes of over 10,000 m on some coasts. In Greenland and Antarctica they may give
    the bedrock, without the ice. Their sources ask for credit. See :doc:`/guide/dem_files`.

    Parameters
    ----------
    region : (west, east, south, north)
        In degrees; it may cross 180°. The limit is 10⁹ nodes, about 77 square degrees.
    base_url : str, optional
        A mirror that serves ``<base_url>/N27/N27E086.hgt.gz``. The default is the environment
        variable ``HARMONICA_POLYPRISM_SRTM_URL``, or else the open tiles on Amazon S3. Tiles in
        the cache are used whichever server they came from.
    progressbar : bool
        Show each download's progress, on a terminal or in a notebook.

    Returns
    -------
    xarray.DataArray
        Heights in metres above sea level, as :func:`load_dem` gives them.

    Raises
    ------
    ValueError
        If the region is not one, or is too large. Nothing is downloaded then.
    OSError
        If a tile cannot be had. The tiles that did arrive are kept.

    Examples
    --------
    >>> import harmonica_polyprism as hp
    >>> everest = hp.fetch_srtm((86.8, 87.0, 27.9, 28.0))  # doctest: +SKIP

    A region that is too large is refused before any download.

    >>> hp.fetch_srtm((0, 20, 40, 50))
    Traceback (most recent call last):
    ValueError: The region (0, 20, 40, 50) at 1″ would have 36,001 × 72,001 nodes, and the limit ...
    """
    import pooch

    url = (base_url or os.environ.get(URL_VARIABLE) or _URL).rstrip("/")
    if not url.lower().startswith(("http://", "https://")):
        raise ValueError(
            f"The tiles' base URL is {url!r}, but must begin with http:// or https://. "
            "To read local tiles, use load_dem."
        )
    names, folder = _tiles(region), cache_folder()
    tiles = pooch.create(
        path=folder,
        base_url="",
        registry=dict.fromkeys(names),  # No hashes are published; each tile's checksum stands in.
        urls={name: f"{url}/{name[:3]}/{name}" for name in names},
    )
    missing = missing_tiles(region)
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # The bar says the same, and only if it was asked for.
    try:
        for number, name in enumerate(missing, start=1):
            label = f"{name} ({number}/{len(missing)})" if progressbar else None
            _fetch(tiles, name, label)
    finally:
        logger.setLevel(level)
    return load_dem([folder / name for name in names], region)


def cache_folder() -> Path:
    """Where the tiles are kept."""
    import pooch

    folder = os.environ.get(CACHE_VARIABLE) or pooch.os_cache("harmonica-polyprism") / "srtm"
    return Path(folder).expanduser().absolute()


def missing_tiles(region: Sequence[float]) -> list[str]:
    """The file names that `fetch_srtm` would download. It refuses the same regions."""
    folder = cache_folder()
    return [name for name in _tiles(region) if not (folder / name).is_file()]


def _tiles(region: Sequence[float]) -> list[str]:
    """Tiles hold all four of their edges, so a region that ends on one needs no neighbour."""
    west, east, south, north = check_region(region, geographic=True)
    check_size(
        round((north - south) * _NODES_PER_DEGREE) + 1,
        round((east - west) * _NODES_PER_DEGREE) + 1,
        f"The region ({west:g}, {east:g}, {south:g}, {north:g}) at 1″",
        "Fetch it in parts, or use a coarser DEM.",
    )
    longitudes = [(corner + 180) % 360 - 180 for corner in range(math.floor(west), math.ceil(east))]
    names = (
        f"{'S' if row < 0 else 'N'}{abs(row):02}{'W' if column < 0 else 'E'}{abs(column):03}.hgt.gz"
        for row in range(math.floor(south), math.ceil(north))
        for column in longitudes
    )
    return list(dict.fromkeys(names))


def _fetch(tiles: Any, name: str, label: str | None) -> None:
    """Pooch's own retries would repeat a 404, and would not repeat a corrupt body."""
    for pause in (*_PAUSES, None):
        try:
            tiles.fetch(name, downloader=partial(_download, label))
        except (OSError, EOFError, zlib.error) as error:  # Those of requests are OSErrors.
            status = getattr(getattr(error, "response", None), "status_code", None)
            refused = status is not None and status < 500 and status not in (408, 429)
            if pause is None or refused or isinstance(error, PermissionError):
                raise OSError(
                    f"Could not download {tiles.get_url(name)} to {tiles.abspath}: "
                    f"{_reason(error, status)}. Try again, set {URL_VARIABLE} to a mirror, or "
                    "use DEM files of your own."
                ) from error
            time.sleep(pause)
        else:
            return


def _reason(error: Exception, status: int | None) -> str:
    import requests

    if status is not None:
        return f"the server answered {status}"
    if isinstance(error, requests.exceptions.SSLError):
        return f"the secure connection failed ({error})"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server cannot be reached; check the network"
    if isinstance(error, requests.exceptions.ChunkedEncodingError | EOFError):
        return "the download was cut short"
    if isinstance(error, gzip.BadGzipFile | zlib.error):
        return f"the download is corrupt ({error})"
    return str(error)


def _download(label: str | None, url: str, draft: str, tiles: Any) -> None:
    """Fill Pooch's draft, which it moves into the cache only if this returns."""
    import requests
    from tqdm.auto import tqdm

    with requests.get(url, stream=True, timeout=_TIMEOUT) as response:
        response.raise_for_status()
        length = response.headers.get("Content-Length", "")
        with (
            Path(draft).open("wb") as file,
            tqdm(
                desc=label,
                total=int(length) if length.isdecimal() else None,
                unit="B",
                unit_scale=True,
                disable=None if label else True,
            ) as bar,
        ):
            for block in response.iter_content(_BLOCK):
                bar.update(file.write(block))
                if file.tell() > _MOST_BYTES:
                    raise OSError(f"it has over {_MOST_BYTES:,} bytes, more than any tile")
    with gzip.open(draft) as tile:
        size = len(tile.read(max(_TILE_BYTES) + 1))  # Reaching the end checks the checksum.
    if size not in _TILE_BYTES:
        raise gzip.BadGzipFile("it does not hold 3601² or 1201² heights")
