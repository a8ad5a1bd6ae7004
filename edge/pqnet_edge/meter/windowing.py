"""Cuts the signal into 10/12-cycle windows: without gaps, and afresh at each 10-minute tick."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.synchronisation import SYNCHRONISM
from pqnet_edge.dsp.windows import HARMONICS, POWER, Analyser, Windows
from pqnet_edge.meter.layout import ChannelLayout
from pqnet_edge.meter.signals import Signals

_SLACK_CYCLES = 0.05


class Windowing:
    """The windows of one segment, with their edges as sample positions."""

    def __init__(self, layout: ChannelLayout, signals: Signals) -> None:
        settings = layout.settings
        self._layout, self._signals, self._cycles = layout, signals, settings.window_cycles
        self._analyser = Analyser(
            channels=layout.channels,
            rate=layout.rate,
            mains=settings.nominal_frequency,
            phases=layout.phases,
            line_to_line=settings.line_to_line,
            groups=settings.groups,
            carrier=settings.signalling_frequency,
            table=signals.table,
        )
        self._done = 0.0
        self._origin: float | None = None  # The tracker's count of cycles where the sequence began.
        self._number = 0

    def until(self, end: float, *, restart: bool, final: bool) -> list[Windows]:
        """The windows that start before `end`. The last may run past it, and then overlaps a restart."""
        tracker, length = self._signals.tracker, self._signals.length
        if restart or self._origin is None:
            self._origin, self._number = tracker.cycles_at(self._done), 0
        self._done, first = end, self._number
        last = math.ceil((tracker.cycles_at(end) - self._origin - _SLACK_CYCLES) / self._cycles)
        left_over = 0
        if length is not None:
            whole, left_over = divmod(
                int(tracker.cycles_at(length) - self._origin + _SLACK_CYCLES), self._cycles
            )
            last = min(last, whole)
        self._number = last = max(first, last)
        edges = self._origin + self._cycles * np.arange(first, last + 1.0)
        parts = [self._measure(edges, first, self._cycles)] if last > first else []
        if final and left_over:
            parts.append(self._left_over(edges[-1], last, left_over))
        return parts

    def _left_over(self, start: float, number: int, cycles: int) -> Windows:
        """The last few cycles count towards RMS and power; their spectrum only if there is no other."""
        window = self._measure(np.array([start, start + cycles]), number, cycles)
        window.synchronised[:] = True
        if window.start[0] > self._layout.cycle:
            window.values[..., HARMONICS] = np.nan
        if (self._signals.length or 0) < 2 * self._layout.cycle:
            window.locked[:] = False  # Under two cycles tell nothing of the frequency.
        return window

    def _measure(self, counts: Floats, first: int, cycles: int) -> Windows:
        tracker, count = self._signals.tracker, len(counts) - 1
        edges = tracker.position_of(counts)
        periods, locked = tracker.period_at(edges), tracker.locked_at(edges)
        locked = locked[:-1] & locked[1:]
        synchronised = locked & (np.abs(periods[1:] - periods[:-1]) <= SYNCHRONISM * periods[1:])
        values, phasors = self._analyser.analyse(self._signals.raw, edges, cycles, synchronised)
        if self._signals.screen.bridged:
            bridged = self._signals.screen.bridged.touching(edges[:-1], edges[1:]).T
            values[bridged], phasors[bridged] = np.nan, np.nan
            voltages = bridged[:, self._layout.voltages]
            if self._layout.settings.line_to_line:
                voltages = voltages | np.roll(voltages, 1, axis=1)
            values[np.tile(voltages, self._layout.channels // self._layout.phases), POWER] = np.nan
        numbers, weights = np.arange(first, first + count), np.full(count, cycles / self._cycles)
        return Windows(
            edges[:-1],
            edges[1:],
            numbers,
            weights,
            locked,
            synchronised,
            np.zeros(count, bool),
            values,
            phasors,
        )
