"""The inversion of a profile, on random basins of infinite strike."""

from typing import Any

import numpy as np
import xarray as xr

import harmonica_polyprism as hp

from .basins import KINDS
from .common import heading, row

#: The method was developed on seeds below this one.
FIRST_SEED = 3000
_FINE = np.linspace(-20.5e3, 20.5e3, 1026)  # the walls of the true columns, 40 m apart


def run(quick: bool = False, first_seed: int = FIRST_SEED) -> None:
    """Invert each basin from 0.2 and from 3 times its depth, and draw 40 samples for the first."""
    heading("A profile over a basin of 2,500 m, with 0.1 mGal of noise")
    stations, nodes = np.linspace(-20e3, 20e3, 81), np.linspace(-20e3, 20e3, 81)
    data = _gravity(stations, lambda x: 2500 * np.exp(-((x / 6e3) ** 2)), -400)
    data += np.random.default_rng(first_seed).normal(0, 0.1, data.size)
    flat = xr.DataArray(np.full(nodes.size, -500.0), {"distance": nodes})
    found = hp.invert_interface(data, flat, -400, coordinates=(stations, 1), uncertainty=0.1)
    errors = found.surface.values + 2500 * np.exp(-((nodes / 6e3) ** 2))
    row("greatest depth", -float(found.surface.min()), "m")
    row("rms error over the greatest depth", np.sqrt(np.mean(errors**2)) / 25, "%", at_most=4)

    count = 6 if quick else 60
    heading(f"{count} random profiles, from seed {first_seed}")
    converged, errors, apart, covered = np.array([_case(first_seed + n) for n in range(count)]).T
    row("cases that converge and fit, from both first guesses", converged.sum())
    row("rms error over the greatest depth: worst", errors.max(), "%", at_most=4)
    row("the same: mean", errors.mean(), "%")
    row("largest difference between first guesses, likewise", apart.max(), "%")
    row("nodes within two standard deviations: mean", covered.mean(), "%")
    row("the same: worst", covered.min(), "%")


def _gravity(stations: Any, depth: Any, density: Any) -> Any:
    """The field 1 m above a basin of long, narrow prisms."""
    floor = -depth((_FINE[1:] + _FINE[:-1]) / 2)
    prisms = np.column_stack(np.broadcast_arrays(_FINE[:-1], _FINE[1:], -1e9, 1e9, floor, 0))
    return hp.prism_gravity_polynomial((stations, 0, 1), prisms[floor < -1e-3], density, "g_z")


def _case(seed: int) -> tuple[float, ...]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % 3]
    deepest, centre, radius = rng.uniform((800, -3e3, 4e3), (3000, 3e3, 9e3))
    fault = centre + rng.uniform(-0.4, 0.4) * radius
    throw, dip, side = rng.uniform(0.25, 0.6), np.radians(rng.uniform(50, 89)), rng.choice([-1, 1])

    def depth(x: Any) -> Any:
        shape = np.exp(-(((x - centre) / radius) ** (4 if kind == "flat-floored" else 2)))
        if kind == "faulted":
            shape *= 1 - (side * (x - fault) * np.tan(dip) / deepest).clip(0, throw)
        return deepest * shape

    law = hp.ExponentialLaw(-rng.uniform(450, 550), rng.uniform(2500, 6000))
    density = law if seed // 3 % 3 else -rng.uniform(250, 450)
    stations, noise = rng.uniform(-20e3, 20e3, rng.integers(60, 121)), 0.03 * 7 ** rng.random()
    data = _gravity(stations, depth, density) + rng.normal(0, noise, stations.size)
    nodes = np.linspace(-20e3, 20e3, rng.integers(50, 101))
    true, greatest = -depth(nodes), depth(_FINE).max()
    keywords = {"coordinates": (stations, 1), "uncertainty": noise}
    keywords["bounds"] = None, 0 if seed % 2 else None

    def invert(share: float, samples: int) -> hp.InterfaceInversion:
        flat = xr.DataArray(np.full(nodes.size, -share * greatest), {"distance": nodes})
        return hp.invert_interface(data, flat, density, samples=samples, **keywords)

    shallow, deep = invert(0.2, 40), invert(3, 0)
    assert shallow.error is not None
    errors = abs(np.array([shallow.surface, deep.surface]) - true)
    return (
        shallow.converged and deep.converged,
        100 * np.sqrt(np.mean(errors**2, axis=1)).max() / greatest,
        100 * float(abs(deep.surface - shallow.surface).max()) / greatest,
        100 * np.mean(errors[0] <= 2 * shallow.error.values),
    )
