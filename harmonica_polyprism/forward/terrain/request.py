"""What a terrain call asks for: its options, its fields, and the sources that add up to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engines.cpfft.model import Columns, NodesOrPoints
from ...inputs.tolerances import DEFAULT_TOLERANCES
from ...numerics.arrays import Array
from .model import Layer

DECOMPOSITIONS = ("fourier", "als", "binomial")


@dataclass(frozen=True, kw_only=True)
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

    @property
    def classic(self) -> bool:
        """Whether one of the older decompositions is asked for."""
        return self.decomposition != "fourier"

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
    weigh: Callable[[Array, Columns, NodesOrPoints], Array]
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
