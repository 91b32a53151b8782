"""Conversions between Chebyshev series, powers, and values at Chebyshev's nodes."""

import functools

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .arrays import Array

MAX_DEGREE = 40


def chebyshev_to_powers(terms: int) -> Array:
    """The matrix that turns so many Chebyshev coefficients into those of ascending powers."""
    matrix = np.eye(terms)
    for degree in range(2, terms):
        matrix[:, degree] = 2 * np.roll(matrix[:, degree - 1], 1) - matrix[:, degree - 2]
    return matrix


#: Row j holds the ascending powers of T_j.
CHEBYSHEV_TO_POWERS = chebyshev_to_powers(MAX_DEGREE + 1).T.copy()


def powers_to_chebyshev(count: int) -> Array:
    """A square matrix whose row n holds the Chebyshev series of s**n."""
    table = np.eye(count)
    for n in range(2, count):
        table[n, : n + 1] = np.polynomial.chebyshev.chebmulx(table[n - 1, :n])
    return table


@functools.cache
def values_to_chebyshev(count: int) -> Array:
    """The matrix that turns values at so many nodes of the first kind, rising, into a series."""
    return np.asarray(np.linalg.inv(chebvander(chebpts1(count), count - 1)))


def lagrange_weights(nodes: Array, values: Array) -> Array:
    """The weight of each of an interval's Chebyshev nodes at some values, on a new first axis."""
    if nodes.size == 1:
        return np.ones((1, *values.shape))
    half = (nodes[-1] - nodes[0]) / (2 * chebpts1(nodes.size)[-1])
    series = chebvander((values - nodes.mean()) / half, nodes.size - 1)
    return np.tensordot(values_to_chebyshev(nodes.size), series, (0, -1))
