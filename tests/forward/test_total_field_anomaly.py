"""One box as each kind of body, beside Harmonica's B projected on the main field."""

import itertools

import harmonica as hm
import numpy as np
import pytest

import harmonica_polyprism as hp

BOX = [-100, 150, -80, 60, -300, -40]
OUTLINE = [(-100, -80), (150, -80), (150, 60), (-100, 60)]
CORNERS = list(itertools.product(BOX[:2], BOX[2:4], BOX[4:]))
FACES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
MAGNETIZATION = (1.0, -2.0, 0.7)


@pytest.mark.parametrize(("inclination", "declination"), [(60, 15), (-25, -130), (90, 0)])
@pytest.mark.parametrize(
    ("function", "body"),
    [
        (hp.prism_magnetic_polynomial, (BOX,)),
        (hp.polygon_prism_magnetic, (OUTLINE, *BOX[4:])),
        (hp.polyhedron_magnetic, (CORNERS, FACES)),
    ],
)
def test_agrees_with_harmonica(function, body, inclination, declination):
    stations = np.random.default_rng(0).uniform((-600, -600, 0), (600, 600, 200), (40, 3)).T
    b = hm.prism_magnetic(stations, BOX, tuple([part] for part in MAGNETIZATION), "b")
    expected = np.array(hm.magnetic_angles_to_vec(1, inclination, declination)) @ b
    angles = {"inclination": inclination, "declination": declination}
    result = function(stations, *body, MAGNETIZATION, "total_field_anomaly", **angles)
    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-8 * abs(expected).max())
