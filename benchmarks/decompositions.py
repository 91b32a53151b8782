"""The three decompositions on the Everest tile: time, error, and the error that each reports."""

import numpy as np

import harmonica_polyprism as hp
from harmonica_polyprism import peer
from harmonica_polyprism.io import sample_grids

from .common import heading, row, timed
from .terrain import DENSITY, resize

QUICK_SIZE = 200
WARM_UP_SIZE = 48


def run(quick: bool = False) -> None:
    """Print every figure. ``quick`` crops the tile."""
    everest = sample_grids.everest()
    if quick:
        everest = resize(everest, QUICK_SIZE)
    small = resize(everest, WARM_UP_SIZE)
    # More nodes than the methods check themselves, so that their estimates are put to a test.
    nodes = peer.hard_nodes(everest.values, 64)
    exact = peer.terrain_sum(everest, DENSITY, nodes)
    rows, columns = everest.shape
    heading(f"Decompositions, Everest: g_z on {rows} x {columns} nodes, {exact.g_z.size} checked")
    row("Harmonica, scaled", exact.seconds_per_station * everest.size, "s")
    for name in ("fourier", "als", "binomial"):
        ours = timed(
            lambda name=name: hp.terrain_cpfft(everest, DENSITY, decomposition=name),
            repeats=1,
            warm_up=lambda name=name: hp.terrain_cpfft(small, DENSITY, decomposition=name),
        )
        errors = ours.result.values[nodes] - exact.g_z
        reported = "error_bound" if name == "fourier" else "estimated_error"
        row(f"{name}: time", ours.seconds, "s")
        row(f"{name}: largest error", np.abs(errors).max(), "mGal")
        row(f"{name}: rms error", np.sqrt(np.mean(errors**2)), "mGal")
        row(f"{name}: its {reported}", ours.result.attrs[reported], "mGal")
