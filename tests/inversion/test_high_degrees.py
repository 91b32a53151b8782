"""High powers of metres lie outside the range of single precision."""

import numpy as np
import pytest

import harmonica_polyprism as hp


@pytest.mark.parametrize("side", [0.002, 3000.0])
def test_each_column_is_the_field_of_its_power(side):
    prism, station = side * np.array([0, 1, 0, 1, -2, -1]), (0, 0, side)
    operator = hp.prism_gravity_operator(station, prism, degree=20)
    row = [hp.prism_gravity_polynomial(station, prism, power, "g_z") for power in np.eye(21)]
    np.testing.assert_allclose((operator @ np.eye(21))[0], row, rtol=1e-6)
    np.testing.assert_allclose(operator.T @ [1.0], row, rtol=1e-6)
    np.testing.assert_allclose(operator.column_norms(), np.abs(row), rtol=1e-6)
