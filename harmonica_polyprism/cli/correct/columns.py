"""The columns that ``correct`` adds to a table."""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...corrections.anomaly import reduce_gravity
from ...inputs.planets import degrees_crs
from ...io.tables.stations import StationTable
from ...messages import StationWarning, warn
from ...numerics.arrays import Array
from .site import LocatedSurvey

# The flags that are keywords of `reduce_gravity` as they stand.
_KEYWORDS = (
    *("radius", "inner_radius", "surface", "station_height", "water_level", "tolerance"),
    *("density_water", "ellipsoid", "datum", "atmosphere", "unit_effect"),
    *("isostasy", "compensation_depth", "density_contrast", "balance"),
)
FLAGS = {
    "bad_row": "no usable position, height or geoid; not computed",
    "swapped": "latitude and longitude seem exchanged; not computed",
    "no_gravity": "no usable gravity, so no anomaly",
    "off_dem": "no DEM at the station",
    "partial_dem": "no DEM in over 1 % of the area within the radius",
    "height_mismatch": "the height is far from the DEM's",
    "at_sea": "the DEM has water at the station",
    "under_water": "the height puts the station below the water",
    "above_water": "the height is well above the water that the DEM has there",
    "spike": "a spike or a pit of the DEM is near enough to matter",
    "depth_as_height": "the height was taken as the sea floor, and the station as afloat",
}


def compute_columns(
    stations: StationTable, site: LocatedSurvey, arguments: argparse.Namespace
) -> dict[str, NDArray[Any]]:
    """The columns by name, each with a value for every station, computed or not."""
    height = stations.values["height"][site.used]
    afloat = (height < 0) & (arguments.negative_heights == "depth")
    height = np.where(afloat, 0.0, height)
    table = _reduce(stations, site, height, arguments)
    words = table.pop("flags").str.get_dummies("+")
    computed = {name: words[name].to_numpy(bool) for name in FLAGS if name in words}
    computed["depth_as_height"] = afloat

    def spread(column: NDArray[Any], fill: Any) -> NDArray[Any]:
        whole = np.full(site.used.size, fill)
        whole[site.used] = column
        return whole

    marks = {"bad_row": ~stations.usable, "swapped": site.swapped}
    marks |= {name: spread(marked, False) for name, marked in computed.items()}
    if (marks.get("under_water", False) & (stations.values["height"] < 0)).any():
        warn(
            f"The heights on {stations.lines(marks['under_water'])} are under the water. If they "
            "are depths of the sea floor below a ship, give --negative-heights depth."
        )
    flags = [
        "+".join(name for name, marked in zip(marks, row, strict=True) if marked) or "ok"
        for row in zip(*marks.values(), strict=True)
    ]
    columns = {name: spread(column.to_numpy(), np.nan) for name, column in table.items()}
    return {**columns, "flags": np.array(flags, dtype=object)}


def _reduce(
    stations: StationTable, site: LocatedSurvey, height: Array, arguments: argparse.Namespace
) -> Any:
    gravity = stations.values["gravity"][site.used] if "gravity" in stations.values else None
    with warnings.catch_warnings(record=True) as caught:
        result = reduce_gravity(
            (site.x, site.y, height),
            gravity,
            site.dems,
            density_crust=site.density,
            geoid=site.geoid,
            heights=site.datum.surface if site.datum else None,
            crs=degrees_crs(site.planet.crs) if site.geographic else None,
            planet=site.planet,
            progressbar=sys.stderr.isatty(),
            **{name: getattr(arguments, name) for name in _KEYWORDS},
        )
    # Reword the library's warnings: keywords become options, and indices become line numbers.
    used = np.flatnonzero(site.used)
    source = site.datum.source if site.datum else ""

    def flag(keyword: str, value: str | None) -> str:
        text = f"--{keyword.replace('_', '-')} {value or ''}".strip()
        # The flag cannot overrule what a name or a CRS declares.
        declared = stations.layout.datum and not source.startswith("--heights")
        return f"{text} (after correcting {source})" if keyword == "heights" and declared else text

    for warning in caught:
        text = str(warning.message)
        if isinstance(warning.message, StationWarning):
            text = warning.message.worded(lambda n: f"line {stations.line(used[n])}", flag)
            text = text.replace("heights='sea-level'", source)
        warnings.warn(
            text,
            UserWarning if isinstance(warning.message, UserWarning) else warning.category,
            stacklevel=1,
        )
    return result
