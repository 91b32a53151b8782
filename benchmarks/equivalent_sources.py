"""Equivalent sources on two real surveys beside Harmonica's, and their errors against prisms."""

import functools
import itertools
import os
import time
import tracemalloc
from typing import Any

import boule
import harmonica as hm
import numba
import numpy as np
import pandas as pd
import pyproj
import verde as vd

import harmonica_polyprism as hp

from .common import GIB, heading, in_new_python, own_peak_bytes, row, scaled_time, timed

SLOW_PEERS = "BENCHMARK_SLOW_PEERS"
OSBORNE = {"damping": 1, "depth": 500, "block_size": 100}
CORNERS = list(itertools.product((10e3, 30e3), (0.1, 10)))  # of depth and damping
TENSOR = ("g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz")
PRISMS = [[-1500, -300, -800, 900, -1900, -900], [600, 1500, -1400, -400, -1600, -800]]


def rms(values: Any) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def south_africa() -> tuple[np.ndarray, np.ndarray]:
    """The projected stations on land, and their simple Bouguer anomaly."""
    table = np.loadtxt(hp.fetch_sample("south-africa-gravity.ast"))
    lat, lon, height, gravity = table[table[:, 2] >= 0].T
    plane = pyproj.Proj(proj="merc", lat_ts=table[:, 0].mean())(lon, lat)
    anomaly = gravity - boule.WGS84.normal_gravity((lon, lat, height)) - 0.1119 * height
    return np.array([*plane, height]), anomaly


@functools.cache
def osborne() -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The stations, the data, those to fit, and those held out: 2 % of points and of lines."""
    table = pd.read_csv(hp.fetch_sample("osborne-magnetic.csv.xz"))
    projection = pyproj.Proj(proj="merc", lat_ts=table.latitude.mean())
    plane = projection(table.longitude.to_numpy(), table.latitude.to_numpy())
    rng, numbers = np.random.default_rng(0), np.unique(table.flight_line)
    points = rng.random(len(table)) < 0.02
    lines = np.isin(table.flight_line, rng.choice(numbers, len(numbers) // 50, replace=False))
    stations = np.array([*plane, table.height_orthometric_m])
    held = {"points": points & ~lines, "flight lines": lines}
    return stations, table.total_field_anomaly_nt.to_numpy(float), ~(points | lines), held


def ground_stations(quick: bool) -> None:
    """South Africa: the same predictions as Harmonica's, and sooner."""
    everywhere, anomaly = south_africa()
    order = np.random.default_rng(0).permutation(anomaly.size)
    for count in (500, 2000) if quick else (500, 1000, 2000, 4000, anomaly.size):
        heading(f"Equivalent sources: {count:,} of South Africa's ground stations")
        whole, chosen = count == anomaly.size, np.sort(order[:count])
        stations, data = tuple(everywhere[:, chosen]), anomaly[chosen]
        for depth, damping in CORNERS[1:3] if whole else CORNERS:
            ours, theirs = (
                timed(
                    functools.partial(model.fit, stations, data),
                    3 if count <= 2000 else 1,
                    functools.partial(model.fit, tuple(everywhere[:, :warm]), anomaly[:warm]),
                )
                for model, warm in (
                    (hp.EquivalentSources(damping, depth=depth), count),
                    (hm.EquivalentSources(damping, depth=depth), 100),
                )
            )
            label, exact = (
                f"{depth / 1e3:g} km, damping {damping:g}",
                theirs.result.predict(stations),
            )
            speed_up = theirs.seconds / ours.seconds
            row(f"{label}: speed-up of {count:,}", speed_up, "x", at_least=10 if whole else 1)
            allowed = max(0.05 * rms(exact - data), 1e-4 * data.std())
            gap = rms(ours.result.predict(stations) - exact) / allowed
            row(f"{label}: difference, of that allowed", gap, at_most=1)


def fit_osborne(share: float, boosted: bool = False) -> dict[str, Any]:
    """Fit a square part of the survey that has this share of its data. Run it in a new Python."""
    stations, data, kept, held = osborne()
    reach = abs(stations[:2] - np.median(stations[:2], axis=1, keepdims=True)).max(axis=0)
    inside = reach <= np.quantile(reach, share)
    if boosted:
        model = hm.EquivalentSourcesGB(**OSBORNE, random_state=0)
    else:
        model = hp.EquivalentSources(**OSBORNE)
    small = reach <= np.quantile(reach, 0.002 if boosted else 0.05)
    model.fit(tuple(stations[:, small]), data[small])  # This compiles.
    start = time.perf_counter()
    model.fit(tuple(stations[:, kept & inside]), data[kept & inside])
    figures = {"seconds": time.perf_counter() - start, "memory": own_peak_bytes() / GIB}
    figures |= {"data": int((kept & inside).sum()), "sources": model.coefs_.size}
    for name, mask in held.items():
        figures[name] = rms(model.predict(tuple(stations[:, mask & inside])) - data[mask & inside])
    if boosted:
        return figures
    # The table and the imports would hide the growth of the fit's own memory, so trace its arrays.
    tracemalloc.start()
    model.fit(tuple(stations[:, kept & inside]), data[kept & inside])
    figures["arrays"] = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return figures if share < 0.2 else figures | predict_a_million(model)


def predict_a_million(model: Any) -> dict[str, float]:
    """Our time for a grid, and Harmonica's for the same sources, scaled from a sample."""
    nodes = vd.grid_coordinates(model.region_, shape=(1000, 1000), extra_coords=500)
    peer = hm.EquivalentSources()
    peer.points_, peer.coefs_ = model.points_, model.coefs_
    sample = np.random.default_rng(0).choice(10**6, 4000, replace=False)
    theirs = scaled_time(
        lambda count: peer.predict(tuple(axis.flat[sample[:count]] for axis in nodes)), 4000, 10**6
    )
    ours = timed(lambda: model.predict(nodes), 1)
    gap = rms(ours.result.flat[sample] - theirs.result) / theirs.result.std()
    return {"predict": ours.seconds, "peer's predict": theirs.seconds, "gap": gap}


def airborne_survey(quick: bool) -> None:
    """Osborne: time, memory, held-out error, prediction and growth."""
    share = 0.3 if quick else 1.0
    ours = in_new_python(fit_osborne, share)
    heading(f"Equivalent sources: Osborne, {ours['data']:,} data and {ours['sources']:,} sources")
    row("fit", ours["seconds"], "s")
    row("peak memory, with the survey's table", ours["memory"], "GiB", at_most=2)
    for name in ("points", "flight lines"):
        row(f"rms error at 2 % of the {name}, held out", ours[name], "nT")
    if os.environ.get(SLOW_PEERS) == "1":
        theirs = in_new_python(fit_osborne, share, True)
        speed_up = theirs["seconds"] / ours["seconds"]
        row("speed-up over EquivalentSourcesGB", speed_up, "x", at_least=None if quick else 15)
        for name, target in (("points", 0.7), ("flight lines", None)):
            row(f"error at the {name}, of its error", ours[name] / theirs[name], at_most=target)
    else:
        print(f"  Not compared: EquivalentSourcesGB takes many minutes. Set {SLOW_PEERS}=1.")
    row("predicting a million nodes", ours["predict"], "s")
    speed_up = ours["peer's predict"] / ours["predict"]
    row("speed-up over Harmonica, scaled from 4,000 nodes", speed_up, "x", at_least=20)
    row("rms difference from it, of the standard deviation", ours["gap"], at_most=1e-4)
    tenth = in_new_python(fit_osborne, share / 10)
    heading(
        f"Equivalent sources: growth from {tenth['data']:,} data and {tenth['sources']:,} sources"
    )
    row("time for ten times the data", ours["seconds"] / tenth["seconds"], "x", at_most=20)
    row("peak memory of the fit's arrays", ours["arrays"] / tenth["arrays"], "x", at_most=10)


def against_prisms(quick: bool) -> None:
    """Fields that were not measured, with default settings."""
    count, rng = 1500 if quick else 3000, np.random.default_rng(0)
    east, north = rng.uniform(-5e3, 5e3, (2, count))
    stations = east, north, 120 + 80 * np.sin(east / 900) * np.cos(north / 1300)
    nodes = vd.grid_coordinates((-4e3, 4e3, -4e3, 4e3), shape=(30, 30), extra_coords=250)
    heading(f"Equivalent sources: prisms, {count:,} stations, 0.5 % of noise, default settings")

    def noisy(values: np.ndarray) -> np.ndarray:
        return values + rng.normal(0, 0.005 * abs(values).max(), count)

    def anomaly(where: Any, *angles: float) -> np.ndarray:
        magnetization = hm.magnetic_angles_to_vec(np.array([2.0, 1.0]), *angles)
        b = hm.prism_magnetic(where, PRISMS, magnetization, "b")
        return np.tensordot(hm.magnetic_angles_to_vec(1, *angles), b, 1)

    dipoles = hp.EquivalentDipoles(25, -10).fit(stations, noisy(anomaly(stations, 25, -10)))
    at_pole = anomaly(nodes, 90, 0)
    error = 100 * rms(dipoles.predict(nodes, "reduced_to_pole") - at_pole) / at_pole.max()
    row("reduction to the pole from 25°: rms error, of the peak", error, "%", at_most=2)

    for known, wanted in ((("g_ez", "g_nz", "g_en"), ("g_zz",)), (("g_z",), TENSOR)):
        data = tuple(noisy(hm.prism_gravity(stations, PRISMS, [400, -300], f)) for f in known)
        model = hp.EquivalentMasses(known).fit(stations, data)
        matrix, weights = model.jacobian(stations, model.points_), 1 / np.var(data, axis=1)
        weights = np.repeat(weights / weights.mean(), count)
        masses = vd.base.least_squares(matrix, data, weights, model.damping_)
        truth = np.array([hm.prism_gravity(nodes, PRISMS, [400, -300], f) for f in wanted])
        dense = [hm.point_gravity(nodes, model.points_, masses, f) for f in wanted]
        errors = np.array([[*map(rms, f - truth)] for f in (model.predict(nodes, wanted), dense)])
        label = f"{'the tensor' if wanted == TENSOR else 'g_zz'} from {', '.join(known)}"
        row(f"{label}: rms error, of the peak", 100 * errors[0].max() / abs(truth).max(), "%")
        row(f"{label}: of the dense error", (errors[0] / errors[1]).max(), at_most=1.1)


def run(quick: bool = False) -> None:
    """Print the rows of this section."""
    print(f"\nEquivalent sources use {numba.get_num_threads()} threads, as Harmonica's do.")
    ground_stations(quick)
    airborne_survey(quick)
    against_prisms(quick)
