"""Renames and deletes points.

Measurements, tokens and reports refer to a point by its key, so a rename touches none of them. Only results
hold the id as text.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Column, Connection, Table, delete, func, insert, select, text, update

from pqnet_central.store.database import allow_large_deletions
from pqnet_central.store.points import point_key
from pqnet_schema.db import core, provenance
from pqnet_schema.db.compliance import assessment, job_failure, stay
from pqnet_schema.db.fleet import token_point
from pqnet_schema.db.location import location
from pqnet_schema.db.migrate import declared_tables
from pqnet_schema.db.readers import reader_point
from pqnet_schema.db.reporting import report
from pqnet_schema.db.settings import former_id

_RENAME_IN_VERDICTS = text("""
UPDATE assessment_revision SET result = jsonb_set(result, '{point}', to_jsonb(CAST(:new AS text)))
WHERE point_key = :key
""")
_RENAME_IN_ALERTS = text("""
UPDATE alert_condition SET facts = jsonb_set(facts, '{feeder_point}', to_jsonb(CAST(:new AS text)))
WHERE facts ->> 'feeder_point' = :old
""")
_BY_POINT = ("shares", "share_ranges", "share_basis", "hourly")  # the fields of a source that map point ids


@dataclass(frozen=True)
class Holdings:
    """What is stored of a point. `first` and `last` are starts of records; `tokens` are ids."""

    records: int
    first: datetime | None
    last: datetime | None
    events: int
    verdicts: int
    reports: int
    exclusions: int
    stays: int
    tokens: list[str]


def _names_a_point(name: str) -> bool:
    return name in ("point", "points") or name.endswith(("_point", "_points"))


def _id_columns() -> Iterator[Column[Any]]:
    """The columns that hold a point's id in place of its key."""
    for table in declared_tables().sorted_tables:
        if "point_key" not in table.c:
            yield from (c for c in table.c if _names_a_point(c.name) and c.type.python_type is str)


def _renamed(value: Any, old: str, new: str, field: str = "", is_id: bool = False) -> Any:
    """A stored source location, with the new id wherever a field holds the old. A bus may have it too."""
    if isinstance(value, list):
        return [_renamed(each, old, new, field, is_id) for each in value]
    if not isinstance(value, dict):
        return new if is_id and value == old else value
    if field in _BY_POINT:
        return {new if name == old else name: each for name, each in value.items()}
    ends = ("from", "to") if field == "transfer" else ()
    return {
        name: _renamed(each, old, new, name, _names_a_point(name) or name in ends)
        for name, each in value.items()
    }


def change_id(connection: Connection, old: str, new: str) -> None:
    """Under `lock_network`. It waits for those who are writing under the old id."""
    key = point_key(connection, old)
    connection.execute(update(core.point).where(core.point.c.key == key).values(id=new))
    forget_id(connection, new)
    connection.execute(insert(former_id).values(id=old, point_key=key))
    connection.execute(_RENAME_IN_VERDICTS, {"key": key, "new": new})
    connection.execute(_RENAME_IN_ALERTS, {"old": old, "new": new})
    for column in _id_columns():
        # Rows under the new id can only be left from a deleted point.
        if column.primary_key:
            connection.execute(delete(column.table).where(column == new))
        connection.execute(update(column.table).where(column == old).values({column.name: new}))
    for first_day in connection.scalars(select(location.c.first_day)).all():
        week = location.c.first_day == first_day
        document = connection.scalar(select(location.c.document).where(week).with_for_update())
        if (changed := _renamed(document, old, new)) != document:
            connection.execute(update(location).where(week).values(document=changed))


def forget_id(connection: Connection, old: str) -> None:
    connection.execute(delete(former_id).where(former_id.c.id == old))


def holdings(connection: Connection, point_id: str) -> Holdings:
    key, start = point_key(connection, point_id), core.record.c.start

    def count(table: Table) -> int:
        return connection.scalar(select(func.count()).where(table.c.point_key == key)) or 0

    records, first, last = connection.execute(
        select(func.count(), func.min(start), func.max(start)).where(core.record.c.point_key == key)
    ).one()
    tokens = [
        token
        for ties in (token_point, reader_point)
        for token in connection.scalars(select(ties.c.token_id).where(ties.c.point_key == key))
    ]
    counts = map(count, (core.event, assessment, report, provenance.exclusion, stay))
    events, verdicts, reports, exclusions, stays = counts
    return Holdings(records, first, last, events, verdicts, reports, exclusions, stays, sorted(tokens))


def lock_for_removal(connection: Connection, point_id: str) -> None:
    """Wait for the point's writers, and let no others begin."""
    connection.execute(select(core.point.c.key).where(core.point.c.id == point_id).with_for_update())


def remove_point(connection: Connection, point_id: str) -> None:
    """Under `lock_for_removal`. The sources of the weeks in which it has data go too, to be located again."""
    key, weeks = point_key(connection, point_id), core.point_week.c
    allow_large_deletions(connection)
    its_weeks = select(weeks.monday).where(weeks.point_key == key)
    connection.execute(delete(location).where(location.c.first_day.in_(its_weeks)))
    connection.execute(delete(job_failure).where(job_failure.c.point == point_id))
    for table in declared_tables().sorted_tables:
        if "point_key" in table.c and not table.c.point_key.foreign_keys:
            connection.execute(delete(table).where(table.c.point_key == key))
    connection.execute(delete(core.point).where(core.point.c.key == key))
