"""Our terrain correction against the one that the USGS published for Clear Lake."""

import numpy as np
import pytest
from conftest import require

import harmonica_polyprism as hp
from harmonica_polyprism.io import sample_grids


@pytest.fixture(scope="module")
def clear_lake():
    """The table of stations and the DEMs."""
    return require(sample_grids.clear_lake)


@pytest.mark.filterwarnings("ignore:.*differ widely from the DEM")
def test_the_terrain_correction_agrees_with_the_usgs(clear_lake):
    """They had other DEMs and another program, so the two cannot agree to our tolerance."""
    table = clear_lake.table.iloc[np.random.default_rng(0).permutation(len(clear_lake.table))[:300]]
    stations = table[["longitude", "latitude", "height"]].to_numpy().T
    differences = abs(hp.terrain_correction(tuple(stations), clear_lake.dems) - table.TTC)
    median, high = np.percentile(differences, [50, 90])
    print(f"|ours - USGS|: median {median:.3f}, 90 % {high:.3f}; TTC {table.TTC.median()} mGal")
    assert median < 0.12
    assert high < 0.6
