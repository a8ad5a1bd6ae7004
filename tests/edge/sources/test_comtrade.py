from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_edge.sources.formats.detection import open_recording
from pqnet_schema.comtrade_writer import event_files, write_event
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event, Trace
from tests.edge.sources.files import START, joined, mains, steady, stored, stream_of, write_comtrade

STEP = 230 * np.sqrt(2) / 30_000  # of the stored voltages


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))
    return path


@settings(max_examples=60)
@given(
    data_type=st.sampled_from(["ASCII", "BINARY", "BINARY32", "FLOAT32"]),
    revision=st.sampled_from([1991, 1997, 1999, 2001, 2013]),
    suffix=st.sampled_from([".cfg", ".cff"]),
    channels=st.integers(1, 6),
    count=st.integers(2, 60),
    status=st.integers(0, 40),
    first=st.integers(0, 1),
    seed=st.integers(0, 1000),
)
def test_any_record_reads_back(tmp_path_factory, suffix, channels, count, seed, **form):
    values = np.random.default_rng(seed).uniform(-1, 1, (channels, count))
    values[0, seed % count] = np.nan
    recording, read = stored(write_comtrade(tmp_path_factory.mktemp("x") / f"a{suffix}", values, **form))
    np.testing.assert_allclose(read, values, atol=1 / 30_000)
    assert (recording.rate, recording.start) == (1600, START.replace(tzinfo=None))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"\r\n1\r\n1600", b"\r\n1600"),  # no number of rates
        (b"\r\n1\r\n1600", b"\r\n0\r\n1600"),
        (b"1600,800", b"1600,0"),
        (b"9,6A,3D", b"12, 6a, 3d"),
        (b"\r\n50\r\n", b"\r\n\r\n"),
        (b"BINARY\r\n1\r\n", b"binary\x1a\x1a"),
        (b",Ua,", b",Ua, busbar 1,"),
        (b"25/01/2026", b"01/25/2026"),
        (b"25/01/2026", b"2026-01-25"),
        (b"25/01/2026", b"25-Jan-26"),
        (b"\r\n", b",,\n\n"),
        (b",", b";"),
    ],
)
def test_a_quirk_of_the_configuration_changes_nothing(tmp_path, old, new):
    recording, values = stored(edit(write_comtrade(tmp_path / "a.cfg", steady()), old, new))
    np.testing.assert_allclose(values, steady(), atol=STEP)
    assert (recording.rate, recording.start) == (1600, START.replace(tzinfo=None))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1251"])
def test_names_survive_their_encoding(tmp_path, encoding):
    names = [f"Напряжение фазы {phase}" for phase in "ABC"]
    path = write_comtrade(tmp_path / "a.cfg", steady()[:3], names=names, units=["кВ"] * 3, encoding=encoding)
    assert stream_of(path).setup.voltage_channels == tuple(names)


def test_secondary_values_become_primary(tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady(volts=57.7), ratings="11000,100,S")
    stream = stream_of(path)
    assert stream.setup.nominal_voltage == pytest.approx(11_000 / np.sqrt(3))
    np.testing.assert_allclose(joined(stream)[1], 110 * steady(volts=57.7), atol=0.5)


def test_the_time_code_gives_the_zone_unless_the_user_does(tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady(), revision=2013, tail=["-5h30,-5h30", "0,0"])
    assert stream_of(path).setup.start == START + timedelta(hours=5.5)
    assert stream_of(path, timezone="Europe/Istanbul").setup.start == START - timedelta(hours=3)


def test_skew_is_taken_out(tmp_path):
    skews, times = [0, 100, 200, 300, 700, 1500], np.arange(1600) / 1600
    values = np.array([mains(times + skew * 1e-6)[n] for n, skew in enumerate(skews)])
    _, read = joined(stream_of(write_comtrade(tmp_path / "a.cfg", values, skews=skews)))
    np.testing.assert_allclose(read[:, 16:-16], mains(times)[:, 16:-16], atol=0.03)
    # The first samples are extrapolated, with an error of about peak * (omega * skew)^2 = 1.3 V.
    np.testing.assert_allclose(read[:3], mains(times)[:3], atol=2)


@pytest.mark.parametrize("ends", [(2400, 3000), (2400, 600)])
def test_two_rates_are_measured_at_the_slower(tmp_path, ends):
    times = np.r_[np.arange(2400) / 4800, 0.5 + np.arange(600) / 1200]
    alias = 20 * np.sin(2 * np.pi * 1150 * times) * (times < 0.5)  # would fold onto 50 Hz
    rates = list(zip((4800, 1200), ends, strict=True))
    stream = stream_of(
        write_comtrade(tmp_path / "a.cfg", mains(times) + alias, rates=rates, stamps=times * 1e6)
    )
    seconds, read = joined(stream)
    np.testing.assert_allclose(seconds, np.arange(1200) / 1200, atol=2e-6)
    inside = np.r_[16:584, 600:1200]
    np.testing.assert_allclose(read[:, inside], mains(seconds)[:, inside], atol=0.05)


def test_a_rate_that_tracks_the_mains_is_evened_out(tmp_path):
    times = np.cumsum(1 / np.linspace(1560, 1640, 8000))
    times -= times[0]
    path = write_comtrade(tmp_path / "a.cfg", mains(times), rates=[(0, 8000)], stamps=times * 1e6)
    seconds, read = joined(stream_of(path))
    np.testing.assert_allclose(np.diff(seconds), np.diff(seconds).mean(), atol=2e-6)
    # Read as evenly spaced, the wave would be a cycle and a half out of place.
    np.testing.assert_allclose(read[0, 16:-16], mains(seconds)[0, 16:-16], atol=0.06 * 325)


def test_stamps_may_wrap_and_show_a_gap(tmp_path):
    times = np.r_[np.arange(800), 4000 + np.arange(800)] / 1600
    path = write_comtrade(tmp_path / "a.cfg", mains(times), stamps=2**32 - 1e5 + times * 1e6)
    np.testing.assert_allclose(joined(stream_of(path))[0], times, atol=2e-6)


def test_stamps_that_contradict_the_rate_are_ignored(tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady(), stamps=np.arange(800) * 9000)
    assert open_recording(path).seconds == 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            b",-32767,32767,1,1,P\r\n3",
            b",-32767\r\n3",
            "a.cfg line 4: channel 2 declares 9 fields, COMTRADE 1999 needs 13",
        ),
        (b"9,6A,3D", b"9,6A,2D", "a.cfg line 11: expected the line frequency"),
        (b"9,6A,3D", b"9,600000A,3D", "line 2: 600000 analog channels, and the limit is 1024"),
        (b"9,6A,3D", b"nine", "a.cfg line 2: expected the channel counts"),
        (b"1600,800", b"1600,900", r"a.dat is cut off after sample 800 \(byte 17600.*declares 900"),
        (b"1600,800", b"-1,800", "line 14: a rate of -1 S/s"),
        (b"BINARY", b"BINARY32", "a.dat does not hold the BINARY32 records of 34 bytes"),
        (b"BINARY", b"HEX", "line 17: expected the data type"),
        (b"BINARY\r\n1\r\n", b"", "a.cfg ends after line 16, where the data type should follow"),
    ],
)
def test_a_bad_configuration_names_the_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        open_recording(edit(write_comtrade(tmp_path / "a.cfg", steady()), old, new))


def test_lost_bytes_in_binary_data_are_found(tmp_path):
    data = write_comtrade(tmp_path / "a.cfg", steady()).with_suffix(".dat")
    content = data.read_bytes()
    data.write_bytes(content[:2210] + content[2213:] + b"abc")
    with pytest.raises(InputError, match=r"a.dat is damaged at sample 102 \(byte 2222"):
        open_recording(data)


def test_damage_in_ascii_data_names_the_line(tmp_path):
    data = write_comtrade(tmp_path / "a.cfg", steady(), data_type="ASCII").with_suffix(".dat")
    with pytest.raises(InputError, match=r"a.dat line 17: expected a number in field 2, found '1OOOO'"):
        open_recording(edit(data, b"\n17,10000,", b"\n17,1OOOO,"))


def test_each_half_of_a_record_asks_for_the_other(tmp_path):
    write_comtrade(tmp_path / "a.cfg", steady()).rename(tmp_path / "b.cfg")
    with pytest.raises(InputError, match=r"b.dat, which is not in the same folder"):
        open_recording(tmp_path / "b.cfg")
    with pytest.raises(InputError, match=r"a.cfg is not in the same folder"):
        open_recording(tmp_path / "a.dat")


def test_an_event_is_saved_and_reads_back(tmp_path):
    values = steady()
    values[1, 5] = np.nan
    rows = np.where(np.isnan(values), None, values).tolist()
    excerpt = Trace(offset=-0.1, rate=1600, voltage=rows[:3], current=rows[3:])
    event = Event(kind="dip", start=datetime(2026, 3, 4, 5, 6, 7, tzinfo=UTC), duration=0.2, excerpt=excerpt)
    path = write_event(event, tmp_path / "out", station="../a,b\nc", nominal_frequency=50, line_to_line=True)
    assert path == tmp_path / "out" / "a_b_c_20260304T050607_000Z_dip.cfg"
    np.testing.assert_allclose(stored(path)[1], values, atol=STEP)
    setup = stream_of(path).setup
    assert (setup.start, setup.wiring) == (event.start - timedelta(seconds=0.1), "three_wire")
    assert event_files(event.model_copy(update={"excerpt": None}), station="a", nominal_frequency=50) == {}
