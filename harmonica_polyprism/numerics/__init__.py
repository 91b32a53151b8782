"""Compiling, lanes, wide floats, Gauss rules and series: what all engines compute with."""

from . import jit  # noqa: F401 (first, since it checks that Numba has what the others use)
