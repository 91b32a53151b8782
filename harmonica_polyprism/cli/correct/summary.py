"""What ``correct`` assumed and found, in a few lines."""

import argparse
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...corrections.bullard import HAYFORD_RADIUS
from ...inputs.axes import find_axes, find_units
from ...inputs.crs import find_crs
from ...inputs.datums import ELLIPSOID
from ...io.tables.stations import StationTable, unused_names
from ...io.tables.text import DELIMITERS
from .columns import FLAGS
from .datum import dem_datum, is_ellipsoidal
from .site import LocatedSurvey

_HEIGHTS = {
    "bend": "the ground is bent to meet each land station",
    "dem": "stations move to the ground for the terrain and the cap, but not for normal gravity",
    "free": "stations and ground stay as they are",
}
_ANOMALY = "complete_bouguer_anomaly_mgal"
_WIDTH, _INDENT = 100, 12


def summarize(
    stations: StationTable,
    site: LocatedSurvey,
    columns: Mapping[str, NDArray[Any]],
    arguments: argparse.Namespace,
    guarded: int,
) -> str:
    """The summary. ``guarded`` counts the rows in which text was escaped as a possible formula."""
    water = "no water"
    if arguments.water_level is not None:
        water = f"water of {arguments.density_water:g} kg/m3 below {arguments.water_level:g} m"
    reach = "m to the antipodes" if arguments.radius == np.inf else f"to {arguments.radius:,.0f} m"
    land = _given(arguments.density, "kg/m3")
    lines = [
        ("Stations", f"{site.used.sum():,} of {site.used.size:,} computed; {_dialect(stations)}"),
        ("Columns", f"{_roles(stations)}; in {site.system}"),
        ("DEM", ("" if arguments.dem else "SRTM, ") + "; ".join(map(_describe, site.dems))),
        (
            "Model",
            f"land of {land}; {water}; {arguments.surface} ground on a "
            f"sphere, from {arguments.inner_radius:g} {reach}; within "
            f"{arguments.tolerance:g} mGal",
        ),
        ("Heights", f"{_heights(stations, site, arguments)}; {_HEIGHTS[arguments.station_height]}"),
        *([("Cap", cap)] if (cap := _cap(arguments)) else []),
        ("Correction", _span(columns["terrain_correction_mgal"])),
    ]
    if _ANOMALY in columns:
        applied = {"geoid": site.geoid is not None, "atmosphere": arguments.atmosphere}
        lacking = " or the ".join(name for name, used in applied.items() if not used)
        height = "the ellipsoidal height" if applied["geoid"] else "the table's height"
        ellipsoid = getattr(arguments.ellipsoid, "name", arguments.ellipsoid)
        base = "the ellipsoid" if arguments.datum == ELLIPSOID else "sea level"
        assumed = (
            f"disturbance - cap + correction{' + atmosphere' * arguments.atmosphere}, which "
            f"assumes level ground where there is no DEM. Rock is removed down to {base} "
            f"(--datum). {ellipsoid} normal gravity at {height}"
        ) + (f", with no term for the {lacking}" if lacking else "")
        lines += [("Anomaly", _span(columns[_ANOMALY])), ("", assumed)]
    else:
        lines.append(("Anomaly", "none: no column of observed gravity (see --gravity-column)"))
    if arguments.isostasy:
        model = (
            f"Airy's roots below {arguments.compensation_depth:,.0f} m, with a contrast of "
            f"{arguments.density_contrast:g} kg/m3, of equal {arguments.balance}: "
            f"{_span(columns['isostatic_effect_mgal'])}"
        )
        lines.append(("Isostasy", model))
        if _ANOMALY in columns:
            lines.append(("Residual", _span(columns["isostatic_residual_mgal"])))
        if arguments.radius < np.inf:
            far = (
                f"roots and terrain stop at {arguments.radius / 1e3:.4g} km, and the rest of the "
                "Earth can add tens of mGal. To include it, add a global DEM to --dem, and give "
                "--radius inf"
            )
            lines.append(("", far))
    if arguments.unit_effect:
        lines.append(("Unit effect", f"for 1000 kg/m3, {_span(columns['unit_effect_mgal'])}"))
    words = [set(flags.split("+")) for flags in columns["flags"]]
    for name, meaning in FLAGS.items():
        marked = np.array([name in flags for flags in words])
        if marked.any():
            lines.append(("Flag", f"{marked.sum():,} {name}: {meaning} ({stations.lines(marked)})"))
    lines += [("Note", note) for note in _notes(stations, list(columns), guarded)]
    return "\n".join(
        textwrap.fill(
            text, _WIDTH, initial_indent=label.ljust(_INDENT), subsequent_indent=" " * _INDENT
        )
        for label, text in lines
    )


def _heights(stations: StationTable, site: LocatedSurvey, arguments: argparse.Namespace) -> str:
    """Which datum was taken and why, and what the geoid did."""
    surface = "the ellipsoid" if is_ellipsoidal(site.datum) else "sea level"
    reason = f"as {site.datum.source} says" if site.datum else "since nothing declares a datum"
    text = f"taken as above {surface}, {reason}"
    if is_ellipsoidal(site.datum):
        text += ", and brought to sea level for the terrain"
    if "geoid" in stations.values:
        text += f"; geoid of column {stations.layout.columns['geoid'] + 1}"
    elif arguments.geoid is not None:
        text += f"; geoid of {_given(arguments.geoid, 'm')}"
    if any(is_ellipsoidal(dem_datum(dem)) for dem in site.dems):
        text += "; the DEM's ellipsoidal heights are brought to sea level"
    # In ASCII, so that no name can upset the terminal.
    return text.encode("ascii", "backslashreplace").decode()


def _cap(arguments: argparse.Namespace) -> str:
    """What the radii do to the cap, if they leave out any of its ground."""
    parts = [f"within {arguments.inner_radius:,g} m"] * (arguments.inner_radius > 0)
    parts += [f"beyond {arguments.radius:,g} m"] * (arguments.radius < HAYFORD_RADIUS)
    if not parts:
        return ""
    reach = max(arguments.radius, HAYFORD_RADIUS)
    end = "the antipodes" if reach == np.inf else f"{reach / 1e3:.4g} km"
    return f"whole, to {end}: the ground {' and '.join(parts)} is level at the station's height"


def _given(value: Any, unit: str) -> str:
    return f"the grid {value.name!a}" if isinstance(value, Path) else f"{value:g} {unit}"


def _dialect(stations: StationTable) -> str:
    table = stations.table
    if table.sheet is not None:
        return f"{'layer' if table.geometry else 'sheet'} {table.sheet!a}"
    delimiter = next(name for name, sign in DELIMITERS.items() if sign == table.delimiter)
    decimal = "point" if stations.decimal == "." else "comma"
    cells = "fixed width" if table.rows[stations.rows[0]].aligned else f"{delimiter}-separated"
    return f"{table.encoding}, {cells}, decimal {decimal}"


def _roles(stations: StationTable) -> str:
    layout, parts = stations.layout, []
    for role, column in layout.columns.items():
        # In ASCII, so that no name can upset the terminal or its encoding.
        name = ascii(layout.names[column]) if column < len(layout.names) else f"column {column + 1}"
        converted = f" (from {layout.units[role].name})" if layout.scale(role) != 1 else ""
        if more := layout.parts.get(role):
            converted = f" (with columns of {' and '.join(more)})"
        if role in layout.backwards:
            converted += f" (counted {'west' if role == 'longitude' else 'south'})"
        parts.append(f"{role} = {name}{converted}")
    return ", ".join(parts)


def _describe(dem: xr.DataArray) -> str:
    axes = find_axes(dem)
    north, east = (axis.values for axis in axes)
    units, step = find_units(axes, find_crs(dem)), np.ptp(north) / max(north.size - 1, 1)
    spacing = f"{step * 3600:.4g} arc-seconds" if units is None else f"{step * units[0]:.4g} m"
    return f"{east.size:,} x {north.size:,} cells of {spacing}"


def _span(values: NDArray[Any]) -> str:
    known = values[np.isfinite(values)]
    if not known.size:
        return "none"
    return f"{known.min():.2f} to {known.max():.2f} mGal, median {np.median(known):.2f}"


def _notes(stations: StationTable, names: list[str], guarded: int) -> list[str]:
    notes = []
    if stations.layout.header is None:
        added = ", ".join(f"{n} {name}" for n, name in enumerate(names, stations.width + 1))
        notes.append(f"the table has no header, so the new columns have none: {added}")
        if above := sum(row.width > 0 for row in stations.table.rows[: stations.rows[0]]):
            notes.append(f"{above:,} lines above line {stations.line(0)} were taken for a title")
    elif renamed := [name for name in unused_names(stations, names) if name not in names]:
        notes.append(f"the table has such columns already, so the new are {', '.join(renamed)}")
    if stations.comments:
        notes.append(
            f"{stations.comments:,} comments and other lines that are no stations were kept"
        )
    if guarded:
        notes.append(f"in {guarded:,} rows, text that would run as a formula now starts with '")
    if stations.table.has_formulas:
        notes.append("the workbook's formulas were written as their last saved values")
    return notes
