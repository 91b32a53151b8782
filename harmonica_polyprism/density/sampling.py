"""Evaluate a user's density function safely, and interpolate it by Chebyshev series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..numerics.arrays import Array

# The highest degree at which the prism kernels keep ten digits.
DEGREE = 20
# Twelve terms beyond DEGREE measure the error; fewer let a kink hide in a zero of its spectrum.
NODES = -np.cos(np.linspace(0, np.pi, 33))
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, NODES.size - 1)).T
_TO_SLOPES = TO_SERIES @ chebyshev.chebval(NODES, chebyshev.chebder(np.eye(NODES.size)))
# Ends are sampled this many floats inside, so that a jump within round-off of one is not seen.
END_ULPS = 8
# Up to this shift of a node, in half-widths, a first-order correction is good to 2e-12.
_SMALL_SHIFT = 2e-6


class ApproximationError(Exception):
    """The function cannot be approximated at ``place``; the caller knows whose range that is."""

    def __init__(self, place: float, problem: str, advice: str) -> None:
        super().__init__(problem)
        self.place, self.problem, self.advice = float(place), problem, advice


@dataclass
class Sampler:
    """Wraps a function of arrays or of scalars, to take any shape and give finite floats."""

    function: Callable[[Any], Any]
    takes_arrays: bool = True

    def __call__(self, places: Array) -> Array:
        """Evaluate the function. Raise `ApproximationError` where it has no real value."""
        flat = places.ravel()
        with np.errstate(all="ignore"):
            values = self._call_with_array(flat) if self.takes_arrays else None
            if values is None:
                self.takes_arrays = False
                values = np.array([self._call_with_scalar(place) for place in flat.tolist()])
        if values.dtype.kind != "c":
            values = values.astype(float, copy=False)
        bad = ~np.isfinite(values)
        if values.dtype.kind == "c":
            bad |= values.imag != 0
        if bad.any():
            first = bad.argmax()
            advice = "It must be finite and real throughout: define it there, or trim the body."
            raise ApproximationError(flat[first], f"is {values[first]}", advice)
        return values.real.reshape(places.shape)

    def _call_with_array(self, places: Array) -> NDArray[Any] | None:
        try:
            # A copy, because the function may work in place.
            values = _unmasked(self.function(places.copy()))
        except Exception:
            # Scalar code fails on arrays in many ways. A true fault recurs one value at a time.
            return None
        if values.size == places.size:
            return values.ravel()
        # One number is either a constant or a reduction such as np.max([u, 0]).
        return None

    def _call_with_scalar(self, place: float) -> Any:
        try:
            value = _unmasked(self.function(place))
        except (ArithmeticError, ValueError) as error:
            advice = "It must be defined throughout: extend it, or trim the body."
            raise ApproximationError(place, f"raises {error!r}", advice) from error
        if value.size != 1:
            advice = "It must give one value for each place."
            raise ApproximationError(place, f"returns shape {value.shape} for one place", advice)
        return value.item()


def _unmasked(values: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values * 1.0, np.nan)
    return np.asarray(values)


def ulp(low: Array, high: Array) -> Array:
    """The spacing of floats at the larger end of each interval."""
    return np.spacing(np.maximum(np.abs(low), np.abs(high)))


def interpolate(
    sample: Callable[[Array], Array], low: Array, high: Array, end_ulps: int = END_ULPS
) -> tuple[Array, Array, Array]:
    """
    Interpolate at ``NODES`` on each interval.

    Returns the Chebyshev coefficients, the largest absolute value, and the error that cannot be
    avoided on an interval so few floats wide that the nodes are out of place.
    """
    half = (high - low) / 2
    inset = np.minimum(end_ulps * ulp(low, high), half)
    places = low[:, None] + half[:, None] * (NODES + 1)
    np.clip(places, (low + inset)[:, None], (high - inset)[:, None], out=places)
    values = sample(places)
    peak = np.abs(values).max(axis=1)
    # Without its middle value, a constant has coefficients that are exactly zero.
    middle = values[:, NODES.size // 2]
    values = values - middle[:, None]
    # Rounding moves the nodes of a short interval at UTM coordinates by more than the tolerance.
    shift = END_ULPS * ulp(low, high) / half
    moved = np.flatnonzero((shift > 1e-13) & (shift <= _SMALL_SHIFT))
    offsets = (places[moved] - low[moved, None]) / half[moved, None] - (NODES + 1)
    # Twice, because the first slopes come from the uncorrected values.
    first_pass = values[moved] - offsets * (values[moved] @ _TO_SLOPES)
    values[moved] -= offsets * (first_pass @ _TO_SLOPES)
    unavoidable = np.zeros(low.size)
    coarse = np.flatnonzero(shift > _SMALL_SHIFT)
    if coarse.size:
        # The median slope is used, so that a jump does not raise the error that is allowed.
        slopes = np.abs(np.diff(values[coarse])) / np.diff(NODES)
        unavoidable[coarse] = np.where(
            shift[coarse] < 1 / 4, 4 * shift[coarse] * np.median(slopes, axis=1), np.inf
        )
    series = values @ TO_SERIES
    series[:, 0] += middle
    return series, peak, unavoidable


def truncation_error(series: Array) -> Array:
    """A bound on what is lost by cutting each series at ``DEGREE``."""
    return np.abs(series[:, DEGREE + 1 :]).sum(axis=1)


def shorten(series: Array, allowance: Array) -> Array:
    """
    Zero the trailing terms whose sum is within ``allowance``, and all beyond ``DEGREE``.

    The dropped terms move to degrees 0 and 1, which keeps the values at both ends, so that
    neighbouring pieces still meet. That at most doubles the error.
    """
    tails = np.cumsum(np.abs(series[:, :1:-1]), axis=1)
    terms = np.minimum(2 + (tails > allowance[:, None]).sum(axis=1), DEGREE + 1)
    dropped = np.where(np.arange(NODES.size) >= terms[:, None], series, 0.0)
    kept = (series - dropped)[:, : terms.max(initial=2)]
    kept[:, 0] += dropped[:, ::2].sum(axis=1)
    kept[:, 1] += dropped[:, 1::2].sum(axis=1)
    kept[np.abs(kept[:, 1]) <= np.spacing(np.abs(kept[:, 0])), 1] = 0.0
    return kept
