"""Intervals, aggregation and the streaming interface."""

import json
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_edge.meter.meter import Meter, measure
from pqnet_edge.meter.multi_feeder import MultiFeederMeter
from pqnet_edge.meter.settings import FeederSettings, MeterSettings, make_settings
from pqnet_schema.errors import InputError
from pqnet_schema.records import Mark
from tests.edge.meter_signals import THREE_PHASE, TICK, before_tick, level, rectangular, times, wave

RATE = 800


def run(voltage, current=None, start=TICK, rate=RATE, **options):
    return measure(voltage, current, rate=rate, nominal_voltage=230, start=start, **options)


@pytest.fixture(scope="module")
def eventful():
    t = times(645, RATE)
    swing = rectangular(t, 110, 1)
    voltage = wave(t, 50.03, harmonics={3: 0.03}) * swing * level(t, (9.9, 10.4, 0.5), (100, 200, 0.93))
    current = wave(t, 50.03, 10, THREE_PHASE - 0.4) / swing**9
    voltage[1, 300 * RATE : 302 * RATE] = np.nan
    return voltage, current, run(voltage, current, before_tick(33.3)).to_dict()


@settings(max_examples=4, derandomize=True, deadline=None)
@given(sizes=st.lists(st.integers(0, 3) | st.integers(1, 30_000), min_size=1, max_size=20))
def test_block_sizes_change_nothing(eventful, sizes):
    voltage, current, whole = eventful
    cuts = np.cumsum(np.resize([*sizes, 5000], 3000))
    meter, records = Meter(rate=RATE, nominal_voltage=230, start=before_tick(33.3)), []
    for block in np.split(np.vstack([voltage, current]), cuts[cuts < voltage.shape[1]], axis=1):
        records += meter.feed(block[:3], block[3:]).records
    assert meter.finish().to_dict() == whole
    assert [record.model_dump(mode="json") for record in records] == whole["records"] != []


def test_the_dictionary_is_strict_json(eventful):
    document = json.loads(json.dumps(eventful[2], allow_nan=False))
    assert [event["kind"] for event in document["events"]] == ["dip", "rapid_change", "rapid_change"]
    assert document["records"][0]["start"] == "2026-01-05T12:00:00Z"
    assert document["frequency"][0]["start"] == "2026-01-05T11:59:30Z"


@pytest.mark.parametrize("rate", [400, 997.3])
def test_exactly_one_interval_gives_its_record_without_pst(rate):
    result = run(wave(times(600, rate), 49.99), rate=rate)
    (record,) = result.records
    assert (record.start, record.marks, record.pst) == (TICK, [], None)
    assert record.frequency_10s == pytest.approx([49.99] * 60, abs=0.001)
    assert result.summary.pst is not None


def test_twenty_seconds_are_enough_to_settle():
    t = times(620, 400)
    (record,) = run(wave(t, angles=0) * rectangular(t, 110, 0.722), start=before_tick(20), rate=400).records
    assert record.pst == pytest.approx([1], abs=0.02)


def test_partial_intervals_are_told_only_on_request():
    voltage = wave(times(599, 400), angles=0)
    assert run(voltage, rate=400).records == []
    records = run(voltage, start=before_tick(100), rate=400, partial=True).records
    assert [(record.flagged, record.marks, record.pst) for record in records] == [
        (True, [Mark.INCOMPLETE], None)
    ] * 2


def test_windows_start_afresh_at_the_tick_and_overlap():
    trace = run(wave(times(20, RATE), 49.9), start=before_tick(10), trace=True).trace
    assert trace.windows.start[49:51] == pytest.approx([490 / 49.9, 10], abs=1e-4)
    assert trace.windows.end[49] == pytest.approx(500 / 49.9, abs=1e-4)
    assert trace.three_seconds.start[3:5] == pytest.approx([450 / 49.9, 10], abs=1e-4)
    assert trace.three_seconds.end[3] == pytest.approx(10 + 100 / 49.9, abs=1e-4)


def test_a_dip_across_the_tick_is_one_event_and_flags_both_records():
    t = times(1800, 400)
    result = run(wave(t, angles=0) * level(t, (599, 601, 0.5)), rate=400)
    assert [record.flagged for record in result.records] == [True, True, False]
    assert len(result.events) == 1
    assert result.records[0].u_rms == pytest.approx([230 * np.sqrt(599.25 / 600)], abs=0.01)


def test_ranked_three_second_values():
    t = times(600, 1800)
    fifth = 0.01 * level(t, (30, 36, 8), (90, 120, 5), (300, 360, 3))
    signal = wave(t, angles=0, harmonics={5: fifth})
    (record,) = run(signal, signal / 23, rate=1800).records
    assert record.u_thd_3s[0] + record.u_harmonic_3s[0] == pytest.approx([8, 5, 3, 1] * 2, rel=0.01)
    assert record.i_distortion_3s[0] + record.i_bands_3s[0][:4] == pytest.approx(
        [0.8, 0.5, 0.3, 0.1] * 2, rel=0.01
    )


def test_two_hours_and_plt():
    t = times(7230, 400)
    depth = np.where(t < 3630, 0.722, 2 * 0.722)
    voltage = wave(t, angles=0) * rectangular(t, 110, depth)
    result = run(voltage, start=before_tick(30), rate=400)
    (two_hours,) = result.two_hours
    assert (two_hours.start, two_hours.duration, two_hours.flagged) == (TICK, 7200, False)
    assert two_hours.plt == pytest.approx([np.cbrt((1 + 8) / 2)], rel=0.02)
    assert two_hours.u_rms_min == pytest.approx([230 * (1 - 0.00722)], abs=0.05)
    assert [record.plt for record in result.records] == [None] * 11 + [two_hours.plt]


def test_feeders_of_a_busbar_read_as_they_would_alone():
    t = times(30, RATE)
    voltage = wave(t, 50.02) * rectangular(t, 110, 1) * level(t, (2, 2.2, 0.7))
    currents = {
        "furnace": wave(t, 50.02, 100, THREE_PHASE - 0.6) * rectangular(t, 110, -20),
        "spare": None,
        "houses": voltage / 10,
        "plant": wave(t, 50.02, 30, harmonics={5: 0.2}),
    }
    feeders = {name: FeederSettings(impedance=0.05 + 0.1j) for name in currents}
    busbar = MultiFeederMeter(MeterSettings(nominal_voltage=230), feeders, rate=RATE, start=TICK)
    busbar.feed(voltage, currents)
    for name, together in busbar.finish().items():
        assert together == run(voltage, currents[name], impedance=0.05 + 0.1j)


def test_without_history_memory_stays_level():
    meter, t = Meter(rate=400, nominal_voltage=230, history=False), times(600, 400)
    voltage = wave(t, angles=0) * level(t, (100, 101, 0.5))
    held = []
    meter.feed(voltage)
    tracemalloc.start()
    for _ in range(5):
        meter.feed(voltage)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < 30_000


def test_flush_gives_the_record_and_feeding_may_go_on():
    meter, voltage = Meter(rate=400, nominal_voltage=230, start=TICK), wave(times(600, 400), angles=0)
    assert meter.feed(voltage).records == []
    assert [record.start for record in meter.flush().records] == [TICK]
    meter.feed(voltage)
    later = meter.finish().records[1]
    assert (later.start, later.marks) == (TICK + timedelta(minutes=10), [Mark.RESTART])


def test_a_meter_that_saw_nothing():
    result = Meter.from_settings(make_settings(nominal_voltage=230), rate=400, trace=True).finish()
    assert result.records == result.events == []
    assert result.summary.u_rms is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"voltage": []}, "no samples"),
        ({"voltage": np.zeros((100, 3))}, "transpose"),
        ({"voltage": ["a"]}, "real numbers"),
        ({"voltage": [[1, 2], [3]]}, "equal length"),
        ({"current": np.zeros((3, 99))}, "99 samples"),
        ({"current": np.zeros(100)}, "1 channels"),
        ({"rate": 100}, "rate"),
        ({"rate": float("nan")}, "rate"),
        ({"rate": "fast"}, "rate"),
        ({"nominal_voltage": 0}, "nominal_voltage"),
        ({"nominal_frequency": 400}, "nominal_frequency"),
        ({"lamp": 100}, "lamp"),
        ({"start": datetime.fromisoformat("2026-01-05")}, "time zone"),
        ({"impedance": -1 + 1j}, "impedance"),
        ({"wiring": "single_phase"}, "needs 1 voltage"),
        ({"signalling_frequency": 1060}, "2650 samples"),
        ({"interruption_threshold": 95}, "below dip_threshold"),
        ({"dips": 80}, "dips: no such option"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        measure(**{"voltage": np.zeros((3, 100)), "rate": 800, "nominal_voltage": 230} | arguments)
