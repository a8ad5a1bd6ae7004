"""Runs the detectors on the Urms(1/2) of one segment, and says what they flag."""

from collections import Counter

import numpy as np

from pqnet_edge.dsp.arrays import Flags, Floats
from pqnet_edge.dsp.half_cycles import crossing_number, cycle_rms, cycle_windows
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.events.disturbance import DetectedEvent, HalfCycleValues
from pqnet_edge.events.excursions import ExcursionDetector, FrequencyReading
from pqnet_edge.events.rapid_changes import RapidChangeDetector
from pqnet_edge.events.thresholds import ThresholdDetector
from pqnet_edge.meter.clock import SampleClock
from pqnet_edge.meter.event_capture import Capture
from pqnet_edge.meter.layout import ChannelLayout
from pqnet_edge.meter.measurement import PhaseSeries
from pqnet_edge.meter.signals import Signals
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS

_HELD_COLUMNS = 50  # A missing value counts as the one before for this long, so a few do not split an event.
_HISTORY_COLUMNS = 200
_EDGE_CYCLES = 3.5  # By about this much the one-cycle RMS makes the dip around an interruption longer.
_SLIDING_GAIN = 0.0033
_FLAG_MEMORY_SECONDS = 25
_EXCERPTS_PER_INTERVAL = 30  # Of each kind; a furnace can make hundreds of events.


class EventFinder:
    """`advance` looks for events up to a position; `take` hands over those that are complete."""

    def __init__(self, layout: ChannelLayout, signals: Signals, clock: SampleClock) -> None:
        settings = layout.settings
        self._layout, self._signals, self._clock = layout, signals, clock
        self._dips = ThresholdDetector("dip", settings.dip_threshold, settings.hysteresis)
        self._swells = ThresholdDetector("swell", settings.swell_threshold, settings.hysteresis)
        self._interruptions = ThresholdDetector(
            "interruption", settings.interruption_threshold, settings.hysteresis
        )
        threshold, hysteresis = settings.rapid_change_threshold, settings.rapid_change_hysteresis
        self._changes = RapidChangeDetector(
            2 * settings.nominal_frequency,
            settings.nominal_voltage,
            threshold,
            threshold / 2 if hysteresis is None else hysteresis,
        )
        self._excursions = ExcursionDetector(settings.nominal_frequency, settings.frequency_threshold)
        self._nominal = np.full(layout.phases, settings.nominal_voltage)
        self._reference = self._nominal.copy()
        # Rows: each phase's Urms(1/2), each phase's window end, the windows' length.
        self._buffer = SlidingBuffer(2 * layout.phases + 1, np.float64, -_HISTORY_COLUMNS)
        self._buffer.append(np.full((len(self._buffer.data), _HISTORY_COLUMNS), np.nan))
        self._crossing: int | None = None
        self._flagging: list[DetectedEvent] = []
        self._captures: list[Capture] = []
        self._excerpts: Counter[str] = Counter()
        self._excerpts_since = 0.0

    def advance(self, end: float) -> PhaseSeries:
        """Follow the cycles that start before `end`, and return their Urms(1/2) with the clock's times."""
        self._buffer.drop_before(self._buffer.end - _HISTORY_COLUMNS)
        first, phases = self._buffer.end, self._layout.phases
        self._measure(end)
        new = self._buffer.view(first, self._buffer.end)
        if new.size:
            self._capture([] if self._is_quiet(first) else self._detect(first), end)
        memory = end - _FLAG_MEMORY_SECONDS * self._layout.rate
        self._flagging = [found for found in self._flagging if found.end > memory]
        return PhaseSeries(self._clock.origin + new[phases:-1] / self._layout.rate, new[:phases].copy())

    def flagged(self, starts: Floats, ends: Floats) -> Flags:
        """Which of these spans a dip, swell or interruption touches."""
        flags = np.zeros(starts.size, bool)
        for found in self._flagging:
            flags |= (starts < found.end) & (ends > found.start)
        return flags

    def flags(self, start: float, end: float) -> bool:
        return any(start < found.end and end > found.start for found in self._flagging)

    def take(self, reading: FrequencyReading | None, *, final: bool) -> dict[str, list[Event]]:
        """The complete events, as each feeder sees them. `final` ends those still open as truncated."""
        excursions = self._excursions.add(reading)
        if final:
            excursions += self._excursions.add(None)
            self._truncate()
        ready = [capture for capture in self._captures if final or capture.complete]
        self._captures = [capture for capture in self._captures if capture not in ready]
        ready = [capture for capture in ready if not self._is_redundant(capture.disturbance)]
        return {
            feeder.name: [capture.event(feeder, self._clock) for capture in ready] + excursions
            for feeder in self._layout.feeders
        }

    def _measure(self, end: float) -> None:
        signals, layout = self._signals, self._layout
        if self._crossing is None:
            self._crossing = crossing_number(signals.tracker, -0.01 * layout.cycle)
        first, self._crossing = self._crossing, max(self._crossing, crossing_number(signals.tracker, end))
        starts, periods = cycle_windows(signals.tracker, layout.phases, first, self._crossing)
        if signals.length is not None:
            real = np.searchsorted(starts.max(axis=0) + periods, signals.length + 0.01 * layout.cycle)
            starts, periods = starts[:, :real], periods[:real]
        values, ends = (
            cycle_rms(signals.raw, layout.voltages, starts, periods),
            starts + periods,
        )
        own = range(layout.phases)
        if signals.screen.bridged:
            values[signals.screen.bridged.touching(starts, ends)[own, own]] = np.nan
        if signals.screen.clipped:  # Clipping lowers the RMS: it can prove a swell, but never a dip.
            doubtful = (
                values
                < (layout.settings.swell_threshold - layout.settings.hysteresis)
                / 100
                * self._reference[:, None]
            )
            values[signals.screen.clipped.touching(starts, ends)[own, own] & doubtful] = np.nan
        self._buffer.append(np.concatenate([values, ends, periods[None]]))

    def _is_quiet(self, first: int) -> bool:
        """True if the extremes alone show that nothing begins or ends, as in most batches."""
        if self._layout.settings.sliding_reference:
            return False
        values = self._buffer.view(first - self._changes.memory, self._buffer.end)[: self._layout.phases]
        lowest, highest = values.min(axis=1).tolist(), values.max(axis=1).tolist()
        nominal = self._layout.settings.nominal_voltage
        return self._changes.is_idle(lowest, highest) and all(  # The first is false where a value is missing.
            detector.is_idle(min(lowest) / nominal, max(highest) / nominal)
            for detector in (self._dips, self._swells, self._interruptions)
        )

    def _detect(self, first: int) -> list[DetectedEvent]:
        """Those that began, in time order."""
        buffer, phases = self._buffer, self._layout.phases
        rows = buffer.view(buffer.start, buffer.end)
        values, ends = _held(rows[:phases]), rows[phases:-1]

        def columns(start: int, end: int) -> HalfCycleValues:
            part = slice(start - buffer.start, end - buffer.start)
            return HalfCycleValues(start, values[:, part], ends[:, part])

        begun = self._interruptions.scan(columns(first - 1, buffer.end), self._nominal)
        self._flagging += begun
        window = 2 * self._layout.settings.window_cycles
        sliding = self._layout.settings.sliding_reference
        cuts = range(first - first % window + window, buffer.end, window) if sliding else ()
        for start, end in zip((first, *cuts), (*cuts, buffer.end), strict=True):
            part = columns(start - 1, end)
            found = self._dips.scan(part, self._reference) + self._swells.scan(part, self._reference)
            begun += found
            self._flagging += found
            if sliding and end % window == 0:
                self._slide(columns(end - window, end))
        begun += self._changes.scan(columns(first - self._changes.memory, buffer.end))
        return sorted(begun, key=lambda found: found.start)

    def _slide(self, window: HalfCycleValues) -> None:
        """Every second Urms(1/2) makes up the 10/12-cycle value that the sliding reference follows."""
        if not self.flags(window.ends.min(), window.ends.max()):
            rms = np.sqrt(np.mean(window.values[:, ::2] ** 2, axis=1))
            self._reference += _SLIDING_GAIN * np.nan_to_num(rms - self._reference)

    def _capture(self, begun: list[DetectedEvent], position: float) -> None:
        if position - self._excerpts_since > INTERVAL_SECONDS * self._layout.rate:
            self._excerpts, self._excerpts_since = Counter(), position
        for found in [*begun, *(capture.disturbance for capture in self._captures)]:
            # A change that crosses a threshold is a dip or a swell, and is reported only as that.
            if found.kind == "rapid_change" and self.flags(
                found.start, min(found.end, position) + self._layout.rate
            ):
                found.discarded = True
        self._captures = [capture for capture in self._captures if not capture.disturbance.discarded]
        for found in begun:
            if not found.discarded:
                self._excerpts[found.kind] += 1
                excerpt = self._excerpts[found.kind] <= _EXCERPTS_PER_INTERVAL
                self._captures.append(Capture(found, self._layout, self._signals, excerpt=excerpt))
        for capture in self._captures:
            capture.extend(self._buffer)

    def _truncate(self) -> None:
        end = float(self._buffer.view(self._buffer.end - 1, self._buffer.end)[self._layout.phases : -1].max())
        for detector in (self._dips, self._swells, self._interruptions, self._changes):
            if detector.open:
                detector.open.last, detector.open.end, detector.open.truncated = self._buffer.end, end, True

    def _is_redundant(self, found: DetectedEvent) -> bool:
        """True of a dip that is only the edges of an interruption."""
        longest = found.end - found.start - _EDGE_CYCLES * self._layout.cycle
        return found.kind == "dip" and any(
            other.kind == "interruption"
            and found.start <= other.start <= found.end
            and other.end - other.start >= longest
            for other in self._flagging
        )


def _held(values: Floats) -> Floats:
    missing = np.isnan(values)
    if not missing.any():
        return values
    columns = np.arange(values.shape[1])
    known = np.maximum.accumulate(np.where(missing, 0, columns), axis=1)
    return np.where(columns - known <= _HELD_COLUMNS, np.take_along_axis(values, known, axis=1), np.nan)
