"""The real `pqnet agent` against a real centre."""

import csv
import io
import re
import socket
import subprocess
from datetime import timedelta

import numpy as np
import psutil
import pytest

from pqnet_central.store.fleet import load_fleet
from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.spool.queue import Spool
from pqnet_schema.records import Mark
from tests.centre import add_points, listening_url, running_centre
from tests.field_data import MONDAY, mains, small_record, write_wav
from tests.support import eventually

START = MONDAY - timedelta(minutes=1)
SIGNAL = ("--start", START.isoformat(), "--nominal-voltage", 230, "--scale", 1000)
HEAVY_LIBRARIES = {"sqlalchemy", "psycopg", "celery", "fastapi", "uvicorn", "matplotlib", "pqnet_central"}


@pytest.fixture(scope="module")
def centre(databases, tmp_path_factory):
    with running_centre(databases, tmp_path_factory.mktemp("centre")) as running:
        yield running


@pytest.fixture
def recording(tmp_path):
    return write_wav(tmp_path / "site.wav", mains(665, dip_at=100), START)


def waiting(folder, point):
    with Spool(folder) as spool:
        return spool.status(point)


def spool_with(folder, point, *items):
    with Spool(folder) as spool:
        spool.add(point, items)
    return ("--spool", folder)


@pytest.mark.long
def test_real_recordings_go_through_serve_to_the_export(pqnet, shared_data, tmp_path):
    checked_pst = {"whu_026_ref": 0.64, "whu_038_ref": 0.54, "whu_029_ref": 0.104}
    points = "".join(f'[[point]]\nid = "{name}"\nnominal_voltage = 230\n' for name in checked_pst)
    (tmp_path / "network.toml").write_text(points)
    serve = pqnet.start("serve", "--port", 0, env={"PQNET_SCHEDULER_PERIOD": "1"})
    pqnet("network", "load", "network.toml")
    token = pqnet("token", "create", *(f"--point={name}" for name in checked_pst)).stdout
    assert re.fullmatch(r"pqn_\S+\n", token)

    for name, pst in checked_pst.items():
        file = shared_data / "waveforms" / "wav" / f"{name}.wav"
        where = ("--central", listening_url(serve), "--point", name, "--spool", "spool")
        pqnet("agent", file, *where, "--start", START.isoformat(), env={"PQNET_TOKEN": token})
        first = next(csv.DictReader(io.StringIO(pqnet("export", "--point", name).stdout)))
        assert (first["start"], first["origin"]) == (MONDAY.isoformat(), "agent")
        assert float(first["pst_1"]) == pytest.approx(pst, abs=0.015, rel=0.03)
        assert first["u_h3_1"] and not first["u_h5_1"], "400 S/s cannot show 250 Hz"

    children = psutil.Process(serve.pid).children(recursive=True)
    serve.terminate()
    assert serve.wait(120) == 0
    assert len(children) >= 2 and not psutil.wait_procs(children, 60)[1]


def test_an_event_reaches_the_centre_and_is_saved_as_comtrade(centre, recording, tmp_path):
    point, token = centre.new_point()
    where = ("--central", centre.url, "--point", point, "--spool", tmp_path / "spool")
    env = {"PQNET_TOKEN": token, "PYTHONPROFILEIMPORTTIME": "1"}
    run = centre.pqnet("agent", recording, *where, *SIGNAL, "--simulated", env=env)
    assert "acknowledged 1 record and 1 event" in run.stdout
    imported = set(re.findall(r"\|\s+(\w+)$", run.stderr, re.MULTILINE))
    assert "httpx" in imported and not imported & HEAVY_LIBRARIES

    (event,) = centre.pqnet.json("events", "--point", point, "--save", tmp_path / "events")["events"]
    assert (event["kind"], event["origin"]) == ("dip", "simulation")
    (measured,) = centre.pqnet.json("measure", recording, *SIGNAL)["events"]
    facts = ("duration", "extreme_voltage", "phases")
    assert [event[name] for name in facts] == [measured[name] for name in facts]
    (saved,) = (tmp_path / "events").glob("*.cfg")
    assert open_recording(saved, RecordingOptions()).rate == 400
    assert [record.flagged for record in centre.records(point)] == [True]


def test_with_the_centre_out_of_reach_it_gives_up_and_the_spool_is_carried_over(centre, recording, tmp_path):
    point, token = centre.new_point()
    spool = ("--spool", tmp_path / "spool")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        where = ("--central", url, "--point", point, *spool, "--give-up-after", 0.5)
        run = centre.pqnet("agent", recording, *where, *SIGNAL, env={"PQNET_TOKEN": token}, status=1)
    assert f"cannot reach {url}" in run.stderr and "keeps 2 items" in run.stderr
    assert "cannot reach" in centre.pqnet("agent", "status", *spool).stdout

    export = tmp_path / "site.pqspool"
    centre.pqnet("agent", "export", export, *spool)
    (tmp_path / "cut.pqspool").write_bytes(export.read_bytes()[:-5])
    assert "cut off" in centre.pqnet("import", tmp_path / "cut.pqspool", status=2).stderr
    assert centre.records(point) == []
    centre.pqnet("import", export)
    assert [(record.start, record.origin) for record in centre.records(point)] == [(MONDAY, "agent")]
    sent = centre.pqnet("agent", "send", *spool, "--central", centre.url, env={"PQNET_TOKEN": token})
    assert "already had 2" in sent.stdout


def test_an_unknown_point_is_named_and_its_records_are_kept(centre, tmp_path):
    point, token = centre.new_point()
    spool = spool_with(tmp_path, "nowhere", small_record(0))
    run = centre.pqnet("agent", "send", *spool, "--central", centre.url, env={"PQNET_TOKEN": token}, status=2)
    assert "unknown point 'nowhere'" in run.stderr and point in run.stderr and token not in run.stderr
    assert waiting(tmp_path, "nowhere").records == 1


def test_a_refused_record_is_set_aside_listed_and_sent_again(centre, tmp_path):
    point, token = centre.new_point(nominal_voltage=10)
    spool = spool_with(tmp_path, point, small_record(0), small_record(1).model_copy(update={"u_rms": None}))
    send = ("agent", "send", *spool, "--central", centre.url)
    assert "refused 1 item" in centre.pqnet(*send, env={"PQNET_TOKEN": token}, status=2).stderr
    assert len(centre.records(point)) == 1
    (refused,) = centre.pqnet.json("agent", "rejected", *spool)["rejected"]
    assert refused["reason"].startswith("u_rms: ")

    add_points(centre.engine, point, nominal_voltage=230)
    centre.pqnet("agent", "resend", *spool)
    centre.pqnet(*send, env={"PQNET_TOKEN": token})
    assert len(centre.records(point)) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("missing.wav", *SIGNAL), "missing.wav"),
        (("site.wav",), "--start"),
        (("site.wav", *SIGNAL, "--central", "http://127.0.0.1:1"), "PQNET_TOKEN"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(pqnet_alone, recording, arguments, cause):
    assert cause in pqnet_alone("agent", *arguments, "--point", "a", "--spool", "spool", status=2).stderr
    assert not (recording.parent / "spool").exists()


def test_a_service_feeds_two_points_from_one_stream_and_ends_cleanly_on_sigterm(centre, tmp_path):
    (tmp_path / "token").write_text(add_points(centre.engine, "bay-1", "bay-2"))
    points = "".join(
        f'[[point]]\nid = "bay-{n}"\nvoltage = {n}\ncurrent = "none"\nnominal_voltage = 230\nscale = 1\n'
        f"start = {START.isoformat()}\n"
        for n in (1, 2)
    )
    (tmp_path / "agent.toml").write_text(
        f'central = "{centre.url}"\nspool = "spool"\ntoken_file = "token"\n'
        f'[source]\nkind = "raw"\nrate = 400\nchannels = 2\n{points}'
    )
    agent = centre.pqnet.start("agent", "--config", tmp_path / "agent.toml", stdin=subprocess.PIPE)
    agent.stdin.write(np.column_stack([mains(780), 0.95 * mains(780)]).tobytes())
    agent.stdin.flush()
    eventually(lambda: len(centre.records("bay-2")) == 2 or agent.poll() is not None)
    agent.terminate()
    assert agent.wait(120) == 0, agent.log.read_text()
    agent.stdin.close()
    send = ("--spool", tmp_path / "spool", "--central", centre.url, "--token-file", tmp_path / "token")
    centre.pqnet("agent", "send", *send)

    for point, volts in (("bay-1", 230), ("bay-2", 218.5)):
        records = centre.records(point)
        assert [Mark.INCOMPLETE in record.marks for record in records] == [True, False, True]
        assert records[1].u_rms == [pytest.approx(volts, rel=1e-3)]
    with centre.engine.connect() as connection:
        assert all(health.version for health in load_fleet(connection) if health.point.startswith("bay-"))
