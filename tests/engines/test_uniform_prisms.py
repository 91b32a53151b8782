"""The formulas of uniform prisms, against mpmath and against the sheets."""

import numpy as np
import prism_reference as reference
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_helpers import NAMES, unit_fields

import harmonica_polyprism as hp


def stations_around(prism, rng, count):
    """From inside to 1e7 sizes, many of them along an axis or in the plane of a face."""
    sides = prism[1::2] - prism[::2]
    ways = rng.normal(size=(3, count)) * 10 ** rng.uniform(-3, 0, (3, count))
    reach = np.linalg.norm(sides[: rng.choice([2, 3])]) * 10 ** (8 * rng.random(count) ** 2 - 1)
    stations = (prism[::2] + sides / 2)[:, None] + ways / np.linalg.norm(ways, axis=0) * reach
    planes = prism.reshape(3, 2)[:, rng.integers(2, size=count)]
    return np.where(rng.random((3, count)) < 0.1, planes, stations)


def any_prism(rng):
    sides = 10 ** rng.uniform(0, rng.choice([0.3, 2, 4]), 3)
    corner = rng.choice([0, 5e6]) + rng.normal(size=3) * sides
    return np.column_stack([corner, corner + sides]).ravel()


@pytest.mark.filterwarnings("ignore:Found observation point")
@pytest.mark.parametrize("names", [["g_z"], ["g_zz"], NAMES[4:], NAMES])
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_any_uniform_prism_agrees_with_the_sheets(names, seed):
    rng = np.random.default_rng(seed)
    stations = stations_around(prism := any_prism(rng), rng, 300)
    expected, scales = (
        part[[NAMES.index(n) for n in names]] for part in unit_fields(stations, prism)
    )
    values = np.array(hp.prism_gravity_polynomial(stations, prism, 1.0, names))
    np.testing.assert_array_equal(np.isnan(values), np.isnan(expected))
    assert np.nanmax(abs(values - expected) / scales) < 1e-10


@pytest.mark.parametrize("distance", [0.3, 3, 6, 9, 15, 25, 40, 70, 1e3, 1e7])
def test_each_order_of_the_series_against_mpmath(distance):
    prism, station = np.array([-30.0, 70, 10, 35, -400, -20]), distance * np.array([90, -25, 11])
    values = hp.prism_gravity_polynomial(station, prism, 1.0, NAMES)
    assert reference.error(np.array(values), station, prism, [1.0]) < 1e-10


def test_slender_prisms_among_others_at_many_stations():
    rng = np.random.default_rng(0)
    corners, sides = rng.uniform(-900, 0, (40, 3)), np.where(rng.random((40, 3)) < 0.3, 0.1, 200)
    prisms = np.stack([corners, corners + sides], axis=2).reshape(-1, 6)
    stations, density = rng.uniform(-3000, 3000, (3, 2500)), rng.normal(size=40)
    values, scales = np.array([unit_fields(stations, prism) for prism in prisms])[:, :, 3].swapaxes(
        0, 1
    )
    g_z = hp.prism_gravity_polynomial(stations, prisms, density, "g_z")
    assert (abs(g_z - density @ values) < 1e-10 * abs(density) @ scales).all()
