"""What all laws of density against depth share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Generic, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..inputs.checks import check_finite
from ..inputs.encoding import decode_values
from ..inputs.quantities import DEPTH
from ..messages import warn
from ..numerics.arrays import Array, Indices
from .parameters import (
    Parameter,
    Summary,
    first_place,
    is_grid,
    read_numbers,
    read_only,
    read_parameter,
    same,
)

# Heuristic: a law that changes by less than this share of itself hardly depends on its origin.
_NEGLIGIBLE_CHANGE = 0.01

Law = TypeVar("Law", bound="DensityLaw", covariant=True)


@dataclass(frozen=True)
class LawFit(Generic[Law]):
    """
    A law fitted to a density log, and how well it fits.

    Attributes
    ----------
    law : DensityLaw
        The law with the least sum of squared misfits.
    rms_misfit, max_misfit : float
        The root mean square and the largest absolute misfit, in kg/m³.
    n_samples : int
        The samples used, which leaves out the gaps.
    """

    law: Law
    rms_misfit: float
    max_misfit: float
    n_samples: int


@dataclass(frozen=True, eq=False, repr=False)
class DensityLaw(ABC):
    """
    The base of the laws of density against depth.

    ``law(depth)`` gives kg/m³ for depths in metres, positive down. In a forward model, depth is
    measured from ``origin``; ``origin="top"`` measures it from each prism's top. For a law of
    your own, pass a plain function of ``upward - origin``.

    A parameter may be a grid, or an array with one value for each prism: see :ref:`gridded-laws`.
    The law keeps a read-only copy, and ``law(depth)`` then broadcasts the depths against it.

    Each law's ``fit(depth, density, ...)`` takes a log in metres and kg/m³, in any order, with
    repeated depths, and with gaps as NaN or masked. It returns a ``LawFit``. Null values such as
    -999.25 raise an error. Nulls that were rescaled or shifted, impossible densities, and densities
    that look like g/cm³ draw a warning.

    Examples
    --------
    >>> from harmonica_polyprism import ExponentialLaw
    >>> fit = ExponentialLaw.fit([1000, 0, 500, 2000], [-200, -400, np.nan, -100])
    >>> round(fit.law.decay_length), fit.n_samples
    (1443, 3)
    """

    # Whether any parameter is an array. Laws of plain numbers do not store it.
    _gridded = False

    def __post_init__(self) -> None:
        # Floats, read-only arrays and tuples of them, so that laws compare, hash and cannot change.
        for field in fields(self):
            name, given = field.name, getattr(self, field.name)
            rule = "a finite number, or an array of numbers"
            if field.type is Parameter:
                value = read_parameter(given, name)
                entries = [value]
            elif (
                field.type == tuple[Parameter, ...]
                and isinstance(given, list | tuple)
                and any(map(is_grid, given))
            ):
                entries = [read_parameter(entry, name) for entry in given]
                value, rule = tuple(entries), "a list of finite numbers and arrays"
            else:
                is_number = field.type is float
                numbers = read_numbers(given, name, name if is_number else f"list of {name}")
                rule = "a finite number" if is_number else "a sequence of finite numbers, not empty"
                if numbers.ndim > 1 and not is_number:
                    rule += (
                        ". To vary them from cell to cell, pass a list with an array for each"
                        if field.type == tuple[Parameter, ...]
                        else ". All cells share them"
                    )
                valid = numbers.ndim == (0 if is_number else 1) and np.isfinite(numbers).all()
                self._require(name, bool(valid), rule)
                value, entries = numbers.item() if is_number else tuple(numbers.tolist()), []
            self._require(name, all(is_grid(e) or np.isfinite(e) for e in entries), rule)
            object.__setattr__(self, name, value)
            for grid in filter(is_grid, entries):
                object.__setattr__(self, "_gridded", True)
                self._require_of_cells(name, grid, np.isfinite(grid), "finite, or NaN")
        if self._gridded:
            shapes = {n: g.shape for n, g in self._grids().items() if isinstance(g, np.ndarray)}
            if len(set(shapes.values())) > 1:
                raise ValueError(
                    f"The arrays of a {type(self).__name__} must have one shape, but got {shapes}."
                )
        self._check()

    def __call__(self, depth: ArrayLike) -> Any:
        """The density in kg/m³ at depths in metres, positive down."""
        depths = decode_values(depth, "depth", DEPTH)[0]
        if self._gridded:
            return self._call_on_cells(
                depth.copy(data=depths) if isinstance(depth, xr.DataArray) else depths
            )
        known = depths[~np.isnan(depths)]
        for extreme in (known.min(initial=0), known.max(initial=0)):
            if fault := self._fault(extreme):
                raise ValueError(
                    f"The law {fault[1]}, so it has no value at depth {extreme:g} m. Depth is "
                    "positive down: check its sign and the law's."
                )
        return np.where(np.isnan(depths), np.nan, self._evaluate(depths))[()]

    def _call_on_cells(self, depth: Any) -> Any:
        """Broadcast depths against the parameters, by label among those that have labels."""
        grids = self._grids()

        def evaluate(*arrays: Array) -> Array:
            depths, *arrays_of_law = np.broadcast_arrays(*arrays)
            own = dict(zip(grids, arrays_of_law, strict=True))
            law, u = self._mapped(lambda name, _: own[name].ravel()), -depths.ravel()
            known = np.flatnonzero(~np.isnan(u) & ~law._empty())

            def describe(i: int) -> str:
                return f"index {', '.join(map(str, np.unravel_index(known[i], depths.shape)))}"

            law, values = law._take(known), np.full(u.shape, np.nan)
            law._check_ranges(u[known], u[known], describe)
            values[known] = law._evaluate(-u[known])
            return values.reshape(depths.shape)

        return xr.apply_ufunc(evaluate, depth, *grids.values(), join="outer", keep_attrs=False)

    def __eq__(self, other: Any) -> bool:
        if other.__class__ is not self.__class__:
            return NotImplemented
        if self._gridded or other._gridded:
            return same(self._values(), other._values())
        return self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._mapped(lambda _, grid: grid.shape)._values())

    def __repr__(self) -> str:
        values = zip(fields(self), self._mapped(lambda _, g: Summary(g))._values(), strict=True)
        return f"{type(self).__qualname__}({', '.join(f'{f.name}={v!r}' for f, v in values)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for grid in self._grids().values():
            read_only(grid)

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def _mapped(self, function: Callable[[str, Any], Any]) -> Self:
        """An unchecked copy, with ``function(name, array)`` in place of each array."""
        if not self._gridded:
            return self
        law = object.__new__(type(self))
        law.__dict__.update(self.__dict__)
        for field, value in zip(fields(self), self._values(), strict=True):
            if isinstance(value, tuple):
                law.__dict__[field.name] = tuple(
                    function(f"{field.name}[{n}]", entry) if is_grid(entry) else entry
                    for n, entry in enumerate(value)
                )
            elif is_grid(value):
                law.__dict__[field.name] = function(field.name, value)
        return law

    def _grids(self) -> dict[str, Any]:
        """The parameters that are arrays, by name."""
        grids: dict[str, Any] = {}
        self._mapped(grids.setdefault)
        return grids

    def _take(self, index: Any) -> Self:
        """The law of some of the cells."""
        return self._mapped(lambda _, grid: grid[index])

    def _cell(self, index: int) -> Self:
        """The law of one cell, in plain numbers."""
        return type(self)(*self._take(index)._values())

    def _empty(self) -> Array:
        """The cells in which a parameter is NaN. The arrays must have one shape."""
        return np.asarray(np.any([np.isnan(grid) for grid in self._grids().values()], axis=0))

    def _check_ranges(self, low: Array, high: Array, describe: Callable[[int], str]) -> None:
        """Refuse a cell whose law has no value somewhere on its own range of ``-depth``."""
        for depths in (-high, -low):
            for index in np.flatnonzero(self._undefined(depths))[:1].tolist():
                try:
                    fault = self._cell(index)._fault(depths[index])
                except ValueError as error:
                    raise ValueError(f"In {describe(index)}: {error}") from None
                assert fault is not None
                raise ValueError(
                    f"The law given for {describe(index)} {fault[1]}, so it has no value at depth "
                    f"{depths[index]:g} m. Laws take depth downward from origin: check it and the "
                    "law's signs."
                )

    @abstractmethod
    def _evaluate(self, depth: Array) -> Array:
        """The formula, without checks."""

    @abstractmethod
    def _check(self) -> None:
        """Refuse impossible parameters."""

    def _breaks(self) -> Array:
        """The depths of the kinks and jumps, ascending."""
        return np.empty(0)

    def _fault(self, depth: float) -> tuple[float, str] | None:
        """If the law ends between zero and ``depth``: the depth at which it does, and why."""
        return None

    def _undefined(self, depth: Any) -> Any:
        """For each cell, whether its law is impossible, or ends between zero and ``depth``."""
        return False

    def _require(self, name: str, holds: Any, rule: str) -> None:
        if is_grid(holds):
            self._require_of_cells(name, getattr(self, name), holds, rule)
        elif not holds:
            value = getattr(self._mapped(lambda _, grid: Summary(grid)), name)
            raise ValueError(
                f"Invalid {name} {value!r} for {type(self).__name__}: it must be {rule}."
            )

    def _require_of_cells(self, name: str, grid: Any, holds: Any, rule: str) -> None:
        if (invalid := ~np.asarray(holds) & ~np.isnan(np.asarray(grid))).any():
            value, place = first_place(grid, invalid)
            raise ValueError(
                f"Invalid {name} {value!r} for {type(self).__name__} at {place} "
                f"({invalid.sum():,} of {invalid.size:,} values are invalid): it must be {rule}."
            )

    def _scored(self, depths: Array, values: Array) -> LawFit[Self]:
        misfit = np.abs(self(depths) - values)
        return LawFit(self, float(np.sqrt(np.mean(misfit**2))), float(misfit.max()), misfit.size)


def is_gridded(density: Any) -> bool:
    """Whether a density is a law that has a grid or an array among its parameters."""
    return isinstance(density, DensityLaw) and density._gridded


def select_bodies(density: Any, index: Indices, count: int, name: str) -> Any:
    """The function of the bodies ``index`` among ``count``. Only a gridded law depends on them."""
    if not is_gridded(density):
        return density
    for parameter, grid in density._grids().items():
        if grid.shape != (count,):
            raise ValueError(
                f"The {parameter} of the {name}'s law has shape {grid.shape}. It must be a number, "
                f"or have one value for each prism or tesseroid, with shape ({count},)."
            )
        check_finite(np.asarray(grid), f"the {parameter} of the {name}'s law")
    return density._mapped(lambda _, grid: np.asarray(grid)[index])


def refuse_gridded(density: Any, name: str, reason: str) -> None:
    """Refuse a law with arrays for parameters, where only one law will do."""
    if is_gridded(density):
        raise ValueError(
            f"The {name} is a {type(density).__name__} with an array for its "
            f"{' and '.join(density._grids())}, but {reason}. Give the law plain numbers."
        )


def warn_above_origin(density: Any, height: Any) -> None:
    """
    Warn if a law of depth is used up to ``height`` above its origin, and that matters.

    ``height`` may have a value for each cell or prism.
    """
    if not isinstance(density, DensityLaw) or np.max(height) <= 0 or (density._breaks() < 0).any():
        return
    height = np.maximum(height, 0) if density._gridded else np.max(height)
    with np.errstate(all="ignore"):
        above, surface, below, height = np.broadcast_arrays(
            *(density._evaluate(np.atleast_1d(sign * height)) for sign in (-1, 0, 1)), height
        )
        change = np.maximum(abs(above - surface), abs(below - surface))
    if (matters := change > _NEGLIGIBLE_CHANGE * abs(surface)).any():
        n = (height * matters).argmax()
        advice = " If this is meant, pass the law as a function: lambda u: law(-u)."
        warn(
            f"The body reaches {height[n]:,.6g} m above the origin of its "
            f"{type(density).__name__}, which is carried on upward: it gives {above[n]:.5g} there, "
            f"and {surface[n]:.5g} at depth zero. Depth is measured down from origin. Set origin "
            f'to the height of the ground, or to "top".{"" if density._gridded else advice}'
        )
