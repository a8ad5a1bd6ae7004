"""List the issued reports with their mail, and release mail that is held."""

import shlex
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.reports.mail import mail_settings
from pqnet_central.services.options import PeriodLike, WeekLike, chosen_period, chosen_week
from pqnet_central.services.period_reports import period_basis
from pqnet_central.services.report_mail import mail_report, report_days
from pqnet_central.store import reports as store
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.audit import log_change
from pqnet_central.store.points import point_key
from pqnet_central.store.reports import Mailing, ReportRevision
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.periods import CalendarPeriod, Week


@dataclass(frozen=True)
class IssuedReports:
    """Issued reports, each with the state of its mail; the latest days first."""

    reports: list[tuple[ReportRevision, list[Mailing]]]
    notes: list[str]

    @property
    def lines(self) -> list[str]:
        lines = []
        for issued, mailings in self.reports:
            lines.append(f"{issued.work}, revision {issued.revision}: {_finding(issued)}")
            lines += [f"  {each.recipient}: {each.outcome}" for each in mailings]
        return lines or ["No such report."]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet reports list` and `release`."""
        reports = [
            {
                "point": issued.point,
                "week": None if issued.period else Week(issued.monday).label,
                "period": issued.period or None,
                "revision": issued.revision,
                "issued_at": issued.made_at,
                "finding": _finding(issued),
                "mail": mailings,
            }
            for issued, mailings in self.reports
        ]
        return json_values({"reports": reports})


def _finding(issued: ReportRevision) -> str:
    return issued.summary.partition("\n")[0]


def _chosen(
    connection: Connection,
    point: str | None,
    network: bool,
    week: WeekLike | None,
    period: PeriodLike | None,
    held: bool,
) -> list[ReportRevision]:
    if point is not None and network:
        raise InputError("give --point or --network, not both")
    days = chosen_week(week, None)
    if days and not days.is_iso:
        raise InputError(f"only ISO weeks have issued reports, and {days.label} is none")
    longer = chosen_period(period, days)
    start: tuple[date, str] | None = (days.first_day, "") if days else None
    if longer:
        start = longer.weeks[0].first_day, longer.label
    key = None if point is None else point_key(connection, point)
    return store.find_revisions(connection, key, network=network, start=start, held=held)


def list_reports(
    engine: Engine,
    *,
    point: str | None = None,
    network: bool = False,
    week: WeekLike | None = None,
    period: PeriodLike | None = None,
    held: bool = False,
    limit: int = 100,
) -> IssuedReports:
    """Those of a point or of the `network`, of a week or a period; with `held`, only those that wait."""
    with engine.connect() as connection:
        found = _chosen(connection, point, network, week, period, held)
        notes = [f"These are the latest {limit} of {len(found)}; --limit shows more."] * (len(found) > limit)
        return IssuedReports([(each, store.load_mailings(connection, each)) for each in found[:limit]], notes)


def _outdated(connection: Connection, reports: list[ReportRevision]) -> list[ReportRevision]:
    """Those whose data or settings have changed since they were issued, so that they may be wrong."""
    clock = current_clock()
    unjudged = due_assessments(connection, clock)
    unreported = {*store.due_point_reports(connection), *map(Work, store.unreported_weeks(connection, clock))}

    def is_outdated(issued: ReportRevision) -> bool:
        days = report_days(issued.work)
        weeks = days.weeks if isinstance(days, CalendarPeriod) else [days]
        if any(Week(work.monday) in weeks and issued.point in (None, work.point) for work in unjudged):
            return True
        if isinstance(days, CalendarPeriod):
            return issued.basis != period_basis(connection, days)
        return issued.work in unreported

    return list(filter(is_outdated, reports))


def _outdated_note(issued: ReportRevision) -> str:
    whose = [] if issued.point is None else ["--point", issued.point]
    days = ["--period" if issued.period else "--week", report_days(issued.work).label]
    command = shlex.join(["pqnet", "report", *whose, *days, "--mail"])
    return (
        f"The report of {issued.work} stays held: its data or settings have changed since. "
        f"Wait for a worker, or bring it up to date: {command}"
    )


def release_reports(
    engine: Engine,
    *,
    point: str | None = None,
    network: bool = False,
    week: WeekLike | None = None,
    period: PeriodLike | None = None,
    revision: int | None = None,
    everything: bool = False,
    reason: str | None = None,
) -> IssuedReports:
    """Let held mail go. It is sent at once if this process has a mail server, and otherwise by a worker.

    Parameters
    ----------
    engine : Engine
        The store.
    point, network, week, period
        Which of the held reports.
    revision : int, optional
        The revision that was read. If a later one has replaced it, nothing is released.
    everything : bool
        Must be set to release all held reports.
    reason : str, optional
        For the audit trail.
    """
    if not (point or network or week or period or everything):
        raise InputError("say which reports: --point, --network, --week, --period or --all")
    settings = mail_settings()
    with engine.begin() as connection:
        held = _chosen(connection, point, network, week, period, held=True)
        if not held:
            raise InputError("no such report is held; `pqnet reports list --held` shows those that are")
        stale = _outdated(connection, held)
        notes = [_outdated_note(each) for each in stale]
        if not (held := [each for each in held if each not in stale]):
            raise InputError("\n".join(notes))
        for each in held:
            store.lock_reports(connection, each.work)
            latest = store.latest_revision(connection, each.work) or each
            if latest.revision != (each.revision if revision is None else revision):
                raise InputError(f"nothing was released: {each.work} is at revision {latest.revision}")
            store.release(connection, each)
            text = f"Released the report of {each.work}, revision {each.revision}."
            log_change(connection, "reports release", each.point, text, reason=reason)
    if settings:
        for each in held:
            mail_report(engine, each.work, settings)
    with engine.connect() as connection:
        notes += [] if settings else ["A worker will send the mail."]
        return IssuedReports([(each, store.load_mailings(connection, each)) for each in held], notes)
