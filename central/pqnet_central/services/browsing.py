"""Look at stored results, for the pages and the read API. Nothing here changes the store."""

import io
import zipfile
from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from pqnet_central.analysis.compliance.results import Assessment, Verdict
from pqnet_central.analysis.location.results import Location, Source
from pqnet_central.reports.document import Document
from pqnet_central.reports.files import FORMATS, render_files, report_stem
from pqnet_central.reports.network.report import NetworkWeek, network_document
from pqnet_central.reports.network.verdicts import PointResult
from pqnet_central.services.report_inputs import load_network_week
from pqnet_central.services.reporting import current_point_document
from pqnet_central.store.assessments import Summary, list_summaries, load_assessment
from pqnet_central.store.locations import load_location, located_weeks
from pqnet_central.store.network import current_network
from pqnet_central.store.overview import (
    EventFilter,
    count_events,
    latest_events,
    load_sources,
    points_awaiting_verdict,
)
from pqnet_central.store.points import point_key
from pqnet_central.store.reports import (
    KEPT_FORMATS,
    Mailing,
    ReportRevision,
    list_revisions,
    load_file,
    mailings_of_week,
)
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Week


class NotFoundError(InputError):
    """The request is well formed, but no such thing is stored."""


def stored_results(connection: Connection, week: Week) -> list[PointResult]:
    """Every point's verdict as the workers stored it: judging them all would take too long for a page."""
    summaries = {summary.point: summary for summary in list_summaries(connection, week.first_day)}
    waiting = points_awaiting_verdict(connection, week.first_day)

    def result(point: Point) -> PointResult:
        if point.id in waiting or point.id not in summaries:
            return PointResult(point, "waiting" if point.id in waiting else "no_data")
        of = summaries[point.id]
        return PointResult(
            point, of.verdict, of.reason, of.coverage, of.headline, of.provisional, of.simulated
        )

    return [result(point) for point in current_network(connection).points]


def stored_network_week(connection: Connection, week: Week) -> NetworkWeek:
    """The network with the week's stored verdicts and flicker sources."""
    location = load_location(connection, week.first_day)
    return NetworkWeek(current_network(connection), week, stored_results(connection, week), location)


def stored_assessment(
    connection: Connection, point: str, week: str, revision: int | None = None
) -> Assessment:
    """A point's verdict for an ISO week, with all its checks: the latest `revision`, unless one is given."""
    point_key(connection, point)
    if found := load_assessment(connection, point, _monday(week), revision):
        return found
    raise NotFoundError(f"no such assessment of {week} is stored")


def stored_summaries(
    connection: Connection,
    *,
    point: str | None = None,
    week: str | None = None,
    verdict: Verdict | None = None,
    limit: int,
    offset: int = 0,
) -> list[Summary]:
    """Stored verdicts without their checks, the latest week first.

    Parameters
    ----------
    connection : Connection
        To the store.
    point, week, verdict : str, optional
        Only those of this point, of this ISO week, or with this verdict.
    limit, offset : int
        The most to return, and how many to skip first.
    """
    if point is not None:
        point_key(connection, point)
    monday = _monday(week) if week else None
    return list_summaries(connection, monday, point, verdict=verdict, limit=limit, offset=offset)


def _monday(text: str) -> date:
    week = Week.parse(text)
    if not week.is_iso:
        raise InputError(f"week: verdicts are stored for weeks that begin on a Monday, and {text} is none")
    return week.first_day


def stored_location(connection: Connection, week: str | None = None) -> Location:
    """The source location of a week, or the latest one."""
    first_day = Week.parse(week).first_day if week else next(iter(located_weeks(connection)), None)
    if first_day and (found := load_location(connection, first_day)):
        return found
    raise NotFoundError(f"no source location of {week or 'any week'} is stored")


def sources_at(connection: Connection, point: str, week: Week) -> list[Source]:
    """The week's flicker sources whose share at this point is known."""
    return [source for source in load_sources(connection, week.first_day) if point in source.shares]


class WeekEvents:
    """The events of some points in a week, which is cut in each point's time zone. No `kind` means all."""

    def __init__(self, connection: Connection, points: Sequence[Point], week: Week, kind: str = "") -> None:
        spans = {zone: week.span(zone) for zone in {point.timezone for point in points}}
        self._connection, self._filter = connection, EventFilter([point.id for point in points], spans, kind)

    def count(self) -> int:
        return count_events(self._connection, self._filter)

    def latest(self, rows: slice) -> list[tuple[str, Event]]:
        """Latest first, each with its point's id."""
        return latest_events(self._connection, self._filter, rows)


def issued_reports(connection: Connection, week: Week) -> list[tuple[ReportRevision, list[Mailing]]]:
    """Every revision of the week's issued reports, and to whom it was mailed."""
    mailings = mailings_of_week(connection, week.first_day)
    issued = list_revisions(connection, week.first_day)
    return [(each, mailings.get((each.point, each.revision), [])) for each in issued]


def current_document(connection: Connection, point: Point | None, week: Week) -> Document:
    """The report of a point, or of the network, from the present data. Stores nothing."""
    clock = current_clock()
    if point:
        return current_point_document(connection, point, week, clock)
    return network_document(
        load_network_week(connection, week, load_location(connection, week.first_day), clock), clock.now
    )


def report_file(
    connection: Connection, point: Point | None, week: Week, file_format: str, revision: int | None = None
) -> tuple[str, bytes]:
    """One report as a file.

    Parameters
    ----------
    connection : Connection
        To the store.
    point : Point or None
        None for the network's report.
    week : Week
        Any seven days.
    file_format : {"pdf", "html", "xlsx", "csv"}
        The CSV tables come in one ZIP file.
    revision : int, optional
        A report that was issued, exactly as it was. Default: one made now from the present data.

    Returns
    -------
    name : str
    content : bytes
    """
    work, offered = Work(week.first_day, point.id if point else None), KEPT_FORMATS if revision else FORMATS
    if file_format not in offered:
        raise InputError(f"format is {file_format!r}; choose from {', '.join(offered)}")
    stem = report_stem(work.point, week, revision)
    if revision:
        if content := load_file(connection, work, revision, file_format):
            return f"{stem}.{file_format}", content
        raise NotFoundError(f"no revision {revision} was issued for {work}")
    files = render_files(current_document(connection, point, week), stem, [file_format])
    return (f"{stem}-csv.zip", _zipped(files)) if file_format == "csv" else files.popitem()


def _zipped(files: dict[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()
