"""The models that we hand to Harmonica are the ones that we claim to compare with."""

import harmonica
import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from harmonica_polyprism import peer


def test_the_terrain_sum_is_that_of_a_prism_layer():
    heights = np.random.default_rng(1).uniform(100, 900, (5, 7))
    easting, northing = 1e3 + 60.0 * np.arange(7), 90.0 * np.arange(5)
    grid = xr.DataArray(heights, {"northing": northing, "easting": easting})
    layer = harmonica.prism_layer(
        (easting, northing), heights, 0, {"density": np.full(heights.shape, 2500.0)}
    )
    expected = layer.prism_layer.gravity((*np.meshgrid(easting, northing), heights), "g_z")
    nodes = peer.hard_nodes(heights, 12)
    np.testing.assert_allclose(peer.terrain_sum(grid, 2500.0, nodes).g_z, expected[nodes])


def test_slices_fill_each_prism_with_its_mean_densities():
    prisms = np.array([[0.0, 1, 2, 3, -6, 0], [4, 5, 6, 7, 0, 2]])
    slices, density = peer.uniform_slices(prisms, Polynomial([0, 0, 3]), 2)
    np.testing.assert_array_equal(slices[:, :4], prisms[[0, 0, 1, 1], :4])
    np.testing.assert_array_equal(slices[:, 4:], [[-6, -3], [-3, 0], [0, 1], [1, 2]])
    np.testing.assert_allclose(density, [63, 9, 1, 7])


def test_the_sampled_nodes_include_the_hard_ones():
    heights = np.zeros((30, 40))
    heights[5, 6], heights[20, 9] = 10, -10
    heights[12, 29], heights[12, 31] = -9, 9
    nodes = set(zip(*peer.hard_nodes(heights, 16), strict=True))
    assert len(nodes) == 16
    assert nodes >= {(5, 6), (20, 9), (12, 30), (0, 0), (0, 39), (29, 0), (29, 39)}
