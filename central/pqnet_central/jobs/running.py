"""Runs one item of work: alone, and with its failure on record."""

import logging
import time
from datetime import timedelta

from sqlalchemy import Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.store import job_runs
from pqnet_central.store.work import Clock, Work
from pqnet_schema.errors import PqnetError

_log = logging.getLogger(__name__)


def run_work(engine: Engine, job: Job, work: Work, clock: Clock) -> None:
    """The lock belongs to a transaction, so PostgreSQL frees it when a worker is killed."""
    fields, began = {"job": job.name, "point": work.point, "monday": work.monday}, time.monotonic()
    with engine.begin() as guard:
        if not job_runs.try_lock_work(guard, job, work):
            return
        # Committed before the work, since a process that is killed records nothing after it.
        with engine.begin() as connection:
            job_runs.record_start(connection, job, work, clock.now)
        try:
            job.run(engine, work, clock)
        except Exception as error:
            _log.error(
                "%s failed for %s: %s",
                job.name,
                work,
                error,
                extra=fields,
                exc_info=not isinstance(error, PqnetError),
            )
            job_runs.record_failure(
                guard, job, work, error, clock.now + timedelta(seconds=time.monotonic() - began)
            )
        else:
            job_runs.record_success(guard, job, work)
            _log.info("%s done", job.name, extra=fields | {"seconds": round(time.monotonic() - began, 3)})
