"""The front page: every point's verdict for a week."""

from fastapi import APIRouter, Response

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link, searchable
from pqnet_central.reports.document import Block, Document, Paragraph, Section, Tiles
from pqnet_central.reports.network.verdicts import (
    ORDER,
    verdict_tiles,
    verdicts_table,
    worst_first,
)
from pqnet_central.reports.wording import VERDICTS, stamps, week_title
from pqnet_central.services.browsing import stored_results

router = APIRouter()

_NO_POINTS = "There are no points yet. Add them with “pqnet network load FILE” or “pqnet import FILE”."


def _build(request: PageRequest) -> WebPage:
    week = request.iso_week()
    results = stored_results(request.connection, week)
    found = request.search(results, lambda result: searchable(result.point))
    chosen = worst_first([result for result in found if request.get("verdict") in ("", result.verdict)])
    paging = request.paging(len(chosen))
    blocks: list[Block] = [
        Tiles(verdict_tiles(found, lambda verdict: request.varied(verdict=verdict, page=None))),
        verdicts_table(chosen[paging.rows], point_link(week)) if chosen else Paragraph("No point matches."),
    ]
    document = Document(
        "Points",
        week_title(week),
        [Section("", blocks if results else [Paragraph(_NO_POINTS)])],
        stamps=stamps(any(each.simulated for each in results), any(each.provisional for each in results)),
    )
    choices = ("verdict", {verdict: VERDICTS[verdict][0] for verdict in ORDER})
    links = download_links(week) if results else {}
    return WebPage("./", document, week, "Point, bus, customer or load type", choices, paging, links)


@router.get("/")
def points_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
