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

Matrix = Callable[[Array], Array]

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

    def _from_data(self, values: Array) -> Array:
        return self.derivative.transposed((self.objective.weights**2 * values)[None]).ravel()

    def _system(self, surface: Array, smoothness: float) -> tuple[Matrix, Matrix, Matrix]:
        """The Gauss-Newton matrix, its approximate inverse, and the roughness's part of it."""
        objective = self.objective
        stiffness = objective.weight(smoothness) * objective.roughness.stiffness(surface.ravel())
        wells, squares = objective.at_wells, objective.roughness.squares(stiffness)

        def curvature(x: Array) -> Array:
            data = self._from_data(objective.detrended(self._field(x)))
            return np.asarray(data + wells.T @ (wells @ x) + squares(x))

        inverse = Preconditioner(objective, self.setting, stiffness.reshape(surface.shape))
        return curvature, inverse, squares

    def _change(self, trial: Trial, smoothness: float, least: float) -> Array:
        objective, heights = self.objective, trial.surface.ravel()
        curvature, inverse, squares = self._system(trial.surface, smoothness)
        downhill = self._from_data(objective.residual(trial)) - squares(heights)
        downhill += objective.at_wells.T @ objective.well_misfits(heights)
        lowest, highest = (grid.ravel() for grid in self.room)
        held = ((heights <= lowest) & (downhill <= 0)) | ((heights >= highest) & (downhill >= 0))
        return _solve(curvature, inverse, downhill, ~held, least).reshape(trial.surface.shape)

    def response(self, more: Array, smoothness: float) -> tuple[Array, Array]:
        """How the best surface and its field would follow a change in the data, with no bounds."""
        curvature, inverse, _ = self._system(self.base.surface, smoothness)
        free, downhill = ~self.objective.model.empty.ravel(), self._from_data(more)
        change = _solve(curvature, inverse, downhill, free, 0.0, _NEGLIGIBLE**3)
        return change, self._field(change)


def _solve(
    matrix: Matrix,
    inverse: Matrix,
    downhill: Array,
    free: Array,
    scale: float,
    negligible: float = _NEGLIGIBLE,
) -> Array:
    """Conjugate gradients on the free cells, until they gain little beside ``scale`` or so far."""
    downhill, best, gains = downhill * free, np.zeros(free.size), [0.0]

    def watch(x: Array) -> None:
        best[:] = x
        gains.append(float(x @ downhill))
        recent = gains[-1] - gains[max(len(gains) - 1 - _PATIENCE, 0)]
        if len(gains) > _PATIENCE and recent < negligible * max(gains[-1], scale):
            raise _GainsEnded

    system, preconditioner = (
        LinearOperator((free.size, free.size), lambda x, f=f: free * f(free * x), dtype=float)
        for f in (matrix, inverse)
    )
    with suppress(_GainsEnded):
        cg(system, downhill, rtol=1e-10, maxiter=_MOST_PRODUCTS, M=preconditioner, callback=watch)
    return best
