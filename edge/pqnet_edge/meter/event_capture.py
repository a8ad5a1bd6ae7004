"""Keeps the RMS profile and the waveforms of a disturbance until it can be emitted as an event."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.half_cycles import cycle_rms
from pqnet_edge.dsp.resampling import read_at
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.events.direction import Side, dip_side
from pqnet_edge.events.disturbance import DetectedEvent
from pqnet_edge.meter.clock import SampleClock
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_edge.meter.signals import Signals
from pqnet_schema.events import Event, Trace
from pqnet_schema.record_arrays import nullable

MARGIN_COLUMNS = 10
_PROFILE_VALUES = 1000
_EXCERPT_CYCLES, _EXCERPT_SAMPLES = 12, 6000
_DIGITS = 5


class Capture:
    """A long event's profile drops every second value whenever it is full, so it covers the whole event."""

    def __init__(
        self, disturbance: DetectedEvent, layout: ChannelLayout, signals: Signals, *, excerpt: bool
    ) -> None:
        self.disturbance, self._layout, self._signals = disturbance, layout, signals
        self._period = float(signals.tracker.period_at(disturbance.start - 0.6 * layout.rate))
        self._first = self._next = max(0, disturbance.first - MARGIN_COLUMNS)
        self._stride = 1
        self._profile: Floats = np.empty((layout.channels, 0))
        self._profile_start = 0.0
        self._excerpt = self._cut_excerpt() if excerpt else None
        self._sides = {feeder.name: self._side(feeder.rows) for feeder in layout.feeders if feeder.rows}

    @property
    def complete(self) -> bool:
        return self.disturbance.last is not None and self._next > self.disturbance.last + MARGIN_COLUMNS

    def extend(self, half_cycles: SlidingBuffer) -> None:
        """Take the new columns: each phase's value, each phase's window end, and the windows' length."""
        phases, last = self._layout.phases, self.disturbance.last
        end = half_cycles.end if last is None else min(half_cycles.end, last + MARGIN_COLUMNS + 1)
        if end > self._next:
            columns = half_cycles.view(self._next, end)[:, :: self._stride]
            ends, periods = columns[phases:-1], columns[-1]
            if self._next == self._first:
                self._profile_start = float(ends[:, 0].mean())
            self._profile = np.hstack(
                [self._profile, np.vstack([columns[:phases], self._currents(ends, periods)])]
            )
        while self._profile.shape[1] > _PROFILE_VALUES:
            self._profile, self._stride = self._profile[:, ::2], 2 * self._stride
        self._next = self._first + self._profile.shape[1] * self._stride

    def event(self, feeder: FeederRows, clock: SampleClock) -> Event:
        found, rate = self.disturbance, self._layout.rate
        kept = ((found.last or 0) + MARGIN_COLUMNS - self._first) // self._stride + 1
        profile = self._trace(
            self._profile[:, :kept], self._profile_start, 2 * rate / self._period / self._stride, feeder
        )
        excerpt = self._trace(*self._excerpt, rate, feeder) if self._excerpt else None
        side = self._sides.get(feeder.name) if found.kind == "dip" else None
        return Event(
            kind=found.kind,
            start=clock.moment(clock.seconds(found.start)),
            duration=max(0.0, found.end - found.start) / rate,
            extreme_voltage=nullable(found.extreme),
            phases=sorted(phase + 1 for phase in found.phases),
            reference_voltage=found.reference,
            largest_change=found.largest_change,
            steady_change=found.steady_change,
            direction="undetermined" if side and found.end - found.start < 1.4 * self._period else side,
            truncated=found.truncated,
            profile=profile,
            excerpt=excerpt,
        )

    def _trace(self, rows: Floats, start: float, rate: float, feeder: FeederRows) -> Trace:
        return Trace(
            offset=(start - self.disturbance.start) / self._layout.rate,
            rate=rate,
            voltage=_rounded(rows[self._layout.voltages]),
            current=_rounded(rows[feeder.rows]) if feeder.rows else [],
        )

    def _currents(self, ends: Floats, periods: Floats) -> Floats:
        phases, channels = self._layout.phases, self._layout.channels
        ends = np.tile(ends, (channels // phases - 1, 1))
        values = cycle_rms(self._signals.raw, slice(phases, channels), ends - periods, periods)
        if self._signals.screen.bridged:
            rows = np.arange(len(ends))
            values[self._signals.screen.bridged.touching(ends - periods, ends)[phases + rows, rows]] = np.nan
        return values

    def _cut_excerpt(self) -> tuple[Floats, int]:
        """A third lies before the start, which is stamped up to a cycle after the disturbance set in."""
        signals, cycle = self._signals, self._layout.cycle
        count = min(round(_EXCERPT_CYCLES * cycle), _EXCERPT_SAMPLES)
        first = max(0, round(self.disturbance.start - cycle / 2 - count / 3))
        samples = signals.raw.view(first, min(first + count, signals.length or signals.raw.end)).copy()
        if signals.screen.bridged:
            positions = first + np.arange(float(samples.shape[1]))
            samples[signals.screen.bridged.touching(positions, positions + 1)] = np.nan
        return samples, first

    def _side(self, currents: slice) -> Side:
        """Compare the dip's first whole cycle with the one three cycles earlier."""
        signals, start, period = self._signals, self.disturbance.start, self._period
        first, end = np.array([start - 3 * period]), np.array([start + period])
        rows = np.r_[self._layout.voltages, currents]
        seen = first[0] >= 0 and end[0] <= (signals.length or math.inf)
        if (
            self.disturbance.kind != "dip"
            or not seen
            or signals.screen.bridged.touching(first, end)[rows].any()
        ):
            return "undetermined"
        cycle = start - signals.raw.start + period * np.linspace(0, 1, 64, endpoint=False)
        before, during = (
            read_at(signals.raw.data, at, signals.table)[rows] for at in (cycle - 3 * period, cycle)
        )
        return dip_side(
            before.astype(float), during.astype(float), line_to_line=self._layout.settings.line_to_line
        )


def _rounded(rows: Floats) -> list[list[float | None]]:
    """Five digits of the largest value keep the JSON short."""
    largest = float(np.fmax.reduce(np.abs(rows), axis=None, initial=1e-9))
    lists: list[list[float | None]] = nullable(
        rows.astype(float).round(_DIGITS - 1 - math.floor(math.log10(largest)))
    )
    return lists
