"""What a density law or a radius costs, and the whole globe."""

import time

import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism import peer
from harmonica_polyprism.io import sample_grids

from . import release
from .common import GIB, heading, in_new_python, own_peak_bytes, reference, row, timed
from .survey_jobs import block
from .terrain import resize

SEA = 1040.0 - 2670.0


def run(quick: bool = False) -> None:
    """Print each job's cost beside that of its plain twin, and its error."""
    _basin(300 if quick else 1000, quick)
    _law_below_surface(201 if quick else 601, quick)
    _radius(quick)
    # The limit at 10′ is a fifth of the time of the reductions' tree on a Zen 5.
    for step, limit in ((6, 60),) if quick else ((3, 60), (1, 168 / 5)):
        heading(f"The globe at {10 * step}′, with the sea: g_z at every node, at 10 km")
        seconds, memory, error = in_new_python(globe, step)
        row("time", seconds, "s", at_most=limit)
        row("peak memory", memory, "GiB", at_most=4)
        row("largest error at 3 nodes, against brute-force tesseroids", error, "mGal", at_most=0.01)


def _error(grid: xr.DataArray, ours: xr.DataArray, law: hp.DensityLaw, origin: object) -> None:
    nodes, east, north = peer.hard_nodes(grid.values, 32), grid.easting.values, grid.northing.values
    prisms = peer.column_prisms(east, north, grid.values.clip(None, 0), grid.values.clip(0))
    stations = east[nodes[1]], north[nodes[0]], ours.upward.values[nodes]
    exact = hp.prism_gravity_polynomial(stations, prisms, law, "g_z", origin=origin)
    error = abs(ours.values[nodes] - exact).max()
    row("largest error at 32 nodes, against our prisms", error, "mGal", at_most=0.01)


def _basin(size: int, quick: bool) -> None:
    heading(f"A basin of {size} x {size} cells, 0.2 to 5 km deep, with stations at 1 m")
    axis, law = np.linspace(-1, 1, size), hp.ExponentialLaw(-500, 1500)
    depths = 200 + 4800 * np.exp(-3 * (axis**2 + axis[:, None] ** 2))
    basin = xr.DataArray(-depths, dict.fromkeys(("northing", "easting"), 100.0 * np.arange(size)))
    plain, ours = (timed(lambda d=d: hp.terrain_cpfft(basin, d, upward=1), 2) for d in (-400, law))
    label = f"exponential law, in {ours.seconds:.2f} s, over uniform density"
    row(label, ours.seconds / plain.seconds, "x", at_most=None if quick else 2.5)
    _error(basin, ours.result, law, 0.0)


def _law_below_surface(size: int, quick: bool) -> None:
    heading(f"A compaction law below the surface of the Alps, {size} x {size} cells")
    alps, law = resize(sample_grids.alps(), size), hp.CompactionLaw(0.4, 2000)
    ours = timed(lambda: hp.terrain_cpfft(alps, law, origin="top"), 1)
    call = "hp.terrain_cpfft(alps, hp.CompactionLaw(0.4, 2000), origin='top')"
    if theirs := release.seconds(call, call, alps=alps):
        label = f"{ours.seconds:.2f} s; commit {release.COMMIT}, {theirs:.1f} s: speed-up"
        row(label, theirs / ours.seconds, "x", at_least=None if quick else 3)
    _error(alps, ours.result, law, "top")


def _radius(quick: bool) -> None:
    dem = block()[: 600 if quick else None, : 600 if quick else None]
    heading(f"A radius at all {len(dem)} x {len(dem)} nodes of the geographic Alps")
    hp.terrain_cpfft(dem[:300, :300], radius=5e3)
    plain = timed(lambda: hp.terrain_cpfft(dem), 1, lambda: hp.terrain_cpfft(dem[:300, :300]))
    for radius in (5e3, 20e3, 50e3):
        ours = timed(lambda r=radius: hp.terrain_cpfft(dem, radius=r), 1, lambda: None).seconds
        label = f"to {radius / 1e3:.0f} km, in {ours:.1f} s, over the whole grid"
        row(label, ours / plain.seconds, "x", at_most=None if quick else 3)


def globe(step: int) -> tuple[float, float, float]:
    """The time, the peak memory, and the error on Everest, over a trench and at the South Pole."""
    earth = hp.load_dem(hp.fetch_sample("earth-topography-10arcmin.nc"))[::step, ::step]
    density = xr.where(earth < 0, SEA, 2670.0)
    coarse = np.s_[:: 18 // step, :: 18 // step]
    hp.terrain_cpfft(earth[coarse], density[coarse], upward=1e4)
    start = time.perf_counter()
    g_z = hp.terrain_cpfft(earth, density, upward=1e4)
    seconds, memory = time.perf_counter() - start, own_peak_bytes() / GIB
    exact, once = reference("tesseroid_reference"), earth[:, :-1].astype(float)
    cells = np.column_stack([exact.tesseroids(once), density.values[:, :-1].ravel()])
    cells[:, 2:4] = cells[:, 2:4].clip(-90, 90)
    parts, errors = np.array_split(cells[cells[:, 4] < cells[:, 5]], len(cells) // 10_000), []
    for place in ((87, 28), (142, 11), (0, -90)):
        total = sum(exact.gravity((*place, 1e4), part[:, :6], part[:, 6])[3] for part in parts)
        errors.append(
            abs(float(g_z.sel(longitude=place[0], latitude=place[1], method="nearest")) - total)
        )
    return seconds, memory, max(errors)
