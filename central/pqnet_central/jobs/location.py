"""The weekly job that locates flicker sources."""

from sqlalchemy import Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.services.location import current_location, due_locations
from pqnet_central.store.work import Clock, Work
from pqnet_schema.periods import Week


def _run(engine: Engine, work: Work, _clock: Clock) -> None:
    with engine.begin() as connection:
        current_location(connection, Week(work.monday))


JOBS = (Job("locate", due_locations, _run),)
