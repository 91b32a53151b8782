"""``prism_magnetic_polynomial``: Harmonica outside, and Maxwell's equations everywhere."""

import itertools

import harmonica
import numpy as np
import numpy.testing as npt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonica_polyprism as hp

MU0 = 1256.63706212  # nT per A/m
PRISM = [-10.0, 10.0, -10.0, 10.0, -20.0, 0.0]
VARYING = ([1.0, 0.1], lambda u: np.cos(u / 9), [-2.0, 0.05, 0.01])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def b(stations, prisms=PRISM, magnetization=VARYING):
    return np.array(hp.prism_magnetic_polynomial(tuple(stations), prisms, magnetization, "b"))


def magnetization_at(z):
    return np.array([1 + 0.1 * z, np.cos(z / 9), -2 + 0.05 * z + 0.01 * z * z])


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_uniform_prisms_agree_with_harmonica_outside(seed):
    rng = np.random.default_rng(seed)
    prisms = np.sort(rng.uniform(-50, 0, (4, 3, 2))).reshape(4, 6)
    stations, magnetization = rng.uniform(1, 60, (3, 9)), tuple(rng.normal(size=(3, 4)))
    expected = np.array(harmonica.prism_magnetic(stations, prisms, magnetization, "b"))
    npt.assert_allclose(
        b(stations, prisms, magnetization), expected, atol=1e-9 * abs(expected).max()
    )


def test_varying_magnetization_is_the_limit_of_slices():
    levels, stations = np.linspace(-20, 0, 2001), np.array([(3, 4, 5), (-15, 2, -7.0)]).T
    slices = [[*PRISM[:4], *pair] for pair in itertools.pairwise(levels)]
    middles = tuple(magnetization_at((levels[1:] + levels[:-1]) / 2))
    npt.assert_allclose(b(stations), harmonica.prism_magnetic(stations, slices, middles, "b"), 1e-5)


def test_inside_b_has_no_divergence_and_h_no_curl():
    station, steps = np.array([[2.0], [-3.0], [-6.0]]), 1e-3 * np.eye(3)

    def slopes(field):
        return (field(station + steps) - field(station - steps)) / 2e-3

    h = slopes(lambda points: b(points) - MU0 * magnetization_at(points[2]))
    assert abs(np.trace(slopes(b))) < 1e-6 * abs(h).max()
    npt.assert_allclose(h, h.T, atol=1e-6 * abs(h).max())


def test_across_a_face_only_the_tangential_part_jumps():
    outside, on, inside = b((10 + np.array([1e-9, 0, -1e-9]), 3, -5)).T
    npt.assert_allclose(on, outside, atol=1e-5)
    npt.assert_allclose(inside - outside, MU0 * magnetization_at(-5) * [0, 1, 1], atol=1e-5)


def test_a_mesh_is_the_block_that_it_fills():
    edges = [np.linspace(*PRISM[2 * n : 2 * n + 2], 8) for n in range(3)]
    cells = np.reshape(list(itertools.product(*map(itertools.pairwise, edges))), (-1, 6))
    nodes = np.arange(-10, 10.1, 20 / 7)  # a hair off the edges' lines
    over = [(e, n, u) for e in nodes for n in nodes for u in (0.5, 50)]
    within = [(1, 2, -3), (edges[0][3], 2, -3), (1, edges[1][2], -3), (1, 2, edges[2][4])]
    stations = np.array(over + within).T
    shared = [part if callable(part) else [part] for part in VARYING]
    expected = b(stations)
    npt.assert_allclose(b(stations, cells, shared), expected, atol=1e-10 * abs(expected).max())


def test_the_field_is_smooth_across_an_edges_line():
    before, on, after = b((10, -10 + np.array([-1e-6, 0, 1e-6]), 50)).T
    npt.assert_allclose((before + after) / 2, on, rtol=1e-10)


def test_an_edge_gives_nan_and_one_warning():
    with pytest.warns(UserWarning, match="1 of 2 stations") as caught:
        field = b(([10, 20], 10, 0))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    npt.assert_array_equal(np.isnan(field), 3 * [[True, False]])


def test_fields_come_as_asked():
    up, vector = hp.prism_magnetic_polynomial((1, 2, [3, 4]), PRISM, VARYING, ["b_u", "b"])
    assert isinstance(vector, tuple)
    npt.assert_array_equal(up, vector[2])


@pytest.mark.parametrize(
    ("magnetization", "message"),
    [(1.0, "with '1' elements"), ((1, 2), "with '2' elements"), ((1, np.nan, 0), "north")],
)
def test_bad_magnetization(magnetization, message):
    with pytest.raises(ValueError, match=message):
        b((0, 0, 1), magnetization=magnetization)


def test_components_whose_layers_differ():
    prism, at = [-100, 100, -100, 100, -300, 0], ([150, 0], [60, 20], [50, 10])
    vector = lambda z: np.where(z > -100, 1.0, 3.0), 0, lambda z: np.where(z > -200, 2.0, 5.0)
    stack = [[*prism[:4], top - 100, top] for top in (0, -100, -200)]
    expected = harmonica.prism_magnetic(at, stack, ([1, 3, 3], [0, 0, 0], [2, 2, 5]), "b_u")
    npt.assert_allclose(hp.prism_magnetic_polynomial(at, prism, vector, "b_u"), expected, rtol=1e-8)
