"""WAV, FLAC, TDMS, PQDIF and captures of sampled values."""

import struct
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.formats.sampled_values.frames import Decoder
from pqnet_schema.errors import InputError
from tests.edge.sources import files
from tests.edge.sources.files import START, joined, steady, stored, stream_of

VALUES = steady()
WRITERS = {
    "wav": lambda path: files.write_wav(path, VALUES / 400),
    "flac": lambda path: files.write_wav(path, steady(10) / 400),
    "tdms": lambda path: files.write_tdms(path, {"North": VALUES}),
    "pqd": lambda path: files.write_pqdif(path, VALUES),
    "pcap": lambda path: files.write_capture(path, files.sv_frames(steady(0.2, 4000))),
    "cff": lambda path: files.write_comtrade(path, VALUES),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_content_decides_the_format(tmp_path, suffix):
    path = WRITERS[suffix](tmp_path / f"a.{suffix}").rename(tmp_path / "a.csv")
    setup = stream_of(path).setup
    assert (setup.wiring, setup.nominal_voltage, setup.nominal_frequency) == ("four_wire", 230, 50)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_cut_off_file_is_refused_with_the_place(tmp_path, suffix):
    path = WRITERS[suffix](tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    with pytest.raises(InputError, match=rf"a\.{suffix}.*(byte|sample|frame) \d+"):
        stored(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04abc", "archive"),
        (bytes(range(256)), "not those of COMTRADE"),
        (b"RIFF\0\0\0\0WAVEjunk", "header is damaged"),
    ],
)
def test_what_is_no_recording(tmp_path, content, message):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.wav")


def test_a_broadcast_wav_has_a_clock(tmp_path):
    content = files.write_wav(tmp_path / "a.wav", VALUES[0] / 400).read_bytes()
    since_midnight = (9 * 3600 + 59 * 60 + 30) * 1600 + 400
    extension = (bytes(320) + b"2026-01-2509-59-30" + struct.pack("<Q", since_midnight)).ljust(602, b"\0")
    body = b"WAVE" + b"bext" + struct.pack("<I", 602) + extension + content[12:]
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert stream_of(tmp_path / "a.wav").setup.start == START + timedelta(seconds=0.25)


def test_a_file_with_no_clock_may_have_the_time_in_its_name(tmp_path):
    assert (
        stream_of(files.write_wav(tmp_path / "north_20260125_095930.wav", VALUES[0] / 400)).setup.start
        == START
    )


@pytest.mark.parametrize("suffix", ["tdms", "pqd"])
def test_one_of_several_parts_is_read(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "tdms":
        files.write_tdms(path, {"North": VALUES, "South": VALUES / 2})
    else:
        files.write_pqdif(path, VALUES, VALUES / 2)
    stream = stream_of(path)
    assert stream.setup.start == START
    assert "--part picks from" in stream.setup.assumptions[-1]
    np.testing.assert_allclose(joined(stream)[1], VALUES, atol=1e-4)
    np.testing.assert_allclose(stored(path, part="2")[1], VALUES / 2, atol=1e-4)
    with pytest.raises(InputError, match=r"there is no .* 'East'"):
        stored(path, part="East")


@pytest.mark.parametrize("segments", [1, 7])
def test_tdms_segments_need_not_match_blocks(tmp_path, segments):
    values = steady(90)[:2]
    np.testing.assert_array_equal(
        stored(files.write_tdms(tmp_path / "a.tdms", {"g": values}, segments=segments))[1], values
    )


def test_tdms_with_a_time_channel(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    times = np.datetime64(START.replace(tzinfo=None)) + np.arange(800) * np.timedelta64(625, "us")
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("g", "Stamp", times), ChannelObject("g", "Voltage", VALUES[0])])
    setup = stream_of(tmp_path / "a.tdms").setup
    assert (setup.rate, setup.voltage_channels) == (pytest.approx(1600, rel=1e-5), ("Voltage",))
    assert abs(setup.start - START) < timedelta(microseconds=2)


@pytest.mark.parametrize(("rate", "per_frame", "hertz"), [(4000, 1, 50), (4800, 2, 60), (12_800, 8, 50)])
def test_sampled_values_are_timed_by_their_counter(tmp_path, rate, per_frame, hertz):
    values = steady(0.25, rate, hertz=hertz)
    frames = files.sv_frames(values, rate=rate, first=rate * 7 // 8, per_frame=per_frame)
    stream = stream_of(files.write_capture(tmp_path / "a.pcap", frames))
    setup = stream.setup
    assert (setup.rate, setup.nominal_frequency, setup.start) == (
        rate,
        hertz,
        START + timedelta(seconds=0.875),
    )
    np.testing.assert_allclose(joined(stream)[1], values, atol=0.005)


@settings(max_examples=40)
@given(
    payloads=st.lists(
        st.sampled_from([bytes(64), b"\x87\x40" * 32, b"\x82\x02\n\x85" * 16])
        | st.binary(min_size=64, max_size=64),
        min_size=6,
        max_size=6,
    ),
    first=st.sampled_from([0, 0x0A0A, 0x8202, 0x8501]),
    extras=st.fixed_dictionaries(
        {},
        optional={
            "refr_tm": st.just(START),
            "smp_rate": st.just(80),
            "dat_set": st.just("d"),
            "smp_mod": st.just(0),
        },
    ),
    vlan=st.sampled_from([None, 5]),
)
def test_later_frames_of_a_stream_decode_like_the_first(payloads, first, extras, vlan):
    from open61850 import sv

    decoder, addresses = (
        Decoder(),
        {"dst_mac": "01:0c:cd:04:00:01", "src_mac": "02:00:00:00:00:01", "app_id": 1},
    )
    for n in (0, 2, 4):
        asdus = [sv.SvAsdu("MU.1", first + k, 1, k % 3, payloads[k], **extras) for k in (n, n + 1)]
        frame = sv.encode_sv_frame(sv.SvPDU(asdus), vlan_id=vlan, **addresses)
        assert decoder.decode(7, frame) == [
            ("MU.1", 7, first + k, k % 3 > 0, payloads[k]) for k in (n, n + 1)
        ]


def test_a_busy_bus_with_lost_repeated_invalid_and_simulated_frames(tmp_path):
    values = steady(1, 4000)
    ours = files.sv_frames(values, invalid=[7])
    del ours[2000:3000], ours[100:103]
    others = files.sv_frames(values[:, :500] / 2, name="MU02") + files.sv_frames(
        values[:, 1:500] * 0, simulated=True, first=1
    )
    frames = sorted(ours + ours[:300] + others + [(ours[5][0], bytes(60))], key=lambda frame: frame[0])
    seconds, read = joined(stream_of(files.write_capture(tmp_path / "a.pcap", frames), part="MU01"))
    values[0, 7] = values[:, 100:103] = np.nan
    kept = np.r_[:2000, 3000:4000]
    np.testing.assert_allclose(seconds, kept / 4000, atol=1e-6)
    np.testing.assert_allclose(read, values[:, kept], atol=0.005)
