"""Keeps times that are counted in samples close to the computer's clock."""

import math

from pqnet_edge.sources.samples import CLOCK_DRIFT

_WINDOW_SECONDS = 10
_LARGEST_SLEWED = 2.0


class Steering:
    """Samples arrive late by a varying delay; the least delay in a window shows how the two clocks stand."""

    def __init__(self) -> None:
        self.correction = 0.0
        self._owed = 0.0
        self._window_start: float | None = None
        self._least = self._least_before = math.inf

    def advance(self, counted: float, arrival: float, seconds: float) -> None:
        """Note that a block of `seconds`, which ends at `counted` by the sample count, came at `arrival`."""
        step = min(max(self._owed, -CLOCK_DRIFT * seconds), CLOCK_DRIFT * seconds)
        self.correction += step
        self._owed -= step
        self._least = min(self._least, arrival - counted - self.correction)
        if self._window_start is None:
            self._window_start = arrival
        if abs(arrival - self._window_start) >= _WINDOW_SECONDS:
            self._close_window()
            self._window_start = arrival

    def _close_window(self) -> None:
        least, before = self._least, self._least_before
        self._least, self._least_before = math.inf, least
        self._owed = least if abs(least) <= _LARGEST_SLEWED else 0
        # The delay changes during a backlog or a replay, but is steady after the clock was set.
        if abs(least) > _LARGEST_SLEWED and abs(least - before) < 0.5:
            self.correction += least
            self._least_before = math.inf
