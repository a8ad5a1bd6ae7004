"""Look at stored results, for the pages and the read API. Nothing here changes a result."""

import io
import zipfile
from datetime import date
from itertools import groupby

from sqlalchemy import Connection

from pqnet_central.analysis.compliance.results import Assessment, Verdict
from pqnet_central.analysis.location.results import Location, Source
from pqnet_central.reports.document import Document
from pqnet_central.reports.files import FORMATS, render_files, report_stem
from pqnet_central.reports.network.report import NetworkWeek, network_document
from pqnet_central.reports.network.verdicts import PointResult
from pqnet_central.reports.period import period_document
from pqnet_central.reports.style import styled
from pqnet_central.services.access import WHOLE_NETWORK, Access
from pqnet_central.services.fleet import fleet_health
from pqnet_central.services.issued_files import load_file
from pqnet_central.services.period_reports import period_results, period_work
from pqnet_central.services.report_inputs import load_network_week
from pqnet_central.services.reporting import current_point_document
from pqnet_central.store.assessments import Summary, list_summaries, load_assessment
from pqnet_central.store.fleet import PointHealth, State
from pqnet_central.store.locations import load_location, located_weeks
from pqnet_central.store.network import current_network
from pqnet_central.store.overview import (
    load_sources,
    points_awaiting_verdict,
)
from pqnet_central.store.points import point_key
from pqnet_central.store.reports import (
    KEPT_FORMATS,
    Mailing,
    ReportRevision,
    latest_revision,
    list_revisions,
    mailings_of_week,
)
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import CalendarPeriod, Week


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
            point,
            of.verdict,
            of.reason,
            of.coverage,
            of.headline,
            of.provisional,
            of.simulated,
            of.doubts,
            of.not_covered,
        )

    return [result(point) for point in current_network(connection).points]


def stored_network_week(connection: Connection, week: Week) -> NetworkWeek:
    """The network with the week's stored verdicts and flicker sources."""
    location = load_location(connection, week.first_day)
    return NetworkWeek(current_network(connection), week, stored_results(connection, week), location)


def stored_assessment(
    connection: Connection, point: str, week: str, revision: int | None = None, access: Access = WHOLE_NETWORK
) -> Assessment:
    """A point's verdict for an ISO week, with all its checks: the latest `revision`, unless one is given."""
    point_key(connection, point)
    if revision and (latest := load_assessment(connection, point, _monday(week))):
        access.require_latest(revision, latest.revision)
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
    access: Access = WHOLE_NETWORK,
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
    access : Access
        Whose verdicts may be seen.
    """
    if point is not None:
        access.point(connection, point)
    monday = _monday(week) if week else None
    if point is None and access.only is not None:
        found = [
            summary
            for each in sorted(access.only)
            for summary in list_summaries(connection, monday, each, verdict=verdict, limit=offset + limit)
        ]
        return sorted(found, key=lambda summary: summary.monday, reverse=True)[offset : offset + limit]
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


def own_shares(
    connection: Connection, access: Access, point: str, week: Week
) -> list[tuple[str, str, float]]:
    """Of each source on a reader's own feeders: that feeder's point, the confidence, the share here."""
    return [
        (source.feeder_point, source.confidence, source.shares[point])
        for source in sources_at(connection, point, week)
        if source.feeder_point and access.allows(source.feeder_point)
    ]


def visible_fleet(
    connection: Connection, access: Access, *, state: State | None = None, by_urgency: bool = False
) -> list[PointHealth]:
    """The agents' health. A limited reader gets no agent's own words, which may name its other points."""
    fleet = access.keep(fleet_health(connection, state=state, by_urgency=by_urgency), lambda each: each.point)
    return [each.model_copy(update={"problem": None}) for each in fleet] if access.limited else fleet


def issued_reports(
    connection: Connection, week: Week, access: Access = WHOLE_NETWORK
) -> list[tuple[ReportRevision, list[Mailing]]]:
    """Every revision of the issued reports of the week, and of the periods that hold it.

    With each, to whom it was mailed. A limited `access` gets only the latest revisions, and no mailings.
    """
    periods = [(each.weeks[0].first_day, each.label) for each in CalendarPeriod.holding(week)]
    found = []
    for days in (*periods, (week.first_day, "")):
        mailings = {} if access.limited else mailings_of_week(connection, *days)
        issued = access.keep(list_revisions(connection, *days), lambda each: each.point or "")
        if access.limited:
            issued = [next(revisions) for _, revisions in groupby(issued, lambda each: each.point)]
        found += [(each, mailings.get((each.point, each.revision), [])) for each in issued]
    return found


def current_document(
    connection: Connection, point: Point | None, week: Week, *, name_others: bool = False
) -> Document:
    """The report of a point, or of the network, from the present data. Stores nothing."""
    clock = current_clock()
    if point:
        return current_point_document(connection, point, week, clock, name_others=name_others)
    return network_document(
        load_network_week(connection, week, load_location(connection, week.first_day), clock), clock.now
    )


def report_file(
    connection: Connection,
    point: Point | None,
    week: Week | CalendarPeriod,
    file_format: str,
    revision: int | None = None,
    access: Access = WHOLE_NETWORK,
) -> tuple[str, bytes]:
    """One report as a file.

    Parameters
    ----------
    connection : Connection
        To the store.
    point : Point or None
        None for the network's report.
    week : Week or CalendarPeriod
        Any seven days; or a month, a quarter or a year, which is summed up from the stored weeks.
    file_format : {"pdf", "html", "xlsx", "csv"}
        The CSV tables come in one ZIP file.
    revision : int, optional
        A report that was issued, exactly as it was. Default: one made now from the present data.
    access : Access
        A limited reader gets only the latest revision.

    Returns
    -------
    name : str
    content : bytes
    """
    whose, offered = point.id if point else None, KEPT_FORMATS if revision else FORMATS
    work = Work(week.first_day, whose) if isinstance(week, Week) else period_work(week, whose)
    if file_format not in offered:
        raise InputError(f"format is {file_format!r}; choose from {', '.join(offered)}")
    stem = report_stem(work.point, week, revision)
    if revision:
        latest = latest_revision(connection, work)
        access.require_latest(revision, latest.revision if latest else None)
        if content := load_file(connection, work, revision, file_format):
            connection.commit()
            return f"{stem}.{file_format}", content
        raise NotFoundError(f"no revision {revision} was issued for {work}")
    if isinstance(week, Week):
        document = current_document(connection, point, week)
    else:
        clock = current_clock()
        results = period_results(connection, week, whose, clock)
        document = period_document(week, results, clock.now, of_point=point is not None)
    files = render_files(styled(document), stem, [file_format])
    return (f"{stem}-csv.zip", zipped(files)) if file_format == "csv" else files.popitem()


def zipped(files: dict[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()
