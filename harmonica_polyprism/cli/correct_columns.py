"""The columns that ``correct`` adds to a table."""

import argparse
import re
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..corrections.bullard import bullard_b
from ..corrections.normal import normal_gravity
from ..corrections.reductions import Reduction, reduce_survey
from ..inputs.checks import Array
from ..io.stations import Stations
from ..messages import warn
from .correct_site import Site

FLAGS = {
    "bad_row": "no usable position or height; not computed",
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
# A smaller gap is a sliver at the rim, or a few voids, of which the library warns anyway.
_PARTIAL = 0.01
# Tides and rounding put a station on the shore this many metres below the water's level.
_AWASH = 1.0


def compute_columns(
    stations: Stations, site: Site, arguments: argparse.Namespace
) -> dict[str, NDArray[Any]]:
    """The columns by name, each with a value for every station, computed or not."""
    height = stations.values["height"][site.used]
    afloat = (height < 0) & (arguments.negative_heights == "depth")
    height = np.where(afloat, 0.0, height)
    result = _reduce(stations, site, height, arguments)
    values = {
        "dem_height_m": result.ground,
        "topographic_effect_mgal": result.effect,
        "terrain_correction_mgal": result.correction,
        "bullard_b_mgal": bullard_b(result.height, arguments.density),
        "bouguer_cap_mgal": result.cap,
    }
    no_gravity = np.zeros(height.size, bool)
    if "gravity" in stations.values:
        normal = normal_gravity(site.y, height, arguments.ellipsoid)
        disturbance = stations.values["gravity"][site.used] - normal
        no_gravity = np.isnan(disturbance)
        values["normal_gravity_mgal"] = normal
        values["gravity_disturbance_mgal"] = disturbance
        values["complete_bouguer_anomaly_mgal"] = disturbance - result.cap + result.correction

    def spread(column: NDArray[Any], fill: Any) -> NDArray[Any]:
        whole = np.full(site.used.size, fill)
        whole[site.used] = column
        return whole

    water = -np.inf if arguments.water_level is None else arguments.water_level
    computed = {
        "no_gravity": no_gravity,
        "off_dem": np.isnan(result.ground),
        "partial_dem": result.missing > _PARTIAL,
        "height_mismatch": result.doubtful,
        "at_sea": result.at_sea,
        "under_water": result.at_sea & (height < water - _AWASH),
        "above_water": result.aloft,
        "spike": result.spoilt,
        "depth_as_height": afloat,
    }
    marks = {"bad_row": ~stations.usable, "swapped": site.swapped}
    marks |= {name: spread(marked, False) for name, marked in computed.items()}
    if (marks["under_water"] & (stations.values["height"] < 0)).any():
        warn(
            f"The heights on {stations.lines(marks['under_water'])} are under the water. If they "
            "are depths of the sea floor below a ship, give --negative-heights depth."
        )
    flags = [
        "+".join(name for name, marked in zip(marks, row, strict=True) if marked) or "ok"
        for row in zip(*marks.values(), strict=True)
    ]
    columns = {name: spread(column, np.nan) for name, column in values.items()}
    return {**columns, "flags": np.array(flags, dtype=object)}


def _reduce(
    stations: Stations, site: Site, height: Array, arguments: argparse.Namespace
) -> Reduction:
    with warnings.catch_warnings(record=True) as caught:
        result = reduce_survey(
            (site.x, site.y, height),
            site.dems,
            arguments.density,
            arguments.density_water,
            geographic=site.geographic,
            radius=arguments.radius,
            inner_radius=arguments.inner_radius,
            surface=arguments.surface,
            station_height=arguments.station_height,
            water_level=arguments.water_level,
            tolerance=arguments.tolerance,
            progressbar=sys.stderr.isatty(),
        )
    # The library speaks of keywords and indices, but this user knows flags and lines.
    used = np.flatnonzero(site.used)
    for warning in caught:
        text = re.sub(r"station_height='(\w+)'", r"--station-height \1", str(warning.message))
        text = re.sub(
            r"station (\d+) by", lambda m: f"line {stations.line(used[int(m[1])])} by", text
        )
        warnings.warn(text.replace("water_level", "--water-level"), warning.category, stacklevel=1)
    return result
