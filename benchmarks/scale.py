"""DEMs chunked with Dask: a job the size of Colorado, a worker's memory, and the cost of SRTM."""

import time
from typing import Any

import dask
import dask.array as da
import numba
import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism import peer
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.inputs.tolerances import DEFAULT_TOLERANCES

from .common import GIB, heading, in_new_python, own_peak_bytes, row
from .mirrored import mirrored_alps
from .terrain import DENSITY

FIELDS = list(GRAVITY_FIELDS)
CHECKED = 8
STRIP_CELLS = 1_000_000
SRTM_TILES, CORES = 14_300, 1000


def run(quick: bool = False) -> None:
    """Print every figure. ``quick`` shrinks the grids and drops the targets that depend on size."""
    _colorado((401, 601) if quick else (6001, 9601), quick)
    sides = (300, 950) if quick else (2400, 7600)
    heading("Dask, g_z on a local cluster of two one-thread processes")
    small, large = (in_new_python(on_cluster, side) for side in sides)
    for side, figures in zip(sides, (small, large), strict=True):
        row(f"{side} x {side}: time, planning included", figures["seconds"], "s")
        row(f"{side} x {side}: a worker's peak memory", figures["memory"], "GiB")
    row("peak memory, for ten times the cells", large["memory"] / small["memory"], "x")
    # Idle time counts, since a cluster's cores are paid for while they wait.
    cost = 2 * large["seconds"] / (sides[1] ** 2 / 1e6)
    row("the larger run: core-seconds per million cells", cost, "s")

    heading(f"An estimate, not a measurement: g_z of all SRTM on {CORES:,} cores")
    print(f"  {SRTM_TILES:,} tiles at that cost a cell, with perfect scaling and no time for I/O.")
    for arc_seconds in (3, 1):
        millions = SRTM_TILES * (3600 / arc_seconds) ** 2 / 1e6
        row(f"estimate at {arc_seconds}″", cost * millions / CORES / 60, "min")


def _colorado(shape: tuple[int, int], quick: bool) -> None:
    threads = numba.get_num_threads()
    heading(f"Dask, Alps mirrored: ten fields on {shape[1]} x {shape[0]} cells, {threads} threads")
    topography = mirrored_alps(*shape).compute()
    nodes = peer.hard_nodes(topography.values, CHECKED)
    figures = in_new_python(on_threads, shape, [axis.tolist() for axis in nodes], threads)
    seconds = figures["seconds"]
    row("ten fields, planning included", seconds, "s", at_most=None if quick else 900)
    row("peak memory of the process", figures["memory"], "GiB", at_most=None if quick else 8)
    row("core-seconds per million cells", threads * seconds / (topography.size / 1e6), "s")
    errors = abs(np.array(figures["values"]) - _exact(topography, nodes)).max(axis=1)
    for unit, part in (("J/kg", errors[:1]), ("mGal", errors[1:4]), ("Eotvos", errors[4:])):
        row(f"largest error at {CHECKED} nodes", part.max(), unit, at_most=DEFAULT_TOLERANCES[unit])


def _exact(topography: xr.DataArray, nodes: peer.Nodes) -> np.ndarray:
    """Sum every column at the nodes, a strip at a time, since all the prisms take gigabytes."""
    east, north, heights = topography.easting.values, topography.northing.values, topography.values
    stations = east[nodes[1]], north[nodes[0]], heights[nodes]
    total = np.zeros((len(FIELDS), len(nodes[0])))
    for rows in np.array_split(np.arange(len(north)), 1 + heights.size // STRIP_CELLS):
        prisms = peer.column_prisms(east, north[rows], 0.0, heights[rows])
        total += hp.prism_gravity_polynomial(stations, prisms, DENSITY, FIELDS)
    return total


def on_threads(shape: list[int], nodes: list[list[int]], threads: int) -> dict[str, Any]:
    """Time ten fields under the threaded scheduler. Meant for a process of its own."""
    with dask.config.set(scheduler="threads", num_workers=threads):
        _warm_up(FIELDS)
        topography = mirrored_alps(*shape)
        start = time.perf_counter()
        values = _stream(topography, FIELDS, nodes)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "memory": own_peak_bytes() / GIB, "values": values}


def on_cluster(side: int) -> dict[str, float]:
    """Time ``g_z`` on new workers, and give the higher of their peak memories."""
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        memory_limit=0,  # Spilling to disk would hide a growth in memory.
        dashboard_address=None,
        # Even with no dashboard the scheduler serves its health, by default on a fixed port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        _warm_up(["g_z"])  # First here, so that the workers find the kernels in the disk cache.
        client.run(_warm_up, ["g_z"])
        topography = mirrored_alps(side, side)
        start = time.perf_counter()
        _stream(topography, ["g_z"], [[0], [0]])
        seconds = time.perf_counter() - start
        return {"seconds": seconds, "memory": max(client.run(own_peak_bytes).values()) / GIB}


def _warm_up(fields: list[str]) -> None:
    """Compile the kernels, and read the tiles that every chunk is cut from."""
    with dask.config.set(scheduler="synchronous"):
        _stream(mirrored_alps(401, 601), fields, [[0], [0]])  # Large enough for several tiles.


def _stream(topography: xr.DataArray, fields: list[str], nodes: list[list[int]]) -> list[Any]:
    """Compute every node once, and keep only the values at ``nodes``."""
    result = hp.terrain_cpfft(topography, DENSITY, fields)
    arrays: list[da.Array] = [result[name].data for name in fields]
    # The sums need every tile, so Dask cannot leave out those that hold no sampled node.
    values, sums = dask.compute(
        [[array[node] for node in zip(*nodes, strict=True)] for array in arrays],
        [array.sum() for array in arrays],
    )
    if not np.isfinite(sums).all():
        raise RuntimeError("The result has values that are not finite.")
    return np.array(values, dtype=float).tolist()
