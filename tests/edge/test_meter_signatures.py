"""The meter's flicker signatures against the rule as docs/signatures.md gives it."""

import base64
import gzip
import hashlib
import json
import zlib

import numpy as np
import pytest

from pqnet_edge.agent.older_centre import UnknownFields
from pqnet_edge.meter.meter import measure
from pqnet_edge.spool.compression import compressed, wire_bytes
from pqnet_schema.records import Record
from pqnet_schema.signatures import Signatures, as_text, decode, encode, from_text
from pqnet_schema.wire import Outcome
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
        # Five bits round each sum by up to a tenth of the largest.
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


def test_encoding_keeps_the_sums_and_takes_463_bytes():
    original = sample_signature()
    (encoded,) = encode(original)
    found = decode([encoded])
    assert len(encoded) == 15 + 7 * 64
    assert (np.abs(found.sums - original.sums) ** 2).sum() < 0.01 * (np.abs(original.sums) ** 2).sum()
    assert found.variance == pytest.approx(original.variance, rel=0.003)


def test_a_damaged_signature_is_refused_and_a_later_version_is_kept():
    (encoded,) = encode(sample_signature())
    for damaged in ("not base64", as_text(encoded[:-1]), as_text(b"\0" + encoded[1:]), ""):
        with pytest.raises(ValueError, match="a whole flicker signature"):
            Record(start=TICK, pst=[0.5], signature=damaged)
    later = as_text(b"\2" + bytes(40))
    assert Record(start=TICK, pst=[0.5], signature=later).signature == later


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
