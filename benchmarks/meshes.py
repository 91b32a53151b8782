"""A block model as an operator, beside SimPEG's matrix-free simulation."""

import time

import numpy as np

import harmonica_polyprism as hp

from .common import GIB, heading, in_new_python, own_peak_bytes, row, timed

SIDE, PADDING, GROWTH = 25.0, 10, 1.4
PEER_STATIONS = 100


def widths(cells: tuple[int, int, int]) -> list[np.ndarray]:
    """Along east, north and up. The outer ten on each side and below grow by 1.4 each."""
    growing = SIDE * GROWTH ** np.arange(1, PADDING + 1)
    east, north = (np.r_[growing[::-1], [SIDE] * (n - 2 * PADDING), growing] for n in cells[:2])
    return [east, north, np.r_[growing[::-1], [SIDE] * (cells[2] - PADDING)]]


def job(cells: tuple[int, int, int], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Stations draped 1 to 100 m above the core, and the prisms in SimPEG's order."""
    x, y, z = (np.append(0, np.cumsum(w)) for w in widths(cells))
    k, j, i = (index.ravel() for index in np.indices(cells[::-1]))
    prisms = np.column_stack([x[i], x[i + 1], y[j], y[j + 1], z[k] - z[-1], z[k + 1] - z[-1]])
    rng = np.random.default_rng(0)
    east, north = (rng.uniform(edges[PADDING], edges[-PADDING - 1], count) for edges in (x, y))
    return np.array([east, north, 50.5 + 49.5 * np.sin(east / 300) * np.cos(north / 400)]), prisms


def measure(cells: tuple[int, int, int], count: int, repeats: int) -> dict[str, float]:
    """Times, the error against the exact sum at 200 stations, and the peak memory."""
    stations, prisms = job(cells, count)
    small = hp.prism_gravity_operator(*job((30, 30, 15), 500))
    small.T @ (small @ np.ones(small.shape[1]))
    start = time.perf_counter()
    operator = hp.prism_gravity_operator(stations, prisms, rtol=1e-4)
    prepare = time.perf_counter() - start
    model = np.random.default_rng(1).uniform(0, 300, len(prisms))
    forward = timed(lambda: operator @ model, repeats, lambda: None)
    backward = timed(lambda: operator.T @ forward.result, repeats, lambda: None)
    memory = own_peak_bytes() / GIB
    exact = hp.prism_gravity_polynomial(stations[:, :200], prisms, model, "g_z")
    error = abs(forward.result[:200] / exact - 1).max()
    times = {"prepare": prepare, "forward": forward.seconds, "backward": backward.seconds}
    return times | {"memory": memory, "error": error}


def simpeg_times(cells: tuple[int, int, int], count: int, repeats: int) -> tuple[float, float]:
    """Its two products, scaled from a sample of the stations."""
    from discretize import TensorMesh
    from simpeg import maps
    from simpeg.potential_fields import gravity

    mesh = TensorMesh(widths(cells), "00N")
    receivers = gravity.Point(job(cells, count)[0].T[:PEER_STATIONS], components="gz")
    simulation = gravity.Simulation3DIntegral(
        mesh,
        survey=gravity.Survey(gravity.SourceField([receivers])),
        rhoMap=maps.IdentityMap(mesh),
        engine="choclo",
        store_sensitivities="forward_only",
    )
    model, data = np.ones(mesh.n_cells), np.ones(PEER_STATIONS)
    calls = lambda: simulation.Jvec(model, model), lambda: simulation.Jtvec(model, data)
    forward, backward = (timed(call, repeats).seconds * count / PEER_STATIONS for call in calls)
    return forward, backward


def run(quick: bool = False) -> None:
    """Print the speed-ups, the growth and the memory."""
    cells, count, repeats = (100, 100, 50), 20_000, 2
    heading("Mesh of 100 x 100 x 50 cells at 20,000 stations, rtol 1e-4, beside SimPEG")
    ours, theirs = (
        in_new_python(measure, cells, count, repeats),
        simpeg_times(cells, count, repeats),
    )
    row(f"SimPEG's product, scaled from {PEER_STATIONS} stations", theirs[0], "s")
    for name, key, peer in (("A @ x", "forward", theirs[0]), ("A.T @ y", "backward", theirs[1])):
        row(f"{name}, in {ours[key]:.2f} s: speed-up", peer / ours[key], "x", at_least=100)
    label = f"preparing, in {ours['prepare']:.1f} s, over SimPEG's product"
    row(label, ours["prepare"] / theirs[0], "x", at_most=0.2)
    row("peak memory", ours["memory"], "GiB", at_most=1.5)
    row("error against the exact sum, 200 stations", ours["error"], "of g_z", at_most=1e-4)
    stations, prisms = job(cells, count)
    density = np.random.default_rng(1).uniform(-300, 300, len(prisms))
    within = timed(
        lambda: hp.prism_gravity_polynomial(stations, prisms, density, "g_z", tolerance=1e-3), 1
    )
    row(
        f"tolerance=1e-3 mGal, in {within.seconds:.1f} s: speed-up", theirs[0] / within.seconds, "x"
    )
    if quick:
        return
    heading("Mesh of 250 x 250 x 80 cells at 200,000 stations: ten times both")
    large = in_new_python(measure, (250, 250, 80), 200_000, 1)
    for key in ("prepare", "forward", "backward"):
        row(f"{key}, in {large[key]:.1f} s: growth", large[key] / ours[key], "x")
    row("peak memory", large["memory"], "GiB", at_most=12)
    row("error against the exact sum, 200 stations", large["error"], "of g_z", at_most=1e-4)
