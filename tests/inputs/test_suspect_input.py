"""Input that means something else than it seems to: the right value, or a warning that says why."""

import warnings

import harmonica as hm
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import harmonica_polyprism as hp
from harmonica_polyprism.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AXIS = np.arange(-1500.0, 1501, 100)
HEIGHTS = 80 + 400 * np.exp(-((AXIS - 200) ** 2 + 3 * (AXIS[:, None] + 300) ** 2) / 8e5)
DEM = xr.DataArray(HEIGHTS, {"y": AXIS, "x": AXIS})
AT = np.array([-700.0, 30, 910]), np.array([-420.0, -310, 800]), np.full(3, 650.0)
SLAB = 2 * np.pi * 6.6743e-6 * 2670
CUBE = [-50, 50, -50, 50, -100, 0]
TETRAHEDRON = (
    [(0, 0, -9), (50, 0, -9), (0, 50, -9), (0, 0, -60)],
    [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
)


def layer(axes=(AXIS, AXIS), density=2670.0):
    return hm.prism_layer(axes, HEIGHTS, 0, {"density": density + 0 * HEIGHTS})


def exact(at=AT, **model):
    return layer(**model).prism_layer.gravity(at, "g_z")


def terrain(dem, density=2670.0, **keywords):
    return hp.terrain_cpfft(dem, density, coordinates=AT, **keywords)


EVERY_FUNCTION = [
    lambda at: hp.prism_gravity_polynomial(at, CUBE, 2670, "g_z"),
    lambda at: hp.prism_magnetic_polynomial(at, CUBE, (1, 2, 3), "b")[1],
    lambda at: hp.polygon_prism_gravity(at, [(0, 0), (90, 0), (0, 70)], -50, 0, 2670, "g_z"),
    lambda at: hp.polygon_prism_magnetic(at, [(0, 0), (90, 0), (0, 70)], -50, 0, (1, 2, 3), "b_u"),
    lambda at: hp.polyhedron_gravity(at, *TETRAHEDRON, 2670, "g_z"),
    lambda at: hp.polyhedron_magnetic(at, *TETRAHEDRON, (1, 2, 3), "b_e"),
    lambda at: hp.terrain_cpfft(DEM, coordinates=at),
    lambda at: np.asarray(hp.terrain_cpfft(DEM.chunk(20), coordinates=at)),
    lambda at: hp.terrain_magnetic_cpfft(DEM, (0, 1, 1), "b_u", coordinates=at),
    lambda at: layer().polyprism.gravity(at, "g_z"),
    lambda at: hp.topographic_effect(at, DEM, radius=500, station_height="free"),
    lambda at: hp.terrain_correction(at, DEM, radius=500, station_height="free"),
]


@pytest.mark.parametrize("function", EVERY_FUNCTION)
def test_a_station_without_a_place_gets_nan_and_one_warning(function):
    expected = function(AT)
    for lost in ([1], [0, 1, 2]):
        north = pd.Series(AT[1], dtype="Float64")
        north[lost] = pd.NA
        with pytest.warns(UserWarning, match=f"{len(lost)} of 3 stations") as caught:
            result = function((AT[0], north, AT[2]))
        assert len(caught) == 1
        assert_allclose(result, np.where(north.isna(), np.nan, expected), rtol=1e-3)


@pytest.mark.parametrize("function", EVERY_FUNCTION)
def test_labelled_stations_broadcast_by_name(function):
    axis = np.array([-410.0, 20, 530])
    up = xr.DataArray(
        600 + np.arange(9.0).reshape(3, 3) * 20, {"northing": axis + 7, "easting": axis}
    )
    expected = function((*np.meshgrid(axis, axis + 7), up.values))
    assert_allclose(function((up.easting, up.northing, up)), expected)
    assert_allclose(function((up.easting, up.northing, up.T)), expected.T, rtol=1e-3)
    assert_allclose(function((up.easting, up.northing[::-1], up)), expected)
    assert_allclose(function((up.easting, up.northing, 600))[0, 0], expected[0, 0], rtol=1e-3)


def test_a_layer_made_from_a_rasters_axes():
    assert_allclose(layer((DEM.x, DEM.y)).polyprism.gravity(AT, "g_z"), exact(), atol=0.01)


def test_labels_win_over_the_numbers_of_cells():
    cells = np.arange(AXIS.size)
    grid = DEM.assign_coords(y=cells, x=cells, northing=("y", AXIS), easting=("x", AXIS))
    assert_allclose(terrain(grid), exact(), atol=0.01)
    east, north = np.meshgrid(AXIS, AXIS)
    grid = xr.DataArray(HEIGHTS, {"x": (("j", "i"), east), "y": (("j", "i"), north)}, ("j", "i"))
    assert_allclose(terrain(grid), exact(), atol=0.01)


@pytest.mark.parametrize("radius", [6371e3, 6357e3, 1737e3])
def test_a_tesseroid_layer(radius):
    axes = np.linspace(20, 21, 9), np.linspace(-30, -29, 9)
    surface = radius + np.arange(81.0).reshape(9, 9) * 10
    shell = hm.tesseroid_layer(axes, surface, radius, {"density": 2670 + 0 * surface})
    at = np.array([20.4, 22]), np.array([-29.5, -29]), np.full(2, radius + 2e4)
    for field in ("g_z", "potential"):
        # Harmonica's own error is 0.1 %.
        expected = shell.tesseroid_layer.gravity(at, field)
        assert_allclose(shell.polyprism.gravity(at, field), expected, rtol=2e-3)


@pytest.mark.parametrize("shape", [(2, 3), (3, 2), (1, 2, 3), (6, 1), (6, 1, 1)])
def test_one_value_for_each_prism_in_any_shape(shape):
    prisms = [[x, x + 90, 0, 80, -200, -100] for x in range(0, 600, 100)]
    values = np.array([300.0, -200, 150, 400, 20, 70]).reshape(shape)
    at = AT[0], AT[1], 0 * AT[2]
    ours = hp.prism_gravity_polynomial(at, prisms, values, "g_z")
    assert_allclose(ours, hm.prism_gravity(at, prisms, values, "g_z"))
    ours = hp.prism_magnetic_polynomial(at, prisms, [values] * 3, "b_u")
    assert_allclose(ours, hm.prism_magnetic(at, prisms, [values.ravel()] * 3, "b_u"))


def test_a_row_with_a_value_for_each_prism_is_doubted_unless_it_is_plainly_a_polynomial():
    with pytest.warns(UserWarning, match="coefficients of one polynomial"):
        hp.prism_gravity_polynomial(AT, [CUBE] * 2, [[300, 200]], "g_z")
    hp.prism_gravity_polynomial(AT, [CUBE] * 2, [[300, 0.1]], "g_z")


def test_a_face_between_two_prisms():
    cells = [CUBE, [50, 90, -50, 50, -100, 0]]
    with pytest.warns(UserWarning, match="face between two prisms.*g_ee is"):
        crack = hp.prism_gravity_polynomial((50, 3, -40), cells, [300, 300], "g_ee")
    block = hm.prism_gravity((50, 3, -40), [-50, 90, -50, 50, -100, 0], 300, "g_ee")
    assert_allclose(crack - block, 4 * np.pi * 6.6743e-2 * 300)
    hp.prism_gravity_polynomial((50, 3, -40), cells, [300, 300], ["g_zz", "g_z"])


def test_attributes_that_xarray_carried_along():
    packed = (100 * DEM).round().astype("int32").assign_attrs(scale_factor=0.01)
    assert_allclose(terrain(packed), exact(), atol=0.01)
    with pytest.warns(UserWarning, match="upward holds floats and has scale_factor=0.01"):
        hp.terrain_cpfft(packed, upward=xr.full_like(packed, 700.0, dtype=float))
    with pytest.warns(UserWarning, match="seem inherited"):
        assert_allclose(terrain(packed, xr.full_like(packed, 2670)), exact(), atol=0.01)
    feet = (DEM / 0.3048).assign_attrs(units="ft", valid_range=[0, 2000])
    with pytest.warns(UserWarning, match="topography are 'ft'.*0.3048") as caught:
        assert_allclose(terrain(feet, xr.full_like(feet, 2670)), exact(), atol=0.01)
    assert len(caught) == 1


def test_depths():
    expected = terrain(-DEM)
    compound = pyproj.CRS("EPSG:32632+5715").to_wkt()
    assert_allclose(terrain(DEM.assign_attrs(positive="down")), expected)
    assert_allclose(terrain(DEM.assign_attrs(units="m").rio.write_crs(compound)), expected)
    with pytest.warns(UserWarning, match="positive down.*above sea level"):
        terrain((-DEM).assign_attrs(positive="down"))
    with pytest.warns(UserWarning, match="called a depth"):
        terrain(DEM.rename("basement_depth"))
    assert_allclose(terrain((-DEM).rename("basement_depth")), expected)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("value", [-9952, -32768 - 31.5, -9999 * 0.3048, -999])
def test_marks_for_missing_data_that_were_shifted_or_scaled(value, lazy):
    dem = DEM.where(DEM < 400, value)
    with pytest.warns(UserWarning, match=f"at or near {value:.7g} m"):
        terrain(dem.chunk(9) if lazy else dem, xr.where(dem < 0, -1630, 2670))


def test_an_undeclared_mark_among_densities():
    with pytest.warns(UserWarning, match="-9999, which no rock has"):
        terrain(DEM, xr.where(DEM > 400, -9999, 2670))


@pytest.mark.parametrize(("value", "cells"), [(21845, 1), (2500, 1), (-4000, 2), (12000, 3)])
def test_spikes_and_pits_are_named_with_their_place(value, cells):
    dem = DEM.copy()
    dem[20 : 20 + cells, 25 : 25 + cells] = value
    message = rf"(spike|pit) of {value} m at x 1[012]00, y [567]00.*\({cells**2} cells"
    with pytest.warns(UserWarning, match=message):
        terrain(dem[::-1], 2670 + 0 * HEIGHTS)
    with pytest.warns(UserWarning, match=message):
        hp.terrain_correction(AT, dem, radius=550, station_height="free")


def test_cliffs_and_real_ground_are_no_spikes(sample, everest):
    hp.terrain_plan(xr.where(DEM > 300, 0, -10000.0))
    hp.terrain_plan(everest)
    for name in ("earth-topography-10arcmin.nc", "france_italy_etopo2.nc"):
        dem = hp.load_dem(sample(name))
        hp.terrain_plan(dem, xr.where(dem < 0, -1630, 2670), coordinates=(7, 45, 9000))


@pytest.mark.parametrize(("crs", "place"), [(3395, (9, 46)), (3031, (160, -85)), (3035, (-9, 38))])
def test_a_cone_on_a_map_with_a_scale(crs, place):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    (x, y), axis = project(*place), np.arange(-3000.0, 3001, 10)
    east, north = project(*np.meshgrid(x + axis, y + axis), direction="INVERSE")
    distance = pyproj.Geod(ellps="WGS84").inv(place[0] + 0 * east, place[1] + 0 * east, east, north)
    cone = xr.DataArray((800 - distance[2] / 2).clip(0), {"y": y + axis, "x": x + axis})
    cone = cone.rio.write_crs(crs)
    effect = hp.topographic_effect((x, y, 800), cone, radius=1900, curvature=False)
    # Bilinear ground blunts the apex.
    assert effect == pytest.approx(SLAB * 800 * (1 - 1 / np.sqrt(5)), abs=0.08)
    with pytest.warns(UserWarning, match=r"scale here reaches [01]\.\d+.*% off"):
        hp.terrain_cpfft(cone, coordinates=(x, y, 800))


def test_a_wide_radius_on_a_map_whose_scale_changes():
    """A slope that rises to the north, by true distance, on Mercator's map at 60° N."""
    project = pyproj.Transformer.from_crs(4326, 3395, always_xy=True).transform
    (x, y), axis = project(10, 60), np.arange(-360e3, 361e3, 4e3)
    east, north = project(*np.meshgrid(x + axis, y + axis), direction="INVERSE")
    azimuth, _, distance = pyproj.Geod(ellps="WGS84").inv(10 + 0 * east, 60 + 0 * east, east, north)
    heights = 4000 + 0.02 * distance * np.cos(np.radians(azimuth))
    mapped = xr.DataArray(heights, {"y": y + axis, "x": x + axis}).rio.write_crs(3395)
    true = xr.DataArray(4000 + 0.01 * axis[:, None] + 0 * axis, {"y": axis / 2, "x": axis / 2})
    fields = ["g_z", "g_n"]
    ours = hp.topographic_effect((x, y, 4000), mapped, field=fields)
    assert_allclose(ours, hp.topographic_effect((0, 0, 4000), true, field=fields), rtol=3e-4)


@pytest.mark.parametrize("steps", [(50, 25), (25, 50), (50, 50)])
@pytest.mark.parametrize("order", [1, -1])
def test_zeros_that_mean_not_mine_yield(steps, order):
    def coast(step):
        axis = np.arange(-3000.0, 3001, step)
        return xr.DataArray(
            np.where(axis > 0, 0.3, 0.1) * axis + 0 * axis[:, None], {"y": axis, "x": axis}
        )

    at = [30, -400], 0, [9, 0]
    grids = [coast(steps[0]).clip(min=0), coast(steps[1]).clip(max=0)][::order]
    expected = hp.terrain_correction(at, coast(50), radius=2500)
    assert_allclose(hp.terrain_correction(at, grids, radius=2500), expected, atol=0.02)


def test_only_offsets_that_a_geoid_can_have_are_blamed_on_it():
    for offset, cause in ((48, "ellipsoidal"), (-1059, "Check the units")):
        with pytest.warns(UserWarning, match=f"steady {abs(offset)}.*{cause}"):
            hp.terrain_correction((*AT[:2], 1500 + offset), 0 * DEM + 1500, radius=500)


def correct(folder, table, dem, *flags):
    paths = [str(folder / name) for name in ("stations.csv", "dem.nc", "out.csv")]
    pd.DataFrame(table).to_csv(paths[0], index=False)
    dem.to_dataset(name="z").to_netcdf(paths[1])
    with warnings.catch_warnings(action="default"):
        assert main(["correct", paths[0], "--dem", paths[1], "-o", paths[2], *flags]) == 0
    return pd.read_csv(paths[2])


def test_the_command_flags_stations_that_a_spike_spoils_or_that_hang_above_water(tmp_path, capsys):
    dem = xr.where(DEM.x + 0 * DEM > 0, 80.0, -5.0)
    dem.loc[{"x": 900, "y": 900}] = 11000
    table = {"x": [900, 800, -100, -900], "y": [700, -900, 0, 0], "height": [80, 80, 20, 0]}
    result = correct(tmp_path, table, dem, "--radius", "500", "--map", str(tmp_path / "map.png"))
    assert list(result["flags"]) == ["spike", "ok", "at_sea+above_water", "at_sea"]
    said = capsys.readouterr().err
    assert "spike of 11000 m" in said
    assert "line 4 by +20 m" in said


def test_stations_in_the_dems_own_datum_stay(tmp_path, capsys):
    axis = AXIS / 100 / 1200
    dem = xr.DataArray(HEIGHTS, {"y": 35 + axis, "x": 139 + axis}).rio.write_crs(4301)
    table = {"lon": [139 + axis[17]], "lat": [35 + axis[12]], "height": [HEIGHTS[12, 17]]}
    result = correct(tmp_path, table, dem, "--radius", "500", "--crs", "EPSG:4301")
    assert result.dem_height_m[0] == pytest.approx(HEIGHTS[12, 17], abs=0.01)
    assert not capsys.readouterr().err
    correct(tmp_path, table, dem, "--radius", "500")
    assert "--crs EPSG:4301" in capsys.readouterr().err


PACKED = (10 * DEM).round().astype("int16").assign_attrs(scale_factor=0.1)


def test_a_constant_does_not_inherit_packing():
    prisms, density = layer(), xr.full_like(PACKED, 2670)
    prisms["density"] = density.rename(x="easting", y="northing")
    with pytest.warns(UserWarning, match="density has scale_factor=0.1.*not applied"):
        assert_allclose(prisms.polyprism.gravity(AT, "g_z"), exact(), atol=0.01)
    with pytest.warns(UserWarning, match="reference has scale_factor=0.1.*not applied"):
        result = terrain(PACKED, reference=xr.full_like(PACKED, -1000))
    assert_allclose(result, terrain(DEM, reference=-1000), atol=0.01)


def test_inherited_marks_for_no_data_do_not_blank_a_grid():
    dem = DEM.assign_attrs(valid_range=[-11000, 9000])
    with pytest.warns(UserWarning, match="961 values of the reference.*ignored"):
        result = terrain(dem, reference=(dem - 12000).assign_attrs(dem.attrs))
    assert_allclose(result, terrain(DEM, reference=DEM - 12000))
    with pytest.warns(UserWarning, match="valid_range, 0 to 400, and are taken as no data|are NaN"):
        terrain(DEM.assign_attrs(valid_range=[0, 400]))
    zero = xr.zeros_like(DEM).assign_attrs(_FillValue=0.0)
    with pytest.warns(UserWarning, match="reference is 0 everywhere"):
        assert_allclose(terrain(DEM, reference=zero), exact(), atol=0.01)


def test_depths_that_were_negated_already():
    with pytest.warns(UserWarning, match="positive down.*120 m above sea level"):
        terrain((DEM.clip(80.1) - 200.1).assign_attrs(positive="down"), 2670 + 0 * DEM)
    with pytest.warns(UserWarning, match="height is declared to be positive down"):
        hp.bullard_b(DEM.assign_attrs(positive="down"))


def test_a_profile_stays_a_profile_whatever_its_dimensions_are_called():
    at = xr.DataArray(AT[0], dims="a"), xr.DataArray(AT[1], dims="b"), 650
    assert_allclose(layer().polyprism.gravity(at, "g_z"), exact(), atol=0.01)


@pytest.mark.parametrize(("unit", "size"), [("m s-2", 1e5), ("µGal", 1e-3)])
def test_a_borehole_log_in_other_units(unit, size):
    readings = np.array([0, 0.847, np.nan, 2.541]) / size
    log = xr.DataArray(np.nan_to_num(readings, nan=-1), attrs={"units": unit, "_FillValue": -1})
    with pytest.warns(UserWarning, match="to give mGal"):
        assert_allclose(hp.apparent_density([0, -10, -20, -30], log)[1], 2670, atol=1)


def test_tables_are_matched_by_their_labels():
    density = 0 * DEM + 2400 + 0.2 * DEM.y
    assert_allclose(terrain(DEM[::-1], density.to_pandas()), terrain(DEM, density))
    assert_allclose(terrain(DEM, density.T.to_pandas()), terrain(DEM, density))
    assert_allclose(hp.bullard_b(DEM, density[::-1]), hp.bullard_b(DEM, density))
    with pytest.warns(UserWarning, match="same index as the prisms"):
        hp.prism_gravity_polynomial(AT, pd.DataFrame([CUBE] * 2), pd.Series([1, 2])[::-1], "g_z")
    tetrahedron = hp.polyhedron_gravity(AT, *map(pd.DataFrame, TETRAHEDRON), 2670, "g_z")
    assert_allclose(tetrahedron, EVERY_FUNCTION[4](AT))


def test_units_in_titles_and_on_bodies():
    axes = {d: (d, AXIS / 1000, {"long_name": f"{d} (km)"}) for d in "yx"}
    dem = (DEM / 0.3048).assign_coords(axes).assign_attrs(long_name="Elevation [ft]")
    with pytest.warns(UserWarning, match="'ft'"):
        assert_allclose(hp.terrain_cpfft(dem), hp.terrain_cpfft(DEM), atol=0.01)
    cube = xr.DataArray(np.divide(CUBE, 1000), attrs={"units": "km"})
    with pytest.warns(UserWarning, match="prisms are 'km'"):
        assert_allclose(hp.prism_gravity_polynomial(AT, cube, 2670, "g_z"), EVERY_FUNCTION[0](AT))


@pytest.mark.parametrize("function", [*EVERY_FUNCTION, lambda at: hp.bullard_b(at[2])])
def test_a_mark_among_the_stations_heights(function):
    with pytest.warns(UserWarning, match="-9999, which often marks missing data"):
        function((*AT[:2], np.array([650, -9999, 650])))


def test_misplaced_stations():
    dem = DEM.assign_coords(x=AXIS + 5e5, y=AXIS + 51e5)
    with pytest.warns(UserWarning, match="exchanged"):
        hp.terrain_cpfft(dem, coordinates=(51e5, 5e5, 900))
    with pytest.warns(UserWarning, match="look like degrees"):
        hp.terrain_cpfft(dem, coordinates=(9, 46, 900))
