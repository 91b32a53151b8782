"""Awkward random surveys, and how far the iterative fit is from the dense one."""

import numpy as np

from harmonica_polyprism.engines.points.kernels import Kernel, kernel_matrix
from harmonica_polyprism.inversion.equivalent_sources.systems import FitProblem, IterativeSystem
from harmonica_polyprism.threads import serial_blas

KINDS = "flight lines", "patchy", "steep relief", "repeated stations"
# The potential, g_z, g_zz, a dipole's total field, and g_e with g_n.
KERNELS = (
    np.eye(10)[[0]],
    np.eye(10)[[0]],
    np.eye(10)[[3]],
    np.eye(10)[[6]],
    np.array([[0, 0, 0, 0, 0.01, 0.36, 0.63, 0.12, -0.16, -0.95]]),
    np.eye(10)[[1, 2]],
)


def draw(kind, count, rng):
    """Stations within 10 km, at UTM-sized coordinates, and fewer or as many sources."""
    east, north = rng.uniform(0, 1e4, (2, count))
    depth = 1e4 / np.sqrt(count) * rng.uniform(1.5, 5)
    if kind == "flight lines":
        east = np.round(east / (depth / 2)) * (depth / 2) + rng.normal(0, 5, count)
    elif kind == "patchy":
        centres = rng.uniform(0, 1e4, (2, 6))[:, rng.integers(6, size=count)]
        east, north = centres + rng.normal(size=(2, count)) * 10 ** rng.uniform(1.5, 3.2, count)
    elif kind == "repeated stations":
        east[::2], north[::2] = east[1::2], north[1::2]
    relief = depth * (1.5 if kind == "steep relief" else rng.uniform(0, 0.3))
    stations = np.array(
        [east + 5e5, north + 7e6, relief * np.sin(east / 2e3) * np.cos(north / 3e3)]
    )
    return stations, stations[:, :: rng.choice([1, 3])] - [[0], [0], [depth]], depth


def run_case(seed, count=2000):
    """The kind of case, its iterations, and its difference from the exact fit over the promise."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    stations, sources, depth = draw(kind, count, rng)
    kernels = KERNELS[rng.integers(len(KERNELS))]
    bodies = sources[:, rng.integers(sources.shape[1], size=30)] - [[0], [0], [depth]]
    masses = rng.normal(size=30)
    data = np.array([kernel_matrix(stations, bodies, kernel) @ masses for kernel in kernels])
    data += rng.choice([0, 1e-3, 0.05]) * data.std() * rng.normal(size=data.shape)
    weights = 10 ** rng.uniform(-1, 1, data.shape) if rng.random() < 0.4 else np.ones(data.shape)
    damping = 10 ** rng.uniform(-4, 2)
    with serial_blas:
        system = IterativeSystem(
            FitProblem(stations, sources, [*map(Kernel.of, kernels)], data, weights), 2
        )
        fit = system.solve(damping, lambda _: None)
        assert fit.converged
        blocks = np.array([kernel_matrix(stations, sources, kernel) for kernel in kernels])
        shares = weights.mean(axis=1)
        scales = np.sqrt(shares @ blocks.var(axis=1) / shares.sum())
        matrix = blocks.reshape(data.size, -1) / scales * np.sqrt(weights).reshape(-1, 1)
        normal = matrix.T @ matrix + damping * np.eye(scales.size)
        exact = np.linalg.solve(normal, matrix.T @ (np.sqrt(weights) * data).ravel()) / scales
    promise = max(0.05 * np.sqrt(np.mean((blocks @ exact - data) ** 2)), 1e-4 * data.std())
    # At the stations, and between them.
    between = stations + rng.normal(size=stations.shape) * [[depth / 8], [depth / 8], [0]]
    gaps = [
        np.sqrt(
            np.mean(
                [(kernel_matrix(at, sources, k) @ (fit.strengths - exact)) ** 2 for k in kernels]
            )
        )
        for at in (stations, between)
    ]
    return kind, fit.iterations, max(gaps) / promise
