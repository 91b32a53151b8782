"""Polygonal prisms against rectangular ones, which they equal or are filled by."""

import itertools
from fractions import Fraction

import numpy as np
import prism_reference as reference
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prism_reference import NAMES, ORDERS, UNITS

import harmonica_polyprism as hp

pytestmark = pytest.mark.filterwarnings("ignore:Found observation point on singular")

# A turn that is exact for the multiples of `GRAIN`, even after a shift to `UTM`.
TURN = np.array([[3, -4], [4, 3]])
GRAIN = 5 * 2.0**-27
UTM = (2_690_000.0, 7_417_000.0)
SIDES = {
    "cube": (20, 20, 20),
    "slab": (1e4, 1e4, 1),
    "needle": (1, 1, 1e4),
    "wall": (1e4, 1, 1e4),
    "ribbon": (1e4, 1, 1),
}


def corners(box):
    return np.array(box)[[[0, 2], [1, 2], [1, 3], [0, 3]]]


def turned(points, shift=(0.0, 0.0)):
    return np.asarray(points) / 5 @ TURN.T + shift


def turned_fields(values):
    """The ten fields, by station, of a body that is turned with its stations."""
    matrix = np.eye(3)
    matrix[:2, :2] = TURN / 5
    tensor = np.einsum(
        "ai,bj,ij...->ab...", matrix, matrix, values[[[4, 7, 8], [7, 5, 9], [8, 9, 6]]]
    )
    six = tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return np.concatenate([values[:1], matrix @ values[1:4], six])


def wavy(degree, box):
    """A density of about ±1 in which every power counts, about the middle of the box."""
    return np.random.default_rng(degree).uniform(-1, 1, degree + 1) / box[5] ** np.arange(
        degree + 1
    )


def scales(stations, uniform, box, volume):
    bounds = np.reshape(box, (3, 2))
    reach = np.linalg.norm(stations - bounds.mean(axis=1), axis=1) + np.linalg.norm(np.diff(bounds))
    largest = [np.nan_to_num(abs(uniform[order == ORDERS])).max(axis=0) for order in range(3)]
    floor = UNITS[:, None] * volume / reach ** np.arange(1.0, 4.0)[:, None]
    return np.maximum(largest, floor)[ORDERS]


def places(box):
    """Stations inside, on and beside every face, edge and vertex, and out to 1e7 sizes."""
    axes = [
        [low - (high - low), low, low + 3 * GRAIN, 0.3 * high, high, high + 3 * GRAIN, 1.5 * high]
        for low, high in np.reshape(box, (3, 2))
    ]
    directions = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(12, 3))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = 2 * max(box) * np.array([0.7, 1, 2, 3.9, 4.1, 5.5, 5.8, 30, 1e3, 1e5, 1e7])
    far = (distances[:, None, None] * directions).reshape(-1, 3)
    return np.round(np.vstack([list(itertools.product(*axes)), far]) / GRAIN) * GRAIN


def misfit(boxes, outline, degree, shift, stations=None):
    """The largest error as a share of the scale; ``shift`` also turns the body."""
    boxes = np.array(boxes)
    box = np.column_stack([boxes[:, ::2].min(axis=0), boxes[:, 1::2].max(axis=0)]).ravel()
    stations = places(box) if stations is None else stations
    density = wavy(degree, box)
    expected, uniform = (
        np.array(hp.prism_gravity_polynomial(tuple(stations.T), boxes, [rho], NAMES))
        for rho in (density, [1.0])
    )
    # As for prisms, on an edge the diagonal of the tensor a hair outside counts for the scale.
    # The hair is lopsided, since on a needle's bisector that diagonal vanishes by symmetry.
    on_edge = np.isnan(uniform).any(axis=0)
    beside = tuple(stations[on_edge].T * (1 + np.array([[1e-12], [2e-12], [3e-12]])))
    uniform[4:7, on_edge] = hp.prism_gravity_polynomial(beside, boxes, [[1.0]], NAMES[4:7])
    plan = stations[:, :2]
    if shift is not None:
        plan, outline = turned(plan, shift), turned(outline, shift)
    values = np.array(
        hp.polygon_prism_gravity((*plan.T, stations[:, 2]), outline, *box[4:], density, NAMES)
    )
    if shift is None:
        np.testing.assert_array_equal(np.isnan(values), np.isnan(expected))
    else:
        np.testing.assert_array_equal(np.isnan(values).any(0), np.isnan(expected).any(0))
        expected, uniform = turned_fields(expected), turned_fields(uniform)
    peak = abs(np.polynomial.polynomial.polyval(np.linspace(*box[4:], 99), density)).max()
    volume = (boxes[:, 1::2] - boxes[:, ::2]).prod(axis=1).sum()
    return np.nanmax(abs(values - expected) / (peak * scales(stations, uniform, box, volume)))


def centred(sides):
    return np.outer(sides, [-2.5, 2.5]).ravel()


@pytest.mark.parametrize("shift", [None, (0.0, 0.0), UTM], ids=["square", "turned", "utm"])
@pytest.mark.parametrize("degree", [0, 3, 20])
@pytest.mark.parametrize("shape", SIDES)
def test_box_equals_prism(shape, degree, shift):
    box = centred(SIDES[shape])
    assert misfit([box], corners(box), degree, shift) < 1e-10


@pytest.mark.parametrize("shift", [None, UTM], ids=["square", "utm"])
@pytest.mark.parametrize("degree", [0, 7])
@pytest.mark.parametrize("size", [15.0, 5e4], ids=["stout", "thin"])
def test_concave_outline_equals_the_prisms_that_fill_it(size, degree, shift):
    """A U of three prisms, with arms 5 m wide."""
    inner = size - 5
    outline = [(0, 0), (size, 0), (size, size), (inner, size), (inner, 5), (5, 5), (5, size)]
    boxes = [[0, 5, 0, size], [inner, size, 0, size], [5, inner, 0, 5]]
    boxes = [[*plan, -10, 10] for plan in boxes]
    across = [-1e3 * size, -5 * size, -2.5, 1.25, 5 + GRAIN, 7.5, size - 1.25, 2 * size]
    stations = np.array(list(itertools.product(across, across, [-10, 3, 10, 14, 7 * size])))
    assert misfit(boxes, np.array([*outline, (0, size)]), degree, shift, stations) < 1e-10


@settings(max_examples=25)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=12), st.integers(0, 20))
def test_skyline_equals_its_columns(heights, degree):
    boxes = [[5.0 * k, 5 * k + 5, 0, 5 * h, -10, 10] for k, h in enumerate(heights)]
    outline = [(x, box[3]) for box in boxes for x in box[:2]] + [(boxes[-1][1], 0), (0, 0)]
    stations = 5 / 8 * (2 * np.random.default_rng(degree).integers(-10, 50, (40, 3)) + 1.0)
    stations[:, 2] -= 20
    assert misfit(boxes, np.array(outline), degree, UTM, stations) < 1e-10


@pytest.mark.parametrize("degree", [0, 5])
@pytest.mark.parametrize(
    "station",
    [(50 + 1e-11, 7.1, 50 + 1e-11), (50 - 1e-9, 50 - 2e-9, 50 - 1e-9), (-13.3, -50 - 1e-10, -50.0)],
)
def test_beside_oblique_edges_against_mpmath(station, degree):
    """These stations' offsets from the vertices do not fit in a double."""
    box, plan = centred(SIDES["cube"]), turned(station[:2])
    east, north = (Fraction(value) for value in plan)
    exact = ((3 * east + 4 * north) / 5, (3 * north - 4 * east) / 5)
    seen = [float(Fraction(box[k]) - exact[k // 2]) for k in range(4)] + list(box[4:])
    density, at = wavy(degree, box), (0.0, 0.0, station[2])
    expected, uniform = (turned_fields(reference.fields(at, seen, rho)) for rho in (density, [1.0]))
    scale = reference.scales(at, seen, reference.largest_density(seen, density), uniform)
    values = hp.polygon_prism_gravity(
        (*plan, station[2]), turned(corners(box)), *box[4:], density, NAMES
    )
    assert (abs(values - expected) / scale).max() < 1e-10


@pytest.mark.parametrize("offset", [1e-300, 1e-60, 1e-30])
def test_tiny_offsets_from_a_wall_keep_their_side(offset):
    box, stations = [0, 10, 0, 10, -10, 0], ([offset, -offset], 3, -4)
    values = hp.polygon_prism_gravity(stations, corners(box), -10, 0, 1000, NAMES)
    expected = hp.prism_gravity_polynomial(stations, box, 1000, NAMES)
    np.testing.assert_allclose(values, expected, rtol=1e-10)
