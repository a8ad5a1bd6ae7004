"""Read a meter's CSV or XLSX tables by their layouts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey, Interpretation, impossible
from pqnet_central.importers.intervals import (
    BOTH_ENDS,
    StampedRows,
    UnknownStampsError,
    shared_convention,
    to_trends,
)
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import NOT_IMPORTED, ColumnReport, Measurements, ParsedFile
from pqnet_central.importers.row_shapes import both_ends, stray_rows
from pqnet_central.importers.tabular.columns import TableColumns, WantedColumns, read_columns
from pqnet_central.importers.tabular.dates import WrittenTimes
from pqnet_central.importers.tabular.times import (
    in_known_pass,
    utc_stamps,
    written_times,
    zone_of_stamps,
    zone_of_table,
)
from pqnet_central.importers.trend import FloatArray, Mask, moment
from pqnet_central.importers.units import Column, ColumnGroup, settle_units
from pqnet_central.importers.vendors.layout import VendorLayout
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.records import Mark
from pqnet_schema.tables.sheets import SheetTable

_ZONE_BY_WINDOWS_NAME = re.compile(r"\((.*(?:standard|daylight|summer) time)\)", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    """A table whose cells are read, but whose units and intervals are still open."""

    header: list[str]
    layout: VendorLayout
    rows: StampedRows  # without values
    indexes: list[int]  # of the group's columns
    group: ColumnGroup
    zone: str | None


def read_tables(
    tables: Sequence[tuple[SheetTable, VendorLayout]], options: ImportOptions
) -> list[ParsedFile]:
    """The tables of one file are read together, since one may show the units or the stamps of another."""
    parts = [_read_cells(table, layout, options) for table, layout in tables]
    settle_units([part.group for part in parts], options, options.nominal_of(""))
    stamped = [replace(part.rows, values=part.group.values) for part in parts]
    conventions = shared_convention(stamped, [part.layout.convention for part in parts])
    for part, rows, convention in zip(parts, stamped, conventions, strict=True):
        reading, layout = part.group.reading, part.layout
        roles = dict.fromkeys(layout.times, "time")
        roles |= {index: f"mark: {mark}" if mark else "flag" for index, mark in layout.flags.items()}
        reports = {index: ColumnReport(part.header[index], role, used=True) for index, role in roles.items()}
        reports |= {i: each.report() for i, each in zip(part.indexes, part.group.columns, strict=True)}
        reading.columns = layout_reports(part.header, layout, reports)
        try:
            trends = to_trends(rows, convention, options, reading)
        except UnknownStampsError as error:
            raise InputError(f"{error}{_also_unknown(reading)}") from None
        if layout.assumed_phase:
            reading.note(
                f"Columns that name no phase are taken as L{layout.assumed_phase} (--phase sets another)."
            )
        reading.sources[""] = Measurements(trends, zone=part.zone)
    return [part.group.reading for part in parts]


def _read_cells(table: SheetTable, layout: VendorLayout, options: ImportOptions) -> _Table:
    reading = ParsedFile(table.sheet.name, layout.format)
    used = distinct_columns(table, dict(layout.values), options, reading)
    wanted = WantedColumns(
        layout.times, layout.flags, {i: found.unit for i, found in used.items()}, layout.no_value
    )
    cells = read_columns(table, wanted, options.decimal, reading.warn)
    values, flags = checked_values(cells, used), _flags(cells, layout)
    written = written_times(cells, layout.times, options)
    zone = zone_of_table(table, layout.times) or layout.zone
    if zone is None:
        _refuse_unknown_zone(table, layout, written, options)
    clock = written.clock - np.nan_to_num(written.offsets)
    durations = both_ends(clock, values.values())
    kept = _without_strays(clock, cells, reading) if durations is None else np.arange(0, len(clock), 2)
    kept = in_known_pass(written, kept, zone, options, reading)
    stamps = utc_stamps(cells, written, kept, zone, "", options, reading)
    flags = {mark: rows[kept] for mark, rows in flags.items()}
    marks = {mark: rows for mark, rows in flags.items() if mark and rows.any()}
    rows = StampedRows(reading.file, stamps, {}, flags.get(None), marks, cells.lines[kept], durations)
    columns = [Column(table.header[i], found, values[found.meaning][kept]) for i, found in used.items()]
    group = ColumnGroup(reading, stamps, columns, layout.preset.harmonics, layout.preset.watts)
    layout = layout if durations is None else replace(layout, convention=BOTH_ENDS)
    return _Table(table.header, layout, rows, list(used), group, zone or zone_of_stamps(written))


def _without_strays(clock: FloatArray, cells: TableColumns, reading: ParsedFile) -> np.ndarray:
    stray = stray_rows(clock)
    if rows := np.flatnonzero(stray).tolist():
        named = ", ".join(
            f"line {cells.lines[row]} ({moment(clock[row]):%Y-%m-%d %H:%M:%S})" for row in rows[:5]
        )
        more = f" and {len(rows) - 5:,} more" if rows[5:] else ""
        text = f"Rows whose time does not fit the rows around them are set aside: {named}{more}."
        reading.caution(DoubtKind.SKIPPED_VALUES, text)
    return np.flatnonzero(~stray)


def _also_unknown(reading: ParsedFile) -> str:
    """So that one more try can mend both."""
    unknown = [column.name for column in reading.columns if column.meaning == NOT_IMPORTED]
    found = listed([column.name for column in reading.columns])
    advice = f". pqnet found the columns {found}, but does not know {listed(unknown)}; see --mapping"
    return advice if unknown else ""


def listed(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:8]) + (", ..." if names[8:] else "")


def layout_reports(
    header: list[str], layout: VendorLayout, read: dict[int, ColumnReport]
) -> list[ColumnReport]:
    return [
        read.get(index) or ColumnReport.left_out(heading, layout.left.get(index))
        for index, heading in enumerate(header)
        if heading
    ]


def distinct_columns(
    table: SheetTable, known: dict[int, Interpretation], options: ImportOptions, reading: ParsedFile
) -> dict[int, Interpretation]:
    """The known columns that are not skipped. Two for one quantity are an error: either could be meant."""
    first: dict[ColumnKey, int] = {}
    for index, found in known.items():
        if options.skips(table.header[index]):
            continue
        earlier = first.setdefault(found.meaning, index)
        if earlier != index and table.header[earlier] == table.header[index]:
            reading.warn(f"Two columns are called {table.header[index]!r}; the first is used.")
        elif earlier != index:
            raise InputError(
                f"{table.sheet.name}: columns {table.header[earlier]!r} and {table.header[index]!r} "
                f"both hold {found.meaning.column}; leave one out with --skip-column"
            )
    if known and not first:
        raise InputError(f"{table.sheet.name}: --skip-column leaves no column to import")
    return {index: known[index] for index in first.values()}


def checked_values(columns: TableColumns, used: dict[int, Interpretation]) -> dict[ColumnKey, FloatArray]:
    values = {}
    for index, found in used.items():
        scaled = columns.numbers[index] if found.scale == 1 else columns.numbers[index] * found.scale
        if (wrong := impossible(found.meaning, scaled)).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{columns.place(row)}, column {columns.table.header[index]!r}: "
                f"{columns.numbers[index][row]:g} is not a possible value of {found.meaning.label}"
            )
        values[found.meaning] = scaled
    return values


def column_reports(
    table: SheetTable, roles: dict[int, str], values: dict[int, tuple[ColumnKey, FloatArray]]
) -> list[ColumnReport]:
    return [
        ColumnReport.of_values(heading, *values[index])
        if index in values
        else ColumnReport(heading, roles.get(index, NOT_IMPORTED), used=index in roles)
        for index, heading in enumerate(table.header)
        if heading
    ]


def _refuse_unknown_zone(
    table: SheetTable, layout: VendorLayout, written: WrittenTimes, options: ImportOptions
) -> None:
    in_heading = _ZONE_BY_WINDOWS_NAME.search(table.header[layout.times[-1]])
    named = in_heading[1] if in_heading else written.unclear_zone
    if named and not options.timezone and options.point_zones.get(options.point or "", "UTC") == "UTC":
        raise InputError(
            f"{table.sheet.name}: its times are in {named!r}; give that zone as --timezone, "
            "by a name such as Europe/Berlin or an offset such as UTC+1"
        )


def _flags(columns: TableColumns, layout: VendorLayout) -> dict[Mark | None, Mask]:
    flags: dict[Mark | None, Mask] = {}
    for index, mark in layout.flags.items():
        flags[mark] = np.array([layout.is_set(cell) for cell in columns.texts[index]]) | flags.get(
            mark, False
        )
    return flags
