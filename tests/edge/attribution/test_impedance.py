import numpy as np
import pytest
from pytest import approx

from pqnet_edge.flicker.impedance import ImpedanceTracker
from tests.edge.attribution.stage import IMPEDANCE, attribute, impedance_error, intervals, metered
from tests.edge.feeder_circuits import (
    RATE,
    SUPPLY,
    Feeder,
    band_limited,
    constant_power,
    furnace,
    impedance_load,
    motor,
    noise,
    pulses,
    sine,
    times,
)

LOADS = {
    "furnace": lambda: furnace(60),
    "steps": lambda: impedance_load((1 + 0.3j) * (0.5 + 0.3 * pulses(60, 6))),
    "slow wave": lambda: impedance_load((0.8 + 0.4j) * (1 + 0.2 * sine(60, 0.5))),
}


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("load", LOADS)
def test_drifting_mains_frequency_does_not_bias_the_estimate(load, phases):
    record = metered(Feeder(60, [LOADS[load]()], offset=0.1 + 0.05 * sine(60, 1 / 30), phases=phases))
    assert impedance_error(record) < 0.02
    assert record.short_circuit_power == approx(phases * 230**2 / abs(IMPEDANCE), rel=0.02)
    assert record.impedance_source == "estimated"


@pytest.mark.parametrize("base", [impedance_load, constant_power])
def test_equally_strong_source_upstream_in_the_same_band(base):
    record = metered(Feeder(120, [furnace(120), base(0.3)], upstream=0.0036 * noise(120, 7)))
    assert record.pst_background == approx(record.pst_emission, rel=0.15)
    assert impedance_error(record) < min(0.1, record.impedance_uncertainty / abs(IMPEDANCE))


def test_a_stronger_source_upstream_at_another_frequency_does_not_matter():
    load = impedance_load((0.8 + 0.4j) * (1 + 0.05 * sine(60, 4)))
    assert (
        impedance_error(metered(Feeder(60, [load, motor(0.3 + 0.1j)], upstream=0.01 * sine(60, 12)))) < 0.02
    )


@pytest.mark.parametrize("switched", [600.0, 750.3])
def test_a_halved_impedance_is_followed_without_inventing_flicker(switched):
    load = [impedance_load((0.8 + 0.3j) * (1 + 0.3 * pulses(1800, 0.5)))]
    feeder = Feeder(1800, load, supply=np.where(times(1800) < switched, SUPPLY, SUPPLY / 2), phases=1)
    (before, during, after), _ = intervals(feeder.voltage, feeder.current, 600)
    assert impedance_error(before) < 0.01
    assert impedance_error(during, IMPEDANCE / 2) < 0.01
    highest = after if switched == 600 else before
    for name in ("pst_emission", "pst_discriminated"):
        assert getattr(after, name)[0] == approx(getattr(before, name)[0] / 2, rel=0.03)
        assert getattr(after, name)[0] * 0.98 < getattr(during, name)[0] < getattr(highest, name)[0] * 1.02


def test_a_jump_there_and_back_is_followed_but_a_slow_beat_is_no_jump():
    load = [impedance_load((0.8 + 0.4j) * (1 + 0.1 * sine(150, 8.8)))]
    switched = Feeder(150, load, supply=np.where(np.abs(times(150) - 75) < 25, SUPPLY / 2, SUPPLY), phases=1)
    beating = Feeder(150, load, upstream=0.003 * sine(150, 8.76), phases=1)
    for feeder in (switched, beating):
        assert impedance_error(attribute(feeder.voltage, feeder.current)) < 0.05


@pytest.mark.parametrize(
    "feeder",
    [
        lambda: Feeder(60, [impedance_load(0.8 + 0.3j)]),
        lambda: Feeder(60, [constant_power(0.8 + 0.6j)], upstream=0.01 * noise(60, 3)),
        lambda: Feeder(60, [motor(0.8 + 0.4j)], upstream=0.004 * noise(60, 3)),
        lambda: Feeder(60, [impedance_load(0.5 + 0.2j * band_limited(times(60) > 40.0))]),
        lambda: Feeder(15, [furnace(15)]),
    ],
    ids=["steady", "following", "motor", "one step", "too short"],
)
def test_no_estimate_from_too_little(feeder):
    feeder = feeder()
    for record in (metered(feeder), attribute(feeder.voltage, feeder.current)):
        assert (record.impedance, record.impedance_uncertainty, record.pst_discriminated) == (
            None,
            None,
            None,
        )


@pytest.mark.parametrize(("threshold", "estimated"), [(12_000, True), (30_000, False)])
def test_only_steps_above_the_threshold_count(threshold, estimated):
    feeder = Feeder(60, [LOADS["steps"]()])  # 0.3 x 1.04 x 69 kVA, less the voltage drop: about 20 kVA
    assert (
        attribute(feeder.voltage, feeder.current, step_threshold=threshold).impedance is not None
    ) == estimated


def test_a_short_time_constant_follows_a_slow_drift():
    feeder = Feeder(200, [furnace(200)], supply=SUPPLY * (1 + 0.08 * times(200) / 200), phases=1)
    quick, slow = (attribute(feeder.voltage, feeder.current, time_constant=t) for t in (5, 300))
    assert impedance_error(quick, 1.08 * IMPEDANCE) < 0.005 < 0.025 < impedance_error(slow, 1.08 * IMPEDANCE)


def test_the_estimate_is_held_while_the_load_is_quiet():
    working = band_limited(times(120) < 50)
    load = impedance_load(0.6 + 0.4j + 0.06j * noise(120, 1) * working)
    feeder = Feeder(120, [load], upstream=0.002 * noise(120, 2))
    (_, quiet), _ = intervals(feeder.voltage, feeder.current, 60)
    assert (quiet.impedance, quiet.impedance_source, quiet.flicker_direction) == (None, "held", "upstream")
    assert quiet.flicker_share == approx([0] * 3, abs=0.05)


def test_the_tracker_alone_takes_blocks_of_any_size_and_either_phase_order():
    feeder, tracker = Feeder(40, [furnace(40)]), ImpedanceTracker(RATE)
    for start in range(0, 40 * RATE, 333):
        tracker.feed(feeder.voltage[::-1, start : start + 333], feeder.current[::-1, start : start + 333])
    assert tracker.take().supply.impedance == approx(IMPEDANCE, rel=1e-3)
    assert tracker.take() is None
