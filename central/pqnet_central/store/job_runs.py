"""The locks under which weekly jobs run, and the record of their failures."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import compress
from typing import Protocol

from sqlalchemy import Connection, func, select, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.database import try_locks
from pqnet_central.store.work import Work
from pqnet_schema.db.compliance import job_failure
from pqnet_schema.errors import PqnetError

_FIRST_PAUSE = timedelta(seconds=30)
_LONGEST_PAUSE = timedelta(hours=1)
_UNFINISHED = "the last try has not ended: it is still running, or its process was killed (out of memory?)"
_SCHEDULER_LOCK = 0x70716E65_7473

# These rows need not survive a crash of the server: at worst an item is tried again early.
_WITHOUT_WAITING = "RETURNING set_config('synchronous_commit', 'off', true)"
_START = text(f"""
INSERT INTO job_failure AS f (job, monday, point, attempts, error, failed_at)
VALUES (:job, :monday, :point, 0, :error, :failed_at)
ON CONFLICT (job, monday, point) DO UPDATE
SET attempts = f.attempts + CAST(f.error = excluded.error AS integer),
    error = excluded.error, failed_at = excluded.failed_at
{_WITHOUT_WAITING}
""")
_ITEM = "job = :job AND monday = :monday AND point = :point"
_SUCCESS = text(f"DELETE FROM job_failure WHERE {_ITEM} {_WITHOUT_WAITING}")
# The scheduler never waits for a row that a worker holds: the two delete rows in different orders.
_FORGET = text(f"""
DELETE FROM job_failure WHERE ctid = (SELECT ctid FROM job_failure WHERE {_ITEM} FOR UPDATE SKIP LOCKED)
""")
_WORKS = "unnest(CAST(:mondays AS date[]), CAST(:points AS text[])) AS work (monday, point)"
_FIRST_STARTS = text(f"""
INSERT INTO job_failure (job, monday, point, attempts, error, failed_at)
SELECT :job, monday, point, 0, :error, :failed_at FROM {_WORKS}
ON CONFLICT DO NOTHING
{_WITHOUT_WAITING}, monday, point
""")
_FORGET_STARTS = text(f"""
DELETE FROM job_failure WHERE job = :job AND (monday, point) IN (SELECT * FROM {_WORKS}) {_WITHOUT_WAITING}
""")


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


class NamedJob(Protocol):
    @property
    def name(self) -> str: ...


def try_lock_scheduler(connection: Connection) -> bool:
    """False if another scheduler holds the lock. It is held until the transaction ends."""
    return bool(connection.scalar(select(func.pg_try_advisory_xact_lock(_SCHEDULER_LOCK))))


def try_lock_works(connection: Connection, job: NamedJob, works: Sequence[Work]) -> list[Work]:
    """Those that no other worker runs. Their locks are held until the transaction ends."""
    names = [f"job {job.name} {work.monday} {work.point or ''}" for work in works]
    return list(compress(works, try_locks(connection, names)))


def _key(job: NamedJob, work: Work) -> dict[str, object]:
    return {"job": job.name, "monday": work.monday, "point": work.point or ""}


def record_start(connection: Connection, job: NamedJob, work: Work, at: datetime) -> None:
    connection.execute(_START, _key(job, work) | {"error": _UNFINISHED, "failed_at": at})


def _keys(job: NamedJob, works: Sequence[Work]) -> dict[str, object]:
    mondays, points = [work.monday for work in works], [work.point or "" for work in works]
    return {"job": job.name, "mondays": mondays, "points": points}


def record_first_starts(
    connection: Connection, job: NamedJob, works: Sequence[Work], at: datetime
) -> list[Work]:
    """Of the items that have no earlier try on record, which are returned."""
    rows = connection.execute(_FIRST_STARTS, _keys(job, works) | {"error": _UNFINISHED, "failed_at": at})
    return [Work(row.monday, row.point or None) for row in rows]


def forget_first_starts(connection: Connection, job: NamedJob, works: Sequence[Work]) -> None:
    connection.execute(_FORGET_STARTS, _keys(job, works))


def record_success(connection: Connection, job: NamedJob, work: Work) -> None:
    connection.execute(_SUCCESS, _key(job, work))


def record_failure(connection: Connection, job: NamedJob, work: Work, error: Exception, at: datetime) -> None:
    key = _key(job, work)
    cause = str(error) if isinstance(error, PqnetError) else f"{type(error).__name__}: {error}"
    latest = {"error": cause.partition("\n")[0].replace("\0", "")[:500], "failed_at": at}
    row = insert(job_failure).values(**key, **latest, attempts=1)
    again = latest | {"attempts": job_failure.c.attempts + 1}
    connection.execute(row.on_conflict_do_update(index_elements=list(key), set_=again))


def load_failures(connection: Connection, job: NamedJob) -> dict[Work, Failure]:
    return {
        Work(row.monday, row.point or None): Failure(row.attempts, row.error, row.failed_at)
        for row in connection.execute(select(job_failure).filter_by(job=job.name))
    }


def forget_failure(connection: Connection, job: NamedJob, work: Work) -> None:
    connection.execute(_FORGET, _key(job, work))
