"""A week's events, at all points or at one."""

from typing import get_args

from fastapi import APIRouter, Response

from pqnet_central.api.pages.page import Page, serve
from pqnet_central.api.pages.queries import EventFilter, count_events, current_network, list_events
from pqnet_central.api.pages.visit import CurrentVisit, Visit, point_link, searchable
from pqnet_central.reports.document import Cell, Column, Document, Paragraph, Section, Table
from pqnet_central.reports.events import EVENT_COLUMNS, event_row
from pqnet_central.reports.wording import stamps, week_title
from pqnet_central.store.points import get_point
from pqnet_schema.events import EventKind
from pqnet_schema.zones import time_zone

router = APIRouter()


def _build(visit: Visit) -> Page:
    connection, only = visit.connection, visit.get("id")
    points = (
        [get_point(connection, only)]
        if only
        else visit.search(current_network(connection).points, searchable)
    )
    week = visit.week(points[0] if only else None)
    spans = {zone: week.span(zone) for zone in {point.timezone for point in points}}
    wanted = EventFilter([point.id for point in points], spans, visit.get("kind"))
    paging = visit.paging(count_events(connection, wanted))
    events = list_events(connection, wanted, paging.rows)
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
    return Page("events", document, week, "" if only else "Point, bus or customer", ("kind", kinds), paging)


@router.get("/events")
def events_page(visit: CurrentVisit) -> Response:
    return serve(visit, _build)
