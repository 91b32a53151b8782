"""Geographic grids and curvature, against an independent sum of tesseroids."""

import harmonica
import numpy as np
import pytest
import tesseroid_reference as reference
import xarray as xr
from terrain_helpers import DEFAULTS, FIELDS, at_nodes, grid, hills, method

import harmonica_polyprism as hp

NODES = np.array([0, 31, 59]), np.array([74, 40, 3])
TOLERANCES = np.array([DEFAULTS[name] for name in FIELDS])[:, None]
# South, west, and the spacings of both, in degrees.
PLACES = {
    "3 seconds in the Alps": (45.8, 6.8, 1 / 1200, 1 / 1200),
    "1 minute up to 80 degrees south": (-80.0, 20.0, 1 / 60, 1 / 60),
    "3 by 30 seconds at 88 degrees south": (-88.0, 20.0, 1 / 1200, 1 / 120),
    "10 minutes across the equator and 180 degrees": (-4.0, 174.0, 1 / 6, 1 / 6),
}


def geographic(south, west, dy, dx, shape=(60, 75)):
    axes = {
        "latitude": south + dy * np.arange(shape[0]),
        "longitude": west + dx * np.arange(shape[1]),
    }
    return xr.DataArray(2000 + hills(shape, 2000), axes)


def exact(topography, stations, density=2670.0):
    boxes = reference.tesseroids(topography)
    return np.transpose([reference.gravity(s, boxes, density) for s in zip(*stations, strict=True)])


def test_the_reference_agrees_with_harmonica():
    topography = geographic(45, 6, 0.1, 0.1, (6, 7))
    boxes = reference.tesseroids(topography) + np.array([0, 0, 0, 0, 1, 1]) * reference.RADIUS
    station = 6.2, 45.9, reference.RADIUS + 3e4
    theirs = [
        harmonica.tesseroid_gravity(station, boxes, np.full(42, 2670.0), f)
        for f in ("potential", "g_z")
    ]
    np.testing.assert_allclose(
        exact(topography, ([6.2], [45.9], [3e4]))[[0, 3], 0], theirs, rtol=1e-3
    )


@pytest.mark.parametrize("place", PLACES)
def test_ten_fields_in_each_stations_frame(place):
    topography = geographic(*PLACES[place])
    upward = topography + 0.01
    stations = at_nodes(topography, NODES, upward)
    between = (
        stations[0] + 0.3 * PLACES[place][3],
        stations[1] - 0.4 * PLACES[place][2],
        stations[2],
    )
    with method("fft"):
        fields = hp.terrain_cpfft(topography, field=FIELDS, upward=upward).to_dataarray().values
    assert (abs(fields[:, *NODES] - exact(topography, stations)) < TOLERANCES).all()
    expected = exact(topography, between)
    for way in ("fft", "direct"):
        with method(way):
            fields = hp.terrain_cpfft(topography, field=FIELDS, coordinates=between)
        assert (abs(fields - expected) < TOLERANCES).all()


def test_a_law_and_a_radius():
    topography, law = geographic(60, 6, 1 / 120, 1 / 60), hp.ExponentialLaw(2500, 9000)
    with method("fft"):
        fields = hp.terrain_cpfft(
            topography, law, FIELDS, upward=4100, radius=20e3, inner_radius=1500
        )
    for n, station in enumerate(zip(*at_nodes(topography, NODES, 4100.0), strict=True)):
        boxes = reference.tesseroids(topography)
        centres = reference.frame(boxes[:, :2].mean(axis=1), boxes[:, 2:4].mean(axis=1))[:, 2]
        distance = reference.RADIUS * np.arccos(
            (centres @ reference.frame(*station[:2])[2]).clip(max=1)
        )
        expected = reference.gravity(
            station, boxes[(distance > 1500) & (distance <= 20e3)], lambda z: law(-z)
        )
        actual = fields.to_dataarray().values[:, *NODES][:, n]
        assert (abs(actual - expected) < TOLERANCES[:, 0]).all()


def test_magnetization_follows_each_cells_frame():
    topography = geographic(62, 10, 1 / 30, 1 / 15)
    magnetization = 1.0, [2.0, 1e-4], lambda z: -3 * np.exp(-z / 4000)
    b = hp.terrain_magnetic_cpfft(topography, magnetization, upward=4200).to_dataarray().values
    boxes = reference.tesseroids(topography)
    for n, station in enumerate(zip(*at_nodes(topography, NODES, 4200.0), strict=True)):
        expected = reference.magnetic(
            station, boxes, lambda z: [1 + 0 * z, 2 + 1e-4 * z, -3 * np.exp(-z / 4000)]
        )
        np.testing.assert_allclose(b[:, *NODES][:, n], expected, rtol=0, atol=0.05)


def test_a_projected_grid_with_curvature_is_a_piece_of_the_globe():
    """Along the equator, a narrow strip of longitude and latitude is true to scale."""
    globe = geographic(-0.0295, 0, 1e-3, 2e-2)
    step = reference.RADIUS * np.radians(1)
    flat = grid(globe.values, 1e-3 * step, 2e-2 * step)
    for function, source, field, tolerance in (
        (hp.terrain_cpfft, 2670, "g_z", 0.02),
        (hp.terrain_magnetic_cpfft, (1, 2, -3), "b_u", 0.1),
    ):
        expected = function(globe, source, field).values
        assert abs(function(flat, source, field, curvature=True) - expected).max() < tolerance
        assert abs(function(flat, source, field) - expected).max() > 2 * tolerance
    np.testing.assert_allclose(
        hp.terrain_cpfft(globe, curvature=False), hp.terrain_cpfft(flat), atol=0.02
    )


def test_longitudes_may_wrap_either_way():
    topography = geographic(-17, 179.5, 1 / 60, 1 / 60)
    wrapped = topography.assign_coords(longitude=(topography.longitude + 180) % 360 - 180)
    both = [hp.terrain_cpfft(heights, tolerance=5e-7) for heights in (wrapped, topography)]
    np.testing.assert_allclose(*both, atol=1e-6)
    g_z = hp.terrain_cpfft(wrapped, coordinates=([180.2, -179.8], -16.5, 5000))
    assert g_z[0] == pytest.approx(g_z[1], abs=1e-6)


def test_a_whole_shell_attracts_like_a_point():
    axes = {"lat": np.arange(-87.5, 90, 5), "lon": np.arange(-180.0, 181, 5)}
    shell = xr.DataArray(np.full((36, 73), 1000.0), axes)
    outer = reference.RADIUS + 1000
    mass = 2670 * 4 / 3 * np.pi * (outer**3 - reference.RADIUS**3)
    g_z = hp.terrain_cpfft(shell, coordinates=([179.0, -180, 11], [3.0, -41, 79], 1000))
    np.testing.assert_allclose(g_z, 1e5 * reference.G * mass / outer**2, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("topography", "reason"),
    [
        (geographic(84, 0, 1 / 200, 1 / 20, (1000, 1000)), "beyond 85° of latitude"),
        (geographic(-30, 0, 1 / 20, 0.36, (1000, 1000)), "span 360° of longitude"),
    ],
)
def test_a_grid_that_cannot_be_served_is_refused_with_the_reason(topography, reason):
    with pytest.raises(ValueError, match=reason):
        hp.terrain_cpfft(topography, hp.ExponentialLaw(2670, 9000), origin="top", inner_radius=1e3)
