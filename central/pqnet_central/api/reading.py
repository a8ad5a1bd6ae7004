"""The read API. Times need their zone; a span takes in its start and leaves out its end."""

from dataclasses import fields
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from pqnet_central.analysis.compliance.results import Assessment, Verdict
from pqnet_central.analysis.location.results import Location, Source
from pqnet_central.api import paging
from pqnet_central.api.dependencies import Database, Reader, filters_by_point
from pqnet_central.api.errors import described
from pqnet_central.api.paging import ALSO_CSV, Page, Paged
from pqnet_central.exporters.record_csv import csv_lines, select_columns
from pqnet_central.services.browsing import (
    NotFoundError,
    stored_assessment,
    stored_location,
    stored_summaries,
    visible_fleet,
)
from pqnet_central.services.records import chosen_span
from pqnet_central.store.assessments import Summary
from pqnet_central.store.doubts import load_context
from pqnet_central.store.event_search import EVENT_COLUMNS, EventQuery, ListedEvent, list_events, load_event
from pqnet_central.store.fleet import PointHealth, State
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.records import first_records
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event, EventKind
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.records import Record
from pqnet_schema.values import UtcTime
from pqnet_schema.wire import Label

router = APIRouter(prefix="/v1", tags=["reading"], responses=described(400, 404, 422))

_WEEK = "An ISO week such as 2026-W02, or its first day"
_SUMMARY_COLUMNS = [field.name for field in fields(Summary) if field.name != "headline"]
_SOURCE_COLUMNS = [name for name in Source.model_fields if name not in ("activity", "relief")]


def _span(start: UtcTime | None = None, end: UtcTime | None = None) -> Span:
    return chosen_span("UTC", start=start, end=end)


def _in_path(
    connection: Database, reader: Reader, point: Annotated[Label, Path(description="The point's id")]
) -> str:
    return reader.point(connection, point).id


def _in_query(
    connection: Database,
    reader: Reader,
    point: Annotated[Label | None, Query(description="Only this point")] = None,
) -> str | None:
    return None if point is None else reader.point(connection, point).id


During = Annotated[Span, Depends(_span)]
PointId = Annotated[str, Depends(_in_path)]
OnePoint = Annotated[str | None, Depends(_in_query)]


@router.get("/points", response_model=Page[Point], responses=ALSO_CSV)
@filters_by_point
def points(connection: Database, reader: Reader, page: Paged) -> Response:
    """Every point with its settings, by id."""
    return page.of(reader.keep(load_points(connection), lambda point: point.id), list(Point.model_fields))


# An id may hold slashes, so the longer paths have to come first.
@router.get("/points/{point:path}/records", response_model=Page[Record], responses=ALSO_CSV)
@filters_by_point
def records(
    request: Request,
    connection: Database,
    point: PointId,
    span: During,
    limit: paging.Limit = paging.DEFAULT_PAGE,
    format: paging.Format = "json",
    columns: Annotated[Label | None, Query(description="For CSV: such as `pst,u_h5_*`")] = None,
) -> Response:
    """A point's records, oldest first. The CSV is that of `pqnet export`."""
    if columns and format != "csv":
        raise InputError("columns: they can be chosen with format=csv only")
    found = first_records(connection, point, span, limit + 1)
    link = paging.next_link(request, start=found.pop().start.isoformat()) if len(found) > limit else None
    if format == "json":
        return paging.json_page(found, link)
    chosen = select_columns(columns)
    context, nominal = load_context(connection, point, span), get_point(connection, point).nominal_voltage
    return paging.csv_page("".join(csv_lines(point, found, chosen, context, nominal)), link)


@router.get("/points/{point:path}/events/{kind}/{start}")
@filters_by_point
def event(connection: Database, point: PointId, kind: EventKind, start: UtcTime) -> Event:
    """One event with its RMS profile and its waveform excerpt."""
    if found := load_event(connection, point, start, kind):
        return found
    raise NotFoundError(f"no {kind} that starts at {start.isoformat()} is stored")


@router.get("/points/{point:path}/assessments/{week}")
@filters_by_point
def assessment(
    connection: Database,
    reader: Reader,
    point: PointId,
    week: Annotated[Label, Path(description=_WEEK)],
    revision: Annotated[int | None, Query(ge=1, le=10**6, description="An earlier revision")] = None,
) -> Assessment:
    """A week's stored verdict with all its checks."""
    return stored_assessment(connection, point, week, revision, reader)


@router.get("/points/{point:path}")
@filters_by_point
def one_point(connection: Database, point: PointId) -> Point:
    return get_point(connection, point)


@router.get("/events", response_model=Page[ListedEvent], responses=ALSO_CSV)
@filters_by_point
def events(
    connection: Database,
    reader: Reader,
    page: Paged,
    span: During,
    point: OnePoint,
    kind: EventKind | None = None,
    cause: Annotated[Label | None, Query(description="Only events with this cause")] = None,
) -> Response:
    """Events without their traces, oldest first."""
    among = [point] if point else reader.only
    wanted = EventQuery(span, among, [kind] if kind else (), cause or "", notes=not reader.limited)
    found = list_events(connection, wanted, limit=page.limit + 1, offset=page.offset)
    return page.respond(found, EVENT_COLUMNS)


@router.get("/assessments", response_model=Page[Summary], responses=ALSO_CSV)
@filters_by_point
def assessments(
    connection: Database,
    reader: Reader,
    page: Paged,
    point: OnePoint,
    week: Annotated[Label | None, Query(description=_WEEK)] = None,
    verdict: Verdict | None = None,
) -> Response:
    """Stored verdicts, the latest week first."""
    found = stored_summaries(
        connection,
        point=point,
        week=week,
        verdict=verdict,
        limit=page.limit + 1,
        offset=page.offset,
        access=reader,
    )
    return page.respond(found, _SUMMARY_COLUMNS)


def _location(
    connection: Database,
    week: Annotated[Label | None, Query(description=f"{_WEEK}; the latest if left out")] = None,
) -> Location:
    return stored_location(connection, week)


Located = Annotated[Location, Depends(_location)]


@router.get("/sources", response_model=Page[Source], responses=ALSO_CSV)
def sources(location: Located, page: Paged) -> Response:
    """A week's flicker sources, strongest first. Where there are none, `/v1/location` says why."""
    return page.of(location.sources, _SOURCE_COLUMNS)


@router.get("/location")
def whole_location(location: Located) -> Location:
    """All that `pqnet locate --json` prints for a week: outcome, sources, transfer, incidents, warnings."""
    return location


@router.get("/fleet", response_model=Page[PointHealth], responses=ALSO_CSV)
@filters_by_point
def fleet(connection: Database, reader: Reader, page: Paged, state: State | None = None) -> Response:
    """The health of each point's agent, by id."""
    found = visible_fleet(connection, reader, state=state)
    return page.of(found, list(PointHealth.model_fields))
