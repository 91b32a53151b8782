"""The best surface within bounds while its field is taken as linear, by conjugate gradients."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..numerics.arrays import Array
from .objective import Objective, Trial
from .preconditioner import Preconditioner, Setting
from .terrain_operator import Derivative

_MOST_PRODUCTS, _MOST_ROUNDS, _HALVINGS = 100, 4, 12
_WORTH_A_ROUND = 0.05  # of the gain so far
# Conjugate gradients stop once so many of them add less than this share of their gain.
_PATIENCE, _NEGLIGIBLE = 2, 0.02


class _GainsEnded(Exception):
    """Ends SciPy's iteration, whose own test looks at the gradient and not at the objective."""


@dataclass(frozen=True)
class Linearised:
    """An objective with the derivative at ``base``, and the surfaces between which it is used."""

    objective: Objective
    base: Trial
    derivative: Derivative
    setting: Setting
    room: tuple[Array, Array]

    def minimise(self, trial: Trial, smoothness: float, least: float) -> Trial:
        """
        Improve on a surface. Gains below ``least`` are not sought.

        Each round weighs the slopes anew, and settles which cells are held at a bound.
        """
        value = first = self.objective.value(trial, smoothness)
        for _ in range(_MOST_ROUNDS):
            change, before = self._change(trial, smoothness, least), value
            for halvings in range(_HALVINGS):
                surface = (trial.surface + change / 2**halvings).clip(*self.room)
                moved = Trial(surface, self.base.field + self._field(surface - self.base.surface))
                if (found := self.objective.value(moved, smoothness)) < value:
                    trial, value = moved, found
                    break
            if before - value < max(least, _WORTH_A_ROUND * (first - value)):
                break
        return trial

    def _field(self, change: Array) -> Array:
        return np.asarray(self.derivative.apply(change.reshape(self.base.surface.shape))[0])

    def _change(self, trial: Trial, smoothness: float, least: float) -> Array:
        objective, heights, shape = self.objective, trial.surface.ravel(), trial.surface.shape
        stiffness = objective.weight(smoothness) * objective.roughness.stiffness(heights)
        wells, squares = objective.at_wells, objective.roughness.squares(stiffness)

        def from_data(residual: Array) -> Array:
            return self.derivative.transposed((objective.weights**2 * residual)[None]).ravel()

        def curvature(x: Array) -> Array:
            data = from_data(objective.detrended(self._field(x)))
            return np.asarray(data + wells.T @ (wells @ x) + squares(x))

        downhill = from_data(objective.residual(trial)) - squares(heights)
        downhill += wells.T @ objective.well_misfits(heights)
        lowest, highest = (grid.ravel() for grid in self.room)
        held = ((heights <= lowest) & (downhill <= 0)) | ((heights >= highest) & (downhill >= 0))
        inverse = Preconditioner(objective, self.setting, stiffness.reshape(shape))
        return _solve(curvature, inverse, downhill, ~held, least).reshape(shape)


def _solve(
    matrix: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    downhill: Array,
    free: Array,
    scale: float,
) -> Array:
    """Conjugate gradients on the free cells, until they gain little beside ``scale`` or so far."""
    downhill, best, gains = downhill * free, np.zeros(free.size), [0.0]

    def watch(x: Array) -> None:
        best[:] = x
        gains.append(float(x @ downhill))
        recent = gains[-1] - gains[max(len(gains) - 1 - _PATIENCE, 0)]
        if len(gains) > _PATIENCE and recent < _NEGLIGIBLE * max(gains[-1], scale):
            raise _GainsEnded

    system, preconditioner = (
        LinearOperator((free.size, free.size), lambda x, f=f: free * f(free * x), dtype=float)
        for f in (matrix, inverse)
    )
    with suppress(_GainsEnded):
        cg(system, downhill, rtol=1e-10, maxiter=_MOST_PRODUCTS, M=preconditioner, callback=watch)
    return best
