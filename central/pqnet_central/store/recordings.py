"""When a point was recorded: its unbroken runs of records, and its latest import."""

from datetime import timedelta

from sqlalchemy import Connection, select, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.points import point_key
from pqnet_schema.db.reporting import latest_recording
from pqnet_schema.periods import Span

_RUNS = text("""
SELECT min(start), max(start + duration * interval '1 second')
FROM (
    SELECT start, duration, count(*) FILTER (WHERE after_gap) OVER (ORDER BY start) AS run
    FROM (
        SELECT start, duration, start - lag(start) OVER (ORDER BY start) > :gap AS after_gap
        FROM record
        WHERE point_key = :key AND start >= :start AND start < :end
    ) AS marked
) AS numbered
GROUP BY run ORDER BY run
""")


def recorded_runs(connection: Connection, point_id: str, within: Span, gap: timedelta) -> list[Span]:
    """The spans in which no two records lie more than `gap` apart, oldest first."""
    values = {"key": point_key(connection, point_id), "start": within.start, "end": within.end, "gap": gap}
    return [Span(*row) for row in connection.execute(_RUNS, values)]


def latest_import(connection: Connection, point_id: str) -> Span | None:
    stored = latest_recording.c
    query = select(stored.starts, stored.ends).where(stored.point_key == point_key(connection, point_id))
    row = connection.execute(query).first()
    return Span(*row) if row else None


def forget_latest_import(connection: Connection, point_id: str) -> None:
    connection.execute(latest_recording.delete().filter_by(point_key=point_key(connection, point_id)))


def set_latest_import(connection: Connection, point_id: str, span: Span) -> None:
    times = {"starts": span.start, "ends": span.end}
    row = insert(latest_recording).values(point_key=point_key(connection, point_id), **times)
    connection.execute(row.on_conflict_do_update(index_elements=["point_key"], set_=times))
