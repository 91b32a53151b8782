"""Why a surface that an inversion found may not be trusted."""

import math

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import KDTree

from ..engines.cpfft.linear.parts import Sheet
from ..inputs.observations import cells_under
from ..messages import warn
from ..numerics.arrays import Array
from .gauss_newton import Descent
from .layer import LayerModel
from .limits import Limits
from .objective import Objective, Trial

_UNFIT = 1.05  # uncertainties, rms
# With no uncertainty, a residual counts as signal if it is so many times the scatter between
# neighbours, and this share of the data.
_SYSTEMATIC, _NOTABLE = 3.0, 0.05
_SAMPLE = 20_000  # stations whose neighbours are found
_RIM = 0.1  # of the grid's width
_DEM_ERROR = 30.0  # metres by which a station on the ground may lie under its grid
_SPIKE_REACH = 2  # cells from a well to the ring that it is compared with
_NO_CONTRAST = 1e-6  # kg/m³
_OFF_WELL = 4.0  # uncertainties
_CLIFF, _ROUGH = 1.0, 0.05  # a slope, and the share of the surface that may be steeper


def check_start(objective: Objective, limits: Limits) -> None:
    """Refuse a first guess or wells that lie above the stations: they are depths, most likely."""
    model, used = objective.model, (objective.weights > 0) & limits.inside
    if not (used & ~model.empty[limits.cells]).any():
        raise ValueError(
            "No station with a datum lies over the initial surface. Give the coordinates as "
            "(easting, northing, upward), in those of the grid."
        )
    if buried := _buried(model.surface.clip(limits.lowest, limits.highest), model, limits, used):
        raise ValueError(
            f"The initial surface, within its bounds, lies {buried}. It must lie below them. "
            "Heights are positive up: for a depth of 1 km, pass -1000."
        )
    if model.reference.min() > 0 and (buried := _buried(model.reference, model, limits, used)):
        warn(
            f"The reference lies {buried}, so they are inside the layer. It is a height, "
            "positive up: for a depth of 30 km, pass -30000."
        )
    sheet = model.sheets(limits.clipped(model.surface))[0][0]
    assert isinstance(sheet, Sheet)
    if abs(sheet.density).max() < _NO_CONTRAST:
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


def _buried(heights: Array, model: LayerModel, limits: Limits, used: Array) -> str:
    """How a grid lies above most stations, if it does so by more than the ground's own would."""
    lowest_near = minimum_filter(np.broadcast_to(heights, model.lattice.shape), 3)
    cover = (lowest_near[limits.cells] - model.points[2])[used]
    if (buried := cover > _DEM_ERROR).mean() <= 0.5:
        return ""
    return f"above {buried.sum():,} of {buried.size:,} stations, by up to {cover.max():,.0f} m"


def judge(
    descent: Descent, objective: Objective, trial: Trial, has_sigmas: bool, chosen: bool
) -> bool:
    """Warn of all that is amiss, and say if it converged. ``chosen``: we chose the weight."""
    limits, surface, solid = descent.limits, trial.surface, ~objective.model.empty
    units, residual = objective.model.fields[0].units, objective.residual(trial)
    touching = solid & (surface >= limits.ceiling) & (limits.ceiling < limits.highest)
    bounded = solid & ((surface <= limits.lowest) | (surface >= limits.highest))
    if touching.any():
        regional = "the data may hold a regional field"
        if objective.held.any():
            regional = "the regional trend has lifted it: give constraints"
        warn(
            f"The surface reaches the stations in {_cells(touching, objective)}, and was stopped "
            "there. The density may have the wrong sign: it is what lies above the interface less "
            f"what lies below. Else {regional}. If the interface does "
            "crop out, make the ground its upper bound."
        )
    if (faded := limits.faded & solid).any():
        warn(
            f"The contrast fades before it explains the anomaly: in {_cells(faded, objective)}, "
            f"the surface sank to where it adds no more, as low as {surface[faded].min():,.0f} m. "
            "Its depth there means nothing. Check the density or its law, and the regional field."
        )
    scatter = _scatter(objective, residual)
    size, spread = objective.rms(residual), objective.rms(objective.detrended(objective.data))
    if has_sigmas:
        unfit = objective.misfit(trial) > (_UNFIT if chosen else _SYSTEMATIC)
    else:
        unfit = size > max(_SYSTEMATIC * scatter, _NOTABLE * spread, descent.tolerance)
    # A smoothness of the user's own may leave any residual.
    unfit &= chosen or bool((touching | faded | bounded).any())
    if descent.exhausted and not descent.settled:
        warn(
            f"The inversion did not converge in {len(descent.misfits) - 1} iterations: the rms "
            f"residual is {size:.3g} {units}. Raise max_iterations, or start from this surface."
        )
    elif unfit:
        if bounded.any():
            cause = (
                f"The bounds hold it in {_cells(bounded, objective)}. Widen them, or check the "
                "sign of the density, which is what lies above the interface less what lies below."
            )
        elif (weak := limits.weak & solid).any():
            cause = f"The contrast fades in {_cells(weak, objective)}. Check the density's law."
        elif _worst_on_rim(objective, residual):
            cause = (
                "It is largest along the edges, so the layer may go on beyond them. Widen the "
                "grid of the initial surface, or move the reference nearer to the interface."
            )
        elif size < _SYSTEMATIC * scatter:
            cause = (
                "The residual looks like noise, so the uncertainty may be too small. Else check "
                "for outliers, and the density's sign and the reference."
            )
        else:
            cause = "Check the density, the reference and the regional field."
        times = f", {objective.misfit(trial):.3g} times the uncertainty" * has_sigmas
        warn(f"No surface fits the data: the rms residual is {size:.3g} {units}{times}. {cause}")
    elif not descent.settled:
        warn(
            f"The inversion did not converge: no step lowers the misfit from {size:.3g} {units}. "
            "Try a larger smoothness, or a first guess that is nearer."
        )
    _doubt_shape(objective, surface)
    return descent.settled and not unfit and not faded.any()


def _doubt_shape(objective: Objective, surface: Array) -> None:
    errors = abs(objective.well_errors(surface))
    if (off := errors > _OFF_WELL * objective.wells.sigmas).any():
        warn(
            f"The surface misses {off.sum()} of {off.size} constraints, by up to "
            f"{errors[off].max():,.0f} m. They disagree with the data, the "
            "bounds or each other. Check them and the density, or raise their uncertainty."
        )
    if (spikes := _spikes(objective, surface)).any():
        first = objective.wells.points.heights[spikes.argmax()]
        warn(
            f"The surface has a spike or a pit at {spikes.sum()} of {spikes.size} constraints, the "
            f"first with a height of {first:,.6g} m. The data do not ask for it. Check their "
            "heights, which are in metres, the density and the reference."
        )
    steep = abs(objective.roughness.slopes @ surface.ravel()) > _CLIFF
    if steep.size and steep.mean() > _ROUGH:
        warn(
            f"The surface is rough: {steep.mean():.0%} of it is steeper than 45°. It may be "
            "fitting noise or shallower bodies. Raise the uncertainty or the smoothness."
        )


def _spikes(objective: Objective, surface: Array) -> Array:
    """The wells where the surface is above or below all of a ring around them by a cell's width."""
    points, ring = objective.wells.points, np.ones((2 * _SPIKE_REACH + 1,) * 2, bool)
    ring[1:-1, 1:-1] = False
    j, i = (_SPIKE_REACH - at[:, None] for at in np.nonzero(ring))
    around = surface[cells_under(points.rows + j, points.columns + i, surface.shape)[0]]
    heights = points.heights - objective.well_errors(surface)
    beyond = np.maximum(heights - around.max(axis=0), around.min(axis=0) - heights)
    return np.asarray(beyond > max(objective.roughness.spacing))


def _cells(marked: Array, objective: Objective) -> str:
    first = objective.model.grid.place_of(*np.argwhere(marked)[0])
    return f"{marked.sum():,} of {marked.size:,} cells (the first at {first})"


def _worst_on_rim(objective: Objective, residual: Array) -> bool:
    places = (objective.model.points[:2].T + 0.5) / objective.model.lattice.shape
    rim = abs(places - 0.5).max(axis=1) > 0.5 - _RIM
    return bool(objective.rms(residual * rim) > 2 * objective.rms(residual * ~rim))


def _scatter(objective: Objective, residual: Array) -> float:
    """The noise in a residual, from the differences between neighbouring stations."""
    used = objective.weights > 0
    places, values = objective.model.points[:2, used].T, residual[used]
    sample = slice(None, None, math.ceil(values.size / _SAMPLE))
    pairs = (
        KDTree(places, balanced_tree=False).query(places[sample], 2)[1].clip(max=values.size - 1)
    )
    return math.sqrt(np.square(np.diff(values[pairs])).mean() / 2)
