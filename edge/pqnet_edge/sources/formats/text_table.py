"""Rows of numbers in a text file of any size, read a megabyte at a time."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pqnet_edge.sources.recording import FloatArray
from pqnet_schema.errors import InputError
from pqnet_schema.text import decode_text, marked_encoding

MAX_LINE = 1 << 17
MISSING = frozenset(["", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "∞", "-∞"])
_CHUNK = 1 << 20
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_SUMMARY = re.compile(r"total|sum|mean|average|min|max", re.IGNORECASE)
_SPACES = str.maketrans({"−": "-", "\xa0": "", "\u202f": "", "'": "", "’": ""})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}([, ][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}([. ][0-9]{3})+(,[0-9]*)?"),
}


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where `head` is in one of them."""
    marked = marked_encoding(head)
    if marked:
        return None if marked == "utf-8-sig" else marked
    for first_byte, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 1 and head[first_byte:256:2].count(0) > len(head[:256]) / 4:
            return name
    return None


def decode_head(head: bytes, encoding: str | None, name: str) -> tuple[str, str]:
    """The text of a file's first bytes, which may end in mid-character, and its encoding."""
    if wide := wide_encoding(head):
        text = codecs.getincrementaldecoder(wide)("replace").decode(head)
        return io.StringIO(text, newline=None).read(), wide
    whole_lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
    found = decode_text(whole_lines, encoding, name=name).encoding
    return io.StringIO(head.decode(found, "replace").lstrip("\ufeff"), newline=None).read(), found


def read_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell, NaN for a mark of a missing value, None for anything else."""
    text = cell.strip().translate(_SPACES)
    if text.lower() in MISSING:
        return math.nan
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1][0], "")
    try:
        return None if "_" in text else float(text.replace(decimal, "."))
    except ValueError:
        return None


def split_row(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    try:
        return (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        return line.split(delimiter)


@dataclass(frozen=True)
class Rows:
    """Consecutive rows: the columns asked for as numbers (columns x rows), and the rows' text."""

    numbers: FloatArray
    lines: list[str]
    line_numbers: Sequence[int]


@dataclass(frozen=True)
class TextTable:
    path: Path
    encoding: str
    skip_lines: int
    delimiter: str | None  # None: any white space
    decimal: str
    width: int
    headings: frozenset[str] = frozenset()  # lines that may come again among the rows

    def rows(self, columns: Sequence[int]) -> Iterator[Rows]:
        remark: tuple[int, str] | None = None
        for first, text in self._chunks():
            lines = text.split("\n")
            numbers = self._all_at_once(text, len(lines), columns) if remark is None else None
            if numbers is not None:
                yield Rows(numbers, lines, range(first, first + len(lines)))
                continue
            kept: dict[int, tuple[str, list[float]]] = {}
            for number, line in enumerate(lines, first):
                cells = split_row(line.strip("\x1a\x00"), self.delimiter)
                if not any(map(str.strip, cells)) or _COMMENT.match(line) or line in self.headings:
                    continue
                if self._is_remark(cells):
                    remark = remark or (number, line)
                elif remark:
                    raise self.error(remark[0], f"expected numbers, found {remark[1][:40]!r}")
                else:
                    kept[number] = line, self._cell_by_cell(cells, number, columns)
            if kept:
                values = np.array([row for _, row in kept.values()], dtype=np.float64)
                yield Rows(values.T, [line for line, _ in kept.values()], list(kept))

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path.name} line {line}: {problem}")

    def _chunks(self) -> Iterator[tuple[int, str]]:
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            for _ in range(self.skip_lines):
                file.readline()
            first = self.skip_lines + 1
            while text := file.read(_CHUNK):
                rest = file.readline(MAX_LINE)
                if len(rest) == MAX_LINE:
                    raise self.error(
                        first + text.count("\n"), f"longer than the limit of {MAX_LINE} characters"
                    )
                text = (text + rest).lstrip("\ufeff")
                yield first, text.rstrip("\n\x1a\x00")
                first += text.count("\n")

    def _all_at_once(self, text: str, count: int, columns: Sequence[int]) -> FloatArray | None:
        """The quick way, for rows that are all regular; None otherwise."""
        mark = self.delimiter
        cells = len(text.split()) if mark is None else text.count(mark) + count
        if cells != count * self.width or '"' in text or not text.strip():
            return None
        if self.decimal == ",":
            # A point is then a thousands mark, or part of a date: only the slow way can tell.
            text = text.replace(".", ":").replace(",", ".")
        if mark is not None and mark * 2 in text:
            text = text.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
        try:
            numbers = np.loadtxt(text.split("\n"), delimiter=mark, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        return numbers.T if len(numbers) == count and not np.isnan(numbers).all(axis=1).any() else None

    def _is_remark(self, cells: list[str]) -> bool:
        """Words below the last row, such as a total or `End of data`."""
        first = next(cell for cell in cells if cell.strip()).strip()
        if _SUMMARY.match(first):
            return True
        is_word = first[0].isalpha() and read_number(first) is None
        return (
            is_word
            and sum(bool(cell.strip()) for cell in cells) < max(self.width - 1, 2)
            and first.isprintable()
        )

    def _cell_by_cell(self, cells: list[str], line: int, columns: Sequence[int]) -> list[float]:
        too_short = len(cells) <= max(columns)
        if too_short or any(map(str.strip, cells[self.width :])):
            hint = "; is the file cut off?" if too_short else ""
            raise self.error(line, f"{len(cells)} fields where {self.width} were expected{hint}")
        values = []
        for column in columns:
            value = read_number(cells[column], self.decimal)
            if value is None:
                raise self.error(
                    line, f"expected a number in field {column + 1}, found {cells[column][:40]!r}"
                )
            values.append(value)
        return values
