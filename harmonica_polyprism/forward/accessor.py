"""``layer.polyprism``: the fast stand-in for Harmonica's ``layer.prism_layer``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..fields import GRAVITY_FIELDS
from ..inputs.checks import check_dtype
from ..inputs.stations import read_stations
from ..messages import warn
from ..numerics.geometry import EARTH_RADIUS
from .terrain_gravity import terrain_cpfft
from .terrain_magnetic import terrain_magnetic_cpfft

# A shell that is this much larger or smaller than the Earth is scaled to the Earth's size.
_OTHER_PLANET = 0.05


@xr.register_dataset_accessor("polyprism")
class PolyprismAccessor:
    """
    Fields of a dataset from :func:`harmonica.prism_layer`, as ``layer.polyprism``.

    It serves a :func:`harmonica.tesseroid_layer` too. As there, the stations are then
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
        **keywords: Any,
    ) -> Any:
        """
        Gravity fields at some stations, as ``layer.prism_layer.gravity`` gives them.

        Prisms thinner than ``thickness_threshold`` metres are left out. Other keywords are
        Harmonica's ``parallel``, ``dtype`` and ``disable_checks``, and those of
        :func:`terrain_cpfft`, such as ``tolerance`` and ``radius``.
        """
        density = self._property(density_name)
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
        # As in Harmonica, the labels are the variables named after the dimensions. They are no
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
            top = top.where(~(top - bottom < threshold), bottom)
        stations, scale = read_stations(coordinates, None if self._spherical else 1.0), 1.0
        if self._spherical:
            keywords.pop("radial_adaptive_discretization", None)  # The tolerance takes its place.
            middle = float(np.nan_to_num((top.max() + bottom.min()) / 2, nan=EARTH_RADIUS))
            scale = EARTH_RADIUS / middle if abs(middle / EARTH_RADIUS - 1) > _OTHER_PLANET else 1.0
            radii = [key for key in ("radius", "inner_radius") if keywords.get(key)]
            keywords |= {key: scale * keywords[key] for key in radii}
            top, bottom = (r.astype(float) * scale - EARTH_RADIUS for r in (top, bottom))
            east, north, radius = stations.points
            if radius.size and radius.max() < middle / 2:
                warn(
                    f"The stations reach a radius of {radius.max():g} m, and the layer lies at "
                    f"{middle:.7g} m. For a tesseroid layer give radii, not heights."
                )
            points = np.array([east, north, radius * scale - EARTH_RADIUS])
            stations = replace(stations, points=points)
        keywords |= {"reference": bottom, "coordinates": stations, "progressbar": progressbar}
        result = function(top, source, field, **keywords)
        if function is terrain_cpfft and scale != 1:
            # The potential grows as the square of all lengths, and the attraction as the lengths.
            for name, values in _by_name(field, result).items():
                values *= scale ** (GRAVITY_FIELDS[name].order - 2)
        return _as_type(result, dtype)


def _by_name(field: Any, result: Any) -> dict[str, Any]:
    return {field: result} if isinstance(field, str) else dict(zip(field, result, strict=True))


def _as_type(result: Any, dtype: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(_as_type(part, dtype) for part in result)
    return result.astype(dtype, copy=False)
