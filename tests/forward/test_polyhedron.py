"""Polyhedra: published values, physical laws, singular points and input."""

import itertools
import math

import numpy as np
import pytest
from polyhedron_reference import box, error, extruded
from prism_reference import NAMES, UNITS, G
from scipy.spatial.transform import Rotation

import harmonica_polyprism as hp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBE = box([-10, 10] * 3)
PAPER_DENSITY = 1000 * 6.67e-11 / G  # Li and Chouteau (1998) take G = 6.67e-11.
PRISM = np.array([-10.0, 10, -4, 6, -20, 0])
UTM = np.array([2_690_000.0, 2_417_000.0, 0.0])


def lattice(prism):
    """Stations outside and inside a prism, on its faces, diagonals, edges and vertices."""
    steps = np.array([-0.5, 0, 0.25, 0.5, 1, 1.5])
    return np.meshgrid(*(a + (b - a) * steps for a, b in np.reshape(prism, (3, 2))))


def facets_24():
    turn = np.pi / 2 * np.arange(4)
    equator = np.column_stack([10 * np.cos(turn), 10 * np.sin(turn), 0 * turn]).round(12)
    ring = np.array([(1, 1, 1), (-1, 1, 1), (-1, -1, 1), (1, -1, 1)]) * 10 / math.sqrt(3)
    upper, faces = np.vstack([equator, ring, [(0, 0, 10)]]), []
    for k in range(4):
        after = (k + 1) % 4
        faces += [(8, 4 + k, 4 + after), (4 + k, 4 + after, after), (k, after, 4 + k)]
    return np.vstack([upper, upper * [1, 1, -1]]), np.vstack([faces, np.add(faces, 9)])


def test_the_papers_cube_and_its_borehole():
    stations = np.transpose([(0, 0, 10), (10, 10, 10), (0, 0, 100)])
    g_z = hp.polyhedron_gravity(tuple(stations), *CUBE, PAPER_DENSITY, "g_z")
    np.testing.assert_allclose(1e3 * g_z, [346.42600, 129.31637, 5.33538], atol=1e-5, rtol=0)
    g_zz = hp.polyhedron_gravity((0, 0, [10, 10 - 1e-9]), *CUBE, PAPER_DENSITY, "g_zz")
    np.testing.assert_allclose(g_zz, [365.37, -472.81], atol=0.005, rtol=0)
    hole = (0, 0, np.arange(-30.0, 31.0))
    expected = hp.prism_gravity_polynomial(hole, [-10, 10] * 3, 1, NAMES)
    assert error(hp.polyhedron_gravity(hole, *CUBE, 1, NAMES), expected, UNITS * 1e-3) < 1e-10


def test_the_papers_24_facets_and_their_borehole():
    g_z = hp.polyhedron_gravity((0, [2, 0], [8, 10]), *facets_24(), PAPER_DENSITY, "g_z")
    np.testing.assert_allclose(1e3 * g_z, [207.611, 200.492], atol=5e-4, rtol=0)
    tonnes = hp.polyhedron_gravity((0, 0, 1e8), *facets_24(), 1, "potential") * 1e8 / G
    assert tonnes == pytest.approx(2547.58, abs=0.005)
    # Their figure 11, down the axis: the value that they give for the centre, and Poisson's law.
    hole = (0, 0, np.arange(-15.0, 16.0, 1.5))
    diagonal = hp.polyhedron_gravity(hole, *facets_24(), PAPER_DENSITY, NAMES[4:7])
    assert diagonal[2][10] == pytest.approx(-266.24, abs=0.005)
    np.testing.assert_allclose(sum(diagonal), -838.18 * (abs(hole[2]) < 10), atol=0.005, rtol=0)


@pytest.mark.parametrize("shift", [0, 1], ids=["origin", "utm"])
def test_a_box_is_a_prism_with_the_same_singular_points(shift):
    prism = PRISM + shift * UTM.repeat(2)
    with pytest.warns(UserWarning, match="singular point of a polyhedron") as caught:
        values = hp.polyhedron_gravity(lattice(prism), *box(prism), 2670, NAMES)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="singular"):
        expected = hp.prism_gravity_polynomial(lattice(prism), prism, 2670, NAMES)
    assert error(values, expected, 2670 * UNITS * 1e-2) < 1e-10


@pytest.mark.parametrize("shift", [0, 1], ids=["origin", "utm"])
def test_a_box_is_a_prism_one_float_from_its_surface(shift):
    prism = PRISM + 1000 + shift * UTM.repeat(2)
    axes = [[np.nextafter(b, -1e9), np.nextafter(b, 1e9), b - 3] for b in prism[1::2]]
    stations = np.meshgrid(*axes)
    values = hp.polyhedron_gravity(stations, *box(prism), 1, NAMES)
    assert error(values, hp.prism_gravity_polynomial(stations, prism, 1, NAMES)) < 1e-10


@pytest.mark.parametrize("magnetization", [(1, -2, 3), (2, 0, 0)])
def test_a_magnetic_box_is_a_prism(magnetization):
    with pytest.warns(UserWarning, match="singular point of a polyhedron"):
        values = hp.polyhedron_magnetic(lattice(PRISM), *box(PRISM), magnetization, "b")
    with pytest.warns(UserWarning, match="singular"):
        expected = hp.prism_magnetic_polynomial(lattice(PRISM), PRISM, magnetization, "b")
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-8)


def test_a_turned_box_has_the_turned_field_inside_on_and_outside():
    turn = Rotation.from_rotvec([0.3, -0.7, 0.5])
    vertices, faces = box(PRISM)
    stations = np.array([(0, 1, 0), (5, 3.5, 0), (10, 0, -3), (1, 2, -3), (9, 9, 9)])
    b = hp.polyhedron_magnetic(
        turn.apply(stations).T, turn.apply(vertices), faces, turn.apply([1, -2, 3]), "b"
    )
    expected = hp.prism_magnetic_polynomial(stations.T, PRISM, (1, -2, 3), "b")
    np.testing.assert_allclose(
        np.transpose(b), turn.apply(np.transpose(expected)), rtol=0, atol=1e-8
    )


def test_sloping_edges_and_vertices_have_no_tensor():
    vertices = Rotation.from_rotvec([0.3, -0.7, 0.5]).apply(CUBE[0]) + UTM
    stations = [vertices[0], *(t * vertices[0] + (1 - t) * vertices[1] for t in (0.1, 0.3, 0.7))]
    with pytest.warns(UserWarning, match="4 of 4 stations"):
        values = hp.polyhedron_gravity(tuple(np.transpose(stations)), vertices, CUBE[1], 1, NAMES)
    assert np.isfinite(values[:4]).all()
    assert np.isnan(values[4:]).all()


def test_a_vertex_within_a_flat_face_is_not_singular():
    vertices, faces = box(PRISM)
    fan = [(8, a, b) for a, b in itertools.pairwise((1, 3, 7, 5, 1))]
    values = hp.polyhedron_gravity((2, 1, 0), [*vertices, (2, 1, 0)], faces[:5] + fan, 1, NAMES)
    assert error(values, hp.prism_gravity_polynomial((2, 1, 0), PRISM, 1, NAMES)) < 1e-10


def test_a_concave_body_is_its_prisms():
    outline = [(0, 0), (9, 0), (9, 7), (6, 7), (6, 2), (3, 2), (3, 7), (0, 7)]
    prisms = [[0, 9, 0, 2, -3, 0], [0, 3, 2, 7, -3, 0], [6, 9, 2, 7, -3, 0]]
    stations = np.random.default_rng(0).uniform(-5, 12, (3, 500))
    stations[2, :100] = 0
    values = hp.polyhedron_gravity(stations, *extruded(outline, -3, 0), 1, NAMES)
    assert error(values, hp.prism_gravity_polynomial(stations, prisms, [1, 1, 1], NAMES)) < 1e-10


def test_a_cavity_is_a_negative_prism_and_poisson_holds():
    hole = [-2, 5, -3, 4, -6, 1]
    mesh = np.vstack([CUBE[0], box(hole)[0]]), np.vstack([CUBE[1], np.add(CUBE[1], 8)])
    upward = np.arange(-60.5, 61)
    values = hp.polyhedron_gravity((1, 2, upward), *mesh, 1, NAMES)
    expected = hp.prism_gravity_polynomial((1, 2, upward), [[-10, 10] * 3, hole], [1, -1], NAMES)
    assert error(values, expected) < 1e-10
    solid = (abs(upward) < 10) & ((upward < -6) | (upward > 1))
    np.testing.assert_allclose(sum(values[4:7]), -4 * np.pi * UNITS[2] * solid, atol=1e-12)


def test_sloping_halves_of_a_cell_at_utm_coordinates():
    square = np.array([(0, 0), (25, 0), (25, 25), (0, 25)])
    top = 400 + square @ [0.25, -0.125]
    stations = np.random.default_rng(1).integers(-400, 800, (3, 50)) / 16 + [[0], [0], [390.01]]

    def gravity(corners, shift):
        vertices, faces = extruded(square[corners], 0, top[corners])
        return np.array(
            hp.polyhedron_gravity(stations + shift[:, None], vertices + shift, faces, 2670, NAMES)
        )

    half = gravity([0, 1, 2], UTM)
    assert error(half, gravity([0, 1, 2], 0 * UTM)) < 1e-10
    assert error(half + gravity([0, 2, 3], UTM), gravity([0, 1, 2, 3], 0 * UTM)) < 1e-10


def test_shapes_types_and_progress(capsys):
    stations = ([[0], [500]], [1, 2, 3], 40)
    g_z = hp.polyhedron_gravity(stations, *CUBE, 1, "g_z", dtype="float32", progressbar=True)
    assert (g_z.shape, g_z.dtype) == ((2, 3), np.float32)
    assert "100%" in capsys.readouterr().err
    assert hp.polyhedron_gravity(([], [], []), *CUBE, 1, "g_z").shape == (0,)
    b_u, b = hp.polyhedron_magnetic(stations, *CUBE, (1, 2, 3), ["b_u", "b"])
    np.testing.assert_array_equal(b_u, b[2])


def test_a_body_without_mass_has_no_singular_points():
    assert hp.polyhedron_gravity((10, 10, 10), *CUBE, 0, "g_zz") == 0
    assert hp.polyhedron_magnetic((10, 10, 10), *CUBE, (0, 0, 0), "b_u") == 0


@pytest.mark.parametrize(
    ("value", "message"),
    [([1, 2], r"shape \(2,\).*uniform"), (np.exp, "uniform"), (np.nan, "Found nan in")],
)
def test_properties_must_be_one_number(value, message):
    with pytest.raises(ValueError, match=message):
        hp.polyhedron_gravity((0, 0, 0), *CUBE, value, "g_z")
    with pytest.raises(ValueError, match=message):
        hp.polyhedron_magnetic((0, 0, 0), *CUBE, (0, value, 1), "b")
