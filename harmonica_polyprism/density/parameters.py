"""The parameters of a law: numbers, or grids and arrays with a value for each cell or prism."""

from typing import Any

import numpy as np
import xarray as xr

from ..inputs.checks import as_floats
from ..inputs.encoding import read_values
from ..inputs.quantities import DENSITY_GRADIENT, DENSITY_TERM, DEPTH, LENGTH, Quantity
from ..numerics.arrays import Array

#: A float, or else a read-only array or ``DataArray``.
Parameter = Any

#: The quantity of each parameter of the laws that has a unit of its own.
_QUANTITIES: dict[str, Quantity] = dict.fromkeys(("interfaces", "depths"), DEPTH)
# These have no direction, whatever a grid of them has inherited from a DEM.
_QUANTITIES |= dict.fromkeys(("decay_length", "beta"), LENGTH)
_QUANTITIES |= {
    f"{kind}_density": DENSITY_TERM for kind in ("surface", "deep", "grain", "fluid", "reference")
}
_QUANTITIES |= {"densities": DENSITY_TERM, "coefficients": DENSITY_TERM, "alpha": DENSITY_GRADIENT}


def read_numbers(given: Any, parameter: str, name: str) -> Array:
    """A parameter's values in SI, or one NaN if there are none. Messages call it ``name``."""
    try:
        values = as_floats(given, name)
    except ValueError:
        return np.array(np.nan)
    if parameter in _QUANTITIES:
        values = read_values(given, name, _QUANTITIES[parameter])
    return values if values.size else np.array(np.nan)


def read_parameter(given: Any, parameter: str) -> Parameter:
    """A float, or a read-only copy of an array. A grid keeps its labels and its CRS."""
    given = xr.DataArray(given) if hasattr(given, "columns") else given
    labelled = isinstance(given, xr.DataArray)
    values = read_numbers(given.compute() if labelled else given, parameter, parameter)
    if not values.ndim:
        return values.item()
    values = values.copy()
    if not labelled:
        return read_only(values)
    grid = given.copy(data=values)
    # The values are decoded now, and must not be decoded again.
    grid.attrs, grid.encoding = (
        {key: value for key, value in labels.items() if key in ("grid_mapping", "crs")}
        for labels in (given.attrs, given.encoding)
    )
    return read_only(grid)


def read_only(grid: Any) -> Any:
    """Protect the values of an array or a ``DataArray``."""
    np.asarray(grid).flags.writeable = False
    return grid


def is_grid(value: Any) -> bool:
    """Whether a value is an array of any kind, rather than a number or a list."""
    return getattr(value, "ndim", 0) > 0


def same(first: Any, second: Any) -> bool:
    """Whether two parameters have the same values and labels. NaN equals NaN."""
    if type(first) is not type(second):
        return False
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, xr.DataArray):
        return first.equals(second)
    return np.array_equal(first, second, equal_nan=True)


class Summary:
    """Stands for a grid when a law is printed."""

    def __init__(self, grid: Any) -> None:
        self.values = np.asarray(grid)

    def __repr__(self) -> str:
        low, high = (f.reduce(self.values, None) for f in (np.fmin, np.fmax))
        return f"<{' × '.join(map(str, self.values.shape))} values from {low:g} to {high:g}>"


def first_place(grid: Any, marked: Any) -> tuple[float, str]:
    """The first marked value of a grid, and its coordinates or its index as text."""
    index = tuple(map(int, np.argwhere(marked)[0]))
    place = f"index {', '.join(map(str, index))}"
    if isinstance(grid, xr.DataArray) and all(name in grid.coords for name in grid.dims):
        labels = zip(grid.dims, index, strict=True)
        place = ", ".join(f"{name} {grid[name].values[i]}" for name, i in labels)
    return float(np.asarray(grid)[index]), place
