"""Questions to the store that only the pages ask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, Select, and_, false, func, or_, select, text

from pqnet_central.store.network import load_network
from pqnet_schema.db.compliance import assessment
from pqnet_schema.db.core import event, point, point_week
from pqnet_schema.db.location import flicker_source, source_share
from pqnet_schema.events import Event
from pqnet_schema.network import Network
from pqnet_schema.periods import Span

_NETWORK_CHECKSUM = text(
    "SELECT "
    + ", ".join(
        f"(SELECT sum(hashtextextended(each::text, 0)) FROM {name} each)"
        for name in ("point", "bus", "branch", "infeed")
    )
)
_last_network: dict[tuple[object, ...], Network] = {}


def current_network(connection: Connection) -> Network:
    """Loaded again only when it has changed: building a large one takes longer than the rest of a page."""
    checksum = tuple(connection.execute(_NETWORK_CHECKSUM).one())
    if (network := _last_network.get(checksum)) is None:
        network = load_network(connection)
        _last_network.clear()
        _last_network[checksum] = network
    return network


def points_awaiting_verdict(connection: Connection, monday: date) -> set[str]:
    """Those with data that no worker has judged. A running week's result counts, however old."""
    same_week = (assessment.c.point_key == point_week.c.point_key) & (
        assessment.c.monday == point_week.c.monday
    )
    outdated = ~assessment.c.provisional & (assessment.c.data_revision != point_week.c.revision)
    query = select(point.c.id).select_from(point_week.join(point).outerjoin(assessment, same_week))
    return set(connection.scalars(query.where(point_week.c.monday == monday, outdated.is_not(False))))


def shares_at(connection: Connection, point_id: str, first_day: date) -> Sequence[Row[*tuple[Any, ...]]]:
    """The week's sources, each with its share at one point. The whole result can be megabytes."""
    source, share = flicker_source.c, source_share.c
    query = (
        select(source.number, source.bus, source.confidence, share.share)
        .join(source_share, (share.first_day == source.first_day) & (share.number == source.number))
        .where(source.first_day == first_day, share.point == point_id)
    )
    return connection.execute(query.order_by(source.number)).all()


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


def list_events(connection: Connection, wanted: EventFilter, rows: slice) -> list[tuple[str, Event]]:
    """Latest first, each with its point."""
    names = [name for name in Event.model_fields if name not in ("profile", "excerpt")]
    query = wanted.apply(select(point.c.id, *(event.c[name] for name in names)))
    query = query.order_by(event.c.start.desc(), point.c.id, event.c.kind).slice(rows.start, rows.stop)
    return [
        (row.id, Event.model_validate(dict(zip(names, row[1:], strict=True))))
        for row in connection.execute(query)
    ]
