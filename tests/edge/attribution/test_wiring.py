from functools import cache

import numpy as np
import pytest
from pytest import approx

from pqnet_edge.flicker.wiring import rewire
from pqnet_edge.meter.meter import measure
from pqnet_schema.records import Mark
from tests.edge.attribution.stage import IMPEDANCE, attribute
from tests.edge.feeder_circuits import (
    Feeder,
    between_phases,
    constant_power,
    furnace,
    impedance_load,
    motor,
    noise,
    on_phases,
)

REVERSED, WRONG_PHASE = [Mark.CURRENT_REVERSED], [Mark.CURRENT_WRONG_PHASE]


@cache
def steelworks():
    return Feeder(30, [furnace(30)])


@pytest.mark.parametrize(
    ("mistake", "marks"),
    [
        ((1, -2, 3), REVERSED),
        ((-1, -2, 3), REVERSED),
        ((-1, -2, -3), REVERSED),
        ((2, 1, 3), WRONG_PHASE),
        ((1, 3, 2), WRONG_PHASE),
        ((2, 3, 1), WRONG_PHASE),
        ((3, 1, 2), WRONG_PHASE),
        ((2, 1, -3), REVERSED + WRONG_PHASE),
    ],
)
def test_miswiring_is_reported_and_its_suggestion_mends_it(mistake, marks):
    voltage, current = steelworks().voltage, rewire(steelworks().current, mistake)
    record = attribute(voltage, current)
    assert (record.marks, record.flicker_direction) == (marks, "undetermined")
    assert (record.flicker_share, record.pst_emission, record.impedance) == (None, None, None)
    mended = attribute(voltage, current, current_wiring=record.suggested_current_wiring)
    assert (mended.marks, mended.flicker_direction) == ([], "downstream")
    assert complex(*mended.impedance) == approx(IMPEDANCE, rel=0.01)


def test_a_single_phase_shows_reversal_and_a_foreign_current():
    voltage, current = steelworks().voltage, steelworks().current
    backwards, foreign = attribute(voltage[:1], -current[:1]), attribute(voltage[:1], current[1:2])
    assert (backwards.marks, backwards.suggested_current_wiring) == (REVERSED, [-1])
    assert (foreign.marks, foreign.suggested_current_wiring) == (WRONG_PHASE, None)


def test_a_declared_impedance_shows_up_a_reversed_exporter():
    wind = Feeder(30, [constant_power(-0.6 + 0.1j * noise(30, 1))])
    assert attribute(wind.voltage, -wind.current, impedance=IMPEDANCE).marks == REVERSED


def test_confirmed_wiring_is_believed():
    record = attribute(steelworks().voltage, -steelworks().current, current_wiring=(1, 2, 3))
    assert (record.marks, record.flicker_direction) == ([], "upstream")


@pytest.mark.parametrize(
    "loads",
    [
        [constant_power(-0.7 + 0.1j)],
        [impedance_load(-0.5j)],
        [motor(0.8 + 0.5j)],
        [impedance_load(0.2 + 0.1j), between_phases(0.6 + 0.6j)],
        [impedance_load(0.1), on_phases(constant_power(-0.7), 1, 0, 0)],
    ],
    ids=["export", "capacitors", "motor", "unbalanced", "solar on one phase"],
)
def test_unusual_feeders_raise_no_alarm(loads):
    feeder = Feeder(30, loads, upstream=0.003 * noise(30, 2))
    assert attribute(feeder.voltage, feeder.current).marks == []


@pytest.mark.parametrize("wiring", ["four_wire", "three_wire"])
def test_the_meter_reports_and_corrects_a_reversed_transformer(wiring):
    voltage, current = steelworks().waveforms()
    if wiring == "three_wire":
        voltage = (voltage - np.roll(voltage, -1, axis=0)) / np.sqrt(3)
    current[1] *= -1
    wrong, right = (
        measure(
            voltage, current, rate=3200, nominal_voltage=230, wiring=wiring, current_wiring=setting
        ).summary
        for setting in (None, "1,-2,3")
    )
    assert (wrong.marks, wrong.suggested_current_wiring) == (REVERSED, [1, -2, 3])
    assert (right.marks, right.flicker_direction) == ([], "downstream")
