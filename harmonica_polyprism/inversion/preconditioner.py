"""
An approximate inverse of the Gauss-Newton matrix.

Relief of wavenumber ``k`` at a depth ``z`` gives ``2πGρ·exp(-kz)`` of gravity for each metre, so on
a level interface under even data the matrix only scales each wave. Depth, contrast and coverage
vary across a survey, so each band of wavenumbers is scaled by its own map, on a grid just fine
enough for it. Wells are too stiff for that, and are solved for exactly among their own cells.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dctn, idctn, next_fast_len
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

from ..fields import AXES, Field
from ..numerics.arrays import Array
from .objective import Objective

_BAND = 2.0  # the ratio between the wavenumbers of neighbouring bands
_FOOTPRINT = 1.5  # radians of a wave: the radius within which data bear on it
_PAST_TREND = 1e-2  # of the longest waves' response: what a free regional trend leaves


@dataclass(frozen=True)
class Setting:
    """For each cell: the sum of its data's squared weights, its contrast, and its depth."""

    field: Field
    coverage: Array
    contrast: Array
    depth: Array

    def response(self, k: float) -> Array:
        """The factor by which the data's part of the matrix multiplies a wave."""
        slab = 2 * math.pi * self.field.factor * k ** (self.field.order - 1)
        return np.asarray(self.coverage * (slab * self.contrast) ** 2 * np.exp(-2 * k * self.depth))

    def averaged(self, shape: tuple[int, ...], blur: Array) -> "Setting":
        """On a coarser grid, with the coverage spread over some cells of the fine one each way."""
        grids = self.coverage, abs(self.contrast), self.depth
        coverage, contrast, depth = (_averaged(grid, shape) for grid in grids)
        coverage = gaussian_filter(coverage, blur * shape / self.depth.shape)
        return Setting(self.field, coverage, contrast, depth)


def _averaged(grid: Array, shape: tuple[int, ...]) -> Array:
    for axis, count in enumerate(shape):
        starts = np.arange(count + 1) * grid.shape[axis] // count
        grid = np.add.reduceat(grid, starts[:-1], axis) / np.expand_dims(np.diff(starts), 1 - axis)
    return grid


class Preconditioner:
    """Symmetric and positive. ``stiffness`` is the weight of each cell's squared slope."""

    def __init__(self, objective: Objective, setting: Setting, stiffness: Array) -> None:
        self._shape, spacing = stiffness.shape, np.array(objective.roughness.spacing)
        # The wavenumbers of the cosines, as differences between neighbours see them.
        north, east = (
            2 * np.sin(np.pi / 2 * np.arange(size) / size) / step
            for size, step in zip(self._shape, spacing, strict=True)
        )
        lowest = min(north[1], east[1]) / _BAND
        k = np.hypot(north[:, None], east).clip(lowest)
        position = np.log(k / lowest) / math.log(_BAND)
        seen = np.ones(k.shape)  # Horizontal derivatives miss the waves that run across them.
        for axis in set(AXES[setting.field.component]) - {2}:
            along = ((east, north[:, None])[axis] + lowest) / (k + lowest)
            seen *= along ** (2 * AXES[setting.field.component].count(axis))
        if objective.degree is not None:
            seen[np.add.outer(*map(np.arange, k.shape)) <= objective.degree] *= _PAST_TREND
        self._bands: list[tuple[Any, Array, Array]] = []
        for band in range(math.ceil(position.max()) + 1):
            centre = lowest * _BAND**band
            sizes = [np.searchsorted(axis, centre * _BAND) for axis in (north, east)]
            part = np.s_[: sizes[0], : sizes[1]]
            shape = tuple(np.minimum([next_fast_len(3 * n // 2 + 1, True) for n in sizes], k.shape))
            data = setting.averaged(shape, _FOOTPRINT / centre / spacing).response(centre)
            penalty = centre**2 * _averaged(stiffness, shape)
            ratio = float(np.median(data / penalty))
            shares = (1 - abs(position[part] - band)).clip(0)
            shares *= (ratio + 1) / (ratio * seen[part] + 1)
            self._bands.append((part, np.sqrt(shares), 1 / (data + penalty)))
        wells = objective.at_wells
        self._cells = np.unique(wells.indices)
        self._own = 2 * (spacing**-2.0).sum() * stiffness.ravel()[self._cells]
        self._own += setting.response(1 / spacing.max()).ravel()[self._cells]
        wells = wells[:, self._cells]
        self._wells = splu((wells.T @ wells + sparse.diags_array(self._own)).tocsc())

    def __call__(self, gradient: Array) -> Array:
        """The step that a gradient calls for."""
        cells, rest = self._cells, gradient.copy()
        local = self._wells.solve(gradient[cells])
        rest[cells] = self._own * local
        waves, out = dctn(rest.reshape(self._shape), norm="ortho"), np.zeros(self._shape)
        for part, shares, scales in self._bands:
            band = scales * idctn(shares * waves[part], s=scales.shape, norm="ortho")
            out[part] += shares * dctn(band, norm="ortho", overwrite_x=True)[part]
        step = idctn(out, norm="ortho", overwrite_x=True).ravel()
        step[cells] = local + self._wells.solve(self._own * step[cells])
        return np.asarray(step)
