"""
Two ways to minimise ``Σ weights·(data − A·strengths)² + damping·Σ (scales·strengths)²``.

As in Harmonica, a source's scale is the standard deviation of its column of A. For several fields
it is the root of their variances' mean, each with the mean of its weights.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh

from ...engines.points.kernels import Kernel, kernel_matrix
from ...engines.points.summation import BEST_ACCURACY, PointMap, direct_sums
from ...memory import check_memory
from ...numerics.arrays import Array
from ..solver import conjugate_gradient_steps
from .preconditioner import NormalBlocks

# The fit may differ from the exact one by this share of the rms residual, or by this share of the
# data's standard deviation if that is more.
_OF_RESIDUAL, _OF_DATA = 0.05, 1e-4
# The parts of that allowance for the products and for the iterations that are left out.
_PRODUCT_SHARE, _ITERATION_SHARE = 0.2, 0.15
# Strengths grow as the inverse root of the damping, and the products' accuracy must follow.
_ACCURACY, _LEAST_ACCURACY = 0.15, 2e-4
_SCALE_ACCURACY = 1e-5  # of the columns' mean squares, where their variances do not cancel
_LEAST_DELAY, _USUAL_PRODUCTS = 5, 40
# The preconditioner's neighbours, the least damping over the mean weight for which they are tried,
# and the iterations after which the next row takes over. Less damping lets fields cancel further.
_ATTEMPTS = ((30, 0.03, 100), (60, 3e-5, 150), (120, 0.0, 600))
_ENTRIES = 2**21  # of the dense matrix at a time
_BYTES_PER_STATION, _BYTES_PER_SOURCE = 600, 8000  # of the iterative solution
#: What to do about a fit that is too large for memory.
FEWER_SOURCES = "Set a block_size, or a larger one, for fewer sources; or fit the survey in parts."


class Fit(NamedTuple):
    """The sources' strengths, the damping that gave them, and how the solver ended."""

    strengths: Array
    damping: float | None
    converged: bool = True
    iterations: int = 0


class FitProblem(NamedTuple):
    """Stations and sources, (3, n), and the data and their weights by kernel and station."""

    stations: Array
    sources: Array
    kernels: Sequence[Kernel]
    data: Array
    weights: Array

    def scales(self, means: Array, squares: Array) -> Array:
        """From each column's means and mean squares, by kernel. A constant column gets 1."""
        shares = self.weights.mean(axis=1)
        variances = shares @ (squares - means**2) / shares.sum()
        constant = variances <= 1e-14 * (shares @ squares) / shares.sum()
        return np.sqrt(np.where(constant, 1.0, variances))

    def norm(self, values: Array, stations: Array | slice = slice(None)) -> float:
        """The weighted root mean square of values by kernel, at some stations."""
        weights = self.weights[:, stations]
        return math.sqrt(np.sum(weights * values**2) / (weights.sum() or np.inf))


class DenseSystem:
    """The normal equations, formed and factorised. A itself is never held whole."""

    def __init__(self, survey: FitProblem, threads: int) -> None:
        self.survey, self.threads = survey, threads
        count = survey.sources.shape[1]
        self.matrix, self.right = np.zeros((count, count)), np.zeros(count)
        sums = np.zeros((2, len(survey.kernels), count))
        for n, part, rows in self._rows():
            sums[0, n] += rows.sum(axis=0)
            sums[1, n] += np.einsum("ij,ij->j", rows, rows)
            roots = np.sqrt(survey.weights[n, part])
            if (roots != 1).any():
                rows *= roots[:, None]
            self.matrix += rows.T @ rows
            self.right += (roots * survey.data[n, part]) @ rows
        self.scales = survey.scales(*sums / survey.stations.shape[1])
        self.matrix /= self.scales
        self.matrix /= self.scales[:, None]

    def _rows(self) -> Iterator[tuple[int, slice, Array]]:
        stations, sources, kernels, _, _ = self.survey
        size = max(_ENTRIES // sources.shape[1], sources.shape[1])
        for n, kernel in enumerate(kernels):
            for part in (slice(i, i + size) for i in range(0, stations.shape[1], size)):
                yield n, part, kernel_matrix(stations[:, part], sources, kernel)

    def solve(self, damping: float, report: Callable[[float], None]) -> Fit:
        """The fit with some damping."""
        matrix, right = self.matrix.copy(), self.right / self.scales
        matrix[np.diag_indices(right.size)] += damping
        try:
            factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            return Fit(cho_solve(factor, right, check_finite=False) / self.scales, damping)
        except LinAlgError:  # The damping is below the round-off, which then takes its place.
            values, vectors = eigh(self.matrix)
            floor = max(damping, np.finfo(float).eps * values[-1] * math.sqrt(right.size))
            return Fit(vectors @ (right @ vectors / (values + floor)) / self.scales, damping)

    def fields(self, strengths: Array) -> Array:
        """The fields at the stations."""
        stations, sources, kernels, _, _ = self.survey
        return np.array(
            [direct_sums(stations, sources, strengths, k, self.threads) for k in kernels]
        )


class IterativeSystem:
    """The normal equations by preconditioned conjugate gradients. Each fit starts from the last."""

    def __init__(self, survey: FitProblem, threads: int) -> None:
        (stations, sources, kernels, _, weights), self.threads = survey, threads
        needed = _BYTES_PER_STATION * weights.size + _BYTES_PER_SOURCE * sources.shape[1]
        size = f"A fit of {sources.shape[1]:,} sources to {weights.size:,} data"
        check_memory(needed, size, FEWER_SOURCES)
        self.survey = survey
        self.map: PointMap | None = None
        self.scales = self._scales()
        self.blocks = NormalBlocks(stations, sources, kernels, weights, threads)
        self.solution = np.zeros(sources.shape[1])

    def _scales(self) -> Array:
        """The columns' standard deviations, from products with the kernels and their squares."""
        stations, sources, kernels, _, _ = self.survey
        ones, accuracy = np.full(stations.shape[1], 1 / stations.shape[1]), _SCALE_ACCURACY
        turned = [k.reversed()._replace(squared=power) for power in (0.0, 1.0) for k in kernels]
        while True:
            sums = PointMap(
                sources, stations, turned, accuracy=accuracy, products=1, threads=self.threads
            )
            means, squares = np.split(sums.apply(ones), 2)
            # Deep sources under a small survey have columns that hardly vary.
            varying = float(((squares - means**2).sum(axis=0) / squares.sum(axis=0)).min())
            if sums.mesh is None or accuracy <= max(1e-3 * varying, BEST_ACCURACY):
                return self.survey.scales(means, squares)
            accuracy = max(min(3e-4 * varying, accuracy / 10), accuracy / 1000)

    def _prepare(self, accuracy: float) -> PointMap:
        if self.map is None or (self.map.mesh and self.map.accuracy > accuracy):
            self.map = None  # This frees its memory first.
            self.map = PointMap(
                *self.survey[:3], accuracy=accuracy, products=_USUAL_PRODUCTS, threads=self.threads
            )
        return self.map

    def fields(self, strengths: Array) -> Array:
        """The fields at the stations."""
        return self._prepare(_LEAST_ACCURACY).apply(strengths)

    def solve(self, damping: float, report: Callable[[float], None]) -> Fit:
        """The fit with some damping. ``report`` gets the rms residual at each iteration."""
        weights, iterations = self.survey.weights, 0
        accuracy = min(_ACCURACY * math.sqrt(damping / weights.sum()), _LEAST_ACCURACY)
        for neighbours, least, most in _ATTEMPTS:
            if damping < least * weights.mean():
                continue
            factor = self.blocks.inverse_factor(self.scales, damping, neighbours)
            while True:
                sums = self._prepare(max(accuracy, BEST_ACCURACY))
                count, converged = self._iterate(sums, factor, damping, most, report)
                iterations += count
                if not converged:
                    break
                excess = self._product_error(sums)
                if excess <= 1 or sums.accuracy <= BEST_ACCURACY:
                    return Fit(self.solution / self.scales, damping, excess <= 1, iterations)
                accuracy = sums.accuracy / (4 * excess)
        return Fit(self.solution / self.scales, damping, False, iterations)

    def _product_error(self, sums: PointMap) -> float:
        """The error of the solution's fields against the direct sum, over what is allowed."""
        survey, strengths = self.survey, self.solution / self.scales
        if sums.mesh is None or not strengths.any():
            return 0.0
        fields = sums.apply(strengths)
        stations, errors = sums.errors(strengths, fields)
        allowed = _PRODUCT_SHARE * self._allowed(survey.norm(survey.data - fields))
        return survey.norm(errors, stations) / allowed

    def _allowed(self, residual: float) -> float:
        data, weights = self.survey.data, self.survey.weights
        means = (weights * data).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
        spread = self.survey.norm(data - means[:, None])
        return max(_OF_RESIDUAL * residual, _OF_DATA * (spread or self.survey.norm(data)))

    def _iterate(
        self,
        sums: PointMap,
        factor: Any,
        damping: float,
        most: int,
        report: Callable[[float], None],
    ) -> tuple[int, bool]:
        """Improve the solution. Returns the number of iterations, and whether they converged."""
        weights, total, scales = self.survey.weights, self.survey.weights.sum(), self.scales
        start, misfit = self.solution, self.survey.data
        if start.any():
            misfit = misfit - sums.apply(start / scales)
        value = float(np.sum(weights * misfit**2) + damping * start @ start)
        least, gains = self._allowed(0.0), []

        def matrix(x: Array) -> Array:
            return np.asarray(
                sums.transposed(weights * sums.apply(x / scales)) / scales + damping * x
            )

        descent = sums.transposed(weights * misfit) / scales - damping * start
        steps = conjugate_gradient_steps(matrix, descent, lambda r: factor.T @ (factor @ r))
        for change, _, gain in steps:
            self.solution, value = start + change, value - gain
            gains.append(gain)
            residual = math.sqrt(max(value - damping * self.solution @ self.solution, 0) / total)
            report(residual)
            # What is left to gain bounds the squared distance from the exact fit. The latest gains
            # stand for it (Hestenes and Stiefel 1952), and more of them if convergence is slow.
            delay = max(_LEAST_DELAY, len(gains) // 4)
            allowed = _ITERATION_SHARE * max(_OF_RESIDUAL * residual, least)
            if len(gains) >= delay and sum(gains[-delay:]) <= total * allowed**2:
                break
            if len(gains) == most:
                return len(gains), False
        return len(gains), True
