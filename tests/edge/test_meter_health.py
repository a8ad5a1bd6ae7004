"""A fault of the signal marks the record, and never makes up a dip, flicker or a NaN."""

import json
from datetime import timedelta

import numpy as np
import pytest

from pqnet_edge.meter.meter import Meter, measure
from pqnet_schema.records import Mark
from tests.edge.meter_signals import TICK, before_tick, level, times, wave

RATE = 3200
T = times(40, RATE)


def run(voltage, current=None, **options):
    result = measure(voltage, current, rate=RATE, nominal_voltage=230, **options)
    json.dumps(result.to_dict(), allow_nan=False)
    return result


def span(start, seconds):
    return slice(round(start * RATE), round(start * RATE) + max(1, round(seconds * RATE)))


def assert_unharmed(result, mark):
    assert mark in result.summary.marks
    assert result.events == []
    assert not result.summary.flagged
    assert result.summary.u_rms_min == pytest.approx([230] * 3, rel=0.001)
    assert max(result.summary.pinst_max) < 0.02
    assert all(reading.hertz == pytest.approx(50.07, abs=0.001) for reading in result.frequency)


@pytest.mark.parametrize("rows", [0, slice(None)])
@pytest.mark.parametrize(
    ("start", "seconds"), [(0, 0.5), (25, 0), (25, 0.005), (21.3, 0.3), (21, 12), (39.9, 0.1)]
)
def test_missing_samples(rows, start, seconds):
    voltage = wave(T, 50.07)
    voltage[rows, span(start, seconds)] = np.nan
    assert_unharmed(run(voltage, wave(T, 50.07, 10)), Mark.MISSING_SAMPLES)


@pytest.mark.parametrize("value", [np.inf, -1e300, 9.9e37])
def test_impossible_samples_are_missing(value):
    voltage = wave(T, 50.07)
    voltage[1, span(25, 0)] = value
    assert_unharmed(run(voltage), Mark.MISSING_SAMPLES)


@pytest.mark.parametrize(("start", "seconds"), [(25.003, 0.1), (21.372, 10.015), (21.392, 99)])
def test_a_stuck_voltage(start, seconds):
    voltage = wave(T, 50.07)
    voltage[0, span(start, seconds)] = voltage[0, round(start * RATE)]
    assert_unharmed(run(voltage), Mark.STUCK_CHANNEL)


def test_a_stuck_current_is_marked_and_one_switched_off_is_not():
    current = wave(T, rms=10)
    current[2, span(15, 99)] = 9.0
    result = run(wave(T), current).summary
    assert (result.marks, result.i_rms) == ([Mark.STUCK_CHANNEL], pytest.approx([10] * 3, rel=1e-3))
    assert run(wave(T), wave(T, rms=10) * level(T, (15, 99, 0)) + 0.05).summary.marks == []


def test_a_dead_lines_trapped_charge_is_not_a_stuck_channel():
    result = run(np.where(T < 5, wave(T), np.round(8 + 100 * np.exp(-np.abs(T - 5) / 0.02))))
    assert Mark.STUCK_CHANNEL not in result.summary.marks
    assert "interruption" in [event.kind for event in result.events]


def test_an_absent_phase_is_null():
    voltage = wave(T, 50.07)
    voltage[0] = np.nan
    result = run(voltage * level(T, (5, 5.2, 0.5)), wave(T, 50.07, 10))
    summary = result.summary
    assert summary.u_rms[0] is summary.pst[0] is summary.active_power[0] is summary.u_unbalance is None
    assert summary.i_rms == pytest.approx([10] * 3, rel=1e-3)
    assert summary.frequency == pytest.approx(50.07, abs=0.001)
    assert [(event.kind, event.phases) for event in result.events] == [("dip", [2, 3])]


def test_nothing_but_nan():
    result = run(np.full((3, 25 * RATE), np.nan))
    assert result.summary.u_rms is result.summary.pst is result.summary.frequency is None
    assert result.events == []


def test_a_dead_supply_has_no_ratios():
    result = run(np.random.default_rng(0).normal(0, 0.1, (3, 25 * RATE)))
    assert (
        result.summary.u_thd
        is result.summary.u_unbalance
        is result.summary.pst
        is result.summary.frequency
        is None
    )
    assert [(event.kind, event.truncated) for event in result.events] == [("interruption", True)]


def test_a_few_missing_samples_do_not_split_a_dip():
    voltage = wave(T) * level(T, (5, 6, 0.5))
    voltage[:, span(5.5, 0.01)] = np.nan
    assert [event.duration for event in run(voltage).events] == pytest.approx([1], abs=0.03)


def test_clipping_is_no_dip():
    voltage = wave(T, 50.07)
    voltage[:, span(12, 5)] = voltage[:, span(12, 5)].clip(-220, 220)
    result = run(voltage)
    assert Mark.CLIPPING in result.summary.marks
    assert result.events == []


def test_clipping_is_known_by_flat_tops_or_by_the_full_scale():
    voltage, current = wave(T, 50.07), wave(T, 50.07, 10)
    assert Mark.CLIPPING in run(voltage, current.clip(-12, 12)).summary.marks
    assert Mark.CLIPPING in run(voltage.clip(-324, 324), voltage_full_scale=324).summary.marks
    assert run(voltage, np.round(current / 3)).summary.marks == [], "a coarse converter is not clipping"


def test_reversed_phase_order():
    result = run(wave(T, rms=230 * np.array([[1], [1], [0.97]]))[::-1]).summary
    assert result.marks == [Mark.PHASE_ORDER]
    assert result.u_unbalance == pytest.approx(100 * 0.01 / 0.99, abs=0.01)


def feed_with_times(clock, seconds=640, rate=400, **options):
    """Seconds of signal, each stamped `clock(second)`; None leaves that second out."""
    meter, start = Meter(rate=rate, nominal_voltage=230, **options), before_tick(30)
    for second, block in enumerate(np.split(wave(times(seconds, rate), 50.07), seconds, axis=1)):
        if clock(second) is not None:
            meter.feed(block, time=start + timedelta(seconds=clock(second)))
    return meter.finish()


@pytest.mark.parametrize(
    ("mark", "clock"),
    [
        (Mark.GAP, lambda second: None if 200 <= second < 207 else second),
        (Mark.GAP, lambda second: None if 625 <= second < 635 else second),
        (Mark.CLOCK_STEP, lambda second: second - 3.3 * (second >= 200)),
    ],
)
def test_gaps_and_clock_steps(mark, clock):
    result = feed_with_times(clock)
    (record,) = result.records
    assert (record.start, record.marks, record.flagged, result.events) == (TICK, [mark], False, [])
    assert record.u_rms_min == pytest.approx([230] * 3, abs=0.05)


def test_a_step_back_over_the_tick_tells_no_interval_twice():
    result = feed_with_times(lambda second: second - 4 * (second >= 633), partial=True)
    starts = [record.start for record in result.records]
    assert len(starts) == len(set(starts)) == 3


def test_an_interval_that_is_mostly_gap_has_no_record():
    assert feed_with_times(lambda second: None if 100 <= second < 500 else second).records == []


def test_clock_drift_is_followed_without_a_mark():
    (record,) = feed_with_times(lambda second: second * (1 + 80e-6)).records
    assert record.marks == []
    assert max(record.pst) < 0.02
    assert None not in record.frequency_10s
