"""Streams by address and APPID, the quality word, HSR, and data sets of any size."""

import struct

import numpy as np
import pytest

import pqnet
from pqnet_edge.sources.live.process_bus import deliver_frames
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.errors import InputError
from tests.edge.sources.files import START, joined, steady, stream_of, write_capture

RATE = 4000
WAVES = steady(1, RATE, volts=63_509, amperes=400)


def tlv(tag, body):
    return bytes([tag]) + (bytes([len(body)]) if len(body) < 128 else b"\x82" + len(body).to_bytes(2)) + body


def i4u4(waves):
    return np.insert(np.vstack([1000 * waves[3:], 100 * waves[:3]]), [3, 6], 0, axis=0)


def frames(counts, *, quality=0, app_id=0x4001, unit=1, tags=b"", first=0):
    """Encoded by hand, all with the svID MU01. `tags` stand between the addresses and the Ethernet type."""
    words = np.stack(np.broadcast_arrays(np.rint(counts), quality), axis=-1).astype(">i4")
    found = []
    for n in range(first, first + counts.shape[1]):
        asdu = tlv(0x80, b"MU01") + tlv(0x82, (n % RATE).to_bytes(2)) + tlv(0x83, (1).to_bytes(4))
        asdu += tlv(0x85, b"\x02") + tlv(0x87, words[:, n - first].tobytes())
        apdu = tlv(0x60, tlv(0x80, b"\x01") + tlv(0xA2, tlv(0x30, asdu)))
        head = bytes([1, 12, 205, 4, 0, 1, 2, 0, 0, 0, 0, unit]) + tags.replace(
            b"##", (n % 65536).to_bytes(2)
        )
        body = struct.pack(">HHHHH", 0x88BA, app_id, 8 + len(apdu), 0, 0) + apdu
        found.append((START.timestamp() + n / RATE + 0.0005, head + body))
    return found


HSR, VLAN = b"\x89\x2f\x00\x70##", b"\x81\x00\x80\x05"


@pytest.mark.parametrize("tags", [HSR, VLAN + HSR, HSR + VLAN])
def test_an_hsr_ring_delivers_each_frame_twice(tmp_path, tags):
    path = write_capture(tmp_path / "a.pcap", sorted(2 * frames(i4u4(WAVES), tags=tags)))
    np.testing.assert_allclose(joined(stream_of(path))[1], WAVES, atol=0.01)


@pytest.mark.parametrize(("bit", "mark"), [(11, "test"), (10, "substituted"), (2, "overflow")])
def test_marked_values_are_missing_and_make_no_dip(tmp_path, bit, mark):
    marked = np.abs(np.arange(RATE) - 2000) < 500
    counts = i4u4(WAVES * np.where(marked, 0.3, 1))
    path = write_capture(tmp_path / "a.pcap", frames(counts, quality=marked * (1 << bit) + (1 << 13)))
    (measured,) = pqnet.measure_files(path)
    assert measured.events == []
    assert f"in 999 samples as {mark}" in " ".join(measured.source.assumptions)


def test_a_stream_that_is_all_test_is_measured_only_by_force(tmp_path):
    path = write_capture(tmp_path / "a.pcap", frames(i4u4(WAVES), quality=1 << 11))
    with pytest.raises(InputError, match="every sample as a test"):
        stream_of(path)
    np.testing.assert_allclose(joined(stream_of(path, force=True))[1], WAVES, atol=0.01)


@pytest.mark.parametrize(
    ("other", "part"), [({"app_id": 0x4002}, "MU01 0x4002"), ({"unit": 2}, "02:00:00:00:00:02")]
)
def test_two_units_with_one_svid_are_two_streams(tmp_path, other, part):
    pairs = zip(frames(i4u4(WAVES)), frames(i4u4(0.3 * WAVES), **other), strict=True)
    bus = [frame for n, pair in enumerate(pairs) for frame in pair[:: -1 if n > 2000 else 1]]
    path = write_capture(tmp_path / "a.pcap", bus)
    assert "holds 2 streams" in stream_of(path).setup.assumptions[-1]
    np.testing.assert_allclose(joined(stream_of(path))[1], WAVES, atol=0.01)
    np.testing.assert_allclose(joined(stream_of(path, part=part))[1], 0.3 * WAVES, atol=0.01)
    with pytest.raises(InputError, match="more than one stream fits 'MU01'"):
        stream_of(path, part="MU01")
    with pytest.raises(InputError, match=f"several streams.*{part}"):
        list(deliver_frames(bus, {"a": RecordingOptions(part="MU01")}))


def test_a_live_point_follows_a_merging_unit_that_is_replaced():
    counts = np.tile(i4u4(WAVES), 4)
    bus = frames(counts) + frames(counts[:, :RATE], unit=2, first=6 * RATE)
    deliveries = list(deliver_frames(bus, {"a": RecordingOptions(part="MU01")}))
    assert sum(each.samples.voltage.shape[1] for each in deliveries) == 5 * RATE


def test_eight_values_are_said_to_be_assumed(tmp_path):
    counts = i4u4(steady(1, RATE, volts=230, amperes=400))  # also eight currents, of 400 A and 23 A
    setup = stream_of(write_capture(tmp_path / "a.pcap", frames(counts))).setup
    assert "assumed to be 4 currents and then 4 voltages" in " ".join(setup.assumptions)


@pytest.mark.parametrize(
    ("rows", "voltage"), [([0, 1, 2, 4, 5, 6], "4,5,6"), ([4, 5, 6, 7, 0, 1, 2, 3], "1,2,3")]
)
def test_another_data_set_needs_only_the_numbers_of_its_voltages(tmp_path, rows, voltage):
    path = write_capture(tmp_path / "a.pcap", frames(i4u4(WAVES)[rows]))
    if len(rows) != 8:
        with pytest.raises(InputError, match=r"has 6 values.*--voltage"):
            stream_of(path)
    np.testing.assert_allclose(joined(stream_of(path, voltage=voltage))[1], WAVES, atol=0.01)
