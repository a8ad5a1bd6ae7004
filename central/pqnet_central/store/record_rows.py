"""Records as rows of PostgreSQL's binary COPY format, packed with numpy a batch at a time."""

import struct
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from pqnet_central.store.precision import as_half, as_millihertz
from pqnet_schema.db import core
from pqnet_schema.quantities import Quantity
from pqnet_schema.record_columns import LABELS, RecordColumns, as_datetime64
from pqnet_schema.signatures import from_text

COPY_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
COPY_TRAILER = b"\xff\xff"
POSTGRES_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)

_NULL = b"\xff\xff\xff\xff"
_ELEMENT_OIDS = {">i2": 21, ">f4": 700, "text": 25}
_RECORD_FIELDS = len(core.record.columns)
_SPECTRUM_FIELDS = len(core.spectrum.columns)


def record_rows(point_key: int, records: RecordColumns) -> bytes:
    """COPY data for the table `record`, in the order of its columns."""
    signatures = records.signatures or [None] * len(records)
    return _copy_data(
        _keys(_RECORD_FIELDS, point_key, records),
        _descriptions(records),
        _fields(records.flat(core.PLAIN), ">f4"),
        _arrays(as_millihertz(records.flat([core.TEN_SECONDS])), ">i2", core.TEN_SECONDS),
        *(_halves(records.flat([quantity])) for quantity in core.RANKED),
        [_sized(from_text(signature)) if signature else _NULL for signature in signatures],
    )


def spectrum_rows(point_key: int, records: RecordColumns) -> bytes:
    """COPY data for the table `spectrum`; a record without spectra has no row there."""
    spectra = [_arrays(records.flat([quantity]), ">f4", quantity) for quantity in core.SPECTRA]
    filled = [any(field is not _NULL for field in row) for row in zip(*spectra, strict=True)]
    columns = [_keys(_SPECTRUM_FIELDS, point_key, records), *spectra]
    return _copy_data(*(list(compress(column, filled)) for column in columns))


def _copy_data(*columns: list[bytes]) -> bytes:
    return b"".join(
        [COPY_HEADER, *(field for row in zip(*columns, strict=True) for field in row), COPY_TRAILER]
    )


def _keys(field_count: int, point_key: int, records: RecordColumns) -> list[bytes]:
    microseconds = (records.start - as_datetime64(POSTGRES_EPOCH)) // np.timedelta64(1, "us")
    return [struct.pack(">hiiiq", field_count, 4, point_key, 8, each) for each in microseconds.tolist()]


def _descriptions(records: RecordColumns) -> list[bytes]:
    arrays = (records.duration, records.phases, records.flagged, *(records.labels[name] for name in LABELS))
    rows = enumerate(zip(*(array.tolist() for array in arrays), strict=True))
    return [
        struct.pack(">ifihi?", 4, duration, 2, phases, 1, flagged)
        + b"".join(map(_text, labels))
        + _marks(records.marks(row))
        for row, (duration, phases, flagged, *labels) in rows
    ]


def _marks(marks: Sequence[str]) -> bytes:
    if not marks:
        return _NULL
    return _sized(_array_header("text", (len(marks),)) + b"".join(map(_text, sorted(marks))))


@cache
def _text(label: str) -> bytes:
    return _sized(label.encode()) if label else _NULL


def _sized(data: bytes) -> bytes:
    return struct.pack(">i", len(data)) + data


def _fields(values: NDArray[np.float64], dtype: str) -> list[bytes]:
    """Each row as consecutive length-and-value fields, with NULL for NaN."""
    missing = np.isnan(values)
    width = np.dtype(dtype).itemsize
    cells = np.empty(values.shape, dtype=[("length", ">i4"), ("value", dtype)])
    if not missing.any():
        cells["length"], cells["value"] = width, values
        return [row.tobytes() for row in cells]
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
    if (empty := _empty_rows(values)).all():
        return [_NULL] * len(values)
    rows = zip(empty, _fields(values, dtype), strict=True)
    return [_NULL if is_empty else _sized(header + elements) for is_empty, elements in rows]


def _halves(values: NDArray[np.float64]) -> list[bytes]:
    rows = zip(_empty_rows(values), as_half(values).astype(">f2"), strict=True)
    return [_NULL if is_empty else _sized(row.tobytes()) for is_empty, row in rows]


def _empty_rows(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray(np.isnan(values).all(axis=1))
