"""The worked examples of Axelberg's flicker power, Geiger's discriminator and Bień's variation measure."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pqnet.conformance.bench import Floats, square_wave
from pqnet.conformance.case import Case, Reading, read_rows
from pqnet_edge.meter.meter import measure

_Row = dict[str, str]

_RATE = 3200
_TICK = datetime(2026, 1, 5, tzinfo=UTC)
# Geiger's circuit, per unit on 120 V and 1 ohm: two loads in parallel behind one supply.
_VOLTS, _SUPPLY, _LOAD = 120, 0.01 + 0.05j, 1 + 0.3j
_GEIGER_RATE, _LEAD_IN, _HALVED_AT = 1920, 60, 40


def _first(values: list[float | None] | None) -> float | None:
    return values[0] if values else None


def _wave(envelope: NDArray[np.inexact], mains: float, times: Floats) -> Floats:
    return np.asarray(np.sqrt(2) * (envelope * np.exp(2j * np.pi * mains * times)).real)


def _axelberg(row: _Row) -> list[Reading]:
    times, depth = np.arange(40 * _RATE) / _RATE, float(row["percent"]) / 100
    voltage, current = (
        _wave(size * (1 + depth * np.sin(2 * np.pi * 8.8 * times + np.radians(shift))), 50, times)
        for size, shift in ((230, 0), (10, float(row["degrees"])))
    )
    summary = measure(
        voltage, current, rate=_RATE, nominal_voltage=230, flicker_power_method=row["method"]
    ).summary
    return [
        Reading(
            "Flicker power", float(row["watts"]), _first(summary.flicker_power), float(row["tolerance"]), "W"
        )
    ]


def _geiger(row: _Row) -> list[Reading]:
    times = np.arange((_LEAD_IN + 601) * _GEIGER_RATE) / _GEIGER_RATE
    hertz = float(row["changes_per_minute"]) / 120
    switched = (1 + square_wave(hertz * times, hertz / _GEIGER_RATE)) / 2
    first, second = 1 / _LOAD, (1 + switched * (1 / float(row["load_2_factor"]) - 1)) / _LOAD
    supply = _SUPPLY * np.where(times < _HALVED_AT, 1, float(row["supply_factor"]))
    voltage = _VOLTS / (1 + supply * (first + second))
    phases = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]
    (record,) = measure(
        _wave(phases * voltage, 60, times),
        _wave(phases * voltage * (first if row["load"] == "1" else second), 60, times),
        rate=_GEIGER_RATE,
        nominal_voltage=_VOLTS,
        nominal_frequency=60,
        start=_TICK - timedelta(seconds=_LEAD_IN),
        impedance=complex(row["declared"]) if row["declared"] else None,
    ).records
    resistance, reactance = record.impedance or (None, None)
    measured = {
        "pst": ("Pst", _first(record.pst), ""),
        "discriminated": ("Discriminated Pst", _first(record.pst_discriminated), ""),
        "emission": ("Emission", _first(record.pst_emission), ""),
        "resistance": ("R", resistance, "Ω"),
        "reactance": ("X", reactance, "Ω"),
    }
    return [
        Reading(name, float(row[key]), value, float(row["tolerance"]) * float(row[key]), unit)
        for key, (name, value, unit) in measured.items()
        if row[key]
    ]


def _bien(row: _Row) -> list[Reading]:
    times, mains = np.arange(21 * _RATE) / _RATE, float(row["mains"])
    modulation = np.sin(2 * np.pi * float(row["hertz"]) * times)
    envelope = 230 * (1 + float(row["depth"]) * modulation) * np.exp(1j * float(row["radians"]) * modulation)
    voltage = _wave(envelope, mains, times)
    for order in (2, 3, 5, 7):
        voltage += _wave(np.asarray(2.3 * float(row["harmonics_percent"])), order * mains, times)
    summary = measure(voltage, rate=_RATE, nominal_voltage=230).summary
    measured = {
        "amplitude": ("Amplitude variation", _first(summary.variation_amplitude), ""),
        "phase": ("Phase variation", _first(summary.variation_phase), ""),
        "real": ("Real variation", _first(summary.variation_real), ""),
        "imaginary": ("Imaginary variation", _first(summary.variation_imaginary), ""),
        "deviation": ("Frequency deviation", summary.variation_frequency, "Hz"),
    }
    # A value of 0 is held to 2 % of the weaker of the paper's two test modulations.
    return [
        Reading(name, float(row[key]), value, float(row["tolerance"]) * (float(row[key]) or 0.05), unit)
        for key, (name, value, unit) in measured.items()
        if row[key]
    ]


_PAPERS: tuple[tuple[str, str, Callable[[_Row], list[Reading]]], ...] = (
    ("Axelberg: flicker power", "axelberg.csv", _axelberg),
    ("Geiger: discriminated flicker", "geiger.csv", _geiger),
    ("Bień: variation", "bien.csv", _bien),
)


def cases() -> Iterator[Case]:
    for group, file_name, run in _PAPERS:
        for row in read_rows(f"papers_{file_name}"):
            yield Case(
                group, row["name"], row["source"], row["status"], partial(run, row), row["quick"] == "yes"
            )
