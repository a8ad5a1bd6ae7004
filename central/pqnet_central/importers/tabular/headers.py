"""The search for the tables in a sheet: one, or several blocks below or beside each other."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise, zip_longest
from typing import Generic, TypeVar

from pqnet_central.importers.vendors.headings import bracketed_unit
from pqnet_central.importers.vendors.layout import time_role
from pqnet_schema.errors import InputError
from pqnet_schema.tables.sheets import MAX_COLUMNS, MAX_LINES, Row, Sheet, SheetTable

MAX_TITLE_ROWS = 200
MAX_TABLES = 64  # with different headers, in one sheet

_Found = TypeVar("_Found")
_TIME_CELL = re.compile(r"\W*(?:\d+[-:./]\d|\d{5})|.{0,40}?(?<![-+\d:])\d\d?:\d\d")
_UNIT = re.compile(
    r"[\[(]?\s*(k?[va]|[km]?(?:w|va|var)h?|ma|hz|°c?|deg|%[a-z ]{0,20}|p\.?u\.?)\s*[\])]?", re.IGNORECASE
)
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+\s*")


@dataclass(frozen=True)
class Recognised(Generic[_Found]):
    """What a reader made of a header."""

    found: _Found
    columns: int  # of values that it can read
    first_time: int | None = None  # where blocks can stand side by side, the position of the time column
    alone: bool = False  # no other table can follow


_Recognise = Callable[[list[str]], Recognised[_Found] | None]


def find_tables(ways: list[Sheet], recognise: _Recognise[_Found]) -> list[tuple[SheetTable, _Found]]:
    """The sheet's tables, by the delimiter that gives values to read. Some may have a time column only."""
    faults: list[InputError] = []
    unread: list[tuple[SheetTable, _Found]] = []
    for sheet in ways:
        try:
            tables = [
                part for block in _blocks(sheet, recognise) for part in _side_by_side(*block, recognise)
            ]
        except InputError as fault:
            faults.append(fault)  # perhaps only because this is the wrong delimiter
            continue
        if len(tables) > MAX_TABLES:
            raise InputError(f"{sheet.name}: more than the limit of {MAX_TABLES} tables; import it in parts")
        if any(known.columns for _, known in tables):
            return [(table, known.found) for table, known in tables]
        unread = unread or [(table, known.found) for table, known in tables]
    if faults:
        raise faults[0]
    return unread


def _blocks(sheet: Sheet, recognise: _Recognise[_Found]) -> list[tuple[SheetTable, Recognised[_Found]]]:
    """Blocks under the same header are one table."""
    tables: dict[tuple[str, ...], tuple[SheetTable, Recognised[_Found]]] = {}
    first_titles: list[Row] = []
    bodies: list[range] = []
    for texts, below in _text_between_data(sheet, first_titles, lambda: bool(tables)):
        if not (best := _best_header(texts, below, recognise)):
            continue
        first, after, header, known = best
        if tables:
            bodies[-1] = range(bodies[-1].start, _first_title(texts[: first + 1]))
        else:
            first_titles[:] = [row for row in first_titles if row[0] < texts[first][0]]
        titles = [*texts[:first], *first_titles] if tables else first_titles
        bodies = tables.setdefault(tuple(header), (SheetTable(sheet, titles, header, []), known))[0].bodies
        bodies.append(range(texts[after - 1][0] + 1, 2 * MAX_LINES))
        if known.alone or len(tables) > MAX_TABLES:
            break
    return list(tables.values())


def _text_between_data(
    sheet: Sheet, titles: list[Row], begun: Callable[[], bool]
) -> Iterator[tuple[list[Row], list[str]]]:
    """Each run of rows without a time, and the row after it. Fills `titles` until `begun`."""
    texts: deque[Row] = deque(maxlen=MAX_TITLE_ROWS)
    for line, cells in sheet.rows():
        if not begun():
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"{sheet.name} line {line}: more than the limit of {MAX_COLUMNS:,} columns")
            if len(titles) > MAX_TITLE_ROWS:
                break
            titles.append((line, cells))
        if not _is_data(cells):
            texts.append((line, cells[:MAX_COLUMNS]))
        elif texts:
            yield list(texts), cells
            texts.clear()
    if texts:
        yield list(texts), []


def _is_data(cells: list[str]) -> bool:
    label = cells[0].rstrip().endswith(":") or (cells[0][:1].isalpha() and ": " in cells[0])
    # A title has a value or two after its label; a row that begins with `serial: 12` has many numbers.
    if label and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) < 3:
        return False
    return any(map(_TIME_CELL.match, cells))


def _first_title(texts: list[Row]) -> int:
    """The line where the titles above a header, which is the last of `texts`, begin."""
    first = texts[-1][0]
    for line, cells in reversed(texts[:-1]):
        filled = [cell for cell in cells if cell.strip()]
        if len(filled) > 2 and any(map(_NUMBER.fullmatch, filled)):
            break  # values that have lost their time
        first = line
    return first


def _best_header(
    texts: list[Row], below: list[str], recognise: _Recognise[_Found]
) -> tuple[int, int, list[str], Recognised[_Found]] | None:
    """The one to three rows that make the header with the most values: first, after, header and reading."""
    rows = [[" ".join(cell.split())[:200] for cell in cells] for _, cells in texts]
    best, width = None, len(below)
    for height in (1, 2, 3):
        for first in range(max(len(rows) - height + 1, 0)):
            after = first + height
            if height > 1 and (after < len(rows) - 1 or any(map(_is_unit_row, rows[first:after]))):
                continue
            header = _stacked(rows[first:after])
            if after < len(rows) and _is_unit_row(rows[after]):
                header, after = _with_units(header, rows[after]), after + 1
            elif after == len(rows):
                header = _with_units(header, _units_in_cells(header, below))
            known = recognise(header)
            # A title such as `Time: (UTC+1)` has a time column too, but no rows like it below.
            fits = after == len(rows) and width > 1 and abs(len(header) - width) < 2 and height == 1
            if known and (known.columns or fits) and (best is None or known.columns > best[3].columns):
                best = first, after, header, known
    return best


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in filled)
    phases = {"A", "B"} <= set(filled)
    return 0 < units >= len(filled) / 3 and not phases and not any(map(time_role, filled[:2]))


def _with_units(header: list[str], cells: list[str]) -> list[str]:
    units = (_UNIT.fullmatch(cell) for cell in [*cells, *[""] * len(header)])
    return [f"{name} [{unit[1]}]" if unit else name for name, unit in zip(header, units, strict=False)]


def _units_in_cells(header: list[str], cells: list[str]) -> list[str]:
    """The V of `230.1 V`, under a heading that has no unit."""
    return [
        cell[number.end() :].strip() if (number := _NUMBER.match(cell)) and not bracketed_unit(name) else ""
        for name, cell in zip(header, cells, strict=False)
    ]


def _stacked(rows: Sequence[list[str]]) -> list[str]:
    """One header from several rows. An upper cell also stands for the empty ones after it, as if merged."""
    header = rows[-1]
    for upper in reversed(rows[:-1]):
        joined, above = [], ""
        for top, name in zip_longest(upper, header, fillvalue=""):
            above = ("" if time_role(top) else top) if top else above
            joined.append(name if time_role(name) else f"{above} {name}".strip() if name else top)
        header = joined
    return header


def _side_by_side(
    table: SheetTable, known: Recognised[_Found], recognise: _Recognise[_Found]
) -> list[tuple[SheetTable, Recognised[_Found]]]:
    """Where the time's heading comes again, another table begins, with its own times."""
    name = None if known.first_time is None else table.header[known.first_time]
    cuts = [index for index, heading in enumerate(table.header) if heading == name][1 : MAX_TABLES + 1]
    parts = []
    for first, after in pairwise([0, *cuts, len(table.header)]) if cuts else ():
        sheet = replace(table.sheet, rows=partial(_columns_of, table.sheet, first, after))
        if part := recognise(table.header[first:after]):
            parts.append((replace(table, sheet=sheet, header=table.header[first:after]), part))
    return parts if sum(part.columns > 0 for _, part in parts) > 1 else [(table, known)]


def _columns_of(sheet: Sheet, first: int, after: int) -> Iterator[Row]:
    return ((line, cells[first:after]) for line, cells in sheet.rows() if "".join(cells[first:after]).strip())


def likely_header(ways: list[Sheet]) -> list[str]:
    """For a message about a file that nothing recognised: its first row with the most words."""
    rows = (cells for sheet in ways for _, cells in islice(sheet.rows(), 30))
    widest = max(
        rows, key=lambda cells: sum(bool(re.search(r"[^\W\d_e]", c, re.I)) for c in cells), default=[]
    )
    return [" ".join(cell.split())[:200] for cell in widest if cell.strip()]
