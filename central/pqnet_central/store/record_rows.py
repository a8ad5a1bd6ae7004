"""Records as rows of PostgreSQL's binary COPY format, packed with numpy a batch at a time."""

import struct
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pqnet_central.store.precision import as_half, as_millihertz
from pqnet_schema.db import core
from pqnet_schema.quantities import Quantity
from pqnet_schema.record_arrays import flatten, phase_count
from pqnet_schema.record_columns import LABELS
from pqnet_schema.records import Record
from pqnet_schema.signatures import from_text

COPY_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
COPY_TRAILER = b"\xff\xff"
POSTGRES_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)

_NULL = b"\xff\xff\xff\xff"
_MICROSECOND = timedelta(microseconds=1)
_ELEMENT_OIDS = {">i2": 21, ">f4": 700, "text": 25}
_RECORD_FIELDS = len(core.record.columns)
_SPECTRUM_FIELDS = len(core.spectrum.columns)


def record_rows(point_key: int, records: Sequence[Record]) -> bytes:
    """COPY data for the table `record`, in the order of its columns."""
    millihertz = as_millihertz(flatten(records, [core.TEN_SECONDS]))
    return _copy_data(
        [_key(_RECORD_FIELDS, point_key, record) + _description(record) for record in records],
        _fields(flatten(records, core.PLAIN), ">f4"),
        _arrays(millihertz, ">i2", core.TEN_SECONDS),
        *(_halves(flatten(records, [quantity])) for quantity in core.RANKED),
        [_sized(from_text(record.signature)) if record.signature else _NULL for record in records],
    )


def spectrum_rows(point_key: int, records: Sequence[Record]) -> bytes:
    """COPY data for the table `spectrum`; a record without spectra has no row there."""
    records = [r for r in records if any(getattr(r, quantity.name) for quantity in core.SPECTRA)]
    return _copy_data(
        [_key(_SPECTRUM_FIELDS, point_key, record) for record in records],
        *(_arrays(flatten(records, [quantity]), ">f4", quantity) for quantity in core.SPECTRA),
    )


def _copy_data(*columns: list[bytes]) -> bytes:
    return b"".join(
        [COPY_HEADER, *(field for row in zip(*columns, strict=True) for field in row), COPY_TRAILER]
    )


def _key(field_count: int, point_key: int, record: Record) -> bytes:
    microseconds = (record.start - POSTGRES_EPOCH) // _MICROSECOND
    return struct.pack(">hiiiq", field_count, 4, point_key, 8, microseconds)


def _description(record: Record) -> bytes:
    numbers = struct.pack(">ifihi?", 4, record.duration, 2, phase_count(record), 1, record.flagged)
    labels = b"".join(_text(getattr(record, name)) for name in LABELS)
    if not record.marks:
        return numbers + labels + _NULL
    marks = sorted(set(record.marks))
    return numbers + labels + _sized(_array_header("text", (len(marks),)) + b"".join(map(_text, marks)))


@cache
def _text(label: str | None) -> bytes:
    return _NULL if label is None else _sized(label.encode())


def _sized(data: bytes) -> bytes:
    return struct.pack(">i", len(data)) + data


def _fields(values: NDArray[np.float64], dtype: str) -> list[bytes]:
    """Each row as consecutive length-and-value fields, with NULL for NaN."""
    missing = np.isnan(values)
    width = np.dtype(dtype).itemsize
    cells = np.empty(values.shape, dtype=[("length", ">i4"), ("value", dtype)])
    cells["length"] = np.where(missing, -1, width)
    cells["value"] = np.where(missing, 0, values)
    words = cells.view(f"V{width}").reshape(*values.shape, 4 // width + 1)
    written = np.ones(words.shape, dtype=np.bool_)
    written[..., -1] = ~missing
    ends = np.cumsum(written.sum(axis=(1, 2))) * width
    return list(_split(words[written].tobytes(), ends.tolist()))


def _split(data: bytes, ends: list[int]) -> Iterator[bytes]:
    return (data[start:end] for start, end in pairwise([0, *ends]))


def _array_header(element: str, shape: tuple[int, ...]) -> bytes:
    dimensions = b"".join(struct.pack(">ii", size, 1) for size in shape)
    return struct.pack(">iii", len(shape), 1, _ELEMENT_OIDS[element]) + dimensions


def _arrays(values: NDArray[np.float64], dtype: str, quantity: Quantity) -> list[bytes]:
    header = _array_header(dtype, quantity.shape)
    rows = zip(_empty_rows(values), _fields(values, dtype), strict=True)
    return [_NULL if is_empty else _sized(header + elements) for is_empty, elements in rows]


def _halves(values: NDArray[np.float64]) -> list[bytes]:
    rows = zip(_empty_rows(values), as_half(values).astype(">f2"), strict=True)
    return [_NULL if is_empty else _sized(row.tobytes()) for is_empty, row in rows]


def _empty_rows(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values).all(axis=1))
