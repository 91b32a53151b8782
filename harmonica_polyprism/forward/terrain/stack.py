"""Check and normalise a stack of layers, whose neighbours share a boundary."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...inputs.axes import find_axes, labelled_axes
from ...inputs.datums import warn_of_mixed_datums
from ...inputs.grids import Grid
from ...inputs.quantities import DENSITY
from ...inputs.statistics import DensityStatistics, HeightStatistics
from ...memory import CROP, check_memory
from ...messages import warn
from ...numerics.arrays import Array
from .model import LayerGrids, LayerProperty, TerrainInput

# Boundaries that cross by less than this fraction of their height differ only by the rounding of
# single precision, and are taken to touch.
_ROUNDING = 2.5e-7
# A boundary that lies wholly above this many metres, or half the planet's radius, holds radii.
_HIGHEST_BOUNDARY = 1e6


def unstack(values: Any, name: str) -> list[Any]:
    """The entries of a sequence, or the grids that are stacked in one ``DataArray``."""
    if isinstance(values, xr.DataArray):
        axes = [axis.dims[0] for axis in find_axes(values, name)] if values.ndim > 1 else []
        others = [d for d in values.dims if d not in axes]
        others = [d for d in others if values.sizes[d] > 1] or others[:1]
        if len(others) == 1:
            return [values.isel({others[0]: n}, drop=True) for n in range(values.sizes[others[0]])]
        raise ValueError(
            f"The {name} have dimensions {dict(values.sizes)}. Stack them along one dimension "
            "besides the grid's two, or pass a list."
        )
    if not isinstance(values, Iterable) or isinstance(values, str | Mapping):
        raise TypeError(
            f"Got a {type(values).__name__} for the {name}. Pass a list, from the top down, or "
            "grids stacked in one xarray.DataArray."
        )
    return list(values)


def split_stack(boundaries: Any, densities: Any, origin: Any) -> tuple[list[Any], ...]:
    """Lists of the boundaries, and of each layer's density and origin."""
    boundaries, densities = unstack(boundaries, "boundaries"), unstack(densities, "densities")
    count = len(boundaries) - 1
    if count < 1 or len(densities) != count:
        raise ValueError(
            f"Got {len(boundaries)} boundaries and {len(densities)} densities. Give at least two "
            "boundaries, and one density for each layer between them."
        )
    several = isinstance(origin, list | tuple) or np.ndim(origin) == 1
    if np.ndim(origin) > 2:
        several = sum(size > 1 for size in origin.shape) > 2
    origins = unstack(origin, "origins") if several else [origin] * count
    if len(origins) != count:
        raise ValueError(
            f"Got {len(origins)} origins for {count} layers. Give one, or one for each layer."
        )
    return boundaries, densities, origins


def find_nodes(boundaries: Sequence[Any], others: Sequence[Any]) -> xr.DataArray:
    """The grid that gives the stack its nodes: a boundary, or else one of the ``others``."""
    for values in boundaries:
        if isinstance(values, xr.DataArray) and values.ndim > 1:
            return values
    for values in others:
        if isinstance(values, xr.DataArray) and values.ndim == 2 and labelled_axes(values):
            nodes = xr.zeros_like(values, float).rename(None)
            nodes.attrs.pop("units", None)
            return nodes
    raise TypeError(
        "No boundary is an xarray.DataArray, so the stack has no nodes and no extent. Wrap one "
        "with xarray.DataArray(heights, coords={'northing': ..., 'easting': ...})."
    )


def read_layers(
    given: TerrainInput,
    boundaries: Sequence[Any],
    properties: Sequence[LayerProperty],
    origins: Sequence[Any],
    n_fields: int,
) -> list[LayerGrids]:
    """The layers from the top down, in memory and checked."""
    grid, options = given.grid, given.options
    layers = [
        LayerGrids.read(grid, replace(options, origin=origin), [density], DENSITY)
        for density, origin in zip(properties, origins, strict=True)
    ]
    _check_memory(given, layers, n_fields)
    names = [f"boundaries[{n}]" for n in range(len(boundaries))]
    surfaces, datums = [], [None if given.stations is None else given.stations.datum]
    for name, values in zip(names, boundaries, strict=True):
        heights, declared = grid.heights(values, name)
        surfaces.append(np.require(np.asarray(heights), float, ["C", "W", "E"]))
        datums.append(declared.datum)
        statistics = HeightStatistics.take(surfaces[-1], declared, layers[0].cell_size, (0, 0))
        if name != names[0]:  # A buried boundary, such as the Moho, may jump by tens of km.
            statistics = replace(statistics, spikes=statistics.spikes[:0])
        if np.isnan(statistics.low):
            raise ValueError(f"The {name} is NaN everywhere. It must be a number, or a grid.")
        _refuse_radii(grid, statistics.low, name)
        statistics.check(name, grid.place_of, grid.lattice.curved)
    surfaces = _in_order(grid, surfaces)
    for n, layer in enumerate(layers):
        upward = None if n else layer.upward  # The top layer carries the stations.
        top = np.broadcast_to(surfaces[n], layer.box.shape)
        layer = replace(layer, surface=top, reference=surfaces[n + 1], upward=upward).loaded()
        _check_layer(grid, layer, n)
        layers[n] = _without_absent_densities(layer)
        datums += [layer.declared[k].datum for k in ("origin", "upward") if k in layer.declared]
    warn_of_mixed_datums(*datums)
    _warn_of_gaps(layers)
    return layers


def _check_memory(given: TerrainInput, layers: Sequence[LayerGrids], n_fields: int) -> None:
    """Refuse a stack whose grids and results alone would not fit."""
    rows, columns = given.lattice.shape
    # Each layer has a boundary, and may need copies of its two surfaces and of its density.
    n_grids = sum(3 + 2 * sum(len(d) for d in each.densities if d.shape[-2] > 1) for each in layers)
    needed = 8 * (n_grids * rows * columns + 2 * n_fields * math.prod(given.shape))
    check_memory(needed, f"A stack of {len(layers)} layers of {rows} × {columns} cells", CROP)


def _refuse_radii(grid: Grid, lowest: float, name: str) -> None:
    radius = grid.lattice.sphere_radius
    if min(_HIGHEST_BOUNDARY, radius / 2) < lowest < math.inf:
        raise ValueError(
            f"The {name} is nowhere below {lowest:,.0f} m, so it seems to hold radii. Boundaries "
            f"are heights: subtract the planet's radius, which is taken as {radius:,.0f} m."
        )


def _in_order(grid: Grid, surfaces: Sequence[Array]) -> list[Array]:
    """Refuse boundaries that cross, even across a gap. Those that do by rounding come to touch."""
    ordered, ceiling = [surfaces[0]], surfaces[0]
    for n, surface in enumerate(surfaces[1:], 1):
        excess = np.nan_to_num(surface - ceiling)
        if (crossed := excess > _ROUNDING * abs(ceiling) + 1e-9).any():
            row, column = map(int, np.unravel_index((excess * crossed).argmax(), excess.shape))
            above = max(
                k for k in range(n) if not np.isnan(ordered[k][row % len(ordered[k]), column])
            )
            count = np.count_nonzero(np.broadcast_to(crossed, grid.lattice.shape))
            raise ValueError(
                f"The boundaries cross in {count:,} of {math.prod(grid.lattice.shape):,} cells: "
                f"boundaries[{n}] is as much as {excess[row, column]:.6g} m above "
                f"boundaries[{above}], at {grid.place_of(row, column)}. Give heights, not depths, "
                "from the top down. Where a layer pinches out, make its boundaries equal, as "
                "numpy.minimum(lower, upper) does."
            )
        ordered.append(np.where(excess > 0, ceiling, surface) if (excess > 0).any() else surface)
        ceiling = np.fmin(ceiling, surface)
    return ordered


def _check_layer(grid: Grid, layer: LayerGrids, n: int) -> None:
    """Check what a layer has besides its boundaries."""
    for name in ("origin", "upward"):
        if (heights := getattr(layer, name)) is not None:
            statistics = HeightStatistics.take(
                heights, layer.declared[name], layer.cell_size, (0, 0)
            )
            if name == "origin":
                statistics = replace(statistics, spikes=statistics.spikes[:0])
            statistics.check(name, grid.place_of, False)
    # Where a layer pinches out, models hold any value for its density.
    absent = layer.surface == layer.reference
    values = [np.where(absent & np.isfinite(v), np.nan, v) for v in layer.end_values()]
    DensityStatistics.take(values, DENSITY).check(f"density of layer {n}")
    parts = layer.origin, *layer.densities
    for name, part in zip(("origin", "density"), parts, strict=False):
        if part is not None and part.shape[-2] == 1 and np.isnan(part).any():
            raise ValueError(
                f"The {name} of layer {n} is NaN everywhere. It must be a number, or a grid."
            )


def _without_absent_densities(layer: LayerGrids) -> LayerGrids:
    """Clear a grid of density where the layer pinches out, so that the planner ignores it there."""
    if layer.densities[0].shape[-2] == 1 or layer.has_function[0]:
        return layer
    density = np.where(layer.surface == layer.reference, 0.0, layer.densities[0])
    return replace(layer, densities=(density, *layer.densities[1:]))


def _warn_of_gaps(layers: Sequence[LayerGrids]) -> None:
    """Warn of NaN where a layer does not pinch out, and of stations without a height."""
    gaps = [
        np.count_nonzero(each.empty_cells() & (each.surface != each.reference)) for each in layers
    ]
    if listed := [f"{count:,} in layer {n}" for n, count in enumerate(gaps) if count]:
        warn(
            f"Some cells are NaN and hold no mass: {', '.join(listed)}. A NaN boundary empties the "
            "layers on both its sides. Where a layer is absent, make its boundaries equal instead."
        )
    top = layers[0]
    if top.upward is not None and (count := (np.isnan(top.upward) & ~np.isnan(top.surface)).sum()):
        warn(
            f"Found NaN in upward over {count} nodes, and those stations get NaN. Fill their "
            "heights to get values."
        )
