"""The agent's file, and a live point across restarts."""

import threading
from datetime import timedelta

import pytest

from pqnet_edge.agent.config import read_config
from pqnet_edge.agent.live_point import LivePoint
from pqnet_edge.agent.service import run_service
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.samples import Samples
from pqnet_edge.sources.stream import open_streams
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.records import Mark
from pqnet_schema.wire import Batch, Outcome
from tests.field_data import INTERVAL, MONDAY, full_record, mains, write_wav
from tests.support import eventually

CONFIG = """\
spool = "spool"

[source.recorder]
kind = "folder"
path = "in"
processed = "done"
settle_seconds = 0

[[point]]
id = "Süd"
nominal_voltage = 230
scale = 1000

[point.meter]
dip_threshold = 85
"""


def config_in(folder, text=CONFIG, encoding="utf-8"):
    (folder / "agent.toml").write_text(text, encoding)
    return read_config(folder / "agent.toml")


def test_paths_count_from_the_files_folder(tmp_path):
    config = config_in(tmp_path)
    assert (config.spool, config.sources["recorder"].path) == (tmp_path / "spool", tmp_path / "in")
    assert [(point.id, point.meter) for point in config.points_of("recorder")] == [
        ("Süd", {"dip_threshold": 85})
    ]


def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path):
    typed = CONFIG.replace('kind = "folder', 'Kind = "Folder').replace("[[point]]", "[[Point]]")
    typed = typed.replace("230", "230,0").replace("dip_", "Dip_").replace("\n", "\r\n")
    assert config_in(tmp_path, typed, "utf-16") == config_in(tmp_path)


def test_every_error_is_reported_at_once_with_its_line(tmp_path):
    wrong = CONFIG.replace("= 0", "= -1").replace("scale", "scal").replace("= 85", "= 850")
    with pytest.raises(InputError) as caught:
        config_in(tmp_path, wrong + '[[point]]\nid = "Süd"\nsource = "other"\n')
    lines = str(caught.value).splitlines()[1:]
    expected = {
        7: "settle_seconds",
        12: "did you mean scale",
        15: "dip_threshold",
        17: "twice",
        18: "recorder",
    }
    for line, (number, cause) in zip(lines, expected.items(), strict=True):
        assert f"line {number}:" in line and cause in line


def test_a_spool_too_small_for_ninety_days_is_refused(tmp_path):
    with pytest.raises(InputError, match="90 days"):
        config_in(tmp_path, "spool_megabytes = 10\n" + CONFIG)


def take(spool, point):
    """What waits, as if the centre had acknowledged it."""
    records, events = [], []
    while outgoing := spool.next_batch(point):
        batch = Batch.model_validate_json(outgoing.to_json())
        records, events = records + batch.records, events + batch.events
        spool.settle(outgoing, [Outcome(status="stored")] * len(outgoing.items))
    return sorted(records, key=lambda record: record.start), events


def measure_folder(config, files):
    """One run of the service, in which these files arrive."""
    watched = config.sources["recorder"].path
    watched.mkdir(exist_ok=True)
    for start, volts in files:
        write_wav(watched / f"{start:%H%M}.wav", volts, start)
    stop = threading.Event()
    service = threading.Thread(target=run_service, args=(config, None, stop, 0))
    service.start()
    try:
        eventually(lambda: not any(watched.iterdir()) or not service.is_alive())
        with pytest.raises(ServiceError, match="another agent"):
            run_service(config, None, stop, 0)
    finally:
        stop.set()
        service.join()
    with Spool(config.spool) as spool:
        return take(spool, "Süd")


def test_a_restart_on_a_watched_folder_loses_and_doubles_nothing(tmp_path_factory):
    files = [(MONDAY + timedelta(minutes=7 * n - 1), mains(420, dip_at=100)) for n in range(4)]
    records, events = measure_folder(config_in(tmp_path_factory.mktemp("unbroken")), files)
    assert [record.start for record in records] == [MONDAY + n * INTERVAL for n in (-1, 0, 1)]
    assert [event.kind for event in events] == ["dip"] * 4

    restarted = config_in(tmp_path_factory.mktemp("restarted"))
    before, after = measure_folder(restarted, files[:2]), measure_folder(restarted, files[2:])
    assert (before[0] + after[0], before[1] + after[1]) == (records, events)


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    file = write_wav(tmp_path_factory.mktemp("setup") / "a.wav", mains(3), MONDAY)
    return open_streams([file], RecordingOptions(nominal_voltage=230, scale=1000))[0].setup


def stream(spool, setup, first_minute, last_minute):
    point = LivePoint("a", spool, replays=False, origin="agent", meter_options={})
    point.rewind()
    for minute in range(first_minute, last_minute):
        point.feed(setup, Samples(MONDAY + timedelta(minutes=minute), mains(60)[None], None))
    return point


def told(spool):
    """For each record: its minute, whether it has a voltage, and its marks."""
    return [
        ((r.start - MONDAY).seconds // 60, r.u_rms is not None, set(r.marks)) for r in take(spool, "a")[0]
    ]


BROKEN = {Mark.INCOMPLETE, Mark.RESTART}


@pytest.mark.parametrize(
    ("orderly", "back_at", "expected"),
    [
        (False, 16, [(10, True, BROKEN), (20, True, set())]),
        (False, 26, [(10, False, BROKEN), (20, True, BROKEN)]),
        (True, 16, [(10, True, {Mark.INCOMPLETE}), (20, True, set())]),
        (True, 26, [(10, True, {Mark.INCOMPLETE}), (20, True, BROKEN)]),
    ],
)
def test_a_restart_on_a_stream_marks_the_broken_intervals_once(tmp_path, setup, orderly, back_at, expected):
    with Spool(tmp_path) as spool:
        first_run = stream(spool, setup, 0, 14)
        if orderly:
            first_run.close()
        stream(spool, setup, back_at, 31)
        assert told(spool) == [(0, True, set()), *expected]


def test_with_a_full_spool_it_measures_on_says_so_and_saves_when_there_is_room(tmp_path, setup, caplog):
    with Spool(tmp_path, max_bytes=100_000) as spool:
        for make in (
            full_record,
            lambda index: full_record(index).model_construct(start=MONDAY + index * INTERVAL),
        ):
            with pytest.raises(ServiceError):
                for index in range(5000):
                    spool.add("other", [make(index)])
        point = stream(spool, setup, 0, 21)
        assert "held in memory" in point.health.problem
        assert "CRITICAL" in caplog.text
        take(spool, "other")
        assert (point.close(), point.health.problem) == (0, None)
        assert [minute for minute, *_ in told(spool)] == [0, 10, 20]
