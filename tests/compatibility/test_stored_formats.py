"""What a release wrote must open whole, for ever. Never change the files in `0.1` and `0.2`."""

import json
import shutil
from datetime import UTC, date, datetime
from pathlib import Path

import pytest
from sqlalchemy import text

from docs.generate import view_columns
from pqnet_central.rules.catalogue import read_own_rules, rule_names
from pqnet_central.services.exclusions import list_exclusions
from pqnet_central.services.issued_files import load_file
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.database import connect
from pqnet_central.store.events import load_events
from pqnet_central.store.locations import load_location
from pqnet_central.store.network import load_network, store_network
from pqnet_central.store.points import current_id
from pqnet_central.store.records import load_records
from pqnet_central.store.tokens import create_token, list_tokens
from pqnet_central.store.work import Work
from pqnet_edge.agent.config import read_config
from pqnet_schema.network_file import read_network
from tests.centre import add_points, running_centre

SAMPLES = Path(__file__).with_name("0.1")
SAMPLES_0_2 = SAMPLES.with_name("0.2")
each_release = pytest.mark.parametrize("samples", [SAMPLES, SAMPLES_0_2], ids=lambda folder: folder.name)
MONDAY = date(2026, 1, 5)


def add_network(engine, samples=SAMPLES):
    with engine.begin() as connection:
        store_network(connection, read_network(samples / "network.toml"))
        return create_token(connection, ["north"]).secret


def assert_whole(engine, samples=SAMPLES, kinds=("records", "events")):
    """Every value of the sample batch, read as plain JSON, is in the store; newer fields are ignored."""
    batch = json.loads((samples / "batch.json").read_text("utf-8"))
    with engine.connect() as connection:
        stored = {
            "records": load_records(connection, "north"),
            "events": load_events(connection, "north", traces=True),
        }
    for kind in kinds:
        found = [
            item.model_dump(mode="json", include=set(sample))
            for item, sample in zip(stored[kind], batch[kind], strict=True)
        ]
        assert found == batch[kind]


@pytest.fixture
def centre(databases, tmp_path):
    with running_centre(databases, tmp_path) as centre:
        yield centre


@each_release
def test_a_wire_batch(centre, samples):
    token = add_network(centre.engine, samples)
    centre.post_bytes(token, (samples / "batch.json").read_bytes()).raise_for_status()
    assert_whole(centre.engine, samples)


def test_a_wire_batch_with_missing_phases_and_short_lists(centre):
    body = SAMPLES.with_name("sparse_batch.json").read_bytes()
    receipt = centre.post_bytes(add_points(centre.engine, "old-agent"), body).raise_for_status().json()
    assert receipt["records"] == receipt["events"] == [{"status": "stored"}]
    assert centre.records("old-agent")[0].u_rms == [230.5, 229.5, None]


@each_release
def test_a_spool(centre, tmp_path, samples):
    shutil.copytree(samples / "spool", tmp_path / "spool")
    token = {"PQNET_TOKEN": add_network(centre.engine, samples)}
    centre.pqnet("agent", "send", "--spool", "spool", "--central", centre.url, env=token)
    assert_whole(centre.engine, samples)


@each_release
@pytest.mark.parametrize(
    ("name", "kinds"), [("north.pqspool", ["records", "events"]), ("records.csv", ["records"])]
)
def test_an_export(pqnet, engine, samples, name, kinds):
    add_network(engine, samples)
    pqnet("import", samples / name)
    assert_whole(engine, samples, kinds)


@pytest.mark.parametrize("migrated", [False, True], ids=["empty database", "empty store of this version"])
def test_a_database(pqnet, databases, engine, migrated):
    with engine.connect() as connection:
        views = sorted(view_columns(connection))
    with databases.fresh(migrated=migrated) as url:
        pqnet("restore", SAMPLES / "store.dump", env={"PQNET_DATABASE_URL": url})
        engine = connect(url)
        assert_whole(engine)
        with engine.connect() as connection:
            assert sorted(view_columns(connection)) == views
            network = load_network(connection)
            assert network.points == read_network(SAMPLES / "network.toml").points
            assert (network.buses[0].substation, network.branches[0].x_pu) == ("Işıklar", 2.5)
            result = load_assessment(connection, "south", MONDAY)
            assert (result.rules, result.verdict, result.worst.value, result.revision) == (
                "ours",
                "fail",
                0.9,
                1,
            )
            assert load_location(connection, MONDAY).start == datetime(2026, 1, 5, tzinfo=UTC)
            assert "ours" in rule_names(connection) and list_tokens(connection)[0].name == "sample"
            assert (
                connection.scalar(
                    text("SELECT count(*) FROM pq.records WHERE pst_1 > 0.8 AND point = 'south'")
                )
                == 504
            )
        engine.dispose()


def test_a_database_of_0_2_with_its_corrections_and_an_issued_report(pqnet, engine):
    pqnet("restore", SAMPLES_0_2 / "store.dump")
    assert_whole(engine, SAMPLES_0_2)
    (exclusion,) = list_exclusions(engine).to_dict()["exclusions"]
    assert (exclusion["point"], exclusion["reason"]) == ("east", "works")
    assert "0.25" in pqnet("point", "history", "east").stdout
    with engine.begin() as connection:
        assert load_network(connection).switching == read_network(SAMPLES_0_2 / "network.toml").switching
        assert current_id(connection, "south") == "east"
        assert load_assessment(connection, "east", MONDAY).verdict == "fail"
        assert [(token.name, token.limited) for token in list_tokens(connection)] == [("customer", True)]
        # It is stored as a document, and drawn only now.
        assert b"works" in load_file(connection, Work(MONDAY, "east"), 2, "html")
    pqnet("imports", "undo", 2, "--reason", "test", "--yes")
    with engine.connect() as connection:
        assert load_records(connection, "east") == []


def test_a_sheet_of_sites(pqnet, engine):
    add_network(engine, SAMPLES_0_2)
    pqnet("network", "load", SAMPLES_0_2 / "sites.csv")
    with engine.connect() as connection:
        assert load_network(connection).points == read_network(SAMPLES_0_2 / "network.toml").points


def test_the_settings_files(pqnet, engine, tmp_path):
    rules, _ = read_own_rules(SAMPLES / "rules.toml")
    assert (rules.name, rules.limit[0].upper, rules.limit[0].also[0].factor) == ("ours", 0.8, 1.25)
    north, south = read_config(SAMPLES / "agent.toml").points
    assert (north.nominal_voltage, north.meter, south.source) == (230, {"dip_threshold": 85}, "recorder")

    add_network(engine)
    pqnet("campaign", "load", SAMPLES / "campaign.toml")
    assert "mobile-3" in pqnet("campaign", "list").stdout
    (tmp_path / "log.csv").write_text(
        "Zeit,Flicker a,Spannung a\n2026-01-05 01:10,0.5,0.231\n2026-01-05 01:20,0.6,0.229\n"
    )
    pqnet("import", "log.csv", "--mapping", SAMPLES / "mapping.toml", "--point", "north")
    with engine.connect() as connection:
        first = load_records(connection, "north")[0]
    assert (first.start, first.pst, first.u_rms) == (datetime(2026, 1, 5, tzinfo=UTC), [0.5], [231])
