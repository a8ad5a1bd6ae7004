"""Rapid voltage changes: the time between two steady states of Urms(1/2)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.events.disturbance import DetectedEvent, HalfCycleValues, next_true


class RapidChangeDetector:
    """The voltage is steady while the last `memory` (100 or 120) values all lie near their mean."""

    def __init__(self, memory: int, nominal: float, threshold: float, hysteresis: float) -> None:
        """The threshold and the hysteresis are percentages of `nominal`."""
        self.memory, self._nominal = memory, nominal
        self._band, self._narrow_band = nominal * threshold / 100, nominal * (threshold - hysteresis) / 100
        self._steady = False
        self._before: Floats = np.empty(0)
        self.open: DetectedEvent | None = None

    def is_idle(self, lowest: list[float], highest: list[float]) -> bool:
        """True if values between these, for each phase and with the `memory` before them, need no `scan`."""
        return self._steady and all(
            high - low <= self._band for low, high in zip(lowest, highest, strict=True)
        )

    def scan(self, columns: HalfCycleValues) -> list[DetectedEvent]:
        """Follow the columns after the first `memory`, seen before; return the changes that began."""
        values = columns.values
        if self.is_idle(values.min(axis=1).tolist(), values.max(axis=1).tolist()):
            return []
        # Entry k describes the `memory` values that end with column k + memory - 1.
        recent = sliding_window_view(values, self.memory, axis=1)
        means = recent.mean(axis=2)
        spread = np.fmax.reduce(np.maximum(recent.max(axis=2) - means, means - recent.min(axis=2)), axis=0)
        begun, at = [], 1
        while at < spread.size:
            if self._steady:
                at = next_true(~(spread <= self._band), at)
                if at < spread.size:
                    self._steady = False
                    if spread[at] > self._band:
                        self._before = means[:, at - 1]
                        self.open = self._begin(columns, at + self.memory - 1)
                        begun.append(self.open)
            elif self.open is None:
                at = next_true(spread <= self._band, at)
                self._steady = at < spread.size
            else:
                at = self._follow(self.open, columns, means, spread, at)
        return begun

    def _begin(self, columns: HalfCycleValues, column: int) -> DetectedEvent:
        phase = int(np.nanargmax(np.abs(columns.values[:, column] - self._before)))
        start = float(columns.ends[phase, column])
        return DetectedEvent("rapid_change", columns.first + column, start, self._nominal, largest_change=0.0)

    def _follow(
        self, change: DetectedEvent, columns: HalfCycleValues, means: Floats, spread: Floats, first: int
    ) -> int:
        """Go on to where the change is found to have ended, a whole `memory` after its true end."""
        earliest = change.first - columns.first + 1
        at = next_true(~(spread > self._narrow_band), max(first, earliest))
        self._note(change, columns.values[:, first + self.memory - 1 : at + self.memory])
        if at < spread.size:
            self._steady, self.open = bool(spread[at] <= self._narrow_band), None
            change.discarded |= not self._steady
            change.last = columns.first + at - 1
            change.end = max(change.start, float(columns.ends[:, at - 1].max()))
            change.steady_change = float(np.fmax.reduce(np.abs(means[:, at] - self._before)))
        return at

    def _note(self, change: DetectedEvent, values: Floats) -> None:
        departures = np.nan_to_num(np.abs(values - self._before[:, None]))
        largest = float(departures.max(initial=0))
        if largest > (change.largest_change or 0):
            change.largest_change, change.extreme = largest, float(values.flat[departures.argmax()])
        change.phases.update(np.flatnonzero((departures > self._narrow_band).any(axis=1)).tolist())
