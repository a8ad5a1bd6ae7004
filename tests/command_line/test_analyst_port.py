"""The embedded store's opt-in TCP port."""

import socket

import psycopg
import pytest

from pqnet.embedded import open_services
from tests.support import free_port

PASSWORD = "a long enough password"


@pytest.mark.long
def test_the_port_admits_only_the_analyst_and_only_while_it_is_wanted(pqnet_alone, tmp_path, caplog):
    port, folder = free_port(), tmp_path / "data"

    def log_in(user="pqnet_analyst", password=PASSWORD):
        return psycopg.connect(host="127.0.0.1", port=port, dbname="postgres", user=user, password=password)

    def refused(reason, **login):
        with pytest.raises(psycopg.OperationalError, match=reason):
            log_in(**login)

    with open_services(folder) as services:
        refused("refused")
        pqnet_alone("db", "analyst", "--password", PASSWORD, "--port", port)
        with log_in() as analyst:
            assert analyst.execute("SELECT count(*) FROM pq.points").fetchone() == (0,)
            assert analyst.execute("SHOW listen_addresses").fetchone() == ("127.0.0.1",)
        refused("password authentication failed", password="another long password")
        refused("no pg_hba.conf entry", user="pqnet")
        with services.engine.connect() as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar(), "a command that was running goes on"

    with socket.create_server(("127.0.0.1", port)), open_services(folder):
        assert f"port {port} is taken" in caplog.text

    with open_services(folder):
        log_in().close()
        pqnet_alone("db", "analyst", "--password", PASSWORD, "--port", 0)
        refused("refused")
