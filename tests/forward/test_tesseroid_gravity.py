"""Tesseroids against shells, physical laws, brute force and Harmonica."""

import functools

import harmonica as hm
import numba
import numpy as np
import pytest
import tesseroid_reference as reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import harmonica_polyprism as hp
from harmonica_polyprism.fields import GRAVITY_FIELDS

G, R, MOON = reference.G, reference.RADIUS, 1_737_400.0
NAMES = list(GRAVITY_FIELDS)
DIAGONAL = ["g_ee", "g_nn", "g_zz"]
BLOCK = [-10, 10, -10, 10, R - 1e4, R]
ABOVE = (1, 2, R + 1e4)


def shell_fields(r, bottom, top, density):
    """The ten fields of a shell, by Newton's theorems. On a face they are those from outside."""
    within = np.clip(r, bottom, top)
    mass = 4 * np.pi * G * quad(lambda s: density(s) * s * s, bottom, within)[0]
    outer = 4 * np.pi * G * quad(lambda s: density(s) * s, within, top)[0]
    local = 4 * np.pi * G * density(r) if bottom < r < top else 0
    tensor = 1e9 * np.array([-mass / r**3, -mass / r**3, 2 * mass / r**3 - local, 0, 0, 0])
    return np.array([mass / r + outer, 0, 0, 1e5 * mass / r**2, *tensor])


def tiles(bottom, top, step=60):
    corners = [(w, s) for w in range(0, 360, step) for s in range(-90, 90, step)]
    return [[w, w + step, s, s + step, bottom, top] for w, s in corners]


@pytest.mark.parametrize("shape", ["uniform", "linear", "exponential"])
@pytest.mark.parametrize(("bottom", "top"), [(R - 1e3, R), (MOON - 4e5, MOON), (0, 245.0)])
@pytest.mark.parametrize("whole", [True, False])
def test_shells_outside_on_and_inside(shape, bottom, top, whole):
    def density(r):
        depth = (top - r) / (top - bottom)
        return {"uniform": 3000, "linear": 3000 - 900 * depth}.get(shape, 3000 * np.exp(-3 * depth))

    model = [-180, 180, -90, 90, bottom, top] if whole else tiles(bottom, top)
    places = [(181, 12.3), (-0.001, -89.99)] + [(180, 0), (33, 90)] * whole
    radii = [3 * top, top + 1, top, 0.3 * top + 0.7 * bottom] + [bottom, bottom / 2] * (bottom > 0)
    scale = abs(shell_fields(top, bottom, top, lambda r: 3000))[[0, 3, 3, 3] + [6] * 6]
    for n, r in enumerate(radii):
        expected = shell_fields(r, bottom, top, density)
        for place in places[n % 2 :: 2]:
            values = hp.tesseroid_gravity((*place, r), model, density, NAMES)
            assert (abs(values - expected) <= 1e-6 * np.maximum(scale, abs(expected))).all()
            g_z = hp.tesseroid_gravity((*place, r), model, density, "g_z")
            assert abs(g_z - expected[3]) <= 1e-6 * scale[3]


def test_the_centre_of_a_ball():
    values = hp.tesseroid_gravity((5, 6, 0), [0, 360, -90, 90, 0, R], 5500, NAMES)
    assert_allclose(values[0], 2 * np.pi * G * 5500 * R**2, rtol=1e-6)
    assert_allclose(values[1:4], 0, atol=1)
    assert_allclose(values[4:7], -4e9 / 3 * np.pi * G * 5500, rtol=1e-6)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_against_brute_force(seed):
    case = reference.random_case(np.random.default_rng(seed))
    compute = functools.partial(hp.tesseroid_gravity, origin="top", disable_checks=True)
    assert max(reference.error_of_scale(compute, *case)) < 1e-6


@pytest.mark.parametrize("sides", [(170, -170, 80, 90), (359.99, 0.01, -30, -29.98)])
def test_laplace_and_poisson(sides):
    box, latitude = [*sides, R - 2000, R], sides[3] - 0.003
    stations = (sides[0] + 0.004, latitude, R + np.array([1, 0, -0.001, -700, -2000, -2500]))
    trace = sum(hp.tesseroid_gravity(stations, box, [2000, -0.2], DIAGONAL, origin="top"))
    assert_allclose(trace / (-4e9 * np.pi * G), [0, 0, 2000.0002, 2140, 0, 0], atol=2e-3)


def test_inside_the_tensor_is_the_gradient_of_the_vector():
    box, r = [10, 11, 60, 61, R - 3e4, R], R - 1e4 + np.array([-1, 0, 1])
    fields = ["g_e", "g_n", "g_z", "g_ez", "g_nz", "g_zz"]
    values = np.array(hp.tesseroid_gravity((10.2, 60.1, r), box, 1000, fields, tolerance=1e-7))
    assert_allclose(values[3:, 1], 1e4 * (values[:3, 0] - values[:3, 2]) / 2, rtol=1e-5)


@pytest.mark.parametrize("field", ["potential", "g_z"])
@pytest.mark.parametrize("varies", [False, True])
def test_harmonicas_call(field, varies):
    model = np.array([[350, 10, -5, 5, R - 1e3, R], [20, 21, 3, 3, 1e6, R], [5, 9, 1, 8, R, R + 9]])
    density = numba.njit(lambda r: 2e3 + (R - r) / 9) if varies else np.array([2670.0, 1, 0])
    stations = (*np.meshgrid([-8.0, 0, 355], [1.0, 30]), np.full((2, 3), R + 1e5))
    ours = hp.tesseroid_gravity(stations, model, density, field, False, True, "float32")
    assert ours.dtype == np.float32
    assert_allclose(ours, hm.tesseroid_gravity(stations, model, density, field, False), rtol=1e-3)


@pytest.mark.parametrize("longitude", [129.861, 129.855])
def test_a_sliver_at_the_pole_is_a_triangular_prism(longitude):
    """The station is 0.2 m from the axis, and micrometres from a wall: outside, or inside."""
    west, east, south, latitude, r = 129.85, 129.86, 89.99987, 89.999997, 3.9e6
    angles = np.radians(np.array([west, east]) - longitude)
    length, away = r * np.radians(90 - south), r * np.radians(90 - latitude)
    corners = [
        (0, away),
        *zip(length * np.sin(angles), away - length * np.cos(angles), strict=True),
    ]
    fields = ["g_ee", "g_nn", "g_en"]
    expected = hp.polygon_prism_gravity((0, 0, 0), corners, -2e4, 2e4, 1000, fields)
    box = [west, east, south, 90, r - 2e4, r + 2e4]
    values = hp.tesseroid_gravity((longitude, latitude, r), box, 1000, fields)
    assert_allclose(values, expected, atol=1e-6 * np.abs(expected).max(), rtol=0)


def test_a_law_with_parameters_for_each_tesseroid():
    model = [BLOCK, [3, 3, 0, 1, R - 9, R], [10, 12, 0, 4, R - 3e3, R - 100]]
    contrasts, lengths = np.array([-400.0, -300, -550]), np.array([2000.0, 900, 1200])
    law, stations = hp.ExponentialLaw(contrasts, lengths), ([1, 11], 2, R - 500)
    expected = sum(
        hp.tesseroid_gravity(stations, box, hp.ExponentialLaw(a, b), "g_z", origin="top")
        for box, a, b in zip(model, contrasts, lengths, strict=True)
    )
    assert_allclose(hp.tesseroid_gravity(stations, model, law, "g_z", origin="top"), expected, 1e-6)


def test_either_convention_of_longitude():
    stations = ([179, -181, 180, -180], 1, R)
    boxes = ([170, 190], [170, -170], [-190, -170])
    values = [hp.tesseroid_gravity(stations, [*b, *BLOCK[2:]], 300, "g_z") for b in boxes]
    expected = hp.tesseroid_gravity(([-1, -1, 0, 0], 1, R), BLOCK, 300, "g_z")
    assert_allclose(values, [expected] * 3, rtol=1e-6)


def test_a_law_with_a_jump_and_a_station_on_it():
    law, station = hp.LayeredLaw([4000], [-300, 200]), (1, 2, R - 4000)
    parts = [[*BLOCK[:4], R - 4000, R], [*BLOCK[:5], R - 4000]]
    expected = hp.tesseroid_gravity(station, parts, [-300, 200], NAMES[:4])
    values = hp.tesseroid_gravity(station, BLOCK, law, NAMES, origin=R)
    assert_allclose(values[0], expected[0], rtol=1e-6)
    assert_allclose(values[1:4], expected[1:], atol=1e-6 * abs(expected[3]))
    assert min(abs(sum(values[4:7]) / (-4e9 * np.pi * G) - np.array([-300, 200]))) < 1e-3


@pytest.mark.parametrize("tolerance", [1, 1e-3, 1e-6])
def test_tolerance(tolerance):
    r = R + np.array([2e5, 10, -500])
    expected = np.transpose([shell_fields(each, R - 1e4, R, lambda r: 3000) for each in r])
    for n in (0, 3, 6):
        values = hp.tesseroid_gravity(
            (7, 44, r), tiles(R - 1e4, R, 10), 3000, NAMES[n], tolerance=tolerance
        )
        assert_allclose(values, expected[n], rtol=0, atol=tolerance)


def test_threads_and_tasks_change_nothing():
    stations = (np.linspace(0, 360, 1100), 20, R + 1e5)
    one, many = (hp.tesseroid_gravity(stations, tiles(R - 1e3, R, 10), 1, "g_z", p) for p in (0, 1))
    assert_array_equal(one, many)
    assert_allclose(one, shell_fields(R + 1e5, R - 1e3, R, lambda r: 1)[3], rtol=1e-6)


def test_nothing_attracts_nothing():
    assert hp.tesseroid_gravity(ABOVE, [], [], "g_z") == 0
    assert hp.tesseroid_gravity(ABOVE, BLOCK, 0, "g_z") == 0
    assert hp.tesseroid_gravity(([], [], []), BLOCK, 300, "g_z").shape == (0,)


def test_inverted_bounds_change_the_sign_without_checks():
    value = hp.tesseroid_gravity(ABOVE, [*BLOCK[:4], R, R - 1e4], 300, "g_z", disable_checks=True)
    assert value == -hp.tesseroid_gravity(ABOVE, BLOCK, 300, "g_z")


@pytest.mark.parametrize("station", [(10, 85, R - 5), (3, 90, R - 5)])
def test_an_edge_is_singular(station):
    box = [-10, 10, 85, 90, R - 1e4, R]
    with pytest.warns(UserWarning, match="singular point of a tesseroid"):
        values = hp.tesseroid_gravity(station, box, 300, NAMES)
    assert [NAMES[n] for n in np.flatnonzero(np.isnan(values))] == ["g_ee", "g_nn", "g_en"]


def test_warnings():
    with pytest.warns(UserWarning, match="face between two tesseroids"):
        hp.tesseroid_gravity((60, 5, R - 5), tiles(R - 1e4, R), 300, "g_ee")
    with pytest.warns(UserWarning, match="not heights"):
        hp.tesseroid_gravity((0, 0, 2000), [*BLOCK[:4], 0, 1000], 300, "g_z")
    with pytest.warns(UserWarning, match="Rounding may exceed"):
        hp.tesseroid_gravity(ABOVE, BLOCK, 300, "g_z", tolerance=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tesseroids": [20, 10, *BLOCK[2:]]}, "west boundary can't be greater"),
        ({"tesseroids": [0, 1, 5, 4, *BLOCK[4:]]}, "south boundary can't be greater"),
        ({"tesseroids": [*BLOCK[:4], R, R - 1]}, "bottom radius boundary can't be greater"),
        ({"tesseroids": [0, 1, 5, 91, *BLOCK[4:]]}, "latitudinal boundaries"),
        ({"tesseroids": [0, 1000, *BLOCK[2:]]}, "longitudinal boundaries"),
        ({"tesseroids": [-180, 190, *BLOCK[2:]]}, "more than one turn"),
        ({"tesseroids": [*BLOCK[:4], -1000, 0]}, "not heights"),
        ({"tesseroids": [*BLOCK[:4], 0, 1000]}, "not heights"),
        ({"tesseroids": BLOCK[:5]}, "shape"),
        ({"tesseroids": [*BLOCK[:5], np.nan]}, "finite"),
        ({"tesseroids": [BLOCK] * 2, "density": [1, 2, 3]}, "density"),
        ({"coordinates": (0, 0, 250e3)}, "not heights"),
        ({"coordinates": (0, 0, -5)}, "not heights"),
        ({"coordinates": (0, 120, R)}, "latitude"),
        ({"density": hp.ExponentialLaw(-400, 2000)}, "a law needs the radius"),
        ({"origin": "bottom"}, "not recognized"),
        ({"field": "g_r"}, "not recognized"),
        ({"tolerance": 0}, "positive"),
    ],
)
def test_bad_input(change, message):
    clean = {"coordinates": ABOVE, "tesseroids": BLOCK, "density": 300, "field": "g_z"}
    with pytest.raises(ValueError, match=message):
        hp.tesseroid_gravity(**clean | change)


def test_a_model_too_large_for_memory():
    with pytest.raises(MemoryError, match="100,000,000,000 tesseroids"):
        hp.tesseroid_gravity(ABOVE, np.broadcast_to(BLOCK, (10**11, 6)), 300, "g_z")
