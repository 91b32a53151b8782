"""Ten fields of a concave mesh beside ESA's polyhedral-gravity, and growth with the mesh."""

import importlib.util
import os

import numba
import numpy as np

import harmonica_polyprism as hp
from harmonica_polyprism.fields import GRAVITY_FIELDS, ORDERS

from .common import heading, peak_memory, row, start_times, timed

NAMES = tuple(GRAVITY_FIELDS)
DENSITY = 2670.0


def ring(faces: int) -> tuple[np.ndarray, np.ndarray]:
    """A lumpy torus of about so many triangles, anticlockwise from outside."""
    around = round((faces / 4) ** 0.5)
    along = 2 * around
    i, j = np.indices((along, around)).reshape(2, -1)
    u, v = 2 * np.pi * i / along, 2 * np.pi * j / around
    tube = 400 + 80 * np.sin(5 * u) * np.cos(3 * v)
    radius = 1000 + tube * np.cos(v)
    vertices = np.column_stack([radius * np.cos(u), radius * np.sin(u), tube * np.sin(v)])
    a, b, c, d = (
        (i + p) % along * around + (j + q) % around for p, q in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return vertices, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def stations(count: int) -> np.ndarray:
    """Points in and around the ring."""
    return np.random.default_rng(0).uniform(-1, 1, (3, count)) * [[1800], [1800], [700]]


def ten_fields(points: np.ndarray, mesh: tuple, parallel: bool = True) -> np.ndarray:
    """Our call, with its mesh checks."""
    return np.array(hp.polyhedron_gravity(points, *mesh, DENSITY, NAMES, parallel=parallel))


def _beside_esa(repeats: int) -> None:
    mesh, points = ring(4000), stations(1000)
    # Their thread pool takes every core, so it is a fair match only if ours does too.
    parallel = numba.get_num_threads() == os.cpu_count()
    threads = numba.get_num_threads() if parallel else 1
    heading(f"Polyhedron: ten fields, {len(mesh[1]):,} faces, 1,000 stations, {threads} threads")
    ours = timed(lambda: ten_fields(points, mesh, parallel), repeats)
    row("polyhedron_gravity, mesh checks included", ours.seconds, "s")
    if importlib.util.find_spec("polyhedral_gravity") is None:
        print("  polyhedral-gravity is not installed, so there is no comparison.")
        return
    import polyhedral_gravity as esa

    body = esa.Polyhedron(mesh, DENSITY, integrity_check=esa.PolyhedronIntegrity.DISABLE)
    evaluate = esa.GravityEvaluable(body)
    theirs = timed(lambda: evaluate(points.T, parallel), repeats, lambda: evaluate(points.T[:2]))
    row("polyhedral-gravity, without its checks and set-up", theirs.seconds, "s")
    row("speed-up over polyhedral-gravity", theirs.seconds / ours.seconds, "x", at_least=10)
    values = np.array([[v, *g, *t] for v, g, t in theirs.result])
    values *= [f.sign * (1, 1e5, 1e9)[f.order] for f in GRAVITY_FIELDS.values()]
    groups = [np.equal(ORDERS, order) for order in range(3)]
    gap = max((abs(values.T - ours.result)[g] / abs(ours.result[g]).max(0)).max() for g in groups)
    row("largest difference from it, of the scale", gap)


def run(quick: bool = False) -> None:
    """Print the rows of this section."""
    _beside_esa(1 if quick else 3)

    heading("Polyhedron: growth with the mesh, at 1,000 stations, mesh checks included")
    sizes, points, costs = (
        (4_000, 40_000) if quick else (4_000, 40_000, 400_000),
        stations(1000),
        [],
    )
    for size in sizes:
        mesh = ring(size)
        seconds = timed(lambda mesh=mesh: ten_fields(points, mesh), 1, lambda: None).seconds
        costs.append(seconds / len(mesh[1]))
        row(f"{len(mesh[1]):,} faces", seconds, "s")
    row("time per face, largest mesh over smallest", costs[-1] / costs[0], "x", at_most=2)
    setup = "from benchmarks.polyhedra import np, ring, stations, ten_fields"
    memory = peak_memory(f"{setup}\nten_fields(stations(64), ring({sizes[-1]}))")
    row("peak memory of the largest mesh, at 64 stations", memory, "GiB", at_most=1)
    if not quick:
        # Stations near, far and beside an edge, so that every kernel is compiled.
        setup += "\nmesh = ring(100)\nbeside = mesh[0][:2].mean(0) + 1e-8"
        cold, warm = start_times(setup, "ten_fields(np.c_[stations(1), beside, [1e6] * 3], mesh)")
        row("first call, compiling every kernel", cold, "s", at_most=20)
        row("first call, from the cache", warm, "s")
