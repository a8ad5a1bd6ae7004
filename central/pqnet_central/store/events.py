"""Stores and loads events, by the same rules as records."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, TextClause, insert, select, text, update

from pqnet_central.store.alert_causes import note_events
from pqnet_central.store.outcomes import DUPLICATE, MERGED, STORED, StoreOutcome, keep_conflict
from pqnet_central.store.points import lock_point, point_key
from pqnet_central.store.reconcile import ContradictionError
from pqnet_central.store.spans import SPANS, span_parameters
from pqnet_central.store.weeks import note_changes
from pqnet_schema.db import core
from pqnet_schema.events import Event
from pqnet_schema.periods import ALL_TIME, Span

_TRACES = ("profile", "excerpt")
_FIELDS = frozenset(Event.model_fields)
_FACTS = [name for name in Event.model_fields if name not in _TRACES]
_COMPARED = [name for name in _FACTS if name != "origin"]


def store_events(connection: Connection, point_id: str, events: Sequence[Event]) -> list[StoreOutcome]:
    """One outcome for each event. A repeat may bring the profile or excerpt that the stored one lacks."""
    point = lock_point(connection, point_id)
    outcomes = [_store(connection, point.key, event) for event in events]
    new = [
        event
        for event, outcome in zip(events, outcomes, strict=True)
        if outcome is STORED or outcome.difference
    ]
    note_changes(connection, point, other=[event.start for event in new])
    stored = (event for event, outcome in zip(events, outcomes, strict=True) if outcome is STORED)
    note_events(connection, point.key, stored)
    return outcomes


def load_events(
    connection: Connection,
    point_id: str,
    span: Span = ALL_TIME,
    *,
    traces: bool = False,
    limit: int | None = None,
) -> list[Event]:
    """The events that start in `span`, oldest first; with `traces`, also their profiles and excerpts."""
    key = point_key(connection, point_id)
    return events_by_key(connection, {key: span}, traces=traces, limit=limit)[key]


def events_by_key(
    connection: Connection, spans: Mapping[int, Span], *, traces: bool = False, limit: int | None = None
) -> dict[int, list[Event]]:
    """`load_events` for several points, each with a span of its own."""
    events: dict[int, list[Event]] = {key: [] for key in spans}
    for row in connection.execute(_in_spans(traces), span_parameters(spans) | {"limit": limit}):
        events[row.key].append(_event(row))
    return events


@cache
def _in_spans(traces: bool) -> TextClause:
    return text(f"""
        SELECT s.key, e.* FROM {SPANS}, LATERAL (
            SELECT {", ".join(Event.model_fields if traces else _FACTS)} FROM event
            WHERE point_key = s.key AND start >= s.since AND start < s.until ORDER BY start, kind LIMIT :limit
        ) e ORDER BY start, kind
    """)


def load_network_events(connection: Connection, span: Span) -> dict[str, list[Event]]:
    """Every point's events that start in `span`, without traces."""
    stored = core.event.c
    query = (
        select(core.point.c.id, *(stored[name] for name in _FACTS))
        .join_from(core.event, core.point)
        .where(stored.start >= span.start, stored.start < span.end)
        .order_by(stored.start, stored.kind)
    )
    events: dict[str, list[Event]] = {}
    for row in connection.execute(query):
        events.setdefault(row.id, []).append(_event(row))
    return events


def _event(row: Row[Any]) -> Event:
    fields = zip(row._fields, row, strict=True)
    return Event.model_validate({name: value for name, value in fields if name in _FIELDS})


def _store(connection: Connection, key: int, event: Event) -> StoreOutcome:
    stored = core.event.c
    same_key = (stored.point_key == key, stored.start == event.start, stored.kind == event.kind)
    offered = event.model_dump()
    earlier = connection.execute(select(core.event).where(*same_key)).mappings().first()
    if earlier is None:
        connection.execute(insert(core.event), offered | {"point_key": key})
        return STORED
    for name in _COMPARED:
        if not _same(earlier[name], offered[name]):
            return keep_conflict(
                connection, key, event, str(ContradictionError(name, earlier[name], offered[name]))
            )
    if traces := {name: offered[name] for name in _TRACES if offered[name] and not earlier[name]}:
        connection.execute(update(core.event).where(*same_key).values(traces))
        return MERGED
    return DUPLICATE


def _same(stored: object, offered: object) -> bool:
    if isinstance(stored, float) and isinstance(offered, float):
        return math.isclose(stored, offered, rel_tol=1e-6)
    return stored == offered
