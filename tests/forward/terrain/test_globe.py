"""Grids that reach a pole or close in longitude, against closed forms and tesseroids."""

from unittest import mock

import numpy as np
import pytest
import tesseroid_reference as reference
import xarray as xr
from terrain_helpers import hills, method

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft.planning import plan

R, G = reference.RADIUS, reference.G


@pytest.fixture(autouse=True)
def _small_grids_take_the_fast_method():
    with mock.patch.object(plan, "_COMPILING", -np.inf):
        yield


def globe(heights, step=10.0):
    axes = {"lat": np.arange(-90, 90.1, step), "lon": np.arange(-180, 180.1, step)}
    return xr.DataArray(np.broadcast_to(heights, [axis.size for axis in axes.values()]), axes)


def shell(bottom, top, height, density):
    mass = density * 4 / 3 * np.pi * ((R + top) ** 3 - (R + bottom) ** 3)
    return G * mass / (R + height) ** np.arange(1, 4) * [1, 1e5, 2e9]


@pytest.mark.parametrize(("bottom", "top", "height"), [(0, 1000, 1000), (-4000, 0, 1e4)])
def test_a_shell_at_every_node(bottom, top, height):
    surface, base = (top, bottom) if bottom == 0 else (bottom, top)
    names = ["potential", "g_z", "g_zz"][: 2 + (height > top)]
    assert hp.terrain_plan(globe(surface), reference=base).method == "parallels"
    fields = hp.terrain_cpfft(globe(surface), 2000, names, reference=base, upward=height)
    for name, expected in zip(names, shell(bottom, top, height, 2000), strict=False):
        assert abs(fields[name] - expected).max() <= fields[name].error_bound <= 0.05


def test_the_direct_sum_ends_its_cells_at_the_poles():
    with method("direct"):
        g_z = hp.terrain_cpfft(globe(1000.0), coordinates=(20, [-90, 88, 90], 3000))
    np.testing.assert_allclose(g_z, shell(0, 1000, 3000, 2670)[1], rtol=0, atol=0.01)


def test_a_spherical_harmonic():
    """A thin shell whose density is of degree 2 and order 2; cells take their means of it."""
    layer, half = globe(10.0, 3.0), np.radians(1.5)
    latitude, longitude = np.radians(layer.lat), np.radians(layer.lon)
    pattern = np.cos(latitude) ** 2 * np.cos(2 * longitude)
    stations = np.array([0.0, 40, 90]), np.array([0.0, 35, -60]), 2e6
    g_z = hp.terrain_cpfft(layer, 2000 * pattern, coordinates=stations, tolerance=1e-5)
    there = np.cos(np.radians(stations[1])) ** 2 * np.cos(2 * np.radians(stations[0]))
    expected = 4e5 * np.pi * G * 2000 * 10 * 3 / 5 * ((R + 5) / (R + 2e6)) ** 4 * there
    # A staircase keeps less of a wave, by its phase across half a cell, squared, over 6.
    np.testing.assert_allclose(g_z, expected * (1 - (4 + 2) * half**2 / 6), atol=5e-5)


@pytest.mark.parametrize("two_surfaces", [False, True])
def test_land_and_sea_against_tesseroids(two_surfaces):
    earth = globe(hills((19, 37), 9000) - 5000).copy()
    earth[:, -1] = earth[:, 0]
    base = earth.values - 700 if two_surfaces else np.zeros(earth.shape)
    density = np.where(earth < 0, -1630.0, 2670.0)
    names = ["g_e", "g_z", "g_zz"]
    fields = hp.terrain_cpfft(earth, density, names, reference=base, upward=1e4)
    boxes = reference.tesseroids(earth[:, :-1], base[:, :-1])
    boxes[:, 2:4] = boxes[:, 2:4].clip(-90, 90)
    for lon, lat in ((180, 0), (-170, 80), (30, -90)):
        expected = reference.gravity((lon, lat, 1e4), boxes, density[:, :-1].ravel())[[1, 3, 6]]
        ours = fields.sel(lon=lon, lat=lat).to_dataarray().values
        assert (abs(ours - expected) <= [0.01, 0.01, 0.05]).all()


def test_the_tensor_on_a_bottom_is_the_limit_from_outside():
    floor = globe(hills((19, 37), 500) - 3000)[2:-2]
    layer = {"density": 1000, "field": "g_zz", "reference": floor + 700}
    on, below = (hp.terrain_cpfft(floor, upward=floor - gap, **layer) for gap in (0, 0.01))
    assert abs(on - below).max() < 0.1


@pytest.mark.parametrize("latitude", [-90, 90, 89.99999, -89.9999])
def test_the_direct_sum_gives_the_tensor_in_and_on_a_shell_at_a_pole(latitude):
    heights, names = np.array([500.0, 1000.0]), ["g_ee", "g_nn", "g_zz", "g_en"]
    with method("direct"):
        tensor = hp.terrain_cpfft(
            globe(1000.0), 2670, names, coordinates=(180, latitude, heights), tolerance=0.05
        )
    outside = np.array([shell(0, height, height, 2670)[2] for height in heights])
    poisson = 4e9 * np.pi * G * 2670 * (heights < 1000)
    expected = [-outside / 2, -outside / 2, outside - poisson, 0 * outside]
    np.testing.assert_allclose(tensor, expected, rtol=0, atol=0.05)


def test_a_flat_globe_is_doubted():
    with pytest.warns(UserWarning, match="curvature=False.*far side"):
        hp.terrain_cpfft(globe(100.0, 30.0), curvature=False, upward=1e4)


def test_the_slender_cells_around_a_pole_keep_the_tolerance():
    """Thousands of them lie side by side, so their errors add up instead of cancelling."""
    axes = {"lat": np.linspace(88, 90, 13), "lon": np.arange(2160) / 6}
    cap = xr.DataArray(np.full((13, 2160), -4000.0), axes)
    latitude, height = np.meshgrid(np.linspace(89.5, 90, 7), [4e3, 6e3, 8e3, 1e4])
    stations = 250, latitude, height
    with method("direct"):
        expected = hp.terrain_cpfft(cap, -1630, coordinates=stations, tolerance=1e-5)
    for tolerance in (1, 0.5, 0.1, 0.05, 0.03):
        g_z = hp.terrain_cpfft(cap, -1630, coordinates=stations, tolerance=tolerance)
        assert abs(g_z - expected).max() <= tolerance
