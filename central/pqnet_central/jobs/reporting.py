"""The weekly jobs that issue reports and mail them. Plotting libraries load only when one runs."""

from datetime import timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.jobs import assessment, location
from pqnet_central.jobs.protocol import Job
from pqnet_central.store import reports as store
from pqnet_central.store.work import Clock, Work
from pqnet_schema.errors import InputError


def _due_reports(connection: Connection, clock: Clock) -> list[Work]:
    """The network's report waits for all of its week's verdicts and for its sources."""
    weeks = store.unreported_weeks(connection, clock)
    awaited = (*assessment.JOBS, *location.JOBS) if weeks else ()
    unsettled = {work.monday for job in awaited for work in job.due(connection, clock)}
    return [
        *(Work(monday) for monday in weeks if monday not in unsettled),
        *store.due_point_reports(connection),
    ]


def _issue(engine: Engine, work: Work, clock: Clock) -> None:
    from pqnet_central.reports.mail import mail_settings
    from pqnet_central.services.report_revisions import issue_report

    issue_report(engine, work, clock, mail_settings())


def _due_mail(connection: Connection, clock: Clock) -> list[Work]:
    return store.due_mailings(connection)


def _mail(engine: Engine, work: Work, clock: Clock) -> None:
    from pqnet_central.reports.mail import mail_settings
    from pqnet_central.services.report_revisions import mail_report

    settings = mail_settings()
    if settings is None:
        raise InputError("a report is waiting to be mailed, but this worker has no PQNET_SMTP_HOST")
    mail_report(engine, work, settings)


JOBS = (Job("report", _due_reports, _issue), Job("mail", _due_mail, _mail, time_limit=timedelta(minutes=30)))
