"""The weekly job and `pqnet locate`, on a real store and a real worker."""

from datetime import UTC, date, datetime

import pytest
from pqnet_central.jobs.location import JOBS
from sqlalchemy import func, select

from benchmarks.location_weeks import START
from pqnet.processes import worker_process
from pqnet.simulator.demo_grid import demo_scenario
from pqnet.simulator.dips import simulate_events
from pqnet.simulator.records import simulate_records
from pqnet.simulator.simulation import Simulation
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.store.events import store_events
from pqnet_central.store.locations import load_location
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock, Work
from pqnet_schema.db import location as tables
from pqnet_schema.records import Record

MONDAY = date(2026, 1, 5)
LATER = Clock(datetime(2026, 2, 1, tzinfo=UTC))
SOURCES = ["steelworks-132", "quarry-33", "southfield-33"]


@pytest.fixture
def stored(engine):
    """Three days of the demo."""
    simulation = Simulation(demo_scenario(), START, intervals=432)
    events = simulate_events(simulation)
    with engine.begin() as connection:
        store_network(connection, simulation.scenario.network)
        for point, records in simulate_records(simulation).items():
            store_records(connection, point, records)
            store_events(connection, point, events[point])
    return simulation


def test_a_worker_locates_a_closed_week_once_and_again_after_a_change(
    stored, engine, database_url, broker_url
):
    (job,) = JOBS

    def due(clock=LATER):
        with engine.connect() as connection:
            return job.due(connection, clock)

    assert due(Clock(stored.time(500))) == []
    with worker_process(database_url, broker_url):
        work_off(engine, broker_url, jobs=["locate"], timeout=300)
    assert due() == []
    with engine.begin() as connection:
        store_records(connection, "city-homes", [Record(start=stored.time(600), pst=[0.2])])
    assert due() == [Work(MONDAY)]
    job.run(engine, Work(MONDAY), LATER)
    with engine.begin() as connection:
        assert {source.bus for source in load_location(connection, MONDAY).sources} == set(SOURCES)
        counts = {
            tables.flicker_source: 3,
            tables.source_share: 24,
            tables.flicker_flow: 7,
            tables.incident: 1,
        }
        for table, count in counts.items():
            assert connection.scalar(select(func.count()).select_from(table)) == count
        network = stored.scenario.network
        longer = network.branches[0].model_copy(update={"x_pu": 0.05})
        store_network(connection, network.model_copy(update={"branches": (longer,)}))
    assert due() == [Work(MONDAY)]


def test_the_command_prints_json_and_words_and_stores_only_the_plain_result(stored, pqnet, engine):
    tried = pqnet.json("locate", "--week", "2026-W02", "--exponent", 3)
    assert tried["exponent"] == 3
    assert {source["bus"] for source in tried["sources"]} == set(SOURCES)
    assert {"from", "to", "coefficient"} <= tried["transfer"][0].keys()
    furnace = next(source for source in tried["sources"] if source["bus"] == "steelworks-132")
    assert {(each["point"], each["limit"]) for each in furnace["relief"] if each["failing"]} >= {
        ("steelworks-furnace", 0.6)
    }
    with engine.connect() as connection:
        assert load_location(connection, MONDAY) is None
    assert "quarry-33, which has no monitor" in pqnet("locate").stdout
    with engine.connect() as connection:
        assert load_location(connection, MONDAY).simulated


def test_no_data_and_bad_options(pqnet):
    assert pqnet.json("locate", "--from", "2026-01-07")["outcome"] == "insufficient_data"
    assert "no records" in pqnet("locate", status=2).stderr
    assert "from 1 to 4" in pqnet("locate", "--exponent", "nan", status=2).stderr
