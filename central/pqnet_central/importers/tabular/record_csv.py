"""Read the record CSV that `pqnet export` writes: any subset of its columns, of any number of points."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pqnet_central.importers.annotations import AnnotatedMeasurements
from pqnet_central.importers.column_keys import RECORD_COLUMNS, Interpretation
from pqnet_central.importers.intervals import StampConvention, StampedRows, snapped, to_trends, usual_step
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import MOST_WARNINGS, ParsedFile
from pqnet_central.importers.tabular.columns import TableColumns, WantedColumns, read_columns
from pqnet_central.importers.tabular.reader import checked_values, column_reports, distinct_columns
from pqnet_central.importers.tabular.times import utc_stamps, written_times
from pqnet_central.importers.trend import Trend, join
from pqnet_schema.errors import InputError
from pqnet_schema.record_columns import ALL_COLUMNS, ANNOTATION_COLUMNS, KEY_COLUMNS, LABELS, WORD_COLUMNS
from pqnet_schema.records import INTERVAL_SECONDS, Mark
from pqnet_schema.signatures import checked_signature
from pqnet_schema.tables.sheets import SheetTable
from pqnet_schema.text import from_spreadsheet_text

_TRUE = ("true", "t", "1", "1.0", "yes", "y", "x", "wahr", "vrai", "prawda", "doğru", "verdadero")
_FALSE = ("false", "f", "0", "0.0", "no", "n", "", "falsch", "faux", "fałsz", "yanliş", "yanlış", "falso")
_KNOWN = frozenset(ALL_COLUMNS + ANNOTATION_COLUMNS)


def _column_name(heading: str) -> str:
    return re.sub(r"[ -]+", "_", heading.strip("'# ").lower())


def is_record_header(header: list[str]) -> bool:
    names = {_column_name(heading) for heading in header}
    return "start" in names and bool(names & (_KNOWN - set(KEY_COLUMNS)) or "point" in names)


def read_record_csv(table: SheetTable, options: ImportOptions) -> ParsedFile:
    reading = ParsedFile(table.sheet.name, "record CSV")
    names = [_column_name(heading) for heading in table.header]
    _check_names(table, names, reading)
    known = {
        index: Interpretation(RECORD_COLUMNS[name])
        for index, name in enumerate(names)
        if name in RECORD_COLUMNS
    }
    used = distinct_columns(table, known, options, reading)
    keys = {
        name: names.index(name)
        for name in (*KEY_COLUMNS, *WORD_COLUMNS, *ANNOTATION_COLUMNS, "signature")
        if name in names
    }
    numbers = dict.fromkeys([*used, *([keys["duration"]] if "duration" in keys else [])], "")
    wanted = WantedColumns((keys["start"],), set(keys.values()) - {keys["start"], *numbers}, numbers)
    columns = read_columns(table, wanted, options.decimal, reading.warn)
    values = checked_values(columns, used)
    roles = {index: name for name, index in keys.items()}
    reading.columns = column_reports(table, roles, dict(zip(used, values.items(), strict=True)))

    written = written_times(columns, (keys["start"],), options)
    whole = Trend(
        reading.file,
        written.clock,
        _durations(columns, keys.get("duration")),
        {meaning: column for meaning, column in values.items() if not np.isnan(column).all()},
        np.array(_parsed(columns, keys["flagged"], _flag)) if "flagged" in keys else None,
        lines=columns.lines,
        labels=_labels(columns, keys),
    )
    for point, rows in _rows_by_point(columns, keys.get("point")).items():
        starts = utc_stamps(columns, written, rows, None, point, options, reading)
        trend = replace(whole if len(rows) == len(whole) else whole.rows(rows), starts=starts.round(6))
        if len(np.unique(trend.starts)) < len(trend):
            join([trend])  # names the line if two rows disagree
        if table.sheet.guessed_encoding and not point.isascii() and point not in options.point_zones:
            reading.warn(
                f"The file was read as {table.sheet.guessed_encoding}; for a wrong name, give --encoding."
            )
        reading.sources[point] = measured = AnnotatedMeasurements(
            _with_intervals(trend, keys, options, reading)
        )
        for name in keys.keys() & ANNOTATION_COLUMNS:
            for row, start in zip(rows.tolist(), trend.starts.tolist(), strict=True):
                measured.add(columns.place(row), name, columns.texts[keys[name]][row], start)
    return reading


def _check_names(table: SheetTable, names: list[str], reading: ParsedFile) -> None:
    for name in KEY_COLUMNS:
        if names.count(name) > 1:
            raise InputError(f"{table.sheet.name}: two columns are called {name!r}")
    unknown = [name for name in names if name and name not in _KNOWN]
    for name in unknown[: MOST_WARNINGS + 1]:
        similar = get_close_matches(name, ALL_COLUMNS, n=1, cutoff=0.7)
        hint = f"; did you mean {similar[0]}?" if similar else "."
        if not RECORD_COLUMNS.keys() & names:
            raise InputError(
                f"{table.sheet.name}: no column holds a record's values; {name!r} is unknown{hint}"
            )
        reading.warn(f"Column {name!r} is not part of a record and was left out{hint}")


def _with_intervals(
    trend: Trend, keys: Collection[str], options: ImportOptions, reading: ParsedFile
) -> list[Trend]:
    """Rows that state no length are 10 minutes long, unless they come faster or are given another length."""
    if "duration" in keys and "marks" in keys:
        return [trend]  # as exported: records already
    step = usual_step(trend.starts) or INTERVAL_SECONDS
    if "duration" in keys:
        as_records = step >= INTERVAL_SECONDS or len(trend) < 3
    else:
        regular = step % INTERVAL_SECONDS == 0 or len(trend) < 3
        as_records = regular and not options.interval and options.stamps != "end"
    if as_records:
        drifting = (trend.durations == INTERVAL_SECONDS) & (step % INTERVAL_SECONDS == 0)
        return [
            replace(trend, starts=np.where(drifting, snapped(trend.starts, INTERVAL_SECONDS), trend.starts))
        ]
    durations = trend.durations if "duration" in keys else None
    rows = StampedRows(trend.file, trend.starts, trend.values, trend.flagged, {}, trend.lines, durations)
    trends = to_trends(
        rows, StampConvention("start", "as the column's name says", certain=True), options, reading
    )
    labels = () if trend.labels is None else trend.labels
    simulated = any(label.get("origin") == "simulation" for label in labels)
    return [replace(part, origin="simulation") for part in trends] if simulated else trends


def _durations(columns: TableColumns, index: int | None) -> np.ndarray:
    if index is None:
        return np.full(len(columns.lines), float(INTERVAL_SECONDS))
    durations = np.nan_to_num(columns.numbers[index], nan=INTERVAL_SECONDS)
    if (wrong := (durations <= 0) | (durations > 1e8)).any():
        raise InputError(f"{columns.place(int(wrong.argmax()))}: duration should be a length in seconds")
    return durations


def _rows_by_point(columns: TableColumns, index: int | None) -> dict[str, np.ndarray]:
    if index is None or not any(columns.texts[index]):
        return {"": np.arange(len(columns.lines))}
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(columns.texts[index]):
        if not cell:
            raise InputError(f"{columns.place(row)}: the point is missing")
        rows.setdefault(from_spreadsheet_text(cell).replace("\xa0", " "), []).append(row)
    return {point: np.array(positions) for point, positions in rows.items()}


def _labels(columns: TableColumns, keys: dict[str, int]) -> np.ndarray:
    labels: list[dict[str, Any]] = [{} for _ in columns.lines]
    parsers: dict[str, Callable[[str], Any]] = {name: _one_of(words) for name, words in LABELS.items()}
    parsers["marks"] = lambda cell: [_one_of(tuple(Mark))(word) for word in re.findall(r"\w+", cell)]
    parsers["signature"] = lambda cell: checked_signature(cell) if cell else None
    for name in parsers.keys() & keys.keys():
        values = _parsed(columns, keys[name], parsers[name], keep_case=name == "signature")
        for label, value in zip(labels, values, strict=True):
            if value is not None:
                label[name] = value
    return np.array(labels, dtype=object)


def _parsed(
    columns: TableColumns, index: int, parse: Callable[[str], Any], keep_case: bool = False
) -> list[Any]:
    cells = columns.texts[index]
    parsed = dict.fromkeys(cells)
    for cell in parsed:
        try:
            parsed[cell] = parse(cell if keep_case else cell.lower())
        except ValueError as error:
            raise InputError(
                f"{columns.place(cells.index(cell))}, column {columns.table.header[index]!r}: "
                f"expected {error}, found {cell[:40]!r}"
            ) from None
    return list(map(parsed.__getitem__, cells))


def _flag(cell: str) -> bool:
    if cell not in _TRUE + _FALSE:
        raise ValueError("true or false")
    return cell in _TRUE


def _one_of(words: tuple[str, ...]) -> Callable[[str], str | None]:
    def parse(cell: str) -> str | None:
        if cell and cell not in words:
            raise ValueError(f"one of {', '.join(words)}")
        return cell or None

    return parse
