import os
import shutil
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path
from threading import Event, Timer

import numpy as np
import pytest

from pqnet_edge.sources.live.config import FolderSource, RawSource
from pqnet_edge.sources.live.feed import read_live
from pqnet_edge.sources.live.process_bus import deliver_frames
from pqnet_edge.sources.live.steering import Steering
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.errors import InputError, ServiceError
from tests.edge.sources.files import START, mains, steady, sv_frames, write_comtrade, write_wav

PLAIN = {"a": RecordingOptions()}


@pytest.fixture
def stop():
    """Ends a source that never delivers, so that a failing test does not hang."""
    event = Event()
    timer = Timer(60, event.set)
    timer.start()
    yield event
    timer.cancel()


@pytest.fixture
def socket_path():
    with tempfile.TemporaryDirectory() as folder:  # the path of a socket must be short
        yield Path(folder) / "samples"


def voltages(deliveries, point="a"):
    return np.hstack([each.samples.voltage for each in deliveries if each.point == point])


def jumps(deliveries):
    """Seconds between each block's end and the next one's start."""
    pairs = pairwise(deliveries)
    return np.array([(b.samples.time - a.samples.end(a.setup.rate)).total_seconds() for a, b in pairs])


def send(path, stop, *payloads):
    for payload in payloads:
        with socket.socket(socket.AF_UNIX) as client:
            while client.connect_ex(str(path)) and not stop.wait(0.02):
                pass
            for first in range(0, len(payload), 1001):  # never on the edge of a frame
                client.sendall(payload[first : first + 1001])


def collect(source, points, stop, payloads, samples):
    deliveries = []
    with ThreadPoolExecutor() as pool:
        pool.submit(send, source.socket, stop, *payloads)
        for delivery in read_live(source, points, stop):
            deliveries.append(delivery)
            if sum(each.samples.voltage.shape[1] for each in deliveries) >= samples:
                stop.set()
    return deliveries


def test_a_socket_serves_two_points_across_a_reconnection(socket_path, stop):
    values = steady(4)
    data = np.rint(values.T * 50).astype("<i2").tobytes()
    source = RawSource(kind="raw", socket=socket_path, rate=1600, channels=6, sample_format="int16")
    points = {
        "a": RecordingOptions(scale=0.02, current_scale=0.02, start=START),
        "b": RecordingOptions(voltage="2", scale=0.02),
    }
    half = len(data) // 2
    deliveries = collect(source, points, stop, [data[:half] + b"cut", data[half:]], 2 * 6400)
    np.testing.assert_allclose(voltages(deliveries), values[:3], atol=0.01)
    np.testing.assert_allclose(voltages(deliveries, "b"), values[1:2], atol=0.01)
    ours = [each for each in deliveries if each.point == "a"]
    assert (ours[0].samples.time, ours[0].setup.current_channels) == (START, ("ch4", "ch5", "ch6"))
    assert np.abs(jumps(ours)).max() < 2e-6
    assert not socket_path.exists()


def test_a_point_waits_for_its_voltage_and_is_timed_by_the_clock(socket_path, stop, caplog):
    data = np.r_[np.zeros(6400), steady(3)[0]].astype("<f4").tobytes()
    source = RawSource(kind="raw", socket=socket_path, rate=1600, channels=1)
    before = datetime.now(UTC)
    deliveries = collect(source, PLAIN, stop, [data], 3200)
    assert deliveries[0].setup.nominal_voltage == 230
    assert before < deliveries[0].samples.time < datetime.now(UTC) + timedelta(seconds=7)
    assert caplog.text.count("Nothing is measured until the signal fits") == 1


def test_a_socket_never_replaces_a_file_or_another_listener(socket_path, stop):
    source = RawSource(kind="raw", socket=socket_path, rate=1600, channels=1)
    socket_path.write_text("notes")
    with pytest.raises(InputError, match="is no socket"):
        next(read_live(source, PLAIN, stop))
    socket_path.unlink()
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(socket_path))
        other.listen()
        with pytest.raises(ServiceError, match="another program is listening"):
            next(read_live(source, PLAIN, stop))
    assert collect(source, PLAIN, stop, [steady(2)[0].astype("<f4").tobytes()], 3200)  # now it is stale


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_counted_time_follows_the_clock_without_jumps(drift):
    steering, delays = Steering(), np.random.default_rng(1).exponential(0.05, 7200)
    corrections = []
    for block, delay in enumerate(delays):
        steering.advance(block / 2, block / 2 * (1 + drift) + delay, 0.5)
        corrections.append(steering.correction)
    assert corrections[-1] == pytest.approx(3600 * drift, abs=0.01)
    assert np.abs(np.diff(corrections)).max() < 0.00025


@pytest.mark.parametrize(("pace", "expected"), [(1, 3600), (0.1, 0)])
def test_a_clock_that_was_set_is_followed_and_a_backlog_is_not(pace, expected):
    steering = Steering()
    for block in range(1000):
        steering.advance(block / 2, 3600 + pace * block / 2, 0.5)
    assert steering.correction == pytest.approx(expected, abs=0.01)


def second(folder, number, name=None, **options):
    values = mains(number + np.arange(1600) / 1600, **options)
    return write_comtrade(folder / f"{name or number}.cfg", values, start=START + timedelta(seconds=number))


def watch(folder, stop, points=PLAIN, resume=None, **options):
    source = FolderSource(kind="folder", path=folder, settle_seconds=0, **options)
    return read_live(source, points, stop, resume=resume)


def test_files_of_a_folder_join_in_time_order_and_are_put_away(tmp_path, stop, caplog):
    second(tmp_path, 0, "z"), second(tmp_path, 1, "y")
    (tmp_path / "broken.cfg").write_text("nonsense")
    live = watch(tmp_path, stop, processed=tmp_path / "done")
    deliveries = list(islice(live, 2))
    second(tmp_path, 2), second(tmp_path, -5)
    deliveries.append(next(live))
    stop.set()
    assert not list(live)
    np.testing.assert_allclose(voltages(deliveries), steady(3)[:3], atol=0.01)
    assert len({id(each.setup) for each in deliveries}) == 1 and not jumps(deliveries).any()
    assert sorted(path.name for path in tmp_path.glob("*.cfg")) == ["-5.cfg", "broken.cfg"]
    assert len(list((tmp_path / "done").iterdir())) == 6
    assert caplog.text.count("broken.cfg") == caplog.text.count("ends before what is already measured") == 1


def test_a_restart_reads_again_what_the_open_interval_needs(tmp_path, stop):
    (done := tmp_path / "done").mkdir()
    second(done, 0), second(done, 2), second(tmp_path, 3)
    live = watch(tmp_path, stop, resume={"a": START + timedelta(seconds=1.5)}, processed=done)
    assert [(each.samples.time - START).seconds for each in islice(live, 2)] == [2, 3]


def test_a_file_that_grows_is_not_measured_twice_and_a_new_layout_gets_a_new_setup(tmp_path, stop):
    write_comtrade(tmp_path / "a.cfg", steady(1))
    live = watch(tmp_path, stop)
    deliveries = [next(live)]
    write_comtrade(tmp_path / "a.cfg", steady(2))
    deliveries.append(next(live))
    np.testing.assert_allclose(voltages(deliveries), steady(2)[:3], atol=0.01)
    assert not jumps(deliveries).any()
    os.utime(write_wav(tmp_path / "b.wav", steady(1)[0] / 400), (0, START.timestamp() + 11))
    other = next(live)
    assert (other.setup.wiring, other.samples.time) == ("single_phase", START + timedelta(seconds=10))


def test_two_merging_units_serve_their_own_points():
    values = steady(2.2, 12_800)
    frames = sv_frames(values, rate=12_800, per_frame=8) + sv_frames(
        values / 2, name="MU02", rate=12_800, per_frame=8
    )
    frames = [*sorted(frames), None, (frames[-1][0], frames[-1][1][:-9])]
    deliveries = list(
        deliver_frames(frames, {"a": RecordingOptions(part="MU01"), "b": RecordingOptions(part="MU02")})
    )
    np.testing.assert_allclose(voltages(deliveries), values[:3], atol=0.005)
    np.testing.assert_allclose(voltages(deliveries, "b"), values[:3] / 2, atol=0.005)
    assert deliveries[0].samples.time == START
    with pytest.raises(InputError, match=r"several streams .*give the point's svID as `part`"):
        list(deliver_frames(frames, PLAIN))


def _over_loopback():
    """Runs in a network namespace of its own, whose only interface is its loopback."""
    from pqnet_edge.sources.live.config import SampledValuesSource

    values, stop, deliveries = steady(6, 4000), Event(), []
    frames = sv_frames(values)

    def publish():
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
            sender.bind(("lo", 0))
            while not stop.wait(0.05):
                for _, frame in frames[:200]:
                    sender.send(frame)
                frames[:] = frames[200:] + frames[:200]

    with ThreadPoolExecutor() as pool:
        pool.submit(publish)
        try:
            source = SampledValuesSource(kind="sampled_values", interface="lo")
            deliveries = list(islice(read_live(source, {"a": RecordingOptions(rate=4000)}, stop), 8))
        finally:
            stop.set()
    np.testing.assert_allclose(np.sqrt(np.mean(voltages(deliveries) ** 2, axis=1)), 230, rtol=1e-3)


def test_sampled_values_from_an_interface():
    isolated = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    script = "from tests.edge.sources.test_live import _over_loopback; _over_loopback()"
    subprocess.run(
        [*isolated, sys.executable, "-c", script], cwd=Path(__file__).parents[3], check=True, timeout=120
    )
