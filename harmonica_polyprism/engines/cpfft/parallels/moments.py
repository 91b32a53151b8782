"""The moments of each column's density in height, which are all that the convolutions need."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from ....numerics.arrays import Array
from ....numerics.gauss import gauss_rules
from ..model import Columns
from .design import Parallels


def add_point_moments(out: Array, design: Parallels, levels: Array, masses: Array) -> None:
    """Add ``masses·s**p`` to ``out[p]``, where s is a level about its centre, over ``half``."""
    s = (levels - design.source_centre) / design.half
    term = np.array(np.broadcast_to(masses, out.shape[1:]))
    for moment in out:
        moment += term
        term *= s


def add_column_moments(out: Array, design: Parallels, columns: Columns) -> None:
    """Add ``∫ρ·s**p`` over the levels of each column, by a Gauss rule on each piece."""
    lattice, terms = design.problem.lattice, columns.coefficients.shape[1]
    # The height is not quite linear in the level, for which a law gets one node more.
    (nodes,), (weights,) = gauss_rules(((len(out) + terms) // 2 + (terms > 1),))
    for (start, end, centre, half), series in zip(
        columns.pieces, columns.coefficients, strict=True
    ):
        ends = (
            np.clip(columns.origin + edge, columns.bottom, columns.top) for edge in (start, end)
        )
        low, high = map(lattice.levels, ends)
        filled = high > low
        for node, weight in zip(nodes, weights, strict=True) if filled.any() else ():
            levels, density = low + (high - low) * (1 + node) / 2, series[0]
            if terms > 1:
                u = lattice.heights(levels) - columns.origin
                density = polyval(filled * (u - centre) / half, series, tensor=False)
            add_point_moments(out, design, levels, density * (high - low) * (weight / 2))
