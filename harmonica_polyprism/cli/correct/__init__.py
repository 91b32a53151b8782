"""Add terrain corrections and the complete Bouguer anomaly to a table of stations."""

import argparse
import math
from contextlib import ExitStack, suppress
from pathlib import Path

from ...corrections.anomaly import HEIGHTS
from ...corrections.bullard import HAYFORD_RADIUS
from ...corrections.masses import BALANCES
from ...corrections.normal import ELLIPSOIDS, observed_gravity
from ...io.dem import expand_paths
from ...io.output import write_whole
from ...io.tables import table
from ...io.tables import workbook as table_workbook
from ...io.tables.declarations import TableOptions
from ...io.tables.files import PACKED_SUFFIXES
from ...io.tables.names import ROLES, words
from ...io.tables.stations import StationTable, read_stations, write_stations
from ...io.tables.vector import VECTOR_SUFFIXES
from ...messages import warn
from ..arguments import (
    PICTURE_SUFFIXES,
    add_dialect_options,
    add_planet_option,
    check_outputs,
    dialect,
    number,
)
from ..grid_options import DEM_FILES, DENSITY_FILE, GEOID_FILE
from .columns import FLAGS, compute_columns
from .site import find_site, read_crs
from .summary import summarize

_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")
_NOT_TEXT = (*_WORKBOOKS, ".nc", ".tif", ".tiff", ".gz", ".zip", *PICTURE_SUFFIXES)
# Datums that lie up to hundreds of metres from WGS 84, as the names of columns mention them.
_OLD_DATUMS = {"nad27": 4267, "ed50": 4230, "agd66": 4202, "agd84": 4203, "osgb36": 4277}
# Enough to see what is wrong with a file; the flags column marks the rest.
_REPORTED_ROWS = 20
_ROOTS = {
    "--compensation-depth": (30e3, "METRES", "depth of the Moho under land at sea level"),
    "--density-contrast": (350.0, "KG/M3", "density of the mantle minus that of the crust"),
}
_STATED_UNITS = {"height": "ft or ftUS", "gravity": "um/s2, uGal or m/s2"}
# Options added by later releases. Adding one must not make an older abbreviation ambiguous.
_LATER_FLAGS = (
    {"--heights", "--geoid", "--atmosphere", "--isostasy", "--unit-effect", *_ROOTS},
    {"--datum", "--balance", "--geoid-column", "--geoid-variable", "--density-variable"}
    | {f"--{role}-unit" for role in _STATED_UNITS},
)
_FLAG_LINES = "\n".join(f"  {name:<16}{meaning}" for name, meaning in FLAGS.items())
_EPILOG = f"""\
examples:
  harmonica-polyprism correct survey.xlsx --dem srtm/*.hgt etopo.nc --map bouguer.png
  harmonica-polyprism correct survey.csv --dem lidar.tif --radius 2000 -o near.csv
  harmonica-polyprism correct survey.csv --radius 20000         (downloads SRTM)
  harmonica-polyprism correct gnss.csv --dem dem.tif --heights ellipsoid --geoid global --isostasy
  harmonica-polyprism correct bare.txt --dem dem.nc --lat 1 --lon 2 --height 3 --gravity 4

added columns:
  dem_height_m                   the DEM at the station
  topographic_effect_mgal        the land above sea level, and the sea's missing mass
  terrain_correction_mgal        level ground at the station's height minus the real ground
  bullard_b_mgal                 the cap to 166.735 km minus the slab, whatever the radius
  bouguer_cap_mgal               that level ground: the whole cap, to 166.735 km or a larger radius
  normal_gravity_mgal            these three need observed gravity
  gravity_disturbance_mgal       observed - normal gravity; without --geoid, the free-air anomaly
  complete_bouguer_anomaly_mgal  disturbance - cap + terrain correction (+ atmosphere)
  flags                          ok, or some of the words below joined by +

and before the flags, with their options:
  geoid_height_m                 --geoid; normal gravity is then taken at the ellipsoidal height
  sea_level_height_m             --geoid; the height used for the terrain and the cap
  free_air_anomaly_mgal          --geoid; observed - normal gravity at that height
  atmospheric_correction_mgal    --atmosphere
  isostatic_effect_mgal          --isostasy; the roots' attraction, between the two radii
  isostatic_residual_mgal        --isostasy; Bouguer anomaly - isostatic effect
  unit_effect_mgal               --unit-effect; the anomaly's decrease per 1000 kg/m3 of density

The anomaly assumes level ground at the station's height wherever --radius, --inner-radius or
the DEMs leave the terrain out. Where nothing is left out, it equals disturbance - topographic
effect at and above sea level.
On dry ground below sea level (--water-level none), use the anomaly: disturbance - effect
is too low by 0.22 mGal per metre of depth (90 mGal at -400 m). Normal gravity is carried
down as in free air, while the effect is the attraction of the missing rock above the station.
The cap is carried down in the same way as normal gravity, so in the anomaly the errors cancel.

flags:
{_FLAG_LINES}

limits: {table.MAX_BYTES // 10**6} MB (a workbook {table_workbook.MAX_UNPACKED_BYTES // 10**6} MB \
unpacked), {table.MAX_ROWS:,} rows, {table.MAX_COLUMNS:,} columns, {table.MAX_CELLS:,} cells.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, _EPILOG
    add = parser.add_argument
    add(
        "stations",
        type=Path,
        metavar="STATIONS",
        help="a CSV, text or .xlsx table, also packed as .gz, .xz or .zip; with the extra "
        "'formats', also .xls, .ods, GeoJSON, a shapefile or a GeoPackage",
    )
    DEM_FILES.add_to(
        parser,
        "--dem",
        type=Path,
        nargs="+",
        action="extend",
        help="DEM files, or patterns such as *.hgt, the finest first (default: download SRTM)",
    )
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the table to write, as .xlsx or text (default: NAME-corrected beside STATIONS)",
    )
    add("--map", type=Path, metavar="FILE", help="also draw a map, as .png, .pdf, .svg or .jpg")
    _configure_table(
        parser.add_argument_group("the table (detected automatically unless ambiguous)")
    )
    _configure_model(parser.add_argument_group("the reduction"))
    _configure_extras(parser.add_argument_group("further reductions, which add columns"))
    older = set(parser._option_string_actions).difference(*_LATER_FLAGS)
    for newer in _LATER_FLAGS:
        _keep_abbreviations(parser, older, newer)
        older |= newer


def _configure_table(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    for role in ROLES:
        extra = {"gravity": ", or 'none' to ignore it", "geoid": "; never assumed"}.get(role, "")
        add(
            f"--{role}-column",
            metavar="NAME",
            help=f"the column's name, or its number from 1{extra}",
        )
    for role, units in _STATED_UNITS.items():
        add(f"--{role}-unit", metavar="UNIT", help=f"if no header states it, such as {units}")
    add(
        "--crs",
        help="the coordinates' CRS, such as EPSG:32632 (default: a vector file's own; else the "
        "first DEM's for easting and northing, WGS 84 for longitude and latitude). A vertical "
        "part, as in EPSG:2236+6360, gives the unit and the datum of the heights",
    )
    add(
        "--negative-heights",
        choices=("height", "depth"),
        default="height",
        help="'depth' if they are the sea floor under a station on the sea's surface",
    )
    add_dialect_options(group)


def _configure_model(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    DENSITY_FILE.add_to(
        group,
        "--density",
        type=number_or_file,
        default=2670.0,
        metavar="KG/M3",
        help="the density of the land (2670), or a grid file of densities",
    )
    add(
        "--radius",
        type=radius,
        default=HAYFORD_RADIUS,
        metavar="METRES",
        help=f"the outer radius of the terrain ({HAYFORD_RADIUS:g}); 'inf' for the whole globe",
    )
    for flag, default, unit, meaning in (
        ("--density-water", 1040.0, "KG/M3", "the density of the water"),
        ("--inner-radius", 0.0, "METRES", "leave out the terrain within this distance"),
        ("--tolerance", 0.01, "MGAL", "the largest numerical error allowed"),
    ):
        add(flag, type=number, default=default, metavar=unit, help=f"{meaning} ({default:g})")
    add(
        "--surface",
        choices=("sloped", "flat"),
        default="sloped",
        help="continuous ground (the default), or flat-topped columns",
    )
    add(
        "--station-height",
        choices=("bend", "dem", "free"),
        default="bend",
        help="bend the ground to meet each land station (the default), move the station to the "
        "ground, or leave both (air, borehole, tunnel, ship)",
    )
    add(
        "--water-level",
        type=level,
        default=0.0,
        metavar="METRES",
        help="water fills the ground below this height (0); 'none' leaves it dry",
    )
    add_planet_option(group)
    add("--ellipsoid", choices=ELLIPSOIDS, default="WGS84", help="the ellipsoid of normal gravity")


def _configure_extras(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--heights",
        choices=HEIGHTS,
        help="what the table's heights are measured from (default: what their name or a CRS "
        "declares, else sea level); 'ellipsoid' (GNSS) needs --geoid",
    )
    GEOID_FILE.add_to(
        group,
        "--geoid",
        type=number_file_or_column,
        metavar="METRES",
        help="the geoid's height above the ellipsoid, a grid file, a column's name, or 'global' "
        "(EIGEN-6C4, downloaded)",
    )
    add(
        "--datum",
        choices=HEIGHTS,
        default="sea-level",
        help="remove the rock down to sea level (the default), or with --geoid down to the "
        "ellipsoid, as Hinze et al. (2005) do",
    )
    add("--atmosphere", action="store_true", help="add the atmospheric correction to the anomaly")
    add("--isostasy", action="store_true", help="add Airy's roots and the isostatic residual")
    for flag, (default, unit, meaning) in _ROOTS.items():
        add(flag, type=number, default=default, metavar=unit, help=f"{meaning} ({default:g})")
    add(
        "--balance",
        choices=BALANCES,
        default="pressure",
        help="roots match their load in pressure (the default), or in mass on the sphere",
    )
    add(
        "--unit-effect",
        action="store_true",
        help="add the effect of 1000 kg/m3, to rescale the anomaly to any density",
    )


def _keep_abbreviations(parser: argparse.ArgumentParser, older: set[str], newer: set[str]) -> None:
    """Keep the abbreviations of ``older`` options valid when ``newer`` ones share a prefix."""
    actions = parser._option_string_actions
    for start in {flag[:n] for flag in newer for n in range(3, len(flag))}:
        meant = [flag for flag in older if flag.startswith(start)]
        if len(meant) == 1:
            actions.setdefault(start, actions[meant[0]])


def number_or_file(text: str) -> float | Path:
    """Read a number, or else the path of a grid."""
    if text == "global" or Path(text).expanduser().exists():
        with suppress(ValueError):
            return float(text)
        return Path(text).expanduser()
    try:
        return number(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, and no file either") from None


def number_file_or_column(text: str) -> float | Path | str:
    """Read a number, the path of a grid, or else the name of a column."""
    try:
        return number_or_file(text)
    except argparse.ArgumentTypeError:
        return text


def radius(text: str) -> float:
    """Read a radius."""
    return math.inf if text.lower() in ("inf", "infinity") else number(text)


def level(text: str) -> float | None:
    """Read a water level."""
    return None if text.lower() == "none" else number(text)


def run(arguments: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    _check_flags(arguments)
    if arguments.ellipsoid == "WGS84" and hasattr(arguments.planet, "normal_gravity"):
        arguments.ellipsoid = arguments.planet
    if arguments.dem:
        arguments.dem = expand_paths(arguments.dem)
    chosen = {role: getattr(arguments, f"{role}_column") for role in ROLES}
    if isinstance(arguments.geoid, str):
        chosen["geoid"] = arguments.geoid
    units = {role: unit for role in _STATED_UNITS if (unit := getattr(arguments, f"{role}_unit"))}
    gravity = observed_gravity(arguments.ellipsoid)
    stations = read_stations(
        arguments.stations,
        {role: name for role, name in chosen.items() if name is not None},
        options=TableOptions(arguments.heights, read_crs(arguments.crs), units, gravity=gravity),
        **dialect(arguments),
    )
    arguments.crs = arguments.crs or _own_crs(stations)
    outputs = _outputs(arguments, stations.table)
    for station, problem in list(stations.problems.items())[:_REPORTED_ROWS]:
        warn(f"On line {stations.line(station)} of {arguments.stations}, {problem}.")
    if (more := len(stations.problems) - _REPORTED_ROWS) > 0:
        warn(f"{more:,} more rows have such problems. See the flags column.")

    with ExitStack() as stack:
        drafts = [stack.enter_context(write_whole(path)) for path in outputs]
        site = find_site(stations, arguments)
        columns = compute_columns(stations, site, arguments)
        guarded = write_stations(stations, columns, drafts[0])
        if arguments.map:
            # Matplotlib is slow to import, so it is imported only when needed.
            from ...io.plots.station_map import draw_stations

            used = {name: column[site.used] for name, column in columns.items()}
            draw_stations(site.x, site.y, used, site.geographic, arguments.stations.name).savefig(
                drafts[1]
            )
    print(summarize(stations, site, columns, arguments, guarded))
    print(f"Wrote {' and '.join(map(str, outputs))}")
    return 0


def _check_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that would have no effect."""
    defaults = {flag: default for flag, (default, *_) in _ROOTS.items()} | {"--balance": "pressure"}
    for flag, default in defaults.items():
        if getattr(arguments, flag[2:].replace("-", "_")) != default and not arguments.isostasy:
            raise ValueError(f"{flag} counts only with --isostasy. Add that, or leave it out.")
    for name in ("density", "geoid"):
        if getattr(arguments, f"{name}_variable") and not isinstance(
            getattr(arguments, name), Path
        ):
            raise ValueError(
                f"--{name}-variable counts only with a grid file. Give one to --{name}, or leave "
                "it out."
            )
    if arguments.geoid is not None and arguments.geoid_column is not None:
        raise ValueError("Got both --geoid and --geoid-column. Give one of them.")


def _own_crs(stations: StationTable) -> str | None:
    """The CRS that the file declares. One that only a column's name hints at draws a warning."""
    layout = stations.layout
    if stations.crs is None and "latitude" in layout.columns:
        name = "".join(layout.names[layout.columns["latitude"] :][:1])
        for datum, code in _OLD_DATUMS.items():
            if datum in "".join(words(name)):
                warn(f"{name!r} was taken as WGS 84. For {datum.upper()}, give --crs EPSG:{code}.")
    return stations.crs


def _default_output(source: Path, read: table.Table) -> Path:
    if source.suffix.lower() in PACKED_SUFFIXES:
        source = source.with_name(source.stem)
    suffix = source.suffix
    if read.sheet is not None:
        layer = read.geometry or suffix.lower() in VECTOR_SUFFIXES
        suffix = ".csv" if layer else ".xlsx"
    elif suffix.lower() in (".xlsx", *_NOT_TEXT) or (not suffix and source != read.path):
        suffix = ".csv"
    return source.with_name(f"{source.stem}-corrected{suffix}")


def _outputs(arguments: argparse.Namespace, read: table.Table) -> list[Path]:
    """The table to write, and the map if one is wanted."""
    source = arguments.stations
    default = _default_output(source, read)
    output, picture = arguments.output or default, arguments.map
    grids = [grid for grid in (arguments.density, arguments.geoid) if isinstance(grid, Path)]
    outputs = check_outputs(output, picture, [source, *(arguments.dem or ()), *grids])
    if output.suffix.lower() in _NOT_TEXT:
        raise ValueError(f"Cannot write a table as {output}. End its name in .csv, .txt or .xlsx.")
    if output.suffix.lower() in (*VECTOR_SUFFIXES, *PACKED_SUFFIXES):
        warn(f"{output} will be plain text, whatever its name. End it in .csv, .txt or .xlsx.")
    return outputs
