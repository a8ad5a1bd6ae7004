"""Issued reports and their mailings. A `point` of None means the network's report."""

import gzip
import lzma
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, delete, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.database import lock
from pqnet_central.store.points import point_key
from pqnet_central.store.work import Clock, Work
from pqnet_schema.db import core
from pqnet_schema.db.reporting import mailing, report

KEPT_FORMATS = ("pdf", "html", "xlsx")

_XZ_MARK, _GZIP_MARK = b"\xfd7zXZ\0", b"\x1f\x8b"

_OPEN = mailing.c.sent_at.is_(None) & mailing.c.refusal.is_(None)
_WAITING, _HELD = _OPEN & mailing.c.held.is_(None), _OPEN & mailing.c.held.is_not(None)

_IN_DOUBT = text("""
SELECT DISTINCT p.id
FROM assessment a JOIN assessment_revision v USING (point_key, monday, revision)
JOIN point p ON p.key = a.point_key
WHERE a.monday BETWEEN :first AND :last AND (CAST(:point AS text) IS NULL OR p.id = :point)
  AND a.doubts <> '{}'
  AND EXISTS (SELECT FROM jsonb_array_elements(v.result->'doubts') d WHERE d->>'kind' = ANY(:kinds))
ORDER BY p.id
""")

_POINTS_DUE = text("""
SELECT a.monday, p.id
FROM assessment a
JOIN point_week w USING (point_key, monday)
JOIN point p ON p.key = a.point_key
WHERE NOT a.provisional AND a.data_revision = w.revision
  AND NOT EXISTS (
    SELECT FROM report r
    WHERE (r.monday, r.point_key, r.revision, r.period) = (a.monday, a.point_key, a.revision, '')
  )
ORDER BY a.monday DESC, a.verdict <> 'fail', p.key
""")

# A week is ready once every point with data has its final verdict. `basis` changes with any result in it.
_NETWORK_WEEKS = text("""
WITH ready AS (
    SELECT w.monday, concat_ws(' ', count(*), sum(a.revision), extract(epoch FROM min(l.located_at))) AS basis
    FROM point_week w
    LEFT JOIN assessment a USING (point_key, monday)
    LEFT JOIN location l ON l.first_day = w.monday
    WHERE CAST(:monday AS date) IS NULL OR w.monday = :monday
    GROUP BY w.monday
    HAVING max(w.ends) <= :closed_until
       AND every((a.data_revision = w.revision AND NOT a.provisional) IS TRUE)
)
SELECT monday, basis FROM ready
EXCEPT SELECT monday, basis FROM report WHERE point_key IS NULL AND period = ''
ORDER BY monday DESC
""")


@dataclass(frozen=True)
class ReportRevision:
    """One revision of one report, without its files."""

    point: str | None
    monday: date
    revision: int
    basis: str
    digest: str
    subject: str
    summary: str
    made_at: datetime
    period: str = ""
    """Empty for a week. Otherwise the month, quarter or year that begins on `monday`."""

    @property
    def work(self) -> Work:
        return Work(self.monday, self.point, self.period)


@dataclass(frozen=True)
class Mailing:
    recipient: str
    sent_at: datetime | None
    refusal: str | None
    held: str | None = None
    """Why it waits for a person's release."""

    @property
    def outcome(self) -> str:
        if self.sent_at:
            return f"sent {self.sent_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        if self.held and not self.refusal:
            return f"held until `pqnet reports release`: {self.held}"
        return f"refused: {self.refusal}" if self.refusal else "waiting"


def due_point_reports(connection: Connection) -> list[Work]:
    return [Work(monday, point) for monday, point in connection.execute(_POINTS_DUE)]


def unreported_weeks(connection: Connection, clock: Clock, monday: date | None = None) -> dict[date, str]:
    """The basis of each closed, fully judged week whose network report has not been checked against it."""
    rows = connection.execute(_NETWORK_WEEKS, {"monday": monday, "closed_until": clock.closed_until})
    return {row.monday: row.basis for row in rows}


def due_mailings(connection: Connection) -> list[Work]:
    query = select(report.c.monday, core.point.c.id).select_from(mailing.join(report).outerjoin(core.point))
    return [
        Work(*row) for row in connection.execute(query.where(_WAITING).distinct().order_by(report.c.monday))
    ]


def waiting_periods(connection: Connection, work: Work) -> list[str]:
    """The periods, "" for the week, that begin on this Monday and have mail waiting."""
    whose = core.point.c.id.is_not_distinct_from(work.point)
    query = select(report.c.period).select_from(mailing.join(report).outerjoin(core.point)).distinct()
    return sorted(connection.scalars(query.where(_WAITING, whose, report.c.monday == work.monday)))


def period_bases(connection: Connection) -> set[tuple[str, str]]:
    """The period and the basis of each of the network's reports of a period."""
    query = select(report.c.period, report.c.basis).where(report.c.point_key.is_(None), report.c.period != "")
    return {(period, basis) for period, basis in connection.execute(query)}


def lock_reports(connection: Connection, work: Work) -> None:
    """Until the transaction ends, nobody else issues a report of this week and point."""
    lock(connection, f"report {work.monday} {work.point or ''}")


def lock_mail(connection: Connection, work: Work) -> None:
    """The same for mailing. It is a lock of its own, so that no report waits for a slow mail server."""
    lock(connection, f"mail {work.monday} {work.point or ''}")


def _of(work: Work, revision: int | None = None) -> ColumnElement[bool]:
    key = select(core.point.c.key).where(core.point.c.id == work.point).correlate(None).scalar_subquery()
    whose = report.c.point_key.is_(None) if work.point is None else report.c.point_key == key
    condition = whose & (report.c.monday == work.monday) & (report.c.period == work.period)
    return condition if revision is None else condition & (report.c.revision == revision)


def _of_days(monday: date, period: str) -> ColumnElement[bool]:
    return (report.c.monday == monday) & (report.c.period == period)


def _key(issued: ReportRevision) -> ColumnElement[int]:
    return select(report.c.key).where(_of(issued.work, issued.revision)).scalar_subquery()


def _revisions() -> Select[*tuple[Any, ...]]:
    columns = (report.c[field.name] for field in fields(ReportRevision)[1:])
    return select(core.point.c.id, *columns).select_from(report.outerjoin(core.point))


def latest_revision(connection: Connection, work: Work) -> ReportRevision | None:
    row = connection.execute(
        _revisions().where(_of(work)).order_by(report.c.revision.desc()).limit(1)
    ).first()
    return ReportRevision(*row) if row else None


def list_revisions(connection: Connection, monday: date, period: str = "") -> list[ReportRevision]:
    """The network's first, then by point; the latest revision first."""
    order = (core.point.c.id.nulls_first(), report.c.revision.desc())
    return [
        ReportRevision(*row)
        for row in connection.execute(_revisions().where(_of_days(monday, period)).order_by(*order))
    ]


def find_revisions(
    connection: Connection, key: int | None, *, network: bool, start: tuple[date, str] | None, held: bool
) -> list[ReportRevision]:
    """Of the point with this key, or of the `network`; `start` is a Monday and a period. The latest first."""
    query = _revisions()
    if key is not None or network:
        query = query.where(report.c.point_key.is_not_distinct_from(key))
    if start:
        query = query.where(report.c.monday == start[0], report.c.period == start[1])
    if held:
        query = query.where(report.c.key.in_(select(mailing.c.report_key).where(_HELD)))
    order = (report.c.monday.desc(), core.point.c.id.nulls_first(), report.c.period, report.c.revision.desc())
    return [ReportRevision(*row) for row in connection.execute(query.order_by(*order))]


def store_revision(
    connection: Connection,
    issued: ReportRevision,
    files: Mapping[str, bytes],
    findings: Mapping[str, Any] | None = None,
) -> None:
    """`files` is by format, or holds the frozen `document`. Unsent mail of earlier revisions is withdrawn."""
    earlier = select(report.c.key).where(_of(issued.work))
    connection.execute(delete(mailing).where(mailing.c.report_key.in_(earlier), _OPEN))
    row = {name: value for name, value in vars(issued).items() if name != "point"}
    row |= {kind: _packed(kind, content) for kind, content in files.items()}
    key = None if issued.point is None else point_key(connection, issued.point)
    connection.execute(insert(report).values(point_key=key, findings=findings, **row))


def confirm_revision(connection: Connection, issued: ReportRevision, basis: str) -> None:
    """Note that newer results left this report as it was."""
    connection.execute(update(report).where(_of(issued.work, issued.revision)).values(basis=basis))


def _packed(kind: str, content: bytes) -> bytes:
    return lzma.compress(content, preset=2) if kind in ("html", "pdf") else content


def _unpacked(content: bytes) -> bytes:
    """Earlier versions stored the HTML with gzip, and the PDF as it is."""
    if content.startswith(_XZ_MARK):
        return lzma.decompress(content)
    return gzip.decompress(content) if content.startswith(_GZIP_MARK) else content


def keep_file(connection: Connection, work: Work, revision: int, kind: str, content: bytes) -> None:
    """Beside the document, unless the report already has this file or its bundle."""
    waiting = (_of(work, revision), report.c[kind].is_(None), report.c.bundle.is_(None))
    connection.execute(update(report).where(*waiting).values({kind: _packed(kind, content)}))


def keep_bundle(connection: Connection, work: Work, revision: int, bundle: bytes) -> bool:
    """In place of the report's document. False if another reader has been first."""
    waiting = (_of(work, revision), report.c.bundle.is_(None))
    kept = connection.execute(update(report).where(*waiting).values(bundle=bundle, document=None))
    return kept.rowcount > 0


def load_bundle(connection: Connection, work: Work, revision: int) -> bytes | None:
    bundle: bytes | None = connection.scalar(select(report.c.bundle).where(_of(work, revision)))
    return bundle


def load_document(connection: Connection, work: Work, revision: int) -> bytes | None:
    document: bytes | None = connection.scalar(select(report.c.document).where(_of(work, revision)))
    return document


def load_kept_file(connection: Connection, work: Work, revision: int, kind: str) -> bytes | None:
    content: bytes | None = connection.scalar(select(report.c[kind]).where(_of(work, revision)))
    return content and _unpacked(content)


def load_findings(connection: Connection, issued: ReportRevision) -> dict[str, Any] | None:
    query = select(report.c.findings).where(_of(issued.work, issued.revision))
    found: dict[str, Any] | None = connection.scalar(query)
    return found


def points_in_doubt(connection: Connection, work: Work, last: date, kinds: Sequence[str]) -> list[str]:
    """Those of the report's points whose verdicts, up to the Monday `last`, have a doubt of these kinds."""
    values = {"first": work.monday, "last": last, "point": work.point, "kinds": list(map(str, kinds))}
    return list(connection.scalars(_IN_DOUBT, values))


def last_mailed(
    connection: Connection, issued: ReportRevision, recipient: str
) -> tuple[ReportRevision, datetime] | None:
    """The latest earlier revision that went to this address, and when."""
    sent = (mailing.c.sent_at.is_not(None), func.lower(mailing.c.recipient) == func.lower(recipient))
    query = _revisions().join(mailing).add_columns(mailing.c.sent_at)
    query = query.where(_of(issued.work), report.c.revision < issued.revision, *sent)
    row = connection.execute(query.order_by(report.c.revision.desc()).limit(1)).first()
    return (ReportRevision(*row[:-1]), row.sent_at) if row else None


def is_released(connection: Connection, issued: ReportRevision) -> bool:
    return bool(connection.scalar(select(report.c.released_at).where(_of(issued.work, issued.revision))))


def release(connection: Connection, issued: ReportRevision) -> None:
    """This revision's mail may go, also to recipients who are added later."""
    connection.execute(update(report).where(_of(issued.work, issued.revision)).values(released_at=func.now()))
    connection.execute(update(mailing).where(mailing.c.report_key == _key(issued)).values(held=None))


def add_mailings(
    connection: Connection, issued: ReportRevision, recipients: Iterable[str], held: str | None = None
) -> None:
    """An address that already has this revision, in whatever letter case, does not get it again."""
    known = {each.recipient.casefold() for each in load_mailings(connection, issued)}
    for recipient in recipients:
        if recipient.casefold() not in known:
            known.add(recipient.casefold())
            connection.execute(
                insert(mailing).values(report_key=_key(issued), recipient=recipient, held=held)
            )


def load_mailings(connection: Connection, issue: ReportRevision) -> list[Mailing]:
    query = select(*(mailing.c[field.name] for field in fields(Mailing))).where(
        mailing.c.report_key == _key(issue)
    )
    return [Mailing(*row) for row in connection.execute(query.order_by(mailing.c.recipient))]


def mailings_of_week(
    connection: Connection, monday: date, period: str = ""
) -> dict[tuple[str | None, int], list[Mailing]]:
    """By point and revision."""
    query = select(core.point.c.id, report.c.revision, *(mailing.c[field.name] for field in fields(Mailing)))
    query = query.select_from(mailing.join(report).outerjoin(core.point)).where(_of_days(monday, period))
    found = defaultdict(list)
    for point, revision, *facts in connection.execute(query.order_by(mailing.c.recipient)):
        found[point, revision].append(Mailing(*facts))
    return found


def close_mailing(connection: Connection, issued: ReportRevision, outcome: Mailing) -> None:
    """Also if a newer revision withdrew the mailing while the letter was on its way."""
    facts = {"sent_at": outcome.sent_at, "refusal": outcome.refusal}
    row = insert(mailing).values(report_key=_key(issued), recipient=outcome.recipient, **facts)
    connection.execute(row.on_conflict_do_update(index_elements=list(mailing.primary_key), set_=facts))
