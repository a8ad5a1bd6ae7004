"""Events across points, a page at a time, and single events with their traces."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, Select, and_, false, func, null, or_, select

from pqnet_central.store.events import load_events
from pqnet_central.store.points import point_key
from pqnet_schema.db.core import event, point
from pqnet_schema.db.event_notes import event_note
from pqnet_schema.events import Event, EventKind
from pqnet_schema.periods import ALL_TIME, Span

_FACTS = [name for name in Event.model_fields if name not in ("profile", "excerpt")]
EVENT_COLUMNS = ("point", *_FACTS, "has_excerpt", "cause", "note")
NO_CAUSE = "not given"
"""Stands for the cause of an event that has none."""


class ListedEvent(Event):
    """An event with its point, and without its traces."""

    point: str
    has_excerpt: bool
    cause: str | None = Field(default=None, description="As a person set it, with `pqnet annotate`")
    note: str | None = None
    profile: None = Field(default=None, exclude=True)
    excerpt: None = Field(default=None, exclude=True)


@dataclass(frozen=True)
class EventQuery:
    """Which events are wanted. None and empty text mean any.

    `by_zone` replaces `span` with one for each of the points' time zones. Without `notes`, causes and notes
    are neither given nor searched.
    """

    span: Span = ALL_TIME
    points: Collection[str] | None = None
    kinds: Collection[str] = ()
    cause: str = ""
    notes: bool = True
    by_zone: Mapping[str, Span] | None = None

    def apply(self, query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
        same = and_(*(column == event.c[column.name] for column in event_note.primary_key))
        query = query.select_from(event.join(point).outerjoin(event_note, same if self.notes else false()))
        if self.by_zone is None:
            query = query.where(_starts_in(self.span))
        else:
            zones = (and_(point.c.timezone == zone, _starts_in(span)) for zone, span in self.by_zone.items())
            query = query.where(or_(false(), *zones))
        if self.points is not None:
            query = query.where(point.c.id == func.any(list(self.points) or [""]))
        if self.kinds:
            query = query.where(event.c.kind.in_(self.kinds))
        return query.where(func.coalesce(event_note.c.cause, NO_CAUSE) == self.cause) if self.cause else query


def _starts_in(span: Span) -> Any:
    return and_(event.c.start >= span.start, event.c.start < span.end)


def list_events(
    connection: Connection,
    wanted: EventQuery,
    *,
    latest_first: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> list[ListedEvent]:
    query = select(
        point.c.id.label("point"),
        *(event.c[name] for name in _FACTS),
        event.c.excerpt.is_not(null()).label("has_excerpt"),
        event_note.c.cause,
        event_note.c.note,
    ).order_by(event.c.start.desc() if latest_first else event.c.start, event.c.point_key, event.c.kind)
    rows = connection.execute(wanted.apply(query).limit(limit).offset(offset)).mappings()
    return [ListedEvent.model_validate(dict(row)) for row in rows]


def count_by_cause(connection: Connection, wanted: EventQuery) -> dict[str, int]:
    """The commonest cause first."""
    query = wanted.apply(select(event_note.c.cause, func.count())).group_by(event_note.c.cause)
    rows = connection.execute(query.order_by(func.count().desc(), event_note.c.cause))
    return {cause or NO_CAUSE: count for cause, count in rows}


class EventCluster(NamedTuple):
    """The first of a point's events in one step of time, and how many there are."""

    point: str
    start: datetime
    kind: str
    events: int


def cluster_events(connection: Connection, wanted: EventQuery, step: timedelta) -> list[EventCluster]:
    slot = func.floor(func.extract("epoch", event.c.start) / step.total_seconds()).label("slot")
    events = wanted.apply(select(point.c.id, event.c.start, event.c.kind, slot)).subquery()
    group = (events.c.id, events.c.slot)
    query = select(
        events.c.id,
        events.c.start,
        events.c.kind,
        func.count().over(partition_by=group).label("events"),
        func.row_number().over(partition_by=group, order_by=(events.c.start, events.c.kind)).label("rank"),
    ).subquery()
    first = select(*list(query.c)[:-1]).where(query.c.rank == 1).order_by(query.c.start)
    return [EventCluster(*row) for row in connection.execute(first)]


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
    if point_id is not None:
        point_key(connection, point_id)
    wanted = EventQuery(span, None if point_id is None else [point_id], [kind] if kind else ())
    return list_events(connection, wanted, limit=limit, offset=offset)


def load_event(connection: Connection, point_id: str, start: datetime, kind: str) -> Event | None:
    """With its profile and excerpt."""
    at_that_time = load_events(
        connection, point_id, Span(start, start + timedelta(microseconds=1)), traces=True
    )
    return next((each for each in at_that_time if each.kind == kind), None)
