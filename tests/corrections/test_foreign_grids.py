"""Grids of densities and of reference heights in another CRS than the DEM."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from terrain_helpers import hills

import harmonica_polyprism as hp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = np.array([7.6, 7.613, 7.588]), np.array([46.4, 46.391, 46.408])


def lattice(code, values, step, place=(7.6, 46.4)):
    """A square grid about a place, whose cells are about ``step`` metres wide."""
    east, north = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*place)
    axis = (np.arange(len(values)) - (len(values) - 1) / 2) * step
    if code == 4326:
        axes = {"latitude": north + axis / 111e3, "longitude": east + axis / 77e3}
    else:
        axes = {"northing": north + axis, "easting": east + axis}
    return xr.DataArray(values, axes, attrs={"crs": f"EPSG:{code}"})


def sampled(grid, dem, method):
    """A grid on the nodes of a DEM, by way of xarray."""
    nodes = np.meshgrid(*(dem[name].values for name in dem.dims[::-1]))
    east, north = pyproj.Transformer.from_crs(dem.crs, grid.crs, always_xy=True).transform(*nodes)
    places = {
        name: (("j", "i"), v.clip(grid[name].values[0], grid[name].values[-1]))
        for name, v in zip(grid.dims, (north, east), strict=True)
    }
    return dem.copy(data=grid.interp(places, method=method).values)


def survey(code):
    dem = lattice(code, 1000 + hills((141, 141), 300), 100)
    east, north = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*PLACES)
    height = dem.interp(dict(zip(dem.dims, (("n", north), ("n", east)), strict=True))).values
    return (east, north, height), dem


@pytest.mark.parametrize("surface", ["sloped", "flat"])
@pytest.mark.parametrize("nodes", [3, 8])
@pytest.mark.parametrize(("ours", "theirs"), [(32632, 4326), (4326, 32632), (32632, 2056)])
def test_a_coarse_reference_stays_bilinear(ours, theirs, nodes, surface):
    stations, dem = survey(ours)
    reference = lattice(theirs, np.random.default_rng(0).uniform(900, 1500, (nodes, nodes)), 3000)
    found, expected = (
        hp.residual_terrain_effect(stations, dem, grid, radius=4000, surface=surface)
        for grid in (reference, sampled(reference, dem, "linear"))
    )
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(("ours", "theirs"), [(32632, 4326), (4326, 32632), (32632, 2056)])
def test_coarse_densities_keep_their_contacts(ours, theirs):
    stations, dem = survey(ours)
    density = lattice(theirs, np.random.default_rng(0).choice([2300.0, 2900], (5, 5)), 3300)
    fine = sampled(density, lattice(ours, np.zeros((1450, 1450)), 10), "nearest")
    found, expected = (
        hp.reduce_gravity(stations, None, dem, density_crust=grid, radius=4000, isostasy=True)
        for grid in (density, fine)
    )
    np.testing.assert_allclose(found.iloc[:, :-1], expected.iloc[:, :-1], atol=0.02)


@pytest.mark.parametrize(("code", "place"), [(3031, (0, -90)), (32660, (180, 40))])
def test_a_map_at_a_pole_or_on_the_seam_of_a_global_dem(code, place):
    axes = {"latitude": np.arange(-90, 90.1, 0.5), "longitude": np.arange(-180, 180, 0.5)}
    world, station = xr.DataArray(np.full((361, 720), 1000.0), axes), (*place, 1000)
    density, reference = (lattice(code, np.full((9, 9), v), 1e5, place) for v in (2000.0, 800.0))
    found = hp.topographic_effect(station, world, density)
    assert found == pytest.approx(hp.topographic_effect(station, world, 2000), abs=0.02)
    found, expected = (
        hp.residual_terrain_effect(station, world, given, radius=np.inf)
        for given in (reference, 800)
    )
    assert found == pytest.approx(expected, abs=0.02)
