"""Which point-weeks hold data, and at which revision."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import date, datetime, timedelta

from sqlalchemy import Connection, func, select, text, update

from pqnet_central.store.points import LockedPoint, point_key
from pqnet_schema.db import core
from pqnet_schema.periods import Span, Week

# A week with a result but no row here has expired. Late data must not open it again.
_RAISE = text("""
    INSERT INTO point_week (point_key, monday, starts, ends, revision, records, last_record, appends)
    SELECT :key, :monday, :starts, :ends, 1, :records, CAST(:last AS timestamptz), :appends
    WHERE EXISTS (SELECT FROM point_week WHERE point_key = :key AND monday = :monday)
       OR NOT EXISTS (SELECT FROM assessment WHERE point_key = :key AND monday = :monday)
    ON CONFLICT (point_key, monday) DO UPDATE
    SET revision = point_week.revision + 1, records = point_week.records + excluded.records,
        last_record = greatest(point_week.last_record, excluded.last_record),
        appends = point_week.appends + excluded.appends,
        starts = excluded.starts, ends = excluded.ends, changed = now()
""")

_EXPIRE_EMPTIED = text("""
    DELETE FROM point_week w WHERE point_key = :key
    AND records > (SELECT count(*) FROM record
                   WHERE point_key = :key AND start >= w.starts AND start < w.ends)
""")

# The choice looks only at where records exist, never at their values, so it cannot favour an outcome.
_FULLEST_WEEK = text("""
SELECT count(*) OVER (ORDER BY start RANGE BETWEEN CURRENT ROW AND interval '167:55:00' FOLLOWING) AS records,
       start
FROM record
WHERE point_key = (SELECT key FROM point WHERE id = :point)
  AND start >= :start AND start <= CAST(:end AS timestamptz) - interval '10 minutes'
ORDER BY records DESC, start DESC
LIMIT 1
""")


def note_changes(
    connection: Connection,
    point: LockedPoint,
    *,
    added: Iterable[datetime] = (),
    other: Iterable[datetime] = (),
) -> None:
    """Raise the revision of the weeks in which records were `added` or anything else changed."""
    altered = {Week.containing(moment, point.timezone) for moment in other}
    new_records: dict[Week, list[datetime]] = {week: [] for week in altered}
    ahead = sorted(added)
    while ahead:
        week = Week.containing(ahead[0], point.timezone)
        count = bisect_left(ahead, week.span(point.timezone).end, lo=1)
        new_records.setdefault(week, []).extend(ahead[:count])
        del ahead[:count]
    rows = [
        {"key": point.key, "monday": week.first_day, "starts": span.start, "ends": span.end}
        | {"records": len(starts), "last": max(starts, default=None), "appends": int(week not in altered)}
        for week, starts in new_records.items()
        for span in [week.span(point.timezone)]
    ]
    if rows:
        connection.execute(_RAISE, rows)


def note_removals(connection: Connection, point: LockedPoint, removed: Iterable[datetime]) -> None:
    """A week stays even when it is emptied, so that its result gets a revision that says so."""
    weeks = core.point_week.c
    for week, count in Counter(Week.containing(moment, point.timezone) for moment in removed).items():
        span, stored = week.span(point.timezone), core.record.c
        left = (stored.point_key == point.key, stored.start >= span.start, stored.start < span.end)
        connection.execute(
            update(core.point_week)
            .where(weeks.point_key == point.key, weeks.monday == week.first_day)
            .values(
                revision=weeks.revision + 1,
                records=func.greatest(weeks.records - count, 0),
                last_record=select(func.max(stored.start)).where(*left).scalar_subquery(),
                changed=func.now(),
            )
        )


def weeks_in(connection: Connection, point_id: str, span: Span) -> list[Week]:
    """The point's weeks that hold or held data, and that `span` reaches into; oldest first."""
    weeks = core.point_week.c
    met = (
        weeks.point_key == point_key(connection, point_id),
        weeks.starts < span.end,
        weeks.ends > span.start,
    )
    return sorted(map(Week, connection.scalars(select(weeks.monday).where(*met))))


def outdate_weeks(connection: Connection, point_keys: Collection[int]) -> None:
    """Raise the revision of every week of these points, as a change of their settings must."""
    weeks = core.point_week
    connection.execute(
        update(weeks)
        .where(weeks.c.point_key == func.any(list(point_keys)))
        .values(revision=weeks.c.revision + 1, changed=func.now())
    )


def outdate_span(connection: Connection, key: int, span: Span) -> None:
    """Raise the revision of the point's weeks that `span` reaches into."""
    weeks = core.point_week
    connection.execute(
        update(weeks)
        .where(weeks.c.point_key == key, weeks.c.starts < span.end, weeks.c.ends > span.start)
        .values(revision=weeks.c.revision + 1, changed=func.now())
    )


def recut_weeks(connection: Connection, point: LockedPoint) -> None:
    """Count the point's records again after its time zone has changed."""
    weeks = core.point_week
    connection.execute(_EXPIRE_EMPTIED, {"key": point.key})
    mondays = connection.scalars(
        update(weeks)
        .where(weeks.c.point_key == point.key)
        .values(records=0, last_record=None)
        .returning(weeks.c.monday)
    ).all()
    records, events = (
        connection.scalars(select(table.c.start).where(table.c.point_key == point.key)).all()
        for table in (core.record, core.event)
    )
    earlier_weeks = [Week(monday).span(point.timezone).start for monday in mondays]
    note_changes(connection, point, added=records, other=[*events, *earlier_weeks])


def weeks_with_records(connection: Connection, point_id: str | None = None) -> list[Week]:
    """Oldest first; of one point, or of any."""
    if point_id is None:
        mondays = connection.scalars(text("SELECT week FROM pq.weeks WHERE has_records"))
    else:
        weeks = core.point_week.c
        of_point = weeks.point_key == point_key(connection, point_id)
        mondays = connection.scalars(select(weeks.monday).where(of_point, weeks.records > 0))
    return sorted(map(Week, mondays))


def data_revision(connection: Connection, point_id: str, span: Span) -> int:
    """A number that rises whenever the point's data in `span` may have changed. Read it before the data."""
    weeks = core.point_week
    overlapping = (
        weeks.c.point_key == point_key(connection, point_id),
        weeks.c.starts < span.end,
        weeks.c.ends > span.start,
    )
    return int(connection.scalar(select(func.sum(weeks.c.revision)).where(*overlapping)) or 0)


def network_revision(connection: Connection, monday: date) -> int:
    """`data_revision` of all points together; 0 unless this is an ISO week with data."""
    weeks = core.point_week.c
    return int(connection.scalar(select(func.sum(weeks.revision)).where(weeks.monday == monday)) or 0)


def closed_weeks(connection: Connection, until: datetime) -> dict[date, int]:
    """The `network_revision` of each week that has ended at all points by `until`; the latest first."""
    weeks = core.point_week.c
    query = select(weeks.monday, func.sum(weeks.revision)).group_by(weeks.monday)
    rows = connection.execute(query.having(func.max(weeks.ends) <= until).order_by(weeks.monday.desc()))
    return {monday: int(revision) for monday, revision in rows}


def fullest_seven_days(connection: Connection, point_id: str, within: Span) -> tuple[int, datetime]:
    """The most records that any seven days hold, and the start of the first of them."""
    found = connection.execute(_FULLEST_WEEK, {"point": point_id, "start": within.start, "end": within.end})
    records, first = found.first() or (0, within.start)
    return records, first


def weeks_begun_before(connection: Connection, moment: datetime) -> list[date]:
    weeks = core.point_week.c
    # The first condition lets the index on monday do the work.
    begun = (weeks.monday <= moment.date() + timedelta(days=1), weeks.starts < moment)
    return list(connection.scalars(select(weeks.monday).where(*begun).distinct()))


def expire_week(connection: Connection, monday: date, begun_before: datetime, key: int | None = None) -> None:
    """Forget that the week holds data at the points where it began so early, or at one. Its results stay."""
    weeks = core.point_week
    of_point = () if key is None else (weeks.c.point_key == key,)
    connection.execute(
        weeks.delete().where(weeks.c.monday == monday, weeks.c.starts < begun_before, *of_point)
    )
