"""``layer.polyprism``: the fast stand-in for Harmonica's ``layer.prism_layer``."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..inputs.checks import check_coordinates, check_dtype
from .terrain_gravity import terrain_cpfft
from .terrain_magnetic import terrain_magnetic_cpfft


@xr.register_dataset_accessor("polyprism")
class PolyprismAccessor:
    """
    Fields of a dataset from :func:`harmonica.prism_layer`, as ``layer.polyprism``.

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
        return self._layer[name]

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
        top, bottom = (self._property(name).reset_coords(drop=True) for name in ("top", "bottom"))
        if not disable_checks and (bottom > top).any():
            raise ValueError(
                f"{int((bottom > top).sum())} prisms of the layer have their bottom above their "
                "top. Set both with layer.prism_layer.update_top_bottom."
            )
        if threshold is not None:
            top = top.where(~(top - bottom < threshold), bottom)
        # Harmonica's layers are in metres, however small their cells.
        top = top.assign_coords({d: (d, top[d].values, {"units": "m"}) for d in top.dims})
        if coordinates is None:
            check_coordinates(coordinates)
        keywords |= {"reference": bottom, "coordinates": coordinates, "progressbar": progressbar}
        return _as_type(function(top, source, field, **keywords), dtype)


def _as_type(result: Any, dtype: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(_as_type(part, dtype) for part in result)
    return result.astype(dtype, copy=False)
