"""The meter's flicker signatures against the rule as docs/signatures.md gives it."""

import base64
import gzip
import hashlib
import json
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from pydantic import ValidationError

from pqnet_edge.agent.older_centre import UnknownFields
from pqnet_edge.meter.meter import measure
from pqnet_edge.spool.compression import compressed, wire_bytes
from pqnet_schema.records import Record
from pqnet_schema.signatures import ROUNDING_NOISE, Signatures, as_text, decode, encode, from_text
from pqnet_schema.wire import Outcome
from tests.compatibility.first_signatures import as_version_1
from tests.edge.meter_signals import TICK, before_tick, times

LEAD_IN = 30
# Hertz and relative amplitude. The tones lie on lines of the frames' spectra, in different bands.
TONES = {3.0: 0.004, 8.8: 0.002, 12.1: 0.003, 20.0: 0.005}


def lamp(hertz):
    """IEC 61000-4-15, 230 V at 50 Hz, with its high pass and low pass; 1 at 8.8 Hz."""

    def gain(f):
        s, poles = 1j * f, np.exp(1j * np.pi * (2 * np.arange(6) + 7) / 12)
        eye = (
            s / (s**2 + 2 * 4.05981 * s + 9.15494**2) * (1 + s / 2.27979) / (1 + s / 1.22535) / (1 + s / 21.9)
        )
        return eye * s / (s + 0.05) / np.prod(s / 35 - poles)

    return gain(hertz) / abs(gain(8.8))


def by_the_rule(start):
    """The 48 sums of the tones, which have the same phase in every frame.

    The first value is at 5 ms, and the changes are those to the next value, 10 ms later.
    """
    stream = hashlib.shake_128(f"pqnet signature 1 {start}".encode()).digest(2400)
    signs = 1 - 2 * np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(60, 320).astype(int)
    sums = np.zeros(48, complex)
    for hertz, amplitude in TONES.items():
        line = round(10 * hertz) - 3
        band = line // 5 if line < 160 else 32 + (line - 160) // 10
        value = amplitude / np.sqrt(2) * lamp(hertz) * np.exp(2j * np.pi * hertz * 0.015)
        sums[band] += value * signs[:, line].sum() / np.sqrt(60)
    return sums


def modulated(rate, mains, seconds=LEAD_IN + 603):
    t = times(seconds, rate) - LEAD_IN
    change = sum(amplitude * np.cos(2 * np.pi * hertz * t) for hertz, amplitude in TONES.items())
    return change, np.sqrt(2) * np.exp(2j * np.pi * (mains + 0.03) * t)


@pytest.mark.parametrize(("rate", "mains", "volts"), [(800, 50, 230), (960, 60, 120)])
def test_the_signature_follows_the_rule_at_any_rate_frequency_and_lamp(rate, mains, volts):
    change, carrier = modulated(rate, mains)
    voltage, current = volts * (1 + change), 40 - 10j + (300 - 500j) * change
    (record,) = measure(
        (voltage * carrier).real,
        (current * carrier).real,
        rate=rate,
        nominal_voltage=volts,
        nominal_frequency=mains,
        start=before_tick(LEAD_IN),
    ).records
    found, expected = decode([from_text(record.signature)]), by_the_rule(round(TICK.timestamp()))

    for row, gain in zip(found.sums[0], (1, 300 / volts, 500 / volts), strict=True):
        # Rounding changes each sum by less than a tenth of the largest.
        assert np.abs(row - gain * expected).max() < 0.1 * gain * np.abs(expected).max()
    variance = sum(abs(amplitude * lamp(hertz)) ** 2 / 2 for hertz, amplitude in TONES.items())
    assert found.variance[0, 0] == pytest.approx(variance, rel=0.03)
    assert found.load[0] == pytest.approx(abs(40 - 10j) / volts, rel=0.02)


def test_an_interval_with_a_long_interruption_has_no_signature():
    change, carrier = modulated(400, 50)
    voltage = (230 * (1 + change) * carrier).real
    voltage[400 * 200 : 400 * 260] = 0
    (record,) = measure(voltage, rate=400, nominal_voltage=230, start=before_tick(LEAD_IN)).records
    assert record.signature is None


def sample_signature():
    sums = np.random.default_rng(0).normal(0, 1e-4, (1, 7, 96)).astype(np.float32).view(np.complex64)
    return Signatures(3, sums, np.full((1, 7), 1e-6), np.array([0.2]), np.array([0.1 + 0.4j]))


def power(sums):
    return (np.abs(sums) ** 2).sum()


def test_encoding_keeps_the_sums_in_fewer_bytes_than_version_1():
    original = sample_signature()
    (encoded,) = encode(original)
    found = decode([encoded])
    assert len(encoded) < 15 + 7 * 64
    assert power(found.sums - original.sums) < 0.01 * power(original.sums)
    assert found.variance == pytest.approx(original.variance, rel=0.003)
    assert [*found.load, *found.impedance] == pytest.approx([0.2, 0.1 + 0.4j], rel=0.001)


def by_the_manual(data):
    """The sums of a signature of version 2 with seven rows, read bit by bit."""
    steps, weights = data[24:31], iter(struct.unpack("21b", data[31:52]))
    bits = (byte >> place & 1 for byte in data[52:] for place in range(8))
    widths = [sum(next(bits) << place for place in range(4)) for _ in range(42)]
    folded = np.zeros((42, 16), int)
    for group, width in zip(folded, widths, strict=True):
        for plane in range(width):
            group += [next(bits) << plane for _ in range(16)]
    for group, width in zip(folded, widths, strict=True):
        group += [len(list(iter(bits.__next__, 1))) << width for _ in range(16)]
    dither = np.frombuffer(hashlib.shake_128(b"pqnet dither %d" % data[3]).digest(672), np.uint8)
    rows = np.where(folded % 2, -(folded + 1) / 2, folded / 2).ravel() + (dither - 127.5) / 256
    rows = rows.reshape(7, 96)
    for row in range(7):
        rows[row] += sum(next(weights) / 32 * earlier for earlier in rows[:row])
    return (rows * [[2 ** ((step - 200) / 4)] for step in steps]).view(complex)


def test_the_bytes_are_as_the_manual_gives_them():
    original = sample_signature()
    original.sums[:, 1:] += original.sums[:, :1] * np.arange(6)[:, None]
    original.sums[..., 17] *= 30
    (encoded,) = encode(original)
    assert by_the_manual(encoded) == pytest.approx(decode([encoded]).sums[0], abs=1e-8)
    assert power(by_the_manual(encoded) - original.sums[0]) < 0.01 * power(original.sums)


def test_two_meters_with_nearly_the_same_voltage_round_it_independently():
    sums = np.random.default_rng(0).normal(0, 1e-4, (200, 1, 96)).astype(np.float32).view(np.complex64)
    errors = []
    for own in (sums, sums * np.float32(1.001)):
        signatures = Signatures(1, own, np.ones((200, 1)), np.zeros(200), np.zeros(200, complex))
        errors.append(decode(encode(signatures)).sums - own)
    assert power(errors[0]) == pytest.approx(ROUNDING_NOISE * power(sums), rel=0.05)
    assert abs(np.vdot(*errors)) < 0.05 * power(errors[0])


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_row_without_a_signal_spoils_no_other(value):
    original = sample_signature()
    original.sums[:, 3] = value
    (found,) = decode(encode(original)).sums
    assert np.abs(found[3]).max() < 1e-12
    assert power(found[4:] - original.sums[0, 4:]) < 0.01 * power(original.sums[0, 4:])


def test_a_damaged_signature_is_refused_and_a_later_version_is_kept():
    (encoded,), first = encode(sample_signature()), as_version_1(sample_signature())[0]
    infinite = encoded[:6] + b"\0\x7c" + encoded[8:]
    damaged = (encoded[:-1], encoded[:20], encoded + b"\0", b"\0" + encoded[1:], infinite, first[:-1], b"")
    for text in ("not base64", *map(as_text, damaged)):
        with pytest.raises(ValueError, match="a whole flicker signature"):
            Record(start=TICK, pst=[0.5], signature=text)
    for text in map(as_text, (first, b"\3" + bytes(40))):
        assert Record(start=TICK, pst=[0.5], signature=text).signature == text


def test_whatever_passes_the_check_can_be_decoded():
    (encoded,), random, passed = encode(sample_signature()), np.random.default_rng(0), 0
    for place in range(3, len(encoded)):
        changed = encoded[:place] + random.bytes(1) + encoded[place + 1 :]
        with suppress(ValidationError):
            Record(start=TICK, pst=[0.5], signature=as_text(changed))
            assert np.isfinite(power(decode([encoded, changed]).sums))
            passed += 1
    assert 0 < passed < len(encoded) - 3


def test_records_go_without_a_signature_to_a_centre_that_does_not_know_it():
    batch = json.dumps({"records": [{"pst": [0.5], "signature": "AQ=="}]}).encode()
    unknown, refusal = (
        UnknownFields(),
        Outcome(status="rejected", reason="signature: Extra inputs are not permitted"),
    )
    assert unknown.removed_from(batch) == batch
    assert unknown.learn([refusal]) and not unknown.learn([refusal])
    assert json.loads(unknown.removed_from(batch)) == {"records": [{"pst": [0.5]}]}


def test_a_signature_compresses_to_little_more_than_its_bytes():
    random = np.random.default_rng(0)
    body = b'{"values":%s' % str(random.random(400).round(7).tolist()).encode()
    signed = body + b',"signature":"%s"}' % base64.b64encode(random.bytes(463))
    assert zlib.decompress(compressed(signed)) == gzip.decompress(wire_bytes(signed)) == signed
    assert len(compressed(signed)) - len(zlib.compress(body)) < 1.15 * 463
