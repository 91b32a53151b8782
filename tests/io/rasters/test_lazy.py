"""Lazy DEMs, against the same files read at once."""

import pickle
import sys
import threading

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK

import harmonica_polyprism as hp
from harmonica_polyprism.io.rasters.file_lock import netcdf_lock


def tile(path, west, south, scale=1.0):
    heights = np.random.default_rng(0).integers(0, 900, (9, 11)) * scale
    axes = {"lat": south + np.arange(9) / 1200, "lon": west + np.arange(11) / 1200}
    xr.DataArray(heights, axes, name="z").to_netcdf(path)
    return path


@pytest.mark.parametrize(("chunks", "shape"), [(4, (4, 4)), ((3, 7), (3, 7)), ("auto", (14, 23))])
def test_pickled_chunks_have_the_values_of_an_eager_read(tmp_path, chunks, shape):
    paths = [tile(tmp_path / "a.nc", 7, 45), tile(tmp_path / "b.nc", 7.0125, 45.005, scale=0.1)]
    region = (7.002, 8, 45.0005, 46)
    lazy = pickle.loads(pickle.dumps(hp.load_dem(paths, region, chunks=chunks)))
    assert lazy.data.chunksize == shape
    xr.testing.assert_identical(lazy.compute(), hp.load_dem(paths, region))


def test_a_lazy_grid_has_no_limit_and_opens_only_the_files_it_needs(tmp_path):
    paths = [tile(tmp_path / "a.nc", 0, 0), tile(tmp_path / "b.nc", 30, 30)]
    lazy = hp.load_dem(paths, chunks="auto")
    assert lazy.size > 10**9
    with pytest.raises(ValueError, match="smaller chunks"):
        hp.load_dem(paths, chunks=10**5)
    paths[0].unlink()
    np.testing.assert_array_equal(lazy[-9:, -11:], hp.load_dem(paths[1]))


@pytest.mark.parametrize("chunks", [0, -1, 2.5, True, "big", (3,), (3, 0), {"lat": 3}])
def test_bad_chunks(tmp_path, chunks):
    with pytest.raises(ValueError, match=r"Got chunks=.*positive whole number"):
        hp.load_dem(tile(tmp_path / "a.nc", 7, 45), chunks=chunks)


def test_without_dask_the_error_has_the_install_command(tmp_path, monkeypatch):
    path = tile(tmp_path / "a.nc", 7, 45)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"harmonica-polyprism\[dask\]"):
        hp.load_dem(path, chunks=4)


def test_saving_on_four_threads(tmp_path):
    path = tile(tmp_path / "a.nc", 7, 45)
    with dask.config.set(scheduler="threads", num_workers=4):
        hp.load_dem(path, chunks=1).to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(hp.load_dem(tmp_path / "out.nc"), hp.load_dem(path))


def test_chunks_are_read_under_the_locks_that_xarray_writes_under(tmp_path, monkeypatch):
    lazy, held, original = (
        hp.load_dem(tile(tmp_path / "a.nc", 7, 45), chunks=9),
        [],
        netCDF4.Dataset,
    )

    def watched(path):
        held.append(HDF5_LOCK.locked() and NETCDFC_LOCK.locked())
        return original(path)

    monkeypatch.setattr(netCDF4, "Dataset", watched)
    lazy.compute(scheduler="synchronous")
    assert set(held) == {True}


@pytest.mark.parametrize("order", [1, -1])
def test_the_lock_yields_to_a_writer_that_takes_them_in_either_order(monkeypatch, order):
    waiting = threading.Event()

    class Lock(threading.Semaphore):
        def __enter__(self):
            self.acquire()

        def acquire(self, blocking=True, timeout=None):
            if super().acquire(False):
                return True
            if blocking:
                waiting.set()
            return blocking and super().acquire(True, timeout)

    def read():
        with netcdf_lock():
            pass

    locks = Lock(), Lock()
    for name, lock in zip(("NETCDFC_LOCK", "HDF5_LOCK"), locks[::order], strict=True):
        monkeypatch.setattr(f"harmonica_polyprism.io.rasters.file_lock.{name}", lock)
    reader = threading.Thread(target=read, daemon=True)
    with locks[0]:
        reader.start()
        assert waiting.wait(60)
        assert locks[1].acquire(False)
        locks[1].release()
    reader.join(60)
    assert not reader.is_alive()
