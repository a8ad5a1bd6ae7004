"""Queries across all points of a week, for the pages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Select, and_, false, func, or_, select

from pqnet_central.analysis.location.results import Source
from pqnet_schema.db.compliance import assessment
from pqnet_schema.db.core import event, point, point_week
from pqnet_schema.db.location import location
from pqnet_schema.events import Event
from pqnet_schema.periods import Span


def points_awaiting_verdict(connection: Connection, monday: date) -> set[str]:
    """Those with data that no worker has judged. A running week's result counts, however old."""
    same_week = (assessment.c.point_key == point_week.c.point_key) & (
        assessment.c.monday == point_week.c.monday
    )
    outdated = ~assessment.c.provisional & (assessment.c.data_revision != point_week.c.revision)
    query = select(point.c.id).select_from(point_week.join(point).outerjoin(assessment, same_week))
    return set(connection.scalars(query.where(point_week.c.monday == monday, outdated.is_not(False))))


def load_sources(connection: Connection, first_day: date) -> list[Source]:
    """The week's flicker sources, without the rest of the location, which can be megabytes."""
    query = select(location.c.document["sources"]).where(location.c.first_day == first_day)
    return [Source.model_validate(each) for each in connection.scalar(query) or ()]


@dataclass(frozen=True)
class EventFilter:
    """`spans` gives the week's span in each of the points' time zones."""

    points: Sequence[str]
    spans: Mapping[str, Span]
    kind: str

    def apply(self, query: Select[Any]) -> Select[Any]:
        in_week = [
            and_(point.c.timezone == zone, event.c.start >= span.start, event.c.start < span.end)
            for zone, span in self.spans.items()
        ]
        query = query.select_from(event.join(point)).where(or_(false(), *in_week))
        query = query.where(point.c.id == func.any(list(self.points) or [""]))
        return query.where(event.c.kind == self.kind) if self.kind else query


def count_events(connection: Connection, wanted: EventFilter) -> int:
    return int(connection.scalar(wanted.apply(select(func.count()))) or 0)


def latest_events(connection: Connection, wanted: EventFilter, rows: slice) -> list[tuple[str, Event]]:
    """Latest first, each with its point."""
    names = [name for name in Event.model_fields if name not in ("profile", "excerpt")]
    query = wanted.apply(select(point.c.id, *(event.c[name] for name in names)))
    query = query.order_by(event.c.start.desc(), point.c.id, event.c.kind).slice(rows.start, rows.stop)
    return [
        (row.id, Event.model_validate(dict(zip(names, row[1:], strict=True))))
        for row in connection.execute(query)
    ]
