"""A simulation's 10-minute records, worked out directly and without waveforms."""

from typing import Any

import numpy as np

from pqnet.simulator.dips import simulate_events
from pqnet.simulator.distortion import ORDERS, Distortion, distortion_at
from pqnet.simulator.flicker import Flicker, measure_flicker
from pqnet.simulator.fluctuations import variance
from pqnet.simulator.habits import Floats
from pqnet.simulator.signatures import SimulatedSignatures
from pqnet.simulator.simulation import PHASE_FACTORS, Simulation
from pqnet_schema.events import Event
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.records import INTERVAL_SECONDS, Record
from pqnet_schema.signatures import as_text

_NOISE_FLOOR = 1e-4
_LEAST_PST_FOR_DIRECTION = 0.2
_PLT_INTERVALS = 12
_EVEN = np.ones(3)


def simulate_records(simulation: Simulation, *, signatures: bool = False) -> dict[str, list[Record]]:
    """Every point's records, by point id, marked as simulated. With `signatures`, as agents send them."""
    flicker, events = measure_flicker(simulation), simulate_events(simulation)
    records = {
        point.id: _records(simulation, index, flicker, events[point.id])
        for index, point in enumerate(simulation.points)
    }
    if signatures:
        drawn = SimulatedSignatures(simulation, flicker)
        for index, of_point in enumerate(records.values()):
            for record, signature in zip(of_point, drawn.of_point(index), strict=True):
                record.signature = as_text(signature)
    return records


def _directions(flicker: Flicker) -> np.ndarray:
    """Each point's `flicker_direction` in each interval."""
    share = flicker.feeder_share()
    sides = np.select([share > 0.7, share > 0.3], ["downstream", "both"], "upstream")
    return np.where(flicker.pst < _LEAST_PST_FOR_DIRECTION, "undetermined", sides)


def _records(simulation: Simulation, index: int, flicker: Flicker, dips: list[Event]) -> list[Record]:
    point, distortion = simulation.points[index], distortion_at(simulation, index)
    fields = _frequency(simulation, point.nominal_frequency) | _voltage(simulation, index, distortion)
    fields["pst"] = np.outer(flicker.pst[index], PHASE_FACTORS)
    if point.branch or point.feeder:
        fields |= _current(simulation, index, distortion) | _flicker_flow(simulation, index, flicker)
    if point.feeder:
        fields |= _feeder_share(index, flicker)
    columns: dict[str, Any] = {name: values.tolist() for name, values in fields.items()}
    records = [
        Record(
            start=simulation.time(interval),
            origin="simulation",
            wiring=point.wiring,
            impedance_source="declared" if point.feeder else None,
            **{name: values[interval] for name, values in columns.items()},
        )
        for interval in range(simulation.intervals)
    ]
    for interval, record in enumerate(records):
        record.flagged = any(dip.start < record.end and dip.end > record.start for dip in dips)
        if (
            interval + 1 >= _PLT_INTERVALS
            and record.end.timestamp() % (_PLT_INTERVALS * INTERVAL_SECONDS) == 0
        ):
            two_hours = fields["pst"][interval + 1 - _PLT_INTERVALS : interval + 1]
            record.plt = np.cbrt(np.mean(two_hours**3, axis=0)).tolist()
    return records


def _frequency(simulation: Simulation, nominal: float) -> dict[str, Floats]:
    ticks = np.arange(0.0, simulation.intervals * INTERVAL_SECONDS + 1, 10)
    hertz = (nominal + np.diff(simulation.cycles_ahead(ticks)) / 10).reshape(simulation.intervals, -1)
    return {
        "frequency": hertz.mean(axis=1),
        "frequency_min": hertz.min(axis=1),
        "frequency_max": hertz.max(axis=1),
        "frequency_10s": hertz,
    }


def _spectrum(fundamental: Floats, distortion: Floats, stem: str) -> dict[str, Floats]:
    """RMS, harmonics, THD and unbalance of a voltage (`u`) or current (`i`), in the unit of the input."""
    negative = distortion[-1] / fundamental
    phases = fundamental[:, None] * np.abs(1 + np.outer(negative, np.exp(4j * np.pi / 3 * np.arange(3))))
    harmonics = np.repeat(_NOISE_FLOOR * phases[:, :, None], HIGHEST_ORDER + 1, axis=2)
    harmonics[:, :, 1] = phases
    harmonics[:, :, ORDERS] = distortion[:-1].T[:, None, :]
    return {
        f"{stem}_rms": np.linalg.norm(harmonics, axis=2),
        f"{stem}_harmonics": harmonics,
        f"{stem}_thd": 100 * np.linalg.norm(harmonics[:, :, 2:], axis=2) / phases,
        f"{stem}_unbalance": 100 * negative,
    }


def _voltage(simulation: Simulation, index: int, distortion: Distortion) -> dict[str, Floats]:
    volts = simulation.points[index].nominal_voltage
    return _spectrum(np.abs(simulation.steady.voltage[index]) * volts, distortion.voltage * volts, "u")


def _current(simulation: Simulation, index: int, distortion: Distortion) -> dict[str, Floats]:
    volts, amperes = simulation.bases(simulation.points[index])
    current = simulation.steady.current[index] * amperes
    power = simulation.steady.voltage[index] * volts * current.conj()
    fields = _spectrum(np.maximum(np.abs(current), 1e-3), distortion.current * amperes, "i")
    active, reactive = (
        simulation.current.to_active[index, :, None],
        simulation.current.to_reactive[index, :, None],
    )
    swing = np.abs(active * simulation.power.real + reactive * simulation.power.imag) * amperes
    fluctuating = np.sqrt(np.array([variance(kind) for kind in simulation.kinds]) @ swing**2)
    return fields | {
        "i_rms": np.hypot(fields["i_rms"], np.outer(fluctuating, PHASE_FACTORS)),
        "active_power": np.outer(power.real, _EVEN),
        "reactive_power": np.outer(power.imag, _EVEN),
    }


def _flicker_flow(simulation: Simulation, index: int, flicker: Flicker) -> dict[str, Floats]:
    point = simulation.points[index]
    volts, amperes = simulation.bases(point)
    # Between lines, both the voltage and the current that goes with it are differences of two phases.
    wired = point.nominal_voltage / volts
    base = {"u": volts * wired, "p": amperes * wired, "q": amperes * wired}
    fields = {
        f"cov_{name}": np.outer(values[index] * base[name[0]] * base[name[1]], PHASE_FACTORS**2)
        for name, values in flicker.covariances.items()
    }
    lag = np.angle(simulation.steady.voltage[index] * simulation.steady.current[index].conj())[:, None]
    # Axelberg multiplies peak envelopes, which doubles the covariance of RMS ones.
    power = 2 * (fields["cov_up"] * np.cos(lag) + fields["cov_uq"] * np.sin(lag)) / wired**2
    return fields | {
        "flicker_power": power,
        "flicker_power_total": power.sum(axis=1),
        "flicker_direction": _directions(flicker)[index],
    }


def _feeder_share(index: int, flicker: Flicker) -> dict[str, Floats]:
    share, emission = flicker.feeder_share()[index], flicker.feeder_emission()[index]
    pst = np.outer(flicker.pst[index], PHASE_FACTORS)
    return {
        "flicker_share": np.outer(share, _EVEN),
        "pst_emission": pst * np.sqrt(emission)[:, None],
        "pst_background": pst * np.sqrt(np.maximum(1 - 2 * share + emission, 0))[:, None],
    }
