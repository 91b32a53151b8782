"""The anomaly and the wells of ``invert``, on the axes of the DEM."""

import argparse
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import map_coordinates

from ...inputs.crs import horizontal, transform
from ...inputs.datums import SEA_LEVEL, Datum, common_datum
from ...inputs.grids import Grid
from ...inputs.observations import cells_under
from ...inputs.planets import degrees_crs
from ...inversion.interface import InterfaceInversion
from ...io.tables.declarations import TableOptions
from ...io.tables.stations import StationTable, header_words, read_stations, write_stations
from ...io.tables.wells import read_well_table
from ...messages import warn
from ...numerics.arrays import Array
from ..arguments import dialect
from ..correct.columns import FLAGS
from ..correct.site import read_crs
from ..grid_options import ANOMALY_FILE
from .options import TABLE_ROLES

_GRID_SUFFIXES = {".nc", ".nc4", ".tif", ".tiff", ".grd", ".asc", ".gdf", ".ers", ".bil", ".vrt"}
# The columns of `correct` that are read by default. It numbers a name that the table has already.
_ADDED = {"anomaly": "complete_bouguer_anomaly_mgal", "height": "sea_level_height_m"}
_DOUBTFUL_FLAGS = ("off_dem", "height_mismatch", "under_water", "above_water", "spike")


@dataclass
class Anomaly:
    """
    The rows of a ``table``, or the nodes of a grid, in mGal.

    ``places`` has rows of east, north and height. ``left_out`` counts the data that are not
    ``used``, by reason.
    """

    name: str
    places: Array
    values: Array
    axes: tuple[str, str]
    table: StationTable | None = None
    left_out: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.used = np.ones(self.values.size, bool)

    def leave_out(self, marked: Array, reason: str) -> None:
        """Stop using some data, and refuse to go on with none."""
        if count := int((marked & self.used).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
        self.used &= ~marked
        if not self.used.any():
            raise ValueError(
                f"{self.describe()}. Check the column of the anomaly, --dem, --crs, --region and "
                "the order of the coordinates, or give --keep-flagged."
            )

    def leave_out_beyond(self, grid: Grid, reason: str, voids: Array | None = None) -> None:
        """Stop using the data that lie in no cell of a grid, or in one of its ``voids``."""
        east, north = np.where(np.isfinite(self.places[:2]), self.places[:2], 1e12)
        rows, columns = (
            grid.north.positions(north, False),
            grid.east.positions(east, grid.geographic),
        )
        cells, inside = cells_under(rows, columns, grid.lattice.shape)
        self.leave_out(~inside if voids is None else ~inside | voids[cells], reason)

    def describe(self) -> str:
        """What is used, and what is not."""
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        return (
            f"{self.name}: {self.used.sum():,} of {self.used.size:,} "
            f"{'stations' if self.table else 'nodes'} are used"
        ) + f"; left out: {reasons}" * bool(reasons)

    def write_residuals(self, result: InterfaceInversion, path: Path) -> None:
        """The user's table with three more columns, or a table of the nodes that were used."""
        names = ("regional", "predicted", "residual")
        fit = {f"{name}_mgal": np.full(self.used.size, np.nan) for name in names}
        for name, column in zip(names, fit.values(), strict=True):
            column[self.used] = getattr(result, name)
        if self.table:
            write_stations(self.table, fit, path)
            return
        nodes = dict(zip(self.axes, self.places, strict=False)) | {"anomaly_mgal": self.values}
        frame = pd.DataFrame(nodes | fit)[self.used]
        if path.suffix.lower() == ".xlsx":
            frame.to_excel(path, index=False)
        else:
            frame.to_csv(path, index=False, float_format="%.10g")


def read_anomaly(dem: Grid, arguments: argparse.Namespace) -> Anomaly:
    """Read a grid if the file's name or an option says that it is one, and else a table."""
    named = _GRID_SUFFIXES.intersection(map(str.lower, arguments.anomaly.suffixes[-2:]))
    if named or arguments.grid or arguments.anomaly_variable:
        return _read_grid(dem, arguments)
    if arguments.height is not None:
        raise ValueError(
            "--height is for a grid. To use a table's own, give --station-height free."
        )
    return _read_table(dem, arguments)


def _read_grid(dem: Grid, arguments: argparse.Namespace) -> Anomaly:
    for name in (*(f"{role}_column" for role in TABLE_ROLES), "height_unit", "sheet"):
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} is for a table, but {arguments.anomaly} is a grid. "
                "Leave it out. --anomaly-variable chooses among the grids of a file."
            )
    if arguments.station_height == "free" and arguments.height is None:
        raise ValueError("With --station-height free, a grid needs the --height of its data.")
    (values,) = ANOMALY_FILE.load(arguments.anomaly, None, arguments)
    grid = Grid(values, None, "anomaly")
    y, x = (
        nodes.ravel() for nodes in np.meshgrid(*map(values.get_index, values.dims), indexing="ij")
    )
    crs = grid.crs or _stated_crs(arguments, grid.geographic, dem)
    metres = None if grid.geographic else [grid.units[1], grid.units[0]]
    height = np.full(x.size, np.nan if arguments.height is None else arguments.height)
    places = np.array([*_on_dem_axes(dem, x, y, crs, metres, arguments.anomaly), height])
    axes = ("longitude", "latitude") if dem.geographic else ("easting", "northing")
    anomaly = Anomaly(arguments.anomaly.name, places, values.values.ravel().astype(float), axes)
    anomaly.leave_out(np.isnan(anomaly.values), "with no value")
    return anomaly


def _read_table(dem: Grid, arguments: argparse.Namespace) -> Anomaly:
    given = {role: getattr(arguments, f"{role}_column") for role in TABLE_ROLES}
    given = {role: name for role, name in given.items() if name is not None}
    form, added = dialect(arguments), {}
    names = header_words(arguments.anomaly, form["sheet"], form["encoding"], form["delimiter"])
    for role, name in _ADDED.items():
        if found := [text for text in names if re.fullmatch(rf"{name}(_\d+)?", text)]:
            added[role] = found[-1]
    crs, unit = read_crs(arguments.crs), arguments.height_unit
    if "height" in added and "height" not in given:  # Its unit and its datum are known.
        crs, unit = horizontal(crs), None
    table = read_stations(
        arguments.anomaly,
        {"gravity": "none", "anomaly": _ADDED["anomaly"]} | added | given,
        options=TableOptions(None, crs, {"height": unit} if unit else {}),
        **form,
    )
    if crs is not None and crs.is_projected and "longitude" in table.values:
        raise ValueError(
            f"--crs {arguments.crs} is a projection, but the stations are in longitude and "
            "latitude. Leave it out, or choose --easting-column and --northing-column."
        )
    if arguments.station_height == "free":
        _check_datum(table, dem)
    column = table.layout.columns["anomaly"]
    name = "".join(table.layout.names[column : column + 1]) or f"Column {column + 1}"
    places = np.array([*_table_places(table, dem, arguments), table.values["height"]])
    anomaly = Anomaly(name, places, table.values["anomaly"], ("", ""), table)
    anomaly.leave_out(~table.usable, "with no usable position or height")
    anomaly.leave_out(np.isnan(anomaly.values), "with no value")
    flags = _read_flags(table)
    for flag in () if arguments.keep_flagged else _DOUBTFUL_FLAGS:
        anomaly.leave_out(np.array([flag in words for words in flags]), f"flagged {flag}")
    afloat = np.array(["at_sea" in words for words in flags]) & anomaly.used
    if afloat.any() and arguments.station_height == "dem":
        warn(
            f"The stations on {table.lines(afloat)} are at sea, and are set on the sea floor. If "
            "they were on a ship, give --station-height free."
        )
    return anomaly


def _read_flags(table: StationTable) -> list[set[str]]:
    """The words in the last column that holds flags. It may have another name, or none."""
    rows, known = [table.table.rows[n] for n in table.rows], {"ok", *FLAGS}
    for column in reversed(range(table.width)):
        flags = [set(str(row.cell(column)).split("+")) for row in rows]
        if 2 * sum(words <= known for words in flags) > len(rows):
            return flags
    return [set()] * len(rows)


def read_wells(dem: Grid, ground: xr.DataArray, arguments: argparse.Namespace) -> tuple[Any, ...]:
    """East, north, the floor's height and its uncertainty, as `invert_interface` takes them."""
    columns = arguments.well_depth_column, arguments.well_height_column
    table, kind = read_well_table(arguments.wells, *columns, dialect(arguments)["decimal"])
    east, north = _table_places(table, dem, arguments)
    grid, values = Grid(ground, None, "DEM"), table.values["height"]
    if dem.geographic:
        east = east - 360 * np.round((east - grid.east.start) / 360)
    if kind == "depth below the ground":
        at = grid.north.positions(north, False), grid.east.positions(east, False)
        top = ground.fillna(ground.mean()).values
        heights = map_coordinates(top, np.array(at), order=1, mode="nearest") - values
    else:
        _check_datum(table, dem)
        heights = values if kind == "height" else -values
    print(f"Wells: {values.size:,}, with the floor at a {kind} of ", end="")
    print(f"{values.min():,.6g} to {values.max():,.6g} m")
    return east, north, heights, arguments.well_uncertainty or 1.0


def _check_datum(table: StationTable, dem: Grid) -> None:
    common_datum(table.layout.datum, dem.datum or Datum(SEA_LEVEL, "the DEM, by default,"))


def _stated_crs(arguments: argparse.Namespace, in_degrees: bool, dem: Grid) -> Any:
    """``--crs``, unless it is a projection and the coordinates are degrees."""
    crs = horizontal(read_crs(arguments.crs))
    return degrees_crs(dem.crs) if in_degrees and (crs is None or crs.is_projected) else crs


def _table_places(table: StationTable, dem: Grid, arguments: argparse.Namespace) -> Any:
    roles = list(table.values)[:2]
    in_degrees = roles[0] == "longitude"
    crs = horizontal(read_crs(table.crs)) or _stated_crs(arguments, in_degrees, dem)
    # The reader gives metres where the header states a unit, and else the numbers as they are.
    metres = [1.0 if table.layout.units[role].name else None for role in roles]
    x, y = (table.values[role] for role in roles)
    if crs is not None and crs.is_geographic and np.nanmedian(abs(x)) > 360:
        crs = None  # It describes the other table.
    return _on_dem_axes(dem, x, y, crs, None if in_degrees else metres, table.table.path)


def _on_dem_axes(dem: Grid, x: Array, y: Array, crs: Any, metres: Any, path: Path) -> Any:
    """Convert places. ``metres`` has the size of each one's unit, where that is known."""
    if crs is None and dem.geographic:
        raise ValueError(
            f"{path} has easting and northing in an unknown system, and the DEM is in degrees. "
            "Name the system with --crs, such as EPSG:32632 (EPSG:4326 for degrees)."
        )
    target = dem.crs or (read_crs("EPSG:4326") if dem.geographic else crs)
    crs = crs or target
    if not dem.geographic and target is not None and target.is_geographic:
        raise ValueError(
            f"The DEM is in metres but has no CRS, so the degrees in {path} cannot be placed on "
            "it. Give the DEM a CRS, or use its easting and northing."
        )
    if metres and (crs is None or not crs.is_geographic):
        own = dem.units[0] if crs is None else crs.axis_info[0].unit_conversion_factor
        x, y = (v * (size or own) / own for v, size in zip((x, y), metres, strict=True))
    x, y = transform(crs, target, x, y)
    if dem.geographic or target is None:
        return x, y
    unit = target.axis_info[0].unit_conversion_factor
    return x * unit / dem.units[1], y * unit / dem.units[0]
