"""Read a file of trends in whichever format its content shows."""

from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

from pqnet_central.importers.adjustments import adjust, as_the_meter_saw
from pqnet_central.importers.column_keys import RECORD_COLUMNS
from pqnet_central.importers.dead_inputs import leave_out_dead_inputs
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.pqdif.reader import read_pqdif
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.tabular.headers import MAX_TITLE_ROWS, Recognised, find_tables, likely_header
from pqnet_central.importers.tabular.identity import stated_identity
from pqnet_central.importers.tabular.reader import layout_reports, listed, read_tables
from pqnet_central.importers.tabular.record_csv import is_record_header, read_record_csv
from pqnet_central.importers.vendors.layout import VendorLayout, find_layout, phase_in_name, time_role
from pqnet_central.importers.vendors.mapping import ColumnMapping, read_mapping
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.container import is_pqdif
from pqnet_schema.tables.sheets import Row, Sheet, SheetTable, open_sheets
from pqnet_schema.text import file_name, read_bytes

MAX_FILE_BYTES = 512 * 2**20  # a year of full records as CSV


@dataclass
class FoundTables:
    """What a CSV file or a workbook holds, by its headers alone."""

    records: list[SheetTable] = field(default_factory=list)
    exports: list[tuple[SheetTable, VendorLayout]] = field(default_factory=list)
    unknown: list[tuple[SheetTable, VendorLayout]] = field(default_factory=list)  # a time, but no known value
    others: list[list[Sheet]] = field(default_factory=list)  # sheets without a table

    @property
    def titles(self) -> list[Row]:
        """The rows that may name the site and the instrument."""
        above = [row for table, _ in self.exports for row in table.titles]
        return above + [row for ways in self.others for row in islice(ways[0].rows(), MAX_TITLE_ROWS)]


def read_file(path: Path, options: ImportOptions) -> list[ParsedFile]:
    """One result for the file, or one for each of its sheets and blocks that holds trends."""
    data = read_bytes(path, MAX_FILE_BYTES)
    seen = as_the_meter_saw(options)
    readings = [read_pqdif(path, seen)] if is_pqdif(data) else _read_sheets(data, file_name(path), seen)
    for reading in readings:
        adjust(reading, options)
        for source, measured in reading.sources.items():
            if nominal := options.nominal_of(source):
                leave_out_dead_inputs(measured, nominal, reading)
    return readings


def find_file_tables(
    data: bytes, name: str, mapping: ColumnMapping | None, options: ImportOptions
) -> FoundTables:
    found = FoundTables()
    recognise = partial(_recognise, options.phase or phase_in_name(name) or 1, mapping, options)
    for ways in open_sheets(data, name, options.encoding):
        tables = find_tables(ways, recognise)
        for table, layout in tables:
            if layout is None:
                found.records.append(table)
            else:
                (found.exports if layout.values else found.unknown).append((table, layout))
        if not tables:
            found.others.append(ways)
    return found


def _recognise(
    phase: int, mapping: ColumnMapping | None, options: ImportOptions, header: list[str]
) -> Recognised[VendorLayout | None] | None:
    """A layout of None stands for the record CSV."""
    layout = mapping.recognise(header) if mapping else None
    if not mapping:
        names = [heading.lower() for heading in header]
        own = sum(name in RECORD_COLUMNS for name in names)
        exported = "point" in names or own > len(header) / 2
        layout = None if exported and is_record_header(header) else find_layout(header, phase, options.skips)
        # A meter's table may have a column `start` and one `frequency` too.
        meters = layout and own and len(layout.values) > own and "duration" not in names
        if is_record_header(header) and not meters:
            return Recognised(None, len(header), alone=True)
    if layout and not layout.values and all(time_role(heading) for heading in header if heading):
        return None  # a title, such as the recording's start and end
    return Recognised(layout, len(layout.values), min(layout.times)) if layout else None


def _read_sheets(data: bytes, name: str, options: ImportOptions) -> list[ParsedFile]:
    mapping = read_mapping(options.mapping) if options.mapping else None
    found = find_file_tables(data, name, mapping, options)
    readings = [read_record_csv(table, options) for table in found.records]
    if found.exports:
        readings += read_tables(found.exports, mapping.with_defaults(options) if mapping else options)
    if not readings:
        raise InputError(_unrecognised(name, found, mapping))
    for table, layout in found.unknown:
        readings[0].columns += [
            report
            for report in layout_reports(table.header, layout, {})
            if table.header.index(report.name) not in (*layout.times, *layout.flags)
        ]
        readings[0].note(f"No column is read in {table.sheet.name}, from line {table.bodies[0].start} on.")
    for ways in found.others:
        if next(ways[0].rows(), None):
            readings[0].note(f"No trends were found in {ways[0].name}.")
    site, serial = stated_identity(found.titles)
    for measured in (each for reading in readings for each in reading.sources.values()):
        measured.site, measured.serial = site, serial
    if mapping and (absent := mapping.absent_from([table.header for table, _ in found.exports])):
        readings[0].warn(f"The mapping names columns that are not in this file: {listed(absent)}.")
    return readings


def widest_header(found: FoundTables) -> list[str]:
    headers = [[heading for heading in table.header if heading] for table, _ in found.unknown]
    return max(headers or map(likely_header, found.others), key=len, default=[])


def _unrecognised(name: str, found: FoundTables, mapping: ColumnMapping | None) -> str:
    header = widest_header(found)
    if not header:
        return f"{name}: the file holds no table"
    if mapping:
        times = " and ".join(repr(column) for column in (mapping.date, mapping.time) if column)
        return f"{name}: expected a header with {times} and a mapped column, found {listed(header)}"
    lacking = (
        "a voltage, current, flicker or other quantity of a record" if found.unknown else "a time column"
    )
    return (
        f"{name}: expected a meter's table with {lacking}, but found the columns {listed(header)}. Describe "
        "them with --mapping FILE, which --write-mapping FILE begins; for a waveform use pqnet measure"
    )
