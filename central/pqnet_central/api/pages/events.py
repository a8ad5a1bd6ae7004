"""A week's events, at all points or at one."""

from typing import get_args

from fastapi import APIRouter, Response

from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link, searchable
from pqnet_central.reports.document import Cell, Column, Document, Paragraph, Section, Table
from pqnet_central.reports.events import EVENT_COLUMNS, event_row
from pqnet_central.reports.wording import stamps, week_title
from pqnet_central.services.browsing import WeekEvents
from pqnet_central.store.network import current_network
from pqnet_central.store.points import get_point
from pqnet_schema.events import EventKind
from pqnet_schema.zones import time_zone

router = APIRouter()


def _build(request: PageRequest) -> WebPage:
    connection, only = request.connection, request.get("id")
    points = (
        [get_point(connection, only)]
        if only
        else request.search(current_network(connection).points, searchable)
    )
    week = request.week(points[0] if only else None)
    found = WeekEvents(connection, points, week, request.get("kind"))
    paging = request.paging(found.count())
    events = found.latest(paging.rows)
    by_id, link = {point.id: point for point in points}, point_link(week)
    rows = [
        [Cell(name, link=link(name)), *event_row(event, by_id[name], time_zone(by_id[name].timezone))]
        for name, event in events
    ]
    table = Table(
        "events", "", [Column("Point"), *EVENT_COLUMNS], rows, "Latest first, in each point's own time."
    )
    document = Document(
        f"Events at {only}" if only else "Events",
        week_title(week),
        [Section("", [table if rows else Paragraph("No event is stored that matches.")])],
        stamps=stamps(any(event.origin == "simulation" for _, event in events)),
    )
    kinds = {kind: kind.replace("_", " ").capitalize() for kind in get_args(EventKind)}
    return WebPage(
        "events", document, week, "" if only else "Point, bus or customer", ("kind", kinds), paging
    )


@router.get("/events")
def events_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
