"""The simulator against closed forms, and its quick records against the real meter on its waveforms."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.location_weeks import START
from pqnet.simulator.demo_grid import demo_scenario
from pqnet.simulator.dips import simulate_events
from pqnet.simulator.flicker import measure_flicker
from pqnet.simulator.records import simulate_records
from pqnet.simulator.scenario import Fault, FlickerSource, Scenario
from pqnet.simulator.simulation import Simulation
from pqnet.simulator.waveforms import waveform_blocks, write_recording
from pqnet_edge.meter.meter import Meter
from pqnet_schema.errors import InputError
from tests.central.location.weeks import network

RATE = 1600
DIVIDER = network({"a-b": 0.3, "b-c": 0.2}, "abc")


def metered(simulation, point_id, seconds=635):
    point, begins = simulation.points[simulation.index(point_id)], START - timedelta(seconds=30)
    wiring = {"wiring": "three_wire"} if point.wiring == "line" else {}
    meter = Meter(rate=RATE, nominal_voltage=point.nominal_voltage, start=begins, **wiring)
    for voltage, current in waveform_blocks(simulation, point_id, begins, seconds, RATE):
        meter.feed(voltage, current)
    return meter.finish()


def test_flicker_divides_as_the_impedances_do():
    source = FlickerSource("b", "furnace", pst=2, schedule=(1,))
    scenario = Scenario(DIVIDER, sources=(source,), background=1e-6, meter_error=0)
    pst = measure_flicker(Simulation(scenario, START, intervals=50)).pst
    assert pst.mean(axis=1) == pytest.approx([2 * 0.1 / 0.4, 2, 2], rel=0.01)


@pytest.mark.parametrize(
    ("point", "wiring"),
    [("steelworks-furnace", "phase"), ("westmoor-line", "phase"), ("southfield-wind", "line")],
)
def test_quick_records_agree_with_the_meter_on_the_waveforms(point, wiring):
    demo = demo_scenario()
    volts = 3**0.5 if wiring == "line" else 1
    points = [
        p.model_copy(update={"wiring": wiring, "nominal_voltage": p.nominal_voltage * volts})
        for p in demo.network.points
    ]
    sources = tuple(replace(source, schedule=(1,)) for source in demo.sources)
    scenario = replace(
        demo, network=demo.network.model_copy(update={"points": points}), sources=sources, meter_error=0
    )
    simulation = Simulation(scenario, START, intervals=1)
    (quick,), (real,) = simulate_records(simulation)[point], metered(simulation, point).records

    tolerances = {"u_rms": 0.002, "i_rms": 0.03, "u_unbalance": 0.05, "pst": 0.05, "cov_uu": 0.05}
    for field, tolerance in (tolerances | {"cov_uq": 0.1, "flicker_power_total": 0.1}).items():
        assert getattr(real, field) == pytest.approx(getattr(quick, field), rel=tolerance), field
    assert real.u_harmonics[0][5:8:2] == pytest.approx(quick.u_harmonics[0][5:8:2], rel=0.03)
    assert real.frequency_10s == pytest.approx(quick.frequency_10s, abs=0.002)


@pytest.mark.parametrize("kind", ["furnace", "welder", "wind", "crusher"])
def test_each_kind_of_source_gives_the_pst_asked_for(kind):
    scenario = Scenario(DIVIDER, sources=(FlickerSource("b", kind, pst=1.5, schedule=(1,)),), meter_error=0)
    simulation = Simulation(scenario, START, intervals=1)
    expected = measure_flicker(simulation).pst[1, 0]
    assert expected == pytest.approx(1.5, rel=0.2)
    assert metered(simulation, "B", seconds=200).summary.pst[0] == pytest.approx(expected, rel=0.05)


def test_a_fault_dips_the_voltage_as_a_divider_in_events_and_waveforms():
    simulation = Simulation(Scenario(DIVIDER, faults=(Fault("b", 5, 0.2, x_pu=0.4),)), START, intervals=1)
    (quick,), (real,) = simulate_events(simulation)["B"], metered(simulation, "B", seconds=45).events
    left = 1.04 * abs((0.08 + 0.4j) / (0.12 + 0.8j))
    assert quick.extreme_voltage == pytest.approx(left * quick.reference_voltage)
    assert real.extreme_voltage == pytest.approx(quick.extreme_voltage, rel=0.01)
    assert real.duration == pytest.approx(0.2, abs=0.025)
    assert simulate_records(simulation)["B"][0].flagged


def test_a_capacitor_bank_is_not_taken_for_the_cause_of_a_dip():
    dips = simulate_events(Simulation(demo_scenario(), START))["steelworks-furnace"]
    assert [dip.direction for dip in dips] == ["upstream", "upstream"]


def test_samples_depend_on_their_time_alone():
    simulation = Simulation(demo_scenario(), START, intervals=2)

    def voltage(after, seconds):
        blocks = waveform_blocks(simulation, "dale-village", START + timedelta(seconds=after), seconds, RATE)
        return np.hstack([block for block, _ in blocks])

    assert np.abs(voltage(585, 20)[:, 12 * RATE :] - voltage(597, 8)).max() < 1


def test_a_recording_is_read_back_with_its_clock_and_units(pqnet_alone, tmp_path):
    simulation = Simulation(demo_scenario(), START, intervals=1)
    found = pqnet_alone.json(
        "inspect", write_recording(tmp_path / "a.cfg", simulation, "city-homes", START, 2)
    )
    assert (found["samples"], found["start"][:16]) == (6400, "2026-01-05T00:00")
    assert [channel["unit"] for channel in found["channels"]] == list("VVVAAA")
    assert found["channels"][0]["rms"] == pytest.approx(33000 / 3**0.5, rel=0.05)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="10-minute tick"):
        Simulation(demo_scenario(), START + timedelta(minutes=1))
    with pytest.raises(InputError, match="needs an impedance"):
        Simulation(Scenario(network({"a-b": None}, "a")), START)
