"""Tables that turn a density's Chebyshev series into powers and back."""

import numpy as np

from .arrays import Array

MAX_DEGREE = 40

#: Row j holds the ascending powers of T_j.
CHEBYSHEV_TO_POWERS = np.eye(MAX_DEGREE + 1)
for _j in range(2, MAX_DEGREE + 1):
    CHEBYSHEV_TO_POWERS[_j] = 2 * np.roll(CHEBYSHEV_TO_POWERS[_j - 1], 1)
    CHEBYSHEV_TO_POWERS[_j] -= CHEBYSHEV_TO_POWERS[_j - 2]


def powers_to_chebyshev(count: int) -> Array:
    """A square matrix whose row n holds the Chebyshev series of s**n."""
    table = np.eye(count)
    for n in range(2, count):
        table[n, : n + 1] = np.polynomial.chebyshev.chebmulx(table[n - 1, :n])
    return table
