"""Prisms with lateral densities, callables and laws: physical laws and the papers' examples."""

import itertools
import math

import harmonica
import numpy as np
import numpy.testing as npt
import prism_reference as reference
import pytest
from prism_reference import NAMES, ORDERS

import harmonica_polyprism as hp

PRISM = np.array([-30.0, 70.0, 10.0, 50.0, -260.0, -20.0])
STATIONS = np.array([(5, 22, -100), (90, -35, 15), (-31, 49, -230), (900, 400, -2000)], float).T
GREEN_CANYON = [-747.7, -0.203435, -2.6764e-5, -1.4247e-9]
DENSITY = {
    "density": lambda u: 2700 - 600 * np.exp(u / 90),
    "density_easting": [30.0, -2.0, 0.01],
    "density_northing": lambda n: 80 * np.sin(n / 20),
}


def ten(stations, prisms=PRISM, **density):
    return np.array(hp.prism_gravity_polynomial(tuple(stations), prisms, field=NAMES, **density))


def assert_same(actual, expected, relative=1e-10):
    """Compare ten fields, each against the largest of its order at its station."""
    scale = np.array([abs(expected[order == ORDERS]).max(axis=0) for order in ORDERS])
    npt.assert_allclose(actual / scale, expected / scale, rtol=0, atol=relative)


def recovered_density(fields):
    return fields[4:7].sum(axis=0) * 1e-9 / (-4 * np.pi * reference.G)


def test_poisson_inside_and_laplace_outside():
    (e, n, u), inside = STATIONS, np.array([1, 0, 0, 0])
    density = DENSITY["density"](u) + 30 - 2 * e + 0.01 * e**2 + DENSITY["density_northing"](n)
    npt.assert_allclose(recovered_density(ten(STATIONS, **DENSITY)), density * inside, atol=3e-7)


@pytest.mark.parametrize(
    ("axis", "derivatives"),
    [(0, "g_e g_ee g_en g_ez"), (1, "g_n g_en g_nn g_nz"), (2, "g_z g_ez g_nz g_zz")],
)
def test_each_field_is_the_difference_of_the_one_below(axis, derivatives):
    step = 1e-3 * np.eye(3)[axis, :, None] * (-1 if axis == 2 else 1)
    slopes = (ten(STATIONS + step, **DENSITY) - ten(STATIONS - step, **DENSITY))[:4] / 2e-3
    fields = ten(STATIONS, **DENSITY)
    for slope, name, unit in zip(slopes, derivatives.split(), (1e5, 1e4, 1e4, 1e4), strict=True):
        npt.assert_allclose(slope * unit, fields[NAMES.index(name)], rtol=1e-5)


def test_a_prism_is_the_sum_of_its_eighths():
    cuts = [itertools.pairwise([a, 0.3 * a + 0.7 * b, b]) for a, b in PRISM.reshape(3, 2)]
    parts = np.reshape(list(itertools.product(*cuts)), (8, 6))
    density = DENSITY | {"density_easting": [DENSITY["density_easting"]]}
    assert_same(ten(STATIONS, parts, **density), ten(STATIONS, **DENSITY))


def test_translation_to_utm_coordinates():
    shift = np.array([512_000.0, 7_340_000.0, 3000.0])
    moved = {
        "density": DENSITY["density"],
        "origin": shift[2],
        "density_easting": np.polynomial.Polynomial([30, -2, 0.01], shift[0] + np.array([-1, 1])),
        "density_northing": np.polynomial.Legendre([0, 9, 4], shift[1] + np.array([10, 50])),
    }
    here = DENSITY | {"density_northing": np.polynomial.Legendre([0, 9, 4], [10, 50])}
    far = ten(STATIONS + shift[:, None], PRISM + np.repeat(shift, 2), **moved)
    assert_same(far, ten(STATIONS, **here))


def test_mirroring_east_to_west():
    mirrored = DENSITY | {"density_easting": [30.0, 2.0, 0.01]}
    fields = ten(STATIONS * [[-1], [1], [1]], [-70, 30, *PRISM[2:]], **mirrored)
    signs = np.array([(-1) ** name[1:].count("e") if name != "potential" else 1 for name in NAMES])
    assert_same(fields * signs[:, None], ten(STATIONS, **DENSITY))


@pytest.mark.parametrize("axis", ["easting", "northing"])
def test_lateral_density_is_the_limit_of_thin_uniform_walls(axis):
    """Harmonica knows nothing of our permuted axes, so a wrong sign would show."""
    side, outside = 2 * (axis == "northing"), STATIONS[:, [1, 3]]
    edges = np.linspace(*PRISM[side : side + 2], 2001)
    walls = np.tile(PRISM, (2000, 1))
    walls[:, side], walls[:, side + 1] = edges[:-1], edges[1:]
    density = np.polynomial.polynomial.polyval((edges[1:] + edges[:-1]) / 2, [100, 20, -0.3])
    expected = [harmonica.prism_gravity(outside, walls, density, n, parallel=False) for n in NAMES]
    actual = ten(outside, density=0, **{f"density_{axis}": [100, 20, -0.3]})
    assert_same(actual, np.array(expected), 1e-5)


def zhang_and_jiang_misfit(counts, easting, northing):
    """Their rms difference from a stack of uniform prisms, on their 31 × 31 grid."""
    stations = (*np.meshgrid(*2 * [np.linspace(0, 30e3, 31)]), np.zeros((31, 31)))
    prism, names = [10e3, 20e3, 10e3, 20e3, -8e3, 0], ["g_z", "g_e", "g_n"]
    edges = [np.linspace(*prism[2 * n : 2 * n + 2], count + 1) for n, count in enumerate(counts)]
    stack = np.reshape(list(itertools.product(*map(itertools.pairwise, edges))), (-1, 6))
    means = 0
    for n, series in enumerate((easting, northing, GREEN_CANYON)):
        # The paper says "average". Its figures come from five even samples, the ends included;
        # the exact mean would give 3.98 and 2.97 mGal for one prism.
        samples = np.linspace(stack[:, 2 * n], stack[:, 2 * n + 1], 5)
        means += np.polynomial.polynomial.polyval(samples, series).mean(axis=0)
    ours = hp.prism_gravity_polynomial(
        stations, prism, GREEN_CANYON, names, density_easting=easting, density_northing=northing
    )
    theirs = hp.prism_gravity_polynomial(stations, stack, means, names)
    return np.sqrt(np.mean(np.subtract(ours, theirs) ** 2, axis=(1, 2)))


@pytest.mark.parametrize(
    ("counts", "easting", "northing", "printed", "digit"),
    [
        ((1, 1, 1), [0], [0], [3.00, 2.28, 2.28], 0.01),
        ((16, 1, 35), [0, -2.32e-2], [0], [0.01, 0.01, 0.0084], 0.005),
        ((10, 10, 30), [0, 0, -8e-7], [0, 0, -9e-7], [0.03, 0.02, 0.02], 0.005),
    ],
)
def test_zhang_and_jiangs_stacks(counts, easting, northing, printed, digit):
    npt.assert_allclose(zhang_and_jiang_misfit(counts, easting, northing), printed, atol=digit)


def test_fukushimas_exponential_by_degree_18():
    stations = np.array([(0.25, 0.5, z) for z in np.linspace(-0.95, 1.95, 30)]).T
    cube, taylor = [0, 1, 0, 1, 0, 1], [(-1) ** n / math.factorial(n) for n in range(19)]
    fields = ten(stations, cube, density=taylor)
    inside = (stations[2] > 0) & (stations[2] < 1)
    npt.assert_allclose(recovered_density(fields), np.exp(-stations[2]) * inside, atol=1e-10)
    assert_same(ten(stations, cube, density=lambda z: math.exp(-z)), fields)


def test_a_law_speaks_of_depth_below_the_origin():
    taylor = [-500 / 150.0**n / math.factorial(n) for n in range(21)]
    for station in STATIONS.T:
        fields = ten(station, density=hp.ExponentialLaw(-500, 150), origin="top")
        assert reference.error(fields, station, PRISM, taylor, PRISM[5]) < 1e-10


def test_a_jump_is_two_prisms():
    upper, lower = PRISM.copy(), PRISM.copy()
    upper[4] = lower[5] = -77.7
    expected = ten(STATIONS, [upper, lower], density=[2000, 2500])
    assert_same(ten(STATIONS, density=lambda u: np.where(u > -77.7, 2000, 2500)), expected)


@pytest.mark.filterwarnings("error")
def test_a_station_at_a_kink_is_not_on_a_face():
    stations = np.array([(5, 22, -100), (70, 22, -100)], float).T
    law = hp.PiecewiseLinearLaw([0, 100, 300], [2000, 2400, 2500])
    fields = ten(stations, density=law)
    npt.assert_allclose(recovered_density(fields), [2400, 0], atol=1e-6)
    assert_same(fields, ten(stations + np.array([[0], [0], [1e-9]]), density=law), 1e-8)


@pytest.mark.parametrize(
    "density", [lambda u: 1 / (u + 333.3), lambda u: np.where(abs(u + 333.3) < 9, np.nan, 1.0)]
)
def test_a_bad_callable_is_named_with_its_prism_and_height(density):
    prisms = [PRISM, [0, 0, 0, 1, -900, 0], [0, 1, 0, 1, -400, -300]]
    with pytest.raises(ValueError, match=r"prism 2 at height -3[234]"):
        ten(STATIONS, prisms, density=density)


def test_a_law_is_fitted_once_for_each_range():
    def samples(n_prisms, n_stations):
        sizes = []

        def density(u):
            sizes.append(np.size(u))
            return np.exp(u / 100)

        ten(np.ones((3, n_stations)), np.tile(PRISM, (n_prisms, 1)), density=density)
        return sum(sizes)

    assert samples(50, 300) == samples(1, 1)
