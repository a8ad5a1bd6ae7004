"""Finding the table in a CSV file: its delimiter, decimal mark, headings and first row."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pqnet_edge.sources.clock import read_dates, read_time
from pqnet_edge.sources.formats.text_table import TextTable, decode_head, read_number, split_row
from pqnet_edge.sources.recording import check_channel_count
from pqnet_edge.sources.setup.names import is_unit
from pqnet_schema.errors import InputError

HEAD_BYTES = 1 << 18
_SAMPLE_ROWS = 40
_SPACED_DECIMAL_COMMAS = re.compile(r" *([0-9+-]+(,[0-9eE+-]+)? +)+[0-9+-]+,[0-9eE+-]+ *")
_LABEL = re.compile(r"(# *)?([^\W\d][\w ()\[\]/:-]*)?")
_GARBLED = re.compile(r"\(?[+-]?[0-9]+[.,][0-9]+ ?[^0-9]{1,4}")  # such as (1.5), 1.5- or 1.5 V
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]\s*$")
_DECIMAL_COMMA = re.compile(r"[+−-]?[0-9. \xa0\u202f']*,([0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class DelimitedColumn:
    index: int
    kind: str  # number, stamp (a time of day, with or without a date) or date
    name: str
    unit: str
    first_cells: tuple[str, ...]


@dataclass(frozen=True)
class DelimitedLayout:
    table: TextTable
    columns: tuple[DelimitedColumn, ...]
    preamble: tuple[list[str], ...]  # the rows above the table, its headings among them


def find_layout(path: Path, encoding: str | None) -> DelimitedLayout:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    text, encoding = decode_head(head, encoding, path.name)
    lines = text.rstrip("\x1a\x00").split("\n")[: -1 if len(head) == HEAD_BYTES else None]
    # The end of the head lies well inside the table, whatever stands above it.
    body = [line for line in lines if re.search("[0-9]", line) and not line.startswith("#")][-_SAMPLE_ROWS:]
    delimiter = _delimiter(body, path.name)
    sample = [split_row(line, delimiter) for line in body]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    check_channel_count(max(width - 2, 1), path.name)
    decimal = _decimal_mark(sample)
    kinds = _kinds([row for row in sample if len(row) == width], decimal)
    rows = [split_row(line, delimiter) for line in lines]
    first = _first_row(rows, kinds, decimal, path.name)
    names, units = _headings(rows[:first], kinds)
    data = [row for row in rows[first : first + _SAMPLE_ROWS] if _fits(row, kinds, decimal)]
    data = data or [rows[first] + [""] * width]
    columns = tuple(
        DelimitedColumn(index, kind, names[index], units[index], tuple(row[index].strip() for row in data))
        for index, kind in kinds.items()
    )
    table = TextTable(path, encoding, first, delimiter, decimal, width, frozenset(lines[:first]))
    return DelimitedLayout(table, columns, tuple(rows[:first]))


def _delimiter(body: list[str], name: str) -> str | None:
    if len(body) < 2:
        raise InputError(f"{name}: expected rows of samples, and found no table of numbers")
    for mark in ("\t", ";", "|", ","):
        if sum(mark in line for line in body) > len(body) / 2:
            spaced = mark == "," and all(map(_SPACED_DECIMAL_COMMAS.fullmatch, body))
            return None if spaced else mark
    return None


def _decimal_mark(rows: list[list[str]]) -> str:
    cells = [cell.strip() for row in rows for cell in row]
    commas = [match for cell in cells if (match := _DECIMAL_COMMA.fullmatch(cell))]
    if any(len(match[1]) != 3 for match in commas):
        return ","
    has_point = any(re.fullmatch(r"[+−-]?[0-9,]*\.[0-9eE+-]+", cell) for cell in cells)
    return "," if commas and not has_point else "."


def _kind(cell: str, decimal: str) -> str | None:
    """None for an empty cell."""
    number = read_number(cell, decimal)
    if number is not None:
        return None if math.isnan(number) else "number"
    if read_time(cell):
        return "stamp"
    return "date" if read_dates(cell) else "garbled" if _GARBLED.fullmatch(cell.strip()) else "text"


def _kinds(rows: list[list[str]], decimal: str) -> dict[int, str]:
    """What most cells of each column are, without the empty columns and those of text."""
    kinds = {}
    for index, cells in enumerate(zip(*rows, strict=True)):
        found = Counter(kind.replace("garbled", "number") for cell in cells if (kind := _kind(cell, decimal)))
        for kind, count in found.most_common(1):
            if kind != "text" and count > len(cells) / 4:
                kinds[index] = kind
    return kinds


def _fits(row: list[str], kinds: dict[int, str], decimal: str) -> bool:
    if len(row) <= max(kinds):
        return False
    found = {index: _kind(row[index], decimal) for index in kinds}
    filled = [index for index, kind in found.items() if kind]
    return len(filled) > len(kinds) / 2 and all(found[index] == kinds[index] for index in filled)


def _is_damaged(row: list[str], kinds: dict[int, str], decimal: str) -> bool:
    """A row of samples with bad cells must be refused, not passed over as a heading."""
    cells = {index: row[index].strip() for index in kinds if index < len(row)}
    fitting = [_kind(cell, decimal) in (kinds[index], "garbled") for index, cell in cells.items()]
    return len(kinds) > 2 and sum(fitting) > len(kinds) / 2 and not _LABEL.fullmatch(cells[min(cells)])


def _first_row(rows: list[list[str]], kinds: dict[int, str], decimal: str, name: str) -> int:
    """The first of three rows of samples: a line of settings above the table may look like one by chance."""
    filled = [number for number, row in enumerate(rows) if any(map(str.strip, row))]
    for at, number in enumerate(filled if "number" in kinds.values() else ()):
        three = (rows[later] for later in filled[at : at + 3])
        if all(_fits(row, kinds, decimal) or _is_damaged(row, kinds, decimal) for row in three):
            near = filled[max(at - 3, 0) : at] if len(kinds) > 2 else []
            return next((row for row in near if _fits(rows[row], kinds, decimal)), number)
    raise InputError(f"{name}: expected rows of samples, and found no table of numbers")


def _headings(above: list[list[str]], kinds: dict[int, str]) -> tuple[dict[int, str], dict[int, str]]:
    """The names and units of the columns, from the one or two rows just above the table."""
    rows = [[cell.strip() for cell in row] for row in above if any(map(str.strip, row))]
    numbers = [index for index, kind in kinds.items() if kind == "number"]
    rows = [row + [""] * (max(kinds) + 1) for row in rows if any(row[numbers[-1] :][:1])]
    unit_row = next((row for row in rows[::-1] if re.search(r"^v(ertical)? ?units?$", row[0], re.I)), None)
    name_row = next((row for row in rows if row[0].lower() == "tracename"), None)
    if len(rows) > 1 and 2 * sum(is_unit(rows[-1][index].strip("()[]")) for index in numbers) > len(numbers):
        unit_row = rows.pop()
    name_row = name_row or (rows[-1] if rows else None)
    names, units = {}, {}
    for index in kinds:
        names[index] = name_row[index].lstrip("# ") if name_row else ""
        bracketed = _BRACKETED.search(names[index])
        units[index] = (unit_row[index].strip("()[]-") if unit_row else "") or (
            bracketed[1] if bracketed else ""
        )
    return names, units
