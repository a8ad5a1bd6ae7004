"""Records and events for the tests of the path from the meter to the store."""

import os
from datetime import UTC, datetime, timedelta

import numpy as np
import soundfile

from pqnet_schema.events import Event, Trace
from pqnet_schema.records import QUANTITIES, Record
from pqnet_schema.wire import Batch

MONDAY = datetime(2025, 1, 6, tzinfo=UTC)
INTERVAL = timedelta(minutes=10)


def waiting(spool, point):
    batches = [Batch.model_validate_json(outgoing.to_json()) for outgoing in spool.batches(point)]
    return [item for batch in batches for item in (*batch.records, *batch.events)]


def small_record(index, pst=0.5, **fields):
    return Record(start=MONDAY + index * INTERVAL, u_rms=[230.0], pst=[pst], **fields)


def full_record(index):
    """Every quantity on three phases, with values as hard to compress as measured ones."""
    random = np.random.default_rng(index)
    fields = {}
    for name, quantity in QUANTITIES.items():
        shape = (3,) * quantity.per_phase + (len(quantity.elements),) * bool(quantity.elements)
        level = 50 if name.startswith("frequency") else 230 if name.startswith("u_rms") else 0.4
        fields[name] = _as_sent(name, level + random.uniform(-0.1, 0.1, shape)).tolist()
    for phase in fields["u_harmonics"]:
        phase[1] = 230.0
    return Record(start=MONDAY + index * INTERVAL, **fields)


def _as_sent(name, values):
    """With the digits that an agent sends, so that the record comes out of a spool as it went in."""
    values = np.asarray(values)
    return values if name.endswith(("_3s", "_10s")) else values.astype("f4").astype(str).astype(float)


def mains(seconds, dip_at=None, rate=400):
    """230 V at 50 Hz; `dip_at` is the second at which it falls to 60 % for 0.2 s."""
    time = np.arange(round(seconds * rate)) / rate
    level = np.full(time.size, 230.0)
    if dip_at is not None:
        level[(time >= dip_at) & (time < dip_at + 0.2)] *= 0.6
    return (level * np.sqrt(2) * np.sin(2 * np.pi * 50 * time)).astype("<f4")


def write_wav(path, volts, start, rate=400):
    """Volts / 1000. A watched folder takes a file without a clock to end when it was last written."""
    unfinished = path.with_suffix(".part")
    soundfile.write(unfinished, volts / 1000, rate, format="WAV", subtype="FLOAT")
    end = start.timestamp() + len(volts) / rate
    os.utime(unfinished, (end, end))
    return unfinished.rename(path)


def dip(index, excerpt_samples=640):
    """A dip to half of 230 V, with noise so that its excerpt does not compress to nothing."""
    seconds = np.arange(excerpt_samples) / 3200 - 0.04
    noise = np.random.default_rng(index).normal(0, 0.1, excerpt_samples)
    wave = np.where(seconds < 0, 230, 115) * np.sqrt(2) * np.sin(2 * np.pi * 50 * seconds) + noise
    return Event(
        kind="dip",
        start=MONDAY + index * INTERVAL + timedelta(seconds=12.345678),
        duration=0.25,
        extreme_voltage=115.0,
        phases=[1],
        profile=Trace(offset=-0.02, rate=100, voltage=[[230.0, 230.0, 115.0, 115.0]]),
        excerpt=Trace(offset=-0.04, rate=3200, voltage=[wave.round(2).tolist()]) if excerpt_samples else None,
    )
