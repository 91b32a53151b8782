"""Compute a real terrain and a sedimentary basin, check both against Harmonica, and draw them."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

import harmonica_polyprism as hp

from .. import peer
from ..io.output import write_whole
from ..io.sample_grids import jacksboro

_CRUST_DENSITY = 2670.0
# Density contrast of the Green Canyon sediments (Zhang and Jiang 2017, eq. 54), rewritten for
# kg/m³ and for height in metres.
_SEDIMENTS = Polynomial([-747.7, -0.203435, -2.6764e-5, -1.4247e-9])
_STATION_HEIGHT = 1.0
_CHECKED_NODES = 48
# Slicing errs by about 2πG·|dρ/dz|·thickness²/12: 0.002 mGal at most for these sediments.
_SLICES = 100
_ALLOWED_MGAL = 0.01


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path(),
        help="where to write polyprism-demo.nc and polyprism-demo.png (default: here)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    from ..io.plots.demo import draw_demo  # Here, so that --help does not load Matplotlib.

    grids, picture = (arguments.folder / f"polyprism-demo.{kind}" for kind in ("nc", "png"))
    with write_whole(grids) as grids_draft, write_whole(picture) as picture_draft:
        print("The first run also compiles. No time below includes that.", flush=True)
        results = xr.Dataset(
            {**_terrain(), **_basin()}, attrs={"title": "harmonica-polyprism demo"}
        )
        results.to_netcdf(grids_draft, engine="netcdf4")
        draw_demo(results).savefig(picture_draft)
    print(f"\nWrote {grids} and {picture}")
    return 0


def _terrain() -> dict[str, xr.DataArray]:
    """The attraction of a real DEM on its own surface."""
    topography = jacksboro()
    print(
        f"\nTerrain: Jacksboro fault, Tennessee; {topography.size:,} cells, a station on each",
        flush=True,
    )
    g_z, seconds = _timed(lambda: hp.terrain_cpfft(topography, _CRUST_DENSITY))
    nodes = peer.hard_nodes(topography.values, _CHECKED_NODES)
    exact = peer.terrain_sum(topography, _CRUST_DENSITY, nodes)

    _print_time("terrain_cpfft", seconds)
    _print_time("Harmonica", exact.seconds_per_station * topography.size, ours=seconds)
    _check("terrain", g_z.values[nodes] - exact.g_z)
    return {"topography": topography, "terrain_g_z": g_z.reset_coords(drop=True)}


def _basin() -> dict[str, xr.DataArray]:
    """The anomaly of sediments that compact with depth, and of ones that do not."""
    depth = _basin_depth()
    easting, northing = depth.basin_easting.values, depth.basin_northing.values
    prisms = peer.column_prisms(easting, northing, -depth.values, 0.0)[depth.values.ravel() > 0]
    stations = (*np.meshgrid(easting, northing), np.full(depth.shape, _STATION_HEIGHT))
    print(
        f"\nBasin: {len(prisms):,} prisms with density cubic in depth; {depth.size:,} stations",
        flush=True,
    )
    coefficients = _SEDIMENTS.coef[np.newaxis]
    g_z, seconds = _timed(
        lambda: hp.prism_gravity_polynomial(stations, prisms, coefficients, "g_z")
    )

    # Harmonica's prisms are uniform, so it needs thin slices to give the same anomaly.
    row = int(depth.max("basin_easting").values.argmax())
    checked = (row, slice(None, None, 3))
    slices = peer.uniform_slices(prisms, _SEDIMENTS, _SLICES)
    sliced = peer.direct_sum(tuple(axis[checked] for axis in stations), *slices)
    mean_density = np.average(slices[1], weights=slices[0][:, 5] - slices[0][:, 4])
    uniform = peer.direct_sum(
        tuple(axis[row] for axis in stations), prisms, np.full(len(prisms), mean_density)
    )

    _print_time("prism_gravity_polynomial", seconds)
    for name, theirs in ((f"{_SLICES} slices a prism", sliced), ("uniform prisms", uniform)):
        _print_time(f"Harmonica, {name}", theirs.seconds_per_station * depth.size, ours=seconds)
    _check("basin", g_z[checked] - sliced.g_z)

    profile = {"units": "mGal", "northing": northing[row]}
    sliced_profile = np.full(easting.size, np.nan)
    sliced_profile[checked[1]] = sliced.g_z
    depths = np.linspace(0, float(depth.max()), 101)
    return {
        "basin_depth": depth,
        "basin_density": xr.DataArray(
            _SEDIMENTS(-depths),
            coords={"depth": ("depth", depths, {"units": "m", "positive": "down"})},
            dims="depth",
            attrs={"long_name": "density contrast", "units": "kg/m3"},
        ),
        "basin_g_z": xr.DataArray(
            g_z, depth.coords, depth.dims, attrs={"long_name": "downward gravity", "units": "mGal"}
        ),
        "profile_sliced_g_z": xr.DataArray(
            sliced_profile,
            dims="basin_easting",
            attrs={"long_name": f"Harmonica, {_SLICES} slices a prism", **profile},
        ),
        "profile_uniform_g_z": xr.DataArray(
            uniform.g_z,
            dims="basin_easting",
            attrs={"long_name": "uniform, with the same mass", **profile},
        ),
    }


def _basin_depth() -> xr.DataArray:
    """An invented basin with two depocentres, on 500 m cells."""
    easting, northing = 500.0 * np.arange(94), 500.0 * np.arange(80)
    x, y = np.meshgrid(easting / 1e3, northing / 1e3)
    y = y - 20 - 2.5 * np.sin((x - 19) / 6)  # Distance from a winding axis, in km.
    main = 5100 * np.exp(-(((x - 17) / 7) ** 2) - (y / 9) ** 2)
    minor = 3300 * np.exp(-(((x - 32) / 6) ** 2) - (y / 7.5) ** 2)
    return xr.DataArray(
        np.maximum(main + minor - 200, 0),
        coords={
            "basin_northing": ("basin_northing", northing, {"units": "m"}),
            "basin_easting": ("basin_easting", easting, {"units": "m"}),
        },
        dims=("basin_northing", "basin_easting"),
        attrs={"long_name": "depth to basement", "units": "m"},
    )


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Time the second of two calls: the first compiles, or loads compiled code."""
    call()
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _print_time(name: str, seconds: float, ours: float | None = None) -> None:
    ratio = "" if ours is None else f"  scaled from a sample; speed-up {seconds / ours:,.0f}x"
    print(f"  {name:<32}{seconds:>9,.2f} s{ratio}")


def _check(model: str, differences: peer.Array) -> None:
    """Print the largest difference from Harmonica, and refuse results that disagree with it."""
    error = np.abs(differences).max()
    print(f"  {'largest difference':<32}{error:>9.5f} mGal at {differences.size} stations")
    if not error <= _ALLOWED_MGAL:
        raise ValueError(
            f"The {model} differs from Harmonica's by {error:.3g} mGal, but must be within "
            f"{_ALLOWED_MGAL} mGal. Please report this, with the output of 'pip list'."
        )
