"""A PDF or a workbook written anew with our own deflate, so that it can be kept with its streams open."""

import io
import re
import struct
import zipfile
import zlib
from dataclasses import dataclass, field
from itertools import pairwise

from pqnet_central.reports.packing.deflate import deflate

_PDF_END = re.compile(
    rb"\nxref\n0 \d+\n((?:\d{10} \d{5} [fn]\s\s)+)(trailer.*\nstartxref\n)\d+(\s*%%EOF)", re.S
)
_PDF_STREAM = re.compile(rb"(\d+ 0 obj\s*<<\s*/Length )(\d+)([^\0]*?>>\s*stream\n)")
_ZLIB_HEADER, _TRUETYPE = b"\x78\x9c", b"\0\1\0\0"
_ZIP_ENTRY = struct.pack("<5H", 20, 0, zipfile.ZIP_DEFLATED, 0, 0x21)  # version 2.0, no flags, 1 January 1980


@dataclass
class Pieces:
    """A file as `parts` that take turns: one as it stands, the next before it is deflated."""

    parts: list[bytes] = field(default_factory=lambda: [b""])
    size: int = 0
    """Of the file so far."""

    def add(self, data: bytes) -> None:
        self.parts[-1] += data
        self.size += len(data)

    def add_deflated(self, data: bytes) -> None:
        self.parts += [data, b""]
        self.size += len(deflate(data))


def joined(parts: list[bytes]) -> bytes:
    return b"".join(deflate(part) if index % 2 else part for index, part in enumerate(parts))


def workbook_parts(workbook: bytes) -> list[bytes]:
    pieces, directory = Pieces(), []
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for member in archive.infolist():
            name, data = member.filename.encode("ascii"), archive.read(member)
            facts = _ZIP_ENTRY + struct.pack("<3I2H", member.CRC, len(deflate(data)), len(data), len(name), 0)
            directory.append(b"PK\1\2\x14\0" + facts + bytes(10) + struct.pack("<I", pieces.size) + name)
            pieces.add(b"PK\3\4" + facts + name)
            pieces.add_deflated(data)
    count, listing = len(directory), b"".join(directory)
    pieces.add(listing + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, count, count, len(listing), pieces.size, 0))
    return pieces.parts


def pdf_parts(pdf: bytes) -> list[bytes]:
    """A PDF that does not end in a plain table of its objects' places stays as it is."""
    table_start = pdf.rfind(b"\nxref\n") + 1
    if not table_start or not (end := _PDF_END.fullmatch(pdf, table_start - 1)):
        return [pdf]
    starts = sorted(int(place) for place in re.findall(rb"(\d{10}) \d{5} n", end[1]))
    pieces, moved = Pieces(), {}
    pieces.add(pdf[: starts[0]])
    for start, after in pairwise([*starts, table_start]):
        moved[start] = pieces.size
        _add_object(pieces, pdf[start:after])
    table = re.sub(rb"\d{10}(?= \d{5} n)", lambda place: b"%010d" % moved[int(place[0])], end[1])
    pieces.add(pdf[table_start : end.start(1)] + table + end[2] + b"%d" % pieces.size + end[3])
    return pieces.parts


def _add_object(pieces: Pieces, text: bytes) -> None:
    """A picture stays closed: our deflate would be slow on it, and gain nothing."""
    head = _PDF_STREAM.match(text)
    if not head or b"/FlateDecode" not in head[3] or re.search(rb"/Image|/Length1|/Filter\s*\[", head[3]):
        return pieces.add(text)
    after = head.end() + int(head[2])
    data = zlib.decompress(text[head.end() : after])
    data = _without_hints(data) if data.startswith(_TRUETYPE) else data
    check = struct.pack(">I", zlib.adler32(data))
    pieces.add(head[1] + b"%d" % len(_ZLIB_HEADER + deflate(data) + check) + head[3] + _ZLIB_HEADER)
    pieces.add_deflated(data)
    return pieces.add(check + text[after:])


def _without_hints(font_file: bytes) -> bytes:
    """They fit letters to the pixels of a coarse screen, and are half of a font."""
    from fontTools.ttLib import TTFont

    font, written = TTFont(io.BytesIO(font_file), recalcBBoxes=False, recalcTimestamp=False), io.BytesIO()
    if "glyf" not in font:
        return font_file
    font["glyf"].removeHinting()
    for table in {"cvt ", "fpgm", "prep"}.intersection(font.keys()):
        del font[table]
    font.save(written)
    return written.getvalue()
