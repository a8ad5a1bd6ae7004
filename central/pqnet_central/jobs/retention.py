"""Closes the books on weeks whose records TimescaleDB is about to delete.

A week without a row in `point_week` is never due, so a later change of rules or settings cannot replace its
results with "not enough data".
"""

from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine, select

from pqnet_central.jobs.protocol import Clock, Job, Work
from pqnet_central.store import timescale
from pqnet_schema.db.core import point_week
from pqnet_schema.periods import ALL_TIME


def _kept_from(connection: Connection, clock: Clock) -> datetime:
    state = timescale.describe(connection)
    return clock.now - timedelta(days=state.keep) if state and state.keep else ALL_TIME.start


def _due(connection: Connection, clock: Clock) -> list[Work]:
    kept_from = _kept_from(connection, clock)
    # The first condition lets the index on monday do the work.
    expired = (point_week.c.monday <= kept_from.date() + timedelta(days=1), point_week.c.starts < kept_from)
    return [
        Work(monday, None)
        for monday in connection.scalars(select(point_week.c.monday).where(*expired).distinct())
    ]


def _run(engine: Engine, work: Work, clock: Clock) -> None:
    with engine.begin() as connection:
        expired = point_week.c.starts < _kept_from(connection, clock)
        connection.execute(point_week.delete().where(point_week.c.monday == work.monday, expired))


JOBS = (Job("expire", _due, _run, time_limit=timedelta(minutes=2)),)
