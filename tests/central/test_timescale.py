"""These need PQNET_TEST_DATABASE_URL to name a server with TimescaleDB, except the first."""

from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import make_url, text
from sqlalchemy.exc import OperationalError

from pqnet_central.grafana.alerts import alert_rules
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.jobs.registry import JOBS
from pqnet_central.services.assessment import assess, assess_points
from pqnet_central.store import timescale
from pqnet_central.store.database import connect
from pqnet_central.store.network import store_network
from pqnet_central.store.records import load_records, recorded_span, store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.db import migrate
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Span, Week
from pqnet_schema.records import Record
from tests.central.corrections.stores import load
from tests.central.corrections.stores import table as csv_table
from tests.central.full_records import MONDAY, full_records
from tests.central.grafana.expansion import expand
from tests.central.pages.client import fetched

NETWORK = Network(points=[Point(id="north", nominal_voltage=230)])
_RECORD_CHUNKS = "SELECT show_chunks('record')::text"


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


@pytest.mark.parametrize("in_use", [False, True], ids=["a bare database", "a new store"])
def test_compressed_hypertables_survive_backup_and_restore(hypertables, pqnet, engine, databases, in_use):
    records = full_records(3)
    with engine.begin() as connection:
        store_network(connection, NETWORK)
        store_records(connection, "north", records[:2])
        connection.execute(text("SELECT compress_chunk(c) FROM show_chunks('record') c"))
    pqnet("backup", "store.dump")
    with databases.fresh(migrated=in_use) as url:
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


def test_an_import_is_compared_with_its_point_without_opening_an_old_chunk(
    hypertables, engine, database_url, tmp_path
):
    def table_of(weeks, first):
        values = {"U1 [V]": np.random.default_rng(weeks).normal(230, 2, weeks * 1008)}
        return csv_table(tmp_path, values, first=first)

    with engine.begin() as connection:
        store_network(connection, NETWORK)
        old = [Record(start=MONDAY - timedelta(weeks=back), u_rms=[230]) for back in (50, 20)]
        store_records(connection, "north", old)
    load(engine, table_of(5, MONDAY), "north")
    impatient = _impatient(database_url)
    with engine.begin() as holder:
        holder.execute(text(f"LOCK {holder.scalars(text(_RECORD_CHUNKS)).all()[1]}"))
        imported = load(impatient, table_of(1, MONDAY + timedelta(weeks=5)), "north")
    impatient.dispose()
    assert imported.points[0].records["stored"] == 1008


def _impatient(url):
    return connect(make_url(url).update_query_dict({"options": "-c lock_timeout=1s"}).render_as_string(False))


def test_no_page_view_or_scheduler_query_opens_an_old_chunk(hypertables, engine, database_url):
    """A chunk amid the point's years is locked, so that a query which even plans to read it times out."""
    weeks = [Week.containing(current_clock().now).shifted(-back) for back in (30, 20, 10, 2, 1)]
    points = [*NETWORK.points, *(Point(id=name, nominal_voltage=230) for name in ("gone", "empty"))]
    with engine.begin() as connection:
        store_network(connection, Network(points=points))
        for week, record in zip(weeks, full_records(len(weeks)), strict=True):
            moved = [record.model_copy(update={"start": day.start}) for day in week.days()]
            for name in ("north", "gone") if week == weeks[0] else ("north",):
                store_records(connection, name, moved)
    assess_points(engine, week=weeks[-1])
    impatient = _impatient(database_url)
    queries = [rule["data"][0]["model"]["rawSql"] for rule in alert_rules()]
    for board in all_dashboards():
        queries += [each["query"] for each in board["templating"]["list"]]
        queries += [each["rawSql"] for panel in board["panels"] for each in panel.get("targets", ())]
    chosen = {"week": weeks[-1].first_day.isoformat(), "point": "north"}
    with engine.begin() as holder:
        for table in timescale.TABLES:
            chunks = holder.scalars(text(f"SELECT show_chunks('{table}')::text")).all()
            holder.execute(text(f"LOCK {chunks[4]}"))
        with pytest.raises(OperationalError, match="lock timeout"), impatient.connect() as connection:
            connection.execute(text("SELECT max(start) FROM pq.records"))
        with impatient.begin() as connection:
            for job in JOBS.values():
                job.due(connection, current_clock())
            for query in queries:
                connection.execute(text(expand(query, weeks[-1].span(), chosen).replace(":", r"\:")))
            latest = dict(connection.execute(text("SELECT point, last_record FROM pq.fleet")).all())
            assert latest == {"north": moved[-1].start, "gone": weeks[0].days()[-1].start, "empty": None}
            for _ in range(12):  # A statement that the driver has prepared may get a plan for all chunks.
                store_records(connection, "north", moved)
                assert recorded_span(connection, "north") == Span(weeks[0].span().start, moved[-1].end)
        pages = ["/", "/fleet", "/sources", "/events", "/reports", "/metrics", "/v1/fleet", "/v1/points"]
        for path in (
            "/point?id={}",
            "/explore?id={}",
            "/explore.json?id={}",
            "/v1/points/{}/records?limit=3",
        ):
            pages += [path.format(point.id) for point in points]
        assert [path for path in pages if fetched(impatient, path).status_code >= 404] == []
    impatient.dispose()
