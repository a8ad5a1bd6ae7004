"""What measured currents add: feeders, branches, balances, traces and dip incidents."""

from dataclasses import replace
from datetime import timedelta

import pytest

from benchmarks.location_weeks import START
from pqnet.simulator.demo_grid import demo_scenario
from pqnet.simulator.scenario import Fault, FlickerSource, Load, Scenario
from pqnet_schema.events import Event
from tests.central.location.weeks import listed, locate_records, locate_scenario, network

BRANCHES = dict.fromkeys(["a-b", "b-c", "b-s", "s-t"], 0.1)
POINTS = [
    "a",
    {"id": "incomer", "bus": "b", "branch": "a-b"},
    {"id": "spur", "bus": "b", "branch": "b-s"},
    {"id": "onward", "bus": "b", "branch": "b-c"},
    {"id": "works", "bus": "b", "feeder": "works"},
]
GRID = network(BRANCHES, POINTS)
LOADS = (Load("b", 3, 1, feeder="works"), Load("c", 4, 1), Load("t", 2, 0.5))
FIRST, SECOND = (1, 0.8, 0.9, 0, 0, 0, 0), (0, 0, 0, 1, 0.8, 0.9, 0)


def furnace(bus, feeder=None, schedule=FIRST):
    return FlickerSource(bus, "furnace", 2, 5, 3, feeder, schedule)


def reverse(point):
    def change(records):
        for record in records[point]:
            for name in ("cov_up", "cov_uq", "active_power", "flicker_share"):
                setattr(record, name, getattr(record, name) and [-x for x in getattr(record, name)])

    return change


def test_a_branch_meter_tells_a_spur_from_its_root():
    (source,) = locate_scenario(Scenario(GRID, LOADS, (furnace("t"),))).sources
    assert {candidate.bus for candidate in source.candidates if candidate.score > 0.05} == {"s", "t"}


def test_the_balance_of_a_fully_metered_busbar_closes_unless_a_feeder_has_no_meter():
    (closed,) = locate_scenario(Scenario(GRID, LOADS, (furnace("b", "works"),), meter_error=0)).balances
    assert closed.arriving_watts > 0
    assert closed.remainder_watts == pytest.approx(0, abs=0.02 * closed.arriving_watts)
    location = locate_scenario(Scenario(GRID, LOADS, (furnace("b"),), meter_error=0))
    assert location.balances[0].remainder_watts == pytest.approx(closed.arriving_watts, rel=0.05)
    assert [(trace.bus, trace.kind) for trace in location.traces] == [("b", "busbar")]
    assert [(source.bus, source.feeder_point) for source in location.sources] == [("b", None)]


@pytest.mark.parametrize("impedances", [True, False])
def test_two_furnaces_taking_turns_are_both_found_from_one_substation(impedances):
    scenario = Scenario(GRID, LOADS, (furnace("b", "works"), furnace("c", schedule=SECOND)))
    told = GRID if impedances else network(dict.fromkeys(BRANCHES), POINTS)
    kept = {}
    locate_scenario(scenario, change=kept.update)
    location = locate_records(told, kept)
    assert {(source.bus, source.feeder_point) for source in location.sources} == {("b", "works"), ("c", None)}
    assert {(trace.bus, trace.kind) for trace in location.traces} == {("b", "feeder"), ("c", "busbar")}
    # The furnace at c shows at b with Z_bc / Z_cc = 2 / 3, so it has 4 parts to the other's 9.
    assert location.sources[0].shares["works"] == pytest.approx(9 / 13, abs=0.03)


@pytest.mark.parametrize(
    ("point", "bus", "feeder"), [("works", "b", "works"), ("onward", "c", None), ("incomer", "c", None)]
)
def test_a_reversed_current_transformer_is_reported_and_does_not_move_the_blame(point, bus, feeder):
    location = locate_scenario(Scenario(GRID, LOADS, (furnace(bus, feeder),)), change=reverse(point))
    assert [source.bus for source in location.sources] == [bus]
    assert location.sources[0].confidence != "high"
    assert [each.point for each in location.warnings if each.kind == "reversed_ct"] == [point]


def test_flagged_intervals_are_left_out_and_reported():
    def flag(records):
        for record in records["A"][::5]:
            record.flagged, record.pst = True, [9.0] * 3

    location = locate_scenario(Scenario(GRID, LOADS, (furnace("c"),)), change=flag)
    assert [source.bus for source in location.sources] == ["c"]
    assert [each.point for each in location.warnings if each.kind == "flagged"] == ["A"]


def test_each_fault_becomes_one_incident_with_its_origin():
    scenario = demo_scenario()
    faults = tuple(replace(fault, after=fault.after / 100) for fault in scenario.faults)
    incidents = locate_scenario(replace(scenario, faults=faults), intervals=12).incidents
    assert [(each.origin_bus, each.origin_point) for each in incidents] == [
        ("harbour-132", None),
        ("dale-33", "dale-village"),
        ("westmoor-132", None),
    ]
    assert {seen.point: seen.direction for seen in incidents[1].points} == {
        "dale-village": "downstream",
        "westmoor-line": "downstream",
        "southfield-wind": "upstream",
    }


def test_a_fault_on_a_spur_lists_the_spur():
    scenario = Scenario(GRID, LOADS, faults=(Fault("t", 100, 0.1, 0.01),))
    assert set(locate_scenario(scenario, intervals=1).incidents[0].candidates) == {"s", "t"}


def test_dips_that_are_minutes_apart_or_at_one_point_make_no_incident():
    def dip(seconds):
        return Event(kind="dip", start=START + timedelta(seconds=seconds), duration=0.1, extreme_voltage=8000)

    events = {"A": [dip(0), dip(1), dip(600)], "works": [dip(120), dip(600.5)]}
    (incident,) = locate_records(GRID, {point.id: [] for point in GRID.points}, events=events).incidents
    assert incident.start == START + timedelta(seconds=600)


def test_the_demo_names_its_sources():
    location = locate_scenario(demo_scenario(), intervals=1008)
    assert [(source.bus, source.monitored) for source in location.sources] == [
        ("steelworks-132", True),
        ("quarry-33", False),
        ("southfield-33", True),
    ]
    assert listed(location.sources[1]) == {"quarry-33"}
