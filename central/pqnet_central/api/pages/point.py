"""A point's page: its report for any seven days, the sources that reach it, and its other weeks."""

from dataclasses import replace

from fastapi import APIRouter, Response

from pqnet_central.analysis.compliance.names import quantity_title
from pqnet_central.analysis.trend_quantities import trend_quantities
from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.links import trend_link, with_links
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, address
from pqnet_central.reports.document import Block, Bullets, Cell, Column, Section, Table, Value
from pqnet_central.reports.network.sources import place_text
from pqnet_central.reports.wording import verdict_cell
from pqnet_central.services.browsing import current_document, own_shares, sources_at, stored_summaries
from pqnet_central.store.events import load_events
from pqnet_schema.addresses import event_address
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

router = APIRouter()

_WEEKS_SHOWN = 26


def _own_sources(request: PageRequest, point: Point, week: Week) -> Section:
    """Where other sources are, how many, and how strong, is other customers' business."""
    rows: list[list[Cell | Value]] = [
        [feeder, confidence, 100 * share]
        for feeder, confidence, share in own_shares(request.connection, request.access, point.id, week)
    ]
    columns = [Column("Behind the point"), Column("Confidence"), Column("Share here (%)", 0)]
    return Section("Flicker from your own feeders", [Table("shares", "", columns, rows)] if rows else [])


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


def _linked(request: PageRequest, point: Point, week: Week, block: Block) -> Block:
    """An event leads to its page, and a quantity with a limit to its trend."""
    if not isinstance(block, Table):
        return block
    if block.name == "events":
        events = load_events(request.connection, point.id, week.span(point.timezone))
        links = [event_address(point.id, each.kind, each.start) for each in events]
        return with_links(block, {0: links}) if len(links) == len(block.rows) else block
    if block.columns[0].title != "Quantity":
        return block
    names = {each.title: name for name, each in trend_quantities().items()}
    names |= {quantity_title(name): name for name in ("u_harmonics", "i_harmonics", "i_tdd")}
    names |= {"Worst harmonic voltage": "u_harmonics", "Worst harmonic current": "i_harmonics"}
    labels = [str(row[0][1].value) for row in block.cells()]
    titles = [
        max((title for title in names if label.startswith(title)), key=len, default="") for label in labels
    ]
    return with_links(block, {0: [title and trend_link(point, week, names[title]) for title in titles]})


def _build(request: PageRequest) -> WebPage:
    point = request.point()
    days = request.days(point)
    week = days.week
    document = current_document(request.connection, point, week, name_others=not request.access.limited)
    sources = (_own_sources if request.access.limited else _sources)(request, point, week)
    added = [section for section in (sources, _history(request, point)) if section.blocks]
    own = [
        replace(section, blocks=[_linked(request, point, week, block) for block in section.blocks])
        for section in document.sections
    ]
    recording = [Section("", [Bullets(days.notes)])] if days.notes else []
    sections = [own[0], *recording, *own[1:-1], *added, own[-1]]
    links = {"Explore this week": trend_link(point, week), **download_links(week, point.id)}
    links["All events"] = address("events", id=point.id, week=week.label)
    return WebPage("./", replace(document, kind="", sections=sections), week, links=links)


@router.get("/point")
@filters_by_point
def point_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
