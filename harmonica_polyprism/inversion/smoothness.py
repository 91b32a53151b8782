"""
Three ways to a smoothness, each with the surface that goes with it.

Each starts with a surface so stiff that only the broadest anomalies move it, and relaxes it by
stages. That keeps the steps in the range where the derivative holds.
"""

import math

import numpy as np
from scipy.optimize import brentq

from .gauss_newton import ROUGHLY, SETTLED, Descent
from .linearised import Linearised
from .objective import Objective, Trial

_ONE_STEP = math.inf
_STAGE, _MOST_STAGES = 10.0, 14  # the ratio between the weights of two stages, and their number
_NARROWEST_START = 1 / 30  # of the grid's width: the first stage resolves no less
#: The rms residual, in uncertainties, that counts as fitting within them and no closer.
FITS = 0.98, 1.0
_NEARLY, _STALLED = 2.0, 0.04  # a misfit near enough to aim from; a change in its logarithm
_MOST_TRIES = 7  # for one linearisation
_ALIKE = 1.5  # the ratio of two weights whose surfaces may be blended
_USUAL_SLOPE = 0.15  # of that logarithm against the weight's, near the noise
_HELD_OUT, _NO_BETTER = 0.2, 0.99


def first_smoothness(descent: Descent, objective: Objective, trial: Trial) -> float:
    """That at which data and roughness weigh the same, for relief as wide as it is deep."""
    setting = descent.linearised(objective, trial).setting
    k = 1 / max(float(np.median(setting.depth)), _NARROWEST_START * descent.limits.width)
    data = max(float(setting.response(k).mean()), 1e-30)
    return float(data / k**2 / objective.weight(1.0))


def with_smoothness(descent: Descent, objective: Objective, trial: Trial, wanted: float) -> Trial:
    """The best surface for a given weight."""
    smoothness = first_smoothness(descent, objective, trial)
    for _ in range(_MOST_STAGES):
        if smoothness > 3 * wanted:
            trial = descent.minimise(objective, trial, smoothness, _ONE_STEP)
            smoothness /= _STAGE
    return descent.minimise(objective, trial, wanted, SETTLED)


def by_discrepancy(descent: Descent, objective: Objective, trial: Trial) -> tuple[Trial, float]:
    """The smoothest surface that fits within the uncertainties, or else about the closest."""
    first, tried = first_smoothness(descent, objective, trial), []
    stages: list[tuple[Trial, float]] = []
    for smoothness in first / _STAGE ** np.arange(_MOST_STAGES):
        trial = descent.minimise(objective, trial, smoothness, _ONE_STEP)
        stages = [*stages[-2:], (trial, smoothness)]
        tried.append(_logarithms(smoothness, objective.misfit(trial)))
        if objective.misfit(trial) < _NEARLY or descent.exhausted:
            break
        if _stalled(tried):  # A rougher surface fits no better.
            trial, smoothness = stages[0]
            return descent.minimise(objective, trial, smoothness, SETTLED), smoothness
    return to_the_noise(descent, objective, trial, smoothness)


def to_the_noise(
    descent: Descent, objective: Objective, trial: Trial, smoothness: float
) -> tuple[Trial, float]:
    """The same, from a surface and a weight that nearly fit."""
    while not descent.exhausted:
        ahead, smoothness, stalled = _linear_root(descent.linearised(objective, trial), smoothness)
        trial = descent.minimise(objective, trial, smoothness, SETTLED, ahead)
        if stalled or not descent.settled or FITS[0] <= objective.misfit(trial) <= FITS[1]:
            return trial, smoothness
    descent.settled = False
    return trial, smoothness


def _linear_root(problem: Linearised, smoothness: float) -> tuple[Trial, float, bool]:
    """The surface and weight that would fit if the field were linear, and whether none does."""
    trial, objective = problem.base, problem.objective
    tried = [_logarithms(smoothness, objective.misfit(trial))]
    sides = {tried[0][1] > 0: (trial, smoothness)}  # The last that fit too loosely, or too closely.
    while len(tried) < _MOST_TRIES:
        smoothness = math.exp(_next_weight(tried))
        least = SETTLED / 4 * objective.scale(trial, smoothness)
        trial = problem.minimise(trial, smoothness, least)
        tried.append(_logarithms(smoothness, objective.misfit(trial)))
        if _stalled(tried) or abs(tried[-1][1]) < (FITS[1] - FITS[0]) / 4:
            return trial, smoothness, _stalled(tried)
        sides[tried[-1][1] > 0] = trial, smoothness
        if len(sides) == 2 and sides[True][1] < _ALIKE * sides[False][1]:
            return *_between(objective, sides[False], sides[True]), False
    return trial, smoothness, False


def _between(
    objective: Objective, close: tuple[Trial, float], loose: tuple[Trial, float]
) -> tuple[Trial, float]:
    """The blend of two surfaces that fits as it should, with its weight."""

    def blend(share: float) -> Trial:
        a, b = close[0], loose[0]
        surface = a.surface + share * (b.surface - a.surface)
        return Trial(surface, a.field + share * (b.field - a.field))

    share = brentq(lambda share: objective.misfit(blend(share)) - sum(FITS) / 2, 0, 1, xtol=1e-3)
    return blend(share), close[1] * (loose[1] / close[1]) ** share


def _logarithms(smoothness: float, misfit: float) -> tuple[float, float]:
    """Of a weight, and of a misfit over the one that is aimed at."""
    return math.log(smoothness), math.log(max(misfit, 1e-6) / (sum(FITS) / 2))


def _stalled(tried: list[tuple[float, float]]) -> bool:
    """Whether two whole stages have hardly moved the misfit."""
    (x0, y0), (x1, y1) = tried[max(len(tried) - 3, 0)], tried[-1]
    return abs(x1 - x0) > 1.9 * math.log(_STAGE) and y0 * y1 > 0 and abs(y1 - y0) < _STALLED


def _next_weight(tried: list[tuple[float, float]]) -> float:
    """The root of the last secant, but no more than a stage away."""
    (x0, y0), (x1, y1), stage = tried[max(len(tried) - 2, 0)], tried[-1], math.log(_STAGE)
    slope = (y1 - y0) / (x1 - x0) if x1 != x0 else 0.0
    if slope <= 0:  # Too little is known, or the last steps had not settled.
        slope = _USUAL_SLOPE
    return x1 - min(max(y1 / slope, -stage), stage)


def by_cross_validation(
    descent: Descent, objective: Objective, trial: Trial
) -> tuple[Trial, float]:
    """The weight with which four fifths of the data best predict the rest, and then all of them."""
    used = np.flatnonzero(objective.weights)
    held = np.zeros(objective.weights.size, bool)
    held[np.random.default_rng(0).permutation(used)[: math.ceil(_HELD_OUT * used.size)]] = True
    training = objective.without(held)
    first = first_smoothness(descent, training, trial)
    tried: dict[float, tuple[float, Trial]] = {}

    def score(stage: float, start: Trial, goal: float = ROUGHLY) -> float:
        found = descent.minimise(training, start, first / _STAGE**stage, goal)
        error = math.sqrt(np.square(training.residual(found)[held]).mean())
        tried[stage] = math.hypot(error, descent.tolerance), found
        return tried[stage][0]

    best = 0.0
    score(best, trial)
    for stride in (1.0, -1.0, 0.5, -0.5):
        while best + stride not in tried and abs(best) < _MOST_STAGES and not descent.exhausted:
            # Of two weights that predict about as well, the smoother surface is the safer.
            margin = _NO_BETTER**stride if stride > 0 else 1.0
            if score(best + stride, tried[best][1]) >= margin * tried[best][0]:
                break
            best += stride
    smoothness = first / _STAGE**best
    return descent.minimise(objective, tried[best][1], smoothness, SETTLED), smoothness
