"""A CSV file or a workbook as numbered rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from pqnet_schema.errors import InputError
from pqnet_schema.tables.workbooks import is_zip, read_sheets
from pqnet_schema.text import decode_text

MAX_LINES = 5_000_000
MAX_COLUMNS = 5000
MAX_LINE_CHARACTERS = 500_000

Row = tuple[int, list[str]]  # a line number and its cells

_DELIMITERS = ";\t,|"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """One way to cut a file into cells. `rows` begins anew at each call and leaves out empty rows."""

    name: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None  # None in a workbook
    ends_in_newline: bool = True
    guessed_encoding: str | None = None
    utf8: bytes = field(default=b"", repr=False)  # of a text file, for readers that take many rows at once
    line_ends: int = 0


@dataclass(frozen=True)
class SheetTable:
    sheet: Sheet
    titles: list[Row]
    header: list[str]
    bodies: list[range]  # the lines under each copy of the header

    def body(self) -> Iterator[Row]:
        at = 0
        for row in self.sheet.rows():
            while row[0] >= self.bodies[at].stop:
                at += 1
                if at == len(self.bodies):
                    return
            if row[0] >= self.bodies[at].start:
                yield row


def open_sheets(data: bytes, name: str, encoding: str | None) -> Iterator[list[Sheet]]:
    """For each sheet of the file, the ways to read it: a text file has one for each delimiter in it."""
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(f"{name}: an old or password-protected Excel workbook; save it as XLSX or CSV")
    if is_zip(data):
        for title, rows in read_sheets(data, name):
            yield [Sheet(f"{name} [{title}]", partial(_filled_rows, rows))]
        return
    text, guessed = _as_utf8(data, name, encoding)
    if (line_ends := text.count(b"\n")) > MAX_LINES:
        raise InputError(f"{name}: more than the limit of {MAX_LINES:,} lines; import it in parts")
    head = text[:MAX_LINE_CHARACTERS].decode(errors="replace")
    delimiters = sorted((mark for mark in _DELIMITERS if mark in head), key=head.count, reverse=True) or [","]
    yield [
        Sheet(
            name, partial(_text_rows, text, mark, name), mark, text.endswith(b"\n"), guessed, text, line_ends
        )
        for mark in delimiters
    ]


def _as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """The text, and its encoding if that was guessed. Plain ASCII is not copied: a file can be very large."""
    guessed = None
    if encoding or not data.isascii() or any(mark in data for mark in b"\0\r\x1a"):
        decoded = decode_text(data, encoding, name=name)
        data = decoded.content.encode(errors="replace")
        guessed = decoded.encoding if decoded.guessed else None
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]) or data.startswith(b"\0"):
        raise InputError(f"{name}: binary data, but neither PQDIF nor XLSX; for a waveform use pqnet measure")
    return data.replace(b"\0", b" "), guessed  # fixed-width exports pad with these


def _filled_rows(rows: list[list[str]]) -> Iterator[Row]:
    return ((number, cells) for number, cells in enumerate(rows, 1) if "".join(cells).strip())


def _text_rows(text: bytes, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text, name), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name} line {line}: a cell does not end; is a closing quote missing?") from None


def _lines(text: bytes, name: str) -> Iterator[str]:
    at = 0
    for number in count(1):
        end = text.find(b"\n", at) + 1 or len(text)
        if end == at:
            return
        if len(line := text[at:end].decode()) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            )
        yield line
        at = end
