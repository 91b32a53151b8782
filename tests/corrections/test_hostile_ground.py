"""The survey engine's tolerance, against a brute-force sum in polar coordinates."""

import hostile_ground
import numpy as np
import pytest
import survey_reference as reference
from terrain_helpers import DEFAULTS

import harmonica_polyprism as hp


@pytest.mark.filterwarnings("ignore:No DEM covers", "ignore:.*cells of the DEM")
@pytest.mark.parametrize("kind", ["cliffs", "coast", "lidar", "furrows"])
def test_the_tolerance_holds(kind):
    grids, stations, keywords = hostile_ground.case(kind, 0, reference.Ground)
    ground = reference.Ground(grids, keywords["surface"] == "sloped")
    radii = keywords["inner_radius"], keywords["radius"]
    for n, names in ((0, reference.NAMES[:4]), (1, reference.NAMES)):
        station = np.array(stations)[:, n]
        expected = reference.fields(station, ground, radii)
        for name in names:
            ours = hp.topographic_effect(station, grids, field=name, **keywords)
            assert ours == pytest.approx(expected[name], abs=DEFAULTS[name]), name
