"""These need PQNET_TEST_DATABASE_URL to name a server with TimescaleDB, except the first."""

from datetime import timedelta

import pytest
from sqlalchemy import text

from pqnet_central.jobs.registry import JOBS
from pqnet_central.services.assessment import assess
from pqnet_central.store import timescale
from pqnet_central.store.database import connect
from pqnet_central.store.network import store_network
from pqnet_central.store.records import load_records, store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.db import migrate
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Week
from pqnet_schema.records import Record
from tests.central.full_records import MONDAY, full_records

NETWORK = Network(points=[Point(id="north", nominal_voltage=230)])


@pytest.fixture
def offered(engine):
    with engine.connect() as connection:
        return timescale.is_offered(connection)


@pytest.fixture
def hypertables(offered):
    if not offered:
        pytest.skip("this PostgreSQL has no TimescaleDB; PQNET_TEST_DATABASE_URL can name one that has")


def test_the_command_says_what_the_server_offers(pqnet, offered):
    done = pqnet("db", "timescale", status=0 if offered else 1)
    expected = "compressed after 120 days and kept for ever" if offered else "has no TimescaleDB"
    assert expected in done.stdout + done.stderr


def test_a_part_duplicate_batch_goes_whole_into_a_compressed_chunk(hypertables, engine):
    records = full_records(12)
    partial = Record(start=MONDAY + timedelta(days=1), pst=[1])
    with engine.begin() as connection:
        store_network(connection, NETWORK)
        store_records(connection, "north", [*records[::2], partial])
    with engine.begin() as connection:
        for table in timescale.TABLES:
            connection.execute(text(f"SELECT compress_chunk(c) FROM show_chunks('{table}') c"))
        assert (
            connection.scalars(text("SELECT is_compressed FROM timescaledb_information.chunks")).all()
            == [True] * 2
        )
    with engine.begin() as connection:
        different, more = (
            records[0].model_copy(update={"pst": [9]}),
            partial.model_copy(update={"u_thd": [2]}),
        )
        outcomes = store_records(connection, "north", [*records, different, more], merge=True)
    assert [each.status for each in outcomes] == [*["duplicate", "stored"] * 6, "conflict", "merged"]
    with engine.connect() as connection:
        assert load_records(connection, "north") == [*records, more]
        assert (
            connection.scalar(text("SELECT count(*) FROM pq.harmonics WHERE point = 'north'")) == 12 * 3 * 51
        )


def test_a_store_in_use_is_converted_later_and_policies_can_change(hypertables, databases):
    records = full_records(3)
    with databases.fresh(migrated=False) as url:
        engine = connect(url)
        with engine.begin() as connection:
            migrate.upgrade(connection)
            store_network(connection, NETWORK)
            store_records(connection, "north", records)
        with engine.begin() as connection:
            timescale.enable_if_offered(connection)
            assert timescale.describe(connection) is None
            timescale.enable(connection, compress_after=200, keep=36500)
        with engine.begin() as connection:
            assert load_records(connection, "north") == records
            assert connection.scalar(text("SELECT count(*) FROM pq.records")) == 3
            state = timescale.describe(connection)
            assert (state.compress_after, state.keep) == (200, 36500)
            timescale.enable(connection, keep=0)
            state = timescale.describe(connection)
            assert (state.compress_after, state.keep) == (200, None)
            with pytest.raises(InputError, match="must exceed 90 days"):
                timescale.enable(connection, compress_after=30)
        engine.dispose()


def test_a_verdict_outlives_its_records(hypertables, engine):
    def work_off():
        for job in (JOBS["expire"], JOBS["assess"]):
            with engine.connect() as connection:
                due = job.due(connection, current_clock())
            for work in due:
                job.run(engine, work, current_clock())

    with engine.begin() as connection:
        store_network(connection, NETWORK)
        week = [Record(start=MONDAY + timedelta(minutes=10 * index), pst=[2]) for index in range(1008)]
        store_records(connection, "north", week)
    work_off()
    renamed = Point(id="north", nominal_voltage=230, name="North")
    with engine.begin() as connection:
        timescale.enable(connection, keep=100)
        connection.execute(text("SELECT drop_chunks('record', older_than => INTERVAL '100 days')"))
        store_network(connection, Network(points=[renamed]))
    work_off()
    with engine.connect() as connection:
        assert load_records(connection, "north") == []
        result = assess(connection, renamed, Week(MONDAY.date()))
        assert (result.verdict, result.revision) == ("fail", 1)


def test_compressed_hypertables_survive_backup_and_restore(hypertables, pqnet, engine, databases):
    records = full_records(3)
    with engine.begin() as connection:
        store_network(connection, NETWORK)
        store_records(connection, "north", records[:2])
        connection.execute(text("SELECT compress_chunk(c) FROM show_chunks('record') c"))
    pqnet("backup", "store.dump")
    with databases.fresh(migrated=False) as url:
        pqnet("restore", "store.dump", env={"PQNET_DATABASE_URL": url})
        restored = connect(url)
        with restored.begin() as connection:
            assert [each.status for each in store_records(connection, "north", records[1:])] == [
                "duplicate",
                "stored",
            ]
            assert load_records(connection, "north") == records
            assert timescale.describe(connection).compress_after == timescale.COMPRESS_AFTER_DAYS
        restored.dispose()
