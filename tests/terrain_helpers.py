"""Grids for the terrain tests, and Harmonica's exact sums over them."""

from contextlib import contextmanager
from unittest import mock

import harmonica
import numpy as np
import xarray as xr

from harmonica_polyprism.engines.cpfft.planning import plan
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.forward.terrain import planning
from harmonica_polyprism.peer import column_prisms

FIELDS = list(GRAVITY_FIELDS)
DEFAULTS = {name: (0.001, 0.01, 0.05)[field.order] for name, field in GRAVITY_FIELDS.items()}


def grid(heights, dy=90.0, dx=70.0, south=0.0, west=0.0):
    rows, columns = np.shape(heights)
    axes = {
        "northing": ("northing", south + dy * np.arange(rows), {"units": "m"}),
        "easting": ("easting", west + dx * np.arange(columns), {"units": "m"}),
    }
    return xr.DataArray(heights, axes, ("northing", "easting"))


def hills(shape, relief=900.0, seed=0):
    """Rough, lopsided terrain between 10 m and ``10 + relief``."""
    noise = np.random.default_rng(seed).normal(size=shape).cumsum(axis=0).cumsum(axis=1)
    return 10 + relief * (noise - noise.min()) / np.ptp(noise)


def layer_prisms(topography, reference=0.0):
    """The prisms of ``harmonica.prism_layer``, NaN cells included."""
    heights = topography.values.astype(float)
    bottom, top = np.minimum(heights, reference), np.maximum(heights, reference)
    return column_prisms(topography.easting.values, topography.northing.values, bottom, top)


def exact(topography, coordinates, field, density=2670.0, reference=0.0):
    """Harmonica's sum over all columns."""
    prisms = layer_prisms(topography, reference)
    density = np.broadcast_to(density, topography.shape).ravel()
    kept = np.isfinite(prisms).all(axis=1) & np.isfinite(density)
    return harmonica.prism_gravity(
        coordinates, prisms[kept], density[kept], field, parallel=False, disable_checks=True
    )


def at_nodes(topography, nodes, upward=None):
    """The coordinates of some nodes, on the terrain or at other heights."""
    heights = np.broadcast_to(topography if upward is None else upward, topography.shape)
    east, north = topography[topography.dims[1]], topography[topography.dims[0]]
    return east.values[nodes[1]], north.values[nodes[0]], heights[nodes].astype(float)


@contextmanager
def method(name):
    """Small grids are cheapest to sum directly: make the plan go one way, and give its plans."""
    plans = []

    def make_plan(problem, tolerances):
        if name == "direct":
            plans.append(plan.Plan(problem, tolerances, tolerances, 0.0))
        else:
            plans.append(plan.plan_convolutions(problem, tolerances))
            assert plans[-1] is not None, "no plan by FFT"
        return plans[-1]

    with mock.patch.object(planning, "make_plan", make_plan):
        yield plans
