"""Stores and loads records. Storing one twice changes nothing; a different one is reported and kept aside."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, UnaryExpression, delete, func, select, text

from pqnet_central.store.columns import load_columns
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.outcomes import DUPLICATE, MERGED, STORED, StoreOutcome, keep_conflict
from pqnet_central.store.points import lock_point, point_key
from pqnet_central.store.reconcile import ContradictionError, additions
from pqnet_central.store.record_rows import record_rows, spectrum_rows
from pqnet_central.store.signatures import signature_texts, with_signatures
from pqnet_central.store.weeks import note_changes
from pqnet_schema.db import core
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES, Record

_PAGE = 1000
_TICK = timedelta(microseconds=1)
_STORED_STARTS = text("""
    SELECT start FROM record
    WHERE point_key = :key AND start BETWEEN :first AND :last AND start = ANY(:starts)
""")
_ANY_BETWEEN = text(
    "SELECT true FROM record WHERE point_key = :key AND start BETWEEN :first AND :last LIMIT 1"
)
# A week that has expired is known by its result alone, and may still have records.
_RECORDED_WEEKS = text("""
    SELECT min(starts) AS starts, max(ends) AS ends,
           min(ends) FILTER (WHERE counted) AS first_ends, max(starts) FILTER (WHERE counted) AS last_starts
    FROM (SELECT starts, ends, true AS counted FROM point_week WHERE point_key = :key AND records > 0
          UNION ALL
          SELECT starts_at, ends_at, false FROM assessment WHERE point_key = :key AND coverage > 0) weeks
""")


def store_records(
    connection: Connection, point_id: str, records: Sequence[Record], *, merge: bool = False
) -> list[StoreOutcome]:
    """One outcome for each record. With `merge`, a record may fill the gaps in a stored one."""
    return [
        outcome
        for first in range(0, max(len(records), 1), _PAGE)
        for outcome in _store_page(connection, point_id, records[first : first + _PAGE], merge)
    ]


def store_new_columns(connection: Connection, point_id: str, records: RecordColumns) -> bool:
    """The fast way, for valid records with different starts. False, storing none, if one is already there."""
    point, starts = lock_point(connection, point_id), records.starts
    if _any_between(connection, point.key, starts) and _stored_starts(connection, point.key, starts):
        return False
    _copy(connection, point.key, records)
    note_changes(connection, point, added=starts)
    return True


def replace_records(connection: Connection, point_id: str, records: Sequence[Record]) -> None:
    """Overwrite records that are already stored, with a correction that pqnet itself has worked out."""
    point = lock_point(connection, point_id)
    starts = [record.start for record in records]
    _write(connection, point.key, list(records), starts)
    note_changes(connection, point, other=starts)


def load_records(
    connection: Connection, point_id: str, span: Span = ALL_TIME, *, limit: int | None = None
) -> list[Record]:
    """The records that start in `span`, oldest first."""
    records = load_columns(connection, point_id, span, limit=limit).to_records()
    return with_signatures(connection, point_id, records)


def first_records(connection: Connection, point_id: str, span: Span, count: int) -> list[Record]:
    """Like `load_records` with a limit, but TimescaleDB opens only the weeks that hold them."""
    weeks = core.point_week.c
    ahead = (weeks.point_key == point_key(connection, point_id), weeks.starts >= span.start)
    totals = select(weeks.ends, func.sum(weeks.records).over(order_by=weeks.monday).label("total"))
    counted = totals.where(*ahead).subquery()
    enough = connection.scalar(select(func.min(counted.c.ends)).where(counted.c.total >= count))
    recorded = recorded_span(connection, point_id) or Span(span.start, span.start)
    start, end = max(span.start, recorded.start), min(span.end, recorded.end + _TICK)
    found = load_records(connection, point_id, Span(start, min(end, enough or end)), limit=count)
    if len(found) < count and enough and enough < end:  # Retention has left fewer than were counted.
        return load_records(connection, point_id, Span(start, end), limit=count)
    return found


def iter_records(connection: Connection, point_id: str, span: Span = ALL_TIME) -> Iterator[Record]:
    """Like `load_records`, in constant memory."""
    while page := load_records(connection, point_id, span, limit=_PAGE):
        yield from page
        span = Span(page[-1].start + _TICK, span.end)


def iter_columns(
    connection: Connection, point_id: str, span: Span = ALL_TIME, names: Iterable[str] = QUANTITIES
) -> Iterator[RecordColumns]:
    """Like `iter_records`, as pages of arrays."""
    while page := load_columns(connection, point_id, span, names, limit=_PAGE):
        yield replace(page, signatures=signature_texts(connection, point_id, page.start))
        span = Span(page.starts[-1] + _TICK, span.end)


def recorded_span(connection: Connection, point_id: str) -> Span | None:
    """From the start of the point's first record to the end of its last."""
    key, stored = point_key(connection, point_id), core.record.c
    weeks = connection.execute(_RECORDED_WEEKS, {"key": key}).one()

    def outermost(order: UnaryExpression[Any], *likely: datetime) -> Row[Any, Any] | None:
        """Where it is `likely`, so that TimescaleDB opens no other chunks; after retention, anywhere."""
        for start, end in dict.fromkeys([likely, (weeks.starts, weeks.ends)]):
            within = (stored.point_key == key, stored.start >= start, stored.start < end)
            query = select(stored.start, stored.duration).where(*within).order_by(order).limit(1)
            if found := connection.execute(query).first():
                return found
        return None

    if weeks.starts is None:
        return None
    first = outermost(stored.start.asc(), weeks.starts, weeks.first_ends or weeks.ends)
    last = outermost(stored.start.desc(), weeks.last_starts or weeks.starts, weeks.ends)
    return Span(first.start, last.start + timedelta(seconds=last.duration)) if first and last else None


def _store_page(
    connection: Connection, point_id: str, records: Sequence[Record], merge: bool
) -> list[StoreOutcome]:
    point = lock_point(connection, point_id)
    stored = _stored(connection, point_id, point.key, [record.start for record in records])
    changed: dict[datetime, Record] = {}
    outcomes = []
    for record in records:
        earlier = changed.get(record.start) or stored.get(record.start)
        if earlier is None:
            changed[record.start] = record
            outcomes.append(STORED)
            continue
        try:
            new_values = additions(earlier, record, partial=merge)
        except ContradictionError as error:
            outcomes.append(keep_conflict(connection, point.key, record, str(error)))
            continue
        if new_values:
            changed[record.start] = earlier.model_copy(update=new_values)
        outcomes.append(MERGED if new_values else DUPLICATE)

    replaced = [start for start in changed if start in stored]
    _write(connection, point.key, list(changed.values()), replaced)
    # A conflict is a doubt in its week's verdict.
    in_conflict = [each.start for each, outcome in zip(records, outcomes, strict=True) if outcome.difference]
    note_changes(connection, point, added=changed.keys() - stored.keys(), other=[*replaced, *in_conflict])
    return outcomes


def _any_between(connection: Connection, key: int, starts: list[datetime]) -> bool:
    """Quicker than sending all the starts, and mostly enough."""
    if not starts:
        return False
    return bool(connection.scalar(_ANY_BETWEEN, {"key": key, "first": min(starts), "last": max(starts)}))


def _stored_starts(connection: Connection, key: int, starts: list[datetime]) -> list[datetime]:
    if not starts:
        return []
    parameters = {"key": key, "first": min(starts), "last": max(starts), "starts": starts}
    return sorted(connection.scalars(_STORED_STARTS, parameters))


def _stored(
    connection: Connection, point_id: str, key: int, starts: list[datetime]
) -> dict[datetime, Record]:
    # In runs, so that two resent records a year apart do not load the year between them.
    runs: list[list[datetime]] = []
    for start in _stored_starts(connection, key, starts):
        if runs and start - runs[-1][-1] <= timedelta(hours=2):
            runs[-1].append(start)
        else:
            runs.append([start])
    spans = [Span(run[0], run[-1] + _TICK) for run in runs]
    return {record.start: record for span in spans for record in load_records(connection, point_id, span)}


def _write(connection: Connection, key: int, records: list[Record], replaced: list[datetime]) -> None:
    if not records:
        return
    for table in (core.record, core.spectrum) if replaced else ():
        # The range keeps TimescaleDB from opening every chunk.
        chosen = (table.c.start.between(min(replaced), max(replaced)), table.c.start == func.any(replaced))
        connection.execute(delete(table).where(table.c.point_key == key, *chosen))
    _copy(connection, key, RecordColumns.from_records(records))


def _copy(connection: Connection, key: int, records: RecordColumns) -> None:
    for table, rows in ((core.record, record_rows), (core.spectrum, spectrum_rows)):
        statement = f"COPY {table.name} ({', '.join(table.columns.keys())}) FROM STDIN (FORMAT binary)"
        data = rows(key, records)
        with driver_cursor(connection) as cursor, cursor.copy(statement.encode()) as copy:
            copy.write(data)
