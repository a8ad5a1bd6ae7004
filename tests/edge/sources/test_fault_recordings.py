"""Recordings of faults: nominal values from the steady part, and each RMS over the period of its time."""

from collections import Counter

import numpy as np
import pytest

import pqnet
from pqnet_schema.errors import InputError
from tests.edge.sources.faults import Fault, half_cycles, outcome
from tests.edge.sources.files import START, mains, stream_of, write_comtrade, write_wav

TIMES = np.arange(3000) / 2000


def trip(folder, first=0, **fault):
    return write_comtrade(folder / "trip.cfg", Fault(**fault).waves(TIMES[first:]), rate=2000, hertz=60)


@pytest.mark.parametrize("options", [{}, {"nominal_voltage": 288_675, "nominal_frequency": 60}])
@pytest.mark.parametrize(("ring_hertz", "decay_seconds"), [(47, 1), (52, 0.4), (35, 2), (58, 3)])
def test_a_line_trip_is_steady_until_its_fault(tmp_path, ring_hertz, decay_seconds, options):
    path = trip(tmp_path, ring_hertz=ring_hertz, decay_seconds=decay_seconds)
    (measured,) = pqnet.measure_files(path, **options)
    assert (measured.source.nominal_frequency, round(measured.source.nominal_voltage)) == (60, 288_675)
    assert {event.kind for event in measured.events} <= {"dip", "interruption"}
    assert 0.2 < (measured.events[0].start - START).total_seconds() < 0.22
    seconds, rms = half_cycles(measured)
    np.testing.assert_allclose(rms[seconds < 0.2], 305e3, rtol=0.002)
    ringing = (seconds > 0.33) & (seconds < 1)
    envelope = 305e3 * np.exp(-(seconds[ringing] - 0.5 / ring_hertz - 0.25) / decay_seconds)
    np.testing.assert_allclose(rms[ringing], envelope, rtol=0.01)


def test_a_ring_down_alone_shows_no_nominal_voltage(tmp_path):
    path = trip(tmp_path, first=1400)
    with pytest.raises(InputError, match=r"only decays.*give --nominal-voltage"):
        stream_of(path)
    setup = stream_of(path, nominal_voltage=288_675).setup
    assert (setup.nominal_voltage, setup.nominal_frequency) == (288_675, 60)


def test_an_uncalibrated_trip_is_scaled_by_its_steady_part(tmp_path):
    path = write_wav(tmp_path / "a.wav", Fault(volts=0.5).waves(TIMES)[0], 2000)
    assert stream_of(path).setup.calibration.voltage_factors == pytest.approx([120 / 0.5], rel=0.005)


def stepped(folder, begins, ends, factor, **options):
    times = np.arange(3200) / 800
    values = mains(times, volts=3464)[:3] * np.where((times > begins) & (times < ends), factor, 1)
    return write_comtrade(folder / "a.cfg", values, rate=800, **options)


@pytest.mark.parametrize(
    ("begins", "ends", "factor", "trigger", "kind"),
    [
        (1.3, 2.7, 1.5, 0, "swell"),
        (0.2, 3.8, 1.3, 0, "swell"),
        (0.2, 9, 1.3, 0.2, "swell"),
        (0.2, 9, 0.6, 0, "dip"),
        (-1, 0.5, 0.7, 0, "dip"),
        (-1, 3, 0.3, 3, "dip"),
    ],
)
def test_a_long_event_is_not_taken_for_the_normal_level(tmp_path, begins, ends, factor, trigger, kind):
    (measured,) = pqnet.measure_files(stepped(tmp_path, begins, ends, factor, trigger=trigger))
    assert measured.source.nominal_voltage == pytest.approx(3464, abs=1)
    assert [(event.kind, event.extreme_voltage) for event in measured.events] == [
        (kind, pytest.approx(3464 * factor, rel=0.005))
    ]


def test_where_either_level_could_be_normal_the_other_is_named_and_the_user_decides(tmp_path):
    path = stepped(tmp_path, 0.5, 9, 1.5)
    assert any("also steady at 3.46" in note for note in stream_of(path).setup.assumptions)
    assert stream_of(path, nominal_voltage=3464).setup.nominal_voltage == 3464


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(1000, 1150), marks=pytest.mark.long)])
def test_a_fault_in_drawn_layouts_is_read_rightly_or_refused(tmp_path, seeds):
    outcomes = {seed: outcome(tmp_path, seed) for seed in seeds}
    assert {seed: each for seed, each in outcomes.items() if each[0] not in ("right", "refused")} == {}
    assert Counter(each[0] for each in outcomes.values())["right"] >= 0.95 * len(seeds)
