"""The units of a table's columns and the datum of its heights, from all that declares them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...inputs.datums import (
    ELLIPSOID,
    Datum,
    common_datum,
    datum_of_crs,
    datum_of_name,
    height_factor,
    vertical_axis,
)
from ...inputs.quantities import ABSOLUTE_GRAVITY, Quantity
from .guesses import GRAVITY_UNITS
from .names import HEMISPHERES, find_unit, unit_size, unknown_unit, words
from .table import Table

# The international foot and the US survey foot differ by 2e-6, and "ft" is written for both.
_SAME_UNIT = 1e-5
_DOWNWARD = re.compile(r"\b(depth|mbsl|below)\b")
_LENGTHS = "m, km, dm, cm, mm, ft, US survey ft or yd"


class StatedUnit(NamedTuple):
    """A unit's ``size`` in metres upward, degrees or mGal, and the ``source`` that declares it."""

    name: str
    size: float
    source: str


@dataclass(frozen=True)
class TableOptions:
    """
    What the command's options declare: ``--heights``, ``--crs``, and the units by role.

    With ``depths``, the caller expects depths in the column of heights.
    """

    heights: str | None = None
    crs: Any = None
    units: Mapping[str, str] = field(default_factory=dict)
    depths: bool = False
    #: Absolute gravity on the stations' planet.
    gravity: Quantity = ABSOLUTE_GRAVITY

    def __post_init__(self) -> None:
        for role, text in self.units.items():
            if not find_unit(text, role):
                known = ", ".join(GRAVITY_UNITS) if role == "gravity" else _LENGTHS
                raise ValueError(f"--{role}-unit {text!r} is no known unit. Use one of {known}.")

    @property
    def datum(self) -> Datum | None:
        """The datum on which ``--heights`` and ``--crs`` agree."""
        given = Datum(self.heights, f"--heights {self.heights}") if self.heights else None
        return common_datum(given, datum_of_crs(self.crs, "--crs"))

    def misfit(self, name: str) -> int:
        """How badly the name of a column of heights suits these options, from 0 to 2."""
        wanted, named = self.datum, datum_of_name(name, "")
        if wanted is None:  # Heights above sea level need no geoid.
            return 2 * (named is not None and named.surface == ELLIPSOID)
        return 1 if named is None else 2 * (named.surface != wanted.surface)


def read_unit(
    table: Table, label: str, role: str, options: TableOptions, warning_texts: list[str]
) -> StatedUnit:
    """The unit of any column but the heights. Its name is empty if nothing declares one."""
    return _agreed(role, _stated_units(table, label, role, options, warning_texts))


def read_heights(
    table: Table, label: str, column: int, options: TableOptions, warning_texts: list[str]
) -> tuple[StatedUnit, Datum | None]:
    """The unit and the datum of the column of heights."""
    import pyproj

    own = None if table.crs is None else pyproj.CRS(table.crs)
    is_z = table.geometry.get("height") == column
    # A layer's CRS describes its Z, and so an attribute only where there is no Z.
    described = own if is_z or "height" not in table.geometry else None
    units = [
        StatedUnit(axis.unit_name, height_factor(crs), f"{source} ({crs.name})")
        for crs, source in ((options.crs, "--crs"), (described, f"the CRS of {table.path}"))
        if crs is not None and (axis := vertical_axis(crs))
    ]
    unit = _agreed("height", units + _stated_units(table, label, "height", options, warning_texts))
    datum = common_datum(
        datum_of_name(label, f"a column of {table.name}"),
        datum_of_crs(described, str(table.path)),
        options.datum,
    )
    system = options.crs or own
    if not unit.name and system is not None and system.is_projected:
        axis = (own if is_z and own is not None else system).axis_info[0]
        if axis.unit_conversion_factor != 1:
            taken = "as that of its map" if is_z and own else "as metres, unlike that of its map"
            warning_texts.append(
                f"{table.path} states no unit for {'Z' if is_z else repr(label)}, which was taken "
                f"{taken}, {axis.unit_name}. Say which it is: "
                "--height-unit m, ft or ftUS."
            )
    if unit.size > 0 and not options.depths and _DOWNWARD.search(" ".join(words(label))):
        warning_texts.append(
            f"In {table.name}, {label[:60]!r} seems to count downward, but was taken as a height, "
            "positive upward. Change its sign if need be, and rename it."
        )
    if is_z and datum is None and table.assumed_ellipsoid:
        warning_texts.append(
            f"By the GeoJSON standard, Z in {table.path} is above the ellipsoid, but many files "
            "give it above sea level. Say which: --heights ellipsoid or --heights sea-level."
        )
    if is_z and unit.name:  # The layer's reader has applied a factor already.
        unit = unit._replace(size=unit.size / table.z_factor)
    return unit, datum


def check_geoid_unit(
    table: Table, label: str, height: StatedUnit, warning_texts: list[str]
) -> None:
    """Warn if the geoid's column states no unit while the heights are not in metres."""
    if abs(height.size) != 1:
        warning_texts.append(
            f"In {table.name}, the geoid {label[:60]!r} states no unit and was taken as metres, "
            f"but the heights are in {height.name}. End its name with its unit, as in geoid_m or "
            "geoid_ft."
        )


def _stated_units(
    table: Table, label: str, role: str, options: TableOptions, warning_texts: list[str]
) -> list[StatedUnit]:
    """The units in a role's option and in its column's label."""
    units = []
    if (text := options.units.get(role)) is not None:
        units.append(
            StatedUnit(text, unit_size(find_unit(text, role), role) or 1.0, f"--{role}-unit")
        )
    if text := find_unit(label, role):
        source = f"the column {label[:60]!r} of {table.name}"
        units.append(StatedUnit(text, unit_size(text, role) or 1.0, source))
    elif role != "gravity":  # The size of gravity is checked later.
        _report_unknown_unit(table, label, role, [] if units else warning_texts)
    return units


def _agreed(role: str, units: list[StatedUnit]) -> StatedUnit:
    """Check that some units are all of one size, and return the first."""
    first, *others = units or [StatedUnit("", 1.0, "")]
    for other in others:
        if abs(abs(other.size / first.size) - 1) > _SAME_UNIT:
            raise ValueError(
                f"The units of the {role} disagree: {first.source} says {first.name}, but "
                f"{other.source} says {other.name}. Correct or remove the one that is wrong."
            )
    return first


def _report_unknown_unit(table: Table, label: str, role: str, warning_texts: list[str]) -> None:
    text, certain = unknown_unit(label, role)
    if not text or datum_of_name(text, ""):
        return
    known = "degrees" if role in HEMISPHERES else "mGal" if role == "anomaly" else _LENGTHS
    start = f"In {table.name}, the {role} {label[:60]!r} is in {text!r}, which is no known unit"
    if certain:
        raise ValueError(f"{start}. Convert the column to {known}, and say so in its name.")
    warning_texts.append(f"{start}, so none was applied. If it is one, convert to {known}.")
