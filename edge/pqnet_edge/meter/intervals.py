"""Gathers batches into 10-minute records, 2-hour values and the summary."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.windows import Windows
from pqnet_edge.flicker.attribution import FLICKER_FIELDS, BusbarAttribution
from pqnet_edge.flicker.signature import SignatureMeter
from pqnet_edge.meter.aggregator import Aggregator
from pqnet_edge.meter.clock import TWO_HOURS, SampleClock
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_edge.meter.pipeline import BATCH_SECONDS, MeasuredBatch
from pqnet_edge.meter.record_fields import listed, record_fields
from pqnet_schema.plt import long_term_severity
from pqnet_schema.record_arrays import nullable
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Record

Records = dict[str, Record]
"""The same interval's record of each feeder."""

_COVERAGE = 0.5
_FLICKER_COVERAGE = 0.9
_REMEMBERED = 144  # After the clock steps back, a day's intervals are not emitted a second time.


@dataclass
class _Interval:
    start: int
    aggregator: Aggregator
    seen_from_start: bool
    measured: float = 0.0
    settled: bool = True
    windows: list[Windows] = field(default_factory=list)
    pinst: list[Floats] = field(default_factory=list)
    hertz: Floats = field(default_factory=lambda: np.full(INTERVAL_SECONDS // BATCH_SECONDS, np.nan))


class Intervals:
    """Values are only collected as they come; they are summed together when the interval ends."""

    def __init__(
        self,
        layout: ChannelLayout,
        clock: SampleClock,
        attribution: BusbarAttribution,
        pinst_rate: float,
        envelope_rate: float,
        *,
        partial: bool,
    ) -> None:
        self._layout, self._clock, self._attribution, self._partial = layout, clock, attribution, partial
        self._pinst_values = INTERVAL_SECONDS * pinst_rate
        self._signatures = SignatureMeter(
            rate=envelope_rate,
            phases=layout.phases,
            channels=layout.channels,
            nominal_voltage=layout.settings.nominal_voltage,
            line_to_line=layout.settings.line_to_line,
        )
        self._slack = layout.slack / layout.rate
        self._open: _Interval | None = None
        self._break: Mark | None = None
        self._told: deque[int] = deque(maxlen=_REMEMBERED)
        self._recording, self._first, self._last, self._measured = (
            Aggregator(layout),
            clock.origin,
            clock.origin,
            0.0,
        )
        self._two_hours, self._severities = Aggregator(layout), list[Floats]()
        self.two_hour_records: list[Records] = []

    def note_break(self, mark: Mark) -> None:
        """The signal or the clock breaks off here; the intervals on both sides are marked."""
        self._break = mark
        self._recording.mark(mark)
        if self._open:
            self._open.aggregator.mark(mark)

    def add(self, batch: MeasuredBatch) -> list[Records]:
        closed: list[Records] = []
        # A clock that keeps stepping back would otherwise hold one interval open for ever.
        if self._open and (self._open.start != batch.interval or self._open.measured > 2 * INTERVAL_SECONDS):
            closed += self._close(seen_to_end=True)
        if self._open is None:
            seen_from_start = self._measured > 0 or batch.start <= batch.interval + self._slack
            self._open = _Interval(batch.interval, Aggregator(self._layout), seen_from_start)
        self._collect(self._open, batch)
        if batch.end >= batch.interval + INTERVAL_SECONDS - self._slack:
            closed += self._close(seen_to_end=True)
        return closed

    def finish(self) -> list[Records]:
        return self._close(seen_to_end=False)

    def summary(self) -> Records:
        """One record over all closed intervals."""
        duration = max(self._last - self._first, self._measured, 1 / self._layout.rate)
        pst, attributed, summaries = self._recording.flicker.pst(), self._attribution.summary(), {}
        for feeder in self._layout.feeders:
            fields = record_fields(self._recording, self._layout, feeder, coverage=0)
            flicker = _flicker_fields(pst, self._recording, attributed.of(feeder.name))
            summaries[feeder.name] = self._record(self._first, duration, fields, flicker)
        return summaries

    def _collect(self, interval: _Interval, batch: MeasuredBatch) -> None:
        if self._break:
            interval.aggregator.mark(self._break)
            self._break = None
        interval.measured += batch.end - batch.start
        interval.settled &= batch.settled
        interval.aggregator.flagged |= batch.flagged
        interval.windows += batch.windows
        interval.pinst.append(batch.pinst)
        if batch.frequency:
            slot = round((batch.end - interval.start) / BATCH_SECONDS) - 1
            interval.hertz[slot] = batch.frequency.hertz
        for feeder in self._layout.feeders:
            interval.aggregator.marks[feeder.name] |= batch.marks[feeder.name]
        currents = {
            feeder.name: batch.envelopes[feeder.rows] for feeder in self._layout.feeders if feeder.rows
        }
        self._attribution.feed(batch.envelopes[self._layout.voltages], currents)
        self._signatures.feed(batch.envelopes, batch.envelope_start - interval.start)
        self._measured += batch.end - batch.start
        self._last = batch.end

    def _close(self, *, seen_to_end: bool) -> list[Records]:
        interval, self._open = self._open, None
        if interval is None:
            return []
        aggregator = interval.aggregator
        aggregator.add_frequencies(interval.hertz)
        aggregator.flicker.add(np.concatenate(interval.pinst, axis=1))
        if interval.windows:
            aggregator.add_windows(Windows.join(interval.windows))
        self._recording.merge(aggregator)
        attributed = self._attribution.close_interval()
        attributions = {feeder.name: attributed.of(feeder.name) for feeder in self._layout.feeders}
        signature = self._signatures.close_interval(round(self._clock.moment(interval.start).timestamp()))
        for feeder in self._layout.feeders:
            fields = attributions[feeder.name]
            fields["signature"] = signature.text(feeder.rows, fields, feeder.settings.impedance)
        complete = (
            interval.seen_from_start and seen_to_end and interval.measured >= _COVERAGE * INTERVAL_SECONDS
        )
        if interval.start in self._told or not interval.windows or not (complete or self._partial):
            return []
        if not complete:
            aggregator.flagged = True
            aggregator.mark(Mark.INCOMPLETE)
        return [self._emit(interval, attributions, complete=complete)]

    def _emit(
        self, interval: _Interval, attributions: dict[str, dict[str, Any]], *, complete: bool
    ) -> Records:
        aggregator, records = interval.aggregator, {}
        covered = aggregator.flicker.counts >= _FLICKER_COVERAGE * self._pinst_values
        pst = np.where(covered & interval.settled & complete, aggregator.flicker.pst(), np.nan)
        plt = self._add_to_two_hours(interval, pst)
        self._told.append(interval.start)
        for feeder in self._layout.feeders:
            fields = record_fields(aggregator, self._layout, feeder, _COVERAGE)
            fields |= {"frequency_10s": listed(interval.hertz), "plt": listed(plt)}
            flicker = _flicker_fields(pst, aggregator, attributions[feeder.name])
            records[feeder.name] = self._record(interval.start, INTERVAL_SECONDS, fields, flicker)
        return records

    def _add_to_two_hours(self, interval: _Interval, pst: Floats) -> Floats | None:
        """Return Plt if this interval is the last of twelve in a row that fill two hours from an even one."""
        if (
            interval.start % TWO_HOURS == 0
            or not self._told
            or self._told[-1] != interval.start - INTERVAL_SECONDS
        ):
            self._two_hours, self._severities = Aggregator(self._layout), []
        self._two_hours.merge(interval.aggregator)
        self._severities.append(pst)
        if len(self._severities) < TWO_HOURS // INTERVAL_SECONDS:
            return None
        plt = long_term_severity(np.stack(self._severities, axis=1))
        start = interval.start + INTERVAL_SECONDS - TWO_HOURS
        self.two_hour_records.append(
            {feeder.name: self._two_hour_record(start, feeder, plt) for feeder in self._layout.feeders}
        )
        return plt

    def _two_hour_record(self, start: int, feeder: FeederRows, plt: Floats) -> Record:
        fields = record_fields(self._two_hours, self._layout, feeder, _COVERAGE) | {"plt": listed(plt)}
        return self._record(start, TWO_HOURS, fields, _flicker_fields(plt, self._two_hours, {}))

    def _record(
        self, start: float, duration: float, fields: dict[str, Any], flicker: dict[str, Any]
    ) -> Record:
        marks = sorted({*fields["marks"], *flicker.get("marks", ())})
        return Record.model_validate(
            fields
            | flicker
            | {"start": self._clock.moment(start), "duration": round(duration, 6) or duration, "marks": marks}
        )


def _flicker_fields(pst: Floats, aggregator: Aggregator, attribution: dict[str, Any]) -> dict[str, Any]:
    """Without a Pst there is no flicker to attribute."""
    if np.isnan(pst).all():
        fields = {name: value for name, value in attribution.items() if name not in FLICKER_FIELDS}
        return fields | (
            {"flicker_direction": "undetermined"} if attribution.get("flicker_direction") else {}
        )
    return attribution | {
        "pst": nullable(pst),
        "pinst_max": nullable(np.where(np.isnan(pst), np.nan, aggregator.flicker.maximum)),
    }
