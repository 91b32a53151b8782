"""The prism operators, against exact sums and against their own transposes."""

import numpy as np
import pytest
from mesh_helpers import NAMES, SHAPES, hostile, unit_fields
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, lsqr

import harmonica_polyprism as hp
from harmonica_polyprism.engines.tree import linear_map

RNG = np.random.default_rng(0)
ANGLES = {"inclination": -35, "declination": 12}
DIRECTION = np.array([2, -1, 2]) / 3


@pytest.fixture(autouse=True, params=["tree", "matrix"])
def either_way(request, monkeypatch):
    if request.param == "tree":
        monkeypatch.setattr(linear_map, "_MATRIX_BYTES", 0)


def assert_transposed(operator):
    x, y = RNG.normal(size=operator.shape[1]), RNG.normal(size=operator.shape[0])
    forward = operator @ x
    assert abs(y @ forward - (operator.T @ y) @ x) < 1e-12 * np.linalg.norm(y) * np.linalg.norm(
        forward
    )


def block_model(cells=(12, 10, 6)):
    x, y, z = (20.0 * index.ravel() for index in np.indices(cells))
    return np.column_stack([x, x + 20, y, y + 20, -z - 20, -z])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-8])
def test_each_prism_by_itself_is_within_rtol(shape, rtol):
    """The hardest model: no other prism's scale hides its error."""
    stations, prisms = hostile(shape, 1200, 150)
    for names in (["g_z"], NAMES):
        operator = hp.prism_gravity_operator(stations, prisms, names, rtol=rtol)
        rows = [NAMES.index(name) for name in names]
        outermost = np.concatenate([prisms.argmin(axis=0), prisms.argmax(axis=0)])
        for prism in {*outermost, *range(0, 1200, 150)}:
            expected, scales = unit_fields(stations, prisms[prism])
            column = (operator @ (np.arange(1200) == prism)).reshape(len(names), -1)
            assert (abs(column - expected[rows]) <= rtol * scales[rows]).all()
        assert_transposed(operator)


@pytest.mark.parametrize("origin", [-100.0, "top"])
def test_polynomials(origin):
    stations, prisms = hostile("cubes", 900, 120)
    fields, rows = ["g_zz", "potential"], RNG.normal(size=(900, 4)) / 100.0 ** np.arange(4)
    operator = hp.prism_gravity_operator(
        stations, prisms, fields, degree=3, origin=origin, rtol=1e-8
    )
    exact = np.array(hp.prism_gravity_polynomial(stations, prisms, rows, fields, origin=origin))
    error = abs((operator @ rows.ravel()).reshape(2, -1) - exact)
    assert (error.max(axis=1) < 1e-7 * abs(exact).max(axis=1)).all()
    assert_transposed(operator)


@pytest.mark.parametrize("direction", [None, DIRECTION])
@pytest.mark.parametrize("degree", [0, 1])
def test_magnetics_inside_and_on_shared_faces(direction, degree):
    prisms = block_model()
    stations = RNG.uniform([-50, -50, -110], [300, 250, 40], (150, 3)).T
    stations[2, :20], stations[0, 20:40] = -40, 60
    fields = ["b", "total_field_anomaly"]
    operator = hp.prism_magnetic_operator(
        stations, prisms, fields, direction=direction, degree=degree, rtol=1e-8, **ANGLES
    )
    model = RNG.normal(size=(len(prisms), 3 if direction is None else 1, degree + 1))
    vectors = model if direction is None else model * direction[:, None]
    b, anomaly = hp.prism_magnetic_polynomial(
        stations, prisms, vectors.swapaxes(0, 1), fields, **ANGLES
    )
    assert_allclose(
        operator @ model.ravel(), np.ravel([*b, anomaly]), atol=1e-7 * abs(anomaly).max()
    )
    assert_transposed(operator)
    columns = np.arange(0, operator.shape[1], 41)
    dense = operator @ np.eye(operator.shape[1])[:, columns]
    assert_allclose(operator.column_norms()[columns], np.linalg.norm(dense, axis=0), rtol=0.01)


@pytest.mark.parametrize("shape", ["cubes", "needles", "utm"])
@pytest.mark.parametrize("field", ["g_z", "g_zz", "g_en"])
@pytest.mark.parametrize("skew", [0, 3])
def test_column_norms(shape, field, skew):
    stations, prisms = hostile(shape, 600, 2000)
    weights = np.exp(skew * RNG.normal(size=2000)) * (RNG.random(2000) > 0.1)
    norms = hp.prism_gravity_operator(stations, prisms, field).column_norms(weights)
    columns = [hp.prism_gravity_polynomial(stations, prism, 1, field) for prism in prisms[::6]]
    assert_allclose(norms[::6], np.linalg.norm(weights * columns, axis=1), rtol=0.01)


def test_lsqr_fits_the_data():
    prisms, grid = block_model(), np.meshgrid(np.arange(5.0, 240, 15), np.arange(5.0, 200, 15))
    data = hp.prism_gravity_polynomial((*grid, 3), [80, 140, 60, 120, -80, -40], 400, "g_z")
    operator = hp.prism_gravity_operator((*grid, 3), prisms)
    assert isinstance(operator, LinearOperator)
    model = lsqr(operator, data.ravel(), iter_lim=30)[0]
    assert_allclose(hp.prism_gravity_polynomial((*grid, 3), prisms, model, "g_z"), data, atol=1e-3)


def test_what_does_not_fit_is_computed_anew_and_threads_do_not_matter(monkeypatch):
    monkeypatch.setattr(linear_map, "_MATRIX_BYTES", 0)
    stations, prisms = hostile("cubes", 3000, 400)
    x, y = RNG.normal(size=3000), RNG.normal(size=400)
    monkeypatch.setattr(linear_map, "_ENTRIES_PER_TASK", 2**14)
    stored = hp.prism_gravity_operator(stations, prisms)
    monkeypatch.setattr(linear_map, "free_memory", lambda: 1e5)
    lean = hp.prism_gravity_operator(stations, prisms, parallel=False)
    assert lean.nbytes < stored.nbytes / 2
    assert_array_equal(lean @ x, stored @ x)
    assert_array_equal(lean.T @ y, stored.T @ y)


def test_undefined_rows_and_empty_prisms():
    prisms = [[0, 10, 0, 10, -10, 0], [5, 5, 0, 10, -10, 0]]
    with pytest.warns(UserWarning, match="singular point|coordinate that is NaN") as caught:
        operator = hp.prism_gravity_operator(([0, np.nan, 4], 0, [0, 0, 9]), prisms, "g_zz")
    assert len(caught) == 2
    value = hp.prism_gravity_polynomial((4, 0, 9), prisms[0], 1, "g_zz")
    assert_allclose(operator @ [1, 7], [np.nan, np.nan, value], rtol=1e-6)
    assert_allclose(operator.T @ [np.nan, 5, 1], [value, 0], rtol=1e-6)
    assert_allclose(operator.column_norms(), [abs(value), 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rtol": 1e-9}, "rtol=1e-09"),
        ({"degree": 1.5}, "degree=1.5"),
        ({"direction": (1, 1, 1)}, "unit vector"),
        ({"field": "total_field_anomaly"}, "inclination=None"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        hp.prism_magnetic_operator((0, 0, 1), block_model(), **{"field": "b"} | keywords)


def test_too_large_a_problem_is_refused_at_once():
    prisms = np.broadcast_to(block_model()[0], (10**11, 6))
    with pytest.raises(MemoryError, match=r"100,000,000,000 prisms.*needs about [\d,.]+ GiB"):
        hp.prism_gravity_operator((0, 0, 1), prisms)


def test_the_whole_matrix_is_that_of_the_products():
    """With a station in a prism, one without a place, and a prism without volume."""
    prisms = block_model((4, 3, 3))
    prisms[5, 1] = prisms[5, 0]
    stations = [10, 33, np.nan, 90], [10, 25, 0, -5], [5, -27, 0, 3]
    with pytest.warns(UserWarning, match="NaN"):
        operator = hp.prism_magnetic_operator(stations, prisms, "b", rtol=1e-8)
    columns = np.transpose([operator @ unit for unit in np.eye(operator.shape[1])])
    assert_allclose(operator._dense(), columns, rtol=1e-6, atol=1e-8)
