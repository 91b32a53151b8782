"""
Smooth curves in place of the inner zone's tables, for all but the nearest cells.

Seen from a distance L, the top of a column stands at an angle whose tangent is t/L. Up to a
constant, its F is then close to ``cos·P(sin²) + sin·Q(sin²) + c·asinh(t/L)``, with short
polynomials. That needs no lookup, and single precision will do, so it takes half of the time.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ....numerics.arrays import Array, plain
from ....numerics.jit import bare_kernel
from ....numerics.lanes import where
from ....numerics.vectors import Address, address, aligned, on_vectors, split_exponent, square_root
from .lookup import blend_terms

_LENGTH = 6  # coefficients in P and in Q
#: A curve's numbers: P and Q from their constant terms up, and c.
SIZE = 2 * _LENGTH + 1
#: Which of the three parts a curve has. They add up.
EVEN, ODD, LOGARITHM = 1, 2, 4
# Relative to the terms' sizes. Each errs by up to three times this, but at random among offsets.
_ROUND_OFF = 1e-7
_FLUSH = 16  # offsets are summed in single precision, at most so many at a time
_RUN = 32  # stations at a time: enough independent work to hide the latency of a square root
# ln(1 + x) from 0 to 1, to 4e-8.
_LOG = tuple(Chebyshev.interpolate(np.log1p, 8, [0, 1]).convert(kind=Polynomial).coef.astype("f4"))


class Curves(NamedTuple):
    """``terms[term in latitude, offset]`` holds a curve for each result, which has ``parts``."""

    offsets: Array
    terms: Array
    distances: Array
    parts: Array
    #: Far from all columns, the tangent stands for the sine, and 1 for the cosine.
    small: bool


class Mirrors(NamedTuple):
    """
    Under a level surface, the four mirror images of an offset share its curve up to a sign.

    ``steps[offset]`` leads from the offset's cell to its image in the south and in the west, in
    rows and in columns. ``signs[offset, result]`` weighs the southern, western and opposite image.
    """

    steps: Array
    signs: Array


_NO_MIRRORS = Mirrors(np.zeros((0, 2), int), np.zeros((0, 0, 3), np.float32))


def fold_curves(curves: Curves, south: Array, west: Array) -> tuple[Curves, Mirrors]:
    """The north-eastern quarter of symmetric curves, given each result's signs in the mirrors."""
    kept = (curves.offsets >= 0).all(axis=1)
    offsets = curves.offsets[kept]
    # An offset on an axis is its own image.
    south, west = (offsets[:, :1] > 0) * south, (offsets[:, 1:] > 0) * west
    signs = np.stack([south, west, south * west], axis=-1).astype(np.float32, "C")
    own = offsets, plain(curves.terms[:, kept]), curves.distances[kept]
    return Curves(*own, curves.parts, curves.small), Mirrors(-2 * offsets, signs)


def fit_curves(
    rises: Array, values: Array, distances: Array, parts: int, small: bool
) -> tuple[Array, Array, Array]:
    """Fit ``values[term, offset, rise]``: the curves, their constants, and each offset's misfit."""
    slopes = rises / distances[:, None]
    cosines = 1 / np.sqrt(1 + slopes**2 * (not small))
    basis = np.zeros((len(distances), SIZE + 1, rises.size))
    basis[:, 0], basis[:, _LENGTH], basis[:, SIZE] = cosines, slopes * cosines, 1.0
    for n in (*range(1, _LENGTH), *range(_LENGTH + 1, 2 * _LENGTH)):
        basis[:, n] = basis[:, n - 1] * basis[:, _LENGTH] ** 2
    if parts & LOGARITHM:
        basis[:, SIZE - 1] = np.arcsinh(slopes)
    used = (
        np.repeat([parts & EVEN, parts & ODD, parts & LOGARITHM, 1], [_LENGTH, _LENGTH, 1, 1]) > 0
    )
    basis, wanted = basis[:, used], values.transpose(1, 2, 0)
    # The ridge keeps the coefficients, and with them the round-off, as small as can be.
    turned = basis.swapaxes(1, 2)
    gram = basis @ turned + _ROUND_OFF**2 * rises.size * np.eye(used.sum())
    fit = np.linalg.solve(gram, basis @ wanted)
    fit[:, :-1] = fit[:, :-1].astype(np.float32)
    sizes = (abs(fit) * abs(basis).max(axis=2, keepdims=True))[:, :-1].sum(axis=1)
    misfit = np.ptp(turned @ fit - wanted, axis=1) / 2 + _ROUND_OFF * sizes
    curves = np.zeros((*values.shape[:2], SIZE + 1))
    curves[..., used] = fit.transpose(2, 0, 1)
    return curves[..., :-1], curves[..., -1], misfit.sum(axis=1)


def add_curves(
    out: Array,
    heights: Array,
    surface: Array,
    density: Array | None,
    curves: Curves,
    window: tuple[int, int, int, int],
    rows: tuple[Array, Array],
    signs: Array | None = None,
    mirrors: Mirrors = _NO_MIRRORS,
) -> None:
    """
    As `add_tabulated`, or with ``signs`` and no ``density``, as `add_tabulated_pairs`.

    ``window`` is the first row, the rows' end, the first column and the columns' end of ``out``.
    """
    if len(curves.offsets):
        # Densities of any size must stay within the range of single precision.
        unit = 1.0 if density is None else float(abs(density).max()) or 1.0
        masses = None if density is None else _in_two_parts(density / unit)[0]
        factors = np.array(
            [np.full(len(out), unit), np.zeros(len(out)) if signs is None else signs]
        )
        sums = aligned((2, len(out), (out.shape[2] // _RUN + 2) * _RUN), np.float32)
        angles, blended = (
            aligned((3, sums.shape[2]), np.float32),
            np.empty((_FLUSH, curves.terms.shape[2]), np.float32),
        )
        sums[...] = angles[...] = 0
        scratch = sums, angles, blended, aligned((1, sums.shape[2]), np.float32)
        own = _in_two_parts(heights)
        model = own, own if surface is heights else _in_two_parts(surface), masses
        inverses = (1 / curves.distances).astype(np.float32)
        _add_curves(
            out,
            *model,
            curves,
            mirrors,
            inverses,
            window,
            rows,
            factors,
            None if signs is None else True,
            scratch,
        )


def _in_two_parts(heights: Array) -> Array:
    """Heights in single precision, and what that leaves of them. Zeros follow the last row."""
    parts = np.empty((2, len(heights) + 1 + _RUN // heights.shape[1], heights.shape[1]), np.float32)
    parts[:, len(heights) :] = 0
    parts[0, : len(heights)] = heights
    np.subtract(heights, parts[0, : len(heights)], out=parts[1, : len(heights)])
    return parts


@on_vectors(_RUN)
def _find_slopes(
    angles: Address, cell: Address, cell_rest: Any, own: Address, own_rest: Any, inverse: Address
) -> None:
    """Set the cosine to 1 and the sine to the tangent. The heights' second parts lie further on."""
    rest = cell.moved(cell_rest, 1)[0] - own.moved(own_rest, 1)[0]
    angles[0], angles[1] = angles.constant(1), (cell[0] - own[0] + rest) * inverse.number(0)


@on_vectors(_RUN)
def _find_angles(angles: Address) -> None:
    """Turn those into the true cosine and sine."""
    one, slope = angles.constant(1), angles[1]
    cosine = one / square_root(one + slope * slope)
    angles[0], angles[1] = cosine, slope * cosine


@on_vectors(_RUN)
def _find_logarithms(angles: Address) -> None:
    """The inverse hyperbolic sine of the tangent, which follows the cosine and the sine."""
    constant, cosine, sine = angles.constant, angles[0], angles[1]
    size = where(sine > constant(0), sine, -sine)
    mantissa, exponent = split_exponent((constant(1) + size) / cosine)
    total = _horner(list(map(constant, _LOG)), mantissa - constant(1))
    total += exponent * constant(math.log(2))
    angles[2] = where(sine > constant(0), total, -total)


@on_vectors(_RUN)
def _add_images(total: Address, cell: Address, south: Any, west: Any, signs: Address) -> None:
    """The density of a cell, plus those of its three images with their signs."""
    images = cell.moved(south, 1), cell.moved(west, 1), cell.moved(south, 1).moved(west, 1)
    total[0] = sum((signs.number(n) * image[0] for n, image in enumerate(images)), cell[0])


def _horner(coefficients: list[Any], x: Any) -> Any:
    return functools.reduce(lambda total, term: total * x + term, coefficients[::-1])


def _curve_adder(odd: bool, paired: bool) -> Any:
    """The formula that adds one half of a curve, times a density or else to a second sum too."""

    @on_vectors(_RUN)
    def add(total: Address, other: Address, angles: Address, curve: Address) -> None:
        terms = [curve.number(odd * _LENGTH + n) for n in range(_LENGTH)]
        value = _horner(terms, angles[1] ** 2) * angles[int(odd)]
        if odd:
            value += curve.number(SIZE - 1) * angles[2]
        total[0] += value if paired else value * other[0]
        if paired:
            other[0] += value

    return add


_add_even, _add_odd = _curve_adder(False, False), _curve_adder(True, False)
_add_even_pair, _add_odd_pair = _curve_adder(False, True), _curve_adder(True, True)


@bare_kernel
def _add_curves(
    out: Array,
    heights: Array,
    surface: Array,
    density: Array | None,
    curves: Curves,
    mirrors: Mirrors,
    inverses: Array,
    window: tuple[int, int, int, int],
    rows: tuple[Array, Array],
    factors: Array,
    pairs: bool | None,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """
    Offsets on one row are taken together, so that all they touch stays in the first cache.

    Either ``density`` or ``pairs`` is None, and Numba then does not compile its branch.
    """
    paired = pairs is not None
    (sums, work, blended, folded), (blend, active), offsets = scratch, rows, curves.offsets
    every, (row_start, row_end, first_column, column_end) = 0, window
    for f in range(len(out)):
        every |= curves.parts[f]
    steps, line, start = mirrors.steps, sums.shape[2], 0
    while start < len(offsets):
        north, end = offsets[start, 0], start + 1
        while end < min(start + _FLUSH, len(offsets)) and offsets[end, 0] == north:
            end += 1
        first_row = row_start - paired * north
        for row in range(first_row, row_end):
            for o in range(start, end):
                if row == first_row or len(curves.terms) > 1:
                    blend_terms(blended[o - start], curves.terms, o, blend[row])
                if active.size and not active[row, o]:
                    continue
                east, inverse = offsets[o, 1], address(inverses, o)
                here, there = row * heights.shape[2], (row + north) * surface.shape[2] + east
                # The last run may overshoot, but only into columns that are not wanted.
                first, last = (
                    first_column - paired * max(east, 0),
                    column_end - paired * min(east, 0),
                )
                # Each step has a loop of its own along the row, which is then free of branches.
                runs = (last - first + _RUN - 1) // _RUN
                here, there = here + first, there + first
                for n in range(runs):
                    angles = address(work, 3 * _RUN * n)
                    cell, own = (
                        address(surface, there + _RUN * n),
                        address(heights, here + _RUN * n),
                    )
                    _find_slopes(angles, cell, surface.size // 2, own, heights.size // 2, inverse)
                    if not curves.small:
                        _find_angles(angles)
                for n in range(runs if every & LOGARITHM else 0):
                    _find_logarithms(address(work, 3 * _RUN * n))
                for f in range(len(out)):
                    curve = address(blended, (o - start) * blended.shape[1] + f * SIZE)
                    even, odd = (
                        runs * (curves.parts[f] & EVEN > 0),
                        runs * (curves.parts[f] & ODD > 0),
                    )
                    here = f * line + first
                    if pairs is not None:
                        other = (len(out) + f) * line + first + east
                        for i in range(0, even * _RUN, _RUN):
                            total, mirror = address(sums, here + i), address(sums, other + i)
                            _add_even_pair(total, mirror, address(work, 3 * i), curve)
                        for i in range(0, odd * _RUN, _RUN):
                            total, mirror = address(sums, here + i), address(sums, other + i)
                            _add_odd_pair(total, mirror, address(work, 3 * i), curve)
                    if density is not None:
                        masses, other = density, there
                        if len(steps):
                            south = steps[o, 0] * surface.shape[2]
                            signs = address(mirrors.signs, 3 * (o * len(out) + f))
                            for i in range(0, runs * _RUN, _RUN):
                                cell = address(density, there + i)
                                _add_images(address(folded, i), cell, south, steps[o, 1], signs)
                            masses, other = folded, 0
                        for i in range(0, even * _RUN, _RUN):
                            mass = address(masses, other + i)
                            _add_even(address(sums, here + i), mass, address(work, 3 * i), curve)
                        for i in range(0, odd * _RUN, _RUN):
                            mass = address(masses, other + i)
                            _add_odd(address(sums, here + i), mass, address(work, 3 * i), curve)
            for side in range(1 + paired):
                for f in range(len(out)):
                    result, partial = out[f, row + side * north], sums[side, f]
                    factor = factors[side, f]
                    for x in range(np.uint64(first_column), np.uint64(column_end)):
                        result[x] += factor * partial[x]
                        partial[x] = 0
        start = end
