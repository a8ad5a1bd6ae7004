"""The points of one message are judged together, and each gets the result that it gets alone."""

import sys
from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import text

from pqnet_central.jobs.registry import JOBS
from pqnet_central.jobs.running import run_works
from pqnet_central.services.judging import assess, store_outdated
from pqnet_central.store.assessments import list_summaries, load_assessment, lock_week
from pqnet_central.store.doubts import add_exclusion
from pqnet_central.store.events import store_events
from pqnet_central.store.job_runs import (
    forget_failure,
    forget_first_starts,
    load_failures,
    record_first_starts,
)
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Work
from pqnet_schema.events import Event
from pqnet_schema.periods import Span
from tests.central.compliance.stored import at, store_week
from tests.central.compliance.weeks import WEEK, point_at, records

CLOCK, JOB = at(days=1), JOBS["assess"]


def run(engine, names, job=JOB):
    run_works(engine, job, [Work(WEEK.first_day, name) for name in names], lambda: CLOCK)


def judged(engine):
    with engine.connect() as connection:
        return "".join(each.point for each in list_summaries(connection))


def failures(engine):
    with engine.connect() as connection:
        return {work.point: failure.attempts for work, failure in load_failures(connection, JOB).items()}


@pytest.fixture
def three(engine):
    with engine.begin() as connection:
        for name in "abc":
            store_week(connection, point_at(id=name), pst=0.3, size=2)


def test_no_point_gets_anothers_events_doubts_rules_or_week(connection):
    settings = {"a": {}, "b": {"timezone": "UTC+5"}, "c": {"rules": "ieee519"}, "d": {}}
    points = [store_week(connection, point_at(id=name, **own), pst=0.3) for name, own in settings.items()]
    start, end = WEEK.span().start, WEEK.span().end
    late = Event(kind="dip", start=end - timedelta(hours=1), duration=0.2, extreme_voltage=90)
    for name in "ab":  # It lies in the next week at b.
        store_events(connection, name, [late])
    add_exclusion(connection, "c", Span(start, start + timedelta(hours=2)), "a test")
    store_records(connection, "d", records(pst=0.9, size=1))
    alone = [assess(connection, point, WEEK, clock=CLOCK) for point in points]
    assert [len(each.excluded) for each in alone] == [0, 0, 1, 0]
    assert alone[0].events != alone[1].events
    assert [any(doubt.kind == "conflict" for doubt in each.doubts) for each in alone] == [0, 0, 0, 1]

    assert sorted(store_outdated(connection, [*"abcd", "unknown"], WEEK, CLOCK)) == list("abcd")
    together = [load_assessment(connection, point.id, WEEK.first_day) for point in points]
    assert together == [each.model_copy(update={"revision": 1}) for each in alone]


def test_a_point_that_is_locked_or_being_renamed_is_not_waited_for(engine, three):
    with engine.begin() as other, engine.begin() as connection:
        lock_week(other, "a", WEEK.first_day)
        other.execute(text("SELECT FROM point WHERE id = 'c' FOR UPDATE"))
        assert store_outdated(connection, list("abc"), WEEK, CLOCK) == ["b"]
    assert judged(engine) == "b"


def test_the_scheduler_does_not_wait_for_a_start_that_a_worker_is_forgetting(engine):
    a, b = (Work(WEEK.first_day, name) for name in "ab")
    with engine.begin() as connection:
        record_first_starts(connection, JOB, [a, b], CLOCK.now)
    with engine.connect() as worker, engine.begin() as scheduler:
        forget_first_starts(worker, JOB, [a])
        scheduler.execute(text("SET LOCAL lock_timeout = '2s'"))
        for work in (a, b):
            forget_failure(scheduler, JOB, work)
    assert failures(engine) == {"a": 0}  # The worker never committed.


def test_only_the_item_at_fault_is_on_record(engine, three):
    with engine.begin() as connection:
        store_week(connection, point_at(id="x", rules="lost"), pst=0.3, size=1)
    run(engine, "axbc")
    assert (judged(engine), failures(engine)) == ("abc", {"x": 1})


def test_after_a_kill_each_item_is_tried_alone(engine, three):
    def dying(engine, works, clock):
        return sys.exit() if works else []  # Like a kill, this lets nothing be recorded afterwards.

    deadly = replace(JOB, run_together=dying)
    with pytest.raises(SystemExit):
        run(engine, "abc", deadly)
    assert failures(engine) == dict.fromkeys("abc", 0)
    run(engine, "abc", deadly)
    assert (judged(engine), failures(engine)) == ("abc", {})
