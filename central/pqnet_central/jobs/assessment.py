"""The weekly job that judges each point."""

from datetime import timedelta

from sqlalchemy import Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.services.assessment import store_if_outdated
from pqnet_central.store import assessments
from pqnet_central.store.work import Clock, Work
from pqnet_schema.periods import Week


def _run(engine: Engine, work: Work, clock: Clock) -> None:
    assert work.point is not None
    with engine.begin() as connection:
        store_if_outdated(connection, work.point, Week(work.monday), clock)


JOBS = (
    Job("assess", assessments.due_assessments, _run, time_limit=timedelta(minutes=2), most_per_message=8),
)
