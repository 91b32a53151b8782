"""Fit the strengths of point sources: choose the solver, and if asked the damping."""

import functools
import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy.spatial import KDTree

from ...engines.points.kernels import Kernel, kernel_matrix
from ...memory import check_memory, free_memory
from ...numerics.arrays import Array
from ...progress import iterations
from ...threads import serial_blas
from .systems import DenseSystem, Fit, FitProblem, IterativeSystem

# The dense solution takes about n·m² + m³/3 operations for n data and m sources. It is the faster
# one up to so many for each source, and for each datum.
_DENSE_PER_SOURCE, _DENSE_PER_DATUM = 2.5e6, 6e5
_LONG_TASK = 2e10
_MOST_DENSE_WORK = 2e12  # where the iterations fail: about half a minute
_DENSE_COPIES = 3  # of the matrix, in a dense solution
# Cross-validation has so many folds. It takes as few of them as hold out so many data.
_FOLDS, _ENOUGH_HELD_OUT = 5, 3000
# It tries whole powers of ten times the mean weight, between these, while the error falls by 1 %.
_POWERS, _LEAST_GAIN = range(-8, 7), 1.01


def fit_strengths(
    stations: Array,
    sources: Array,
    kernels: Array,
    data: Array,
    weights: Array,
    damping: float | str | None,
    *,
    threads: int,
    progressbar: bool,
) -> Fit:
    """
    The strengths of least damped misfit: see `systems`. Each kernel is a row of ten weights.

    ``data`` and ``weights`` have a row for each kernel. ``damping`` may be None or ``"auto"``.
    """
    survey = FitProblem(stations, sources, [Kernel.of(kernel) for kernel in kernels], data, weights)
    count = sources.shape[1]
    work = data.size * count**2 + count**3 / 3
    dense = work < _DENSE_PER_SOURCE * count + _DENSE_PER_DATUM * data.size
    system = DenseSystem if dense else IterativeSystem
    # NumPy and SciPy each have threads for BLAS, which wait for each other on short tasks.
    by_blas = damping is None or (dense and work > _LONG_TASK)
    with (
        nullcontext() if threads > 1 and by_blas else serial_blas,
        iterations(progressbar, "rms") as report,
    ):
        if damping is None:
            return _undamped(survey)
        if isinstance(damping, str):
            damping = _cross_validate(survey, system, threads, report)
        fit = system(survey, threads).solve(damping, report)
        if fit.converged or work > _MOST_DENSE_WORK or 8 * _DENSE_COPIES * count**2 > free_memory():
            return fit
        return DenseSystem(survey, threads).solve(damping, report)


def _undamped(survey: FitProblem) -> Fit:
    from verde.base import least_squares  # Verde is slow to import.

    stations, sources, kernels, data, weights = survey
    check_memory(
        8 * _DENSE_COPIES * data.size * sources.shape[1],
        f"Without damping, the dense fit of {sources.shape[1]:,} sources to {data.size:,} data",
        'Give a damping, such as 1 or "auto": the fit then holds no dense matrix.',
    )
    blocks = [kernel_matrix(stations, sources, kernel) for kernel in kernels]
    matrix = blocks.pop() if len(blocks) == 1 else np.vstack(blocks)
    del blocks
    uniform = (weights == 1).all()
    return Fit(least_squares(matrix, data.ravel(), None if uniform else weights.ravel()), None)


def _folds(survey: FitProblem) -> Array:
    """
    Each station's fold, by square blocks (Roberts and others 2017).

    A heuristic: the blocks are half as wide as the sources are deep. Gaps of that size are those
    that the sources can bridge, while single points on a flight line would say nothing of them.
    """
    stations, sources = survey.stations, survey.sources
    some = stations[:, :: math.ceil(stations.shape[1] / 1000)]
    size = np.median(KDTree(sources.T).query(some.T)[0]) / 2
    corner = stations[:2].min(axis=1, keepdims=True)
    size = min(size, np.ptp(stations[:2], axis=1).max() / _FOLDS) or 1.0
    columns, rows = (stations[:2] - corner) // size
    blocks = np.unique(rows * (columns.max() + 1) + columns, return_inverse=True)[1]
    return np.asarray(np.random.default_rng(0).permutation(blocks.max() + 1)[blocks] % _FOLDS)


def _cross_validate(
    survey: FitProblem,
    system: type[DenseSystem | IterativeSystem],
    threads: int,
    report: Callable[[float], None],
) -> float:
    """The damping that best predicts blocks of data that are held out."""
    folds, unit = _folds(survey), float(survey.weights.mean())
    count = min(math.ceil(_FOLDS * _ENOUGH_HELD_OUT / folds.size), _FOLDS)
    trials = [
        (held, system(survey._replace(weights=survey.weights * ~held), threads))
        for held in (folds == fold for fold in range(count))
        if survey.weights[:, held].any() and survey.weights[:, ~held].any()
    ]

    @functools.cache
    def error(power: int) -> float:
        total = 0.0
        for held, own in trials:
            misfit = survey.data - own.fields(own.solve(unit * 10.0**power, report).strengths)
            total += np.sum(survey.weights * held * misfit**2)
        return math.sqrt(total)

    best = 0
    for step in (1, -1):
        while best + step in _POWERS and _LEAST_GAIN * error(best + step) < error(best):
            best += step
    return unit * 10.0**best
