"""Choose between a terrain call in memory and a lazy one."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from ...inputs.grids import Grid
from .call import TerrainCall
from .model import Layer
from .request import Options, Request

if TYPE_CHECKING:
    from .lazy import LazyTerrainCall

Call: TypeAlias = "TerrainCall | LazyTerrainCall"


def start_call(
    grid: Grid, densities: tuple[Any, ...], request: Request, options: Options, source: str
) -> Call:
    """Check a model. ``source`` is the word for its densities, in messages."""
    grid.warn_of_untrue_metres()
    if options.coordinates is not None:
        options = replace(options, coordinates=grid.stations(options.coordinates))
    layer = Layer.read(grid, options.reference, options.origin, options.upward, densities)
    if options.decomposition == "fourier" and any(hasattr(part, "dask") for part in layer.grids):
        from .lazy import LazyTerrainCall  # Dask is optional, and slow to import.

        return LazyTerrainCall(grid, layer, request, options, source)
    return TerrainCall(grid, layer, request, options, source)
