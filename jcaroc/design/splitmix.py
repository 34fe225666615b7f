"""SplitMix64 (Steele, Lea and Flood 2014), for any arrays, and in vector instructions for kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from jcaroc.jit.simd import LANES

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_operation: Callable[[Any], Any] = intrinsic


def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@_operation
def pick_eight(_: Any, state: Any, choices: Any, picked: Any, at: Any) -> Any:
    """Write at `picked[at]` the picks of the eight states that follow this one, as `draws._pick` makes them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def spread(word: Any) -> Any:
            first = builder.insert_element(_WORDS(ir.Undefined), word, ir.IntType(32)(0))
            return builder.shuffle_vector(
                first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
            )

        def shifted(words: Any, by: int) -> Any:
            return builder.lshr(words, _WORDS([by] * LANES))

        steps = _WORDS([int(GOLDEN) * (lane + 1) % 2**64 for lane in range(LANES)])
        z = builder.add(spread(values[0]), steps)
        for shift, factor in (30, int(_FIRST)), (27, int(_SECOND)):
            z = builder.mul(builder.xor(z, shifted(z, shift)), _WORDS([factor] * LANES))
        size = builder.and_(
            spread(values[1]), _WORDS([2**32 - 1] * LANES)
        )  # which spares a multiplication
        picks = shifted(builder.mul(shifted(builder.xor(z, shifted(z, 31)), 26), size), 38)
        array = context.make_array(signature.args[2])(context, builder, values[2])
        builder.store(
            picks,
            builder.bitcast(builder.gep(array.data, [values[3]]), _WORDS.as_pointer()),
            align=1,
        )

    return types.void(types.uint64, types.uint64, picked, types.int64), generate
