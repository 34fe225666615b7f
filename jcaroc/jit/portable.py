"""Functions of one thread, written in plain Numba, and their translation into LLVM's code for any machine.

A kernel takes its thread's number, and then whole numbers and the named tuples of `buffers.py`.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython import slicing
from numba.extending import intrinsic

from jcaroc.jit.buffers import ALIGNMENT, fields_of
from jcaroc.options import MAX_DEVICE_COLUMNS

Function = TypeVar("Function", bound=Callable[..., Any])
Kernel = Callable[..., None]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_STEP_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
_operation: Callable[[Callable[..., Any]], Any] = intrinsic


def thread_step(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, numba.njit(**_OPTIONS, **_STEP_OPTIONS)(function))


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    element = context.get_data_type(kind.dtype)
    itemsize = context.get_constant(types.intp, context.get_abi_sizeof(element))
    strides = [itemsize]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(address, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


@_operation
def scratch(_: Any, length: Any, dtype: Any) -> Any:
    """A vector of zeros, which lasts until the caller returns. On a GPU it lies in registers if its loops unroll."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        address = cgutils.alloca_once(
            builder, ir.ArrayType(element, MAX_DEVICE_COLUMNS), zfill=True
        )
        return _array(context, builder, kind, address, [values[0]])

    return kind(types.intp, dtype), generate


@_operation
def _add_to_first(_: Any, array: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = context.make_array(array)(context, builder, values[0]).data
        builder.atomic_rmw("add", address, values[1], "monotonic")

    return types.void(array, array.dtype), generate


@thread_step
def add_atomically(table: Any, row: int, column: int, value: Any) -> None:
    """`table[row, column] += value`, where other threads may be adding too."""
    _ = table[row, column]  # for the check of bounds, when that is on
    _add_to_first(table[row, column:], value)


@functools.cache
def parameters_of(kernel: Kernel) -> list[Any]:
    """The type of each parameter after the thread's number: `int`, or a named tuple."""
    return list(get_type_hints(kernel).values())[1:-1]


def _unpacker(kinds: list[Any]) -> Any:
    """A function that makes a kernel's arguments from the buffers' addresses and `Layout.numbers`."""

    def numba_type(kind: Any) -> Any:
        if kind is int:
            return types.intp
        arrays = (
            types.Array(numba.from_dtype(dtype), len(axes), "C") for dtype, axes in fields_of(kind)
        )
        return types.BaseTuple.from_types(list(arrays), kind)

    result = types.BaseTuple.from_types([numba_type(each) for each in kinds])

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def each_of(pointer: Any) -> Any:
            while True:
                yield builder.load(pointer)
                pointer = builder.gep(pointer, [cgutils.intp_t(1)])

        numbers = (builder.zext(each, cgutils.intp_t) for each in each_of(values[0]))
        addresses = each_of(values[1])

        def unpack(kind: Any) -> Any:
            if kind == types.intp:
                return next(numbers)
            buffer, arrays = next(addresses), []
            for array in kind:
                start = builder.mul(next(numbers), cgutils.intp_t(ALIGNMENT))
                shape = [next(numbers) for _ in range(array.ndim)]
                arrays.append(_array(context, builder, array, builder.gep(buffer, [start]), shape))
            return context.make_tuple(builder, kind, arrays)

        return context.make_tuple(builder, result, [unpack(each) for each in result])

    return _operation(lambda _, numbers, addresses: (result(numbers, addresses), generate))


def settings(checks_bounds: bool) -> dict[str, str]:
    """The environment that `translate` needs. Code that is optimised for this processor would serve no other."""
    return {
        "NUMBA_OPT": "0",
        "NUMBA_LOOP_VECTORIZE": "0",
        "NUMBA_DEBUGINFO": "0",
        "NUMBA_BOUNDSCHECK": str(int(checks_bounds)),
    }


def translate(kernel: Kernel) -> str:
    """Code that defines `@entry(thread, numbers, addresses)`. It changes Numba, so run it `apart`."""
    # No kernel counts from an array's end, and allowing for that would double the instructions for a row.
    slicing.fix_index = lambda builder, idx, size: idx
    body, unpack = thread_step(kernel), _unpacker(parameters_of(kernel))

    def entry(thread: int, numbers: Any, addresses: Any) -> None:
        body(thread, *unpack(numbers, addresses))

    signature = types.void(types.intp, types.CPointer(types.uint32), types.CPointer(types.voidptr))
    compiled = numba.cfunc(signature, **_OPTIONS)(entry)
    code = re.sub(r"^target (triple|datalayout).*", "", compiled.inspect_llvm(), flags=re.M)
    code = re.sub(r"\bnoinline\b", "alwaysinline", code)
    for name, own in ("sqrtf", "sqrt.f32"), ("sqrt", "sqrt.f64"), ("ceil", "ceil.f64"):
        # A GPU has no C library.
        code = re.sub(rf"(call [^@\n]*)@{name}\(", rf"\1@llvm.{own}(", code)
    return re.sub(rf'@"?{re.escape(compiled.native_name)}"?\(', "@entry(", code)
