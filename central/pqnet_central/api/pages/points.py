"""The front page: every point's verdict for a week, on a map and in a table."""

from collections.abc import Sequence

from fastapi import APIRouter, Response

from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.links import trend_link, with_links
from pqnet_central.api.pages.map import network_map
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import NO_POINTS, CurrentRequest, PageRequest, point_link, searchable
from pqnet_central.reports.document import Document, Paragraph, Section, Table, Tiles
from pqnet_central.reports.network.verdicts import (
    ORDER,
    PointResult,
    verdict_tiles,
    verdicts_table,
    worst_first,
)
from pqnet_central.reports.wording import VERDICTS, stamps, week_title
from pqnet_central.services.browsing import stored_results
from pqnet_central.store.network import current_network
from pqnet_schema.periods import Week

router = APIRouter()


def _table(results: Sequence[PointResult], week: Week) -> Table:
    table = verdicts_table(results, point_link(week))
    nearest = [trend_link(each.point, week, each.nearest.get("quantity")) for each in results]
    whole_week = [trend_link(each.point, week) for each in results]
    links = {
        "Limit used (%)": nearest,
        "Plt": [trend_link(each.point, week, "plt") for each in results],
        "Coverage (%)": whole_week,
        "Doubts": whole_week,
    }
    return with_links(
        table, {at: links[each.title] for at, each in enumerate(table.columns) if each.title in links}
    )


def _build(request: PageRequest) -> WebPage:
    week, access = request.iso_week(), request.access
    results = access.keep(stored_results(request.connection, week), lambda result: result.point.id)
    found = request.search(results, lambda result: searchable(result.point))
    if buses := request.all("bus"):
        found = [result for result in found if result.point.bus in buses]
    chosen = worst_first([result for result in found if request.get("verdict") in ("", result.verdict)])
    paging = request.paging(len(chosen))
    tiles = Tiles(verdict_tiles(found, lambda verdict: request.varied(verdict=verdict, page=None)))
    listing = _table(chosen[paging.rows], week) if chosen else Paragraph("No point matches.")
    document = Document(
        f"Points at {', '.join(buses)}" if buses else "Points",
        week_title(week),
        [Section("", [tiles]), Section("", [listing])] if results else [Section("", [Paragraph(NO_POINTS)])],
        stamps=stamps(any(each.simulated for each in results), any(each.provisional for each in results)),
    )

    def place_link(here: Sequence[PointResult]) -> str:
        if len(here) == 1:
            return point_link(week)(here[0].point.id)
        return request.varied(bus=sorted({each.point.bus or "" for each in here}), page=None)

    server = request.request.app.state.settings.map_tiles
    # Branches lead to other customers' buses.
    drawn = network_map(
        current_network(request.connection), chosen, place_link, server, branches=not access.limited
    )
    choices = ("verdict", {verdict: VERDICTS[verdict][0] for verdict in ORDER})
    links = download_links(week) if results and not access.limited else {}
    return WebPage(
        "./",
        document,
        week,
        "Point, bus, customer or load type",
        choices,
        paging,
        links,
        template="points.html",
        extras={"map": drawn},
        images=server.origin if server else "",
    )


@router.get("/")
@filters_by_point
def points_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
