"""
A regional trend that is settled by misfits alone.

A trend trades almost freely against the surface's level and tilt. Left to the objective, the
smoothness would choose those, and each well would be met by a spike. So the surface is first found
without the wells, and the trend is moved until that surface comes closest to them and to the data.
"""

import numpy as np

from ..numerics.arrays import Array
from .gauss_newton import SETTLED, Descent
from .objective import Objective, Trial

_UNRESOLVED = 0.02  # of the mean depth: by so much, gravity misses even an exact well
_DATA_AS_WELLS = 30.0  # All the data together weigh as so many wells, however many they are.
_MOST_MOVES, _WORTH_A_MOVE, _SHORTER = 6, 0.05, (1.0, 0.3)


def levelled(
    descent: Descent, whole: Objective, trial: Trial, smoothness: float
) -> tuple[Trial, Array]:
    """From the best surface without wells, to that whose trend suits them best, and that trend."""
    objective = whole.without_wells().holding(whole.regional(trial))
    depth = float(descent.linearised(objective, trial).setting.depth.mean())
    on_wells = 1 / np.hypot(whole.wells.sigmas, _UNRESOLVED * depth)
    size = max(whole.misfit(trial), whole.rms(whole.weights) * descent.tolerance)
    on_data = whole.weights / size * (_DATA_AS_WELLS / whole.count) ** 0.5

    def misses(objective: Objective, trial: Trial) -> Array:
        errors = on_wells * whole.well_errors(trial.surface)
        return np.concatenate([errors, on_data * objective.residual(trial)])

    for _ in range(_MOST_MOVES):
        problem, now = descent.linearised(objective, trial), misses(objective, trial)
        slopes = []  # How the misses fall as each term grows, and the surface follows.
        for term in whole.terms.T:
            change, field = problem.response(term, smoothness)
            slopes.append(np.r_[-on_wells * (whole.to_wells @ change), on_data * (term - field)])
        del problem
        move = np.linalg.lstsq(np.transpose(slopes), now, rcond=1e-9)[0]
        if np.square(move @ np.array(slopes)).sum() < _WORTH_A_MOVE * max(on_wells.size, 1):
            break
        for share in _SHORTER:
            moved = objective.holding(objective.held + share * whole.terms @ move)
            found = descent.minimise(moved, trial, smoothness, SETTLED)
            if np.linalg.norm(misses(moved, found)) < np.linalg.norm(now):
                objective, trial = moved, found
                break
        else:
            break
    return trial, objective.held
