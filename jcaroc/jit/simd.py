"""Eight numbers at a time, for Numba's kernels.

The simplex works on a few dozen rows. Over so few, the loops that a compiler vectorises by itself
spend most of their time on entry checks and remainders. These operations become vector instructions
as written, on any processor. Nothing here checks bounds: arrays are padded to a multiple of `LANES`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8

# They exist in compiled code alone. Arithmetic and comparisons take a number on either side.
Vector: TypeAlias = Any
Mask: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _Packed(types.Type):
    def __init__(self, name: str, llvm: Any) -> None:
        self.llvm = llvm
        super().__init__(name)


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, kind.llvm)  # type: ignore[no-untyped-call]


_vector, _mask = _Packed("jcaroc_vector", _VECTOR), _Packed("jcaroc_mask", _MASK)
_operation: Callable[[Callable[..., Any]], Any] = intrinsic


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number in every lane. Vectors and masks stay as they are."""
    if isinstance(kind, _Packed):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _lanewise(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        operands = (_spread(context, builder, *each) for each in zip(kinds, values, strict=True))
        return emit(builder, *operands)

    return result(*kinds), generate


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the lanes that start at an index, in a contiguous array."""
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    first = builder.gep(array.data, [context.cast(builder, values[1], index, types.intp)])
    lanes = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(first, lanes.as_pointer())


@_operation
def load(_: Any, array: Any, index: Any) -> Any:
    """Load lanes from an array of float64, or of unsigned whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.load(_address(context, builder, signature, values), align=1)
        return lanes if array.dtype == types.float64 else builder.uitofp(lanes, _VECTOR)

    return (_vector(array, index), generate) if array.layout == "C" else None


@_operation
def gather(_: Any, array: Any, places: Any) -> Any:
    """Load each lane from its own place in an array of float64. The places are a vector of whole numbers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        indices, lanes = builder.fptosi(values[1], _INDICES), _VECTOR(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            address = builder.gep(data, [builder.extract_element(indices, lane)])
            lanes = builder.insert_element(lanes, builder.load(address), lane)
        return lanes

    is_fit = array.layout == "C" and array.dtype == types.float64
    return (_vector(array, places), generate) if is_fit else None


@_operation
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _spread(context, builder, value, values[2])
        builder.store(lanes, _address(context, builder, signature, values), align=1)

    is_fit = array.layout == "C" and array.dtype == types.float64
    return (types.void(array, index, value), generate) if is_fit else None


def fetch_soon(builder: Any, address: Any) -> None:
    """Emit a prefetch. LLVM's three codes mean: for reading, into the nearest cache, and as data."""
    operands = [builder.bitcast(address, cgutils.voidptr_t), *map(ir.IntType(32), (0, 3, 1))]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in operands])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)


@_operation
def filled(_: Any, number: Any) -> Any:
    return _lanewise(_vector, (number,), lambda _, lanes: lanes)


@_operation
def positions(_: Any) -> Any:
    """0, 1, 2 and so on."""
    return _lanewise(_vector, (), lambda _: _VECTOR([float(at) for at in range(LANES)]))


@_operation
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _lanewise(_vector, (mask, chosen, other), ir.IRBuilder.select)


@_operation
def root(_: Any, vector: Any) -> Any:
    return _lanewise(_vector, (vector,), lambda builder, lanes: _call(builder, "sqrt", lanes))


@_operation
def plus_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    """total + first * second, in one instruction where the processor has that, even under strict arithmetic."""

    def emit(builder: Any, *operands: Any) -> Any:
        return _call(builder, "fmuladd", *operands[1:], operands[0])

    return _lanewise(_vector, (total, first, second), emit)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_operation
def larger(_: Any, first: Any, second: Any) -> Any:
    return _lanewise(_vector, (first, second), _larger)


def _reduce(builder: Any, lanes: Any, combine: Callable[..., Any]) -> Any:
    while (half := lanes.type.count // 2) > 0:
        indices = ir.VectorType(ir.IntType(32), half)
        low = builder.shuffle_vector(lanes, lanes, indices(list(range(half))))
        high = builder.shuffle_vector(lanes, lanes, indices(list(range(half, 2 * half))))
        lanes = combine(builder, low, high)
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_operation
def summed(_: Any, vector: Any) -> Any:
    return _lanewise(types.float64, (vector,), lambda b, v: _reduce(b, v, ir.IRBuilder.fadd))


@_operation
def largest(_: Any, vector: Any) -> Any:
    return _lanewise(types.float64, (vector,), lambda b, v: _reduce(b, v, _larger))


@_operation
def bits(_: Any, mask: Any) -> Any:
    """A whole number with a bit for each lane, the first lane lowest."""

    def emit(builder: Any, lanes: Any) -> Any:
        return builder.zext(builder.bitcast(lanes, ir.IntType(LANES)), ir.IntType(64))

    return _lanewise(types.int64, (mask,), emit)


@_operation
def trailing_zeros(_: Any, number: Any) -> Any:
    """The place of a whole number's lowest bit that is set."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return number(number), generate


def _define(functions: tuple[Any, ...], result: _Packed, emit: Callable[..., Any]) -> None:
    """Give operators a meaning where any operand is a vector or a mask."""

    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            return result(*kinds) if any(isinstance(each, _Packed) for each in kinds) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(result, signature.args, emit)[1](context, builder, signature, values)

    operands = (_Packed,), (_Packed, _Packed), (_Packed, types.Number), (types.Number, _Packed)
    for function in functions:
        infer_global(function)(Typing)
        for kinds in operands:
            lower_builtin(function, *kinds)(generate)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, first, second: builder.fcmp_ordered(sign, first, second)


_define((operator.add, operator.iadd), _vector, ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), _vector, ir.IRBuilder.fsub)
_define((operator.mul,), _vector, ir.IRBuilder.fmul)
_define((operator.truediv,), _vector, ir.IRBuilder.fdiv)
_define((operator.neg,), _vector, ir.IRBuilder.fneg)
_define((abs,), _vector, lambda builder, lanes: _call(builder, "fabs", lanes))
_define((operator.lt,), _mask, _comparison("<"))
_define((operator.le,), _mask, _comparison("<="))
_define((operator.gt,), _mask, _comparison(">"))
_define((operator.ge,), _mask, _comparison(">="))
_define((operator.eq,), _mask, _comparison("=="))
_define((operator.and_, operator.iand), _mask, ir.IRBuilder.and_)
_define((operator.or_, operator.ior), _mask, ir.IRBuilder.or_)
_define((operator.xor,), _mask, ir.IRBuilder.xor)


@_operation
def pick(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """One of two numbers, without a branch for the processor to guess."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choice = builder.select(*values)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    kind = types.unliteral(other)
    return kind(condition, kind, kind), generate


def _choice(sign: str) -> Any:
    @_operation
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            compare = (
                builder.icmp_signed if isinstance(kind, types.Integer) else builder.fcmp_ordered
            )
            return builder.select(compare(sign, values[1], values[0]), values[1], values[0])

        return kind(kind, kind), generate

    return choose


# As `min` and `max` of two numbers, which Numba would compile as functions of their own.
least, most = _choice("<"), _choice(">")
