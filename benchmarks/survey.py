"""A real survey's reduction beside Harmonica's tesseroids, and the sphere beside the plane."""

import time

import harmonica
import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism.corrections.bullard import HAYFORD_RADIUS
from harmonica_polyprism.io import sample_grids
from harmonica_polyprism.numerics.geometry import EARTH_RADIUS

from .common import heading, peak_memory, row, timed
from .terrain import QUICK_SIZE, resize

PEER_STATIONS = 2


def grids() -> list[xr.DataArray]:
    """The twelve 3″ tiles of the Alps, and land and sea floor at 2′ around them."""
    tiles = [(45, 6), (45, 7), *((south, west) for south in (46, 47) for west in range(6, 11))]
    paths = [hp.fetch_sample(f"alps/N{s}E{w:03}.SRTMGL3.hgt.zip") for s, w in tiles]
    return [hp.load_dem(paths), hp.load_dem(hp.fetch_sample("france_italy_etopo2.nc"))]


def stations(fine: xr.DataArray, count: int) -> tuple[np.ndarray, ...]:
    """Stations on the ground, anywhere in the high Alps."""
    east, north = np.random.default_rng(0).uniform((6.2, 46.05), (10.3, 47.3), (count, 2)).T
    return east, north, fine.interp(longitude=("n", east), latitude=("n", north)).values


def run(quick: bool = False) -> None:
    """Print the speed-up, the growth, the error and the memory."""
    count, dems = 1000 if quick else 10_000, grids()
    heading(f"Survey: {count:,} stations, 3″ tiles within a 2′ grid, to 166.7 km")
    points = stations(dems[0], count)

    def effect(size: int, **keywords: object) -> np.ndarray:
        return hp.topographic_effect([axis[:size] for axis in points], dems, **keywords)

    ours = timed(lambda: effect(count), 1, lambda: effect(2, radius=2000))
    tenth = timed(lambda: effect(count // 10), 1, lambda: None)
    per_station = _tesseroids(dems, tuple(axis[0] for axis in points))
    row(f"Harmonica's tesseroids, scaled from {PEER_STATIONS} stations", per_station * count, "s")
    label = f"topographic_effect, in {ours.seconds:.1f} s: speed-up"
    row(label, per_station * count / ours.seconds, "x", at_least=None if quick else 1000)
    row("time for ten times the stations", ours.seconds / tenth.seconds, "x", at_most=10)
    error = abs(ours.result[:100] - effect(100, tolerance=1e-4)).max()
    row("largest difference from a tolerance of 1e-4, 100 stations", error, "mGal", at_most=0.01)
    code = f"from {__name__} import grids, hp, stations\ndems = grids()\n"
    code += "hp.topographic_effect(stations(dems[0], 1000), dems)"
    row("peak memory, 1,000 stations", peak_memory(code), "GiB", at_most=4)
    _sphere(quick)


def _tesseroids(dems: list[xr.DataArray], station: tuple[float, ...]) -> float:
    """Harmonica's time for a station, given only the cells within its radius."""
    parts = []
    for dem in dems:
        east, north = np.meshgrid(dem.longitude, dem.latitude)
        half, heights = float(np.diff(dem.latitude)[0]) / 2, dem.values
        across = (east - station[0]) * np.cos(np.radians((north + station[1]) / 2))
        near = np.radians(np.hypot(across, north - station[1])) * EARTH_RADIUS < HAYFORD_RADIUS
        near &= np.isfinite(heights)
        if dem is not dems[0]:
            near &= np.isnan(dems[0].reindex_like(dem, method="nearest", tolerance=1e-3).values)
        east, north, heights = east[near], north[near], heights[near].astype(float)
        radii = EARTH_RADIUS + np.minimum(heights, 0), EARTH_RADIUS + np.maximum(heights, 0)
        parts.append(
            np.column_stack([east - half, east + half, north - half, north + half, *radii])
        )
    boxes = np.vstack(parts)
    density = np.where(boxes[:, 4] < EARTH_RADIUS, 1040.0 - 2670.0, 2670.0)
    # Harmonica refuses stations inside a tesseroid, so these stand above all the near ones.
    point = station[0], station[1], EARTH_RADIUS + station[2] + 200

    def seconds(count: int, cells: slice = slice(None)) -> float:
        start, copies = time.perf_counter(), [np.full(count, value) for value in point]
        harmonica.tesseroid_gravity(
            copies, boxes[cells], density[cells], "g_z", disable_checks=True
        )
        return time.perf_counter() - start

    seconds(2, slice(2))
    return (seconds(PEER_STATIONS) - seconds(0)) / PEER_STATIONS


def _sphere(quick: bool) -> None:
    plane = resize(sample_grids.alps(), QUICK_SIZE if quick else 2400)
    degrees = np.arange(len(plane)) / 1200
    globe = xr.DataArray(plane.values, {"latitude": 45 + degrees, "longitude": 6 + degrees})
    heading(f"The Alps block on the sphere: g_z on all {len(plane)} x {len(plane)} nodes")
    flat, curved = (
        timed(
            lambda d=dem: hp.terrain_cpfft(d), 2, lambda d=dem: hp.terrain_cpfft(d[:300, :300])
        ).seconds
        for dem in (plane, globe)
    )
    row(f"{curved:.1f} s, over the planar {flat:.1f} s", curved / flat, "x", at_most=2)
