"""The interface of `prism_gravity_polynomial`: forms of input, errors, threads and progress."""

import tracemalloc
import warnings

import harmonica
import numpy as np
import numpy.testing as npt
import pytest
from prism_reference import NAMES, ORDERS, UNITS

from harmonica_polyprism import prism_gravity_polynomial as gravity
from harmonica_polyprism.engines.prisms import engine as prism_engine
from harmonica_polyprism.engines.prisms.outputs import plain_outputs
from harmonica_polyprism.fields import GRAVITY_FIELDS

PRISMS = np.array([[0, 40, 0, 30, -50, -5], [50, 70, -20, 35, -90, -20.0]])
STATIONS = (np.array([3.0, 60, 900]), np.array([7.0, 1, -400]), np.array([1.0, -30, 20]))
ROWS = np.array([[2000, -3, 0.02], [-400, 1, 0.01]])


def mesh(count):
    west, south = (a.ravel() * 100.0 for a in np.indices((count, count)))
    depth = np.random.default_rng(0).uniform(50, 900, west.size)
    prisms = np.c_[west, west + 100, south, south + 100, -depth, 0 * depth]
    return (west + 31, south + 57, 1.0), prisms


@pytest.mark.parametrize("field", NAMES)
def test_a_mesh_agrees_with_harmonica(field):
    (easting, northing, _), prisms = mesh(12)
    stations = (easting, northing, np.linspace(-500, 100, easting.size))
    density = np.linspace(-300, 2900, len(prisms))
    expected = harmonica.prism_gravity(stations, prisms, density, field, parallel=False)
    values = gravity(stations, prisms, density, field)
    npt.assert_allclose(values, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


def test_forms_of_density():
    each = [gravity(STATIONS, prism, row, "g_z") for prism, row in zip(PRISMS, ROWS, strict=True)]
    npt.assert_allclose(gravity(STATIONS, PRISMS, ROWS, "g_z"), sum(each), rtol=1e-13)
    for short, full in [
        (ROWS[:1], ROWS[[0, 0]]),
        (5, [[5], [5]]),
        ([5, 7], [[5, 0, 0], [7, 0, 0]]),
        (np.asfortranarray(ROWS), np.pad(ROWS, ((0, 0), (0, 60)))),
    ]:
        npt.assert_array_equal(*(gravity(STATIONS, PRISMS, form, "g_z") for form in (short, full)))


@pytest.mark.parametrize(("origin", "heights"), [(-8, -8), ([3, 9], [3, 9]), ("top", [-5, -20])])
def test_forms_of_origin(origin, heights):
    about_zero = np.c_[2000 + 3 * np.broadcast_to(heights, 2), [-3, -3]]
    npt.assert_allclose(
        gravity(STATIONS, PRISMS, [[2000, -3]], NAMES, origin=origin),
        gravity(STATIONS, PRISMS, about_zero, NAMES),
        rtol=1e-12,
    )


def test_lateral_densities_add_to_the_vertical():
    """A sum of point masses, for a lopsided prism."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x, y, z = np.meshgrid(20 + 20 * nodes, 15 + 15 * nodes, -27.5 + 22.5 * nodes, indexing="ij")
    density = (900 - 3 * z) + (5 * x + 0.2 * x**2) + (40 - 0.3 * y**2)
    mass = density * np.einsum("i,j,k", 20 * weights, 15 * weights, 22.5 * weights)
    station = (-21, 44, 13)
    values = gravity(
        station,
        PRISMS[0],
        [900, -3],
        NAMES,
        density_easting=[0, 5, 0.2],
        density_northing=[40, 0, -0.3],
    )
    arm = np.array([x - station[0], y - station[1], station[2] - z])
    r = np.linalg.norm(arm, axis=0)
    pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    kernels = [
        1 / r,
        *(arm / r**3),
        *(3 * arm[i] * arm[j] / r**5 - (i == j) / r**3 for i, j in pairs),
    ]
    npt.assert_allclose(values, [(mass * k).sum() for k in kernels] * UNITS[ORDERS], rtol=1e-10)


def test_several_fields_come_in_the_order_asked():
    names = ["g_nz", "potential", "g_e", "g_nz"]
    values = gravity(STATIONS, PRISMS, ROWS, names)
    assert isinstance(values, tuple)
    npt.assert_array_equal(values, [gravity(STATIONS, PRISMS, ROWS, name) for name in names])
    assert len(gravity(STATIONS, PRISMS, ROWS, ["g_z"])) == 1


def test_shapes_and_dtype():
    grid = gravity(([[0], [9]], [1, 2, 3], 5), PRISMS, ROWS, "g_z", dtype="float32")
    assert (grid.shape, grid.dtype) == ((2, 3), np.float32)
    single = gravity((9, 2, 5), PRISMS, ROWS, "g_z")
    assert single.shape == ()
    npt.assert_allclose(grid[1, 1], single, rtol=1e-7)
    assert gravity(([], [], []), PRISMS, ROWS, "g_z").shape == (0,)
    npt.assert_array_equal(gravity(STATIONS, [], [], "g_z"), [0, 0, 0])


def test_inputs_may_be_read_only_or_integer():
    inputs = [np.array(STATIONS), PRISMS.copy(), ROWS.copy()]
    for array in inputs:
        array.flags.writeable = False
    expected = gravity(STATIONS, PRISMS, ROWS, "g_e")
    npt.assert_array_equal(gravity(*inputs, "g_e"), expected)
    integers = np.array(STATIONS, np.int16), PRISMS.astype(np.int16)
    npt.assert_array_equal(gravity(*integers, ROWS, "g_e"), expected)


def test_one_warning_counts_the_singular_stations():
    with pytest.warns(UserWarning, match=r"2 of 3 stations.*NaN in g_ee, g_zz\.") as caught:
        g_z, g_ee, g_zz = gravity((0, 0, [-5, -9, 4]), PRISMS, ROWS, ["g_z", "g_ee", "g_zz"])
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan([g_z, g_ee, g_zz]).tolist() == [[0, 0, 0], [1, 1, 0], [1, 0, 0]]


def test_prisms_without_mass_are_not_singular():
    prisms = [[0, 1, 0, 1, -1, 0], [0, 0, 0, 1, -1, 0]]
    with warnings.catch_warnings(action="error"):
        assert gravity((0, 0, 0), prisms, [[0, 0], [5, 1]], "g_zz") == 0


def test_an_unchecked_inverted_prism_is_a_reversed_integral():
    inverted = PRISMS[:, [0, 1, 2, 3, 5, 4]]
    values = gravity(STATIONS, inverted, ROWS, "g_z", disable_checks=True)
    npt.assert_allclose(values, -gravity(STATIONS, PRISMS, ROWS, "g_z"), rtol=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coordinates": ([1, 2], [1, 2, 3], 0)}, r"easting \(2,\), northing \(3,\)"),
        ({"coordinates": (0, 0)}, "tuple of length 2"),
        ({"coordinates": np.zeros((5, 3))}, "one station per row"),
        ({"coordinates": (1j, 0, 0)}, "complex"),
        ({"prisms": PRISMS[:, :5]}, r"shape \(2, 5\)"),
        ({"prisms": [[0, 1, 0, 1, 0, 1], [0, 1]]}, "Cannot read prisms"),
        ({"prisms": PRISMS * [1, 1, 1, 1, 1, np.nan]}, "nan in prisms at index 0, 5"),
        ({"prisms": np.abs(PRISMS)}, "prism 0.*bottom boundary can't be greater than the top"),
        ({"density": [1, 2, 3]}, r"density \(3\) mismatch the number of prisms \(2\)"),
        ({"density": [1]}, "mismatch"),
        ({"density": np.ones((2, 2, 2))}, r"\(2, 2, 2\)"),
        ({"density": [1, np.nan]}, "nan in density at index 1"),
        ({"density": np.ones((1, 42))}, "degree 41"),
        ({"density": [[0, 1e308, 1e308]]}, "prism 0 overflows"),
        ({"density_easting": [1, 2, 3]}, "density_easting"),
        ({"origin": "bottom"}, "'bottom' not recognized"),
        ({"origin": [1, 2, 3]}, r"origin of shape \(3,\)"),
        ({"origin": np.nan}, "nan in origin"),
        ({"field": "g_u"}, "'g_u': not recognized.*g_z, g_ee"),
        ({"dtype": int}, "dtype int"),
    ],
)
def test_bad_input(change, message):
    arguments = {"coordinates": STATIONS, "prisms": PRISMS, "density": ROWS, "field": "g_z"}
    with pytest.raises(ValueError, match=message):
        gravity(**(arguments | change))


def test_threads_do_not_change_the_result():
    stations, prisms = mesh(36)
    serial, threaded = (gravity(stations, prisms, ROWS[:1], "g_z", p) for p in (False, True))
    npt.assert_array_equal(serial, threaded)


def potential_by_engine(stations, prisms, threads, advance):
    group = prism_engine.Prisms(prisms, np.ones((len(prisms), 1)), np.arange(len(prisms)))
    outputs = plain_outputs((GRAVITY_FIELDS["potential"],))
    return prism_engine.sum_exactly(np.array(stations), group, outputs, threads, advance)


@pytest.mark.parametrize(("side", "count"), [(1100, 1), (1, 200_000)])
def test_lopsided_problems_are_shared_out(side, count):
    """Many prisms at one station, and one prism at many."""
    prisms = mesh(side)[1]
    stations = (np.linspace(0, 9e3, count), np.zeros(count), np.ones(count))
    shares = []
    values = potential_by_engine(stations, prisms, 2, shares.append)
    assert max(shares) <= 0.25
    assert sum(shares) == pytest.approx(1)
    last = [axis[-1] for axis in stations]
    expected = harmonica.prism_gravity(last, prisms, np.ones(len(prisms)), "potential", False)
    npt.assert_allclose(values[0, -1], expected, rtol=1e-7)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_leaves_the_rest_undone(threads):
    (easting, northing, _), prisms = mesh(150)
    shares = []

    def interrupt(share):
        shares.append(share)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        potential_by_engine((easting, northing, easting), prisms, threads, interrupt)
    assert sum(shares) < 0.05


def test_progress_bar(capsys):
    gravity(STATIONS, PRISMS, ROWS, "g_z")
    assert not capsys.readouterr().err
    gravity(STATIONS, PRISMS, ROWS, "g_z", progressbar=True)
    assert "100%" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_pairs():
    stations, prisms = mesh(90)
    gravity((0, 0, 1), prisms, ROWS[:1], "g_z")
    tracemalloc.start()
    gravity(stations, prisms, ROWS[:1], "g_z", parallel=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(prisms) ** 2 / 8  # Not even a bit for each pair.
