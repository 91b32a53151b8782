"""Convolutions along parallels, against shells, brute-force tesseroids and the direct sum."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import tesseroid_reference as reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from terrain_helpers import DEFAULTS, FIELDS, hills, method

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft.linear import goal
from harmonica_polyprism.engines.cpfft.planning import plan

R, G = reference.RADIUS, reference.G
GLOBE = {"lat": np.linspace(-90, 90, 13), "lon": np.linspace(-180, 180, 25)}
CAP = {"lat": np.linspace(-89.5, -75, 16), "lon": np.arange(20) * 18.0}
SECTOR = {"lat": np.linspace(80, 90, 11), "lon": 100 + np.arange(21) * 13.7}  # No FFT fits it.


@pytest.fixture(autouse=True)
def _small_grids_take_the_fast_method():
    direct = goal.ProductGoal.direct

    def endless(self):
        return replace(direct(self), nanoseconds=np.inf)

    with (
        mock.patch.object(plan, "_COMPILING", -np.inf),
        mock.patch.object(goal.ProductGoal, "direct", endless),
    ):
        yield


def relief(axes, height=3000.0, seed=0):
    return xr.DataArray(hills([a.size for a in axes.values()], height, seed), axes)


@pytest.mark.parametrize("height", [3e5, 2e4, 7e3, 0, -3e4], ids=str)
@pytest.mark.parametrize("law", [lambda u: 2500 - 0.02 * u, lambda u: 900 * np.exp(u / 8e3)])
def test_shells_whose_density_varies(law, height):
    """Only the mass below a station attracts it, and the trace follows Poisson's equation."""
    top, r = 2e4, R + height
    shell = xr.full_like(relief(GLOBE), top)
    fields = hp.terrain_cpfft(shell, law, FIELDS, upward=height, tolerance=DEFAULTS)
    level = np.clip(height, 0, top)
    below = 4 * np.pi * G * quad(lambda z: law(z) * (R + z) ** 2, 0, level)[0]
    above = 4 * np.pi * G * quad(lambda z: law(z) * (R + z), level, top)[0]
    poisson = 4 * np.pi * G * law(height) * (0 < height < top)
    expected = dict.fromkeys(FIELDS, 0.0) | {
        "potential": below / r + above,
        "g_z": 1e5 * below / r**2,
        "g_ee": -1e9 * below / r**3,
        "g_nn": -1e9 * below / r**3,
        "g_zz": 1e9 * (2 * below / r**3 - poisson),
    }
    for name in FIELDS:
        assert abs(fields[name] - expected[name]).max() <= DEFAULTS[name], name


@pytest.mark.parametrize("axes", [CAP, SECTOR], ids=["cap", "sector"])
@pytest.mark.parametrize("draped", [False, True])
def test_a_law_against_brute_force(axes, draped):
    ground, law = relief(axes), hp.ExponentialLaw(-500, 4000, 2600)
    upward = ground + 2000 if draped else xr.full_like(ground, 5e4)
    assert hp.terrain_plan(ground, law, origin="top", upward=upward).method == "parallels"
    fields = hp.terrain_cpfft(ground, law, FIELDS, origin="top", upward=upward).to_dataarray()
    boxes = reference.tesseroids(ground)
    boxes[:, 2:4] = boxes[:, 2:4].clip(-90, 90)
    for j, i in ((0, 0), (-1, -1), (5, 9)):
        station = axes["lon"][i], axes["lat"][j], float(upward[j, i])
        exact = reference.gravity(station, boxes, lambda u: law(-u), boxes[:, 5])
        assert (abs(fields.values[:, j, i] - exact) <= list(DEFAULTS.values())).all()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([GLOBE, CAP, SECTOR]), st.floats(3.3, 5.7))
def test_scattered_stations_between_parallels(seed, axes, clearance):
    rng, ground = np.random.default_rng(seed), relief(axes, seed=seed)
    south = rng.uniform(axes["lat"][0], axes["lat"][-1] - 1)
    stations = rng.uniform([-180, south, 0], [360, south + 1, 10**clearance], (200, 3)).T
    stations[2] += 10**clearance
    names, tolerance = ["g_e", "g_n", "g_z", "g_nz"], 1e-4
    fast = hp.terrain_cpfft(ground, 2670, names, coordinates=tuple(stations), tolerance=tolerance)
    with method("direct"):
        few = tuple(stations[:, :5])
        exact = hp.terrain_cpfft(ground, 2670, names, coordinates=few, tolerance=tolerance / 50)
    np.testing.assert_allclose(np.array(fast)[:, :5], exact, rtol=0, atol=tolerance)


def test_the_direct_sum_on_the_ground_at_a_pole():
    """The cells end in a point there, so the smallest ones cannot be taken for prisms."""
    shell = xr.full_like(relief(GLOBE), 1000.0)
    with method("direct"):
        g_z = hp.terrain_cpfft(shell, coordinates=(0, [90, -90, 89.99999], 1000), tolerance=1e-4)
    mass = 2670 * 4 / 3 * np.pi * ((R + 1000) ** 3 - R**3)
    np.testing.assert_allclose(g_z, 1e5 * G * mass / (R + 1000) ** 2, rtol=0, atol=1e-4)


def test_magnetization_and_dask():
    ground = relief(CAP)
    b = hp.terrain_magnetic_cpfft(ground.chunk(7), (1, 2, -3), upward=3e4, tolerance=1e-3)
    boxes = reference.tesseroids(ground)
    station = CAP["lon"][3], CAP["lat"][2], 3e4
    exact = reference.magnetic(station, boxes, lambda z: np.outer([1, 2, -3], 1 + 0 * z))
    np.testing.assert_allclose(b.to_dataarray().values[:, 2, 3], exact, rtol=0, atol=1e-3)


@pytest.mark.parametrize("axes", [GLOBE, SECTOR], ids=["globe", "sector"])
@pytest.mark.parametrize("where", ["above", "on the ground", "scattered"])
def test_the_operator(axes, where):
    rng, ground, names = np.random.default_rng(1), relief(axes), ["g_z", "g_e"]
    scattered = tuple(rng.uniform([0, 84, 4e3], [360, 85, 9e3], (90, 3)).T)
    stations = {"above": {"upward": 2e5}, "scattered": {"coordinates": scattered}}.get(where, {})
    operator = hp.terrain_operator(ground, field=names, **stations)
    assert operator._derivative.maps[0].far
    x, y = rng.normal(size=ground.shape), rng.normal(size=operator.shape[0])
    assert y @ (operator @ x.ravel()) == pytest.approx(x.ravel() @ (operator.T @ y), rel=1e-10)
    with method("direct"):
        exact = hp.terrain_cpfft(ground, 1000 * x, names, **stations, tolerance=1e-3)
    exact = np.ravel(exact if where == "scattered" else exact.to_dataarray()) / 1000
    largest = abs(operator @ abs(x).ravel()).max()
    assert abs(operator @ x.ravel() - exact).max() <= 1e-4 * largest


def test_raising_a_shell_under_stations_that_stand_on_it():
    shell = xr.full_like(relief(GLOBE), 1000.0)
    operator = hp.terrain_operator(shell, parameter="surface")
    np.testing.assert_allclose(operator @ np.ones(shell.size), 4e5 * np.pi * G * 2670, rtol=1e-4)


def test_an_inversion_around_a_pole():
    distance = np.radians(90 + CAP["lat"])[:, None] * np.exp(1j * np.radians(CAP["lon"]))
    moho = xr.DataArray(-35e3 - 8e3 * np.exp(-((abs(distance - 0.03) / 0.1) ** 2)), CAP)
    law, layer = hp.ExponentialLaw(-400, 1e5), {"reference": -35e3}
    data = hp.terrain_cpfft(moho, law, upward=1e4, **layer)
    result = hp.invert_interface(data, 0 * moho - 36e3, law, uncertainty=0.1, **layer)
    assert result.converged
    assert np.sqrt(((result.surface - moho) ** 2).mean()) < 0.012 * 8e3
