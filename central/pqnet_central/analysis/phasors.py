"""The fundamental's phasors before and during an event, from its waveforms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.events import Event, Trace

Complexes = NDArray[np.complex128]

_LEAST_SAMPLES_A_CYCLE = 8
_WINDOWS_A_CYCLE = 4
# An event's start is stamped at the end of the first cycle whose RMS value shows it.
_CLEAR_CYCLES = 1.25
_MOST_FREQUENCY_ERROR = 0.15  # of nominal: the measuring range of IEC 61000-4-30
_LIVE = 0.1  # of the strongest phase; below it an angle is no reference


@dataclass(frozen=True)
class Phasors:
    """RMS phasors of the cycle that begins `time` seconds after the event's start; NaN where samples lack."""

    time: float
    voltage: Complexes
    current: Complexes


def event_phasors(event: Event, nominal_frequency: float) -> tuple[Phasors | None, Phasors | None]:
    """Those of a cycle before the event, and of the most extreme cycle that lies wholly within it.

    Both turn with the frequency before the event, so a change of angle is a phase jump. The first phase's
    voltage before the event has the angle 0. One that the waveforms do not hold is None.
    """
    trace = event.excerpt
    if trace is None or not any(trace.voltage) or trace.rate < _LEAST_SAMPLES_A_CYCLE * nominal_frequency:
        return None, None
    samples, cycle = trace_samples(trace), 1 / nominal_frequency
    latest_before = -(1 + _CLEAR_CYCLES) * cycle
    frequency = _frequency(
        samples, trace, max(trace.offset, latest_before - 4 * cycle), latest_before, nominal_frequency
    )
    before = _fit(samples, trace, latest_before, frequency)
    # The end is stamped late too, so the last cycle of the duration may hold the recovery.
    last = min(event.duration - 2 * cycle, trace.offset + samples.shape[1] / trace.rate - cycle)
    times = np.arange(max(0, trace.offset), last + cycle / 100, cycle / _WINDOWS_A_CYCLE)
    fits = (_fit(samples, trace, float(time), frequency) for time in times)
    within = [each for each in fits if each and not np.isnan(each.voltage).all()]
    during = max(within, key=lambda each: _severity(event, each, before), default=None)
    reference = before or during
    if reference is None or np.isnan(reference.voltage).all():
        return None, None
    sizes = np.nan_to_num(np.abs(reference.voltage))
    turn = np.exp(-1j * np.angle(reference.voltage[np.argmax(sizes > _LIVE * sizes.max())]))
    return _turned(before, turn), _turned(during, turn)


def trace_samples(trace: Trace) -> NDArray[np.float64]:
    """The voltages and then the currents, channels x samples, with NaN for what is missing."""
    rows = [*trace.voltage, *trace.current]
    length = max(map(len, rows), default=0)
    return np.array([row + [None] * (length - len(row)) for row in rows], dtype=np.float64)


def _fit(samples: NDArray[np.float64], trace: Trace, time: float, frequency: float) -> Phasors | None:
    """Least squares over one cycle, with a constant for a fault current's offset."""
    first, count = round((time - trace.offset) * trace.rate), round(trace.rate / frequency)
    if first < 0 or first + count > samples.shape[1]:
        return None
    angle = 2 * np.pi * frequency * (trace.offset + np.arange(first, first + count) / trace.rate)
    model = np.stack([np.cos(angle), -np.sin(angle), np.ones(count)], axis=1)
    real, imaginary, _ = np.linalg.pinv(model) @ samples[:, first : first + count].T
    phasors = (real + 1j * imaginary) / np.sqrt(2)
    return Phasors(time, phasors[: len(trace.voltage)], phasors[len(trace.voltage) :])


def _frequency(
    samples: NDArray[np.float64], trace: Trace, first: float, last: float, nominal: float
) -> float:
    """From how far the voltages turn between two cycles; nominal if those are less than a cycle apart."""
    frequency = nominal
    for _ in range(2):  # The second pass has a window of the right length.
        early, late = (_fit(samples, trace, time, frequency) for time in (first, last))
        if early is None or late is None or (last - first) * nominal < 1:
            return nominal
        turned = float(np.angle(np.nansum(late.voltage * early.voltage.conj())))
        frequency += turned / (2 * np.pi * (last - first))
    return frequency if abs(frequency / nominal - 1) < _MOST_FREQUENCY_ERROR else nominal


def _severity(event: Event, cycle: Phasors, before: Phasors | None) -> float:
    sizes = np.abs(cycle.voltage)
    if event.kind in ("dip", "interruption"):
        return -float(np.nanmin(sizes))
    if event.kind == "swell" or before is None:
        return float(np.nanmax(sizes))
    return float(np.nan_to_num(np.abs(sizes - np.abs(before.voltage))).max())


def _turned(phasors: Phasors | None, turn: complex) -> Phasors | None:
    return phasors and Phasors(phasors.time, phasors.voltage * turn, phasors.current * turn)
