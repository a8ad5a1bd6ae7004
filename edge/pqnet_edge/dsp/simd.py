"""A vector of eight float32 for compiled loops.

numba vectorises only long inner loops; with this type a loop works on eight channels, or eight taps, at once.
LLVM maps it to whatever the processor has (AVX, SSE, NEON). Nothing here checks bounds.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pqnet_edge.dsp.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_CONTRACT = ("contract",)


def aligned(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + math.prod(shape)].reshape(shape)


class _LanesType(types.Type):
    """numba's name for the vector."""


_LANES = _LanesType("Lanes")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


register_model(_LanesType)(_LanesModel)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    """Eight values of a contiguous float32 array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _LANES(array, types.intp), generate


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.none(array, types.intp, lanes), generate


def _spread(_: Any, array: Any, index: Any) -> Any:
    """The value at a flat index, eight times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        value = builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))
        single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(array, types.intp), generate


def _gather(_: Any, array: Any, index: Any, stride: Any, count: Any) -> Any:
    """`count` values, `stride` apart from a flat index on; further lanes repeat the first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, first, step, lanes = arguments
        start = builder.bitcast(_address(context, builder, array, values, first), ir.FloatType().as_pointer())
        result = _VECTOR(None)
        for lane in map(step.type, range(WIDTH)):
            offset = builder.select(
                builder.icmp_signed("<", lane, lanes), builder.mul(lane, step), step.type(0)
            )
            result = builder.insert_element(result, builder.load(builder.gep(start, [offset])), lane)
        return result

    return _LANES(array, types.intp, types.intp, types.intp), generate


def _zeros(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


def _total(_: Any, lanes: Any) -> Any:
    """The sum of the eight values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, shape, "llvm.vector.reduce.fadd.v8f32")
        return builder.call(reduce, [ir.FloatType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float32(lanes), generate


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _LANES, _LANES)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(
            *arguments, flags=_CONTRACT
        )
    )


_intrinsic: Any = intrinsic
load, store, spread, gather, zeros, total = map(_intrinsic, (_load, _store, _spread, _gather, _zeros, _total))
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
