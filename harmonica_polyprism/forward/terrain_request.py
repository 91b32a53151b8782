"""What a terrain call asks for: its options, its fields, and the sources that add up to them."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cpfft.model import Columns, Stations
from ..inputs.checks import Array
from .terrain_model import Layer

DEFAULT_TOLERANCES = {"J/kg": 0.001, "mGal": 0.01, "Eotvos": 0.05, "nT": 0.05}
DECOMPOSITIONS = ("fourier", "als", "binomial")


@dataclass(frozen=True)
class Options:
    """The keywords that all terrain functions share: see `terrain_cpfft`."""

    reference: Any = 0.0
    origin: Any = 0.0
    upward: Any = None
    coordinates: Any = None
    tolerance: Any = None
    radius: float | None = None
    inner_radius: float = 0.0
    curvature: bool | None = None
    decomposition: str = "fourier"
    parallel: bool = True
    progressbar: bool = False

    def __post_init__(self) -> None:
        if self.coordinates is not None and self.upward is not None:
            raise ValueError("Got both upward and coordinates. Give the stations in one way only.")
        if self.decomposition not in DECOMPOSITIONS:
            raise ValueError(
                f"Got decomposition={self.decomposition!r}. Use one of {', '.join(DECOMPOSITIONS)}."
            )


@dataclass(frozen=True)
class Source:
    """
    One scalar density's part in the fields.

    ``fill`` makes its coefficients from a layer's grids; they multiply ``profile``, a function of
    height, if there is one. ``weigh`` turns its kernel ``components`` into the fields, with weights
    no larger than ``gains[field, component]``. With ``mix`` the engine applies such weights itself,
    which saves transforms, and ``weigh`` finishes its results.
    """

    fill: Callable[[Layer], Array]
    profile: Any
    components: tuple[int, ...]
    gains: Array
    weigh: Callable[[Array, Columns, Stations], Array]
    mix: Array | None = None


@dataclass(frozen=True)
class Request:
    """The fields, each named once. ``tolerances`` is NaN for a field that takes the default."""

    names: tuple[str, ...]
    long_names: tuple[str, ...]
    units: tuple[str, ...]
    tolerances: Array
    sources: tuple[Source, ...]
    radius: float
    inner_radius: float

    @property
    def defaults(self) -> Array:
        """The default tolerance of each field."""
        return np.array([DEFAULT_TOLERANCES[unit] for unit in self.units])


def positive(value: Any, name: str, zero: bool = False) -> float:
    """Check a length or a tolerance."""
    if not isinstance(value, numbers.Real) or not (float(value) > 0 or (zero and value == 0)):
        raise ValueError(f"Got {name}={value!r}. It must be {'zero or ' * zero}a positive number.")
    return float(value)


def read_tolerances(tolerance: Any, names: Sequence[str]) -> Array:
    """One tolerance for each field, from None, a number, or a mapping from names to numbers."""
    if isinstance(tolerance, Mapping):
        if unknown := set(tolerance) - set(names):
            raise ValueError(f"Got a tolerance for {unknown}, but the fields are {list(names)}.")
        values = [tolerance.get(name) for name in names]
    else:
        values = [tolerance] * len(names)
    return np.array(
        [math.nan if v is None else min(positive(v, "tolerance"), 1e30) for v in values]
    )


def read_radii(radius: Any, inner_radius: Any) -> tuple[float, float]:
    """Check the two radii."""
    outer = math.inf if radius is None else positive(radius, "radius")
    inner = positive(inner_radius, "inner_radius", zero=True)
    if inner >= outer:
        raise ValueError(
            f"Got inner_radius={inner:g} and radius={outer:g}: it must be the smaller."
        )
    return outer, inner
