"""Stores what the files of an import hold for one point, and logs it so that it can be taken back.

An undo runs this again for the later imports that met the undone one.
"""

import gzip
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.compliance.flagging import INTERRUPTION
from pqnet_central.importers.conversion.archive import Archived
from pqnet_central.importers.conversion.bare_flags import is_export, joined_spans, without_bare_flags
from pqnet_central.importers.conversion.building import build_columns, build_records, rescaled
from pqnet_central.importers.conversion.preparation import Prepared, prepare
from pqnet_central.importers.conversion.screening import unconnected_phases
from pqnet_central.importers.conversion.split_intervals import (
    SplitIntervals,
    find_split_intervals,
    short_rows_span,
)
from pqnet_central.importers.conversion.targets import Target, span_of
from pqnet_central.importers.local_time import READ_AS_UTC
from pqnet_central.importers.prefetch import prefetched
from pqnet_central.importers.trend import Trend, moment
from pqnet_central.store.columns import load_columns
from pqnet_central.store.doubts import add_exclusion, load_context, load_exclusions, store_doubts
from pqnet_central.store.events import store_events
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.imports import Offer, keep_input, log_conflicts, log_events, log_point, log_records
from pqnet_central.store.interval_parts import load_parts, store_parts
from pqnet_central.store.outcomes import MERGED, StoreOutcome
from pqnet_central.store.reconcile import ContradictionError, additions
from pqnet_central.store.records import load_records, replace_records, store_new_columns, store_records
from pqnet_central.store.removal import cut_doubts
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS, QUANTITIES, Mark, Record
from pqnet_schema.wire import Batch

NEARBY = timedelta(days=7)
"""How far around an import the stored records are asked which phases are in use."""

_BATCH = 1000
# What a file says of a flag, in the words of the table `import_record`.
_SAID = {"meter": "set", "derived": "none", "derived_from_events": "derived", "unknown": "unknown"}


@dataclass
class Imported:
    """What an import did for one point. The counters go by stored, merged, duplicate and conflict."""

    point: Point
    created: bool = False
    span: Span | None = None
    records: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    flagged: int = 0
    other_flags: int = 0  # records flagged in the files or in the store, but not in both
    conflicts: list[str] = field(default_factory=list)  # the first few
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # of slips, each with its remedy
    bare_flags: list[Span] = field(default_factory=list)
    reach: Span | None = None  # the whole intervals that hold all it touched; None if it held nothing

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def has_silent_phases(measured: Target, nominal: float) -> bool:
    """Whether it matters which phases are known to be in use."""
    raw = (trend for trend in measured.trends if trend.labels is None)
    return not measured.exported and any(unconnected_phases(trend, nominal) for trend in raw)


def connected_phases(connection: Connection, point: Point, measured: Target) -> list[int]:
    """The phases that are known to be in use, from the records around these."""
    if measured.exported or not (span := span_of(measured.trends)):
        return [1, 2, 3] * measured.exported
    volts = load_columns(connection, point.id, Span(span.start - NEARBY, span.end + NEARBY), ["u_rms"])
    live = volts["u_rms"] > INTERRUPTION * point.at(span.start).nominal_voltage
    return [int(index) + 1 for index in np.flatnonzero(live.any(axis=0))]


def store_rows(
    connection: Connection,
    import_id: int,
    imported: Imported,
    source: Archived,
    withdrawn: Sequence[Span] = (),
    advance: Callable[[float], None] = lambda part: None,
) -> None:
    """Store all but what starts in the `withdrawn` spans, and note in `imported` what became of it."""
    point = imported.point
    measured, imported.bare_flags = without_bare_flags(source.measured)
    split = _split_intervals(connection, point.id, measured, withdrawn)
    whole = replace(measured, trends=[*measured.trends, *split.lent])
    prepared = prepare(whole, source.nominal_voltage, source.wiring, source.connected)
    imported.span = span_of(prepared.trends)
    imported.notes += prepared.notes
    if not (imported.span or prepared.events or imported.bare_flags):
        return
    touched: list[Span | Event] = [*prepared.events, *imported.bare_flags]
    span = _hull([*touched, imported.span] if imported.span else touched)
    imported.reach = _on_ticks(_hull([span, *filter(None, [span_of(whole.trends)])]))
    columns = {key.column for trend in prepared.trends for key in trend.values}
    log_point(connection, import_id, point.id, imported.span, columns=sorted(columns))
    store_parts(connection, point.id, import_id, split.to_keep)
    trends = [_outside(trend, withdrawn) for trend in prepared.trends]
    batches = [each.rows(slice(at, at + _BATCH)) for each in trends for at in range(0, len(each), _BATCH)]
    build = partial(build_columns, nominal=source.nominal_voltage, wiring=prepared.wiring)
    for rows, built in zip(batches, prefetched(build, batches), strict=True):
        _store_records(connection, import_id, imported, rows, built, source, prepared, split)
        advance(imported.records.total() / sum(map(len, trends)))
    if imported.other_flags:
        imported.note(f"Flags that differ from the stored ones (the flag wins): {imported.other_flags:,}.")
    events = [each for each in prepared.events if not _starts_in(each.start, withdrawn)]
    outcomes = store_events(connection, point.id, events)
    _tally(connection, import_id, imported, events, outcomes, imported.events)
    log_events(connection, import_id, point.id, events, (each.status for each in outcomes))
    flagged = update_derived_flags(connection, point, span)
    imported.flagged = len(flagged & {moment(start) for trend in trends for start in trend.starts})
    _store_annotations(connection, import_id, imported, span, source, prepared.doubts)
    for each in withdrawn:
        cut_doubts(connection, point.id, each, import_id)


def _hull(items: Sequence[Span | Record | Event]) -> Span:
    return Span(min(each.start for each in items), max(each.end for each in items))


def _on_ticks(span: Span) -> Span:
    first = span.start.timestamp() // INTERVAL_SECONDS
    last = max(np.ceil(span.end.timestamp() / INTERVAL_SECONDS), first + 1)
    return Span(moment(first * INTERVAL_SECONDS), moment(last * INTERVAL_SECONDS))


def _starts_in(start: datetime, spans: Sequence[Span]) -> bool:
    return any(span.start <= start < span.end for span in spans)


def _outside(trend: Trend, spans: Sequence[Span]) -> Trend:
    if not spans:
        return trend
    return trend.rows(np.array([not _starts_in(moment(start), spans) for start in trend.starts], dtype=bool))


def _split_intervals(
    connection: Connection, point_id: str, measured: Target, withdrawn: Sequence[Span]
) -> SplitIntervals:
    span = short_rows_span(measured.trends)
    split = find_split_intervals(measured.trends, load_parts(connection, point_id, span) if span else [])
    split.to_keep = {start: rows for start, rows in split.to_keep.items() if not _starts_in(start, withdrawn)}
    return split


def _store_records(
    connection: Connection,
    import_id: int,
    imported: Imported,
    rows: Trend,
    built: RecordColumns | None,
    source: Archived,
    prepared: Prepared,
    split: SplitIntervals,
) -> None:
    """Only the meter's flags are stored with the records; the others follow from the offers logged."""
    point = imported.point
    stored: dict[datetime, Record] = {}
    of_pqnet: set[datetime] = set()
    span = Span(moment(rows.starts.min()), moment(rows.starts.max()) + timedelta(seconds=1))
    if not imported.created:
        stored = {record.start: record for record in load_records(connection, point.id, span)}
        of_pqnet = set(load_context(connection, point.id, span).flag_sources) if stored else set()
    unflagged = "none" if rows.flagged is None else "clear"
    said = [
        _SAID[source.measured.flag_sources.get(start, "meter")] if flagged else unflagged
        for start, flagged in zip(rows.starts.tolist(), rows.flags.tolist(), strict=True)
    ]
    rows = replace(rows, flagged=np.array(said) == "set")
    if built and not stored and _store_new(connection, import_id, imported, rows, built, said, prepared):
        return
    records, lost = build_records(rows, source.nominal_voltage, prepared.wiring, stored)
    if rows.labels is not None and stored:
        for index, record in enumerate(records):
            if _only_flags(stored.get(record.start), record, exported=is_export(rows)):
                record.flagged, said[index] = False, "none"
                imported.bare_flags.append(Span(record.start, record.end))
    # To the last bit, for an undo: `stored` is rounded to the digits that single precision holds.
    exact = load_columns(connection, point.id, span, rounded=False) if stored else None
    mended = _mended(stored, records, split)
    replace_records(connection, point.id, list(mended.values()))
    completed = split.grown & mended.keys()
    outcomes = [
        MERGED if record.start in completed and not outcome.difference else outcome
        for record, outcome in zip(
            records, store_records(connection, point.id, records, merge=True), strict=True
        )
    ]
    _tally(connection, import_id, imported, records, outcomes, imported.records)
    offers, changed = [], {}
    for record, outcome, flag in zip(records, outcomes, said, strict=True):
        if earlier := stored.get(start := record.start):
            by_meter = earlier.flagged and start not in of_pqnet
            imported.other_flags += flag != "none" and not outcome.difference and record.flagged != by_meter
            if outcome.status == "merged" or start in mended or (record.flagged and not by_meter):
                changed[start] = {"flagged": by_meter, "signature": earlier.signature}
        extremes = prepared.row_extremes.get(start.timestamp(), (None, None))
        offers.append(Offer(start, outcome.status, flag, bool(record.u_rms), *extremes))
    before = {
        each.start: each.model_copy(update=changed[each.start]).model_dump_json(exclude_none=True)
        for each in (exact.to_records() if exact and changed else ())
        if each.start in changed
    }
    log_records(
        connection, import_id, point.id, [each._replace(before=before.get(each.start)) for each in offers]
    )
    if lost:
        imported.note(
            "Current harmonics in percent were left out where the RMS current is unknown; "
            "import this file again after, or together with, the one that holds it."
        )
    if any(Mark.SCALED_HARMONICS in record.marks for record in records):
        imported.note(
            "Voltage harmonics came in percent without the voltage: they are stored for a fundamental at "
            "nominal voltage, and rescaled when you import the file that holds it."
        )


def _mended(
    stored: Mapping[datetime, Record], offered: Sequence[Record], split: SplitIntervals
) -> dict[datetime, Record]:
    """The stored records that the offered ones complete, or whose percent harmonics they put to scale."""
    mended = {each.start: each for each in split.completed(stored, offered)}
    for record in offered:
        earlier = mended.get(record.start) or stored.get(record.start)
        if earlier and (scaled := rescaled(earlier, record)):
            mended[record.start] = scaled
    return mended


def _store_new(
    connection: Connection,
    import_id: int,
    imported: Imported,
    rows: Trend,
    built: RecordColumns,
    said: list[str],
    prepared: Prepared,
) -> bool:
    """Rows that meet no stored record need no comparing. False if they must go the long way all the same."""
    records = replace(built, flagged=rows.flags)
    if records.marked(Mark.SCALED_HARMONICS).any():
        return False
    if not store_new_columns(connection, imported.point.id, records):
        return False
    imported.records["stored"] += len(records)
    has_voltage = np.asarray(~np.isnan(rows.array("u_rms")).all(axis=1))
    offers = [
        Offer(start, "stored", flag, known, *prepared.row_extremes.get(start.timestamp(), (None, None)))
        for start, flag, known in zip(records.starts, said, has_voltage.tolist(), strict=True)
    ]
    log_records(connection, import_id, imported.point.id, offers)
    return True


def _only_flags(stored: Record | None, offered: Record, *, exported: bool) -> bool:
    """A row without values, or one that was `exported` and got its flag in a spreadsheet."""
    if stored is None or stored.flagged or not offered.flagged:
        return False
    if not exported and any(getattr(offered, name) is not None for name in QUANTITIES):
        return False
    try:
        return not additions(stored, offered.model_copy(update={"flagged": False}), partial=True)
    except ContradictionError:
        return False


def _tally(
    connection: Connection,
    import_id: int,
    imported: Imported,
    items: Sequence[Record | Event],
    outcomes: Sequence[StoreOutcome],
    counter: Counter[str],
) -> None:
    counter.update(outcome.status for outcome in outcomes)
    set_aside = [
        (item, each.difference) for item, each in zip(items, outcomes, strict=True) if each.difference
    ]
    for item, difference in set_aside[: 3 - len(imported.conflicts)]:
        imported.conflicts.append(f"{item.start:%Y-%m-%d %H:%M:%S} UTC: {difference}")
    log_conflicts(connection, import_id, imported.point.id, (item for item, _ in set_aside))


def _store_annotations(
    connection: Connection,
    import_id: int,
    imported: Imported,
    span: Span,
    source: Archived,
    shared: list[Doubt],
) -> None:
    """`shared` are the doubts that no single file raised."""
    point_id, measured = imported.point.id, source.measured
    wanted = {(each.start, each.end, each.reason): each.added_by for each in measured.exclusions}
    if imported.bare_flags and source.exclusion_reason:
        wanted |= {(s.start, s.end, source.exclusion_reason): None for s in joined_spans(imported.bare_flags)}
    elif imported.bare_flags:
        text = (
            "Flags that came without new values are not taken as the meter's, and leave nothing out: "
            f"{len(imported.bare_flags):,}."
        )
        shared = [*shared, Doubt(kind=DoubtKind.SKIPPED_VALUES, text=text).during(_hull(imported.bare_flags))]
    for number, file in enumerate(measured.files):
        own = [each.during(span) for each in shared] if number == 0 else []
        reach = span if own or file.span is None else file.span
        doubts = [each.during(file.span or span) for each in file.doubts]
        unsettled = [READ_AS_UTC] * file.zone_assumed
        store_doubts(connection, point_id, import_id, file.layout, reach, doubts + own, unsettled=unsettled)
    for known in load_exclusions(connection, point_id, removed=True) if wanted else ():
        # One of this very import that a person has removed stays removed.
        if not known.removed_at or known.import_id == import_id:
            wanted.pop((known.start, known.end, known.reason), None)
    for (start, end, reason), who in sorted(wanted.items()):
        add_exclusion(connection, point_id, Span(start, end), reason, import_id=import_id, added_by=who)


def log_batch(
    connection: Connection, import_id: int, point_id: str, batch: Batch, statuses: Sequence[str]
) -> None:
    """Log a batch of an agent's spool. `statuses` are those of its records, and then of its events."""
    items: list[Record | Event] = [*batch.records, *batch.events]
    offers = [
        Offer(record.start, status, "agent", bool(record.u_rms))
        for record, status in zip(batch.records, statuses, strict=False)
    ]
    log_point(connection, import_id, point_id, _hull(batch.records) if batch.records else None)
    log_records(connection, import_id, point_id, offers)
    log_events(connection, import_id, point_id, batch.events, statuses[len(offers) :])
    set_aside = (item for item, status in zip(items, statuses, strict=True) if status == "conflict")
    log_conflicts(connection, import_id, point_id, set_aside)


def keep_batch(connection: Connection, import_id: int, point_id: str, batch: Batch) -> None:
    items: list[Record | Event] = [*batch.records, *batch.events]
    if items:
        data = gzip.compress(batch.model_dump_json(exclude_none=True).encode(), 1)
        keep_input(connection, import_id, point_id, "batch", _on_ticks(_hull(items)), [data])


def store_batch_again(
    connection: Connection, import_id: int, point_id: str, data: bytes, withdrawn: Sequence[Span]
) -> None:
    batch = Batch.model_validate_json(gzip.decompress(data))
    batch.records = [each for each in batch.records if not _starts_in(each.start, withdrawn)]
    batch.events = [each for each in batch.events if not _starts_in(each.start, withdrawn)]
    outcomes = [
        *store_records(connection, point_id, batch.records),
        *store_events(connection, point_id, batch.events),
    ]
    statuses = [each.status.replace("merged", "duplicate") for each in outcomes]
    log_batch(connection, import_id, point_id, batch, statuses)
