"""The body of a PQDIF record: a tree of tagged collections, scalars and vectors."""

import struct
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqnet_schema.pqdif.ids import Physical, Tag

MAX_DEPTH = 16
MAX_ELEMENTS = 1_000_000  # in one record
DAY_ZERO = datetime.fromisoformat("1899-12-30")

_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
_COUNT = struct.Struct("<i")
_ENTRY = struct.Struct("<16sBBBxii")
_EMBEDDED_AT = 20
_DTYPES: dict[int, np.dtype[Any]] = {
    Physical.BOOLEAN1: np.dtype("u1"),
    Physical.BOOLEAN2: np.dtype("<u2"),
    Physical.BOOLEAN4: np.dtype("<u4"),
    Physical.CHAR1: np.dtype("u1"),
    Physical.CHAR2: np.dtype("<u2"),
    Physical.INTEGER1: np.dtype("i1"),
    Physical.INTEGER2: np.dtype("<i2"),
    Physical.INTEGER4: np.dtype("<i4"),
    Physical.UNSIGNED1: np.dtype("u1"),
    Physical.UNSIGNED2: np.dtype("<u2"),
    Physical.UNSIGNED4: np.dtype("<u4"),
    Physical.REAL4: np.dtype("<f4"),
    Physical.REAL8: np.dtype("<f8"),
    Physical.COMPLEX8: np.dtype("<c8"),
    Physical.COMPLEX16: np.dtype("<c16"),
    Physical.TIMESTAMP: np.dtype([("day", "<u4"), ("seconds", "<f8")]),
    Physical.GUID: np.dtype("V16"),
}


class MalformedError(Exception):
    """What is wrong inside a record. The caller adds the file and the record's place."""


@dataclass(frozen=True, slots=True)
class Value:
    """A scalar or a vector. Read from a file, `items` is a view of the record's body."""

    physical: int
    items: NDArray[Any]
    is_vector: bool = False


@dataclass(frozen=True)
class Collection:
    """Tagged elements in file order. A tag may repeat."""

    entries: Sequence[tuple[str, "Collection | Value"]]

    def children(self, list_tag: Tag, item_tag: Tag) -> list["Collection"]:
        """The items of a list, such as each channel definition in the list of definitions."""
        return [
            item
            for tag, group in self.entries
            if tag == list_tag and isinstance(group, Collection)
            for inner_tag, item in group.entries
            if inner_tag == item_tag and isinstance(item, Collection)
        ]

    @cached_property
    def _first_values(self) -> dict[str, Value]:
        return {tag: item for tag, item in reversed(self.entries) if isinstance(item, Value)}

    def value(self, tag: Tag) -> Value | None:
        return self._first_values.get(tag)

    def number(self, tag: Tag) -> float | None:
        value = self.value(tag)
        if value is None or not value.items.size:
            return None
        if value.items.dtype.kind not in "iufc" or not np.isfinite(value.items[0]):
            raise MalformedError(f"{tag.name} should be a finite number")
        return float(value.items[0].real)

    def integer(self, tag: Tag) -> int | None:
        number = self.number(tag)
        return None if number is None else int(number)

    def guid(self, tag: Tag) -> str:
        value = self._typed(tag, Physical.GUID)
        return "" if value is None else guid_text(value.items[0].tobytes())

    def text(self, tag: Tag) -> str:
        value = self._typed(tag, Physical.CHAR1, Physical.CHAR2)
        if value is None:
            return ""
        raw = value.items[:1024].tobytes()
        if value.physical == Physical.CHAR2:
            return raw.decode("utf-16-le", "replace").partition("\0")[0].strip()
        raw = raw.partition(b"\0")[0].strip()
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")

    def time(self, tag: Tag) -> datetime | None:
        """A time as written: the format gives it no zone."""
        value = self._typed(tag, Physical.TIMESTAMP)
        if value is None:
            return None
        day, seconds = value.items[0].item()
        try:
            return DAY_ZERO + timedelta(days=day, seconds=seconds)
        except (OverflowError, ValueError):
            raise MalformedError(
                f"{tag.name} should be a date, found day {day}, second {seconds:g}"
            ) from None

    def _typed(self, tag: Tag, *expected: Physical) -> Value | None:
        value = self.value(tag)
        if value is None or not value.items.size:
            return None
        if value.physical not in expected:
            raise MalformedError(
                f"{tag.name} should be {expected[0].name}, found {Physical(value.physical).name}"
            )
        return value


@lru_cache(maxsize=1024)
def guid_text(raw: bytes) -> str:
    return str(uuid.UUID(bytes_le=raw))


@lru_cache(maxsize=1024)
def guid_bytes(text: str) -> bytes:
    return uuid.UUID(text).bytes_le


def parse_body(body: bytes) -> Collection:
    return _Parser(body).collection(0, depth=1)


class _Parser:
    def __init__(self, body: bytes) -> None:
        self._body = body
        # Entries do not overlap in a sound body, so links that loop or fan out use this up.
        self._entries_left = min(len(body) // _ENTRY.size, MAX_ELEMENTS)

    def collection(self, offset: int, depth: int) -> Collection:
        if depth > MAX_DEPTH:
            raise MalformedError(f"collections are nested more than {MAX_DEPTH} deep, which is the limit")
        count = self._count(offset, _ENTRY.size)
        self._entries_left -= count
        if self._entries_left < 0:
            raise MalformedError(
                f"its links loop, or it has more than the limit of {MAX_ELEMENTS:,} elements"
            )
        first = offset + _COUNT.size
        entries = (self._entry(first + index * _ENTRY.size, depth) for index in range(count))
        return Collection([entry for entry in entries if entry is not None])

    def _entry(self, offset: int, depth: int) -> tuple[str, Collection | Value] | None:
        tag, kind, physical, embedded, link, _size = _ENTRY.unpack_from(self._body, offset)
        if kind == _COLLECTION:
            return guid_text(tag), self.collection(link, depth + 1)
        dtype = _DTYPES.get(physical)
        if dtype is None or kind not in (_SCALAR, _VECTOR):
            return None  # a blank, or a type from a later edition
        if kind == _VECTOR:
            count, start = self._count(link, dtype.itemsize), link + _COUNT.size
        else:
            count, start = 1, offset + _EMBEDDED_AT if embedded else link
            self._require(start, dtype.itemsize)
        return guid_text(tag), Value(
            physical, np.frombuffer(self._body, dtype, count, start), kind == _VECTOR
        )

    def _count(self, offset: int, item_size: int) -> int:
        self._require(offset, _COUNT.size)
        count: int = _COUNT.unpack_from(self._body, offset)[0]
        self._require(offset + _COUNT.size, count * item_size)
        return count

    def _require(self, offset: int, size: int) -> None:
        if offset < 0 or size < 0 or offset + size > len(self._body):
            raise MalformedError(
                f"an element needs {size:,} bytes at offset {offset:,} of a body of {len(self._body):,} bytes"
            )


def scalar(physical: Physical, number: float) -> Value:
    return Value(physical, np.array([number], _DTYPES[physical]))


def vector(physical: Physical, numbers: ArrayLike) -> Value:
    return Value(physical, np.asarray(numbers, _DTYPES[physical]), is_vector=True)


def guid(text: str) -> Value:
    return Value(Physical.GUID, np.frombuffer(guid_bytes(text), _DTYPES[Physical.GUID]))


def string(text: str) -> Value:
    return vector(Physical.CHAR1, list(text.encode() + b"\0"))


def timestamp(time: datetime) -> Value:
    since = time.replace(tzinfo=None) - DAY_ZERO
    stamp = (since.days, since.seconds + since.microseconds / 1e6)
    return Value(Physical.TIMESTAMP, np.array([stamp], _DTYPES[Physical.TIMESTAMP]))


def encode_body(collection: Collection, offset: int = 0) -> bytes:
    """The bytes of a collection that begins at `offset` of its body, with everything under it."""
    table, linked = [_COUNT.pack(len(collection.entries))], []
    link = offset + _COUNT.size + _ENTRY.size * len(collection.entries)
    for tag, element in collection.entries:
        if isinstance(element, Collection):
            kind, physical, data = _COLLECTION, 0, encode_body(element, link)
        elif element.is_vector:
            data = _COUNT.pack(element.items.size) + element.items.tobytes()
            kind, physical = _VECTOR, element.physical
        else:
            kind, physical, data = _SCALAR, element.physical, element.items.tobytes()
        if kind == _SCALAR and len(data) < 8:
            table.append(guid_bytes(tag) + bytes([kind, physical, 1, 0]) + data.ljust(8, b"\0"))
            continue
        data += bytes(-len(data) % 4)
        table.append(_ENTRY.pack(guid_bytes(tag), kind, physical, 0, link, len(data)))
        linked.append(data)
        link += len(data)
    return b"".join(table + linked)
