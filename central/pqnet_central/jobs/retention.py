"""Freezes the results of weeks whose records TimescaleDB is about to delete.

A week without a row in `point_week` is never due, so a later change of rules or settings cannot replace its
results with "not enough data".
"""

from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.store import timescale
from pqnet_central.store.weeks import expire_week, weeks_begun_before
from pqnet_central.store.work import Clock, Work
from pqnet_schema.periods import ALL_TIME


def _kept_from(connection: Connection, clock: Clock) -> datetime:
    state = timescale.describe(connection)
    return clock.now - timedelta(days=state.keep) if state and state.keep else ALL_TIME.start


def _due(connection: Connection, clock: Clock) -> list[Work]:
    return [Work(monday) for monday in weeks_begun_before(connection, _kept_from(connection, clock))]


def _run(engine: Engine, work: Work, clock: Clock) -> None:
    with engine.begin() as connection:
        expire_week(connection, work.monday, _kept_from(connection, clock))


JOBS = (Job("expire", _due, _run, time_limit=timedelta(minutes=2)),)
