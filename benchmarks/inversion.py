"""A layer's operator, and the inversion for a basin and a Moho."""

import time
import warnings

import harmonica as hm
import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism import peer

from .common import GIB, heading, in_new_python, own_peak_bytes, row, scaled_time, timed

LAW, NOISE = hp.ExponentialLaw(-550, 3000), 0.05
MOHO_NOISE, MOHO_REFERENCE = 5.0, -30e3


def run(quick: bool = False) -> None:
    """Print the products' cost, and each inversion's time and error."""
    _products(100 if quick else 300)
    _scattered(100 if quick else 300, quick, throw=0)
    _scattered(100 if quick else 300, quick, throw=400)
    size = 300 if quick else 1000
    heading(f"The same basin in {size} x {size} cells, with data at every node")
    _show(*in_new_python(on_nodes, size), NOISE)
    heading("A Moho of 201 x 151 cells of 0.4°, with data at 50 km, of unknown noise")
    _show(*in_new_python(moho), MOHO_NOISE)
    polar_cap()


def polar_cap() -> None:
    """The same root under a pole and at middle latitudes."""
    heading("A Moho of 120 x 120 cells, with data at every node, 10 km up")
    axis, seconds = np.linspace(-1, 1, 120), []
    for name, middle, half_width in (("polar cap", -75, 178.5), ("middle latitudes", -40, 19.4)):
        axes = {"latitude": middle + 14.9 * axis, "longitude": half_width * axis}
        true = xr.DataArray(-35e3 - 1e4 * np.exp(-4 * (axis[:, None] ** 2 + axis**2)), axes)
        data = hp.terrain_cpfft(true, -400, reference=-35e3, upward=1e4)
        data += np.random.default_rng(0).normal(size=data.shape)
        ours = timed(
            lambda data=data, flat=0 * true - 35e3: hp.invert_interface(
                data, flat, -400, reference=-35e3, uncertainty=1
            ),
            1,
        )
        seconds.append(ours.seconds)
        error = np.sqrt(((ours.result.surface - true) ** 2).mean())
        row(f"{name}, in {ours.seconds:.1f} s: rms error of the surface", float(error), "m")
    row("the polar cap's time over the other's", seconds[0] / seconds[1], "x", at_most=10)


def basin(size: int, width: float = 200.0, throw: float = 400.0) -> xr.DataArray:
    """Two troughs, 0.2 to 2.5 km deep, cut by a vertical fault with some throw."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, size)] * 2)
    troughs = np.exp(-(((x + 0.1) / 0.5) ** 2) - ((y - 0.1) / 0.6) ** 2)
    troughs += 0.35 * np.exp(-(((x - 0.5) / 0.2) ** 2) - ((y + 0.5) / 0.25) ** 2)
    depths = 200 + 1900 * troughs + throw * (x + 0.3 * y < 0.15)
    return xr.DataArray(-depths, dict.fromkeys(("northing", "easting"), width * np.arange(size)))


def _stations(grid: xr.DataArray) -> tuple[np.ndarray, ...]:
    count = grid.size // 18
    east, north = np.random.default_rng(0).uniform(0, float(grid.easting[-1]), (2, count))
    return east, north, np.ones(count)


def _rms(values: xr.DataArray) -> float:
    return float(np.sqrt(np.square(values).mean()))


def _products(size: int) -> None:
    heading(f"terrain_operator on {size} x {size} cells: a product over one forward call")
    grid = basin(size)
    for place, where in (("nodes", {"upward": 1}), ("scattered", {"coordinates": _stations(grid)})):
        for name, density, parameter in (
            ("uniform", -400, "density"),
            ("uniform", -400, "surface"),
            ("law", LAW, "surface"),
        ):
            forward = timed(lambda d=density, w=where: hp.terrain_cpfft(grid, d, **w)).seconds
            operator = hp.terrain_operator(grid, density, parameter=parameter, **where)
            slower = max(
                timed(lambda a=a: a @ np.ones(a.shape[1])).seconds for a in (operator, operator.T)
            )
            label = f"{place}, {name}, by {parameter}: {slower:.3f} s"
            row(label, slower / forward, "x", at_most=1)


def _scattered(size: int, quick: bool, throw: float) -> None:
    true = basin(size, 60e3 / size, throw)
    stations, axis = _stations(true), true.easting.values
    count = stations[0].size
    kind, limit = ("faulted", 22) if throw else ("smooth", 10)
    heading(f"A {kind} basin of {size} x {size} cells, from {count:,} scattered stations")
    prisms = peer.column_prisms(axis, axis, true.values, 0 * true.values)
    data = hp.prism_gravity_polynomial(stations, prisms, LAW, "g_z")
    data += np.random.default_rng(1).normal(0, NOISE, count)
    flat, options = xr.full_like(true, -1000), {"coordinates": stations, "uncertainty": NOISE}
    ours = timed(lambda: hp.invert_interface(data, flat, LAW, **options), 1)
    uniform = np.full(len(prisms), -400.0)
    theirs = scaled_time(
        lambda n: hm.prism_gravity([a[:n] for a in stations], prisms, uniform, "g_z"), 500, count
    )
    row(
        "rms error of the surface",
        _rms(ours.result.surface - true),
        "m",
        at_most=None if quick else limit,
    )
    row("rms residual over the noise", ours.result.misfit[-1] / NOISE, at_least=0.7, at_most=1.1)
    label = f"{ours.seconds:.1f} s, over one Harmonica run ({theirs.seconds:.0f} s, scaled)"
    row(label, ours.seconds / theirs.seconds, "x", at_most=None if quick else 0.2)
    if throw:
        start = time.perf_counter()
        error = hp.invert_interface(data, flat, LAW, samples=40, **options).error
        row(
            "40 samples, over that time",
            (time.perf_counter() - start) / ours.seconds - 1,
            "x",
            at_most=10,
        )
        covered = float((abs(ours.result.surface - true) <= 2 * error).mean())
        row("cells within two standard deviations", 100 * covered, "%", at_least=85)


def _show(seconds: float, memory: float, error: float, misfit: float, noise: float) -> None:
    row("time", seconds, "s", at_most=300)
    row("peak memory", memory, "GiB", at_most=2)
    row("rms error of the surface", error, "m")
    row("rms residual over the noise", misfit / noise)


def _invert(true: xr.DataArray, data: xr.DataArray, start: float, *given, **options) -> list[float]:
    flat = xr.full_like(true, start)
    with warnings.catch_warnings(action="ignore"):  # It only compiles.
        hp.invert_interface(data[:99, :99], flat[:99, :99], *given, max_iterations=2, **options)
    begin = time.perf_counter()
    result = hp.invert_interface(data, flat, *given, **options)
    seconds, memory = time.perf_counter() - begin, own_peak_bytes() / GIB
    return [seconds, memory, _rms(result.surface - true), result.misfit[-1]]


def on_nodes(size: int) -> list[float]:
    """The time, the peak memory, the error and the misfit. The data are our own forward model's."""
    true = basin(size)
    data = hp.terrain_cpfft(true, LAW, upward=1, tolerance=1e-3)
    data += np.random.default_rng(1).normal(0, NOISE, data.shape)
    return _invert(true, data, -1000, LAW, uncertainty=NOISE)


def moho() -> list[float]:
    """The same for the Airy root of South America, over the area of Uieda and Barbosa (2017)."""
    earth = hp.load_dem(hp.fetch_sample("earth-topography-10arcmin.nc"))
    nodes = {"latitude": np.linspace(-60, 20, 201), "longitude": np.linspace(-90, -30, 151)}
    relief = earth.rolling(latitude=5, longitude=5, center=True).mean().interp(nodes)
    true = MOHO_REFERENCE - relief * xr.where(relief < 0, 1630, 2670) / 400
    true = true.clip(max=-8e3)
    density = xr.where(true < MOHO_REFERENCE, -400, 400)
    data = hp.terrain_cpfft(true, density, reference=MOHO_REFERENCE, upward=50e3)
    data += np.random.default_rng(1).normal(0, MOHO_NOISE, data.shape)
    return _invert(true, data, MOHO_REFERENCE, -400, reference=MOHO_REFERENCE)
