"""Vectors for compiled loops: eight float32, or four float64.

numba vectorises only long inner loops. With the first type a loop works on eight channels, or eight taps, at
once; with the second a recursive filter works on four rows at once. LLVM maps them to whatever the processor
has (AVX, SSE, NEON). Nothing here checks bounds.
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
ROWS = 4
_DOUBLES = ir.VectorType(ir.DoubleType(), ROWS)
_CONTRACT = ("contract",)
# Each fold adds two shuffles of a pair of vectors, and so halves the number of vectors.
_FOLDS = (
    ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
    ([0, 1, 10, 11, 4, 5, 14, 15], [2, 3, 8, 9, 6, 7, 12, 13]),
    ([0, 1, 2, 3, 12, 13, 14, 15], [4, 5, 6, 7, 8, 9, 10, 11]),
)


def aligned(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + math.prod(shape)].reshape(shape)


class _LanesType(types.Type):
    """numba's name for a vector."""


_LANES, _COLUMN = _LanesType("Lanes"), _LanesType("Column")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        vector = _VECTOR if numba_type == _LANES else _DOUBLES
        super().__init__(manager, numba_type, vector)  # type: ignore[no-untyped-call]


register_model(_LanesType)(_LanesModel)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(order))


def _filled(builder: Any, vector: Any, value: Any) -> Any:
    single = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * vector.count)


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
        return _filled(builder, _VECTOR, builder.load(builder.bitcast(address, ir.FloatType().as_pointer())))

    return _LANES(array, types.intp), generate


def _zeros(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


def _total(_: Any, lanes: Any) -> Any:
    """The sum of the eight values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, shape, "llvm.vector.reduce.fadd.v8f32")
        return builder.call(reduce, [ir.FloatType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float32(lanes), generate


def _fold(builder: Any, vectors: Any, stage: int) -> Any:
    left, right = vectors
    return builder.fadd(*(_shuffle(builder, left, right, order) for order in _FOLDS[stage]))


def _pair(_: Any, left: Any, right: Any) -> Any:
    """Two vectors, partly summed into one, for `totals`."""
    return _LANES(left, right), lambda context, builder, _, vectors: _fold(builder, vectors, 0)


def _totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The sums of the eight vectors in four pairs, as one vector. It costs as much as three single sums."""

    def generate(context: Any, builder: Any, signature: Any, pairs: Any) -> Any:
        return _fold(builder, (_fold(builder, pairs[:2], 1), _fold(builder, pairs[2:], 1)), 2)

    return _LANES(first, second, third, fourth), generate


def _column_addresses(context: Any, builder: Any, array_type: Any, array: Any, row: Any, index: Any) -> Any:
    """Rows beyond the last stand for the last, so any number of rows can be taken four at a time."""
    array = context.make_array(array_type)(context, builder, array)
    last = builder.sub(builder.extract_value(array.shape, 0), row.type(1))
    for lane in range(ROWS):
        wanted = builder.add(row, row.type(lane))
        taken = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
        yield cgutils.get_item_pointer(context, builder, array_type, array, [taken, index])


def _load_column(_: Any, array: Any, row: Any, index: Any) -> Any:
    """`array[row : row + 4, index]` in double precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        column = ir.VectorType(context.get_value_type(array.dtype), ROWS)(None)
        for lane, address in enumerate(_column_addresses(context, builder, array, *arguments)):
            column = builder.insert_element(column, builder.load(address), ir.IntType(32)(lane))
        return column if array.dtype == types.float64 else builder.fpext(column, _DOUBLES)

    return _COLUMN(array, types.intp, types.intp), generate


def _store_column(_: Any, array: Any, row: Any, index: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[3]
        if array.dtype == types.float32:
            values = builder.fptrunc(values, ir.VectorType(ir.FloatType(), ROWS))
        for lane, address in enumerate(_column_addresses(context, builder, array, *arguments[:3])):
            builder.store(builder.extract_element(values, ir.IntType(32)(lane)), address)

    return types.none(array, types.intp, types.intp, column), generate


def _repeat(_: Any, value: Any) -> Any:
    """A number, four times in double precision."""
    return _COLUMN(types.float64), lambda context, builder, _, values: _filled(builder, _DOUBLES, *values)


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(
        lambda _: lambda left, right: left if left == right and isinstance(left, _LanesType) else None
    )
    lower_builtin(operation, _LanesType, _LanesType)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(
            *arguments, flags=_CONTRACT
        )
    )


_intrinsic: Any = intrinsic
load, store, spread, zeros = map(_intrinsic, (_load, _store, _spread, _zeros))
total, pair, totals = map(_intrinsic, (_total, _pair, _totals))
load_column, store_column, repeat = map(_intrinsic, (_load_column, _store_column, _repeat))
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
