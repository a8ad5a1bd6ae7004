"""What a flickermeter would read in each interval, from the variances alone, and whose flicker it is."""

from dataclasses import dataclass

import numpy as np

from pqnet.simulator.circuit import Complexes, Terminal
from pqnet.simulator.fluctuations import weighted_variance
from pqnet.simulator.habits import Floats
from pqnet.simulator.simulation import Simulation

_Pair = tuple[Floats, Floats]


@dataclass(frozen=True)
class Flicker:
    """Points x intervals, for the first phase, in per unit. Covariances are named as in a record."""

    pst: Floats
    covariances: dict[str, Floats]
    supply_impedance: Complexes

    def feeder_share(self) -> Floats:
        z = self.supply_impedance[:, None]
        return -(z.real * self.covariances["up"] + z.imag * self.covariances["uq"]) / self.covariances["uu"]

    def feeder_emission(self) -> Floats:
        """The variance that the measured current alone would cause, as a part of the voltage's."""
        r, x = self.supply_impedance.real[:, None], self.supply_impedance.imag[:, None]
        cov = self.covariances
        return np.maximum(r * r * cov["pp"] + 2 * r * x * cov["pq"] + x * x * cov["qq"], 0) / cov["uu"]


def measure_flicker(simulation: Simulation) -> Flicker:
    """Independent fluctuations add in variance, and so, nearly, in Pst squared."""
    relative = simulation.relative_voltage()
    random = np.random.default_rng([simulation.seed, 1])
    error, points = simulation.scenario.meter_error, len(simulation.points)
    gain = 1 + random.uniform(-error, error, (points, 1))
    gain = gain * (1 + random.normal(0, error, (points, simulation.intervals)))
    pst = np.sqrt(_summed(relative, relative, simulation.power)) * gain

    power = simulation.power * np.sqrt([weighted_variance(kind) for kind in simulation.kinds])[:, None]
    signals = weighted_signals(simulation)
    covariances = {
        a + b: _summed(signals[a], signals[b], power) * gain**2
        for a, b in ("uu", "up", "uq", "pp", "pq", "qq")
    }
    return Flicker(pst, covariances, _supply_impedance(simulation))


def true_shares(simulation: Simulation) -> Floats:
    """Each source's part of the week's Pst squared at each point: sources x points."""
    to_active, to_reactive = simulation.relative_voltage()
    p, q = simulation.power.real, simulation.power.imag
    parts = to_active**2 * (p * p).sum(axis=1) + to_reactive**2 * (q * q).sum(axis=1)
    parts += 2 * to_active * to_reactive * (p * q).sum(axis=1)
    shares: Floats = (parts / parts.sum(axis=1, keepdims=True)).T[: len(simulation.scenario.sources)]
    return shares


def _summed(a: _Pair, b: _Pair, power: Complexes) -> Floats:
    """The covariance of two signals, each given by its response to active and to reactive power."""
    p, q = power.real, power.imag
    return (a[0] * b[0]) @ (p * p) + (a[0] * b[1] + a[1] * b[0]) @ (p * q) + (a[1] * b[1]) @ (q * q)


def weighted_signals(simulation: Simulation) -> dict[str, _Pair]:
    """The responses of the voltage's amplitude and of the currents in phase with it and lagging it."""
    voltage = simulation.steady.voltage.mean(axis=1, keepdims=True)
    current = simulation.steady.current.mean(axis=1, keepdims=True)

    def against_voltage(dv: Complexes, di: Complexes) -> tuple[Floats, Floats, Floats]:
        turned = (di - 1j * current * (dv / voltage).imag) * np.abs(voltage) / voltage
        return (dv / voltage).real * np.abs(voltage), turned.real, -turned.imag

    active = against_voltage(simulation.voltage.to_active, simulation.current.to_active)
    reactive = against_voltage(simulation.voltage.to_reactive, simulation.current.to_reactive)
    return {name: (active[index], reactive[index]) for index, name in enumerate("upq")}


def _supply_impedance(simulation: Simulation) -> Complexes:
    """The impedance seen from each point's bus."""
    circuit = simulation.circuit
    change = circuit.respond([Terminal(str(point.bus), None) for point in simulation.points], 1j)
    voltage = circuit.steady.voltage[circuit.point_rows]
    impedance: Complexes = -change.voltage[circuit.point_rows, np.arange(len(voltage))] / np.conj(
        1j / voltage
    )
    return impedance
