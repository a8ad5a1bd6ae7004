"""The Celery worker that does the weekly jobs."""

import gc
import logging
import os
import signal
import socket
import warnings
from collections.abc import Callable, Collection
from datetime import date
from functools import cache, partial

from celery import current_app, shared_task, signals
from celery.exceptions import SecurityWarning
from sqlalchemy import Engine

from pqnet_central.jobs.background import BackgroundRunner
from pqnet_central.jobs.broker import TASK, celery_app, queue_name
from pqnet_central.jobs.registry import JOBS, chosen_jobs
from pqnet_central.jobs.running import run_work, run_works
from pqnet_central.store.database import DATABASE_DOWN, connect
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import ServiceError

_DEFAULT_PROCESSES = 4
_RECYCLE_KB = 400_000
_FINISH_SECONDS = 5
_START_SECONDS = 120
_log = logging.getLogger(__name__)


def run_worker(
    database_url: str,
    broker_url: str,
    concurrency: int | None = None,
    jobs: Collection[str] | None = None,
    prepare: Callable[[], object] | None = None,
) -> None:
    """Do `jobs`, or all of them, until SIGTERM or SIGINT. Must be called in the main thread.

    `prepare`, a module's function, is called first in each process of the pool.
    """
    current_clock()  # A bad setting stops us now, not in every task.
    app = celery_app(broker_url)
    # On macOS the pool's processes start afresh, and know only what these settings tell them.
    app.conf.update(
        imports=[__name__],
        pqnet_database_url=database_url,
        pqnet_prepare=prepare,
        worker_proc_alive_timeout=_START_SECONDS,
    )
    app.set_default()
    # It advises an option that we do not have.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    _quieten_celery()
    worker = app.Worker(
        # Celery's pool of processes needs the signals of Unix. Without it, no time limit applies.
        pool="prefork" if hasattr(signal, "SIGKILL") else "solo",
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


def _run(job: str, items: list[tuple[str, str | None]]) -> None:
    works = [Work(date.fromisoformat(monday), point) for monday, point in items]
    if JOBS[job].in_background:
        _background(job).add(works)
        return
    try:
        run_works(_engine(), JOBS[job], works, current_clock)
    except DATABASE_DOWN as error:
        _log.warning("%s stays due: %s", job, str(error).partition("\n")[0])


def _run_one(job: str, work: Work) -> None:
    run_work(_engine(), JOBS[job], work, current_clock())


@cache
def _engine() -> Engine:
    """First called after the fork, so that each process has connections of its own."""
    return connect(current_app.conf.pqnet_database_url)


@cache
def _background(job: str) -> BackgroundRunner:
    return BackgroundRunner(partial(_run_one, job))


def _prepare_process(**_: object) -> None:
    if prepare := current_app.conf.get("pqnet_prepare"):
        prepare()
    _quieten_celery()


def _finish_background(**_: object) -> None:
    for name, job in JOBS.items():
        if job.in_background:
            _background(name).finish(_FINISH_SECONDS)


def _quieten_celery() -> None:
    for talkative in ("celery.app.trace", "celery.worker.strategy"):
        logging.getLogger(talkative).setLevel(logging.WARNING)


# At import, which is all that a process started afresh does.
shared_task(name=TASK)(_run)
signals.worker_process_init.connect(_prepare_process)
signals.worker_process_shutdown.connect(_finish_background)
signals.setup_logging.connect(lambda **_: None, weak=False)  # With a receiver, Celery adds no log handlers.
