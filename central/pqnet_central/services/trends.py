"""Load any quantities at any points over any time."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.flagging import DIP, SWELL
from pqnet_central.analysis.compliance.judging import place_on_grid
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.trend_quantities import TrendQuantity
from pqnet_central.analysis.trends import PLT_SECONDS, Flags, Floats, Trend, percent_per_volt, trend_of
from pqnet_central.store.columns import load_columns
from pqnet_central.store.doubts import load_context
from pqnet_central.store.events import load_events
from pqnet_central.store.records import recorded_span
from pqnet_central.store.trend_columns import load_trend_columns
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES
from pqnet_schema.text import spreadsheet_text

MARKS = ("meter_flag", "derived_flag", "excluded")
"""A meter's flag, a flag that pqnet derived from the values, and a person's exclusion."""

_LOADED_AT_ONCE = timedelta(weeks=13)
# Shared by all requests, so that together they take only these few connections more.
_LOADERS = ThreadPoolExecutor(3, "trends")
_LONGEST_RECORD = timedelta(days=1)  # A longer one shows only if it begins in the span.
_DEFAULT_LENGTH = timedelta(days=7)
_MOST_CSV_INTERVALS = 600_000  # a year at eleven points: about 60 MB for two quantities


@dataclass(frozen=True)
class Selection:
    """What an analyst is looking at. `phase` is from 1; None means all."""

    points: Sequence[Point]
    quantities: Sequence[TrendQuantity]
    span: Span
    phase: int | None = None


@dataclass(frozen=True)
class PointTrends:
    """`marks` has the records' times, and a column for each of `MARKS` with 1 where a record has it."""

    trends: dict[str, Trend]
    marks: Trend
    simulated: bool
    context: RecordContext

    def marked(self, mark: str) -> Trend:
        return self.marks.rows(self.marks.values[:, MARKS.index(mark)] > 0)


@dataclass(frozen=True)
class _Batch:
    """`marks` is records x `MARKS`. The masks say which values a verdict leaves out."""

    records: RecordColumns
    marks: Flags
    left_out: Flags
    flicker_left_out: Flags

    def trend(self, values: Floats) -> Trend:
        return Trend.of(self.records, values, self.left_out)


def whole_span(connection: Connection, points: Sequence[Point]) -> Span | None:
    """From the first record of these points to the end of their last."""
    spans = [span for point in points if (span := recorded_span(connection, point.id))]
    return Span(min(each.start for each in spans), max(each.end for each in spans)) if spans else None


def completed_span(asked: Span, recorded: Span | None) -> Span:
    """With a missing end at the last record, and a missing start seven days before the end."""
    start, end = asked.start, asked.end
    if end == ALL_TIME.end:
        end = recorded.end if recorded else datetime.now(UTC).replace(second=0, microsecond=0)
        end = end if end > start else start + _DEFAULT_LENGTH
    if start == ALL_TIME.start:
        start = end - _DEFAULT_LENGTH
    if end <= start:
        raise InputError("the end must lie after the start")
    return Span(start, end)


def _loaded_span(connection: Connection, point: Point, span: Span) -> Span:
    """With the records that reach into `span` and each Plt's two hours, but cut to what is recorded."""
    recorded = recorded_span(connection, point.id) or Span(span.start, span.start)
    first = max(span.start - _LONGEST_RECORD, recorded.start).timestamp() // PLT_SECONDS
    after = max(math.ceil(min(span.end, recorded.end).timestamp() / PLT_SECONDS), first)
    return Span(*(datetime.fromtimestamp(PLT_SECONDS * block, UTC) for block in (first, after)))


def _batches(
    connection: Connection,
    point: Point,
    span: Span,
    context: RecordContext,
    fields: Sequence[str],
    orders: Sequence[int],
) -> Iterator[_Batch]:
    """At least one, though it may be empty."""
    derived = [as_datetime64(start) for start, source in context.flag_sources.items() if source == "derived"]
    start = span.start
    while True:
        piece = Span(start, min(start + _LOADED_AT_ONCE, span.end))
        records = load_trend_columns(connection, point.id, piece, [*fields, "u_rms"], orders)
        times = Trend.of(records, records["u_rms"], records.flagged)
        excluded = np.zeros(len(records), bool)
        for each in context.exclusions:
            excluded |= times.touching(Span(each.start, each.end))
        left_out, flicker_left_out = _left_out(connection, point, piece, records)
        ours = np.isin(records.start, np.array(derived, records.start.dtype)) | left_out & ~records.flagged
        marks = np.stack([records.flagged & ~ours, ours, excluded], axis=1)
        yield _Batch(records, marks, left_out | excluded, flicker_left_out | excluded)
        if (start := piece.end) >= span.end:
            return


def _left_out(connection: Connection, point: Point, span: Span, records: RecordColumns) -> list[Flags]:
    """For most quantities, and for flicker. As in a verdict, a voltage that stays low or high is kept."""
    level = records["u_rms"] / point.nominal_voltage
    if not ((level < DIP) | (level > SWELL)).any():
        return [records.flagged] * 2
    voltages = load_columns(connection, point.id, span, ["u_rms", "u_rms_min", "u_rms_max"], rounded=False)
    if len(voltages) != len(records):  # One has arrived in between.
        return [records.flagged] * 2
    events = load_events(connection, point.id, Span(span.start - _LONGEST_RECORD, span.end))
    grid = place_on_grid(voltages, Site.of(point), span.start.date(), [span], events)
    masks = [records.flagged.copy(), records.flagged.copy()]
    for mask, decided in zip(masks, (grid.flagging.left_out, grid.flagging.flicker_left_out), strict=True):
        mask[grid.placed] = decided[grid.present]
    return masks


def load_trends(connection: Connection, point: Point, selection: Selection) -> PointTrends:
    quantities, span = selection.quantities, _loaded_span(connection, point, selection.span)
    fields = [field for quantity in quantities for field in quantity.fields]
    orders = sorted({1, *(each.element or 0 for each in quantities)})
    context = load_context(connection, point.id, _covering(span, selection.span))
    parts: dict[str, list[Trend]] = {quantity.name: [] for quantity in quantities}
    marks, simulated = [], False
    for batch in _batches(connection, point, span, context, fields, orders):
        for quantity in quantities:
            left_out = batch.flicker_left_out if quantity.field.startswith("pst") else batch.left_out
            trend = trend_of(batch.records, left_out, quantity, point.nominal_voltage).during(selection.span)
            trend = trend.phase(selection.phase) if selection.phase else trend
            # A copy, since a view of one harmonic would keep the whole spectrum in memory.
            parts[quantity.name].append(replace(trend, values=trend.values.astype(np.float32)))
        marks.append(batch.trend(batch.marks.astype(np.float32)).during(selection.span))
        simulated |= bool((batch.records.labels["origin"] == "simulation").any())
    trends = {name: Trend.joined(each) for name, each in parts.items()}
    return PointTrends(trends, Trend.joined(marks), simulated, context)


def load_selection(connection: Connection, selection: Selection) -> list[PointTrends]:
    """Several points load side by side, on connections of their own: the time is mostly the database's."""
    if len(selection.points) == 1:
        return [load_trends(connection, selection.points[0], selection)]

    def load(point: Point) -> PointTrends:
        with connection.engine.connect() as own:
            return load_trends(own, point, selection)

    return list(_LOADERS.map(load, selection.points))


def _covering(one: Span, other: Span) -> Span:
    return Span(min(one.start, other.start), max(one.end, other.end))


def load_spectra(connection: Connection, point: Point, span: Span, field: str) -> Floats:
    """The usable spectra, records x phases x orders: voltages in % of the fundamental, currents in A."""
    loaded, parts = _loaded_span(connection, point, span), []
    context = load_context(connection, point.id, loaded)
    for batch in _batches(connection, point, loaded, context, [field], range(HIGHEST_ORDER + 1)):
        values = batch.records[field]
        if field == "u_harmonics":
            values = values * percent_per_volt(batch.records, point.nominal_voltage)[..., None]
        parts.append(batch.trend(values).during(span).usable().values)
    return np.concatenate(parts)


def trends_csv(connection: Connection, selection: Selection) -> bytes:
    """Every record of the selection, not thinned, with an empty cell for what was not measured."""
    recorded = [span for point in selection.points if (span := recorded_span(connection, point.id))]
    shared = (
        Span(max(each.start, selection.span.start), min(each.end, selection.span.end)) for each in recorded
    )
    if sum(max(each.intervals, 0) for each in shared) > _MOST_CSV_INTERVALS:
        raise InputError(
            f"that is more than {_MOST_CSV_INTERVALS:,} rows; "
            "choose less time or fewer points, or use `pqnet export`"
        )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings = [name for quantity in selection.quantities for name in _headings(quantity, selection.phase)]
    writer.writerow(["point", "start", "duration", *MARKS, *headings])
    for point in selection.points:
        loaded = load_trends(connection, point, selection)
        marks = loaded.marks
        starts = np.datetime_as_string(np.rint(marks.starts).astype("datetime64[s]"), timezone="UTC")
        numbers = [
            marks.ends - marks.starts,
            *(each for trend in loaded.trends.values() for each in trend.values.T),
        ]
        duration, *values = (
            [f"{each:.7g}" if each == each else "" for each in significant(column, SINGLE_DIGITS).tolist()]
            for column in numbers
        )
        flags = np.where(marks.values.T > 0, "true", "false").tolist()
        writer.writerows(
            zip(
                [spreadsheet_text(point.id)] * len(starts),
                starts.tolist(),
                duration,
                *flags,
                *values,
                strict=True,
            )
        )
    return text.getvalue().encode()


def _headings(quantity: TrendQuantity, phase: int | None) -> list[str]:
    """As in the record CSV; but harmonic voltages are in volts there, so here their names say percent."""
    stem = quantity.name + "_percent" * quantity.of_fundamental
    if not QUANTITIES[quantity.field].per_phase:
        return [stem]
    return [f"{stem}_{each}" for each in ([phase] if phase else (1, 2, 3))]
