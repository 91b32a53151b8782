"""Gravity of a whole DEM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..engines.cpfft.model import Columns, NodesOrPoints
from ..fields import GRAVITY_FIELDS, Field, field_names
from ..inputs.grids import Grid
from ..inputs.quantities import DENSITY
from ..inputs.tolerances import read_radii, read_tolerances
from ..numerics.arrays import Array
from .terrain.call import TerrainCall, label_fields, read_call
from .terrain.model import LayerGrids, TerrainOptions, read_property
from .terrain.planning import Request, Source


def terrain_cpfft(
    topography: xr.DataArray,
    density: Any = 2670.0,
    field: str | Sequence[str] = "g_z",
    *,
    reference: Any = 0.0,
    origin: Any = 0.0,
    upward: Any = None,
    coordinates: Any = None,
    tolerance: float | Mapping[str, float] | None = None,
    radius: float | None = None,
    inner_radius: float = 0.0,
    curvature: bool | None = None,
    planet: Any = None,
    decomposition: str = "fourier",
    parallel: bool = True,
    progressbar: bool = False,
) -> Any:
    """
    Gravity fields of a DEM, to a stated tolerance, by a CP decomposition and FFTs.

    The model is that of :func:`harmonica.prism_layer`: one flat-topped column per cell, centred on
    its node, between ``reference`` and ``topography``. A column below its reference keeps the sign
    of the density given. NaN cells hold no mass.

    Parameters
    ----------
    topography : xarray.DataArray
        Heights in metres on an even grid. Axes named ``northing``/``easting`` or ``y``/``x`` are in
        metres unless their units or the CRS say otherwise; ``latitude``/``longitude`` are degrees.
        If this or another grid is chunked with Dask, the result is lazy, with the same chunks. The
        call then reads the heights once, to plan; Dask's scheduler decides threads and progress.
    density : float, array, xarray.DataArray, callable or law
        In kg/m³: a number; a grid; coefficients of ascending powers of ``upward - origin``, of
        shape ``(k,)`` or ``(ny, nx, k)``; a function of ``upward - origin``; or a
        :class:`DensityLaw` of the depth below ``origin``. A ``DataArray`` is matched by its labels.
    field : str or sequence of str
        ``potential`` (J/kg); ``g_e``, ``g_n``, ``g_z`` (mGal); ``g_ee``, ``g_nn``, ``g_zz``,
        ``g_en``, ``g_ez``, ``g_nz`` (Eötvös). ``z`` points down. Several share their work.
    reference : float or grid
        The other surface of the layer.
    origin : float, grid or "top"
        The height from which the density's argument is measured; ``"top"`` is each column's own.
    upward : float or grid, optional
        Heights of the stations over the nodes, above or inside the terrain. By default they stand
        on it, where the tensor is the limit from outside.
    coordinates : tuple of arrays, optional
        Stations anywhere: ``(easting, northing, upward)`` in the unit of the axes and metres, or
        ``(longitude, latitude, height)`` for a geographic grid.
    tolerance : float or mapping from field to float, optional
        The largest error allowed at any station against the exact sum of the columns, in the
        field's unit. The defaults are 0.001 J/kg, 0.01 mGal and 0.05 Eötvös, tightened for small
        models to 1e-3 of the field's largest value. One that cannot be met is an error.
    radius, inner_radius : float
        A whole cell counts if its centre is at most ``radius`` metres from the station,
        horizontally, and more than ``inner_radius``. With ``inner_radius=0`` the station's own
        cell counts too. So zones that share a radius add up with no gap or double count.
    curvature : bool, optional
        Put the columns on the planet's sphere, with the fields in each station's own frame. By
        default geographic grids are curved and projected ones flat.
    planet : float or Boule sphere or ellipsoid, optional
        The sphere's radius in metres, or a body such as ``boule.Moon2015``, whose mean radius
        counts. Heights are measured from that sphere. By default it is the body of the grid's CRS;
        any CRS of the Earth, or none, gives 6371 km.
    decomposition : {"fourier", "als", "binomial"}
        The last two are for comparison and teaching: Wu and Chen's (2023) alternating least
        squares, which needs the extra ``als``, and the classical series. They serve flat grids with
        stations over the nodes and density that is uniform in height. They ignore ``tolerance``
        and give the attribute ``estimated_error`` in place of ``error_bound``.
    parallel : bool
        Use as many threads as ``numba.get_num_threads()``.
    progressbar : bool
        Show the progress.

    Returns
    -------
    xarray.DataArray, xarray.Dataset, array or tuple of arrays
        Over the nodes, a ``DataArray`` on the topography's coordinates, or a ``Dataset`` for a
        sequence of fields. The attribute ``error_bound`` is at most the tolerance. With
        ``coordinates``, arrays of their shape.

    References
    ----------
    [WuChen2023]_ for the CP decomposition, and [Forsberg1984]_ for the binomial series.
    :doc:`/background/terrain` gives the equations.

    Examples
    --------
    A plateau 100 m high and 20 km wide attracts a little less than the infinite slab's 11.20 mGal.

    >>> import numpy as np, xarray as xr, harmonica_polyprism as hp
    >>> axis = np.arange(-10e3, 10.1e3, 200)
    >>> plateau = xr.DataArray(np.full((101, 101), 100.0), {"northing": axis, "easting": axis})
    >>> g_z = hp.terrain_cpfft(plateau, density=2670)
    >>> print(f"{g_z.sel(easting=0, northing=0):.2f} {g_z.units}")
    11.15 mGal
    """
    options = TerrainOptions(
        reference=reference,
        origin=origin,
        upward=upward,
        coordinates=coordinates,
        tolerance=tolerance,
        radius=radius,
        inner_radius=inner_radius,
        curvature=curvature,
        planet=planet,
        decomposition=decomposition,
        parallel=parallel,
        progressbar=progressbar,
    )
    names = field_names(field, GRAVITY_FIELDS)
    call = gravity_call(topography, density, names, options)
    values = label_fields(call, *call.compute())
    if isinstance(field, str):
        return values[field]
    return values if coordinates is None else tuple(values[name] for name in names)


def gravity_call(
    topography: xr.DataArray, density: Any, names: Sequence[str], options: TerrainOptions
) -> TerrainCall:
    """Read and check a call for some gravity fields."""
    grid = Grid(topography, options.curvature, planet=options.planet)
    density = read_property(grid, density, "density", DENSITY)
    request = gravity_request(tuple(dict.fromkeys(names)), density.function, options)
    return read_call(grid, [density], DENSITY, request, options)


def gravity_request(names: tuple[str, ...], function: Any, options: TerrainOptions) -> Request:
    """Some gravity fields, of a density that ``function`` multiplies unless it is None."""
    fields = [GRAVITY_FIELDS[name] for name in names]
    return Request(
        names,
        tuple(field.long_name for field in fields),
        tuple(field.units for field in fields),
        read_tolerances(options.tolerance, names),
        (GravitySource(function, fields),),
        *read_radii(options.radius, options.inner_radius),
    )


@dataclass
class GravitySource(Source):
    """The density. Each of the ``fields`` is one kernel component times a constant."""

    fields: Sequence[Field]

    def __post_init__(self) -> None:
        self.factors = np.array([field.factor for field in self.fields])
        self.components = tuple(field.component for field in self.fields)
        self.gains = np.diag(abs(self.factors))

    def coefficients(self, layer: LayerGrids) -> Array:
        """The density of each column."""
        return np.asarray(layer.densities[0])

    def to_fields(self, out: Array, columns: Columns, stations: NodesOrPoints) -> Array:
        """The fields in their units."""
        out *= self.factors.reshape(-1, *[1] * stations.heights.ndim)
        return out
