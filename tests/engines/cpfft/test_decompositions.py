"""Wu and Chen's (2023) decomposition and the binomial series, against Harmonica."""

import sys

import numpy as np
import pytest
from terrain_helpers import FIELDS, at_nodes, exact, grid, hills

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft.classic.gauss_lines import SHAPES, shape_at, shape_series
from harmonica_polyprism.fields import GRAVITY_FIELDS

METHODS = ["als", "binomial"]
SHAPE = (22, 27)
NODES = tuple(np.indices(SHAPE).reshape(2, -1))
DENSITY = np.random.default_rng(1).uniform(2200, 3000, SHAPE)
# Of a field's largest value, by order: what the paper gives for its mass lines.
LINE_ERRORS = (1e-4, 1e-3, 1e-2)


def check(result, expected, allowed):
    """The error is small, and the estimate covers it without being far above it."""
    error = abs(result.values.ravel() - expected).max()
    assert error < allowed, result.name
    assert error <= result.estimated_error < 4 * error, result.name


@pytest.mark.parametrize("name", METHODS)
def test_every_field_on_gentle_terrain_at_high_altitude(name):
    topography = grid(3000 + hills(SHAPE, 150))
    results = hp.terrain_cpfft(topography, DENSITY, FIELDS, decomposition=name)
    for field in FIELDS:
        expected = exact(topography, at_nodes(topography, NODES), field, DENSITY)
        allowed = LINE_ERRORS[GRAVITY_FIELDS[field].order] * abs(expected).max()
        check(results[field], expected, allowed)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    ("reference", "upward"),
    [(80.0, None), (hills(SHAPE, 60, seed=2) - 80, None), (0.0, 170.0), (0.0, 5.0)],
    ids=["both sides", "two surfaces", "level above", "level inside"],
)
def test_other_layers_and_stations(name, reference, upward):
    topography = grid(hills(SHAPE, 150))
    result = hp.terrain_cpfft(
        topography, DENSITY, reference=reference, upward=upward, decomposition=name
    )
    expected = exact(topography, at_nodes(topography, NODES, upward), "g_z", DENSITY, reference)
    check(result, expected, 2 * LINE_ERRORS[1] * abs(expected).max())


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("inner", "outer"), [(0, 140), (70, 700), (630, None)])
def test_cells_on_the_rims_count_by_the_documented_rule(name, inner, outer):
    topography = grid(500 + hills(SHAPE, 100))
    result = hp.terrain_cpfft(
        topography, DENSITY, "potential", inner_radius=inner, radius=outer, decomposition=name
    )
    rows, columns = np.indices(SHAPE)
    for node in [(0, 0), (11, 13), (21, 5)]:
        distances = np.hypot(90 * (rows - node[0]), 70 * (columns - node[1]))
        counted = (distances > (inner or -1)) & (distances <= (outer or np.inf))
        expected = exact(topography, at_nodes(topography, node), "potential", DENSITY * counted)
        # One cell more or less is over 1e-3 of any of these.
        assert result.values[node] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(("degrees", "diverges"), [(25, False), (60, True)])
def test_only_the_series_diverges_on_slopes_over_45_degrees(degrees, diverges):
    rows, columns = np.indices(SHAPE)
    distances = np.hypot(90 * (rows - 10), 70 * (columns - 12))
    cone = grid(100 + np.tan(np.radians(degrees)) * np.maximum(900 - distances, 0))
    expected = exact(cone, at_nodes(cone, NODES), "g_z")
    assert abs(hp.terrain_cpfft(cone).values.ravel() - expected).max() < 0.01
    check(hp.terrain_cpfft(cone, decomposition="als"), expected, 0.1)
    series = hp.terrain_cpfft(cone, decomposition="binomial")
    check(series, expected, np.inf if diverges else 0.1)
    assert (abs(series.values.ravel() - expected).max() > abs(expected).max()) == diverges


@pytest.mark.parametrize("shape", SHAPES)
def test_each_series_converges_to_its_shape(shape):
    total = sum(c * 0.5**power for power, c in shape_series(shape, 30).items())
    assert total == pytest.approx(shape_at.py_func(shape, 0.5), rel=1e-14)


def test_als_gives_the_same_bits_each_time():
    topography = grid(hills(SHAPE))
    first, second = (
        hp.terrain_cpfft(topography, decomposition="als", parallel=parallel)
        for parallel in (True, False)
    )
    np.testing.assert_array_equal(first, second)


def test_only_als_needs_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly", None)
    topography = grid(hills(SHAPE, 100))
    with pytest.raises(ImportError, match=r'pip install "harmonica-polyprism\[als\]"'):
        hp.terrain_cpfft(topography, decomposition="als")
    assert np.isfinite(hp.terrain_cpfft(topography, decomposition="binomial")).all()
