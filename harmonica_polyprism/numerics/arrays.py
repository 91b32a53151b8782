"""The names of arrays in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.int64]


def plain(array: Array) -> Array:
    """An array as kernels take it: another layout, or a read-only one, would compile them anew."""
    return array if array.flags.carray else np.array(array, order="C")
