"""GMT's ``gravprisms`` and ``gravfft`` as optional peers: their time and their error."""

import math
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import harmonica_polyprism as hp
from harmonica_polyprism import peer
from harmonica_polyprism.io import sample_grids

from .common import heading, row, timed
from .prisms import UNIFORM, basin
from .terrain import DENSITY, QUICK_SIZE, TOLERANCE_MGAL, resize

TERMS = 10  # The most that gravfft takes.
# Its padding is only as good as its periodic copies are far.
PADDING = 2
# The grid goes to GMT in km, since ten powers of metres can overflow its single precision.
KM = 1000.0


def run(quick: bool = False) -> None:
    """Print both comparisons, or say that GMT is absent."""
    if shutil.which("gmt") is None:
        print("\nGMT is not installed, so there is no comparison with it.")
        return
    alps = sample_grids.alps()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"\nGMT {_gmt(folder, '--version').decode().strip()}")
        _gravprisms(folder, 100 if quick else 600)
        _gravfft(folder, resize(alps, QUICK_SIZE) if quick else alps)


def _gmt(folder: Path, *arguments: str) -> bytes:
    """Run GMT offline, with its settings and history kept in ``folder``."""
    own = {"GMT_DATA_UPDATE_INTERVAL": "off", "GMT_USERDIR": str(folder)}
    # Debian's gravprisms has no threads, so every build is held to one. gravfft's are FFTW's own.
    own["OMP_NUM_THREADS"] = "1"
    return subprocess.check_output(["gmt", *arguments], cwd=folder, env=os.environ | own)


def _gravprisms(folder: Path, count: int) -> None:
    stations, prisms = basin()
    heading(f"Basin of 60 x 60 prisms at {len(prisms)} stations, beside GMT's gravprisms")
    lower, upper = prisms[:, 0:4:2], prisms[:, 1:4:2]
    np.savetxt(folder / "prisms.txt", np.c_[(lower + upper) / 2, prisms[:, 4:], upper - lower])
    sample = np.random.default_rng(0).permutation(len(prisms))[:count]
    for name, chosen in (("one", sample[:1]), ("sample", sample)):
        np.savetxt(folder / f"{name}.txt", np.transpose(stations)[chosen])

    def gravprisms(name: str) -> np.ndarray:
        options = ("-A", f"-D{UNIFORM}", f"-N{name}.txt", "-bo4d")
        return np.frombuffer(_gmt(folder, "gravprisms", "prisms.txt", *options))[3::4]

    # A full run would start and read its prisms once, so that cost must not be scaled up.
    one = timed(lambda: gravprisms("one"), 2)
    many = timed(lambda: gravprisms("sample"), 2, lambda: None)
    theirs = (many.seconds - one.seconds) / (count - 1) * len(prisms)
    ours = timed(
        lambda: hp.prism_gravity_polynomial(stations, prisms, UNIFORM, "g_z", parallel=False), 2
    )
    row(f"gravprisms, scaled from {count} stations, one thread", theirs, "s")
    row("prism_gravity_polynomial, uniform g_z, one thread", ours.seconds, "s")
    row("speed-up over gravprisms", theirs / ours.seconds, "x")
    difference = abs(many.result - ours.result[sample]).max()
    row("gravprisms: largest difference from ours", difference, "mGal")


def _gravfft(folder: Path, topography: xr.DataArray) -> None:
    heights, (rows, columns) = topography.values, topography.shape
    east, north = topography.easting.values, topography.northing.values
    # Parker's series needs room above the peaks to converge.
    level = 500.0 * math.ceil(heights.max() / 500 + 1)
    heading(f"Alps, g_z on {rows} x {columns} nodes at {level:,.0f} m, beside GMT's gravfft")
    print(
        f"  gravfft has {TERMS} terms, and takes the relief about the mean height, padded with\n"
        f"  zeros to {PADDING} times each side, untapered. The block below the mean is added\n"
        "  as one exact prism, untimed. Its time includes reading and writing its grids."
    )
    grid = xr.DataArray(heights / KM, {"y": north / KM, "x": east / KM}, name="z")
    for axis in grid.coords.values():  # Without this GMT guesses the registration.
        axis.attrs["actual_range"] = axis.values[[0, -1]]
    grid.astype(np.float32).to_netcdf(folder / "dem.nc", engine="scipy")
    options = (
        f"-D{DENSITY}",
        f"-E{TERMS}",
        f"-W{level / KM}",
        f"-N{PADDING * columns}/{PADDING * rows}+a+n",
        "-Ve",
        "--IO_NC4_CHUNK_SIZE=classic",  # Uncompressed, so that writing costs it little.
    )
    theirs = timed(lambda: _gmt(folder, "gravfft", "dem.nc", "-Gg.nc", *options), 1, lambda: None)
    ours = timed(
        lambda: hp.terrain_cpfft(topography, DENSITY, upward=level),
        1,
        lambda: hp.terrain_cpfft(resize(topography, 300), DENSITY, upward=level),
    )
    prisms = peer.column_prisms(east, north, 0.0, heights)
    block = [prisms[0, 0], prisms[-1, 1], prisms[0, 2], prisms[-1, 3], 0, heights.mean()]
    plane = (*np.meshgrid(east, north), np.full(heights.shape, level))
    # Gravity is proportional to the scale of lengths.
    g_z = KM * xr.load_dataset(folder / "g.nc", engine="scipy").z.values.astype(float)
    errors = g_z + hp.prism_gravity_polynomial(plane, block, DENSITY, "g_z") - ours.result.values
    nodes = peer.hard_nodes(heights, 16)
    exact = hp.prism_gravity_polynomial([axis[nodes] for axis in plane], prisms, DENSITY, "g_z")

    row("gravfft, free to use every core", theirs.seconds, "s")
    row("terrain_cpfft on the same level", ours.seconds, "s")
    row("speed-up over gravfft", theirs.seconds / ours.seconds, "x")
    error = abs(ours.result.values[nodes] - exact).max()
    row("ours: largest error at 16 nodes, by exact sums", error, "mGal", at_most=TOLERANCE_MGAL)
    print("  gravfft's errors are its differences from ours at every node.")
    row("gravfft: mean error", errors.mean(), "mGal")
    for label, part in (("raw", errors), ("less the mean", errors - errors.mean())):
        row(f"gravfft: largest error, {label}", abs(part).max(), "mGal")
        row(f"gravfft: rms error, {label}", np.sqrt(np.mean(part**2)), "mGal")
