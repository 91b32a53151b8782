"""``terrain_magnetic_cpfft`` against sums of magnetised prisms."""

import harmonica
import numpy as np
import pytest
from terrain_helpers import at_nodes, grid, hills, layer_prisms, method

import harmonica_polyprism as hp
from harmonica_polyprism import peer

TERRAIN = grid(hills((60, 84)))
PRISMS = layer_prisms(TERRAIN)
NODES = peer.hard_nodes(TERRAIN.values, 16)
STRIPES = np.sign(np.sin(np.arange(84) / 5 + 0.1)) * np.linspace(1, 3, 60)[:, None]
KINDS = {
    "uniform": (0.5, 1.5, -3.0),
    "vertical": (0, 0, 2),
    "reversals": tuple(STRIPES * part for part in (0.3, 0.5, -0.8)),
    "any direction": tuple(np.random.default_rng(0).normal(size=(3, 60, 84))),
    "varying with height": ([1.0, -1e-3], STRIPES, lambda u: np.exp(-u / 500)),
}


def on_prisms(magnetization):
    return [[m] if np.ndim(m) == 1 else np.ravel(m) if np.ndim(m) else m for m in magnetization]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("upward", [None, TERRAIN + 60, TERRAIN * 0.7], ids=["on", "over", "in"])
def test_b_over_the_nodes(kind, upward):
    with method("fft"):
        b = hp.terrain_magnetic_cpfft(TERRAIN, KINDS[kind], upward=upward)
    stations = at_nodes(TERRAIN, NODES, upward)
    expected = hp.prism_magnetic_polynomial(stations, PRISMS, on_prisms(KINDS[kind]), "b")
    np.testing.assert_allclose(b.to_dataarray().values[:, *NODES], expected, rtol=0, atol=0.05)


@pytest.mark.parametrize("kind", ["uniform", "varying with height"])
def test_scattered_stations_also_within_the_rock_and_on_its_walls(kind):
    stations = np.random.default_rng(1).uniform(-300, (6000, 6000, 900), (30, 3)).T
    stations[:, :2] = [[735, 700], [900, 945], [5, 5]]
    b = hp.terrain_magnetic_cpfft(TERRAIN, KINDS[kind], coordinates=tuple(stations))
    expected = hp.prism_magnetic_polynomial(stations, PRISMS, on_prisms(KINDS[kind]), "b")
    assert isinstance(b, tuple)
    np.testing.assert_allclose(b, expected, rtol=0, atol=0.05)


def test_total_field_anomaly_and_the_accessor_agree_with_harmonica():
    magnetization, angles = KINDS["any direction"], {"inclination": -40, "declination": 25}
    stations = at_nodes(TERRAIN, NODES, 1000.0)
    b = harmonica.prism_magnetic(stations, PRISMS, on_prisms(magnetization), "b")
    expected = np.dot(harmonica.magnetic_angles_to_vec(1, *angles.values()), b)
    field = "total_field_anomaly"
    anomaly = hp.terrain_magnetic_cpfft(TERRAIN, magnetization, field, upward=1000, **angles)
    assert (anomaly.name, anomaly.units) == (field, "nT")
    np.testing.assert_allclose(anomaly.values[NODES], expected, rtol=0, atol=0.05)
    properties = {f"magnetization_{axis}": m for axis, m in zip("enu", magnetization, strict=True)}
    axes = TERRAIN.easting.values, TERRAIN.northing.values
    layer = harmonica.prism_layer(axes, TERRAIN.values, 0, properties)
    np.testing.assert_allclose(layer.polyprism.magnetic(stations, "b"), b, rtol=0, atol=0.05)


@pytest.mark.parametrize("angles", [{}, {"inclination": 120, "declination": 0}])
def test_the_anomaly_needs_the_main_field(angles):
    with pytest.raises(ValueError, match="needs both as numbers"):
        hp.terrain_magnetic_cpfft(TERRAIN, (0, 0, 1), "total_field_anomaly", **angles)
