import numpy as np
import pytest

from pqnet_edge.meter.meter import Meter, measure
from tests.edge.meter_signals import THREE_PHASE, TICK, level, times, wave

RATE = 3200
CYCLE = 0.02


def run(voltage, current=None, **options):
    return measure(voltage, current, **{"rate": RATE, "nominal_voltage": 230, "start": TICK} | options)


def kinds(result):
    return [event.kind for event in result.events]


def began(event):
    return (event.start - TICK).total_seconds()


@pytest.mark.parametrize(("kind", "residual"), [("dip", 0.2), ("swell", 2.0)])
@pytest.mark.parametrize("cycles", [1, 1.5, 2.5, 10, 150])
@pytest.mark.parametrize(("nominal", "hertz"), [(50, 50), (60, 60.3)])
def test_magnitude_and_duration(kind, residual, cycles, nominal, hertz):
    t, start = times(7, 12800), 100 / hertz
    voltage = wave(t, hertz, angles=0) * level(t, (start, start + cycles / hertz, residual))
    (event,) = run(voltage, rate=12800, nominal_frequency=nominal).events
    assert (event.kind, event.phases, event.truncated) == (kind, [1], False)
    assert event.extreme_voltage == pytest.approx(230 * residual, abs=0.002 * 230)
    assert event.duration == pytest.approx(cycles / hertz, abs=1 / hertz)
    assert began(event) == pytest.approx(start, abs=1 / hertz)


@pytest.mark.parametrize("rate", [400, 480, 800])
@pytest.mark.parametrize(("hertz", "angle", "start"), [(50, 0, 1), (49.9, 0.4, 1.0031), (50.3, 2, 1.0074)])
def test_a_dips_depth_at_low_rates(rate, hertz, angle, start):
    t = times(3, rate)
    (event,) = run(wave(t, hertz, angles=angle) * level(t, (start, start + 0.2, 0.6)), rate=rate).events
    assert event.extreme_voltage == pytest.approx(138, abs=0.002 * 230)


@pytest.mark.parametrize(("nominal", "hertz"), [(50, 42.5), (50, 57.5), (60, 60), (60, 69)])
def test_short_and_deep_dips_at_400_samples_a_second(nominal, hertz):
    t, random = times(2, 400), np.random.default_rng(400)
    for residual in (0.85, 0.5, 0.1):
        for cycles in (2, 2.5, 5):
            start, angle = 1 + random.uniform(0, CYCLE), random.uniform(0, 2 * np.pi)
            voltage = wave(t, hertz, angles=angle) * level(t, (start, start + cycles / hertz, residual))
            (event,) = run(voltage, rate=400, nominal_frequency=nominal).events
            assert event.extreme_voltage == pytest.approx(230 * residual, abs=0.002 * 230)


def test_hysteresis_makes_one_dip_of_a_wavering_voltage():
    t = times(4, RATE)
    voltage = wave(t, angles=0) * level(t, (1, 2, 0.89), (1.3, 1.6, 0.91))
    assert [round(event.duration, 1) for event in run(voltage).events] == [1.0]
    assert [round(event.duration, 1) for event in run(voltage, hysteresis=0.5).events] == [0.3, 0.4]


def test_polyphase_rules():
    t = times(6, RATE)
    spans = (2.0, 2.6, 0), (2.2, 2.8, 0), (2.4, 3.0, 0)
    dip, interruption = run(wave(t) * [level(t, span) for span in spans]).events
    assert (dip.kind, dip.phases, interruption.kind) == ("dip", [1, 2, 3], "interruption")
    assert (dip.duration, interruption.duration) == pytest.approx((1.0, 0.2), abs=1.25 * CYCLE)


def test_one_lost_phase_is_a_dip_and_leaves_the_frequency():
    t = times(20, RATE)
    voltage = wave(t, 50.1)
    voltage[0] *= level(t, (3, 17, 0))
    result = run(voltage)
    assert [(event.kind, event.phases) for event in result.events] == [("dip", [1])]
    assert [reading.hertz for reading in result.frequency] == pytest.approx([50.1] * 2, abs=0.001)
    assert all(reading.flagged for reading in result.frequency)


def test_a_long_interruption_is_one_event_and_the_windows_run_free():
    t = times(230, 800)
    result = run(wave(t, 49.8) * level(t, (5, 205, 0)), rate=800, trace=True)
    (event,) = result.events
    assert event.is_long_interruption
    assert event.duration == pytest.approx(200, abs=1.5 * CYCLE)
    assert len(event.profile.voltage[0]) <= 1000
    assert len(event.profile.voltage[0]) / event.profile.rate == pytest.approx(200, abs=1)
    windows = result.trace.windows
    assert windows.end - windows.start == pytest.approx(10 / 49.8, rel=0.003)
    assert windows.flagged[(windows.end > 5.02) & (windows.start < 205)].all()
    assert not windows.flagged[(windows.end < 5) | (windows.start > 205.03)].any()
    assert len(result.frequency) == 2


def test_events_cut_by_the_recordings_ends_are_truncated():
    t = times(3, RATE)
    result = run(wave(t) * level(t, (0, 1, 0.5), (2, 9, 1.2)))
    assert [(event.kind, event.truncated) for event in result.events] == [("dip", True), ("swell", True)]


def test_profile_and_excerpt():
    t = times(15, RATE)
    voltage, current = wave(t) * level(t, (10.2, 10.5, 0.6)), wave(t, rms=10) * level(t, (10.2, 10.5, 3))
    (event,) = run(voltage, current).events
    profile, excerpt = event.profile, event.excerpt
    seconds = began(event) + profile.offset + np.arange(len(profile.voltage[0])) / profile.rate
    inside, outside = (seconds > 10.23) & (seconds < 10.49), (seconds < 10.19) | (seconds > 10.53)
    assert inside.sum() > 20 and outside.sum() > 10
    assert np.array(profile.voltage)[:, inside] == pytest.approx(138, abs=0.1)
    assert np.array(profile.voltage)[:, outside] == pytest.approx(230, abs=0.1)
    assert np.array(profile.current)[:, inside] == pytest.approx(30, abs=0.1)
    first = round((began(event) + excerpt.offset) * RATE)
    assert first < (10.2 - 2 * CYCLE) * RATE
    assert np.array(excerpt.voltage) == pytest.approx(voltage[:, first : first + 12 * 64], abs=0.01)


@pytest.mark.parametrize("cause", ["downstream", "upstream", "undetermined"])
def test_the_side_of_a_dip(cause):
    t, supply, load = times(4, RATE), 0.1 + 0.5j, 10 + 4j
    during = (t >= 2) & (t < 2.2)
    if cause == "downstream":
        current = 235 / (supply + np.where(during, 0.2 + 0.6j, load))
        voltage = 235 - supply * current
    else:
        voltage = np.where(during, 170, 230 + 0j)
        current = voltage / load if cause == "upstream" else np.conj((5000 + 1000j) / voltage)
    carrier = np.sqrt(2) * np.exp(1j * (2 * np.pi * 50.1 * t + THREE_PHASE))
    (event,) = run((voltage * carrier).real, (current * carrier).real).events
    assert event.direction == cause


def test_a_sliding_reference_follows_the_voltage():
    t = times(320, 800)
    voltage = wave(t, angles=0) * level(t, (0, 300, 0.93), (300, 999, 0.895), (310, 310.1, 0.5))
    (event,) = run(voltage, rate=800, sliding_reference=True).events
    assert (event.kind, event.duration) == ("dip", pytest.approx(0.1, abs=CYCLE))
    settled = 0.93 + 0.07 * 0.9967**1500
    assert event.reference_voltage == pytest.approx(230 * (0.895 + (settled - 0.895) * 0.9967**50), abs=0.2)


@pytest.mark.parametrize("start", [3, 9.5, 10.3])
def test_a_step_is_a_rapid_change(start):
    t = times(14, RATE)
    result = run(wave(t) * level(t, (start, 99, 0.93)))
    (event,) = result.events
    assert (event.kind, event.phases) == ("rapid_change", [1, 2, 3])
    assert began(event) == pytest.approx(start + CYCLE, abs=CYCLE)
    assert event.duration <= CYCLE
    assert (event.largest_change, event.steady_change) == pytest.approx((16.1, 16.1), abs=0.2)
    assert not result.summary.flagged


def test_a_motor_start_is_one_rapid_change():
    t = times(8, RATE)
    (event,) = run(wave(t) * level(t, (3, 3.5, 0.92), (3.5, 99, 0.99))).events
    assert event.duration == pytest.approx(0.5, abs=1.5 * CYCLE)
    assert (event.largest_change, event.steady_change) == pytest.approx((18.4, 2.3), abs=0.2)


def test_what_is_no_rapid_change():
    t = times(14, RATE)
    assert kinds(run(wave(t) * np.interp(t, [2, 4, 6], [1, 0.92, 1]))) == []
    assert kinds(run(wave(t) * level(t, (3, 99, 0.97)))) == []
    assert kinds(run(wave(t) * level(t, (3, 3.5, 0.93), (3.5, 4, 0.85)))) == ["dip"]
    assert kinds(run(wave(t) * level(t, (9.9, 10.6, 0.93), (10.6, 11, 0.85)))) == ["dip"]


def test_frequency_excursions():
    t = times(60, 800)
    hertz = 50 * level(t, (10, 20, 0.985), (20, 30, 0.98), (30, 40, 1.012))
    events = run(wave(np.cumsum(hertz) / 800, hertz=1), rate=800).events
    assert [(event.kind, began(event), event.duration, event.truncated) for event in events] == [
        ("frequency_excursion", 10, 20, False),
        ("frequency_excursion", 30, 10, False),
    ]
    assert [event.extreme_frequency for event in events] == pytest.approx([49, 50.6], abs=0.005)


def test_feed_hands_an_event_over_once():
    t, meter = times(40, RATE), Meter(rate=RATE, nominal_voltage=230, history=False)
    blocks = np.split(wave(t) * level(t, (8, 13, 0.5)), 40, axis=1)
    assert sum(len(meter.feed(block).events) for block in blocks) == 1
    assert meter.finish().events == []
