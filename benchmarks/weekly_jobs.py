"""Judging a week beside bare SQL, judging a running week again, and issuing a report.

python -m benchmarks.weekly_jobs [POINTS POINTS]        (default: 8 and 80)

The jobs run in this process, as a worker runs them. The time is CPU time, that of PostgreSQL included. The
networks and the baselines take turns, so that a drift in the machine's speed meets all alike.
"""

import gc
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from datetime import timedelta
from functools import partial

from benchmarks.cpu_time import cpu_seconds, settle
from benchmarks.scale_centre import BARE_QUERY
from benchmarks.scale_data import WEEK, national_network, store_weeks, templates
from pqnet.embedded import open_services
from pqnet_central.jobs.registry import JOBS
from pqnet_central.jobs.running import run_works
from pqnet_central.services.issued_files import load_files
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock, Work, current_clock

TURNS, IN_A_TURN = 10, 8
LAST_HOURS, AN_HOUR = 8, 6  # hours, and records in one


def fill(engine, size, weeks, held_back=0):
    network = national_network(size, weeks)
    with engine.begin() as connection:
        store_network(connection, network)
        store_weeks(connection, [point.id for point in network.points], weeks, held_back)
    settle(engine)


def sql(engine, statement):
    with engine.begin() as connection:
        result = connection.exec_driver_sql(statement)
        return result.scalar() if result.returns_rows else None


def work(engine, job, numbers, clock):
    items = [Work(WEEK.first_day, f"p{number:04}") for number in numbers]
    run_works(engine, JOBS[job], items, lambda: clock)


def bare(engine, numbers):
    with engine.begin() as connection:  # A rollback would make psycopg forget its prepared statements.
        for number in numbers:
            connection.exec_driver_sql(BARE_QUERY, (number + 1,)).all()


def closed_weeks(engines):
    seconds, clock = Counter(), current_clock()
    for turn in range(-1, TURNS):
        for size, engine in engines.items():
            numbers = [(turn * IN_A_TURN + each) % size for each in range(IN_A_TURN)]
            sql(engine, "DELETE FROM assessment_revision; DELETE FROM assessment")
            seconds[size, turn >= 0] += cpu_seconds(engine, partial(work, engine, "assess", numbers, clock))
            seconds[size, "bare"] += (turn >= 0) * cpu_seconds(engine, partial(bare, engine, numbers))
            assert sql(engine, "SELECT count(*) FROM assessment") == IN_A_TURN
    for size in engines:
        own, other = (1000 * seconds[size, what] / TURNS / IN_A_TURN for what in (True, "bare"))
        print(f"{size} points: judging {own:.1f} ms, bare SQL {other:.1f} ms: {own / other:.2f}")
    small, large = engines
    growth = large * seconds[large, True] / (small * seconds[small, True])
    print(f"{large / small:g} times the points take {growth:.1f} times as long")


def running_weeks(engine, weeks):
    """In the week's last hours, where there is most to read. The first hour only fills the cache."""
    fill(engine, IN_A_TURN, weeks, held_back=LAST_HOURS * AN_HOUR)
    seconds, numbers = Counter(), range(IN_A_TURN)
    for hour in range(-LAST_HOURS, 0):
        clock = Clock(WEEK.span().end + timedelta(hours=hour + 1))
        with engine.begin() as connection:
            for number in numbers:
                records = weeks[number % len(weeks)].records[hour * AN_HOUR :][:AN_HOUR]
                store_records(connection, f"p{number:04}", records)
        for what, run in (
            ("kept", partial(work, engine, "assess", numbers, clock)),
            ("bare", partial(bare, engine, numbers)),
        ):
            seconds[what] += (hour > -LAST_HOURS) * cpu_seconds(engine, run)
    kept, other = (1000 * seconds[what] / (LAST_HOURS - 1) / IN_A_TURN for what in ("kept", "bare"))
    print(f"a running week's next hour: {kept:.1f} ms, bare SQL {other:.1f} ms: {kept / other:.2f}")


def reports(engine):
    def make_files(numbers):
        with engine.begin() as connection:
            for number in numbers:
                assert len(load_files(connection, Work(WEEK.first_day, f"p{number:04}"), 1)) == 3

    def stored():
        sizes = " + ".join(f"coalesce(pg_column_size({name}), 0)" for name in ("document", "bundle"))
        return sql(engine, f"SELECT avg({sizes} + pg_column_size(findings) + length(summary)) FROM report")

    numbers, clock = range(IN_A_TURN), current_clock()
    work(engine, "report", [0], clock)
    make_files([0])  # which loads the libraries
    sql(engine, "DELETE FROM report")
    issuing = cpu_seconds(engine, partial(work, engine, "report", numbers, clock)) / IN_A_TURN
    print(f"issuing a report: {issuing:.2f} s, {stored() / 1000:.0f} kB")
    making = cpu_seconds(engine, partial(make_files, numbers)) / IN_A_TURN
    print(f"its three files: {making:.2f} s more ({issuing / making:.2f}), {stored() / 1000:.0f} kB in all")


def main(small=8, large=80):
    weeks = templates()
    with ExitStack() as stack:
        folders = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in range(3)]
        running, *closed = (stack.enter_context(open_services(folder)).engine for folder in folders)
        engines = dict(zip((int(small), int(large)), closed, strict=True))
        for size, engine in engines.items():
            fill(engine, size, weeks)
        gc.freeze()
        closed_weeks(engines)
        running_weeks(running, weeks)
        reports(closed[0])
        print("as on a server without the function array_bytes:")
        for engine in closed:
            sql(engine, "DROP FUNCTION array_bytes")
            engine.dispose()
        closed_weeks(engines)


if __name__ == "__main__":
    main(*sys.argv[1:])
