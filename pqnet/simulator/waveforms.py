"""A simulated point's sampled voltages and currents, as arrays or as a COMTRADE recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqnet.simulator.circuit import Complexes
from pqnet.simulator.distortion import ORDERS, distortion_at
from pqnet.simulator.fluctuations import RATE, SAMPLES, fluctuation
from pqnet.simulator.habits import Floats
from pqnet.simulator.simulation import PHASE_FACTORS, Response, Simulation
from pqnet_schema.records import INTERVAL_SECONDS

Samples = NDArray[np.float32]

_BLOCK_SECONDS = 10
# The mean load changes from one interval to the next this slowly, so that the change is no flicker.
_RAMP_SECONDS = 30
_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


@dataclass(frozen=True)
class _Signal:
    """A point's voltage or current in per unit: its phasor and distortion by interval, and its faults."""

    steady: Complexes
    distortion: Floats
    response: Response
    during_faults: list[complex]
    scale: Complexes

    def phasors(self, interval: int) -> Complexes:
        """Peak volts or amperes: phases x (the fundamental, then the harmonics)."""
        steady, sizes = self.steady[interval], self.distortion[:, interval]
        fundamental = (steady + _TURNS * sizes[-1] * np.exp(1j * np.angle(steady))) * self.scale
        return np.hstack([fundamental, sizes[:-1] * np.abs(self.scale) * _TURNS**ORDERS])


def waveform_blocks(
    simulation: Simulation, point_id: str, start: datetime, seconds: float, rate: int = 3200
) -> Iterator[tuple[Samples, Samples | None]]:
    """Blocks of voltage and current (3 x samples, in V and A); a busbar point has no current.

    The samples depend on their time alone, so recordings of different points and spans fit together.
    """
    index = simulation.index(point_id)
    signals = _signals(simulation, index)
    first = round((start - simulation.start).total_seconds() * rate)
    last, per_interval = first + round(seconds * rate), INTERVAL_SECONDS * rate
    for interval in range(first // per_interval, -(-last // per_interval)):
        fluctuations = _fluctuations(simulation, index, interval, signals)
        stop = min(last, (interval + 1) * per_interval)
        for at in range(max(first, interval * per_interval), stop, _BLOCK_SECONDS * rate):
            times = np.arange(at, min(stop, at + _BLOCK_SECONDS * rate)) / rate
            carriers = _carriers(simulation, simulation.points[index].nominal_frequency, times, rate)
            sampled = [
                _sample(simulation, signal, fast, times, carriers)
                for signal, fast in zip(signals, fluctuations, strict=True)
            ]
            yield sampled[0], sampled[1] if len(sampled) > 1 else None


def write_recording(
    path: Path, simulation: Simulation, point_id: str, start: datetime, seconds: float, rate: int = 3200
) -> Path:
    """Write `path` (.cfg) and its .dat as COMTRADE 2013, in UTC, for `pqnet agent` or `pqnet measure`."""
    point = simulation.points[simulation.index(point_id)]
    phases = ("AB", "BC", "CA") if point.wiring == "line" else ("A", "B", "C")
    channels = [(f"U{phase}", phase, "V") for phase in phases]
    channels += [(f"I{phase}", phase, "A") for phase in "ABC" if point.branch or point.feeder]
    layout = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", len(channels))])
    count = 0
    with path.with_suffix(".dat").open("wb") as file:
        for voltage, current in waveform_blocks(simulation, point_id, start, seconds, rate):
            rows = np.empty(voltage.shape[1], layout)
            rows["number"], rows["stamp"] = count + 1 + np.arange(len(rows)), 0xFFFFFFFF
            rows["values"] = (voltage if current is None else np.vstack([voltage, current])).T
            rows.tofile(file)
            count += len(rows)
    stamp = start.astimezone(UTC).strftime("%d/%m/%Y,%H:%M:%S.%f")
    lines = [
        "simulated,pqnet,2013",
        f"{len(channels)},{len(channels)}A,0D",
        *(
            f"{number},{name},{phase},,{unit},1,0,0,-1e9,1e9,1,1,P"
            for number, (name, phase, unit) in enumerate(channels, 1)
        ),
        *(str(point.nominal_frequency), "1", f"{rate},{count}", stamp, stamp, "FLOAT32", "1", "0,0", "0,0"),
    ]
    path.write_text("\r\n".join(lines) + "\r\n", encoding="utf-8", newline="")
    return path


def _signals(simulation: Simulation, index: int) -> list[_Signal]:
    point, distortion = simulation.points[index], distortion_at(simulation, index)
    faults = [simulation.circuit.fault(fault) for fault in simulation.scenario.faults]
    row = simulation.circuit.point_rows[index]
    # A voltage between lines leads that of its first phase by 30 degrees.
    volts = point.nominal_voltage * np.exp(1j * np.pi / 6 * (point.wiring == "line"))
    voltage = _Signal(
        simulation.steady.voltage[index],
        distortion.voltage,
        simulation.voltage,
        [fault.voltage[row] for fault in faults],
        np.sqrt(2) * volts * _TURNS,
    )
    current = _Signal(
        simulation.steady.current[index],
        distortion.current,
        simulation.current,
        [fault.current[index] for fault in faults],
        np.sqrt(2) * simulation.bases(point)[1] * _TURNS,
    )
    return [voltage, current] if point.branch or point.feeder else [voltage]


def _fluctuations(simulation: Simulation, index: int, interval: int, signals: list[_Signal]) -> Complexes:
    """Each signal's fast change over one interval, at the fluctuations' own rate."""
    total = np.zeros((len(signals), SAMPLES), complex)
    for driver, power in enumerate(simulation.power[:, interval % simulation.intervals]):
        if power:
            random = np.random.default_rng([simulation.seed, 2, driver, interval % 2**32])
            unit = fluctuation(simulation.kinds[driver], random)
            for row, signal in zip(total, signals, strict=True):
                active, reactive = signal.response.to_active, signal.response.to_reactive
                row += (active[index, driver] * power.real + reactive[index, driver] * power.imag) * unit
    return total


def _carriers(simulation: Simulation, nominal: float, times: Floats, rate: int) -> Samples:
    """Cosine and sine of the fundamental, then of each harmonic that the rate can carry."""
    ticks = np.arange(np.floor(times[0]), times[-1] + 1, 0.5)
    cycles = nominal * times + np.interp(times, ticks, simulation.cycles_ahead(ticks))
    orders = np.append(1, ORDERS[ORDERS * nominal < 0.45 * rate]).astype(np.float32)
    angles = np.outer(orders, (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32))
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(times))


def _sample(
    simulation: Simulation, signal: _Signal, fast: Complexes, times: Floats, carriers: Samples
) -> Samples:
    interval = int(times[0] // INTERVAL_SECONDS)
    into = times - interval * INTERVAL_SECONDS
    samples = _waves(signal.phasors(interval % simulation.intervals), carriers)
    if into[0] < _RAMP_SECONDS:
        before = _waves(signal.phasors((interval - 1) % simulation.intervals), carriers)
        samples += (before - samples) * np.maximum(1 - into / _RAMP_SECONDS, 0)
    for fault, phasor in zip(simulation.scenario.faults, signal.during_faults, strict=True):
        during = slice(*np.searchsorted(times, [fault.after, fault.after + fault.duration]))
        samples[:, during] = _waves(phasor * signal.scale, carriers[:, during])
    near = np.arange(int(into[0] * RATE), min(int(into[-1] * RATE) + 2, SAMPLES))
    change = np.interp(into * RATE, near, fast[near]).astype(np.complex64)
    cosine, sine = carriers[:2]
    modulated = np.stack(
        [change.real * cosine - change.imag * sine, change.real * sine + change.imag * cosine]
    )
    samples += _waves(signal.scale * PHASE_FACTORS[:, None], modulated)
    return samples


def _waves(phasors: Complexes, carriers: Samples) -> Samples:
    """The sum of each phasor (phases x orders) on its pair of carriers."""
    weights = np.ascontiguousarray(phasors.conj(), dtype=np.complex64).view(np.float32)
    pairs = min(weights.shape[1], len(carriers))
    return weights[:, :pairs] @ carriers[:pairs]
