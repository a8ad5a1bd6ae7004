"""Rows read straight from the pages of an SQLite file, for when SQLite itself refuses a damaged one.

The layout is that of SQLite's "Database File Format". A page that does not follow it is passed over.
"""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

_MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_BYTES = 4096
_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)
_UNREADABLE = (IndexError, ValueError, struct.error)

Row = tuple[int | None, list[Any]]
"""The rowid, or None in an index, and the values."""


class Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        header = file.read(100)
        self.has_header = len(header) == 100 and header.startswith(_MAGIC)
        size = _number(header, 16, 2) if self.has_header else 0
        self._size = size if size >= 512 and size.bit_count() == 1 else _USUAL_PAGE_BYTES
        self._count = file.seek(0, 2) // self._size
        self._first_free = _number(header, 32) if self.has_header else 0

    def in_use(self) -> list[int]:
        """All pages but the schema's and the free ones, which may still hold rows that were deleted."""
        free: set[int] = set()
        trunk = self._first_free
        while 1 < trunk <= self._count and trunk not in free:
            page = self._read(trunk)
            leaves = min(_number(page, 4), self._size // 4 - 2)
            free |= {trunk, *(_number(page, 8 + 4 * n) for n in range(leaves))}
            trunk = _number(page, 0)
        return [number for number in range(2, self._count + 1) if number not in free]

    def leaves(self, root: int) -> list[int] | None:
        """The leaf pages of one table, or None unless the way to each of them is sound."""
        leaves, waiting, seen = [], [root], set()
        while waiting:
            page = self._read(number := waiting.pop())
            if number in seen or not page or page[0] not in (_TABLE_LEAF, _TABLE_INTERIOR):
                return None
            seen.add(number)
            if page[0] == _TABLE_LEAF:
                leaves.append(number)
            else:
                waiting += [_number(page, at) for at in (8, *_cells(page))]
        return leaves

    def rows(self, numbers: Iterable[int]) -> Iterator[Row]:
        for page in map(self._read, numbers):
            for at in _cells(page) if page[0] in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR) else ():
                with suppress(*_UNREADABLE):
                    yield self._row(page, at)

    def _row(self, page: bytes, at: int) -> Row:
        length, at = _varint(page, at + 4 if page[0] == _INDEX_INTERIOR else at)
        if page[0] != _TABLE_LEAF:
            return None, _values(page[at : at + length])
        rowid, at = _varint(page, at)
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        here = length if length <= most else least + (length - least) % (self._size - 4)
        here = here if here <= most else least
        payload, following, seen = bytearray(page[at : at + here]), _number(page, at + here), set()
        while len(payload) < length and following not in seen and (overflow := self._read(following)):
            seen.add(following)
            payload += overflow[4:]
            following = _number(overflow, 0)
        return rowid, _values(bytes(payload[:length]))

    def _read(self, number: int) -> bytes:
        if not 1 <= number <= self._count:
            return b""
        try:
            self._file.seek((number - 1) * self._size)
            return self._file.read(self._size)
        except OSError:  # a bad sector
            return bytes(self._size)


def _number(data: bytes, at: int, size: int = 4) -> int:
    return int.from_bytes(data[at : at + size])


def _cells(page: bytes) -> list[int]:
    first = 12 if page[0] in (_TABLE_INTERIOR, _INDEX_INTERIOR) else 8
    return [_number(page, first + 2 * n, 2) for n in range(min(_number(page, 3, 2), len(page) // 4))]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    raise ValueError("no length or id in a spool is this large")


def _values(payload: bytes) -> list[Any]:
    start, at = _varint(payload, 0)
    values: list[Any] = []
    header_end = start
    while at < header_end:
        code, at = _varint(payload, at)
        size = _INTEGER_BYTES[code] if code < 7 else 8 if code == 7 else max(code - 12, 0) // 2
        data, start = payload[start : start + size], start + size
        if len(data) < size:
            raise ValueError("cut off")
        if code >= 12:
            values.append(data.decode() if code % 2 else data)
        elif code == 7:
            values.append(struct.unpack(">d", data)[0])
        else:
            values.append(None if code == 0 else code - 8 if code > 7 else int.from_bytes(data, signed=True))
    return values
