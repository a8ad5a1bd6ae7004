"""The log of imports: which run offered which records and events, and what became of each."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, insert, text
from sqlalchemy.dialects import postgresql

from pqnet_central.store.outcomes import StoreOutcome
from pqnet_central.store.points import point_key
from pqnet_schema.db import provenance
from pqnet_schema.events import Event
from pqnet_schema.periods import Span

_LOG_RECORDS = text("""
    INSERT INTO import_record
        (point_key, import_id, start, status, flag, has_voltage, lowest, highest, before)
    SELECT :key, :import_id, * FROM unnest(
        CAST(:start AS timestamptz[]), CAST(:status AS text[]), CAST(:flag AS text[]),
        CAST(:has_voltage AS boolean[]), CAST(:lowest AS real[]), CAST(:highest AS real[]),
        CAST(CAST(:before AS text[]) AS jsonb[]))
    ON CONFLICT DO NOTHING
""")


class Offer(NamedTuple):
    """A row of the table `import_record`, which says what each field holds."""

    start: datetime
    status: str
    flag: str
    has_voltage: bool
    lowest: float | None
    highest: float | None
    before: str | None


def begin_import(connection: Connection, files: Sequence[str], options: Mapping[str, Any]) -> int:
    run = provenance.import_run
    added = connection.execute(insert(run).returning(run.c.id), {"files": list(files), "options": options})
    return int(added.scalar_one())


def log_point(
    connection: Connection,
    import_id: int,
    point_id: str,
    span: Span | None,
    columns: Iterable[str] | None,
    *,
    created: bool = False,
) -> None:
    row = {
        "import_id": import_id,
        "point_key": point_key(connection, point_id),
        "created": created,
        "starts": span and span.start,
        "ends": span and span.end,
        "columns": None if columns is None else sorted(columns),
    }
    connection.execute(postgresql.insert(provenance.import_point).on_conflict_do_nothing(), row)


def log_records(connection: Connection, import_id: int, point_id: str, offers: Sequence[Offer]) -> None:
    columns = {name: [getattr(offer, name) for offer in offers] for name in Offer._fields}
    connection.execute(
        _LOG_RECORDS, {"key": point_key(connection, point_id), "import_id": import_id, **columns}
    )


def log_events(
    connection: Connection,
    import_id: int,
    point_id: str,
    events: Sequence[Event],
    outcomes: Sequence[StoreOutcome],
) -> None:
    shared = {"point_key": point_key(connection, point_id), "import_id": import_id}
    rows = [
        shared | {"start": event.start, "kind": event.kind, "status": outcome.status}
        for event, outcome in zip(events, outcomes, strict=True)
    ]
    if rows:
        connection.execute(postgresql.insert(provenance.import_event).on_conflict_do_nothing(), rows)
