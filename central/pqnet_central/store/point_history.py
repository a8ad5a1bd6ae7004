"""The history of the points' settings: each point's whole row, before and after every change."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, insert, select

from pqnet_central.store.audit import current_user
from pqnet_central.store.points import point_key, point_of_row, row_of_point
from pqnet_schema.db import core
from pqnet_schema.db.settings import point_change, setting_change
from pqnet_schema.doubts import checked_reason
from pqnet_schema.network import Point


@dataclass(frozen=True)
class HistoryEntry:
    """What one command did to one point, whose id is now `point`. `before` is None if it added the point."""

    number: int
    changed_at: datetime
    changed_by: str
    command: str
    reason: str | None
    point: str
    before: Point | None
    after: Point


def add_history(
    connection: Connection, command: str, reason: str | None, points: Sequence[tuple[Point | None, Point]]
) -> int:
    """Under `lock_network`, keep these points as they were and as they are. Returns the change's number."""
    number: int = connection.scalar(select(func.max(setting_change.c.number))) or 0
    number, reason = number + 1, checked_reason(reason) if reason else None
    connection.execute(
        insert(setting_change).values(
            number=number, changed_by=current_user(), command=command, reason=reason
        )
    )
    rows = [
        {
            "number": number,
            "point_key": point_key(connection, after.id),
            "before": before and row_of_point(before),
            "after": row_of_point(after),
        }
        for before, after in points
    ]
    connection.execute(insert(point_change), rows)
    return number


def load_history(
    connection: Connection, *, point_id: str | None = None, number: int | None = None
) -> list[HistoryEntry]:
    """Of one point, of one change, or of both; the latest first."""
    query = select(setting_change, core.point.c.id, point_change.c.before, point_change.c.after)
    query = query.select_from(point_change.join(setting_change).join(core.point))
    if point_id is not None:
        query = query.where(point_change.c.point_key == point_key(connection, point_id))
    if number is not None:
        query = query.where(setting_change.c.number == number)
    return [
        HistoryEntry(
            row.number,
            row.changed_at,
            row.changed_by,
            row.command,
            row.reason,
            row.id,
            point_of_row(row.before) if row.before else None,
            point_of_row(row.after),
        )
        for row in connection.execute(query.order_by(setting_change.c.number.desc(), core.point.c.id))
    ]
