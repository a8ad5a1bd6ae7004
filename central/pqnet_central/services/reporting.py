"""Reports on demand, from what the store holds now. Importing this loads the plotting libraries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.reports.document import Bullets, Document, Style
from pqnet_central.reports.files import chosen_formats, report_stem, write_document
from pqnet_central.reports.mail import mail_settings
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.period import period_document
from pqnet_central.reports.point.report import point_document
from pqnet_central.reports.style import report_style, styled
from pqnet_central.reports.text import listed
from pqnet_central.services.assessment import assess, update_assessment
from pqnet_central.services.location import current_location
from pqnet_central.services.options import (
    NO_POINTS,
    PeriodLike,
    Progress,
    WeekLike,
    chosen_period,
    chosen_week,
    no_progress,
)
from pqnet_central.services.period_reports import period_work
from pqnet_central.services.periods import PeriodVerdicts, assess_period
from pqnet_central.services.report_inputs import load_network_week, load_point_week
from pqnet_central.services.report_revisions import mail_now
from pqnet_central.services.stays import common_week, days_note, default_days, with_notes
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.reports import Mailing
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Point
from pqnet_schema.periods import CalendarPeriod, Week


@dataclass(frozen=True)
class WrittenReport:
    """A report's files, as absolute paths, and the state of its mail. `point` is None for the network's."""

    point: str | None
    week: Week
    """Of a period, its first."""
    files: list[Path]
    mail: list[Mailing]
    choice: Sequence[str] = ()
    """Which days were taken, if none were given."""
    verdicts: PeriodVerdicts | None = None
    """Only for a month, a quarter or a year."""

    @property
    def notes(self) -> list[str]:
        return [*self.choice, *(f"{each.recipient}: {each.outcome}" for each in self.mail)]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet report`."""
        days = self.verdicts.to_dict() if self.verdicts else {"week": self.week.label}
        return json_values({"point": self.point, **days, "files": self.files, "mail": self.mail})


def make_report(
    engine: Engine,
    *,
    point: str | None = None,
    week: WeekLike | None = None,
    start: WeekLike | None = None,
    period: PeriodLike | None = None,
    output: str | Path = "reports",
    formats: str | Sequence[str] | None = None,
    mail: bool = False,
    language: str | None = None,
    progress: Progress = no_progress,
    on_written: Callable[[list[Path]], object] | None = None,
) -> WrittenReport:
    """Write the report of a week or a period, after bringing the results that it needs up to date.

    Parameters
    ----------
    engine
        The database.
    point
        The id of the point to report on; by default the report is the network's.
    week, start
        An ISO week, the first of any seven days, or a local time; by default as for `assess`.
    period
        A month, a quarter or a year, such as 2026-03, 2026-Q1 or 2026, in place of a week.
    output
        A folder, or one .html, .pdf, .xlsx or .csv file.
    formats
        Any of html, pdf, xlsx and csv; by default all.
    mail
        Also mail the report to the recipients who have not had it, if its ISO week or period has closed.
    language
        Of the files: en or tr; by default `PQNET_REPORT_LANGUAGE`. Mailed reports always follow that setting.
    progress
        Follows the points as they are judged.
    on_written
        Called with the files before any mail is sent, since that may fail.

    Returns
    -------
    WrittenReport
    """
    asked, output = chosen_week(week, start), Path(output)
    longer = chosen_period(period, asked)
    formats = chosen_formats(output, [formats] if isinstance(formats, str) else formats)
    style = report_style(language)
    settings = mail_settings() if mail else None
    if mail and settings is None:
        raise InputError("--mail needs PQNET_SMTP_HOST and PQNET_MAIL_FROM")
    with engine.connect() as connection:
        points = load_points(connection) if point is None else [get_point(connection, point)]
    if not points:
        raise InputError(NO_POINTS)
    if longer:
        result = _period_report(engine, points, point, longer, output, formats, style, progress)
    else:
        result = _week_report(engine, points, point, asked, output, formats, style, progress)
    result = replace(result, files=[path.absolute() for path in result.files])
    if on_written:
        on_written(result.files)
    if settings is None:
        return result
    if not result.week.is_iso:
        raise InputError("of weeks, only an ISO week, Monday to Sunday, is mailed; name one with --week")
    work = period_work(longer, point) if longer else Work(result.week.first_day, point)
    return replace(result, mail=mail_now(engine, work, current_clock(), settings))


def _period_report(
    engine: Engine,
    points: list[Point],
    point: str | None,
    period: CalendarPeriod,
    output: Path,
    formats: Sequence[str],
    style: Style,
    progress: Progress,
) -> WrittenReport:
    clock = current_clock()
    verdicts = assess_period(engine, points, period, clock, progress=progress)
    document = period_document(period, verdicts.points, clock.now, of_point=point is not None)
    files = write_document(styled(document, style), output, report_stem(point, period), formats)
    return WrittenReport(point, period.weeks[0], files, [], verdicts=verdicts)


def _week_report(
    engine: Engine,
    points: list[Point],
    point: str | None,
    asked: Week | None,
    output: Path,
    formats: Sequence[str],
    style: Style,
    progress: Progress,
) -> WrittenReport:
    week, notes = (asked, []) if asked else _default_days(engine, points, point)
    if point is None and week.is_iso:
        _judge_due_points(engine, week, progress)
    with engine.begin() as connection:
        files = write_report(connection, week, output, point=point, formats=formats, notes=notes, style=style)
    return WrittenReport(point, week, files, [], notes or ([] if asked else [days_note(week)]))


def _default_days(engine: Engine, points: list[Point], point_id: str | None) -> tuple[Week, list[str]]:
    """A network has one week for all: that of most points, or of most failing points if there are any."""
    days = default_days(engine, points, current_clock(), update_assessment)
    if not days:
        whose = f"point {point_id!r}" if point_id else "the network"
        raise InputError(f"{whose} has no records to report on yet")
    if len(points) == 1:
        return days[points[0].id].week, list(days[points[0].id].notes)
    week = common_week(list(days.values()))
    own = {name: each for name, each in days.items() if each.recording}
    notes = []
    if others := [f"{name} (from {each.week.start_text})" for name, each in own.items() if each.week != week]:
        notes.append(f"Other days decide the recordings of {listed(others)}: see their own reports.")
    if longer := [name for name, each in own.items() if each.week == week and each.notes]:
        notes.append(f"Recorded for longer, and judged whole; these days decide: {listed(longer)}.")
    return week, notes


def _judge_due_points(engine: Engine, week: Week, progress: Progress) -> None:
    with engine.connect() as connection:
        due = [work for work in due_assessments(connection, current_clock()) if work.monday == week.first_day]
    for work in progress(due, description="Judging"):
        with engine.begin() as connection:
            update_assessment(connection, get_point(connection, work.point or ""), week)


def current_point_document(
    connection: Connection, point: Point, week: Week, clock: Clock, *, name_others: bool = False
) -> Document:
    """Stores nothing."""
    assessment = assess(connection, point, week, clock=clock)
    return point_document(
        load_point_week(connection, point, week, assessment, name_others=name_others), clock.now
    )


def write_report(
    connection: Connection,
    week: Week,
    output: Path,
    *,
    point: str | None = None,
    formats: Sequence[str] | None = None,
    notes: Sequence[str] = (),
    style: Style | None = None,
) -> list[Path]:
    """Write a point's report, or the network's, first bringing the results that it needs up to date."""
    clock = current_clock()
    if point is None:
        data = load_network_week(connection, week, current_location(connection, week), clock)
        document = network_document(data, clock.now)
        if notes:
            opening, *others = document.sections
            blocks = [opening.blocks[0], Bullets(notes), *opening.blocks[1:]]
            document = replace(document, sections=[replace(opening, blocks=blocks), *others])
        return write_document(styled(document, style), output, report_stem(None, week), formats)
    known = get_point(connection, point)
    assessment = with_notes(update_assessment(connection, known, week, clock), notes)
    document = point_document(
        load_point_week(connection, known, week, assessment, name_others=True), clock.now
    )
    return write_document(
        styled(document, style), output, report_stem(point, week, assessment.revision), formats
    )
