"""A point's page: its report for any seven days, the sources that reach it, and its other weeks."""

from dataclasses import replace

from fastapi import APIRouter, Response

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import Page, serve
from pqnet_central.api.pages.queries import shares_at
from pqnet_central.api.pages.visit import CurrentVisit, Visit, address
from pqnet_central.jobs.settings import current_clock
from pqnet_central.reports.document import Cell, Column, Section, Table, Value
from pqnet_central.reports.making import current_point_document
from pqnet_central.reports.wording import verdict_cell
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.points import get_point
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

router = APIRouter()

_WEEKS_SHOWN = 26


def _sources(visit: Visit, point: Point, week: Week) -> Section:
    link = address("sources", week=week.label)
    rows: list[list[Cell | Value]] = [
        [
            Cell(f"Source {each.number}", link=link),
            each.bus or "cannot tell",
            each.confidence,
            100 * each.share,
        ]
        for each in shares_at(visit.connection, point.id, week.first_day)
    ]
    columns = [Column("Source"), Column("Most likely at"), Column("Confidence"), Column("Share here (%)", 0)]
    return Section(
        "Flicker sources that reach this point", [Table("shares", "", columns, rows)] if rows else []
    )


def _history(visit: Visit, point: Point) -> Section:
    rows: list[list[Cell | Value]] = [
        [
            Cell(label := Week(each.monday).label, link=visit.varied(week=label)),
            verdict_cell(each.verdict),
            100 * each.coverage,
            each.reason,
        ]
        for each in list_summaries(visit.connection, point_id=point.id, limit=_WEEKS_SHOWN)
    ]
    columns = [Column("Week"), Column("Verdict"), Column("Coverage (%)", 1), Column("Reason")]
    return Section("Latest weeks", [Table("weeks", "", columns, rows)] if rows else [])


def _build(visit: Visit) -> Page:
    point = get_point(visit.connection, visit.get("id"))
    week = visit.week(point)
    document = current_point_document(visit.connection, point, week, current_clock())
    added = [section for section in (_sources(visit, point, week), _history(visit, point)) if section.blocks]
    sections = [*document.sections[:-1], *added, document.sections[-1]]
    links = download_links(week, point.id) | {"All events": address("events", id=point.id, week=week.label)}
    return Page("./", replace(document, kind="", sections=sections), week, links=links)


@router.get("/point")
def point_page(visit: CurrentVisit) -> Response:
    return serve(visit, _build)
