"""From observed gravity to the complete Bouguer anomaly."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..threads import part_of, progress, serial_blas
from .bullard import bouguer_cap, bullard_b
from .normal import normal_gravity
from .survey import LEVEL_GROUND, NO_MASS, Survey, SurveyOptions

# A smaller gap is a sliver at the rim, or a few voids, of which a warning speaks anyway.
_PARTIAL = 0.01


def reduce_survey(
    coordinates: Any,
    gravity: Array | None,
    topography: Any,
    densities: tuple[float, float],
    options: SurveyOptions,
    *,
    ellipsoid: str,
    geographic: bool,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """
    The columns of a reduced survey, and the stations that each flag marks.

    With ``geographic``, stations are in WGS 84 whatever the grid. The cap, like normal gravity,
    belongs to the measured height even if the station was moved.
    """
    options.tolerances(["g_z"])
    with serial_blas, progress(options.progressbar, "reductions") as advance:
        survey = Survey(coordinates, topography, densities, options, geographic)
        effect, relief = (
            survey.fields(["g_z"], level, part_of(advance, 0.5))[0] for level in (False, True)
        )
    survey.warn_of_gaps(f"{NO_MASS} and {LEVEL_GROUND}")
    stations, (_, latitude, height) = survey.stations, survey.given.points
    cap = densities[0] * bouguer_cap(height, options.radius, options.inner_radius, True)
    columns = {
        "dem_height_m": stations.ground,
        "topographic_effect_mgal": effect,
        "terrain_correction_mgal": 0.0 - relief,
        "bullard_b_mgal": bullard_b(height, densities[0]),
        "bouguer_cap_mgal": cap,
    }
    if gravity is not None:
        normal = normal_gravity(latitude, height, ellipsoid)
        columns["normal_gravity_mgal"] = normal
        columns["gravity_disturbance_mgal"] = gravity - normal
        columns["complete_bouguer_anomaly_mgal"] = gravity - normal - cap - relief
    return columns, {
        "no_gravity": np.zeros(height.size, bool) if gravity is None else np.isnan(gravity),
        "off_dem": np.isnan(stations.ground),
        "partial_dem": survey.missing > _PARTIAL,
        "height_mismatch": stations.doubtful,
        "at_sea": stations.at_sea,
        "under_water": stations.sunk,
        "above_water": stations.aloft,
        "spike": survey.spoilt,
    }
