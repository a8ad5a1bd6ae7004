"""Written circuits with compensators, filters, inverters and machines. Further runs give the truth."""

import numpy as np
import pytest
from pytest import approx

from pqnet_schema.records import Mark
from tests.edge.circuits.judging import measure_together
from tests.edge.circuits.spice import needs_ngspice, true_pst
from tests.edge.circuits.written import Point, meter_names

pytestmark = [needs_ngspice, pytest.mark.long]

INNOCENT = [
    *(
        (case, name)
        for case in ("drive", "filters", "interharmonic_up", "machines", "voltvar", "voltvar_alone")
        for name in meter_names(case)
    ),
    ("furnace", "load"),
    ("generator", "generator"),
    ("interharmonic25", "filter"),
    ("interharmonic88", "filter"),
    ("neutral", "neighbour"),
    ("neutral", "neighbour,phase2"),
    ("resonance", "filter"),
    ("statcom50", "statcom"),
    ("svc_next", "svc"),
    ("welder", "beside"),
]
SOLE_SOURCES = [
    ("interharmonic25", "source"),
    ("interharmonic88", "source"),
    ("neutral", "house"),
    ("neutral", "house,phase1"),
    ("resonance", "furnace"),
    ("svc_blocked", "furnace"),
    ("welder", "primary"),
    ("welder", "primary,three-wire"),
    ("welder", "welder"),
]


def both_ways(point):
    """With no impedance given, and with the true one."""
    records = point.measure().summary, point.measure(impedance=point.impedance).summary
    for record in records:
        assert not {Mark.CURRENT_REVERSED, Mark.CURRENT_WRONG_PHASE} & set(record.marks)
    return records


@pytest.mark.parametrize(("case", "name"), INNOCENT)
def test_an_innocent_feeder_is_cleared_and_gives_no_impedance(case, name):
    for record in both_ways(Point(case, name)):
        assert record.flicker_direction == "upstream"
        assert record.impedance is None and record.impedance_refusal


@pytest.mark.parametrize(("case", "name"), SOLE_SOURCES)
def test_a_sole_source_emits_the_flicker_that_is_there(case, name):
    point = Point(case, name)
    truth = true_pst(point.voltage)
    for record in both_ways(point):
        assert record.flicker_direction == "downstream"
        assert record.pst_emission[np.argmax(truth)] == approx(truth.max(), rel=0.1)


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("furnace", "furnace"),
        ("furnace", "furnace,three-wire"),
        ("motor_start", "works"),
        ("svc_same", "plant"),
    ],
)
def test_one_of_two_sources_gets_its_emission_and_its_background(case, name):
    point = Point(case, name)
    for record in both_ways(point):
        assert record.flicker_direction == "both"
        assert record.pst_emission == approx(point.true_emission(), rel=0.1)
        assert record.pst_background == approx(point.true_background(), rel=0.1)


@pytest.mark.parametrize(("case", "compensator"), [("svc_next", "svc"), ("statcom50", "statcom")])
def test_a_furnace_beside_its_compensator(case, compensator):
    furnace, alone = Point(case, "furnace"), true_pst(Point("svc_blocked", "furnace").voltage)
    undeclared, declared = both_ways(furnace)
    assert undeclared.flicker_direction == declared.flicker_direction == "downstream"
    assert (undeclared.impedance_refusal, undeclared.pst_emission) == ("misfit", None)
    assert declared.pst_emission == approx(alone, rel=0.1)

    currents = {"furnace": furnace.current, "compensator": Point(case, compensator).current}
    source, damper = measure_together(furnace.voltage, currents).values()
    assert (source.flicker_role, damper.flicker_role) == ("damped_source", "damping")
    assert complex(*source.impedance) == approx(furnace.impedance, rel=0.03)
    assert source.pst_emission == approx(alone, rel=0.1)
    assert source.pst_plant_emission == approx(true_pst(furnace.voltage), rel=0.1)
    assert damper.improvement_factor == approx(np.mean(alone / true_pst(furnace.voltage)), rel=0.1)


def test_with_steady_arcs_the_compensated_busbar_has_nobody_to_blame():
    for name in meter_names("svc_steady"):
        assert {each.flicker_direction for each in both_ways(Point("svc_steady", name))} == {"undetermined"}


@pytest.mark.parametrize(
    ("case", "name", "share"), [("voltvar_alone", "inverter", 0.09), ("generator", "generator", -0.29)]
)
def test_what_answers_the_voltage_gets_its_small_share(case, name, share):
    """The shares are those of the supply's EMF against the busbar's voltage, both weighted."""
    point = Point(case, name)
    record = point.measure(impedance=point.impedance).summary
    assert record.flicker_share == approx([share] * 3, abs=0.03)
    assert record.pst_background == approx(point.true_background(), rel=0.05)


def test_a_generator_whose_currents_are_put_a_phase_out_is_not_blamed():
    for record in both_ways(Point("generator", "generator,as-advised")):
        assert record.flicker_direction == "undetermined"
