"""Weekly verdicts in PostgreSQL, and which of them are out of date."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from functools import cache
from itertools import compress
from typing import Any

from sqlalchemy import Connection, Table, Text, TextClause, any_, bindparam, cast, select, text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_central.analysis.compliance.results import Assessment, Check, Verdict
from pqnet_central.store.database import lock, try_locks
from pqnet_central.store.rules import current_digests
from pqnet_central.store.work import Clock, Work
from pqnet_schema.db.compliance import assessment, assessment_revision
from pqnet_schema.db.core import bus, point
from pqnet_schema.network import Bus

_HEADLINE = {
    "quantity",
    "phase",
    "statistic",
    "value",
    "limit",
    "margin_percent",
    "exceeded_percent",
    "verdict",
}
_FINDINGS = {"rules", "start", "end", "verdict", "coverage", "checks", "events", "doubts", "excluded"}
_DAYS_IN_A_WEEK = 7

# A running week changes every ten minutes, so it is judged again only after `Clock.refresh`.
_DUE = text("""
SELECT w.monday, p.id
FROM point_week w
JOIN point p ON p.key = w.point_key
LEFT JOIN unnest(CAST(:names AS text[]), CAST(:digests AS text[])) AS r (name, digest)
    ON r.name = CASE WHEN p.earlier IS NULL THEN p.rules ELSE coalesce(
        (SELECT e->'settings'->>'rules' FROM jsonb_array_elements(p.earlier) e
         WHERE CAST(e->>'until' AS timestamptz) > w.starts
         ORDER BY CAST(e->>'until' AS timestamptz) LIMIT 1), p.rules) END
LEFT JOIN assessment a ON (a.point_key, a.monday) = (w.point_key, w.monday)
WHERE a.point_key IS NULL
   OR a.rules_digest IS DISTINCT FROM r.digest
   OR (a.provisional AND w.ends <= :closed_until)
   OR (a.data_revision <> w.revision AND (w.ends <= :now OR a.assessed_at <= :aged))
ORDER BY w.ends > :closed_until, w.monday DESC, p.key
""")

_BUSES = select(bus).where(bus.c.id == any_(bindparam("ids", type_=ARRAY(Text))))

# LIMIT keeps each result a look-up by key. A join would read all of the week's for every few points.
_STATES = text("""
SELECT p.id, w.point_key, w.revision, w.ends, a.data_revision, a.rules_digest, a.provisional, w.records
FROM point p
JOIN point_week w ON (w.point_key, w.monday) = (p.key, :monday)
LEFT JOIN LATERAL (SELECT * FROM assessment WHERE (point_key, monday) = (p.key, :monday) LIMIT 1) a ON true
WHERE p.id = ANY(:points)
""")


@dataclass(frozen=True)
class AssessmentState:
    """A point-week that holds data, and what its stored result, if any, was made from."""

    point_key: int
    data_revision: int
    ends: datetime
    judged_revision: int | None
    judged_digest: str | None
    provisional: bool | None
    records: int = 0
    """How many were stored. If fewer are found, retention has deleted some."""

    def is_current(self, rules_digest: str, clock: Clock) -> bool:
        unchanged = (self.judged_revision, self.judged_digest) == (self.data_revision, rules_digest)
        return unchanged and not (self.provisional and self.ends <= clock.closed_until)


@dataclass(frozen=True)
class Summary:
    """A stored result without its checks."""

    point: str
    monday: date
    rules: str
    revision: int
    provisional: bool
    verdict: Verdict
    reason: str
    coverage: float
    simulated: bool
    heading_for_failure: bool
    worst_quantity: str | None
    worst_phase: int | None
    worst_margin_percent: float | None
    headline: Mapping[str, Mapping[str, Any]]
    assessed_at: datetime
    doubts: Sequence[str] = ()
    not_covered: Sequence[str] = ()
    verdict_without_exclusions: Verdict | None = None


def due_assessments(connection: Connection, clock: Clock) -> list[Work]:
    """Closed weeks first, and of those the latest."""
    digests = current_digests(connection)
    times = {"now": clock.now, "closed_until": clock.closed_until, "aged": clock.now - clock.refresh}
    rows = connection.execute(_DUE, {"names": list(digests), "digests": list(digests.values()), **times})
    return [Work(monday, point_id) for monday, point_id in rows]


def load_state(connection: Connection, point_id: str, monday: date) -> AssessmentState | None:
    return load_states(connection, [point_id], monday).get(point_id)


def load_states(connection: Connection, point_ids: Sequence[str], monday: date) -> dict[str, AssessmentState]:
    rows = connection.execute(_STATES, {"points": list(point_ids), "monday": monday})
    return {point_id: AssessmentState(*state) for point_id, *state in rows}


def load_bus(connection: Connection, bus_id: str) -> Bus:
    return load_buses(connection, [bus_id])[bus_id]


def load_buses(connection: Connection, bus_ids: Sequence[str]) -> dict[str, Bus]:
    rows = connection.execute(_BUSES, {"ids": list(bus_ids)}) if bus_ids else ()
    return {row.id: Bus.model_validate(row._asdict()) for row in rows}


def lock_week(connection: Connection, point_id: str, monday: date) -> None:
    """Until the transaction ends, nobody else stores a result for this point-week."""
    lock(connection, _lock_name(point_id, monday))


def try_lock_weeks(connection: Connection, point_ids: Sequence[str], monday: date) -> list[str]:
    """`lock_week` for those points that need no waiting for it, which are returned."""
    return list(compress(point_ids, try_locks(connection, [_lock_name(each, monday) for each in point_ids])))


def _lock_name(point_id: str, monday: date) -> str:
    return f"assessment {monday} {point_id}"


def load_assessment(
    connection: Connection, point_id: str, monday: date, revision: int | None = None
) -> Assessment | None:
    """The latest stored result, or an earlier revision, whether or not it is up to date."""
    stored = assessment_revision.c
    query = (
        select(cast(stored.result, Text)).join(point).where(point.c.id == point_id, stored.monday == monday)
    )
    if revision is not None:
        query = query.where(stored.revision == revision)
    document = connection.scalar(query.order_by(stored.revision.desc()).limit(1))
    return Assessment.model_validate_json(document) if document else None


def list_summaries(
    connection: Connection,
    monday: date | None = None,
    point_id: str | None = None,
    *,
    verdict: Verdict | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Summary]:
    """The latest week first, then by point."""
    query = select(point.c.id, *(assessment.c[field.name] for field in fields(Summary)[1:])).join(assessment)
    if monday is not None:
        query = query.where(assessment.c.monday == monday)
    if point_id is not None:
        query = query.where(point.c.id == point_id)
    if verdict is not None:
        query = query.where(assessment.c.verdict == verdict)
    page = query.order_by(assessment.c.monday.desc(), point.c.id).limit(limit).offset(offset)
    return [Summary(*row) for row in connection.execute(page)]


def store_assessment(
    connection: Connection, state: AssessmentState, monday: date, result: Assessment
) -> Assessment:
    """Store under `lock_week`, and return the result with its revision number."""
    key = {"point_key": state.point_key, "monday": monday}
    findings = hashlib.sha256(result.model_dump_json(include=_FINDINGS).encode()).hexdigest()
    # A closed week stays closed, even for a process with a longer grace or a slower clock.
    provisional = result.provisional and state.provisional is not False
    revision = 0 if provisional else _revision(connection, state, monday, findings, result)
    result = result.model_copy(update={"provisional": provisional, "revision": revision or None})
    versions = {"data_revision": state.data_revision, "findings_digest": findings, "revision": revision}
    document = {"document": result.model_dump_json(exclude_none=True)}
    connection.execute(_storing(), key | versions | _summary(result) | document)
    if state.provisional and revision:
        connection.execute(assessment_revision.delete().filter_by(**key, revision=0))
    return result


def _revision(
    connection: Connection, state: AssessmentState, monday: date, findings: str, result: Assessment
) -> int:
    if state.judged_revision is None:
        return 1
    query = select(assessment.c.revision, assessment.c.findings_digest)
    before = connection.execute(query.filter_by(point_key=state.point_key, monday=monday)).one()
    changed = before.revision == 0 or before.findings_digest != findings
    if changed and before.revision:
        earlier = load_assessment(connection, result.point, monday)
        if earlier and earlier.basis.method != result.basis.method:
            changed = _figures(earlier) != _figures(result)
    return int(before.revision + changed)


def _figures(result: Assessment) -> list[object]:
    """What two methods can be compared by: a new wording alone is no reason to issue a report again."""
    checks = [
        (check.quantity, check.phase, check.verdict, check.value, check.limit) for check in result.checks
    ]
    return [result.rules, result.start, result.verdict, result.coverage, result.events, checks]


@cache
def _storing() -> TextClause:
    """The summary and the whole result in one statement. That is JSON text already, and is sent as such."""
    whole = _upsert(assessment_revision).replace(":result", "CAST(:document AS jsonb)")
    statement = text(f"WITH whole AS ({whole}) {_upsert(assessment)}")
    return statement.bindparams(bindparam("headline", type_=JSONB))


def _upsert(table: Table) -> str:
    names, key = table.c.keys(), table.primary_key.columns.keys()
    changed = ", ".join(f"{name} = excluded.{name}" for name in names if name not in key)
    return (
        f"INSERT INTO {table.name} ({', '.join(names)}) VALUES (:{', :'.join(names)}) "
        f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {changed}"
    )


def _summary(result: Assessment) -> dict[str, Any]:
    worst_of, worst = result.worst_by_family, result.worst
    return {
        "starts_at": result.start,
        "ends_at": result.end,
        "rules": result.rules,
        "rules_digest": result.basis.rules_digest,
        "provisional": result.provisional,
        "verdict": result.verdict,
        "reason": result.reason,
        "coverage": result.coverage,
        "simulated": result.simulated,
        "heading_for_failure": result.provisional and any(map(_is_heading_for_failure, result.checks)),
        "worst_quantity": worst.quantity if worst else None,
        "worst_phase": worst.phase if worst else None,
        "worst_margin_percent": worst.margin_percent if worst else None,
        "headline": {name: check.model_dump(include=_HEADLINE) for name, check in worst_of.items()},
        "assessed_at": result.assessed_at,
        "doubts": list(dict.fromkeys(doubt.sentence for doubt in result.doubts)),
        "not_covered": result.not_covered,
        "verdict_without_exclusions": result.verdict_without_exclusions,
    }


def _is_heading_for_failure(check: Check) -> bool:
    """Failed already, or beyond the limit so far on at least a day's worth of values."""
    a_day = check.expected / _DAYS_IN_A_WEEK
    beyond = check.period == "week" and (check.margin_percent or 0) < 0
    return check.verdict == "fail" or (beyond and check.used >= a_day)
