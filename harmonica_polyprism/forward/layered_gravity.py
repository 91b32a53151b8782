"""Gravity of a stack of layers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..fields import GRAVITY_FIELDS, field_names
from ..inputs.quantities import DENSITY
from ..memory import CROP
from .terrain.call import InMemoryCall, label_fields
from .terrain.model import TerrainInput, TerrainOptions, read_property
from .terrain.stack import find_nodes, read_layers, split_stack
from .terrain.true_map import StackGrid, TrueMapCall
from .terrain_gravity import gravity_request


def layered_gravity(
    boundaries: Any,
    densities: Any,
    field: str | Sequence[str] = "g_z",
    *,
    origin: Any = 0.0,
    upward: Any = None,
    coordinates: Any = None,
    tolerance: float | Mapping[str, float] | None = None,
    curvature: bool | None = None,
    planet: Any = None,
    parallel: bool = True,
    progressbar: bool = False,
) -> Any:
    r"""
    Gravity fields of a stack of layers, such as water, ice, sediments and crust, to one tolerance.

    Each layer is the model of :func:`terrain_cpfft`: one column per cell, between two boundaries.
    With the boundaries :math:`h_k` and the densities :math:`\rho_k`, the potential is

    .. math:: V = G \sum_k \sum_\text{cells} \int_{h_{k+1}}^{h_k} \frac{\rho_k}{l} \, dv,

    where :math:`l` is the distance to the station. The columns are prisms or tesseroids.

    Parameters
    ----------
    boundaries : sequence of grids and numbers, or xarray.DataArray
        Heights in metres, from the top down: a sequence, or grids stacked along a third dimension.
        The first grid gives the nodes. Where two boundaries are equal the layer pinches out, and
        its density does not matter. Boundaries that cross are an error. A NaN empties the cell in
        the layers on both its sides.
    densities : sequence or xarray.DataArray
        One entry for each layer, in kg/m³ and in any form that :func:`terrain_cpfft` takes: a
        number, a grid, coefficients, a function or a :class:`DensityLaw`. Grids may be stacked.
    field : str or sequence of str
        ``potential`` (J/kg); ``g_e``, ``g_n``, ``g_z`` (mGal); ``g_ee``, ``g_nn``, ``g_zz``,
        ``g_en``, ``g_ez``, ``g_nz`` (Eötvös). ``z`` points down. Several share their work.
    origin : float, grid, "top", or a list of these
        The height from which a density's argument is measured, for all layers or for each.
        ``"top"`` is the top of the layer itself.
    upward : float or grid, optional
        Heights of the stations over the nodes, above or inside the stack. By default they stand on
        the top boundary. On a boundary the tensor is each layer's limit from outside it, so
        between two layers it is that in a thin gap.
    coordinates : tuple of arrays, optional
        Stations anywhere: ``(easting, northing, upward)`` in the unit of the axes and metres, or
        ``(longitude, latitude, height)`` for a geographic grid.
    tolerance : float or mapping from field to float, optional
        The largest error allowed at any station, for the whole stack. The defaults are those of
        :func:`terrain_cpfft`.
    curvature : bool, optional
        Put the columns on the planet's sphere. By default geographic grids are curved and projected
        ones flat. If a curved projected grid has a CRS, its distances and areas are made true, and
        east is the direction of its rows. The error of that step is estimated, not bounded. It is
        part of ``error_bound``, and draws a warning if the sum exceeds the tolerance, as it will
        on most maps that are not conformal.
    planet : float, boule.Sphere or boule.Ellipsoid, optional
        The sphere's radius in metres, or a body whose mean radius counts. By default it is the
        body of the grid's CRS, or 6371 km for the Earth and for a grid without one.
    parallel : bool
        Use as many threads as ``numba.get_num_threads()``.
    progressbar : bool
        Show the progress.

    Returns
    -------
    xarray.DataArray, xarray.Dataset, array or tuple of arrays
        Over the nodes, a ``DataArray`` with the attribute ``error_bound``, or a ``Dataset`` for a
        sequence of fields. With ``coordinates``, arrays of their shape.

    Examples
    --------
    A sea 1 km deep, over 2 km of sediments that compact below its floor:

    >>> import numpy as np, xarray as xr, harmonica_polyprism as hp
    >>> axis = np.arange(-50e3, 51e3, 5e3)
    >>> floor = xr.DataArray(np.full((21, 21), -1000.0), {"northing": axis, "easting": axis})
    >>> contrasts = [1030 - 2670, hp.ExponentialLaw(-600, 1500)]
    >>> g_z = hp.layered_gravity([0, floor, floor - 2000], contrasts, origin="top")
    >>> print(f"{g_z.sel(easting=0, northing=0):.1f} {g_z.units}")
    -95.1 mGal
    """
    options = TerrainOptions(
        upward=upward,
        coordinates=coordinates,
        tolerance=tolerance,
        curvature=curvature,
        planet=planet,
        parallel=parallel,
        progressbar=progressbar,
    )
    names = field_names(field, GRAVITY_FIELDS)
    boundaries, densities, origins = split_stack(boundaries, densities, origin)
    call = _read_stack(boundaries, densities, origins, names, options)
    values = label_fields(call, *call.compute())
    if isinstance(field, str):
        return values[field]
    return values if coordinates is None else tuple(values[name] for name in names)


def _read_stack(
    boundaries: list[Any],
    densities: list[Any],
    origins: list[Any],
    names: Sequence[str],
    options: TerrainOptions,
) -> InMemoryCall:
    """Read and check a call that has one source for each layer."""
    nodes = find_nodes(boundaries, [*densities, *origins, options.upward])
    grid = StackGrid(nodes, options.curvature, "boundary", planet=options.planet)
    given, names = TerrainInput(grid, options), tuple(dict.fromkeys(names))
    properties = [
        read_property(grid, density, f"density of layer {n}", DENSITY)
        for n, density in enumerate(densities)
    ]
    requests = [gravity_request(names, each.function, options) for each in properties]
    request = replace(requests[0], sources=tuple(each.sources[0] for each in requests))
    layers = read_layers(given, boundaries, properties, origins, len(names))
    if grid.true_to_map:
        return TrueMapCall(given, layers, request)
    return InMemoryCall(given, layers, request, CROP)
