"""The chain of records in a PQDIF file: headers, compression and checksums."""

import io
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.elements import (
    Collection,
    MalformedError,
    encode_body,
    guid_bytes,
    guid_text,
    parse_body,
)
from pqnet_schema.pqdif.ids import SIGNATURE, Tag

MAX_RECORDS = 200_000
MAX_BODY_BYTES = 128 * 2**20  # one record, inflated
MAX_INFLATED_BYTES = 2**30  # the whole file
RECORD_LEVEL, ZLIB = 2, 1

_HEADER = struct.Struct("<16s16siiiI16x")
_SIGNATURE = guid_bytes(SIGNATURE)


@dataclass(frozen=True)
class FileRecord:
    kind: str
    body: Collection
    place: str  # for messages: the file, the record's number and its offset


def is_pqdif(head: bytes) -> bool:
    """Whether a file that begins with these bytes (16 or more) is PQDIF."""
    return head.startswith(_SIGNATURE)


@contextmanager
def faults_at(place: str) -> Iterator[None]:
    try:
        yield
    except MalformedError as error:
        raise InputError(f"{place}: {error}") from None


def read_records(file: BinaryIO, name: str, warn: Callable[[str], None]) -> Iterator[FileRecord]:
    """Each record in link order. Only one is in memory at a time."""
    size = file.seek(0, io.SEEK_END)
    offset, compressed, inflated, doubtful = 0, False, 0, 0
    visited: set[int] = set()
    while offset not in visited:
        visited.add(offset)
        place = f"{name}, record {len(visited)} at byte {offset:,}"
        with faults_at(place):
            kind, stored, checksum, link = _read_stored(file, offset, size)
            body = _inflate(stored) if compressed else stored
            inflated += len(body)
            _check_limits(len(visited), inflated)
            record = FileRecord(kind, parse_body(body), place)
            if offset == 0:
                compressed = _is_compressed(record)
            _check_link(link, size, visited)
        # Writers differ in which of these they store, if any.
        doubtful += checksum not in (0, zlib.adler32(stored)) and checksum != zlib.crc32(body)
        yield record
        offset = 0 if link == size else link
        if link == size:
            warn(f"{place}: the file ends where this record says that another begins; it may be cut off")
    if doubtful:
        warn(f"{name}: the checksums of {doubtful} of {len(visited)} records do not match their contents")


def _read_stored(file: BinaryIO, offset: int, size: int) -> tuple[str, bytes, int, int]:
    file.seek(offset)
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise MalformedError(f"the file is cut off: a header has {_HEADER.size} bytes, found {len(header)}")
    signature, kind, header_size, body_size, link, checksum = _HEADER.unpack(header)
    if signature != _SIGNATURE:
        raise MalformedError("expected the PQDIF signature")
    if header_size < _HEADER.size or not 0 <= body_size <= MAX_BODY_BYTES:
        raise MalformedError(
            f"expected a header of {_HEADER.size} bytes and a body of at most {MAX_BODY_BYTES >> 20} MiB, "
            f"found {header_size:,} and {body_size:,} bytes"
        )
    present = max(size - offset - header_size, 0)
    if body_size > present:
        raise MalformedError(
            f"the file is cut off: expected a body of {body_size:,} bytes, found {present:,}"
        )
    file.seek(offset + header_size)
    return guid_text(kind), file.read(body_size), checksum, link


def _inflate(stored: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        body = stream.decompress(stored, MAX_BODY_BYTES + 1)
    except zlib.error as error:
        raise MalformedError(f"expected a zlib stream, but it is corrupt ({error})") from None
    if len(body) > MAX_BODY_BYTES:
        raise MalformedError(f"it inflates to more than the limit of {MAX_BODY_BYTES >> 20} MiB")
    if not stream.eof:
        raise MalformedError("its zlib stream ends early")
    return body


def _check_limits(records: int, inflated: int) -> None:
    if records > MAX_RECORDS:
        raise MalformedError(f"the file has more than the limit of {MAX_RECORDS:,} records")
    if inflated > MAX_INFLATED_BYTES:
        raise MalformedError(f"the file inflates to more than the limit of {MAX_INFLATED_BYTES >> 20} MiB")


def _check_link(link: int, size: int, visited: set[int]) -> None:
    if link < 0 or (link and link in visited):
        raise MalformedError(f"expected a link to a new record, found one back to byte {link:,}")
    if link > size:
        raise MalformedError(f"the file is cut off: expected another record at byte {link:,} of {size:,}")


def _is_compressed(container: FileRecord) -> bool:
    if container.kind != Tag.CONTAINER:
        raise MalformedError("expected the container record first")
    style = container.body.integer(Tag.COMPRESSION_STYLE_ID) or 0
    algorithm = container.body.integer(Tag.COMPRESSION_ALGORITHM_ID) or 0
    if style and algorithm and (style, algorithm) != (RECORD_LEVEL, ZLIB):
        raise MalformedError(
            f"compression style {style} with algorithm {algorithm} is obsolete or unknown; "
            "save the file with record-level zlib compression, or with none"
        )
    return bool(style and algorithm)


def write_records(file: BinaryIO, records: Iterable[tuple[Tag, Collection]]) -> None:
    """Write a chain whose container declares record-level zlib compression. The file need not seek."""
    offset = 0
    remaining = iter(records)
    record = next(remaining, None)
    while record is not None:
        kind, collection = record
        body = encode_body(collection)
        stored = body if kind == Tag.CONTAINER else zlib.compress(body)
        offset += _HEADER.size + len(stored)
        record = next(remaining, None)
        link = 0 if record is None else offset
        file.write(
            _HEADER.pack(_SIGNATURE, guid_bytes(kind), _HEADER.size, len(stored), link, zlib.adler32(stored))
        )
        file.write(stored)
