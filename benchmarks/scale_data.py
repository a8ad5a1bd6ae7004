"""A large network with a week of full records at every point, made by cloning the demo's eight points."""

import json
import zlib
from datetime import UTC, datetime

import numpy as np

from benchmarks.location_weeks import made_up_grid
from pqnet.simulator.demo_grid import demo_scenario
from pqnet.simulator.dips import simulate_events
from pqnet.simulator.records import simulate_records
from pqnet.simulator.simulation import Simulation
from pqnet_central.store.events import store_events
from pqnet_central.store.records import store_new_columns
from pqnet_edge.spool.items import item_json
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from pqnet_schema.record_arrays import field_value, flatten
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES
from pqnet_schema.wire import MAX_EVENTS

WEEK = Week.containing(datetime.now(UTC)).shifted(-2)
BATCH = MAX_EVENTS


class Template:
    """One point's week. Its batches are compressed once, up to the point's id, which comes last."""

    def __init__(self, point, records, events):
        self.point, self.records, self.events = point, records, events
        self._batches = []
        for first in range(0, len(records), BATCH):
            listed = [
                b",".join(map(item_json, items)).decode()
                for items in (records[first : first + BATCH], [] if first else events)
            ]
            packer = zlib.compressobj(3, wbits=31)
            text = f'{{"version":1,"origin":"simulation","records":[{listed[0]}],"events":[{listed[1]}],'
            self._batches.append((packer.compress(text.encode()), packer))

    def bodies(self, point_id):
        ending = json.dumps(
            {"point": point_id, "heartbeat": {"sent_at": datetime.now(UTC).isoformat(), "version": "0"}}
        )
        for head, packer in self._batches:
            packer = packer.copy()
            yield head + packer.compress(ending[1:].encode()) + packer.flush()


def templates(most=None):
    scenario = demo_scenario()
    simulation = Simulation(scenario, WEEK.span().start)
    records, events = simulate_records(simulation), simulate_events(simulation)
    return [
        Template(point, _filled(records[point.id], seed), events[point.id])
        for seed, point in enumerate(scenario.network.points[:most])
    ]


def _filled(records, seed):
    """With a value in every place, and all the digits that the meter gives."""
    random = np.random.default_rng(seed)
    columns = {}
    for name, quantity in QUANTITIES.items():
        values = flatten(records, [quantity]) * random.uniform(
            1 - 1e-6, 1, (len(records), len(quantity.columns))
        )
        filler = random.uniform(0.1, 0.2, values.shape) + (49.85 if name == "frequency_10s" else 0)
        if name == "signalling_frequency":
            filler[:] = 216.67  # A carrier that changed would leave the week without a verdict.
        columns[name] = np.where(np.isnan(values), filler, values).reshape(len(records), *quantity.shape)
    columns |= {"u_rms_min": 0.99 * columns["u_rms"], "u_rms_max": 1.01 * columns["u_rms"]}
    return [
        record.model_copy(
            update={name: field_value(QUANTITIES[name], each[row], 3) for name, each in columns.items()}
        )
        for row, record in enumerate(records)
    ]


def store_weeks(connection, point_ids, weeks, held_back=0):
    """Straight into the store, but for each week's last `held_back` records."""
    columns = [RecordColumns.from_records(week.records[: len(week.records) - held_back]) for week in weeks]
    for index, point_id in enumerate(point_ids):
        store_new_columns(connection, point_id, columns[index % len(weeks)])
        store_events(connection, point_id, weeks[index % len(weeks)].events)


def national_network(size, weeks):
    """A bus for each point, all judged by EN 50160."""
    grid = made_up_grid(size, meshed=True).model_dump(by_alias=True)
    places = np.random.default_rng(1).uniform((36, 26), (42, 44), (size, 2))
    points = []
    for index, (bus, (latitude, longitude)) in enumerate(zip(grid["bus"], places, strict=True)):
        like = weeks[index % len(weeks)].point
        bus |= {"kv": like.line_kv, "latitude": latitude, "longitude": longitude}
        points.append(
            {"id": f"p{index:04}", "bus": bus["id"], "feeder": "load"}
            | like.model_dump(include={"nominal_voltage", "load_type"})
        )
    return Network.model_validate(grid | {"point": points})
