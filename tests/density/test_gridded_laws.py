"""Laws whose parameters are grids, or arrays with one value for each prism."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import harmonica_polyprism as hp
from harmonica_polyprism.density.cells import fit_cells

# Each makes a law from a number, an array or a grid between 0 and 1.
LAWS = {
    "compaction": lambda t: hp.CompactionLaw(0.1 + 0.5 * t, 900, 2600 + 99 * t, 1000 + t, 2670),
    "exponential": lambda t: hp.ExponentialLaw(-500 + 200 * t, 30 + 2000 * t),
    "hyperbolic": lambda t: hp.HyperbolicLaw(-500, 50 + 3000 * t),
    "parabolic": lambda t: hp.ParabolicLaw(-500 + 100 * t, 0.3 * t),
    "polynomial": lambda t: hp.PolynomialLaw([-500 + 90 * t, 0.1, 1e-5 * t]),
    "layered": lambda t: hp.LayeredLaw([200, 900], [-500 + 90 * t, -300, -200 * t]),
    "linear": lambda t: hp.PiecewiseLinearLaw([50, 300, 900], [-500 + 90 * t, -300, -200 * t]),
}
each_law = pytest.mark.parametrize("make", LAWS.values(), ids=LAWS)
RANDOM = np.random.default_rng(0)
NODES = {"northing": 500.0 * np.arange(4), "easting": 500.0 * np.arange(5)}
T = xr.DataArray(RANDOM.random((4, 5)), NODES)
TOP, BOTTOM = T.copy(data=-100 * RANDOM.random((4, 5))), -150 - 2000 * T
EAST, NORTH = (a.ravel() for a in np.meshgrid(NODES["easting"], NODES["northing"]))
PRISMS = np.column_stack(
    [EAST - 250, EAST + 250, NORTH - 250, NORTH + 250, BOTTOM.data.ravel(), TOP.data.ravel()]
)
STATIONS = EAST, NORTH, np.full(20, 50.0)
SHARES = T.data.ravel()


def one_by_one(make, prisms=PRISMS, origin="top"):
    return sum(
        hp.prism_gravity_polynomial(STATIONS, prism, make(t), "g_z", origin=origin)
        for prism, t in zip(prisms, SHARES, strict=True)
    )


@each_law
def test_prisms_match_one_call_for_each(make):
    prisms = PRISMS.copy()
    prisms[3, 4] = prisms[3, 5]
    result = hp.prism_gravity_polynomial(STATIONS, prisms, make(SHARES), "g_z", origin="top")
    assert_allclose(result, one_by_one(make, prisms), rtol=1e-9)


@each_law
@pytest.mark.parametrize("origin", ["top", 0.0])
def test_terrain_matches_one_call_for_each_cell(make, origin):
    law = make(T.T[::-1])  # Grids are matched by label.
    result = hp.terrain_cpfft(
        TOP, law, "g_z", reference=BOTTOM, origin=origin, upward=50.0, tolerance=1e-6
    )
    assert_allclose(result.data.ravel(), one_by_one(make, origin=origin), rtol=0, atol=1e-6)


@each_law
def test_calling_a_law_gives_each_cell_its_own(make):
    depths = np.array([0.0, 200, 700, 5000])
    expected = np.array([make(t)(depths) for t in SHARES]).T
    assert_allclose(make(SHARES)(depths[:, None]), expected, rtol=1e-13)
    xr.testing.assert_allclose(make(T)(700), T.copy(data=expected[2].reshape(T.shape)))


def test_magnetization_of_prisms_and_terrain():
    def make(t):
        return 0.5, hp.ExponentialLaw(1 + t, 700), hp.ExponentialLaw(-2, 300 + 900 * t)

    expected = sum(
        hp.prism_magnetic_polynomial(STATIONS, prism, make(t), "b_u")
        for prism, t in zip(PRISMS, SHARES, strict=True)
    )
    prisms = hp.prism_magnetic_polynomial(STATIONS, PRISMS, make(SHARES), "b_u")
    assert_allclose(prisms, expected, rtol=0, atol=1e-6)
    layer = hp.terrain_magnetic_cpfft(
        TOP, make(T), "b_u", reference=BOTTOM, upward=50.0, tolerance=1e-3
    )
    assert_allclose(layer.data.ravel(), expected, rtol=0, atol=1e-3)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_cells_keep_ten_digits_with_poles_in_the_ranges_of_others(seed):
    random = np.random.default_rng(seed)
    poles = 10 ** random.uniform(1, 4, 30)
    low, high = -poles * random.uniform(0.1, 0.9, 30), np.zeros(30)
    edges, powers, _ = fit_cells(hp.ParabolicLaw(-500, -500 / poles), low, high, str)
    u = low * random.random((50, 30))
    piece = np.searchsorted(edges[1:-1], u)
    s = 2 * (u - edges[piece]) / np.diff(edges)[piece] - 1
    fitted = sum(powers[piece, k, np.arange(30)] * s**k for k in range(powers.shape[1]))
    largest = (500 / (1 + low / poles) ** 2).max()
    assert_allclose(fitted, -500 / (1 + u / poles) ** 2, rtol=0, atol=1e-10 * largest)


def test_nan_is_an_empty_cell_and_plain_arrays_follow_the_topography():
    make, shares, prisms = LAWS["compaction"], T.data.copy(), PRISMS.copy()
    shares[1, 2], prisms[7, 4] = np.nan, prisms[7, 5]
    with pytest.warns(UserWarning, match="1 of 20 cells are NaN"):
        result = hp.terrain_cpfft(
            TOP[::-1], make(shares[::-1]), "g_z", reference=BOTTOM, upward=50.0, tolerance=1e-6
        )
    assert_allclose(result.data[::-1].ravel(), one_by_one(make, prisms, 0.0), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["exponential", "layered"])
@pytest.mark.parametrize(
    ("surface", "reference", "origin"), [(TOP, BOTTOM, "top"), (BOTTOM, TOP, 0.0)]
)
def test_operator_matches_finite_differences(name, surface, reference, origin):
    law, options = LAWS[name](T), {"reference": reference, "origin": origin, "upward": 50.0}
    operator = hp.terrain_operator(surface, law, "g_z", parameter="surface", **options)
    step = 0.1 * (T - 0.3)
    up, down = (
        hp.terrain_cpfft(surface + s, law, "g_z", tolerance=1e-7, **options) for s in (step, -step)
    )
    expected = (up - down).data.ravel() / 2
    assert_allclose(operator @ step.data.ravel(), expected, atol=1e-3 * abs(expected).max())


def test_inversion_recovers_a_basin():
    nodes = dict.fromkeys(NODES, 1000.0 * np.arange(16))
    flat = xr.DataArray(np.zeros((16, 16)), nodes)
    basin = flat - 900 * np.exp(-((flat.northing - 7500) ** 2 + (flat.easting - 7500) ** 2) / 1e7)
    law = hp.CompactionLaw(0.2 + flat.easting / 5e4, 2000, reference_density=2670)
    data = hp.terrain_cpfft(basin, law, "g_z", upward=10.0, tolerance=1e-4)
    result = hp.invert_interface(data, flat, law, upward=10.0, uncertainty=0.005)
    assert abs(result.surface - basin).max() < 15


@each_law
def test_laws_are_values(make):
    law = make(T.where(T > 0.1))
    again = pickle.loads(pickle.dumps(law, protocol=4))
    assert (again, hash(again)) == (law, hash(law))
    assert law not in (make(T), make(0.5), make(T.data))
    assert "<4 × 5 values from" in repr(law)
    assert len(repr(law)) < 300
    for grid in (*law._grids().values(), *again._grids().values()):
        with pytest.raises(ValueError, match="read-only"):
            grid.data[0, 0] = 1


def test_a_law_copies_its_arrays_and_converts_their_units():
    lengths = (1 + T).assign_attrs(units="km")
    surface = np.full(T.shape, -500.0)
    with pytest.warns(UserWarning, match="multiplied by 1000"):
        law = hp.ExponentialLaw(surface, lengths)
    surface[:] = 0
    assert_allclose(law(1000), -500 * np.exp(-1 / (1 + T)))


def test_plain_laws_are_unchanged():
    law = hp.HyperbolicLaw(-600, 2500)
    assert repr(law) == "HyperbolicLaw(surface_density=-600.0, beta=2500.0)"
    assert hash(law) == hash((-600.0, 2500.0))
    assert vars(pickle.loads(pickle.dumps(law))) == {"surface_density": -600.0, "beta": 2500.0}


def on_prisms(law, **options):
    return hp.prism_gravity_polynomial(STATIONS, PRISMS, law, "g_z", **options)


def on_terrain(law, top=TOP, **options):
    return hp.terrain_cpfft(top, law, "g_z", reference=BOTTOM, **options)


ONE = (T.northing == 500) & (T.easting == 1000)
SEVENTH = ONE.data.ravel()
SQUARE = [0, 1, 1, 0], [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hp.CompactionLaw(T.where(~ONE, 40), 900), "40.0 .* northing 500.0, easting 1000"),
        (lambda: hp.ExponentialLaw(-500, [10, -1]), "decay_length -1.0 .* index 1"),
        (lambda: hp.CompactionLaw([0.1, np.inf], 900), "inf .* index 1"),
        (lambda: hp.CompactionLaw(0.1, 900, 2000, [1000, 2100]), "fluid_density 2100.0"),
        (lambda: hp.ExponentialLaw([-500] * 3, [900] * 2), "one shape"),
        (lambda: hp.PolynomialLaw(np.ones((5, 2))), "list with an array for each"),
        (lambda: hp.LayeredLaw([SHARES], [-500, -300]), "All cells share"),
        (lambda: on_prisms(hp.ExponentialLaw(-500, [900] * 3)), r"shape \(3,\).*\(20,\)"),
        (lambda: on_prisms(hp.CompactionLaw(np.where(SEVENTH, np.nan, 0), 900)), "index 7"),
        (lambda: on_prisms(hp.ParabolicLaw(-500, -5.0 * SEVENTH)), "prism 7 .* pole"),
        (lambda: on_prisms(hp.HyperbolicLaw(-500, 1 + T)), r"shape \(4, 5\)"),
        (lambda: on_prisms(1000, density_easting=LAWS["layered"](SHARES)), "law of depth"),
        (lambda: on_terrain(hp.ParabolicLaw(-500, -5.0 * ONE)), "easting 1000, .* 500 has a pole"),
        (lambda: on_terrain(hp.CompactionLaw(0.1, 900, 2000 + T, 999 + 1500 * ONE)), "cell at"),
        (lambda: on_terrain(hp.ExponentialLaw(-500, 1 + T), origin=-5e3), "overflows"),
        (lambda: on_terrain(LAWS["hyperbolic"](SHARES)), r"beta has shape \(20,\)"),
        (lambda: on_terrain(LAWS["hyperbolic"](T[1:])), "no node at northing"),
    ],
)
def test_errors_say_where(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_dask_serves_the_parameters_but_not_the_layer():
    pytest.importorskip("dask")
    make = LAWS["hyperbolic"]
    assert make(T.chunk(2)) == make(T)
    with pytest.raises(ValueError, match="in memory"):
        on_terrain(make(T), TOP.chunk(2))


def test_a_polygon_takes_one_law():
    with pytest.raises(ValueError, match="one body"):
        hp.polygon_prism_gravity(
            STATIONS, np.transpose(SQUARE), -100, 0, LAWS["hyperbolic"](SHARES), "g_z"
        )


@pytest.mark.parametrize(("model", "shares"), [(on_prisms, SHARES), (on_terrain, T)])
def test_warning_above_the_origin(model, shares):
    with pytest.warns(UserWarning, match="above the origin"):
        model(hp.ExponentialLaw(-500, 900 + shares), origin=-500.0)


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [(np.arange(40, 46.0), np.arange(8.0)), (np.arange(-75, 90, 30.0), np.arange(0, 361, 30.0))],
    ids=["regional", "global"],
)
def test_two_provinces_on_the_sphere_add_up(latitude, longitude):
    nodes = {"latitude": latitude, "longitude": longitude}
    top = xr.DataArray(np.zeros((latitude.size, longitude.size)), nodes)
    north = top + top.latitude > 42

    def field(decay_length, thickness):
        law = hp.ExponentialLaw(-500, decay_length)
        return hp.terrain_cpfft(top, law, "g_z", reference=-thickness, upward=1e4, tolerance=1e-3)

    expected = field(900, 3000 * north) + field(2000, 3000 * ~north)
    assert_allclose(field(xr.where(north, 900, 2000), top + 3000), expected, rtol=0, atol=3e-3)


@pytest.mark.parametrize("positive", ["up", "down"])
@pytest.mark.parametrize("law", [hp.ExponentialLaw, hp.HyperbolicLaw])
def test_a_length_ignores_the_direction_of_a_dem(law, positive):
    length = 1000 + 500 * T
    inherited = length.assign_attrs(units="m", positive=positive)
    assert_allclose(law(-500, inherited)(700.0), law(-500, length)(700.0), rtol=0)
