"""What a time zone that is set after an import means for the imported records."""

import shlex
from collections.abc import Sequence
from datetime import UTC, timedelta

from sqlalchemy import Connection

from pqnet_central.analysis.settings import local_text
from pqnet_central.store.import_zones import other_zones
from pqnet_central.store.imports import ImportAtPoint
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.zones import time_zone

_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)


def _lateness(span: Span, assumed: str, right: str) -> str | None:
    """Such as "1 h late"; None if the two zones' clocks agree throughout."""
    days = [span.start + day * _DAY for day in range((span.end - span.start).days + 1)]
    hours = {
        (clock - clock.replace(tzinfo=time_zone(right)).astimezone(UTC)) / _HOUR
        for moment in (*days, span.end)
        for clock in [moment.astimezone(time_zone(assumed))]
    }
    words = [f"{abs(each):g} h {'late' if each > 0 else 'early'}" for each in sorted(hours) if each]
    return "in part " * (0 in hours) + " or ".join(words) if words else None


def _standing(imported: ImportAtPoint) -> list[Span]:
    """Its span, without the times that were withdrawn."""
    parts = [imported.span] if imported.span else []
    for gone in imported.withdrawn_spans:
        sides = ((Span(p.start, min(p.end, gone.start)), Span(max(p.start, gone.end), p.end)) for p in parts)
        parts = [part for pair in sides for part in pair if part.start < part.end]
    return parts


def _shift_command(point: Point, imports: Sequence[ImportAtPoint]) -> str:
    numbers = [str(each.import_id) for each in imports]
    return shlex.join(
        ["pqnet", "imports", "shift", *numbers, "--point", point.id, "--timezone", point.timezone]
    )


def note_zone_change(connection: Connection, before: Point, after: Point) -> list[str]:
    """Which stored records the new zone puts in question, and the command that mends them."""
    if before.timezone == after.timezone:
        return []
    notes: list[str] = []
    misplaced = []
    for each in other_zones(connection, after.id, after.timezone, unknown=True):
        if not (parts := _standing(each)):
            continue
        span = Span(parts[0].start, parts[-1].end)
        if not (off := _lateness(span, each.timezone or before.timezone, after.timezone)):
            continue
        first, last = (local_text(end, after.timezone) for end in (span.start, span.end))
        records = f"{after.id}: the records of import {each.import_id}, from {first} to {last},"
        if each.timezone:
            misplaced.append(each)
            notes.append(
                f"{records} were read as {each.timezone}. "
                f"If the meter kept {after.timezone} time, they are {off}."
            )
        else:
            times = ["--from", span.start.isoformat(), "--to", span.end.isoformat()]
            command = shlex.join(["pqnet", "withdraw", "--point", after.id, *times, "--reason", "wrong zone"])
            notes.append(
                f"{records} came in with version 0.1, which did not note their zone. If they were read as "
                f"{before.timezone}, they are {off}. Take them out, and import the files again: {command}"
            )
    if misplaced:
        notes.append(f"To mend them: {_shift_command(after, misplaced)}")
        notes.append("If their times are right, `pqnet imports confirm` removes the doubt from the reports.")
    return notes


def zone_doubts(connection: Connection, point: Point, span: Span) -> list[Doubt]:
    """They last until the import is shifted, confirmed or undone, or the zone is set back."""
    return [
        Doubt(
            kind=DoubtKind.WRONG_CLOCK,
            text=f"Import {each.import_id} was read as {each.timezone}, before the point's zone became "
            f"{point.timezone}. Its records may be {off}. To mend them: {_shift_command(point, [each])}",
            start=part.start,
            end=part.end,
        )
        for each in other_zones(connection, point.id, point.timezone, span)
        for part in _standing(each)
        if each.timezone and not each.confirmed and part.overlaps(span)
        if (off := _lateness(part, each.timezone, point.timezone))
    ]
