"""Our terrain correction against the one that the USGS published for Clear Lake."""

import warnings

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


@pytest.fixture(scope="module")
def survey(clear_lake):
    table, dems = clear_lake
    return table.sample(400, random_state=0), dems


def test_heights_from_gnss(survey):
    table, dems = survey
    geoid = hp.load_dem(require(lambda: hp.fetch_sample("earth-geoid-10arcmin.nc")))
    points = table.longitude, table.latitude, table.zWGS84
    with warnings.catch_warnings(action="ignore"):
        ours = hp.reduce_gravity(points, None, dems, geoid=geoid, heights="ellipsoid")
    assert abs(ours.terrain_correction_mgal - table.TTC).median() < 0.12


def test_the_anomaly_of_1967_and_isostasy(survey):
    table, dems = survey
    points = table.longitude, table.latitude, table.height
    roots = {"isostasy": True, "compensation_depth": 25e3, "density_contrast": 400}
    with warnings.catch_warnings(action="ignore"):
        ours = hp.reduce_gravity(points, table.OG, dems, ellipsoid="GRS67", **roots)
    assert abs(ours.complete_bouguer_anomaly_mgal - table.CBA).median() < 0.2
    far = {"inner_radius": 166_735, "radius": np.inf, "station_height": "free"}
    beyond = hp.topographic_effect(points, dems[1], **far)
    beyond += hp.isostatic_effect(
        points, dems[1], compensation_depth=25e3, density_contrast=400, **far
    )
    assert (ours.isostatic_effect_mgal + beyond - (table.CBA - table.ISO)).std() < 0.6
