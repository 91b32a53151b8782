"""
A Numba type that holds sixteen doubles in vector registers.

LLVM packs only innermost loops, and only when its cost model agrees. Arithmetic on ``Lanes`` is
packed by construction, also inside recurrences whose length is known only at run time, and LLVM
maps it to whatever vectors the processor has. Lanes mix with floats in ``+ - * /`` and in
comparisons, which give masks that combine with ``&`` and ``|``.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

# Two AVX-512 registers or four of AVX2: enough independent work to hide a multiply-add's latency.
WIDTH = 16

# These exist only in compiled code; the names are for annotations.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class _VectorType(types.Type):
    """Numba's name for one LLVM vector type."""


lanes_type = _VectorType("polyprism_lanes")
mask_type = _VectorType("polyprism_mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, DOUBLES if vector == lanes_type else _FLAGS)


def spread(builder: Any, value: Any) -> Any:
    """Copy a double into every lane; leave a vector as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(DOUBLES(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _define(operations: list[Any], cases: list[Any], emit: Callable[..., Any]) -> None:
    """Teach Numba some Python operators, for the signatures in ``cases``."""

    def lower(context: Any, builder: Any, case: Any, values: Any) -> Any:
        return emit(builder, *(spread(builder, value) for value in values))

    for operation in operations:
        infer_global(operation)(type("LanesTemplate", (ConcreteTemplate,), {"cases": cases}))
        for case in cases:
            lower_builtin(operation, *case.args)(lower)


def call_llvm(name: str, result: Any = DOUBLES) -> Callable[..., Any]:
    """Emit a call to one of LLVM's own functions of a vector."""

    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(result, [DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


def _define_operators() -> None:
    mixed = [(lanes_type, lanes_type), (lanes_type, types.float64), (types.float64, lanes_type)]
    for name, code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        _define(
            [getattr(operator, name), getattr(operator, f"i{name}")],
            [signature(lanes_type, *pair) for pair in mixed],
            lambda builder, a, b, code=code: getattr(builder, code)(a, b, flags=["contract"]),
        )
    for name, code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
        _define(
            [getattr(operator, name)],
            [signature(mask_type, *pair) for pair in mixed],
            lambda builder, a, b, code=code: builder.fcmp_ordered(code, a, b),
        )
    _define([operator.and_], [signature(mask_type, mask_type, mask_type)], ir.IRBuilder.and_)
    _define([operator.or_], [signature(mask_type, mask_type, mask_type)], ir.IRBuilder.or_)
    _define([operator.neg], [signature(lanes_type, lanes_type)], ir.IRBuilder.fneg)
    _define([abs], [signature(lanes_type, lanes_type)], call_llvm("fabs"))


_define_operators()


def _primitive(case: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """What ``intrinsic`` expects, from a signature and a function of the builder and operands."""
    return case, lambda context, builder, _, values: emit(builder, *values)


def _operand(kind: Any) -> Any:
    return lanes_type if kind == lanes_type else types.float64


def _address(context: Any, builder: Any, case: Any, values: Any) -> Any:
    data = context.make_array(case.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), DOUBLES.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, case: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, case, values), align=8)

    return lanes_type(array, types.intp), emit


@intrinsic
def _store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, case: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, case, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes_type), emit


@intrinsic
def _splat(typing: Any, value: Any) -> Any:
    return _primitive(lanes_type(types.float64), spread)


@intrinsic
def _where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def emit(builder: Any, flags: Any, a: Any, b: Any) -> Any:
        return builder.select(flags, spread(builder, a), spread(builder, b))

    return _primitive(lanes_type(mask_type, _operand(chosen), _operand(other)), emit)


@intrinsic
def _sqrt(typing: Any, value: Any) -> Any:
    return _primitive(lanes_type(lanes_type), call_llvm("sqrt"))


@intrinsic
def _bits(typing: Any, mask: Any) -> Any:
    def emit(builder: Any, flags: Any) -> Any:
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return _primitive(types.int64(mask_type), emit)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Reduce the lanes to one number by halving."""
    index, count = ir.IntType(32), WIDTH
    while count := count // 2:
        low, high = (
            builder.shuffle_vector(
                value, value, ir.VectorType(index, count)(list(range(start, start + count)))
            )
            for start in (0, count)
        )
        value = combine(low, high)
    return builder.extract_element(value, index(0))


@intrinsic
def _total(typing: Any, value: Any) -> Any:
    return _primitive(types.float64(lanes_type), lambda builder, a: _fold(builder, a, builder.fadd))


@intrinsic
def _least(typing: Any, value: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        return _fold(builder, a, lambda p, q: builder.select(builder.fcmp_ordered("<", p, q), p, q))

    return _primitive(types.float64(lanes_type), emit)


@intrinsic
def _binade(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, case: Any, values: Any) -> Any:
        shift = _INTEGERS([_MANTISSA_BITS] * WIDTH)
        biased = builder.lshr(builder.bitcast(values[0], _INTEGERS), shift)
        # AVX2 converts only 32-bit integers.
        narrow = builder.trunc(biased, ir.VectorType(ir.IntType(32), WIDTH))
        bias = DOUBLES([float(_EXPONENT_BIAS)] * WIDTH)
        exponent = builder.fsub(builder.sitofp(narrow, DOUBLES), bias)
        power = builder.bitcast(builder.shl(biased, shift), DOUBLES)
        return context.make_tuple(builder, case.return_type, [exponent, power])

    return types.UniTuple(lanes_type, 2)(lanes_type), emit


@intrinsic
def _float_bits(typing: Any, value: Any) -> Any:
    return _primitive(types.int64(types.float64), lambda b, a: b.bitcast(a, ir.IntType(64)))


#: ``load(array, start)`` reads from a C-contiguous float64 array, by flat index and unchecked.
load: Callable[[Any, int], Lanes] = _load
#: ``store(array, start, lanes)`` writes likewise.
store: Callable[[Any, int, Lanes], None] = _store
#: The same number in every lane.
splat: Callable[[float], Lanes] = _splat
#: As ``numpy.where``.
where: Callable[[Mask, Lanes, Lanes], Lanes] = _where
sqrt: Callable[[Lanes], Lanes] = _sqrt
#: A mask as an integer, lane 0 in the lowest bit.
bits: Callable[[Mask], int] = _bits
#: The sum, and the minimum, over the lanes.
total: Callable[[Lanes], float] = _total
least: Callable[[Lanes], float] = _least
#: For positive lanes, ``e = floor(log2(x))`` and ``2**e``.
binade: Callable[[Lanes], tuple[Lanes, Lanes]] = _binade
#: The bit pattern of one double.
float_bits: Callable[[float], int] = _float_bits
#: The starting value of an integer variable. Given a bare literal, Numba compiles each function
#: that the variable is passed to twice.
variable: Any = np.int64
