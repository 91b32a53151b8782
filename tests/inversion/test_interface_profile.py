"""The inversion for a surface under a profile."""

import pickle

import harmonica as hm
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import harmonica_polyprism as hp
from harmonica_polyprism.forward.terrain.model import TerrainOptions
from harmonica_polyprism.inputs.profile_grid import ProfileGrid
from harmonica_polyprism.inversion.interface.profile import ProfileDerivative, ProfileModel

X = np.linspace(-15e3, 15e3, 41)
FLAT = xr.DataArray(np.full(X.size, -500.0), {"distance": X})
BASIN = FLAT * 5 * np.exp(-((X / 5e3) ** 2))
STATIONS = np.random.default_rng(0).uniform(-15e3, 15e3, 70)
LAW = hp.ExponentialLaw(-500, 4000)
FIELDS = "g_z", "g_e", "g_zz", "g_ee", "g_ez"


def prisms(bottom, top, end=1e9):
    return np.column_stack(np.broadcast_arrays(X - 375, X + 375, -end, end, bottom, top))


def gravity(at=STATIONS, density=-400, field="g_z", ground=0.0, upward=1):
    model = prisms(BASIN.values + ground, ground)
    return hp.prism_gravity_polynomial((at, 0, upward), model, density, field, origin="top")


def invert(data=None, initial=FLAT, density=-400, **keywords):
    keywords = {"coordinates": (STATIONS, 1), "uncertainty": 0.02} | keywords
    return hp.invert_interface(gravity() if data is None else data, initial, density, **keywords)


def error(result, true=BASIN):
    return float(np.sqrt(((result.surface - true) ** 2).mean())) / 2500


def model(density, field, **keywords):
    options = TerrainOptions(coordinates=(STATIONS, 50), reference=-1000, **keywords)
    return ProfileModel(ProfileGrid(BASIN, None, "surface"), density, [field], options)


@pytest.mark.parametrize("field", FIELDS)
def test_the_field_is_that_of_harmonicas_long_prisms(field):
    bounds = prisms(np.minimum(BASIN.values, -1000), np.maximum(BASIN.values, -1000), 1e7)
    at = STATIONS, 0 * STATIONS, 0 * STATIONS + 50
    expected = hm.prism_gravity(at, bounds, np.where(BASIN < -1000, -400, 400), field)
    found = model(-400, field).field(BASIN.values[None], 0)
    assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("origin", [0.0, "top"])
@pytest.mark.parametrize("density", [LAW, [-400, -0.05], lambda u: np.where(u > -700, -400, -200)])
def test_the_derivative_matches_finite_differences(density, origin, field):
    layer, surface = model(density, field, origin=origin), BASIN.values[None]
    step = np.random.default_rng(1).normal(0, 0.05, surface.shape)
    expected = (layer.field(surface + step, 0) - layer.field(surface - step, 0)) / 2
    found = ProfileDerivative(layer, *layer.sheets(surface)).apply(step)[0]
    assert_allclose(found, expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("density", [-400, LAW, [[-400, -0.05]]])
def test_it_finds_a_basin(density):
    result = invert(gravity(density=density), density=np.squeeze(density).tolist())
    assert result.converged
    assert error(result) < 0.01


@pytest.mark.parametrize("field", ["g_e", "g_zz"])
def test_other_fields(field):
    data = gravity(field=field, upward=200)
    assert error(invert(data, field=field, coordinates=(STATIONS, 200))) < 0.01


def test_data_on_the_nodes_and_a_result_of_one_dimension():
    data = FLAT.copy(data=gravity(X))
    data[7] = np.nan
    result = invert(data[::-1], coordinates=None, upward=1, uncertainty=FLAT * 0 + 0.02, samples=5)
    result = pickle.loads(pickle.dumps(result))
    assert error(result) < 0.01
    assert result.surface.dims == result.predicted.dims == result.error.dims == ("distance",)
    assert list(result.surface.coords) == ["distance"]
    assert result.samples.dims == ("sample", "distance")
    assert abs(result.predicted - data).max() < 0.05
    assert "on 41 nodes" in repr(result)


def test_a_descending_axis_in_kilometres_gives_the_same_surface():
    initial = FLAT.assign_coords(distance=("distance", X / 1e3, {"units": "km"}))[::-1]
    result = invert(initial=initial, coordinates=(STATIONS / 1e3, 1))
    assert_allclose(result.surface.values[::-1], invert().surface, atol=0.1)


@pytest.mark.parametrize("on_nodes", [True, False])
def test_hills(on_nodes):
    ground = 300 + 100 * np.sin(X / 3e3)
    data = gravity(X, LAW, ground=ground, upward=ground)
    where = {"coordinates": None if on_nodes else (X, 300), "station_height": "dem"}
    result = invert(data, density=LAW, reference=ground, origin=FLAT.copy(data=ground), **where)
    assert error(result, BASIN + ground) < 0.01


def test_wells_and_bounds_separate_a_trend():
    trend, wells = 3 + 2e-4 * STATIONS, BASIN[[2, 20, 38]]
    constraints = wells.distance, wells, 2.0
    result = invert(gravity() + trend, regional=1, constraints=constraints, bounds=(None, 0 * X))
    assert error(result) < 0.01
    assert result.surface.max() <= 0
    assert_allclose(result.surface[[2, 20, 38]], wells, atol=6)
    assert_allclose(result.regional, trend, atol=0.2)


def test_the_returned_smoothness_gives_the_same_surface():
    first = invert()
    assert error(invert(smoothness=first.smoothness), first.surface) < 0.002


def test_a_law_that_varies_along_the_profile():
    law = hp.ExponentialLaw(-500 + X / 200, 4000)
    assert error(invert(gravity(density=law), density=law)) < 0.01


def test_steep_walls_are_not_called_rough_but_fitted_noise_is():
    trough = FLAT * np.where(abs(X) < 6e3, 8, 0.1)
    data = hp.prism_gravity_polynomial((STATIONS, 0, 1), prisms(trough, 0), -400, "g_z")
    assert (abs(np.diff(invert(data).surface)) > 750).mean() > 0.05
    noisy = gravity(upward=1500) + np.random.default_rng(2).normal(0, 1, STATIONS.size)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        invert(noisy, coordinates=(STATIONS, 1500), uncertainty=None, smoothness=1e-5)
    assert any("rough" in str(each.message) for each in caught)


def test_empty_cells():
    with pytest.warns(UserWarning, match="NaN and hold no mass"):
        result = invert(initial=FLAT.where(abs(X) < 14e3))
    assert np.isnan(result.surface).sum() == 4
    assert error(result) < 0.01


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"field": "potential"}, "it is infinite"),
        ({"field": "g_nz"}, "it is zero"),
        ({"curvature": True}, "flat Earth"),
        ({"initial": FLAT.rename(distance="longitude")}, "must be a length"),
        ({"initial": FLAT.drop_vars("distance")}, "no coordinate"),
        ({"coordinates": (STATIONS, 0, 1)}, r"\(distance, upward\)"),
        ({"coordinates": None, "upward": 1}, r"\(distance, upward\)"),
        ({"constraints": (0, 0, -2500, 1)}, r"\(distance, height\)"),
        ({"constraints": (0, 0, -2500)}, r"\(distance, height"),
        ({"reference": np.zeros(40)}, "each of the 41 nodes"),
        ({"reference": 0 * FLAT.rename(distance="x")}, "along 'distance'"),
        ({"reference": np.where(X == 0, np.nan, 0)}, "NaN at distance 0"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ValueError, match=message):
        invert(**keywords)


def test_distances_in_undeclared_kilometres_draw_a_warning():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        invert(initial=FLAT.assign_coords(distance=X / 1e3), coordinates=(STATIONS / 1e3, 1))
    assert "in km" in str(caught[0].message)
