"""One piece of ground and one survey, in random disguises: the same result, or a named doubt."""

import functools
import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import harmonica as hm
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonica_polyprism as hp
from harmonica_polyprism.cli import main

ROWS, COLUMNS = np.arange(31.0), np.arange(37.0)
VOID = (4, 5)


def relief(row, column):
    """A lopsided hill, by the fractional indices of the plain grid."""
    return 200 + 3 * column + 500 * np.exp(-((column - 22) ** 2 + 2 * (row - 12) ** 2) / 60)


HEIGHTS = np.round(relief(ROWS[:, None], COLUMNS), 1)
HEIGHTS[VOID] = np.nan
DENSITY = np.round(2400 + 9 * ROWS[:, None] + 4 * COLUMNS)
DENSITY[20, 30] = np.nan
REFERENCE = np.round(40 + 2 * ROWS[:, None] - COLUMNS, 1)
FLIGHT = np.round(900 + ROWS[:, None] + 3 * COLUMNS, 1)
AT = np.array([[14.3, 16.2, 11.6], [17.4, 20.1, 21.3], [800.0, 850, 900]])
# The geographic grid lies across 180°.
AXES = {
    False: (5.1e6 + 100 * ROWS, 4.98e5 + 100 * COLUMNS),
    True: (-17 + ROWS / 1200, 179.985 + COLUMNS / 1200),
}
NAMES = {
    False: [("northing", "easting"), ("y", "x"), ("Y", "X")],
    True: [("latitude", "longitude"), ("lat", "lon"), ("y", "x")],
}


@dataclass(frozen=True)
class Disguise:
    flips: tuple = (False, False)
    swapped: bool = False
    names: int = 0
    unindexed: bool = False
    longitudes: str = "plain"
    storage: str = "float64"
    marker: str = "_FillValue"
    other_unit: bool = False
    down: bool = False
    source: str = "memory"
    lazy: bool = False


disguises = st.builds(
    Disguise,
    st.tuples(st.booleans(), st.booleans()),
    st.booleans(),
    st.integers(0, 2),
    st.booleans(),
    st.sampled_from(["plain", "wrapped", "sorted", "float32"]),
    st.sampled_from(["float64", "float32", "marked", "packed"]),
    st.sampled_from(["_FillValue", "missing_value", "valid_min"]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["memory", "memory", "xarray", "load_dem"]),
    st.booleans(),
)


def dress(values, geographic, how, folder, density=False):
    """A grid of heights or densities that means the same, whatever it stores."""
    unit, size = ("g/cm3", 1000) if density else ("ft", 0.3048)
    attrs = {"units": unit if how.other_unit else "kg m-3" if density else "m"}
    values = values / (size if how.other_unit else 1)
    if how.down and not density:
        values, attrs["positive"] = -values, "down"
    if how.storage == "packed":
        step = 1e-4 if density else 1e-3
        values, attrs = (
            np.round((values - 2) / step),
            attrs | {"scale_factor": step, "add_offset": 2.0},
        )
    if how.storage in ("marked", "packed"):
        kind = np.int32 if how.storage == "packed" else np.float64
        values = np.nan_to_num(values, nan=-9999999).astype(kind)
        attrs[how.marker] = kind(-9999999 + (how.marker == "valid_min"))
    elif how.storage == "float32":
        values = values.astype(np.float32)
    (north, east), (y, x) = NAMES[geographic][how.names], AXES[geographic]
    if geographic and how.longitudes != "plain":
        x = ((x.astype(np.float32) if how.longitudes == "float32" else x) + 180) % 360 - 180
    grid = xr.DataArray(values, {north: y, east: x}, name="z", attrs=attrs)
    grid = grid.sortby(east) if how.longitudes == "sorted" else grid
    grid = grid[:: -1 if how.flips[0] else 1, :: -1 if how.flips[1] else 1]
    grid = grid.T if how.swapped else grid
    if geographic and north == "y":
        grid = grid.rio.write_crs(4326)
    if how.unindexed:
        grid = grid.swap_dims({north: "row", east: "column"})
    if how.source != "memory":
        path = Path(folder, f"{len(list(Path(folder).iterdir()))}.nc")
        grid.to_netcdf(path)
        if how.source == "load_dem" and not density:
            return hp.load_dem(path, chunks=20 if how.lazy else None)
        grid = xr.load_dataset(path, decode_coords="all").z
    return grid.chunk(20) if how.lazy else grid


def stations(geographic, wrapped=False):
    (y, x), (row, column, height) = AXES[geographic], AT
    east = np.interp(column, COLUMNS, x)
    return east - 360 * (geographic and wrapped), np.interp(row, ROWS, y), height


def over_nodes(result, geographic):
    """A result's values in the plain grid's order, found by its labels alone."""
    north, east = next(
        (result[n], result[e]) for n, e in NAMES[geographic] if {n, e} <= set(result.coords)
    )
    values = result.transpose(*north.dims, *east.dims).values
    return values[np.argsort(north.values)][
        :, np.argsort(east.values % 360 if geographic else east.values)
    ]


def terrain(dem, density, reference, flight, at, geographic):
    return hp.terrain_cpfft(dem, density, reference=reference, coordinates=at, tolerance=1e-3)


def terrain_nodes(dem, density, reference, flight, at, geographic):
    result = hp.terrain_cpfft(dem, [2670, 0.2], "g_e", origin=reference, upward=flight)
    return over_nodes(result, geographic)


def magnetic(dem, density, reference, flight, at, geographic):
    return hp.terrain_magnetic_cpfft(
        dem, (0.1, 0, -0.2), "b_e", reference=reference, coordinates=at
    )


def effect(dem, density, reference, flight, at, geographic):
    keywords = {"radius": 900, "station_height": "free", "tolerance": 1e-3}
    return hp.topographic_effect(at, dem, field="g_n", water_level=300, **keywords)


def correction(dem, density, reference, flight, at, geographic):
    keywords = {"radius": 900, "station_height": "free", "tolerance": 1e-3}
    return hp.terrain_correction(at, dem, water_level=flight, **keywords)


def prisms(dem, density, reference, flight, at, geographic):
    """A grid of heights as the stations' own."""
    return np.sort(hp.prism_gravity_polynomial((0, 0, flight), [-500, 900] * 3, 2670, "g_z"), None)


def bullard(dem, density, reference, flight, at, geographic):
    return over_nodes(hp.bullard_b(dem), geographic)


CALLS = [terrain, terrain_nodes, magnetic, effect, correction, prisms, bullard]


def run(call, geographic, hows, wrapped=False):
    """The result, and what was said besides the count of empty cells."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grids = [
            dress(values, geographic, how, folder, values is DENSITY)
            for values, how in zip((HEIGHTS, DENSITY, REFERENCE, FLIGHT), hows, strict=True)
        ]
        result = np.asarray(call(*grids, stations(geographic, wrapped), geographic))
    said = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
    return result, [text for text in said if "cells are NaN" not in text]


@functools.cache
def plain(call, geographic):
    result, said = run(call, geographic, [Disguise()] * 4)
    assert not said
    return result


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=20)
@given(geographic=st.booleans(), hows=st.tuples(*[disguises] * 4), wrapped=st.booleans())
def test_disguises_do_not_matter(call, geographic, hows, wrapped):
    result, said = run(call, geographic, hows, wrapped)
    np.testing.assert_allclose(result, plain(call, geographic), rtol=0, atol=0.01)
    # The only doubts are units and directions, which xarray may have carried past a conversion.
    assert all(re.search("were multiplied by|positive down", text) for text in said), said
    assert not said or any(how.other_unit or how.down for how in hows)


def test_the_plain_terrain_is_harmonicas():
    layer = hm.prism_layer(
        AXES[False][::-1], HEIGHTS, REFERENCE, {"density": np.nan_to_num(DENSITY)}
    )
    expected = layer.prism_layer.gravity(stations(False), "g_z")
    np.testing.assert_allclose(plain(terrain, False), expected, atol=1e-3)


# Conformal, equal-area and sheared, in feet, and in three datums.
MAPS = [32654, 3395, 3857, 6933, 4087, 3832, 30169, 4301, 4326, "+proj=laea +lat_0=20 +lon_0=110"]
MAPS += ["+proj=stere +lat_0=90 +lon_0=100 +units=ft +datum=WGS84"]
CENTRE = 138.7, 35.4


def mapped_hill(crs):
    """The same smooth hill sampled in any CRS, with three stations in that CRS and in WGS 84."""
    crs = pyproj.CRS(crs)
    local = pyproj.CRS(f"+proj=aeqd +lon_0={CENTRE[0]} +lat_0={CENTRE[1]} +datum=WGS84")
    to_map = pyproj.Transformer.from_crs(local, crs, always_xy=True).transform
    x, y = (
        np.linspace(min(v), max(v), 221)
        for v in to_map(*2200 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]))
    )
    east, north = to_map(*np.meshgrid(x, y), direction="INVERSE")
    grid = xr.DataArray(relief(north / 100 + 15, east / 100 + 18), {"y": y, "x": x})
    at = 100 * (AT[1] - 18), 100 * (AT[0] - 15)
    degrees = pyproj.Transformer.from_crs(local, 4326, always_xy=True).transform(*at)
    return grid.assign_attrs(units="m").rio.write_crs(crs), (*to_map(*at), AT[2]), degrees


@functools.cache
def true_effect():
    """On a lattice of true metres that has no CRS at all."""
    axis = np.linspace(-2200, 2200, 441)
    grid = xr.DataArray(relief(axis[:, None] / 100 + 15, axis / 100 + 18), {"y": axis, "x": axis})
    at = 100 * (AT[1] - 18), 100 * (AT[0] - 15), AT[2]
    return hp.topographic_effect(at, grid, radius=1500, station_height="free", tolerance=1e-3)


@pytest.mark.filterwarnings("error::UserWarning")
@settings(max_examples=25)
@given(first=st.sampled_from(MAPS), second=st.sampled_from(MAPS), command=st.booleans())
def test_projections_and_datums_do_not_matter(first, second, command):
    (grid, at, degrees), other = mapped_hill(first), mapped_hill(second)[0]
    half = grid.isel(x=slice(115))  # The other grid fills in the east.
    if command:
        with tempfile.TemporaryDirectory() as name:
            paths = [str(Path(name, file)) for file in ("s.csv", "a.tif", "b.nc", "out.csv")]
            pd.DataFrame({"lon": degrees[0], "lat": degrees[1], "height": AT[2]}).to_csv(paths[0])
            half.rio.to_raster(paths[1])
            other.to_dataset(name="z").to_netcdf(paths[2])
            flags = ["--radius", "1500", "--station-height", "free", "--crs", "EPSG:4326", "-o"]
            assert main(["correct", paths[0], "--dem", *paths[1:3], *flags, paths[3]]) == 0
            result = pd.read_csv(paths[3]).topographic_effect_mgal
    else:
        result = hp.topographic_effect(at, [half, other], radius=1500, station_height="free")
    # Sampling the hill anew, and the sphere in place of the ellipsoid, each cost a few hundredths.
    np.testing.assert_allclose(result, true_effect(), atol=0.06)
