"""Dips, swells and interruptions: a threshold with hysteresis and the polyphase rules."""

import numpy as np

from pqnet_edge.dsp.arrays import Flags, Floats
from pqnet_edge.events.disturbance import DetectedEvent, HalfCycleValues, next_true
from pqnet_schema.events import EventKind

_ROUNDING = 1e-9


class ThresholdDetector:
    """A dip or swell lasts while any phase is beyond its threshold, an interruption while all are."""

    def __init__(self, kind: EventKind, threshold: float, hysteresis: float) -> None:
        """The threshold and the hysteresis are percentages of the reference."""
        self._kind: EventKind = kind
        self._sign = -1.0 if kind == "swell" else 1.0  # A swell is a dip of the negated voltage.
        self._begins = self._sign * threshold / 100
        self._releases = self._begins + hysteresis / 100
        self._every_phase = kind == "interruption"
        self.open: DetectedEvent | None = None

    def is_idle(self, lowest: float, highest: float) -> bool:
        """True if values between these fractions of the reference need no `scan`."""
        return self.open is None and (lowest if self._sign > 0 else -highest) > self._begins + _ROUNDING

    def scan(self, columns: HalfCycleValues, reference: Floats) -> list[DetectedEvent]:
        """Follow the columns after the first, which was seen before; return the disturbances that began."""
        relative = columns.values * (self._sign / reference[:, None])
        beyond = relative < self._begins
        if self.open is None and not beyond.any():
            return []
        held = relative < self._releases
        combine = np.all if self._every_phase else np.any
        begins, ends = combine(beyond, axis=0), ~combine(held, axis=0)
        begun: list[DetectedEvent] = []
        at = 1
        while True:
            if self.open is None:
                at = next_true(begins, at)
                if at == begins.size:
                    return begun
                self.open = self._begin(columns, beyond, at, reference)
                begun.append(self.open)
            first, at = at, next_true(ends, at)
            self._note(self.open, columns.values[:, first:at], beyond[:, first:at])
            if at == ends.size:
                return begun
            self._end(self.open, columns, held, at)
            self.open = None

    def _begin(self, columns: HalfCycleValues, beyond: Flags, at: int, reference: Floats) -> DetectedEvent:
        crossed = beyond[:, at] & ~beyond[:, at - 1]
        times = columns.ends[crossed, at]
        return DetectedEvent(
            kind=self._kind,
            first=columns.first + at,
            start=float(times.max() if self._every_phase else times.min()),
            reference=float(reference[crossed].mean()),
            truncated=bool(np.isnan(columns.values[crossed, at - 1]).any()),
        )

    def _note(self, disturbance: DetectedEvent, values: Floats, beyond: Flags) -> None:
        lowest = np.fmin.reduce(self._sign * values, axis=None, initial=self._sign * disturbance.extreme)
        disturbance.extreme = self._sign * float(lowest)
        disturbance.phases.update(np.flatnonzero(beyond.any(axis=1)).tolist())

    def _end(self, disturbance: DetectedEvent, columns: HalfCycleValues, held: Flags, at: int) -> None:
        released = held[:, at - 1] & ~held[:, at]
        times = columns.ends[released if released.any() else slice(None), at]
        disturbance.last = columns.first + at
        disturbance.end = float(times.min() if self._every_phase else times.max())
        disturbance.truncated |= bool(np.isnan(columns.values[released, at]).any())
