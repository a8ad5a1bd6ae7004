"""The Celery worker that does the weekly jobs."""

import gc
import logging
import os
import socket
import warnings
from collections.abc import Collection
from datetime import date
from functools import cache, partial

from celery import signals
from celery.exceptions import SecurityWarning
from sqlalchemy import Engine

from pqnet_central.jobs.background import BackgroundRunner
from pqnet_central.jobs.broker import TASK, celery_app, queue_name
from pqnet_central.jobs.registry import JOBS, chosen_jobs
from pqnet_central.jobs.running import run_work
from pqnet_central.store.database import DATABASE_DOWN, connect
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import ServiceError

_DEFAULT_PROCESSES = 4
_RECYCLE_KB = 400_000
_FINISH_SECONDS = 5
_log = logging.getLogger(__name__)


def run_worker(
    database_url: str, broker_url: str, concurrency: int | None = None, jobs: Collection[str] | None = None
) -> None:
    """Do `jobs`, or all of them, until SIGTERM or SIGINT. Must be called in the main thread."""
    current_clock()  # A bad setting stops us now, not in every task.

    @cache
    def engine() -> Engine:
        """First called after the fork, so that each process has connections of its own."""
        return connect(database_url)

    def run_one(job: str, work: Work) -> None:
        run_work(engine(), JOBS[job], work, current_clock())

    background = {
        name: BackgroundRunner(partial(run_one, name)) for name, job in JOBS.items() if job.in_background
    }

    def run(job: str, items: list[tuple[str, str | None]]) -> None:
        works = [Work(date.fromisoformat(monday), point) for monday, point in items]
        if job in background:
            background[job].add(works)
            return
        try:
            for work in works:
                run_one(job, work)
        except DATABASE_DOWN as error:
            _log.warning("%s stays due: %s", job, str(error).partition("\n")[0])

    def finish_background(**_: object) -> None:
        for runner in background.values():
            runner.finish(_FINISH_SECONDS)

    signals.worker_process_shutdown.connect(finish_background, weak=False)
    app = celery_app(broker_url)
    app.task(run, name=TASK, shared=False)
    _leave_logging_alone()
    worker = app.Worker(
        hostname=f"pqnet-{os.getpid()}@{socket.gethostname()}",
        queues=[queue_name(job) for job in chosen_jobs(jobs)],
        concurrency=concurrency or min(os.cpu_count() or 1, _DEFAULT_PROCESSES),
        max_memory_per_child=_RECYCLE_KB,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    )
    gc.freeze()  # What is loaded by now stays shared between the processes, and out of every collection.
    worker.start()
    if worker.exitcode:
        raise ServiceError("the worker stopped on an error; see its log")


def _leave_logging_alone() -> None:
    """Celery sets up no handlers of its own when this signal has a receiver."""
    warnings.filterwarnings("ignore", category=SecurityWarning)  # It advises an option that we do not have.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    for talkative in ("celery.app.trace", "celery.worker.strategy"):
        logging.getLogger(talkative).setLevel(logging.WARNING)
