"""Where the signals do not show who is to blame, nobody is."""

import numpy as np
import pytest
from pytest import approx

from pqnet_edge.flicker.attribution import Attribution
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_schema.errors import InputError
from tests.edge.attribution.stage import IMPEDANCE, as_record, attribute, intervals, make_stage, metered
from tests.edge.feeder_circuits import (
    RATE,
    Feeder,
    band_limited,
    furnace,
    impedance_load,
    noise,
    pulses,
    times,
)

pytestmark = pytest.mark.filterwarnings("error")


def blames_nobody(record):
    return (record.flicker_direction, record.flicker_share) == ("undetermined", None)


def test_faint_flicker_is_not_judged_but_its_emission_is_given():
    record = metered(Feeder(60, [furnace(60, depth=0.003)]), impedance=IMPEDANCE)
    assert blames_nobody(record)
    assert record.pst_emission == approx(record.pst, rel=0.1)


@pytest.mark.parametrize("samples", [0, 1, 7, 300, 10 * RATE, 23 * RATE])
def test_a_short_signal_is_not_judged(samples):
    feeder = Feeder(30, [furnace(30)])
    assert blames_nobody(
        attribute(feeder.voltage[:, :samples], feeder.current[:, :samples], impedance=IMPEDANCE)
    )


@pytest.mark.parametrize("size", [0, 1e-3, 10, np.nan])
@pytest.mark.parametrize("impedance", [None, IMPEDANCE])
def test_a_dead_or_noisy_current_does_not_clear_the_feeder(size, impedance):
    voltage = Feeder(60, [furnace(60)]).voltage
    current = size * np.random.default_rng(1).standard_normal((*voltage.shape, 2)).view(complex)[..., 0]
    record = attribute(voltage, current, impedance=impedance)
    assert blames_nobody(record)
    assert (record.flicker_power, record.pst_emission, record.impedance, record.marks) == (
        None,
        None,
        None,
        [],
    )


@pytest.mark.parametrize("lost", [0, np.nan])
def test_one_lost_current_leaves_the_other_phases_right(lost):
    feeder = Feeder(60, [furnace(60)])
    feeder.current[2] = lost
    record = attribute(feeder.voltage, feeder.current)
    assert record.flicker_share == [approx(1, abs=0.01), approx(1, abs=0.01), None]


@pytest.mark.parametrize("dead", [0, np.nan])
def test_a_dead_voltage_gives_nothing(dead):
    record = attribute(np.full((3, 40 * RATE), dead), np.ones((3, 40 * RATE)), impedance=IMPEDANCE)
    assert blames_nobody(record)
    assert (record.variation_amplitude, record.variation_frequency, record.flicker_power) == (
        None,
        None,
        None,
    )


def faulted(at, upstream):
    fault = impedance_load(6j * band_limited(np.abs(times(300) - at) < 0.1))
    return Feeder(300, [impedance_load(0.5 + 0.2j), fault], upstream * noise(300, 2), phases=1)


@pytest.mark.parametrize("impedance", [None, IMPEDANCE])
@pytest.mark.parametrize("at", [10, 130, 199.5, 200.05])
def test_a_fault_on_the_feeder_is_left_out(at, impedance):
    feeder, faultless = faulted(at, 0.002), faulted(-1, 0.002)
    records, summary = intervals(feeder.voltage, feeder.current, 100, impedance=impedance)
    expected = attribute(faultless.voltage, faultless.current, impedance=impedance)
    for record in (*records, summary):
        assert (record.flicker_direction, record.impedance) == ("upstream", None)
        assert record.cov_uu == approx(expected.cov_uu, rel=0.15)
        assert record.flicker_share == approx(expected.flicker_share, abs=0.01)


def test_a_fault_alone_blames_nobody():
    feeder = faulted(130, 0)
    assert blames_nobody(attribute(feeder.voltage, feeder.current, impedance=IMPEDANCE))


def test_a_signal_that_is_mostly_faults_is_not_judged():
    feeder = Feeder(120, [furnace(120), impedance_load(6j * pulses(120, 28, 0.01))], phases=1)
    assert blames_nobody(attribute(feeder.voltage, feeder.current, impedance=IMPEDANCE))


def test_attribution_resumes_after_an_interruption():
    feeder = Feeder(240, [furnace(240)], phases=1)
    live = (times(240) < 70) | (times(240) > 160)
    records, _ = intervals(feeder.voltage * live, feeder.current * live, 60)
    assert [record.flicker_direction for record in records] == [
        "downstream",
        *["undetermined"] * 2,
        "downstream",
    ]
    assert records[3].pst_emission == approx(records[0].pst_emission, rel=0.1)


def test_a_few_missing_samples_are_bridged():
    feeder = Feeder(60, [furnace(60)], offset=0.1)
    whole = attribute(feeder.voltage, feeder.current)
    feeder.voltage[:, 8000:8100] = feeder.current[:, 8000:8100] = np.nan
    record = attribute(feeder.voltage, feeder.current)
    for name in ("flicker_share", "pst_emission", "impedance", "variation_amplitude"):
        assert getattr(record, name) == approx(getattr(whole, name), rel=0.03), name


def test_a_declared_impedance_that_contradicts_the_measured_one_clears_nobody():
    feeder = Feeder(60, [furnace(60)])
    record = attribute(feeder.voltage, feeder.current, impedance=IMPEDANCE / 10)
    assert (record.flicker_direction, record.flicker_share) == ("undetermined", approx([0.1] * 3, abs=0.02))


def test_a_weak_source_on_the_feeder_is_not_cleared_without_an_impedance():
    one_step = impedance_load(0.5 + 0.3j * band_limited(times(60) > 40.0))
    feeder = Feeder(60, [one_step], upstream=0.001 * noise(60, 2))
    assert blames_nobody(attribute(feeder.voltage, feeder.current))


def test_a_gap_makes_no_flicker():
    first, second = Feeder(40, [impedance_load(0.2)]), Feeder(40, [impedance_load(0.9 + 0.5j)])
    stage = make_stage(impedance=IMPEDANCE)
    stage.feed(first.voltage, first.current)
    stage.restart()
    stage.feed(second.voltage, second.current)
    assert max(as_record(stage.summary()).pst_emission) < 0.01


def test_block_sizes_change_nothing_even_without_ticks():
    feeder = Feeder(700, [furnace(700)], upstream=0.003 * noise(700, 2), phases=1)
    stage, cuts = make_stage(1), np.sort(np.random.default_rng(4).integers(0, 700 * RATE, 200))
    for voltage, current in zip(
        *(np.split(x, cuts, axis=1) for x in (feeder.voltage, feeder.current)), strict=True
    ):
        stage.feed(voltage, current)
    assert as_record(stage.summary()) == attribute(feeder.voltage, feeder.current)


def test_currents_must_match_the_voltages_and_the_wiring():
    with pytest.raises(InputError, match="a current for each of 3 voltages"):
        Attribution(rate=RATE, phases=3, currents=2, nominal_voltage=230)
    with pytest.raises(InputError, match="name all 3 currents"):
        make_stage(current_wiring="-1")


@pytest.mark.parametrize(
    "option",
    [
        *({"impedance": value} for value in ("0.1", "a,b", "0,0", "-0.1,0.2", "nan,1", [1, 2, 3])),
        *({"current_wiring": value} for value in ("1,1,3", "0,1,2", "1,2,4", "", [])),
        {"flicker_power_method": "4"},
        {"transfer_coefficient": 0},
        {"time_constant": float("inf")},
    ],
    ids=str,
)
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        AttributionOptions(**option)
