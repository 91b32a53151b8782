"""Polyhedra against 150 digits, against prisms, and against another program."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polyhedron_reference import TETRAHEDRON_FACES, box, error, extruded, fields
from prism_reference import NAMES
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import harmonica_polyprism as hp
from harmonica_polyprism.numerics.multipoles import REACH, Multipoles, far_field, point_moments

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UTM = np.array([2_690_000.0, 2_417_000.0, 500.0])
SHAPES = {
    "block": (1, 1, 1),
    "plate": (1, 1, 1e-4),
    "needle": (1, 1e-4, 1e-4),
    "ribbon": (1, 1e-2, 1e-4),
}


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("shift", [0, 1], ids=["origin", "utm"])
@pytest.mark.parametrize("shape", SHAPES)
def test_sloping_bodies_against_mpmath(shape, shift):
    rng = np.random.default_rng(5)
    corners = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) + rng.random((4, 3)) / 2
    turn = Rotation.from_rotvec(rng.normal(size=3))
    vertices = turn.apply(100 * corners * SHAPES[shape]) + shift * UTM
    centre, hair = vertices.mean(axis=0), 1e-7 if shift else 1e-11
    stations = [centre + size * direction(rng) for size in (1e-3, 1, 100, 450, 800, 1e4, 2e9)]
    for weights in ([1, 0, 0, 0], [0.3, 0, 0.7, 0], [0.2, 0.3, 0, 0.5], [1.5, 0, -0.5, 0]):
        stations += [weights @ vertices + gap * direction(rng) for gap in (hair, 1e-4)]
    values = hp.polyhedron_gravity(
        tuple(np.transpose(stations)), vertices, TETRAHEDRON_FACES, 1, NAMES
    )
    expected = [fields(station, vertices, TETRAHEDRON_FACES) for station in stations]
    assert error(values, np.transpose(expected)) < 1e-10


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.booleans())
def test_any_box_is_its_prism_at_any_distance(seed, shift):
    rng = np.random.default_rng(seed)
    half = 1e3 * 10 ** rng.uniform(-4, 0, 3)
    prism = (shift * UTM[:, None] + half[:, None] * [-1, 1]).ravel()
    spans = np.where(rng.random((3, 200)) < 0.5, half[:, None], half.max())
    spans = spans * 10 ** (7 * rng.random(200) ** 5)
    stations = shift * UTM[:, None] + spans * rng.normal(size=(3, 200))
    values = hp.polyhedron_gravity(stations, *box(prism), 1, NAMES)
    assert error(values, hp.prism_gravity_polynomial(stations, prism, 1, NAMES)) < 1e-10


def test_a_bent_wire_is_its_two_prisms():
    w, rng = 0.1, np.random.default_rng(1)
    mesh = extruded([(0, 0), (1e3, 0), (1e3, w), (w, w), (w, 1e3), (0, 1e3)], 0, w)
    stations = rng.normal(size=(3, 300)) * np.geomspace(0.1, 1e10, 300)
    prisms = [[0, 1e3, 0, w, 0, w], [0, w, w, 1e3, 0, w]]
    values = hp.polyhedron_gravity(stations, *mesh, 1, NAMES)
    assert error(values, hp.prism_gravity_polynomial(stations, prisms, [1, 1], NAMES)) < 1e-10


def tiled_needle(count):
    """A box of 1000 × 0.1 × 0.1 m, cut into slices."""
    ring = np.array([(0, 0), (0.1, 0), (0.1, 0.1), (0, 0.1)])
    vertices = np.array([(x, *p) for x in np.linspace(0, 1e3, count + 1) for p in ring])
    walls = [
        (n + k, n + (k + 1) % 4, n + 4 + (k + 1) % 4, n + 4 + k)
        for n in range(0, 4 * count, 4)
        for k in range(4)
    ]
    return vertices, [(0, 1, 2, 3), tuple(range(4 * count, 4 * count + 4)), *walls]


def test_a_mesh_shared_among_tasks_keeps_its_digits():
    mesh = tiled_needle(1200)
    stations = np.random.default_rng(2).normal(size=(3, 40)) * np.geomspace(0.1, 1e4, 40)
    stations[:, 0] = 900.2, 0.03, 0.1  # on a face of the last task
    values = hp.polyhedron_gravity(stations, *mesh, 1, NAMES)
    expected = hp.prism_gravity_polynomial(stations, [0, 1e3, 0, 0.1, 0, 0.1], 1, NAMES)
    assert error(values, expected) < 1e-10
    np.testing.assert_array_equal(
        values, hp.polyhedron_gravity(stations, *mesh, 1, NAMES, parallel=False)
    )


@pytest.mark.parametrize("shift", [0, 1], ids=["origin", "utm"])
def test_on_a_sloping_face_the_tensor_is_the_limit_from_outside(shift):
    # The top, z = 10 + x/2 + y/4, is exactly flat; stations on it are rounded to either side.
    outline = np.array([(0, 0), (250, 0), (250, 250), (0, 250)])
    vertices, faces = extruded(outline, 0, 10 + outline @ [0.5, 0.25])
    rng = np.random.default_rng(3)
    x, y = rng.uniform(50, 200, (2, 60))
    y[:15], y[15:30] = x[:15], 250 - x[15:30]  # on both diagonals
    stations = np.array([x, y, 10 + x / 2 + y / 4]) + shift * UTM[:, None]
    values = np.array(hp.polyhedron_gravity(stations, vertices + shift * UTM, faces, 1, NAMES))
    local = stations - shift * UTM[:, None]
    local[2] = 10 + local[0] / 2 + local[1] / 4 + 1e-11
    assert error(values, hp.polyhedron_gravity(local, vertices, faces, 1, NAMES)) < 1e-10
    assert error(values[:, 0], fields(local[:, 0], vertices, faces)) < 1e-10


def test_the_series_of_two_points_holds_at_its_reach():
    # All the mass on the bounding sphere is the slowest case to converge.
    offsets, masses = np.array([(0.6, 0, 0.8), (-0.6, 0, -0.8)]), np.array([1.0, 2.0])
    body = Multipoles(np.zeros(3), 1.0, point_moments(offsets, masses, 1.0))
    rng = np.random.default_rng(4)
    stations = REACH * np.array([*offsets, *(direction(rng) for _ in range(20))])
    rays = stations[:, None] - offsets
    r = np.linalg.norm(rays, axis=2)
    expected = [(1 / r) @ masses, *((-rays[..., i] / r**3) @ masses for i in range(3))]
    for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)):
        expected.append(((3 * rays[..., i] * rays[..., j] - (i == j) * r * r) / r**5) @ masses)
    assert error(far_field(body, stations.T, range(10)), expected) < 1e-12


def test_polyhedral_gravity_agrees():
    esa = pytest.importorskip("polyhedral_gravity")
    rng = np.random.default_rng(6)
    sphere = np.array([direction(rng) for _ in range(60)])
    vertices, faces = sphere * rng.uniform(60, 100, (60, 1)), ConvexHull(sphere).simplices
    # They need the faces anticlockwise from outside, and every face is seen from the origin.
    outward = np.where(np.linalg.det(sphere[faces])[:, None] > 0, faces, faces[:, ::-1])
    stations = rng.uniform(-120, 120, (50, 3))
    body = esa.Polyhedron(
        (vertices, outward), 2670, integrity_check=esa.PolyhedronIntegrity.DISABLE
    )
    theirs = np.array([[v, *g, *t] for v, g, t in esa.evaluate(body, stations, parallel=False)])
    theirs *= [1, 1e5, 1e5, -1e5, 1e9, 1e9, 1e9, 1e9, -1e9, -1e9]
    values = hp.polyhedron_gravity(stations.T, vertices, faces, 2670, NAMES)
    assert error(values, theirs.T) < 1e-10
