"""Read a meter's CSV or XLSX table by its layout."""

import re

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey, Interpretation, impossible
from pqnet_central.importers.intervals import StampedRows, to_trends
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ColumnReport, Measurements, ParsedFile
from pqnet_central.importers.tabular.columns import TableColumns, WantedColumns, read_columns
from pqnet_central.importers.tabular.times import utc_stamps, written_times, zone_of_stamps, zone_of_table
from pqnet_central.importers.trend import FloatArray, Mask
from pqnet_central.importers.units import settle_harmonic_units, settle_percent_bases, settle_power_units
from pqnet_central.importers.vendors.layout import VendorLayout
from pqnet_schema.errors import InputError
from pqnet_schema.records import Mark
from pqnet_schema.tables.sheets import SheetTable

_ZONE_BY_WINDOWS_NAME = re.compile(r"\((.*(?:standard|daylight|summer) time)\)", re.IGNORECASE)


def read_vendor_table(table: SheetTable, layout: VendorLayout, options: ImportOptions) -> ParsedFile:
    reading = ParsedFile(table.sheet.name, layout.format)
    used = distinct_columns(table, dict(layout.values), options, reading)
    wanted = WantedColumns(
        layout.times, layout.flags, {i: found.unit for i, found in used.items()}, layout.no_value
    )
    columns = read_columns(table, wanted, options.decimal, reading.warn)
    values = settle_percent_bases(checked_values(columns, used), used.values(), reading)
    roles = dict.fromkeys(layout.times, "time") | {
        i: f"mark: {m}" if m else "flag" for i, m in layout.flags.items()
    }
    scales = {found.meaning: found.scale for found in used.values()}
    values = settle_harmonic_units(settle_power_units(values, scales, reading), options, reading)
    reading.columns = column_reports(table, roles, dict(zip(used, values.items(), strict=True)))

    written = written_times(columns, layout.times, options)
    zone = zone_of_table(table, layout.times) or layout.zone
    if zone is None:
        _refuse_unknown_zone(table, layout, options)
    stamps = utc_stamps(columns, written, np.arange(len(columns.lines)), zone, "", options, reading)
    flags = _flags(columns, layout)
    marks = {mark: rows for mark, rows in flags.items() if mark and rows.any()}
    rows = StampedRows(reading.file, stamps, values, flags.get(None), marks, columns.lines)
    trends = to_trends(rows, layout.convention, options, reading)
    reading.sources[""] = Measurements(trends, zone=zone or zone_of_stamps(written))
    return reading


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
        else ColumnReport(heading, roles.get(index, "not imported"), used=index in roles)
        for index, heading in enumerate(table.header)
        if heading
    ]


def _refuse_unknown_zone(table: SheetTable, layout: VendorLayout, options: ImportOptions) -> None:
    named = _ZONE_BY_WINDOWS_NAME.search(table.header[layout.times[-1]])
    if named and not options.timezone and options.point_zones.get(options.point or "", "UTC") == "UTC":
        raise InputError(
            f"{table.sheet.name}: its times are in {named[1]!r}; give that zone as --timezone, "
            "by a name such as Europe/Berlin or an offset such as UTC+1"
        )


def _flags(columns: TableColumns, layout: VendorLayout) -> dict[Mark | None, Mask]:
    flags: dict[Mark | None, Mask] = {}
    for index, mark in layout.flags.items():
        flags[mark] = np.array([layout.is_set(cell) for cell in columns.texts[index]]) | flags.get(
            mark, False
        )
    return flags
