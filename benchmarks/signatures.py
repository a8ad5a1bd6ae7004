"""How well flicker signatures measure shares and find sources. Prints the tables of docs/signatures.md.

python -m benchmarks.signatures shares|agents|unmetered [--cases 20] [--first-seed 1000]
"""

from datetime import timedelta
from functools import partial

import numpy as np

from benchmarks.location import pair
from benchmarks.location_weeks import (
    LEAST_SEEN,
    SPAN,
    Case,
    _loads,
    _with_points,
    from_pst,
    misjudged,
)
from benchmarks.signature_sites import START
from pqnet.simulator.flicker import measure_flicker, true_shares
from pqnet.simulator.scenario import FlickerSource, Scenario
from pqnet.simulator.signatures import SimulatedSignatures
from pqnet.simulator.simulation import Simulation
from pqnet_central.analysis.location.locator import locate
from pqnet_central.analysis.location.observations import FIELDS, observe
from pqnet_central.analysis.signatures.findings import as_patterns, with_measurements
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_central.services.signatures import transfer_impedances
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.signatures import from_text

HABITS = ("steady", "same hours", "in step")


def located(network, observations, signatures):
    """What `pqnet locate` does, without the store. `signatures` are by point id and interval."""
    transfer = partial(transfer_impedances, network)
    measured = measure_shares(network.points, lambda point: signatures[point.id], SPAN.intervals, transfer)
    location = locate(network, observations, patterns=as_patterns(measured, observations))
    return with_measurements(location, measured, observations)


def locate_records(network, records):
    """The same from records, by point id."""
    columns = {point: RecordColumns.from_records(each, FIELDS) for point, each in records.items()}
    signatures = {
        point: {
            (each.start - START) // timedelta(minutes=10): from_text(each.signature)
            for each in of_point
            if each.signature and each.pst and not each.flagged
        }
        for point, of_point in records.items()
    }
    return located(network, observe(SPAN, network.points, columns), signatures)


def unmetered_week(grid, seed, habit):
    """One to three sources of any kind, none with a meter, and voltage monitors on a quarter of the buses."""
    random, count = np.random.default_rng(seed), 1 + seed % 3
    network, level = _with_points(grid, False, random), random.uniform(0.6, 1, (count, SPAN.intervals))
    schedules = {
        "steady": np.full(level.shape, 0.8),
        "same hours": (np.arange(SPAN.intervals) % 144 < 90) * level,
        "in step": np.tile(np.cumsum(random.random(SPAN.intervals) < 0.08) % 2 * level[0], (count, 1)),
    }[habit]
    sources = tuple(
        FlickerSource(
            grid.buses[bus].id,
            random.choice(["furnace", "welder", "wind", "crusher"]),
            pst=random.uniform(1, 3),
            schedule=tuple(schedule),
        )
        for bus, schedule in zip(random.choice(len(grid.buses), count, replace=False), schedules, strict=True)
    )
    scenario = Scenario(network, _loads(network, random), sources, background=random.uniform(0.08, 0.15))
    simulation = Simulation(scenario, START, seed=seed)
    active, reactive = (response[:, :count, None] for response in simulation.relative_voltage())
    power = simulation.power[:count]
    seen = np.quantile(np.abs(active * power.real + reactive * power.imag).max(axis=0), 0.95, axis=1)
    power *= np.maximum(1, LEAST_SEEN / seen)[:, None]
    flicker = measure_flicker(simulation)
    drawn = SimulatedSignatures(simulation, flicker)
    signatures = {point.id: dict(enumerate(drawn.of_point(row))) for row, point in enumerate(network.points)}
    observations = from_pst(network.points, flicker.pst)
    return Case(
        misjudged(network, random), observations, [x.bus for x in sources], true_shares(simulation)
    ), signatures


def listed(case, location):
    """For each true source, whether its partner among the named ones has its bus as a candidate."""
    paired = pair(case, location.sources)
    return [
        k in paired and bus in [each.bus for each in paired[k].candidates] for k, bus in enumerate(case.buses)
    ]
