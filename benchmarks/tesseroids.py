"""Scattered tesseroids beside Harmonica, and their error against brute force."""

import functools

import harmonica as hm
import numba
import numpy as np

import harmonica_polyprism as hp

from .common import heading, reference, row, timed

RADIUS = 6_371_000.0


def scattered(span: float) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """1,000 stations 10 km up and 3,000 crustal blocks of 1°, within ``span`` degrees of (0, 0)."""
    rng = np.random.default_rng(0)
    west, south = rng.uniform(-span, span, (2, 3000))
    bottom, top = RADIUS - rng.uniform(5e3, 4e4, 3000), np.full(3000, RADIUS)
    stations = (*rng.uniform(-span, span, (2, 1000)), np.full(1000, RADIUS + 1e4))
    bounds = np.column_stack([west, west + 1, south, south + 1, bottom, top])
    return stations, bounds, rng.uniform(100, 500, 3000)


def run(quick: bool = False) -> None:
    """Print the rows of this section."""
    heading(f"Tesseroids: g_z of 3,000 at 1,000 stations, {numba.get_num_threads()} threads")
    for span in (80, 10):
        ours, theirs = (
            timed(functools.partial(call, *scattered(span), "g_z"), 1 if quick else 3)
            for call in (hp.tesseroid_gravity, hm.tesseroid_gravity)
        )
        where = f"over {2 * span}° × {2 * span}°"
        row(f"tesseroid_gravity, {where}", ours.seconds, "s")
        row(f"speed-up over Harmonica, {where}", theirs.seconds / ours.seconds, "x", at_least=5)
        gap = abs(ours.result - theirs.result).max() / abs(ours.result).max()
        row("largest difference from it, of the largest value", gap, at_most=1e-2)

    count, brute, rng = (
        60 if quick else 400,
        reference("tesseroid_reference"),
        np.random.default_rng(1),
    )
    heading(f"Tesseroids: {count:,} random shapes, densities and stations, against brute force")
    compute = functools.partial(hp.tesseroid_gravity, origin="top", disable_checks=True)
    errors = [brute.error_of_scale(compute, *brute.random_case(rng)) for _ in range(count)]
    for name, worst in zip(("potential", "vector", "tensor"), np.max(errors, axis=0), strict=True):
        row(f"largest error of the {name}, of the scale", worst, at_most=1e-6)
