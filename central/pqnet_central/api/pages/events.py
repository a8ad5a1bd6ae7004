"""The latest events, or those of some days, at all points or at some; and the dip tables by cause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from fastapi import APIRouter, Response

from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.links import with_links
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, Pagination, point_link, searchable
from pqnet_central.reports.document import Block, Cell, Column, Document, Paragraph, Section, Table, Value
from pqnet_central.reports.events import EVENT_COLUMNS, class_table, event_row
from pqnet_central.reports.text import counted, listed
from pqnet_central.reports.wording import stamps, week_title
from pqnet_central.services.events import EventSearch
from pqnet_central.store.event_search import EventQuery, ListedEvent
from pqnet_schema.addresses import event_address
from pqnet_schema.events import EventKind
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.zones import time_zone

router = APIRouter()

_KINDS = {kind: kind.replace("_", " ").capitalize() for kind in get_args(EventKind)}
_NONE = "No event is stored that matches."


def events_table(request: PageRequest, found: Sequence[tuple[Point, ListedEvent]], note: str) -> Table:
    """Each event's start leads to its page."""

    def row(point: Point, event: ListedEvent) -> list[Cell | Value]:
        report = point_link(Week.containing(event.start, point.timezone))(point.id)
        waveform = (
            Cell("Waveform", link=event_address(point.id, event.kind, event.start))
            if event.has_excerpt
            else None
        )
        return [
            Cell(point.id, link=report),
            *event_row(event, point, time_zone(point.timezone)),
            event.cause,
            waveform,
        ]

    events = [event for _, event in found]
    columns = [
        Column("Point"),
        *EVENT_COLUMNS,
        Column("Cause", export_only=request.access.limited),
        Column("", export_only=not any(each.has_excerpt for each in events)),
    ]
    table = Table("events", "", columns, [row(*each) for each in found], note)
    return with_links(table, {1: [event_address(each.point, each.kind, each.start) for each in events]})


def _by_cause(search: EventSearch) -> list[Block]:
    return [
        class_table(f"cause-{number}", f"Cause {cause}: {counted(each.dips, 'dip')}", each.table)
        for number, (cause, each) in enumerate(search.dips_by_cause().items(), 1)
    ]


def _period(week: Week | None, span: Span, zone: str) -> str:
    if week:
        return week_title(week)
    ends = ((span.start, ALL_TIME.start, "from"), (span.end, ALL_TIME.end, "until"))
    words = [
        f"{word} {time.astimezone(time_zone(zone)):%Y-%m-%d %H:%M}"
        for time, open_end, word in ends
        if time != open_end
    ]
    return f"Those {' '.join(words)} ({zone})" if words else "Of all time"


def _build(request: PageRequest) -> WebPage:
    connection, access, ids = request.connection, request.access, request.all("id")
    points = [access.point(connection, each) for each in ids] or request.search(
        access.points(connection), searchable
    )
    zone = points[0].timezone if ids else "UTC"
    week, span = request.week() if request.get("week") else None, request.span(zone)
    cause = "" if access.limited else request.get("cause")
    wanted = EventQuery(span, kinds=request.all("kind"), cause=cause, notes=not access.limited)
    search = EventSearch(connection, points, wanted, week)
    causes = search.causes()
    paging = request.paging(causes.get(cause, 0) if cause else sum(causes.values()))
    events = search.latest_at_points(paging.rows)
    if grouped := request.get("group") == "cause" and not access.limited:
        blocks, paging = _by_cause(search) or [Paragraph("No dip is stored that matches.")], Pagination(1, 0)
    else:
        note = "Latest first, in each point's own time."
        blocks = [events_table(request, events, note) if events else Paragraph(_NONE)]
    document = Document(
        ("Dips by cause" if grouped else "Events") + (f" at {listed(ids)}" if ids else ""),
        _period(week, span, zone),
        [Section("", blocks)],
        stamps=stamps(any(each.origin == "simulation" for _, each in events)),
    )
    links = {"The list": request.varied(group=None)} if grouped else {}
    if not (grouped or access.limited):
        links["Dip tables by cause"] = request.varied(group="cause", page=None)
    if week or span != ALL_TIME:
        links["The latest"] = request.varied(week=None, page=None, **{"from": None, "to": None})
    page = WebPage(
        "events", document, week, "" if ids else "Point, bus or customer", ("kind", _KINDS), paging, links
    )
    return replace(page, template="events.html", extras={"causes": {} if access.limited else causes})


@router.get("/events")
@filters_by_point
def events_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
