"""Read a file of trends in whichever format its content shows."""

from collections.abc import Callable
from pathlib import Path

from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.pqdif.reader import read_pqdif
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.tabular.reader import read_vendor_table
from pqnet_central.importers.tabular.record_csv import is_record_header, read_record_csv
from pqnet_central.importers.vendors import eberle, fluke, plain, sonel
from pqnet_central.importers.vendors.layout import VendorLayout
from pqnet_central.importers.vendors.mapping import ColumnMapping, read_mapping
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.container import is_pqdif
from pqnet_schema.tables.sheets import Sheet, SheetTable, find_table, likely_header, open_sheets
from pqnet_schema.text import read_bytes

MAX_FILE_BYTES = 512 * 2**20  # a year of full records as CSV

_Reader = Callable[[SheetTable], ParsedFile]


def read_file(path: Path, options: ImportOptions) -> list[ParsedFile]:
    """One result for the file, or one for each sheet of a workbook that holds trends."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if is_pqdif(data):
        return [read_pqdif(path, options)]
    mapping = read_mapping(options.mapping) if options.mapping else None
    readings: list[ParsedFile] = []
    others: list[list[Sheet]] = []
    for ways in open_sheets(data, path.name, options.encoding):
        if found := find_table(ways, lambda header: _reader(header, path.name, mapping, options)):
            table, read = found
            readings.append(read(table))
        else:
            others.append(ways)
    if not readings:
        raise InputError(_unrecognised(path.name, others, mapping))
    for ways in others:
        if next(ways[0].rows(), None):
            readings[0].note(f"No trends were found in {ways[0].name}.")
    return readings


def _reader(
    header: list[str], file: str, mapping: ColumnMapping | None, options: ImportOptions
) -> _Reader | None:
    if not any(heading[:1].isalpha() or heading[:1] in "'#" for heading in header if heading) and not mapping:
        return None  # a row of numbers
    if mapping:
        mapped = mapping.recognise(header)
        return None if mapped is None else lambda table: _read_mapped(table, mapped, mapping, options)
    if is_record_header(header):
        return lambda table: read_record_csv(table, options)
    known = filter(None, (vendor.recognise(header) for vendor in (sonel, eberle, fluke)))
    if layout := max(known, key=lambda each: len(each.values), default=None):
        return lambda table: read_vendor_table(table, layout, options)
    phase = options.phase or plain.phase_in_name(file) or 1
    bare = plain.recognise(header, phase)
    return None if bare is None else lambda table: _read_plain(table, bare, phase, options)


def _read_mapped(
    table: SheetTable, layout: VendorLayout, mapping: ColumnMapping, options: ImportOptions
) -> ParsedFile:
    reading = read_vendor_table(table, layout, mapping.with_defaults(options))
    if absent := mapping.absent_from(table.header):
        reading.warn(f"The mapping names columns that are not in this file: {_listed(absent)}.")
    return reading


def _read_plain(table: SheetTable, layout: VendorLayout, phase: int, options: ImportOptions) -> ParsedFile:
    reading = read_vendor_table(table, layout, options)
    if layout != plain.recognise(table.header, phase % 3 + 1):
        reading.note(f"Columns that name no phase are taken as L{phase} (--phase sets another).")
    return reading


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:8]) + (", ..." if names[8:] else "")


def _unrecognised(name: str, sheets: list[list[Sheet]], mapping: ColumnMapping | None) -> str:
    header = max(map(likely_header, sheets), key=len, default=[])
    if not header:
        return f"{name}: the file holds no table"
    if mapping:
        times = " and ".join(repr(column) for column in (mapping.date, mapping.time) if column)
        return f"{name}: expected a header with {times} and a mapped column, found {_listed(header)}"
    return (
        f"{name}: expected a record CSV, PQDIF, or a Sonel, A. Eberle or Fluke export, but found the columns "
        f"{_listed(header)}. Describe them with --mapping FILE; for a waveform use pqnet measure"
    )
