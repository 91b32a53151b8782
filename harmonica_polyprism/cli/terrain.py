"""Compute the gravity fields of a DEM at its nodes, and save them as netCDF, Zarr or GeoTIFF."""

import argparse
import math
import sys
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

import harmonica_polyprism as hp

from ..fields import GRAVITY_FIELDS, field_names
from ..io.dem import expand_paths
from ..io.output import write_whole
from ..io.rasters.lazy import load_lazily
from ..io.rasters.streaming import Range, value_range
from ..io.rasters.writing import grid_writer
from .arguments import add_planet_option, check_outputs, number
from .grid_options import DEM_FILES
from .scheduler import connect
from .terrain_stream import is_large, lazy_range, stream

_EXAMPLES = """\
examples:
  harmonica-polyprism terrain N27E086.hgt -o everest.nc --map everest.png
  harmonica-polyprism terrain tiles/*.hgt.zip -o alps.tif --region 6.5 7.5 45.5 46.5
  harmonica-polyprism terrain dem.tif -o survey.nc --field g_z,g_zz --height 5000
  harmonica-polyprism terrain srtm/*.hgt -o andes.zarr --scheduler tcp://HOST:8786

The mass is one flat-topped column for each cell, between sea level and the ground. A DEM in
degrees lies on a sphere, and a projected one on a plane. z points down.

A large DEM is streamed in chunks, with Dask. The output gets its name only when it is complete."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog, parser.formatter_class = _EXAMPLES, argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    DEM_FILES.add_to(
        parser,
        "dem",
        nargs="+",
        type=Path,
        metavar="DEM",
        help="a GeoTIFF, .hgt, netCDF, ESRI, Surfer, Geosoft, XYZ or other grid, or tiles to join",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="the output file, ending in .nc, .zarr or .tif",
    )
    add(
        "--field",
        action="append",
        metavar="NAMES",
        help=f"fields separated by commas, from {', '.join(GRAVITY_FIELDS)}; or all (default: g_z)",
    )
    add("--density", type=number, default=2670.0, metavar="KG/M3", help="of rock (default: 2670)")
    add(
        "--density-water",
        type=number,
        metavar="KG/M3",
        help="treat cells below zero as sea water of this density, such as 1040, in place of rock",
    )
    add(
        "--tolerance",
        type=number,
        metavar="ERROR",
        help="the largest error, in each field's unit (default: 0.01 mGal, 0.05 E, 0.001 J/kg)",
    )
    add(
        "--radius",
        type=number,
        metavar="M",
        help="include only mass within this distance (default: all)",
    )
    add(
        "--region",
        nargs=4,
        type=number,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="read only this part, in the unit of the DEM's axes; mass outside it is left out",
    )
    add(
        "--height",
        type=number,
        metavar="M",
        help="put the stations this high above sea level (default: on the ground or sea floor)",
    )
    add_planet_option(parser)
    add("--map", type=Path, metavar="FILE", help="also draw the fields, as .png, .pdf or .svg")
    add(
        "--chunks",
        type=positive_integer,
        metavar="N",
        help="stream in chunks of N × N nodes (default: 1200, if the DEM is large)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="stream through this Dask scheduler, whose workers must see the DEM at the same path",
    )


def positive_integer(text: str) -> int:
    """A count. Argparse puts this function's name in its message."""
    if (value := int(text)) < 1:
        raise ValueError(text)
    return value


def run(arguments: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    names = ",".join(arguments.field or ["g_z"]).lower().replace(",", " ").split()
    fields = tuple(GRAVITY_FIELDS) if "all" in names else field_names(names, GRAVITY_FIELDS)
    fields = tuple(dict.fromkeys(fields))
    write = grid_writer(arguments.output)
    arguments.dem = expand_paths(arguments.dem)
    outputs = check_outputs(arguments.output, arguments.map, arguments.dem)

    store = arguments.output.suffix.lower() == ".zarr"
    for path in (*arguments.dem, *outputs[1:]):
        if store and path.resolve().is_relative_to(arguments.output.resolve()):
            raise ValueError(
                f"{path} is inside {arguments.output}, which is replaced whole. Keep it elsewhere."
            )

    with ExitStack() as stack:
        draft = stack.enter_context(write_whole(arguments.output, store=store))
        picture = stack.enter_context(write_whole(arguments.map)) if arguments.map else None
        mosaic = DEM_FILES.plan(arguments.dem, arguments)
        if arguments.chunks or arguments.scheduler is not None or is_large(mosaic, len(fields)):
            topography = load_lazily(mosaic, arguments.chunks or "auto")
            with connect(arguments.scheduler) as scheduler:
                with scheduler.stage("reading"):
                    heights = lazy_range(topography)
                _print_dem(topography, heights)
                with scheduler.stage("planning"):
                    results = _compute(topography, list(fields), arguments)
                ranges = stream(results, topography, draft, picture, scheduler)
        else:
            topography = mosaic.load()
            _print_dem(topography, value_range(topography.values))
            results = _compute(topography, list(fields), arguments)
            ranges = {name: value_range(results[name].values) for name in fields}
            write(results, draft)
            if picture:
                from ..io.plots.grid_map import draw_grids  # Matplotlib is slow to import.

                draw_grids(results, topography).savefig(picture, bbox_inches="tight")
    for name in fields:
        (lowest, highest), grid = ranges[name], results[name]
        print(
            f"{name}: {lowest:.6g} to {highest:.6g} {grid.units}, "
            f"with an error of at most {grid.error_bound:.2g}"
        )
    print(f"Wrote {' and '.join(map(str, outputs))}")
    return 0


def _print_dem(topography: xr.DataArray, heights: Range) -> None:
    lowest, highest = heights
    if math.isnan(lowest):
        raise ValueError("The DEM has only voids here. Choose another region or another file.")
    rows, columns = topography.shape
    print(
        f"DEM: {rows:,} × {columns:,} nodes, {lowest:.6g} to {highest:.6g} m, on a "
        f"{'sphere' if 'latitude' in topography.dims else 'plane'}",
        flush=True,
    )


def _compute(
    topography: xr.DataArray, fields: list[str], arguments: argparse.Namespace
) -> xr.Dataset:
    """The fields, with the settings that made them as attributes."""
    density = arguments.density
    if arguments.density_water is not None:
        density = xr.where(topography < 0, arguments.density_water - density, density)
    results = hp.terrain_cpfft(
        topography,
        density,
        fields,
        upward=arguments.height,
        tolerance=arguments.tolerance,
        radius=arguments.radius,
        planet=arguments.planet,
        progressbar=sys.stderr.isatty(),
    )
    settings = {
        "density_kg_m3": arguments.density,
        "density_water_kg_m3": arguments.density_water,
        "radius_m": arguments.radius,
        "planet_radius_m": getattr(arguments.planet, "mean_radius", arguments.planet),
        "station_height_m": arguments.height,
        "source": ", ".join(path.name for path in arguments.dem),
    }
    return results.assign_attrs({k: v for k, v in settings.items() if v is not None})
