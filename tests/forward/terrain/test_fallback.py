"""A call does not fail for want of a fast plan, and tells of a long wait before it starts."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import tesseroid_reference as reference
import xarray as xr
from terrain_helpers import at_nodes, exact, grid, hills, method

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft.planning import latitudes, plan
from harmonica_polyprism.forward.terrain import call, planning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
either_way = pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "lazy"])

NODES = np.array([0, 17, 39]), np.array([44, 20, 3])
SPHERE = xr.DataArray(hills((40, 45)), {"lat": 50 + np.arange(40) / 60, "lon": np.arange(45) / 60})


def held(topography, lazy):
    return topography.chunk(30) if lazy else topography


@either_way
def test_a_thin_layer_over_80_degrees(lazy):
    axes = {"latitude": np.arange(-60.0, 21), "longitude": np.arange(270.0, 331)}
    thin = xr.DataArray(np.full((81, 61), -35001.0), axes)
    g_z = hp.terrain_cpfft(held(thin, lazy), -400, reference=-35e3, upward=50e3)
    boxes = reference.tesseroids(thin)
    boxes[:, 4:] = -35001, -35000
    expected = reference.gravity((300, 0, 50e3), boxes, -400)[3]
    assert g_z.sel(latitude=0, longitude=300).values == pytest.approx(expected, rel=1e-3)


@either_way
@pytest.mark.parametrize("on_nodes", [True, False])
def test_a_fast_plan_that_fails_gives_way_to_the_direct_sum(monkeypatch, lazy, on_nodes):
    monkeypatch.setattr(latitudes, "_COUNTS", (2,))  # Too few terms to converge.
    stations = at_nodes(SPHERE, NODES, 1000.0)
    where = {"upward": 1000} if on_nodes else {"coordinates": stations}
    with method("fft"):
        g_z = hp.terrain_cpfft(held(SPHERE, lazy), **where)
        b_u = hp.terrain_magnetic_cpfft(held(SPHERE, lazy), (1, 2, -3), "b_u", **where)
    g_z, b_u = (np.asarray(field)[NODES if on_nodes else ...] for field in (g_z, b_u))
    boxes = reference.tesseroids(SPHERE)
    for n, station in enumerate(zip(*stations, strict=True)):
        assert g_z[n] == pytest.approx(reference.gravity(station, boxes, 2670.0)[3], abs=0.01)
        b = reference.magnetic(station, boxes, lambda z: [1 + 0 * z, 2 + 0 * z, -3 + 0 * z])
        assert b_u[n] == pytest.approx(b[2], abs=0.05)


def test_a_fast_plan_too_large_for_memory_gives_way(monkeypatch):
    topography, free = grid(hills((40, 45))), SimpleNamespace(available=2**24)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: free)
    with method("fft"):
        g_z = hp.terrain_cpfft(topography, parallel=False).values[NODES]
    np.testing.assert_allclose(g_z, exact(topography, at_nodes(topography, NODES), "g_z"), 0, 0.01)


@either_way
def test_a_tightened_default_is_never_refused(monkeypatch, lazy):
    """On a layer whose field is 0.01 mGal, with a planner that cannot go below 0.002 mGal."""
    topography, make_plan = grid(hills((40, 45)) / 5000), planning.make_plan
    unit = 1e5 * reference.G

    def limited(problem, tolerances):
        if unit * tolerances[0] < 0.002:
            raise plan.UnreachableError(np.array([0.002 / unit]))
        return make_plan(problem, tolerances)

    monkeypatch.setattr(planning, "make_plan", limited)
    with pytest.warns(UserWarning, match=r"cannot be tightened.*mGal in g_z"):
        g_z = hp.terrain_cpfft(held(topography, lazy))
    expected = exact(topography, at_nodes(topography, NODES), "g_z")
    assert abs(g_z.values[NODES] - expected).max() <= g_z.error_bound <= 0.01
    with pytest.raises(ValueError, match="cannot guarantee g_z"):
        hp.terrain_cpfft(held(topography, lazy), tolerance=1e-4)


@either_way
def test_a_long_call_says_so_before_it_starts(monkeypatch, lazy):
    monkeypatch.setattr(call, "solve", lambda *_: pytest.fail("the work has begun"))
    axes = {"lat": np.arange(-89.75, 90, 0.5), "lon": np.arange(0, 360, 0.5)}
    globe = xr.DataArray(hills((360, 720)), axes)
    with pytest.raises(UserWarning, match=r"expected to take about.*259,200 stations.*beyond 85°"):
        hp.terrain_cpfft(held(globe, lazy), inner_radius=1e3)
    assert hp.terrain_plan(held(globe, lazy), inner_radius=1e3).method == "direct"
    assert hp.terrain_plan(held(globe, lazy)).method == "parallels"
