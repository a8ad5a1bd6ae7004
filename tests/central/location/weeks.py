"""Small networks whose answers can be worked out by hand, and ways to put a week before the locator."""

import numpy as np

from benchmarks.location_weeks import SPAN, START, from_pst
from benchmarks.signature_location import located
from pqnet.simulator.dips import simulate_events
from pqnet.simulator.records import simulate_records
from pqnet.simulator.simulation import Simulation
from pqnet_central.analysis.location.locator import locate
from pqnet_central.analysis.location.observations import FIELDS, observe
from pqnet_schema.network import Network
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.signatures import from_text


def network(branches, points, *, infeeds=("a",), kv=20, **settings):
    """Branches are "from-to" with X in per unit (None: unknown). Points are buses, or tables of settings."""
    ends = {name: name.split("-") for name in branches}
    buses = dict.fromkeys([*infeeds, *(bus for pair in ends.values() for bus in pair)])
    points = [{"id": point.upper(), "bus": point} if isinstance(point, str) else point for point in points]
    return Network.model_validate(
        {
            "bus": [{"id": bus, "kv": kv} for bus in buses],
            "branch": [
                {"id": name, "from": ends[name][0], "to": ends[name][1], "r_pu": x and x / 10, "x_pu": x}
                for name, x in branches.items()
            ],
            "infeed": [{"bus": bus, "r_pu": 0.01, "x_pu": 0.1} for bus in infeeds],
            "point": [{"nominal_voltage": kv * 1000 / 3**0.5, **settings, **point} for point in points],
        }
    )


def switching(seed):
    random = np.random.default_rng(seed)
    return np.cumsum(random.random(SPAN.intervals) < 0.1) % 2 * random.uniform(0.6, 1, SPAN.intervals)


def wandering(seed, lowest=0.3):
    """Never at rest, and without two clear levels, as wind is."""
    drift = np.convolve(np.random.default_rng(seed).normal(size=SPAN.intervals + 7), np.ones(8), "valid")
    return lowest + (1 - lowest) * (drift - drift.min()) / np.ptp(drift)


def summed(*sources, background=0.1, exponent=2):
    """Pst from (Pst at each point, activity) pairs, by the summation law, with 2 % meter error."""
    total = sum(np.outer(pattern, activity) ** exponent for pattern, activity in sources)
    random = np.random.default_rng(0)
    floor = background * random.lognormal(0, 0.15, total.shape)
    return (total + floor**exponent) ** (1 / exponent) * random.normal(1, 0.02, total.shape)


def locate_pst(grid, pst, **options):
    return locate(grid, from_pst(grid.points, pst), **options)


def _observed(grid, records):
    columns = {point: RecordColumns.from_records(each, FIELDS) for point, each in records.items()}
    return observe(SPAN, grid.points, columns)


def locate_records(grid, records, **options):
    return locate(grid, _observed(grid, records), **options)


def locate_signed_records(grid, records):
    signatures = {
        point: {slot: from_text(record.signature) for slot, record in enumerate(own) if record.signature}
        for point, own in records.items()
    }
    return located(grid, _observed(grid, records), signatures)[0]


def locate_scenario(scenario, intervals=288, change=lambda records: None):
    simulation = Simulation(scenario, START, intervals)
    records = simulate_records(simulation)
    change(records)
    return locate_records(scenario.network, records, events=simulate_events(simulation))


def listed(source):
    return {candidate.bus for candidate in source.candidates}
