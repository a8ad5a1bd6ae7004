"""The front page: every point's verdict for a week."""

from collections.abc import Sequence

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import Page, serve
from pqnet_central.api.pages.queries import current_network, points_awaiting_verdict
from pqnet_central.api.pages.visit import CurrentVisit, Visit, point_link, searchable
from pqnet_central.reports.document import Block, Document, Paragraph, Section, Tiles
from pqnet_central.reports.network.verdicts import (
    ORDER,
    PointResult,
    verdict_tiles,
    verdicts_table,
    worst_first,
)
from pqnet_central.reports.wording import VERDICTS, stamps, week_title
from pqnet_central.store.assessments import list_summaries
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

router = APIRouter()

_NO_POINTS = "There are no points yet. Add them with “pqnet network load FILE” or “pqnet import FILE”."


def stored_results(connection: Connection, points: Sequence[Point], week: Week) -> list[PointResult]:
    """Only what the workers have stored: judging a whole network would take too long for a page."""
    summaries = {summary.point: summary for summary in list_summaries(connection, week.first_day)}
    waiting = points_awaiting_verdict(connection, week.first_day)

    def result(point: Point) -> PointResult:
        if point.id in waiting or point.id not in summaries:
            return PointResult(point, "waiting" if point.id in waiting else "no_data")
        of = summaries[point.id]
        return PointResult(
            point, of.verdict, of.reason, of.coverage, of.headline, of.provisional, of.simulated
        )

    return [result(point) for point in points]


def _build(visit: Visit) -> Page:
    week = visit.iso_week()
    results = stored_results(visit.connection, current_network(visit.connection).points, week)
    found = visit.search(results, lambda result: searchable(result.point))
    chosen = worst_first([result for result in found if visit.get("verdict") in ("", result.verdict)])
    paging = visit.paging(len(chosen))
    blocks: list[Block] = [
        Tiles(verdict_tiles(found, lambda verdict: visit.varied(verdict=verdict, page=None))),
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
    return Page("./", document, week, "Point, bus, customer or load type", choices, paging, links)


@router.get("/")
def points_page(visit: CurrentVisit) -> Response:
    return serve(visit, _build)
