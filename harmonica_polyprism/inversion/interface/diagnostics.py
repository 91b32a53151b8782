"""
The errors and warnings of an inversion for a surface.

All thresholds here are heuristics. They decide only what is said, never the surface.
"""

import math

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import KDTree

from ...engines.cpfft.linear.parts import Sheet
from ...inputs.observations import cells_under, place_names
from ...messages import warn
from ...numerics.arrays import Array
from .objective import Estimate, Objective
from .search import FEWEST_FOR_NOISE, Search

_MISFIT_LIMIT = 1.2  # the rms residual, in uncertainties
# Without an uncertainty, a residual counts as signal if it is so many times the scatter between
# neighbouring stations, and this fraction of the data.
_SIGNAL_TO_SCATTER, _LEAST_SIGNAL = 3.0, 0.05
_SCATTER_SAMPLE = 20_000  # stations whose neighbours are found
_EDGE = 0.1  # of the grid's width
_DEM_ERROR = 30.0  # metres by which a station on the ground may lie under its grid
_ROUND_OFF = 1e-3  # metres
_DEEP = 10e3  # metres: an interface that is this deep everywhere is no basin's floor
_PROFILE_WIDTH = 0.02  # the spread of stations across a line, over that along it
_SPIKE_RING = 2  # cells from a well to the ring that it is compared with
_NO_CONTRAST = 1e-6  # kg/m³
# Fractions of the contrast at the top: going deeper explains nothing more, or not much more.
_FADED, _WEAK = 0.01, 0.2
_WELL_MISS = 4.0  # uncertainties
_CLIFF, _MOST_CLIFFS = 1.0, 0.05  # a slope, and the fraction of the surface that may be steeper
_MOST_TURNS = 3  # between rising and falling cliffs along a profile: those of two bodies
_SIGN = "The density is what lies above the interface minus what lies below it."


def check_input(objective: Objective) -> None:
    """Refuse a problem that has no answer, and warn of one that is probably not the one meant."""
    model, limits = objective.model, objective.limits
    used = (objective.inverse_sigmas > 0) & limits.inside & ~model.empty[limits.cells]
    if not used.any():
        raise ValueError(
            "No station with a datum lies over the initial surface. Give the coordinates as "
            f"({place_names(model.grid)}, upward), in those of the grid."
        )
    if buried := _buried(model.surface.clip(limits.lowest, limits.highest), objective, used):
        raise ValueError(
            f"The initial surface, within its bounds, lies {buried}. It must lie below them. "
            "Heights are positive up: for a depth of 1 km, pass -1000."
        )
    if abs(_contrast(objective, model.surface.ravel().clip(*limits.bounds))).max() < _NO_CONTRAST:
        raise ValueError(
            "The density is zero everywhere on the initial surface, so moving it changes no "
            "field. Start from a height at which there is a contrast."
        )
    heights = objective.wells.points.heights
    if heights.size and (heights > limits.ceiling.max()).mean() > 0.5:
        raise ValueError(
            f"Most constraints lie above all the stations, up to {heights.max():,.0f} m. They are "
            "heights, positive up: for a depth of 1 km, pass -1000."
        )
    _warn_of_stations_in_layer(objective, used)
    _warn_of_single_profile(objective, used)


def _buried(heights: Array, objective: Objective, used: Array) -> str:
    """How a grid lies above most stations, if it does so by more than the ground's own would."""
    lowest_near = minimum_filter(np.broadcast_to(heights, objective.model.empty.shape), 3)
    cover = (lowest_near[objective.limits.cells] - objective.model.points[2])[used]
    if (buried := cover > _DEM_ERROR).mean() <= 0.5:
        return ""
    return f"above {buried.sum():,} of {buried.size:,} stations, by up to {cover.max():,.0f} m"


def _warn_of_stations_in_layer(objective: Objective, used: Array) -> None:
    model = objective.model
    reference = np.broadcast_to(model.reference, model.empty.shape)
    depths = (reference[objective.limits.cells] - model.points[2])[used]
    if reference.min() > 0 and (buried := _buried(reference, objective, used)):
        warn(
            f"The reference lies {buried}, so they are inside the layer. It is a height, "
            "positive up: for a depth of 30 km, pass -30000."
        )
    elif (inside := depths > _ROUND_OFF).any():
        warn(
            f"{inside.sum():,} of {inside.size:,} stations lie within the layer, by up to "
            f"{depths.max():,.3g} m below the reference of their cell. If they are on the ground, "
            'pass station_height="dem" to set them on it.'
        )


def _warn_of_single_profile(objective: Objective, used: Array) -> None:
    """Stations along one line leave the surface on both sides of it to the smoothness."""
    spacing, shape = np.array(objective.roughness.spacing), objective.model.empty.shape
    places = objective.model.points[:2, used].T * spacing
    if len(places) < 5:
        return
    variances, directions = np.linalg.eigh(np.cov(places.T))
    across, along = np.sqrt(variances.clip(0))
    cell = abs(directions[:, 0]) @ spacing
    width = abs(directions[:, 0]) @ (spacing * shape)
    if across < max(_PROFILE_WIDTH * along, cell / 2) < along and width > 5 * cell:
        warn(
            f"The {len(places):,} stations lie along a single profile, but the grid is "
            f"{width:,.0f} m wide across it. The data say little about the surface on either "
            "side, so its depth under the profile may be far off too. Add stations off the line, "
            "or give a one-dimensional initial surface, for a body of infinite strike."
        )


def warn_of_missing_reference(objective: Objective, start: Estimate) -> None:
    """A layer from sea level down to a Moho pulls by hundreds of mGal, which no anomaly holds."""
    model = objective.model
    shallowest = -float(model.surface[~model.empty].max())
    field, data = objective.rms(start.field), objective.rms(objective.data)
    if not model.reference.any() and shallowest > _DEEP and field > 2 * data:
        warn(
            f"The initial surface is at least {shallowest:,.0f} m deep, but the reference is "
            f"zero, so the whole layer above it counts: {field:.3g} {model.fields[0].units} rms, "
            f"where the data have {data:.3g}. For a deep interface, set the reference to its "
            f"normal height, such as reference={np.median(model.surface[~model.empty]):.0f}."
        )


def check_result(search: Search, weight_given: bool) -> bool:
    """Warn of all that is amiss with a surface, and say whether it counts as converged."""
    objective, has_uncertainty = search.objective, search.has_uncertainty
    model, limits, surface = objective.model, objective.limits, search.estimate.surface
    units, residual = model.fields[0].units, objective.residual(search.estimate)
    filled, (lowest, highest) = ~model.empty.ravel(), limits.bounds
    contrast = abs(_contrast(objective, surface))
    at_top = abs(_contrast(objective, np.broadcast_to(model.reference, model.empty.shape)))
    faded = filled & ((contrast < _FADED * at_top) | (surface <= limits.floor.ravel()))
    weak = filled & (contrast < _WEAK * at_top)
    held = filled & ((surface <= lowest) | (surface >= highest))
    if faded.any():
        warn(
            f"The contrast fades before it explains the anomaly: in {_cells(faded, objective)}, "
            f"the surface sank to where it adds no more, as low as {surface[faded].min():,.0f} m. "
            "Its depth there means nothing. Check the density or its law, and the regional field."
        )
    size, scatter = objective.rms(residual), _scatter(objective, residual)
    misfit = objective.rms(objective.inverse_sigmas * residual)
    if has_uncertainty:
        chance = 1 + 3 / math.sqrt(2 * objective.count)
        unfit = misfit > (_SIGNAL_TO_SCATTER if weight_given else max(_MISFIT_LIMIT, chance))
    else:
        signal = _LEAST_SIGNAL * objective.rms(objective.detrended(objective.data))
        unfit = size > max(_SIGNAL_TO_SCATTER * scatter, signal, objective.tolerance)
    # A smoothness of the user's own may leave any residual.
    unfit &= not weight_given or bool((faded | held).any())
    if search.exhausted:
        warn(
            f"The inversion did not converge in {len(search.misfits) - 1} iterations: the rms "
            f"residual is {size:.3g} {units}. Raise max_iterations."
        )
    elif unfit:
        cause = _cause_of_misfit(objective, surface, residual, held, weak, scatter)
        times = f", {misfit:.3g} times the uncertainty" * has_uncertainty
        warn(f"No surface fits the data: the rms residual is {size:.3g} {units}{times}. {cause}")
    elif not search.converged:
        warn(
            f"The inversion did not converge: no step lowers the misfit from {size:.3g} {units}. "
            "Try a larger smoothness or uncertainty."
        )
    _check_shape(objective, surface)
    return search.converged and not unfit and not faded.any()


def warn_of_unreliable_error(search: Search) -> None:
    """The spread of the samples rests on the weight, which the data must support."""
    if search.is_implausible:
        warn(
            "The given smoothness is far from the most likely one, so the error may be far too "
            "small or too large. Leave the smoothness out, for an error that the data support."
        )
    elif search.objective.rows < FEWEST_FOR_NOISE:
        warn(
            f"So few data ({search.objective.count}) do not show how rough the surface is, so the "
            "error may be far too small. Give more data."
        )


def _cause_of_misfit(
    objective: Objective, surface: Array, residual: Array, held: Array, weak: Array, scatter: float
) -> str:
    """The first cause for which there is evidence."""
    model, limits = objective.model, objective.limits
    # A bound is a cause if the residual lies where that bound holds the surface.
    over_held = held.reshape(model.empty.shape)[limits.cells]
    if objective.rms(residual * over_held) > objective.rms(residual) / 2:
        lowest, highest = limits.lowest.ravel(), limits.highest.ravel()
        by_user = held & ((surface <= lowest) | (surface >= highest))
        where = f"The surface reaches the stations in {_cells(held, objective)}."
        if 2 * by_user.sum() > held.sum():
            where = f"The bounds hold it in {_cells(by_user, objective)}."
        if _has_opposite_sign(objective):
            return (
                f"{where} The data have the opposite sign to the field of the layer, so the "
                f"density may have the wrong sign. {_SIGN} If the sign is right, check the "
                "regional field: one was left in, or too large a one was removed."
            )
        return f"{where} Check the uncertainty, the bounds, the density and the regional field."
    if weak.any():
        return f"The contrast fades in {_cells(weak, objective)}. Check the density's law."
    places = (model.points[:2].T + 0.5) / model.empty.shape
    edge = abs(places - 0.5).max(axis=1) > 0.5 - _EDGE
    if objective.rms(residual * edge) > 2 * objective.rms(residual * ~edge):
        return (
            "It is largest along the edges, so the layer may go on beyond them. Widen the "
            "grid of the initial surface, or move the reference nearer to the interface."
        )
    if objective.rms(residual) < _SIGNAL_TO_SCATTER * scatter:
        return "The residual looks like noise, so the uncertainty may be too small."
    return "Check the density, the reference and the regional field."


def _has_opposite_sign(objective: Objective) -> bool:
    """Whether the data are anticorrelated with the field of a thin layer under the reference."""
    model = objective.model
    layer = np.broadcast_to(
        model.reference - min(objective.roughness.spacing) / 100, model.empty.shape
    )
    field = np.nan_to_num(model.field(layer, objective.tolerance))
    return bool((objective.inverse_sigmas**2 * field) @ objective.data < 0)


def _check_shape(objective: Objective, surface: Array) -> None:
    errors = abs(objective.well_residual(surface))
    if (missed := errors > _WELL_MISS * objective.wells.sigmas).any():
        warn(
            f"The surface misses {missed.sum()} of {missed.size} constraints, by up to "
            f"{errors[missed].max():,.0f} m. They disagree with the data, the "
            "bounds or each other. Check them and the density, or raise their uncertainty."
        )
    if (spikes := _spikes(objective, surface)).any():
        first = objective.wells.points.heights[spikes.argmax()]
        warn(
            f"The surface has a spike or a pit at {spikes.sum()} of {spikes.size} constraints, the "
            f"first with a height of {first:,.6g} m. The data do not ask for it. Check their "
            "heights, which are in metres, the density and the reference."
        )
    slopes = objective.roughness.slopes @ (surface - objective.base)
    steep = abs(slopes) > _CLIFF
    # The walls of one body fill much of a profile, so there the cliffs must also zigzag.
    zigzags = objective.model.ndim > 1 or np.diff(slopes[steep] > 0).sum() > _MOST_TURNS
    if steep.size and steep.mean() > _MOST_CLIFFS and zigzags:
        warn(
            f"The surface is rough: {steep.mean():.0%} of it is steeper than 45°. It may be "
            "fitting noise or shallower bodies. Raise the uncertainty or the smoothness."
        )


def _contrast(objective: Objective, surface: Array) -> Array:
    """The density at the height of a surface, flattened."""
    sheet = objective.model.sheets(surface.reshape(objective.model.empty.shape))[0][0]
    assert isinstance(sheet, Sheet)
    return sheet.density.ravel()


def _spikes(objective: Objective, surface: Array) -> Array:
    """The wells where the surface is above or below all of a ring around them by half a cell."""
    points, ring = objective.wells.points, np.ones((2 * _SPIKE_RING + 1,) * 2, bool)
    ring[1:-1, 1:-1], shape = False, objective.model.empty.shape
    if objective.model.ndim == 1:
        ring[np.arange(len(ring)) != _SPIKE_RING] = False
    j, i = (_SPIKE_RING - at[:, None] for at in np.nonzero(ring))
    around = surface.reshape(shape)[cells_under(points.rows + j, points.columns + i, shape)[0]]
    heights = objective.to_wells @ surface
    beyond = np.maximum(heights - around.max(axis=0), around.min(axis=0) - heights)
    return np.asarray(beyond > max(objective.roughness.spacing) / 2)


def _cells(marked: Array, objective: Objective) -> str:
    first = objective.model.grid.place_of(*divmod(marked.argmax(), objective.model.empty.shape[1]))
    return f"{marked.sum():,} of {marked.size:,} cells (the first at {first})"


def _scatter(objective: Objective, residual: Array) -> float:
    """The noise in a residual, from the differences between neighbouring stations."""
    used = objective.inverse_sigmas > 0
    places, values = objective.model.points[:2, used].T, residual[used]
    sample = slice(None, None, math.ceil(values.size / _SCATTER_SAMPLE))
    pairs = (
        KDTree(places, balanced_tree=False).query(places[sample], 2)[1].clip(max=values.size - 1)
    )
    return math.sqrt(np.square(np.diff(values[pairs])).mean() / 2)
