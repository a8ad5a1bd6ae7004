"""Takes records and events out again: what some imports brought, or all of a span of time."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, delete, func, insert, select, text
from sqlalchemy.dialects import postgresql

from pqnet_central.store.database import allow_large_deletions
from pqnet_central.store.flags import clear_derived_flags
from pqnet_central.store.outcomes import conflict_digest, conflict_kind
from pqnet_central.store.points import LockedPoint, lock_point, point_key
from pqnet_central.store.records import replace_records
from pqnet_central.store.weeks import note_removals, outdate_span
from pqnet_schema.db import core, provenance
from pqnet_schema.db.interval_parts import interval_part
from pqnet_schema.db.provenance import agent_offer, doubt
from pqnet_schema.events import Event
from pqnet_schema.periods import Span
from pqnet_schema.records import Record

_PAGE = 1000

_FIRST_CHANGES = text("""
    SELECT DISTINCT ON (start) start, CASE WHEN status <> 'stored' THEN before::text END AS before
    FROM import_record
    WHERE point_key = :key AND import_id = ANY(:imports) AND (status = 'stored' OR before IS NOT NULL)
    ORDER BY start, import_id
""")
_OF_IMPORTS = (
    """DELETE FROM event e USING import_event i
    WHERE (e.point_key, e.start, e.kind) = (i.point_key, i.start, i.kind)
      AND i.point_key = :key AND i.import_id = ANY(:imports) AND i.status = 'stored'""",
    """DELETE FROM conflict c USING import_conflict i
    WHERE (c.point_key, c.digest) = (i.point_key, i.digest)
      AND i.point_key = :key AND i.import_id = ANY(:imports)""",
    "UPDATE doubt SET replaced_by = NULL WHERE point_key = :key AND replaced_by = ANY(:imports)",
    *(
        f"DELETE FROM {table} WHERE point_key = :key AND import_id = ANY(:imports)"
        for table in ("import_record", "import_event", "import_conflict", "interval_part", "doubt")
    ),
)
_IMPORTED_STARTS = text("""
    SELECT start FROM import_record WHERE point_key = :key AND start = ANY(:starts)
    UNION SELECT start FROM import_event WHERE point_key = :key AND start = ANY(:starts)
""")
_FORGET_CONFLICTS = text("""
    DELETE FROM import_conflict i WHERE point_key = :key
    AND NOT EXISTS (SELECT FROM conflict c WHERE (c.point_key, c.digest) = (i.point_key, i.digest))
""")


class AgentOffer(NamedTuple):
    received: datetime
    item: Record | Event


class Held(NamedTuple):
    """What a span holds: the records by their origin, and the number of events."""

    records: dict[str, int]
    events: int


def roll_back(
    connection: Connection, point_id: str, import_ids: Collection[int], reach: Iterable[Span]
) -> None:
    """Put the point back as it was before these imports, which touched nothing outside `reach`.

    They must include every later import that touched the same records. Flags are left to be derived again.
    """
    point = lock_point(connection, point_id)
    allow_large_deletions(connection)
    chosen = {"key": point.key, "imports": list(import_ids)}
    changes = connection.execute(_FIRST_CHANGES, chosen).all()
    _delete_records(connection, point, [row.start for row in changes if row.before is None])
    earlier = [row.before for row in changes if row.before]
    for first in range(0, len(earlier), _PAGE):
        replace_records(
            connection,
            point_id,
            [Record.model_validate_json(each) for each in earlier[first : first + _PAGE]],
        )
    for statement in _OF_IMPORTS:
        connection.execute(text(statement), chosen)
    for span in reach:
        clear_derived_flags(connection, point.key, span)
        outdate_span(connection, point.key, span)


def _delete_records(connection: Connection, point: LockedPoint, starts: Sequence[datetime]) -> None:
    if not starts:
        return
    gone: Sequence[datetime] = ()
    for table in (core.spectrum, core.record):
        # The bounds let TimescaleDB pass over the chunks that hold none of them.
        chosen = (table.c.start.between(min(starts), max(starts)), table.c.start == func.any(list(starts)))
        statement = delete(table).where(table.c.point_key == point.key, *chosen)
        gone = connection.scalars(statement.returning(table.c.start)).all()
    note_removals(connection, point, gone)


def keep_agent_offers(connection: Connection, point_id: str, items: Sequence[Record | Event]) -> None:
    """Of the `items` that an agent sent and that were not stored, keep those which met an import."""
    if not items:
        return
    key = point_key(connection, point_id)
    met = set(connection.scalars(_IMPORTED_STARTS, {"key": key, "starts": [each.start for each in items]}))
    rows = [
        {
            "point_key": key,
            "start": item.start,
            "digest": conflict_digest(item),
            "kind": conflict_kind(item),
            "offered": item.model_dump(mode="json", exclude_none=True),
        }
        for item in items
        if item.start in met
    ]
    if rows:
        connection.execute(postgresql.insert(agent_offer).on_conflict_do_nothing(), rows)


def reopen_agent_offers(connection: Connection, point_id: str, span: Span) -> list[AgentOffer]:
    """Those in `span`, as they arrived. They are no longer conflicts, until they are offered again."""
    key, kept = point_key(connection, point_id), agent_offer.c
    inside = (kept.point_key == key, kept.start >= span.start, kept.start < span.end)
    digests = select(kept.digest).where(*inside)
    connection.execute(
        delete(core.conflict).where(core.conflict.c.point_key == key, core.conflict.c.digest.in_(digests))
    )
    rows = connection.execute(select(agent_offer).where(*inside).order_by(kept.received, kept.start))
    return [
        AgentOffer(row.received, (Record if row.kind == "record" else Event).model_validate(row.offered))
        for row in rows
    ]


def _in_span(table: Table, key: int, span: Span) -> list[ColumnElement[bool]]:
    return [table.c.point_key == key, table.c.start >= span.start, table.c.start < span.end]


def held_in(connection: Connection, point_id: str, span: Span) -> Held:
    key, origin = point_key(connection, point_id), core.record.c.origin
    records = select(origin, func.count()).where(*_in_span(core.record, key, span)).group_by(origin)
    events = select(func.count()).where(*_in_span(core.event, key, span))
    return Held({row[0]: row[1] for row in connection.execute(records)}, connection.scalar(events) or 0)


def delete_span(connection: Connection, point_id: str, span: Span) -> None:
    """Delete all that starts in `span`, whoever brought it, and the doubts about that time."""
    point = lock_point(connection, point_id)
    allow_large_deletions(connection)
    starts = connection.scalars(select(core.record.c.start).where(*_in_span(core.record, point.key, span)))
    _delete_records(connection, point, starts.all())
    logs = (provenance.import_record, provenance.import_event, provenance.record_flag, agent_offer)
    for table in (core.event, core.conflict, interval_part, *logs):
        connection.execute(delete(table).where(*_in_span(table, point.key, span)))
    connection.execute(_FORGET_CONFLICTS, {"key": point.key})
    cut_doubts(connection, point_id, span)
    outdate_span(connection, point.key, span)


def cut_doubts(connection: Connection, point_id: str, span: Span, import_id: int | None = None) -> None:
    """Leave of each doubt, or of one import's, only the times outside `span`."""
    met = delete(doubt).where(
        doubt.c.point_key == point_key(connection, point_id),
        doubt.c.starts < span.end,
        doubt.c.ends > span.start,
        *([] if import_id is None else [doubt.c.import_id == import_id]),
    )
    rows = [dict(row) for row in connection.execute(met.returning(doubt)).mappings()]
    before = [row | {"ends": span.start} for row in rows if row["starts"] < span.start]
    after = [
        {name: value for name, value in row.items() if name != "id"} | {"starts": span.end}
        for row in sorted(rows, key=lambda row: row["id"])
        if row["ends"] > span.end
    ]
    for parts in filter(None, (before, after)):
        connection.execute(insert(doubt), parts)
