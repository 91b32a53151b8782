"""Lazy DEMs, against the same files read at once."""

import pickle
import sys

import numpy as np
import pytest
import xarray as xr

import harmonica_polyprism as hp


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
