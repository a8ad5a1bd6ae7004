"""Reports on demand, from what the store holds now. Importing this loads the plotting libraries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.reports.document import Document
from pqnet_central.reports.files import chosen_formats, report_stem, write_document
from pqnet_central.reports.mail import MailSettings, mail_settings
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.point.report import point_document
from pqnet_central.services.assessment import assess, update_assessment
from pqnet_central.services.location import current_location
from pqnet_central.services.options import (
    NO_POINTS,
    Progress,
    WeekLike,
    chosen_week,
    default_week,
    no_progress,
)
from pqnet_central.services.report_inputs import load_network_week, load_point_week
from pqnet_central.services.report_revisions import mail_now
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.reports import Mailing
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Point
from pqnet_schema.periods import Week


@dataclass(frozen=True)
class WrittenReport:
    """A report's files, as absolute paths, and the state of its mail. `point` is None for the network's."""

    point: str | None
    week: Week
    files: list[Path]
    mail: list[Mailing]

    @property
    def notes(self) -> list[str]:
        return [f"{each.recipient}: {each.outcome}" for each in self.mail]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet report`."""
        return json_values(
            {"point": self.point, "week": self.week.label, "files": self.files, "mail": self.mail}
        )


def make_report(
    engine: Engine,
    *,
    point: str | None = None,
    week: WeekLike | None = None,
    start: WeekLike | None = None,
    output: str | Path = "reports",
    formats: str | Sequence[str] | None = None,
    mail: bool = False,
    progress: Progress = no_progress,
    on_written: Callable[[list[Path]], object] | None = None,
) -> WrittenReport:
    """Write a week's report, after bringing the results that it needs up to date.

    Parameters
    ----------
    engine
        The database.
    point
        The id of the point to report on; by default the report is the network's.
    week, start
        An ISO week, or the first of any seven days; by default the latest finished week that has records.
    output
        A folder, or one .html, .pdf, .xlsx or .csv file.
    formats
        Any of html, pdf, xlsx and csv; by default all.
    mail
        Also mail the report to the recipients who have not had it. Only a closed ISO week is mailed.
    progress
        Follows the points as they are judged.
    on_written
        Called with the files before any mail is sent, since that may fail.

    Returns
    -------
    WrittenReport
    """
    asked, output = chosen_week(week, start), Path(output)
    formats = chosen_formats(output, [formats] if isinstance(formats, str) else formats)
    settings = mail_settings() if mail else None
    if mail and settings is None:
        raise InputError("--mail needs PQNET_SMTP_HOST and PQNET_MAIL_FROM")
    chosen = _week_to_report(engine, point, asked)
    if point is None and chosen.is_iso:
        _judge_due_points(engine, chosen, progress)
    with engine.begin() as connection:
        files = [
            path.absolute() for path in write_report(connection, chosen, output, point=point, formats=formats)
        ]
    if on_written:
        on_written(files)
    return WrittenReport(point, chosen, files, _mail(engine, point, chosen, settings) if settings else [])


def _week_to_report(engine: Engine, point_id: str | None, asked: Week | None) -> Week:
    with engine.connect() as connection:
        point = None if point_id is None else get_point(connection, point_id)
        if point is None and not load_points(connection):
            raise InputError(NO_POINTS)
        if week := asked or default_week(connection, point, current_clock()):
            return week
    raise InputError(f"{f'point {point_id!r}' if point else 'the network'} has no records to report on yet")


def _judge_due_points(engine: Engine, week: Week, progress: Progress) -> None:
    with engine.connect() as connection:
        due = [work for work in due_assessments(connection, current_clock()) if work.monday == week.first_day]
    for work in progress(due, description="Judging"):
        with engine.begin() as connection:
            update_assessment(connection, get_point(connection, work.point or ""), week)


def _mail(engine: Engine, point: str | None, week: Week, settings: MailSettings) -> list[Mailing]:
    if not week.is_iso:
        raise InputError("only the report of an ISO week, Monday to Sunday, is mailed")
    return mail_now(engine, Work(week.first_day, point), current_clock(), settings)


def current_point_document(connection: Connection, point: Point, week: Week, clock: Clock) -> Document:
    """Stores nothing."""
    assessment = assess(connection, point, week, clock=clock)
    return point_document(load_point_week(connection, point, week, assessment), clock.now)


def write_report(
    connection: Connection,
    week: Week,
    output: Path,
    *,
    point: str | None = None,
    formats: Sequence[str] | None = None,
) -> list[Path]:
    """Write a point's report, or the network's, first bringing the results that it needs up to date."""
    clock = current_clock()
    if point is None:
        data = load_network_week(connection, week, current_location(connection, week), clock)
        return write_document(network_document(data, clock.now), output, report_stem(None, week), formats)
    known = get_point(connection, point)
    assessment = update_assessment(connection, known, week, clock)
    document = point_document(load_point_week(connection, known, week, assessment), clock.now)
    return write_document(document, output, report_stem(point, week, assessment.revision), formats)
