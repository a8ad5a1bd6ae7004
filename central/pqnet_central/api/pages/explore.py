"""Any quantities at any points over any time. The address holds the whole view."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from fastapi import APIRouter, Response

from pqnet_central.analysis.trend_quantities import TrendQuantity, trend_quantities, trend_quantity
from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.page import WebPage, attachment, error_page, plot_data, serve
from pqnet_central.api.pages.request import NO_POINTS, CurrentRequest, PageRequest
from pqnet_central.reports.document import Document, Paragraph, Section
from pqnet_central.services.trend_views import VIEWS, explore
from pqnet_central.services.trends import Selection, completed_span, trends_csv, whole_span
from pqnet_schema.addresses import address
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span
from pqnet_schema.quantities import PHASES
from pqnet_schema.zones import time_zone

router = APIRouter()

_DEFAULT_QUANTITIES = ("u_rms", "pst")
_MOST_POINTS, _MOST_QUANTITIES = 12, 8


@dataclass(frozen=True)
class _View:
    """A request's parameters, checked. Times are shown in the first point's zone."""

    selection: Selection
    recorded: Span | None
    beside: str
    of: TrendQuantity
    against: TrendQuantity | None

    @property
    def zone(self) -> str:
        return self.selection.points[0].timezone

    def local(self, time: datetime) -> str:
        return f"{time.astimezone(time_zone(self.zone)):%Y-%m-%dT%H:%M}"

    def address(self, path: str, **more: object) -> str:
        span, ids = self.selection.span, [each.id for each in self.selection.points]
        return address(path, id=ids, **{"from": span.start, "to": span.end}, **more)

    @property
    def csv_address(self) -> str:
        names = [each.name for each in self.selection.quantities]
        return self.address("explore.csv", quantity=names, phase=self.selection.phase)


def _at_most(names: Sequence[str], most: int, what: str) -> Sequence[str]:
    if len(names) > most:
        raise InputError(f"{len(names)} {what} are too many for one view; the most is {most}")
    return names


def _view(request: PageRequest) -> _View:
    connection, access = request.connection, request.access
    points = [access.point(connection, each) for each in _at_most(request.all("id"), _MOST_POINTS, "points")]
    if not (points := points or access.points(connection)[:1]):
        raise InputError(NO_POINTS)
    names = _at_most(request.all("quantity") or _DEFAULT_QUANTITIES, _MOST_QUANTITIES, "quantities")
    quantities = {name: trend_quantity(name) for name in names}
    phase, beside = request.number("phase"), request.get("view") or "duration"
    if phase and phase > PHASES:
        raise InputError(f"phase is {phase}; choose from 1 to {PHASES}")
    if beside not in VIEWS:
        raise InputError(f"view is {beside!r}; choose from {', '.join(VIEWS)}")
    recorded = whole_span(connection, points)
    span = completed_span(request.span(points[0].timezone), recorded)
    points = [each.at(span.end - datetime.resolution) for each in points]  # no later limits or voltages
    # `of` and `against` may name a quantity that has just been taken off the page.
    of = quantities.get(request.get("of"), quantities[names[0]])
    others = {name: each for name, each in quantities.items() if each != of}
    against = (
        None
        if request.get("against") == "point"
        else others.get(request.get("against"), next(iter(others.values()), None))
    )
    return _View(Selection(points, list(quantities.values()), span, phase), recorded, beside, of, against)


def _build(request: PageRequest) -> WebPage:
    known = request.access.points(request.connection)
    if not known and not request.get("id"):
        return WebPage("explore", Document("Explore", "", [Section("", [Paragraph(NO_POINTS)])]))
    view = _view(request)
    menu = [
        (group, list(each)) for group, each in groupby(trend_quantities().values(), lambda each: each.group)
    ]
    extras = {"view": view, "known": known, "menu": menu, "views": VIEWS}
    document = Document("Explore", ", ".join(each.id for each in view.selection.points))
    return WebPage("explore", document, template="explore.html", extras=extras, script="explore.js")


@router.get("/explore")
@filters_by_point
def explore_page(request: CurrentRequest) -> Response:
    return serve(request, _build)


@router.get("/explore.json")
@filters_by_point
def explore_data(request: CurrentRequest) -> Response:
    view = _view(request)
    span, recorded = view.selection.span, view.recorded
    page = {
        "zone": view.zone,
        "local": [view.local(span.start), view.local(span.end)],
        "recorded": recorded and [recorded.start.timestamp(), recorded.end.timestamp()],
        "links": {"csv": view.csv_address, "events": view.address("events")},
    }
    return plot_data(explore(request.connection, view.selection, view.beside, view.of, view.against) | page)


@router.get("/explore.csv")
@filters_by_point
def explore_csv(request: CurrentRequest) -> Response:
    try:
        selection = _view(request).selection
        content = trends_csv(request.connection, selection)
    except InputError as error:
        return error_page(request, error)
    return attachment(
        f"trends-{selection.span.start:%Y%m%d}-{selection.span.end:%Y%m%d}.csv", content, "text/csv"
    )
