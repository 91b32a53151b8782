"""
Traced formulas that work in place on vectors of either precision (compare `tracing.traced`).

They take addresses and whole numbers, and return nothing. The precision is that of the arrays.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from .arrays import Array
from .tracing import Function, Packed, spread

_LONG = ir.IntType(64)


@intrinsic
def _address(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, case: Any, values: Any) -> Any:
        data = context.make_array(case.args[0])(context, builder, values[0]).data
        return builder.gep(data, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), emit


#: In a kernel, the place of a flat index in a C-contiguous array. Nothing checks its bounds.
address: Callable[[Any, int], Any] = _address


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """An empty array that starts on a line of the cache, so that its vectors straddle none."""
    memory = np.empty(math.prod(shape) + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return np.asarray(memory[start : start + math.prod(shape)].reshape(shape))


class Address:
    """A place in an array, within a formula. Indexing it reads or writes consecutive vectors."""

    def __init__(self, pointer: Any, width: int) -> None:
        self.pointer, self.vector = pointer, ir.VectorType(pointer.type.pointee, width)

    def moved(self, stride: Any, times: int) -> "Address":
        """The place so many strides further on. A stride counts numbers, not vectors."""
        offset = Packed.builder.mul(stride, _LONG(times))
        return Address(Packed.builder.gep(self.pointer, [offset]), self.vector.count)

    def number(self, index: int) -> Any:
        """One number of the array, in every lane."""
        value = Packed.builder.load(Packed.builder.gep(self.pointer, [_LONG(index)]))
        return Packed(spread(Packed.builder, value, self.vector.count))

    def constant(self, value: float) -> Any:
        """A constant in the array's precision, in every lane."""
        return Packed(self.vector([float(value)] * self.vector.count))

    def _place(self, index: int) -> Any:
        first = Packed.builder.bitcast(self.pointer, self.vector.as_pointer())
        return Packed.builder.gep(first, [_LONG(index)])

    def __getitem__(self, index: int) -> Any:
        return Packed(Packed.builder.load(self._place(index), align=4))

    def __setitem__(self, index: int, value: Packed) -> None:
        Packed.builder.store(value.value, self._place(index), align=4)


def on_vectors(width: int) -> Callable[[Function], Function]:
    """Let kernels call a formula on vectors of ``width`` numbers. It is inlined."""

    def declare(function: Function) -> Function:
        def infer_type(*kinds: Any) -> Any:
            return types.none

        def lower(context: Any, builder: Any, case: Any, values: Any) -> Any:
            Packed.builder = builder
            function(*(Address(v, width) if v.type.is_pointer else v for v in values))
            return context.get_dummy_value()

        infer_type.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: infer_type)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return declare


def shuffled(first: Any, second: Any, lanes: list[int]) -> Any:
    """The listed lanes of two vectors that are laid end to end."""
    order = ir.VectorType(ir.IntType(32), len(lanes))(lanes)
    return Packed(Packed.builder.shuffle_vector(first.value, second.value, order))


def widened(value: Any) -> Any:
    """A vector of either precision, in double."""
    doubles = ir.VectorType(ir.DoubleType(), value.value.type.count)
    return Packed(Packed.builder.fpext(value.value, doubles))


def square_root(value: Any) -> Any:
    """The square root, in single precision."""
    module, vector = Packed.builder.module, value.value.type
    name, kind = f"llvm.sqrt.v{vector.count}f32", ir.FunctionType(vector, [vector])
    function = module.globals.get(name) or ir.Function(module, kind, name)
    return Packed(Packed.builder.call(function, [value.value]))


def split_exponent(value: Any) -> tuple[Any, Any]:
    """For positive numbers in single precision, the m in [1, 2) and the e of ``m·2**e``."""
    builder, vector = Packed.builder, value.value.type
    whole = ir.VectorType(ir.IntType(32), vector.count)
    fraction, one, shift = (whole([n] * vector.count) for n in (2**23 - 1, 127 << 23, 23))
    bits = builder.bitcast(value.value, whole)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, fraction), one), vector)
    exponent = builder.sitofp(builder.ashr(builder.sub(bits, one), shift), vector)
    return Packed(mantissa), Packed(exponent)
