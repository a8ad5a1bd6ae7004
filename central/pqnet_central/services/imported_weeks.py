"""The verdict and the report that follow an import."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.stays import on_ticks
from pqnet_central.services.judging import update_assessment
from pqnet_central.services.stays import judge_recording, latest_recording, spans_a_week
from pqnet_central.store.recordings import latest_import, set_latest_import
from pqnet_central.store.records import recorded_span
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Span, Week
from pqnet_schema.zones import time_zone


@dataclass(frozen=True)
class FirstWeek:
    """The verdict that follows an import: that of the week which decides the recording's."""

    week: Week
    whole: bool  # whether the recording spans all seven days
    assessment: Assessment
    reports: list[Path]
    more_days: bool = False  # whether it is longer


def judge_imports(
    connection: Connection, imports: Sequence[tuple[Point, Span]], report: Path | None
) -> list[FirstWeek]:
    if report and report.suffix and not report.is_dir() and len(imports) > 1:
        raise InputError("the files hold several points, so --report should name a folder")
    try:
        return [judge_first_week(connection, point, span, report) for point, span in imports]
    except InputError as error:
        raise InputError(f"{error}; nothing was imported") from None


def judge_first_week(connection: Connection, point: Point, recorded: Span, report: Path | None) -> FirstWeek:
    """Judge the whole recording that the import of `recorded` belongs to."""
    recording = _recording_of(connection, point, recorded)
    judge = partial(update_assessment, connection, point)
    chosen, assessment = judge_recording(recording, point.timezone, judge)
    files = []
    if report:
        from pqnet_central.services.reporting import write_report  # loads the plotting libraries

        files = write_report(connection, chosen.week, report, point=point.id, notes=chosen.notes)
    return FirstWeek(chosen.week, spans_a_week(recording), assessment, files, bool(chosen.notes))


def _recording_of(connection: Connection, point: Point, imported: Span) -> Span:
    """The point's latest recording if the import is a part of it, otherwise the import by itself."""
    stored, earlier = recorded_span(connection, point.id), latest_import(connection, point.id)
    if stored and on_ticks(imported).end == on_ticks(stored).end:
        # The last file of a recording, given again, leaves the recording as long as it was.
        again = earlier and on_ticks(earlier).end == on_ticks(stored).end and earlier.start < imported.start
        set_latest_import(connection, point.id, earlier if earlier and again else imported)
    latest = latest_recording(connection, point, current_clock())
    return latest if latest and on_ticks(latest).holds(on_ticks(imported)) else imported


def week_note(weeks: Sequence[FirstWeek]) -> str | None:
    if all(each.whole for each in weeks):
        return None
    return "The recording does not span seven whole days; these seven hold all of it."


def first_week(recorded: Span, zone: str) -> tuple[Week, bool]:
    """The first seven local days that the recording spans, and True; or the best covered, and False.

    For programs written against 0.1. The commands use `weeks_to_judge`.
    """
    first_day = recorded.start.astimezone(time_zone(zone)).date()

    def missing(week: Week) -> timedelta:
        days = week.span(zone)
        return max(recorded.start - days.start, timedelta()) + max(days.end - recorded.end, timedelta())

    week = min((Week(first_day), Week(first_day + timedelta(days=1))), key=missing)
    return week, not missing(week)
