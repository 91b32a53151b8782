"""Finding a table's header, and which columns hold what, in which unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from .table import HEADER_ROWS, SPACES, Row, Table
from .table_numbers import is_numeric

# For each role: its plain names, then short ones that count only if no plain one is there.
_NAMES = {
    "longitude": ("longitude lon long lng longitud longitudine lange laenge", ""),
    "latitude": ("latitude lat latitud latitudine breite", ""),
    "easting": ("easting eastings east rechtswert", "x e"),
    "northing": ("northing northings north hochwert", "y n"),
    "height": (
        "height elevation elev altitude alt upward hgt hohe hoehe altura cota quota",
        "z h ht rl",
    ),
    "gravity": ("gravity grav gobs obsg gabs absg schwere gravite gravedad", "g"),
}
ROLES = tuple(_NAMES)
_PAIRS = (("longitude", "latitude"), ("easting", "northing"))
_METRES = {
    **dict.fromkeys(("m", "masl", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
}
_MILLIGALS = {
    **dict.fromkeys(("mgal", "mgals", "milligal", "milligals"), 1.0),
    "gal": 1e3,
    "ugal": 1e-3,
    "microgal": 1e-3,
    "ms2": 1e5,
    "ums2": 0.1,
    "gu": 0.1,
}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "dd"), 1.0)
_UNITS = {"longitude": _DEGREES, "latitude": _DEGREES, "gravity": _MILLIGALS}
# Words that qualify a name without changing its meaning.
_FILLER_WORDS = (
    "station obs observed abs absolute decimal dec wgs84 wgs 84 utm gps asl amsl msl above sea "
    "level in orthometric ortho"
)
_FILLERS = frozenset(_FILLER_WORDS.split())


@dataclass(frozen=True)
class Layout:
    """Where the stations are in a table. Rows and columns count from zero."""

    header: int | None
    first: int
    names: list[str]
    columns: dict[str, int]
    units: dict[str, str]

    def scale(self, role: str) -> float:
        """What turns a role's numbers into metres, degrees or mGal."""
        return _UNITS.get(role, _METRES).get(self.units[role], 1.0)


def find_layout(table: Table, chosen: Mapping[str, str]) -> Layout:
    """Find the header and the columns. ``chosen`` gives roles a name, a position or "none"."""
    pairs = [pair for pair in _PAIRS if set(pair) & set(chosen)] or list(_PAIRS)
    if all(set(pair) & set(chosen) for pair in _PAIRS):
        raise ValueError(
            f"Columns were named for {', '.join(chosen)}. Name either longitude and latitude, or "
            "easting and northing."
        )
    rows = [(index, row) for index, row in enumerate(table.rows) if row.width][:HEADER_ROWS]
    if not rows:
        raise ValueError(f"{table.path} is empty. Give a table with a station on each row.")
    for pair in pairs:
        if all(_position(chosen.get(role, "")) for role in (*pair, "height")):
            return _by_position(table, rows, pair, chosen)
    nearest: tuple[int, Row, list[str]] | None = None
    for index, row in rows:
        names = _header_names(table, row)
        for pair in pairs:
            absent = [role for role in (*pair, "height") if not _matches(names, role, chosen)]
            if not absent:
                return _layout(table, index, index + 1, pair, chosen)
            if nearest is None or len(absent) < nearest[0]:
                nearest = len(absent), row, absent
    assert nearest
    _, row, absent = nearest
    wanted = ", ".join(f"{r} ({chosen[r]!r})" if r in chosen else r for r in absent)
    flags = " ".join(f"--{role}-column" for role in absent)
    raise ValueError(
        f"{table.path} has no column for {wanted}: line {row.line} reads {_show(row)}. Give each "
        f"of {flags} a name from the header, or a position from 1 if there is no header."
    )


def _show(row: Row) -> str:
    return str([str(row.cell(n))[:30] for n in range(min(row.width, 15))])


def _position(choice: str) -> int:
    return int(choice) if re.fullmatch(r"[0-9]{1,4}", choice) else 0


def _by_position(
    table: Table, rows: list[tuple[int, Row]], pair: tuple[str, str], chosen: Mapping[str, str]
) -> Layout:
    """With positions the header is optional: it is the row of words just above the numbers."""
    columns = [_position(chosen[role]) - 1 for role in (*pair, "height")]
    header = None
    for index, row in rows:
        # Two of three, so that a damaged first station is reported and not taken for a title.
        if sum(is_numeric(row.cell(column)) for column in columns) >= 2:
            if header is not None and len(_header_names(table, table.rows[header])) < row.width:
                header = None
            return _layout(table, header, index if header is None else header + 1, pair, chosen)
        if header is None or not _is_units(row, columns):
            header = index
    raise ValueError(
        f"{table.path} has no numbers in the columns {[column + 1 for column in columns]}: line "
        f"{row.line} reads {_show(row)}. Count the columns from 1."
    )


def _layout(
    table: Table, header: int | None, first: int, pair: tuple[str, str], chosen: Mapping[str, str]
) -> Layout:
    names = [] if header is None else _header_names(table, table.rows[header])
    columns: dict[str, int] = {}
    for role in (*pair, "height", "gravity"):
        if role == "gravity" and chosen.get(role, "").lower() == "none":
            continue
        found = _matches(names, role, chosen)
        if len(found) > 1:
            listed = " and ".join(f"{names[n]!r} (column {n + 1})" for n in found)
            raise ValueError(
                f"In {table.path}, {listed} could each be the {role}. Choose with --{role}-column."
            )
        if not found and role in chosen:
            raise ValueError(
                f"{table.path} has no column {chosen[role]!r}: its names are {names[:30]}. Give "
                f"--{role}-column one of them, or a position from 1."
            )
        for other, column in columns.items():
            if [column] == found:
                raise ValueError(
                    f"Column {column + 1} of {table.path} cannot be both the {other} and the "
                    f"{role}. Correct --{other}-column or --{role}-column."
                )
        if found:
            columns[role] = found[0]
    labels = {role: names[n] if n < len(names) else "" for role, n in columns.items()}
    if first < len(table.rows) and _is_units(table.rows[first], list(columns.values())):
        labels = {r: f"{labels[r]} {table.rows[first].cell(n)}" for r, n in columns.items()}
        first += 1
    units = {
        role: next((w for w in reversed(_words(label)) if w in _UNITS.get(role, _METRES)), "")
        for role, label in labels.items()
    }
    return Layout(header, first, names, columns, units)


def _is_units(row: Row, columns: list[int]) -> bool:
    """Whether a row holds only units, as a second line of the header may."""
    text = " ".join(str(row.cell(column)) for column in columns).strip()
    return bool(text) and set(_words(text)) <= {*_METRES, *_MILLIGALS, *_DEGREES, *_FILLERS}


def _header_names(table: Table, row: Row) -> list[str]:
    names = [str(row.cell(column)) for column in range(row.width)]
    if table.delimiter != SPACES:
        return names
    joined: list[str] = []
    for name in names[names[0] in ("#", "%", "/", "//") :]:
        if joined and name.startswith(("(", "[")):  # The unit of "height (m)".
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _words(name: str) -> list[str]:
    """The words of a name, without case, accents or punctuation."""
    plain = unicodedata.normalize("NFKD", name[:200]).lower().replace("μ", "u")
    plain = re.sub(r"m[ /_]?s\^?[-−]?2", "ms2", plain)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _matches(names: list[str], role: str, chosen: Mapping[str, str]) -> list[int]:
    """The columns that could hold a role."""
    if role in chosen:
        if position := _position(chosen[role]):
            return [position - 1]
        wanted = chosen[role].strip()
        exact = [n for n, name in enumerate(names) if name == wanted]
        return exact or [n for n, name in enumerate(names) if name.lower() == wanted.lower()]
    ignored = {*_FILLERS, *_UNITS.get(role, _METRES)}
    ignored |= {"longitude": {"e", "east"}, "latitude": {"n", "north"}}.get(role, set())
    stems = ["".join(word for word in _words(name) if word not in ignored) for name in names]
    for known in filter(None, _NAMES[role]):
        # Also words run together, as in ObservedGravity; but no unit that needs converting.
        glued = "|".join(sorted(ignored & {*_FILLERS, "m", "mgal", *_DEGREES}))
        affix = f"(?:{glued})?" if known == _NAMES[role][0] else ""
        pattern = re.compile(f"{affix}(?:{known.replace(' ', '|')}){affix}")
        if found := [n for n, stem in enumerate(stems) if pattern.fullmatch(stem)]:
            return found
    return []
