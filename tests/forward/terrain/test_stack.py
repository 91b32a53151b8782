"""Stacks of layers against exact prisms, spherical shells, and brute force on true positions."""

import warnings

import harmonica as hm
import numpy as np
import pyproj
import pytest
import tesseroid_reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import harmonica_polyprism as hp
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.forward.terrain.model import LayerGrids
from harmonica_polyprism.inputs.quantities import DENSITY
from harmonica_polyprism.io import sample_grids

G, RADIUS, FIELDS = 6.6743e-11, 6371e3, list(GRAVITY_FIELDS)


def random_stack(seed, shape=(9, 11), spacing=500.0):
    """Four boundaries, whose layers pinch out in about a third of the cells."""
    random = np.random.default_rng(seed)
    steps = random.uniform(-200, 400, (4, *shape)).clip(0)
    axes = {"northing": spacing * np.arange(shape[0]), "easting": spacing * np.arange(shape[1])}
    return xr.DataArray(500 - steps.cumsum(axis=0), axes, ("layer", *axes))


def layer_prisms(top, bottom):
    east, north = np.meshgrid(top.easting, top.northing)
    sides = east - 250, east + 250, north - 250, north + 250, bottom.values, top.values
    filled = (top > bottom).values
    return np.stack(sides, -1)[filled], filled


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([None, 900.0, 123.4]))
def test_a_stack_is_the_sum_of_harmonicas_prisms(seed, upward):
    stack = random_stack(seed)
    densities = 2000 + stack[:3]
    ours = hp.layered_gravity(stack, densities, FIELDS, upward=upward, tolerance=1e-4)
    assert_allclose(ours.upward, stack[0] if upward is None else upward)
    stations = *np.meshgrid(stack.easting, stack.northing), ours.upward.values
    layers = [layer_prisms(stack[n], stack[n + 1]) for n in range(3)]
    prisms = np.vstack([each for each, _ in layers])
    values = np.hstack([densities[n].values[filled] for n, (_, filled) in enumerate(layers)])
    for name in ("potential", "g_z", "g_zz"):
        exact = hm.prism_gravity(stations, prisms, values, name, parallel=False)
        assert abs(ours[name] - exact).max() <= ours[name].error_bound + 1e-9 <= 1.001e-4


def test_each_layer_has_its_own_form_of_density_and_its_own_origin():
    stack, law = random_stack(1), hp.ExponentialLaw(-500, 300)
    densities, origins = [1030, law, [2600, -0.2]], [0, "top", 100]
    stations = [130.0, 2020, 9000], [40.0, 1630, 0], [700.0, 50, -100]
    ours = hp.layered_gravity(
        list(stack), densities, FIELDS, origin=origins, coordinates=stations, tolerance=1e-4
    )
    for name, values in zip(FIELDS, ours, strict=True):
        exact = 0
        for n, (density, origin) in enumerate(zip(densities, origins, strict=True)):
            prisms = layer_prisms(stack[n], stack[n + 1])[0]
            density = np.tile(density, (len(prisms), 1)) if n == 2 else density
            exact += hp.prism_gravity_polynomial(stations, prisms, density, name, origin=origin)
        assert_allclose(values, exact, rtol=0, atol=1e-4)


def test_the_result_is_labelled_as_that_of_one_layer():
    stack = random_stack(2).assign_coords(layer=list("abcd")).isel(northing=slice(None, None, -1))
    ours = hp.layered_gravity(stack.transpose("easting", "layer", "northing"), [2670] * 3)
    top, bottom = (stack.isel(layer=n, drop=True).T for n in (0, -1))
    single = hp.terrain_cpfft(top, reference=bottom)
    xr.testing.assert_allclose(ours, single, atol=0.02)
    assert (ours.name, ours.attrs.keys()) == (single.name, single.attrs.keys())


def test_numbers_as_boundaries_take_the_nodes_of_a_density():
    density = (2000 + random_stack(3)[0]).assign_attrs(units="kg/m3")
    expected = hp.terrain_cpfft(
        xr.DataArray(0 * density.values, density.coords), density, reference=-90
    )
    assert_allclose(hp.layered_gravity([0, -90], [density]), expected, atol=0.01)


@pytest.mark.parametrize("radius", [RADIUS, 1737e3])
def test_shells_outside_on_and_inside(radius):
    axes = {"latitude": np.arange(-75.0, 90, 30), "longitude": np.arange(-165.0, 180, 30)}
    top = xr.DataArray(np.full((6, 12), 2e3), axes)

    def density(z):
        return 2000 - 0.05 * z if z > -8e3 else 3000 - 500 * np.exp((z + 8e3) / 9e3)

    def integral(power, low, high):
        low, high = np.clip([low, high], -30e3, 2e3)
        parts = (min(low, -8e3), min(high, -8e3)), (max(low, -8e3), max(high, -8e3))
        return sum(quad(lambda z: density(z) * (radius + z) ** power, *p)[0] for p in parts)

    heights = np.array([250e3, 2e3, -3e3, -8e3, -20e3, -50e3])
    stations = [0, 10, 180, -179, 40, 3], [90, 20, 5, -80, -33, 44], heights
    potential, g_z, g_n = hp.layered_gravity(
        [top, -8e3, -30e3],
        [[2000, -0.05], hp.ExponentialLaw(2500, 9e3, 3000)],
        ["potential", "g_z", "g_n"],
        origin=[0, "top"],
        coordinates=stations,
        tolerance={"potential": 0.01, "g_z": 0.01, "g_n": 0.01},
        planet=radius,
    )
    below = 4 * np.pi * G * np.array([integral(2, -30e3, h) for h in heights])
    above = 4 * np.pi * G * np.array([integral(1, h, 2e3) for h in heights])
    assert_allclose(potential, below / (radius + heights) + above, rtol=0, atol=0.01)
    assert_allclose(g_z, 1e5 * below / (radius + heights) ** 2, rtol=0, atol=0.01)
    assert_allclose(g_n, 0, atol=0.01)


def test_crust1_draws_no_warning():
    boundaries, densities = sample_grids.crust1()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        g_z = hp.layered_gravity(boundaries, densities[:8], coordinates=(0, 0, 1e9))
    radii, latitudes = RADIUS + boundaries.values, np.radians(boundaries.latitude.values)[:, None]
    solid_angles = 2 * np.radians(1) * np.sin(np.radians(0.5)) * np.cos(latitudes)
    mass = (densities.values[:8] * -np.diff(radii**3, axis=0) / 3 * solid_angles).sum()
    assert_allclose(g_z, 1e5 * G * mass / (1e9 + RADIUS) ** 2, rtol=5e-3)


def test_crossing_boundaries_are_refused_with_their_place():
    stack = random_stack(4)
    stack[2, 3, 5] = stack[1, 3, 5] + 7
    with pytest.raises(ValueError, match=r"1 of 99.*\[2\].* 7 m above.*\[1\].*2500, northing 1500"):
        hp.layered_gravity(stack, [1000, 2000, 3000])
    stack[1, 3, 5], stack[2, 3, 5] = np.nan, 900
    with pytest.raises(ValueError, match=r"\[2\].*above boundaries\[0\]"):
        hp.layered_gravity(stack, [1000, 2000, 3000])


def test_rounding_does_not_make_boundaries_cross():
    top = random_stack(5)[0]
    assert abs(hp.layered_gravity([top, top.astype("float32")], [2670])).max() < 1e-4


def test_nan_draws_a_warning_only_where_a_layer_is_present():
    stack = random_stack(6)[:2]
    density = xr.where(stack[0] > stack[1], 2000.0, np.nan)
    assert_allclose(
        hp.layered_gravity(stack, [density]), hp.layered_gravity(stack, [2000]), atol=0.02
    )
    with pytest.warns(UserWarning, match="99 in layer 1"):
        hp.layered_gravity([*stack, -5000], [2000, density * np.nan])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda s: (s + RADIUS, [1000] * 3), ValueError, "radii"),
        (lambda s: (s + 1737e3, [1000] * 3), ValueError, "radii"),
        (lambda s: (s, [1000] * 4), ValueError, "4 boundaries and 4 densities"),
        (lambda s: (s[0], [1000]), ValueError, "Stack them"),
        (lambda s: (s, 1000), TypeError, "Pass a list"),
        (lambda _: ([0, -10], [1000]), TypeError, "no nodes"),
        (lambda s: ([s[0], np.nan], [1000]), ValueError, r"boundaries\[1\] is NaN"),
    ],
)
def test_bad_stacks_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        hp.layered_gravity(*change(random_stack(7)))


def test_a_stack_too_large_for_memory_is_refused():
    axis = np.arange(300_000.0)
    top = xr.DataArray(np.broadcast_to(1.0, (axis.size,) * 2), {"northing": axis, "easting": axis})
    with pytest.raises(MemoryError, match="2 layers of 300000 × 300000"):
        hp.layered_gravity([top, 0, -10], [1000, 2000])


def mapped_stack(code, centre, spacing, size=16):
    stack = 8 * random_stack(8, (size, size), spacing)[:3] - 3000
    half = spacing * (size - 1) / 2
    return stack.assign_coords(
        easting=stack.easting + centre[0] - half, northing=stack.northing + centre[1] - half
    ).assign_attrs(crs=f"EPSG:{code}")


def on_true_positions(stack, densities, station):
    """The ten fields, by Gauss points at their geodesic distances and with their true areas."""
    projection = pyproj.Proj(stack.crs)
    geod, half = projection.crs.get_geod(), float(stack.easting[1] - stack.easting[0]) / 2
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x, y = (np.add.outer(stack[d].values, half * nodes).ravel() for d in ("easting", "northing"))
    places = projection(*np.meshgrid(x, y), inverse=True)
    along = np.tile(half * weights, stack.easting.size)
    areas = np.outer(along, along) / projection.get_factors(*places).areal_scale
    start = projection(*station[:2], inverse=True)
    azimuth, _, distance = geod.inv(*(np.full(areas.shape, v) for v in start), *places)
    east = geod.inv(*start, *projection(station[0] + 1, station[1], inverse=True))[0]
    turn, angle = np.radians(east - azimuth), distance / RADIUS
    unit = np.array([np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn), np.cos(angle)])
    radii, total = RADIUS + stack.values.repeat(6, 1).repeat(6, 2), 0
    for top, bottom, density in zip(radii, radii[1:], densities, strict=False):
        for node, weight in zip(nodes, weights, strict=True):
            r = (top + bottom) / 2 + node * (top - bottom) / 2
            mass = density * weight * (top - bottom) / 2 * areas * (r / RADIUS) ** 2
            e, n, z = r * unit[0], r * unit[1], RADIUS + station[2] - r * unit[2]
            q = (e**2 + n**2 + z**2) ** -0.5
            pairs = (e, e), (n, n), (z, z), (e, n), (e, z), (n, z)
            tensor = [1e9 * (3 * a * b * q**5 - (a is b) * q**3) for a, b in pairs]
            total += G * (mass * [q, *(1e5 * a * q**3 for a in (e, n, z)), *tensor]).sum((1, 2))
    return dict(zip(FIELDS, total, strict=True))


MAPS = {
    "UTM": (32632, (750e3, 5e6), 5e3),
    "polar stereographic": (3031, (500e3, -900e3), 40e3),
    "Mercator": (3395, (1e6, 7e6), 10e3),
}
FINE = {"potential": 0.001, "g_z": 0.01, "g_zz": 0.01, "g_n": 0.01}


@pytest.mark.parametrize("name", MAPS)
def test_distances_and_areas_on_a_conformal_map_are_true(name):
    stack, densities, height = mapped_stack(*MAPS[name]), [1000, 2700], 1.2 * MAPS[name][2]
    tolerance = {"potential": 0.1, "g_z": 0.05, "g_zz": 0.1, "g_n": 0.5} if name != "UTM" else FINE
    ours = hp.layered_gravity(
        stack, densities, list(tolerance), upward=height, curvature=True, tolerance=tolerance
    )
    for row, column in (0, 0), (7, 9), (15, 3):
        node = ours.isel(northing=row, easting=column)
        exact = on_true_positions(
            stack, densities, (node.easting.item(), node.northing.item(), height)
        )
        for field, allowed in tolerance.items():
            assert abs(node[field] - exact[field]) <= node[field].error_bound <= allowed
        assert abs(node.g_zz - exact["g_zz"]) <= 0.01


def test_a_map_that_is_not_conformal_says_what_remains():
    stack, station = mapped_stack(3035, (6e6, 4.5e6), 5e3), (6.01e6, 4.48e6, 6e3)
    with pytest.warns(UserWarning, match="with direction. The error is estimated at") as caught:
        ours = hp.layered_gravity(stack, [1000, 2700], coordinates=station, curvature=True)
    estimate = float(str(caught[0].message).split("estimated at ")[1].split()[0])
    assert abs(ours - on_true_positions(stack, [1000, 2700], station)["g_z"]) < estimate


def test_the_estimate_covers_the_error_on_the_ground():
    """On Mercator's map of a sphere, each cell is exactly a tesseroid."""
    stack = mapped_stack(3395, (0, -5e6), 1e3).assign_attrs(crs=f"+proj=merc +R={RADIUS}")
    with pytest.warns(UserWarning, match="cannot be made true.*mGal in g_n"):
        ours = hp.layered_gravity(stack, [1000, 2700], FIELDS, upward=stack[0] + 5, curvature=True)
    projection, (x, y) = pyproj.Proj(stack.crs), np.meshgrid(stack.easting, stack.northing)
    (west, south), (east, north) = (projection(x + d, y + d, inverse=True) for d in (-500, 500))
    sides = np.broadcast_arrays(west, east, south, north, stack.values[1:], stack.values[:-1])
    boxes, densities = np.stack(sides, -1).reshape(-1, 6), np.repeat([1000, 2700], x.size)
    filled = boxes[:, 5] > boxes[:, 4]
    assert ours.g_z.error_bound <= 0.01
    for node in (0, 15), (6, 7):
        station = *projection(x[node], y[node], inverse=True), ours.upward.values[node]
        exact = tesseroid_reference.gravity(station, boxes[filled], densities[filled])
        for name, value in zip(FIELDS, exact, strict=True):
            assert abs(ours[name].values[node] - value) <= ours[name].error_bound


def test_a_law_may_have_gridded_parameters():
    stack = random_stack(9)
    law = hp.ExponentialLaw(-400 + stack[3] / 10, 300)
    ours = hp.layered_gravity(stack[:3], [1000, law], origin="top", upward=600)
    water = hp.terrain_cpfft(stack[0], 1000, reference=stack[1], upward=600)
    cover = hp.terrain_cpfft(stack[1], law, reference=stack[2], origin="top", upward=600)
    assert_allclose(ours, water + cover, rtol=0, atol=0.03)


def test_empty_cells_between_two_flat_surfaces():
    flat, density = np.zeros((1, 3)), np.array([[[1.0, np.nan, 1.0], [1.0, 1.0, 1.0]]])
    layer = LayerGrids(None, flat, flat - 1, None, None, (density,), 3, {}, 1.0, DENSITY, (False,))
    assert layer.empty_cells().tolist() == [[False, True, False], [False, False, False]]
