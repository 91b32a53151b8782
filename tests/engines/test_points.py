"""Sums of point sources against Choclo and the direct sum, and the fit against the dense one."""

from unittest import mock

import choclo
import numpy as np
import pytest
import random_surveys
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_polyprism.engines.points import design
from harmonica_polyprism.engines.points.kernels import Kernel, kernel_matrix
from harmonica_polyprism.engines.points.summation import PointMap, point_fields
from harmonica_polyprism.inversion.equivalent_sources import fitting, systems


@pytest.fixture(autouse=True)
def _small_sums_take_the_lattice():
    with mock.patch.object(design, "_PAIR", 20.0):
        yield


def test_the_ten_kernels_are_those_of_choclo():
    station, source = np.array([3.0, -4, 7]), np.array([1.0, 2, -2])
    names = "pot", "e", "n", "u", "ee", "nn", "uu", "en", "eu", "nu"
    distance = np.linalg.norm(station - source)
    for name, weights in zip(names, np.eye(10), strict=True):
        expected = getattr(choclo.point, f"kernel_{name}")(*station, *source, distance)
        ours = kernel_matrix(station[:, None], source[:, None], weights)
        assert ours.item() == pytest.approx(expected, rel=1e-13)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from(random_surveys.KINDS),
    st.sampled_from(range(1, len(random_surveys.KERNELS))),
)
def test_products_match_the_direct_sum_and_pass_a_dot_test(seed, kind, which):
    rng, kernels = np.random.default_rng(seed), random_surveys.KERNELS[which]
    stations, sources, _ = random_surveys.draw(kind, 1500, rng)
    job = stations, sources, [*map(Kernel.of, kernels)]
    sums = PointMap(*job, accuracy=1e-5, products=40, threads=2)
    assert sums.mesh is not None
    matrix = np.array([kernel_matrix(stations, sources, kernel) for kernel in kernels])
    x, y = rng.normal(size=sources.shape[1]), rng.normal(size=matrix.shape[:2])
    fields, back = sums.apply(x), sums.transposed(y)
    assert np.sum(y * fields) == pytest.approx(x @ back, rel=1e-10)
    assert abs(fields - matrix @ x).max() < 1e-4 * abs(matrix @ x).max()
    assert abs(back - np.tensordot(y, matrix)).max() < 1e-4 * abs(back).max()


def test_the_direct_map_passes_a_dot_test():
    rng = np.random.default_rng(0)
    stations, sources, _ = random_surveys.draw("patchy", 38, rng)
    kernels = [Kernel.of(weights) for weights in np.eye(10)[[0, 2, 8]]]
    sums = PointMap(stations, sources, kernels, accuracy=1e-5, products=1, threads=1)
    x, y = rng.normal(size=sources.shape[1]), rng.normal(size=(3, 38))
    assert sums.mesh is None
    assert np.sum(y * sums.apply(x)) == pytest.approx(x @ sums.transposed(y), rel=1e-12)


def test_strengths_that_cancel_refine_the_sum():
    """Each source has a twin of the opposite sign, so only a thousandth of its field is left."""
    rng = np.random.default_rng(0)
    stations, sources, depth = random_surveys.draw("flight lines", 3000, rng)
    sources = np.hstack([sources, sources + 1e-3 * depth])
    strengths = np.kron([1, -1], rng.normal(size=sources.shape[1] // 2))
    (field,) = point_fields(stations, sources, strengths, np.eye(10)[:1], 2, lambda _: None)
    exact = kernel_matrix(stations, sources, np.eye(10)[0]) @ strengths
    assert 0 < np.std(field - exact) < 2e-5 * exact.std()


@pytest.mark.parametrize("seed", range(8))
def test_the_iterative_fit_is_the_dense_one(seed):
    assert random_surveys.run_case(seed, 1000)[2] < 1


def fit(stations, sources, data, damping, dense):
    job = stations, sources, np.eye(10)[:1], data[None], np.ones((1, data.size)), damping
    with mock.patch.object(fitting, "_DENSE_PER_DATUM", np.inf if dense else -np.inf):
        return fitting.fit_strengths(*job, threads=2, progressbar=False)


@pytest.mark.parametrize(
    "shape", ["one line", "outlier", "above", "one source", "deep", "no signal"]
)
def test_degenerate_surveys(shape):
    rng = np.random.default_rng(0)
    stations = rng.uniform(0, [1e4, 1e4 * (shape != "one line"), 0], (700, 3)).T.copy()
    stations[0, 0] += 1e7 * (shape == "outlier")
    depth = {"above": -900, "deep": 2e5}.get(shape, 900)
    sources = stations[:, : 1 if shape == "one source" else None] - [[0], [0], [depth]]
    data = (np.sin(stations[0] / 900) + rng.normal(0, 0.01, 700)) * (shape != "no signal")
    matrix = kernel_matrix(stations, sources, np.eye(10)[0])
    dense, iterative = (fit(stations, sources, data, 1.0, each) for each in (True, False))
    assert iterative.converged
    difference, residual = (
        matrix @ (iterative.strengths - dense.strengths),
        matrix @ dense.strengths - data,
    )
    assert np.linalg.norm(difference) <= 0.05 * np.linalg.norm(residual)


def test_a_fit_that_runs_out_of_iterations_is_solved_densely_or_says_so():
    stations, sources, _ = random_surveys.draw("flight lines", 900, np.random.default_rng(0))
    job = stations, sources, np.sin(stations[0] / 900), 1e-3
    with mock.patch.object(systems, "_ATTEMPTS", ((2, 0, 2), (3, 0, 2))):
        np.testing.assert_allclose(fit(*job, False).strengths, fit(*job, True).strengths, 1e-4)
        with mock.patch.object(fitting, "_MOST_DENSE_WORK", 0):
            result = fit(*job, dense=False)
    assert (result.converged, result.iterations) == (False, 4)


def test_data_without_weight_change_nothing():
    stations, sources, _ = random_surveys.draw("flight lines", 900, np.random.default_rng(0))
    data, weights = np.sin(stations[:1] / 900), 1.0 * (np.arange(900)[None] % 20 > 0)
    with mock.patch.object(fitting, "_DENSE_PER_DATUM", -np.inf):
        clean, dummies = (
            fitting.fit_strengths(
                stations,
                sources,
                np.eye(10)[:1],
                values,
                weights,
                1e-3,
                threads=1,
                progressbar=False,
            )
            for values in (data, np.where(weights, data, 1e9))
        )
    np.testing.assert_array_equal(clean.strengths, dummies.strengths)


@pytest.mark.parametrize("dense", [True, False])
def test_cross_validation_damps_noisier_data_more(dense):
    rng = np.random.default_rng(0)
    stations = rng.uniform(0, [1e4, 1e4, 50], (400, 3)).T.copy()
    sources = stations - [[0], [0], [1500]]
    signal = np.sin(stations[0] / 1500) * np.cos(stations[1] / 2000)
    quiet, noisy = (
        fit(stations, sources, signal + rng.normal(0, noise, 400), "auto", dense)
        for noise in (0.002, 0.3)
    )
    assert noisy.damping >= 100 * quiet.damping
    assert np.std(kernel_matrix(stations, sources, np.eye(10)[0]) @ noisy.strengths - signal) < 0.15
