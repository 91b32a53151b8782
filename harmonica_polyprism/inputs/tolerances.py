"""Tolerances and radii."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array

DEFAULT_TOLERANCES = {"J/kg": 0.001, "mGal": 0.01, "Eotvos": 0.05, "nT": 0.05}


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
