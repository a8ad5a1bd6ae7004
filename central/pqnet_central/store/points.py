"""Finds points by the id that users know them by."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from pqnet_schema.db import core
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point

_BY_ID = core.point.c.id == bindparam("id")
_POINT = select(core.point).where(_BY_ID)
_KEY = select(core.point.c.key).where(_BY_ID)
_LOCK = select(core.point.c.key, core.point.c.timezone).where(_BY_ID).with_for_update(key_share=True)


class UnknownPointError(InputError):
    """No point has this id."""


@dataclass(frozen=True)
class LockedPoint:
    key: int
    timezone: str


def get_point(connection: Connection, point_id: str) -> Point:
    point = find_point(connection, point_id)
    if point is None:
        raise _unknown(connection, point_id)
    return point


def find_point(connection: Connection, point_id: str) -> Point | None:
    row = connection.execute(_POINT, {"id": point_id}).first()
    return None if row is None else _point(row)


def load_points(connection: Connection) -> list[Point]:
    return [_point(row) for row in connection.execute(select(core.point).order_by(core.point.c.id))]


def point_key(connection: Connection, point_id: str) -> int:
    """The number by which other tables refer to the point."""
    key: int | None = connection.scalar(_KEY, {"id": point_id})
    if key is None:
        raise _unknown(connection, point_id)
    return key


def lock_point(connection: Connection, point_id: str) -> LockedPoint:
    """Make this transaction the point's only writer. Lock several points in the order of their ids."""
    row = connection.execute(_LOCK, {"id": point_id}).first()
    if row is None:
        raise _unknown(connection, point_id)
    return LockedPoint(row.key, row.timezone)


def _point(row: Row[Any]) -> Point:
    return Point.model_validate({name: value for name, value in row._mapping.items() if name != "key"})


def _unknown(connection: Connection, point_id: str) -> UnknownPointError:
    similar = get_close_matches(point_id, connection.scalars(select(core.point.c.id)).all(), n=1)
    advice = f"did you mean {similar[0]!r}?" if similar else "add it with `pqnet network load`"
    return UnknownPointError(f"unknown point {point_id!r}; {advice}")
