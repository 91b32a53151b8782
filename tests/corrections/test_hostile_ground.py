"""The survey engine's tolerance, against a brute-force sum in polar coordinates, or a prism."""

import harmonica as hm
import hostile_ground
import numpy as np
import pytest
import survey_reference as reference
import xarray as xr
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


@pytest.mark.filterwarnings("ignore:No DEM covers")
@pytest.mark.parametrize(("dx", "dy"), [(500, 2), (10, 1000)])
def test_slender_cells_keep_the_tolerance(dx, dy):
    x, y = (np.arange(-6000.0, 6001, step) for step in (dx, dy))
    plateau = xr.DataArray(np.full((y.size, x.size), 1000.0), {"northing": y, "easting": x})
    stations = tuple(
        np.random.default_rng(0).uniform((-500, -500, 1e3), (500, 500, 2500), (60, 3)).T
    )
    prism = [x[0] - dx / 2, x[-1] + dx / 2, y[0] - dy / 2, y[-1] + dy / 2, 0, 1000]
    expected = hm.prism_gravity(stations, prism, 2670, "g_z")
    plain = {"surface": "flat", "station_height": "free", "curvature": False}
    for tolerance in (0.1, 0.03, 0.01, 0.001):
        ours = hp.topographic_effect(stations, plateau, tolerance=tolerance, **plain)
        assert abs(ours - expected).max() <= tolerance
