"""One run of a scenario: who fluctuates how much in each interval, and what that does at each point."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from pqnet.simulator.circuit import Circuit, Complexes, Phasors, Terminal
from pqnet.simulator.fluctuations import POWER_ANGLES
from pqnet.simulator.habits import HABITS, Floats, daily_demand
from pqnet.simulator.scenario import FlickerSource, Scenario, SourceKind
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.records import INTERVAL_SECONDS

# Fluctuations are a little uneven between the phases.
PHASE_FACTORS = np.array([1.0, 0.95, 0.98])
_DAILY_SWING = 0.15
_FREQUENCY_SWINGS = ((0.018, 1130.0), (0.012, 9700.0), (0.008, 173.0))  # Hz, period in s


@dataclass(frozen=True)
class Response:
    """Change at each point (rows) per unit of active and of reactive power drawn by each driver (columns)."""

    to_active: Complexes
    to_reactive: Complexes

    def to(self, power: Complexes) -> Complexes:
        return self.to_active @ power.real + self.to_reactive @ power.imag


class Simulation:
    """Drivers are the scenario's sources, then its loads and infeeds, which make the background.

    `power` (drivers x intervals) is the complex power that multiplies each driver's unit fluctuation.
    Outside the `intervals` simulated, the schedules repeat.
    """

    def __init__(self, scenario: Scenario, start: datetime, intervals: int = 1008, seed: int = 0) -> None:
        if start.tzinfo is None or start.timestamp() % INTERVAL_SECONDS:
            raise InputError("a simulation starts on a 10-minute tick, given with its time zone")
        self.scenario, self.start, self.intervals, self.seed = scenario, start, intervals, seed
        self.points = scenario.network.points
        self.circuit = Circuit(scenario)
        self.hours = start.weekday() * 24 + start.hour + start.minute / 60 + np.arange(intervals) / 6
        self.terminals = [Terminal(x.bus, x.feeder) for x in scenario.connected]
        self.terminals += [Terminal(infeed.bus, None) for infeed in scenario.network.infeeds]
        self.kinds: list[SourceKind] = [source.kind for source in scenario.sources]
        self.kinds += ["furnace"] * (len(self.terminals) - len(self.kinds))

        active, reactive = self.circuit.respond(self.terminals, 1), self.circuit.respond(self.terminals, 1j)
        rows = self.circuit.point_rows
        self.voltage = Response(active.voltage[rows], reactive.voltage[rows])
        self.current = Response(active.current, reactive.current)
        random = np.random.default_rng([seed, 0])
        levels = [self._level(source, random) for source in scenario.sources]
        self.levels = np.array(levels).reshape(len(levels), intervals)
        self.power = self._fluctuating_power(self._own_response(active), self._own_response(reactive), random)
        self.steady = self._steady_state()

    def index(self, point_id: str) -> int:
        for index, point in enumerate(self.points):
            if point.id == point_id:
                return index
        raise InputError(f"the scenario has no point {point_id!r}")

    def time(self, interval: int) -> datetime:
        return self.start + timedelta(seconds=INTERVAL_SECONDS * interval)

    def bases(self, point: Point) -> tuple[float, float]:
        """The volts to earth and the amperes of one per unit at a point."""
        volts = point.nominal_voltage / (np.sqrt(3) if point.wiring == "line" else 1)
        return float(volts), float(self.scenario.network.base_mva * 1e6 / 3 / volts)

    def relative_voltage(self) -> tuple[Floats, Floats]:
        """The relative change of each point's voltage amplitude, per unit of active and reactive power."""
        voltage = self.circuit.steady.voltage[self.circuit.point_rows, None]
        return (self.voltage.to_active / voltage).real, (self.voltage.to_reactive / voltage).real

    def cycles_ahead(self, seconds: Floats) -> Floats:
        """How far the mains is ahead of a clock at nominal frequency, `seconds` after the start."""
        ahead = np.zeros_like(seconds)
        for hertz, period in _FREQUENCY_SWINGS:
            ahead += hertz * period / (2 * np.pi) * np.sin(2 * np.pi * seconds / period)
        return ahead

    def _level(self, source: FlickerSource, random: np.random.Generator) -> Floats:
        if source.schedule is None:
            return HABITS[source.kind](self.hours, random)
        return np.resize(np.array(source.schedule, dtype=float), self.intervals)

    def _own_response(self, change: Phasors) -> Floats:
        rows = [self.circuit.row[terminal.bus] for terminal in self.terminals]
        own: Floats = (change.voltage[rows, np.arange(len(rows))] / self.circuit.steady.voltage[rows]).real
        return own

    def _fluctuating_power(self, active: Floats, reactive: Floats, random: np.random.Generator) -> Complexes:
        sources = self.scenario.sources
        small = len(self.terminals) - len(sources)
        angle = np.radians([POWER_ANGLES[source.kind] for source in sources] + [60.0] * small)
        for_pst_one = np.exp(1j * angle) / np.abs(active * np.cos(angle) + reactive * np.sin(angle))
        to_active, to_reactive = self.relative_voltage()
        everywhere = (to_active * for_pst_one.real + to_reactive * for_pst_one.imag)[:, len(sources) :]
        usual = self.scenario.background / np.median(np.linalg.norm(everywhere, axis=1))
        background = usual * (1 + 0.25 * daily_demand(self.hours))
        pst = np.vstack(
            [
                self.levels * np.array([source.pst for source in sources])[:, None],
                background * random.lognormal(0, 0.2, (small, self.intervals)),
            ]
        )
        power: Complexes = (
            pst * for_pst_one[:, None] * np.exp(1j * random.normal(0, np.radians(4), pst.shape))
        )
        return power

    def mean_power(self) -> Complexes:
        """What each driver draws on average in each interval, in per unit."""
        sources = self.scenario.sources
        power = np.zeros(self.power.shape, complex)
        full = (
            np.array([complex(x.mw, x.mvar) for x in self.scenario.connected])
            / self.scenario.network.base_mva
        )
        power[: len(sources)] = full[: len(sources), None] * np.sqrt(self.levels)
        power[len(sources) : len(full)] = full[len(sources) :, None] * self.demand()
        return power

    def demand(self) -> Floats:
        """The loads' demand in each interval, as a multiple of what the scenario gives."""
        return 1 + _DAILY_SWING * daily_demand(self.hours)

    def _steady_state(self) -> Phasors:
        """Each point's mean voltage and current in each interval."""
        change = self.mean_power()
        # The circuit's operating point already holds the loads' average.
        change[len(self.scenario.sources) :] *= 1 - 1 / self.demand()
        steady = self.circuit.steady
        return Phasors(
            steady.voltage[self.circuit.point_rows, None] + self.voltage.to(change),
            steady.current[:, None] + self.current.to(change),
        )
