"""A report's files in one bundle. Stores hold bundles for years, so the way back must never change.

The three files show the same values, which their own compression would hide from xz. A bundle is xz of a line
of JSON, each file's text, and each file's numbers.
"""

import hashlib
import json
import lzma
from collections.abc import Mapping
from itertools import accumulate, pairwise

from pqnet_central.reports.packing.numbers import join_numbers, part_numbers
from pqnet_central.reports.packing.pieces import Pieces, joined, pdf_pieces, workbook_pieces
from pqnet_schema.errors import ServiceError

_OPENERS = {"pdf": pdf_pieces, "xlsx": workbook_pieces}
_FILTER = {"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2**21, "pb": 0}


def pack(files: Mapping[str, bytes]) -> tuple[bytes, dict[str, bytes]]:
    """The bundle of `files`, which are by format, and those files as `unpack` gives them.

    A PDF or a workbook has the same content then, but other bytes.
    """
    pieces = {kind: _OPENERS.get(kind, Pieces)(file) for kind, file in files.items()}
    issued = {kind: bytes(each.file) for kind, each in pieces.items()}
    texts, numbers = zip(*(part_numbers(b"".join(each.parts)) for each in pieces.values()), strict=True)
    index = {
        "files": {kind: [_digest(issued[kind]), *map(len, each.parts)] for kind, each in pieces.items()},
        "sizes": [*map(len, texts + numbers)],
    }
    data = b"".join([json.dumps(index).encode(), b"\n", *texts, *numbers])
    return lzma.compress(data, filters=[_FILTER]), issued


def unpack(bundle: bytes, kind: str) -> bytes:
    """Always the same bytes."""
    line, _, data = lzma.decompress(bundle).partition(b"\n")
    index = json.loads(line)
    place, (digest, *sizes) = list(index["files"]).index(kind), index["files"][kind]
    text, numbers = _cut(data, index["sizes"])[place :: len(index["files"])]
    file = joined(_cut(join_numbers(text, numbers), sizes))
    if _digest(file) != digest:
        raise ServiceError(f"the report's {kind.upper()} file does not come out as it was issued")
    return file


def _digest(file: bytes) -> str:
    return hashlib.sha256(file).hexdigest()[:16]


def _cut(data: bytes, sizes: list[int]) -> list[bytes]:
    return [data[start:end] for start, end in pairwise([0, *accumulate(sizes)])]
