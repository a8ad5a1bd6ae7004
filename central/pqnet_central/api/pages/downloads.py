"""Reports to download: those that were issued, exactly as they were, and any other made on the spot."""

from datetime import UTC

from fastapi import APIRouter, Response

from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.page import WebPage, attachment, error_page, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, address, point_link
from pqnet_central.reports.document import Cell, Column, Document, Paragraph, Section, Table, Value
from pqnet_central.reports.files import FORMATS, MEDIA_TYPES
from pqnet_central.reports.localised import in_language
from pqnet_central.reports.translation import languages
from pqnet_central.reports.wording import SIMULATED, stamps, week_title
from pqnet_central.services.browsing import issued_reports, report_file
from pqnet_central.services.options import chosen_period
from pqnet_central.store.reports import KEPT_FORMATS, Mailing, ReportRevision
from pqnet_schema.errors import InputError
from pqnet_schema.periods import CalendarPeriod, Week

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


def _row(report: ReportRevision, mailings: list[Mailing]) -> list[Cell | Value]:
    week = Week(report.monday)
    days = {"period": report.period} if report.period else {"week": week.label}
    which = {"id": report.point, **days, "revision": report.revision}
    mail = [f"{each.recipient}: {each.outcome}" for each in mailings]
    return [
        Cell(report.point, link=point_link(week)(report.point)) if report.point else "Whole network",
        report.period or week.label,
        *(Cell(kind.upper(), link=address("download", **which, format=kind)) for kind in KEPT_FORMATS),
        report.revision,
        report.made_at.astimezone(UTC).replace(second=0),
        report.summary.partition("\n")[0],
        "; ".join(mail) or None,
    ]


def _build(request: PageRequest) -> WebPage:
    week = request.iso_week()
    issued = issued_reports(request.connection, week, request.access)
    found = request.search(issued, lambda each: [each[0].point, each[0].subject])
    paging = request.paging(len(found))
    columns = [Column("Report of"), Column("For"), Column("Files"), Column(""), Column("")]
    columns += [Column("Revision", 0), Column("Issued (UTC)"), Column("Finding"), Column("Mail")]
    rows = [_row(report, mailings) for report, mailings in found[paging.rows]]
    table = Table("reports", "", columns, rows)
    marks = [f"[{in_language(language, SIMULATED)}]" for language in languages()]
    document = Document(
        "Issued reports",
        week_title(week),
        [Section("", [table if found else Paragraph(_NONE_ISSUED)])],
        stamps=stamps(any(mark in report.subject for report, _ in issued for mark in marks)),
    )
    periods = {
        f"{each.label} as PDF": address("download", period=each.label)
        for each in CalendarPeriod.holding(week)
    }
    links = {} if request.access.limited else download_links(week) | periods
    return WebPage("reports", document, week, "Point or finding", None, paging, links)


@router.get("/reports")
@filters_by_point
def reports_page(request: CurrentRequest) -> Response:
    return serve(request, _build)


@router.get("/download")
@filters_by_point
def download(request: CurrentRequest) -> Response:
    try:
        point = request.point() if request.get("id") else None
        if point is None:
            request.access.require_network()
        days = chosen_period(request.get("period") or None, request.week() if request.get("week") else None)
        kind, revision = request.get("format") or "pdf", request.number("revision")
        name, content = report_file(
            request.connection, point, days or request.week(point), kind, revision, request.access
        )
    except InputError as error:
        return error_page(request, error)
    return attachment(name, content, MEDIA_TYPES.get(name.rpartition(".")[2], "application/zip"))
