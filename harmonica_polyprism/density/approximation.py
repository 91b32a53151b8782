"""Approximate any density function by a piecewise Chebyshev series, with few pieces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.arrays import Array, Indices
from ..threads import serial_blas
from .breaks import first_misses, locate_break, refuse_noise, repeat_indices, where_to_split
from .laws import DensityLaw, is_gridded, select_bodies
from .sampling import (
    END_ULPS,
    ApproximationError,
    Sampler,
    interpolate,
    shorten,
    truncation_error,
    ulp,
)
from .series import accurate_form, is_series

#: The error of an approximation, relative to the largest value.
RELATIVE_ERROR = 1e-10
# This many pieces are fitted together, so that their samples stay in the cache.
_BATCH = 2048
# Even samples of a plain callable over all the ranges: a step of 0.6 m in 10 km.
_SCAN_SAMPLES = 16384
# Any range's own nodes see a feature that is wider than this fraction of the scanned length.
_NARROW = 1 / 64
# A piece this many times as long as the rough window at its end is graded without a search.
_KNOWN_WIDTHS = 4
# More pieces than this in one range are rounding steps, not layers.
_MAX_PIECES = 10_000
# The dropped terms count twice (see shorten); the rest is for the interpolant's own error.
_TRUNCATION_SHARE = 0.4
# Heuristic, from timings: ranges share their pieces once they hold this many breaks on average,
# and this many in all. With fewer, a prism for each piece is as fast.
_SHARED_BREAKS_PER_RANGE, _SHARED_BREAKS = 8, 1000


@dataclass(frozen=True)
class PiecewiseChebyshev:
    """
    Chebyshev series on pieces that together cover a set of ranges.

    Attributes
    ----------
    owner : (m,) int array
        The range of each piece, ascending.
    low, high : (m,) arrays
        The ends of each piece, in metres, ascending within its range.
    chebyshev : (m, k) array
        Coefficients in a variable that runs from -1 to 1 over the piece, padded with zeros.
    shared : bool
        If true, the pieces ascend and cover the union of the ranges once. Each range is then a run
        of whole pieces, and ``owner`` does not refer to the ranges.
    """

    owner: Indices
    low: Array
    high: Array
    chebyshev: Array
    shared: bool = False


def is_function(density: Any) -> bool:
    """Whether a density is a law, a ``numpy.polynomial`` series or another callable."""
    return callable(density)


def approximate(
    density: Any,
    low: Array,
    high: Array,
    describe: Callable[[int, float], str],
    relative_error: float = RELATIVE_ERROR,
    may_share: bool = False,
) -> PiecewiseChebyshev:
    """
    Approximate a density on each range by polynomials of degree 20 at most.

    A plain callable is first compared with its fit at 16,384 even steps over the length that the
    ranges cover together. A layer or bump narrower than one step can be missed: describe it with
    a ``LayeredLaw`` or a ``PiecewiseLinearLaw``, whose breaks are known exactly.

    Parameters
    ----------
    density : law, series or callable
        A function of ``u = upward - origin``, or a law of ``depth = -u``. The arrays of a gridded
        law have one value for each range: see `select_bodies`.
    low, high : (n,) arrays
        The ranges of ``u`` in metres, with ``low < high``. Nothing is evaluated outside them.
    describe : callable
        ``describe(i, u)`` gives the words that name range ``i`` and the place ``u`` in an error.
    relative_error : float
        The error is within a quarter of this share of the largest absolute value on the range,
        except within a few floats of a jump, and beside an infinite slope.
    may_share : bool
        If the ranges hold many breaks, return pieces that they share.

    Returns
    -------
    PiecewiseChebyshev

    Examples
    --------
    >>> ranges = np.array([-300.0]), np.array([0.0])
    >>> pieces = approximate(lambda u: abs(u + 100), *ranges, lambda i, u: f"{u} m")
    >>> pieces.low.round(6), pieces.chebyshev.round(6).tolist()
    (array([-300., -100.]), [[100.0, -100.0], [50.0, 50.0]])
    """
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    if not low.size:
        return PiecewiseChebyshev(np.empty(0, np.intp), low, high, np.empty((0, 1)))
    if is_gridded(density):
        law = select_bodies(density, np.arange(low.size), low.size, "density")
        return _approximate_each(law, low, high, describe, relative_error / 4)
    # Complex numbers sort by low and then high, far faster than rows do.
    distinct, inverse = np.unique(low + 1j * high, return_inverse=True)
    try:
        with serial_blas:
            ranges, tolerance = (distinct.real, distinct.imag), relative_error / 4
            sample, breaks = _sampler_and_breaks(density, *ranges, tolerance)
            held = (np.searchsorted(breaks, high) - np.searchsorted(breaks, low, "right")).sum()
            if may_share and held >= max(_SHARED_BREAKS_PER_RANGE * low.size, _SHARED_BREAKS):
                return _fit_shared(sample, *ranges, breaks, tolerance)
            pieces = _fit(sample, *split_at_breaks(*ranges, breaks), tolerance)[0]
    except ApproximationError as error:
        index = int(np.maximum(np.maximum(low - error.place, error.place - high), 0).argmin())
        raise ValueError(
            f"The function given for {describe(index, error.place)} {error.problem}. {error.advice}"
        ) from error.__cause__
    counts = np.bincount(pieces.owner)
    owner, rank = repeat_indices(counts[inverse])
    rows = (np.cumsum(counts) - counts)[inverse][owner] + rank
    terms = np.flatnonzero(pieces.chebyshev.any(axis=0)).max(initial=0) + 1
    return PiecewiseChebyshev(
        owner,
        np.where(rank == 0, low[owner], pieces.low[rows]),
        np.where(rank == counts[inverse][owner] - 1, high[owner], pieces.high[rows]),
        pieces.chebyshev[rows, :terms],
    )


def _approximate_each(
    law: DensityLaw, low: Array, high: Array, describe: Callable[[int, float], str], error: float
) -> PiecewiseChebyshev:
    """As `approximate`, for a law with its own parameters on each range."""
    law._check_ranges(low, high, lambda i: describe(i, high[i]))
    # Such a law is smooth between breaks that are known, so a piece that does not fit is halved.
    waiting = [split_at_breaks(low, high, -law._breaks()[::-1])]
    scale, counts, done = np.zeros(low.size), np.zeros(low.size, np.intp), []
    while waiting:
        batch = waiting.pop()
        owner, start, stop = batch[0][:_BATCH], batch[1][:_BATCH], batch[2][:_BATCH]
        if batch[0].size > _BATCH:
            waiting.append((batch[0][_BATCH:], batch[1][_BATCH:], batch[2][_BATCH:]))
        own = law._take(owner[:, None])
        with np.errstate(all="ignore"), serial_blas:
            series, peak, unavoidable = interpolate(
                lambda u, own=own: own._evaluate(-u),  # type: ignore[misc]
                start,
                stop,
            )
        for failed, problem in (
            (~np.isfinite(peak), "overflows"),
            (counts[owner] > _MAX_PIECES, "is too noisy to approximate"),
        ):
            if failed.any():
                raise ValueError(
                    f"The law given for {describe(owner[failed][0], stop[failed][0])} {problem}. "
                    "Laws take depth downward from origin, in metres: check it and the parameters."
                )
        np.maximum.at(scale, owner, peak)
        allowance = _TRUNCATION_SHARE * (error * scale[owner] + np.finfo(float).tiny) + unavoidable
        fits = truncation_error(series) <= allowance
        series = shorten(series[fits], allowance[fits])
        done.append(PiecewiseChebyshev(owner[fits], start[fits], stop[fits], series))
        if not fits.all():
            owner, start, stop = owner[~fits], start[~fits], stop[~fits]
            np.add.at(counts, owner, 1)
            middle = start + (stop - start) / 2
            waiting.append((np.tile(owner, 2), np.append(start, middle), np.append(middle, stop)))
    pieces = _join(done)
    terms = np.flatnonzero(pieces.chebyshev.any(axis=0)).max(initial=0) + 1
    return replace(pieces, chebyshev=pieces.chebyshev[:, :terms])


def _sampler_and_breaks(
    density: Any, low: Array, high: Array, error: float
) -> tuple[Sampler, Array]:
    """A density as a function of u, and its sorted breaks on ranges that are sorted by ``low``."""
    if isinstance(density, DensityLaw):
        for depth in (-high.max(), -low.min()):
            if fault := density._fault(depth):
                limit, problem = fault
                advice = "Laws take depth downward from origin: check it and the law's signs."
                inside = ((low <= -limit) & (-limit <= high)).any()
                raise ApproximationError(-limit if inside else -depth, problem, advice)
        sample, breaks = Sampler(lambda u: density._evaluate(-u)), -density._breaks()[::-1]
    elif is_series(density):
        sample, breaks = Sampler(accurate_form(density)), np.empty(0)
    else:
        sample = Sampler(density)
        breaks = _find_breaks(sample, low, high, error)
    return sample, breaks


def _fit_shared(
    sample: Sampler, low: Array, high: Array, breaks: Array, error: float
) -> PiecewiseChebyshev:
    """Fit once each interval between the ends of all ranges, as well as any range on it needs."""
    ends = np.unique(np.append(low, high))
    first, last = np.searchsorted(ends, low), np.searchsorted(ends, high)
    depth = np.cumsum(np.bincount(first, minlength=ends.size) - np.bincount(last))
    covered = np.flatnonzero(depth)
    owner, starts, stops = split_at_breaks(ends[covered], ends[covered + 1], breaks)
    peaks = np.zeros(ends.size - 1)
    np.maximum.at(peaks, covered[owner], np.abs(sample(starts + (stops - starts) / 2)))
    scale = _least_range_maxima(peaks, first, last)[covered]
    return replace(_fit(sample, owner, starts, stops, error, scale=scale)[0], shared=True)


def _least_range_maxima(values: Array, first: Indices, last: Indices) -> Array:
    """
    For each value, the least maximum of any run ``values[first:last]`` that holds it.

    Each run is two overlapping blocks whose length is a power of two, as in a sparse table.
    """
    levels = np.frexp(last - first)[1] - 1
    second, maxima, blocks = last - 2**levels, np.empty(first.size), values
    for level in range(levels.max() + 1):
        own = levels == level
        maxima[own] = np.maximum(blocks[first[own]], blocks[second[own]])
        blocks = np.maximum(blocks[: -(2**level)], blocks[2**level :])
    least = np.full(values.size, np.inf)
    for level in range(levels.max(), -1, -1):
        own, size = levels == level, 2**level
        least[size:] = np.minimum(least[size:], least[:-size])
        np.minimum.at(least, np.append(first[own], second[own]), np.tile(maxima[own], 2))
    return least


def _find_breaks(sample: Sampler, low: Array, high: Array, error: float) -> Array:
    """Find the kinks, jumps and narrow features on the union of the ranges, once for all."""
    reach = np.maximum.accumulate(high)
    starts = np.flatnonzero(np.append(True, low[1:] > reach[:-1]))
    low, high = low[starts], np.maximum.reduceat(high, starts)
    spacing = (high - low).sum() / _SCAN_SAMPLES
    return _fit(sample, np.arange(low.size), low, high, error, spacing)[1]


def split_at_breaks(low: Array, high: Array, breaks: Array) -> tuple[Indices, Array, Array]:
    """Cut ranges at sorted breaks, except those too near an end for its samples to see."""
    margin = END_ULPS / 2 * ulp(low, high)
    first = np.searchsorted(breaks, low + margin, side="right")
    inside = np.maximum(np.searchsorted(breaks, high - margin) - first, 0)
    owner, rank = repeat_indices(inside + 1)
    padded, index = np.append(breaks, np.nan), first[owner] + rank
    return (
        owner,
        np.where(rank == 0, low[owner], padded[index - 1]),
        np.where(rank == inside[owner], high[owner], padded[index]),
    )


def _fit(
    sample: Sampler,
    owner: Indices,
    low: Array,
    high: Array,
    error: float,
    spacing: float | None = None,
    scale: Array | None = None,
) -> tuple[PiecewiseChebyshev, Array]:
    """
    Split pieces until each fits, also at even steps of ``spacing`` if that is given.

    The error is relative to each range's largest value, or to its ``scale`` if that is larger.
    Returns the pieces, and the sorted places where something narrow forced a split.
    """
    length, counts = np.bincount(owner, high - low), np.ones(owner[-1] + 1, np.intp)
    scale = np.zeros(length.size) if scale is None else scale.copy()
    done: list[PiecewiseChebyshev] = []
    breaks = [np.empty(0)]
    # The last array has the width of a singularity that is known to lie at a piece's high end, or
    # minus that of one at its low end. Grading towards it then needs no new search at each step.
    waiting: list[tuple[Array, ...]] = [(owner, low, high, np.zeros(low.size))]
    while waiting:
        batch = waiting.pop()
        owner, low, high, singular = (part[:_BATCH] for part in batch)
        if batch[0].size > _BATCH:
            waiting.append(tuple(part[_BATCH:] for part in batch))
        series, peak, unavoidable = interpolate(sample, low, high)
        np.maximum.at(scale, owner, peak)
        # Subnormal values have too few digits for a relative error.
        tolerance = error * scale[owner] + np.finfo(float).tiny
        allowance = _TRUNCATION_SHARE * tolerance + unavoidable
        fits = (truncation_error(series) <= allowance) | (
            high - low <= np.spacing(length[owner]) / 16
        )
        series = shorten(series, allowance)
        left, right = low.copy(), high.copy()
        if spacing is not None:
            limit = np.where(fits, tolerance + unavoidable, np.inf)
            missed, before, after = first_misses(sample, low, high, series, limit, spacing)
            fits[missed], left[missed], right[missed] = False, before, after
        done.append(PiecewiseChebyshev(owner[fits], low[fits], high[fits], series[fits]))
        if fits.all():
            continue
        owner, low, high, tolerance = owner[~fits], low[~fits], high[~fits], tolerance[~fits]
        left, right, singular = left[~fits], right[~fits], singular[~fits]
        place, width, end = np.zeros(low.size), abs(singular), np.sign(singular)
        whole = (left == low) & (right == high)
        if (search := ~whole | (end == 0) | (high - low < _KNOWN_WIDTHS * width)).any():
            refuse_noise(sample, low[search], high[search], tolerance[search])
            place[search], width[search], end[search] = locate_break(
                sample, left[search], right[search], tolerance[search], scale[owner[search]]
            )
        place, singular = where_to_split(left, right, place, end), whole * end * width
        breaks.append(place[width < _NARROW * length[owner]])
        np.add.at(counts, owner, 1)
        if (crowded := counts[owner] > _MAX_PIECES).any():
            advice = "Compute it in float64 without rounding, or fit a density law to its values."
            raise ApproximationError(place[crowded][0], f"needs over {_MAX_PIECES} pieces", advice)
        halves = np.append(low, place), np.append(place, high)
        waiting.append(
            (np.tile(owner, 2), *halves, np.append(singular.clip(max=0), singular.clip(0)))
        )
    return _join(done), np.unique(np.concatenate(breaks))


def _join(parts: list[PiecewiseChebyshev]) -> PiecewiseChebyshev:
    """Gather batches of pieces in order of range and position."""
    owner = np.concatenate([part.owner for part in parts])
    low = np.concatenate([part.low for part in parts])
    high = np.concatenate([part.high for part in parts])
    order = np.lexsort((low, owner))
    rows = np.split(np.argsort(order), np.cumsum([part.owner.size for part in parts]))
    series = np.zeros((owner.size, max(part.chebyshev.shape[1] for part in parts)))
    for part, row in zip(parts, rows, strict=False):
        series[row, : part.chebyshev.shape[1]] = part.chebyshev
    return PiecewiseChebyshev(owner[order], low[order], high[order], series)
