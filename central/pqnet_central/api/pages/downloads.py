"""Reports to download: those that were issued, exactly as they were, and any other made on the spot."""

import io
import zipfile
from datetime import UTC
from urllib.parse import quote

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from pqnet_central.api.pages.page import HEADERS, NotFoundError, Page, error_page, serve
from pqnet_central.api.pages.visit import CurrentVisit, Visit, address, point_link
from pqnet_central.jobs.protocol import Work
from pqnet_central.jobs.settings import current_clock
from pqnet_central.reports.document import Cell, Column, Document, Paragraph, Section, Table, Value
from pqnet_central.reports.files import FORMATS, MEDIA_TYPES, render_files, report_stem
from pqnet_central.reports.loading import load_network_week
from pqnet_central.reports.making import current_point_document
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.wording import SIMULATED, stamps, week_title
from pqnet_central.store import reports as store
from pqnet_central.store.locations import load_location
from pqnet_central.store.points import get_point
from pqnet_central.store.reports import KEPT_FORMATS, Issue, Mailing
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

router = APIRouter()

_NONE_ISSUED = (
    "No issued report matches. A worker issues the reports once their week has closed. "
    "The links above, and those on each point's page, make one from the present data at any time."
)


def download_links(week: Week, point: str | None = None) -> dict[str, str]:
    links = {kind: address("download", id=point, week=week.label, format=kind) for kind in FORMATS}
    whose = "Report" if point else "Network report"
    return {
        f"{whose} as PDF": links["pdf"],
        "HTML": links["html"],
        "XLSX": links["xlsx"],
        "CSV": links["csv"],
    }


def _row(issue: Issue, mailings: list[Mailing]) -> list[Cell | Value]:
    week = Week(issue.monday)
    which = {"id": issue.point, "week": week.label, "revision": issue.revision}
    mail = [f"{each.recipient}: {each.outcome}" for each in mailings]
    return [
        Cell(issue.point, link=point_link(week)(issue.point)) if issue.point else "Whole network",
        *(Cell(kind.upper(), link=address("download", **which, format=kind)) for kind in KEPT_FORMATS),
        issue.revision,
        issue.made_at.astimezone(UTC).replace(second=0),
        issue.summary.partition("\n")[0],
        "; ".join(mail) or None,
    ]


def _build(visit: Visit) -> Page:
    week = visit.iso_week()
    issued = store.list_issues(visit.connection, week.first_day)
    issues = visit.search(issued, lambda issue: [issue.point, issue.subject])
    paging = visit.paging(len(issues))
    columns = [Column("Report of"), Column("Files"), Column(""), Column(""), Column("Revision", 0)]
    columns += [Column("Issued (UTC)"), Column("Finding"), Column("Mail")]
    mailings = store.mailings_of_week(visit.connection, week.first_day)
    rows = [_row(issue, mailings.get((issue.point, issue.revision), [])) for issue in issues[paging.rows]]
    table = Table("reports", "", columns, rows)
    document = Document(
        "Issued reports",
        week_title(week),
        [Section("", [table if issues else Paragraph(_NONE_ISSUED)])],
        stamps=stamps(any(f"[{SIMULATED}]" in issue.subject for issue in issued)),
    )
    return Page("reports", document, week, "Point or finding", None, paging, download_links(week))


@router.get("/reports")
def reports_page(visit: CurrentVisit) -> Response:
    return serve(visit, _build)


def _zipped(files: dict[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()


def _current_document(connection: Connection, point: Point | None, week: Week) -> Document:
    clock = current_clock()
    if point:
        return current_point_document(connection, point, week, clock)
    return network_document(
        load_network_week(connection, week, load_location(connection, week.first_day), clock), clock.now
    )


def _file(visit: Visit) -> tuple[str, bytes]:
    point = get_point(visit.connection, visit.get("id")) if visit.get("id") else None
    week, kind, revision = visit.week(point), visit.get("format") or "pdf", visit.number("revision")
    work, offered = Work(week.first_day, point.id if point else None), KEPT_FORMATS if revision else FORMATS
    if kind not in offered:
        raise InputError(f"format is {kind!r}; choose from {', '.join(offered)}")
    stem = report_stem(work.point, week, revision)
    if revision:
        if content := store.load_file(visit.connection, work, revision, kind):
            return f"{stem}.{kind}", content
        raise NotFoundError(f"no revision {revision} was issued for {work}")
    files = render_files(_current_document(visit.connection, point, week), stem, [kind])
    return (f"{stem}-csv.zip", _zipped(files)) if kind == "csv" else files.popitem()


@router.get("/download")
def download(visit: CurrentVisit) -> Response:
    try:
        name, content = _file(visit)
    except InputError as error:
        return error_page(visit, error)
    media_type = MEDIA_TYPES.get(name.rpartition(".")[2], "application/zip")
    disposition = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(content, media_type=media_type, headers=HEADERS | disposition)
