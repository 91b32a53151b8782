"""The survey engine's tolerance on hostile ground, against the tests' brute force in polar rays."""

import warnings

import numpy as np

import harmonica_polyprism as hp

from .common import heading, reference, row

DEFAULTS = np.array([0.001, *[0.01] * 3, *[0.05] * 6])  # The tolerances of the ten fields.


def run(quick: bool = False) -> None:
    """Print the largest error on each kind of ground, in tolerances."""
    hostile, exact = reference("hostile_ground"), reference("survey_reference")
    seeds = range(1 if quick else 4)
    heading(f"Survey sweep: {3 * len(seeds)} stations on each ground, each field by itself")
    for kind in hostile.KINDS:
        worst = 0.0
        for seed in seeds:
            grids, stations, keywords = hostile.case(kind, seed, exact.Ground)
            ground = exact.Ground(grids, keywords["surface"] == "sloped")
            radii = keywords["inner_radius"], keywords["radius"]
            # The reference has the tensor only in the air. Each void has edges for it to resolve.
            for station, count in zip(np.transpose(stations), (4, 10, 4), strict=True):
                fields = exact.fields(
                    station, ground, radii, rays=6000 if kind == "voids" else 1500
                )
                for name, tolerance in zip(exact.NAMES[:count], DEFAULTS, strict=False):
                    with warnings.catch_warnings(action="ignore"):
                        ours = hp.topographic_effect(station, grids, field=name, **keywords)
                    worst = max(worst, abs(ours - fields[name]) / tolerance)
        row(f"{kind}: largest error over the tolerance", worst, at_most=1)
