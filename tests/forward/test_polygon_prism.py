"""Polygonal prisms: published values, physical laws, surfaces, magnetics and input."""

import numpy as np
import pytest
from prism_reference import NAMES, G

import harmonica_polyprism as hp

BOX = [-10, 20, -5, 15, -30, 0]
RECTANGLE = np.array([(-10, -5), (20, -5), (20, 15), (-10, 15)], dtype=float)
# Concave at its last vertex, with no side along an axis.
DART = np.array([(-21.3, -17.1), (30.7, 1.9), (-15.2, 23.3), (-4.1, 2.2)])
UTM = (2_690_000.1, 7_417_000.7)
MU_0 = 1256.63706212  # nT for 1 A/m
LAWS = [
    hp.LayeredLaw([10, 22], [1800, 2200, 2600]),
    hp.PiecewiseLinearLaw([0, 10, 30], [1800, 2400, 2500]),
    lambda up: 2000 + 30 * abs(up + 12.5),
    np.polynomial.Chebyshev([2000, 100, 50], domain=[-30, 0]),
]
ignore_edges = pytest.mark.filterwarnings("ignore:Found observation point on singular")


def gravity(stations, outline=DART, density=1000, field=NAMES, **options):
    return np.array(hp.polygon_prism_gravity(stations, outline, -30, 0, density, field, **options))


def ring(count, radius=10):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def assert_same(values, expected, tolerance=1e-10):
    """Each field agrees to a share of its largest value, and has NaN in the same places."""
    for row, wanted in zip(values, expected, strict=True):
        np.testing.assert_allclose(row, wanted, rtol=0, atol=tolerance * np.nanmax(abs(wanted)))


def test_cylinder_of_li_and_chouteau():
    def microgal(count):
        g_z = hp.polygon_prism_gravity((0, 0, 0), ring(count), -20, 0, 1000, "g_z")
        return 1000 * g_z * 6.67e-11 / G

    assert microgal(16) == pytest.approx(317.16, abs=0.005)
    assert microgal(5000) == pytest.approx(320.16, abs=0.005)


def test_poisson_equation_from_differences_of_gravity():
    """The kernel takes g_zz from the trace, so the trace alone would prove little."""
    step, density = 1e-3, [2000, -10, 0.3]
    centre = np.array([[5, -12, 5, 5], [1, 2, 1, 1], [-7, -7, 4, -29]], dtype=float)
    slopes = [
        gravity(centre + move, DART, density, name) - gravity(centre - move, DART, density, name)
        for move, name in zip(step * np.diag([1, 1, -1])[..., None], NAMES[1:4], strict=True)
    ]
    slopes = np.array(slopes) * 1e4 / (2 * step)
    np.testing.assert_allclose(gravity(centre, DART, density, NAMES[4:7]), slopes, atol=1e-3)
    inside = np.polynomial.polynomial.polyval(centre[2], density) * [1, 0, 0, 1]
    np.testing.assert_allclose(slopes.sum(axis=0), -4e9 * np.pi * G * inside, atol=1e-3)


def test_two_triangles_add_up_to_their_cell_at_utm():
    cell = np.array([(0, 0), (25, 0), (25, 25), (0, 25)]) + np.round(UTM)
    east, north, up = np.random.default_rng(1).uniform(-40, 40, (3, 200))
    stations = (east + UTM[0], north + UTM[1], up)
    halves = gravity(stations, cell[:3]) + gravity(stations, cell[[2, 3, 0]])
    prism = [*cell[:2, 0], *cell[1:3, 1], -30, 0]
    assert_same(halves, hp.prism_gravity_polynomial(stations, prism, 1000, NAMES))


@ignore_edges
@pytest.mark.parametrize("law", LAWS)
def test_laws_as_in_a_prism(law):
    """Some stations are at the level of a kink or a step, inside and outside."""
    stations = np.meshgrid([-40, 3, 20, 900], [2, 30], [5, 0, -10, -12.5, -17, -22, -30])
    expected = hp.prism_gravity_polynomial(stations, BOX, law, NAMES, origin="top")
    assert_same(gravity(stations, RECTANGLE, law, origin="top"), expected)


def test_origin_shifts_the_density():
    stations = ([0, 40], 1, [-5, 3])
    shifted = gravity(stations, density=[1000, -10], origin=-7)
    assert_same(shifted, gravity(stations, density=[930, -10]))


def along_walls(outline, shares):
    """Points interpolated on every side, which round-off scatters, and their outward normals."""
    steps = np.roll(outline, -1, axis=0) - outline
    normals = steps[:, ::-1] * [1, -1] / np.hypot(*steps.T)[:, None]
    points = outline + np.reshape(shares, (-1, 1, 1)) * steps
    return points, np.broadcast_to(normals, points.shape)


@pytest.mark.parametrize(("shift", "hair"), [((0, 0), 1e-11), (UTM, 1e-7)])
def test_oblique_walls_give_the_limit_from_outside(shift, hair):
    outline = DART + shift
    points, normals = along_walls(outline, np.linspace(0.1, 0.9, 17))
    on, outside, inside = (
        (*(points + side * hair * normals).T, -11.0) for side in np.array([0, 1, -1])
    )
    density = [2000, -10]
    assert_same(gravity(on, outline, density), gravity(outside, outline, density), 10 * hair)
    trace = gravity(inside, outline, density, NAMES[4:7]).sum(axis=0)
    np.testing.assert_allclose(trace, -4e9 * np.pi * G * 2110)
    b_on, b_outside = (
        hp.polygon_prism_magnetic(at, outline, -30, 0, (1, 2, 3), "b") for at in (on, outside)
    )
    assert_same(b_on, b_outside, 10 * hair)


@pytest.mark.parametrize("shift", [(0, 0), UTM])
def test_edges_and_vertices_are_nan_with_one_warning(shift):
    outline = DART + shift
    rim = along_walls(outline, [0.3, 0.7])[0].reshape(-1, 2)
    for plan, height, undefined in (
        (rim, 0, NAMES[4:]),
        (outline, -30, NAMES[4:]),
        (outline, -11, ("g_ee", "g_nn", "g_en")),
    ):
        with pytest.warns(UserWarning, match="singular point of a polygonal prism") as caught:
            values = gravity((*plan.T, height), outline)
        assert len(caught) == 1
        assert (np.isin(NAMES, undefined) == np.isnan(values).T).all()


def test_vertical_edges_give_the_limit_from_outside_also_at_a_reflex_corner():
    normals = along_walls(DART, [0.5])[1][0]
    beside = DART + 1e-12 * (normals + np.roll(normals, 1, axis=0))
    defined = [name for name in NAMES if name not in ("g_ee", "g_nn", "g_en")]
    on, outside = (gravity((*at.T, -11), DART, [2000, -10], defined) for at in (DART, beside))
    assert_same(on, outside)


def test_a_vertex_in_the_middle_of_a_wall_is_no_edge():
    points = along_walls(DART, [0, 0.3, 0.7])[0].transpose(1, 0, 2)
    stations = (*points[:, 1:].T, -11)
    assert_same(gravity(stations, points.reshape(-1, 2)), gravity(stations))


@ignore_edges
@pytest.mark.parametrize(
    "magnetization",
    [(1, -2, 3), (0, 0, 2), (0, 1.5, 0), ([1, 0.1], [2, 0.2], lambda up: np.exp(up / 20))],
)
def test_magnetic_box_equals_prism(magnetization):
    stations = np.meshgrid([-40, -10, 3, 20, 900], [2, 15, 30], [5, 0, -17, -30])
    values = hp.polygon_prism_magnetic(stations, RECTANGLE, -30, 0, magnetization, "b")
    assert_same(values, hp.prism_magnetic_polynomial(stations, BOX, magnetization, "b"))


def test_true_b_inside_a_long_pipe():
    """Across a regular polygon half of M is cancelled, and along it none."""
    b, b_n = hp.polygon_prism_magnetic((0, 0, 0), ring(7), -1e7, 1e7, (1, -2, 3), ["b", "b_n"])
    np.testing.assert_allclose(b, MU_0 * np.array([0.5, -1, 3]), rtol=1e-10)
    assert b_n == b[1]


def test_winding_closing_threads_and_single_fields_change_nothing(capsys):
    stations = np.random.default_rng(2).uniform(-60, 60, (3, 2, 4000))
    expected = gravity(stations, parallel=False)
    assert expected.shape == (10, 2, 4000)
    np.testing.assert_array_equal(gravity(stations, progressbar=True), expected)
    assert "100%" in capsys.readouterr().err
    assert_same(gravity(stations, np.vstack([DART, DART[0]])[::-1]), expected, 1e-13)
    for name, row in zip(NAMES, expected, strict=True):
        np.testing.assert_array_equal(gravity(stations[:, 0, :50], field=name), row[0, :50])
    assert gravity((0, 0, 5), dtype="float32").dtype == np.float32


def test_nothing_gives_zero_even_on_a_vertex():
    assert not gravity((*DART[0], 0), density=0).any()
    assert not np.any(hp.polygon_prism_gravity((*DART[0], 0), DART, 0, 0, np.exp, NAMES))
    assert not np.any(hp.polygon_prism_magnetic((*DART[0], 0), DART, -1, 0, (0, 0, 0), "b"))
    assert gravity(([], [], [])).shape == (10, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bottom": 5}, "bottom 5.0 and top 0.0"),
        ({"top": [0, 1, 2, 3]}, r"top of shape \(4,\)"),
        ({"bottom": np.nan}, "nan in bottom"),
        ({"vertices": RECTANGLE[[0, 2, 1, 3]]}, "crosses"),
        ({"density": [[1, 2], [3, 4]]}, r"shape is \(2, 2\)"),
        ({"field": "g_u"}, "'g_u'"),
        ({"origin": "bottom"}, "'bottom' not recognized"),
        ({"dtype": int}, "cannot hold"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"vertices": DART, "bottom": -30, "top": 0, "density": 1, "field": "g_z"}
    with pytest.raises(ValueError, match=message):
        hp.polygon_prism_gravity((0, 0, 5), **arguments | change)
