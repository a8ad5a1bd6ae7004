"""Records as rows of PostgreSQL's binary COPY format, packed with numpy a batch at a time."""

import struct
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import chain, compress, count, pairwise
from typing import Any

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

NULL = b"\xff\xff\xff\xff"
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
        [_sized(from_text(signature)) if signature else NULL for signature in signatures],
    )


def spectrum_rows(point_key: int, records: RecordColumns) -> bytes:
    """COPY data for the table `spectrum`; a record without spectra has no row there."""
    spectra = [_arrays(records.flat([quantity]), ">f4", quantity) for quantity in core.SPECTRA]
    filled = [row.count(NULL) < len(row) for row in zip(*spectra, strict=True)]
    columns = [_keys(_SPECTRUM_FIELDS, point_key, records), *spectra]
    return _copy_data(*(list(compress(column, filled)) for column in columns))


def _copy_data(*columns: list[bytes]) -> bytes:
    return b"".join([COPY_HEADER, *chain.from_iterable(zip(*columns, strict=True)), COPY_TRAILER])


def _keys(field_count: int, point_key: int, records: RecordColumns) -> list[bytes]:
    microseconds = (records.start - as_datetime64(POSTGRES_EPOCH)) // np.timedelta64(1, "us")
    return _each_row(struct.pack(">hiii", field_count, 4, point_key, 8), microseconds[:, None].astype(">i8"))


def _each_row(prefix: bytes, rows: NDArray[Any]) -> list[bytes]:
    packed = np.empty((len(rows), len(prefix) + rows.shape[1] * rows.itemsize), np.uint8)
    packed[:, : len(prefix)] = np.frombuffer(prefix, np.uint8)
    packed[:, len(prefix) :] = np.ascontiguousarray(rows).view(np.uint8)
    each: list[bytes] = packed.view(f"V{packed.shape[1]}")[:, 0].tolist()
    return each


def _descriptions(records: RecordColumns) -> list[bytes]:
    arrays = (records.duration, records.phases, records.flagged, records.mark_bits)
    rows = list(
        zip(*(each.tolist() for each in (*arrays, *map(records.labels.__getitem__, LABELS))), strict=True)
    )
    packed = {}
    for described, row in dict(zip(rows, count())).items():
        duration, phases, flagged, _, *labels = described
        numbers = struct.pack(">ifihi?", 4, duration, 2, phases, 1, flagged)
        packed[described] = numbers + b"".join(map(_text, labels)) + _marks(records.marks(row))
    return [packed[described] for described in rows]


def _marks(marks: Sequence[str]) -> bytes:
    if not marks:
        return NULL
    return _sized(_array_header("text", (len(marks),)) + b"".join(map(_text, sorted(marks))))


@cache
def _text(label: str) -> bytes:
    return _sized(label.encode()) if label else NULL


def _sized(data: bytes) -> bytes:
    return struct.pack(">i", len(data)) + data


def _fields(values: NDArray[np.float64], dtype: str, header: bytes | None = None) -> list[bytes]:
    """Each row as consecutive length-and-value fields, with NULL for NaN. A `header` makes them an array."""
    missing = np.isnan(values)
    width = np.dtype(dtype).itemsize
    cells = np.empty(values.shape, dtype=[("length", ">i4"), ("value", dtype)])
    if not missing.any():
        cells["length"], cells["value"] = width, values
        size = values.shape[1] * cells.itemsize
        return _each_row(struct.pack(">i", len(header) + size) + header if header else b"", cells)
    cells["length"] = np.where(missing, -1, width)
    cells["value"] = np.where(missing, 0, values)
    words = cells.view(f"V{width}").reshape(*values.shape, 4 // width + 1)
    written = np.ones(words.shape, dtype=np.bool_)
    written[..., -1] = ~missing
    ends = np.cumsum(written.sum(axis=(1, 2))) * width
    rows = _split(words[written].tobytes(), ends.tolist())
    return [_sized(header + row) for row in rows] if header else list(rows)


def _split(data: bytes, ends: list[int]) -> Iterator[bytes]:
    return (data[start:end] for start, end in pairwise([0, *ends]))


def _array_header(element: str, shape: tuple[int, ...]) -> bytes:
    dimensions = b"".join(struct.pack(">ii", size, 1) for size in shape)
    return struct.pack(">iii", len(shape), 1, _ELEMENT_OIDS[element]) + dimensions


def _arrays(values: NDArray[np.float64], dtype: str, quantity: Quantity) -> list[bytes]:
    header = _array_header(dtype, quantity.shape)
    return _unless_empty(values, lambda: _fields(values, dtype, header))


def _halves(values: NDArray[np.float64]) -> list[bytes]:
    size = struct.pack(">i", 2 * values.shape[1])
    return _unless_empty(values, lambda: _each_row(size, as_half(values).astype(">f2")))


def _unless_empty(values: NDArray[np.float64], pack: Callable[[], list[bytes]]) -> list[bytes]:
    if (empty := np.isnan(values).all(axis=1)).all():
        return [NULL] * len(values)
    rows = pack()
    for row in np.flatnonzero(empty):
        rows[row] = NULL
    return rows
