"""A PDF or a workbook written anew with our own deflate, so that it can be kept with its streams open."""

import io
import re
import struct
import zipfile
import zlib
from itertools import pairwise

from pqnet_central.reports.packing.deflate import deflate

_PDF_END = re.compile(
    rb"\nxref\n0 \d+\n((?:\d{10} \d{5} [fn]\s\s)+)(trailer.*\nstartxref\n)\d+(\s*%%EOF)", re.S
)
_PDF_STREAM = re.compile(rb"(\d+ 0 obj\s*<<\s*/Length )(\d+)([^\0]*?>>\s*stream\n)")
_ZLIB_HEADER, _TRUETYPE = b"\x78\x9c", b"\0\1\0\0"
_ZIP_ENTRY = struct.pack("<5H", 20, 0, zipfile.ZIP_DEFLATED, 0, 0x21)  # version 2.0, no flags, 1 January 1980


class Pieces:
    """A `file`, and its `parts`, which take turns: one as it stands, the next before it is deflated."""

    def __init__(self, start: bytes = b"") -> None:
        self.file, self.parts = bytearray(start), [bytearray(start)]

    def add(self, data: bytes) -> None:
        self.parts[-1] += data
        self.file += data

    def add_deflated(self, data: bytes, deflated: bytes) -> None:
        self.parts += [bytearray(data), bytearray()]
        self.file += deflated


def joined(parts: list[bytes]) -> bytes:
    return b"".join(deflate(part) if index % 2 else part for index, part in enumerate(parts))


def workbook_pieces(workbook: bytes) -> Pieces:
    pieces, directory = Pieces(), []
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for member in archive.infolist():
            name, data = member.filename.encode("ascii"), archive.read(member)
            deflated = deflate(data)
            facts = _ZIP_ENTRY + struct.pack("<3I2H", member.CRC, len(deflated), len(data), len(name), 0)
            directory.append(b"PK\1\2\x14\0" + facts + struct.pack("<10xI", len(pieces.file)) + name)
            pieces.add(b"PK\3\4" + facts + name)
            pieces.add_deflated(data, deflated)
    listing = b"".join(directory)
    counts = struct.pack("<4H", 0, 0, len(directory), len(directory))
    pieces.add(listing + b"PK\5\6" + counts + struct.pack("<2IH", len(listing), len(pieces.file), 0))
    return pieces


def pdf_pieces(pdf: bytes) -> Pieces:
    """A PDF that does not end in a plain table of its objects' places stays as it is."""
    table_start = pdf.rfind(b"\nxref\n") + 1
    if not table_start or not (end := _PDF_END.fullmatch(pdf, table_start - 1)):
        return Pieces(pdf)
    starts = sorted(int(place) for place in re.findall(rb"(\d{10}) \d{5} n", end[1]))
    pieces, moved = Pieces(pdf[: starts[0]]), {}
    for start, after in pairwise([*starts, table_start]):
        moved[start] = len(pieces.file)
        _add_object(pieces, pdf[start:after])
    table = re.sub(rb"\d{10}(?= \d{5} n)", lambda place: b"%010d" % moved[int(place[0])], end[1])
    pieces.add(pdf[table_start : end.start(1)] + table + end[2] + b"%d" % len(pieces.file) + end[3])
    return pieces


def _add_object(pieces: Pieces, text: bytes) -> None:
    """A picture stays closed: our deflate would be slow on it, and gain nothing."""
    head = _PDF_STREAM.match(text)
    if not head or b"/FlateDecode" not in head[3] or re.search(rb"/Image|/Length1|/Filter\s*\[", head[3]):
        return pieces.add(text)
    after = head.end() + int(head[2])
    data = zlib.decompress(text[head.end() : after])
    data = _without_hints(data) if data.startswith(_TRUETYPE) else data
    deflated, check = deflate(data), struct.pack(">I", zlib.adler32(data))
    pieces.add(head[1] + b"%d" % len(_ZLIB_HEADER + deflated + check) + head[3] + _ZLIB_HEADER)
    pieces.add_deflated(data, deflated)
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
