"""What alerts are raised from: new events, the agents' state, running weeks and the latest sources."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.analysis.alerts import ReceivedEvent
from pqnet_central.store.points import point_key
from pqnet_schema.db.alerts import alert_condition, alert_event, alert_watch
from pqnet_schema.db.core import point
from pqnet_schema.events import Event

_EVENTS = """
SELECT p.id, p.timezone, e.kind, e.start, e.duration,
       round(CAST(100 * e.extreme_voltage / coalesce(nullif(e.reference_voltage, 0), p.nominal_voltage)
                  AS numeric), 4)::float,
       e.truncated, e.origin = 'simulation', a.received, a.told_at
FROM alert_event a JOIN event e USING (point_key, start, kind) JOIN point p ON p.key = a.point_key
"""
_OF_EVENT = "point_key = (SELECT key FROM point WHERE id = :point) AND start = :start AND kind = :kind"
_FORGET_REMOVED = text("""
DELETE FROM alert_event a WHERE told_at IS NULL
AND NOT EXISTS (SELECT FROM event e WHERE (e.point_key, e.start, e.kind) = (a.point_key, a.start, a.kind))
""")
_CATCHING_UP = text("""
SELECT EXISTS (
    SELECT FROM point p JOIN heartbeat h ON h.point_key = p.key JOIN point_week w ON w.point_key = p.key
    WHERE p.id = ANY(:points) AND h.backlog > 0 AND w.changed > :since
)""")
_AGENTS = text("""
SELECT f.point, p.timezone, f.state, f.last_heard FROM fleet_status f JOIN point p ON p.key = f.point_key
WHERE f.state = 'silent' OR f.point = ANY(:points) ORDER BY f.point
""")
_WEEK = "p.id, a.monday, provisional, heading_for_failure, verdict, reason, worst_quantity, simulated"
_WEEKS = text(f"""
SELECT {_WEEK} FROM assessment a JOIN point p ON p.key = a.point_key
WHERE a.monday >= CAST(:now AS date) - 8 AND a.heading_for_failure AND a.ends_at > :now
UNION
SELECT {_WEEK} FROM alert_condition c JOIN point p ON p.key = c.point_key
JOIN assessment a ON a.point_key = c.point_key AND CAST(a.monday AS text) = c.subject
WHERE c.kind = 'heading_for_failure'
ORDER BY 1, 2
""")
_LOCATED = text("""
SELECT first_day, simulated FROM location
WHERE outcome <> 'insufficient_data' AND extract(isodow FROM first_day) = 1 AND "end" <= :now
ORDER BY first_day DESC LIMIT 2
""")
_SOURCES = text("""
SELECT s.loudest_point, s.feeder_point, s.summary, s.confidence,
       ARRAY(SELECT c.bus FROM source_candidate c WHERE (c.first_day, c.number) = (s.first_day, s.number))
FROM flicker_source s JOIN point p ON p.id = s.loudest_point WHERE s.first_day = :monday ORDER BY s.number
""")
_INTERVALS = text("""
SELECT CAST(each ->> 'intervals' AS integer) FROM location, jsonb_array_elements(document -> 'points') each
WHERE first_day = :monday AND each ->> 'point' = :point
""")


def note_events(connection: Connection, key: int, events: Iterable[Event]) -> None:
    """Leave a point's new dips and interruptions for the next round of alerts."""
    kinds = ("dip", "interruption")
    rows = [{"point_key": key, "start": e.start, "kind": e.kind} for e in events if e.kind in kinds]
    if rows:
        connection.execute(insert(alert_event).on_conflict_do_nothing(), rows)


def untold_events(connection: Connection) -> list[ReceivedEvent]:
    connection.execute(_FORGET_REMOVED)
    return [ReceivedEvent(*row) for row in connection.execute(text(f"{_EVENTS} WHERE a.told_at IS NULL"))]


def told_events(
    connection: Connection, first: datetime, last: datetime, since: datetime
) -> list[ReceivedEvent]:
    """Those that start from `first` to `last`, and all that were told after `since`."""
    query = (
        f"{_EVENTS} WHERE a.told_at > :since OR (a.told_at IS NOT NULL AND a.start BETWEEN :first AND :last)"
    )
    rows = connection.execute(text(query), {"first": first, "last": last, "since": since})
    return [ReceivedEvent(*row) for row in rows]


def close_events(connection: Connection, events: Sequence[ReceivedEvent], told_at: datetime | None) -> None:
    """Mark them as told, or with None drop them as not worth an alert."""
    change = "UPDATE alert_event SET told_at = :told_at" if told_at else "DELETE FROM alert_event"
    if rows := [{"point": e.point, "start": e.start, "kind": e.kind, "told_at": told_at} for e in events]:
        connection.execute(text(f"{change} WHERE {_OF_EVENT}"), rows)


def is_catching_up(connection: Connection, points: Collection[str], since: datetime) -> bool:
    """Whether an agent of these points reports a backlog, and has delivered some of it after `since`."""
    return bool(connection.scalar(_CATCHING_UP, {"points": list(points), "since": since}))


def note_round(connection: Connection, pause: timedelta) -> tuple[datetime, datetime | None]:
    """The database's time, and when the rounds last began again after a longer `pause`."""
    now: datetime = connection.execute(select(func.now())).scalar_one()
    before = connection.execute(select(alert_watch)).first()
    if before is None:
        connection.execute(insert(alert_watch).values(key=1, last_round=now))
        return now, None
    # Two pauses in a row are a slow schedule, as from cron, and no outage.
    paused = now - before.last_round > pause and before.resumed != before.last_round
    resumed = now if paused else before.resumed
    connection.execute(update(alert_watch).values(last_round=now, resumed=resumed))
    return now, resumed


@dataclass(frozen=True)
class Condition:
    """Trouble that lasts, so that its end is told too."""

    point: str
    kind: str
    subject: str = ""
    facts: dict[str, Any] = field(default_factory=dict)


def open_conditions(connection: Connection, kind: str) -> list[Condition]:
    query = select(point.c.id, *list(alert_condition.c)[1:]).join_from(alert_condition, point)
    rows = connection.execute(query.where(alert_condition.c.kind == kind).order_by(point.c.id))
    return [Condition(*row) for row in rows]


def _key(connection: Connection, condition: Condition) -> dict[str, Any]:
    key = point_key(connection, condition.point)
    return {"point_key": key, "kind": condition.kind, "subject": condition.subject}


def open_condition(connection: Connection, condition: Condition) -> None:
    row = insert(alert_condition).values(**_key(connection, condition), facts=condition.facts)
    connection.execute(row.on_conflict_do_nothing())


def close_condition(connection: Connection, condition: Condition) -> None:
    connection.execute(delete(alert_condition).filter_by(**_key(connection, condition)))


class AgentState(NamedTuple):
    point: str
    timezone: str
    state: str
    last_heard: datetime


def silent_agents(connection: Connection, also: Collection[str]) -> list[AgentState]:
    """The silent ones, and those of the points in `also` in whatever state."""
    return [AgentState(*row) for row in connection.execute(_AGENTS, {"points": list(also)})]


class WatchedWeek(NamedTuple):
    point: str
    monday: date
    provisional: bool
    heading_for_failure: bool
    verdict: str
    reason: str
    worst_quantity: str | None
    simulated: bool


def watched_weeks(connection: Connection, now: datetime) -> list[WatchedWeek]:
    """The running weeks that are heading for failure, and those of which that was told."""
    return [WatchedWeek(*row) for row in connection.execute(_WEEKS, {"now": now})]


class WeekSource(NamedTuple):
    loudest_point: str
    feeder_point: str | None
    summary: str
    confidence: str
    buses: list[str]


class WeekSources(NamedTuple):
    monday: date
    simulated: bool
    sources: list[WeekSource]


def latest_sources(connection: Connection, now: datetime) -> list[WeekSources]:
    """Of the last two closed ISO weeks that had enough data, the latest first."""
    return [
        WeekSources(
            monday, simulated, [WeekSource(*row) for row in connection.execute(_SOURCES, {"monday": monday})]
        )
        for monday, simulated in connection.execute(_LOCATED, {"now": now}).all()
    ]


def located_intervals(connection: Connection, monday: date, point_id: str) -> int:
    """How many of a point's intervals the week's source location could use."""
    return connection.scalar(_INTERVALS, {"monday": monday, "point": point_id}) or 0
