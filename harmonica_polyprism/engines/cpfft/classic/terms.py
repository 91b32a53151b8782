"""What both decompositions take and give: the ends of the columns, and separated terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ..model import Columns


class Term(NamedTuple):
    """``B(H)·(ρC(h) * A(L))``: A at each line, B at each station, and ρC at each cell."""

    radial: Array
    station: Array | float
    source: Array


def full_grids(columns: Columns) -> tuple[Array, Array, Array]:
    """Bottom, top and density of every cell."""
    bottom, top, density = (
        np.array(np.broadcast_to(grid, columns.box.shape), dtype=np.float64, order="C")
        for grid in (columns.bottom, columns.top, columns.coefficients[0, 0])
    )
    return bottom, top, density


@dataclass(frozen=True)
class Ends:
    """
    The columns as surfaces of ``heights``, with ``densities`` that are negative for a lower end.

    If every column has one end at the same ``level``, as in the paper, there is a single surface.
    """

    heights: Array
    densities: Array
    level: float | None

    @classmethod
    def of(cls, columns: Columns) -> "Ends":
        """Find the common level, if there is one."""
        bottom, top, density = full_grids(columns)
        filled, thickest = top > bottom, (top - bottom).argmax()
        heights, densities, level = np.stack([top, bottom]), np.stack([density, -density]), None
        for end in (bottom.flat[thickest], top.flat[thickest]):
            above = bottom == end
            if (above | (top == end) | ~filled).all():
                heights, level = np.where(above, top, bottom)[None], float(end)
                densities = np.where(above, density, -density)[None]
                break
        # Empty cells must not widen the range of heights that is fitted.
        spare = heights[0].flat[thickest]
        return cls(np.where(filled, heights, spare), densities * filled, level)

    def source(self, values: Array) -> Array:
        """ρC for each cell, from C at ``heights``."""
        return np.asarray((self.densities * values).sum(axis=0))
