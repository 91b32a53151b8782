"""A DEM that is cut into tiles gives the field of the whole, with no seams."""

import numpy as np
import pytest
import xarray as xr
from terrain_helpers import DEFAULTS, grid, hills, method

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft import tiles

HEIGHTS = hills((1500, 330), relief=1200)
PLANE = grid(HEIGHTS, 90, 90)
SPHERE = xr.DataArray(HEIGHTS, {"lat": 30 + np.arange(1500) / 1200, "lon": np.arange(330) / 1200})


@pytest.mark.parametrize(
    ("topography", "radius", "scattered"),
    [(PLANE, None, False), (SPHERE, None, False), (PLANE, 5e3, False), (SPHERE, None, True)],
)
def test_tiles_change_nothing_beyond_the_tolerance(topography, radius, scattered, monkeypatch):
    fields, arguments = ["potential", "g_z"], {"radius": radius}
    if scattered:
        rng = np.random.default_rng(0)
        arguments["coordinates"] = rng.uniform((-0.1, 29.9, 0), (0.4, 31.4, 1500), (300, 3)).T

    def run():
        with method("fft") as plans:
            result = hp.terrain_cpfft(topography, field=fields, **arguments)
        return result if scattered else result.to_dataarray().values, tiles.Tiling(plans[0])

    whole, _ = run()
    monkeypatch.setattr(tiles, "TILE_SIDE", 200)
    cut, tiling = run()
    assert len(tiling.boxes(tiling.cells)) > 1
    assert tiling.has_far == (radius is None)
    for name, a, b in zip(fields, whole, cut, strict=True):
        assert abs(a - b).max() < DEFAULTS[name] / 4
