"""Renaming and deleting points, and that each change of settings is stored whole or not at all."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from sqlalchemy import event, text

from pqnet_central.services.assessment import assess_points
from pqnet_central.services.importing import import_files
from pqnet_central.services.ingest import ForbiddenPointError, receive_batch, store_batch
from pqnet_central.services.network import load_network_file
from pqnet_central.services.point_ids import delete_point, forget_former_id, rename_point
from pqnet_central.services.point_settings import point_history, restore_settings, set_point
from pqnet_central.store import timescale
from pqnet_central.store.audit import load_audit
from pqnet_central.store.locations import load_location, store_location
from pqnet_central.store.points import point_key
from pqnet_central.store.records import load_records
from pqnet_central.store.tokens import authenticate, create_token
from pqnet_schema.db.migrate import declared_tables
from pqnet_schema.errors import InputError
from pqnet_schema.spool_export import write_export
from pqnet_schema.wire import Batch
from tests.central.full_records import full_records
from tests.central.reports.samples import WEEK, add_point, location, records
from tests.central.settings.test_point_settings import write_day
from tests.support import eventually

TABLES = declared_tables().tables
NOW = datetime(2026, 6, 1, tzinfo=UTC)


def agreed(what_will_go):
    assert what_will_go


@pytest.fixture
def two_points(engine, tmp_path):
    """With spectra, an import, verdicts and sources; in compressed chunks if the server has TimescaleDB."""
    with engine.begin() as connection:
        for name in ("old-id", "other"):
            add_point(connection, name, full_records(3))
        store_location(connection, WEEK.first_day, location("bus", ["old-id", "other"]), "1")
    import_files(engine, write_day(tmp_path / "day.csv"), "old-id")
    assess_points(engine, week=WEEK)
    with engine.begin() as connection:
        connection.execute(
            text("INSERT INTO job_failure VALUES ('mail', '2026-01-05', 'old-id', 1, '', now())")
        )
        for table in timescale.TABLES if timescale.describe(connection) else ():
            assert connection.scalars(text(f"SELECT compress_chunk(c) FROM show_chunks('{table}') c")).all()


def send(engine, secret, point, intervals):
    with engine.begin() as connection:
        bearer = authenticate(connection, secret)
    receipt = receive_batch(engine, bearer, Batch(version=1, point=point), records(intervals), [], NOW)
    return [each.status for each in receipt.records]


def contents(connection):
    """A checksum of each table."""
    sums = (f"(SELECT sum(hashtext(t::text)) FROM {name} t)" for name in TABLES)
    return dict(zip(TABLES, connection.execute(text(f"SELECT {', '.join(sums)}")).one(), strict=True))


def tables_naming(engine, point):
    found = " UNION ".join(f"SELECT '{name}' FROM {name} t WHERE t::text LIKE :id" for name in TABLES)
    with engine.connect() as connection:
        return set(connection.scalars(text(found), {"id": f"%{point}%"}))


def test_a_rename_keeps_records_results_and_tokens(engine, two_points, tmp_path):
    with engine.begin() as connection:
        agent, stranger = (create_token(connection, [name]).secret for name in ("old-id", "other"))
        reader = create_token(connection, ["old-id"], reader=True).secret
        before = load_records(connection, "old-id")
    (verdict,) = assess_points(engine, point="old-id", week=WEEK)

    rename_point(engine, "old-id", "middle")
    rename_point(engine, "middle", "new")

    assert tables_naming(engine, "old-id") == {"audit", "former_id", "import_run", "point_change"}
    assert list(assess_points(engine, point="new", week=WEEK)) == [
        verdict.model_copy(update={"point": "new"})
    ]
    with engine.begin() as connection:
        assert load_records(connection, "new") == before
        assert authenticate(connection, reader).only == {"new"}
        assert load_location(connection, WEEK.first_day) == location("bus", ["new", "other"])
    for interval, name in enumerate(("old-id", "middle", "new"), start=500):
        assert send(engine, agent, name, [interval]) == ["stored"]
    with pytest.raises(ForbiddenPointError, match=r"unknown point 'old-id'.* is for 'other'$"):
        send(engine, stranger, "old-id", [600])
    batch = Batch(version=1, point="old-id", records=records([503]))
    write_export(tmp_path / "spool.gz", [batch.model_dump_json().encode()])
    assert [each.point.id for each in import_files(engine, tmp_path / "spool.gz").points] == ["new"]
    with engine.connect() as connection:
        assert len(load_records(connection, "new")) == len(before) + 4
    assert '  id: "old-id" -> "middle"' in point_history(engine, "new").lines


def test_a_bus_with_the_points_id_keeps_it(engine):
    with engine.begin() as connection:
        add_point(connection, "north", records([0]))
        store_location(connection, WEEK.first_day, location("north", ["north"]), "1")
    rename_point(engine, "north", "new")
    with engine.connect() as connection:
        assert load_location(connection, WEEK.first_day) == location("north", ["new"])


def test_no_other_point_takes_a_former_id_until_it_is_freed(engine, tmp_path):
    with engine.begin() as connection:
        for name in "ab":
            add_point(connection, name, records([0]))
        agent = create_token(connection, ["a"]).secret
    rename_point(engine, "a", "c")
    (file := tmp_path / "network.toml").write_text('[[point]]\nid = "a"\nnominal_voltage = 230\n')
    for attempt, message in [
        (lambda: load_network_file(engine, file), "renamed to 'c'"),
        (
            lambda: import_files(engine, write_day(tmp_path / "a.csv"), "a", nominal_voltage=230),
            "renamed to 'c'",
        ),
        (lambda: rename_point(engine, "b", "a"), "pqnet point forget a"),
        (lambda: rename_point(engine, "b", "c"), "there is a point 'c' already"),
        (lambda: rename_point(engine, "b", " "), "the new id"),
        (lambda: restore_settings(engine, 1), "pqnet point rename c a"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
    rename_point(engine, "c", "a")
    rename_point(engine, "a", "c")
    forget_former_id(engine, "a", agreed)
    rename_point(engine, "b", "a")
    with pytest.raises(ForbiddenPointError):
        send(engine, agent, "a", [1])


def waiting(engine):
    with engine.connect() as connection:
        blocked = "datname = current_database() AND wait_event_type = 'Lock'"
        return connection.scalar(text(f"SELECT count(*) FROM pg_stat_activity WHERE {blocked}"))


def test_batches_that_meet_a_rename_are_stored(engine):
    with engine.begin() as connection:
        add_point(connection, "old", records([0]))
        agent = create_token(connection, ["old"]).secret
    with ThreadPoolExecutor(2) as pool, engine.connect() as first, engine.connect() as brake:
        store_batch(first, Batch(version=1, point="old"), records([1]), [], NOW)
        brake.execute(text("LOCK TABLE audit"))
        renaming = pool.submit(rename_point, engine, "old", "new")
        eventually(lambda: waiting(engine) == 1)
        first.commit()
        eventually(
            lambda: (
                brake.scalar(text("SELECT count(*) FROM pg_locks WHERE relation = 'audit'::regclass")) == 2
            )
        )
        second = pool.submit(send, engine, agent, "old", [2])
        eventually(lambda: waiting(engine) == 2)
        brake.rollback()
        renaming.result()
        assert second.result() == ["stored"]
        assert len(load_records(first, "new")) == 3


def test_delete_says_what_will_go_asks_first_and_leaves_nothing(pqnet, engine, two_points):
    with engine.begin() as connection:
        reader = create_token(connection, ["old-id"], reader=True)
        key, others = point_key(connection, "old-id"), load_records(connection, "other")
        before = contents(connection)
    asked = pqnet("point", "delete", "old-id", input="", status=2).stderr
    assert "147 records (2026-01-05 to 2026-02-02 23:50)" in asked
    assert reader.id in asked
    with engine.connect() as connection:
        assert contents(connection) == before

    done = pqnet("point", "delete", "old-id", "--json", "--reason", "a test", input="y\n")
    assert json.loads(done.stdout)["deleted"]["records"] == 147
    assert tables_naming(engine, "old-id") == {"audit", "import_run"}
    with engine.begin() as connection:
        for name in (name for name, table in TABLES.items() if "point_key" in table.c):
            assert not connection.scalar(text(f"SELECT count(*) FROM {name} WHERE point_key = {key}")), name
        assert load_records(connection, "other") == others
        assert authenticate(connection, reader.secret).only == frozenset()
        assert load_audit(connection, ["old-id"])[0].reason == "a test"


def test_no_change_is_seen_in_part(engine, two_points, tmp_path):
    """A kill leaves what others can see at that moment, so that is checked before every write."""
    (file := tmp_path / "network.toml").write_text('[[point]]\nid = "new"\nnominal_voltage = 220\n')
    changes = [
        lambda: set_point(engine, "old-id", {"nominal_voltage": 260, "timezone": "UTC+3"}),
        lambda: restore_settings(engine, 1),
        lambda: rename_point(engine, "old-id", "new"),
        lambda: load_network_file(engine, file),
        lambda: forget_former_id(engine, "old-id", agreed),
        lambda: delete_point(engine, "new", agreed),
    ]
    seen = []
    with engine.connect() as observer:

        def look(connection, cursor=None, statement="", *_):
            if connection is not observer and not statement.lstrip().startswith("SELECT"):
                seen.append(contents(observer))
                observer.rollback()

        event.listen(engine, "before_cursor_execute", look)
        event.listen(engine, "commit", look)
        for change in changes:
            seen[:] = [before := contents(observer)]
            observer.rollback()
            change()
            assert len(seen) > 3
            assert all(each == before for each in seen)
            assert contents(observer) != before


def test_a_killed_delete_leaves_the_point_whole(pqnet, engine, two_points):
    with engine.connect() as connection:
        before = contents(connection)
        # The command stops here after it has deleted the records.
        connection.execute(text("SELECT FROM assessment FOR UPDATE"))
        process = pqnet.start("point", "delete", "old-id", "--yes")
        eventually(lambda: waiting(engine))
        process.kill()
        process.wait()
        connection.rollback()
        connection.execute(text("LOCK TABLE bus"))  # until the server has ended the command's transaction
        assert contents(connection) == before
