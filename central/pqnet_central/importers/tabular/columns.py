"""The body of a table, read a block of rows at a time into columns."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pqnet_central.importers.trend import MAX_VALUES, FloatArray, check_size
from pqnet_schema.errors import InputError
from pqnet_schema.tables.numbers import BadCellError, DecimalMark, decimal_mark, read_numbers
from pqnet_schema.tables.sheets import MAX_LINES, Row, SheetTable

_BLOCK_CELLS = 500_000
_LARGE = 8 * 2**20  # bytes; a smaller file is read before pyarrow has loaded
_FEW_CELLS, _SAMPLE_CELLS = 300, 5000
_MOST_NOTES = 1000
_TOTALS = re.compile(
    r"(?:grand )?total|sum|average|avg|mean|m(?:in|ax|aks)|count|rows|gesamt|mittel|razem|śred", re.I
)
_LIKE_A_TIME = re.compile(
    r"\W*(?:(?:mon|tue|wed|thu|fri|sat|sun|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W+){0,2}\d",
    re.I,
)


@dataclass(frozen=True)
class WantedColumns:
    """Which columns to read, by position."""

    times: Sequence[int]
    texts: Collection[int]
    numbers: Mapping[int, str]  # with the unit that a cell may end in
    no_value: Collection[str] = ()


@dataclass(frozen=True)
class TableColumns:
    table: SheetTable
    lines: NDArray[np.int64]
    texts: dict[int, list[str]]
    numbers: dict[int, FloatArray]

    def place(self, row: int) -> str:
        return f"{self.table.sheet.name} line {self.lines[row]}"


def read_columns(
    table: SheetTable, wanted: WantedColumns, decimal: DecimalMark | None, warn: Callable[[str], None]
) -> TableColumns:
    if decimal != "comma" and (at_once := _read_regular(table, wanted)):
        return at_once
    name = table.sheet.name
    lines: list[int] = []
    texts: dict[int, list[str]] = {index: [] for index in (*wanted.times, *wanted.texts)}
    blocks: dict[int, list[FloatArray]] = {index: [] for index in wanted.numbers}
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    rows = _whole_rows(table, _data_rows(table, wanted.times, warn), wanted, warn)
    while block := list(islice(rows, max(_BLOCK_CELLS // len(table.header), 1))):
        lines += [line for line, _ in block]
        check_size(name, len(lines), len(blocks))
        cells = list(zip(*(cells for _, cells in block), strict=False))
        mark = mark or _find_mark(table, [cells[index] for index in blocks])
        for index, column in texts.items():
            column += [cell.strip() for cell in cells[index]]
        for index, parts in blocks.items():
            try:
                parts.append(
                    read_numbers(_blanked(cells[index], wanted.no_value), mark, wanted.numbers[index])
                )
            except BadCellError as error:
                raise InputError(
                    f"{name} line {block[error.position][0]}, column {table.header[index]!r}: {error}"
                ) from None
    if not lines:
        raise InputError(f"{name}: a header, but no rows of data under it")
    return TableColumns(
        table, np.array(lines), texts, {i: np.concatenate(blocks.pop(i)) for i in list(blocks)}
    )


def _read_regular(table: SheetTable, wanted: WantedColumns) -> TableColumns | None:
    """The fast way, for a large file with nothing but whole rows of plain numbers under its first line.

    None for any other. The reader of rows then deals with it, and names what is wrong.
    """
    sheet, texts = table.sheet, [*wanted.times, *wanted.texts]
    plain = sheet.ends_in_newline and not (table.titles or wanted.no_value or wanted.numbers.keys() & texts)
    if len(sheet.utf8) < _LARGE or not plain or table.bodies != [range(2, 2 * MAX_LINES)]:
        return None
    rows = sheet.line_ends - 1
    if not rows or rows * len(wanted.numbers) > MAX_VALUES:
        return None
    from pqnet_central.importers.tabular.regular_csv import read_regular  # loads pyarrow

    first = [] if 0 in wanted.numbers else [0]  # where a comment would show
    read = read_regular(sheet, len(table.header), sorted({*first, *texts}), list(wanted.numbers))
    if read is None:
        return None
    written, numbers = read
    cells = {index: list(map(str.strip, written[index])) for index in texts}
    times = map("".join, zip(*(cells[index] for index in wanted.times), strict=True))
    unusual = (
        not all(map(_LIKE_A_TIME.match, times))
        or any(cell.lstrip().startswith("#") for cell in set(written.get(0, ())))
        or any(cell.startswith('"') for column in cells.values() for cell in set(column))
    )
    return None if unusual else TableColumns(table, np.arange(2, rows + 2), cells, numbers)


def _blanked(cells: Sequence[str], no_value: Collection[str]) -> Sequence[str]:
    if not no_value:
        return cells
    absent = set(map(_compared, no_value))
    return ["" if _compared(cell) in absent else cell for cell in cells]


def _compared(cell: str) -> float | str:
    """A meter's 9999 for "no value" is also written 9999.00, 9999,0 or 9.999E+3."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return cell.strip().casefold()


def _find_mark(table: SheetTable, columns: list[Sequence[str]]) -> str | None:
    # A few rows usually settle it.
    few = [cell for column in columns for cell in column[:: len(column) * len(columns) // _FEW_CELLS + 1]]
    if mark := decimal_mark(few):
        return mark
    sample = [cell for column in columns for cell in column if "." in cell or "," in cell]
    sample = sample[:: len(sample) // _SAMPLE_CELLS + 1]
    # Files with a decimal comma separate their cells with semicolons.
    only_commas = table.sheet.delimiter == ";" and sample and not any("." in cell for cell in sample)
    return decimal_mark(sample) or ("," if only_commas else None)


def _data_rows(table: SheetTable, times: Sequence[int], warn: Callable[[str], None]) -> Iterator[Row]:
    """Leaves out comments, the header where it is repeated, and notes or totals that have no time."""
    titles = [cells for _, cells in table.titles]
    timeless: list[Row] = []
    previous: list[str] = []
    for line, cells in table.body():
        if cells[0].startswith("# ") or cells in titles:
            continue
        if _LIKE_A_TIME.match("".join(cells[index] for index in times if index < len(cells))):
            if timeless:
                _leave_out(table, times, timeless, warn, amid_data=bool(previous))
                timeless.clear()
            previous = cells
            yield line, cells
        elif [" ".join(cell.split()) for cell in cells] == table.header:
            # A second export is pasted on, under titles of its own.
            _leave_out(
                table, times, [row for row in timeless if len(_filled(row[1])) > 2], warn, amid_data=False
            )
            timeless.clear()
        elif len(timeless) < _MOST_NOTES:
            timeless.append((line, cells))
    if timeless and previous and not table.sheet.ends_in_newline:
        line, cells = timeless[-1]
        if len(cells) < len(previous) and previous[0].startswith(cells[0]):
            raise InputError(f"{table.sheet.name} line {line}: the file is cut off: expected a whole row")
    _leave_out(table, times, timeless, warn, amid_data=False)


def _leave_out(
    table: SheetTable, times: Sequence[int], rows: list[Row], warn: Callable[[str], None], *, amid_data: bool
) -> None:
    """Values without a time are an error, and so is another header: the columns may have changed there."""
    for line, cells in rows:
        filled = _filled(cells)
        values = any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in filled) and not _TOTALS.match(filled[0])
        if values or (amid_data and len(filled) > 1):
            found = cells[times[0]].strip()[:40] if times[0] < len(cells) else ""
            raise InputError(
                f"{table.sheet.name} line {line}: expected a date and time in {table.header[times[0]]!r}, "
                f"found {found!r}"
            )
        warn(f"Line {line} has no time and was left out.")


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _whole_rows(
    table: SheetTable, rows: Iterator[Row], wanted: WantedColumns, warn: Callable[[str], None]
) -> Iterator[Row]:
    """Rows of the header's width. Some programs drop empty cells at the end, but then in many rows."""
    name, width = table.sheet.name, max(index for index, cell in enumerate(table.header) if cell) + 1
    short: list[tuple[int, int]] = []
    padded = False
    line, cells, previous = 0, [""], [""]
    for row in rows:
        previous, (line, cells) = cells, row
        if len(cells) > width and "".join(cells[len(table.header) :]).strip():
            advice = "; do its decimal commas lack quotes?" if table.sheet.delimiter == "," else ""
            raise InputError(f"{name} line {line}: expected {width} cells, found {len(cells)}{advice}")
        if len(cells) < width:
            short.append((line, len(cells)))
        else:
            padded = padded or not cells[width - 1].strip()
        yield line, cells + [""] * (width - len(cells))
    lengths = [length for _, length in short]
    odd = [(at, length) for at, length in short if padded or (at == line and lengths.count(length) == 1)]
    if odd or len(short) == 1:
        at, length = (odd or short)[0]
        cause = "the file is cut off" if at == line else "the row is incomplete"
        raise InputError(f"{name} line {at}: {cause}: expected {width} cells, found {length}")
    unfinished = not table.sheet.ends_in_newline and len(cells) - 1 in wanted.numbers
    if unfinished and len(cells[-1].strip()) < len(previous[-1].strip()) - 1:
        warn(f"Line {line} has no line end and its last value is short: the file may be cut off there.")
