"""Profiles against textbook bodies, our other bodies, mpmath and GMT."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import profile_reference as reference
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from profile_reference import NAMES, ORDERS
from scipy.integrate import quad

import harmonica_polyprism as hp

G = 6.6743e-11 * 1e5  # For mGal.
CONCAVE = np.array([(-500.0, 0), (500, 0), (300, -200), (100, -100), (-100, -300)])
# Outside, inside, on sides and on corners.
GRID = np.meshgrid(np.arange(-7, 8) * 100.0, np.arange(-8, 3) * 50.0)
LINE = (np.linspace(-3010, 3000, 41), 10.0)
LAYERS = hp.LayeredLaw([110, 170], [-500, -300, -100])
singular = pytest.mark.filterwarnings("ignore:Found observation point on singular")


def box(west, east, bottom, top):
    return [(west, bottom), (east, bottom), (east, top), (west, top)]


def assert_same(ours, theirs, error=1e-10):
    """Equal to a fraction of each order's largest value, and undefined at the same places."""
    orders, ours, theirs = ORDERS[-len(ours) :], np.array(ours), np.array(theirs)
    for rows in (orders == order for order in set(orders)):
        assert_allclose(ours[rows], theirs[rows], 0, error * np.nanmax(abs(theirs[rows])))


def test_slab():
    upward = np.array([50.0, 0, -250, -1000, -2000])
    g_z = hp.profile_gravity((3, upward), box(-1e14, 1e14, -1000, 0), 300)
    assert_allclose(g_z, 2 * np.pi * G * 300 * np.array([1000, 1000, 500, -1000, -1000]), 1e-10)


def test_horizontal_cylinder():
    angles = np.arange(90) * 2 * np.pi / 90
    ring = 100 * np.c_[np.cos(angles), np.sin(angles)] - (0, 130)
    area, x = 45 * 100**2 * np.sin(2 * np.pi / 90), LINE[0]
    expected = 2 * G * 300 * area * np.array([-x, 0 * x + 140]) / (x**2 + 140**2)
    assert_allclose(hp.profile_gravity(LINE, ring, 300, ["g_e", "g_z"]), expected, 1e-11)


@pytest.mark.parametrize("strike", [None, (-1e15, 1e15)])
def test_semi_infinite_step(strike):
    def primitive(x, depth):
        return depth * (np.pi / 2 + np.arctan(x / depth)) + x * np.log(np.hypot(x, depth))

    expected = 2 * G * 300 * (primitive(LINE[0], 910) - primitive(LINE[0], 110))
    g_z = hp.profile_gravity(LINE, box(0, 1e15, -900, -100), 300, strike=strike)
    assert_allclose(g_z, expected, 1e-10)


def test_equation_of_strips():
    def strip(z):
        return (300 + z) * (np.arctan((400 + z) / z) - np.arctan(-50 / z))

    g_z = hp.profile_gravity((0, 0), [(-50, -10), (390, -10), (200, -200), (-50, -200)], [300, 1])
    assert_allclose(g_z, -2 * G * quad(strip, -200, -10)[0], 1e-10)


@singular
@pytest.mark.parametrize("strike", [(-300, 500), (0, 400), (-900, -200)])
@pytest.mark.parametrize("density", [300, [300, 1, 2e-3], LAYERS])
def test_rectangle_is_a_prism(strike, density):
    (x, z), prism = GRID, [-200, 300, *strike, -250, 0]
    ours = hp.profile_gravity(GRID, box(-200, 300, -250, 0), density, NAMES, strike=strike)
    assert_same(ours, hp.prism_gravity_polynomial((x, 0, z), prism, density, NAMES))


@singular
@pytest.mark.parametrize("strike", [(-300, 500), (0, 400), (-900, -200)])
def test_polygonal_prism_on_its_side(strike):
    turned = [NAMES[n] for n in (0, 1, 3, 2, 4, 6, 5, 8, 7, 9)]
    theirs = hp.polygon_prism_gravity((*GRID, 0), CONCAVE, -strike[1], -strike[0], 300, turned)
    signs = np.array([1, 1, 1, -1, 1, 1, 1, 1, -1, -1])[:, None, None]
    assert_same(hp.profile_gravity(GRID, CONCAVE, 300, NAMES, strike=strike), signs * theirs)
    assert_same([hp.profile_gravity(GRID, CONCAVE, 300, strike=strike)], [-theirs[3]])


@pytest.mark.parametrize("azimuth", [90, 0, 213])
def test_magnetic_polyhedron_at_any_azimuth(azimuth):
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    x, z = GRID[0] + 7, GRID[1] + 3
    corners = [
        (d * sine - y * cosine, d * cosine + y * sine, u) for y in (-300, 500) for d, u in CONCAVE
    ]
    faces = [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]
    faces += [[n, (n + 1) % 5, (n + 1) % 5 + 5, n + 5] for n in range(5)]
    call = (1.0, -2.0, 3.0), ["b_e", "b_n", "b_u", "total_field_anomaly"]
    main = {"inclination": 50, "declination": -20}
    ours = hp.profile_magnetic((x, z), CONCAVE, *call, azimuth=azimuth, strike=(-300, 500), **main)
    assert_same(
        ours, hp.polyhedron_magnetic((x * sine, x * cosine, z), corners, faces, *call, **main)
    )


@singular
def test_magnetization_that_varies():
    vector, (x, z) = ([1, 2e-3], lambda u: np.exp(u / 300), -2), GRID
    ours = hp.profile_magnetic(GRID, box(-200, 300, -250, 0), vector, "b", strike=(-70, 90))
    prism = [-200, 300, -70, 90, -250, 0]
    assert_same(ours, hp.prism_magnetic_polynomial((x, 0, z), prism, vector, "b"))


@singular
@pytest.mark.parametrize(
    "density", [300, hp.ExponentialLaw(-500, 150), LAYERS, [9] + 19 * [0] + [1e-47]]
)
def test_distant_ends_are_infinite(density):
    finite = hp.profile_gravity(GRID, CONCAVE, density, NAMES[1:], strike=(-1e9, 1e9))
    assert_same(hp.profile_gravity(GRID, CONCAVE, density, NAMES[1:]), finite, 1e-11)


def test_inside_at_the_level_of_a_jump_in_density():
    ours = hp.profile_gravity((0, -110), box(-200, 300, -250, 0), LAYERS, NAMES, strike=(-70, 90))
    prism = [-200, 300, -70, 90, -250, 0]
    assert_same(ours, hp.prism_gravity_polynomial((0, 0, -110), prism, LAYERS, NAMES))


def test_oblique_side_gives_the_limit_from_outside():
    part = np.linspace(0.1, 0.9, 23)[:, None]
    body = CONCAVE * np.pi / 3
    on = body[1] + part * (body[2] - body[1])
    fields = [
        hp.profile_gravity(p.T, body, [300, 1], NAMES[1:]) for p in (on, np.add(on, (1e-9, 0)))
    ]
    assert_same(*fields, 1e-9)


@pytest.mark.parametrize("kind", reference.KINDS)
def test_laws_against_mpmath(kind):
    rng = np.random.default_rng(1)
    for _ in range(12 if kind == "sliver" else 3):
        assert reference.error(hp.profile_gravity, *reference.random_case(rng, kind)) < 1e-10


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(4, 80), st.sampled_from([None, (-200, 900)]))
def test_a_star_is_the_sum_of_its_triangles(seed, count, strike):
    rng, angles = np.random.default_rng(seed), np.arange(count) * 2 * np.pi / count
    star = rng.uniform(100, 900, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    triangles = [[(0, 0), star[n - 1], star[n]] for n in range(count)]
    stations, closed = rng.uniform(-1500, 1500, (2, 20)), np.vstack([star, star[0]])[::-1]
    whole = hp.profile_gravity(stations, closed, [300, 0.1], NAMES[1:], strike=strike)
    parts = hp.profile_gravity(stations, triangles, [[300, 0.1]] * count, NAMES[1:], strike=strike)
    assert_same(whole, parts)


def test_several_bodies():
    bodies, laws = [CONCAVE, pd.DataFrame(box(0, 90, -700, -400))], [[300, 1], LAYERS]
    strikes, origins = [None, (-50, 80)], [-20, "top"]
    each = [
        hp.profile_gravity(LINE, body, law, strike=strike, origin=origin)
        for body, law, strike, origin in zip(bodies, laws, strikes, origins, strict=True)
    ]
    assert_allclose(
        hp.profile_gravity(LINE, bodies, laws, strike=strikes, origin=origins), sum(each)
    )
    one = np.array(hp.profile_magnetic(LINE, CONCAVE, (1, 2, 3), "b"))
    for vectors in ((1, 2, 3), [(1, 2, 3)] * 3, np.array([(3, 6, 9), (0, 0, 0), (0, 0, 0)])):
        assert_allclose(hp.profile_magnetic(LINE, np.array([CONCAVE] * 3), vectors, "b"), 3 * one)
    assert not hp.profile_gravity(LINE, [], []).any()
    assert not hp.profile_gravity(LINE, CONCAVE, 300, strike=(5, 5)).any()


def test_corner_warns():
    with pytest.warns(UserWarning, match=r"1 of 2 stations, the first at \(500.0, 0.0\)"):
        g_z, g_zz = hp.profile_gravity(([0, 500], 0), CONCAVE, 300, ["g_z", "g_zz"])
    assert np.isfinite(g_z).all()
    assert np.isnan(g_zz).tolist() == [False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vertices": CONCAVE[[0, 2, 1, 3, 4]]}, "crosses or touches itself"),
        ({"vertices": [CONCAVE, CONCAVE[[0, 2, 1, 3, 4]]]}, "In polygon 1.*crosses"),
        ({"vertices": [(0, 0), (1, np.nan), (1, 1)]}, "Found nan in vertices"),
        ({"vertices": CONCAVE.T}, r"\(distance, upward\) row"),
        ({"density": np.nan}, "Found nan in density"),
        ({"vertices": [CONCAVE] * 2, "density": [1e3] * 3}, "3 entries in density for 2 polygons"),
        ({"field": "potential"}, "infinite strike has no potential"),
        ({"coordinates": (0, 0, 0)}, "no northing"),
        *(({"strike": bad}, "Got strike=") for bad in (50, (5, -5), (0, np.nan), (0, np.inf))),
    ],
)
def test_errors(change, message):
    with pytest.raises(ValueError, match=message):
        hp.profile_gravity(**{"coordinates": LINE, "vertices": CONCAVE, "density": 300} | change)


def test_depths_leave_distances_alone():
    depths = xr.DataArray(CONCAVE * (1, -1), attrs={"positive": "down"})
    with pytest.warns(UserWarning, match="positive down"):
        found = hp.profile_gravity(LINE, depths, 300)
    assert_allclose(found, hp.profile_gravity(LINE, CONCAVE, 300))


def test_tables():
    expected = hp.profile_gravity(LINE, CONCAVE, 300)
    table = pd.DataFrame(CONCAVE / (1000, 1), columns=["x_km", "z_m"])
    with pytest.warns(UserWarning, match="distances are 'km'"):
        assert_allclose(hp.profile_gravity(LINE, table, 300), expected)
    stations = pd.DataFrame({"x": LINE[0], "z": LINE[1]})
    ragged = pd.Series([CONCAVE, CONCAVE[[0, 1, 2, 3, 4, 0]]], index=["a", "b"])
    assert_allclose(hp.profile_gravity(stations, ragged, [100, 200]), expected)


def test_three_components_are_not_three_vectors():
    bodies = [np.add(CONCAVE, (1100 * n, 0)) for n in range(3)]
    vectors = np.arange(9.0).reshape(3, 3)
    with pytest.raises(ValueError, match="tuple of three arrays"):
        hp.profile_magnetic(LINE, bodies, tuple(vectors.T), "b_u")
    each = [hp.profile_magnetic(LINE, *pair, "b_u") for pair in zip(bodies, vectors, strict=True)]
    for form in (vectors, list(vectors), pd.DataFrame(vectors)):
        assert_allclose(hp.profile_magnetic(LINE, bodies, form, "b_u"), sum(each))


@pytest.mark.filterwarnings("error")
def test_round_distance_is_no_marker():
    assert (hp.profile_gravity(([-5, 0, 5, 1e7], 0), CONCAVE, 300) > 0).all()


def test_jagged_polygon_checks_memory(monkeypatch):
    monkeypatch.setattr("harmonica_polyprism.memory.free_memory", lambda: 10**6)
    floor = np.c_[np.arange(900), np.random.default_rng(0).uniform(-900, -100, 900)]
    with pytest.raises(MemoryError, match="902 vertices"):
        hp.profile_gravity(LINE, [*floor, (899, 0), (0, 0)], 300)


@pytest.mark.skipif(shutil.which("gmt") is None, reason="GMT is not installed")
def test_talwani2d(tmp_path):
    np.savetxt(tmp_path / "body.txt", CONCAVE * (1, -1) + (0, 50), header="> 300", comments="")
    command = ["gmt", "talwani2d", "body.txt", "-T-3000/3000/100", "--FORMAT_FLOAT_OUT=%.15g"]
    x, theirs = np.loadtxt(subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()).T
    # Versions of GMT differ in the gravitational constant.
    assert_allclose(hp.profile_gravity((x, 50), CONCAVE, 300), theirs, 3e-4)
    assert np.ptp(hp.profile_gravity((x, 50), CONCAVE, 300) / theirs) < 1e-9


def test_depths_given_for_heights_draw_a_warning():
    with pytest.warns(UserWarning, match="above the stations, up to 2,000 m"):
        g_z = hp.profile_gravity(([0, 50], 1), [(-99, 0), (99, 0), (0, 2000)], 300)
    assert (g_z < 0).all()
