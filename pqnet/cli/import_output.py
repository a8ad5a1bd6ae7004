"""What `pqnet import` prints."""

from collections import Counter

from pqnet.cli.common import out
from pqnet.cli.listing import print_listing
from pqnet.cli.verdicts import print_assessments
from pqnet_central.importers.conversion.voltages import WORDS
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.reports.text import counted
from pqnet_central.services.imported_rows import Imported
from pqnet_central.services.importing import ImportResult, in_store
from pqnet_schema.zones import time_zone

_OUTCOMES = {"stored": "new", "merged": "added to", "duplicate": "already stored", "conflict": "in conflict"}


def print_import(result: ImportResult) -> None:
    for reading in result.readings:
        _print_reading(reading)
        if result.preview:
            _print_columns(reading)
    for imported in result.points:
        _print_point(imported)
    if result.preview:
        out.print(
            "This was a preview: nothing was stored. --write-mapping FILE writes it as a mapping to edit."
        )
    elif result.import_id:
        undo = in_store(f"`pqnet imports undo {result.import_id} --reason TEXT`", result.data_dir)
        out.print(f"This is import {result.import_id}. To take it back: {undo}", soft_wrap=True)
    if not result.weeks:
        return
    out.print()
    if result.week_note:
        out.print(result.week_note)
    print_assessments([each.assessment for each in result.weeks])
    for each in result.weeks:
        written = [f"Report: {path}" for path in each.reports]
        for line in written or [f"For the report: {result.report_command(each)}"]:
            out.print(line, soft_wrap=True)


def _print_columns(reading: ParsedFile) -> None:
    if reading.columns:
        rows = ((c.name, c.meaning, c.count, c.minimum, c.maximum, c.p95) for c in reading.columns)
        print_listing(("column", "read as", "values", "lowest", "highest", "95 %"), rows)
    out.print()


def _print_reading(reading: ParsedFile) -> None:
    used = len({column.name for column in reading.columns if column.used})
    names = len({column.name for column in reading.columns})
    share = (
        f", {used} of {counted(names, 'channel' if reading.format == 'PQDIF' else 'column')} read"
        if names
        else ""
    )
    out.print(f"{reading.file}: {reading.format}{share}", style="bold")
    for note in reading.notes:
        out.print(f"  {note}")
    for warning in reading.warnings:
        out.print(f"  {warning}", style="yellow")


def _print_point(imported: Imported) -> None:
    point = imported.point
    settings = f"{point.nominal_voltage:g} V {WORDS[point.wiring]}, {point.nominal_frequency} Hz"
    state = "New point" if imported.created else "Point"
    out.print(f"{state} {point.id}: {settings}, {point.rules}, {point.timezone}", style="bold")
    if imported.span:
        zone = time_zone(point.timezone)
        first, last = (
            f"{time.astimezone(zone):%Y-%m-%d %H:%M}" for time in (imported.span.start, imported.span.end)
        )
        flagged = f"; {imported.flagged:,} flagged" if imported.flagged else ""
        out.print(f"  {_tally(imported.records, 'record')} from {first} to {last}{flagged}")
    if imported.events:
        out.print(f"  {_tally(imported.events, 'event')}")
    for note in imported.notes:
        out.print(f"  {note}")
    for warning in imported.warnings:
        out.print(f"  {warning}", style="yellow", soft_wrap=True)
    if imported.records["conflict"] or imported.events["conflict"]:
        for line in [*imported.conflicts, "The stored values stay; `pqnet conflicts` lists those set aside."]:
            out.print(f"  {line}", style="yellow")


def _tally(outcomes: Counter[str], noun: str) -> str:
    parts = ", ".join(
        f"{outcomes[status]:,} {word}" for status, word in _OUTCOMES.items() if outcomes[status]
    )
    return f"{counted(outcomes.total(), noun)} ({parts})"
