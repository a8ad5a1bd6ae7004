"""Two field studies, rebuilt as circuits. The impedances are our own; the conclusions are the papers'.

Axelberg, "Measurement Methods for Calculating of the Direction to a Flicker Source", section 5.6, and Geiger,
"A Method to Discriminate Between Flicker Sources", section 6.2.
"""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.location_weeks import START
from pqnet.simulator.records import simulate_records
from pqnet.simulator.scenario import FlickerSource, Load, Scenario
from pqnet.simulator.simulation import Simulation
from pqnet.simulator.waveforms import write_recording
from pqnet_central.analysis.location.results import Location
from pqnet_central.store.network import store_network
from pqnet_central.store.tokens import create_token
from tests.central.location.weeks import locate_records, locate_signed_records, network
from tests.centre import running_centre


@pytest.fixture(
    params=["quick records", "with signatures", pytest.param("real agents", marks=pytest.mark.long)]
)
def measure(request, tmp_path):
    """Gives a scenario's records by point, and its location."""

    def quickly(simulation):
        records = simulate_records(simulation)
        return records, locate_records(simulation.scenario.network, records)

    def signed(simulation):
        records = simulate_records(simulation, signatures=True)
        return records, locate_signed_records(simulation.scenario.network, records)

    def through_agents(simulation):
        with running_centre(request.getfixturevalue("databases"), tmp_path) as centre:
            with centre.engine.begin() as connection:
                store_network(connection, simulation.scenario.network)
                token = create_token(connection, [point.id for point in simulation.points]).secret
            for point in simulation.points:
                begins, seconds = START - timedelta(minutes=1), 600 * simulation.intervals + 70
                file = write_recording(
                    tmp_path / "site.cfg", simulation, point.id, begins, seconds, rate=1200
                )
                options = [
                    "--point",
                    point.id,
                    "--nominal-voltage",
                    point.nominal_voltage,
                    "--current-wiring",
                    "1,2,3",
                ]
                shipping = ["--central", centre.url, "--spool", tmp_path / point.id, "--simulated"]
                centre.pqnet("agent", file, *options, *shipping, env={"PQNET_TOKEN": token})
                file.with_suffix(".dat").unlink()
            records = {p.id: [r for r in centre.records(p.id) if r.start >= START] for p in simulation.points}
            return records, Location.model_validate(centre.pqnet.json("locate", "--week", "2026-W02"))

    way = {"quick records": quickly, "with signatures": signed, "real agents": through_agents}[request.param]
    return lambda scenario: way(Simulation(scenario, START, intervals=len(scenario.sources[0].schedule)))


def series(records, field):
    return np.array([np.mean(np.array(getattr(record, field), dtype=float)) for record in records])


def test_sandviken(measure):
    sandviken = np.array([1, 0.9, 0.8, 1, 0, 0, 0, 0, 0, 0, 0, 0.9, 1, 0.8, 1, 0.9])
    hofors = np.array([0, 0, 0, 0, 0, 0, 0, 1, 0.9, 1, 0.8, 0.9, 0, 0, 0, 0])
    grid = network(
        {"forsbacka-sandviken": 0.03, "stackbo-sandviken": 0.2, "sandviken-hofors": 0.06},
        [
            {"id": "furnace", "bus": "sandviken", "feeder": "steelworks"},
            {"id": "forsbacka", "bus": "sandviken", "branch": "forsbacka-sandviken"},
            {"id": "hofors", "bus": "sandviken", "branch": "sandviken-hofors"},
        ],
        infeeds=("forsbacka", "stackbo"),
        kv=130,
    )
    sources = (
        FlickerSource("sandviken", "furnace", 2, 30, 15, "steelworks", tuple(sandviken)),
        FlickerSource("hofors", "furnace", 1.5, 15, 8, None, tuple(hofors)),
    )
    loads = (Load("hofors", 25, 10), Load("sandviken", 5, 3, feeder="steelworks"))
    records, location = measure(Scenario(grid, loads, sources, background=0.05))

    power = {point: series(each, "flicker_power") for point, each in records.items()}
    alone, idle = (sandviken > 0) & (hofors == 0), sandviken + hofors == 0
    assert (power["furnace"][alone] < 0).all()
    assert (power["forsbacka"][alone] < 0).all()
    assert np.abs(power["furnace"][idle]).max() < 0.01 * np.abs(power["furnace"][alone]).min()
    assert (power["hofors"][alone] > 0).all()
    assert (power["hofors"][hofors > 0] < 0).all()
    assert [(source.bus, source.feeder_point) for source in location.sources] == [
        ("sandviken", "furnace"),
        ("hofors", None),
    ]
    assert location.sources[0].shares["furnace"] > 0.8
    assert (location.traces[0].point, set(location.traces[0].path)) == (
        "furnace",
        {"sandviken", "forsbacka", "hofors"},
    )


def test_two_furnaces_in_their_four_states(measure):
    levels = np.tile([1, 0.85, 0.95, 0.8], 4)
    third, fourth = np.repeat([1, 1, 0, 0], 4) * levels, np.repeat([1, 0, 1, 0], 4) * levels[::-1]
    points = [{"id": f"eaf{n}", "bus": f"mill{n}", "feeder": "furnace"} for n in (3, 4)]
    grid = network({"a-mill3": 0.02, "a-mill4": 0.03}, points, kv=115, nominal_frequency=60)
    sources = (
        FlickerSource("mill3", "furnace", 1.5, 25, 12, "furnace", tuple(third)),
        FlickerSource("mill4", "furnace", 1.3, 20, 10, "furnace", tuple(fourth)),
    )
    loads = tuple(Load(bus, 3, 1, feeder="furnace") for bus in ("mill3", "mill4"))
    # Geiger's two-bus power flow takes the supply to be at its nominal voltage.
    records, location = measure(Scenario(grid, loads, sources, background=0.05, supply_voltage=1))

    assert [(source.bus, source.feeder_point) for source in location.sources] == [
        ("mill3", "eaf3"),
        ("mill4", "eaf4"),
    ]
    for source, own, other in zip(
        location.sources, (third > 0, fourth > 0), (fourth > 0, third > 0), strict=True
    ):
        mine = records[source.feeder_point]
        total = series(mine, "pst")
        measured = "pst_discriminated" if mine[0].pst_discriminated else "pst_emission"
        alone = series(mine, measured)
        assert ((alone / total)[own & other] < 0.95).all()
        assert ((alone / total)[own & other] > 0.5).all()
        assert (alone / total)[own & ~other] == pytest.approx(1, abs=0.07)
        assert ((alone / total)[~own & other] < 0.3).all()
        assert max(alone[~own & ~other].max(), total[~own & ~other].max()) < 0.15
        located = np.array(source.activity[: len(total)]) / total
        assert ((located[own & other] > 0.5) & (located[own & other] < 0.95)).all()
        assert located[own & ~other] == pytest.approx(1, abs=0.07)
        assert (located[~own & other] < 0.3).all()
