"""The three gridders: beside Harmonica, against prisms, within Verde, and on bad input."""

import pickle
import subprocess
import sys

import harmonica as hm
import numpy as np
import pandas as pd
import pytest
import verde as vd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import harmonica_polyprism as hp
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.inversion.equivalent_sources import gridder
from harmonica_polyprism.inversion.equivalent_sources.placement import block_medians

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The default scoring")

EAST, NORTH = 500e3, 7500e3
PRISMS = np.add(
    [[-1500, -300, -800, 900, -1900, -900], [600, 1500, -1400, -400, -1600, -800]],
    [EAST, EAST, NORTH, NORTH, 0, 0],
)
TENSOR = ("g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz")
NODES = vd.grid_coordinates(
    (EAST - 3e3, EAST + 3e3, NORTH - 3e3, NORTH + 3e3), shape=(13, 11), extra_coords=250
)


def scattered(count, seed=0):
    east, north = np.random.default_rng(seed).uniform(-5e3, 5e3, (2, count))
    return east + EAST, north + NORTH, 120 + 80 * np.sin(east / 900) * np.cos(north / 1300)


def gravity(stations, field="g_z"):
    return hm.prism_gravity(stations, PRISMS, [400, -300], field, parallel=False)


def induction(stations, *angles):
    magnetization = hm.magnetic_angles_to_vec(np.array([2.0, 1.0]), *angles)
    return np.array(hm.prism_magnetic(stations, PRISMS, magnetization, "b", parallel=False))


def anomaly(stations, main, moment=None):
    along = hm.magnetic_angles_to_vec(1, *main)
    return np.tensordot(along, induction(stations, *(moment or main)), 1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


STATIONS = scattered(300)
DATA = gravity(STATIONS)


def fitted(coordinates=STATIONS, data=DATA, weights=None, **options):
    return hp.EquivalentMasses(**{"damping": 0.1} | options).fit(coordinates, data, weights)


@pytest.mark.parametrize(
    "options",
    [
        {"damping": 0.1},
        {"damping": None, "depth": 300},
        {"damping": 1, "block_size": 700},
        {"damping": 1, "block_size": (500, 1100), "depth": 900},
        {
            "damping": 1,
            "points": vd.grid_coordinates(vd.get_region(STATIONS), (9, 8), extra_coords=-900),
        },
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_sources_and_predictions_are_harmonicas(options, weighted):
    rng = np.random.default_rng(1)
    data, weights = DATA + rng.normal(0, 0.02, 300), rng.uniform(0.2, 5, 300) if weighted else None
    ours = hp.EquivalentSources(**options).fit(STATIONS, data, weights)
    theirs = hm.EquivalentSources(**options, parallel=False).fit(STATIONS, data, weights)
    assert_allclose(ours.points_, theirs.points_, rtol=1e-13)
    assert ours.depth_ == pytest.approx(theirs.depth_)
    assert (ours.region_, ours.damping_) == (theirs.region_, options["damping"])
    bound = max(0.05 * rms(theirs.predict(STATIONS) - data), 1e-4 * data.std())
    grids = [model.grid(NODES) for model in (ours, theirs)]
    assert rms(grids[0].scalars - grids[1].scalars) < bound
    xr.testing.assert_equal(*(grid.drop_vars("scalars") for grid in grids))
    line = (EAST - 2e3, NORTH), (EAST + 2e3, NORTH + 1e3), 300, 9
    pd.testing.assert_frame_equal(ours.profile(*line), theirs.profile(*line), atol=3 * bound)
    assert_allclose(*(m.jacobian(STATIONS, theirs.points_) for m in (ours, theirs)), rtol=1e-11)


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([1e-3, 50, 250]), st.sampled_from([100, 250, 333, 5e3]))
def test_block_medians_are_verdes_even_on_the_edges(seed, step, size):
    rng = np.random.default_rng(seed)
    stations = step * np.rint(rng.uniform(0, 1000, (3, 80)) / step) + [[EAST], [NORTH], [0]]
    reducer = vd.BlockReduce(np.median, spacing=(size, 125), drop_coords=False)
    expected = reducer.filter(tuple(stations), stations[0])[0]
    assert_allclose(block_medians(stations, (size, 125)), expected, rtol=1e-15)


def test_single_precision_rounds_only_the_sources_and_the_results():
    model = fitted(dtype="float32")
    results = *model.points_, model.predict(NODES), model.jacobian(STATIONS, model.points_)
    assert {result.dtype for result in results} == {np.dtype("float32")}
    assert_allclose(model.predict(NODES), fitted().predict(NODES), atol=1e-3)


@pytest.mark.parametrize("field", GRAVITY_FIELDS)
def test_coefficients_are_masses(field):
    model = fitted()
    expected = hm.point_gravity(NODES, model.points_, model.coefs_, field, parallel=False)
    assert_allclose(model.predict(NODES, field), expected, atol=1e-6 * abs(expected).max())


def test_coefficients_are_moments():
    model = hp.EquivalentDipoles(-50, 7, direction=(20, 100), damping=1)
    model.fit(STATIONS, anomaly(STATIONS, (-50, 7)))

    def dipoles(*angles):
        moments = hm.magnetic_angles_to_vec(model.coefs_, *angles)
        return np.array(hm.dipole_magnetic(NODES, model.points_, moments, "b", parallel=False))

    b = dipoles(20, 100)
    total = np.tensordot(hm.magnetic_angles_to_vec(1, -50, 7), b, 1)
    expected = total, b, b[1], np.linalg.norm(b, axis=0), -dipoles(90, 0)[2]
    names = "total_field_anomaly", "b", "b_n", "amplitude", "reduced_to_pole"
    for name, together, reference in zip(names, model.predict(NODES, names), expected, strict=True):
        assert_allclose(together, reference, atol=1e-3)
        assert_allclose(model.predict(NODES, name), reference, atol=1e-3)
    by_vector = clone(model).set_params(direction=hm.magnetic_angles_to_vec(1, 20, 100))
    assert_allclose(*(m.jacobian(NODES, model.points_) for m in (by_vector, model)), atol=1e-18)


@pytest.mark.parametrize("moment", [None, (-60, 40)])
def test_reduction_to_the_pole_from_25_degrees_with_default_settings(moment):
    stations = scattered(1200)
    data = anomaly(stations, (25, -10), moment)
    data += np.random.default_rng(2).normal(0, 0.005 * abs(data).max(), data.size)
    model = hp.EquivalentDipoles(25, -10, direction=moment, parallel=False).fit(stations, data)
    expected = anomaly(NODES, (90, 0))
    assert rms(model.predict(NODES, "reduced_to_pole") - expected) < 0.02 * abs(expected).max()


@pytest.mark.parametrize(
    ("known", "wanted"),
    [(("g_z",), TENSOR), (("g_ez", "g_nz", "g_en"), ("g_zz",)), (("g_z", "g_en"), ("g_zz",))],
)
def test_other_fields_are_as_good_as_the_dense_solutions(known, wanted):
    stations = scattered(700)
    data = tuple(gravity(stations, name) for name in known)
    model = hp.EquivalentMasses(known, parallel=False).fit(stations, data)
    matrix = np.vstack(
        [
            np.transpose(
                [
                    hm.point_gravity(stations, p, 1, name, parallel=False)
                    for p in zip(*model.points_, strict=True)
                ]
            )
            for name in known
        ]
    )
    weights = np.repeat(1 / np.var(data, axis=1), 700)
    masses = vd.base.least_squares(matrix, data, weights / weights.mean(), model.damping_)
    for name in wanted:
        truth = gravity(NODES, name)
        dense = rms(hm.point_gravity(NODES, model.points_, masses, name, parallel=False) - truth)
        assert rms(model.predict(NODES, name) - truth) < min(1.1 * dense, 0.02 * abs(truth).max())


def test_grids_and_profiles_are_named_after_their_fields():
    masses = fitted()
    grid = masses.grid((NODES[0][0], NODES[1][:, 0], 250), field=["g_zz", "potential"])
    assert {name: grid[name].units for name in grid} == {"g_zz": "Eotvos", "potential": "J/kg"}
    assert_array_equal(grid.g_zz, masses.predict(NODES, "g_zz"))
    again = masses.grid((grid.easting, grid.northing, grid.upward.T), data_names="mine")
    assert_array_equal(again.mine, masses.predict(NODES))
    assert again.mine.units == "mGal"
    dipoles = hp.EquivalentDipoles(60, 0, damping=1).fit(STATIONS, DATA)
    assert list(dipoles.grid(NODES, field=["b", "amplitude"])) == ["b_e", "b_n", "b_u", "amplitude"]
    table = dipoles.profile((EAST, NORTH), (EAST + 1e3, NORTH), 250, 3, field="reduced_to_pole")
    expected = dipoles.predict((table.easting, table.northing, 250), "reduced_to_pole")
    assert_array_equal(table.reduced_to_pole, expected)


def test_a_grid_in_degrees_needs_its_projection():
    model, nodes = fitted(), (NODES[0] / 1e5, NODES[1] / 1e5, NODES[2])
    grid = model.grid(nodes, projection=lambda east, north: (1e5 * east, 1e5 * north))
    assert_allclose(grid.g_z, model.predict(NODES), atol=1e-8)
    with pytest.raises(ValueError, match="look like degrees"):
        model.grid(nodes)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (hp.EquivalentSources(0.01), DATA),
        (hp.EquivalentMasses(["g_z", "g_zz"], damping=0.01), (DATA, gravity(STATIONS, "g_zz"))),
        (hp.EquivalentDipoles(60, 5, damping=0.01), anomaly(STATIONS, (60, 5))),
    ],
    ids=["sources", "masses", "dipoles"],
)
def test_within_verde(model, data):
    weights = tuple(np.ones((2, 300))) if isinstance(data, tuple) else np.ones(300)
    with pytest.raises(NotFittedError):
        model.predict(NODES)
    for given_weights in (None, weights):
        assert vd.cross_val_score(model, STATIONS, data, given_weights).mean() > 0.9
    chain = vd.Chain([("deep", clone(model).set_params(depth=4e3)), ("rest", clone(model))])
    assert chain.fit(STATIONS, data).score(STATIONS, data) > 0.999
    first = clone(model).fit(STATIONS, data)
    assert_array_equal(pickle.loads(pickle.dumps(first)).predict(NODES), first.predict(NODES))


def test_labelled_input_is_matched_and_converted():
    axes = {"northing": NORTH + 400 * np.arange(-5.0, 6), "easting": EAST + 500 * np.arange(-5, 6)}
    plain = (*np.meshgrid(axes["easting"], axes["northing"]), np.full((11, 11), 100.0))
    grid = xr.DataArray(gravity(plain), axes)
    weights = xr.DataArray(np.random.default_rng(0).uniform(1, 9, (11, 11)), axes)
    expected = fitted(plain, grid.values, weights.values).predict(NODES)
    labelled = fitted((grid.easting, grid.northing, 100), grid.T, weights[::-1])
    assert_allclose(labelled.predict(NODES), expected, atol=1e-5)
    columns = [pd.Series(np.ravel(part)) for part in (*plain, grid, weights)]
    assert_allclose(fitted(columns[:3], *columns[3:]).predict(NODES), expected, atol=1e-5)
    microgals = (1e3 * grid).assign_attrs(units="uGal")
    with pytest.warns(UserWarning, match="multiplied by 0.001"):
        assert labelled.score(plain, microgals) > 0.99
    own_unit = hp.EquivalentSources(0.01).fit(plain, microgals)
    assert rms(own_unit.predict(plain) - microgals.values) < 0.05 * rms(microgals)


def test_a_weight_of_zero_hides_a_blunder():
    weights = np.arange(300) != 7
    spoilt = fitted(data=np.where(weights, DATA, 500), weights=weights)
    assert_allclose(spoilt.predict(NODES), fitted(weights=weights).predict(NODES), atol=1e-5)


def test_repeated_stations():
    twice, data = np.tile(STATIONS, 2), np.tile(DATA, 2)
    assert fitted(twice, data).depth_ == pytest.approx(fitted().depth_)
    dipoles = hp.EquivalentDipoles(60, 0, damping=1)
    assert dipoles.fit(twice, data).depth_ == pytest.approx(dipoles.fit(STATIONS, DATA).depth_)
    few = tuple(twice[:, :330]), data[:330]
    assert fitted(*few).depth_ == pytest.approx(hm.EquivalentSources(1).fit(*few).depth_)
    with pytest.warns(UserWarning, match="580 of 590 stations share their place"):
        fitted(twice[:, :590], data[:590])


def test_the_default_depth_warns_on_flight_lines():
    lines = (*np.meshgrid(EAST + 10 * np.arange(100), NORTH + 300 * np.arange(4)), 100)
    data = gravity(np.broadcast_arrays(*lines))
    with pytest.warns(UserWarning, match="lie on lines"):
        fitted(lines, data)
    assert fitted(lines, data, block_size=150).depth_ > 600


def test_a_site_of_a_few_metres_is_not_taken_for_degrees():
    site = (*np.meshgrid(np.arange(10.0), np.arange(10.0)), 300.5)
    assert fitted(site, np.ones((10, 10))).depth_ == 4.5


def test_a_fit_that_has_not_converged_warns(monkeypatch):
    solve = gridder.fit_strengths

    def unfinished(*arguments, **options):
        fit = solve(*arguments, **options)
        return type(fit)(fit.strengths, fit.damping, False, 77)

    monkeypatch.setattr(gridder, "fit_strengths", unfinished)
    with pytest.warns(UserWarning, match="not converged after 77"):
        fitted()


def test_an_undamped_fit_that_is_too_large_is_refused():
    with pytest.raises(MemoryError, match="Give a damping"):
        hp.EquivalentSources(depth=500).fit(scattered(400_000), np.ones(400_000))


def test_awkward_places_to_predict():
    model = fitted()
    with pytest.raises(ValueError, match="300 of 300 stations lie on a source"):
        model.predict(model.points_)
    with pytest.warns(UserWarning, match="below the sources"):
        model.predict((EAST, NORTH, -2000))
    with pytest.warns(UserWarning, match="1 of 2 stations"):
        assert_array_equal(np.isnan(model.predict((EAST, NORTH, [np.nan, 300]))), [True, False])
    assert model.predict(([], [], [])).shape == (0,)


HOLED = np.where(np.arange(300) == 4, np.nan, 1)
DEGREES = STATIONS[0] / 1e5, STATIONS[1] / 1e5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA * HOLED}, "nan in g_z data at index 4"),
        ({"coordinates": (*STATIONS[:2], HOLED)}, "nan in the upward of the coordinates"),
        ({"weights": HOLED}, "nan in weights"),
        ({"weights": -np.ones(300)}, "None may be negative"),
        ({"weights": np.zeros(300)}, "some must be positive"),
        ({"data": DATA[1:]}, r"shape \(299,\)"),
        ({"data": pd.DataFrame({"g": DATA})}, "DataFrame"),
        ({"coordinates": STATIONS[:2]}, "easting, northing, upward"),
        ({"coordinates": ([], [], []), "data": []}, "empty"),
        ({"coordinates": (*DEGREES, STATIONS[2])}, "look like degrees"),
        ({"coordinates": (*DEGREES, 0), "depth": 500}, "look like degrees"),
        ({"coordinates": (EAST, NORTH, STATIONS[2])}, "below one place"),
        ({"field": ["g_z", "g_zz"]}, "1 arrays of data for a fit of 2"),
        ({"field": ["g_z", "g_e"], "data": (DATA, DATA), "weights": (DATA, None)}, "only some"),
        ({"field": ["g_z", "g_z"]}, "repeats a name"),
        ({"field": "b_u"}, "Invalid field 'b_u'"),
        ({"points": STATIONS}, "lie on a source"),
        ({"depth": 0}, "depth=0"),
        ({"depth": "deep"}, "depth='deep'"),
        ({"damping": -1}, "damping=-1"),
        ({"block_size": 0}, "block_size=0"),
        ({"dtype": int}, "cannot hold"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(**arguments)


@pytest.mark.parametrize("direction", [(100, 0), (1, 1, 1), 5])
def test_a_bad_direction_is_refused(direction):
    with pytest.raises(ValueError, match="Got direction="):
        hp.EquivalentDipoles(60, 0, direction=direction)


@pytest.mark.parametrize("plane", [DEGREES, (DEGREES[1], DEGREES[0] % 1 + 140)])
def test_degrees_at_one_height_draw_a_warning(plane):
    with pytest.warns(UserWarning, match="look like degrees"):
        fitted((*plane, 0))


def test_a_negative_depth_draws_a_warning():
    with pytest.warns(UserWarning, match="sources above the stations"):
        fitted(depth=-1000)


def test_a_grid_in_another_order_than_its_stations_draws_a_warning():
    axes = {"y": NODES[1][:, 0], "x": NODES[0][0]}
    grid = xr.DataArray(gravity(NODES), coords=axes, dims=("y", "x"))
    model, north_up = hp.EquivalentMasses(damping=1), grid[::-1]
    expected = model.fit(NODES, grid).predict(NODES)
    assert_allclose(model.fit((grid.x, grid.y, 250), north_up).predict(NODES), expected, atol=1e-8)
    with pytest.warns(UserWarning, match="northing in another order"):
        model.fit(NODES, north_up)


def test_importing_the_package_does_not_import_verde():
    code = "import sys, harmonica_polyprism as hp; assert 'EquivalentMasses' in dir(hp)\n"
    code += "assert not {'verde', 'sklearn', 'harmonica'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
