"""A point's page: its report for any seven days, the sources that reach it, and its other weeks."""

from dataclasses import replace

from fastapi import APIRouter, Response

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, address
from pqnet_central.reports.document import Cell, Column, Section, Table, Value
from pqnet_central.reports.network.sources import place_text
from pqnet_central.reports.wording import verdict_cell
from pqnet_central.services.browsing import current_document, sources_at, stored_summaries
from pqnet_central.store.points import get_point
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

router = APIRouter()

_WEEKS_SHOWN = 26


def _sources(request: PageRequest, point: Point, week: Week) -> Section:
    link = address("sources", week=week.label)
    rows: list[list[Cell | Value]] = [
        [
            Cell(f"Source {each.number}", link=link),
            place_text(each),
            each.confidence,
            100 * each.shares[point.id],
        ]
        for each in sources_at(request.connection, point.id, week)
    ]
    columns = [Column("Source"), Column("Most likely at"), Column("Confidence"), Column("Share here (%)", 0)]
    return Section(
        "Flicker sources that reach this point", [Table("shares", "", columns, rows)] if rows else []
    )


def _history(request: PageRequest, point: Point) -> Section:
    rows: list[list[Cell | Value]] = [
        [
            Cell(label := Week(each.monday).label, link=request.varied(week=label)),
            verdict_cell(each.verdict),
            100 * each.coverage,
            each.reason,
        ]
        for each in stored_summaries(request.connection, point=point.id, limit=_WEEKS_SHOWN)
    ]
    columns = [Column("Week"), Column("Verdict"), Column("Coverage (%)", 1), Column("Reason")]
    return Section("Latest weeks", [Table("weeks", "", columns, rows)] if rows else [])


def _build(request: PageRequest) -> WebPage:
    point = get_point(request.connection, request.get("id"))
    week = request.week(point)
    document = current_document(request.connection, point, week)
    added = [
        section for section in (_sources(request, point, week), _history(request, point)) if section.blocks
    ]
    sections = [*document.sections[:-1], *added, document.sections[-1]]
    links = download_links(week, point.id) | {"All events": address("events", id=point.id, week=week.label)}
    return WebPage("./", replace(document, kind="", sections=sections), week, links=links)


@router.get("/point")
def point_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
