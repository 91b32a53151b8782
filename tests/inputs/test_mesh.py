"""Meshes and outlines as users have them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_polyprism.inputs.mesh import check_mesh
from harmonica_polyprism.inputs.outline import check_outline, cross, triangulate

CUBE = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
QUADS = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
TRIANGLES = np.array(QUADS)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
# Its centroid lies outside it.
ELL = np.array([(0, 0), (9, 0), (9, 1), (1, 1), (1, 9), (0, 9)], float)


def volume(vertices, faces):
    """The signed volume of the checked mesh, whose edges must also be as it promises."""
    mesh = check_mesh(vertices, faces)
    for side, edges in enumerate((mesh.edges, mesh.edges[:, ::-1])):
        owners = mesh.triangles[mesh.edge_faces[:, side]]
        runs = (owners == edges[:, :1]) & (np.roll(owners, -1, axis=1) == edges[:, 1:])
        assert runs.any(axis=1).all()
    assert 2 * len(mesh.edges) == 3 * len(mesh.triangles)
    corners = mesh.vertices[mesh.triangles] - mesh.vertices[0]
    assert np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).any(axis=1).all()
    return np.linalg.det(corners).sum() / 6


def extruded(outline):
    n = len(outline)
    vertices = np.vstack([np.c_[outline, np.full(n, z)] for z in (0, 2)])
    walls = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
    return vertices, [list(range(n)), list(range(n, 2 * n)), *walls]


def star(seed, count):
    rng = np.random.default_rng(seed)
    angles = (np.arange(count) + rng.uniform(0, 0.4, count)) * 2 * np.pi / count
    return rng.uniform(0.1, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]


def area(outline):
    return cross(outline, np.roll(outline, -1, axis=0)).sum() / 2


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(3, 40))
def test_any_winding_of_a_concave_solid_is_turned_outwards(seed, count):
    outline, rng = star(seed, count), np.random.default_rng(seed)
    corners = outline[triangulate(outline)]
    assert (cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) > 0).all()
    vertices, faces = extruded(outline)
    faces = [face[:: rng.choice([-1, 1])] for face in faces]
    assert volume(vertices, faces) == pytest.approx(2 * area(outline))


def test_an_l_shaped_solid_at_utm_coordinates():
    vertices, faces = extruded(ELL)
    assert volume(vertices + np.array([2_690_000.1, 2_417_000.3, 0]), faces) == pytest.approx(34)


def test_repeated_vertices_are_merged():
    soup = CUBE[TRIANGLES].reshape(-1, 3) + np.arange(36)[:, None] % 2 * 2e-16
    assert volume(soup, np.arange(36).reshape(-1, 3)) == pytest.approx(1)


def test_cavities_islands_and_separate_bodies():
    shells = [9 * CUBE, 5 * CUBE + 2, CUBE + 4, CUBE + 20]
    faces = np.vstack([TRIANGLES + 8 * n for n in range(4)])
    assert volume(np.vstack(shells), faces) == pytest.approx(729 - 125 + 1 + 1)


def test_a_body_in_the_bay_of_another_is_no_cavity():
    vertices, faces = extruded(ELL)
    both = np.vstack([vertices, CUBE + np.array([4, 4, 0.5])])
    assert volume(both, [*faces, *(TRIANGLES + 12)]) == pytest.approx(35)


def test_faces_of_no_area_are_dropped():
    vertices = np.vstack([CUBE, [0, 0, 0.5]])
    assert volume(vertices, [*QUADS, [0, 0, 1], [0, 8, 1], [2, 2, 2, 2]]) == pytest.approx(1)
    # This one closes the gap between a long edge and two short ones.
    assert volume(vertices, [[0, 8, 1, 3, 2], *QUADS[1:], [0, 8, 1]]) == pytest.approx(1)


BENT = CUBE + 0.01 * np.eye(8)[7, :, None]
PROJECTIVE_PLANE = [
    [int(c) for c in face]
    for face in ["012", "023", "034", "045", "051", "124", "235", "341", "452", "513"]
]


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (CUBE, QUADS[:-1], r"open: the edge from vertex 1 \(0, 0, 1\) to vertex 3 .* face 0 alone"),
        (CUBE, [*QUADS, QUADS[0]], r"not manifold.*faces \[0, 2, 6\]"),
        (BENT, QUADS, r"Face 1, at \(1, 0, 0\), is bent by 0.0"),
        (CUBE, TRIANGLES + 1, "has the index 8, but the vertices are numbered from 0 to 7"),
        (CUBE, TRIANGLES - 1, "index -1"),
        (CUBE, TRIANGLES + 0.5, "index 0.5"),
        (CUBE, TRIANGLES.ravel(), "irregular_faces"),
        (CUBE, [[0, 1]], "three or more"),
        (CUBE, [], "no face"),
        (CUBE, [[0, 1, 2, 3], *QUADS[1:]], "Face 0.*crosses"),
        (CUBE, [[0, 1, 2], [2, 1, 0]], "encloses no volume"),
        (CUBE.T, QUADS, r"shape \(3, 8\)"),
        (CUBE * np.nan, QUADS, "Found nan"),
        (np.random.default_rng(0).random((6, 3)), PROJECTIVE_PLANE, "no inside and outside"),
    ],
)
def test_bad_meshes_are_refused_with_the_place(vertices, faces, message):
    with pytest.raises(ValueError, match=message):
        check_mesh(vertices, faces)


@pytest.mark.parametrize("outline", [ELL, ELL[::-1], np.vstack([ELL, (0, 4), (0, 4), ELL[0]])])
def test_outlines_are_tidied(outline):
    tidy = check_outline(outline)
    assert (len(tidy), area(tidy)) == (6, 17)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], r"from vertex 0 \(0, 0\) to 1 meets that from vertex 2"),
        ([(0, 0), (4, 0), (4, 4), (2, 0), (0, 4)], "touches itself"),
        ([(0, 0), (4, 0), (2, 0), (2, 2)], "touches itself"),
        ([(0, 0), (1, 1), (2, 2)], "2 distinct corners"),
        (ELL.T, r"shape \(2, 6\)"),
    ],
)
def test_bad_outlines_are_refused_with_the_place(outline, message):
    with pytest.raises(ValueError, match=message):
        check_outline(outline)
