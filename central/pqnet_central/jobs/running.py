"""Runs one item of work: alone, and with its failure on record."""

import logging
import time
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine, select, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.jobs.protocol import Clock, Job, Work
from pqnet_schema.db.compliance import job_failure
from pqnet_schema.errors import PqnetError

_FIRST_PAUSE = timedelta(seconds=30)
_LONGEST_PAUSE = timedelta(hours=1)
_UNFINISHED = "the last try has not ended: it is still running, or its process was killed (out of memory?)"
_log = logging.getLogger(__name__)

_TRY_LOCK = text("SELECT pg_try_advisory_xact_lock(hashtextextended(:name, 0))")
# Losing the note of a start costs only an early retry; losing its removal, a look at what is due.
_WITHOUT_WAITING = text("SET LOCAL synchronous_commit = off")
_START = text("""
INSERT INTO job_failure AS f (job, monday, point, attempts, error, failed_at)
VALUES (:job, :monday, :point, 0, :error, :failed_at)
ON CONFLICT (job, monday, point) DO UPDATE
SET attempts = f.attempts + CAST(f.error = excluded.error AS integer),
    error = excluded.error, failed_at = excluded.failed_at
""")
_FORGET = text("DELETE FROM job_failure WHERE job = :job AND monday = :monday AND point = :point")


@dataclass(frozen=True)
class Failure:
    attempts: int
    """Tries that are known to have failed. One that has not ended counts only when the next begins."""
    error: str
    failed_at: datetime

    @property
    def unfinished(self) -> bool:
        return self.error == _UNFINISHED

    @property
    def retry_at(self) -> datetime:
        if not self.attempts:
            return self.failed_at
        return self.failed_at + min(_FIRST_PAUSE * (1 << min(self.attempts - 1, 16)), _LONGEST_PAUSE)


def run_work(engine: Engine, job: Job, work: Work, clock: Clock) -> None:
    """The lock belongs to a transaction, so PostgreSQL frees it when a worker is killed."""
    key = _key(job, work)
    fields, began = {"job": job.name, "point": work.point, "monday": work.monday}, time.monotonic()
    with engine.begin() as guard:
        if not guard.scalar(_TRY_LOCK, {"name": f"job {job.name} {work.monday} {work.point or ''}"}):
            return
        _record_start(engine, key, clock.now)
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
            _record_failure(guard, key, error, clock.now + timedelta(seconds=time.monotonic() - began))
        else:
            guard.execute(_WITHOUT_WAITING)
            guard.execute(_FORGET, key)
            _log.info("%s done", job.name, extra=fields | {"seconds": round(time.monotonic() - began, 3)})


def _key(job: Job, work: Work) -> dict[str, object]:
    return {"job": job.name, "monday": work.monday, "point": work.point or ""}


def _record_start(engine: Engine, key: dict[str, object], at: datetime) -> None:
    """Committed before the work, since a process that is killed records nothing after it."""
    with engine.begin() as connection:
        connection.execute(_WITHOUT_WAITING)
        connection.execute(_START, key | {"error": _UNFINISHED, "failed_at": at})


def _record_failure(connection: Connection, key: dict[str, object], error: Exception, at: datetime) -> None:
    cause = str(error) if isinstance(error, PqnetError) else f"{type(error).__name__}: {error}"
    latest = {"error": cause.partition("\n")[0].replace("\0", "")[:500], "failed_at": at}
    row = insert(job_failure).values(**key, **latest, attempts=1)
    again = latest | {"attempts": job_failure.c.attempts + 1}
    connection.execute(row.on_conflict_do_update(index_elements=list(key), set_=again))


def load_failures(connection: Connection, job: Job) -> dict[Work, Failure]:
    return {
        Work(row.monday, row.point or None): Failure(row.attempts, row.error, row.failed_at)
        for row in connection.execute(select(job_failure).filter_by(job=job.name))
    }


def forget_failure(connection: Connection, job: Job, work: Work) -> None:
    connection.execute(_FORGET, _key(job, work))
