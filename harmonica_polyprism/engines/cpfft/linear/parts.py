"""What a unit of each cell's unknown stands for, and how much of its field is kept in memory."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ..model import ONE_PIECE, Box, Columns

# Heights are rounded to this, so that subtracting a station's leaves a sheet's thickness exact.
_QUANTUM = 2.0**-34


class Sheet(NamedTuple):
    """
    A level sheet of mass in each cell, in kg/m².

    It lies just below its height where ``sides`` is 1 and just above where it is -1, which settles
    the field at a station on it.
    """

    heights: Array
    density: Array
    sides: Array

    def thickened(self, thickness: float) -> Columns:
        """Thin columns with a unit of mass in each square metre."""
        thickness = 2.0 ** round(math.log2(max(thickness, 16 * _QUANTUM)))
        face = rounded(self.heights)
        other = face - thickness * self.sides * (self.density != 0)
        bottom, top, (rows, columns) = np.minimum(face, other), np.maximum(face, other), face.shape
        density = np.full((1, 1, 1, columns), 1 / thickness)
        return Columns(Box(0, rows, 0, columns), bottom, top, top, ONE_PIECE, density)


Part = Sheet | Columns


def rounded(heights: Array) -> Array:
    """As the heights of a thickened `Sheet` are."""
    return np.asarray(np.rint(heights / _QUANTUM) * _QUANTUM)


def as_columns(part: Part, thickness: float) -> Columns:
    """A part with its own mass."""
    if isinstance(part, Columns):
        return part
    thin = part.thickened(thickness)
    return replace(thin, coefficients=part.density[None, None] * thin.coefficients)


class Store:
    """Keeps arrays while there is room. The others are computed anew for each product."""

    def __init__(self, room: float) -> None:
        self.room, self.nbytes = room, 0
        self._kept: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], list[Array]]) -> list[Array]:
        """What was kept under a key, or else what ``compute`` gives."""
        arrays: list[Array] | None = self._kept.get(key)
        if arrays is None:
            arrays = compute()
            if self.nbytes + (size := sum(array.nbytes for array in arrays)) <= self.room:
                self.nbytes, self._kept[key] = self.nbytes + size, arrays
        return arrays
