"""The documented upgrade, from the real release 0.1 as the repository's history has it."""

import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from pqnet_central.jobs.broker import open_queues
from pqnet_central.jobs.registry import JOBS
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.database import connect
from tests.centre import Centre
from tests.field_data import INTERVAL, MONDAY, mains, write_wav
from tests.support import Pqnet, eventually

RELEASE = "067417a"
QUEUE_WORK = """
import os
from pqnet_central.jobs.scheduler import queue_due
from pqnet_central.store.database import connect
from pqnet_central.store.records import store_records
from pqnet_schema.records import Record
engine = connect(os.environ["PQNET_DATABASE_URL"])
with engine.begin() as connection:
    store_records(connection, "a", [Record(start="2026-01-12T00:00:00Z", u_rms=[230])])
assert queue_due(engine, os.environ["PQNET_BROKER_URL"], ["assess"])["assess"]
"""


@pytest.fixture
def old_tree(tmp_path):
    archive = tmp_path / "release.tar"
    export = ["git", "-C", Path(__file__).parents[2], "archive", f"--output={archive}", RELEASE]
    if subprocess.run(export, capture_output=True).returncode:
        pytest.skip("this copy has no history")
    with tarfile.open(archive) as files:
        files.extractall(tree := tmp_path / "release", filter="data")
    return ":".join(str(tree / part) for part in ("", "edge", "schema", "central"))


@pytest.mark.long
def test_a_store_spool_and_agent_of_the_release_lose_nothing(old_tree, databases, broker_url, tmp_path):
    rows = [f"{(MONDAY + index * INTERVAL).isoformat()},230,1.5" for index in range(1008)]
    (tmp_path / "week.csv").write_text("\n".join(["start,u_rms_1,pst_1", *rows]))
    recording = write_wav(tmp_path / "mains.wav", mains(660, dip_at=200), MONDAY)
    signal = (recording, "--point", "a", "--nominal-voltage", 230, "--scale", 1000)
    with databases.fresh(migrated=False) as url:
        servers = {"PQNET_DATABASE_URL": url, "PQNET_BROKER_URL": broker_url}
        with Pqnet(tmp_path, PYTHONPATH=old_tree, **servers) as old, Pqnet(tmp_path, **servers) as new:
            old("import", "week.csv", "--point", "a", "--nominal-voltage", 230)
            token = {"PQNET_TOKEN": old("token", "create", "--point", "a").stdout.strip()}
            old("agent", *signal, "--start", "2026-02-02T09:59:30Z", "--offline", "--spool", "spool")
            subprocess.run([sys.executable, "-c", QUEUE_WORK], env=old.environment, cwd=tmp_path, check=True)
            assert "pqnet db upgrade" in new("fleet", status=1).stderr

            old("backup", "before.dump")
            new("db", "upgrade")
            engine = connect(url)
            centre = Centre(new, engine, new.start("api", "--port", 0))
            new.start("worker", "--concurrency", 1)  # with no scheduler, it has only the old message

            def verdicts():
                with engine.connect() as connection:
                    return sorted(summary.verdict for summary in list_summaries(connection))

            eventually(lambda: verdicts() == ["fail", "insufficient_data"])
            with open_queues(broker_url) as queues:
                assert not queues.waiting(JOBS["assess"])
            later = ("--start", "2026-02-02T11:59:30Z", "--spool", "other", "--central", centre.url)
            old("agent", *signal, *later, env=token)
            new("agent", "send", "--spool", "spool", "--central", centre.url, env=token)
            assert len(centre.records("a")) == 1008 + 1 + 2
            assert [event["kind"] for event in new.json("events", "--point", "a")["events"]].count("dip") == 2
            engine.dispose()
