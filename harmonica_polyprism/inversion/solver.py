"""
Gauss-Newton steps within bounds, by preconditioned conjugate gradients. Nothing here is geophysics.

Near a point, a sum of squares falls by ``2·bᵀs − sᵀHs`` along a step s, where H is the Gauss-Newton
matrix and b is minus half the gradient. That fall is called the gain, and all tolerances are gains.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..numerics.arrays import Array

Product = Callable[[Array], Array]
State = TypeVar("State")

_MAX_CG_ITERATIONS, _MAX_ACTIVE_SETS, _MAX_HALVINGS = 300, 12, 8


class Quadratic(NamedTuple):
    """H and b. Given a mask of the free unknowns, ``preconditioner`` roughly inverts H."""

    matrix: Product
    descent: Array
    preconditioner: Callable[[Array], Product]


class Tolerance(NamedTuple):
    """A gain is negligible if it is below ``absolute``, or below a share of that already made."""

    absolute: float
    relative: float = 0.0
    #: The gain of so many iterations of conjugate gradients stands for all that is left to gain.
    delay: int = 4

    def of(self, gain: float) -> float:
        """The largest negligible gain."""
        return max(self.absolute, self.relative * gain)


class Step(NamedTuple):
    """A step, its predicted gain, and the unknowns that no bound holds."""

    change: Array
    gain: float
    free: Array


def conjugate_gradient_steps(
    matrix: Product, residual: Array, precondition: Product
) -> Iterator[tuple[Array, Array, float]]:
    """
    Solve ``H·x = residual`` (Hestenes and Stiefel 1952). Yields x, what is left over, and the gain.

    Unknowns to which ``precondition`` gives zeros stay at zero.
    """
    solution, direction, previous = np.zeros(residual.size), np.zeros(residual.size), 1.0
    while True:
        preconditioned = precondition(residual)
        size = float(residual @ preconditioned)
        direction = preconditioned + size / previous * direction
        if size <= 0 or (curvature := float(direction @ (image := matrix(direction)))) <= 0:
            return
        solution = solution + size / curvature * direction
        residual, previous = residual - size / curvature * image, size
        yield solution, residual, size * size / curvature


def conjugate_gradients(
    matrix: Product, residual: Array, precondition: Product, tolerance: Tolerance
) -> tuple[Array, Array]:
    """
    Take `conjugate_gradient_steps` until their gain is negligible. Returns x and what is left over.

    SciPy's method stops on the norm of the residual, which says little of the objective.
    """
    last, gains = (np.zeros(residual.size), residual.copy()), []
    steps = conjugate_gradient_steps(matrix, residual, precondition)
    for solution, rest, gain in itertools.islice(steps, _MAX_CG_ITERATIONS):
        last = solution, rest
        gains.append(gain)
        recent = gains[-tolerance.delay :]
        if len(recent) == tolerance.delay and sum(recent) < tolerance.of(sum(gains)):
            break
    return last


def bounded_step(quadratic: Quadratic, bounds: Sequence[Array], tolerance: Tolerance) -> Step:
    """
    The step of most gain between two bounds, which must hold the step zero.

    This is the primal-dual active set method (Hintermüller, Ito and Kunisch 2002): solve for the
    free unknowns, hold those that crossed a bound, and release those that pull away from theirs.
    """
    (matrix, descent, preconditioner), (lower, upper) = quadratic, bounds
    step, residual = np.zeros(descent.size), descent
    free = ~_held(step, residual, lower, upper)
    best, first, released = Step(step, 0.0, free), None, False
    for _ in range(_MAX_ACTIVE_SETS):
        enough = tolerance._replace(
            absolute=tolerance.of(best.gain), relative=tolerance.relative * (first is None)
        )
        change, residual = conjugate_gradients(matrix, residual, preconditioner(free), enough)
        unbounded, first = step + change, change if first is None else first
        step, most = unbounded.clip(lower, upper), float(unbounded @ (descent + residual))
        crossed = step != unbounded
        was_free, free = free, ~(crossed | (~free & _held(step, residual, lower, upper)))
        if crossed.any():
            residual = residual - matrix(step - unbounded)
        gain, before = float(step @ (descent + residual)), best.gain
        if gain > best.gain:
            best = Step(step, gain, free)
        # Releasing unknowns may gain more, unless that has just been tried in vain.
        tried, released = released, bool((free & ~was_free).any())
        negligible = best.gain > 0 and most - before < tolerance.of(best.gain)
        if (free == was_free).all() or (negligible and (tried or not released)):
            return best
    # The sets did not settle. A short enough part of the first step gains (Bertsekas 1982).
    for halvings in range(1, _MAX_HALVINGS):
        step = (first / 2**halvings).clip(lower, upper)
        if (gain := float(step @ (2 * descent - matrix(step)))) > best.gain:
            best = Step(step, gain, best.free)
        elif best.gain > 0:
            break
    return best


def _held(step: Array, descent: Array, lower: Array, upper: Array) -> Array:
    """The unknowns that lie on a bound and push against it."""
    return np.asarray(((step <= lower) & (descent <= 0)) | ((step >= upper) & (descent >= 0)))


def line_search(
    evaluate: Callable[[Array], tuple[float, State]], step: Step, value: float, resolution: float
) -> State | None:
    """
    The state after the longest of a step and its halves that lowers the objective from ``value``.

    ``evaluate`` gives the objective and a state. A gain below ``resolution`` cannot be told from
    its error, so the search ends there, with None.
    """
    for halvings in range(_MAX_HALVINGS):
        found, state = evaluate(step.change / 2**halvings)
        if found < value:
            return state
        if step.gain / 2**halvings < resolution:
            break
    return None
