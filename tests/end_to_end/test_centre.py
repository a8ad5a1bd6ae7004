"""Running a centre: TLS, servers that die, tokens, backup and restore."""

import ssl
from contextlib import suppress

import httpx
import psutil
import pytest
from sqlalchemy import text

from docs.generate import view_columns
from pqnet.embedded import open_services
from pqnet_central.services.assessment import update_assessment
from pqnet_central.store.events import store_events
from pqnet_central.store.points import get_point
from pqnet_central.store.records import store_records
from pqnet_central.store.tokens import authenticate
from pqnet_edge.agent.link import Link, RefusedError, UnreachableError
from pqnet_schema.periods import Week
from pqnet_schema.wire import Batch
from tests.centre import add_points, listening_url
from tests.field_data import MONDAY, dip, full_record, small_record
from tests.support import certificate, eventually

ONE_RECORD = Batch(version=1, point="a", records=[small_record(0)]).model_dump_json().encode()


def test_beyond_loopback_the_agent_verifies_the_certificate_and_readers_need_a_token(pqnet, engine, tmp_path):
    cert, key = certificate(tmp_path, "127.0.0.1")
    token = add_points(engine, "a")
    settings = {"PQNET_PORT": "0", "PQNET_TLS_CERT": cert.name, "PQNET_TLS_KEY": key.name}
    url = listening_url(pqnet.start("api", "--host", "0.0.0.0", env=settings)).replace("0.0.0.0", "127.0.0.1")

    for address, ca_file in ((url, None), (url.replace("127.0.0.1", "localhost"), tmp_path / cert.name)):
        with Link(address, token, ca_file=ca_file) as link, pytest.raises(RefusedError, match="certificate"):
            link.send(ONE_RECORD)
    with Link(url, token, ca_file=tmp_path / cert.name) as link:
        assert link.send(ONE_RECORD).records[0].status == "stored"
    trusting = ssl.create_default_context(cafile=tmp_path / cert.name)
    assert httpx.get(f"{url}/v1/points", verify=trusting, timeout=120, trust_env=False).status_code == 401


def test_a_database_that_is_down_gives_503_until_it_is_back(pqnet, engine, databases):
    token = add_points(engine, "a")
    url = listening_url(pqnet.start("api", "--port", 0))
    name = engine.url.database
    databases._run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    databases._run(f"SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = '{name}'")
    with Link(url, token) as link, httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
        with pytest.raises(UnreachableError, match="503") as caught:
            link.send(ONE_RECORD)
        assert caught.value.retry_after > 0
        assert {http.get(path).status_code for path in ("/healthz", "/v1/points", "/")} == {503}
        assert "pqnet_database_up 0" in http.get("/metrics").text
        databases._run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        assert link.send(ONE_RECORD).records[0].status == "stored"


def test_serve_starts_again_what_is_killed_and_leaves_nothing_behind(pqnet_alone):
    serve = pqnet_alone.start("serve", "--port", 0)
    url = listening_url(serve)

    def children():
        alive = []
        for child in psutil.Process(serve.pid).children():
            with suppress(psutil.NoSuchProcess):
                alive += [child] if child.status() != "zombie" else []
        return alive

    eventually(lambda: len(children()) == 4)
    killed = children()
    for child in killed:
        child.kill()
    eventually(lambda: len(set(children()) - set(killed)) == 4)
    eventually(lambda: httpx.get(f"{url}/healthz", timeout=120, trust_env=False).is_success)

    running = psutil.Process(serve.pid).children(recursive=True)
    serve.terminate()
    assert serve.wait(120) == 0
    assert not psutil.wait_procs(running, 60)[1]


def test_a_token_file_is_private_and_kept_until_its_token_is_revoked(pqnet, engine, tmp_path):
    add_points(engine, "a")
    file = tmp_path / "token"
    create = ("token", "create", "--point", "a", "--name", "bay 1", "--output", file)
    assert pqnet(*create).stdout == ""
    first = file.read_text()
    pqnet(*create)
    assert (file.read_text(), file.stat().st_mode & 0o777) == (first, 0o600)

    second = pqnet("token", "rotate", first[4:12]).stdout.strip()
    listed = pqnet.json("token", "list")["tokens"]
    assert [(t["id"], t["points"], t["in_force"]) for t in listed if t["name"] == "bay 1"] == [
        (first[4:12], ["a"], False),
        (second[4:12], ["a"], True),
    ]
    pqnet(*create)
    with engine.begin() as connection:
        assert authenticate(connection, file.read_text().strip())

    file.write_text("central = 'https://centre'")
    assert "not replaced" in pqnet(*create, status=2).stderr
    assert file.read_text() == "central = 'https://centre'"


def contents(engine):
    with engine.connect() as connection:
        tables = connection.scalars(text("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).all()
        rows = {name: sorted(connection.scalars(text(f'SELECT t::text FROM "{name}" t'))) for name in tables}
        return rows | {"views": sorted(view_columns(connection))}


def test_a_backup_of_the_embedded_store_restores_exactly_or_not_at_all(pqnet_alone, tmp_path):
    with open_services(tmp_path / "data") as services:
        add_points(services.engine, "a")
        with services.engine.begin() as connection:
            store_records(connection, "a", [full_record(index) for index in range(20)])
            store_events(connection, "a", [dip(3)])
            update_assessment(connection, get_point(connection, "a"), Week(MONDAY.date()))
        original = contents(services.engine)
        pqnet_alone("backup", "store.dump")
        assert "already holds points" in pqnet_alone("restore", "store.dump", status=2).stderr
        (tmp_path / "notes").write_text("mine")
        assert "not a backup" in pqnet_alone("backup", "notes", status=2).stderr
    assert len(original["record"]) == 20

    (tmp_path / "cut.dump").write_bytes((tmp_path / "store.dump").read_bytes()[:-2000])
    with open_services(tmp_path / "new") as services:
        empty = contents(services.engine)
        assert "does not replace" in pqnet_alone("backup", "store.dump", "--data-dir", "new", status=2).stderr
        assert "cut off" in pqnet_alone("restore", "cut.dump", "--data-dir", "new", status=1).stderr
        assert contents(services.engine) == empty
        pqnet_alone("restore", "store.dump", "--data-dir", "new")
        assert contents(services.engine) == original
        add_points(services.engine, "b")
