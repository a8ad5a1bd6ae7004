"""Seeded grids and weeks for judging source location; the benchmarks and the tests share them."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pqnet.simulator.circuit import Circuit
from pqnet.simulator.flicker import measure_flicker, true_shares
from pqnet.simulator.scenario import FlickerSource, Load, Scenario
from pqnet.simulator.simulation import Simulation
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.grids.files import read_grid
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Week

START = datetime(2026, 1, 5, tzinfo=UTC)
SPAN = Week(START.date()).span()
# Sources give Pst 1 to 3 at their own bus; one that no monitor sees at this Pst is raised until one does.
LEAST_SEEN = 0.5


@dataclass(frozen=True)
class Case:
    """`network` is what the locator is told; `buses` and `shares` (sources x points) are the truth.

    `exponent` is given where the true shares are not of Pst squared.
    """

    network: Network
    observations: Observations
    buses: list
    shares: np.ndarray
    exponent: float | None = None


def pandapower_grid(name):
    """A grid that ships with pandapower, such as `power_system_test_case_jsons/case118`."""
    return read_grid(Path(find_spec("pandapower").origin).parent / "networks" / f"{name}.json")


def made_up_grid(size, *, meshed, seed=0):
    """Buses scattered on a plane, each tied to the nearest earlier one; a mesh has more ties and infeeds."""
    random = np.random.default_rng(seed)
    places = random.random((size, 2)) * np.sqrt(size)
    places = places[np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1))]
    branches = []
    for bus in range(1, size):
        distances = np.linalg.norm(places[:bus] - places[bus], axis=1)
        for other in np.argsort(distances)[: 1 + (meshed and random.random() < 0.6)]:
            x = 0.02 + 0.08 * distances[other]
            r = x * (random.uniform(0.1, 0.35) if meshed else random.uniform(0.5, 1.2))
            branches.append(
                {"id": f"{other}-{bus}", "from": str(other), "to": str(bus), "r_pu": r, "x_pu": x}
            )
    fed = random.choice(size, size // 5, replace=False) if meshed else [0]
    infeeds = [{"bus": str(bus), "r_pu": 0.01, "x_pu": random.uniform(0.08, 0.3)} for bus in fed]
    buses = [{"id": str(bus), "kv": 110 if meshed else 20} for bus in range(size)]
    return Network.model_validate({"bus": buses, "branch": branches, "infeed": infeeds})


def simulated_week(grid, seed, sources, *, currents, least_seen=LEAST_SEEN, turning=0):
    """The simulator's week. With `currents`, half the points are on feeders and a quarter on branches.

    Each source's power angle turns by `turning` degrees between its lowest level and its highest.
    """
    random = np.random.default_rng(seed)
    network = _with_points(grid, currents, random)
    chosen = [
        FlickerSource(
            grid.buses[bus].id,
            random.choice(["furnace", "welder", "wind", "crusher"]),
            pst=random.uniform(1, 3),
            feeder="metered" if random.random() < 0.5 else None,
        )
        for bus in random.choice(len(grid.buses), sources, replace=False)
    ]
    scenario = Scenario(
        network, _loads(network, random), tuple(chosen), background=random.uniform(0.08, 0.15)
    )
    simulation = Simulation(scenario, START, seed=seed)
    active, reactive = (response[:, :sources, None] for response in simulation.relative_voltage())
    power = simulation.power[:sources]
    power *= np.exp(1j * np.radians(turning) * (simulation.levels - 1))
    seen = np.quantile(np.abs(active * power.real + reactive * power.imag).max(axis=0), 0.95, axis=1)
    power *= np.maximum(1, least_seen / seen)[:, None]
    flicker = measure_flicker(simulation)
    observations = from_pst(network.points, flicker.pst)
    if currents:
        metered = np.array([[1 if p.branch or p.feeder else np.nan] for p in network.points])
        siemens = metered * np.array(
            [[amperes / volts] for volts, amperes in map(simulation.bases, network.points)]
        )
        active, reactive = (
            flicker.covariances[name] / flicker.covariances["uu"] * siemens for name in ("up", "uq")
        )
        observations = replace(observations, active=active, reactive=reactive)
    return Case(misjudged(network, random), observations, [x.bus for x in chosen], true_shares(simulation))


def bus_impedances(grid):
    """The inverse of the nodal admittance matrix, in the order of the buses."""
    number = {bus.id: index for index, bus in enumerate(grid.buses)}
    nodal = np.zeros((len(number),) * 2, complex)
    for branch in grid.branches:
        ends = [number[branch.from_bus], number[branch.to_bus]]
        nodal[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / complex(branch.r_pu, branch.x_pu)
    for infeed in grid.infeeds:
        nodal[number[infeed.bus], number[infeed.bus]] += 1 / complex(infeed.r_pu, infeed.x_pu)
    return np.linalg.inv(nodal)


def formula_week(
    grid, seed, sources, *, exponent=2, background=0.1, error=0.02, habit="switching", wrong=0.1
):
    """A week from the summation law and |Z| alone, which shares nothing with the simulator."""
    random = np.random.default_rng(seed)
    network = _with_points(grid, False, random)
    number = {bus.id: index for index, bus in enumerate(grid.buses)}
    buses = random.choice(len(number), sources, replace=False)
    z = np.abs(bus_impedances(grid))
    reach = (z[:, buses] / z[buses, buses] * random.uniform(1, 3, sources))[
        [number[p.bus] for p in network.points]
    ]
    reach *= np.maximum(1, LEAST_SEEN / reach.max(axis=0))
    parts = (reach.T[:, :, None] * _activity(habit, sources, random)[:, None, :]) ** exponent
    shape = (len(network.points), SPAN.intervals)
    daily = 1 + 0.25 * np.sin(np.arange(SPAN.intervals) * 2 * np.pi / 144)
    floor = background * random.uniform(0.7, 1.3, (shape[0], 1)) * daily * random.lognormal(0, 0.2, shape)
    total = parts.sum(axis=0) + floor**exponent
    pst = total ** (1 / exponent) * random.normal(1, error, shape) * random.uniform(0.98, 1.02, (shape[0], 1))
    truth = [grid.buses[bus].id for bus in buses], parts.sum(axis=2) / total.sum(axis=1)
    return Case(
        misjudged(network, random, wrong),
        from_pst(network.points, pst),
        *truth,
        None if exponent == 2 else exponent,
    )


def from_pst(points, pst):
    """Observations of meters that give one phase's Pst and nothing else."""
    return from_phases(points, np.stack([pst, pst * np.nan, pst * np.nan], axis=2))


def from_phases(points, phases):
    """Observations of meters that give nothing but Pst, as points x intervals x phases."""
    nothing, never = np.full(phases.shape[:2], np.nan), np.zeros(phases.shape[:2], bool)
    return Observations(SPAN, points, phases, never, *[nothing] * 5, never, never, simulated=True)


def misjudged(network, random, wrong=0.1):
    """Every resistance and reactance off by up to that fraction."""

    def off(element):
        r, x = random.uniform(1 - wrong, 1 + wrong, 2)
        return element.model_copy(update={"r_pu": element.r_pu * r, "x_pu": element.x_pu * x})

    return network.model_copy(
        update={"branches": tuple(map(off, network.branches)), "infeeds": tuple(map(off, network.infeeds))}
    )


def damaged(case, seed):
    """A tenth of the records lost, a day at one point, 2 % of the week flagged, and one meter reversed.

    The reversed meter is the one with currents that sees the most flicker.
    """
    random, seen = np.random.default_rng([seed, 1]), case.observations
    loudest = np.argsort(-np.nanmean(seen.pst, axis=1))
    flagged = (random.random(SPAN.intervals) < 0.02) & (random.random(seen.flagged.shape) < 0.5)
    gone = (random.random(flagged.shape) < 0.1) | flagged
    gone[loudest[0], 300:444] = True
    sign = np.where(gone, np.nan, 1)
    sign[next(row for row in loudest if np.isfinite(seen.active[row]).any())] *= -1
    # Meters that were not flagged still feel the dip.
    pst = np.where(gone[:, :, None], np.nan, seen.phase_pst + flagged.any(axis=0)[:, None] * 1.5)
    changes = {
        "phase_pst": pst,
        "flagged": flagged,
        "active": seen.active * sign,
        "reactive": seen.reactive * sign,
    }
    return replace(case, observations=replace(seen, **changes))


def _with_points(grid, currents, random):
    points = []
    for index in sorted(random.choice(len(grid.buses), round(0.25 * len(grid.buses)), replace=False)):
        bus, draw = grid.buses[index], random.random()
        branches = [b.id for b in grid.branches if bus.id in (b.from_bus, b.to_bus)]
        branch = branches[random.integers(len(branches))]
        measures = (
            {} if not currents or draw > 0.75 else {"feeder": "metered"} if draw < 0.5 else {"branch": branch}
        )
        points.append(
            Point(id=f"at-{bus.id}", bus=bus.id, nominal_voltage=bus.kv * 1000 / 3**0.5, **measures)
        )
    return grid.model_copy(update={"points": tuple(points)})


def _loads(network, random):
    """One on every bus, together pulling the weakest down by about 4 %."""
    sizes = random.uniform(0.3, 1, len(network.buses))
    kinds = random.choice(["passive", "motor", "drive"], len(sizes), p=[0.7, 0.15, 0.15])

    def loads(mw):
        each = zip(network.buses, mw * sizes, kinds, strict=True)
        return tuple(Load(bus.id, size, 0.3 * size, kind, "metered") for bus, size, kind in each)

    voltage = np.abs(Circuit(Scenario(network, loads(0.01))).steady.voltage)
    return loads(0.01 * 0.04 / (1.04 - voltage.min()))


def _activity(habit, sources, random):
    shape = (sources, SPAN.intervals)
    switching = np.cumsum(random.random(shape) < 0.08, axis=1) % 2
    level = random.uniform(0.6, 1, shape)
    return {
        "switching": switching * level,
        "always on": 0.7 * random.lognormal(0, 0.25, shape),
        "same shifts": (np.arange(SPAN.intervals) % 144 < 90) * level,
        "in step": (switching * level)[:1].repeat(sources, axis=0),
        "taking turns": (np.arange(SPAN.intervals) // 9 % max(sources, 1) == np.arange(sources)[:, None])
        * level,
        "steady": 0.8 * np.ones(shape),
    }[habit]
