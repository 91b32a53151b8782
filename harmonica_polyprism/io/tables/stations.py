"""Station files: reading them as people save them, and writing them back with more columns."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.quantities import GEOID
from ...messages import warn
from .aligned import align
from .angles import read_angle
from .columns import ColumnLayout, MissingColumnsError, find_layout
from .declarations import TableOptions
from .files import read_tables, refuse_unread
from .guesses import RANGES, unit_advice
from .header import header_names, is_comment
from .names import HEMISPHERES, QUANTITIES
from .numbers import decimal_sign, is_ambiguous, is_numeric, to_number
from .table import HEADER_ROWS, MAX_BYTES, SPACES, Table, TableRow
from .text import write_text
from .workbook import write_workbook

# A marker of this size is never taken for a height, even among others like it.
_SURE_MARKER = 9999.0
# The mean of the stations would otherwise pass for one of them.
_TOTALS = ("total", "totals", "sum", "mean", "average", "median", "min", "max")
# A spreadsheet shows a longer number rounded, or with an exponent.
_SHOWN_DIGITS = 11
# A tenth of a microgal: below any gravimeter, and below any tolerance worth asking for.
_DECIMALS = 4
_LISTED_LINES = 5
# For each role, the least and the greatest usable value, and their unit.
_Ranges = Mapping[str, tuple[float, float, str]]


@dataclass(frozen=True)
class StationTable:
    """
    The stations of a table.

    Station ``n`` is in ``table.rows[rows[n]]``. ``values`` has an array for each role, in degrees,
    metres or mGal, with NaN where a cell was unusable; ``problems[n]`` then says why.
    """

    table: Table
    layout: ColumnLayout
    rows: list[int]
    values: dict[str, NDArray[np.float64]]
    problems: dict[int, str]
    decimal: str
    comments: int

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which stations have a position, a height and, if a column holds it, a geoid."""
        x, y, height = list(self.values.values())[:3]
        return np.isfinite(x + y + height + self.values.get("geoid", 0.0))

    @property
    def width(self) -> int:
        """The number of columns that are the user's own."""
        return max(len(self.layout.names), *(len(self.table.rows[n].cells) for n in self.rows))

    @property
    def crs(self) -> str | None:
        """The file's own CRS, if the positions are those of its points."""
        role, column = next(iter(self.layout.columns.items()))
        return self.table.crs if self.table.geometry.get(role) == column else None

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
    options: TableOptions | None = None,
) -> StationTable:
    """Read text, a workbook or a layer. What is None is found, or refused if it is ambiguous."""
    content, options = _read_bytes(path), options or TableOptions()
    ranges = RANGES | {"gravity": (*options.gravity.plausible, "mGal")}
    tables = read_tables(path, content, sheet, encoding, delimiter)
    aligned, errors = align(tables[0]), []
    for reading in [[aligned], tables] if aligned else [tables]:
        try:
            stations = _read_rows(*_choose_table(reading, columns or {}, options), decimal, ranges)
        except ValueError as error:
            errors.append(error)
            continue
        own_heights = stations.table.geometry and "height" not in (columns or {})
        for message in stations.layout.warning_texts + (
            stations.table.warning_texts if own_heights else []
        ):
            warn(message)
        return stations
    if tables[0].sheet is None:
        refuse_unread(path, content)
    raise errors[0]


def header_words(
    path: Path, sheet: str | None = None, encoding: str | None = None, delimiter: str | None = None
) -> list[str]:
    """The names in each row that could be a header, so that a caller can choose its columns."""
    tables = read_tables(path, _read_bytes(path), sheet, encoding, delimiter)
    rows = (
        [name for name in header_names(table, row) if name]
        for table in tables
        for row in table.rows[:HEADER_ROWS]
    )
    headers = (names for names in rows if len(names) >= 3 and not any(map(is_numeric, names)))
    return list(dict.fromkeys(name for names in headers for name in names))


def _read_rows(
    table: Table, layout: ColumnLayout, decimal: str | None, ranges: _Ranges
) -> StationTable:
    path = table.name
    rows = [
        n
        for n in range(layout.first, len(table.rows))
        if table.geometry or any(table.rows[n].cell(column) != "" for column in layout.span)
    ]
    stations = [n for n in rows if not is_comment(table.rows[n], layout.columns.values())]
    if not stations:
        raise ValueError(f"{path} has a header but no stations. Put one on each row below it.")
    body = [table.rows[n] for n in stations]
    decimal = decimal or _find_decimal(table, layout, body)
    values = {role: _read_column(body, layout, role, decimal) for role in layout.columns}
    _check_columns(path, layout, values, ranges)
    problems = _reject_cells(table, layout, body, values, ranges)
    result = StationTable(
        table, layout, stations, values, problems, decimal, len(rows) - len(stations)
    )
    if not result.usable.any():
        raise ValueError(
            f"No row of {path} is a usable station. On line {result.line(0)}, {problems[0]}. "
            "Correct the file, or choose other columns (see --help)."
        )
    return result


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Give the file of stations in it; export a geodatabase as a "
            "GeoPackage."
        )
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise type(error)(
            f"Cannot read the stations in {path}: {error.strerror}. Check the file's name."
        ) from error
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Split it.")
    return content


def _choose_table(
    tables: list[Table], columns: Mapping[str, str], options: TableOptions
) -> tuple[Table, ColumnLayout]:
    """The only sheet that has stations."""
    found, errors = [], []
    for table in sorted(tables, key=lambda table: -len(table.rows)):
        try:
            found.append((table, find_layout(table, columns, options)))
        except ValueError as error:
            errors.append(error)
    if not found:
        # About the sheet that came nearest, and among equals the longest.
        raise min(errors, key=lambda e: e.count if isinstance(e, MissingColumnsError) else 0)
    found = [pair for pair in found if pair[1].guessed <= {"gravity"}] or found
    if len(found) > 1:
        raise ValueError(
            f"In {tables[0].path}, the sheets {[table.sheet for table, _ in found]} all have "
            "stations. Choose one with --sheet."
        )
    return found[0]


def _find_decimal(table: Table, layout: ColumnLayout, body: list[TableRow]) -> str:
    """The decimal sign of the columns in use. It must be certain if a number depends on it."""
    signs = Counter(
        decimal_sign(row.cell(column), role in HEMISPHERES)
        for role, column in layout.columns.items()
        for row in body
    )
    del signs[None]
    if len(signs) == 1:
        return str(next(iter(signs)))
    for role, column in layout.columns.items():
        for row in body if role not in HEMISPHERES else ():
            cell = row.cell(column)
            plain_csv = not signs and table.sheet is None and table.delimiter == ","
            if is_ambiguous(cell) and not (plain_csv and "." in cell):
                raise ValueError(
                    f"On line {row.line} of {table.name}, the {role} {cell!r} could be "
                    f"{to_number(cell, '.'):g} or {to_number(cell, ','):g}, and the other numbers "
                    "do not settle it. Give --decimal point or --decimal comma."
                )
    return "," if signs[","] > signs["."] else "."


def _read_column(
    body: list[TableRow], layout: ColumnLayout, role: str, decimal: str
) -> NDArray[np.float64]:
    column, scale = layout.columns[role], layout.scale(role)
    if role in HEMISPHERES:
        parts, back = layout.parts.get(role, {}), role in layout.backwards
        return np.array([read_angle(row, role, column, parts, back) for row in body])
    return np.array([scale * to_number(row.cell(column), decimal) for row in body])


def _check_columns(
    path: str, layout: ColumnLayout, values: Mapping[str, NDArray[np.float64]], ranges: _Ranges
) -> None:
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
    low, high, _ = ranges["gravity"]
    gravity = values.get("gravity")
    if (
        gravity is not None
        and "gravity" in typical
        and not any((low <= gravity) & (gravity <= high))
    ):
        label = "".join(layout.names[layout.columns["gravity"] :][:1])
        advice = unit_advice(typical["gravity"] / layout.scale("gravity"), label) or (
            "If it is relative gravity, tie the readings to a base. Else give its unit with "
            "--gravity-unit, or go without: --gravity-column none."
        )
        raise ValueError(
            f"The gravity{f' {label!r}' * bool(label)} in {path} is about {typical['gravity']:g} "
            f"mGal, but absolute gravity is from {low:,.0f} to {high:,.0f} mGal. {advice}"
        )


def _markers(column: NDArray[np.float64], role: str) -> NDArray[np.bool_]:
    """Which of a column's numbers, as they are written, mark a missing value."""
    marked = np.zeros(column.size, bool)
    if role in ("height", "geoid", "anomaly"):
        quantity = QUANTITIES[role]
        for marker in quantity.markers:
            if quantity is GEOID or abs(marker) >= _SURE_MARKER:
                marked |= np.isclose(column, marker, rtol=1e-9)
        while (found := quantity.find_marker(column[~marked])) is not None:
            marked |= np.isclose(column, found, rtol=1e-6)
    return marked


def _reject_cells(
    table: Table,
    layout: ColumnLayout,
    body: list[TableRow],
    values: dict[str, NDArray[np.float64]],
    ranges: _Ranges,
) -> dict[int, str]:
    """Set what is unusable to NaN, and give the first reason for each such station."""
    problems = {}
    if table.sheet is None:  # In a sheet, a cell cannot slip into the next column.
        spaced = table.delimiter == SPACES
        widths = [len(row.cells) if row.aligned else row.width for row in body]
        usual = Counter(widths).most_common(1)[0][0]
        # An unnamed last column is harmless, unless it may come from a split name or number.
        named = len(layout.names)
        expected = named if named and table.delimiter in (SPACES, ",") else max(named, usual)
        if layout.header is not None and not spaced:
            expected = max(expected, len(table.rows[layout.header].cells))
        for station, width in enumerate(widths):
            if width > expected or (spaced and width < expected):
                problems[station] = (
                    f"there are {width} cells in place of {expected} (put quotes around a "
                    "cell that is empty or holds the delimiter, such as a decimal comma)"
                )
    for station, row in enumerate(body):
        if str(row.cell(0)).lower().rstrip(":") in _TOTALS:
            problems[station] = f"{row.cell(0)!r} marks a summary of other rows, not a station"
    for column in values.values():
        column[list(problems)] = np.nan
    for role, column in values.items():
        low, high, unit = ranges[role]
        is_z = role == "height" and table.geometry.get(role) == layout.columns[role]
        marker = _markers(column / layout.scale(role) / (table.z_factor if is_z else 1), role)
        for station in map(int, np.flatnonzero(marker | ~((low <= column) & (column <= high)))):
            cell = str(body[station].cell(layout.columns[role]))[:40]
            if parts := layout.parts.get(role):
                cells = (body[station].cell(n) for n in (layout.columns[role], *parts.values()))
                reason = (
                    f"{[str(c)[:20] for c in cells]} is no angle in degrees, {', '.join(parts)}"
                )
            elif marker[station]:
                reason = f"{cell!r} is a marker for no data"
            elif np.isfinite(column[station]):
                reason = f"{cell!r} is not from {low:,.0f} to {high:,.0f} {unit}"
            else:
                reason = f"{cell!r} is not a number" if cell else "is empty"
            problems.setdefault(station, f"the {role} {reason}")
            column[station] = np.nan
    return dict(sorted(problems.items()))


def unused_names(stations: StationTable, names: Sequence[str]) -> list[str]:
    """Number the names that the table has already, so that none is repeated."""
    taken = {name.lower() for name in stations.layout.names}
    numbered = ([name, *(f"{name}_{n}" for n in range(2, len(taken) + 2))] for name in names)
    return [next(name for name in choices if name not in taken) for choices in numbered]


def write_stations(stations: StationTable, columns: Mapping[str, Any], path: Path) -> int:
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
        return write_text(table, added, width, path, header=header, decimal=stations.decimal)
    write_workbook(table, added, width, _numbers(stations) if table.sheet is None else {}, path)
    return 0


def _numbers(stations: StationTable) -> dict[tuple[int, int], float]:
    """
    The cells of a text file that a workbook should hold as numbers.

    Those are the columns in use, and any other in which each number would show as it was typed.
    """
    roles = {column: role for role, column in stations.layout.columns.items()}
    numbers: dict[tuple[int, int], float] = {}
    for column in range(stations.width):
        texts = {row: str(stations.table.rows[row].cell(column)) for row in stations.rows}
        angle = roles.get(column) in HEMISPHERES  # It has no thousands.
        values = {
            row: to_number(text.replace(",", "."), ".")
            if angle
            else to_number(text, stations.decimal)
            for row, text in texts.items()
        }
        # A workbook has no -0, which is the sign of -0° 30'.
        values = {row: v for row, v in values.items() if math.isfinite(v) and str(v) != "-0.0"}
        if column in roles or all(
            f"{value:.{_SHOWN_DIGITS}g}".replace(".", stations.decimal) == texts[row]
            and "e" not in texts[row]
            for row, value in values.items()
        ):
            numbers |= {(row, column): value for row, value in values.items()}
    return numbers
