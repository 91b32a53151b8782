"""The options of ``invert``."""

import argparse
import math
from pathlib import Path

from ...inputs.quantities import HEIGHT
from ..arguments import add_dialect_options, add_planet_option, number, positive_number
from ..correct import number_or_file
from ..grid_options import ANOMALY_FILE, DEM_FILES, THICKNESS_FILE

TABLE_ROLES = ("anomaly", "longitude", "latitude", "easting", "northing", "height")
_EPILOG = """\
examples:
  harmonica-polyprism invert survey-corrected.csv --dem dem.tif --density-contrast -400 -o basin.nc
  harmonica-polyprism invert residual.nc --dem dem.tif --density-contrast -500 --exponential 3000 \\
      --regional none --wells wells.csv --spacing 250 -o basin.tif

grids, in metres and in the DEM's CRS:
  thickness  of the fill, from the ground down to the basin's floor
  depth      of the floor below sea level (the DEM's zero), positive down
  height     of the floor above sea level, which is minus the depth
  ground     the DEM's mean in each cell
  error      one standard deviation of thickness, depth and height; absent with --samples 0"""


def degree(text: str) -> int | None:
    """The degree of a polynomial. Argparse puts this function's name in its message."""
    return None if text.lower() == "none" else int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, _EPILOG
    source = "the table that 'correct' writes, or a grid of the anomaly"
    ANOMALY_FILE.add_to(parser, "anomaly", type=Path, metavar="ANOMALY", help=source)
    tiles = "the ground: a DEM file, or tiles to join"
    DEM_FILES.add_to(parser, "--dem", type=Path, nargs="+", required=True, help=tiles)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the grids: .nc or .tif")
    add("--residuals", type=Path, metavar="FILE", help="the table (default: OUTPUT-residuals.csv)")
    add("--map", type=Path, metavar="FILE", help="the figure (default: OUTPUT.png)")
    _configure_data(parser.add_argument_group("the anomaly"))
    _configure_basin(parser.add_argument_group("the basin"))
    _configure_fit(parser.add_argument_group("the fit and its error"))


def _configure_data(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    for role in TABLE_ROLES:
        default = " (default: the complete Bouguer anomaly)" * (role == "anomaly")
        add(f"--{role}-column", metavar="NAME", help=f"its name, or its number from 1{default}")
    add("--height-unit", metavar="UNIT", help="if no header states it, such as ft")
    add("--crs", help="of the stations and wells (default: WGS 84 for degrees, else the DEM's)")
    add_planet_option(group)
    add_dialect_options(group)
    add("--keep-flagged", action="store_true", help="use stations with a doubtful height or DEM")
    add("--grid", action="store_true", help="ANOMALY is a grid, though its name does not say so")
    add("--height", type=number, metavar="M", help="of a grid's data (default: on the ground)")
    add(
        "--station-height",
        choices=("dem", "free"),
        help="set each station on the ground of its cell (the default), or leave it (air, ship)",
    )


def _configure_basin(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    contrast = "the density of the fill minus that of the basement; with a law, at the ground"
    add("--density-contrast", type=number, required=True, metavar="KG/M3", help=contrast)
    for law, parameter, factor in (
        ("exponential", "LENGTH", "exp(-z / LENGTH), at z metres below the ground"),
        ("hyperbolic", "BETA", "(BETA / (BETA + z))^2"),
        ("parabolic", "ALPHA", "(contrast / (contrast - ALPHA z))^2"),
    ):
        add(f"--{law}", type=positive_number, metavar=parameter, help=f"a law: times {factor}")
    for flag, default, meaning in (
        ("--min-thickness", 0.0, "a bound (0: the floor stays under the ground)"),
        ("--initial-thickness", 300.0, "the first guess (300)"),
    ):
        add(flag, type=number, default=default, metavar="M", help=meaning)
    THICKNESS_FILE.add_to(
        group,
        "--max-thickness",
        type=number_or_file,
        default=math.inf,
        metavar="M",
        help="a bound, or a grid file of it: 0 on outcrops, and no data where there is no bound",
    )
    add(
        "--spacing", type=positive_number, metavar="M", help="of the cells (default: the stations')"
    )
    add(
        "--region",
        nargs=4,
        type=number,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="in the unit of the DEM's axes (default: that of the stations, with a margin)",
    )
    wells = add("--wells", type=Path, metavar="FILE", help="a table of the floor's depth or height")
    vars(wells)["quantity"] = HEIGHT
    add("--well-depth-column", metavar="NAME", help="the floor's depth below the ground")
    add("--well-height-column", metavar="NAME", help="or else its height above sea level")
    add("--well-uncertainty", type=positive_number, metavar="M", help="of each well (1)")


def _configure_fit(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    for flag, kind, default, unit, meaning in (
        ("--regional", degree, 1, "DEGREE", "of a trend that is found too (1, a plane), or 'none'"),
        ("--uncertainty", positive_number, None, "MGAL", "of the anomaly (default: estimated)"),
        ("--smoothness", positive_number, None, "WEIGHT", "default: the most likely one"),
        ("--samples", int, 40, "N", "floors to draw for the error (40); 0 for none"),
        ("--density-uncertainty", number, 0.0, "FRACTION", "of the contrast, such as 0.1 (0)"),
        ("--max-iterations", int, 100, "N", "the most Gauss-Newton steps (100)"),
    ):
        add(flag, type=kind, default=default, metavar=unit, help=meaning)
