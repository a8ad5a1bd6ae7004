import json
import os
import signal
import stat
import subprocess
import sys

import psutil
import psycopg
import pytest

from tests.support import eventually, free_port

NETWORK = '[[point]]\nid = "{}"\nnominal_voltage = 230\n'
HOLD_OPEN = """
import sys
from pqnet.embedded import open_services
with open_services(broker=True):
    print("up", flush=True)
    sys.stdin.read()
"""


def servers(data):
    """The server processes that work in this data folder."""
    found = []
    for process in psutil.process_iter(["name", "cwd"]):
        folder = process.info["cwd"] or ""
        if process.info["name"] in ("postgres", "valkey-server") and folder.startswith(str(data)):
            found.append(process)
    return found


def load(pqnet, name, run=None):
    (pqnet.folder / f"{name}.toml").write_text(NETWORK.format(name))
    return (run or pqnet)("network", "load", f"{name}.toml")


def point_ids(pqnet):
    return [point["id"] for point in pqnet.json("network", "show")["point"]]


def test_commands_started_at_once_share_one_new_store_and_leave_nothing_running(pqnet_alone, tmp_path):
    commands = [load(pqnet_alone, name, pqnet_alone.start) for name in "abc"]
    assert [command.wait() for command in commands] == [0, 0, 0], [c.log.read_text() for c in commands]
    assert servers(tmp_path) == []
    assert point_ids(pqnet_alone) == ["a", "b", "c"]
    log = (tmp_path / "data/logs/postgres.log").read_text()
    assert log.strip().endswith("database system is shut down") and "recovery" not in log


def test_a_mistyped_data_folder_does_not_go_unnoticed(pqnet_alone, tmp_path):
    assert "no store in" in pqnet_alone("backup", "x.dump", "--data-dir", "typo", status=2).stderr
    assert "no store in" in pqnet_alone("db", "stop", "--data-dir", "typo").stdout
    assert not (tmp_path / "typo").exists()
    assert f"new, empty store in {tmp_path / 'typo'}" in pqnet_alone("fleet", "--data-dir", "typo").stderr
    (tmp_path / "typo/postgres/16").chmod(0o777)  # As after a careless copy.
    assert "new, empty store" not in pqnet_alone("fleet", "--data-dir", "typo").stderr


def test_a_start_after_a_hard_kill_finds_everything(pqnet_alone, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD_OPEN], env=pqnet_alone.environment, **pipes) as holder:
        assert holder.stdout.readline() == b"up\n"
        load(pqnet_alone, "a")
        started = psutil.Process(holder.pid).children(recursive=True)
        assert {process.name() for process in started} == {"postgres", "valkey-server"}

        for process in started:
            assert process.net_connections("inet") == []
        for folder in ("postgres", "postgres-socket", "valkey-socket"):
            assert stat.S_IMODE((tmp_path / "data" / folder).stat().st_mode) == 0o700

        for process in (holder, *started):
            os.kill(process.pid, signal.SIGKILL)
    # After a reboot the old process id may belong to a stranger.
    pid_file = tmp_path / "data/postgres/16/postmaster.pid"
    pid_file.write_text(f"{os.getpid()}\n" + pid_file.read_text().partition("\n")[2])

    assert point_ids(pqnet_alone) == ["a"]
    assert servers(tmp_path) == []


def test_the_printed_url_works_until_db_stop_whatever_the_folder_is_called(pqnet_alone, tmp_path):
    folder = tmp_path / ("Ölçüm $HOME 'a,b' %20 " + "long" * 20)
    try:
        url = pqnet_alone("db", "url", "--data-dir", folder).stdout.strip()
        assert json.loads(pqnet_alone("conflicts", "--json", "--data-dir", folder).stdout) == {
            "conflicts": []
        }
        with psycopg.connect(url) as connection:
            assert connection.execute("SELECT count(*) FROM record").fetchone() == (0,)
    finally:
        pqnet_alone("db", "stop", "--data-dir", folder)
    eventually(lambda: servers(tmp_path) == [])


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ({"PQNET_DATABASE_URL": "sqlite:///x.db"}, 2, "must look like postgresql://"),
        ({"PQNET_DATABASE_URL": "nonsense"}, 2, "check PQNET_DATABASE_URL"),
        (
            {"PQNET_DATABASE_URL": "postgresql://me:secret@127.0.0.1:{port}/db"},
            1,
            "cannot use the database at",
        ),
        ({"PQNET_DATA_DIR": "{file}/below"}, 2, "as the data folder"),
    ],
)
def test_a_bad_setting_or_a_dead_server_is_named(pqnet_alone, settings, status, message):
    settings = {name: value.format(port=free_port(), file=__file__) for name, value in settings.items()}
    stderr = pqnet_alone("network", "show", env=settings, status=status).stderr
    assert message in stderr and "secret" not in stderr and len(stderr.splitlines()) == 1


def test_a_dead_broker_is_named(pqnet):
    url = f"redis://:secret@127.0.0.1:{free_port()}/0"
    stderr = pqnet("worker", env={"PQNET_BROKER_URL": url}, status=1).stderr
    assert "cannot use the broker at 127.0.0.1" in stderr and "secret" not in stderr
