import socket

import pytest
from aiosmtpd.controller import Controller
from sqlalchemy import text

from pqnet.doctor.agent import check_agent
from pqnet.doctor.centre import check_centre
from pqnet.doctor.findings import clock
from pqnet_central.store.records import store_records
from pqnet_edge.agent.link import CentreLink
from pqnet_edge.spool.file import FILE_NAME
from pqnet_edge.spool.queue import Spool
from tests.centre import add_points, listening_url
from tests.field_data import small_record
from tests.support import certificate, free_port


def troubles(findings):
    """A disk that is nearly full is the machine's own affair."""
    assert all(each.remedy for each in findings if each.status != "ok")
    return {each.check: each for each in findings if each.status != "ok" and each.check != "disk"}


@pytest.fixture
def settings(monkeypatch, database_url, broker_url):
    def apply(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"PQNET_{name}", str(value))

    apply(DATABASE_URL=database_url, BROKER_URL=broker_url)
    return apply


def test_a_sound_centre_has_no_finding(settings):
    mail = Controller(object(), hostname="127.0.0.1", port=free_port(), ready_timeout=60)
    mail.start()
    settings(SMTP_HOST="127.0.0.1", SMTP_PORT=mail.port, MAIL_FROM="pqnet@example.org")
    findings = check_centre(None)
    mail.stop()
    assert troubles(findings) == {}
    assert {each.check for each in findings} >= {"database", "versions", "clock", "broker", "mail", "backlog"}


def test_each_fault_of_a_centre_is_named_and_hides_no_other(settings, engine, tmp_path):
    add_points(engine, "a")
    with engine.begin() as connection:
        store_records(connection, "a", [small_record(0)])
    cert, _ = certificate(tmp_path, "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        settings(SMTP_HOST="127.0.0.1", SMTP_PORT=port, MAIL_FROM="pqnet@example.org")
        settings(BROKER_URL=f"redis://127.0.0.1:{port}", TLS_CERT=cert, TLS_KEY=tmp_path / "missing.key")
        found = troubles(check_centre(None))
        assert found.keys() == {"mail", "broker", "tls", "agents", "backlog"}
        assert "1 never heard" in found["agents"].detail and "1 assess" in found["backlog"].detail

        with engine.begin() as connection:
            connection.execute(text("UPDATE alembic_version SET version_num = '0007'"))
        settings(TLS_KEY=cert.with_suffix(".key"))
        found = troubles(check_centre(None))
        assert "pqnet db upgrade" in found["versions"].remedy and "tls" not in found


def test_an_agent_learns_of_its_token_its_certificate_and_a_damaged_spool(pqnet, engine, tmp_path):
    token, (cert, key) = add_points(engine, "a"), certificate(tmp_path, "127.0.0.1")
    add_points(engine, "b")
    url = listening_url(pqnet.start("api", "--port", 0, "--tls-cert", cert, "--tls-key", key))
    with Spool(tmp_path / "spool") as spool:
        spool.add("a", [small_record(index) for index in range(100)])

    def check(points, ca_file=cert):
        return check_agent(tmp_path / "spool", points, 10**9, lambda: CentreLink(url, token, ca_file=ca_file))

    sound = check([])
    assert troubles(sound) == {}
    assert {each.check for each in sound} >= {
        "spool",
        "backlog",
        "centre",
        "tls",
        "versions",
        "clock",
        "token",
    }
    assert "--point b" in troubles(check(["a", "b"]))["token"].remedy
    assert "--ca-file" in troubles(check([], ca_file=None))["centre"].detail
    with (tmp_path / "spool" / FILE_NAME).open("r+b") as file:
        file.seek(-4096, 2)
        file.write(bytes(4096))
    printed = pqnet("doctor", "--spool", "spool", status=1).stdout
    assert "found damaged" in printed and "Remedy:" in printed


def test_a_wrong_clock_is_a_problem():
    assert clock(1.5, "the centre").status == "ok"
    assert clock(-90, "the centre").detail == "90 s behind the centre"
