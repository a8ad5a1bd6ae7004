"""What a segment of envelopes is fit for: which channels are alive, and where faults lie."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqnet_edge.flicker.direction import Phases
from pqnet_edge.flicker.envelopes import Envelope, Values
from pqnet_edge.flicker.wiring import Phasors

_DEAD = 0.1  # of the nominal voltage
_DEPARTURE = 0.1  # from the median voltage: a dip, a swell or an interruption
_MOST_MISSING = 0.1
_SCREENED = 2  # every second sample is at least one a half cycle
_STRIDE = 13  # shares no factor with the samples per cycle, so a DC offset does not alias into the mean
_CLEAR_OF_NOISE = 5.0  # standard errors; no current is that clear in under two seconds


@dataclass(frozen=True)
class Loading:
    """Mean phasors against the strongest voltage, and RMS currents."""

    voltage: Phasors
    current: Phasors
    current_rms: Values
    flowing: Phases  # the current has a fundamental in step with the voltage: it is not noise alone


class CleanSpan(NamedTuple):
    start: int
    stop: int
    follows_fault: bool


class FaultScreen:
    """Finds the parts of each segment that lie a second or more from any dip, swell or interruption."""

    def __init__(self, nominal_voltage: float, rate: float) -> None:
        self._dead, self._guard = _DEAD * nominal_voltage, round(rate)
        self._last: Values | None = None
        self._ended_in_fault = False

    def screen(self, voltage: Envelope) -> tuple[Phases, list[CleanSpan]]:
        """Which phases are alive at some time, and the clean spans."""
        sizes, length = np.abs(voltage[:, ::_SCREENED]), voltage.shape[1]
        alive = np.fmax.reduce(sizes, axis=1) > self._dead
        departed, follows_fault = np.zeros(sizes.shape[1], bool), self._ended_in_fault
        for phase in np.flatnonzero(alive):
            some = sizes[phase, ::101]
            level = np.median(some[np.isfinite(some)]) if np.isfinite(some).any() else 0
            low, high = max((1 - _DEPARTURE) * level, self._dead), (1 + _DEPARTURE) * level
            departed |= (sizes[phase] < low) | (sizes[phase] > high)
            follows_fault |= self._last is not None and (self._last[phase] < low or self._last[phase] > high)
        faults = np.flatnonzero(departed) * _SCREENED
        starts, stops = np.append(0, faults + self._guard), np.append(faults - self._guard, length)
        clean = (starts < stops) & alive.any()
        spans = [
            CleanSpan(int(a), int(b), follows_fault or a > 0)
            for a, b in zip(starts[clean], stops[clean], strict=True)
        ]
        self._last, self._ended_in_fault = sizes[:, -1].astype(float), not spans or spans[-1].stop < length
        return alive, spans


def outside_faults(envelope: Envelope, spans: list[CleanSpan]) -> Envelope:
    """The envelope with NaN between the spans. It is a copy unless it has no NaN at all."""
    if [span[:2] for span in spans] == [(0, envelope.shape[1])] and _is_whole(envelope).all():
        return envelope
    kept = np.full_like(envelope, np.nan)
    for start, stop, _ in spans:
        kept[:, start:stop] = envelope[:, start:stop]
    return kept


def bridge_gaps(envelope: Envelope) -> Phases:
    """Hold the last value through missing samples, in place. Rows that miss too much come back False."""
    whole = _is_whole(envelope)
    for row in np.flatnonzero(~whole):
        known = np.isfinite(envelope[row])
        whole[row] = known.mean() >= 1 - _MOST_MISSING
        latest = np.maximum.accumulate(np.where(known, np.arange(known.size), np.argmax(known)))
        envelope[row] = envelope[row, latest] if known.any() else 0
    return np.asarray(whole)


def _is_whole(envelope: Envelope) -> Phases:
    return np.asarray(np.isfinite(np.einsum("pn->p", envelope.view(np.float32))))


def mean_loading(voltage: Envelope, current: Envelope) -> Loading:
    voltages, currents = voltage[:, ::_STRIDE], current[:, ::_STRIDE]
    strongest = voltages[np.argmax(np.abs(voltages[:, ::101]).sum(axis=1))]
    reference = strongest.conj() / (np.abs(strongest) + np.float32(1e-12))
    mean_voltage, mean_current = ((x * reference).mean(axis=1).astype(complex) for x in (voltages, currents))
    rms = np.sqrt((np.abs(currents) ** 2).mean(axis=1)).astype(float)
    flowing = np.abs(mean_current) > _CLEAR_OF_NOISE / np.sqrt(reference.size) * rms
    return Loading(mean_voltage, mean_current, rms, flowing)
