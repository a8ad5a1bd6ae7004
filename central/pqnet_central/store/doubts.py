"""Doubts, exclusions and the sources of flags: what is stored beside a point's records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select, text, update

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.store.audit import current_user
from pqnet_central.store.points import lock_point, point_key
from pqnet_central.store.spans import SPANS, span_parameters
from pqnet_central.store.weeks import outdate_span
from pqnet_schema.db import core, provenance
from pqnet_schema.doubts import Doubt, DoubtKind, Exclusion
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.records import INTERVAL_SECONDS

# One query, since it runs for every point-week that is judged.
_CONTEXTS = text(f"""
SELECT s.key, found.* FROM {SPANS}, LATERAL (
    SELECT 'doubt' AS part, id, starts, ends, kind, text, quantities, blocks_pass, file, import_id
    FROM doubt WHERE point_key = s.key AND starts < s.until AND ends > s.since AND replaced_by IS NULL
    UNION ALL
    SELECT 'exclusion', id, starts, ends, NULL, reason, NULL, NULL, added_by, NULL
    FROM exclusion WHERE point_key = s.key AND starts < s.until AND ends > s.since AND removed_at IS NULL
    UNION ALL
    SELECT 'flag', NULL, start, NULL, source, NULL, NULL, NULL, NULL, NULL
    FROM record_flag WHERE point_key = s.key AND start >= s.since AND start < s.until
    UNION ALL
    SELECT 'conflict', count(DISTINCT (start, kind)), min(start), max(start), NULL,
           (array_agg(difference ORDER BY start, difference))[1], NULL, NULL, NULL, NULL
    FROM conflict WHERE point_key = s.key AND start >= s.since AND start < s.until HAVING count(*) > 0
) found
ORDER BY part DESC, starts, import_id, id
""")


@dataclass(frozen=True)
class StoredExclusion:
    """`import_id` is set if it came in a file."""

    id: int
    point: str
    start: datetime
    end: datetime
    reason: str
    added_at: datetime
    added_by: str | None
    import_id: int | None
    removed_at: datetime | None
    removal_reason: str | None


def load_context(connection: Connection, point_id: str, span: Span = ALL_TIME) -> RecordContext:
    """Records and events that were set aside as conflicts make one doubt."""
    key = point_key(connection, point_id)
    return contexts_by_key(connection, {key: span})[key]


def contexts_by_key(connection: Connection, spans: Mapping[int, Span]) -> dict[int, RecordContext]:
    """`load_context` for several points, each with a span of its own."""
    rows: dict[int, list[Row[Any]]] = {key: [] for key in spans}
    for row in connection.execute(_CONTEXTS, span_parameters(spans)):
        rows[row.key].append(row)
    return {key: _context(own) for key, own in rows.items()}


def _context(rows: Sequence[Row[Any]]) -> RecordContext:
    doubts, exclusions, sources = [], [], {}
    for row in rows:
        if row.part == "flag":
            sources[row.starts] = row.kind
        elif row.part == "exclusion":
            times = {"start": row.starts, "end": row.ends}
            exclusions.append(Exclusion(id=row.id, reason=row.text, added_by=row.file, **times))
        elif row.part == "doubt":
            own = {name: getattr(row, name) for name in ("kind", "text", "quantities", "blocks_pass", "file")}
            doubts.append(Doubt(start=row.starts, end=row.ends, **own))
        else:
            words = (
                f"Records or events in conflict with the stored ones were set aside: {row.id}. "
                f"In the first, {row.text}."
            )
            end = row.ends + timedelta(seconds=INTERVAL_SECONDS)
            doubts.append(Doubt(kind=DoubtKind.CONFLICT, text=words, start=row.starts, end=end))
    return RecordContext(doubts, exclusions, sources)


def load_doubts(connection: Connection, point_id: str, span: Span = ALL_TIME) -> list[Doubt]:
    """Those of imports and conflicts. A week's verdict adds the ones that its values raise."""
    return list(load_context(connection, point_id, span).doubts)


def store_doubts(
    connection: Connection,
    point_id: str,
    import_id: int,
    layout: str,
    span: Span,
    doubts: Sequence[Doubt],
    *,
    unsettled: Sequence[str] = (),
) -> None:
    """They replace the doubts that earlier files with the same `layout` raised inside `span`.

    Those whose text is in `unsettled` stay: this file knows no better.
    """
    key, stored = lock_point(connection, point_id).key, provenance.doubt.c
    same = (stored.point_key == key, stored.layout == layout, stored.replaced_by.is_(None))
    inside = (stored.import_id < import_id, stored.starts >= span.start, stored.ends <= span.end)
    replaced = connection.execute(
        update(provenance.doubt)
        .where(*same, *inside, stored.text.not_in(unsettled))
        .values(replaced_by=import_id)
        .returning(stored.text, stored.starts, stored.ends)
    ).all()
    rows = [
        {"point_key": key, "import_id": import_id, "layout": layout, "starts": each.start, "ends": each.end}
        | each.model_dump(mode="json", exclude={"start", "end"})
        for each in (doubt.during(span) for doubt in doubts)
    ]
    if rows:
        connection.execute(insert(provenance.doubt), rows)
    if set(map(tuple, replaced)) != {(row["text"], row["starts"], row["ends"]) for row in rows}:
        outdate_span(connection, key, span)


def add_exclusion(
    connection: Connection,
    point_id: str,
    span: Span,
    reason: str,
    *,
    import_id: int | None = None,
    added_by: str | None = None,
) -> int:
    """Leave every interval that `span` touches out of the point's verdicts. Returns the exclusion's id."""
    key = lock_point(connection, point_id).key
    row = {"point_key": key, "starts": span.start, "ends": span.end, "reason": reason, "import_id": import_id}
    row["added_by"] = added_by or current_user()
    added = connection.execute(insert(provenance.exclusion).returning(provenance.exclusion.c.id), row)
    outdate_span(connection, key, span)
    return int(added.scalar_one())


def load_exclusions(
    connection: Connection, point_id: str | None = None, *, removed: bool = False, number: int | None = None
) -> list[StoredExclusion]:
    """The latest first: of one point or all, or the one with this `number`. `removed` adds those."""
    kept = provenance.exclusion.c
    query = select(
        kept.id, core.point.c.id.label("point"), kept.starts.label("start"), kept.ends.label("end")
    )
    query = query.add_columns(
        kept.reason, kept.added_at, kept.added_by, kept.import_id, kept.removed_at, kept.removal_reason
    )
    query = query.join_from(provenance.exclusion, core.point).order_by(kept.id.desc())
    if point_id is not None:
        query = query.where(kept.point_key == point_key(connection, point_id))
    if number is not None:
        query = query.where(kept.id == number)
    if not removed:
        query = query.where(kept.removed_at.is_(None))
    return [StoredExclusion(**row) for row in connection.execute(query).mappings()]


def remove_exclusion(connection: Connection, exclusion: StoredExclusion, reason: str) -> None:
    """The row stays, with the time and the reason of its removal."""
    key = lock_point(connection, exclusion.point).key
    removal = update(provenance.exclusion).filter_by(id=exclusion.id)
    connection.execute(removal.values(removed_at=func.now(), removal_reason=reason))
    outdate_span(connection, key, Span(exclusion.start, exclusion.end))
