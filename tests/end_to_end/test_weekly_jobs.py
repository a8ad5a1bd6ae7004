"""The scheduler and real Celery workers on a real broker, through the faults that they must outlast."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest
import redis
from sqlalchemy import text

from pqnet.embedded import open_services
from pqnet.processes import worker_process
from pqnet_central.jobs.broker import open_queues
from pqnet_central.jobs.registry import JOBS
from pqnet_central.jobs.running import run_work
from pqnet_central.jobs.scheduler import queue_due, work_off
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.job_runs import load_failures
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import ServiceError
from tests.central.compliance.stored import store_week
from tests.central.compliance.weeks import WEEK, point_at, records
from tests.support import eventually

ASSESS = ["assess"]
WORKER = ("worker", "--concurrency", 1, "--job", "assess")
QUICK = {"PQNET_SCHEDULER_PERIOD": "0.3"}


def store(engine, *point_ids, **values):
    with engine.begin() as connection:
        for point_id in point_ids:
            store_week(connection, point_at(id=point_id), **values)


def verdicts(engine):
    with engine.connect() as connection:
        return {summary.point: (summary.verdict, summary.revision) for summary in list_summaries(connection)}


def waiting(broker_url):
    with open_queues(broker_url) as queues:
        return queues.waiting(JOBS["assess"])


def empty(broker_url):
    with redis.Redis.from_url(broker_url.replace("redis+socket", "unix")) as client:
        client.flushall()


def blocked_backend(engine):
    with engine.connect() as connection:
        query = (
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
        )
        return connection.scalar(text(query))


def test_an_emptied_broker_and_late_data_only_delay_the_result(pqnet, engine, broker_url):
    store(engine, "p", pst=0.3, keep=slice(800))
    scheduler = pqnet.start("scheduler", env=QUICK)
    eventually(lambda: waiting(broker_url))
    empty(broker_url)
    worker = pqnet.start(*WORKER)
    eventually(lambda: verdicts(engine) == {"p": ("insufficient_data", 1)})

    empty(broker_url)
    with engine.begin() as connection:
        store_records(connection, "p", records(pst=1.5, keep=slice(800, None)))
    eventually(lambda: verdicts(engine) == {"p": ("fail", 2)})

    for process in (scheduler, worker):
        process.terminate()
        assert process.wait(120) == 0
        assert "Traceback" not in process.log.read_text()


def test_a_worker_killed_while_saving_leaves_nothing_and_another_finishes(pqnet, engine, broker_url):
    store(engine, "p", pst=0.3)
    doomed = pqnet.start(*WORKER, start_new_session=True)
    with engine.begin() as blocker:
        # The task stops between its two writes.
        blocker.execute(text("LOCK TABLE assessment_revision IN EXCLUSIVE MODE"))
        queue_due(engine, broker_url, ASSESS)
        eventually(lambda: blocked_backend(engine))
        os.killpg(doomed.pid, signal.SIGKILL)
        doomed.wait()
    assert verdicts(engine) == {}

    successor = pqnet.start(*WORKER)
    work_off(engine, broker_url, ASSESS)
    assert verdicts(engine) == {"p": ("pass", 1)}

    store(engine, "q", pst=0.3, size=1)
    with engine.begin() as blocker:
        # This time only the process at work dies, as when it runs out of memory.
        blocker.execute(text("LOCK TABLE assessment_revision IN EXCLUSIVE MODE"))
        eventually(lambda: blocked_backend(engine) or not queue_due(engine, broker_url, ASSESS))
        [child] = psutil.Process(successor.pid).children()
        child.kill()
    work_off(engine, broker_url, ASSESS)
    assert verdicts(engine) == {"p": ("pass", 1), "q": ("insufficient_data", 1)}


def test_work_that_keeps_killing_its_process_waits_longer_each_time(engine, broker_url):
    store(engine, "p", pst=0.3, size=1)
    job, work, now = JOBS["assess"], Work(WEEK.first_day, "p"), current_clock().now
    deadly = replace(job, run=lambda *_: sys.exit())  # Like a kill, this lets nothing be recorded afterwards.
    pauses = []
    for _ in range(4):
        with pytest.raises(SystemExit):
            run_work(engine, deadly, work, Clock(now + timedelta(hours=1)))
        with engine.connect() as connection:
            failure = load_failures(connection, job)[work]
        pauses.append((failure.retry_at - failure.failed_at).total_seconds())
    assert pauses == [0, 30, 60, 120]
    assert queue_due(engine, broker_url, ASSESS) == {"assess": 0}

    run_work(engine, job, work, Clock(now))
    with engine.connect() as connection:
        assert load_failures(connection, job) == {}


def test_scheduler_and_worker_outlast_a_restart_of_the_broker(
    pqnet, engine, database_url, tmp_path, monkeypatch
):
    monkeypatch.setenv("PQNET_DATABASE_URL", database_url)
    with open_services(tmp_path / "own broker", broker=True) as services:
        environment = QUICK | {"PQNET_BROKER_URL": services.broker_url}
        scheduler, _ = pqnet.start("scheduler", env=environment), pqnet.start(*WORKER, env=environment)
        store(engine, "before", pst=0.3, size=1)
        eventually(lambda: verdicts(engine))
        [broker] = services.embedded
        broker.stop()
        store(engine, "during", pst=0.3, size=1)
        eventually(lambda: "trying again" in scheduler.log.read_text())
        services.ensure_running()
        eventually(lambda: "during" in verdicts(engine))


def test_a_backlog_is_queued_once_however_many_schedulers_look(engine, broker_url):
    store(engine, *"abcde", pst=0.3, size=1)
    with ThreadPoolExecutor(4) as pool:
        rounds = list(pool.map(lambda _: queue_due(engine, broker_url, ASSESS), range(12)))
    assert sum(queued.get("assess", 0) for queued in rounds) == waiting(broker_url) == 5


def test_copies_do_no_harm_and_one_bad_item_stops_no_other(engine, database_url, broker_url):
    store(engine, *"abc", pst=0.3, size=12)
    with engine.begin() as connection:
        store_week(connection, point_at(id="bad", rules="lost"), pst=0.3, size=1)
    with open_queues(broker_url) as queues:
        queues.send(JOBS["assess"], [Work(WEEK.first_day, name) for name in "aaabbbccc"])
    with worker_process(database_url, broker_url, concurrency=2, jobs=ASSESS):
        with pytest.raises(
            ServiceError, match="assess failed for bad, 2026-W02: there is no rule set 'lost'"
        ):
            work_off(engine, broker_url, ASSESS)
        eventually(lambda: len(verdicts(engine)) == 3)
    assert verdicts(engine) == dict.fromkeys("abc", ("insufficient_data", 1))


def test_a_long_backlog_takes_fewer_messages_and_loses_no_item(engine, database_url, broker_url):
    names = [f"p{number}" for number in range(35)]
    store(engine, *names, pst=0.3, size=1)
    assert queue_due(engine, broker_url, ASSESS) == {"assess": 35}
    assert waiting(broker_url) < 35
    with worker_process(database_url, broker_url, jobs=ASSESS):
        eventually(lambda: verdicts(engine).keys() == set(names))


def test_a_failure_is_tried_again_after_a_pause_and_then_forgotten(engine, broker_url):
    with engine.begin() as connection:
        store_week(connection, point_at(rules="lost"), pst=0.3, size=1)
    job, work, now = JOBS["assess"], Work(WEEK.first_day, "p"), current_clock().now
    run_work(engine, job, work, Clock(now + timedelta(hours=1)))
    assert queue_due(engine, broker_url, ASSESS) == {"assess": 0}
    run_work(engine, job, work, Clock(now - timedelta(minutes=2)))
    assert queue_due(engine, broker_url, ASSESS) == {"assess": 1}

    with engine.begin() as connection:
        assert load_failures(connection, job)[work].attempts == 2
        store_week(connection, point_at(), pst=0.3, size=1)
    run_work(engine, job, work, Clock(now))
    with engine.connect() as connection:
        assert load_failures(connection, job) == {}


def test_waiting_without_a_worker_says_so(engine, broker_url):
    store(engine, "p", pst=0.3, size=1)
    with pytest.raises(ServiceError, match="is a worker running"):
        work_off(engine, broker_url, ASSESS, timeout=0.1)


def test_a_missing_broker_is_named(engine, tmp_path):
    with pytest.raises(ServiceError, match=f"cannot reach the broker at {tmp_path}/none"):
        queue_due(engine, f"redis+socket://{tmp_path}/none")


def test_a_bad_setting_stops_the_scheduler(pqnet):
    assert "PQNET_GRACE is '1h'" in pqnet("scheduler", env={"PQNET_GRACE": "1h"}, status=2).stderr
