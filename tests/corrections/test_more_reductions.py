"""The whole globe, isostasy, residual terrain and grids of density, against closed forms."""

import math

import harmonica as hm
import numpy as np
import pyproj
import pytest
import tesseroid_reference as reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from terrain_helpers import DEFAULTS, FIELDS, grid, hills, layer_prisms

import harmonica_polyprism as hp

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:No DEM covers")
G, R = reference.G, reference.RADIUS
TOLERANCES = np.array([DEFAULTS[name] for name in FIELDS])[:, None]
FLAT = {"surface": "flat", "station_height": "free", "curvature": False}


def world(height, step=2.0, centred=False):
    latitude = np.arange(-90 + step / 2 * centred, 90.01, step)
    longitude = np.arange(-180 + step / 2 * centred, 180.01, step)
    heights = np.broadcast_to(height, (latitude.size, longitude.size)).astype(float)
    return xr.DataArray(heights, {"latitude": latitude, "longitude": longitude})


def shell(bottom, top, density, height):
    """The ten fields outside it."""
    v = G * density * 4 / 3 * math.pi * ((R + top) ** 3 - (R + bottom) ** 3) / (R + height)
    t = 1e9 * v / (R + height) ** 2
    return np.array([v, 0, 0, 1e5 * v / (R + height), -t, -t, 2 * t, 0, 0, 0])[:, None]


@pytest.mark.parametrize("surface", ["sloped", "flat"])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("height", [1000, 1010, 250e3])
def test_a_shell(surface, centred, height):
    points = [0, 33.3, 180, -179.9, 12.3], [90, -90, 0.3, 89.9, -47.7], height
    # On flat tops, a station at a pole or on a meridian is on the edge of its columns.
    count = 4 if height == 1000 and surface == "flat" else 10
    keywords = {"radius": np.inf, "surface": surface, "station_height": "free"}
    ours = hp.topographic_effect(
        points, world(1000, centred=centred), field=FIELDS[:count], **keywords
    )
    assert (abs(ours - shell(0, 1000, 2670, height)[:count]) < TOLERANCES[:count]).all()


def test_the_rough_globe_against_tesseroids():
    earth = world(hills((18, 36), 9000) - 5000, 10, centred=True)
    density = np.where(earth > 0, 2670, 1040 - 2670).ravel()
    for station in ((11, 90, 5e4), (179, -84, 1e4), (0, 3, 1e4)):
        keywords = {"radius": np.inf, "surface": "flat", "station_height": "free"}
        ours = hp.topographic_effect(station, earth, field=FIELDS[1:], **keywords)
        theirs = reference.gravity(station, reference.tesseroids(earth), density)
        assert (abs(ours - theirs[1:]) < TOLERANCES[1:, 0]).all()


@settings(max_examples=6)
@given(st.floats(-90, 90), st.floats(-180, 360), st.floats(3, 7.3))
def test_zones_add_up(latitude, longitude, exponent):
    earth, station = world(hills((90, 180), 9000) - 5000, centred=True), (longitude, latitude, 6e3)
    for function in (hp.topographic_effect, hp.isostatic_effect):
        whole, near, far = (
            function(station, earth, inner_radius=inner, radius=outer, station_height="free")
            for inner, outer in ((0, np.inf), (0, 10**exponent), (10**exponent, np.inf))
        )
        assert near + far == pytest.approx(whole, abs=0.02)


@pytest.mark.filterwarnings("error:No DEM covers")
@pytest.mark.parametrize(("code", "place"), [(32632, (10.5, 46)), (3031, (0, -90))])
def test_a_map_within_the_globe(code, place):
    east, north = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*place)
    local = grid(np.full((40, 40), 1000.0), 500, 500, north - 1e4, east - 1e4)
    grids = [local.assign_attrs(crs=f"EPSG:{code}"), world(1000)]
    ours = hp.topographic_effect((east, north, 1000), grids, field=FIELDS[1:4], radius=np.inf)
    # Distances on the map are the ellipsoid's, so the two zones meet only to 0.4 %.
    np.testing.assert_allclose(ours, shell(0, 1000, 2670, 1000)[1:4, 0], atol=0.02)


def test_far_ground_pulls_along_the_maps_axes():
    east, north = pyproj.Transformer.from_crs(4326, 3031, always_xy=True).transform(90, -80)
    local = grid(np.zeros((4, 4)), 500, 500, north - 1e3, east - 1e3).assign_attrs(crs="EPSG:3031")
    earth, names = world(0.0), ["g_e", "g_n"]
    earth.loc[-60:-50, 80:100] = 3000
    true = hp.topographic_effect((90, -80, 0), earth, field=names, radius=np.inf)
    ours = hp.topographic_effect((east, north, 0), [local, earth], field=names, radius=np.inf)
    assert true[1] > 1
    np.testing.assert_allclose(ours, [true[1], -true[0]], atol=0.01)  # North is the map's east.


@pytest.mark.parametrize(("height", "load"), [(2000, 2670 * 2000), (-4000, -1630 * 4000)])
def test_a_compensated_shell(height, load):
    root = load / 400
    ours = hp.isostatic_effect(
        ([5, 0], [40, 90], 2000),
        world(height),
        field=FIELDS,
        radius=np.inf,
        compensation_depth=25e3,
        density_contrast=400,
    )
    assert (abs(ours - shell(-25e3 - root, -25e3, -400, 2000)) < TOLERANCES).all()


def test_roots_are_harmonicas():
    ground = grid(hills((40, 50), 4000) - 1500, 2000, 2000)
    moho = hm.isostatic_moho_airy(ground, {"water": (np.maximum(-ground, 0), 1040)}, 2670, 3020)
    stations = [3e4, 5e4], [4e4, 1e4], [3000, 3000]
    density = np.where(moho > 30e3, -350, 350).ravel()
    expected = hm.prism_gravity(stations, layer_prisms(-moho, -30e3), density, "g_z")
    np.testing.assert_allclose(hp.isostatic_effect(stations, ground, **FLAT), expected, atol=0.01)


@pytest.mark.parametrize("surface", ["sloped", "flat"])
def test_a_reference_equal_to_the_ground_gives_zero(surface):
    ground = grid(hills((60, 70), 900) - 300)
    stations = [2011, 3333, 800], [2522, 1234, 4811], 0
    keywords = {"field": FIELDS, "surface": surface, "station_height": "dem"}
    with pytest.warns(UserWarning, match="stations"):
        ours = hp.residual_terrain_effect(stations, ground, ground, **keywords)
    assert (abs(np.array(ours)) < TOLERANCES).all()


def test_residual_terrain_is_the_difference_of_two_topographies():
    """The reference's nodes lie between the ground's, and a finer grid cuts both."""
    ground, smooth = (
        grid(hills((61, 61), 900) - 200, 90, 90),
        grid(hills((5, 6), 500, 1) - 100, 1000, 770, 600, 530),
    )
    lidar = grid(hills((30, 30), 200, 2) + 100, 31, 37, 2000, 2100)
    wide = smooth.interp(
        northing=(600 + 1000 * np.arange(-2, 7)).clip(600, 4600),
        easting=(530 + 770 * np.arange(-2, 9)).clip(530, 4380),
    )
    wide = grid(wide.values, 1000, 770, 600 - 2000, 530 - 2 * 770)
    stations = [2500, 2811], [2700, 2333], [900, 1200]
    keywords = {"field": FIELDS, "radius": 2200, "station_height": "free"}
    ours = hp.residual_terrain_effect(stations, [lidar, ground], smooth, **keywords)
    rough, level = (hp.topographic_effect(stations, g, **keywords) for g in ([lidar, ground], wide))
    assert (abs(np.array(ours) - rough + level) < TOLERANCES).all()


def test_the_harmonic_correction_continues_the_outer_field_downwards():
    plain, heights = world(400.0), np.array([500.001, 450, 400])
    keywords = {"field": FIELDS, "radius": np.inf, "station_height": "free"}
    ours = np.array(
        hp.residual_terrain_effect((3, 5, heights), plain, world(500.0, 30), **keywords)
    )
    outer = np.hstack([shell(400, 500, -2670, height) for height in heights])
    # The correction takes a slab, and so lacks the shell's 8πGρd/R in g_zz.
    outer[FIELDS.index("g_zz")] += 8e9 * math.pi * G * 2670 * (500 - heights) / R
    np.testing.assert_array_less(abs(ours - outer) / TOLERANCES, 1)
    inside = hp.residual_terrain_effect(
        (3, 5, 400), plain, 500, harmonic_correction=False, radius=np.inf
    )
    assert inside == pytest.approx(0, abs=0.01)  # Newton's theorem.


@pytest.mark.parametrize("labelled", [True, False])
def test_a_grid_of_densities(labelled):
    ground, density = grid(hills((50, 60), 900) - 200), grid(2300 + hills((50, 60), 700, 3))
    stations = [2000.0, 1100], [2100.0, 3000], [800, 1000]
    contrast = np.where(ground > 0, density, 1040 - density).ravel()
    expected = hm.prism_gravity(stations, layer_prisms(ground), contrast, "g_z")
    ours = hp.topographic_effect(stations, ground, density if labelled else density.values, **FLAT)
    np.testing.assert_allclose(ours, expected, atol=0.01)


def test_a_coarse_grid_of_densities_with_a_gap():
    ground = grid(np.full((40, 40), 300.0), 100, 100, 50, 50)
    density = grid(np.array([[2000, 3000], [np.nan, 2500]]), 2000, 2000, 1000, 1000)
    station = 1900, 2200, 320
    with pytest.warns(UserWarning, match="none for 400 cells .* 2670"):
        ours = hp.topographic_effect(station, ground, density, **FLAT)
    prisms = layer_prisms(0 * density.fillna(0) + 300)
    assert ours == pytest.approx(
        hm.prism_gravity(station, prisms, [2000, 3000, 2670, 2500], "g_z"), abs=0.01
    )


def test_a_unit_density_scales_up():
    ground, station = grid(hills((80, 80), 1500)), (2800, 3600, 1600)
    unit, rock = (
        hp.topographic_effect(station, ground, rho, 0, station_height="free") for rho in (1, 2670)
    )
    assert 2670 * unit == pytest.approx(rock, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (hp.isostatic_effect, {"compensation_depth": 30}, "for 30 km, pass 30000"),
        (hp.isostatic_effect, {"density_contrast": 0.35}, "pass 350"),
        (hp.isostatic_effect, {"density_contrast": -350}, "positive"),
        (hp.residual_terrain_effect, {"reference": world(np.nan)}, "missing values"),
        (hp.residual_terrain_effect, {"reference": "smooth"}, "reference='smooth'"),
        (hp.topographic_effect, {"density_crust": [2670, 2500]}, "density_crust has shape"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function((7, 45, 1), world(1), **arguments)
