"""Ten fields, density grids, scattered stations and magnetics, on the Alps."""

import time
from collections.abc import Callable
from typing import Any

import harmonica
import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism import peer
from harmonica_polyprism.fields import GRAVITY_FIELDS
from harmonica_polyprism.inputs.tolerances import DEFAULT_TOLERANCES
from harmonica_polyprism.io import sample_grids

from .common import heading, peak_memory, row, timed
from .terrain import DENSITY, QUICK_SIZE, resize

FIELDS = list(GRAVITY_FIELDS)
CHECKED = 32  # stations at which errors are measured, against our own sums of prisms
ERROR = f"largest error at up to {CHECKED} points, against our prisms"


class Model:
    """A DEM with its prisms, and the nodes that are hardest for it."""

    def __init__(self, topography: xr.DataArray, quick: bool) -> None:
        self.topography, self.quick, self.small = topography, quick, resize(topography, 300)
        east, north, heights = (
            topography.easting.values,
            topography.northing.values,
            topography.values,
        )
        self.prisms = peer.column_prisms(east, north, 0.0, heights)
        self.nodes = peer.hard_nodes(heights, CHECKED)
        self.stations = east[self.nodes[1]], north[self.nodes[0]], heights[self.nodes]

    def seconds_per_station(
        self, function: Callable[..., Any], source: Any, field: str, count: int
    ) -> float:
        """Harmonica's time for a station, from ``count`` of them, less its set-up."""

        def run(size: int, prisms: slice = slice(None)) -> float:
            east, north, up = (axis[:size] for axis in self.stations)
            part = tuple(s[prisms] for s in source) if isinstance(source, tuple) else source[prisms]
            start = time.perf_counter()
            function((east, north, up + 1), self.prisms[prisms], part, field, disable_checks=True)
            return time.perf_counter() - start

        run(2, slice(1))
        return (run(count) - run(0)) / count

    def speed_up(self, label: str, ours: float, theirs: float, target: float | None) -> None:
        """Print the two times and their ratio."""
        row(f"{label}: Harmonica, scaled from a sample", theirs, "s")
        label = f"{label}, in {ours:.2f} s: speed-up"
        row(label, theirs / ours, "x", at_least=None if self.quick else target)


def run(quick: bool = False) -> None:
    """Print each job's speed-up and its largest sampled error."""
    alps = sample_grids.alps()
    model = Model(resize(alps, QUICK_SIZE) if quick else alps, quick)
    density = np.full(len(model.prisms), DENSITY)
    each = {
        name: model.seconds_per_station(
            harmonica.prism_gravity, density, name, 8 if name == "g_z" else 2
        )
        for name in FIELDS
    }
    _density_grid(model, each["g_z"])
    _ten_fields(model, sum(each.values()))
    _scattered(model, each["g_z"])
    _magnetic(Model(resize(alps, 201 if quick else 601), quick))


def _density_grid(model: Model, per_station: float) -> None:
    topography = model.topography
    heading(f"Terrain, Alps, {topography.shape[0]} x {topography.shape[1]} cells: other jobs")
    density = np.random.default_rng(0).uniform(2400, 2900, topography.shape)
    ours = timed(
        lambda: hp.terrain_cpfft(topography, density), 1, lambda: hp.terrain_cpfft(model.small)
    )
    model.speed_up("g_z, density grid", ours.seconds, per_station * topography.size, 300_000)
    exact = hp.prism_gravity_polynomial(model.stations, model.prisms, density.ravel(), "g_z")
    row(
        ERROR,
        abs(ours.result.values[model.nodes] - exact).max(),
        "mGal",
        at_most=0.01,
    )


def _ten_fields(model: Model, per_station: float) -> None:
    def compute(topography: xr.DataArray) -> xr.Dataset:
        return hp.terrain_cpfft(topography, DENSITY, FIELDS)

    ours = timed(lambda: compute(model.topography), 1, lambda: compute(model.small))
    model.speed_up("ten fields", ours.seconds, per_station * model.topography.size, 1_000_000)
    exact = hp.prism_gravity_polynomial(model.stations, model.prisms, DENSITY, FIELDS)
    errors = [
        abs(ours.result[n].values[model.nodes] - e).max()
        for n, e in zip(FIELDS, exact, strict=True)
    ]
    for unit, part in (("J/kg", errors[:1]), ("mGal", errors[1:4]), ("Eotvos", errors[4:])):
        row(ERROR, max(part), unit, at_most=DEFAULT_TOLERANCES[unit])
    memory = peak_memory(
        f"from {__name__} import DENSITY, FIELDS, hp, resize, sample_grids\n"
        f"hp.terrain_cpfft(resize(sample_grids.alps(), {len(model.topography)}), DENSITY, FIELDS)"
    )
    row("ten fields: peak memory", memory, "GiB", at_most=6)


def _scattered(model: Model, per_station: float) -> None:
    topography, rng = model.topography, np.random.default_rng(0)
    for count, target in ((10_000 if model.quick else 100_000, 70_000), (10, 10)):
        where = {d: ("n", rng.uniform(0, float(topography[d][-1]), count)) for d in topography.dims}
        ground = topography.sel({d: xr.Variable(*v) for d, v in where.items()}, method="nearest")
        stations = where["easting"][1], where["northing"][1], ground.values
        # A few stations are summed directly, so they would not compile the convolutions.
        ours = timed(lambda s=stations: hp.terrain_cpfft(topography, coordinates=s), 1)
        model.speed_up(f"g_z, {count:,} stations", ours.seconds, per_station * count, target)
        exact = hp.prism_gravity_polynomial(
            [a[:CHECKED] for a in stations], model.prisms, DENSITY, "g_z"
        )
        row(ERROR, abs(ours.result[:CHECKED] - exact).max(), "mGal", at_most=0.01)


def _magnetic(model: Model) -> None:
    topography = model.topography
    heading(f"Terrain, Alps, {len(topography)} x {len(topography)} cells")
    rng, (east, north, up) = np.random.default_rng(0), model.stations
    stripes = rng.uniform(2, 5, topography.shape) * np.sign(np.sin(topography.easting.values / 3e3))
    # The first is like Wu and Chen's: one direction, with size and polarity by the cell.
    for label, magnetization, target in (
        ("reversals", harmonica.magnetic_angles_to_vec(stripes, 25.6, -17), 30_000),
        ("any direction", tuple(rng.normal(size=(3, *topography.shape))), 30_000),
    ):
        ours = timed(
            lambda m=magnetization: hp.terrain_magnetic_cpfft(
                topography, m, upward=topography + 100
            ),
            1,
        )
        flat = tuple(part.ravel() for part in magnetization)
        theirs = model.seconds_per_station(harmonica.prism_magnetic, flat, "b", 16)
        model.speed_up(f"b, draped, {label}", ours.seconds, theirs * topography.size, target)
        exact = hp.prism_magnetic_polynomial((east, north, up + 100), model.prisms, flat, "b")
        error = abs(ours.result.to_dataarray().values[:, *model.nodes] - exact).max()
        row(ERROR, error, "nT", at_most=0.05)
