"""Other bodies than the Earth, against shells, scaling laws and Harmonica's tesseroids."""

import boule
import harmonica as hm
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from harmonica.constants import GRAVITATIONAL_CONST as G
from numpy.testing import assert_allclose
from scipy.integrate import quad

import harmonica_polyprism as hp
from harmonica_polyprism.cli import main

EARTH, MOON, VESTA = 6371e3, 1737.4e3, 262e3
MOON_CRS, MARS_CRS = "IAU_2015:30100", "IAU_2015:49900"
MOON_MAP = f"+proj=stere +lat_0=20 +lon_0=30 +R={MOON}"
AXIS = np.linspace(-5, 5, 21)
AXES = {"latitude": 20 + AXIS, "longitude": 30 + AXIS}
BASIN = xr.DataArray(-3000 * np.exp(-(AXIS**2 + AXIS[:, None] ** 2) / 4), AXES)
LUNAR = BASIN.assign_attrs(crs=MOON_CRS)
STATIONS = np.array([30.1, 31.0, 28.2]), np.array([20.1, 19.0, 22.3]), np.full(3, 2e4)
DRY = {"water_level": None, "station_height": "free"}


def globe(value):
    axes = {"latitude": np.arange(-85.0, 90, 10), "longitude": np.arange(-175.0, 180, 10)}
    return xr.DataArray(np.full((18, 36), value), axes)


def shell_gravity(density, inner, outer, radius):
    return 4e5 * np.pi * G * quad(lambda r: density(r) * r * r, inner, outer)[0] / radius**2


def test_a_lunar_basin_matches_harmonica():
    density = {"density": np.full(BASIN.shape, 2670.0)}
    layer = hm.tesseroid_layer((30 + AXIS, 20 + AXIS), MOON + BASIN.values, MOON, density)
    expected = layer.tesseroid_layer.gravity((*STATIONS[:2], MOON + STATIONS[2]), "g_z")
    for grid, planet in (LUNAR, None), (BASIN, MOON), (BASIN.assign_attrs(crs="EPSG:4326"), MOON):
        ours = hp.terrain_cpfft(grid, coordinates=STATIONS, planet=planet)
        assert_allclose(ours, expected, rtol=1e-3)


def test_every_crs_of_the_earth_keeps_its_sphere():
    expected = hp.terrain_cpfft(BASIN, planet=EARTH).values
    for grid in BASIN, BASIN.assign_attrs(crs="EPSG:4230"):
        assert (hp.terrain_cpfft(grid).values == expected).all()


@pytest.mark.parametrize("radius", [VESTA, 2e4, 1e7])
def test_fields_scale_with_the_planet(radius):
    scale, fields = radius / EARTH, {"potential": 2, "g_z": 1, "g_e": 1, "g_zz": 0}

    def run(s):
        tolerance = {name: 0.01 * s**power for name, power in fields.items()}
        keywords = {"upward": 1e4 * s, "planet": EARTH * s, "tolerance": tolerance}
        return hp.terrain_cpfft(20 * s * BASIN, 2670, list(fields), **keywords)

    earth, other = run(1), run(scale)
    for name, power in fields.items():
        assert_allclose(other[name] / scale**power, earth[name], atol=0.02)


def test_magnetic_fields_the_plan_and_the_operator_take_the_planet():
    scale = MOON / EARTH
    moon = hp.terrain_magnetic_cpfft(scale * BASIN, (0, 1, 2), "b_u", upward=scale, planet=MOON)
    assert_allclose(moon, hp.terrain_magnetic_cpfft(BASIN, (0, 1, 2), "b_u", upward=1), atol=0.1)
    operator = hp.terrain_operator(BASIN, coordinates=STATIONS, planet=MOON)
    expected = hp.terrain_cpfft(LUNAR, coordinates=STATIONS)
    assert_allclose(operator @ np.full(BASIN.size, 2670.0), expected, atol=0.05)
    assert str(hp.terrain_plan(BASIN, planet=MOON)) == str(hp.terrain_plan(LUNAR))


def test_a_lunar_basin_is_recovered():
    data = hp.terrain_cpfft(LUNAR, -400, upward=1e3, tolerance=1e-3).drop_attrs()
    keywords = {"upward": 1e3, "uncertainty": 0.01, "planet": MOON}
    result = hp.invert_interface(data, 0 * BASIN - 500, -400, **keywords)
    assert abs(result.surface - BASIN).max() < 10


@pytest.mark.parametrize("planet", [boule.Moon2015, boule.Mars2009, boule.Vesta2017])
def test_a_shell(planet):
    radius = planet.mean_radius
    top = 0.15 * radius
    expected = shell_gravity(lambda _: 2670, radius, radius + top, radius + top)
    assert_allclose(hp.terrain_cpfft(globe(top), planet=planet), expected, atol=0.01, rtol=0)
    ours = hp.topographic_effect((3, 40, top), globe(top), radius=np.inf, planet=planet)
    assert_allclose(ours, expected, atol=0.01, rtol=0)


def test_roots_balance_a_shell_on_the_moon():
    keywords = {"radius": np.inf, "planet": MOON, "balance": "mass"}
    expected = shell_gravity(lambda _: 2670, MOON, MOON + 1e3, MOON + 1e3)
    assert_allclose(hp.isostatic_effect((0, 9, 1e3), globe(1e3), **keywords), -expected, atol=0.01)


@pytest.mark.parametrize("radius", [MOON, VESTA, 4e4])
def test_bullard_b_is_the_cap_minus_the_slab(radius):
    cap = hp.topographic_effect((3, 40, 1e3), globe(1e3), planet=radius)
    assert_allclose(hp.bullard_b(1e3, planet=radius), cap - 2e8 * np.pi * G * 2670, atol=0.01)


def test_reductions_scale_with_the_planet():
    def run(s):
        at, keywords = (*STATIONS[:2], s * STATIONS[2]), {"radius": 2e5 * s, "planet": EARTH * s}
        correction = hp.terrain_correction(at, s * BASIN, **keywords, **DRY)
        return correction / s, hp.residual_terrain_effect(at, s * BASIN, -s, **keywords, **DRY) / s

    assert_allclose(run(MOON / EARTH), run(1), atol=0.05)


@pytest.mark.parametrize("radius", [1e5, np.inf])
def test_a_map_of_the_moon_joins_its_globe(radius):
    axis = np.linspace(-5e4, 5e4, 21)
    local = xr.DataArray(np.full((21, 21), 1e3), {"y": axis, "x": axis}, attrs={"crs": MOON_MAP})
    ours = hp.topographic_effect((1e4, 0, 1e3), [local, globe(1e3)], radius=radius)
    expected = hp.topographic_effect((30, 20, 1e3), globe(1e3), radius=radius, planet=MOON)
    assert_allclose(ours, expected, atol=0.02)


@pytest.mark.parametrize(
    ("body", "crs"), [(boule.Moon2015, MOON_CRS), (boule.Mars2009, "IAU_2015:49902")]
)
def test_a_level_plateau_has_no_anomaly(body, crs):
    grid = globe(1e3).assign_attrs(crs=crs)
    gravity = body.normal_gravity((None, 40, 1e3)) + hp.topographic_effect((3, 40, 1e3), grid)
    table = hp.reduce_gravity((3, 40, 1e3), gravity, grid, ellipsoid=body, crs=crs)
    assert abs(table.complete_bouguer_anomaly_mgal[0]) < 0.02


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hp.terrain_cpfft(BASIN, planet="moon"), "boule.Moon2015"),
        (lambda: hp.terrain_cpfft(BASIN, planet=-1), "positive"),
        (lambda: hp.terrain_cpfft(BASIN, planet=np.inf), "finite"),
        (lambda: hp.terrain_cpfft(BASIN + MOON, planet=MOON), "not radii"),
        (lambda: hp.terrain_cpfft(20 * BASIN, planet=VESTA), "262 km"),
        (lambda: hp.terrain_cpfft(BASIN, reference=LUNAR), "same body"),
        (lambda: hp.terrain_cpfft(LUNAR, reference=BASIN.assign_attrs(crs=MARS_CRS)), "same body"),
        (lambda: hp.terrain_cpfft(BASIN.assign_attrs(crs="IAU_2015:49901")), "westward"),
        (lambda: hp.bullard_b(VESTA, planet=VESTA), "not radii"),
        (lambda: hp.topographic_effect(STATIONS, [LUNAR, BASIN.assign_attrs(crs=4326)]), "body"),
        (lambda: hp.topographic_effect(STATIONS, BASIN, water_level=LUNAR), "same body"),
        (lambda: hp.isostatic_effect((0, 0, 9e3), globe(9e3), planet=VESTA), "root"),
        (lambda: hp.reduce_gravity(STATIONS, [162e3] * 3, LUNAR), "WGS84"),
        (lambda: hp.reduce_gravity(STATIONS, [9e5] * 3, BASIN, ellipsoid=boule.Moon2015), "Moon"),
        (lambda: hp.reduce_gravity(STATIONS, None, LUNAR, atmosphere=True), "only the Earth"),
        (lambda: hp.reduce_gravity(STATIONS, None, LUNAR, geoid=10), "only the Earth"),
        (lambda: hp.reduce_gravity(STATIONS, None, LUNAR, crs="EPSG:4326"), "same body"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hp.terrain_cpfft(BASIN / 100, planet=1737.4), "pass 1737400"),
        (lambda: hp.terrain_cpfft(LUNAR, planet=boule.Mars2009), "Correct the CRS"),
        (lambda: hp.terrain_cpfft(LUNAR, upward=MOON + 1e4), "like a radius"),
        (lambda: hp.terrain_cpfft(LUNAR, coordinates=(30, 20, MOON)), "like a radius"),
        (lambda: hp.topographic_effect(STATIONS, LUNAR, radius=5e4, station_height="free"), "dry"),
    ],
)
def test_warnings(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


LAW = hp.ExponentialLaw(-500, 2e5)


@pytest.mark.parametrize("inner", [MOON - 5e4, MOON / 1.3])
@pytest.mark.parametrize(
    ("keywords", "density"),
    [
        ({"density": 300}, lambda _: 300),
        ({"density": [3000, -1e-3]}, lambda r: 3000 - 1e-3 * r),
        ({"density": lambda r: 900 * np.exp(-r / MOON)}, lambda r: 900 * np.exp(-r / MOON)),
        ({"density": LAW, "origin": "top"}, lambda r: -500 * np.exp((r - MOON) / 2e5)),
        ({"density": LAW, "origin": MOON + 1e4}, lambda r: -500 * np.exp((r - MOON - 1e4) / 2e5)),
    ],
)
def test_a_tesseroid_layer_takes_a_density(inner, keywords, density):
    # Harmonica refuses to make a layer that closes round the globe.
    layer = xr.Dataset(coords={"top": globe(MOON), "bottom": globe(inner)})
    ours = layer.polyprism.gravity((3, 40, MOON + 1e4), "g_z", **keywords)
    assert_allclose(ours, shell_gravity(density, inner, MOON, MOON + 1e4), atol=0.01, rtol=0)
    for origin in {}, {"origin": 0}:
        with pytest.raises(ValueError, match="radius"):
            layer.polyprism.gravity((3, 40, MOON), "g_z", density=LAW, **origin)


def test_a_prism_layer_takes_a_density():
    layer = hm.prism_layer((1e3 * AXIS, 1e3 * AXIS), BASIN.values, 0)
    prisms = layer.prism_layer._to_prisms()
    expected = hp.prism_gravity_polynomial((0, 0, 9), prisms, LAW, "g_z")
    assert_allclose(layer.polyprism.gravity((0, 0, 9), "g_z", density=LAW), expected, atol=0.01)


@pytest.mark.parametrize("flags", [[], ["--planet", "1737400"]])
def test_the_commands(tmp_path, flags):
    dem, table, grid, out = (str(tmp_path / n) for n in ("d.tif", "s.csv", "g.nc", "o.csv"))
    heights = BASIN.rename(latitude="y", longitude="x")
    heights.rio.write_crs("EPSG:4326" if flags else MOON_CRS).rio.to_raster(dem)
    assert main(["terrain", dem, "-o", grid, *flags]) == 0
    assert_allclose(xr.load_dataset(grid).g_z, hp.terrain_cpfft(LUNAR), atol=0.02)
    pd.DataFrame(dict(zip(("longitude", "latitude", "height"), STATIONS, strict=True))).to_csv(
        table, index=False
    )
    flags = [*flags, "--water-level", "none", "--station-height", "free", "--radius", "6e4"]
    assert main(["correct", table, "--dem", dem, "-o", out, *flags]) == 0
    expected = hp.topographic_effect(STATIONS, LUNAR, radius=6e4, **DRY)
    assert_allclose(pd.read_csv(out).topographic_effect_mgal, expected, atol=0.02)


def test_the_command_takes_normal_gravity_from_a_named_planet(tmp_path):
    dem, table, out = (tmp_path / name for name in ("d.tif", "s.csv", "o.csv"))
    axis = np.linspace(-5e4, 5e4, 21)
    plain = xr.DataArray(np.full((21, 21), 1e3), {"y": axis, "x": axis})
    plain.rio.write_crs(MOON_MAP).rio.to_raster(dem)
    table.write_text("longitude,latitude,height,gravity\n30,20,1000,162300\n")
    flags = "--planet", "moon", "--radius", "2e4"
    assert main(["correct", str(table), "--dem", str(dem), "-o", str(out), *flags]) == 0
    expected = 162300 - boule.Moon2015.normal_gravity((None, 20, 1e3))
    assert_allclose(pd.read_csv(out).gravity_disturbance_mgal, expected, atol=1e-3)
