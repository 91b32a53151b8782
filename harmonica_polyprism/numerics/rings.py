"""Arrays whose last entry is followed by the first, such as a polygon's vertices."""

import numpy as np

from .arrays import Array


def rolled(values: Array, shift: int) -> Array:
    """``numpy.roll`` along the first axis, by one place, without its cost for each call."""
    return np.concatenate([values[-shift:], values[:-shift]])
