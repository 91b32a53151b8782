"""Apparent density from measured and modelled logs."""

import numpy as np
import pytest

import harmonica_polyprism as hp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_level_layers_give_back_their_densities():
    upward = np.array([-150.0, 0, -100, -50, -120, -200])
    law = hp.LayeredLaw([100], [2100, 2600])
    g_z = hp.prism_gravity_polynomial((0, 0, upward), [-1e9, 1e9, -1e9, 1e9, -200, 0], law, "g_z")
    g_z[4] = np.nan
    middles, modelled = hp.apparent_density(upward, g_z, free_air_gradient=0)
    _, measured = hp.apparent_density(upward, 979_000 - 0.3086 * upward + g_z)
    np.testing.assert_array_equal(middles, [-25, -75, -125, -175])
    np.testing.assert_allclose([modelled, measured], 2 * [[2100, 2100, 2600, 2600]], rtol=1e-6)


def test_the_centre_of_a_cube_shows_a_third_of_its_density():
    upward = [1e-3, -1e-3]
    g_z = hp.prism_gravity_polynomial((0, 0, upward), [-10, 10] * 3, 900, "g_z")
    assert hp.apparent_density(upward, g_z, free_air_gradient=0)[1] == pytest.approx(300)
    with pytest.warns(UserWarning, match="free_air_gradient=0"):
        hp.apparent_density(upward, g_z)


@pytest.mark.parametrize(
    ("upward", "g_z", "gradient", "message"),
    [
        ([0, -1], [1], 0, "equal length"),
        ([0, -1, -1], [1, 2, 3], 0, "height -1 m has several"),
        ([0, -1], [1, np.nan], 0, "1 readings"),
        ([0, np.nan], [1, 2], 0, "Found nan in upward"),
        ([0, -1], [1, 2], -0.3086, "positive"),
        ([0, -1], [1, 2], 3086, "mGal/m"),
    ],
)
def test_bad_logs(upward, g_z, gradient, message):
    with pytest.raises(ValueError, match=message):
        hp.apparent_density(upward, g_z, free_air_gradient=gradient)
