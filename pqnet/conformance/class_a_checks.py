"""What is compared in each IEC 62586-2 test. The tolerances are those of IEC 61000-4-30 class A."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet import Measurement, Record
from pqnet.conformance.bench import TICK, Floats, worst
from pqnet.conformance.case import Reading
from pqnet.conformance.supply import DECLARED, FULL_CURRENT, Supply
from pqnet_edge.meter.measurement import Traces

_PERCENT = 100 / DECLARED
_OF_DECLARED = "% Udin"
_MAGNITUDE = 0.1
_EVENT_MAGNITUDE = 0.2


@dataclass(frozen=True)
class Trial:
    """A signal, what the meter made of it, and the expected values that the case file states."""

    supply: Supply
    measurement: Measurement
    expect: dict[str, Any]

    @property
    def trace(self) -> Traces:
        assert self.measurement.trace is not None
        return self.measurement.trace

    @property
    def aggregate(self) -> Record:
        """The 10-minute record, or the summary of a shorter signal."""
        return self.measurement.records[0] if self.measurement.records else self.measurement.summary

    def true_rms(self, starts: NDArray[np.floating], ends: NDArray[np.floating]) -> Floats:
        spans = zip(starts + self.supply.first, ends + self.supply.first, strict=True)
        return np.array([self.supply.rms(start, end) for start, end in spans]).T


def frequency(trial: Trial) -> Iterator[Reading]:
    """Whole cycles within each 10 seconds, divided by their duration."""
    readings = {
        round((each.start - TICK).total_seconds()): each.hertz for each in trial.measurement.frequency
    }
    starts = range(0, int(trial.supply.last) - 9, 10)
    expected = []
    for start in starts:
        times = np.linspace(start, start + 10, 10_001)
        cycles = trial.supply.cycles(times)
        first, last = np.ceil(cycles[0]), np.floor(cycles[-1])
        expected.append((last - first) / (np.interp(last, cycles, times) - np.interp(first, cycles, times)))
    yield worst("10 s frequency", expected, [readings.get(start) for start in starts], 0.01, "Hz")


def magnitude(trial: Trial) -> Iterator[Reading]:
    windows = trial.trace.windows
    expected = trial.true_rms(windows.start, windows.end)
    yield worst("10/12-cycle voltage", expected, windows.u_rms * _PERCENT, _MAGNITUDE, _OF_DECLARED)


def ten_minute_magnitude(trial: Trial) -> Iterator[Reading]:
    measured = np.array(trial.aggregate.u_rms, dtype=float) * _PERCENT
    yield worst("10-minute voltage", trial.supply.rms(0, 600), measured, _MAGNITUDE, _OF_DECLARED)


def gapless(trial: Trial) -> Iterator[Reading]:
    """Values 0.2 s apart show the modulation at its own frequency only if no window is lost or doubled."""
    assert trial.supply.modulation is not None
    hertz, depth = trial.supply.modulation
    windows = trial.trace.windows
    turns = np.exp(-2j * np.pi * hertz * 0.2 * np.arange(100))
    for name, values in (("voltage", windows.u_rms), ("fundamental", windows.u_harmonics[:, 1])):
        found = np.abs(values[:, :100] @ turns) / 50 * _PERCENT
        yield worst(
            f"modulation of the {name}", depth * np.sinc(hertz * 0.2), found, _MAGNITUDE, _OF_DECLARED
        )
    yield worst(
        "gap between windows",
        0,
        (windows.start[1:] - windows.end[:-1]) * 1000,
        1000 / trial.supply.rate,
        "ms",
    )


def resynchronisation(trial: Trial) -> Iterator[Reading]:
    """The window in progress at the tick runs to its end while a new one starts."""
    series = getattr(trial.trace, trial.expect["series"])
    starts, ends = series.start + trial.supply.first, series.end + trial.supply.first
    clock = 1 / trial.supply.mains
    inside = (starts > -clock) & (starts < 600 - clock)
    yield worst("values in 10 minutes", trial.expect["count"], inside.sum(), 0)
    yield worst(
        "first start after the tick", 0, (starts[starts >= 600 - clock][:1] - 600) * 1000, clock * 1000, "ms"
    )
    # A 150/180-cycle value in progress is completed with the windows that start anew at the tick.
    window = trial.supply.mains / 5 / trial.supply.hertz
    begun = np.ceil(600 / window)
    lacking = -begun % trial.expect["windows_each"]
    overlap = lacking * window if lacking else begun * window - 600
    yield worst("overlap past the tick", overlap * 1000, (ends[inside][-1:] - 600) * 1000, clock * 1000, "ms")
    expected = trial.true_rms(series.start[inside], series.end[inside])
    yield worst("their voltage", expected, series.u_rms[:, inside] * _PERCENT, _MAGNITUDE, _OF_DECLARED)


def events(trial: Trial) -> Iterator[Reading]:
    found = [event for event in trial.measurement.events if event.kind != "frequency_excursion"]
    yield worst("events", len(trial.expect["events"]), len(found), 0)
    fields = {"level": "extreme_voltage", "reference": "reference_voltage"}
    fields |= {name: name for name in ("largest_change", "steady_change")}
    for wanted in trial.expect["events"]:
        event = next((event for event in found if event.kind == wanted["kind"]), None)
        if event:
            found.remove(event)
        if "cycles" in wanted:
            cycles = event and event.duration * trial.supply.hertz
            yield worst(f"{wanted['kind']} duration", wanted["cycles"], cycles, 1, "cycles")
        for key in (key for key in fields if key in wanted):
            percent = np.array(getattr(event, fields[key], None), dtype=float) * _PERCENT
            yield worst(
                f"{wanted['kind']} {key}".replace("_", " "),
                wanted[key],
                percent,
                _EVENT_MAGNITUDE,
                _OF_DECLARED,
            )


def flags(trial: Trial) -> Iterator[Reading]:
    expected = [index in trial.expect["flagged_records"] for index in range(12)]
    flagged = [record.flagged for record in trial.measurement.records]
    yield worst("records", 12, len(flagged), 0)
    yield worst(
        "wrongly flagged or unflagged", 0, sum(a != b for a, b in zip(expected, flagged, strict=False)), 0
    )
    yield worst("2-hour value flagged", 1, [record.flagged for record in trial.measurement.two_hours], 0)


def unbalance(trial: Trial) -> Iterator[Reading]:
    yield worst("negative sequence", trial.expect["u2"], trial.aggregate.u_unbalance, 0.15, "%")
    yield worst("zero sequence", trial.expect["u0"], trial.aggregate.u_unbalance_zero, 0.15, "%")


def spectrum(trial: Trial) -> Iterator[Reading]:
    """IEC 61000-4-7 class I, at every order: those that the signal lacks must read nothing."""
    supply = trial.supply
    harmonics, interharmonics = supply.ten_minute_subgroups() if supply.changes else supply.steady_subgroups()
    for name, levels, lowest in (("harmonics", harmonics, 2), ("interharmonics", interharmonics, 1)):
        expected = levels[..., lowest:]
        measured = np.array(getattr(trial.aggregate, f"u_{name}"), dtype=float)[:, lowest:] * _PERCENT
        yield worst(f"worst of the {name}", expected, measured, 0.05 * np.maximum(expected, 1), _OF_DECLARED)


def current(trial: Trial) -> Iterator[Reading]:
    levels = trial.supply.current_harmonics or {}
    rms = FULL_CURRENT * np.sqrt(1 + sum((level / 100) ** 2 for level in levels.values()))
    yield worst("10/12-cycle current", rms, trial.trace.windows.i_rms, 0.01 * rms, "A")
    expected = np.array(list(levels.values())) * FULL_CURRENT / 100
    measured = np.array(trial.aggregate.i_harmonics, dtype=float)[:, list(levels)]
    yield worst("current harmonics", expected, measured, 0.05 * expected, "A")


def signalling(trial: Trial) -> Iterator[Reading]:
    assert trial.supply.carrier is not None
    level = trial.supply.carrier[1]
    measured = trial.trace.windows.signalling * _PERCENT
    yield worst("signalling", level, measured, max(0.15, 0.05 * level), _OF_DECLARED)


def deviation(trial: Trial) -> Iterator[Reading]:
    levels = trial.supply.fundamental(np.arange(0.5, min(trial.supply.last, 600)))
    under, over = (np.sqrt(np.mean(side(levels, 100) ** 2, axis=1)) for side in (np.minimum, np.maximum))
    yield worst("underdeviation", 100 - under, trial.aggregate.u_underdeviation, _MAGNITUDE, _OF_DECLARED)
    yield worst("overdeviation", over - 100, trial.aggregate.u_overdeviation, _MAGNITUDE, _OF_DECLARED)


def flicker(trial: Trial) -> Iterator[Reading]:
    pst = trial.expect["pst"]
    yield worst("Pst", pst, trial.aggregate.pst, max(0.05, 0.05 * pst))


CHECKS: dict[str, Callable[[Trial], Iterator[Reading]]] = {
    check.__name__: check
    for check in (
        *(frequency, magnitude, ten_minute_magnitude, gapless, resynchronisation, events, flags),
        *(unbalance, spectrum, current, signalling, deviation, flicker),
    )
}
NEED_TRACES = {"magnitude", "gapless", "resynchronisation", "current", "signalling"}
