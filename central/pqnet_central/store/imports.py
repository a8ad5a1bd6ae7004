"""The log of imports: which run offered which records and events, and what became of each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json
from sqlalchemy import Connection, func, insert, select, text, update
from sqlalchemy.dialects import postgresql

from pqnet_central.store.audit import current_user
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.outcomes import conflict_digest
from pqnet_central.store.points import point_key
from pqnet_schema.db import core
from pqnet_schema.db.provenance import (
    doubt,
    import_event,
    import_input,
    import_input_part,
    import_point,
    import_run,
)
from pqnet_schema.events import Event
from pqnet_schema.periods import Span
from pqnet_schema.records import Record

# Two files of one run may offer the same record. What it was before the first of them is what counts.
_LOG_RECORDS = text("""
    INSERT INTO import_record AS old
        (point_key, import_id, start, status, flag, has_voltage, lowest, highest, before)
    SELECT :key, :import_id, CAST(o->>0 AS timestamptz), o->>1, o->>2, CAST(o->3 AS boolean),
           CAST(o->>4 AS real), CAST(o->>5 AS real), CAST(o->>6 AS jsonb)
    FROM jsonb_array_elements(CAST(:offers AS jsonb)) o
    ON CONFLICT (point_key, start, import_id) DO UPDATE SET before = coalesce(old.before, excluded.before)
""")

_KEEP_PARTS = "COPY import_input_part (input_id, number, data) FROM STDIN (FORMAT binary)"

_LOG_CONFLICTS = text("""
    INSERT INTO import_conflict (point_key, digest, import_id)
    SELECT point_key, digest, :import_id FROM conflict
    WHERE point_key = :key AND digest = ANY(:digests) AND received = now()
    ON CONFLICT DO NOTHING
""")

_COUNT = text("""
    UPDATE import_point p SET tally = jsonb_build_object(
        'records', (SELECT coalesce(jsonb_object_agg(status, n), '{}') FROM (
            SELECT replace(status, 'earlier', 'stored') AS status, count(*) AS n FROM import_record r
            WHERE (r.point_key, r.import_id) = (p.point_key, p.import_id)
              AND r.start >= p.starts AND r.start < p.ends GROUP BY 1) counts),
        'events', (SELECT coalesce(jsonb_object_agg(status, n), '{}') FROM (
            SELECT status, count(*) AS n FROM import_event e
            WHERE (e.point_key, e.import_id) = (p.point_key, p.import_id) GROUP BY 1) counts))
    WHERE point_key = :key AND import_id = ANY(:imports)
""")


class ImportedFile(NamedTuple):
    name: str
    sha256: str


class KnownFile(NamedTuple):
    import_id: int
    undone: bool


class Offer(NamedTuple):
    """A row of the table `import_record`, which says what each field holds."""

    start: datetime
    status: str
    flag: str
    has_voltage: bool
    lowest: float | None = None
    highest: float | None = None
    before: str | None = None


class KeptInput(NamedTuple):
    """A row of the table `import_input`, without its data."""

    id: int
    import_id: int
    kind: Literal["rows", "batch"]
    reach: Span
    relies: bool
    imported_at: datetime


@dataclass(frozen=True)
class ImportAtPoint:
    """A row of the table `import_point`, which says what each field holds."""

    import_id: int
    point: str
    created: bool
    starts: datetime | None
    ends: datetime | None
    columns: list[str] | None
    timezone: str | None
    undone: bool
    confirmed: bool
    tally: dict[str, dict[str, int]]
    withdrawn: list[list[str]]
    sites: list[str]
    serials: list[str]
    fingerprints: list[str]
    levels: dict[str, list[float]]
    slips: list[str]

    @property
    def span(self) -> Span | None:
        return Span(self.starts, self.ends) if self.starts and self.ends else None

    @property
    def withdrawn_spans(self) -> list[Span]:
        return [Span(*map(datetime.fromisoformat, each)) for each in self.withdrawn]

    @property
    def is_empty(self) -> bool:
        """Nothing of it is left, or it never brought anything."""
        return not any(self.tally.values())


AT_POINTS = (
    select(
        core.point.c.id.label("point"),
        *(import_point.c[each.name] for each in fields(ImportAtPoint) if each.name != "point"),
    )
    .join_from(import_point, core.point)
    .order_by(import_point.c.import_id, core.point.c.id)
)


@dataclass(frozen=True)
class ImportRun:
    id: int
    imported_at: datetime
    imported_by: str | None
    files: list[str]
    digests: list[str]
    options: dict[str, Any]
    undone_at: datetime | None
    undo_reason: str | None
    points: list[ImportAtPoint] = field(default_factory=list)


def begin_import(connection: Connection, files: Sequence[ImportedFile], options: Mapping[str, Any]) -> int:
    row = {
        "files": [each.name for each in files],
        "digests": [each.sha256 for each in files],
        "options": options,
        "imported_by": current_user(),
    }
    return int(connection.execute(insert(import_run).returning(import_run.c.id), row).scalar_one())


def log_point(
    connection: Connection, import_id: int, point_id: str, span: Span | None, **facts: object
) -> None:
    """`facts` are other columns of `import_point`. The span only ever grows."""
    row = {"import_id": import_id, "point_key": point_key(connection, point_id)}
    times = {"starts": span and span.start, "ends": span and span.end}
    added = postgresql.insert(import_point).values(row | times | {"created": False} | facts)
    grown = {
        "starts": func.least(import_point.c.starts, added.excluded.starts),
        "ends": func.greatest(import_point.c.ends, added.excluded.ends),
    }
    connection.execute(added.on_conflict_do_update(index_elements=list(row), set_=grown | facts))


def log_records(connection: Connection, import_id: int, point_id: str, offers: Sequence[Offer]) -> None:
    first: dict[datetime, Offer] = {}
    for offer in offers:
        earlier = first.setdefault(offer.start, offer)
        if offer.before and not earlier.before:
            first[offer.start] = earlier._replace(before=offer.before)
    rows = to_json(list(first.values()), inf_nan_mode="strings").decode()  # psycopg writes arrays slowly
    connection.execute(
        _LOG_RECORDS, {"key": point_key(connection, point_id), "import_id": import_id, "offers": rows}
    )


def log_events(
    connection: Connection, import_id: int, point_id: str, events: Sequence[Event], statuses: Iterable[str]
) -> None:
    shared = {"point_key": point_key(connection, point_id), "import_id": import_id}
    rows = [
        shared | {"start": event.start, "kind": event.kind, "status": status}
        for event, status in zip(events, statuses, strict=True)
    ]
    if rows:
        connection.execute(postgresql.insert(import_event).on_conflict_do_nothing(), rows)


def log_conflicts(
    connection: Connection, import_id: int, point_id: str, set_aside: Iterable[Record | Event]
) -> None:
    if digests := list(map(conflict_digest, set_aside)):
        key = point_key(connection, point_id)
        connection.execute(_LOG_CONFLICTS, {"key": key, "import_id": import_id, "digests": digests})


def count_offers(connection: Connection, point_id: str, import_ids: Iterable[int]) -> None:
    connection.execute(_COUNT, {"key": point_key(connection, point_id), "imports": list(import_ids)})


def keep_input(
    connection: Connection,
    import_id: int,
    point_id: str,
    kind: Literal["rows", "batch"],
    reach: Span,
    parts: Iterable[bytes],
    *,
    relies: bool = False,
) -> None:
    later, key = iter(parts), point_key(connection, point_id)
    row = import_input.insert().values(import_id=import_id, point_key=key, kind=kind, relies=relies)
    row = row.values(starts=reach.start, ends=reach.end, data=next(later))
    input_id = connection.scalar(row.returning(import_input.c.id))
    with driver_cursor(connection) as cursor, cursor.copy(_KEEP_PARTS) as copy:
        copy.set_types(["int4", "int4", "bytea"])
        for number, part in enumerate(later, start=1):
            copy.write_row((input_id, number, part))


def kept_inputs(connection: Connection, point_id: str) -> list[KeptInput]:
    """Those of the imports that stand, in the order in which they were stored."""
    kept = import_input.c
    query = (
        select(kept.id, kept.import_id, kept.kind, kept.starts, kept.ends, kept.relies)
        .add_columns(import_run.c.imported_at)
        .join_from(import_input, import_run)
        .where(kept.point_key == point_key(connection, point_id))
        .order_by(kept.import_id, kept.id)
    )
    return [
        KeptInput(row.id, row.import_id, row.kind, Span(row.starts, row.ends), row.relies, row.imported_at)
        for row in connection.execute(query)
    ]


def expire_inputs(connection: Connection, before: datetime) -> None:
    """Retention deletes the records, so their copies go too."""
    connection.execute(import_input.delete().where(import_input.c.ends <= before))


def input_data(connection: Connection, kept: KeptInput) -> bytes:
    first = connection.execute(select(import_input.c.data).where(import_input.c.id == kept.id)).scalar_one()
    part = import_input_part.c
    later = connection.scalars(select(part.data).where(part.input_id == kept.id).order_by(part.number))
    return b"".join([first, *later])


def update_import(connection: Connection, at: ImportAtPoint, **changes: object) -> None:
    which = {"import_id": at.import_id, "point_key": point_key(connection, at.point)}
    connection.execute(update(import_point).filter_by(**which).values(changes))


def mark_undone(connection: Connection, at: ImportAtPoint, reason: str) -> None:
    """The run itself is undone with its last point."""
    key, of_run = point_key(connection, at.point), import_point.c.import_id == at.import_id
    update_import(connection, at, undone=True, slips=[])
    connection.execute(import_input.delete().filter_by(import_id=at.import_id, point_key=key))
    standing = select(import_point).where(of_run, ~import_point.c.undone).exists()
    connection.execute(
        update(import_run)
        .where(import_run.c.id == at.import_id, ~standing)
        .values(undone_at=func.now(), undo_reason=reason)
    )


def imports_at_points(connection: Connection, *conditions: Any) -> list[ImportAtPoint]:
    """Oldest first. `conditions` are on the table `import_point`."""
    return [ImportAtPoint(**row) for row in connection.execute(AT_POINTS.where(*conditions)).mappings()]


def standing_imports(connection: Connection, point_id: str) -> list[ImportAtPoint]:
    at = import_point.c
    return imports_at_points(connection, at.point_key == point_key(connection, point_id), ~at.undone)


def load_imports(
    connection: Connection,
    ids: Sequence[int] | None = None,
    *,
    point_id: str | None = None,
    limit: int | None = None,
) -> list[ImportRun]:
    """The latest first: all, those with these ids, or those that reached this point."""
    query = select(*(import_run.c[each.name] for each in fields(ImportRun)[:-1]))
    if ids is not None:
        query = query.where(import_run.c.id == func.any(list(ids)))
    if point_id is not None:
        reached = select(import_point.c.import_id).filter_by(point_key=point_key(connection, point_id))
        query = query.where(import_run.c.id.in_(reached))
    runs = {
        row.id: ImportRun(*row)
        for row in connection.execute(query.order_by(import_run.c.id.desc()).limit(limit))
    }
    for at in imports_at_points(connection, import_point.c.import_id == func.any(list(runs) or [0])):
        runs[at.import_id].points.append(at)
    return list(runs.values())


def import_doubts(connection: Connection, import_ids: Sequence[int]) -> dict[int, list[str]]:
    """The texts of each import's doubts, without those that a later import has replaced."""
    query = select(doubt.c.import_id, doubt.c.text).order_by(doubt.c.id)
    query = query.where(doubt.c.import_id == func.any(list(import_ids) or [0]), doubt.c.replaced_by.is_(None))
    found: dict[int, dict[str, None]] = {}
    for import_id, words in connection.execute(query):
        found.setdefault(import_id, {})[words] = None
    return {import_id: list(texts) for import_id, texts in found.items()}


def known_digests(connection: Connection) -> dict[str, KnownFile]:
    """By the SHA-256 of each file that was ever imported: its latest run that stands, or else its latest."""
    run = import_run.c
    undone = run.undone_at.is_not(None)
    query = select(run.digests, run.id, undone).order_by(undone.desc(), run.id)
    return {digest: KnownFile(*row[1:]) for row in connection.execute(query) for digest in row.digests}


def holders(connection: Connection, point_id: str, import_id: int) -> list[int]:
    """The other runs that stored the records and events with which this one is in conflict."""
    query = text("""
        SELECT h.import_id FROM import_record h JOIN import_record o USING (point_key, start)
        WHERE point_key = :key AND o.import_id = :id AND o.status = 'conflict'
          AND h.import_id <> :id AND h.status IN ('stored', 'merged')
        UNION
        SELECT h.import_id FROM import_event h JOIN import_event o USING (point_key, start, kind)
        WHERE point_key = :key AND o.import_id = :id AND o.status = 'conflict'
          AND h.import_id <> :id AND h.status = 'stored'
        ORDER BY 1
    """)
    return list(connection.scalars(query, {"key": point_key(connection, point_id), "id": import_id}))


def is_left_over(connection: Connection, point_id: str) -> bool:
    """Whether an import that was undone created the point, and it holds nothing now."""
    query = text("""
        SELECT EXISTS (SELECT FROM import_point WHERE point_key = :key AND created)
           AND NOT EXISTS (SELECT FROM import_point WHERE point_key = :key AND NOT undone)
           AND NOT EXISTS (SELECT FROM record WHERE point_key = :key)
           AND NOT EXISTS (SELECT FROM event WHERE point_key = :key)
           AND NOT EXISTS (SELECT FROM audit WHERE point_key = :key AND action NOT LIKE 'import%')
    """)
    return bool(connection.scalar(query, {"key": point_key(connection, point_id)}))
