"""Runs items of work: each by one worker alone, and with its failure on record."""

import logging
import time
from collections.abc import Callable, Collection, Iterable
from datetime import timedelta

from sqlalchemy import Engine

from pqnet_central.jobs.protocol import Job
from pqnet_central.store import job_runs
from pqnet_central.store.work import Clock, Work
from pqnet_schema.errors import PqnetError

_log = logging.getLogger(__name__)


def run_works(engine: Engine, job: Job, works: Iterable[Work], read_clock: Callable[[], Clock]) -> None:
    """Together as far as the job can do that, and the rest one at a time."""
    items = list(dict.fromkeys(works))
    done = _run_together(engine, job, items, read_clock()) if job.run_together and len(items) > 1 else ()
    for work in items:
        if work not in done:
            run_work(engine, job, work, read_clock())


def _run_together(engine: Engine, job: Job, works: list[Work], clock: Clock) -> Collection[Work]:
    """Only first tries. After an error or a kill, each item is tried alone, so that the cause is found."""
    assert job.run_together
    began, done = time.monotonic(), list[Work]()
    with engine.begin() as guard:
        ours = job_runs.try_lock_works(guard, job, works)
        with engine.begin() as connection:
            fresh = job_runs.record_first_starts(connection, job, ours, clock.now)
        try:
            done += job.run_together(engine, fresh, clock)
        except Exception as error:
            _log.warning(
                "%s failed for %d items together, so each is tried alone: %s",
                job.name,
                len(fresh),
                error,
                extra={"job": job.name},
                exc_info=not isinstance(error, PqnetError),
            )
        job_runs.forget_first_starts(guard, job, fresh)
    for work in done:
        seconds = round((time.monotonic() - began) / len(done), 3)
        _log.info("%s done", job.name, extra=_log_fields(job, work) | {"seconds": seconds})
    return done


def _log_fields(job: Job, work: Work) -> dict[str, object]:
    return {"job": job.name, "point": work.point, "monday": work.monday}


def run_work(engine: Engine, job: Job, work: Work, clock: Clock) -> None:
    """The lock belongs to a transaction, so PostgreSQL frees it when a worker is killed."""
    fields, began = _log_fields(job, work), time.monotonic()
    with engine.begin() as guard:
        if not job_runs.try_lock_works(guard, job, [work]):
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
