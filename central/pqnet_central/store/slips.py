"""What an import is compared with, to notice a slip: all that was in the store before it."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Text, cast, delete, func, insert, select, text
from sqlalchemy.dialects.postgresql import ARRAY

from pqnet_central.analysis.slips import A_DAY, Slip
from pqnet_central.store.imports import ImportAtPoint, imports_at_points
from pqnet_central.store.points import point_key
from pqnet_central.store.records import recorded_span
from pqnet_central.store.weeks import outdate_span
from pqnet_schema.db.core import point
from pqnet_schema.db.provenance import doubt, import_point
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.periods import Span

_LAYOUT = "slip"  # in place of a file's, so that no later file replaces these doubts
_HISTORY = 4 * 1008  # records on each side of an import
_REACH = timedelta(weeks=5)  # where those are looked for first
_COMPARED = ("voltage", "current", "flicker")
_SAMPLES = 12
_LEAST_SAMPLES = 4  # with different values, that another point must share
_WITNESSES = 5

_VALUES = """start, greatest(u_rms_1, u_rms_2, u_rms_3) AS voltage,
    greatest(i_rms_1, i_rms_2, i_rms_3) AS current, greatest(pst_1, pst_2, pst_3) AS flicker"""
_BY_IMPORT = "i.point_key = r.point_key AND i.start = r.start AND i.status = 'stored'"
# OFFSET 0 keeps each test a look-up by key. In a store with no statistics yet, PostgreSQL would make it a
# join that compares every record with every other.
_OWN = f"""FROM record r WHERE point_key = :key AND start >= :start AND start < :end
    AND EXISTS (SELECT FROM import_record i WHERE {_BY_IMPORT} AND i.import_id = :id OFFSET 0)"""
_EARLIER = f"NOT EXISTS (SELECT FROM import_record i WHERE {_BY_IMPORT} AND i.import_id >= :id OFFSET 0)"
_TRUSTED = f"""NOT EXISTS (
    SELECT FROM import_record i JOIN import_point a USING (point_key, import_id)
    WHERE {_BY_IMPORT} AND (i.import_id >= :id OR a.slips <> '{{}}') OFFSET 0)"""
_LEVELS = "SELECT " + ", ".join(
    f"""CASE WHEN count({name}) >= {A_DAY}
    THEN percentile_disc(ARRAY[0.05, 0.5, 0.95]) WITHIN GROUP (ORDER BY {name}) END AS {name}"""
    for name in _COMPARED
)
_OWN_LEVELS = text(f"{_LEVELS} FROM (SELECT {_VALUES} {_OWN} AND NOT flagged) own")
_OF_POINT = f"SELECT {_VALUES} FROM record r WHERE point_key = :key AND NOT flagged AND {_TRUSTED}"
_POINT_LEVELS = text(f"""
{_LEVELS}, count(*) FILTER (WHERE start < :end) AS earlier, count(*) FILTER (WHERE start >= :end) AS later
FROM (
    ({_OF_POINT} AND start >= :first AND start < :end ORDER BY start DESC LIMIT {_HISTORY})
    UNION ALL ({_OF_POINT} AND start >= :end AND start < :last ORDER BY start LIMIT {_HISTORY})) near""")

# Feeders of one busbar share its voltage, so the current must be the same too, or lacking in both.
_HELD_ELSEWHERE = text(f"""
WITH own AS MATERIALIZED (
    SELECT DISTINCT ON (part) * FROM (
        SELECT {_VALUES}, ntile({_SAMPLES}) OVER (ORDER BY start) AS part {_OWN} AND u_rms_1 > 0
    ) numbered ORDER BY part, md5(start::text)
)
SELECT p.id, min((SELECT min(i.import_id) FROM import_record i WHERE {_BY_IMPORT})) AS import_id
FROM point p CROSS JOIN own CROSS JOIN LATERAL (
    SELECT point_key, {_VALUES} FROM record r
    WHERE point_key = p.key AND start = own.start AND start >= :start AND start < :end AND {_EARLIER}
    LIMIT 1
) r
WHERE p.key <> :key
  AND EXISTS (SELECT FROM point_week w WHERE w.point_key = p.key AND w.starts < :end AND w.ends > :start)
GROUP BY p.id
HAVING count(DISTINCT r.voltage) >= {_LEAST_SAMPLES} AND every(
    r.voltage IS NOT DISTINCT FROM own.voltage AND r.current IS NOT DISTINCT FROM own.current
    AND (r.flicker = own.flicker) IS NOT FALSE)
ORDER BY p.id LIMIT 1
""")

# Agents first: their clocks are kept right by NTP or GPS.
_WITH_FREQUENCY = text(f"""
SELECT p.id FROM point p CROSS JOIN LATERAL (
    SELECT point_key, start, frequency, origin FROM record
    WHERE point_key = p.key AND start >= :start AND start < :end ORDER BY start LIMIT 1
) r
WHERE p.key <> :key AND r.frequency IS NOT NULL AND {_TRUSTED}
ORDER BY r.origin <> 'agent', r.start, p.key LIMIT {_WITNESSES}
""")


class Holder(NamedTuple):
    point: str
    import_id: int | None


def _ask(
    connection: Connection, query: Any, at: ImportAtPoint, span: Span, **more: object
) -> Sequence[Row[Any]]:
    chosen = {"key": point_key(connection, at.point), "id": at.import_id} | more
    return connection.execute(query, chosen | {"start": span.start, "end": span.end}).all()


def _levels(rows: Sequence[Row[Any]]) -> dict[str, list[float]]:
    return {name: values for name in _COMPARED if (values := getattr(rows[0], name))}


def import_levels(connection: Connection, at: ImportAtPoint, span: Span) -> dict[str, list[float]]:
    """Of the records that the import was the first to store."""
    return _levels(_ask(connection, _OWN_LEVELS, at, span))


def point_levels(connection: Connection, at: ImportAtPoint, span: Span) -> dict[str, list[float]]:
    """Of the point's nearest records from before the import, but for those of doubted imports.

    The search widens only while it finds too few, so that TimescaleDB opens no more chunks than it must.
    """
    recorded, back, ahead = recorded_span(connection, at.point) or span, _REACH, _REACH
    while True:
        first, last = max(span.start - back, recorded.start), min(span.end + ahead, recorded.end)
        [found] = rows = _ask(connection, _POINT_LEVELS, at, span, first=first, last=last)
        few_earlier = found.earlier < _HISTORY and first > recorded.start
        few_later = found.later < _HISTORY and last < recorded.end
        if not (few_earlier or few_later):
            return _levels(rows)
        back, ahead = back * (4 if few_earlier else 1), ahead * (4 if few_later else 1)


def trusted_imports(connection: Connection, at: ImportAtPoint, *, here: bool) -> list[ImportAtPoint]:
    """The earlier imports that stand and are not doubted: at the same point, or at all others."""
    kept = import_point.c
    same = kept.point_key == point_key(connection, at.point)
    earlier = (kept.import_id < at.import_id, ~kept.undone, func.cardinality(kept.slips) == 0)
    found = imports_at_points(connection, same if here else ~same, *earlier)
    return [each for each in found if not each.is_empty]


def held_elsewhere(connection: Connection, at: ImportAtPoint, span: Span) -> Holder | None:
    """Another point that has the same file, or the same records by whatever way they came."""
    kept = import_point.c
    same_file = kept.fingerprints.overlap(cast(at.fingerprints, ARRAY(Text)))
    others = (kept.point_key != point_key(connection, at.point), kept.import_id < at.import_id, ~kept.undone)
    for each in imports_at_points(connection, same_file, *others):
        if not each.is_empty:
            return Holder(each.point, each.import_id)
    return next((Holder(row.id, row.import_id) for row in _ask(connection, _HELD_ELSEWHERE, at, span)), None)


def frequency_witnesses(connection: Connection, at: ImportAtPoint, span: Span) -> list[str]:
    """A few other points whose frequency was recorded during `span`."""
    inner = Span(span.start, max(span.start, span.end - timedelta(hours=12)))
    return [row.id for row in _ask(connection, _WITH_FREQUENCY, at, inner)]


def doubted_imports(connection: Connection) -> list[ImportAtPoint]:
    return imports_at_points(connection, func.cardinality(import_point.c.slips) > 0)


def store_slips(
    connection: Connection, at: ImportAtPoint, span: Span, file: str | None, slips: Sequence[Slip]
) -> None:
    """Replace the import's doubts about its point and its clock."""
    own = {"point_key": point_key(connection, at.point), "import_id": at.import_id, "layout": _LAYOUT}
    had = connection.execute(delete(doubt).filter_by(**own)).rowcount
    shared = own | {"quantities": [], "blocks_pass": False, "starts": span.start, "ends": span.end}
    if rows := [shared | {"kind": each.kind, "text": each.text, "file": file} for each in slips]:
        connection.execute(insert(doubt), rows)
    if had or rows:
        outdate_span(connection, point_key(connection, at.point), span)


def points_with_foreign_records(connection: Connection, among: Collection[str]) -> frozenset[str]:
    """Those with an import that may be another point's, and that nobody has confirmed or undone."""
    open_ = (doubt.c.kind == DoubtKind.WRONG_POINT, doubt.c.replaced_by.is_(None), point.c.id.in_(among))
    return frozenset(connection.scalars(select(point.c.id).join_from(doubt, point).where(*open_)))
