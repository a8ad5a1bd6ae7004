"""Events across points, a page at a time, and single events with their traces."""

from datetime import datetime, timedelta

from pydantic import Field
from sqlalchemy import Connection, select

from pqnet_central.store.events import load_events
from pqnet_central.store.points import point_key
from pqnet_schema.db import core
from pqnet_schema.events import Event, EventKind
from pqnet_schema.periods import Span

_TRACES = ("profile", "excerpt")
EVENT_COLUMNS = ("point", *(name for name in Event.model_fields if name not in _TRACES), "has_excerpt")


class ListedEvent(Event):
    """An event with its point, and without its traces."""

    point: str
    has_excerpt: bool
    profile: None = Field(default=None, exclude=True)
    excerpt: None = Field(default=None, exclude=True)


def search_events(
    connection: Connection,
    span: Span,
    *,
    point_id: str | None = None,
    kind: EventKind | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[ListedEvent]:
    """Those that start in `span`, oldest first."""
    stored = core.event.c
    facts = (stored[name] for name in EVENT_COLUMNS[1:-1])
    query = (
        select(core.point.c.id.label("point"), *facts, stored.excerpt.is_not(None).label("has_excerpt"))
        .join_from(core.event, core.point)
        .where(stored.start >= span.start, stored.start < span.end)
        .order_by(stored.start, stored.point_key, stored.kind)
    )
    if point_id is not None:
        query = query.where(stored.point_key == point_key(connection, point_id))
    if kind is not None:
        query = query.where(stored.kind == kind)
    rows = connection.execute(query.limit(limit).offset(offset)).mappings()
    return [ListedEvent.model_validate(dict(row)) for row in rows]


def load_event(connection: Connection, point_id: str, start: datetime, kind: EventKind) -> Event | None:
    """With its profile and excerpt."""
    at_that_time = load_events(
        connection, point_id, Span(start, start + timedelta(microseconds=1)), traces=True
    )
    return next((event for event in at_that_time if event.kind == kind), None)
