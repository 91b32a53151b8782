"""Whole SimPEG inversions with our simulations, beside its own with Choclo and a stored matrix."""

import contextlib
import functools
import io
import logging
import os
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import simpeg
from discretize import TensorMesh, TreeMesh
from discretize.utils import active_from_xyz
from scipy.interpolate import NearestNDInterpolator
from simpeg import directives
from simpeg.potential_fields import gravity, magnetics

import harmonica_polyprism as hp
from harmonica_polyprism.simpeg import GravitySimulation, MagneticSimulation

from .common import GIB, heading, in_new_python, own_peak_bytes, row
from .equivalent_sources import SLOW_PEERS, rms
from .meshes import job, widths

logging.disable(logging.INFO)
PEER = {"engine": "choclo", "store_sensitivities": "ram"}
# For each datum: that of the model of 1997. With positive cells, the misfit stalls near 7.
RAGLAN_MISFIT = 26.9
CELL = 159.0  # metres: the finest cells under Clear Lake


def invert(
    simulation: Any, data: Any, errors: Any, target: float = 1.0, **bounds: float
) -> tuple[np.ndarray, float]:
    """The usual smooth inversion. Returns the model, and its misfit over the target."""
    mesh, active = simulation.mesh, simulation.active_cells
    observed = simpeg.data.Data(simulation.survey, dobs=data, standard_deviation=errors)
    misfit = simpeg.data_misfit.L2DataMisfit(observed, simulation)
    smooth = simpeg.regularization.WeightedLeastSquares(mesh, active_cells=active)
    solver = simpeg.optimization.ProjectedGNCG(maxIter=30, cg_maxiter=30, cg_rtol=1e-2, **bounds)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=4, coolingRate=1),
        directives.UpdatePreconditioner(),
        directives.TargetMisfit(chifact=target),
    ]
    # Without init_bfgs=False, SimPEG factorises the regularization before its first step.
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, smooth, solver, init_bfgs=False)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model = simpeg.inversion.BaseInversion(problem, steps).run(np.full(active.sum(), 1e-4))
    return model, misfit(model) / data.size / target


def gravity_simulation(ours: bool, mesh: Any, stations: np.ndarray, active: Any = None) -> Any:
    """The simulation of ``gz`` at stations of shape (n, 3)."""
    active = np.ones(mesh.n_cells, bool) if active is None else active
    return (GravitySimulation if ours else gravity.Simulation3DIntegral)(
        mesh,
        survey=gravity.Survey(gravity.SourceField([gravity.Point(stations, components="gz")])),
        rhoMap=simpeg.maps.IdentityMap(nP=int(active.sum())),
        active_cells=active,
        **PEER,
    )


def raglan(ours: bool, step: int) -> tuple[np.ndarray, float]:
    """The real magnetic survey, or each ``step``-th station of it, on the mesh of 1997."""
    mesh = TensorMesh.read_UBC(str(hp.fetch_sample("raglan/mesh.msh")))
    table = np.loadtxt(hp.fetch_sample("raglan/obs.mag"), skiprows=3)[::step]
    receivers = magnetics.Point(table[:, :3], components="tmi")
    source = magnetics.UniformBackgroundField([receivers], 60_000, 83, -32)
    simulation = (MagneticSimulation if ours else magnetics.Simulation3DIntegral)(
        mesh,
        survey=magnetics.Survey(source),
        chiMap=simpeg.maps.IdentityMap(mesh),
        active_cells=np.ones(mesh.n_cells, bool),
        **PEER,
    )
    return invert(simulation, table[:, 3], table[:, 4], RAGLAN_MISFIT, lower=0.0)


def few_stations(ours: bool, cells: tuple[int, int, int]) -> tuple[np.ndarray, float]:
    """A buried block under 200 stations."""
    stations, _ = job(cells, 200)
    x, y = stations[:2].mean(axis=1)
    data = -hp.prism_gravity_polynomial(
        stations, [x - 150, x + 150, y - 99, y + 99, -300, -99], 300, "g_z"
    )
    noise = 0.02 * abs(data).max()
    data += np.random.default_rng(0).normal(0, noise, data.size)
    simulation = gravity_simulation(ours, TensorMesh(widths(cells), "00N"), stations.T)
    return invert(simulation, data, noise, lower=0.0)


def _compare(title: str, inversion: Any, small: Any, whole: Any) -> None:
    heading(title)
    seconds, models = [], []
    for ours in (True, False):
        inversion(ours, small)  # This compiles.
        start = time.perf_counter()
        model, misfit = inversion(ours, whole)
        seconds.append(time.perf_counter() - start)
        models.append(model)
        name = "ours" if ours else "SimPEG"
        row(f"{name}, in {seconds[-1]:.1f} s: misfit over its target", misfit, at_most=1)
    row("speed-up", seconds[1] / seconds[0], "x", at_least=1)
    difference = 100 * rms(models[0] - models[1]) / rms(models[1])
    row("rms difference of the models", difference, "%", at_most=2)


def products(ours: bool, cells: list[int], count: int) -> tuple[float, float]:
    """The time of the set-up and 200 products, and the memory that they add to the process."""
    for shape, size, pairs in (((40, 40, 20), 2200, 1), (tuple(cells), count, 100)):
        mesh, stations = TensorMesh(widths(shape), "00N"), job(shape, size)[0].T
        model = np.random.default_rng(0).uniform(0, 0.3, mesh.n_cells)
        if pairs > 1:  # The first round compiles.
            Path("/proc/self/clear_refs").write_text("5")  # On Linux, this resets the peak.
        before, start = psutil.Process().memory_info().rss, time.perf_counter()
        simulation = gravity_simulation(ours, mesh, stations)
        for _ in range(pairs):
            simulation.Jtvec(model, simulation.Jvec(model, model))
        seconds, simulation = time.perf_counter() - start, None
    return seconds, (own_peak_bytes() - before) / GIB


def clear_lake(cell: float) -> dict[str, float]:
    """The isostatic residual, on an octree whose finest cells follow the ground."""
    table = pd.read_csv(hp.fetch_sample("clear-lake/groundGrav_Combined_zEllipsoid_Full.csv"))
    stations = table[["xWGS84_UTM10N", "yWGS84_UTM10N", "zWGS84"]].to_numpy()
    start, low, high = time.perf_counter(), stations.min(axis=0), stations.max(axis=0)
    east, north = np.meshgrid(*(np.arange(low[n] - cell, high[n] + cell, cell) for n in range(2)))
    heights = NearestNDInterpolator(stations[:, :2], stations[:, 2])(east, north)
    ground = np.column_stack([east.ravel(), north.ravel(), heights.ravel()])
    sides = 2 ** np.ceil(np.log2(np.array([130e3, 130e3, 60e3]) / cell)).astype(int)
    mesh = TreeMesh([[(cell, n)] for n in sides], "CCN", diagonal_balance=True)
    mesh.origin += [*(low + high)[:2] / 2, high[2] + 2 * cell]
    mesh.refine_surface(ground, -1, [[0, 0, 5], [2, 2, 8], [2, 2, 8], [2, 2, 8]])
    active = active_from_xyz(mesh, ground) & (mesh.cell_centers[:, 2] < high[2])
    # The stations stand on the top of their cells, or just above it.
    simulation = gravity_simulation(True, mesh, np.add(stations, [0, 0, cell / 2]), active)
    figures = {"cells": mesh.n_cells, "active": int(active.sum()), "ours": 0.0}
    figures |= {"mesh": time.perf_counter() - start, "mesh's memory": own_peak_bytes() / GIB}

    def clocked(call: Any, *arguments: Any, **keywords: Any) -> Any:
        begun = time.perf_counter()
        result = call(*arguments, **keywords)
        figures["ours"] += time.perf_counter() - begun
        return result

    for name in ("fields", "Jvec", "Jtvec", "getJtJdiag"):
        setattr(simulation, name, functools.partial(clocked, getattr(simulation, name)))
    data = -(table.ISO - table.ISO.median()).to_numpy()
    figures["misfit"] = invert(simulation, data, 1.0, lower=-1.0, upper=1.0)[1]
    figures["held"] = sum(part.nbytes for _, part in simulation._sensitivity().parts) / GIB
    return figures | {"seconds": time.perf_counter() - start, "memory": own_peak_bytes() / GIB}


def run(quick: bool = False) -> None:
    """Print the rows of this section."""
    _compare("SimPEG: Raglan, a whole inversion", raglan, 40, 4 if quick else 1)
    cells = (40, 40, 20) if quick else (80, 80, 25)
    title = f"SimPEG: 200 stations over {np.prod(cells):,} cells, a whole inversion"
    _compare(title, few_stations, (24, 24, 12), cells)
    heading("SimPEG: 3,000 stations over 151,900 cells, set-up and 200 products")
    ours, theirs = (in_new_python(products, each, [70, 70, 31], 3000) for each in (True, False))
    row(f"speed-up, {ours[0]:.1f} s for {theirs[0]:.1f} s", theirs[0] / ours[0], "x", at_least=2)
    label = f"memory beyond the imports, {ours[1]:.2f} GiB, of its {theirs[1]:.2f}"
    row(label, ours[1] / theirs[1], at_most=0.2)
    whole = os.environ.get(SLOW_PEERS) == "1"
    figures = in_new_python(clear_lake, CELL if whole else 4 * CELL)
    heading(f"SimPEG: Clear Lake's 2,929 stations over an octree of {figures['cells']:,} cells")
    if not whole:
        print(f"  Set {SLOW_PEERS}=1 for 2,500,000 cells, which take many minutes.")
    row("active cells", figures["active"])
    row("misfit over its target, for errors of 1 mGal", figures["misfit"], at_most=1)
    row("time, with the mesh", figures["seconds"] / 60, "minutes", at_most=30 if whole else None)
    row("of which in our simulation", figures["ours"] / 60, "minutes")
    row("peak memory", figures["memory"], "GiB", at_most=8 if whole else None)
    row("of which the mesh took, before our first call", figures["mesh's memory"], "GiB")
    row("of which our operator holds", figures["held"], "GiB")
