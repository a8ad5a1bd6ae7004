"""Whatever the signal, the meter gives strict JSON without a warning."""

import json
from datetime import timedelta

import numpy as np
import pytest

from pqnet_edge.meter.meter import Meter
from tests.edge.meter_signals import THREE_PHASE, before_tick, times, wave


def spoil(signal, random):
    """Apply a few faults, each to some channels for a random while."""
    for _ in range(random.integers(0, 6)):
        first = random.integers(signal.shape[1])
        rows = slice(None) if random.random() < 0.5 else slice(random.integers(len(signal)), None, 3)
        part = signal[rows, first : first + int(10 ** random.uniform(0, 5))]
        faults = (
            np.nan,
            0,
            -part,
            part * 10 ** random.uniform(-3, 4),
            part[:, :1],
            part.clip(-200, 200),
            random.normal(0, 10 ** random.uniform(-2, 3), part.shape),
            np.where(random.random(part.shape) < 0.01, np.nan, part),
        )
        part[:] = faults[random.integers(len(faults))]
    return signal


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(40, 500))]
)
def test_spoilt_signals(seed):
    random = np.random.default_rng(seed)
    rate, nominal = 400 * 10 ** random.uniform(0, 1.3), int(random.choice([50, 60]))
    phases = random.integers(1, 4)
    t = times(10 ** random.uniform(-2.3, 1.7), rate)
    hertz = nominal * random.choice([1, random.uniform(0.7, 1.3)])
    signal = spoil(
        np.vstack([wave(t, hertz)[:phases], wave(t, hertz, 10, THREE_PHASE - 0.4)[:phases]]), random
    )
    meter = Meter(
        rate=rate,
        nominal_voltage=230,
        nominal_frequency=nominal,
        wiring="three_wire" if phases > 1 and random.random() < 0.3 else None,
        signalling_frequency=155,
        **{
            option: bool(random.random() < 0.5)
            for option in ("sliding_reference", "groups", "trace", "partial")
        },
    )
    start, done = before_tick(random.uniform(0, 30)), 0
    for block in np.split(signal, np.sort(random.integers(t.size, size=3)), axis=1):
        start += timedelta(seconds=random.choice([0, 0, 0, random.normal(0, 20)]))
        meter.feed(block[:phases], block[phases:], time=start + timedelta(seconds=done / rate))
        done += block.shape[1]
    result = meter.finish()
    json.dumps(result.to_dict(), allow_nan=False)
    assert all(event.duration <= t[-1] + 0.1 for event in result.events)
    assert all(0.7 * nominal < reading.hertz < 1.3 * nominal for reading in result.frequency)
