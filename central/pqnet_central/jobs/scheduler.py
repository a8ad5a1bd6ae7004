"""Asks PostgreSQL what is due and queues it. Keeps no state, so it can be stopped at any time."""

import logging
import threading
import time
from collections.abc import Callable, Collection
from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.jobs.alerting import alerting
from pqnet_central.jobs.broker import Queues, open_queues
from pqnet_central.jobs.protocol import Job
from pqnet_central.jobs.registry import chosen_jobs
from pqnet_central.store.database import DATABASE_DOWN
from pqnet_central.store.job_runs import forget_failure, load_failures, try_lock_scheduler
from pqnet_central.store.work import Work, current_clock, duration_setting
from pqnet_schema.errors import ServiceError

LONGEST_QUEUE = 10_000
_POLL_SECONDS = 0.2
_REQUEUE_SECONDS = 2
_log = logging.getLogger(__name__)


def scheduler_period() -> timedelta:
    return duration_setting("PQNET_SCHEDULER_PERIOD", timedelta(minutes=1), least=0.1)


def queue_due(engine: Engine, broker_url: str, jobs: Collection[str] | None = None) -> dict[str, int]:
    """One round of the scheduler: how many items of each job it queued. Empty while another one is at it."""
    with open_queues(broker_url) as queues:
        return _round(engine, queues, chosen_jobs(jobs))


def _round(engine: Engine, queues: Queues, jobs: list[Job]) -> dict[str, int]:
    queued = {}
    with engine.begin() as connection:
        if not try_lock_scheduler(connection):
            return {}
        for job in jobs:
            # What still waits in a queue is also still due. Filling only an empty one keeps copies out.
            items = [] if queues.waiting(job) else _ready(connection, job)[:LONGEST_QUEUE]
            queues.send(job, items)
            queued[job.name] = len(items)
    return queued


def _ready(connection: Connection, job: Job) -> list[Work]:
    """What is due, less what failed too recently to try again."""
    clock, failures = current_clock(), load_failures(connection, job)
    try:
        with connection.begin_nested():
            due = job.due(connection, clock)
    except Exception:
        if connection.invalidated:
            raise
        _log.exception("cannot tell what is due for %s; the other jobs go on", job.name)
        return []
    for work in failures.keys() - due:
        forget_failure(connection, job, work)
    return [work for work in due if work not in failures or failures[work].retry_at <= clock.now]


def run_scheduler(engine: Engine, broker_url: str, stop: threading.Event) -> None:
    """Queue what is due and raise alerts every period until `stop` is set, through servers' outages."""
    period = scheduler_period().total_seconds()
    current_clock()  # A bad setting stops us now, not in every round.
    _log.info("scheduler started", extra={"period": period})
    with alerting(engine, scheduler_period()):
        while not stop.is_set():
            try:
                if queued := {name: count for name, count in queue_due(engine, broker_url).items() if count}:
                    _log.info("queued", extra=queued)
            except (ServiceError, *DATABASE_DOWN) as error:
                _log.warning("trying again in %g s: %s", period, str(error).partition("\n")[0])
            stop.wait(period)


def work_off(
    engine: Engine,
    broker_url: str,
    jobs: Collection[str] | None = None,
    timeout: float = 120,
    progress: Callable[[int], object] | None = None,
) -> None:
    """Queue what is due and wait until workers have done it all. `progress` is told how much is left."""
    chosen, began, deadline = chosen_jobs(jobs), current_clock().now, time.monotonic() + timeout
    offered: set[tuple[str, Work]] = set()
    next_round = 0.0
    with open_queues(broker_url) as queues:
        while left := _left(engine, chosen, began):
            if progress:
                progress(len(left))
            if time.monotonic() > deadline:
                raise ServiceError(
                    f"{len(left)} jobs are still due after {timeout:g} s; is a worker running?"
                )
            if not left <= offered or time.monotonic() > next_round:
                _round(engine, queues, chosen)
                offered, next_round = left, time.monotonic() + _REQUEUE_SECONDS
            time.sleep(_POLL_SECONDS + len(left) / 1000)
    if progress:
        progress(0)


def _left(engine: Engine, jobs: list[Job], since: datetime) -> set[tuple[str, Work]]:
    left = set()
    # One snapshot for all: between two, an item could finish and leave its successor unseen.
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        for job in jobs:
            failures = load_failures(connection, job)
            for work in job.due(connection, current_clock()):
                failure = failures.get(work)
                if failure and not failure.unfinished and failure.failed_at >= since:
                    raise ServiceError(f"{job.name} failed for {work}: {failure.error}")
                left.add((job.name, work))
    return left
