"""The demo's input: the network, a simulated week, and recordings and tokens for the agents."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine

from pqnet.simulator.demo_grid import two_furnace_scenario
from pqnet.simulator.dips import simulate_events
from pqnet.simulator.records import simulate_records
from pqnet.simulator.simulation import Simulation
from pqnet.simulator.waveforms import write_recording
from pqnet_central.store.events import store_events
from pqnet_central.store.network import load_network, store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.tokens import create_token
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from pqnet_schema.records import INTERVAL_SECONDS

FURNACE_POINTS, TOWN = ("steelworks-furnace", "southfield-furnace"), "city-homes"
AGENT_POINTS = (FURNACE_POINTS[0], TOWN)
"""A feeder that causes flicker, and one that only suffers it."""

_LEAD_IN = timedelta(seconds=40)
_RECORDING_SECONDS = _LEAD_IN.seconds + INTERVAL_SECONDS + 5


@dataclass(frozen=True)
class AgentInput:
    point: str
    nominal_voltage: float
    path: Path
    token_file: Path


class DemoWeek:
    """The last closed week. Agents measure the furnace's worst ten minutes; the rest is computed directly."""

    def __init__(self) -> None:
        self.week = Week.containing(current_clock().closed_until.astimezone(UTC)).shifted(-1)
        self._scenario = two_furnace_scenario()
        self._simulation = Simulation(self._scenario, self.week.span().start)
        self._records = simulate_records(self._simulation, signatures=True)
        unflagged = (record for record in self._records[AGENT_POINTS[0]] if not record.flagged)
        self.measured_start: datetime = max(unflagged, key=lambda record: record.pst or []).start

    def load_network(self, engine: Engine) -> None:
        network = self._scenario.network
        with engine.begin() as connection:
            if _names(load_network(connection)) - _names(network):
                raise InputError(
                    "this store holds another network, which the demo would mix with its invented one; "
                    "give the demo an empty --data-dir, and unset PQNET_DATABASE_URL"
                )
            store_network(connection, network)

    def store_history(self, engine: Engine) -> int:
        """Returns the number of records."""
        events, count = simulate_events(self._simulation), 0
        for point, records in self._records.items():
            if point in AGENT_POINTS:
                records = [record for record in records if record.start != self.measured_start]
            with engine.begin() as connection:
                count += len(store_records(connection, point, records))
                store_events(connection, point, events[point])
        return count

    def record(self, engine: Engine, point_id: str, folder: Path) -> AgentInput:
        """Write the point's waveforms as COMTRADE, and a token beside them."""
        folder.mkdir(parents=True, exist_ok=True)
        start = self.measured_start - _LEAD_IN
        path = write_recording(
            folder / f"{point_id}.cfg", self._simulation, point_id, start, _RECORDING_SECONDS
        )
        token_file = path.with_suffix(".token")
        token_file.touch(mode=0o600)
        with engine.begin() as connection:
            token_file.write_text(create_token(connection, [point_id], name="demo").secret)
        point = next(point for point in self._scenario.network.points if point.id == point_id)
        return AgentInput(point_id, point.nominal_voltage, path, token_file)


def _names(network: Network) -> set[str]:
    return {point.id for point in network.points} | {bus.id for bus in network.buses}
