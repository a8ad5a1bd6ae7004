"""A large CSV file of whole rows with plain numbers, read by pyarrow.

It goes in pieces, straight into one array, since getting fresh memory costs as much as reading the numbers.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv

from pqnet_central.importers.prefetch import prefetched
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.tables.numbers import LARGEST
from pqnet_schema.tables.sheets import MAX_LINE_CHARACTERS, Sheet

_PIECE = 4 * 2**20  # bytes
_THREADS = min(os.cpu_count() or 1, 4)


def read_regular(
    sheet: Sheet, width: int, texts: Sequence[int], numbers: Sequence[int]
) -> tuple[dict[int, list[str]], dict[int, FloatArray]] | None:
    """Columns of text and of numbers, by position. None unless each line after the first is such a row."""
    cells: dict[int, list[str]] = {index: [] for index in texts}
    # numpy would ask for huge pages, which took five times as long to get in a virtual machine.
    room, done = bytearray(8 * len(numbers) * (sheet.line_ends - 1)), 0
    values = np.ndarray((len(numbers), sheet.line_ends - 1), float, room)
    parse = _parser(sheet, width, texts, numbers)
    try:
        for batch in chain.from_iterable(prefetched(parse, _pieces(sheet.utf8), _THREADS)):
            for index, column in cells.items():
                column += batch.column(str(index)).to_pylist()
            if numbers:
                block = _floats(batch.select(range(len(numbers))))
                if np.fmax.reduce(block, axis=None) > LARGEST or np.fmin.reduce(block, axis=None) < -LARGEST:
                    return None
                values[:, done : done + len(batch)] = block.T
            done += len(batch)
    except pyarrow.ArrowInvalid:
        return None
    return (cells, dict(zip(numbers, values, strict=True))) if done == sheet.line_ends - 1 else None


def _pieces(text: bytes) -> Iterator[memoryview]:
    first = text.find(b"\n") + 1
    while first < len(text):
        after = text.find(b"\n", first + _PIECE) + 1 or len(text)
        yield memoryview(text)[first:after]
        first = after


def _parser(
    sheet: Sheet, width: int, texts: Sequence[int], numbers: Sequence[int]
) -> Callable[[memoryview], Any]:
    """The numbers come first in its batches."""
    types = {str(index): pyarrow.float64() for index in numbers}
    types |= {str(index): pyarrow.string() for index in texts}
    options = (
        pyarrow.csv.ReadOptions(
            use_threads=False,
            column_names=list(map(str, range(width))),
            block_size=_PIECE + MAX_LINE_CHARACTERS,
        ),
        pyarrow.csv.ParseOptions(delimiter=sheet.delimiter),
        pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[""]),
    )
    return lambda piece: pyarrow.csv.read_csv(pyarrow.py_buffer(piece), *options).to_batches()


def _floats(batch: Any) -> FloatArray:
    """By way of a tensor, since a column's `to_numpy` would import pandas."""
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=False).to_numpy())
