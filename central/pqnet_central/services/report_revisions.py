"""Issuing the report of a closed week or period. One that was issued is corrected by another."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial

from sqlalchemy import Connection, Engine

from pqnet_central.reports.corrections import (
    Findings,
    as_correction,
    network_findings,
    period_findings,
    point_findings,
    what_changed,
)
from pqnet_central.reports.document import Callout, Document, Table
from pqnet_central.reports.files import render_files
from pqnet_central.reports.frozen import freeze
from pqnet_central.reports.localised import localised
from pqnet_central.reports.mail import MailSettings
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.period import period_document
from pqnet_central.reports.point.report import point_document
from pqnet_central.reports.style import styled
from pqnet_central.reports.wording import Revision
from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.period_reports import period_basis, period_results
from pqnet_central.services.periods import outdated_weeks
from pqnet_central.services.report_inputs import load_network_week, load_point_week
from pqnet_central.services.report_mail import findings_of, mail_report, queue_mail, recipients, report_days
from pqnet_central.store import reports as store
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.locations import load_location
from pqnet_central.store.points import current_id, get_point
from pqnet_central.store.reports import KEPT_FORMATS, Mailing, ReportRevision
from pqnet_central.store.weeks import data_revision
from pqnet_central.store.work import Clock, Work
from pqnet_schema.errors import InputError
from pqnet_schema.periods import CalendarPeriod, Week

__all__ = ["issue_report", "mail_now", "mail_report", "recipients"]


def _callouts(document: Document) -> list[Callout]:
    return [block for block in document.sections[0].blocks if isinstance(block, Callout)]


def _digest(document: Document) -> str:
    """A hash of the words and figures as printed: a change in the ninth decimal is no revision."""
    tables = [block for block in document.blocks if isinstance(block, Table)]
    cells = [column.text(cell) for table in tables for row in table.cells() for column, cell in row]
    return hashlib.sha256(repr((_callouts(document), document.stamps, cells)).encode()).hexdigest()


def _store(
    connection: Connection,
    work: Work,
    document: Document,
    findings: Findings,
    revision: int,
    basis: str,
    digest: str,
) -> ReportRevision:
    document = styled(document)  # now, so that its files are the same whichever process makes them
    shown = localised(document)
    callouts = _callouts(shown)
    marks = "".join(f"[{stamp}] " for stamp in reversed(shown.stamps))
    subject = f"{marks}{shown.title}, {report_days(work).label}: {callouts[0].headline}"
    summary = "\n\n".join("\n".join([each.headline, *each.lines]) for each in callouts)
    issued = ReportRevision(
        work.point, work.monday, revision, basis, digest, subject, summary, datetime.now(UTC), work.period
    )
    if earlier := store.latest_revision(connection, work):
        changes = what_changed(findings_of(connection, earlier), findings)
        document = as_correction(document, earlier.revision, changes)
    if work.point and not work.period:
        files = {"document": freeze(document)}
    else:
        files = {name.lstrip("."): each for name, each in render_files(document, "", KEPT_FORMATS).items()}
    store.store_revision(connection, issued, files, asdict(findings))
    return issued


def _issue_point(connection: Connection, work: Work, point_id: str, clock: Clock) -> ReportRevision | None:
    point, week = get_point(connection, point_id), Week(work.monday)
    span = week.span(point.timezone)
    basis = data_revision(connection, point.id, span)
    assessment = update_assessment(connection, point, week, clock=clock)
    latest = store.latest_revision(connection, work)
    if assessment.revision is None or (latest and latest.revision >= assessment.revision):
        return None
    data = load_point_week(connection, point, week, assessment)
    if data_revision(connection, point.id, span) != basis:
        return None  # Records arrived meanwhile, so the plots would not match the verdict. It stays due.
    if latest:  # Results in between were never issued.
        data = replace(data, earlier=load_assessment(connection, point.id, work.monday, latest.revision))
    document = point_document(data, clock.now)
    return _store(
        connection,
        work,
        document,
        point_findings(assessment),
        assessment.revision,
        str(basis),
        _digest(document),
    )


def _issue_network(connection: Connection, work: Work, clock: Clock) -> ReportRevision | None:
    basis = store.unreported_weeks(connection, clock, work.monday).get(work.monday)
    if basis is None:
        return None
    data = load_network_week(connection, Week(work.monday), load_location(connection, work.monday), clock)
    return _revise(
        connection, work, basis, network_findings(data), partial(network_document, data, clock.now)
    )


def _issue_period(connection: Connection, work: Work, clock: Clock) -> ReportRevision | None:
    period = CalendarPeriod.parse(work.period)
    basis = period_basis(connection, period)  # before the results, so that a change leaves it due
    results = period_results(connection, period, work.point, clock)
    outdated = outdated_weeks(connection, period, clock)
    if any(result.provisional or result.point in outdated for result in results):
        return None
    if not any(week.revision for result in results for week in result.weeks):
        return None
    document = partial(period_document, period, results, clock.now, of_point=work.point is not None)
    return _revise(
        connection, work, basis, period_findings(results), lambda revision: document(revision=revision)
    )


def _revise(
    connection: Connection,
    work: Work,
    basis: str,
    findings: Findings,
    document: Callable[[Revision | None], Document],
) -> ReportRevision | None:
    """Store the next revision, unless the latest says the same."""
    digest = _digest(document(None))
    latest = store.latest_revision(connection, work)
    if latest and latest.digest == digest:
        store.confirm_revision(connection, latest, basis)
        return None
    revision = (
        Revision(latest.revision + 1, latest.summary.partition("\n")[0] + ".") if latest else Revision(1)
    )
    return _store(connection, work, document(revision), findings, revision.number, basis, digest)


def issue_report(engine: Engine, work: Work, clock: Clock, settings: MailSettings | None) -> None:
    """Store the report if its results are final and new. With `settings`, its mail is left waiting."""
    with engine.begin() as connection:
        if work.point is not None:  # so that no rename comes in between
            work = replace(work, point=current_id(connection, work.point))
        store.lock_reports(connection, work)
        if work.period:
            issued = _issue_period(connection, work, clock)
        elif work.point is None:
            issued = _issue_network(connection, work, clock)
        else:
            issued = _issue_point(connection, work, work.point, clock)
        if issued and settings:
            addresses, findings = recipients(connection, work, settings), findings_of(connection, issued)
            if findings and not findings.has_data:  # All was taken out, which only a reader of it must know.
                addresses = tuple(each for each in addresses if store.last_mailed(connection, issued, each))
            queue_mail(connection, issued, settings, addresses)


def mail_now(engine: Engine, work: Work, clock: Clock, settings: MailSettings) -> list[Mailing]:
    """Issue the report if that is still to do, and mail it to those recipients who have not had it."""
    issue_report(engine, work, clock, settings)
    with engine.begin() as connection:
        store.lock_reports(connection, work)
        issued, addresses = store.latest_revision(connection, work), recipients(connection, work, settings)
        if issued is None:
            kind = "period" if work.period else "ISO week"
            raise InputError(f"there is no report to mail for {work}: only a closed {kind} with data has one")
        if not addresses:
            where = "the point's `recipients` or PQNET_MAIL_POINTS_TO" if work.point else "PQNET_MAIL_TO"
            raise InputError(f"nobody is to be mailed the report of {work}; set {where}")
        queue_mail(connection, issued, settings, addresses)
    mail_report(engine, work, settings)
    with engine.connect() as connection:
        return store.load_mailings(connection, issued)
