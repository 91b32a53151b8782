"""Grids that are chunked with Dask: lazy, seamless, and the same under any chunks or scheduler."""

import os
import subprocess
import sys
import time
import tracemalloc
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from terrain_helpers import grid, hills

import harmonica_polyprism as hp
from harmonica_polyprism.forward.terrain import graph as terrain_graph

HEIGHTS = hills((520, 610), 1200)
PLANE = grid(HEIGHTS, 90, 90)
SPHERE = xr.DataArray(HEIGHTS, {"lat": 31 - np.arange(520) / 1200, "lon": np.arange(610) / 1200})


@pytest.fixture(scope="module")
def expected():
    return hp.terrain_cpfft(PLANE.chunk(256)).compute()


@pytest.mark.parametrize("topography", [PLANE, SPHERE.T], ids=["plane", "sphere"])
def test_the_result_is_lazy_and_has_no_seams(topography):
    chunked = topography.chunk(170)
    lazy = hp.terrain_cpfft(chunked, field=["g_z", "potential"])
    assert lazy.g_z.chunks == lazy.upward.chunks == chunked.chunks
    lazy, whole = lazy.compute(), hp.terrain_cpfft(topography, field=["g_z", "potential"])
    xr.testing.assert_allclose(lazy.g_z, whole.g_z, rtol=0, atol=0.0025)
    xr.testing.assert_allclose(lazy.potential, whole.potential, rtol=0, atol=0.00025)


def test_chunks_do_not_matter(expected):
    other = hp.terrain_cpfft(PLANE.chunk({"northing": 77, "easting": 610}))
    xr.testing.assert_identical(other.compute(scheduler="synchronous"), expected)


def test_no_task_holds_the_whole_grid(monkeypatch):
    windows, read = [], terrain_graph.read_window

    def spy(window):
        windows.append(read(window))
        return windows[-1]

    monkeypatch.setattr(terrain_graph, "read_window", spy)
    lazy = hp.terrain_cpfft(PLANE.chunk(200))
    assert not windows
    lazy.compute()
    assert max(window.surface.size for window in windows) < PLANE.size / 2


def test_laws_voids_grids_and_magnetics():
    topography = PLANE[:260, :420].where(HEIGHTS[:260, :420] > 150)
    calls = (
        lambda t: hp.terrain_cpfft(t, hp.ExponentialLaw(2500, 5000), origin="top", upward=1300),
        lambda t: hp.terrain_magnetic_cpfft(t, (0, 1, t / 500), "b_u", reference=t - 100),
    )
    for call in calls:
        with pytest.warns(UserWarning, match="cells are NaN") as caught:
            lazy = call(topography.chunk(100))
        with pytest.warns(UserWarning, match=str(caught[0].message)):
            whole = call(topography)
        xr.testing.assert_allclose(lazy.compute(), whole, rtol=0, atol=whole.error_bound)


@pytest.mark.parametrize("count", [1, 800])
def test_scattered_stations(count):
    stations = np.random.default_rng(0).uniform(-3e3, (6e4, 5e4, 1500), (2, count, 3)).T
    stations[0, 0, 0] = 9e5
    lazy = hp.terrain_cpfft(PLANE.chunk(200), coordinates=tuple(stations))
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(
        lazy, hp.terrain_cpfft(PLANE, coordinates=tuple(stations)), atol=0.01
    )


def test_a_bad_value_in_one_chunk_is_found_at_once():
    with pytest.raises(ValueError, match="holds the value -32768"):
        hp.terrain_cpfft(PLANE.where(PLANE.max() > PLANE, -32768).chunk(200))


def test_a_grid_too_large_for_memory_can_be_planned(monkeypatch):
    """A grid of 3 GiB, with 2 GiB free: refused in memory, and planned from small windows."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**31))
    shape = 20_000, 20_000
    with pytest.raises(MemoryError, match="chunk it with Dask"):
        hp.terrain_plan(grid(np.broadcast_to(1000.0, shape), 30, 30))
    heights = da.broadcast_to(1000.0, shape, chunks=2400)
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            plan = hp.terrain_plan(grid(heights, 30, 30))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert plan.method == "fourier"
    assert plan.memory < 2**31
    assert peak < heights.nbytes / 10


def test_a_cluster_that_loses_a_worker_gives_the_same(expected):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        future = client.compute(hp.terrain_cpfft(PLANE.chunk(256)))

        def busy(dask_scheduler):
            tasks = (t for t in dask_scheduler.tasks.values() if t.processing_on)
            return [t.processing_on.address for t in tasks if "terrain_" in str(t.key)]

        while not (workers := client.run_on_scheduler(busy)):
            assert not future.done()
            time.sleep(0.01)
        os.kill(client.run(os.getpid, workers=workers[:1])[workers[0]], 9)
        assert not future.done()
        xr.testing.assert_identical(future.result(), expected)
        persisted = hp.terrain_cpfft(PLANE.chunk(256).persist())
        xr.testing.assert_identical(persisted.compute(), expected)


CONCURRENT = """
from concurrent.futures import ThreadPoolExecutor
import numba, numpy as np, xarray as xr, harmonica_polyprism as hp
try:
    numba.get_num_threads()
except ValueError:
    raise SystemExit(77)
axis = 90.0 * np.arange(150)
heights = 500 + 400 * np.sin(axis / 900) * np.cos(axis[:, None] / 700)
grid = xr.DataArray(heights, {"y": axis, "x": axis})
def both(_):
    prisms = hp.prism_gravity_polynomial((axis, axis[:, None], 1), [0, 9] * 3, [9, 1], "g_z")
    return hp.terrain_cpfft(grid).values, prisms
assert (np.array(list(ThreadPoolExecutor(4).map(both, range(8)))) == both(0)).all()
"""


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_concurrent_calls_are_safe_under_each_threading_layer(layer):
    environment = os.environ | {"NUMBA_THREADING_LAYER": layer}
    run = subprocess.run(
        [sys.executable, "-c", CONCURRENT],
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    if run.returncode == 77:
        pytest.skip(f"Numba has no {layer} layer here")
    assert run.returncode == 0, run.stderr
