"""What became of an offered record or event. One that contradicts the stored one is kept aside."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.points import point_key
from pqnet_schema.db import core
from pqnet_schema.events import Event
from pqnet_schema.records import Record


@dataclass(frozen=True)
class StoreOutcome:
    """For a conflict, `difference` names the first value that differs."""

    status: Literal["stored", "duplicate", "merged", "conflict"]
    difference: str | None = None


STORED = StoreOutcome("stored")
DUPLICATE = StoreOutcome("duplicate")
MERGED = StoreOutcome("merged")


@dataclass(frozen=True)
class Conflict:
    point: str
    start: datetime
    kind: str
    difference: str
    received: datetime
    offered: dict[str, Any]


def conflict_kind(offered: Record | Event) -> str:
    return offered.kind if isinstance(offered, Event) else "record"


def conflict_digest(offered: Record | Event) -> str:
    return hashlib.sha256(offered.model_dump_json().encode()).hexdigest()


def keep_conflict(connection: Connection, key: int, offered: Record | Event, difference: str) -> StoreOutcome:
    connection.execute(
        insert(core.conflict).on_conflict_do_nothing(),
        {
            "point_key": key,
            "start": offered.start,
            "kind": conflict_kind(offered),
            "digest": conflict_digest(offered),
            "difference": difference,
            "offered": offered.model_dump(mode="json", exclude_none=True),
        },
    )
    return StoreOutcome("conflict", difference)


def load_conflicts(connection: Connection, point_id: str | None = None) -> list[Conflict]:
    kept = core.conflict.c
    query = (
        select(core.point.c.id, kept.start, kept.kind, kept.difference, kept.received, kept.offered)
        .join_from(core.conflict, core.point)
        .order_by(core.point.c.id, kept.start, kept.received)
    )
    if point_id is not None:
        query = query.where(kept.point_key == point_key(connection, point_id))
    return [Conflict(*row) for row in connection.execute(query)]
