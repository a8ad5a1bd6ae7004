"""The week's flicker sources, on the network's diagram."""

from fastapi import APIRouter, Response

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import WebPage, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link
from pqnet_central.reports.document import Document, Section
from pqnet_central.reports.network.report import location_sections, source_summary
from pqnet_central.reports.wording import stamps, week_title
from pqnet_central.services.browsing import stored_network_week

router = APIRouter()


def _build(request: PageRequest) -> WebPage:
    week = request.iso_week()
    data = stored_network_week(request.connection, week)
    sections = [Section("", source_summary(data)), *location_sections(data, point_link(week))]
    document = Document("Flicker sources", week_title(week), sections, stamps=stamps(data.simulated))
    return WebPage("sources", document, week, links=download_links(week) if data.network.points else {})


@router.get("/sources")
def sources_page(request: CurrentRequest) -> Response:
    return serve(request, _build)
