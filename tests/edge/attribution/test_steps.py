"""Loads that switch seldom, recorded as cheap recorders do it."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

import pqnet
from pqnet_schema.records import Mark

SOCKET = 1.2 + 0.15j


def switched(seconds, rate, siemens, supply, flicker=0.0, jitter=0.0, seed=0):
    """A resistive load behind `supply`. The sample clock wanders by `jitter` seconds in each second."""
    random, t = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    voltage = 230 * (1 + flicker / 2 * np.sin(2 * np.pi * 8.8 * t)) / (1 + supply * siemens(t))
    late = np.cumsum(random.standard_normal(t.size)) * jitter / np.sqrt(rate)
    wave = np.sqrt(2) * np.exp(2j * np.pi * 50 * (t + late))
    return (voltage * wave).real, (voltage * siemens(t) * wave).real


def kettle(seed=0, amperes=5):
    """Half a minute with two steps, at 1 V of noise and with a clock that wanders."""
    voltage, current = switched(
        30, 3200, lambda t: (0.1 + amperes * ((t > 9) & (t < 21))) / 230, SOCKET, jitter=1e-3, seed=seed
    )
    noise = np.random.default_rng(seed + 100).standard_normal((2, voltage.size))
    return voltage + noise[0], current + 0.02 * noise[1]


def summary(voltage, current, rate=3200, **options):
    return pqnet.measure(voltage, current, rate=rate, nominal_voltage=230, **options).summary


def test_a_load_that_switches_once_a_minute_is_blamed_for_the_pst_it_adds():
    """The share is a mean square, and small. 0.25 % at 8.8 Hz alone gives Pinst 1, and so Pst 0.71."""
    waves = switched(600, 800, lambda t: (2 + 20 * ((t + 1.005) % 120 > 60)) / 230, 0.4 + 0.25j, 0.0025)
    result = pqnet.measure(*waves, rate=800, nominal_voltage=230)
    record = result.summary
    assert (record.flicker_direction, record.flicker_role) == ("downstream", "source")
    assert record.flicker_share[0] < 0.25
    assert (record.pst_background[0], record.pst[0]) == approx((0.71, 1.45), abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_two_noisy_steps_with_a_reversed_current_give_the_resistance(seed):
    voltage, current = kettle(seed)
    record = summary(voltage, -current)
    assert Mark.CURRENT_REVERSED in record.marks and record.flicker_direction == "undetermined"
    assert record.impedance[0] == approx(SOCKET.real, rel=0.1)
    assert abs(complex(*record.impedance) - SOCKET) < record.impedance_uncertainty


def test_steps_that_drown_in_the_noise_give_no_impedance():
    record = summary(*kettle(amperes=0.01))
    assert record.impedance is None and record.impedance_refusal


def test_a_short_recording_across_a_tick_gets_its_impedance():
    record = summary(*kettle(), start=datetime(2026, 1, 5, 0, 9, 45, tzinfo=UTC))
    assert record.impedance[0] == approx(SOCKET.real, rel=0.1)
