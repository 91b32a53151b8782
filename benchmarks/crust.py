"""The eight layers of CRUST1.0 at satellite height, beside Harmonica's tesseroids."""

from typing import Any

import harmonica as hm
import numpy as np

import harmonica_polyprism as hp
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.io import sample_grids

from .common import GIB, heading, in_new_python, own_peak_bytes, reference, row, scaled_time, timed

HEIGHT, TOLERANCE = 250e3, 0.01
LAW, SEDIMENTS = hp.ExponentialLaw(1900, 2500, 2650), (2, 3, 4)
# Rows and columns: beside both poles, on both sides of 180°, Tibet, and the Gulf of Mexico.
NODES = (0, 0), (179, 200), (80, 0), (80, 359), (122, 268), (116, 90)


def run(quick: bool = False) -> None:
    """Print the speed-up, the cost of a law and of all fields, the errors and the memory."""
    heading(f"CRUST1.0: eight layers, at all {_model(quick)[0][0].size:,} nodes, 250 km up")
    boundaries, densities = _model(quick)
    repeats = 1 if quick else 3
    plain = timed(lambda: _gravity(boundaries, densities), repeats)
    law = timed(lambda: _gravity(boundaries, densities, compacting=True), repeats)
    ten = timed(lambda: _gravity(boundaries, densities, list(GRAVITY_FIELDS)), repeats)

    brute = reference("tesseroid_reference")
    filled = (boundaries.values[:-1] > boundaries.values[1:]).ravel()
    layers = [brute.tesseroids(boundaries[n], boundaries.values[n + 1]) for n in range(8)]
    boxes, values = np.vstack(layers)[filled], densities.values.ravel()[filled]
    longitude, latitude = (
        np.random.default_rng(0).permutation(each.ravel())
        for each in np.meshgrid(boundaries.longitude, boundaries.latitude)
    )
    tesseroids = boxes + brute.RADIUS * np.array([0, 0, 0, 0, 1, 1])

    def harmonica(count: int) -> Any:
        stations = longitude[:count], latitude[:count], np.full(count, brute.RADIUS + HEIGHT)
        return hm.tesseroid_gravity(stations, tesseroids, values, "g_z", disable_checks=True)

    sample = 32 if quick else 128
    theirs = scaled_time(harmonica, sample, longitude.size).seconds
    row("g_z: time", plain.seconds, "s")
    row(f"Harmonica, scaled from {sample} stations", theirs, "s")
    row("speed-up", theirs / plain.seconds, "x", at_least=None if quick else 1000)
    row(
        "with a compaction law, over that time",
        law.seconds / plain.seconds,
        "x",
        at_most=None if quick else 2,
    )
    row(
        "all ten fields, over that time",
        ten.seconds / plain.seconds,
        "x",
        at_most=None if quick else 5,
    )
    row("peak memory of g_z", in_new_python(memory, quick), "GiB", at_most=2)

    compacts = np.isin(np.arange(8), SEDIMENTS).repeat(longitude.size)[filled]
    floor = np.tile(boundaries.values[SEDIMENTS[0]].ravel(), 8)[filled][compacts]
    errors = []
    for node in NODES:
        j, i = (n // (3 if quick else 1) for n in node)
        station = boundaries.longitude.values[i], boundaries.latitude.values[j], HEIGHT
        rest = brute.gravity(station, boxes[~compacts], values[~compacts])
        exact = rest + brute.gravity(station, boxes[compacts], values[compacts])
        curved = rest + brute.gravity(
            station, boxes[compacts], lambda u: 2650 - 750 * np.exp(u / 2500), floor
        )
        ours = [
            plain.result[j, i],
            law.result[j, i],
            *(ten.result[n][j, i] for n in GRAVITY_FIELDS),
        ]
        errors.append(abs(np.array(ours) - [exact[3], curved[3], *exact]))
    worst = np.max(errors, axis=0)
    row(
        f"error at {len(NODES)} nodes, against brute force: g_z",
        worst[0],
        "mGal",
        at_most=TOLERANCE,
    )
    row("the same, with the law", worst[1], "mGal", at_most=TOLERANCE)
    row("the same, of ten fields: potential", worst[2], "J/kg", at_most=0.001)
    row("the same, of ten fields: vector", worst[3:6].max(), "mGal", at_most=TOLERANCE)
    row("the same, of ten fields: tensor", worst[6:].max(), "Eotvos", at_most=0.05)


def memory(quick: bool) -> float:
    """The peak memory in GiB of a process that reads the model and computes g_z."""
    _gravity(*_model(quick))
    return own_peak_bytes() / GIB


def _model(quick: bool) -> tuple[Any, Any]:
    """The boundaries and the densities, with latitudes ascending; every third node if quick."""
    nodes = slice(1, None, 3) if quick else slice(None)
    boundaries, densities = (g.sortby("latitude")[:, nodes, nodes] for g in sample_grids.crust1())
    return boundaries, densities[:8]


def _gravity(boundaries: Any, densities: Any, field: Any = "g_z", compacting: bool = False) -> Any:
    """Our fields at the default tolerances. A law runs on through all three sediments."""
    origin = boundaries[SEDIMENTS[0]] if compacting else 0.0
    if compacting:
        densities = [LAW if n in SEDIMENTS else each for n, each in enumerate(densities)]
    return hp.layered_gravity(boundaries, densities, field, origin=origin, upward=HEIGHT)
