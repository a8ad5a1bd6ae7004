"""Finds points by the id that users know them by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from typing import Any

from sqlalchemy import ARRAY, Connection, Text, any_, bindparam, func, select

from pqnet_schema.db import core
from pqnet_schema.db.settings import former_id
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span

_BY_ID = core.point.c.id == bindparam("id")
_POINT = select(core.point).where(_BY_ID)
_AMONG = core.point.c.id == any_(bindparam("ids", type_=ARRAY(Text)))
_POINTS = select(core.point).where(_AMONG)
_HOLD = select(core.point.c.id).where(_AMONG).with_for_update(read=True, key_share=True, skip_locked=True)
_KEY = select(core.point.c.key).where(_BY_ID)
_LOCK = select(core.point.c.key, core.point.c.timezone).where(_BY_ID).with_for_update(key_share=True)
_FORMER_KEY = select(former_id.c.point_key).where(former_id.c.id == bindparam("id")).scalar_subquery()
# By key, so that the row is still found after waiting for a rename.
_CURRENT_ID = (
    select(core.point.c.id)
    .where(core.point.c.key == func.coalesce(_KEY.correlate(None).scalar_subquery(), _FORMER_KEY))
    .with_for_update(read=True, key_share=True)
)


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
    return None if row is None else point_of_row(row._asdict())


def load_points(connection: Connection) -> list[Point]:
    rows = connection.execute(select(core.point).order_by(core.point.c.id))
    return [point_of_row(row._asdict()) for row in rows]


def find_points(connection: Connection, point_ids: Sequence[str]) -> list[Point]:
    return [point_of_row(row._asdict()) for row in connection.execute(_POINTS, {"ids": list(point_ids)})]


def try_hold_ids(connection: Connection, point_ids: Sequence[str]) -> list[str]:
    """The ids that are current and not being changed. They stay so until the transaction ends."""
    return list(connection.scalars(_HOLD, {"ids": list(point_ids)}))


def current_id(connection: Connection, point_id: str) -> str:
    """The id of the point that has or had this one; any other id as it is.

    The point keeps that id until the transaction ends.
    """
    return connection.scalar(_CURRENT_ID, {"id": point_id}) or point_id


def former_ids(connection: Connection) -> dict[str, str]:
    """Each id that a point had before a rename, with the one that it has now."""
    query = select(former_id.c.id, core.point.c.id).join_from(former_id, core.point).order_by(former_id.c.id)
    return {row[0]: row[1] for row in connection.execute(query)}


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


def point_of_row(row: Mapping[str, Any]) -> Point:
    latest = {name: value for name, value in row.items() if name not in ("key", "earlier")}
    if not row["earlier"]:
        return Point.model_validate(latest)
    ends = [datetime.fromisoformat(each["until"]) for each in row["earlier"]]
    spans = map(Span, [ALL_TIME.start, *ends], [*ends, ALL_TIME.end])
    settings = [*(latest | each["settings"] for each in row["earlier"]), latest]
    return Point.of_versions(list(zip(spans, map(Point.model_validate, settings), strict=True)))


def row_of_point(point: Point) -> dict[str, Any]:
    versions = [(span, version.model_dump(mode="json")) for span, version in point.versions()]
    latest = versions.pop()[1]
    keys = [key for key, value in latest.items() if any(each[key] != value for _, each in versions)]
    earlier = [
        {"until": span.end.isoformat(), "settings": {key: each[key] for key in keys}}
        for span, each in versions
    ]
    return latest | {"earlier": earlier or None}


def _unknown(connection: Connection, point_id: str) -> UnknownPointError:
    if renamed := former_ids(connection).get(point_id):
        return UnknownPointError(f"unknown point {point_id!r}; it was renamed to {renamed!r}")
    similar = get_close_matches(point_id, connection.scalars(select(core.point.c.id)).all(), n=1)
    advice = f"did you mean {similar[0]!r}?" if similar else "add it with `pqnet network load`"
    return UnknownPointError(f"unknown point {point_id!r}; {advice}")
