"""What a stretch of envelopes is fit for: which channels are alive, and whether a fault lies in it."""

from dataclasses import dataclass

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


class FaultScreen:
    """Finds dips, swells and interruptions, also in the `memory` samples before, which still ring in W."""

    def __init__(self, nominal_voltage: float, memory: int) -> None:
        self._dead, self._memory = _DEAD * nominal_voltage, memory // _SCREENED
        self._recent: Values | None = None

    def screen(self, voltage: Envelope) -> tuple[Phases, bool]:
        """Which phases are alive, and whether any of them departed from its level."""
        sizes = np.abs(voltage[:, ::_SCREENED])
        level = np.median(sizes[:, ::101], axis=1)
        if self._recent is not None:
            sizes = np.concatenate([self._recent, sizes], axis=1)
        self._recent = sizes[:, -self._memory :].copy()
        lowest, highest = sizes.min(axis=1), sizes.max(axis=1)
        alive = highest > self._dead
        departed = (lowest < (1 - _DEPARTURE) * level) | (highest > (1 + _DEPARTURE) * level)
        return alive, bool((alive & departed).any())


def bridge_gaps(envelope: Envelope) -> Phases:
    """Hold the last value through missing samples, in place. Rows that miss too much come back False."""
    whole = np.isfinite(np.einsum("pn->p", envelope.view(np.float32)))
    for row in np.flatnonzero(~whole):
        known = np.isfinite(envelope[row])
        whole[row] = known.mean() >= 1 - _MOST_MISSING
        latest = np.maximum.accumulate(np.where(known, np.arange(known.size), np.argmax(known)))
        envelope[row] = envelope[row, latest] if known.any() else 0
    return np.asarray(whole)


def mean_loading(voltage: Envelope, current: Envelope) -> Loading:
    voltages, currents = voltage[:, ::_STRIDE], current[:, ::_STRIDE]
    strongest = voltages[np.argmax(np.abs(voltages[:, ::101]).sum(axis=1))]
    reference = strongest.conj() / (np.abs(strongest) + np.float32(1e-12))
    mean_voltage, mean_current = ((x * reference).mean(axis=1).astype(complex) for x in (voltages, currents))
    rms = np.sqrt((np.abs(currents) ** 2).mean(axis=1)).astype(float)
    flowing = np.abs(mean_current) > _CLEAR_OF_NOISE / np.sqrt(reference.size) * rms
    return Loading(mean_voltage, mean_current, rms, flowing)
