"""The chain of stages that a segment (samples with no gap) goes through.

Work is done in batches that are cut by the clock, never by the caller's blocks. So block sizes cannot change
a result, one-second blocks cost as little as a whole file, and a batch lies in one 10-minute interval.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Floats
from pqnet_edge.dsp.windows import Windows
from pqnet_edge.events.excursions import FrequencyReading
from pqnet_edge.flicker.flickermeter import Flickermeter, OffsetFilter
from pqnet_edge.flicker.weighting import SETTLING_SECONDS
from pqnet_edge.meter.clock import SampleClock
from pqnet_edge.meter.event_finder import EventFinder
from pqnet_edge.meter.layout import ChannelLayout
from pqnet_edge.meter.measurement import PhaseSeries
from pqnet_edge.meter.signals import Signals
from pqnet_edge.meter.windowing import Windowing
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS, Mark

BATCH_SECONDS = 10
"""Also the interval of the frequency readings: a batch holds one."""

_EVENT_LEAD_SECONDS = (
    0.3  # Events are sought this far ahead, to flag the window that straddles a batch's end.
)
_DEAD = 0.05


@dataclass
class MeasuredBatch:
    """What was measured from `start` to `end`, in the clock's seconds. `interval` is its interval's start."""

    interval: int
    start: float
    end: float
    settled: bool
    flagged: bool
    marks: dict[str, set[Mark]]
    windows: list[Windows]
    frequency: FrequencyReading | None
    events: dict[str, list[Event]]
    half_cycles: PhaseSeries
    pinst: Floats
    envelopes: Complexes
    envelope_start: float


class Pipeline:
    """Takes samples, voltages first, and yields a batch whenever the clock has passed one."""

    def __init__(self, layout: ChannelLayout, clock: SampleClock) -> None:
        settings = layout.settings
        self._layout, self._clock = layout, clock
        self.signals = Signals(layout)
        self._windows = Windowing(layout, self.signals)
        self._events = EventFinder(layout, self.signals, clock)
        self._flickermeter = Flickermeter(
            rate=self.signals.decimator.rate,
            channels=layout.phases,
            lamp=settings.chosen_lamp,
            mains=settings.nominal_frequency,
            dead_level=_DEAD * settings.nominal_voltage,
        )
        self._offset_filter = OffsetFilter(self.signals.decimator.rate, layout.phases)
        self._done = 0.0
        self._tick = (math.floor(clock.seconds(layout.slack) / BATCH_SECONDS) + 1) * BATCH_SECONDS

    @property
    def length(self) -> int:
        """The number of samples taken."""
        return self.signals.raw.end if self.signals.length is None else self.signals.length

    def feed(self, channels: list[Floats]) -> Iterator[MeasuredBatch]:
        raw, taken = self.signals.raw, 0
        while True:
            wanted = math.ceil(self._clock.position(self._tick)) + self.signals.lookahead - raw.end
            count = min(max(wanted, 0), channels[0].shape[1] - taken)
            offset, row = raw.extend(count), 0
            for part in channels:
                target = raw.data[row : row + len(part), offset : offset + count]
                if part.itemsize > target.itemsize:
                    with np.errstate(over="ignore"):  # What overflows is screened out as missing.
                        target[:] = part[:, taken : taken + count]
                else:
                    target[:] = part[:, taken : taken + count]
                row += len(part)
            taken += count
            if count < wanted:
                return
            self.signals.advance()
            yield self._measure(self._clock.position(self._tick), final=False)
            self.signals.drop_before(self._done - 0.1 * self._layout.rate)

    def close(self) -> Iterator[MeasuredBatch]:
        length, final = self.length, False
        self.signals.advance(final=True)
        while not final:
            tick = self._clock.position(self._tick)
            final = tick >= length - self._layout.slack
            yield self._measure(min(tick, length) if final else tick, final=final)

    def _measure(self, end: float, *, final: bool) -> MeasuredBatch:
        start, tick, clock = self._done, self._tick, self._clock
        self._done, self._tick = end, tick + BATCH_SECONDS
        half_cycles = self._events.advance(end + _EVENT_LEAD_SECONDS * self._layout.rate)
        windows = self._windows.until(
            end, restart=(tick - BATCH_SECONDS) % INTERVAL_SECONDS == 0, final=final
        )
        for part in windows:
            part.flagged = self._events.flagged(part.start, part.end)
            part.start, part.end = (clock.origin + edge / clock.rate for edge in (part.start, part.end))
        frequency = self._frequency(tick, end)
        stride = self.signals.stride
        return MeasuredBatch(
            interval=(tick - 1) // INTERVAL_SECONDS * INTERVAL_SECONDS,
            start=clock.seconds(start),
            end=clock.seconds(end),
            settled=start >= SETTLING_SECONDS * clock.rate - self._layout.slack,
            flagged=self._events.flags(start, end) or any(part.flagged.any() for part in windows),
            marks=self._marks(start, end),
            windows=windows,
            frequency=frequency,
            events=self._events.take(frequency, final=final),
            half_cycles=half_cycles,
            pinst=self._pinst(start, end),
            envelopes=self.signals.demodulator.envelopes.view(
                math.ceil(start / stride), math.ceil(end / stride)
            ),
            envelope_start=clock.seconds(math.ceil(start / stride) * stride),
        )

    def _frequency(self, tick: int, end: float) -> FrequencyReading | None:
        first, last = self._clock.position(tick - BATCH_SECONDS), self._clock.position(tick)
        if first < -self._layout.slack or last > end + self._layout.slack:
            return None
        hertz = self.signals.tracker.mean_frequency(first, last)
        if hertz is None:
            return None
        return FrequencyReading(
            self._clock.moment(tick - BATCH_SECONDS), hertz, self._events.flags(first, last)
        )

    def _pinst(self, start: float, end: float) -> Floats:
        decimator = self.signals.decimator
        first, last = math.ceil(start / decimator.factor), math.ceil(end / decimator.factor)
        voltages = decimator.signals.view(first, last)[self._layout.voltages]
        squares = self._offset_filter.feed(voltages, decimator.squares.view(first, last))
        self.signals.blank(squares, first, decimator.factor)
        return self._flickermeter.feed(squares)

    def _marks(self, start: float, end: float) -> dict[str, set[Mark]]:
        screen, layout = self.signals.screen, self._layout
        marks: dict[str, set[Mark]] = {feeder.name: set() for feeder in layout.feeders}
        faults = {
            Mark.MISSING_SAMPLES: screen.missing,
            Mark.STUCK_CHANNEL: screen.stuck,
            Mark.CLIPPING: screen.clipped,
        }
        for mark, spans in faults.items():
            if spans:
                touched = spans.touching(np.array([start]), np.array([end]))
                for feeder in layout.feeders:
                    if touched[layout.voltages].any() or (feeder.rows and touched[feeder.rows].any()):
                        marks[feeder.name].add(mark)
        return marks
