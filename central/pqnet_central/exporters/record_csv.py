"""Write the record CSV: a row for each record, an empty cell for what was not measured."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import groupby, islice

import numpy as np

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.exporters.annotations import EXTREMES, annotation_cells, has_annotations
from pqnet_schema.errors import InputError
from pqnet_schema.record_columns import ALL_COLUMNS, ANNOTATION_COLUMNS, KEY_COLUMNS, RecordColumns
from pqnet_schema.records import QUANTITIES, Record
from pqnet_schema.text import spreadsheet_text

_BATCH = 500
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_PLACES = {
    column: (name, index) for name, each in QUANTITIES.items() for index, column in enumerate(each.columns)
}


def select_columns(patterns: str | Iterable[str] | None) -> list[str]:
    """The key columns, then those of each quantity (`pst`), name (`pst_1`) or pattern (`u_h5_*`) given.

    Commas separate several in one text. With none, all columns are chosen.
    """
    if patterns is None or patterns == "":
        return list(ALL_COLUMNS)
    if isinstance(patterns, str):
        patterns = patterns.split(",")
    chosen = list(KEY_COLUMNS)
    for pattern in (pattern.strip().lower() for pattern in patterns):
        quantity = QUANTITIES.get(pattern)
        found = quantity.columns if quantity else [c for c in ALL_COLUMNS if fnmatchcase(c, pattern)]
        if not found:
            raise InputError(f"no column matches {pattern!r}; give names such as pst, u_rms_1 or u_h5_*")
        chosen += found
    return list(dict.fromkeys(chosen))


def quantities_in(columns: Iterable[str]) -> list[str]:
    """The fields that `csv_blocks` needs for these columns."""
    return list(dict.fromkeys([*EXTREMES, *(_PLACES[name][0] for name in columns if name in _PLACES)]))


def csv_lines(
    point: str,
    records: Iterable[Record],
    columns: Sequence[str] = ALL_COLUMNS,
    context: RecordContext | None = None,
    nominal_voltage: float = 1,
) -> Iterator[str]:
    """The header and then the rows, each with its line end. A `context` may add three columns."""
    remaining = iter(records)
    pages = map(RecordColumns.from_records, iter(lambda: list(islice(remaining, _BATCH)), []))
    blocks = csv_blocks(point, pages, columns, context, nominal_voltage)
    return (line.decode() for block in blocks for line in block)


def csv_blocks(
    point: str,
    pages: Iterable[RecordColumns],
    columns: Sequence[str] = ALL_COLUMNS,
    context: RecordContext | None = None,
    nominal_voltage: float = 1,
) -> Iterator[list[bytes]]:
    """Like `csv_lines`, in UTF-8: the header, and then the lines of each page."""
    annotated = has_annotations(context)
    yield [_joined([*columns, *ANNOTATION_COLUMNS * annotated]) + b"\n"]
    for page in pages:
        texts, parts = _text_columns(point, page), []
        for numeric, names in groupby(columns, key=_PLACES.__contains__):
            if numeric:
                parts.append(_numbers(page, list(names)))
            else:
                parts.append(list(map(_joined, zip(*(texts[name] for name in names), strict=True))))
        if context and annotated:
            parts.append(list(map(_joined, annotation_cells(page, context, nominal_voltage))))
        yield [b",".join(row) + b"\n" for row in zip(*parts, strict=True)]


def _text_columns(point: str, page: RecordColumns) -> dict[str, list[str]]:
    return {name: labels.tolist() for name, labels in page.labels.items()} | {
        "point": [spreadsheet_text(point)] * len(page),
        "start": [start.isoformat() for start in page.starts],
        "flagged": np.where(page.flagged, "true", "false").tolist(),
        "duration": [repr(seconds).removesuffix(".0") for seconds in page.duration.tolist()],
        "marks": [" ".join(page.marks(row)) for row in range(len(page))],
        "signature": [each or "" for each in page.signatures or [None] * len(page)],
    }


def _numbers(page: RecordColumns, names: Sequence[str]) -> list[bytes]:
    """Each row's cells. pyarrow writes the shortest digits that read back the same, as `repr` does."""
    import pyarrow.csv

    arrays = []
    for quantity, index in map(_PLACES.__getitem__, names):
        values = np.ascontiguousarray(page[quantity].reshape(len(page), -1)[:, index])
        # From buffers, since `pyarrow.array` would import pandas.
        buffers = map(pyarrow.py_buffer, (np.packbits(values == values, bitorder="little"), values))
        arrays.append(pyarrow.Array.from_buffers(pyarrow.float64(), len(page), list(buffers)))
    text = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False)
    pyarrow.csv.write_csv(pyarrow.Table.from_arrays(arrays, names), text, options)
    return text.getvalue().split(b"\n")[:-1]


def _joined(cells: Iterable[str]) -> bytes:
    quoted = ('"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell for cell in cells)
    return ",".join(quoted).encode()
