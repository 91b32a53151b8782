"""Random terrain calls, and their errors against exact prisms or brute-force tesseroids."""

import contextlib
import warnings
from unittest import mock

import numpy as np
import tesseroid_reference as reference
import xarray as xr
from terrain_helpers import FIELDS, grid, hills, layer_prisms

import harmonica_polyprism as hp
from harmonica_polyprism.engines.cpfft.far import antiderivatives
from harmonica_polyprism.engines.cpfft.planning import plan
from harmonica_polyprism.fields import ORDERS
from harmonica_polyprism.forward.terrain import planning

PLACES = ("plane", "plane", "plane", "sphere", "wide band", "globe")
DENSITIES = ("number", "grid", "law", "law from the top", "layered law")


def _topography(place, rng, forced):
    """A grid of zeros, and the length of a cell."""
    sizes = (12, 70 if place == "plane" else 36)
    if not forced:  # Large enough for the planner to choose the FFT by itself.
        sizes = (100, 300) if place == "plane" else (50, 90)
    shape = tuple(rng.integers(*sizes, 2))
    if place == "plane":
        cell = 10 ** rng.uniform(0.5, 3.3)
        return grid(np.zeros(shape), cell, cell * 2 ** rng.uniform(-1, 1), 5e6, 4e5), cell
    step = 10 ** rng.uniform(-3, -0.7) if place == "sphere" else rng.uniform(40, 70) / shape[0]
    latitude = rng.uniform(-75, 75 - step * shape[0]) + step * np.arange(shape[0])
    longitude = 170 + step * np.arange(shape[1]) * rng.uniform(0.5, 1)
    if place == "globe":
        latitude = np.linspace(rng.choice([-90, 30]), 90, shape[0])
        span = rng.choice([360, 360, rng.uniform(200, 360)])  # No FFT fits the last.
        longitude, step = np.linspace(0, span, shape[1], endpoint=False), 1
    return xr.DataArray(
        np.zeros(shape), {"latitude": latitude, "longitude": longitude}
    ), 111e3 * step


def _density(kind, shape, span, rng):
    if kind in ("number", "grid"):
        return rng.uniform(-3000, 3000, shape if kind == "grid" else ())
    if kind == "layered law":
        return hp.LayeredLaw(np.sort(rng.uniform(0, span, 3)), rng.uniform(-600, 600, 4))
    scale = span * 2 ** rng.uniform(-1, 2)
    laws = (
        hp.ExponentialLaw(-500, scale),
        hp.CompactionLaw(0.4, scale),
        hp.HyperbolicLaw(-400, scale),
    )
    return laws[rng.integers(3)]


def _exact(topography, base, density, origin, station, radii):
    """The ten fields at one station."""
    curved = "latitude" in topography.dims
    boxes = (reference.tesseroids if curved else layer_prisms)(topography, base)
    x, y = boxes[:, :2].mean(axis=1), boxes[:, 2:4].mean(axis=1)
    distance = np.hypot(x - station[0], y - station[1])
    if curved:
        boxes[:, 2:4] = boxes[:, 2:4].clip(-90, 90)
        chord = reference.frame(x, y)[:, 2] - reference.frame(*station[:2])[2]
        distance = 2 * reference.RADIUS * np.arcsin(np.linalg.norm(chord, axis=1).clip(0, 2) / 2)
    kept = (distance <= radii[1]) & ((distance > radii[0]) | (radii[0] == 0))
    if not kept.any():
        return np.zeros(10)
    boxes = boxes[kept]
    density = (
        density if callable(density) else np.broadcast_to(density, topography.shape).ravel()[kept]
    )
    if not curved:
        return np.array(hp.prism_gravity_polynomial(station, boxes, density, FIELDS, origin=origin))
    if not callable(density):
        return reference.gravity(station, boxes, density)
    origins = boxes[:, 5] if origin == "top" else np.full(len(boxes), origin)
    slices = np.repeat(boxes, 4, axis=0)
    edges = np.linspace(boxes[:, 4], boxes[:, 5], 5).T
    slices[:, 4], slices[:, 5] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return reference.gravity(station, slices, lambda u: density(-u), np.repeat(origins, 4))


def _fast_plan(problem, tolerances):
    """Small grids are cheapest to sum directly: take the FFTs wherever they serve."""
    fast = plan.plan_convolutions(problem, tolerances)
    return (
        fast
        or plan.plan_parallels(problem, tolerances)
        or plan.plan_direct_sum(problem, tolerances)
    )


def run_case(seed, forced=True):
    """
    What kind of case it is, and its largest error in tolerances.

    If ``forced``, the grid is small and a fast method is imposed. Otherwise nothing is replaced.
    """
    rng, place = np.random.default_rng(seed), PLACES[seed % len(PLACES)]
    kind = rng.choice(DENSITIES[: 5 if place == "plane" else 4])
    topography, cell = _topography(place, rng, forced)
    relief, thin = min(cell * 10 ** rng.uniform(-1, 1.3), 8000), rng.random() < 0.25
    topography += hills(topography.shape, relief, seed) - 10 + rng.choice([0.01, -1.01]) * relief
    base = topography.values - relief * 10 ** rng.uniform(-4, -1.5) if thin else 0.0
    highest = max(float(topography.max()), np.max(base))
    origin = "top" if kind == "law from the top" else highest
    density = _density(kind, topography.shape, relief, rng)
    # The brute force needs stations outside the mass; prisms take them on it and in it.
    drape = np.maximum(topography.values, base) + min(cell * 10 ** rng.uniform(-2, 0), 5e4)
    heights = [
        np.full_like(drape, drape.max()),
        drape,
        topography.values,
        (topography + base).values / 2,
    ]
    upward = heights[rng.integers(4 if place == "plane" else 2)]
    limited = rng.random() < 0.3 and place != "globe"
    radius = cell * rng.uniform(3, 25) if limited else np.inf
    radii = (radius * rng.uniform(0.1, 0.6) if limited and rng.random() < 0.4 else 0.0), radius
    (north, east), count = (topography[d].values for d in topography.dims), 3
    rows, columns = rng.integers(north.size, size=count), rng.integers(east.size, size=count)
    rows[0], columns[1] = north.size - 1 - (place == "globe"), 0
    stations = np.array([east[columns], north[rows], upward[rows, columns]])
    if scattered := rng.random() < 0.35:
        stations[0] += rng.uniform(-0.45, 0.45, count) * (east[1] - east[0])
        stations[1] += rng.uniform(-0.45, 0, count) * (north[1] - north[0]) * (rows > 0)
    exact = np.array([_exact(topography, base, density, origin, s, radii) for s in stations.T]).T
    sizes = np.array([abs(exact[np.equal(ORDERS, order)]).max() for order in ORDERS]) + 1e-12
    tolerances = sizes * 10 ** rng.uniform(-6.5 if place == "plane" else -4.5, -2)
    chosen = [[3], [3], [0], [6], list(range(10))][rng.integers(5)]
    if place == "globe" and (abs(stations[1]) == 90).any():
        chosen = [3]  # A pole has no east or north.
    names = [FIELDS[n] for n in chosen]
    if scattered and place == "globe":  # So many that their parallels are interpolated.
        crowd = np.repeat(stations, 60, axis=1)
        crowd[1] = (crowd[1] + rng.uniform(-0.5, 0.5, crowd.shape[1])).clip(-89.9, 89.9)
        stations = np.hstack([stations, crowd])
    keywords = {"coordinates": tuple(stations)} if scattered else {"upward": upward}
    keywords |= {"reference": base, "origin": origin, "radius": radius, "inner_radius": radii[0]}
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if forced:
            stack.enter_context(mock.patch.object(planning, "make_plan", _fast_plan))
            stack.enter_context(
                mock.patch.object(antiderivatives, "_FEWEST_CELLS", seed % 5 // 4 * 1e9)
            )
        wanted = dict(zip(names, tolerances[chosen], strict=True))
        ours = hp.terrain_cpfft(topography, density, names, tolerance=wanted, **keywords)
        method = (
            []
            if forced
            else [hp.terrain_plan(topography, density, names, tolerance=wanted, **keywords).method]
        )
    ours = np.array(ours)[:, :count] if scattered else ours.to_dataarray().values[:, rows, columns]
    labels = [
        place,
        str(kind),
        *method,
        *["thin layer"] * thin,
        *["radius"] * limited,
        *["scattered"] * scattered,
    ]
    return labels, float((abs(ours - exact[chosen]) / tolerances[chosen, None]).max())


def run_stack(seed):
    """A random stack on the globe or the plane: its kind, and its largest error in tolerances."""
    rng, place = np.random.default_rng(seed), ("globe", "globe", "plane")[seed % 3]
    zeros, cell = _topography(place, rng, forced=True)
    relief = min(cell * 10 ** rng.uniform(-1, 1), 8000)
    surfaces = [zeros + hills(zeros.shape, relief, seed)]
    for n in range(3):  # Each layer pinches out somewhere.
        surfaces.append(
            surfaces[-1] - (hills(zeros.shape, relief, seed + n + 1) - relief / 4).clip(0)
        )
    densities = [_density(rng.choice(DENSITIES[:3]), zeros.shape, relief, rng) for _ in range(3)]
    upward = surfaces[0] + min(cell * 10 ** rng.uniform(-2, 0.5), 3e5)
    (north, east), exact = (zeros[d].values for d in zeros.dims), np.zeros((10, 3))
    rows, columns = rng.integers(1, north.size - 1, 3), rng.integers(east.size, size=3)
    for n, (j, i) in enumerate(zip(rows, columns, strict=True)):
        station = east[i], north[j], float(upward[j, i])
        for top, base, density in zip(surfaces, surfaces[1:], densities, strict=False):
            exact[:, n] += _exact(top, base.values, density, "top", station, (0.0, np.inf))
    sizes = np.array([abs(exact[np.equal(ORDERS, order)]).max() for order in ORDERS])
    tolerances = sizes * 10 ** rng.uniform(-4.5, -2)
    keywords = {"tolerance": dict(zip(FIELDS, tolerances, strict=True)), "origin": "top"}
    with warnings.catch_warnings(action="ignore"):
        ours = hp.layered_gravity(surfaces, densities, FIELDS, upward=upward, **keywords)
    errors = abs(ours.to_dataarray().values[:, rows, columns] - exact) / tolerances[:, None]
    return f"stack, {place}", float(errors.max())
