"""
Formulas on lanes, compiled by running them once in Python.

While a `traced` function runs, each operation on its `Packed` arguments emits one LLVM instruction.
Loops over axes or powers so unroll, plain Python can build a formula from tables, and Numba has no
types to infer, which is most of what compiling costs.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

Function = TypeVar("Function", bound=Callable[..., Any])

# Two AVX-512 registers or four of AVX2: enough independent work to hide a multiply-add's latency.
WIDTH = 16
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _VectorType(types.Type):
    """Numba's name for one LLVM vector type."""


lanes_type = _VectorType("polyprism_lanes")
mask_type = _VectorType("polyprism_mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, DOUBLES if vector == lanes_type else _FLAGS)


def spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """Copy a number into every lane; leave a vector as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, width)(None))


def call_llvm(name: str) -> Callable[..., Any]:
    """Emit a call to one of LLVM's own functions of a vector."""

    def emit(builder: Any, value: Any) -> Any:
        kind, full = (
            ir.FunctionType(value.type, [value.type]),
            f"llvm.{name}.v{value.type.count}f64",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [value])

    return emit


def _arithmetic(code: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def apply(a: Any, b: Any) -> Any:
        if code == "fmul" and isinstance(b, int | float) and b == 1:
            return a
        if code == "fadd" and isinstance(b, int) and b == 0:  # The start of Python's sum.
            return a
        return Packed(getattr(Packed.builder, code)(raw(a), raw(b), flags=["contract"]))

    return apply, apply if code in ("fadd", "fmul") else lambda a, b: apply(b, a)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda a, b: Packed(Packed.builder.fcmp_ordered(sign, raw(a), raw(b)))


class Packed:
    """Lanes or a mask within a traced function. Numba compiles one function at a time."""

    builder: Any = None
    width = WIDTH
    __array_ufunc__ = None  # NumPy's numbers then leave the operation to us.

    def __init__(self, value: Any) -> None:
        self.value = value

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))

    def __neg__(self) -> "Packed":
        return Packed(self.builder.fneg(self.value))

    def __abs__(self) -> "Packed":
        return Packed(call_llvm("fabs")(self.builder, self.value))

    def __and__(self, other: "Packed") -> "Packed":
        return Packed(self.builder.and_(self.value, other.value))

    def __or__(self, other: "Packed") -> "Packed":
        return Packed(self.builder.or_(self.value, other.value))

    def __bool__(self) -> bool:
        raise TypeError("A traced function cannot branch on its lanes. Use where.")


def raw(value: Any) -> Any:
    """The LLVM vector of lanes or of a constant."""
    if isinstance(value, Packed):
        return value.value
    return ir.VectorType(ir.DoubleType(), Packed.width)([float(value)] * Packed.width)


def traced(function: Function, *, long: bool = False) -> Function:
    """
    Let kernels and other traced functions call a function of lanes, which is inlined.

    It takes and returns lanes, masks and tuples of them. Numbers arrive as lanes, and None as it
    is. A ``long`` one loops over one register's worth of lanes at a time: with all of them at once
    its values would not fit into the registers.
    """

    def run(builder: Any, width: int, arguments: Any) -> Any:
        Packed.builder, Packed.width = builder, width
        return _each(raw, function(*_each(lambda v: Packed(spread(builder, v, width)), arguments)))

    @functools.cache
    def result_type(kinds: tuple[Any, ...]) -> Any:
        draft = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "draft")
        masks = _FLAGS(None)
        blanks = _each(lambda k: masks if k in (mask_type, types.boolean) else DOUBLES(None), kinds)
        return _numba_type(run(ir.IRBuilder(draft.append_basic_block()), WIDTH, blanks))

    def generic(_: Any, kinds: Any, keywords: Any) -> Any:
        return signature(result_type(tuple(kinds)), *kinds)

    def lower(context: Any, builder: Any, case: Any, values: Any) -> Any:
        arguments = [
            _unpack(context, builder, *pair) for pair in zip(case.args, values, strict=True)
        ]
        if long:
            width = 8 if "+avx512f" in context.codegen().magic_tuple()[2] else 4
            results = _in_steps(builder, width, run, tuple(arguments))
        else:
            results = run(builder, WIDTH, tuple(arguments))
        return _pack(context, builder, case.return_type, results)

    template = type("TracedTemplate", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def traced_long(function: Function) -> Function:
    """As `traced`, for a formula of a hundred operations or more."""
    return traced(function, long=True)


def _each(change: Callable[[Any], Any], nest: Any) -> Any:
    """Apply a function to the leaves of nested tuples, or of their Numba types."""
    if nest is None or nest is types.none:
        return None
    if isinstance(nest, tuple | list | types.BaseTuple):
        return tuple(_each(change, part) for part in nest)
    return change(nest)


def _is_mask(value: Any) -> bool:
    return bool(value.type.element == ir.IntType(1))


def _numba_type(nest: Any) -> Any:
    if isinstance(nest, tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in nest])
    return mask_type if _is_mask(nest) else lanes_type


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return tuple(_unpack(context, builder, *part) for part in parts)
    if kind in (lanes_type, mask_type, types.boolean):
        return value
    return None if kind is types.none else context.cast(builder, value, kind, types.float64)


def _pack(context: Any, builder: Any, kind: Any, nest: Any) -> Any:
    if not isinstance(nest, tuple):
        return nest
    parts = [_pack(context, builder, *part) for part in zip(kind, nest, strict=True)]
    return context.make_tuple(builder, kind, parts)


def _in_steps(builder: Any, width: int, run: Callable[..., Any], arguments: Any) -> Any:
    """Emit a loop over parts of the lanes, which pass through the stack. Masks only come out."""
    part = ir.VectorType(ir.DoubleType(), width)

    def stored(value: Any) -> Any:
        return cgutils.alloca_once_value(builder, value) if value.type == DOUBLES else value

    def address(slot: Any) -> Any:
        return builder.gep(builder.bitcast(slot, part.as_pointer()), [loop.index])

    def read(slot: Any) -> Any:
        return builder.load(address(slot)) if slot.type.is_pointer else slot

    def write(value: Any) -> Any:
        slot = cgutils.alloca_once(builder, DOUBLES)
        masks.append(_is_mask(value))
        builder.store(builder.sitofp(value, part) if masks[-1] else value, address(slot))
        return slot

    def whole(slot: Any) -> Any:
        value = builder.load(slot)
        return builder.fcmp_ordered("<", value, DOUBLES(None)) if next(kinds) else value

    slots = _each(stored, arguments)
    masks: list[bool] = []
    with cgutils.for_range(builder, ir.IntType(64)(WIDTH // width)) as loop:
        results = _each(write, run(builder, width, _each(read, slots)))
    kinds: Iterator[bool] = iter(masks)
    return _each(whole, results)
