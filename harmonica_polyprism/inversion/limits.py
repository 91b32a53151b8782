"""The heights between which a surface is sought: the user's bounds, the stations, and the law."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..inputs.observations import cells_under
from ..numerics.arrays import Array
from .layer import LayerModel

_FADED = 0.01  # of a cell's largest contrast: with less, going deeper explains nothing more
_WEAK = 0.2  # of that contrast: with less, it may be why no surface fits
_DEEPEST = 5e5  # metres below the first guess, and no more than the grid is wide


class Limits:
    """
    Grids on the lattice. ``lowest`` and ``highest`` are the user's bounds.

    ``ceiling`` is each cell's lowest station, and ``ground`` that of the nearest cell with one.
    """

    def __init__(self, model: LayerModel, used: Array, lowest: Array, highest: Array) -> None:
        self.lowest, self.highest, lattice = lowest, highest, model.lattice
        rows, columns, heights = model.points
        self.cells, self.inside = cells_under(rows, columns, lattice.shape)
        nearest, ceiling = np.full((2, *lattice.shape), np.inf)
        np.minimum.at(nearest, tuple(at[used] for at in self.cells), heights[used])
        over = used & self.inside
        np.minimum.at(ceiling, tuple(at[over] for at in self.cells), heights[over])
        index = distance_transform_edt(np.isinf(nearest), None, False, return_indices=True)
        self.ground = nearest[*index]
        between = np.maximum(heights[used].max(), np.maximum(model.reference, model.surface))
        self.ceiling = np.where(np.isinf(ceiling), between, ceiling)
        self.width = max(np.multiply(lattice.shape, (lattice.dy, lattice.dx)))
        self._floor = np.minimum(model.surface, highest) - min(self.width, _DEEPEST)
        self._cell, self._largest = max(lattice.dy, lattice.dx), np.zeros(lattice.shape)
        self.faded, self.weak = np.zeros((2, *lattice.shape), bool)
        self._empty = model.empty

    def clipped(self, surface: Array) -> Array:
        """Within the bounds, and as far as they allow under the stations."""
        within = np.minimum(surface, self.ceiling).clip(self.lowest, self.highest)
        return np.where(self._empty, surface, within)

    def notice(self, surface: Array, contrast: Array) -> None:
        """Mark the cells whose contrast has faded at a surface, or that have reached the floor."""
        self._largest = np.maximum(self._largest, abs(contrast))
        self.weak = abs(contrast) < _WEAK * self._largest
        self.faded = (abs(contrast) < _FADED * self._largest) | (surface <= self._floor)

    def room(self, surface: Array) -> tuple[Array, Array]:
        """The lowest and highest surfaces of the next step. A cell's depth may about double."""
        reach = (self.ground - surface).clip(0) + max(self._cell, self.width / 30)
        lowest = np.where(self.faded, surface, np.maximum(surface - reach, self._floor))
        return (
            np.where(self._empty, surface, self.clipped(lowest)),
            np.where(self._empty, surface, self.clipped(self.ceiling)),
        )
