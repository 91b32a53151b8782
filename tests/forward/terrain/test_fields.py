"""Every field, mass and kind of station on the plane, against exact sums of prisms."""

import harmonica
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from terrain_helpers import DEFAULTS, FIELDS, at_nodes, exact, grid, hills, layer_prisms, method

import harmonica_polyprism as hp
from harmonica_polyprism import peer

TERRAIN = grid(hills((70, 96)), south=7e6, west=5e5)
RNG = np.random.default_rng(0)
BOTH_WAYS = pytest.mark.parametrize("way", ["fft", "direct"])


def sums(topography, coordinates, density=2670.0, reference=0.0, **keywords):
    """Ten fields by the prism function, which other tests tie to mpmath and Harmonica."""
    prisms = layer_prisms(topography, reference)
    return hp.prism_gravity_polynomial(coordinates, prisms, density, FIELDS, **keywords)


def assert_within_defaults(actual, expected):
    for name, ours, theirs in zip(FIELDS, actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=DEFAULTS[name], err_msg=name)


def sampled(fields, nodes):
    return [fields[name].values[nodes] for name in FIELDS]


def scattered(topography, count, low, high):
    """Stations over the grid and a little beyond it."""
    rng = np.random.default_rng(1)
    axes = (topography.easting.values, topography.northing.values)
    east, north = (a[0] + np.ptp(a) * rng.uniform(-0.2, 1.2, count) for a in axes)
    return east, north, rng.uniform(low, high, count)


@pytest.mark.parametrize(("name", "corner"), [("everest", (900, 850)), ("alps", (850, 880))])
def test_ten_fields_on_real_terrain(name, corner, request):
    topography = request.getfixturevalue(name)[corner[0] :, corner[1] :][:300, :330]
    fields = hp.terrain_cpfft(topography, field=FIELDS)
    assert isinstance(fields, xr.Dataset)
    nodes = peer.hard_nodes(topography.values, 10)
    expected = [exact(topography, at_nodes(topography, nodes), name) for name in FIELDS]
    assert_within_defaults(sampled(fields, nodes), expected)


Y, X = np.indices((90, 110))
HOSTILE = {
    "isolated peaks": grid(1 + 2000.0 * (RNG.random((90, 110)) < 0.003)),
    "a vertical wall": grid(1 + 1500.0 * (X + Y / 3 > 60)),
    "a large flat area": grid(np.where(X > 100, hills((90, 110)), 300.0)),
    "a plateau": grid(np.full((90, 110), 700.0)),
    "a level sea floor": grid(np.full((90, 110), -700.0)),
    "ridges that are the same on every row": grid(np.tile(hills((2, 110))[0], (90, 1))),
    "low hills on a high plateau": grid(4000 + hills((90, 110), relief=30)),
    "two rows": grid(hills((2, 900))),
    "unequal spacings": grid(hills((40, 300)), dy=200, dx=8),
    "both sides of the reference": grid(hills((90, 110)) - 400),
    "1 m cells": grid(hills((90, 110), relief=60), dy=1, dx=1),
}


@pytest.mark.filterwarnings("ignore:.*keeps the sign")
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_grids(kind):
    topography = HOSTILE[kind]
    nodes = peer.hard_nodes(topography.values, 40)
    with method("fft"):
        fields = hp.terrain_cpfft(topography, field=FIELDS)
        stations = scattered(topography, 20, *np.sort([0, topography.values.max()]))
        between = hp.terrain_cpfft(topography, field=FIELDS, coordinates=stations)
    assert_within_defaults(sampled(fields, nodes), sums(topography, at_nodes(topography, nodes)))
    assert_within_defaults(between, sums(topography, stations))


@pytest.mark.parametrize("upward", [1500.0, TERRAIN + 80, TERRAIN * 0.6, -50.0, 0.0])
def test_level_draped_and_buried_stations(upward):
    fields = hp.terrain_cpfft(TERRAIN, field=FIELDS, upward=upward)
    nodes = peer.hard_nodes(TERRAIN.values, 20)
    assert_within_defaults(sampled(fields, nodes), sums(TERRAIN, at_nodes(TERRAIN, nodes, upward)))
    np.testing.assert_array_equal(fields.upward, TERRAIN * 0 + upward)


PER_CELL = RNG.uniform(0.5, 1, (70, 96, 3)) * [2500, -0.5, 1e-4]
FLOOR = hills((70, 96), 500, seed=3) - 700
MASSES = {
    "a density grid": {"density": RNG.uniform(-3000, 3000, (70, 96))},
    "a polynomial": {"density": [2500, -0.5, 1e-4], "origin": 300.0},
    "a polynomial per cell": {"density": PER_CELL, "origin": FLOOR},
    "a law from the top": {"density": hp.CompactionLaw(0.5, 400), "origin": "top"},
    "layers": {"density": hp.LayeredLaw([-300, 100], [2000, 2400, 2900]), "reference": FLOOR},
    "a callable": {"density": lambda u: 2000 + abs(u - 200), "reference": FLOOR},
    "between two surfaces": {"density": 917.0, "reference": FLOOR},
}


@pytest.mark.parametrize("kind", MASSES)
def test_every_kind_of_mass(kind):
    mass = MASSES[kind]
    as_prisms = {
        key: np.reshape(value, (70 * 96, *np.shape(value)[2:])) if np.ndim(value) > 1 else value
        for key, value in mass.items()
    } | {"reference": mass.get("reference", 0.0)}
    if np.ndim(mass["density"]) == 1:
        as_prisms["density"] = [mass["density"]]
    nodes, stations = peer.hard_nodes(TERRAIN.values, 20), scattered(TERRAIN, 20, -300, 900)
    stations[2][:5] = 300  # on the interface of the layers
    with method("fft"):
        fields = hp.terrain_cpfft(TERRAIN, field=FIELDS, **mass)
    assert_within_defaults(
        sampled(fields, nodes), sums(TERRAIN, at_nodes(TERRAIN, nodes), **as_prisms)
    )
    for way in ("fft", "direct"):
        with method(way):
            between = hp.terrain_cpfft(TERRAIN, field=FIELDS, coordinates=stations, **mass)
        assert_within_defaults(between, sums(TERRAIN, stations, **as_prisms))


def test_the_moho():
    moho = grid(hills((60, 50), 20e3) - 45e3, 10e3, 10e3)
    contrast = xr.where(moho > -35e3, 400.0, -400.0)
    fields = hp.terrain_cpfft(moho, contrast, FIELDS, reference=-35e3, upward=0)
    nodes = peer.hard_nodes(moho.values, 20)
    expected = sums(moho, at_nodes(moho, nodes, 0.0), contrast.values.ravel(), -35e3)
    assert_within_defaults(sampled(fields, nodes), expected)


def test_grids_are_matched_by_their_labels():
    density = TERRAIN.copy(data=PER_CELL[..., 0])
    wider = density.pad(easting=(0, 3)).assign_coords(easting=5e5 + 70.0 * np.arange(99))
    expected = hp.terrain_cpfft(TERRAIN, density.values)
    xr.testing.assert_identical(hp.terrain_cpfft(TERRAIN, wider[::-1].T), expected)
    np.testing.assert_array_equal(hp.terrain_cpfft(TERRAIN.T, density.values.T).T, expected)
    with pytest.raises(ValueError, match="density has no node at easting = 500000"):
        hp.terrain_cpfft(TERRAIN, density.assign_coords(easting=density.easting + 35))


def test_nan_in_any_grid_empties_the_cell():
    density, floor = PER_CELL[..., 0].copy(), FLOOR.copy()
    density[3:9, 4] = floor[30, 5:50] = np.nan
    with pytest.warns(UserWarning, match="51 of 6720 cells") as caught:
        g_z = hp.terrain_cpfft(TERRAIN, density, reference=floor)
    assert len(caught) == 1
    nodes = np.array([4, 30, 31]), np.array([4, 20, 20])
    expected = exact(TERRAIN, at_nodes(TERRAIN, nodes), "g_z", density, floor)
    np.testing.assert_allclose(g_z.values[nodes], expected, rtol=0, atol=0.01)


@pytest.mark.parametrize(("radius", "inner"), [(2700.0, 0.0), (None, 900.0), (3100.0, 140.0)])
@pytest.mark.parametrize("on_nodes", [True, False])
@BOTH_WAYS
def test_cells_count_by_their_centres(radius, inner, on_nodes, way):
    """2700, 900 and 140 m are whole numbers of cells, so some centres lie exactly on the rim."""
    nodes = peer.hard_nodes(TERRAIN.values, 12)
    stations = at_nodes(TERRAIN, nodes) if on_nodes else scattered(TERRAIN, 12, 0, 900)
    where = {} if on_nodes and way == "fft" else {"coordinates": stations}
    with method(way):
        fields = hp.terrain_cpfft(TERRAIN, field=FIELDS, radius=radius, inner_radius=inner, **where)
    expected = []
    for station in zip(*stations, strict=True):
        distance = np.hypot(TERRAIN.northing - station[1], TERRAIN.easting - station[0]).values
        counts = (distance <= (radius or np.inf)) & ((distance > inner) | (inner == 0))
        expected.append(sums(TERRAIN, station, 2670.0 * counts.ravel()))
    assert_within_defaults(fields if where else sampled(fields, nodes), np.transpose(expected))


def test_far_stations_and_the_shape_of_the_result():
    stations = (5e5 + np.array([[2e3, 4e4, 3e6]]), 7e6 + np.array([[1e3], [-9e5]]), 1200.0)
    g_e, g_z, again = hp.terrain_cpfft(TERRAIN, field=["g_e", "g_z", "g_e"], coordinates=stations)
    expected = sums(TERRAIN, stations)
    np.testing.assert_allclose([g_e, g_z, again], [expected[n] for n in (1, 3, 1)], rtol=1e-3)
    assert hp.terrain_cpfft(TERRAIN, coordinates=([], [], [])).shape == (0,)


def test_stations_on_walls_and_edges_are_as_in_harmonica():
    stations = (5e5 + 70 * np.array([10.5, 10.5]), 7e6 + 90 * np.array([20, 20.5]), 5.0)
    with pytest.warns(UserWarning, match=r"edges of columns \(1 stations\)"):
        fields = hp.terrain_cpfft(TERRAIN, field=FIELDS, coordinates=stations)
    stations = np.broadcast_arrays(*stations)
    assert_within_defaults(fields, [exact(TERRAIN, stations, name) for name in FIELDS])


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(FIELDS), st.floats(-2, 2), st.booleans())
def test_random_models_meet_any_tolerance(seed, name, loosening, on_nodes):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(2, 80, 2))
    topography = grid(rng.uniform(0, 10 ** rng.uniform(1, 3.2), shape), *rng.uniform(20, 200, 2))
    density, tolerance = rng.uniform(-3e3, 3e3, shape), DEFAULTS[name] * 10**loosening
    nodes = peer.hard_nodes(topography.values, 10)
    stations = at_nodes(topography, nodes) if on_nodes else scattered(topography, 10, -100, 1000)
    where = {} if on_nodes else {"coordinates": stations}
    with method("fft"):
        field = hp.terrain_cpfft(topography, density, name, tolerance=tolerance, **where)
    expected = sums(topography, stations, density.ravel())[FIELDS.index(name)]
    assert abs((field.values[nodes] if on_nodes else field) - expected).max() <= tolerance


def test_the_plan_picks_the_cheaper_method():
    topography = grid(hills((300, 300)))
    few, many = (
        hp.terrain_plan(topography, coordinates=scattered(topography, n, 0, 900)) for n in (3, 5000)
    )
    assert (few.method, few.rank, many.method) == ("direct", 0, "fourier")
    plan = hp.terrain_plan(topography, field=["g_z", "g_zz"], tolerance={"g_zz": 1.0})
    fields = hp.terrain_cpfft(topography, field=["g_z", "g_zz"], tolerance={"g_zz": 1.0})
    assert plan.error_bound == {name: fields[name].error_bound for name in fields}
    assert f"rank          {plan.rank}\n" in str(plan)
    assert plan.memory > fields.nbytes


def test_the_accessor_stands_in_for_harmonicas():
    east, north = TERRAIN.easting.values[:30], TERRAIN.northing.values[:24]
    surface = TERRAIN.values[:24, :30] - 500
    properties = {"rho": np.where(surface > 0, 2670.0, -1630.0)}
    layer = harmonica.prism_layer((east, north), surface, 0, properties)
    on_nodes = (*np.meshgrid(east, north), np.full((24, 30), 600.0))
    for stations in (on_nodes, scattered(TERRAIN, 9, 600, 700)):
        arguments = {"field": "g_z", "density_name": "rho", "thickness_threshold": 50}
        fast = layer.polyprism.gravity(stations, dtype="float32", **arguments)
        assert fast.dtype == "float32"
        np.testing.assert_allclose(
            fast, layer.prism_layer.gravity(stations, **arguments), atol=0.01
        )
    with pytest.raises(ValueError, match="no 'density'"):
        layer.polyprism.gravity(stations, "g_z")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upward": 5, "coordinates": (0, 0, 0)}, "both upward and coordinates"),
        ({"radius": -1}, "radius=-1"),
        ({"radius": 100, "inner_radius": 200}, "must be the smaller"),
        ({"origin": "bottom"}, "origin='bottom'"),
        ({"density": np.ones(96)}, "96 coefficients"),
        ({"density": lambda u: 1 / (u - 333.3)}, "columns at 333.3 m above their origin"),
        ({"decomposition": "svd"}, "fourier, als, binomial"),
        ({"decomposition": "als", "curvature": True}, "needs a projected grid without curvature"),
        ({"tolerance": {"g_e": 1}}, "tolerance for {'g_e'}"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        hp.terrain_cpfft(TERRAIN, **arguments)


@pytest.mark.filterwarnings("ignore:The density is at")
@pytest.mark.parametrize("factor", [1e-60, 1e30])
def test_densities_beyond_the_range_of_single_precision(factor):
    nodes = np.array([3, 40, 69]), np.array([90, 50, 0])
    with method("fft"):
        g_z = hp.terrain_cpfft(TERRAIN, 2670 * factor, tolerance=0.01 * factor).values / factor
    expected = sums(TERRAIN, at_nodes(TERRAIN, nodes))[FIELDS.index("g_z")]
    np.testing.assert_allclose(g_z[nodes], expected, rtol=0, atol=0.01)
