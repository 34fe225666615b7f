"""The weight below a plane, in single precision and vector instructions. It says when that precision is not enough."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from jcaroc.jit.simd import fetch_soon

# Rows are read in two halves of so many lanes, which share the loop over the columns and the sums' registers.
_LANES = 32
ROWS_AT_ONCE = 2 * _LANES
MOST_ROWS = 32 * _LANES  # so that each lane's sum of bytes fits in 16 bits

_INDEX, _INT = ir.IntType(64), ir.IntType(32)
_FLOATS, _BYTES, _SUMS, _WORDS = (
    ir.VectorType(each, _LANES) for each in (ir.FloatType(), ir.IntType(8), ir.IntType(16), _INT)
)
_operation: Callable[[Any], Any] = intrinsic
_build: Any = cgutils


@_operation
def weight_below(
    _: Any, table: Any, start: Any, stop: Any, plane: Any, counts: Any, doubt: Any, ahead: Any
) -> Any:
    """The sum of `counts[start:stop]` over the rows below `plane`; or -1 if a row is within `doubt` of it.

    `table` is (columns + 1, rows), with the marker last. All arrays are contiguous. The counts that lie `ahead`
    bytes further on are fetched into the cache meanwhile, since the processor does not foresee so long a stride.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, plane, counts = (
            context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 3, 4)
        )
        stride = builder.extract_value(table.shape, 1)

        def load(array: Any, at: Any, kind: Any) -> Any:
            return builder.load(
                builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer()), align=1
            )

        def column(j: Any, row: Any) -> Any:
            return load(table, builder.add(builder.mul(j, stride), row), _FLOATS)

        def call(name: str, returned: Any, *arguments: Any) -> Any:
            kind = ir.FunctionType(returned, [each.type for each in arguments])
            function = _build.get_or_insert_function(builder.module, kind, f"llvm.{name}")
            return builder.call(
                function,
                arguments,
                fastmath=("fast",)
                * isinstance(getattr(returned, "element", returned), ir.FloatType),
            )

        total = _build.alloca_once_value(builder, _SUMS(None))
        nearest = _build.alloca_once_value(builder, _FLOATS([2.0**100] * _LANES))
        rests = [_build.alloca_once(builder, _FLOATS) for _ in range(2)]

        def subtract_term(j: Any, halves: Any) -> None:
            slope = load(plane, j, ir.FloatType())
            slopes = builder.insert_element(_FLOATS(ir.Undefined), slope, _INT(0))
            slopes = builder.shuffle_vector(slopes, slopes, _WORDS(None))
            for row, rest in halves:
                term = builder.fmul(column(j, row), slopes, flags=("contract",))
                builder.store(builder.fsub(builder.load(rest), term, flags=("contract",)), rest)

        def tally(row: Any, residual: Any) -> None:
            is_below = builder.fcmp_ordered("<", residual, _FLOATS(None))
            weights = builder.select(is_below, load(counts, row, _BYTES), _BYTES(None))
            builder.store(builder.add(builder.load(total), builder.zext(weights, _SUMS)), total)
            distance = call("fabs.v32f32", _FLOATS, residual)
            builder.store(call("minnum.v32f32", _FLOATS, builder.load(nearest), distance), nearest)

        start, stop = values[1:3]
        with _build.for_range_slice(builder, start, stop, _INDEX(ROWS_AT_ONCE)) as (first, _):
            halves = list(zip((first, builder.add(first, _INDEX(_LANES))), rests, strict=True))
            fetch_soon(builder, builder.gep(counts.data, [builder.add(first, values[6])]))
            for row, rest in halves:
                builder.store(column(plane.nitems, row), rest)
            with _build.for_range(builder, plane.nitems) as loop:
                subtract_term(loop.index, halves)
            for row, rest in halves:
                tally(row, builder.load(rest))
        least = call("vector.reduce.fmin.v32f32", ir.FloatType(), builder.load(nearest))
        weight = call("vector.reduce.add.v32i32", _INT, builder.zext(builder.load(total), _WORDS))
        return builder.select(builder.fcmp_ordered(">", least, values[5]), weight, _INT(-1))

    index = types.int64
    return types.int32(table, index, index, plane, counts, types.float32, index), generate
