"""The rows of intervals that an imported file covers only in part."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, insert, select

from pqnet_central.store.points import point_key
from pqnet_schema.db.interval_parts import interval_part
from pqnet_schema.db.provenance import import_run
from pqnet_schema.periods import Span


def store_parts(
    connection: Connection, point_id: str, import_id: int, parts: Mapping[datetime, list[dict[str, Any]]]
) -> None:
    shared = {"point_key": point_key(connection, point_id), "import_id": import_id}
    if rows := [shared | {"start": start, "parts": each} for start, each in parts.items()]:
        connection.execute(insert(interval_part), rows)


def load_parts(connection: Connection, point_id: str, span: Span) -> list[dict[str, Any]]:
    """Those of the intervals that start in `span`, from imports that were not undone."""
    kept = interval_part.c
    query = (
        select(kept.parts)
        .join_from(interval_part, import_run)
        .where(kept.point_key == point_key(connection, point_id), import_run.c.undone_at.is_(None))
        .where(kept.start >= span.start, kept.start < span.end)
        .order_by(kept.start, kept.import_id)
    )
    return [part for parts in connection.scalars(query) for part in parts]
