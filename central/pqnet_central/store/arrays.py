"""SQL arrays of numbers as numpy arrays.

`array_send` calls a function for each element, which is most of what reading a week costs the server. Our
function `array_bytes` hands out an array as it lies in memory. That layout is also the one on disk, which
PostgreSQL keeps from version to version. Only a superuser can create the function, so both ways are here.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, text

from pqnet_central.store.record_rows import NULL

# The built-in `byteasend` copies any value of variable length.
CREATE_FUNCTION = """CREATE FUNCTION array_bytes(anyarray) RETURNS bytea
    LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE AS 'byteasend'"""
_LACKING = text("SELECT to_regprocedure('array_bytes(anyarray)') IS NULL")
_CALLABLE = text("SELECT has_function_privilege(to_regprocedure('array_bytes(anyarray)'), 'EXECUTE')")
_SAMPLE = text("SELECT array_bytes(CAST('{1, NULL, 2}' AS real[]))")
_SAMPLE_BYTES = struct.pack("<5iB7x2f", 1, 32, 700, 3, 1, 0b101, 1, 2)
_LENGTH_WORD = 4  # bytes that `array_bytes` leaves out, and that offsets count in


@dataclass(frozen=True)
class ArrayFormat:
    """An SQL function that turns an array into bytes, and the way back."""

    function: str
    _read: Callable[[bytes, str, float], NDArray[Any]]

    def read(self, data: bytes | None, element: str, missing: float = 0) -> NDArray[Any]:
        """All elements in one dimension, with `missing` for null. `element` is a type such as "f4"."""
        return self._read(data, element, missing) if data else np.empty(0, element)


def _from_memory(data: bytes, element: str, missing: float) -> NDArray[Any]:
    """A header, a bit for each element if any is null, and the elements that are not."""
    dimensions, offset = struct.unpack_from("<ii", data)
    header = 12 + 8 * dimensions
    values = np.frombuffer(data, f"<{element}", offset=offset - _LENGTH_WORD if offset else header)
    if not offset:
        return values
    size = math.prod(struct.unpack_from(f"<{dimensions}i", data, 12))
    known = np.unpackbits(np.frombuffer(data, np.uint8, offset=header), count=size, bitorder="little")
    filled = np.full(size, missing, element)
    filled[known.view(bool)] = values
    return filled


def _from_sent(data: bytes, element: str, missing: float) -> NDArray[Any]:
    """A header, and each element's length and value."""
    dimensions, has_nulls = struct.unpack_from(">ii", data)
    cell = np.dtype([("length", ">i4"), ("value", f">{element}")])
    if has_nulls:
        # A null is four bytes of ones and no value. From the right, since a value may end in ones too.
        data = np.array((0, missing), cell).tobytes().join(data.rsplit(NULL))
    return np.frombuffer(data, cell, offset=12 + 8 * dimensions)["value"]


IN_MEMORY, SENT = ArrayFormat("array_bytes", _from_memory), ArrayFormat("array_send", _from_sent)


def array_format(connection: Connection) -> ArrayFormat:
    """The quicker one, if the server has its function and lays an array out as we expect."""
    if ArrayFormat not in connection.info:
        usable = connection.scalar(_CALLABLE) and connection.scalar(_SAMPLE) == _SAMPLE_BYTES
        connection.info[ArrayFormat] = IN_MEMORY if usable else SENT
    known: ArrayFormat = connection.info[ArrayFormat]
    return known


def create_function_if_allowed(connection: Connection) -> None:
    if connection.scalar(_LACKING) and connection.scalar(text("SHOW is_superuser")) == "on":
        connection.execute(text(CREATE_FUNCTION))
