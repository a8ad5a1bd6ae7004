"""The audit trail. It names other customers' points, so a limited reader does not get it."""

from datetime import UTC

from fastapi import APIRouter, Response

from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link
from pqnet_central.reports.document import Cell, Column, Document, Paragraph, Section, Table, Value
from pqnet_central.store.audit import AuditEntry, load_audit

router = APIRouter()

_MOST = 20_000  # two years of weekly imports from 200 sites
_COLUMNS = tuple(map(Column, ("When (UTC)", "Who", "Command", "Point", "What", "Why")))


def _row(entry: AuditEntry, points: set[str]) -> list[Cell | Value]:
    link = point_link(None)(entry.point) if entry.point in points else None
    when = entry.changed_at.astimezone(UTC)
    return [when, entry.changed_by, entry.action, Cell(entry.point, link=link), entry.text, entry.reason]


def _build(request: PageRequest) -> WebPage:
    entries = load_audit(request.connection, request.all("id") or None, limit=_MOST)
    found = request.search(entries, lambda each: [each.changed_by, each.point, each.text, each.reason])
    chosen = [each for each in found if request.get("action") in ("", each.action)]
    paging, points = request.paging(len(chosen)), {p.id for p in request.access.points(request.connection)}
    note = "The latest first."
    if len(entries) == _MOST:
        note += f" Only the latest {_MOST:,} are searched; “pqnet audit” lists all."
    table = Table("audit", "", _COLUMNS, [_row(each, points) for each in chosen[paging.rows]], note)
    section = Section("", [table if chosen else Paragraph("No change matches.")])
    document = Document("Audit trail", "Imports, corrections and changes of settings", [section])
    choices = ("action", {action: action for action in sorted({each.action for each in entries})})
    return WebPage("audit", document, None, "Point, person, file or reason", choices, paging)


@router.get("/audit")
def audit_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
