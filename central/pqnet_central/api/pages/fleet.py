"""Which agents are silent, behind or in trouble."""

from collections import Counter
from datetime import UTC, datetime

from fastapi import APIRouter, Response

from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link
from pqnet_central.reports.document import (
    Cell,
    Column,
    Document,
    Paragraph,
    Section,
    Table,
    Tile,
    Tiles,
    Tone,
    Value,
)
from pqnet_central.reports.text import duration
from pqnet_central.services.browsing import visible_fleet
from pqnet_central.store.fleet import PointHealth

router = APIRouter()

_STATES: dict[str, tuple[str, Tone]] = {
    "silent": ("Silent", "bad"),
    "problem": ("Reports a problem", "bad"),
    "backlog": ("Backlog", "caution"),
    "never_heard": ("Never heard", "caution"),
    "clock": ("Clock is off", "caution"),
    "signal": ("Poor signal", "caution"),
    "ok": ("Healthy", "good"),
    "finished": ("Finished", "neutral"),
    "no_agent": ("No agent", "neutral"),
}
_COLUMNS = (
    Column("Point"),
    Column("State"),
    Column("Last heard"),
    Column("Newest record (UTC)"),
    Column("Backlog", 0),
    Column("Clock (s)", 1),
    Column("By signatures"),
    Column("Version"),
    Column("Remarks"),
)


def _row(health: PointHealth, now: datetime) -> list[Cell | Value]:
    return [
        Cell(health.point, link=point_link(None)(health.point)),
        Cell(*_STATES[health.state]),
        f"{duration(max(round((now - health.last_heard).total_seconds()), 1))} ago"
        if health.last_heard
        else None,
        health.last_record.astimezone(UTC) if health.last_record else None,
        health.backlog,
        health.clock_offset,
        health.signature_clock,
        health.version,
        health.remarks,
    ]


def _build(request: PageRequest) -> WebPage:
    now = datetime.now(UTC)
    fleet = visible_fleet(request.connection, request.access, by_urgency=True)
    found = request.search(fleet, lambda each: [each.point, each.version, each.problem])
    chosen = [each for each in found if request.get("state") in ("", each.state)]
    paging, counts = request.paging(len(chosen)), Counter[str](each.state for each in found)
    tiles = [
        Tile(f"{counts[state]:,}", words.lower(), tone, request.varied(state=state, page=None))
        for state, (words, tone) in _STATES.items()
        if counts[state]
    ]
    note = (
        "Most urgent first. Imported points have no agent. A positive clock is ahead of the centre's. "
        "By signatures: its offset and drift against the clocks of the points that share its flicker."
    )
    table = Table("fleet", "", _COLUMNS, [_row(each, now) for each in chosen[paging.rows]], note)
    section = Section("", [Tiles(tiles), table if chosen else Paragraph("No point matches.")])
    document = Document("Fleet", f"At {now:%Y-%m-%d %H:%M} UTC", [section])
    choices = ("state", {state: words for state, (words, _) in _STATES.items()})
    return WebPage("fleet", document, None, "Point, version or problem", choices, paging)


@router.get("/fleet")
@filters_by_point
def fleet_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
