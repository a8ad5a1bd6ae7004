"""Windows and macOS, through stand-ins on Linux. No real machine of either kind is tried."""

import subprocess
import sys
import tomllib
from pathlib import Path

import psycopg
import pytest
from packaging.requirements import Requirement

from pqnet.cli.main import COMMANDS
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.records import store_records
from tests.centre import Centre, add_points
from tests.field_data import MONDAY, mains, small_record, write_wav
from tests.support import Pqnet

ROOT = Path(__file__).parents[2]
WEEK = [small_record(index) for index in range(1008)]


def as_on(system, folder, **environment):
    return Pqnet(
        folder, (sys.executable, Path(__file__).parent / "cases" / f"as_on_{system}.py"), **environment
    )


@pytest.mark.parametrize("system", ["macos", "windows"])
def test_a_worker_does_its_jobs(system, tmp_path, engine, database_url, broker_url):
    add_points(engine, "a")
    with engine.begin() as connection:
        store_records(connection, "a", WEEK)
    with as_on(system, tmp_path, PQNET_DATABASE_URL=database_url, PQNET_BROKER_URL=broker_url) as pqnet:
        worker = pqnet.start("worker", "--concurrency", 1)

        def still_runs(_):
            assert worker.poll() is None, worker.log.read_text()

        work_off(engine, broker_url, ["assess"], timeout=300, progress=still_runs)
    with engine.connect() as connection:
        assert [summary.point for summary in list_summaries(connection)] == ["a"]


def test_on_windows_an_export_becomes_a_pdf_with_no_server_of_the_users_own(tmp_path):
    rows = (f"{record.start.isoformat()},230,0.5" for record in WEEK)
    (tmp_path / "week.csv").write_text("\n".join(["start,u_rms_1,pst_1", *rows]))
    with as_on("windows", tmp_path, PYTHONIOENCODING="cp1252") as pqnet:
        pqnet("import", "week.csv", "--point", "köy", "--nominal-voltage", 230, "--report", "week.pdf")
        assert (tmp_path / "week.pdf").read_bytes().startswith(b"%PDF")
        url = pqnet("db", "url").stdout.strip()
        try:
            with psycopg.connect(url) as connection:
                assert connection.execute("SELECT count(*) FROM pq.records").fetchone() == (1008,)
                assert connection.execute("SHOW listen_addresses").fetchone() == ("127.0.0.1",)
            with pytest.raises(psycopg.OperationalError, match="password"):
                psycopg.connect(url, password="guessed")
            assert "PQNET_BROKER_URL" in pqnet("worker", status=1).stderr
        finally:
            pqnet("db", "stop")
        assert psycopg.pq.PGconn.ping(url.encode()) == psycopg.pq.Ping.NO_RESPONSE


def test_on_windows_an_agent_measures_a_pipe_and_ships_to_an_api(tmp_path, engine, database_url):
    (tmp_path / "agent.toml").write_text(
        'spool = "spool"\n[source]\nkind = "raw"\nrate = 400\nchannels = 1\nsample_format = "float32"\n'
        '[[point]]\nid = "a"\nnominal_voltage = 230\nscale = 1\nstart = 2026-01-05T09:59:00Z\n'
    )
    (tmp_path / "samples").write_bytes(mains(700).astype("<f4").tobytes())
    with (
        as_on("windows", tmp_path, PQNET_DATABASE_URL=database_url) as pqnet,
        (tmp_path / "samples").open() as pipe,
    ):
        centre, token = Centre(pqnet, engine, pqnet.start("api", "--port", 0)), add_points(engine, "a")
        options = ("--config", "agent.toml", "--central", centre.url)
        agent = pqnet.start("agent", *options, stdin=pipe, env={"PQNET_TOKEN": token})
        assert agent.wait() == 0, agent.log.read_text()
        assert centre.records("a")[1].u_rms == pytest.approx([230], rel=1e-3)


@pytest.mark.long
def test_on_windows_every_command_loads(tmp_path):
    with as_on("windows", tmp_path) as pqnet:
        for name in (name for group in COMMANDS.values() for name in group):
            assert "Usage" in pqnet(name, "--help").stdout
        recording = write_wav(tmp_path / "mains.wav", mains(30), MONDAY)
        assert "230" in pqnet("measure", recording, "--scale", 1000).stdout


@pytest.mark.long
@pytest.mark.parametrize(("platform", "name"), [("win_amd64", "win32"), ("macosx_14_0_arm64", "darwin")])
def test_pip_finds_a_wheel_of_every_dependency(platform, name, tmp_path):
    """pip judges markers by the machine that it runs on, so they are judged here."""
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    wanted = [
        str(each).partition(";")[0]
        for each in listed
        if not each.marker or each.marker.evaluate({"sys_platform": name})
    ]
    target = [
        "--platform",
        platform,
        "--python-version",
        "3.11",
        "--only-binary",
        ":all:",
        "--target",
        tmp_path,
    ]
    pip = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "-c", ROOT / "constraints.txt"]
    done = subprocess.run([*pip, *target, *wanted], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
