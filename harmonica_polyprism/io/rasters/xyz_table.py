"""The columns of an XYZ file: its separator, its header and its numbers."""

import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...messages import warn
from ...numerics.arrays import Array
from .text import Numbers, numbered_lines, to_number

# From the least to the most likely to occur inside a cell. None is any run of blanks.
_SEPARATORS = (";", "|", "\t", None, ",")
_COMMENT_MARKS = "#%/!>"
# Also Geosoft's headings of lines, and a spreadsheet's empty rows.
# A spreadsheet's error, such as #REF!, is no comment.
_NO_NODE = re.compile(
    rf'\s*+(?!#[a-z/0]++[!?])(?:[{_COMMENT_MARKS}]|(?:line|tie)\b|[\s,;|"]*+$)', re.IGNORECASE
)
_VOIDS = frozenset({"", "*", "na", "n/a", "#n/a", "null", "none", "nodata"})
_NO_DATA = re.compile(r"\b(?:gap|no[ _]?data)(?:[ _]?value)?[ \t:=]++(\S+)", re.IGNORECASE)
_WORD = re.compile(r"[a-z]+")
# With blanks between the names, a unit in brackets belongs to the name before it.
_SPACED_NAME = re.compile(r'"[^"]*+"|[^\s(\[]++(?:\s*+[(\[][^)\]]*+[)\]])?+')
_EAST = {"x", "e", "east", "easting", "lon", "long", "lng", "longitude"}
_NORTH = {"y", "n", "north", "northing", "lat", "latitude"}
_UP = {"z", "h", "height", "elev", "elevation", "alt", "altitude", "topo", "topography", "depth"}


@dataclass(frozen=True)
class Layout:
    """How the rows are written, and the lines before the first."""

    separator: str | None
    width: int
    header: list[str]


@dataclass(frozen=True)
class Nodes:
    """The eastward, northward and upward column, and their names if the header has any."""

    columns: Array
    names: list[str]
    no_data: float | None


def find_layout(start: str) -> Layout | None:
    """The layout that the first row of three or more numbers has, if the text has one."""
    header: list[str] = []
    for line in start.replace("\N{MINUS SIGN}", "-").split("\n"):
        for separator in () if _NO_NODE.match(line) else _SEPARATORS:
            cells = _split(line, separator)
            if separator is None and any(cell.endswith(",") for cell in cells):
                continue
            numbers = [to_number(cell) is not None for cell in cells]
            voids = [cell.strip(' "').lower() in _VOIDS for cell in cells]
            if len(cells) >= 3 and sum(numbers) >= 2 and all(map(max, numbers, voids)):
                return Layout(separator, len(cells), header)
        header.append(line)
    return None


def _split(line: str, separator: str | None) -> list[str]:
    return line.rstrip("\n").split(separator)


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case."""
    return _WORD.findall(name.lower())


def read_nodes(plain: Path, path: Path, layout: Layout) -> Nodes:
    """Read every row."""
    values, numbers, points = array("d"), Numbers(path, _VOIDS), False
    for number, line in numbered_lines(plain, path):
        if number <= len(layout.header) or (not line[0].isdigit() and _NO_NODE.match(line)):
            continue
        cells = _split(line, layout.separator)
        if len(cells) != layout.width:
            raise ValueError(
                f"Line {number} of {path} has {len(cells)} cell(s), but the first row of numbers "
                f"has {layout.width}. In an XYZ grid, each row is the x, y and z of one node."
            )
        points = points or "." in line
        values.extend(numbers.read(cells, number))
    numbers.check_commas(points)
    _doubt_header(path, layout)
    table = np.array(values).reshape(-1, layout.width).T
    filled = [index for index, column in enumerate(table) if not np.isnan(column).all()]
    order, names = _choose(path, layout, filled if len(filled) >= 3 else list(range(len(table))))
    marker = _NO_DATA.search("\n".join(layout.header))
    return Nodes(table[order], names, to_number(marker[1]) if marker else None)


def _doubt_header(path: Path, layout: Layout) -> None:
    """A first row with a spoilt cell passes for a header, and its node for a void."""
    for number, line in enumerate(layout.header, start=1):
        cells = _split(line, layout.separator)
        numbers = sum(to_number(cell) is not None for cell in cells)
        if len(cells) == layout.width and numbers >= 2 and not _NO_NODE.match(line):
            warn(
                f"Line {number} of {path}, {line.strip()[:60]!r}, is left out, since it is not all "
                "numbers. If it is a node, correct it; if it is a title, begin it with #."
            )
            return


def _choose(path: Path, layout: Layout, filled: list[int]) -> tuple[list[int], list[str]]:
    """By the last line of the header that names the columns; or else in the order x, y, z."""
    for line in reversed(layout.header):
        for names in _namings(line.lstrip(_COMMENT_MARKS + " "), layout):
            east, north, up = (
                [i for i in filled if known.intersection(words_of(names[i]))]
                for known in (_EAST, _NORTH, _UP)
            )
            if len(east) == len(north) == 1 and east != north:
                others = [index for index in filled if index not in east + north]
                up = others if len(others) == 1 else [index for index in others if index in up]
                if len(up) == 1:
                    return east + north + up, [names[index] for index in east + north + up]
    if len(filled) != 3:
        raise ValueError(
            f"{path} has {len(filled)} columns of numbers, and no header that tells which are the "
            "grid. Keep three, or name one each of x, y and z, or of longitude, latitude and "
            "height, on a line above them."
        )
    return filled, []


def _namings(line: str, layout: Layout) -> list[list[str]]:
    """A header need not have the separator of its rows."""
    splits = [_SPACED_NAME.findall(line) if s is None else line.split(s) for s in _SEPARATORS]
    return [names for names in splits if len(names) == layout.width]
