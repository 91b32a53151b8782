"""``layer.polyprism``: a fast replacement for Harmonica's ``layer.prism_layer``."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..density.laws import DensityLaw
from ..fields import GRAVITY_FIELDS, field_names
from ..inputs.checks import check_choice, check_dtype
from ..inputs.encoding import decode_values
from ..inputs.planets import Planet
from ..inputs.quantities import LENGTH
from ..inputs.stations import Stations, read_stations
from ..inputs.tolerances import DEFAULT_TOLERANCES, positive, read_tolerances
from ..messages import warn
from ..numerics.sphere import EARTH_RADIUS
from .terrain_gravity import terrain_cpfft
from .terrain_magnetic import terrain_magnetic_cpfft

# A shell whose radius is within this fraction of the Earth's takes the Earth's sea level.
_OTHER_PLANET = 0.05
# The engine takes columns within 16 % of the sphere's radius, so a thicker layer is cut into shells
# whose radii have at most this ratio. A core this small, 1e-12 of the volume, is left out.
_THICKEST_SHELL, _NEGLIGIBLE_CORE = 1.2, 1e-4


@xr.register_dataset_accessor("polyprism")
class PolyprismAccessor:
    """
    Fields of a dataset from :func:`harmonica.prism_layer`, as ``layer.polyprism``.

    It accepts a :func:`harmonica.tesseroid_layer` too. As there, the stations are then
    ``(longitude, latitude, radius)``, in spherical degrees and metres from the centre.

    Examples
    --------
    >>> import harmonica, numpy as np, harmonica_polyprism
    >>> axis, surface = np.arange(0.0, 1000, 100), np.full((10, 10), 50.0)
    >>> layer = harmonica.prism_layer((axis, axis), surface, 0, {"density": 2670 + 0 * surface})
    >>> station = (450, 450, 60)
    >>> slow, fast = layer.prism_layer, layer.polyprism
    >>> bool(abs(fast.gravity(station, "g_z") - slow.gravity(station, "g_z")) < 0.01)
    True
    """

    def __init__(self, layer: xr.Dataset) -> None:
        self._layer = layer

    def gravity(
        self,
        coordinates: Any,
        field: str | Sequence[str],
        progressbar: bool = False,
        density_name: str = "density",
        thickness_threshold: float | None = None,
        *,
        density: Any = None,
        **keywords: Any,
    ) -> Any:
        """
        Gravity fields at some stations, as ``layer.prism_layer.gravity`` gives them.

        Prisms thinner than ``thickness_threshold`` metres are left out. Other keywords are
        Harmonica's ``parallel``, ``dtype`` and ``disable_checks``, and those of
        :func:`terrain_cpfft`, such as ``tolerance`` and ``radius``.

        ``density`` takes the place of the layer's own, in any form that :func:`terrain_cpfft`
        takes. In a tesseroid layer, a function or a polynomial is one of the radius minus
        ``origin``, which is 0 by default. A law then needs an ``origin``: a radius, or ``"top"``.
        """
        density = self._property(density_name) if density is None else density
        settings = progressbar, thickness_threshold
        return self._run(terrain_cpfft, density, coordinates, field, *settings, **keywords)

    def magnetic(
        self,
        coordinates: Any,
        field: str | Sequence[str],
        progressbar: bool = False,
        magnetization_names: Sequence[str] = (
            "magnetization_e",
            "magnetization_n",
            "magnetization_u",
        ),
        thickness_threshold: float | None = None,
        **keywords: Any,
    ) -> Any:
        """
        Magnetic fields at some stations, as :func:`terrain_magnetic_cpfft` gives them.

        ``magnetization_names`` are the layer's properties that hold the east, north and up
        components, in A/m. The other arguments are as in :meth:`gravity`.
        """
        magnetization = [self._property(name) for name in magnetization_names]
        settings = progressbar, thickness_threshold
        function = terrain_magnetic_cpfft
        return self._run(function, magnetization, coordinates, field, *settings, **keywords)

    def _property(self, name: str) -> xr.DataArray:
        if name not in self._layer.variables:
            raise ValueError(
                f"The layer has no {name!r}; it has {list(self._layer.variables)}. Make it with "
                "harmonica.prism_layer, and name its properties as this method's arguments do."
            )
        values = self._layer[name]
        # As in Harmonica, the labels are the variables named after the dimensions. They are not
        # indexes if the layer was made from another grid's axes.
        unit = {"units": "degrees" if self._spherical else "m"}
        labels = {d: (d, self._layer[d].values, unit) for d in values.dims if d in self._layer}
        return xr.DataArray(values.data, labels, values.dims, attrs=values.attrs)

    @property
    def _spherical(self) -> bool:
        return "latitude" in self._layer.dims and "northing" not in self._layer.dims

    def _run(
        self,
        function: Any,
        source: Any,
        coordinates: Any,
        field: Any,
        progressbar: bool,
        threshold: float | None,
        dtype: Any = "float64",
        disable_checks: bool = False,
        **keywords: Any,
    ) -> Any:
        check_dtype(dtype)
        top, bottom = (self._property(name) for name in ("top", "bottom"))
        if not disable_checks and (bottom > top).any():
            raise ValueError(
                f"{int((bottom > top).sum())} prisms of the layer have their bottom above their "
                "top. Set both with layer.prism_layer.update_top_bottom."
            )
        if threshold is not None:
            threshold = positive(threshold, "thickness_threshold", zero=True)
            top = top.where(~(top - bottom < threshold), bottom)
        stations = (
            read_stations(coordinates, None, "radius", LENGTH)
            if self._spherical
            else read_stations(coordinates)
        )
        keywords["progressbar"] = progressbar
        if not self._spherical:
            result = function(
                top, source, field, reference=bottom, coordinates=stations, **keywords
            )
            return _as_type(result, dtype)
        keywords.pop("radial_adaptive_discretization", None)  # The tolerance takes its place.
        top, bottom = map(_read_radii, (top, bottom))
        if keywords.get("planet") is not None:
            raise ValueError("A tesseroid layer has its own radii. Leave the planet out.")
        keywords["origin"] = _origin_radius(keywords.get("origin"), source, top)
        outermost, (_, _, radii) = float(top.max()), stations.points
        if radii.size and radii.max() < min(outermost / 2, float(bottom.min())):
            warn(
                f"The stations reach a radius of {radii.max():g} m, and the layer lies at "
                f"{outermost:.7g} m. For a tesseroid layer give radii, not heights."
            )
        shells = _shells(float(bottom.min()), outermost)
        parts = [
            _shell_field(function, top, bottom, source, field, stations, shell, shells, keywords)
            for shell in shells
        ]
        return _as_type(functools.reduce(_add, parts), dtype)


class _Shell(NamedTuple):
    """The radii of a spherical shell. ``sea_level`` is the one from which heights are measured."""

    inner: float
    outer: float
    sea_level: float


def _read_radii(radii: xr.DataArray) -> xr.DataArray:
    values = decode_values(radii, "layer's radius", LENGTH)[0]
    if (values < 0).any():
        raise ValueError(
            f"The layer reaches a radius of {np.nanmin(values):g} m. A tesseroid layer takes radii "
            "from the centre, not heights, and NaN for missing data."
        )
    return xr.DataArray(values, radii.coords, radii.dims)


def _shells(lowest: float, highest: float) -> list[_Shell]:
    """Cut a range of radii into shells, from the top down."""
    if not highest > 0:
        return [_Shell(0.0, np.inf, EARTH_RADIUS)]
    edges = [highest]
    while len(edges) == 1 or edges[-1] > max(lowest, _NEGLIGIBLE_CORE * highest):
        edges.append(max(edges[-1] / _THICKEST_SHELL, lowest))
    middles = [(upper + lower) / 2 for upper, lower in itertools.pairwise(edges)]
    middles = [EARTH_RADIUS if abs(m / EARTH_RADIUS - 1) < _OTHER_PLANET else m for m in middles]
    return list(map(_Shell, edges[1:], edges, middles))


def _origin_radius(origin: Any, source: Any, top: xr.DataArray) -> Any:
    """The radius from which the argument of a tesseroid layer's density is measured."""
    if origin is None and isinstance(source, DensityLaw):
        raise ValueError(
            "In a tesseroid layer a law needs an origin, from which its depth is measured. Pass "
            "origin='top', or a radius such as origin=6371e3."
        )
    if isinstance(origin, str):
        check_choice(origin, "origin", ("top",))
        return top
    radii = decode_values(0.0 if origin is None else origin, "origin", LENGTH)[0]
    if isinstance(source, DensityLaw) and (radii < float(top.min()) / 2).any():
        raise ValueError(
            f"Got the origin {np.nanmin(radii):g} m for a layer at a radius of "
            f"{float(top.max()):g} m. In a tesseroid layer it is a radius, not a height, or 'top'."
        )
    if isinstance(origin, xr.DataArray):
        return xr.DataArray(radii, origin.coords, origin.dims)
    return radii


def _shell_field(
    function: Any,
    top: xr.DataArray,
    bottom: xr.DataArray,
    source: Any,
    field: Any,
    stations: Stations,
    shell: _Shell,
    shells: list[_Shell],
    keywords: dict[str, Any],
) -> Any:
    """The field of a layer's part in one of its ``shells``, in heights above its sea level."""
    low, high, sea_level = shell
    top, bottom = (radii.clip(low, high) - sea_level for radii in (top, bottom))
    stations = replace(stations, points=stations.points - [[0], [0], [sea_level]])
    # Horizontal distances are measured on the top shell, so all shells take the same angles.
    distances = [key for key in ("radius", "inner_radius") if keywords.get(key)]
    own = {key: keywords[key] * (sea_level / shells[0].sea_level) for key in distances}
    own["origin"] = keywords["origin"] - sea_level
    own["planet"] = Planet(sea_level, given=True, shell=True)
    if function is terrain_cpfft and len(shells) > 1:
        names = field_names(field, GRAVITY_FIELDS)
        given = read_tolerances(keywords.get("tolerance"), names)
        defaults = [DEFAULT_TOLERANCES[GRAVITY_FIELDS[name].units] for name in names]
        shares = np.where(np.isnan(given), defaults, given) / len(shells)
        own["tolerance"] = dict(zip(names, shares, strict=True))
    return function(top, source, field, reference=bottom, coordinates=stations, **keywords | own)


def _add(first: Any, other: Any) -> Any:
    return tuple(map(_add, first, other)) if isinstance(first, tuple) else first + other


def _as_type(result: Any, dtype: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(_as_type(part, dtype) for part in result)
    return result.astype(dtype, copy=False)
