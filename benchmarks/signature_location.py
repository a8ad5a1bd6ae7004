"""How often sources without a meter are listed, with signatures and by Pst alone, in simulated weeks.

python -m benchmarks.signature_location [--weeks 21] [--first-seed 1000]
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.location import GRIDS, Score
from benchmarks.location_weeks import (
    LEAST_SEEN,
    SPAN,
    START,
    Case,
    _loads,
    _with_points,
    from_pst,
    misjudged,
    pandapower_grid,
)
from pqnet.simulator.flicker import measure_flicker, true_shares
from pqnet.simulator.scenario import FlickerSource, Scenario
from pqnet.simulator.signatures import SimulatedSignatures
from pqnet.simulator.simulation import Simulation
from pqnet_central.analysis.location.locator import locate
from pqnet_central.analysis.signatures.findings import as_patterns, with_measurements
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_central.services.signatures import transfer_impedances

HABITS = ("steady", "same hours", "in step")
HEADINGS = (
    "Grid | Activity | Sources | Weeks with all listed | Listed | Count right | Shares within 10 | "
    "Median list | Pst alone: weeks | Listed | Count right | Shares within 10"
)


def located(network, observations, signatures):
    """As `pqnet locate`, without the store, and the measurement. `signatures`: by point id and interval."""
    transfer = partial(transfer_impedances, network)
    measured = measure_shares(network.points, lambda point: signatures[point.id], SPAN.intervals, transfer)
    location = locate(network, observations, patterns=as_patterns(measured, observations))
    return with_measurements(location, measured, observations), measured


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=21)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    print(f"| {HEADINGS} |\n" + "|---" * 12 + "|")
    for name, file in GRIDS.items():
        grid = pandapower_grid(file)
        for number, habit in enumerate(HABITS):
            first, scores = options.first_seed + 1000 * number, (Score(), Score())
            counts = []
            for seed in range(first, first + options.weeks):
                case, signatures = unmetered_week(grid, seed, habit)
                counts.append(len(case.buses))
                scores[0].add(case, located(case.network, case.observations, signatures)[0])
                scores[1].add(case, locate(case.network, case.observations))
            own, alone = (_cells(score, counts) for score in scores)
            length = f"{100 * np.median(scores[0].list_length):.1f} %"
            cells = [name, habit, str(len(scores[0].listed)), *own, length, *alone]
            print(f"| {' | '.join(cells)} |", flush=True)


def _cells(score, counts):
    weeks = [each.all() for each in np.split(np.array(score.listed), np.cumsum(counts)[:-1])]
    rates = weeks, score.listed, score.count_right, np.array(score.share_error) <= 0.1
    return [f"{100 * np.mean(each):.0f} %" for each in rates]


if __name__ == "__main__":
    main()
