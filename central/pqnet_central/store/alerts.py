"""Alerts as they were raised, and the outbox of their deliveries."""

import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, Row, insert, or_, select, update

from pqnet_central.analysis.alerts import Alert
from pqnet_schema.db.alerts import alert, alert_delivery

Channel = Literal["mail", "webhook"]


@dataclass(frozen=True)
class Delivery:
    """One alert's way to one receiver. `recipient` is empty for the webhook; `error` is the last try's."""

    channel: Channel
    recipient: str
    state: Literal["waiting", "sent", "refused"] = "waiting"
    attempts: int = 0
    error: str | None = None
    retry_at: datetime | None = None


@dataclass(frozen=True)
class RaisedAlert:
    key: int
    id: str
    raised_at: datetime
    alert: Alert


def _raised(row: Row[Any]) -> RaisedAlert:
    content = Alert(*(row._mapping[field.name] for field in fields(Alert)))
    return RaisedAlert(row.key, row.id, row.raised_at, content)


def _delivery(row: Row[Any]) -> Delivery:
    return Delivery(*(row._mapping[field.name] for field in fields(Delivery)))


def store_alert(connection: Connection, new: Alert, deliveries: Iterable[Delivery], now: datetime) -> None:
    row = insert(alert).values(id=uuid.uuid4().hex, raised_at=now, **asdict(new))
    key = connection.scalar(row.returning(alert.c.key))
    for delivery in deliveries:
        connection.execute(insert(alert_delivery).values(alert_key=key, **asdict(delivery)))


def next_delivery(
    connection: Connection, channel: Channel, now: datetime
) -> tuple[RaisedAlert, Delivery] | None:
    """The oldest that waits and is not put off."""
    way = alert_delivery.c
    query = select(alert, alert_delivery).join_from(alert_delivery, alert)
    query = query.where(way.channel == channel, way.state == "waiting")
    query = query.where(or_(way.retry_at.is_(None), way.retry_at <= now))
    row = connection.execute(query.order_by(way.alert_key, way.recipient).limit(1)).first()
    return (_raised(row), _delivery(row)) if row else None


def update_delivery(connection: Connection, raised: RaisedAlert, delivery: Delivery) -> None:
    which = {"alert_key": raised.key, "channel": delivery.channel, "recipient": delivery.recipient}
    connection.execute(update(alert_delivery).filter_by(**which).values(asdict(delivery)))


def latest_alerts(connection: Connection, limit: int, *, waiting: bool = False) -> list[RaisedAlert]:
    query = select(alert).order_by(alert.c.key.desc()).limit(limit)
    if waiting:
        query = query.where(alert.c.key.in_(select(alert_delivery.c.alert_key).filter_by(state="waiting")))
    return [_raised(row) for row in connection.execute(query)]


def load_deliveries(connection: Connection, keys: Collection[int]) -> dict[int, list[Delivery]]:
    way, found = alert_delivery.c, defaultdict(list)
    query = select(alert_delivery).where(way.alert_key.in_(keys)).order_by(way.channel, way.recipient)
    for row in connection.execute(query):
        found[row.alert_key].append(_delivery(row))
    return found
