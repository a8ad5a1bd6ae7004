"""Keeps the derived flags of imported records in step with the records and the point's nominal voltage.

`record.flagged` is true if anybody flagged the record. `record_flag` lists those that the meter did not flag.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from pqnet_central.analysis.compliance.derived_flags import FIELDS, derive_flags
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.points import lock_point
from pqnet_central.store.weeks import note_changes
from pqnet_schema.db import core
from pqnet_schema.db.provenance import import_record, record_flag
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span

_NEIGHBOURS = timedelta(hours=1)  # a record's flag also depends on the records beside it
_LONGEST_EVENT = timedelta(days=31)


def update_derived_flags(connection: Connection, point: Point, span: Span = ALL_TIME) -> set[datetime]:
    """Derive the flags again from what is stored. Returns the starts of the flagged records around `span`."""
    locked, offered, kept = lock_point(connection, point.id), import_record.c, record_flag.c
    near = Span(span.start - _NEIGHBOURS, span.end + _NEIGHBOURS)
    offers: dict[datetime, list[Row[Any]]] = defaultdict(list)
    query = select(*(column for column in offered if column.name != "before")).where(
        offered.point_key == locked.key,
        offered.start.between(near.start, near.end),
        offered.status != "conflict",
        offered.flag != "agent",
    )
    for row in connection.execute(query):
        offers[row.start].append(row)
    if not offers:
        return set()
    read = Span(min(offers) - _NEIGHBOURS, max(offers) + _NEIGHBOURS)
    records = load_columns(connection, point.id, read, FIELDS, highest_order=1)
    starts = [start.replace(tzinfo=UTC) for start in records.start.tolist()]
    rows = [_current(offers.get(start, [])) for start in starts]
    said = [{row.flag for row in own} for own in rows]
    extremes = [
        next(((row.lowest, row.highest) for row in own if row.lowest is not None), (None, None))
        for own in rows
    ]
    events = load_events(connection, point.id, Span(read.start - _LONGEST_EVENT, read.end))
    derived = np.zeros(len(starts), dtype=bool)
    for during, version in point.versions(read):
        derived |= np.array([during.start <= start < during.end for start in starts], bool) & derive_flags(
            records,
            version.nominal_voltage,
            np.array([not flags & {"set", "clear"} for flags in said], dtype=bool),
            np.array(extremes, dtype=float).reshape(-1, 2),
            [event for event in events if event.origin != "agent"],
        )

    of_point = (kept.point_key == locked.key, kept.start.between(read.start, read.end))
    before = {row.start: row.source for row in connection.execute(select(record_flag).where(*of_point))}
    sources, changed = {}, []
    for index, start in enumerate(starts):
        earlier = sources[start] = before.get(start, "meter") if records.flagged[index] else None
        if said[index] and records.labels["origin"][index] != "agent" and earlier != "meter":
            sources[start] = _source(said[index], bool(derived[index]))
        if sources[start] != earlier:
            changed.append(start)
    _write(connection, locked.key, {start: sources[start] for start in changed})
    note_changes(connection, locked, other=changed)
    return {start for start, source in sources.items() if source}


def clear_derived_flags(connection: Connection, key: int, span: Span) -> None:
    """Leave only the meter's flags in `span`, before they are derived again from fewer offers."""
    kept = record_flag.c
    query = select(kept.start).where(kept.point_key == key, kept.start >= span.start, kept.start < span.end)
    _write(connection, key, dict.fromkeys(connection.scalars(query)))


def _current(offers: Sequence[Row[Any]]) -> Sequence[Row[Any]]:
    """A file that is imported again settles what version 0.1 left open."""
    later = [row for row in offers if row.status != "earlier"]
    return later if any(row.has_voltage for row in later) else offers


def _source(said: set[str], derived: bool) -> str | None:
    if "set" in said:
        return "meter"
    if "unknown" in said:
        return "unknown"
    return "derived" if derived or "derived" in said else None


def _write(connection: Connection, key: int, sources: dict[datetime, str | None]) -> None:
    if not sources:
        return
    stored, kept = core.record.c, record_flag.c
    for flagged in (True, False):
        if starts := [start for start, source in sources.items() if bool(source) == flagged]:
            chosen = (stored.start.between(min(starts), max(starts)), stored.start == func.any(starts))
            connection.execute(
                update(core.record).where(stored.point_key == key, *chosen).values(flagged=flagged)
            )
    connection.execute(
        delete(record_flag).where(kept.point_key == key, kept.start == func.any(list(sources)))
    )
    rows = [
        {"point_key": key, "start": start, "source": source}
        for start, source in sources.items()
        if source not in (None, "meter")
    ]
    if rows:
        connection.execute(insert(record_flag), rows)
