"""Signatures cannot name a source without a meter that only one busbar sees. Pst must then still count."""

import numpy as np
import pytest

from benchmarks.location_weeks import START
from pqnet.simulator.records import simulate_records
from pqnet.simulator.scenario import FlickerSource, Load, Scenario
from pqnet.simulator.simulation import Simulation
from tests.central.location.weeks import locate_signed_records, network

INTERVALS = np.arange(288)
GRID = network(
    {"a-mill": 0.03},
    [{"id": name, "bus": "mill", "feeder": name} for name in ("furnace", "offices", "pumps")],
)


def sources_found(*sources, first_signed=0):
    loads = tuple(Load("mill", 5, 3, feeder=point.feeder) for point in GRID.points)
    simulation = Simulation(Scenario(GRID, loads, sources, background=0.1), START, len(INTERVALS))
    records = simulate_records(simulation, signatures=True)
    for own in records.values():
        own[:first_signed] = [each.model_copy(update={"signature": None}) for each in own[:first_signed]]
    return [source.feeder_point for source in locate_signed_records(GRID, records).sources]


def furnace(feeder, working):
    return FlickerSource("mill", "furnace", 2, 30, 15, feeder, tuple(1.0 * working))


def test_a_source_on_a_feeder_without_a_meter_is_found():
    assert sources_found(furnace(None, INTERVALS % 48 < 20)) == [None]


def test_it_is_found_beside_a_larger_one_with_a_meter():
    metered, other = furnace("furnace", INTERVALS % 48 < 30), furnace(None, INTERVALS % 48 > 38)
    assert sources_found(metered, other) == ["furnace", None]


@pytest.mark.parametrize("first_signed", [0, 144], ids=["always signed", "agents upgraded midway"])
def test_one_source_stays_one(first_signed):
    assert sources_found(furnace("furnace", INTERVALS % 48 < 10), first_signed=first_signed) == ["furnace"]
