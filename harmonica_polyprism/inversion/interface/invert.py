"""The public inversion for a surface: read the input, search, draw samples, label the result."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ...fields import GRAVITY_FIELDS, field_names
from ...forward.terrain.model import TerrainOptions
from ...inputs.checks import check_choice, check_integer
from ...inputs.grids import Grid
from ...inputs.observations import Observations, read_bounds, read_wells
from ...inputs.profile_grid import ProfileGrid
from ...inputs.tolerances import DEFAULT_TOLERANCES, positive
from ...memory import check_memory
from ...numerics.arrays import Array
from ...progress import ProgressBar, iterations
from ...threads import serial_blas
from ..layer import LayerModel
from .diagnostics import (
    check_input,
    check_result,
    warn_of_missing_reference,
    warn_of_unreliable_error,
)
from .limits import Limits
from .objective import Estimate, Objective
from .profile import ProfileModel, check_profile_field
from .result import InterfaceInversion
from .sampling import draw_samples
from .search import FEWEST_FOR_NOISE, Search

_HIGHEST_DEGREE = 6
# The forward model's tolerance is at most these fractions of the uncertainty, or of the data.
_OF_UNCERTAINTY, _OF_DATA = 0.2, 3e-4
_SURFACE = {"long_name": "height of the interface", "units": "m", "positive": "up"}
_ERROR = {"long_name": "standard deviation of the height of the interface", "units": "m"}


def invert_interface(
    data: Any,
    initial: xr.DataArray,
    density: Any,
    field: str = "g_z",
    *,
    reference: Any = 0.0,
    origin: Any = 0.0,
    upward: Any = None,
    coordinates: Any = None,
    uncertainty: Any = None,
    smoothness: float | None = None,
    constraints: Any = None,
    bounds: Any = None,
    regional: int | None = None,
    smooth: str = "thickness",
    station_height: str = "free",
    samples: int = 0,
    density_uncertainty: float = 0.0,
    random_state: Any = 0,
    curvature: bool | None = None,
    planet: Any = None,
    max_iterations: int = 100,
    parallel: bool = True,
    progressbar: bool = False,
) -> InterfaceInversion:
    r"""
    Find the surface of a density contrast whose field fits some data.

    Among the surfaces :math:`h` within the bounds, Gauss-Newton steps find the one that minimises

    .. math::

        \Phi = \sum_{i=1}^{N} \left( \frac{d_i - g_i(h) - p_i}{\sigma_i} \right)^2
        + \sum_w \left( \frac{z_w - h_w}{\sigma_w} \right)^2
        + \lambda \frac{N}{M} \ell^2 \sum_{j=1}^{M} w_j (\kappa_j^2 u_j - \nabla^2 u_j)^2 .

    The data :math:`d` have the uncertainties :math:`\sigma`, or 1 if none are given. :math:`g` is
    the field of the layer and :math:`p` the regional trend. The wells have the heights :math:`z`.
    The weight :math:`\lambda` is ``smoothness``, and :math:`u` is the thickness in each of the
    :math:`M` cells. The length :math:`\ell` is about the shortest that is resolved. The weights
    :math:`w` keep faults sharp, and :math:`\kappa` keeps bare ground bare. All three are taken once
    from a first solution, which depends on neither ``initial`` nor ``smoothness``.
    :doc:`/background/inversion` has the details, and :doc:`/guide/interfaces` says what gravity
    cannot resolve.

    Parameters
    ----------
    data : xarray.DataArray or array
        A grid on the nodes of ``initial``, observed at ``upward``; or an array, observed at
        ``coordinates``. In mGal, Eötvös or J/kg, as the field is. NaN is left out.
    initial : xarray.DataArray
        Heights in metres, positive up, projected or geographic: the first guess, and the grid of
        the answer. Beyond the grid and in NaN cells, the interface lies at the reference.
        With one dimension it is a profile across a layer of infinite strike, and distance takes the
        place of easting and northing in ``coordinates`` and ``constraints``.
    density : float, array, xarray.DataArray, DensityLaw or callable
        What lies **above** the interface minus what lies below it: -400 for sediments on basement
        or crust on mantle. In any form that :func:`terrain_cpfft` takes. It fills the space from
        the interface up to ``reference``, with the opposite sign where the interface is higher.
    field : str
        One of the ten fields of :func:`terrain_cpfft`. A profile counts as running east, and has
        ``g_z``, ``g_e``, ``g_zz``, ``g_ee`` and ``g_ez``.
    reference, origin, curvature, planet
        As for :func:`terrain_cpfft`.
    upward : float or grid, optional
        The height of gridded data. By default, their coordinate ``upward`` or ``height``.
    coordinates : tuple of arrays, optional
        ``(easting, northing, upward)`` of scattered data, or longitude, latitude and height.
    uncertainty : float or like the data, optional
        The standard deviation of all that the surface should not explain. If neither this nor
        ``smoothness`` is given, it is estimated from the data.
    smoothness : float, optional
        The weight of the roughness. By default it is the one of greatest marginal likelihood, but
        no lower than leaves an rms residual of 0.7 times a given ``uncertainty``.
    constraints : tuple of arrays, optional
        ``(easting, northing, height)`` of wells or soundings, in the grid's coordinates. A fourth
        array gives their uncertainties, which are 1 m by default.
    bounds : tuple, optional
        ``(lowest, highest)``, each a height, a grid or None. They are never crossed.
    regional : int, optional
        The degree of a polynomial trend that is found together with the surface. Without wells, the
        surface is then drawn towards ``reference``, and ``error`` does not cover that shift.
    smooth : {"thickness", "height"}
        What is kept smooth: the thickness between the surface and ``reference``, or the surface's
        height. For a level reference they are the same.
    station_height : {"free", "dem"}
        ``"dem"`` sets each station on the top of its cell of ``reference``. With ``"free"`` they
        stay, and a warning counts those that lie within the layer.
    samples : int
        The number of surfaces to draw from the posterior, with the same data, wells and bounds.
        Their standard deviation is the result's ``error``. With 40, that is good to about 11 %.
    density_uncertainty : float
        The standard deviation of the contrast, as a fraction of it. The samples include it.
    random_state : int, numpy.random.Generator or None
        The seed of the samples.
    max_iterations : int
        The most Gauss-Newton steps.
    parallel, progressbar : bool
        The bar shows the iteration and the misfit, and then the samples.

    Returns
    -------
    InterfaceInversion

    Warns
    -----
    UserWarning
        If the steps do not converge or no surface fits; if the contrast fades; if the surface
        misses a well or is very rough; if the stations lie on one profile or within the layer; if
        a deep interface has its reference at zero; or if the data do not support the ``error``.

    References
    ----------
    [GemanMcClure1987]_, [MacKay1992]_, [Oliver1996]_, [Tarantola2005]_

    Examples
    --------
    >>> axis = np.linspace(-10e3, 10e3, 41)
    >>> flat = xr.DataArray(np.full((41, 41), -500.0), {"northing": axis, "easting": axis})
    >>> basin = flat - 1000 * np.exp(-(flat.northing**2 + flat.easting**2) / 4e3**2)
    >>> from harmonica_polyprism import terrain_cpfft
    >>> data = terrain_cpfft(basin, -400, upward=1)
    >>> result = invert_interface(data, flat, -400, uncertainty=0.02)
    >>> result.converged, float(result.surface.min().round(-2))
    (True, -1500.0)
    """
    names = field_names(field, GRAVITY_FIELDS)
    if len(names) > 1:
        raise ValueError(f"Got the fields {names}. An inversion takes one, that of the data.")
    if smoothness is not None and positive(smoothness, "smoothness") == math.inf:
        raise ValueError("Got smoothness=inf. It must be finite.")
    if regional is not None:
        check_integer(regional, "regional", 0, _HIGHEST_DEGREE)
    check_integer(max_iterations, "max_iterations", 1, 10**6)
    check_choice(smooth, "smooth", ("thickness", "height"))
    check_choice(station_height, "station_height", ("free", "dem"))
    random = _read_sampling(samples, density_uncertainty, random_state)
    if is_profile := isinstance(initial, xr.DataArray) and initial.ndim == 1:
        check_profile_field(names[0])
    grid = (ProfileGrid if is_profile else Grid)(initial, curvature, "initial surface", planet)
    kind = GRAVITY_FIELDS[names[0]]
    check_memory(32 * samples * initial.size, f"Drawing {samples:,} samples", "Draw fewer.")
    ground = reference if station_height == "dem" else None
    observed = Observations(grid, data, kind, upward, coordinates, uncertainty, ground)
    where = {"upward": observed.upward, "coordinates": observed.coordinates}
    options = TerrainOptions(reference=reference, origin=origin, parallel=parallel, **where)
    model = (
        ProfileModel(grid, density, names, options)
        if isinstance(grid, ProfileGrid)
        else LayerModel(grid, density, names, options, signed=True)
    )
    has_uncertainty = observed.sigmas is not None
    with serial_blas:
        estimates_noise = not has_uncertainty and (smoothness is None or samples > 0)
        terms = 0 if regional is None else math.comb(regional + model.ndim, model.ndim)
        _check_count(np.isfinite(observed.values[model.rows]).sum(), terms, estimates_noise)
        objective = _objective(model, observed, constraints, bounds, regional, smooth)
        check_input(objective)
        surface = model.surface.ravel().clip(*objective.limits.bounds)
        start = objective.estimate(surface, objective.tolerance)
        warn_of_missing_reference(objective, start)
        with iterations(progressbar, kind.units) as report:
            search = Search(objective, start, has_uncertainty, max_iterations, report)
            chosen = search.run(smoothness)
        converged = check_result(search, smoothness is not None)
        spread = {}
        if samples:
            warn_of_unreliable_error(search)
            with ProgressBar(progressbar, "samples") as advance:
                drawn = draw_samples(search, samples, density_uncertainty, random, advance)
            spread = _label_samples(model, drawn)
    return InterfaceInversion(
        _label(model, search.estimate.surface, "surface", _SURFACE),
        **_at_data(objective, search.estimate, observed),
        smoothness=float(chosen),
        converged=converged,
        misfit=np.array(search.misfits),
        _units=kind.units,
        **spread,
    )


def _read_sampling(
    samples: Any, density_uncertainty: Any, random_state: Any
) -> np.random.Generator:
    check_integer(samples, "samples", 0, 10**6)
    if positive(density_uncertainty, "density_uncertainty", zero=True) >= 1:
        raise ValueError(
            f"Got density_uncertainty={density_uncertainty!r}. It is a fraction of the contrast, "
            "below 1: for -400 ± 40 kg/m³, pass 0.1."
        )
    if density_uncertainty and not samples:
        raise ValueError(
            f"Got density_uncertainty={density_uncertainty!r}, which only the samples include. "
            "Pass samples=40 too."
        )
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"Got random_state={random_state!r}. Pass a whole number from 0 up, a "
            "numpy.random.Generator, or None."
        ) from None


def _check_count(count: int, terms: int, estimates_noise: bool) -> None:
    if count < (fewest := terms + (FEWEST_FOR_NOISE if estimates_noise else 1)):
        fix = "Give an uncertainty" if estimates_noise else "Lower the regional's degree"
        raise ValueError(
            f"Only {count} data have a value and a place, and at least {fewest} are needed. "
            + (f"{fix}, or more data." if count else "Check them for NaN.")
        )


def _objective(
    model: LayerModel,
    observed: Observations,
    constraints: Any,
    bounds: Any,
    degree: int | None,
    smooth: str,
) -> Objective:
    values = observed.values[model.rows]
    used = ~np.isnan(values)
    # The forward model's error must pass neither for noise nor for signal.
    tolerance, inverse_sigmas = DEFAULT_TOLERANCES[model.fields[0].units], used.astype(float)
    if observed.sigmas is None:
        tolerance = min(tolerance, _OF_DATA * float(values[used].std()) or tolerance)
    else:
        sigmas = observed.sigmas[model.rows][used]
        tolerance = min(tolerance, _OF_UNCERTAINTY * float(np.quantile(sigmas, 0.1)))
        # No datum can be fitted more closely than the field is computed.
        inverse_sigmas[used] = 1 / sigmas.clip(tolerance)
    base = np.broadcast_to(model.reference, model.empty.shape)
    if smooth == "height" and not model.empty.all():
        base = np.full(base.shape, base[~model.empty].mean())
    limits = Limits(model, used, *read_bounds(model.grid, bounds))
    wells = read_wells(model.grid, constraints, model.empty)
    return Objective(model, limits, values, inverse_sigmas, wells, degree, base, tolerance)


def _label(model: LayerModel, values: Array, name: str, labels: dict[str, str]) -> xr.DataArray:
    """A flattened grid on the user's own coordinates, with NaN in the empty cells."""
    values = np.where(model.empty, np.nan, values.reshape(model.empty.shape))
    if model.grid.repeats_meridian:
        values[:, -1] = values[:, 0]
    return model.grid.label({name: (values, labels)}, values)[name].drop_vars("upward")


def _label_samples(model: LayerModel, drawn: Array) -> dict[str, Any]:
    grids = [_label(model, sample, "samples", _SURFACE) for sample in drawn]
    samples = xr.concat(grids, "sample", coords="minimal", compat="override", join="override")
    error = drawn.std(axis=0) if len(drawn) > 1 else np.full(drawn.shape[1], np.nan)
    return {"samples": samples, "error": _label(model, error, "error", _ERROR)}


def _at_data(objective: Objective, estimate: Estimate, observed: Observations) -> dict[str, Any]:
    """The predicted data, the residual and the trend."""
    trend, predicted = np.full((2, observed.values.size), np.nan)
    trend[objective.model.rows] = objective.trend(objective.data - estimate.field)
    predicted[objective.model.rows] = estimate.field
    predicted += trend
    parts = {"predicted": predicted, "residual": observed.values - predicted, "regional": trend}
    return {name: observed.like_data(values, name) for name, values in parts.items()}
