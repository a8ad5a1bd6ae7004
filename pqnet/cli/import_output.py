"""What `pqnet import` prints."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Any

from pqnet.cli.common import out, print_json
from pqnet.cli.listing import print_listing
from pqnet.cli.verdicts import print_assessments
from pqnet_central.importers.first_week import FirstWeek
from pqnet_central.importers.importing import Imported, ImportResult
from pqnet_central.importers.reading import Reading
from pqnet_central.importers.voltages import WORDS
from pqnet_central.reports.text import counted
from pqnet_schema.zones import time_zone

_OUTCOMES = {"stored": "new", "merged": "added to", "duplicate": "already stored", "conflict": "in conflict"}


def print_preview(result: ImportResult, as_json: bool) -> None:
    if as_json:
        print_json(_document(result, [], None) | {"preview": True})
        return
    for reading in result.readings:
        _print_reading(reading)
        if reading.columns:
            rows = ((c.name, c.meaning, c.count, c.minimum, c.maximum, c.p95) for c in reading.columns)
            print_listing(("column", "read as", "values", "lowest", "highest", "95 %"), rows)
        out.print()
    for imported in result.points:
        _print_point(imported)
    out.print("This was a preview: nothing was stored.")


def print_import(result: ImportResult, weeks: list[FirstWeek], as_json: bool, data_dir: Path | None) -> None:
    if as_json:
        print_json(_document(result, weeks, data_dir))
        return
    for reading in result.readings:
        _print_reading(reading)
    for imported in result.points:
        _print_point(imported)
    if not weeks:
        return
    out.print()
    if not all(each.whole for each in weeks):
        out.print("The import does not span seven whole days; these are the seven that it covers best.")
    elif any(each.more_days for each in weeks):
        out.print(
            "These are the first seven whole days; `pqnet report --point ID --from DAY` takes later ones."
        )
    print_assessments([each.assessment for each in weeks])
    for each in weeks:
        for line in [f"Report: {path}" for path in each.reports] or [
            f"For the report: {_command(each, data_dir)}"
        ]:
            out.print(line, soft_wrap=True)


def _command(first: FirstWeek, data_dir: Path | None) -> str:
    words = ["pqnet", "report", "--point", first.assessment.point, "--from", first.week.first_day.isoformat()]
    return shlex.join([*words, *(["--data-dir", str(data_dir)] if data_dir else [])])


def _print_reading(reading: Reading) -> None:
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
    if imported.records["conflict"] or imported.events["conflict"]:
        for line in [*imported.conflicts, "The stored values stay; `pqnet conflicts` lists those set aside."]:
            out.print(f"  {line}", style="yellow")


def _tally(outcomes: Counter[str], noun: str) -> str:
    parts = ", ".join(
        f"{outcomes[status]:,} {word}" for status, word in _OUTCOMES.items() if outcomes[status]
    )
    return f"{counted(outcomes.total(), noun)} ({parts})"


def _document(result: ImportResult, weeks: list[FirstWeek], data_dir: Path | None) -> dict[str, Any]:
    judged = {each.assessment.point: each for each in weeks}
    files = [
        {name: getattr(reading, name) for name in ("file", "format", "notes", "warnings", "columns")}
        for reading in result.readings
    ]
    points = [_point_document(each, judged.get(each.point.id), data_dir) for each in result.points]
    return {"preview": False, "files": files, "points": points}


def _point_document(imported: Imported, first: FirstWeek | None, data_dir: Path | None) -> dict[str, Any]:
    return {
        "point": imported.point.id,
        "created": imported.created,
        "start": imported.span and imported.span.start,
        "end": imported.span and imported.span.end,
        "records": {status: imported.records[status] for status in _OUTCOMES},
        "events": {status: imported.events[status] for status in _OUTCOMES},
        "flagged": imported.flagged,
        "conflicts": imported.conflicts,
        "notes": imported.notes,
        "assessment": first and first.assessment.to_dict(),
        "report_command": first and _command(first, data_dir),
        "reports": first.reports if first else [],
    }
