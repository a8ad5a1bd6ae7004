"""Load any quantities at any points over any time."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.trend_quantities import TrendQuantity
from pqnet_central.analysis.trends import PLT_SECONDS, Flags, Floats, Trend, percent_per_volt, trend_of
from pqnet_central.store.columns import load_columns
from pqnet_central.store.records import recorded_span
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES
from pqnet_schema.text import spreadsheet_text

_LOADED_AT_ONCE = timedelta(weeks=13)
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
    """`marks` has the records' times, and in its two columns 1 for a flagged and for an excluded one."""

    trends: dict[str, Trend]
    marks: Trend
    simulated: bool

    def marked(self, column: int) -> Trend:
        return self.marks.rows(self.marks.values[:, column] > 0)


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


def _pieces(
    connection: Connection, point: Point, span: Span, fields: Sequence[str], highest_order: int
) -> Iterator[tuple[RecordColumns, Flags, Flags]]:
    """At least one batch of records, with their flags and exclusions. No Plt's two hours are cut."""
    recorded = recorded_span(connection, point.id) or Span(span.start, span.start)
    first = max(span.start - _LONGEST_RECORD, recorded.start).timestamp() // PLT_SECONDS
    after = math.ceil(min(span.end, recorded.end).timestamp() / PLT_SECONDS)
    start, end = (datetime.fromtimestamp(PLT_SECONDS * block, UTC) for block in (first, after))
    while True:
        piece = Span(start, min(start + _LOADED_AT_ONCE, end))
        records = load_columns(
            connection, point.id, piece, fields, rounded=False, highest_order=highest_order
        )
        yield records, records.flagged, np.zeros(len(records), bool)
        if (start := piece.end) >= end:
            return


def _timed(records: RecordColumns, values: Floats, left_out: Flags) -> Trend:
    starts = records.start.astype(np.int64) / 1e6
    return Trend(starts, starts + records.duration, values, left_out)


def load_trends(connection: Connection, point: Point, selection: Selection) -> PointTrends:
    quantities = selection.quantities
    fields = [field for quantity in quantities for field in quantity.fields]
    highest_order = max([1, *(each.element or 0 for each in quantities)])
    parts: dict[str, list[Trend]] = {quantity.name: [] for quantity in quantities}
    marks, simulated = [], False
    for records, flagged, excluded in _pieces(connection, point, selection.span, fields, highest_order):
        for quantity in quantities:
            trend = trend_of(records, flagged | excluded, quantity, point.nominal_voltage).during(
                selection.span
            )
            trend = trend.phase(selection.phase) if selection.phase else trend
            # A copy, since a view of one harmonic would keep the whole spectrum in memory.
            parts[quantity.name].append(replace(trend, values=trend.values.astype(np.float32)))
        both = np.stack([flagged, excluded], axis=1).astype(np.float32)
        marks.append(_timed(records, both, flagged | excluded).during(selection.span))
        simulated |= bool((records.labels["origin"] == "simulation").any())
    return PointTrends(
        {name: Trend.joined(each) for name, each in parts.items()}, Trend.joined(marks), simulated
    )


def load_spectra(connection: Connection, point: Point, span: Span, field: str) -> Floats:
    """The usable spectra, records x phases x orders: voltages in % of the fundamental, currents in A."""
    parts = []
    for records, flagged, excluded in _pieces(connection, point, span, [field, "u_rms"], HIGHEST_ORDER):
        values = records[field]
        if field == "u_harmonics":
            values = values * percent_per_volt(records, point.nominal_voltage)[..., None]
        parts.append(_timed(records, values, flagged | excluded).during(span).usable().values)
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
    writer.writerow(["point", "start", "duration", "flagged", "excluded", *headings])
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
