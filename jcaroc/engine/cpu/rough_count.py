"""The weight below a plane, in single precision and vector instructions. It says when that precision is not enough."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS_AT_ONCE = 32
MOST_ROWS = 32 * ROWS_AT_ONCE  # so that each lane's sum of bytes fits in 16 bits

_INDEX, _INT = ir.IntType(64), ir.IntType(32)
_FLOATS, _BYTES, _SUMS, _WORDS = (
    ir.VectorType(each, ROWS_AT_ONCE)
    for each in (ir.FloatType(), ir.IntType(8), ir.IntType(16), _INT)
)
_operation: Callable[[Any], Any] = intrinsic
_build: Any = cgutils


@_operation
def weight_below(
    _: Any, table: Any, start: Any, stop: Any, plane: Any, counts: Any, doubt: Any
) -> Any:
    """The sum of `counts[start:stop]` over the rows below `plane`; or -1 if a row is within `doubt` of it.

    `table` is (columns + 1, rows), with the marker last. All arrays are contiguous.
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
        nearest = _build.alloca_once_value(builder, _FLOATS([2.0**100] * ROWS_AT_ONCE))
        rest = _build.alloca_once(builder, _FLOATS)
        with _build.for_range_slice(builder, values[1], values[2], _INDEX(ROWS_AT_ONCE)) as (
            row,
            _,
        ):
            builder.store(column(plane.nitems, row), rest)
            with _build.for_range(builder, plane.nitems) as loop:
                slope = builder.insert_element(
                    _FLOATS(ir.Undefined), load(plane, loop.index, ir.FloatType()), _INT(0)
                )
                slope = builder.shuffle_vector(slope, slope, _WORDS(None))
                term = builder.fmul(column(loop.index, row), slope, flags=("contract",))
                builder.store(builder.fsub(builder.load(rest), term, flags=("contract",)), rest)
            residual = builder.load(rest)
            is_below = builder.fcmp_ordered("<", residual, _FLOATS(None))
            weights = builder.select(is_below, load(counts, row, _BYTES), _BYTES(None))
            builder.store(builder.add(builder.load(total), builder.zext(weights, _SUMS)), total)
            distance = call("fabs.v32f32", _FLOATS, residual)
            builder.store(call("minnum.v32f32", _FLOATS, builder.load(nearest), distance), nearest)
        least = call("vector.reduce.fmin.v32f32", ir.FloatType(), builder.load(nearest))
        weight = call("vector.reduce.add.v32i32", _INT, builder.zext(builder.load(total), _WORDS))
        return builder.select(builder.fcmp_ordered(">", least, values[5]), weight, _INT(-1))

    return types.int32(table, types.int64, types.int64, plane, counts, types.float32), generate
