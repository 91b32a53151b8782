"""Kernels that only borrow their arrays."""

from typing import Any

from .jit import Function, kernel


def borrowing_kernel(function: Function) -> Function:
    """
    Like ``kernel``, for code that neither allocates nor returns an array.

    It and all that it calls then do without Numba's atomic reference counts, which otherwise take
    a quarter of the compilation and nearly half of a prism's set-up.
    """
    compiled: Any = kernel(function)
    compiled.targetoptions["_nrt"] = False
    return compiled
