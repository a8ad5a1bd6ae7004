"""The test tables of IEC 61000-4-15 (edition 2, class F1). Depths are peak to peak, in percent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pqnet.conformance.bench import Floats, play, square_wave, worst
from pqnet.conformance.case import Case, Reading, read_rows

_Row = dict[str, float]
_Signal = Callable[[_Row, Floats], Floats]

_RATE = 10_240
_LONG_RATE = 6_400
_FIRST_CHANGE = 2.5
_DWELL = 4


def _carrier(row: _Row, times: Floats) -> Floats:
    return np.sin(2 * np.pi * row["mains"] * times)


def _sinusoidal(row: _Row, times: Floats) -> Floats:
    return _carrier(row, times) * (1 + row["depth"] / 200 * np.sin(2 * np.pi * row["hertz"] * times))


def _rectangular(row: _Row, times: Floats) -> Floats:
    modulation = square_wave(row["hertz"] * times, row["hertz"] / _RATE)
    return _carrier(row, times) * (1 + row["depth"] / 200 * modulation)


def _changes(row: _Row, times: Floats) -> Floats:
    hertz, times = row["changes_per_minute"] / 120, times - _FIRST_CHANGE
    return _carrier(row, times) * (1 + row["depth"] / 200 * square_wave(hertz * times, hertz / _LONG_RATE))


def _two_states(row: _Row, times: Floats) -> Floats:
    # Each state lasts a whole number of its cycles, so starting it from zero keeps the phase continuous.
    in_b = times // _DWELL % 2 == 1
    level = np.where(in_b, row["volts_b"], row["volts_a"]) / row["lamp"]
    hertz = np.where(in_b, row["hertz_b"], row["hertz_a"])
    return np.asarray(level * np.sin(2 * np.pi * hertz * (times % _DWELL)))


def _many_zero_crossings(row: _Row, times: Floats) -> Floats:
    angle = 2 * np.pi * row["mains"] * times
    wave = np.sin(angle)
    for harmonic in read_rows("flicker_table7.csv"):
        shift = np.radians(float(harmonic["degrees"]))
        wave += float(harmonic["percent"]) / 100 * np.sin(int(harmonic["order"]) * angle + shift)
    return wave * (1 + row["depth"] / 200 * np.sin(2 * np.pi * row["hertz"] * times))


def _two_tones(row: _Row, times: Floats) -> Floats:
    tones: Floats = np.sin(2 * np.pi * row["harmonic_hertz"] * times)
    tones += np.sin(2 * np.pi * row["interharmonic_hertz"] * times)
    return _carrier(row, times) + row["percent"] / 100 * tones


def _phase_jumps(row: _Row, times: Floats) -> Floats:
    # Each jump comes at the first rising zero crossing from minutes 1, 3, 5, 7 and 9, midway between samples.
    turn = row["degrees"] / 360
    crossings = [
        minute * 60 + (-jumps * turn % 1) / row["mains"] for jumps, minute in enumerate(range(1, 10, 2))
    ]
    jumps_so_far = np.searchsorted(np.round(np.array(crossings) * _LONG_RATE) / _LONG_RATE, times)
    return np.sin(2 * np.pi * (row["mains"] * times + jumps_so_far * turn))


def _bursts(row: _Row, times: Floats) -> Floats:
    active = times % (row["on_seconds"] + row["off_seconds"]) < row["on_seconds"]
    modulation = active * square_wave(row["hertz"] * times, row["hertz"] / _LONG_RATE)
    return _carrier(row, times) * (1 + row["depth"] / 200 * modulation)


@dataclass(frozen=True)
class _Table:
    """A Pinst row is read over `seconds` after `settling`; a Pst row over the record that starts then."""

    file: str
    title: str
    name: str
    signal: _Signal
    quantity: str = "Pinst max"
    settling: float = 24
    seconds: float = 6


_TABLES = (
    _Table("1", "Table 1: sinusoidal", "{hertz:g} Hz, {depth:g} %", _sinusoidal),
    _Table("2", "Table 2: rectangular", "{hertz:g} Hz, {depth:g} %", _rectangular),
    _Table("5", "Table 5: classifier", "{changes_per_minute:g} a minute, {depth:g} %", _changes, "Pst"),
    _Table(
        "5_range", "Table 5: Pst 0.2 to 10", "{changes_per_minute:g} a minute, {depth:g} %", _changes, "Pst"
    ),
    _Table(
        "6", "Table 6: frequency changes", "{hertz_a:g} and {hertz_b:g} Hz", _two_states, "Pinst max", 100, 30
    ),
    _Table("8", "Table 8: many zero crossings", "{hertz:g} Hz, {depth:g} %", _many_zero_crossings),
    _Table("9", "Table 9: bandwidth", "{harmonic_hertz:g} and {interharmonic_hertz:g} Hz", _two_tones),
    _Table("10", "Table 10: phase jumps", "{degrees:+g}°", _phase_jumps, "Pst"),
    _Table("11", "Table 11: a fifth of the time", "{hertz:g} Hz, {depth:g} %", _bursts, "Pst"),
)


def cases() -> Iterator[Case]:
    for table in _TABLES:
        rows = read_rows(f"flicker_table{table.file}.csv")
        for index, cells in enumerate(rows):
            row = {key: float(cell) for key, cell in cells.items() if key not in ("source", "status")}
            yield Case(
                group=f"IEC 61000-4-15 {table.title}",
                name=f"{row['lamp']:g} V lamp, {row['mains']:g} Hz: {table.name.format(**row)}",
                source=cells["source"],
                status=cells["status"],
                run=partial(_run, table, row),
                quick=index in (0, len(rows) - 1) or (table.quantity != "Pst" and index % 9 == 0),
            )


def _run(table: _Table, row: _Row) -> list[Reading]:
    def voltage(times: Floats) -> Floats:
        return row["lamp"] * 2**0.5 * table.signal(row, times)

    supply: dict[str, Any] = {
        "nominal_voltage": row["lamp"],
        "nominal_frequency": int(row["mains"]),
        "lamp": int(row["lamp"]),
    }
    if table.quantity == "Pst":
        records = play(voltage, first=-120, last=602, rate=_LONG_RATE, **supply).records
        return [worst("Pst", row["expected"], [record.pst for record in records], row["tolerance"])]
    trace = play(
        voltage, first=-table.settling, last=table.seconds + 1, rate=_RATE, trace=True, **supply
    ).trace
    assert trace is not None
    settled = (trace.pinst.seconds >= table.settling) & (trace.pinst.seconds < table.settling + table.seconds)
    return [worst(table.quantity, row["expected"], trace.pinst.values[:, settled].max(), row["tolerance"])]
