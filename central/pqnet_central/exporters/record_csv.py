"""Write the record CSV: a row for each record, an empty cell for what was not measured."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import islice, repeat

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.exporters.annotations import annotation_cells
from pqnet_schema.errors import InputError
from pqnet_schema.record_arrays import flatten
from pqnet_schema.record_columns import ALL_COLUMNS, ANNOTATION_COLUMNS, KEY_COLUMNS, WORD_COLUMNS
from pqnet_schema.records import QUANTITIES, Record
from pqnet_schema.text import spreadsheet_text

_BATCH = 500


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


def csv_lines(
    point: str,
    records: Iterable[Record],
    columns: Sequence[str] = ALL_COLUMNS,
    context: RecordContext | None = None,
    nominal_voltage: float = 1,
) -> Iterator[str]:
    """The header and then the rows, each with its line end. A `context` may add three columns."""
    annotated = context is not None and any(vars(context).values())
    yield _line([*columns, *ANNOTATION_COLUMNS * annotated])
    positions = [ALL_COLUMNS.index(column) for column in columns]
    remaining = iter(records)
    while batch := list(islice(remaining, _BATCH)):
        more = annotation_cells(batch, context, nominal_voltage) if context and annotated else repeat([])
        for record, values in zip(batch, flatten(batch, list(QUANTITIES.values())).tolist(), strict=True):
            cells = _labels(point, record) + [_number(value) for value in values] + [record.signature or ""]
            yield _line([*(cells[position] for position in positions), *next(more)])


def _labels(point: str, record: Record) -> list[str]:
    return [
        spreadsheet_text(point),
        record.start.isoformat(),
        "true" if record.flagged else "false",
        _number(record.duration),
        " ".join(record.marks),
        record.origin,
        record.wiring or "",
        *(getattr(record, name) or "" for name in WORD_COLUMNS),
    ]


def _number(value: float) -> str:
    return repr(value).removesuffix(".0") if value == value else ""


def _line(cells: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()
