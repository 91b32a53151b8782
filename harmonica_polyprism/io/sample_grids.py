"""Real DEMs and a real survey, ready for the demo, the tests and the benchmarks."""

import math
import zipfile
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .dem import load_dem
from .samples import fetch_sample

_TILE_NODES = 1201
# Three arc-seconds of a 6371 km sphere, to the decimetre.
_CELL_LENGTH = 92.6
# The Bouguer slab of the USGS's reductions, in mGal for a metre at 2670 kg/m³.
_USGS_SLAB = 0.1119


class SampleSurvey(NamedTuple):
    """A pandas table of stations, and the DEMs around them, finest first."""

    table: Any
    dems: list[xr.DataArray]


def everest() -> xr.DataArray:
    """The SRTM3 tile with Everest: 1201 × 1201 cells of 82.1 × 92.6 m."""
    return _project(_read_tile("N27E086.hgt"), latitude=27.5)


def alps() -> xr.DataArray:
    """Four SRTM3 tiles around Mont Blanc: 2400 × 2400 cells of 64.5 × 92.6 m."""
    # Neighbouring tiles repeat their common edge, so each drops its north row and east column.
    tiles = [
        [_read_tile(f"alps/N{south}E{west:03}.SRTMGL3.hgt.zip")[1:, :-1] for west in (6, 7)]
        for south in (46, 45)
    ]
    return _project(np.block(tiles), latitude=45.85)  # True to scale at Mont Blanc.


def jacksboro() -> xr.DataArray:
    """Matplotlib's DEM of the Jacksboro fault, Tennessee: 403 × 344 cells of 74.4 × 92.6 m."""
    from matplotlib.cbook import get_sample_data

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as dem:
        return _project(dem["elevation"], latitude=float(dem["ymin"] + dem["ymax"]) / 2)


def clear_lake() -> SampleSurvey:
    """
    The USGS's stations at Clear Lake, with six 3″ tiles and the globe at 10′.

    The table keeps its own columns, and gains ``longitude``, ``latitude`` and ``height``.
    The stations that have no published reduction are left out.
    """
    import pandas as pd

    table = pd.read_csv(fetch_sample("clear-lake/groundGrav_Combined_zEllipsoid_Full.csv"))
    table = table.dropna(subset=["FAA", "SBA", "TTC"]).reset_index(drop=True)
    table["longitude"], table["latitude"] = table.lonWGS84, table.latWGS84
    # Only ellipsoidal heights are listed. Those above sea level are in the slab that was removed.
    table["height"] = (table.FAA - table.SBA) / _USGS_SLAB
    tiles = [f"clear-lake/N{south}W{west}.hgt" for south in (38, 39) for west in (122, 123, 124)]
    fine = load_dem([fetch_sample(name) for name in tiles])
    return SampleSurvey(table, [fine, load_dem(fetch_sample("earth-topography-10arcmin.nc"))])


def crust1() -> tuple[xr.DataArray, xr.DataArray]:
    """CRUST1.0's nine boundaries, and the density below each, in SI. The last is the mantle's."""
    axes = {"latitude": np.arange(89.5, -90, -1), "longitude": np.arange(-179.5, 180)}
    boundaries, densities = (
        xr.DataArray(
            1000 * np.loadtxt(fetch_sample(f"crust1/crust1.{suffix}")).T.reshape(9, 180, 360),
            axes,
            ("layer", *axes),
        )
        for suffix in ("bnds", "rho")
    )
    return boundaries, densities


def _read_tile(name: str) -> NDArray[np.int16]:
    """Read a sample in SRTM's ``.hgt`` format, zipped or not. The first row is the northmost."""
    path = fetch_sample(name)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            content = archive.read(archive.namelist()[0])
    else:
        content = path.read_bytes()
    return np.frombuffer(content, ">i2").reshape(_TILE_NODES, _TILE_NODES)


def _project(heights: NDArray[np.int16], latitude: float) -> xr.DataArray:
    """Lay north-up 3″ heights on a plane with the cells of ``latitude``, both axes ascending."""
    cell_width = round(_CELL_LENGTH * math.cos(math.radians(latitude)), 1)
    rows, columns = heights.shape
    return xr.DataArray(
        np.ascontiguousarray(heights[::-1], dtype=np.float64),
        dims=("northing", "easting"),
        coords={
            "northing": ("northing", _CELL_LENGTH * np.arange(rows), {"units": "m"}),
            "easting": ("easting", cell_width * np.arange(columns), {"units": "m"}),
        },
        name="topography",
        attrs={"long_name": "height above sea level", "units": "m"},
    )
