"""Mailing an issued report: who gets it, whether it waits for a person, and each one's letter."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from sqlalchemy import Connection, Engine

from pqnet_central.reports.corrections import Findings, point_findings, what_changed
from pqnet_central.reports.files import report_stem
from pqnet_central.reports.localised import in_language
from pqnet_central.reports.mail import Letter, MailRefusedError, MailServerError, MailSettings, send
from pqnet_central.reports.style import report_style
from pqnet_central.reports.text import listed
from pqnet_central.services.issued_files import load_files
from pqnet_central.store import reports as store
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.points import former_ids, get_point
from pqnet_central.store.reports import Mailing, ReportRevision
from pqnet_central.store.work import Work
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import ServiceError
from pqnet_schema.periods import CalendarPeriod, Week

_log = logging.getLogger(__name__)

_SLIPS = (DoubtKind.WRONG_POINT, DoubtKind.WRONG_CLOCK)


def report_days(work: Work) -> Week | CalendarPeriod:
    return CalendarPeriod.parse(work.period) if work.period else Week(work.monday)


def findings_of(connection: Connection, issued: ReportRevision) -> Findings | None:
    """Version 0.1 stored none with a report, but a point's week still has its result."""
    if stored := store.load_findings(connection, issued):
        return Findings(**stored).renamed(former_ids(connection))
    if issued.point is None or issued.period:
        return None
    result = load_assessment(connection, issued.point, issued.monday, issued.revision)
    return point_findings(result) if result else None


def _staff(work: Work, settings: MailSettings) -> tuple[str, ...]:
    return settings.network_recipients if work.point is None else settings.point_recipients


def recipients(connection: Connection, work: Work, settings: MailSettings) -> tuple[str, ...]:
    """A point's are those of the report's first day, so a new customer gets no report of an earlier one."""
    days = report_days(work)
    if work.point is None:
        quarterly = isinstance(days, CalendarPeriod) and days.kind == "quarter"
        return (*_staff(work, settings), *(settings.quarter_recipients if quarterly else ()))
    return (*get_point(connection, work.point).in_week(Week(work.monday)).recipients, *_staff(work, settings))


def _slip(connection: Connection, work: Work) -> str | None:
    days = report_days(work)
    last = days.weeks[-1] if isinstance(days, CalendarPeriod) else days
    points = store.points_in_doubt(connection, work, last.first_day, _SLIPS)
    return f"records of {listed(points)} may be another point's, or have wrong times" if points else None


def queue_mail(
    connection: Connection, issued: ReportRevision, settings: MailSettings, addresses: Sequence[str]
) -> None:
    """A suspected slip holds everybody's mail. PQNET_HOLD_REPORTS holds all but that of the staff."""
    if store.is_released(connection, issued):
        store.add_mailings(connection, issued, addresses)
        return
    slip, findings = _slip(connection, issued.work), findings_of(connection, issued)
    staff = {each.casefold() for each in _staff(issued.work, settings)}
    for address in addresses:
        kinds = {
            "all": True,
            "failures": findings is None or findings.fails,
            "corrections": store.last_mailed(connection, issued, address) is not None,
        }
        chosen = [kind for kind in kinds if kinds[kind] and kind in settings.hold]
        by_choice = f"PQNET_HOLD_REPORTS={chosen[0]}" if chosen and address.casefold() not in staff else None
        store.add_mailings(connection, issued, [address], held=slip or by_choice)


def _correction(connection: Connection, issued: ReportRevision, recipient: str) -> list[str]:
    """Against the revision that this recipient has, which need not be the one before."""
    if issued.revision == 1:
        return []
    if (mailed := store.last_mailed(connection, issued, recipient)) is None:
        return ["No earlier revision of this report was mailed to you."]
    earlier, sent_at = mailed
    opening = (
        f"Correction: this report replaces revision {earlier.revision}, which was mailed to you on "
        f"{sent_at.astimezone(UTC):%Y-%m-%d}. What changed:"
    )
    changes = what_changed(findings_of(connection, earlier), findings_of(connection, issued))
    return ["\n".join([opening, *(f"- {line}" for line in changes)])]


def _letter(connection: Connection, issued: ReportRevision, recipient: str) -> Letter:
    work = issued.work
    stem = report_stem(issued.point, report_days(work), issued.revision)
    # In a transaction of its own, so that the files are kept whatever becomes of the letter.
    with connection.engine.begin() as own:
        files = {f"{stem}.{kind}": file for kind, file in load_files(own, work, issued.revision).items()}
    # The subject and the summary were stored in the report's language.
    translated = partial(in_language, report_style().language)
    correction = map(translated, _correction(connection, issued, recipient))
    closing = translated("Attached: the report as PDF and HTML, its tables as XLSX.")
    body = "\n\n".join([issued.subject, *correction, issued.summary, closing])
    identity = hashlib.sha256(f"{stem} {issued.made_at.timestamp()} {recipient}".encode()).hexdigest()[:32]
    return Letter(recipient, issued.subject, body, files, f"pqnet.{identity}")


def _waiting(connection: Connection, issued: ReportRevision) -> list[str]:
    return [
        each.recipient
        for each in store.load_mailings(connection, issued)
        if not (each.sent_at or each.refusal or each.held)
    ]


def _mail_one(connection: Connection, issued: ReportRevision, recipient: str, settings: MailSettings) -> None:
    try:
        send(_letter(connection, issued, recipient), settings)
        outcome = Mailing(recipient, datetime.now(UTC), None)
    except MailRefusedError as error:
        _log.warning("the report was not mailed to %s: %s", recipient, error)
        outcome = Mailing(recipient, None, str(error))
    store.close_mailing(connection, issued, outcome)


def mail_report(engine: Engine, work: Work, settings: MailSettings) -> None:
    """Send what is waiting, each letter in a transaction of its own. One fault holds up no other."""
    with engine.connect() as connection:
        # A job knows only the Monday, on which a week and longer periods may begin.
        periods = [work.period] if work.period else store.waiting_periods(connection, work)
    faults = [
        fault for period in periods for fault in _mail_all(engine, replace(work, period=period), settings)
    ]
    if faults:
        raise faults[0]


def _mail_all(engine: Engine, work: Work, settings: MailSettings) -> list[ServiceError]:
    faults: dict[str, ServiceError] = {}
    while True:
        with engine.begin() as connection:
            store.lock_mail(connection, work)
            issued = store.latest_revision(connection, work)
            left = [each for each in _waiting(connection, issued) if each not in faults] if issued else []
            if not (issued and left):
                return list(faults.values())
            try:
                _mail_one(connection, issued, left[0], settings)
            except MailServerError as error:
                return [error]
            except ServiceError as error:
                faults[left[0]] = error
