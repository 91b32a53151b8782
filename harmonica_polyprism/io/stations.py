"""Station files: reading them as people save them, and writing them back with more columns."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .station_columns import Layout, find_layout
from .table import MAX_BYTES, SPACES, Row, Table
from .table_numbers import decimal_sign, is_ambiguous, to_angle, to_number
from .table_text import read_text, write_text
from .table_workbook import read_sheets, write_workbook

_HEMISPHERES = {"longitude": "EW", "latitude": "NS"}
# Heights reach from the deepest trench to above survey aircraft; gravity covers the same.
_RANGES = {
    "longitude": (-360.0, 360.0, "degrees"),
    "latitude": (-90.0, 90.0, "degrees"),
    "easting": (-1e9, 1e9, "m"),
    "northing": (-1e9, 1e9, "m"),
    "height": (-11_000.0, 20_000.0, "m"),
    "gravity": (970_000.0, 990_000.0, "mGal"),
}
_NO_DATA = (-9999.0, 9999.0, -9999.9, -9999.99)
# The mean of the stations would otherwise pass for one of them.
_TOTALS = ("total", "totals", "sum", "mean", "average", "median", "min", "max")
_PACKED = (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"7z\xbc\xaf")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# A tenth of a microgal: below any gravimeter, and below any tolerance worth asking for.
_DECIMALS = 4
_LISTED_LINES = 5


@dataclass(frozen=True)
class Stations:
    """
    The stations of a table.

    Station ``n`` is in ``table.rows[rows[n]]``. ``values`` has an array for each role, in degrees,
    metres or mGal, with NaN where a cell was unusable; ``problems[n]`` then says why.
    """

    table: Table
    layout: Layout
    rows: list[int]
    values: dict[str, NDArray[np.float64]]
    problems: dict[int, str]
    decimal: str
    comments: int

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which stations have a position and a height."""
        x, y, height = list(self.values.values())[:3]
        return np.isfinite(x + y + height)

    @property
    def width(self) -> int:
        """The number of columns that are the user's own."""
        return max(len(self.layout.names), *(len(self.table.rows[n].cells) for n in self.rows))

    def line(self, station: int) -> int:
        """The line of the file, or the row of the sheet, that holds a station."""
        return self.table.rows[self.rows[station]].line

    def lines(self, marked: NDArray[np.bool_]) -> str:
        """The first few lines of the marked stations, in words."""
        found = np.flatnonzero(marked)
        listed = ", ".join(str(self.line(int(station))) for station in found[:_LISTED_LINES])
        return f"line{'s' * (found.size > 1)} {listed}{', ...' * (found.size > _LISTED_LINES)}"


def read_stations(
    path: Path,
    columns: Mapping[str, str] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Stations:
    """Read a text file or a workbook. Whatever is None is found, or refused if it is ambiguous."""
    tables = _read_tables(path, sheet, encoding, delimiter)
    table, layout = _choose_table(tables, columns or {})
    rows = [n for n in range(layout.first, len(table.rows)) if table.rows[n].width]
    stations = [n for n in rows if not _is_comment(table.rows[n], layout)]
    if not stations:
        raise ValueError(f"{path} has a header but no stations. Put one on each row below it.")
    body = [table.rows[n] for n in stations]
    decimal = decimal or _find_decimal(table, layout, body)
    values = {role: _read_column(body, layout, role, decimal) for role in layout.columns}
    _check_columns(path, values)
    problems = _reject_cells(table, layout, body, values)
    result = Stations(table, layout, stations, values, problems, decimal, len(rows) - len(stations))
    if not result.usable.any():
        raise ValueError(
            f"No row of {path} is a usable station. On line {result.line(0)}, {problems[0]}. "
            "Correct the file, or choose other columns (see --help)."
        )
    return result


def _read_tables(
    path: Path, sheet: str | None, encoding: str | None, delimiter: str | None
) -> list[Table]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise type(error)(
            f"Cannot read the stations in {path}: {error.strerror}. Check the file's name."
        ) from error
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Split it.")
    if content.startswith(_PACKED):
        raise ValueError(f"{path} is compressed. Unpack it, and give the table inside.")
    if content.startswith(_OLD_EXCEL):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        return read_sheets(path, content, sheet)
    if sheet is not None:
        raise ValueError(f"{path} is text, so it has no sheet {sheet!r}. Leave out --sheet.")
    return [read_text(path, content, encoding, delimiter)]


def _choose_table(tables: list[Table], columns: Mapping[str, str]) -> tuple[Table, Layout]:
    """The only sheet that has stations."""
    found, errors = [], []
    for table in sorted(tables, key=lambda table: -len(table.rows)):
        try:
            found.append((table, find_layout(table, columns)))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0]  # About the longest sheet, which is likely the one that was meant.
    if len(found) > 1:
        raise ValueError(
            f"In {tables[0].path}, the sheets {[table.sheet for table, _ in found]} all have "
            "stations. Choose one with --sheet."
        )
    return found[0]


def _is_comment(row: Row, layout: Layout) -> bool:
    """A line that starts with #, unless that is a station's name (#12) or an error (#N/A)."""
    start = str(row.cell(0))
    if not start.startswith("#"):
        return False
    return start[1:2] in ("", " ", "#") or row.width <= max(layout.columns.values())


def _find_decimal(table: Table, layout: Layout, body: list[Row]) -> str:
    """The decimal sign of the columns in use. It must be certain if a number depends on it."""
    signs = Counter(
        decimal_sign(row.cell(column), role in _HEMISPHERES)
        for role, column in layout.columns.items()
        for row in body
    )
    del signs[None]
    if len(signs) == 1:
        return str(next(iter(signs)))
    for role, column in layout.columns.items():
        for row in body if role not in _HEMISPHERES else ():
            cell = row.cell(column)
            plain_csv = not signs and table.sheet is None and table.delimiter == ","
            if is_ambiguous(cell) and not (plain_csv and "." in cell):
                raise ValueError(
                    f"On line {row.line} of {table.path}, the {role} {cell!r} could be "
                    f"{to_number(cell, '.'):g} or {to_number(cell, ','):g}, and the other numbers "
                    "do not settle it. Give --decimal point or --decimal comma."
                )
    return "," if signs[","] > signs["."] else "."


def _read_column(body: list[Row], layout: Layout, role: str, decimal: str) -> NDArray[np.float64]:
    cells = (row.cell(layout.columns[role]) for row in body)
    if role in _HEMISPHERES:
        return np.array([to_angle(cell, _HEMISPHERES[role]) for cell in cells])
    scale = layout.scale(role)
    return np.array([scale * to_number(cell, decimal) for cell in cells])


def _check_columns(path: Path, values: Mapping[str, NDArray[np.float64]]) -> None:
    """Refuse a column that is wrong as a whole, where a complaint for each row would hide why."""
    typical = {
        role: float(np.percentile(column[np.isfinite(column)], 50, method="lower"))
        for role, column in values.items()
        if np.isfinite(column).any()
    }
    latitude, longitude = typical.get("latitude", 0), typical.get("longitude", math.inf)
    if 90 < abs(latitude) <= 360 and abs(longitude) <= 90:
        raise ValueError(
            f"Latitude and longitude seem swapped in {path}: a latitude of {latitude:g} is beyond "
            "90°. Exchange them with --latitude-column and --longitude-column."
        )
    low, high, _ = _RANGES["gravity"]
    gravity = values.get("gravity")
    if (
        gravity is not None
        and "gravity" in typical
        and not any((low <= gravity) & (gravity <= high))
    ):
        raise ValueError(
            f"The gravity in {path} is about {typical['gravity']:g} mGal, but absolute gravity is "
            f"from {low:,.0f} to {high:,.0f} mGal. Tie the readings to a base, state another unit "
            "in the header, as in 'gravity (m/s2)', or go without: --gravity-column none."
        )


def _reject_cells(
    table: Table, layout: Layout, body: list[Row], values: dict[str, NDArray[np.float64]]
) -> dict[int, str]:
    """Set what is unusable to NaN, and give the first reason for each such station."""
    problems = {}
    if table.sheet is None:  # In a sheet, a cell cannot slip into the next column.
        spaced = table.delimiter == SPACES
        usual = Counter(row.width for row in body).most_common(1)[0][0]
        # An unnamed last column is harmless, unless it may come from a split name or number.
        named = len(layout.names)
        expected = named if named and table.delimiter in (SPACES, ",") else max(named, usual)
        if layout.header is not None and not spaced:
            expected = max(expected, len(table.rows[layout.header].cells))
        for station, row in enumerate(body):
            if row.width > expected or (spaced and row.width < expected):
                problems[station] = (
                    f"there are {row.width} cells in place of {expected} (put quotes around a "
                    "cell that is empty or holds the delimiter, such as a decimal comma)"
                )
    for station, row in enumerate(body):
        if str(row.cell(0)).lower().rstrip(":") in _TOTALS:
            problems[station] = f"{row.cell(0)!r} marks a summary of other rows, not a station"
    for column in values.values():
        column[list(problems)] = np.nan
    for role, column in values.items():
        low, high, unit = _RANGES[role]
        marker = np.isin(column, np.multiply(_NO_DATA, layout.scale(role))) & (role == "height")
        for station in map(int, np.flatnonzero(marker | ~((low <= column) & (column <= high)))):
            cell = str(body[station].cell(layout.columns[role]))[:40]
            if marker[station]:
                reason = f"{cell!r} is a marker for no data"
            elif np.isfinite(column[station]):
                reason = f"{cell!r} is not from {low:,.0f} to {high:,.0f} {unit}"
            else:
                reason = f"{cell!r} is not a number" if cell else "is empty"
            problems.setdefault(station, f"the {role} {reason}")
            column[station] = np.nan
    return dict(sorted(problems.items()))


def unused_names(stations: Stations, names: Sequence[str]) -> list[str]:
    """Number the names that the table has already, so that none is repeated."""
    taken = {name.lower() for name in stations.layout.names}
    numbered = ([name, *(f"{name}_{n}" for n in range(2, len(taken) + 2))] for name in names)
    return [next(name for name in choices if name not in taken) for choices in numbered]


def write_stations(stations: Stations, columns: Mapping[str, Any], path: Path) -> int:
    """
    Write the table with more columns, each with a number or a word for every station.

    It is a workbook if ``path`` ends in ``.xlsx``, else text. Returns the number of rows in which
    text got an apostrophe to keep it from becoming a formula.
    """
    table, header, width = stations.table, stations.layout.header, stations.width
    workbook = path.suffix.lower() == ".xlsx"

    def spell(value: Any) -> Any:
        if isinstance(value, str):
            return value
        if not math.isfinite(value):
            return None if workbook else ""
        value = round(float(value), _DECIMALS) + 0.0  # No negative zero.
        return value if workbook else f"{value:.{_DECIMALS}f}".replace(".", stations.decimal)

    added = {
        row: [spell(value) for value in values]
        for row, *values in zip(stations.rows, *columns.values(), strict=True)
    }
    if header is not None:
        added[header] = unused_names(stations, list(columns))
        if table.delimiter != SPACES:
            width = max(width, len(table.rows[header].cells))
    if not workbook:
        return write_text(table, added, width, stations.decimal, path)
    write_workbook(table, added, width, _numbers(stations) if table.sheet is None else {}, path)
    return 0


def _numbers(stations: Stations) -> dict[tuple[int, int], float]:
    """The cells of a text file that a workbook should hold as numbers."""
    numbers = {
        (row, column): to_number(cell, stations.decimal)
        for row in stations.rows
        for column, cell in enumerate(stations.table.rows[row].cells)
    }
    return {place: value for place, value in numbers.items() if math.isfinite(value)}
