"""Every weekly job, in the order in which their results build on one another."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.services.judging import store_if_outdated, store_outdated
from pqnet_central.services.location import current_location, due_locations
from pqnet_central.services.period_reports import due_quarters, period_work
from pqnet_central.store import assessments, reports, timescale
from pqnet_central.store.imports import expire_inputs
from pqnet_central.store.weeks import expire_week, weeks_begun_before
from pqnet_central.store.work import Clock, Work
from pqnet_schema.errors import InputError
from pqnet_schema.periods import ALL_TIME, CalendarPeriod, Week


def _kept_from(connection: Connection, clock: Clock) -> datetime:
    state = timescale.describe(connection)
    return clock.now - timedelta(days=state.keep) if state and state.keep else ALL_TIME.start


def _due_expiry(connection: Connection, clock: Clock) -> list[Work]:
    return [Work(monday) for monday in weeks_begun_before(connection, _kept_from(connection, clock))]


def _expire(engine: Engine, work: Work, clock: Clock) -> None:
    """Freeze the results of a week whose records TimescaleDB is about to delete.

    The week is then never due, so a change of rules or settings cannot replace them with "too little data".
    """
    with engine.begin() as connection:
        kept_from = _kept_from(connection, clock)
        expire_week(connection, work.monday, kept_from)
        expire_inputs(connection, kept_from)


RETENTION_JOBS = (Job("expire", _due_expiry, _expire, time_limit=timedelta(minutes=2)),)


def _assess(engine: Engine, work: Work, clock: Clock) -> None:
    assert work.point is not None
    with engine.begin() as connection:
        store_if_outdated(connection, work.point, Week(work.monday), clock)


def _assess_together(engine: Engine, works: Sequence[Work], clock: Clock) -> list[Work]:
    done = []
    with engine.begin() as connection:
        for monday in {work.monday for work in works}:
            ids = [work.point for work in works if work.point and work.monday == monday]
            done += [Work(monday, each) for each in store_outdated(connection, ids, Week(monday), clock)]
    return done


ASSESSMENT_JOBS = (
    Job(
        "assess",
        assessments.due_assessments,
        _assess,
        time_limit=timedelta(minutes=2),
        most_per_message=16,
        run_together=_assess_together,
    ),
)


def _locate(engine: Engine, work: Work, _clock: Clock) -> None:
    with engine.begin() as connection:
        current_location(connection, Week(work.monday))


LOCATION_JOBS = (Job("locate", due_locations, _locate),)


def _due_reports(connection: Connection, clock: Clock) -> list[Work]:
    """The network's report waits for all of its week's verdicts and for its sources."""
    weeks = reports.unreported_weeks(connection, clock)
    awaited = (*ASSESSMENT_JOBS, *LOCATION_JOBS) if weeks else ()
    unsettled = {work.monday for job in awaited for work in job.due(connection, clock)}
    return [
        *(Work(monday) for monday in weeks if monday not in unsettled),
        *reports.due_point_reports(connection),
    ]


def _issue(engine: Engine, work: Work, clock: Clock) -> None:
    from pqnet_central.reports.mail import mail_settings
    from pqnet_central.services.report_revisions import issue_report  # loads the plotting libraries

    issue_report(engine, work, clock, mail_settings())


def _due_mail(connection: Connection, clock: Clock) -> list[Work]:
    return reports.due_mailings(connection)


def _mail(engine: Engine, work: Work, clock: Clock) -> None:
    from pqnet_central.reports.mail import mail_settings
    from pqnet_central.services.report_revisions import mail_report

    settings = mail_settings()
    if settings is None:
        raise InputError("a report is waiting to be mailed, but this worker has no PQNET_SMTP_HOST")
    mail_report(engine, work, settings)


def _issue_quarter(engine: Engine, work: Work, clock: Clock) -> None:
    _issue(engine, period_work(CalendarPeriod.quarter_of(Week(work.monday))), clock)


QUARTERLY_JOBS = (Job("quarter", due_quarters, _issue_quarter, time_limit=timedelta(minutes=30)),)

REPORTING_JOBS = (
    Job("report", _due_reports, _issue),
    Job("mail", _due_mail, _mail, in_background=True),
)

JOBS: dict[str, Job] = {
    job.name: job
    for job in (*RETENTION_JOBS, *ASSESSMENT_JOBS, *LOCATION_JOBS, *QUARTERLY_JOBS, *REPORTING_JOBS)
}


def chosen_jobs(names: Collection[str] | None) -> list[Job]:
    """All of them when none is named."""
    if unknown := [name for name in names or () if name not in JOBS]:
        raise InputError(f"there is no job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    return [JOBS[name] for name in names or JOBS]
