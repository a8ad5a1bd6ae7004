"""The meter of a busbar: one set of voltages, and the currents of any number of feeders."""

from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.events.excursions import FrequencyReading
from pqnet_edge.flicker.attribution import BusbarAttribution
from pqnet_edge.flicker.segment import Connection
from pqnet_edge.meter.clock import EPOCH, SampleClock, checked_time
from pqnet_edge.meter.inputs import Currents, channels_of, checked_rate, lay_out
from pqnet_edge.meter.intervals import Intervals, Records
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_edge.meter.measurement import Completed, Measurement, PhaseSeries, Traces
from pqnet_edge.meter.pipeline import MeasuredBatch, Pipeline
from pqnet_edge.meter.settings import FeederSettings, MeterSettings
from pqnet_edge.meter.traces import TraceRecorder
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.records import Mark

_EVENTS_KEPT_WHOLE = 100  # The history keeps later events without their profile and excerpt.


class MultiFeederMeter:
    """Measures the voltage once for all feeders, and solves their flicker together.

    Results are keyed by feeder; the rest is as in `Meter`.
    """

    def __init__(
        self,
        settings: MeterSettings,
        feeders: Mapping[str, FeederSettings],
        *,
        rate: float,
        start: datetime | None = None,
        history: bool = True,
        partial: bool = False,
        trace: bool = False,
    ) -> None:
        if not feeders:
            raise InputError("a busbar needs at least one feeder")
        self._settings, self._feeders, self._rate = settings, dict(feeders), checked_rate(rate, settings)
        self._start = None if start is None else checked_time("start", start)
        self._options = {"history": history, "partial": partial, "trace": trace}
        self._run: _Run | None = None
        self._result: dict[str, Measurement] | None = None

    def feed(
        self, voltage: ArrayLike, currents: Currents | None = None, *, time: datetime | None = None
    ) -> dict[str, Completed]:
        if self._result is not None:
            raise InputError("this meter has finished; make a new one")
        time, currents = None if time is None else checked_time("time", time), currents or {}
        layout = (
            self._run.layout
            if self._run
            else lay_out(self._settings, self._rate, self._feeders, voltage, currents)
        )
        channels = channels_of(layout, voltage, currents)
        if channels[0].size == 0:
            return self._nothing()
        self._run = self._run or _Run(layout, time or self._start or EPOCH, **self._options)
        return self._run.feed(channels, time)

    def flush(self) -> dict[str, Completed]:
        return self._run.flush() if self._run else self._nothing()

    def finish(self) -> dict[str, Measurement]:
        if self._result is None:
            layout = lay_out(
                self._settings,
                self._rate,
                self._feeders,
                np.empty((1 if self._settings.wiring == "single_phase" else 3, 0)),
                {},
            )
            self._result = (self._run or _Run(layout, self._start or EPOCH, **self._options)).finish()
            self._run = None
        return self._result

    def _nothing(self) -> dict[str, Completed]:
        return {name: Completed([], []) for name in self._feeders}


class _Run:
    """The meter's state: a pipeline for each segment between gaps, and the intervals that they fill."""

    def __init__(
        self, layout: ChannelLayout, start: datetime, *, history: bool, partial: bool, trace: bool
    ) -> None:
        self.layout, self._keeps_history = layout, history
        self._clock = SampleClock.starting(start, layout.rate)
        self._pipeline = Pipeline(layout, self._clock)
        pinst_rate, envelope_rate = (
            self._pipeline.signals.decimator.rate,
            self._pipeline.signals.demodulator.rate,
        )
        self._attribution = _attribution(layout, envelope_rate, trace)
        self._intervals = Intervals(
            layout, self._clock, self._attribution, pinst_rate, envelope_rate, partial=partial
        )
        self._tracer = TraceRecorder(layout, self._clock.origin, pinst_rate, envelope_rate) if trace else None
        self._history = self._nothing()
        self._frequency: deque[FrequencyReading] = deque(maxlen=None if history else 0)
        self._flushed = False

    def feed(self, channels: list[Floats], time: datetime | None) -> dict[str, Completed]:
        done, position = self._nothing(), self._pipeline.length
        jump = self._clock.compare(position, time, self.layout.settings.clock_jitter) if time else 0.0
        if jump or self._flushed:
            self._close_pipeline(done)
            self._intervals.note_break(
                Mark.RESTART if not jump else Mark.GAP if jump > 0 else Mark.CLOCK_STEP
            )
            self._clock.restart(
                (time - self._clock.base).total_seconds() if time else self._clock.seconds(position)
            )
            self._pipeline, self._flushed = Pipeline(self.layout, self._clock), False
            self._attribution.restart()
        self._take(self._pipeline.feed(channels), done)
        return self._remembered(done)

    def flush(self) -> dict[str, Completed]:
        done = self._nothing()
        self._close_pipeline(done)
        return self._remembered(done)

    def finish(self) -> dict[str, Measurement]:
        done = self._nothing()
        self._close_pipeline(done)
        _hand_out(self._intervals.finish(), done)
        self._remembered(done)
        kept, summaries = self._history if self._keeps_history else done, self._intervals.summary()
        return {
            feeder.name: Measurement(
                records=kept[feeder.name].records,
                events=sorted(kept[feeder.name].events, key=lambda event: event.start),
                frequency=list(self._frequency),
                summary=summaries[feeder.name],
                two_hours=[records[feeder.name] for records in self._intervals.two_hour_records],
                trace=self._traces(feeder),
            )
            for feeder in self.layout.feeders
        }

    def _traces(self, feeder: FeederRows) -> Traces | None:
        if self._tracer is None:
            return None
        if not feeder.rows:
            return self._tracer.traces(feeder, None, None)
        power = PhaseSeries(*self._attribution.trace(feeder.name))
        return self._tracer.traces(feeder, power, self._attribution.evidence(feeder.name))

    def _nothing(self) -> dict[str, Completed]:
        return {feeder.name: Completed([], []) for feeder in self.layout.feeders}

    def _close_pipeline(self, done: dict[str, Completed]) -> None:
        if self._pipeline.length and not self._flushed:
            self._take(self._pipeline.close(), done)
            self._flushed = True

    def _take(self, batches: Iterable[MeasuredBatch], done: dict[str, Completed]) -> None:
        for batch in batches:
            _hand_out(self._intervals.add(batch), done)
            for name, events in batch.events.items():
                done[name].events.extend(events)
            if batch.frequency:
                self._frequency.append(batch.frequency)
            if self._tracer:
                self._tracer.add(batch, self._clock.origin)

    def _remembered(self, done: dict[str, Completed]) -> dict[str, Completed]:
        if not self._keeps_history:
            self._intervals.two_hour_records.clear()
            return done
        for name, (records, events) in done.items():
            history = self._history[name]
            history.records.extend(records)
            for event in events:
                history.events.append(
                    event if len(history.events) < _EVENTS_KEPT_WHOLE else _without_traces(event)
                )
        return done


def _hand_out(intervals: list[Records], done: dict[str, Completed]) -> None:
    for records in intervals:
        for name, record in records.items():
            done[name].records.append(record)


def _without_traces(event: Event) -> Event:
    return event.model_copy(update={"profile": None, "excerpt": None})


def _attribution(layout: ChannelLayout, rate: float, trace: bool) -> BusbarAttribution:
    settings, feeders = (
        layout.settings,
        {feeder.name: feeder.settings for feeder in layout.feeders if feeder.rows},
    )
    for name, options in feeders.items():
        if options.current_wiring:  # The currents were put in order on their way in.
            feeders[name] = options.model_copy(update={"current_wiring": tuple(range(1, layout.phases + 1))})
    nominal = settings.nominal_voltage, settings.nominal_frequency
    site = Connection(rate, layout.phases, *nominal, settings.chosen_lamp, settings.line_to_line)
    return BusbarAttribution(site, feeders, trace)
