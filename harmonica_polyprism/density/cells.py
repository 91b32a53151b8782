"""Fit a law with gridded parameters: a polynomial for each cell, on pieces that all share."""

from collections.abc import Callable

import numpy as np

from ..memory import check_memory
from ..numerics.arrays import Array, Indices
from ..numerics.chebyshev import chebyshev_to_powers
from ..threads import serial_blas
from .approximation import RELATIVE_ERROR, split_at_breaks
from .laws import DensityLaw
from .sampling import DEGREE, END_ULPS, NODES, TO_SERIES, ulp

# This many cells are sampled together, so that their samples stay in the cache.
_BATCH = 1024
# In metres. A cell also gets the pieces this near its range, for a derivative at its very end.
_MARGIN = 1e-6
# Each halving gains a factor of two on a pole or a short decay, so few laws need ten.
_MAX_HALVINGS = 200


def fit_cells(
    law: DensityLaw, low: Array, high: Array, describe: Callable[[int], str]
) -> tuple[Array, Array, Array]:
    """
    Approximate each cell's law on its range of ``u = -depth``, to 1e-10 of the largest value.

    The law's arrays, ``low`` and ``high`` have an entry for each cell, and ``describe`` names one.
    A piece is halved until it fits every cell that reaches it. The other cells get zeros there,
    since their laws may have no value beyond their own ranges.

    Returns the ends of the pieces, ascending; the coefficients by piece, power and cell, in a
    variable that runs from -1 to 1 over the piece; and each cell's values at the ends of its range.
    """
    law._check_ranges(low, high, describe)
    _, starts, stops = split_at_breaks(low.min()[None], high.max()[None], -law._breaks()[::-1])
    with np.errstate(all="ignore"):
        inset = np.minimum(END_ULPS * ulp(low, high), (high - low) / 2)
        ends = law._evaluate(-np.array([low + inset, high - inset]))
        if not (finite := np.isfinite(ends).all(axis=0)).all():
            raise ValueError(
                f"The law given for {describe(int(finite.argmin()))} overflows. Laws take depth "
                "downward from origin, in metres: check it and the law's parameters."
            )
    scale, halvings, edges = float(abs(ends).max()), 0, [starts[0]]
    done: list[tuple[Indices, Array]] = []
    waiting = list(zip(starts, stops, strict=True))[::-1]
    while waiting:
        start, stop = waiting.pop()
        check_memory(
            8 * low.size * (NODES.size + 3 * (DEGREE + 1) * (len(done) + 1)),
            f"A law with its own parameters in {low.size:,} cells",
            "Crop or coarsen the grid, or give the law plain numbers.",
        )
        cells = np.flatnonzero((low < stop + _MARGIN) & (high > start - _MARGIN))
        with np.errstate(all="ignore"), serial_blas:
            # A table or a polynomial may be largest between the ends of a range.
            inner = np.clip(start + (stop - start) / 2, low + inset, high - inset)
            scale = max(scale, float(abs(law._evaluate(-inner)).max()))
            series, sizes = _interpolate(law, cells, start, stop)
            tails = np.cumsum(sizes[::-1])[::-1]
            allowance = RELATIVE_ERROR / 8 * scale + np.finfo(float).tiny
            if tails[DEGREE + 1] <= allowance:
                terms = max(int((tails > allowance).sum()), 1)
                done.append((cells, chebyshev_to_powers(terms) @ series[:terms]))
                edges.append(stop)
                continue
        if (halvings := halvings + 1) > _MAX_HALVINGS:
            worst = int(cells[np.nan_to_num(abs(series[DEGREE + 1 :]), nan=np.inf).max(0).argmax()])
            raise ValueError(
                f"The law given for {describe(worst)} changes too fast near depth {-start:g} m to "
                "be approximated together with the other cells. Check its parameters there."
            )
        middle = start + (stop - start) / 2
        waiting += [(middle, stop), (start, middle)]
    coefficients = np.zeros((len(done), max(len(powers) for _, powers in done), low.size))
    for piece, (cells, powers) in zip(coefficients, done, strict=True):
        piece[: len(powers), slice(None) if cells.size == low.size else cells] = powers
    return np.array(edges), coefficients, ends


def _interpolate(law: DensityLaw, cells: Indices, start: Array, stop: Array) -> tuple[Array, Array]:
    """The Chebyshev series of some cells on one piece, and the largest size of each term."""
    half = (stop - start) / 2
    inset = min(END_ULPS * ulp(start, stop), half)
    depths = -np.clip(start + half * (NODES + 1), start + inset, stop - inset)[:, None]
    series, sizes = np.empty((NODES.size, cells.size)), np.zeros(NODES.size)
    for first in range(0, cells.size, _BATCH):
        batch = slice(first, first + _BATCH)
        series[:, batch] = part = TO_SERIES.T @ law._take(cells[batch])._evaluate(depths)
        sizes = np.maximum(sizes, abs(part).max(axis=1))
    return series, sizes
